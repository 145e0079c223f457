//! Each node's own settings.

pub(super) mod segments;
mod tcp_ao;

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::mpls::MAX_DEPTH;

use super::{Check, Claims, ports, tunnels};
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    if check.domain.nodes.is_empty() {
        check.warn(KeyPath::default().key("nodes"), "the domain has no nodes", "add one under `nodes`");
    }
    endpoints(check);
    for (name, node) in &check.domain.nodes {
        let key = |key: &str| KeyPath::entry("nodes", name).key(key);
        tunnels::check(check, name, node, key);
        ports::check(check, node, key);
        segments::of_node(check, name, node, key);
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
        tcp_ao::check(check, bgp, peer, key);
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
    for (index, entry) in bgp.change_sequences.iter().enumerate() {
        let key = |field: &str| key("change-sequences").index(index).key(field);
        if let Some(overlay) = &entry.overlay {
            check.find(&node.overlays, "overlay", overlay, || key("overlay"));
        }
        if let Some(when) = &entry.when {
            super::terms::check(check, when, &Payload::Ip, || key("when"));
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
