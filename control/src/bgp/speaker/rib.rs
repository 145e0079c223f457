//! Every route that this speaker has, and the choice among those of one name.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use crate::bgp::codec::{Attributes, Nlri};
use crate::bgp::import::first_path;

pub const DEFAULT_LOCAL_PREF: u32 = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// `None`: this speaker's own.
    pub source: Option<Source>,
    pub attributes: Arc<Attributes>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    pub address: IpAddr,
    pub identifier: Ipv4Addr,
    pub external: bool,
    pub controller: bool,
}

#[derive(Clone)]
pub struct Received {
    pub route: Route,
    /// Its session was lost, and the peer has not yet repeated it.
    pub stale: bool,
}

impl Received {
    /// RFC 9015 section 9: paths and rules count only if a controller sent them.
    pub fn is_authorized(&self, nlri: &Nlri) -> bool {
        !nlri.is_program() || self.route.source.is_some_and(|source| source.controller)
    }

    pub fn is_from(&self, peer: IpAddr) -> bool {
        self.route.source.is_some_and(|source| source.address == peer)
    }
}

/// One name may have several own routes: rules with one match, for different classifiers.
pub type Own = BTreeMap<Nlri, Vec<Route>>;

#[derive(Default)]
pub struct Rib {
    pub received: BTreeMap<Nlri, Vec<Received>>,
    /// Own paths and rules, from the file.
    programs: Own,
    /// Own functions and SID, from the node.
    services: Own,
    /// The names whose choice may have changed since this was last taken.
    pub changed: Vec<Nlri>,
}

impl Rib {
    /// True if the peer had no route of this name.
    pub fn insert(&mut self, nlri: Nlri, source: Source, attributes: Arc<Attributes>) -> bool {
        let routes = self.received.entry(nlri.clone()).or_default();
        let before = routes.len();
        routes.retain(|received| !received.is_from(source.address));
        routes.reserve_exact(1);
        routes.push(Received { route: Route { source: Some(source), attributes }, stale: false });
        self.changed.push(nlri);
        routes.len() > before
    }

    /// True if the peer had a route of this name.
    pub fn remove(&mut self, nlri: Nlri, peer: IpAddr) -> bool {
        let Entry::Occupied(mut entry) = self.received.entry(nlri) else { return false };
        let Some(at) = entry.get().iter().position(|received| received.is_from(peer)) else { return false };
        entry.get_mut().swap_remove(at);
        self.changed.push(entry.key().clone());
        if entry.get().is_empty() {
            entry.remove();
        }
        true
    }

    /// Keeps those of the peer's routes that `keep` accepts, and counts them.
    pub fn retain(&mut self, peer: IpAddr, mut keep: impl FnMut(&Nlri, &mut Received) -> bool) -> usize {
        let mut kept = 0;
        self.received.retain(|nlri, routes| {
            if let Some(at) = routes.iter().position(|received| received.is_from(peer)) {
                if keep(nlri, &mut routes[at]) {
                    kept += 1;
                } else {
                    routes.swap_remove(at);
                    self.changed.push(nlri.clone());
                }
            }
            !routes.is_empty()
        });
        kept
    }

    pub fn programs(&self) -> &Own {
        &self.programs
    }

    pub fn set_programs(&mut self, programs: Own) {
        replace(&mut self.programs, programs, &mut self.changed);
    }

    pub fn add_program(&mut self, nlri: Nlri, routes: Vec<Route>) {
        self.changed.push(nlri.clone());
        self.programs.insert(nlri, routes);
    }

    pub fn set_services(&mut self, services: Own) {
        replace(&mut self.services, services, &mut self.changed);
    }

    pub fn all_own(&self) -> impl Iterator<Item = (&Nlri, &Vec<Route>)> {
        self.services.iter().chain(&self.programs)
    }

    pub fn own(&self, nlri: &Nlri) -> &[Route] {
        let own = if nlri.is_program() { &self.programs } else { &self.services };
        own.get(nlri).map_or(&[], Vec::as_slice)
    }

    pub fn names(&self) -> impl Iterator<Item = &Nlri> {
        self.all_own().map(|(nlri, _)| nlri).chain(self.received.keys())
    }

    /// The names of the received SFIRs and prefixes.
    pub fn services(&self) -> impl Iterator<Item = &Nlri> {
        self.received.range(..first_path(0)).map(|(nlri, _)| nlri)
    }

    pub fn paths(&self, spi: u32) -> impl Iterator<Item = &Nlri> + use<'_> {
        self.received
            .range(first_path(spi)..)
            .map(|(nlri, _)| nlri)
            .take_while(move |it| it.spi() == Some(spi))
    }

    pub fn flows(&self) -> impl Iterator<Item = &Nlri> {
        self.received.range(first_path(u32::MAX)..).map(|(nlri, _)| nlri)
    }

    /// The decision process of RFC 4271 section 9.1.2.2 and RFC 4456 section 9, among received routes.
    pub fn best(&self, nlri: &Nlri) -> Option<&Route> {
        let routes = self.received.get(nlri)?;
        let eligible = || routes.iter().filter(|it| it.is_authorized(nlri)).map(|received| &received.route);
        let top = eligible().map(Route::preference).min()?;
        let finalists = || eligible().filter(|route| route.preference() == top);
        finalists()
            .filter(|route| !finalists().any(|other| other.has_better_med_than(route)))
            .min_by_key(|route| route.tie_break())
    }
}

impl Route {
    fn preference(&self) -> (Reverse<u32>, usize, u8) {
        let Attributes { local_pref, as_path, origin, .. } = &*self.attributes;
        (Reverse(local_pref.unwrap_or(DEFAULT_LOCAL_PREF)), as_path.hops(), *origin)
    }

    /// MEDs compare only between routes through one neighbouring AS.
    fn has_better_med_than(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.attributes, &other.attributes);
        ours.as_path.asns().next() == theirs.as_path.asns().next()
            && ours.med.unwrap_or(0) < theirs.med.unwrap_or(0)
    }

    fn tie_break(&self) -> Option<(bool, Ipv4Addr, usize, IpAddr)> {
        let Source { address, identifier, external, .. } = self.source?;
        let Attributes { originator, cluster_list, .. } = &*self.attributes;
        Some((!external, originator.unwrap_or(identifier), cluster_list.len(), address))
    }
}

fn replace(old: &mut Own, new: Own, changed: &mut Vec<Nlri>) {
    let differing = new.iter().filter(|&(nlri, routes)| old.get(nlri) != Some(routes)).map(|(nlri, _)| nlri);
    changed.extend(differing.chain(old.keys().filter(|nlri| !new.contains_key(nlri))).cloned());
    *old = new;
}
