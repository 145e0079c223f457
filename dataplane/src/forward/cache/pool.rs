//! The lookup of a flow's function in a pool that is sticky, has owners, or has a member out.

use super::choices::ChoiceReader;
use super::entries::{Link, Table, word_key};
use super::lookup::Context;
use super::view::IpPayload;
use crate::Millis;
use crate::cpu::{Isa, unlikely};
use crate::forward::choose::Approach;
use crate::forward::payload::Hashing;
use crate::state::Activity;
use crate::tables::{Address, Member, Pool, Request, Stickiness, Tables};
use crate::wire::flow::Flow;
use crate::wire::ip::protocol;
use crate::wire::{ipv4, ipv6};

/// In a result, above the member's number: a flow that has this member stays with it.
const KEEPS_FLOWS: u64 = 1 << 32;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::forward) struct PoolLookup {
    /// An index into [`Tables::pools`].
    pub pool: u32,
    pub approach: Approach,
    pub hashing: Hashing,
}

impl PoolLookup {
    #[inline(always)]
    pub fn result(&self, member: Option<&Member>) -> u64 {
        let flag =
            |member: &Member| if member.keeps_flows_from(self.approach.from_node) { KEEPS_FLOWS } else { 0 };
        member.map_or(0, |member| u64::from(member.number) | flag(member))
    }

    #[inline(always)]
    pub fn pool_in<'a>(&self, tables: &'a Tables) -> Option<&'a Pool> {
        tables.pools.get(self.pool as usize)
    }

    /// `flow` is None for a payload without IP.
    #[inline(always)]
    pub fn request(&self, hash: u64, flow: Option<&Flow>, activity: Activity, now: Millis) -> Request {
        let Approach { group, si, from_node, named, ttl } = self.approach;
        // The SPI would do too, but then no two paths could share this lookup.
        let hop = group.0 << 9 | u32::from(si.0) << 1 | u32::from(flow.is_some_and(Flow::goes_upwards));
        Request {
            hash,
            activity,
            destination: flow.map(Address::destination),
            from_node,
            named,
            ttl,
            hop,
            now,
        }
    }

    /// For a packet that changes nothing of its flow's entry in a sticky pool. That is nearly every packet.
    #[inline(always)]
    pub(super) fn established<const V6: bool>(
        &self,
        (pool, sticky, table): (&Pool, &Stickiness, &Table),
        parent: Link,
        (hash, home): (u64, usize),
        payload: IpPayload<V6>,
        now: Millis,
    ) -> Option<Link> {
        let (_, entry, link) = sticky.table.find_at(
            (sticky.key(hash), home),
            #[inline(always)]
            |number, _| {
                table.find_word(parent, u64::from(number) | KEEPS_FLOWS).map(Some).or_else(
                    #[inline(always)]
                    || {
                        unlikely();
                        pool.member(number).map(|_| None)
                    },
                )
            },
        )?;
        link.filter(
            #[inline(always)]
            |_| entry.is_current(tcp_flags(payload), now, &sticky.timeouts),
        )
    }

    /// The same for a flow that comes from another node, and that this one has passed on.
    #[inline(always)]
    pub(super) fn passed_on<const V6: bool>(
        &self,
        (pool, sticky, table): (&Pool, &Stickiness, &Table),
        parent: Link,
        (hash, home): (u64, usize),
        payload: IpPayload<V6>,
        now: Millis,
    ) -> Option<Link> {
        let (_, entry, member) =
            sticky.table.find_at((sticky.key(hash), home), |number, _| pool.member(number))?;
        let is_settled = entry.is_passed_on()
            && member.keeps_flows_from(false)
            && entry.is_current(tcp_flags(payload), now, &sticky.timeouts)
            && pool.has_noted_detour(&self.request(hash, Some(&payload.flow()), Activity::None, now));
        table.find_word(parent, self.result(Some(member))).filter(|_| is_settled)
    }

    /// For any packet whose function is known without writing state.
    #[inline(always)]
    pub(super) fn settled<const V6: bool>(
        &self,
        (pool, table, choices): (&Pool, &Table, ChoiceReader),
        parent: Link,
        payload: IpPayload<V6>,
        now: Millis,
    ) -> Option<Link> {
        if let Some(owner) = pool.owner(Address::destination(&payload.flow())) {
            return table
                .find_word(parent, self.result(Some(owner)))
                .filter(|_| owner.takes_its_own(self.approach.from_node));
        }
        match (&pool.sticky, payload.hash(self.hashing)) {
            (Some(sticky), hash) => self.established(
                (pool, sticky, table),
                parent,
                (hash, sticky.table.home(sticky.key(hash))),
                payload,
                now,
            ),
            (None, hash) => choices.get(table, parent, hash),
        }
    }

    #[inline(never)]
    pub(super) fn follow<const V6: bool>(
        &self,
        context: &mut Context<impl Isa>,
        table: &Table,
        parent: Link,
        payload: IpPayload<V6>,
    ) -> Option<Link> {
        let pool = self.pool_in(context.tables)?;
        if let Some(link) =
            self.settled((pool, table, context.choices.reader()), parent, payload, context.now)
        {
            return Some(link);
        }
        let (flow, hash) = (payload.flow(), payload.hash(self.hashing));
        let activity = Activity::of(&flow, self.hashing.fields, || tcp_flags(payload));
        let request = self.request(hash, Some(&flow), activity, context.now);
        let member = pool.choose_member(&request).map(|(member, _)| member);
        let link = table.find(parent, word_key(self.result(member)))?;
        if member.is_some_and(|member| pool.is_by_hash_alone(member, &request)) {
            context.choices.add(parent, hash, link);
        }
        Some(link)
    }
}

/// 0 for another protocol, and for a segment that ends before them.
#[inline(always)]
pub fn tcp_flags<const V6: bool>(payload: IpPayload<V6>) -> u8 {
    const FLAGS_AT: usize = 13;
    let (protocol_at, at) =
        if V6 { (6, ipv6::HEADER_LEN + FLAGS_AT) } else { (9, ipv4::HEADER_LEN + FLAGS_AT) };
    if payload.start()[protocol_at] == protocol::TCP && payload.end > usize::from(payload.at) + at {
        payload.start()[at]
    } else {
        0
    }
}
