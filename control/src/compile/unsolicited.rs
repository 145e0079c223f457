//! Which proxied functions may return flows that they were never sent, as a NAT does.
//!
//! That is safe only if there is one thing that such a flow could have been: the function, or that side of it,
//! serves one hop, and the file puts the same labels beneath that hop for every flow.

use std::sync::Arc;

use dataplane::tables::{Beneath, FunctionId, HopKind, Side, Takes, UnsolicitedFlows};
use dataplane::wire::mpls::{ServiceIndex, Spi};
use hashbrown::{HashMap, HashSet};

use super::Build;
use super::chains::{goto_target, hops_from};
use super::layout::{Layout, Slot};
use super::rules::starts_as_nsh;
use crate::domain::{Classifier, Context, Path};

/// A hop: its path's place in the domain, and its own on the path.
type HopAt = (usize, usize);

/// What some rule imposes: its labels, and the context for its NSH.
pub(super) type Imposed<'a> = (Layout<'a>, &'a Option<Context>);

/// A function, and the side by which it is entered.
type Entrance = (FunctionId, Side);

impl<'a> Build<'a> {
    pub(super) fn unsolicited_flows(&mut self) {
        let functions = (0..).map(FunctionId).zip(&self.out.functions);
        let proxied = functions.filter(|(_, function)| {
            matches!(function.takes, Takes::Ip | Takes::Geneve) && !function.is_passive
        });
        let entrances =
            proxied.flat_map(|(id, function)| [(id, Side::Inside), (id, function.reply_side(Side::Inside))]);
        let mut served: HashMap<Entrance, Vec<HopAt>> =
            entrances.map(|entrance| (entrance, Vec::new())).collect();
        if served.is_empty() {
            return;
        }
        self.find_hops_served(&mut served);
        let layouts = self.imposed();
        self.reverse_paths(&layouts);
        for (entrance @ (id, side), hops) in served.into_iter().filter(|(_, hops)| hops.len() <= 1) {
            let unsolicited = self.only_chain(entrance, hops.first().copied(), &layouts).map(Box::new);
            let Some(function) = self.out.functions.get_mut(id.0 as usize) else { continue };
            match (side, &mut function.outside) {
                (Side::Outside, Some(outside)) => outside.unsolicited = unsolicited,
                _ => function.strangers = unsolicited,
            }
        }
    }

    /// What the rules of all nodes impose.
    pub(super) fn imposed(&mut self) -> Vec<Imposed<'a>> {
        let domain = self.domain;
        let steers = domain.classifiers.iter().flat_map(Classifier::chains);
        let mut seen = HashSet::new();
        let distinct = steers.filter(|steer| {
            steer.context.is_some() || seen.insert((&steer.through, steer.si, steer.kind, &steer.metadata))
        });
        distinct.filter_map(|steer| Some((self.layout(steer)?, &steer.context))).collect()
    }

    /// What a rule puts beneath the slot `n`.
    pub(super) fn beneath(&mut self, (layout, context): &Imposed<'a>, n: usize) -> Option<Beneath> {
        starts_as_nsh(layout, context).or_else(|| self.stack(layout, n + 1, &layout.triples()))
    }

    /// Notes up to two hops for each entrance.
    fn find_hops_served(&self, served: &mut HashMap<Entrance, Vec<HopAt>>) {
        let mut visits = vec![[0u8; 2]; self.groups.count()];
        for (index, &first) in self.first_hops.iter().enumerate() {
            for (at, hop) in hops_from(&self.out.hops, first).iter().enumerate() {
                let visits = &mut visits[hop.group.0 as usize][hop.enter as usize];
                if *visits < 2 {
                    *visits += 1;
                    for &id in self.groups.members(hop.group) {
                        let side =
                            if served.contains_key(&(id, hop.enter)) { hop.enter } else { Side::Inside };
                        served.get_mut(&(id, side)).into_iter().for_each(|hops| hops.push((index, at)));
                    }
                }
            }
        }
    }

    fn only_chain(
        &mut self,
        (id, side): Entrance,
        served: Option<HopAt>,
        layouts: &[Imposed<'a>],
    ) -> Option<UnsolicitedFlows> {
        let feeders = served.map(|(index, _)| self.paths_leading_to(index)).unwrap_or_default();
        let mut beneath = None;
        for imposed @ (layout, context) in layouts {
            for (n, &slot) in layout.slots.iter().enumerate() {
                let passes = match slot {
                    // By name and through a path would be two hops.
                    Slot::Function(named) if named == id && served.is_some() => return None,
                    Slot::Function(named) => named == id,
                    Slot::StackHop { index, at, .. } => served == Some((index, at)),
                    Slot::Run { index, from, to, .. } => {
                        feeders.contains(&index)
                            || served.is_some_and(|(path, at)| path == index && (from..to).contains(&at))
                    }
                };
                if passes {
                    let here = self.beneath(imposed, n).filter(|stack| stack.picks.is_empty())?;
                    if *beneath.get_or_insert_with(|| (here.clone(), context)) != (here, context) {
                        return None;
                    }
                }
            }
        }
        let (path, hop) = match served {
            Some((index, at)) => {
                self.domain.paths.get_index(index).map(|(_, path)| (Some(path), path.hops.get(at)))?
            }
            None => beneath.as_ref().map(|_| (None, None))?,
        };
        let (name, _) = self.domain.functions.get_index(id.0 as usize)?;
        let Beneath { labels, context, .. } = beneath.map(|(beneath, _)| beneath).unwrap_or_default();
        Some(UnsolicitedFlows {
            hop: path
                .zip(hop)
                .filter(|(path, hop)| !path.stacks(hop))
                .map(|(path, hop)| (Spi(path.spi), ServiceIndex(hop.si))),
            beneath: labels,
            context,
            first_ttl: path.map_or(Path::DEFAULT_TTL, |path| path.ttl),
            last_ttl: Arc::clone(&self.ids.identities.get(name)?[side as usize].1),
        })
    }

    /// The paths from which gotos lead into `target`, directly or not.
    fn paths_leading_to(&self, target: usize) -> HashSet<usize> {
        let mut sources = HashMap::<usize, Vec<usize>>::new();
        for (index, (path, &first)) in self.domain.paths.values().zip(&self.first_hops).enumerate() {
            if hops_from(&self.out.hops, first).iter().all(|hop| hop.kind != HopKind::Goto) {
                continue;
            }
            let targets = path
                .hops
                .iter()
                .flat_map(|hop| hop.gotos())
                .filter_map(|goto| goto_target(self.domain, path, goto));
            targets.for_each(|(to, ..)| sources.entry(to).or_default().push(index));
        }
        let (mut found, mut pending) = (HashSet::new(), vec![target]);
        while let Some(path) = pending.pop() {
            pending
                .extend(sources.remove(&path).into_iter().flatten().filter(|&source| found.insert(source)));
        }
        found
    }
}
