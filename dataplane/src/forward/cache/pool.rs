//! The lookup of a flow's function in a pool that is sticky, has owners, or has a member out.

use super::view::IpPayload;
use crate::Millis;
use crate::forward::choose::Approach;
use crate::forward::payload::Hashing;
use crate::state::Activity;
use crate::tables::{Address, FunctionId, Pool, Request, Tables};
use crate::wire::flow::Flow;
use crate::wire::ip::protocol;
use crate::wire::{ipv4, ipv6};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::forward) struct PoolLookup {
    /// An index into [`Tables::pools`].
    pub pool: u32,
    pub approach: Approach,
    pub hashing: Hashing,
}

impl PoolLookup {
    #[inline(always)]
    pub fn result(function: Option<FunctionId>) -> u64 {
        function.unwrap_or(FunctionId::NONE).0.into()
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

    /// The result for a packet that changes nothing of its flow's state.
    #[inline(always)]
    pub(super) fn established<const V6: bool>(
        &self,
        tables: &Tables,
        payload: IpPayload<V6>,
        now: Millis,
    ) -> Option<u64> {
        let (pool, hash) = (tables.pools.get(self.pool as usize)?, payload.hash(self.hashing));
        Some(Self::result(Some(pool.established(hash, tcp_flags(payload), self.approach.from_node, now)?)))
    }

    #[inline(always)]
    pub(super) fn run<const V6: bool>(
        &self,
        tables: &Tables,
        payload: IpPayload<V6>,
        now: Millis,
    ) -> Option<u64> {
        let (pool, hash) = (tables.pools.get(self.pool as usize)?, payload.hash(self.hashing));
        Some(Self::result(self.choose(pool, hash, payload, now)))
    }

    #[inline(always)]
    pub(super) fn prefetch<const V6: bool>(&self, tables: &Tables, payload: IpPayload<V6>) -> bool {
        if let Some(table) = &tables.compiled.sticky {
            table.prefetch(payload.hash(self.hashing));
        }
        true
    }

    #[inline(never)]
    fn choose<const V6: bool>(
        &self,
        pool: &Pool,
        hash: u64,
        payload: IpPayload<V6>,
        now: Millis,
    ) -> Option<FunctionId> {
        let flow = payload.flow();
        let activity = Activity::of(&flow, self.hashing.fields, || tcp_flags(payload));
        pool.choose(&self.request(hash, Some(&flow), activity, now)).map(|(function, _)| function)
    }
}

/// 0 for another protocol, and for a segment that ends before them.
#[inline(always)]
fn tcp_flags<const V6: bool>(payload: IpPayload<V6>) -> u8 {
    const FLAGS_AT: usize = 13;
    let (protocol_at, at) =
        if V6 { (6, ipv6::HEADER_LEN + FLAGS_AT) } else { (9, ipv4::HEADER_LEN + FLAGS_AT) };
    if payload.start()[protocol_at] == protocol::TCP && payload.end > usize::from(payload.at) + at {
        payload.start()[at]
    } else {
        0
    }
}
