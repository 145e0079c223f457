//! Each function's own keys, and which of them go together.

use super::{Check, Claims};
use crate::domain::*;

/// So many fit into a function's BGP route, for a node with endpoints of both families.
const MOST_ANNOUNCED_PREFIXES: usize = 64;

pub(super) fn check(check: &mut Check) {
    let mut routes = Claims::new();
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
        combinations(check, function, key);
        let Some(node) = super::kernel::find_node(check, &function.node, || key("node")) else {
            continue;
        };
        if let Some(overlay) = &function.overlay {
            in_overlay(check, &function.node, node, overlay, || key("overlay"));
        }
        if node.bgp.is_some() && function.owns.len() > MOST_ANNOUNCED_PREFIXES {
            let message =
                format!("a BGP route holds {MOST_ANNOUNCED_PREFIXES} of a function's prefixes at most");
            check.error(key("owns"), message, "use fewer and wider prefixes");
        }
        if let Some(health) = function.health.as_ref().filter(|_| !node.is_foreign()) {
            health_keys(check, health, |field| key("health").key(field));
            health_fits(check, function, health.check, || key("health").key("check"));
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

fn combinations(check: &mut Check, function: &Function, key: impl Fn(&str) -> KeyPath) {
    let mut refuse = |applies: bool, fields: &[(&str, bool)], because: &str, help: &str| {
        for (field, _) in fields.iter().filter(|(_, present)| applies && *present) {
            check.error(key(field), format!("{because}, so it takes no `{field}`"), help);
        }
    };
    let return_port = ("return-port", function.return_port.is_some());
    let return_mac = ("return-mac", function.return_mac.is_some());
    let sides = ("inside", function.sides.is_some());
    let one_sided = [
        ("port", function.port.is_some()),
        ("vlan", function.vlan.is_some()),
        ("mac", function.mac.is_some()),
        ("address", function.address.is_some()),
        return_mac,
    ];
    let has_sides = function.sides.is_some();
    refuse(has_sides, &one_sided, "the function has two sides", "move the key into `inside` and `outside`");
    refuse(has_sides, &[return_port], "the function returns a packet on its other side", "remove the key");
    refuse(
        function.passive,
        &[sides, return_port, return_mac, ("reclassify", function.reclassify)],
        "a passive function returns nothing",
        "remove the key, or `passive` if packets pass through the function",
    );
    refuse(
        function.passive,
        &[("owns", !function.owns.is_empty())],
        "a passive function translates no address",
        "remove the key",
    );
    refuse(
        function.speaks == Speaks::Geneve && !function.passive,
        &[sides, return_port],
        "a Geneve appliance takes and returns both directions in one tunnel",
        "give it just a `port` and an `address`",
    );
}

fn health_keys(check: &mut Check, health: &Health, key: impl Fn(&str) -> KeyPath) {
    let kind = health.check;
    match (kind, health.port) {
        (HealthCheck::Tcp, None) => {
            check.error(key("port"), "a `tcp` check needs a `port`", "add the TCP port to connect to");
        }
        (HealthCheck::Tcp | HealthCheck::Http, _) | (_, None) => {}
        _ => check.error(key("port"), format!("a `{kind}` check has no port"), "check by `tcp` or `http`"),
    }
    if health.path.is_some() && kind != HealthCheck::Http {
        check.error(key("path"), format!("a `{kind}` check has no path"), "check by `http`");
    }
}

fn health_fits(check: &mut Check, function: &Function, kind: HealthCheck, key: impl FnOnce() -> KeyPath) {
    let has_address =
        function.address.is_some() || function.attachments().any(|(_, it)| it.address.is_some());
    match kind {
        HealthCheck::Probe if function.passive => check.error(
            key(),
            "a passive function returns no probe",
            "check by `link`, or give it an `address` and check by `neighbor`, `ping`, `tcp`, `http` or `bfd`",
        ),
        HealthCheck::Link | HealthCheck::Probe => {}
        _ if has_address => {}
        _ if function.is_transparent() => check.error(
            key(),
            format!("a `{kind}` check needs an address, and a transparent function has none"),
            "check by `probe` or `link`",
        ),
        _ => {
            let others = if function.passive { "`link`" } else { "`link` or `probe`" };
            let message = format!("a `{kind}` check needs the function's `address`");
            check.error(key(), message, format!("add `address`, or check by {others}"));
        }
    }
}
