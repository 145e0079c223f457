//! A copy of the kernel's main routing table, kept by its messages.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use dataplane::tables::{Found, RouteTrie};
use hashbrown::HashSet;
use ipnet::IpNet;

use super::LearnedRoutes;
use super::message::{Event, Interface, Path, Placement, Target};
use super::paths::Paths;
use super::tries::Tries;

/// It holds the routes that a node cannot use too, as the kernel's messages about the others refer to them.
#[derive(Default)]
pub struct Rib {
    /// Each with the number of its path.
    routes: BTreeMap<Key, u32>,
    pub(super) paths: Paths,
    dump: Option<Dump>,
    /// The prefixes that have changed since the last [`Self::take_routes`].
    changed: Vec<IpNet>,
    tries: Tries,
    needs_dump: bool,
    dumps: u64,
    dumps_told: u64,
    counts: BTreeMap<u8, usize>,
}

/// A dump of a full table takes seconds, so changes take effect meanwhile, and again on its result.
#[derive(Default)]
struct Dump {
    routes: BTreeMap<Key, u32>,
    heard_meanwhile: Vec<Event>,
}

/// In the kernel's order of preference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    prefix: IpNet,
    metric: u32,
    /// Among those with one prefix and metric.
    rank: i16,
}

impl Key {
    fn range(prefix: IpNet, metrics: RangeInclusive<u32>) -> RangeInclusive<Self> {
        let (least, most) = metrics.into_inner();
        Self { prefix, metric: least, rank: i16::MIN }..=Self { prefix, metric: most, rank: i16::MAX }
    }
}

impl Rib {
    /// The names of the interfaces that routes may lead through.
    pub fn set_taps(&mut self, taps: BTreeSet<String>) {
        self.paths.set_taps(taps);
    }

    /// Whether the kernel may have changed its routes without a word, since the last dump began.
    pub fn needs_dump(&self) -> bool {
        self.needs_dump
    }

    /// Starts to replace all that is known, with the kernel's interfaces and next-hop objects. Its routes follow.
    pub fn begin_dump(&mut self, interfaces_and_objects: Vec<Event>) {
        let abandoned = self.dump.replace(Dump::default()).unwrap_or_default();
        abandoned.routes.into_values().for_each(|path| self.paths.release(path));
        self.paths.forget_objects_and_interfaces();
        interfaces_and_objects.into_iter().for_each(|event| self.follow(event));
        self.needs_dump = false;
    }

    pub fn hear_dumped(&mut self, routes: impl IntoIterator<Item = Event>) {
        let Some(mut dump) = self.dump.take() else { return };
        let changed = self.changed.len();
        std::mem::swap(&mut self.routes, &mut dump.routes);
        routes.into_iter().for_each(|event| self.follow(event));
        std::mem::swap(&mut self.routes, &mut dump.routes);
        self.changed.truncate(changed);
        self.dump = Some(dump);
    }

    pub fn end_dump(&mut self) {
        let Some(Dump { routes, heard_meanwhile }) = self.dump.take() else { return };
        let before = std::mem::replace(&mut self.routes, routes);
        let mut now = self.routes.iter().peekable();
        for (key, path) in before {
            while let Some((added, _)) = now.next_if(|(next, _)| **next < key) {
                self.changed.push(added.prefix);
            }
            let kept = now.next_if(|(next, _)| **next == key).is_some_and(|(_, &now)| now == path);
            self.changed.extend((!kept).then_some(key.prefix));
            self.paths.release(path);
        }
        self.changed.extend(now.map(|(added, _)| added.prefix));
        heard_meanwhile.into_iter().for_each(|event| self.follow(event));
        self.dumps += 1;
    }

    /// Takes a notification.
    pub fn hear(&mut self, event: Event) {
        self.dump.iter_mut().for_each(|dump| dump.heard_meanwhile.push(event.clone()));
        self.follow(event);
    }

