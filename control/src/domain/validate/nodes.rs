//! Each node's own settings.

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::mpls::MAX_DEPTH;

use super::{Check, Claims, tunnels};
use crate::domain::*;

/// DPDK's `RTE_MAX_ETHPORTS`.
const MAX_PORTS: usize = 32;

pub(super) fn check(check: &mut Check) {
    if check.domain.nodes.is_empty() {
        check.warn(KeyPath::default().key("nodes"), "the domain has no nodes", "add one under `nodes`");
    }
    endpoints(check);
    for (name, node) in &check.domain.nodes {
        let key = |key: &str| KeyPath::entry("nodes", name).key(key);
        tunnels::check(check, name, node, key);
        ports(check, node, key);
        routes(check, node, key);
        label_entries(check, name, node, key);
        for (target, segments) in &node.segments_to {
            let key = || key("segments-to").key(target);
            sr_node(check, target, key);
            segment_list(check, segments, key);
        }
        let mut cores = Claims::new();
        for (index, core) in node.runtime.cores.iter().enumerate() {
            if cores.claim(core, ()).is_some() {
                let key = key("runtime").key("cores").index(index);
                check.error(key, format!("CPU {core} is listed twice"), "give each worker a CPU of its own");
            }
        }
        if let Some(settings) = &node.bgp {
            bgp(check, node, settings, key);
        }
    }
}

fn endpoints(check: &mut Check) {
    let mut owners = Claims::new();
    for (name, node) in &check.domain.nodes {
        let mut families = Claims::new();
        for (index, address) in node.endpoint.iter().enumerate() {
            let key = || KeyPath::entry("nodes", name).key("endpoint").index(index);
            unicast(check, *address, key);
            if let Some(first) = families.claim(address.is_ipv4(), address) {
                let message = format!("{first} is already the endpoint of this IP version");
                check.error(key(), message, "keep one IPv4 and one IPv6 address at most");
            } else if let Some((owner, foreign)) = owners.claim(address, (name, node.is_foreign()))
                // One foreign router may be described twice, for two kinds of tunnel.
                && !(foreign && node.is_foreign())
            {
                check.error(
                    key(),
                    format!("{address} is also the endpoint of `{owner}`"),
                    "give each node its own",
                );
            }
        }
    }
}

pub(super) fn unicast(check: &mut Check, address: IpAddr, key: impl FnOnce() -> KeyPath) {
    if address.is_unspecified() || address.is_multicast() || address == std::net::Ipv4Addr::BROADCAST {
        check.error(key(), format!("{address} is not the address of one host"), "use a unicast address");
    }
}

pub(super) fn too_deep(check: &mut Check, depth: usize, key: impl FnOnce() -> KeyPath) {
    if depth > MAX_DEPTH {
        let message = format!("this makes a stack of {depth} labels, and the limit is {MAX_DEPTH}");
        check.error(key(), message, "list fewer; a path's swapping hops take two labels together");
    }
}

