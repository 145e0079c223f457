//! `dtls`, and whether the two ends of a DTLS tunnel can agree. The files are on other hosts, so `doctor` reads those.

use dataplane::wire::udp::port;

use super::Check;
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    let nodes = &check.domain.nodes;
    for (name, node) in nodes {
        let key = |field: &str| KeyPath::entry("nodes", name).key(field);
        udp_port(check, node, key);
        if let Some(dtls) = &node.dtls {
            settings(check, node, dtls, |field| key("dtls").key(field));
        }
        if node.tunnel == Tunnel::MplsDtls && !node.is_foreign() {
            match &node.dtls {
                None => check.error(key("tunnel"), "`tunnel: mpls-dtls` needs `dtls`", Dtls::HELP),
                Some(dtls) if dtls.refuse_clear.is_empty() => check.warn(
                    key("dtls"),
                    "the node still takes clear tunnels, from anyone who forges a node's address",
                    "list the ports that face the untrusted network under `refuse-clear`",
                ),
                Some(_) => {}
            }
        }
    }
    let receivers: Vec<_> = nodes.iter().filter(|(_, node)| node.tunnel == Tunnel::MplsDtls).collect();
    for (name, sender) in nodes.iter().filter(|(_, node)| !node.is_foreign()) {
        let key = |field: &str| KeyPath::entry("nodes", name).key(field);
        for (peer, receiver) in sender.tunnel_to.keys().filter_map(|peer| nodes.get_key_value(peer)) {
            if sender.tunnel_towards(peer, receiver) == Tunnel::MplsDtls
                && let Some((message, help)) = check.domain.dtls_disagreement(name, peer)
            {
                check.error(key("tunnel-to").key(peer), message, help);
            }
        }
        // This node may never send to such a one, and `verify` tells if it does. One warning for each will do.
        let others =
            receivers.iter().filter(|(peer, _)| *peer != name && !sender.tunnel_to.contains_key(*peer));
        let mut others = others.filter(|(_, receiver)| receiver.dtls.is_some() || receiver.is_foreign());
        if let Some((message, help)) = others.find_map(|(peer, _)| check.domain.dtls_disagreement(name, peer))
        {
            check.warn(key("dtls"), message, help);
        }
    }
}

/// RFC 7510 section 6 keeps the port for DTLS, and DTLS to the port.
fn udp_port(check: &mut Check, node: &Node, key: impl Fn(&str) -> KeyPath) {
    match node.udp_port {
        Some(port::MPLS_DTLS) if node.tunnel != Tunnel::MplsDtls => {
            let (message, help) =
                ("UDP port 6636 is for DTLS alone", "use `tunnel: mpls-dtls`, or another port");
            match node.dtls {
                Some(_) => check.error(key("udp-port"), message, help),
                None => check.warn(key("udp-port"), message, help),
            }
        }
        Some(port) if node.tunnel == Tunnel::MplsDtls && port != port::MPLS_DTLS => {
            check.error(key("udp-port"), "`tunnel: mpls-dtls` always has UDP port 6636", "remove the key");
        }
        _ => {}
    }
}

fn settings(check: &mut Check, node: &Node, dtls: &Dtls, key: impl Fn(&str) -> KeyPath) {
    for (field, path) in dtls.files().filter(|(_, path)| !path.starts_with('/')) {
        let help = "write it from the root: the node does not know where the domain file lies";
        check.error(key(field), format!("the path `{path}` is relative"), help);
    }
    let together = [
        ("certificate-file", &dtls.certificate_file),
        ("key-file", &dtls.key_file),
        ("ca-file", &dtls.ca_file),
    ];
    if let Some((given, _)) = together.iter().find(|(_, path)| path.is_some()) {
        for (missing, _) in together.iter().filter(|(_, path)| path.is_none()) {
            check.error(key(given), format!("`{given}` needs a `{missing}`"), "add it");
        }
    }
    if node.is_foreign() {
        return;
    }
    if dtls.files().next().is_none() {
        check.error(key("psk-file"), "the node has nothing to prove who it is", Dtls::HELP);
    }
    for (index, name) in dtls.refuse_clear.iter().enumerate() {
        let key = || key("refuse-clear").index(index);
        if check.find(&node.ports, "port", name, key).is_some_and(|port| port.role != Role::Core) {
            check.error(key(), format!("port `{name}` carries no tunnels"), "name ports with `role: core`");
        }
    }
}
