//! The ports' virtual routers.

use std::net::IpAddr;

use dataplane::wire::{ipv4, ipv6, vrrp};
use hashbrown::HashMap;

use super::nodes::unicast;
use super::{Check, Claims};
use crate::domain::*;
use crate::host::is_link_local;

pub(super) fn check(check: &mut Check) {
    let mut first_with = HashMap::new();
    for (name, node) in &check.domain.nodes {
        for (port_name, port) in node.ports.iter().filter(|(_, port)| !port.vrrp.is_empty()) {
            let key = KeyPath::entry("nodes", name).key("ports").key(port_name).key("vrrp");
            if port.role == Role::Service {
                let help = "a function belongs to one node; put `vrrp` on an edge or core port";
                check.error(key, "a service port cannot have a virtual router", help);
                continue;
            }
            let (mut macs, mut addresses) = (Claims::new(), Claims::new());
            for (index, entry) in port.vrrp.iter().enumerate() {
                let key = |field: &str| key.clone().index(index).key(field);
                for (index, &address) in entry.addresses.iter().enumerate() {
                    let key = || key("addresses").index(index);
                    virtual_address(check, node, port, address, key);
                    if addresses.claim(address, ()).is_some() {
                        check.error(key(), format!("{address} is listed twice"), "remove one");
                    }
                }
                for router in entry.routers() {
                    if macs.claim(router.mac(), ()).is_some() {
                        let message = format!("the port has virtual router {} twice", entry.id);
                        check.error(key("id"), message, "list its addresses in one entry");
                    }
                    advertisement(check, port, &router, || key("addresses"));
                    // Nodes that share an address in one table are taken to share its link.
                    let shared = router.address();
                    if is_link_local(shared) {
                        continue;
                    }
                    let (peer, theirs) =
                        &*first_with.entry((shared, &port.vrf)).or_insert_with(|| (name, router.clone()));
                    if let Some(field) = disagreement(&router, theirs).filter(|_| *peer != name) {
                        let message = format!("`{peer}` has {shared} too, but differs in `{field}`");
                        check.warn(key(field), message, "give all routers of a link the same");
                    }
                }
            }
        }
    }
}

fn virtual_address(check: &mut Check, node: &Node, port: &Port, address: IpAddr, key: impl Fn() -> KeyPath) {
    unicast(check, address, &key);
    if port.addresses.iter().any(|own| own.addr() == address) || node.endpoint.contains(&address) {
        let help = "a virtual address moves between nodes, so give the node another of its own";
        check.error(key(), format!("{address} is the node's own address"), help);
    } else if !is_link_local(address) && !port.addresses.iter().any(|own| own.contains(&address)) {
        let help = "give the port an address of its own in that network";
        check.error(key(), format!("{address} lies in none of the port's prefixes"), help);
    }
}

fn advertisement(check: &mut Check, port: &Port, router: &VirtualRouter, key: impl Fn() -> KeyPath) {
    let (header, each) = if router.is_v6 { (ipv6::HEADER_LEN, 16) } else { (ipv4::HEADER_LEN, 4) };
    let most = (usize::from(port.mtu).saturating_sub(header + vrrp::HEADER_LEN) / each).min(255);
    if router.settings.addresses.len() > most {
        let message = format!("an advertisement on this port holds {most} addresses at most");
        check.error(key(), message, "share them among several virtual routers");
    }
}

fn disagreement(
    ours: &VirtualRouter,
    theirs @ VirtualRouter { settings, .. }: &VirtualRouter,
) -> Option<&'static str> {
    let fields = [
        ("id", ours.mac() == theirs.mac()),
        ("addresses", ours.has_addresses(&settings.addresses)),
        ("interval", ours.settings.interval == settings.interval),
    ];
    fields.into_iter().find(|&(_, agrees)| !agrees).map(|(field, _)| field)
}
