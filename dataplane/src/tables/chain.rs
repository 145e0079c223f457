//! Paths, their hops, and the functions that can serve them.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use hashbrown::HashMap;

use super::{Encap, Matcher, Owner, Pattern, Shape, Way};
use crate::PortId;
use crate::state::{Identity, MeterId};
use crate::wire::flow::{HashFields, rehash};
use crate::wire::mpls::{ServiceIndex, Spi, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HopId(pub u32);

/// A function, by its place in the domain's `functions`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FunctionId(pub u32);

impl FunctionId {
    pub const NONE: Self = Self(u32::MAX);
}

/// A set of candidates. Hops with the same set share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupId(pub u32);

/// A space of SPIs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OverlayId(pub u32);

impl OverlayId {
    pub const UNNAMED: Self = Self(0);
}

/// Half a cache line, and never in two.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub struct Hop {
    pub si: ServiceIndex,
    /// The hops after this one.
    pub left: u8,
    pub kind: HopKind,
    pub carries: Carries,
    pub group: GroupId,
    /// Counts packets that reach this hop from outside the node; the next meter, those that were served here.
    pub meter: MeterId,
    /// The one candidate of a swapping hop for IP without a `goto`; otherwise [`FunctionId::NONE`].
    pub only: FunctionId,
    /// The next hop's `only` and `si`, which spares a packet that was served here a look at that.
    pub then: FunctionId,
    pub next_si: ServiceIndex,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HopKind {
    Swap,
    /// A swapping hop with a `goto`.
    Goto,
    Stack,
}

/// A path's payload, and how it is hashed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Carries(u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PayloadType {
    #[default]
    Ip,
    Ethernet,
    Mpls,
}

impl Carries {
    const ADDRESSES_ONLY: u8 = 4;

    pub fn new(payload: PayloadType, hash: HashFields) -> Self {
        Self(payload as u8 | if hash == HashFields::Addresses { Self::ADDRESSES_ONLY } else { 0 })
    }

    #[inline(always)]
    pub fn payload(self) -> PayloadType {
        match self.0 & !Self::ADDRESSES_ONLY {
            0 => PayloadType::Ip,
            1 => PayloadType::Ethernet,
            _ => PayloadType::Mpls,
        }
    }

    #[inline(always)]
    pub fn hash(self) -> HashFields {
        if self.0 & Self::ADDRESSES_ONLY == 0 { HashFields::Ports } else { HashFields::Addresses }
    }
}

/// What few hops have.
#[derive(Default)]
pub struct HopDetail {
    pub goto: Option<Goto>,
    pub exit: Exit,
}

pub struct Goto {
    pub spi: Spi,
    /// None if the target does not exist.
    pub hop: Option<HopId>,
    pub when: Option<Matcher>,
}

/// Where a payload that is not IP leaves, if the path ends on this node.
#[derive(Clone, Copy, Debug, Default)]
pub enum Exit {
    #[default]
    None,
    Port(PortId),
    Via(Way),
}

/// The hop with the largest SI that is not above `si` (RFC 9015 section 4.5.1), on the path that starts at `first`.
#[inline(always)]
pub fn hop_at_or_below(hops: &[Hop], first: HopId, si: ServiceIndex) -> Option<(HopId, &Hop)> {
    let start = hops.get(first.0 as usize)?;
    if start.si == si {
        return Some((first, start));
    }
    // Without gaps this is the hop. With gaps it lies too far on, as SIs fall by at least one.
    let mut at = first.0 + u32::from(start.si.0.saturating_sub(si.0).min(start.left));
    let mut hop = hops.get(at as usize).filter(|hop| hop.si <= si)?;
    while hop.si != si && at > first.0 {
        let Some(before) = hops.get(at as usize - 1).filter(|before| before.si <= si) else { break };
        (at, hop) = (at - 1, before);
    }
    Some((HopId(at), hop))
}

