//! A port as an IP interface: its addresses and its VLANs.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use dataplane::wire::{Mac, ipv6, nd, vrrp};
use dataplane::{Link, Neighbor, PortId, VrfId, tables};
use ipnet::IpNet;

use crate::domain::{Function, Node, Port, Role, Side};

#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    pub mac: Mac,
    pub role: Role,
    pub mtu: u16,
    pub vrf: VrfId,
    pub is_shut: bool,
    /// The port's own, and those of its functions.
    pub vlans: BTreeSet<Option<u16>>,
    addresses: Vec<IpNet>,
    /// It belongs to the unnamed table.
    endpoint: Vec<IpAddr>,
    virtual_addresses: Vec<IpAddr>,
}

impl Interface {
    pub fn new(node: &Node, port: &Port, compiled: &tables::Port) -> Self {
        let &tables::Port { mac, mtu, vrf, is_shut, vlan, .. } = compiled;
        let endpoint = if vrf == VrfId::UNNAMED { node.endpoint.clone() } else { Vec::new() };
        let (role, addresses) = (port.role, port.addresses.clone());
        Self {
            mac,
            role,
            mtu,
            vrf,
            is_shut,
            vlans: [vlan].into(),
            addresses,
            endpoint,
            virtual_addresses: port.virtual_addresses().collect(),
        }
    }

    /// The addresses that ARP and neighbour discovery answer for here.
    pub fn owns(&self, address: IpAddr) -> bool {
        self.addresses().chain(self.endpoint.iter().copied()).any(|own| own == address)
            || address == self.link_local()
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.addresses.iter().map(IpNet::addr)
    }

    /// The addresses to tell the link about. Only the core has any use for the endpoint.
    pub fn announced(&self) -> BTreeSet<IpAddr> {
        let endpoint = self.endpoint.iter().copied().filter(|_| self.role == Role::Core);
        self.addresses().chain(endpoint).collect()
    }

    /// Whether the file gives it an IPv6 address. Otherwise it says nothing unprompted in IPv6.
    pub fn speaks_ipv6(&self) -> bool {
        self.announced().iter().chain(&self.virtual_addresses).any(IpAddr::is_ipv6)
    }

    /// The multicast groups that it needs. A backup has joined a master's, so that taking over waits for no switch.
    pub fn groups(&self) -> BTreeSet<Ipv6Addr> {
        let others = self.endpoint.iter().chain(&self.virtual_addresses).copied();
        let own = self
            .addresses()
            .chain(others)
            .filter_map(|own| if let IpAddr::V6(own) = own { Some(own) } else { None });
        let of_vrrp = self.virtual_addresses.iter().any(IpAddr::is_ipv6).then_some(vrrp::GROUP_V6);
        own.chain([self.link_local()]).map(nd::solicited_node).chain(of_vrrp).collect()
    }

    pub fn is_on_link(&self, address: IpAddr) -> bool {
        is_link_local(address) || self.addresses.iter().any(|prefix| prefix.contains(&address))
    }

    /// Whether `address` is the broadcast address of one of the port's prefixes. A /31 has none (RFC 3021).
    pub fn is_broadcast(&self, address: IpAddr) -> bool {
        let has_one = |prefix: &&IpNet| matches!(prefix, IpNet::V4(prefix) if prefix.prefix_len() < 31);
        self.addresses.iter().filter(has_one).any(|prefix| prefix.broadcast() == address)
    }

    /// Our address in the prefix of `neighbor`.
    pub fn address_beside(&self, neighbor: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().find(|prefix| prefix.contains(&neighbor)).map(IpNet::addr)
    }

    /// The address to speak to `peer` from: one in its prefix, else the port's first, else the endpoint.
    pub fn source(&self, peer: IpAddr) -> Option<IpAddr> {
        if is_link_local(peer) {
            return Some(self.address_beside(peer).unwrap_or(self.link_local().into()));
        }
        let mut own = self.addresses().chain(self.endpoint.iter().copied());
        self.address_beside(peer).or_else(|| own.find(|&own| in_scope(own, peer)))
    }

    pub fn link_local(&self) -> Ipv6Addr {
        ipv6::link_local(self.mac)
    }
}

/// Where a function of `node` is sent to, and where its frames come back. With sides: its inside and its outside.
pub fn function_links(node: &Node, function: &Function) -> Option<[Link; 2]> {
    let link = |name: &String, vlan: Option<u16>| {
        let (index, _, port) = node.ports.get_full(name)?;
        Some(Link { port: PortId(index.try_into().ok()?), vlan: vlan.or(port.vlan) })
    };
    let (near, far) = (function.attachment(Side::Inside)?, function.attachment(Side::Outside)?);
    Some([link(&near.port, near.vlan)?, link(function.return_port.as_ref().unwrap_or(&far.port), far.vlan)?])
}

/// The address of a function of `node`, or those of its inside and its outside.
pub fn function_neighbors(node: &Node, function: &Function) -> [Option<Neighbor>; 2] {
    let Some([near, far]) = function_links(node, function) else { return [None; 2] };
    let addresses = function
        .sides
        .as_ref()
        .map_or([function.address, None], |it| [it.inside.address, it.outside.address]);
    [(near, addresses[0]), (far, addresses[1])]
        .map(|(link, address)| Some(Neighbor { link, address: address? }))
}

/// Whether a packet to `peer`, which is not link-local, may come from `own`.
pub fn in_scope(own: IpAddr, peer: IpAddr) -> bool {
    own.is_ipv6() == peer.is_ipv6() && !is_link_local(own)
}

/// IPv6's only: IPv4's are configured and routed like any other.
pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// Whether `address` can name one host on the wire (RFC 1812 section 5.3.7).
pub fn is_unicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !matches!(address.octets()[0], 0 | 127 | 224..),
        IpAddr::V6(_) => !(address.is_unspecified() || address.is_loopback() || address.is_multicast()),
    }
}
