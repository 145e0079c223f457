//! What the node knows about arriving frames: its ports, its addresses, and who may tunnel to it.

use std::net::IpAddr;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::{FrameRule, FunctionId, Prefixes, Ranges, Side, Trunk};
use crate::state::Twin;
use crate::wire::Mac;
use crate::wire::flow::mix;
use crate::{PortId, VrfId};

pub struct Port {
    pub role: Role,
    pub mac: Mac,
    pub vlan: Option<u16>,
    /// The VLANs of the functions here, on which the node is a host too.
    pub function_vlans: Box<[u16]>,
    pub mtu: u16,
    /// Rules that take whole Ethernet frames, in order.
    pub frame_rules: Box<[FrameRule]>,
    pub vrf: VrfId,
    pub twin: Option<Box<Twin>>,
    /// Nothing enters or leaves by it.
    pub is_shut: bool,
    /// Where it shares its device.
    pub trunk: Option<Arc<Trunk>>,
    /// The first port of its trunk that has its role. A worker forwards their frames as one burst.
    pub bundle: PortId,
    /// Those of its virtual routers, whether the node is their master or not.
    pub virtual_macs: Box<[Mac]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Edge,
    Core,
    Service,
}

/// What the node has as the master of virtual routers.
#[derive(Debug, Default)]
pub struct Mastered {
    pub macs: HashSet<(PortId, Mac)>,
    pub addresses: HashSet<(VrfId, IpAddr)>,
}

/// Tells which function a frame on a service port comes from.
#[derive(Debug, Default)]
pub struct Owners(Box<[Owner]>);

#[derive(Clone, Copy, Debug)]
pub struct Owner {
    /// The VLAN above the MAC. One that takes any MAC has all ones there, and so sorts after every frame's key.
    key: u64,
    mask: u64,
    pub function: FunctionId,
    /// The side by which its frames went in.
    pub entered: Side,
    pub(crate) vlan: Option<u16>,
    pub(crate) mac: Option<Mac>,
}

/// A function, and the side by which a packet went into it.
type Entrance = (FunctionId, Side);

impl Owner {
    /// Without a `mac`, it takes any.
    fn new((function, entered): Entrance, vlan: Option<u16>, mac: Option<Mac>) -> Self {
        Self {
            key: Owners::key(vlan, mac.unwrap_or(Mac::BROADCAST)),
            mask: if mac.is_some() { u64::MAX } else { !Owners::ANY_MAC },
            function,
            entered,
            vlan,
            mac,
        }
    }
}

impl Owners {
    const ANY_MAC: u64 = (1 << 48) - 1;

    /// From the functions that return on the port, each with the side that it was entered by, its VLAN and its MAC.
    /// One that has its VLAN to itself owns all frames there.
    pub fn of_sides(functions: &[(Entrance, Option<u16>, Option<Mac>)]) -> Self {
        let mut sharing = HashMap::<_, usize>::new();
        for (_, vlan, _) in functions {
            *sharing.entry(vlan).or_default() += 1;
        }
        let owners = functions.iter().filter_map(|&(function, vlan, mac)| match sharing.get(&vlan) {
            Some(1) => Some(Owner::new(function, vlan, None)),
            _ => mac.map(|mac| Owner::new(function, vlan, Some(mac))),
        });
        let mut owners: Vec<_> = owners.collect();
        owners.sort_unstable_by_key(|owner| (owner.key, owner.function));
        owners.dedup_by_key(|owner| owner.key);
        Self(owners.into())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Owner> {
        self.0.iter()
    }

    #[inline(always)]
    pub fn owner(&self, vlan: Option<u16>, src: Mac) -> Option<&Owner> {
        let key = Self::key(vlan, src);
        let owner = match &*self.0 {
            [only] => only,
            all => all.get(all.partition_point(|owner| owner.key < key))?,
        };
        ((owner.key ^ key) & owner.mask == 0).then_some(owner)
    }

    #[inline(always)]
    fn key(vlan: Option<u16>, Mac([a, b, c, d, e, f]): Mac) -> u64 {
        u64::from(vlan.unwrap_or(0)) << 48
            | u64::from(u16::from_le_bytes([e, f])) << 32
            | u64::from(u32::from_le_bytes([a, b, c, d]))
    }
}

/// The endpoints, port addresses and virtual addresses of all nodes, each in its table.
pub struct Addresses {
    /// Lets nearly every other address skip the map.
    filter: Box<[bool; Self::FILTER_LEN]>,
    map: HashMap<(VrfId, IpAddr), Whose>,
}

/// In rising precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Whose {
    OtherNode,
    /// This node's while it is the master of the address's virtual router.
    Virtual,
    ThisNode,
}

