//! Parallel paths: which of a rule's paths, or of a hop's gotos, a flow takes (RFC 9015 sections 7.2 and 8.9).

use super::{Choice, Compiled, GroupId, Hop, HopId, Rank, Tables};
use crate::wire::flow::{Flow, HashFields};

/// Paths that share flows: a run of [`Compiled::parallel_paths`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathSet {
    pub first: u32,
    /// From 1 to [`Self::MOST`].
    pub count: u8,
    pub hash: HashFields,
}

#[derive(Clone, Copy, Debug)]
pub struct ParallelPath {
    /// The same on every node, and for the path's reverse.
    pub key: u64,
    pub weight: u16,
    /// Its place among the rule's paths or the hop's gotos, or [`Self::STAY`].
    pub index: u16,
    /// Where packets enter it, and the functions that they may get there. None for [`Self::STAY`].
    pub entry: Option<(HopId, GroupId)>,
}

impl ParallelPath {
    /// Stands for the flows that no `share` takes.
    pub const STAY: u16 = u16::MAX;
}

/// Some of a set's paths, one bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathChoice {
    first: u32,
    paths: u64,
}

impl PathSet {
    pub const MOST: usize = u64::BITS as usize;

    fn all(self) -> PathChoice {
        let paths = u64::MAX.checked_shr(u64::BITS.saturating_sub(self.count.into())).unwrap_or(0);
        PathChoice { first: self.first, paths }
    }

    /// Those that have a function at every hop, as far as this node knows.
    pub fn usable(self, tables: &Tables) -> PathChoice {
        let paths = (0..).zip(self.paths(&tables.compiled));
        let usable = paths.filter(|(_, path)| path.is_usable(tables, &mut { MOST_STEPS }));
        PathChoice { first: self.first, paths: usable.fold(0, |bits, (bit, _): (u32, _)| bits | 1 << bit) }
    }

    /// Those among which a flow that has to take one chooses. Where none is usable that is all, and the hop that
    /// has no function drops the packet.
    pub fn candidates(self, tables: &Tables) -> PathChoice {
        let usable = (self.count > 1).then(|| self.usable(tables));
        usable.filter(|usable| usable.count() > 0).unwrap_or(self.all())
    }

    /// The hop at which `flow` now enters one of the paths.
    pub fn entry_of<'a>(self, tables: &'a Tables, flow: &Flow) -> Option<&'a Hop> {
        let compiled = &tables.compiled;
        let index = self.candidates(tables).pick(&compiled.parallel_paths, flow.hash(self.hash))?;
        let (at, _) = self.paths(compiled).find(|path| path.index == index)?.entry?;
        compiled.hops.get(at.0 as usize)
    }

    fn paths(self, compiled: &Compiled) -> impl Iterator<Item = &ParallelPath> {
        let from_first = compiled.parallel_paths.iter().skip(self.first as usize);
        from_first.take(usize::from(self.count).min(Self::MOST))
    }
}

impl PathChoice {
    pub fn count(self) -> u8 {
        self.paths.count_ones() as u8
    }

    /// The [`ParallelPath::index`] of the flow's path. This is rendezvous hashing, as among a hop's functions.
    #[inline(always)]
    pub fn pick(self, all: &[ParallelPath], flow: u64) -> Option<u16> {
        let paths = all.get(self.first as usize..)?.iter().zip(0..u64::BITS - self.paths.leading_zeros());
        let paths = paths.filter(|&(_, bit)| self.paths >> bit & 1 != 0).map(|(path, _)| path);
        paths.max_by_key(|path| Rank::new(flow, path.key, path.weight)).map(|winner| winner.index)
    }
}

/// A path that has not ended after so many hops and gotos is a loop, and counts as not usable.
const MOST_STEPS: usize = 512;

impl ParallelPath {
    fn is_usable(&self, tables: &Tables, steps: &mut usize) -> bool {
        let Some((mut at, first_group)) = self.entry else { return true };
        let (compiled, mut narrowed) = (&*tables.compiled, Some(first_group));
        while let Some((hop, left)) = compiled.hops.get(at.0 as usize).zip(steps.checked_sub(1)) {
            *steps = left;
            let group = narrowed.take().unwrap_or(hop.group);
            let has_function =
                tables.choices.get(group.0 as usize).is_some_and(|it| it.anywhere != Choice::None);
            if !has_function {
                if let Some(fallback) = compiled.hop_details.get(&at).and_then(|detail| detail.fallback) {
                    return fallback.paths(compiled).any(|path| path.is_usable(tables, steps));
                }
                if !compiled.may_bypass(hop) {
                    return false;
                }
            }
            if hop.left == 0 {
                return true;
            }
            at = HopId(at.0 + 1);
        }
        false
    }
}
