//! The distinct paths of the kernel's routes, and what each comes to on this node.

use std::collections::BTreeSet;
use std::sync::Arc;

use dataplane::tables::Found;
use hashbrown::HashMap;

use super::message::{Hop, Interface, Path, Target};
use super::{Gateway, Leads, LearnedPath};

/// So many paths without a route keep their numbers, since a change of numbers empties the workers' caches.
const MOST_IDLE: usize = 256;

/// Routes hold a path's number, so a change of a next-hop object or of a link touches none of them.
#[derive(Default)]
pub struct Paths {
    numbers: HashMap<Path, u32>,
    by_number: Vec<Option<Numbered>>,
    free: Vec<u32>,
    objects: HashMap<u32, Target>,
    interfaces: HashMap<u32, Interface>,
    taps: BTreeSet<String>,
    /// By number, as of the last [`Self::resolve`].
    resolved: Arc<[LearnedPath]>,
    has_changed: bool,
}

struct Numbered {
    path: Path,
    routes: usize,
}

impl Paths {
    /// Counts one more route with this path. None if there are too many paths.
    pub fn acquire(&mut self, path: Path) -> Option<u32> {
        let number = match self.numbers.get(&path) {
            Some(&number) => number,
            None => {
                let number = self.free.pop().or_else(|| self.grow())?;
                self.numbers.insert(path.clone(), number);
                *self.by_number.get_mut(number as usize)? = Some(Numbered { path, routes: 0 });
                number
            }
        };
        let entry = self.by_number.get_mut(number as usize)?.as_mut()?;
        self.has_changed |= entry.routes == 0;
        entry.routes += 1;
        Some(number)
    }

    fn grow(&mut self) -> Option<u32> {
        let number = u32::try_from(self.by_number.len()).ok().filter(|&number| number < Found::NUMBERS)?;
        self.by_number.push(None);
        Some(number)
    }

    pub fn release(&mut self, number: u32) {
        if let Some(Some(entry)) = self.by_number.get_mut(number as usize) {
            entry.routes = entry.routes.saturating_sub(1);
            self.has_changed |= entry.routes == 0;
        }
    }

    pub fn get(&self, number: u32) -> Option<&Path> {
        Some(&self.by_number.get(number as usize)?.as_ref()?.path)
    }

    /// Those that routes have, each with its number and the count of those routes.
    pub fn in_use(&self) -> impl Iterator<Item = (u32, &Path, usize)> {
        let entries =
            (0..).zip(&self.by_number).filter_map(|(number, entry)| Some((number, entry.as_ref()?)));
        entries
            .filter(|(_, entry)| entry.routes > 0)
            .map(|(number, entry)| (number, &entry.path, entry.routes))
    }

    /// Returns what it was before.
    pub fn set_object(&mut self, id: u32, target: Option<Target>) -> Option<Target> {
        self.has_changed = true;
        match target {
            Some(target) => self.objects.insert(id, target),
            None => self.objects.remove(&id),
        }
    }

    /// Returns what it was before.
    pub fn set_interface(&mut self, index: u32, interface: Option<Interface>) -> Option<Interface> {
        self.has_changed = true;
        match interface {
            Some(interface) => self.interfaces.insert(index, interface),
            None => self.interfaces.remove(&index),
        }
    }

    pub fn set_taps(&mut self, taps: BTreeSet<String>) {
        (self.taps, self.has_changed) = (taps, true);
    }

    pub fn forget_objects_and_interfaces(&mut self) {
        (self.objects, self.interfaces, self.has_changed) = (HashMap::new(), HashMap::new(), true);
    }

    /// Whether a route or an object leads through this interface.
    pub fn mentions(&self, interface: u32) -> bool {
        let mut targets = self.in_use().map(|(_, path, _)| &path.target).chain(self.objects.values());
        targets
            .any(|it| matches!(it, Target::Hops(hops) if hops.iter().any(|hop| hop.interface == interface)))
    }

    pub fn resolved(&self) -> &Arc<[LearnedPath]> {
        &self.resolved
    }

    pub fn is_usable(&self, number: u32) -> bool {
        self.resolved.get(number as usize).is_some_and(|path| path.leads.is_some())
    }

    /// Brings [`Self::resolved`] up to date. If that has changed, returns the paths with routes from before that have
    /// become usable, or ceased to be.
    pub fn resolve(&mut self) -> Option<Vec<u32>> {
        std::mem::take(&mut self.has_changed).then_some(())?;
        self.free_idle();
        let resolve = |entry: &Option<Numbered>| {
            entry.as_ref().map_or_else(LearnedPath::default, |Numbered { path, routes }| LearnedPath {
                metric: path.metric,
                has_routes: *routes > 0,
                leads: self.leads(&path.target),
            })
        };
        let resolved = self.by_number.iter().map(resolve).collect();
        let before = std::mem::replace(&mut self.resolved, resolved);
        let has_flipped = |(old, new): (&LearnedPath, &LearnedPath)| {
            old.has_routes && new.has_routes && old.leads.is_some() != new.leads.is_some()
        };
        let pairs = (0..).zip(before.iter().zip(self.resolved.iter()));
        (before != self.resolved)
            .then(|| pairs.filter(|&(_, pair)| has_flipped(pair)).map(|(at, _)| at).collect())
    }

    fn free_idle(&mut self) {
        if self.numbers.len() - self.in_use().count() <= MOST_IDLE {
            return;
        }
        for (number, entry) in (0..).zip(&mut self.by_number) {
            if let Some(idle) = entry.take_if(|entry| entry.routes == 0) {
                self.numbers.remove(&idle.path);
                self.free.push(number);
            }
        }
    }

    fn leads(&self, target: &Target) -> Option<Leads> {
        let mut gateways = Vec::new();
        self.gather(target, (1, 0), &mut gateways).or((!gateways.is_empty()).then_some(Leads::Via(gateways)))
    }

    /// Adds the next hops that are behind a tap with a link. Returns anything else that `target` leads to.
    fn gather(
        &self,
        target: &Target,
        (weight, depth): (u16, u8),
        gateways: &mut Vec<Gateway>,
    ) -> Option<Leads> {
        match target {
            Target::Hops(hops) => gateways.extend(hops.iter().filter_map(|hop| self.gateway(hop, weight))),
            // A route names a group, and a group names no other.
            Target::Objects(members) if depth < 2 => {
                return members.iter().find_map(|(id, weight)| {
                    self.gather(self.objects.get(id)?, (*weight, depth + 1), gateways)
                });
            }
            Target::Blackhole => return Some(Leads::Blackhole),
            Target::Unreachable => return Some(Leads::Unreachable),
            Target::Objects(_) | Target::Unsupported => {}
        }
        None
    }

    fn gateway(&self, hop: &Hop, weight: u16) -> Option<Gateway> {
        let interface = self.interfaces.get(&hop.interface).filter(|it| it.is_up && it.has_carrier)?;
        let tap = self.taps.get(&interface.name)?.clone();
        Some(Gateway { tap, address: hop.gateway, weight: weight.saturating_mul(hop.weight) })
    }
}