/// All of a group's functions, up or not, in rising order.
#[derive(Clone, Debug, Default)]
pub struct Members(pub Box<[FunctionId]>);

impl Members {
    #[inline(always)]
    pub fn contains(&self, function: FunctionId) -> bool {
        match *self.0 {
            [only] => only == function,
            _ => self.0.binary_search(&function).is_ok(),
        }
    }
}

/// A group's functions that are up.
#[derive(Clone, Copy, Debug)]
pub struct Choices {
    pub anywhere: Choice,
    /// Those on this node.
    pub here: Choice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    None,
    Only(FunctionId),
    /// A run of [`super::Tables::contenders`].
    Among {
        first: u32,
        count: u16,
        weighted: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Contender {
    /// The same on every node.
    pub key: u64,
    pub function: FunctionId,
    pub weight: u16,
}

impl Choice {
    /// Rendezvous hashing: each function scores the flow, and the best wins. So a function that leaves takes only
    /// its own flows along, and the winner among all is also the winner among those on its node.
    #[inline(always)]
    pub fn pick(self, contenders: &[Contender], flow: impl FnOnce() -> u64) -> Option<FunctionId> {
        match self {
            Self::None => None,
            Self::Only(function) => Some(function),
            Self::Among { first, count, weighted } => {
                best(contenders.get(first as usize..)?.get(..count.into())?, flow(), weighted)
            }
        }
    }
}

fn best(contenders: &[Contender], flow: u64, weighted: bool) -> Option<FunctionId> {
    let scored = contenders.iter().map(|contender| (rehash(flow, contender.key), contender));
    let winner = if weighted {
        // A race of exponential waits, each shortened by its weight: wins are in proportion to the weights.
        scored.min_by(|(a_score, a), (b_score, b)| {
            let (a_wait, b_wait) =
                (wait(*a_score) * u64::from(b.weight), wait(*b_score) * u64::from(a.weight));
            a_wait.cmp(&b_wait).then(b_score.cmp(a_score))
        })
    } else {
        scored.max_by_key(|&(score, _)| score)
    };
    winner.map(|(_, contender)| contender.function)
}

/// About `-log2(score / 2^64)`, with 32 fraction bits. It never rises with the score, so equal weights pick as
/// no weights do. Integers keep every CPU in agreement.
fn wait(score: u64) -> u64 {
    const ONE: u64 = 1 << 32;
    /// The parabola `x + BULGE * x * (1 - x)` is within 0.008 of `log2(1 + x)`.
    const BULGE: u64 = (0.3466 * ONE as f64) as u64;
    let zeros = (score | 1).leading_zeros();
    let x = (score << zeros << 1) >> 32;
    let log = x + ((((x * (ONE - x)) >> 32) * BULGE) >> 32);
    u64::from(zeros + 1) * ONE - log
}

pub struct Function {
    /// What to send it, or its node.
    pub takes: Takes,
    pub way: Way,
    /// The way for its stacking unit, which is labels whatever `takes` says.
    pub stacked_way: Way,
    pub overlay: OverlayId,
    pub labels: Option<StackingLabels>,
    /// Counts packets sent to it; the next meter, those that it returned.
    pub meter: MeterId,
    pub identity: Identity,
    pub is_local: bool,
    pub reclassify: bool,
    pub strip_unit: bool,
    pub opaque_context: bool,
    /// For flows that a proxied function returns without having been sent them.
    pub strangers: Option<Box<Strangers>>,
}

/// What the fast path needs of a [`Function`] and its header, in one place.
pub struct Lane {
    /// One that leads nowhere if the function is down, or its way has several or none.
    pub encap: Encap,
    /// The function is up, and its way has several next hops.
    pub has_several_ways: bool,
    pub function: FunctionId,
    pub meter: MeterId,
    pub takes: Takes,
    pub returns: Returns,
    /// The header's room if the function takes labels and the header has that [`Shape`]; else 0. So one compare
    /// tests all three.
    pub room_in_udp4: u16,
    pub room_in_short: u16,
    /// What a packet from another node pays for going there: 0 if the function is on this node, else 1.
    pub ttl_cost: u8,
    pub overlay: OverlayId,
    pub identity: Identity,
    /// The usual frames that it returns, and their port.
    pub returned: Pattern<32>,
    pub returns_by: PortId,
}

const _: () = assert!(size_of::<Lane>().is_power_of_two(), "a lane is found by one shift");

/// What the fast path takes back from a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returns {
    /// Of the unnamed overlay, with its own unit on top.
    Units,
    Nsh,
    Ip,
    Other,
}

impl Lane {
    pub fn new(id: FunctionId, function: &Function, is_up: bool, encaps: &[Encap]) -> Self {
        let way =
            if is_up && !(function.strip_unit && function.is_local) { function.way } else { Way::default() };
        let returns = match function.takes {
            Takes::Labels if function.strip_unit || function.overlay != OverlayId::UNNAMED => Returns::Other,
            Takes::Labels => Returns::Units,
            Takes::Nsh => Returns::Nsh,
            Takes::Ip => Returns::Ip,
        };
        let encap = way.only().and_then(|index| encaps.get(index)).cloned().unwrap_or_default();
        let room_in =
            |shape| if function.takes == Takes::Labels && encap.shape == shape { encap.room } else { 0 };
        Self {
            room_in_udp4: room_in(Shape::Udp4),
            room_in_short: room_in(Shape::Short),
            encap,
            has_several_ways: way.count > 1,
            function: id,
            meter: function.meter,
            takes: function.takes,
            returns,
            ttl_cost: u8::from(!function.is_local),
            overlay: function.overlay,
            identity: function.identity,
            returned: Pattern::NONE,
            returns_by: PortId(0),
        }
    }

