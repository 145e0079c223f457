//! How each group's function is chosen, given which functions are out.

use std::sync::Arc;

use dataplane::Millis;
use dataplane::state::{Detours, StickyEntry, StickyTable, Timeouts};
use dataplane::tables::{
    Candidate, Choice, Choices, FunctionId, Member, MemberState, Members, OwnedPrefixes, Pool, Stacking,
    Stickiness, Tables,
};
use dataplane::wire::flow::hash_bytes;
use hashbrown::HashMap;
use ipnet::IpNet;

use super::groups::Groups;
use super::underlay::Underlay;
use super::{Live, PoolHistory};
use crate::domain::{Domain, Name, Node, Preference};

/// A function that BGP withdraws may be back soon. So many that are gone keep their numbers, and so their flows.
const SPARE_NUMBERS: usize = 1024;

/// What choices need that outlives a compilation.
#[derive(Default)]
pub(super) struct PoolState {
    numbers: HashMap<Name, u32>,
    last_number: u32,
    /// It is large, so a node gets it when it first has a sticky path.
    pub sticky: Option<Arc<StickyTable>>,
    detours: Arc<Detours>,
}

/// The part of choosing that follows from the domain.
pub struct Pools {
    /// By [`FunctionId`].
    functions: Vec<Function>,
    /// By group, for those that are sticky.
    salts: Vec<Option<u64>>,
    /// By group.
    prefers_nearest: Vec<bool>,
    sticky: Option<(Arc<StickyTable>, Timeouts)>,
    detours: Arc<Detours>,
}

struct Function {
    name: Name,
    /// As it is while the function is up.
    member: Member,
    /// For a hop that prefers the nearest.
    distance: u64,
    owns: Vec<IpNet>,
    is_sticky: bool,
    stacking: Stacking,
}

impl PoolState {
    pub fn compile(
        &mut self,
        domain: &Domain,
        (name, node): (&str, &Node),
        groups: &Groups,
        underlay: &Underlay,
    ) -> Pools {
        if self.numbers.len() > 2 * domain.functions.len() + SPARE_NUMBERS {
            self.numbers.retain(|name, _| domain.functions.contains_key(name));
        }
        let all = (0..).map(FunctionId).zip(&domain.functions).zip(groups.stacking_pools());
        let functions = all.map(|((id, (own_name, function)), pool)| {
            let key =
                function.rd.map_or_else(|| hash_bytes(own_name.as_bytes()), |rd| hash_bytes(&rd.to_bytes()));
            let member = Member {
                candidate: Candidate { key, function: id, weight: function.weight.max(1) },
                number: self.number(own_name),
                node: domain.nodes.get_index_of(&function.node).map_or(u32::MAX, |index| index as u32),
                is_local: function.node == name,
                state: MemberState::Up,
                earlier_weight: 0,
                distance: None,
            };
            let stacking = Stacking { takes_units: true, pool };
            Function {
                name: own_name.clone(),
                member,
                distance: if member.is_local {
                    0
                } else {
                    underlay.metric_to(&function.node).map_or(u64::MAX, |metric| 1 + u64::from(metric))
                },
                owns: function.owns.clone(),
                is_sticky: false,
                stacking,
            }
        });
        let mut functions: Vec<_> = functions.collect();
        let salts: Vec<_> = groups.ids().map(|group| groups.sticky_salt(group)).collect();
        for id in groups.ids().filter(|&group| groups.is_sticky(group)).flat_map(|it| groups.members(it)) {
            functions[id.0 as usize].is_sticky = true;
        }
        if salts.iter().any(Option::is_some) {
            self.sticky.get_or_insert_with(|| Arc::new(StickyTable::new(node.sticky.flows as usize)));
        }
        let [tcp, udp] = [node.sticky.tcp_timeout, node.sticky.udp_timeout].map(crate::host::millis);
        let sticky = self.sticky.clone().map(|table| (table, Timeouts::new(tcp.0, udp.0)));
        let prefers_nearest = groups
            .ids()
            .map(|group| groups.preference(group).unwrap_or(node.prefer) == Preference::Nearest)
            .collect();
        Pools { functions, salts, prefers_nearest, sticky, detours: Arc::clone(&self.detours) }
    }

    fn number(&mut self, name: &Name) -> u32 {
        *self.numbers.entry_ref(name).or_insert_with(|| {
            self.last_number = self.last_number % StickyEntry::LAST_FUNCTION + 1;
            self.last_number
        })
    }
}

