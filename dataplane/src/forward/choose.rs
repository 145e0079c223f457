//! Which of a hop's functions a packet gets.

use super::cache::{Lookup, PoolLookup};
use super::chain::{Move, Place};
use super::payload::Kind;
use super::{Observer, Pass, Step, Stop};
use crate::DropReason;
use crate::state::Activity;
use crate::tables::{Choice, Choices, FunctionId, GroupId, Hop, Reason, StackingLabels};
use crate::wire::mpls::{ServiceIndex, Spi, Unit};
use crate::wire::nsh;
use crate::wire::packet_flow::PacketFlow;

/// A stacking unit's TTLs never fall, so that of its SF label counts upwards how often it was replaced.
/// This is the TTL that a swapping unit would have had in its place at first.
const STACKING_TTL: u8 = 64;

/// How a packet comes to a group's functions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Approach {
    pub group: GroupId,
    /// 0 for a stacking hop.
    pub si: ServiceIndex,
    pub from_node: bool,
    pub named: Option<FunctionId>,
    /// One more than the TTL with which it would leave for another node.
    pub ttl: u8,
}

impl Approach {
    fn swapping(hop: &Hop, place: Place, how: Move) -> Self {
        let ttl = if place.ttl == 0 { nsh::MAX_TTL + 1 } else { place.ttl };
        let (group, ttl) = match how {
            Move::FromClassifier(group) => (group, ttl.saturating_add(1)),
            Move::FromNode | Move::AfterFunction => (hop.group, ttl),
        };
        Self { group, si: hop.si, from_node: how == Move::FromNode, named: None, ttl }
    }

    fn stacking(group: GroupId, named: Option<FunctionId>, ttl: u8) -> Self {
        Self { group, si: ServiceIndex(0), from_node: named.is_some(), named, ttl }
    }
}