    /// Notes that its function is `owner` of some frames on `port`.
    pub fn owns(&mut self, port: PortId, owner: &Owner) {
        if self.returns == Returns::Units {
            (self.returned, self.returns_by) = (owner.pattern(), port);
        }
    }

    #[inline(always)]
    pub fn is_local(&self) -> bool {
        self.ttl_cost == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    Labels,
    Nsh,
    Ip,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StackingLabels {
    Scoped { context: u32, sf: u32 },
    Global(u32),
    UnderSid { index: u32, sf: u32 },
}

impl StackingLabels {
    /// The unit in a hop of the path `spi`, for a node whose SRGB starts at `srgb`.
    #[inline(always)]
    pub fn unit(self, spi: Spi, srgb: u32, bottom: bool) -> Unit {
        match self {
            Self::Scoped { context, sf } => Unit::new(context, sf, 1, bottom),
            Self::Global(sf) => Unit::new(spi.0, sf, 1, bottom),
            // A label that forwards must outlast the routers on its way (RFC 8595 section 7).
            Self::UnderSid { index, sf } => {
                let unit = Unit::new(srgb.wrapping_add(index), sf, 1, bottom);
                Unit { first: unit.first.with_ttl(u8::MAX), ..unit }
            }
        }
    }
}

/// The one place in the one chain that a proxied function serves.
pub struct Strangers {
    /// None for a stacking hop.
    pub hop: Option<(Spi, ServiceIndex)>,
    /// The units and triples beneath that hop.
    pub beneath: Box<[u8]>,
    /// The path's.
    pub first_ttl: u8,
    /// 0 until a packet was seen. It outlives the snapshot.
    pub last_ttl: Arc<AtomicU8>,
}

/// The metadata that labels stand for.
#[derive(Default)]
pub struct MetadataTable {
    /// Each entry as an NSH context header, with padding; empty if it is too long to be one.
    pub by_label: HashMap<u32, Box<[u8]>>,
    /// The other way, by the context header without padding.
    pub by_context: HashMap<Box<[u8]>, u32>,
}
