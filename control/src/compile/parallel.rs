//! The sets of paths that share flows: a rule's `spread`, and a hop's gotos.

use std::cell::OnceCell;

use dataplane::tables::{self, GroupId, HopDetail, HopId, ParallelPath, PathSet};
use dataplane::wire::flow::{self, hash_bytes, rehash};
use dataplane::wire::mpls::Spi;
use hashbrown::HashMap;

use super::Build;
use super::chains::goto_target;
use super::matcher::matcher;
use crate::domain::{Goto, HashFields, Hop, Name, Path};

#[derive(Default)]
pub(super) struct PathSets<'a> {
    paths: Vec<ParallelPath>,
    /// For the name of a `reverse`, the SPI of the path that names it. Few domains need it.
    named_by: OnceCell<HashMap<&'a Name, u32>>,
}

/// One of the paths that share flows.
pub(super) struct Branch<'a> {
    /// Its place among the rule's paths or the hop's gotos.
    pub index: usize,
    /// Its place in the domain, and that of the hop at which packets enter it.
    pub at: (usize, usize),
    pub path: &'a Path,
    pub group: GroupId,
    pub weight: u8,
}

impl PathSets<'_> {
    pub fn into_paths(self) -> Box<[ParallelPath]> {
        self.paths.into()
    }
}

impl<'a> Build<'a> {
    /// A detail with the hop's gotos, and nothing else.
    pub(super) fn gotos(&mut self, from: &'a Path, hop: &'a Hop) -> HopDetail {
        let (mut gotos, mut shared, mut plain) = (Vec::new(), Vec::new(), Vec::new());
        for (index, goto) in hop.gotos().filter(|_| !hop.stack).enumerate() {
            let target = goto_target(self.domain, from, goto);
            gotos.push(tables::Goto {
                spi: Spi(target.map_or(0, |(_, path, _)| path.spi)),
                hop: target.and_then(|(place, _, hop)| self.hop_id(place, hop)),
                when: goto.when.as_ref().map(|when| matcher(when, false)),
            });
            if let Some((place, path, at)) = target.filter(|_| goto.when.is_none()) {
                let group = self.groups.of(path, &path.hops[at], None);
                let weight = goto.share.unwrap_or(1).max(1);
                let branch = Branch { index, at: (place, at), path, group, weight };
                if goto.share.is_some() { &mut shared } else { &mut plain }.push(branch);
            }
        }
        let taken: usize = shared.iter().map(|branch| usize::from(branch.weight)).sum();
        let stay = usize::from(Goto::WHOLE).saturating_sub(taken) as u16;
        let mut gotos = gotos.into_iter();
        HopDetail {
            goto: gotos.next(),
            other_gotos: gotos.collect(),
            shares: self.path_set(&shared, stay),
            fallback: self.path_set(if plain.is_empty() { &shared } else { &plain }, 0),
            ..HopDetail::default()
        }
    }

    /// `stay` is the weight of taking none of them. None if there is no branch.
    pub(super) fn path_set(&mut self, branches: &[Branch<'a>], stay: u16) -> Option<PathSet> {
        let chooses = branches.len() > 1 || stay > 0;
        let path = |branch: &Branch| {
            let entry: HopId = self.hop_id(branch.at.0, branch.at.1)?;
            Some(ParallelPath {
                key: if chooses { self.key_of(branch.at.0)? } else { 0 },
                weight: branch.weight.into(),
                index: u16::try_from(branch.index).ok().filter(|&index| index != ParallelPath::STAY)?,
                entry: Some((entry, branch.group)),
            })
        };
        let mut paths: Vec<_> = branches.iter().filter_map(path).collect();
        // In this order the list's own has no say, even where it is cut.
        paths.sort_by_key(|path| (path.key, path.entry.map(|(hop, _)| hop.0)));
        paths.truncate(PathSet::MOST - usize::from(stay > 0));
        // Two ways into one pair of paths would always tie.
        for same in paths.chunk_by_mut(|a, b| a.key == b.key) {
            (1..).zip(&mut same[1..]).for_each(|(n, path)| path.key = rehash(path.key, n));
        }
        paths.first()?;
        paths.extend((stay > 0).then(|| ParallelPath {
            key: hash_bytes(b"stay"),
            weight: stay,
            index: ParallelPath::STAY,
            entry: None,
        }));
        let by_ports = branches.iter().all(|branch| branch.path.hash == HashFields::Ports);
        let set = PathSet {
            first: self.path_sets.paths.len() as u32,
            count: paths.len() as u8,
            hash: if by_ports { flow::HashFields::Ports } else { flow::HashFields::Addresses },
        };
        self.path_sets.paths.extend(paths);
        Some(set)
    }

    /// A path and its reverse have the key of their lower SPI, whichever of them names the other.
    /// Nodes of different releases must choose alike, so this can never change.
    fn key_of(&self, place: usize) -> Option<u64> {
        let paths = &self.domain.paths;
        let (name, path) = paths.get_index(place)?;
        let named_by = || {
            let pairs =
                || paths.values().rev().filter_map(|it| Some((it.reverse.as_ref()?, it.spi))).collect();
            self.path_sets.named_by.get_or_init(pairs).get(name).copied()
        };
        let reverse = path.reverse.as_ref().and_then(|it| paths.get(it)).map(|it| it.spi).or_else(named_by);
        Some(rehash(hash_bytes(b"path"), reverse.unwrap_or(path.spi).min(path.spi).into()))
    }
}
