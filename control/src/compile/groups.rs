//! Hops' candidates, resolved to sets of functions. Many hops share few sets.

use dataplane::tables::{FunctionId, GroupId, Members, PathPayload, PayloadType, StackingPool};
use dataplane::wire::flow::hash_bytes;
use dataplane::wire::mpls::Spi;
use hashbrown::HashMap;

use super::chains::carries;
use crate::domain::{
    Candidates, Domain, Function, FunctionType, Hop, Name, Path, Preference, StackingLabels,
};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Selector<'a> {
    candidates: &'a Candidates,
    overlay: Option<&'a Name>,
    /// For a stacking hop, how its path is hashed.
    stack: Option<PathPayload>,
    /// For a stacking hop whose unit lies above an NSH.
    over_nsh: bool,
    sticky: bool,
    /// Only for a sticky path.
    salt: u64,
    prefer: Option<Preference>,
    /// Only for a stacking hop. Any other is known when a packet comes to it.
    bypass: bool,
    only: Option<FunctionType>,
}

pub struct Groups<'a> {
    domain: &'a Domain,
    by_type: HashMap<FunctionType, Vec<FunctionId>>,
    by_pool: HashMap<&'a Name, Vec<FunctionId>>,
    known: HashMap<Selector<'a>, GroupId>,
    members: Vec<Members>,
    /// By [`GroupId`], with the SPI of the first path that has the group.
    selectors: Vec<(Selector<'a>, Spi)>,
    /// By the last compilation's [`GroupId`].
    successors: Vec<Option<GroupId>>,
}

impl<'a> Groups<'a> {
    pub fn new(domain: &'a Domain) -> Self {
        let (mut by_type, mut by_pool) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for (id, function) in (0..).map(FunctionId).zip(domain.functions.values()) {
            function.kind.into_iter().for_each(|kind| by_type.entry(kind).or_default().push(id));
            function.pools.iter().for_each(|pool| by_pool.entry(pool).or_default().push(id));
        }
        Self {
            domain,
            by_type,
            by_pool,
            known: HashMap::new(),
            members: Vec::new(),
            selectors: Vec::new(),
            successors: Vec::new(),
        }
    }

    /// The functions that can serve `hop`, or those of them that have the type `only`.
    pub fn of(&mut self, path: &'a Path, hop: &'a Hop, only: Option<FunctionType>) -> GroupId {
        let (overlay, stack) = (path.overlay.as_ref(), path.stacks(hop).then(|| carries(path)));
        let (sticky, bypass) = (path.sticky, path.stacks(hop) && hop.bypass);
        let (candidates, prefer) = (&hop.candidates, hop.prefer);
        let over_nsh = hop.stack && path.nsh_over_mpls;
        let salt = if sticky { sticky_salt(self.domain, path) } else { 0 };
        let selector = Selector { salt, candidates, overlay, stack, over_nsh, sticky, prefer, bypass, only };
        if let Some(&group) = self.known.get(&selector) {
            return group;
        }
        self.members.push(self.select(selector));
        self.selectors.push((selector, Spi(path.spi)));
        *self.known.entry(selector).or_insert(GroupId(self.members.len() as u32 - 1))
    }

    /// The group of a hop that had `earlier` in the last compilation, and has not changed.
    /// Hops that shared a group then select alike, so only the first of them is read.
    pub fn successor(&mut self, earlier: GroupId, path: &'a Path, hop: &'a Hop) -> GroupId {
        let at = earlier.0 as usize;
        if let Some(&Some(group)) = self.successors.get(at) {
            return group;
        }
        let group = self.of(path, hop, None);
        self.successors.resize(self.successors.len().max(at + 1), None);
        *self.successors[at].insert(group)
    }

    pub fn members(&self, group: GroupId) -> &[FunctionId] {
        self.members.get(group.0 as usize).map_or(&[], |members| &members.0)
    }