    /// Hearing again what a dump has already told changes nothing.
    fn follow(&mut self, event: Event) {
        match event {
            Event::Route(prefix, path, placement) if is_routable(prefix) => self.add(prefix, path, placement),
            Event::RouteGone(prefix, path) => self.remove(prefix, &path),
            Event::Object(id, target) => {
                // The kernel reports the routes of a blackhole object as blackholes.
                let is_blackhole = target == Target::Blackhole;
                let before = self.paths.set_object(id, Some(target));
                self.needs_dump |= before == Some(Target::Blackhole) && !is_blackhole;
            }
            Event::ObjectGone(id) => self.remove_object(id),
            Event::Link(interface) => self.set_interface(interface.index, Some(interface)),
            Event::LinkGone(index) => self.set_interface(index, None),
            // IPv4 routes go silently with their source address, and with the last address of their interface.
            Event::AddressGone(_, IpNet::V4(_)) => self.needs_dump = true,
            _ => {}
        }
    }

    /// Routes go silently with a link that is taken down, and next-hop objects even with its carrier.
    fn set_interface(&mut self, index: u32, interface: Option<Interface>) {
        let state = |interface: Option<&Interface>| interface.map(|it| (it.is_up, it.has_carrier));
        let now = state(interface.as_ref());
        let has_fallen = now < state(self.paths.set_interface(index, interface).as_ref());
        self.needs_dump |= has_fallen && self.paths.mentions(index);
    }

    /// Its routes go silently.
    fn remove_object(&mut self, id: u32) {
        self.paths.set_object(id, None);
        let gone =
            self.paths.in_use().filter(|(_, path, _)| path.object == Some(id)).map(|(number, ..)| number);
        for key in self.keys_with(&gone.collect()) {
            self.put(key, None);
        }
    }

    fn add(&mut self, prefix: IpNet, mut path: Path, placement: Placement) {
        let (rivals, metric) = (self.rivals(prefix, path.metric), path.metric);
        let rank_of = |test: &dyn Fn(&Path) -> bool| {
            rivals.iter().find(|(_, rival)| test(rival)).map(|(key, _)| key.rank)
        };
        let first = rivals.first().map(|(key, _)| key.rank);
        let last = rivals.last().map_or(0, |(key, _)| key.rank.saturating_add(1));
        let rank = match (placement, prefix) {
            (Placement::Only, _) if rivals.len() < 2 => first.unwrap_or(0),
            (Placement::Replace, IpNet::V4(_)) => first.unwrap_or(0),
            (Placement::Replace, IpNet::V6(_)) => {
                rank_of(&|rival| is_sibling(prefix, rival) == is_sibling(prefix, &path))
                    .or(first)
                    .unwrap_or(0)
            }
            _ if is_sibling(prefix, &path) => match rivals.iter().find(|(_, it)| is_sibling(prefix, it)) {
                Some((key, siblings)) => {
                    path.target = joined(&siblings.target, &path.target);
                    key.rank
                }
                None => last,
            },
            (Placement::First, IpNet::V4(_)) => rank_of(&|rival| is_same(rival, &path))
                .unwrap_or(first.map_or(0, |first| first.saturating_sub(1))),
            _ => rank_of(&|rival| is_same(rival, &path)).unwrap_or(last),
        };
        self.put(Key { prefix, metric, rank }, Some(path));
    }

    fn remove(&mut self, prefix: IpNet, gone: &Path) {
        let is_meant =
            |rival: &Path| is_same(rival, gone) || is_sibling(prefix, rival) && is_sibling(prefix, gone);
        let Some((key, mut path)) = self.rivals(prefix, gone.metric).into_iter().find(|(_, it)| is_meant(it))
        else {
            return;
        };
        let has_hops_left = match (&mut path.target, &gone.target) {
            (Target::Hops(hops), Target::Hops(gone)) => {
                hops.retain(|hop| {
                    !gone.iter().any(|it| (it.interface, it.gateway) == (hop.interface, hop.gateway))
                });
                !hops.is_empty()
            }
            _ => false,
        };
        self.put(key, has_hops_left.then_some(path));
    }

    fn rivals(&self, prefix: IpNet, metric: u32) -> Vec<(Key, Path)> {
        let routes = self.routes.range(Key::range(prefix, metric..=metric));
        routes.filter_map(|(&key, &number)| Some((key, self.paths.get(number)?.clone()))).collect()
    }

    fn put(&mut self, key: Key, path: Option<Path>) {
        let number = path.and_then(|path| self.paths.acquire(path));
        let before = match number {
            Some(number) => self.routes.insert(key, number),
            None => self.routes.remove(&key),
        };
        before.into_iter().for_each(|before| self.paths.release(before));
        self.changed.extend((before != number).then_some(key.prefix));
    }

