//! Which of the received paths and rules the node is given: those that can reach it (RFC 9015 sections 4.5 and 6.2).
//!
//! A path joins at once, and before the route that leads into it. It leaves only when two sweeps in a row have
//! not found it, since other nodes hear of a change at other times, and go on sending meanwhile.

use std::net::Ipv4Addr;
use std::time::Duration;

use hashbrown::HashSet;

use super::rib::{Rib, Route};
use crate::bgp::Interest;
use crate::bgp::codec::{Attributes, Community, Nlri};
use crate::bgp::identity::{ANY_SPI, is_meant_for};

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

pub struct Reach {
    interest: Interest,
    /// An SPI stands for all routes that have it, and is here also while there is none.
    held: HashSet<u32>,
    /// Those of them that the last sweep did not find.
    leaving: HashSet<u32>,
    /// Every path is held, or was until the last sweep.
    holds_all: bool,
    /// Something has changed since the last sweep.
    is_stirred: bool,
    sweep_at: Duration,
}

/// The routes, and the speaker's BGP identifier.
#[derive(Clone, Copy)]
pub struct Known<'a>(pub &'a Rib, pub Ipv4Addr);

impl Default for Reach {
    /// A node that has not said otherwise gets everything.
    fn default() -> Self {
        let (held, leaving, sweep_at) = Default::default();
        Self { interest: Interest::everything(), held, leaving, holds_all: true, is_stirred: false, sweep_at }
    }
}

impl Reach {
    /// For a node that has yet to be given anything.
    pub fn new(interest: Interest, known: Known) -> Self {
        let mut reach = Self { holds_all: false, ..Self::default() };
        reach.change(interest, known);
        reach
    }

    /// Returns the names of the routes that the node may now be given, or no longer.
    pub fn change(&mut self, interest: Interest, known: Known) -> Vec<Nlri> {
        (self.interest, self.is_stirred) = (interest, true);
        let mut affected = self.join(self.interest.spis.iter().copied().collect(), known);
        affected.extend(self.note(known.0.received.keys(), known));
        affected.extend(known.0.flows().cloned());
        affected
    }

    /// Follows changed routes. Returns the names of other routes that the node may now be given.
    pub fn note<'a>(&mut self, changed: impl Iterator<Item = &'a Nlri>, known: Known) -> Vec<Nlri> {
        let (mut found, mut wants_all) = (Vec::new(), self.interest.all_paths);
        for nlri in changed.filter(|_| !self.interest.all_paths) {
            self.is_stirred = true;
            let Some(route) = known.0.best(nlri) else { continue };
            wants_all |= self.leads_to(nlri, &route.attributes, known, &mut found);
            if nlri.spi().is_some_and(|spi| self.held.contains(&spi)) {
                found.extend(mentions(&route.attributes));
            }
        }
        let mut affected = self.join(found, known);
        if wants_all && !std::mem::replace(&mut self.holds_all, true) {
            affected.extend(known.0.received.keys().cloned());
        }
        affected
    }

    /// Lets go of paths that can no longer reach the node. Returns the names of the routes that this concerns.
    pub fn tick(&mut self, known: Known, now: Duration) -> Vec<Nlri> {
        if now < self.sweep_at || self.interest.all_paths || (!self.is_stirred && self.leaving.is_empty()) {
            return Vec::new();
        }
        (self.sweep_at, self.is_stirred) = (now + SWEEP_INTERVAL, false);
        let rib = known.0;
        if self.holds_all {
            self.held.extend(rib.received.keys().filter_map(Nlri::spi));
        }
        let mut fresh = Self { interest: self.interest.clone(), holds_all: false, ..Self::default() };
        fresh.join(self.interest.spis.iter().copied().collect(), known);
        let paths = self.held.iter().flat_map(|&spi| rib.paths(spi));
        fresh.note(rib.services().chain(paths).chain(rib.flows()), known);
        self.holds_all = fresh.holds_all;

        let lost = self.held.iter().copied().filter(|spi| !fresh.holds(*spi));
        let (gone, leaving): (HashSet<u32>, _) = lost.partition(|spi| self.leaving.contains(spi));
        self.leaving = leaving;
        self.held.retain(|spi| !gone.contains(spi));
        self.routes_of(gone, rib)
    }

    /// The route of this name that the node is given.
    pub fn offer<'a>(&self, nlri: &Nlri, Known(rib, identifier): Known<'a>) -> Option<&'a Route> {
        match *nlri {
            Nlri::Path { spi, .. } if !self.holds(spi) => None,
            Nlri::Flow(_) if !self.interest.all_paths => {
                rib.best(nlri).filter(|Route { attributes, .. }| {
                    // A proxy needs the rules of the paths that it serves, to know what lies beneath their units.
                    is_meant_for(attributes, identifier)
                        && (self.interest.classifies || attributes.sfc_actions().any(|it| self.holds(it.spi)))
                })
            }
            _ => rib.best(nlri),
        }
    }

    fn holds(&self, spi: u32) -> bool {
        self.holds_all || self.held.contains(&spi)
    }

    /// Adds the paths that a route brings to the node by itself. True if that is any path.
    fn leads_to(&self, nlri: &Nlri, attributes: &Attributes, known: Known, found: &mut Vec<u32>) -> bool {
        let steered = || attributes.sfc_actions().map(|action| action.spi);
        match *nlri {
            Nlri::Path { spi, .. } => found.extend(self.interest.serves(attributes).then_some(spi)),
            Nlri::Flow(_) if self.interest.classifies && is_meant_for(attributes, known.1) => {
                found.extend(steered());
            }
            Nlri::Instance { .. } => {
                // Its node puts these paths beneath others, and whoever ends the upper one must go on with them.
                found.extend(steered());
                // A path takes a context label from its function, and all nodes must agree on that.
                found.extend(attributes.communities.iter().filter_map(|community| match *community {
                    Community::Labels { context, .. } => Some(context),
                    _ => None,
                }));
                return steered().any(|spi| spi == ANY_SPI);
            }
            Nlri::Flow(_) | Nlri::Prefix(_) => {}
        }
        false
    }

    /// Holds these paths, and all that they lead to. Returns the names of the routes that this concerns.
    fn join(&mut self, mut pending: Vec<u32>, Known(rib, _): Known) -> Vec<Nlri> {
        let mut joined = Vec::new();
        while let Some(spi) = pending.pop() {
            if self.held.insert(spi) | self.leaving.remove(&spi) {
                joined.push(spi);
                let routes = rib.paths(spi).filter_map(|nlri| rib.best(nlri));
                pending.extend(routes.flat_map(|route| mentions(&route.attributes)));
            }
        }
        self.routes_of(joined, rib)
    }

    /// The routes whose way to the node depends on whether these SPIs are held.
    fn routes_of(&self, spis: impl IntoIterator<Item = u32>, rib: &Rib) -> Vec<Nlri> {
        let spis: Vec<u32> = spis.into_iter().collect();
        let rules = (!spis.is_empty() && !self.interest.classifies).then(|| rib.flows());
        spis.iter().flat_map(|&spi| rib.paths(spi)).chain(rules.into_iter().flatten()).cloned().collect()
    }
}

/// The paths that a node needs beside this one: where its change sequences lead, and its reverse.
fn mentions(path: &Attributes) -> Vec<u32> {
    path.sfp().map(|sfp| sfp.mentions().collect()).unwrap_or_default()
}