/// The first test of [`Addresses`], in a form that a loop can keep in a register.
#[derive(Clone, Copy)]
pub(crate) struct AddressFilter<'a>(&'a [bool; Addresses::FILTER_LEN]);

impl AddressFilter<'_> {
    #[inline(always)]
    pub fn may_hold(self, address: IpAddr) -> bool {
        self.0[Addresses::slot(address)]
    }
}

impl Addresses {
    const FILTER_LEN: usize = 1 << 13;

    pub fn insert(&mut self, address: IpAddr, whose: Whose) {
        self.insert_in(VrfId::UNNAMED, address, whose);
    }

    /// The address counts as another node's in every table that does not have it.
    pub fn insert_everywhere(&mut self, address: IpAddr) {
        self.insert_in(VrfId::NONE, address, Whose::OtherNode);
    }

    pub fn insert_in(&mut self, vrf: VrfId, address: IpAddr, whose: Whose) {
        self.filter[Self::slot(address)] = true;
        self.map.entry((vrf, address)).and_modify(|known| *known = whose.max(*known)).or_insert(whose);
    }

    #[inline(always)]
    pub fn whose(&self, address: IpAddr) -> Option<Whose> {
        self.whose_in(VrfId::UNNAMED, address)
    }

    #[inline(always)]
    pub fn whose_in(&self, vrf: VrfId, address: IpAddr) -> Option<Whose> {
        if !self.may_hold(address) {
            return None;
        }
        crate::cpu::unlikely();
        self.look_up(vrf, address)
    }

    #[inline(always)]
    pub fn may_hold(&self, address: IpAddr) -> bool {
        self.filter().may_hold(address)
    }

    #[inline(always)]
    pub(crate) fn filter(&self) -> AddressFilter<'_> {
        AddressFilter(&self.filter)
    }

    #[inline(never)]
    fn look_up(&self, vrf: VrfId, address: IpAddr) -> Option<Whose> {
        [vrf, VrfId::NONE].into_iter().find_map(|vrf| self.map.get(&(vrf, address)).copied())
    }

    #[inline(always)]
    fn slot(address: IpAddr) -> usize {
        let folded = match address {
            IpAddr::V4(address) => u32::from_ne_bytes(address.octets()),
            IpAddr::V6(address) => {
                mix((address.to_bits() >> 64) as u64 | 1, !address.to_bits() as u64) as u32
            }
        };
        (folded.wrapping_mul(0x9e37_79b1) >> (32 - Self::FILTER_LEN.ilog2())) as usize
    }
}

impl Default for Addresses {
    fn default() -> Self {
        Self { filter: Box::new([false; Self::FILTER_LEN]), map: HashMap::new() }
    }
}

/// The node as the end of tunnels.
#[derive(Default)]
pub struct TunnelEnd {
    pub endpoint_v4: Option<[u8; 4]>,
    pub endpoint_v6: Option<[u8; 16]>,
    /// The nodes' endpoints, and `accept-from`.
    pub peers: Prefixes,
    pub vni: Option<u32>,
    #[deprecated = "workers no longer read it"]
    pub mpls_port: Option<u16>,
    /// The node's own port for one kind of UDP tunnel, and the well-known port that it stands for.
    pub udp_port: Option<(u16, u16)>,
    /// Every UDP port on which some node ends tunnels.
    pub domain_udp_ports: Ranges<u16>,
    pub takes_zero_checksum: bool,
    /// The node has `dtls`. Without it, the DTLS port is closed like any other.
    pub takes_dtls: bool,
    /// The ports that carry nothing but DTLS and the node's own packets.
    pub refuses_clear: Box<[crate::PortId]>,
}

impl TunnelEnd {
    #[inline(always)]
    pub fn is_endpoint(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => Some(address.octets()) == self.endpoint_v4,
            IpAddr::V6(address) => Some(address.octets()) == self.endpoint_v6,
        }
    }

    /// The well-known port that `port` stands for here.
    #[inline(always)]
    pub fn well_known(&self, port: u16) -> u16 {
        self.udp_port.filter(|&(own, _)| own == port).map_or(port, |(_, well_known)| well_known)
    }
}
