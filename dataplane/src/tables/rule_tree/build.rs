//! Grows a [`RuleTree`].

use super::{Cell, Cut, END, Node, RuleTree};
use crate::tables::Scope;

/// A leaf with this few cells is searched faster than it is cut.
const LEAF_CELLS: usize = 2;
/// No cell ends up in more leaves, which keeps the tree's size linear.
const MOST_COPIES: usize = 32;
const MOST_DEPTH: usize = 48;
/// Cuts are compared on about this many of a node's cells.
const SAMPLE: usize = 512;

/// A cell on its way down the tree.
#[derive(Clone, Copy)]
struct Placed<'a, const W: usize> {
    cell: &'a Cell<W>,
    /// The product of the children that it went to, at each cut so far.
    copies: usize,
}

impl<const W: usize> Placed<'_, W> {
    /// The children that it goes to, or None if they are too many.
    fn children(&self, cut: Cut) -> Option<std::ops::RangeInclusive<usize>> {
        let (low, high) = self.cell.span(cut);
        let count = high - low + 1;
        (count * self.copies <= MOST_COPIES && count <= usize::from(cut.mask)).then_some(low..=high)
    }
}

impl<const W: usize> RuleTree<W> {
    /// Indexes the rules that take plain IP: for later fragments, or for all other packets.
    pub fn new(scopes: &[Scope], later_fragments: bool) -> Self {
        let rules = (0..).zip(scopes).filter(|(_, scope)| scope.takes_ip);
        let cells: Vec<_> =
            rules.flat_map(|(rule, scope)| Cell::of_rule(rule, scope, later_fragments)).collect();
        let mut tree = Self::default();
        tree.grow(&cells.iter().map(|cell| Placed { cell, copies: 1 }).collect::<Vec<_>>(), END, 0);
        tree
    }

    /// Adds a subtree for `cells`, which are in the order of their rules, and returns where its search starts.
    fn grow(&mut self, cells: &[Placed<W>], then: u32, depth: usize) -> u32 {
        let Some(earliest) = cells.first().map(|placed| placed.cell.rule) else { return then };
        let cut = (cells.len() > LEAF_CELLS && depth < MOST_DEPTH).then(|| best_cut(cells)).flatten();
        let node = match cut {
            Some(cut) => Node { cut, first: self.branch(cells, cut, then, depth), count: 0, earliest, then },
            None => {
                let first = self.cells.len() as u32;
                self.cells.extend(cells.iter().map(|placed| placed.cell));
                Node { cut: Cut::default(), first, count: cells.len() as u32, earliest, then }
            }
        };
        self.nodes.push(node);
        self.nodes.len() as u32 - 1
    }

    /// Adds the subtrees below a cut, and returns where its children are listed.
    fn branch(&mut self, cells: &[Placed<W>], cut: Cut, then: u32, depth: usize) -> u32 {
        let (mut parts, mut wide) = (vec![Vec::new(); usize::from(cut.mask) + 1], Vec::new());
        for &placed in cells {
            let Some(children) = placed.children(cut) else {
                wide.push(placed);
                continue;
            };
            let copies = placed.copies * children.clone().count();
            parts[children].iter_mut().for_each(|part| part.push(Placed { copies, ..placed }));
        }
        let then = self.grow(&wide, then, depth + 1);
        let children: Vec<_> = parts.iter().map(|part| self.grow(part, then, depth + 1)).collect();
        self.children.extend(&children);
        (self.children.len() - children.len()) as u32
    }
}

/// The cut after which a packet has the least left to search, if any helps.
fn best_cut<const W: usize>(cells: &[Placed<W>]) -> Option<Cut> {
    let sample: Vec<_> = cells.iter().step_by(cells.len().div_ceil(SAMPLE)).collect();
    let mut load = Vec::new();
    let cuts = Cell::<W>::cuts().filter(|cut| usize::from(cut.mask) < 16 * cells.len());
    let costs = cuts.filter_map(|cut| {
        load.clear();
        load.resize(usize::from(cut.mask) + 1, 0_u32);
        let (mut wide, mut placings, mut squares) = (0, 0, 0);
        for placed in &sample {
            let Some(children) = placed.children(cut) else {
                wide += 1;
                continue;
            };
            for cells in &mut load[children] {
                (placings, squares, *cells) = (placings + 1, squares + 2 * *cells + 1, *cells + 1);
            }
        }
        // A packet that fits some cell lands among this many, and then searches the wide ones as well.
        let crowd = f64::from(squares) / f64::from(placings.max(1));
        let steps = crowd.max(1.0).log2() + if wide == 0 { 0.0 } else { 2.0 + f64::from(wide).log2() };
        let helps = placings > 0 && crowd < sample.len() as f64;
        helps.then_some((steps + f64::from(cut.mask) / 1e6, cut))
    });
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, cut)| cut)
}