fn ports(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    if node.ports.len() > MAX_PORTS {
        let message = format!("the node has {} ports, and the limit is {MAX_PORTS}", node.ports.len());
        check.error(key("ports"), message, "let functions share a port, each with its own `vlan`");
    }
    let mut devices = Claims::new();
    for (name, port) in &node.ports {
        let key = |field: &str| key("ports").key(name).key(field);
        let (field, device, vlan) = match &port.device {
            // A virtual device is known by its name alone. A PCI device's arguments may pick one of its ports.
            Device::Dpdk(device) if device.starts_with("net_") => ("device", device.split(',').next(), None),
            Device::Dpdk(device) => ("device", Some(device.as_str()), None),
            Device::Interface(interface) => ("interface", Some(interface.as_str()), port.vlan),
        };
        let device = device.unwrap_or_default();
        if let Some(first) = devices.claim((field, device, vlan), name) {
            check.error(
                key(field),
                format!("port `{first}` already uses `{device}`"),
                "give each port its own",
            );
        }
        if field == "interface" && device.contains([',', '=', '/']) {
            let help = "give the name that `ip link` shows; a DPDK device goes under `device`";
            check.error(key(field), format!("`{device}` is not an interface's name"), help);
        }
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
}

fn routes(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    if node.is_foreign() {
        return;
    }
    let connected = || node.ports.values().flat_map(|port| &port.addresses);
    for (index, route) in node.routes.iter().enumerate() {
        let key = |field: &str| key("routes").index(index).key(field);
        if let Some(port) = &route.port {
            check.find(&node.ports, "port", port, || key("port"));
        }
        for (index, via) in route.via.iter().enumerate() {
            unicast(check, *via, || key("via").index(index));
            let is_known = node.neighbors.contains_key(via) || connected().any(|prefix| prefix.contains(via));
            if route.port.is_none() && !is_known {
                let message = format!("{via} lies in no port's prefix, so the route is of no use");
                check.warn(
                    key("via").index(index),
                    message,
                    "add `port`, or an address in that network to a port",
                );
            }
        }
    }
}

fn label_entries(check: &mut Check, name: &str, node: &Node, key: impl Fn(&str) -> KeyPath) {
    for (index, entry) in node.labels.iter().enumerate() {
        let key = |field: &str| key("labels").index(index).key(field);
        too_deep(check, entry.swap.len(), || key("swap"));
        for (index, label) in entry.swap.iter().enumerate().filter(|(_, label)| matches!(label, 1 | 3..16)) {
            let help =
                "of the reserved labels only explicit null (0, 2) can be sent; to pop, leave `swap` out";
            check.error(key("swap").index(index), format!("{label} is a reserved label"), help);
        }
        match &entry.next {
            LabelNext::To(to) if to == name => {
                check.error(key("to"), "the entry leads to its own node", "name another node");
            }
            LabelNext::To(to) => drop(labelled_node(check, to, || key("to"))),
            LabelNext::Via(via) => {
                via.iter()
                    .enumerate()
                    .for_each(|(index, via)| unicast(check, *via, || key("via").index(index)));
            }
        }
    }
}

pub(super) fn segment_list(check: &mut Check, segments: &[Name], key: impl Fn() -> KeyPath) {
    too_deep(check, segments.len(), &key);
    for (index, name) in segments.iter().enumerate() {
        sr_node(check, name, || key().index(index));
    }
}

fn sr_node(check: &mut Check, name: &str, key: impl Fn() -> KeyPath) {
    if labelled_node(check, name, &key).is_some_and(|node| node.sr.is_none()) {
        check.error(key(), format!("node `{name}` has no SID"), "give it `sr: {index: NUMBER}`");
    }
}

/// A node that labels are sent to.
fn labelled_node<'a>(check: &mut Check<'a>, name: &str, key: impl Fn() -> KeyPath) -> Option<&'a Node> {
    let node = check.find(&check.domain.nodes, "node", name, &key)?;
    if node.tunnel == Tunnel::Ethernet {
        check.error(
            key(),
            format!("the tunnel of `{name}` carries no labels"),
            "give that node `tunnel: mpls`",
        );
    }
    Some(node)
}

fn bgp(check: &mut Check, node: &Node, bgp: &Bgp, node_key: impl Fn(&str) -> KeyPath) {
    let key = |field: &str| node_key("bgp").key(field);
    match bgp.router_id {
        Some(id) if id.is_unspecified() => {
            check.error(key("router-id"), "0.0.0.0 is no router ID", "choose another")
        }
        None if !node.endpoint.is_empty() && !node.endpoint.iter().any(IpAddr::is_ipv4) => {
            check.error(
                key("router-id"),
                "there is no IPv4 endpoint to serve as router ID",
                "add `router-id`",
            );
        }
        _ => {}
    }
    if !bgp.hold_time.is_zero() && bgp.hold_time < Duration::from_secs(3) {
        check.error(key("hold-time"), "a hold time is 0 or at least 3s (RFC 4271 section 4.2)", "raise it");
    }
    let mut peers = Claims::new();
    for (index, peer) in bgp.peers.iter().enumerate() {
        let key = |field: &str| key("peers").index(index).key(field);
        unicast(check, peer.address, || key("address"));
        if peers.claim((peer.address, peer.port), ()).is_some() {
            check.error(key("address"), format!("peer {} is listed twice", peer.address), "remove one");
        }
        if peer.local_address.is_some_and(|local| local.is_ipv4() != peer.address.is_ipv4()) {
            check.error(
                key("local-address"),
                "the peer's address has another IP version",
                "use the same for both",
            );
        }
    }
    let mut targets = Claims::new();
    targets.claim(bgp.route_target, ());
    for (name, overlay) in &node.overlays {
        let key = node_key("overlays").key(name).key("route-target");
        match overlay.route_target {
            None => check.warn(key, "BGP leaves out an overlay without a route target", "add `route-target`"),
            Some(target) if targets.claim(target, ()).is_some() => {
                check.error(key, format!("another overlay has route target {target}"), "give each its own");
            }
            Some(_) => {}
        }
    }
}
