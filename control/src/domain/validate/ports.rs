//! A node's ports, the trunks that they make, and its routes.

use dataplane::PortId;
use hashbrown::HashMap;
use ipnet::IpNet;

use super::nodes::unicast;
use super::{Check, Claims};
use crate::domain::*;

/// DPDK's `RTE_MAX_ETHPORTS`.
const MOST_DPDK_DEVICES: usize = 32;

pub(super) fn check(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    if node.ports.len() > PortId::MOST {
        let message = format!("the node has {} ports, and the limit is {}", node.ports.len(), PortId::MOST);
        check.error(key("ports"), message, "let functions share a port, each with its own `vlan`");
    }
    devices(check, node, &key);
    for (name, port) in &node.ports {
        let key = |field: &str| key("ports").key(name).key(field);
        if let Some(mac) = port.mac.filter(|mac| mac.is_multicast() || *mac == Mac::default()) {
            let help = "use one with an even first byte, like 02:00:00:00:00:01";
            check.error(key("mac"), format!("{mac} is not the MAC of one station"), help);
        }
        for (index, address) in port.addresses.iter().enumerate() {
            unicast(check, address.addr(), || key("addresses").index(index));
        }
        if port.mtu < 1280 && port.addresses.iter().any(|address| address.addr().is_ipv6()) {
            check.warn(key("mtu"), "IPv6 needs an MTU of 1280 or more (RFC 8200 section 5)", "raise it");
        }
    }
    if !node.is_foreign() {
        routes(check, node, key);
    }
}

fn devices(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    let (mut firsts, mut tags) = (HashMap::new(), Claims::new());
    for (name, port) in &node.ports {
        let key = |field: &str| key("ports").key(name).key(field);
        let (field, device) = match &port.device {
            // A virtual device is known by its name alone. A PCI device's arguments may pick one of its ports.
            Device::Dpdk(device) if device.starts_with("net_") => ("device", device.split(',').next()),
            Device::Dpdk(device) => ("device", Some(device.as_str())),
            Device::Interface(interface) => ("interface", Some(interface.as_str())),
        };
        let device = device.unwrap_or_default();
        let (first, spelling) = *firsts.entry((field, device)).or_insert((name, &port.device));
        if let Some(other) = tags.claim((field, device, port.vlan), name) {
            let tag = port.vlan.map_or("without a tag".into(), |vlan| format!("with VLAN {vlan}"));
            let message = format!("port `{other}` already uses `{device}` {tag}");
            check.error(key(field), message, "give each port its own device, or its own `vlan`");
        } else if *spelling != port.device {
            let message = format!("port `{first}` gives `{device}` other arguments");
            check.error(key(field), message, "write the same `device` on all ports of a trunk");
        }
        if field == "interface" && device.contains([',', '=', '/']) {
            let help = "give the name that `ip link` shows; a DPDK device goes under `device`";
            check.error(key(field), format!("`{device}` is not an interface's name"), help);
        }
    }
    let count = firsts.keys().filter(|(field, _)| *field == "device").count();
    if count > MOST_DPDK_DEVICES {
        let message = format!("the node has {count} DPDK devices, and the limit is {MOST_DPDK_DEVICES}");
        check.error(key("ports"), message, "let ports share a device, each with its own `vlan`");
    }
}

fn routes(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    let mut connected = HashMap::<_, Vec<IpNet>>::new();
    for port in node.ports.values() {
        connected.entry(&port.vrf).or_default().extend(&port.addresses);
    }
    for (index, route) in node.routes.iter().enumerate() {
        let key = |field: &str| key("routes").index(index).key(field);
        let port = route.port.as_ref().and_then(|port| check.find(&node.ports, "port", port, || key("port")));
        if let Some(port) = port.filter(|port| port.vrf != route.vrf) {
            let message = format!(
                "the port is in {}, and the route in {}",
                table_name(&port.vrf),
                table_name(&route.vrf)
            );
            check.error(key("port"), message, "give both the same `vrf`; only a chain leads between tables");
        } else if route.vrf.is_some() && !connected.contains_key(&route.vrf) {
            let message = format!("no port of the node is in {}", table_name(&route.vrf));
            check.warn(key("vrf"), message, "correct the name, or give a port this `vrf`");
            continue;
        }
        for (index, via) in route.via.iter().enumerate() {
            unicast(check, *via, || key("via").index(index));
            let mut prefixes = connected.get(&route.vrf).into_iter().flatten();
            let is_known = node.neighbors.contains_key(via) || prefixes.any(|it| it.contains(via));
            if route.port.is_none() && !is_known {
                let within = if connected.len() > 1 {
                    format!(" of {}", table_name(&route.vrf))
                } else {
                    String::new()
                };
                let message = format!("{via} lies in no port's prefix{within}, so the route is of no use");
                check.warn(
                    key("via").index(index),
                    message,
                    "add `port`, or an address in that network to a port",
                );
            }
        }
    }
}
