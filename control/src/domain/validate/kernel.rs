//! A node's twins, and what it learns through them.

use super::{Check, Claims};
use crate::domain::*;

/// Linux's `IFNAMSIZ`, less the final zero.
const LONGEST_NAME: usize = 15;

pub(super) fn check(check: &mut Check) {
    for (name, node) in &check.domain.nodes {
        let key = |key: &str| KeyPath::entry("nodes", name).key(key);
        taps(check, node, key);
        if node.routes_from.is_some() && node.ports.values().all(|port| port.tap.is_none()) {
            let message = "the node takes only routes through its taps, and has none";
            check.error(key("routes-from"), message, "give a port `tap: NAME`");
        }
        let Some(source) = &node.sids_from else { continue };
        if node.sr.is_none() {
            let help = "add `sr`, with the index and the SRGB that FRR announces for it";
            check.error(key("sids-from"), "the node has no SRGB in which to read the SIDs", help);
        }
        if source.tunnel.has_vni() || source.tunnel == Tunnel::Ethernet {
            let message = format!("`{}` needs more of a node than an IGP tells", source.tunnel);
            check.error(
                key("sids-from").key("tunnel"),
                message,
                "use `mpls-udp`, or describe such nodes in the file",
            );
        }
    }
}

fn taps(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    let mut names = Claims::new();
    for (name, port) in &node.ports {
        if let Device::Interface(interface) = &port.device {
            names.claim(interface, name);
        }
    }
    for (name, port) in &node.ports {
        let key = |field: &str| key("ports").key(name).key(field);
        let Some(tap) = &port.tap else {
            if port.tap_accepts.is_some() {
                check.error(key("tap-accepts"), "the port has no tap", "add `tap: NAME`, or remove the key");
            }
            continue;
        };
        let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
        if tap.len() > LONGEST_NAME
            || !tap.chars().all(is_plain)
            || matches!(&**tap, "." | ".." | "all" | "default")
        {
            let help = format!("use up to {LONGEST_NAME} letters, digits, `-`, `_` and `.`");
            check.error(key("tap"), format!("`{tap}` cannot be the name of an interface"), help);
        } else if let Some(other) = names.claim(tap, name) {
            let help = "choose a new name; the node makes this interface";
            check.error(key("tap"), format!("port `{other}` already uses `{tap}`"), help);
        }
        if port.vrf.is_some() {
            let message = "a port with `vrf` cannot have a tap, as Linux would join the tables";
            check.error(key("tap"), message, "remove one of the two keys");
        }
        if port.tap_kinds().is_empty() && port.tap_accepts.is_none() {
            let message = format!("the tap of this {} port gets nothing", port.role);
            check.warn(key("tap"), message, "list what it may get, like `tap-accepts: [bgp, icmp]`");
        }
    }
}

/// Follows a reference to a node. It may also be the address of one that the file leaves to an IGP.
pub(super) fn find_node<'a>(
    check: &mut Check<'a>,
    name: &str,
    key: impl Fn() -> KeyPath,
) -> Option<&'a Node> {
    let Some(address) = check.domain.undescribed_node(name) else {
        return check.find(&check.domain.nodes, "node", name, key);
    };
    if let Some((owner, _)) = check.domain.nodes.iter().find(|(_, node)| node.endpoint.contains(&address)) {
        check.error(key(), format!("{address} is the endpoint of `{owner}`"), format!("write `{owner}`"));
    } else if address.to_string() != name {
        check.error(
            key(),
            "a learned node's name is the shortest form of its address",
            format!("write `{address}`"),
        );
    }
    None
}
