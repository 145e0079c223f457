//! Ports that share a device, and are told apart by their VLANs.

use super::Compiled;
use crate::PortId;
use crate::wire::ethernet::ethertype;
use crate::wire::read;

const VLANS: usize = 1 << 12;

pub struct Trunk {
    /// Untagged is 0.
    by_vlan: Box<[PortId; VLANS]>,
    /// Whether its ports are not all of one [bundle](super::Port::bundle).
    pub has_bundles: bool,
    /// Whether the ports of some bundle have not all one MAC.
    pub macs_differ: bool,
}

impl Trunk {
    /// `rest` gets the frames that no port claims. Of two claims to one VLAN, the last counts.
    pub fn new(rest: PortId, claims: impl IntoIterator<Item = (u16, PortId)>) -> Self {
        let mut by_vlan = Box::new([rest; VLANS]);
        claims.into_iter().for_each(|(vlan, port)| by_vlan[usize::from(vlan) % VLANS] = port);
        Self { by_vlan, has_bundles: false, macs_differ: false }
    }

    #[inline(always)]
    pub fn port_of(&self, frame: &[u8]) -> PortId {
        let tag = read(frame, 12).map_or(0, u32::from_be_bytes);
        self.by_vlan[if tag >> 16 == ethertype::VLAN.into() { tag as usize % VLANS } else { 0 }]
    }
}

impl Compiled {
    /// None for a port that has its device to itself.
    #[inline(always)]
    pub fn trunk_of(&self, port: PortId) -> Option<&Trunk> {
        self.ports.get(port.index())?.trunk.as_deref()
    }

    #[inline(always)]
    pub(crate) fn bundle_of(&self, port: PortId) -> PortId {
        self.ports.get(port.index()).map_or(port, |port| port.bundle)
    }

    /// The port that a frame on the device of `port` belongs to.
    #[inline(always)]
    pub fn port_of(&self, port: PortId, frame: &[u8]) -> PortId {
        self.trunk_of(port).map_or(port, |trunk| trunk.port_of(frame))
    }
}
