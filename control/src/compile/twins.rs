//! The ports' twins in the kernel.

use std::net::IpAddr;

use dataplane::state::Twin;
use dataplane::tables;
use dataplane::wire::ipv6::link_local;
use ipnet::IpNet;

use crate::domain::{Node, Port, Role};

/// `ports` are those of `node`, compiled.
pub fn attach(node: &Node, ports: &mut [tables::Port]) {
    let addresses = |port: &Port| port.addresses.iter().map(IpNet::addr).collect::<Vec<IpAddr>>();
    let core_ports = node.ports.values().filter(|port| port.role == Role::Core && port.tap.is_some());
    let of_core: Vec<_> = core_ports.flat_map(addresses).collect();
    for (port, compiled) in node.ports.values().zip(ports).filter(|(port, _)| port.tap.is_some()) {
        let own = [link_local(compiled.mac).into()];
        // The kernel answers by its routes, which in the core need not lead back the way that a packet came.
        let sources = if port.role == Role::Core { of_core.clone() } else { addresses(port) };
        let [addresses, sources] = [addresses(port), sources].map(|it| [&it[..], &own].concat().into());
        compiled.twin = Some(Box::new(Twin::new(addresses, sources, port.tap_kinds())));
    }
}