    fn keys_with(&self, paths: &HashSet<u32>) -> Vec<Key> {
        let routes = self.routes.iter().take(if paths.is_empty() { 0 } else { usize::MAX });
        routes.filter(|(_, path)| paths.contains(*path)).map(|(&key, _)| key).collect()
    }

    /// The routes for the engine, if they have changed. The work follows the change, provided that nobody holds the
    /// result before the last any more.
    pub fn take_routes(&mut self) -> Option<LearnedRoutes> {
        let flipped = self.paths.resolve();
        let is_news = std::mem::replace(&mut self.dumps_told, self.dumps) != self.dumps;
        if flipped.is_none() && self.changed.is_empty() && !is_news {
            return None;
        }
        let mut changed = std::mem::take(&mut self.changed);
        changed.extend(self.keys_with(&flipped.into_iter().flatten().collect()).iter().map(|key| key.prefix));
        let found = |prefix: IpNet| Some(Found::new(prefix.prefix_len(), self.best(prefix)?));
        let change = |prefix| (prefix, RouteTrie::stand_ins(prefix).find_map(found).unwrap_or_default());
        let changes = changed.into_iter().map(change).collect();
        // During a dump, the paths count its routes too.
        if self.dump.is_none() {
            self.counts = self.count();
        }
        Some(LearnedRoutes {
            trie: self.tries.change(changes),
            paths: Arc::clone(self.paths.resolved()),
            counts: self.counts.clone(),
            dumps: self.dumps,
        })
    }

    /// Does now what the next [`Self::take_routes`] would have to do first. Call it once the last result is in force.
    pub fn catch_up(&mut self) {
        self.tries.catch_up();
    }

    /// The path of the route that the node takes for this very prefix.
    pub(super) fn best(&self, prefix: IpNet) -> Option<u32> {
        let mut paths = self.routes.range(Key::range(prefix, 0..=u32::MAX)).map(|(_, &path)| path);
        paths.find(|&path| self.paths.is_usable(path))
    }

    /// The prefixes of all routes from `start` on, in order, each with its path.
    pub(super) fn routes_from(&self, start: Bound<IpNet>) -> impl Iterator<Item = (IpNet, u32)> {
        let start = match start {
            Bound::Included(prefix) => Bound::Included(*Key::range(prefix, 0..=u32::MAX).start()),
            Bound::Excluded(prefix) => Bound::Excluded(*Key::range(prefix, 0..=u32::MAX).end()),
            Bound::Unbounded => Bound::Unbounded,
        };
        self.routes.range((start, Bound::Unbounded)).map(|(key, &path)| (key.prefix, path))
    }

    /// The usable routes of each protocol.
    fn count(&self) -> BTreeMap<u8, usize> {
        let mut counts = BTreeMap::new();
        for (_, path, routes) in self.paths.in_use().filter(|&(number, ..)| self.paths.is_usable(number)) {
            *counts.entry(path.protocol).or_default() += routes;
        }
        counts
    }
}

/// Every interface has routes to these, and no router forwards to them.
fn is_routable(prefix: IpNet) -> bool {
    !matches!(prefix, IpNet::V6(it) if it.addr().is_unicast_link_local() || it.addr().is_multicast())
}

fn is_same(one: &Path, other: &Path) -> bool {
    one.object == other.object && (one.object.is_some() || one.target == other.target)
}

/// IPv6 joins such routes of one prefix and metric into one with several next hops, which also leave one by one.
fn is_sibling(prefix: IpNet, path: &Path) -> bool {
    const ROUTER_ADVERTISEMENT: u8 = 9;
    let has_gateways =
        matches!(&path.target, Target::Hops(hops) if hops.iter().all(|hop| hop.gateway.is_some()));
    matches!(prefix, IpNet::V6(_)) && has_gateways && path.protocol != ROUTER_ADVERTISEMENT
}

fn joined(known: &Target, added: &Target) -> Target {
    let (Target::Hops(known), Target::Hops(added)) = (known, added) else { return added.clone() };
    let mut hops: Vec<_> = added.iter().chain(known).copied().collect();
    hops.sort_by_key(|hop| (hop.interface, hop.gateway));
    hops.dedup_by_key(|hop| (hop.interface, hop.gateway));
    Target::Hops(hops)
}
