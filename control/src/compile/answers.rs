//! The reverse paths that proxied functions' own answers take, and what goes beneath their hops.

use std::ops::Range;

use dataplane::tables::{Beneath, FunctionId, GroupId, HopId, HopKind, ReversePath};
use dataplane::wire::mpls::Spi;
use hashbrown::{HashMap, HashSet};

use super::Build;
use super::chains::hops_from;
use super::layout::{Layout, Slot};
use super::unsolicited::Imposed;
use crate::domain::{Speaks, Steer};

impl<'a> Build<'a> {
    pub(super) fn reverse_paths(&mut self, rules: &[Imposed<'a>]) {
        let mut chains = HashMap::<HopId, Vec<[Beneath; 2]>>::new();
        let reverses = self.find_reverses(rules);
        for imposed @ (layout, _) in rules {
            for (n, hops) in self.slots_on(layout, &reverses) {
                let Some(choices) = self.beneath(imposed, n).zip(self.stack(layout, n + 1, &[])) else {
                    continue;
                };
                hops.for_each(|hop| chains.entry(HopId(hop)).or_default().push(choices.clone().into()));
            }
        }
        // An answer matched no rule, so it gets only what all rules agree on: with their metadata, else without.
        let agreed = chains.into_iter().filter_map(|(hop, chains)| {
            let (first, others) = chains.split_first()?;
            let level = (0..2).find(|&level| others.iter().all(|other| other[level] == first[level]))?;
            Some((hop, first[level].clone()))
        });
        self.out.reverse_paths.beneath = agreed.collect();
        reverses.iter().for_each(|&index| self.own_units(index, &reverses));
    }

    /// Lists the paths that pass a proxied function here, and returns their reverses' places in the domain.
    fn find_reverses(&mut self, rules: &[Imposed<'a>]) -> HashSet<usize> {
        let (domain, mut reverses) = (self.domain, HashSet::new());
        let is_proxied = |id: &&FunctionId| {
            let function = domain.functions.get_index(id.0 as usize);
            function.is_some_and(|(_, it)| {
                it.node == self.name && matches!(it.speaks, Speaks::Ip | Speaks::Geneve)
            })
        };
        let proxied: Vec<Vec<FunctionId>> = (0..self.groups.count() as u32)
            .map(|group| self.groups.members(GroupId(group)).iter().filter(is_proxied).copied().collect())
            .collect();
        for (path, &first) in domain.paths.values().zip(&self.first_hops) {
            let mut passes = false;
            for (at, hop) in (first.map_or(0, |first| first.0)..).zip(hops_from(&self.out.hops, first)) {
                let functions = &proxied[hop.group.0 as usize];
                passes |= !functions.is_empty();
                for &id in functions.iter().filter(|_| hop.kind == HopKind::Stack) {
                    self.out.reverse_paths.stack_hops.entry(id).or_default().push((Spi(path.spi), HopId(at)));
                }
            }
            let reverse =
                path.reverse.as_ref().filter(|_| passes).and_then(|name| domain.paths.get_full(name));
            if let Some((index, _, reverse)) = reverse.filter(|(.., reverse)| reverse.overlay == path.overlay)
            {
                let key = (self.ids.overlay(path.overlay.as_ref()), Spi(path.spi));
                self.out
                    .reverse_paths
                    .by_spi
                    .insert(key, ReversePath { spi: Spi(reverse.spi), ttl: reverse.ttl });
                reverses.insert(index);
            }
        }
        // The unit of a function that a rule names may be of no path at all.
        for slot in rules.iter().flat_map(|(layout, _)| &layout.slots) {
            if let Slot::Function(id) = slot {
                self.out.reverse_paths.stack_hops.remove(id);
            }
        }
        reverses
    }

    /// Where rules agree on nothing, or none steers into the path, its later hops still need their units.
    fn own_units(&mut self, index: usize, reverses: &HashSet<usize>) {
        let hops = hops_from(&self.out.hops, self.first_hops[index]);
        let stacks = hops.iter().any(|hop| hop.kind == HopKind::Stack);
        let Some((name, _)) = self.domain.paths.get_index(index).filter(|_| stacks) else { return };
        let Some(layout) = self.layout(&Steer { through: vec![name.clone()], ..Steer::default() }) else {
            return;
        };
        for (n, hops) in self.slots_on(&layout, reverses) {
            let Some(units) = self.stack(&layout, n + 1, &[]) else { continue };
            for hop in hops {
                self.out.reverse_paths.beneath.entry(HopId(hop)).or_insert_with(|| units.clone());
            }
        }
    }

    /// The slots that lie on one of `paths`, each by its number and with its hops.
    fn slots_on(&self, layout: &Layout<'a>, paths: &HashSet<usize>) -> Vec<(usize, Range<u32>)> {
        let hops = |(n, slot): (usize, &Slot)| {
            let (index, from, to) = match *slot {
                Slot::Run { index, from, to, .. } => (index, from, to),
                Slot::StackHop { index, at, .. } => (index, at, at + 1),
                Slot::Function(_) => return None,
            };
            paths.contains(&index).then_some((n, self.hop_id(index, from)?.0..self.hop_id(index, to)?.0))
        };
        layout.slots.iter().enumerate().filter_map(hops).collect()
    }
}