    pub fn count(&self) -> usize {
        self.members.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = GroupId> {
        (0..self.members.len() as u32).map(GroupId)
    }

    pub fn is_sticky(&self, group: GroupId) -> bool {
        self.sticky_salt(group).is_some()
    }

    /// As [`Stickiness::salt`](dataplane::tables::Stickiness::salt). None if it is not sticky.
    pub fn sticky_salt(&self, group: GroupId) -> Option<u64> {
        self.selectors
            .get(group.0 as usize)
            .map(|(selector, _)| selector)
            .filter(|it| it.sticky)
            .map(|it| it.salt)
    }

    /// What its hops prefer, if they say.
    pub fn preference(&self, group: GroupId) -> Option<Preference> {
        self.selectors.get(group.0 as usize)?.0.prefer
    }

    /// For each function, the pool that its stacking unit stands for. A unit does not say which hop it was picked
    /// for, so there is none if the function's stacking hops differ, or if a rule asks for this very function.
    pub fn stacking_pools(&self) -> Vec<Option<StackingPool>> {
        let functions = &self.domain.functions;
        let (mut pools, mut is_ambiguous) =
            (vec![None::<StackingPool>; functions.len()], vec![false; functions.len()]);
        for (group, &(selector, spi)) in self.ids().zip(&self.selectors) {
            let Some(carries) = selector.stack.filter(|_| selector.only.is_none()) else { continue };
            let pool = StackingPool { group, spi, hash: carries.hash(), bypass: selector.bypass };
            for at in self.members(group).iter().map(|id| id.0 as usize) {
                let known = *pools[at].get_or_insert(pool);
                let is_same = known.hash == pool.hash && self.members(known.group) == self.members(group);
                is_ambiguous[at] |= !is_same || carries.payload() != PayloadType::Ip;
                let kept = if selector.sticky && !self.is_sticky(known.group) { pool } else { known };
                pools[at] = Some(StackingPool { bypass: known.bypass && pool.bypass, ..kept });
            }
        }
        if pools.iter().any(Option::is_some) {
            let named = self.domain.classifiers.iter().flat_map(|rule| rule.steers_through());
            named.filter_map(|name| functions.get_index_of(name)).for_each(|at| is_ambiguous[at] = true);
        }
        pools
            .into_iter()
            .zip(is_ambiguous)
            .map(|(pool, is_ambiguous)| pool.filter(|_| !is_ambiguous))
            .collect()
    }

    pub fn into_members(self) -> Box<[Members]> {
        self.members.into()
    }

    fn select(&self, Selector { candidates, overlay, stack, over_nsh, only, .. }: Selector) -> Members {
        let functions = &self.domain.functions;
        let named =
            candidates.named.iter().filter_map(|name| Some(FunctionId(functions.get_index_of(name)? as u32)));
        let typed = candidates.types.iter().filter_map(|kind| self.by_type.get(kind));
        let pooled = candidates.pools.iter().filter_map(|pool| self.by_pool.get(pool));
        let fits = |function: &Function| {
            let can_serve = if stack.is_some() { function.labels.is_some() } else { !function.strip_unit };
            can_serve
                && (!over_nsh
                    || matches!(
                        function.labels,
                        Some(StackingLabels::Scoped { .. } | StackingLabels::Global(_))
                    ))
                && function.overlay.as_ref() == overlay
                && only.is_none_or(|kind| function.kind == Some(kind))
        };
        let mut members: Vec<_> = named.chain(typed.chain(pooled).flatten().copied()).collect();
        members.retain(|id| functions.get_index(id.0 as usize).is_some_and(|(_, function)| fits(function)));
        members.sort_unstable();
        members.dedup();
        Members(members.into())
    }
}

/// Sets a sticky path's flows apart from those of other tables. A path and its reverse share their flows, and may
/// leave by different tables.
fn sticky_salt(domain: &Domain, path: &Path) -> u64 {
    let reverse = path.reverse.as_ref().and_then(|name| domain.paths.get(name)).unwrap_or(path);
    let [own, other] =
        [path, reverse].map(|it| it.vrf.as_ref().map_or(0, |name| hash_bytes(name.as_bytes())));
    own.wrapping_add(other)
}
