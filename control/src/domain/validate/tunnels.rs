//! How a node is reached: by its own `tunnel`, or by the one that a sender picks.

use super::Check;
use super::nodes::too_deep;
use crate::domain::*;

pub(super) fn check(check: &mut Check, name: &str, node: &Node, key: impl Fn(&str) -> KeyPath) {
    for (field, message, help) in unmet_needs(node.tunnel, node) {
        check.error(key(field), message, help);
    }
    if node.tunnel == Tunnel::Ethernet && !node.transport_labels.is_empty() {
        check.warn(key("transport-labels"), "`tunnel: ethernet` carries no labels", "remove the key");
    }
    if node.flow_label && node.sff_label.is_none() && node.overlays.is_empty() {
        let message = "a flow label lies beneath an SFF label, and the node has none";
        check.warn(key("flow-label"), message, "use `entropy-label`, or add `sff-label`");
    }
    // Room must be left for an entropy label and one unit.
    too_deep(check, node.transport_labels.len() + 4, || key("transport-labels"));
    for (receiver, &tunnel) in &node.tunnel_to {
        picked(check, name, receiver, tunnel, || key("tunnel-to").key(receiver));
    }
}

fn picked(check: &mut Check, sender: &str, name: &str, tunnel: Tunnel, key: impl Fn() -> KeyPath) {
    let Some(receiver) = check.find(&check.domain.nodes, "node", name, &key) else { return };
    if name == sender {
        check.error(key(), "a node has no tunnel to itself", "name another node, or use `tunnel`");
    } else if tunnel != receiver.tunnel {
        for (_, message, help) in unmet_needs(tunnel, receiver) {
            check.error(key(), format!("node `{name}` cannot be reached so: {message}"), help);
        }
        if let Some(port) = tunnel.udp_port().filter(|&port| receiver.udp_port == Some(port)) {
            let message = format!("node `{name}` takes UDP port {port} for `{}`", receiver.tunnel);
            check.error(key(), message, "give that node another `udp-port`");
        }
    }
}

/// What keeps `tunnel` from reaching `node`: the node's key that is at fault, a message and help.
fn unmet_needs(tunnel: Tunnel, node: &Node) -> Vec<(&'static str, String, &'static str)> {
    let mut needs = Vec::new();
    if tunnel.has_vni() && node.vni.is_none() {
        needs.push(("vni", format!("`tunnel: {tunnel}` needs a `vni`"), "add `vni: NUMBER`"));
    }
    if node.header == Header::Nsh && node.sff_label.is_none() && !tunnel.takes_bare_nsh() {
        let message = format!("NSH over `{tunnel}` travels under an SFF label, and the node has none");
        needs.push(("sff-label", message, "add `sff-label`, or use the tunnel `vxlan-gpe` or `ethernet`"));
    }
    if tunnel == Tunnel::Ethernet && node.header != Header::Nsh {
        let message = "`tunnel: ethernet` carries NSH only";
        needs.push(("tunnel", message.into(), "add `header: nsh`, or use `mpls`"));
    }
    if tunnel == Tunnel::Ethernet && !node.overlays.is_empty() {
        let message = "an overlay is told by its SFF label, and `tunnel: ethernet` carries no labels";
        needs.push(("overlays", message.into(), "use `tunnel: mpls`"));
    }
    needs
}
