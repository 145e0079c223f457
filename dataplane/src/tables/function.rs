//! The functions, on this node and on others, and the way to each.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use super::{Encap, FunctionId, NextHopGroup, OverlayId, Owner, Pattern, Shape};
use crate::PortId;
use crate::state::{Identity, MeterId};
use crate::wire::mpls::{ServiceIndex, Spi, Unit};

pub struct Function {
    /// What to send it, or its node.
    pub takes: Takes,
    pub way: NextHopGroup,
    /// The way for its stacking unit, which is labels whatever `takes` says.
    pub stacked_way: NextHopGroup,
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
    pub strangers: Option<Box<UnsolicitedFlows>>,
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
        let way = if is_up && !(function.strip_unit && function.is_local) {
            function.way
        } else {
            NextHopGroup::default()
        };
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
pub struct UnsolicitedFlows {
    /// None for a stacking hop.
    pub hop: Option<(Spi, ServiceIndex)>,
    /// The units and triples beneath that hop.
    pub beneath: Box<[u8]>,
    /// The path's.
    pub first_ttl: u8,
    /// 0 until a packet was seen. It outlives the snapshot.
    pub last_ttl: Arc<AtomicU8>,
}