impl Pools {
    /// Tables with all that choices need, and nothing else. `groups` are the compilation's.
    pub(super) fn link(&self, groups: &[Members], live: &Live) -> Tables {
        let member = |function: &Function| Member { state: live.state_of(&function.name), ..function.member };
        let members: Vec<_> = self.functions.iter().map(member).collect();
        let (mut contenders, mut pools) = (Vec::new(), Vec::new());
        let kinds = self.salts.iter().zip(&self.prefers_nearest);
        let choices = groups.iter().zip(kinds).map(|(group, (&salt, &prefers_nearest))| {
            let member = |id: &FunctionId| {
                let distance = self.functions.get(id.0 as usize).filter(|_| prefers_nearest).map(|it| {
                    live.metrics.get(&it.name).map_or(it.distance, |&metric| 1 + u64::from(metric))
                });
                Some(Member { distance, ..*members.get(id.0 as usize)? })
            };
            let group: Box<[Member]> = group.0.iter().filter_map(member).collect();
            let up = || group.iter().filter(|member| member.state == MemberState::Up);
            let nearest = up().map(|member| member.distance).min().flatten();
            let anywhere = choice(up().filter(|member| member.distance == nearest), &mut contenders);
            let here = choice(up().filter(|member| member.is_local), &mut contenders);
            let pool = self.needs_pool(group.iter(), salt.is_some()).then(|| {
                pools.push(self.pool(group, salt, live));
                pools.len() as u32 - 1
            });
            Choices { anywhere, here, pool, prefers_nearest }
        });
        let choices = choices.collect();
        let stacking = self.functions.iter().zip(&members).map(|(function, member)| {
            let takes_units = member.state == MemberState::Up || self.is_needed(function, member.state);
            Stacking { takes_units, ..function.stacking }
        });
        Tables {
            choices,
            contenders: contenders.into(),
            pools: pools.into(),
            stacking: stacking.collect(),
            is_up: members.iter().map(|member| member.state == MemberState::Up).collect(),
            candidates: members.iter().map(|member| member.candidate).collect(),
            ..Tables::default()
        }
    }

    /// Whether a function still gets packets in this state, although it is not up.
    pub fn is_needed_as(&self, function: usize, state: MemberState) -> bool {
        self.functions.get(function).is_some_and(|function| self.is_needed(function, state))
    }

    /// The functions of sticky hops, with their weights.
    pub fn sticky_members(&self) -> impl Iterator<Item = (&Name, &Member)> {
        self.functions.iter().filter(|it| it.is_sticky).map(|function| (&function.name, &function.member))
    }

    /// Each function's flows, or None if no sticky hop has it. It reads the whole table.
    pub fn sticky_flows(&self, now: Millis) -> Vec<Option<u64>> {
        let flows = self.sticky.as_ref().filter(|_| self.salts.iter().any(Option::is_some));
        let flows = flows.map(|(table, timeouts)| table.flows(now, timeouts)).unwrap_or_default();
        let count = |function: &Function| flows.get(&function.member.number).copied().unwrap_or(0);
        self.functions.iter().map(|function| function.is_sticky.then(|| count(function))).collect()
    }

    pub fn detour_evictions(&self) -> u64 {
        self.detours.evictions()
    }

    fn is_needed(&self, function: &Function, state: MemberState) -> bool {
        match state {
            MemberState::Draining => function.is_sticky || !function.owns.is_empty(),
            MemberState::Drained => !function.owns.is_empty(),
            MemberState::Up | MemberState::Down => false,
        }
    }

    /// Otherwise the hash among those that are up gives the same, and sooner.
    fn needs_pool<'a>(&self, mut group: impl Iterator<Item = &'a Member> + Clone, is_sticky: bool) -> bool {
        let spans_nodes = group.clone().any(|member| !member.is_local);
        is_sticky
            || group.any(|member| {
                let function = &self.functions[member.candidate.function.0 as usize];
                let is_passed_on = function.stacking.pool.is_some() || (member.is_local && spans_nodes);
                !function.owns.is_empty() || (member.state != MemberState::Up && is_passed_on)
            })
    }

    fn pool(&self, mut members: Box<[Member]>, salt: Option<u64>, live: &Live) -> Pool {
        let function = |member: &Member| &self.functions[member.candidate.function.0 as usize];
        members.sort_by_key(|member| member.number);
        let sticky = self.sticky.as_ref().zip(salt).filter(|_| !live.forgets_flows);
        let sticky = sticky.map(|((table, timeouts), salt)| {
            let changed = recall(&mut members, |member| &function(member).name, &live.history);
            Stickiness { table: Arc::clone(table), timeouts: *timeouts, salt, changed }
        });
        let owned = members.iter().enumerate();
        let owned = owned.flat_map(|(at, member)| function(member).owns.iter().map(move |&net| (net, at)));
        Pool { owned: OwnedPrefixes::new(owned), members, sticky, detours: Arc::clone(&self.detours) }
    }
}

/// Gives the members their earlier weights, and returns when those changed, if they did.
fn recall<'a>(
    members: &mut [Member],
    name: impl Fn(&Member) -> &'a Name,
    history: &PoolHistory,
) -> Option<Millis> {
    members.iter().any(|member| history.has_changed(name(member))).then_some(())?;
    members.iter_mut().for_each(|member| member.earlier_weight = history.earlier_weight(name(member)));
    history.changed()
}

fn choice<'a>(up: impl Iterator<Item = &'a Member>, contenders: &mut Vec<Candidate>) -> Choice {
    let first = contenders.len();
    contenders.extend(up.map(|member| member.candidate).take(u16::MAX.into()));
    match contenders[first..] {
        [] => Choice::None,
        [only] => Choice::Only(contenders.pop().unwrap_or(only).function),
        [one, ref others @ ..] => Choice::Among {
            first: first as u32,
            count: others.len() as u16 + 1,
            weighted: others.iter().any(|other| other.weight != one.weight),
        },
    }
}
