//! What the top label means on this node.

use super::{FunctionId, HopId, NextHopGroup, OverlayId, Ranges};
use crate::wire::mpls::label;

/// The context under which [`super::Compiled::stacked`] keeps global SF labels. No label has this value.
pub const GLOBAL_CONTEXT: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Unknown,
    /// An SPI, with its path's first hop.
    Path(HopId),
    /// It only says "this node": explicit null, the node's transport label or its SID.
    Own,
    /// The first label of a stacking unit.
    Context,
    /// The second label of a unit whose first, this node's SID, was popped on the way.
    Function(FunctionId),
    /// An NSH follows the stack (RFC 8596).
    Sff(OverlayId),
    /// The unit beneath it is of this overlay.
    Overlay(OverlayId),
    /// An SPI of an overlay that has no label of its own here.
    OverlayPath(OverlayId),
    /// Another node's SID or a plain entry: an index into [`super::Compiled::switches`].
    Switch(u32),
}

/// One word for each label up to the highest in use, so that a lookup is a single load.
#[derive(Default)]
pub struct LabelTable(Vec<u32>);

/// A borrowed [`LabelTable`]. Each word has its kind above an index.
#[derive(Clone, Copy)]
pub struct Labels<'a>(&'a [u32]);

impl Labels<'_> {
    const INDEX_BITS: u32 = 29;
    const UNKNOWN: u32 = u32::MAX;

    /// The first hop of the path whose SPI `label` is.
    #[inline(always)]
    pub fn path(self, label: u32) -> Option<HopId> {
        self.0.get(label as usize).filter(|&&word| word >> Self::INDEX_BITS == 0).map(|&word| HopId(word))
    }

    /// As [`Self::path`], for a caller that checks the index anyway: any other kind gives one beyond all hops.
    #[inline(always)]
    pub fn path_or_beyond(self, label: u32) -> Option<usize> {
        self.0.get(label as usize).map(|&word| word as usize)
    }

    #[inline(always)]
    pub fn meaning(self, label: u32) -> Meaning {
        let Some(&word) = self.0.get(label as usize) else { return Meaning::Unknown };
        let index = word & ((1 << Self::INDEX_BITS) - 1);
        match word >> Self::INDEX_BITS {
            0 => Meaning::Path(HopId(index)),
            1 => Meaning::Own,
            2 => Meaning::Context,
            3 => Meaning::Function(FunctionId(index)),
            4 => Meaning::Sff(OverlayId(index)),
            5 => Meaning::Switch(index),
            6 => Meaning::Overlay(OverlayId(index)),
            _ if word == Self::UNKNOWN => Meaning::Unknown,
            _ => Meaning::OverlayPath(OverlayId(index)),
        }
    }

    fn word(meaning: Meaning) -> u32 {
        let (kind, index) = match meaning {
            Meaning::Unknown => return Self::UNKNOWN,
            Meaning::Path(hop) => (0, hop.0),
            Meaning::Own => (1, 0),
            Meaning::Context => (2, 0),
            Meaning::Function(function) => (3, function.0),
            Meaning::Sff(overlay) => (4, overlay.0),
            Meaning::Switch(index) => (5, index),
            Meaning::Overlay(overlay) => (6, overlay.0),
            Meaning::OverlayPath(overlay) => (7, overlay.0),
        };
        kind << Self::INDEX_BITS | index
    }
}

impl LabelTable {
    #[inline(always)]
    pub fn view(&self) -> Labels<'_> {
        Labels(&self.0)
    }

    #[inline(always)]
    pub fn meaning(&self, label: u32) -> Meaning {
        self.view().meaning(label)
    }

    /// Gives `label` its meaning, unless it is reserved, no label, or has one. Returns whether it did.
    pub fn define(&mut self, label: u32, meaning: Meaning) -> bool {
        let is_null = matches!(label, label::IPV4_NULL | label::IPV6_NULL) && meaning == Meaning::Own;
        let usable = is_null || (label::FIRST_UNRESERVED..=label::MAX).contains(&label);
        if !usable || self.meaning(label) != Meaning::Unknown {
            return false;
        }
        self.0.resize(self.0.len().max(label as usize + 1), Labels::UNKNOWN);
        self.0[label as usize] = Labels::word(meaning);
        true
    }

    /// The labels that mean something, in rising order.
    pub fn iter(&self) -> impl Iterator<Item = (u32, Meaning)> {
        let all = (0..self.0.len() as u32).map(|label| (label, self.meaning(label)));
        all.filter(|&(_, meaning)| meaning != Meaning::Unknown)
    }
}

/// A label that is replaced or popped, and sent on.
#[derive(Clone, Debug)]
pub struct Switch {
    /// Outermost first. Empty: pop.
    pub swap: Box<[u32]>,
    pub way: NextHopGroup,
    /// The same without ELI and EL, for a stack that has its own.
    pub way_without_entropy: NextHopGroup,
    /// An empty stack leaves as plain IP. Otherwise it gets an explicit null (RFC 8663 section 3.2.1).
    pub may_leave_bare: bool,
    /// The next node's SFF and SF labels, whose TTL stays as it is when a pop reveals one.
    pub keep_ttl: Ranges<u32>,
}
