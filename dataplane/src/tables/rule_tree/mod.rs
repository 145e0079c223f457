//! Finds the first matching rule among thousands in a few steps.
//!
//! Each rule becomes one or more [`Cell`]s: boxes in the space of packet keys. A node of the tree cuts on a few bits
//! of the key. Cells that are too wide in those bits are not copied into every child, but form a subtree of their
//! own that is searched afterwards, so memory grows linearly with the rules.

mod build;
mod cell;

pub(super) use cell::Cell;
use cell::Key;

use super::RuleId;
use crate::PortId;
use crate::state::RuleKey;
use crate::wire::flow::Flow;

/// The key of an IPv4 packet in a tree.
#[inline(always)]
pub fn rule_key(port: PortId, tos: u8, flow: &Flow) -> RuleKey {
    Key::new(port, tos, flow).words
}

/// For keys of `W` words: 2 for IPv4, 5 for IPv6.
#[derive(Default)]
pub struct RuleTree<const W: usize> {
    /// The root is the last, as a node is added after those that it points to.
    nodes: Vec<Node>,
    children: Vec<u32>,
    cells: Vec<Cell<W>>,
}

#[derive(Clone, Copy)]
struct Node {
    cut: Cut,
    /// A cut's children, or a leaf's cells.
    first: u32,
    /// A leaf's cells; 0 in a cut.
    count: u32,
    /// No rule below this node comes earlier.
    earliest: u32,
    /// Where the search goes on when this subtree is done.
    then: u32,
}

/// Some adjacent bits of the key.
#[derive(Clone, Copy, Default)]
struct Cut {
    word: u8,
    shift: u8,
    mask: u16,
}

impl Cut {
    #[inline(always)]
    fn of<const W: usize>(self, words: &[u64; W]) -> usize {
        (words.get(usize::from(self.word)).copied().unwrap_or(0) >> self.shift) as usize
            & usize::from(self.mask)
    }
}

/// No node, and no rule.
const END: u32 = u32::MAX;

impl<const W: usize> RuleTree<W> {
    pub fn size_in_bytes(&self) -> usize {
        size_of_val(&*self.nodes) + size_of_val(&*self.children) + size_of_val(&*self.cells)
    }

    /// As [`Self::find`], but it gives up where cells alone cannot tell.
    #[inline(always)]
    pub fn find_exact(&self, port: PortId, tos: u8, flow: &Flow) -> Option<RuleId> {
        let key = Key::<W>::new(port, tos, flow);
        let mut unsure = false;
        let found = self.search(
            &key,
            #[inline(always)]
            |_| {
                unsure = true;
                false
            },
        );
        found.filter(|_| !unsure)
    }

    /// `confirms` tests a rule whose cells only come close to it.
    #[inline(always)]
    pub fn find(
        &self,
        port: PortId,
        tos: u8,
        flow: &Flow,
        confirms: impl Fn(RuleId) -> bool,
    ) -> Option<RuleId> {
        self.search(&Key::new(port, tos, flow), confirms)
    }

    #[inline(always)]
    fn search(&self, key: &Key<W>, mut confirms: impl FnMut(RuleId) -> bool) -> Option<RuleId> {
        let mut best = END;
        let mut next = self.nodes.last();
        while let Some(node) = next {
            let mut then = node.then;
            if node.earliest < best {
                if node.count == 0 {
                    then = *self.children.get(node.first as usize + node.cut.of(&key.words))?;
                } else {
                    for cell in self.cells.get(node.first as usize..(node.first + node.count) as usize)? {
                        if cell.holds(key) && (cell.exact || confirms(RuleId(cell.rule))) {
                            best = best.min(cell.rule);
                            break;
                        }
                    }
                }
            }
            next = self.nodes.get(then as usize);
        }
        (best != END).then_some(RuleId(best))
    }
}
