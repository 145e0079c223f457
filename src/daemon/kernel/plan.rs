//! What the node wants of the kernel, by its file and the state of its ports.

use std::collections::{BTreeMap, BTreeSet};

use control::domain::{Device, Mac, Node};
use dataplane::wire::ipv6::link_local;
use ipnet::{IpNet, Ipv6Net};

use crate::daemon::control::Core;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Plan {
    /// By the tap's name.
    pub twins: BTreeMap<String, TwinPlan>,
    /// The interfaces on which Linux must not receive.
    pub fenced: BTreeSet<String>,
    pub takes_routes: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub struct TwinPlan {
    pub mac: Mac,
    pub mtu: u16,
    pub addresses: Vec<IpNet>,
    pub has_link: bool,
}

impl Plan {
    pub fn of(core: &Core) -> Self {
        let Some(node) = core.engine.domain().nodes.get(core.engine.node()) else { return Self::default() };
        let twins = node.ports.values().zip(&core.ports).filter_map(|(port, status)| {
            let (tap, has_link) = (port.tap.clone()?, status.up && !port.shutdown);
            Some((
                tap,
                TwinPlan { mac: status.mac, mtu: port.mtu, addresses: port.addresses.clone(), has_link },
            ))
        });
        Self { twins: twins.collect(), fenced: fenced(node), takes_routes: node.routes_from.is_some() }
    }
}

impl TwinPlan {
    pub fn link_local(&self) -> IpNet {
        Ipv6Net::new_assert(link_local(self.mac), 64).into()
    }
}

/// With one tap, Linux has routes into the domain. So it is kept off every port, with a tap or without.
pub fn fenced(node: &Node) -> BTreeSet<String> {
    let has_tap = node.ports.values().any(|port| port.tap.is_some());
    node.ports
        .values()
        .filter(|_| has_tap)
        .filter_map(|port| interface_of(&port.device))
        .map(String::from)
        .collect()
}

/// The kernel interface of a port, which some of DPDK's virtual devices also sit on.
pub fn interface_of(device: &Device) -> Option<&str> {
    match device {
        Device::Interface(name) => Some(name),
        Device::Dpdk(device)
            if ["net_af_packet", "net_af_xdp", "net_pcap"].iter().any(|it| device.starts_with(it)) =>
        {
            device
                .split(',')
                .find_map(|argument| argument.strip_prefix("iface=").or(argument.strip_prefix("rx_iface=")))
        }
        Device::Dpdk(_) => None,
    }
}