impl<O: Observer> Pass<'_, O> {
    /// The function for a packet that comes to `hop`. What the move costs is taken from the TTL in `place`.
    /// None if the hop has no function for it, and then the TTL stays. A unit may have `named` one.
    #[inline(always)]
    pub(super) fn choose(
        &mut self,
        hop: &Hop,
        place: &mut Place,
        how: Move,
        named: Option<FunctionId>,
    ) -> Result<Option<FunctionId>, Stop> {
        let Some(id) = self.pick(Approach { named, ..Approach::swapping(hop, *place, how) })? else {
            return Ok(None);
        };
        if how == Move::AfterFunction || (how == Move::FromNode && !self.function(id)?.is_local) {
            place.ttl = self.lowered_ttl(*place)?;
        }
        Ok(Some(id))
    }

    /// Whether [`Self::choose`] will find a function.
    pub(super) fn has_function(&mut self, hop: &Hop, place: Place, how: Move) -> Result<bool, Stop> {
        let approach = Approach { group: hop.group, ..Approach::swapping(hop, place, how) };
        Ok(match self.choices(hop.group)? {
            Choices { pool: Some(pool), .. } => self.ask_pool(pool, approach).is_some(),
            Choices { anywhere, .. } => anywhere != Choice::None,
        })
    }

    /// A sticky hop does so even with one function, which may be drained.
    pub(super) fn chooses_by_flow(&self, group: GroupId) -> bool {
        self.has_several(group) || self.is_sticky(group)
    }

    /// The classifier's choice for a stacking hop.
    #[inline(always)]
    pub(super) fn choose_for_stack(&mut self, group: GroupId) -> Result<FunctionId, DropReason> {
        self.pick(Approach::stacking(group, None, STACKING_TTL + 1))?.ok_or(DropReason::NoFunction)
    }

    /// The function that gets a packet whose stacking unit names `id`, with its own unit. The classifier may not know
    /// that the function is out, nor that this node has kept the flow with another.
    #[inline(always)]
    pub(super) fn choose_stacked(
        &mut self,
        id: FunctionId,
        unit: Unit,
    ) -> Result<Option<(FunctionId, Unit)>, DropReason> {
        let (tables, function) = (self.tables, self.function(id)?);
        let stacking = tables.stacking.get(id.0 as usize).ok_or(DropReason::NoFunction)?;
        let as_named = stacking.takes_units.then_some((id, unit));
        let Some(pool) = stacking.pool else { return Ok(as_named) };
        let is_settled = match function.is_local {
            true => !self.is_sticky(pool.group) && tables.is_up.get(id.0 as usize) == Some(&true),
            false => stacking.takes_units,
        };
        if is_settled || (as_named.is_some() && self.packet_flow().is_none_or(|it| it.lacks_ports())) {
            return Ok(as_named);
        }

        let count = unit.second.ttl().max(1);
        let ttl =
            (STACKING_TTL + 1).checked_sub(count).filter(|&ttl| ttl > 1).ok_or(DropReason::TtlExpired)?;
        self.payload.hash_by(pool.hash);
        let chosen = match self.pick(Approach::stacking(pool.group, Some(id), ttl))? {
            Some(chosen) if chosen != id => chosen,
            same_or_none => return Ok(same_or_none.map(|id| (id, unit))),
        };
        let is_global = matches!(function.labels, Some(StackingLabels::Global(_)));
        let (spi, other) =
            (if is_global { Spi(unit.first.label()) } else { pool.spi }, self.function(chosen)?);
        let labels = other.labels.ok_or(DropReason::NoFunction)?;
        let Unit { first, second } = labels.unit(spi, self.compiled.srgb, unit.second.is_bottom());
        Ok(Some((
            chosen,
            Unit { first, second: second.with_ttl(if other.is_local { 1 } else { count + 1 }) },
        )))
    }

    #[inline(always)]
    fn pick(&mut self, approach: Approach) -> Result<Option<FunctionId>, DropReason> {
        let named = approach.named.filter(|id| self.tables.is_up.get(id.0 as usize) == Some(&true));
        let chosen = match self.choices(approach.group)? {
            Choices { pool: Some(pool), .. } => self.ask_pool(pool, approach),
            _ if named.is_some() => return Ok(named),
            Choices { here, .. } if approach.from_node && here != Choice::None => self.pick_by_hash(here),
            Choices { anywhere, .. } => self.pick_by_hash(anywhere),
        };
        if O::IS_WATCHING
            && let Some((id, reason)) = chosen
            && self.has_several(approach.group)
        {
            let reason = self.tables.explain(approach.group, self.flow_hash(), id, reason);
            self.observer.step(Step::Chosen(id, reason));
        }
        Ok(chosen.map(|(id, _)| id))
    }

    #[inline(always)]
    fn pick_by_hash(&mut self, choice: Choice) -> Option<(FunctionId, Reason)> {
        let id = choice.pick(&self.tables.contenders, || self.flow_hash())?;
        if let Choice::Among { .. } = choice {
            self.recording.looked_up(Lookup::Choice(choice, self.payload.hashing), id.0.into());
        }
        Some((id, Reason::Hash))
    }

    #[inline(never)]
    fn ask_pool(&mut self, pool: u32, approach: Approach) -> Option<(FunctionId, Reason)> {
        let (lookup, packet) =
            (PoolLookup { pool, approach, hashing: self.payload.hashing }, self.packet_flow());
        let activity = match &packet {
            Some(packet) => self.activity(packet),
            None if matches!(self.payload.kind, Kind::Ethernet | Kind::Mpls) => Activity::Datagram,
            None => Activity::None,
        };
        let request =
            lookup.request(self.flow_hash(), packet.as_ref().map(PacketFlow::flow), activity, self.now);
        let chosen = lookup.pool_in(self.tables)?.choose_member(&request);
        self.recording.looked_up(Lookup::Pool(lookup), lookup.result(chosen.map(|(member, _)| member)));
        chosen.map(|(member, reason)| (member.candidate.function, reason))
    }

    /// A first fragment counts as a packet of its flow, which may have no others. Later ones only follow it.
    fn activity(&self, packet: &PacketFlow) -> Activity {
        let is_later =
            packet.is_fragment && self.inner_packet().is_some_and(|(_, own)| own.is_later_fragment());
        if packet.is_error() || is_later {
            return Activity::None;
        }
        Activity::of(packet.flow(), self.payload.hashing.fields, || packet.tcp_flags().unwrap_or(0) as u8)
    }

    fn has_several(&self, group: GroupId) -> bool {
        self.compiled.members.get(group.0 as usize).is_some_and(|members| members.0.len() > 1)
    }

    fn is_sticky(&self, group: GroupId) -> bool {
        self.choices(group).is_ok_and(|it| it.pool_in(self.tables).is_some_and(|pool| pool.sticky.is_some()))
    }

    #[inline(always)]
    fn choices(&self, group: GroupId) -> Result<Choices, DropReason> {
        self.tables.choices.get(group.0 as usize).copied().ok_or(DropReason::NoFunction)
    }
}
