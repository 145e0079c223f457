//! Where functions are attached, and that their frames can be told apart.

use std::net::IpAddr;

use super::nodes::unicast;
use super::{Check, Claims};
use crate::domain::*;

/// What a returning frame's source MAC is compared with.
#[derive(PartialEq, Eq, Hash)]
enum Sender {
    Mac(Mac),
    Resolved(IpAddr),
}

pub(super) fn check(check: &mut Check) {
    let (mut senders, mut routes) = (Claims::new(), Claims::new());
    for (name, function) in &check.domain.functions {
        let key = |field: &str| KeyPath::entry("functions", name).key(field);
        if let Some(rd) = function.rd
            && let Some(first) = routes.claim((rd, function.kind, &function.overlay), name)
        {
            check.error(
                key("rd"),
                format!("`{first}` has the same type and the same RD, {rd}"),
                "give each its own",
            );
        }
        if function.strip_unit && function.labels.is_none() {
            check.error(
                key("strip-unit"),
                "the function has no unit to strip",
                "add `labels`, or remove the key",
            );
        }
        let Some(node) = check.find(&check.domain.nodes, "node", &function.node, || key("node")) else {
            continue;
        };
        if let Some(overlay) = &function.overlay {
            in_overlay(check, &function.node, node, overlay, || key("overlay"));
        }
        if node.is_foreign() || function.sides.is_some() {
            continue;
        }
        reachable(check, function, key);
        let Some((port_name, port)) = return_port(check, function, node, key) else { continue };
        let known =
            |address| node.neighbors.get(&address).map_or(Sender::Resolved(address), |mac| Sender::Mac(*mac));
        let Some(sender) = function.mac.map(Sender::Mac).or(function.address.map(known)) else { continue };
        if let Some(first) =
            senders.claim((&function.node, port_name, function.vlan.or(port.vlan), sender), name)
        {
            check.error(
                key(if function.mac.is_some() { "mac" } else { "address" }),
                format!("frames from `{name}` and `{first}` cannot be told apart: same port, VLAN and MAC"),
                "give one of them another `mac`, `vlan` or `return-port`",
            );
        }
    }
}

fn in_overlay(check: &mut Check, name: &str, node: &Node, overlay: &str, key: impl FnOnce() -> KeyPath) {
    if !node.overlays.contains_key(overlay) {
        let add = format!("add `overlays: {{{overlay}: {{sff-label: LABEL}}}}` to that node");
        let help = check.findings.suggest(overlay, node.overlays.keys().map(String::as_str), &add);
        check.error(key(), format!("node `{name}` has no SFF label for overlay `{overlay}`"), help);
    }
}

fn reachable(check: &mut Check, function: &Function, key: impl Fn(&str) -> KeyPath) {
    if let Some(address) = function.address {
        return unicast(check, address, || key("address"));
    }
    if function.mac.is_none() {
        check.error(key("mac"), "the function has no `mac` or `address` to send to", "add one of them");
    }
    if let Some(health) = function.health
        && !matches!(health.check, HealthCheck::Link | HealthCheck::Probe)
    {
        let message = format!("a `{}` check needs the function's `address`", health.check);
        check.error(key("health").key("check"), message, "add `address`, or check by `link` or `probe`");
    }
}

/// Checks both of the function's ports.
fn return_port<'a>(
    check: &mut Check,
    function: &'a Function,
    node: &'a Node,
    key: impl Fn(&str) -> KeyPath,
) -> Option<(&'a str, &'a Port)> {
    if function.port.is_none() {
        let help = format!("add `port`, with a service port of `{}`", function.node);
        check.error(key("port"), "`port` is missing", help);
    }
    let mut last = None;
    for (field, name) in [("port", &function.port), ("return-port", &function.return_port)] {
        let Some(name) = name else { continue };
        let port = check.find(&node.ports, "port", name, || key(field));
        if let Some(port) = port.filter(|port| port.role != Role::Service) {
            let message = format!("port `{name}` has the role `{}`", port.role);
            check.error(key(field), message, "attach functions to ports with `role: service`");
        }
        last = port.map(|port| (name.as_str(), port));
    }
    last
}
