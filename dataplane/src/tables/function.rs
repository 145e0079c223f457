//! The functions, on this node and on others, and the way to each.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use super::{NextHopGroup, OverlayId};
use crate::VrfId;
use crate::state::{Identity, MeterId};
use crate::wire::mpls::{ServiceIndex, Spi, Unit};
use crate::wire::nsh::MdType;

pub struct Function {
    /// What to send it, or its node.
    pub takes: Takes,
    pub way: NextHopGroup,
    /// The way for its stacking unit, which is labels whatever `takes` says.
    pub stacked_way: NextHopGroup,
    /// The way for units with an NSH beneath them. Empty unless its node takes NSH under an SFF label.
    pub way_above_units: NextHopGroup,
    pub overlay: OverlayId,
    /// The table of the chains that end with its stacking unit.
    pub vrf: VrfId,
    pub labels: Option<StackingLabels>,
    /// Counts packets sent to it; the next meter, those that it returned.
    pub meter: MeterId,
    pub identity: Identity,
    /// For a function on this node that has two sides.
    pub outside: Option<Box<super::Outside>>,
    pub is_local: bool,
    /// It gets a copy, and the packet moves on.
    pub is_passive: bool,
    pub reclassify: bool,
    pub strip_unit: bool,
    pub opaque_context: bool,
    /// For flows that a proxied function returns without having been sent them.
    pub strangers: Option<Box<UnsolicitedFlows>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    Labels,
    Nsh,
    Ip,
    Geneve,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StackingLabels {
    Scoped { context: u32, sf: u32 },
    Global(u32),
    UnderSid { index: u32, sf: u32 },
}

impl StackingLabels {
    pub fn sf(self) -> u32 {
        let (Self::Scoped { sf, .. } | Self::Global(sf) | Self::UnderSid { sf, .. }) = self;
        sf
    }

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
    /// In their place, for a chain that starts as NSH.
    pub context: Option<(MdType, Box<[u8]>)>,
    /// The path's.
    pub first_ttl: u8,
    /// 0 until a packet was seen. It outlives the snapshot.
    pub last_ttl: Arc<AtomicU8>,
}
