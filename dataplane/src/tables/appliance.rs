//! The Geneve appliances on this node, and the hops that they serve.

use hashbrown::HashMap;

use super::{FunctionId, HopId, OverlayId};
use crate::Neighbor;
use crate::wire::mpls::{ServiceIndex, Spi};

#[derive(Default)]
pub struct Appliances {
    pub by_address: HashMap<Neighbor, FunctionId>,
    /// The swapping hops that have one of them as a candidate.
    pub hops: HashMap<(OverlayId, HopName), ApplianceHop>,
}

/// A hop's SPI above its SI. Unlike a [`HopId`], it means the same after a change of the file or a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopName(pub u32);

impl HopName {
    pub fn new(spi: Spi, si: ServiceIndex) -> Self {
        Self(spi.0 << 8 | u32::from(si.0))
    }

    pub fn spi(self) -> Spi {
        Spi(self.0 >> 8)
    }

    pub fn si(self) -> ServiceIndex {
        ServiceIndex(self.0 as u8)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ApplianceHop {
    pub at: HopId,
    /// Where replies meet the appliance: a hop of the path's `reverse`, or else this one.
    pub reverse: HopName,
    /// The TTL that a packet from the start of the path has here.
    pub ttl: u8,
    /// No rule puts further units, metadata or context beneath this hop.
    pub is_plain: bool,
}
