//! What could let the packets of one routing table into another.

use dataplane::VrfId;
use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;

use super::{Check, Claims};
use crate::domain::*;

const MOST_TABLES: usize = VrfId::NONE.index() - 1;

pub(super) fn check(check: &mut Check) {
    let domain = check.domain;
    let of_ports: HashSet<_> =
        domain.nodes.values().flat_map(|node| node.ports.values()).flat_map(|it| &it.vrf).collect();
    let all: HashSet<_> = domain.paths.values().flat_map(|path| &path.vrf).chain(of_ports.clone()).collect();
    function_vlans(check);
    if all.is_empty() {
        return;
    }
    if all.len() > MOST_TABLES {
        let message =
            format!("the domain names {} routing tables, and the limit is {MOST_TABLES}", all.len());
        check.error(KeyPath::default().key("nodes"), message, "use fewer values of `vrf`");
    }
    for (name, path) in
        domain.paths.iter().filter(|(_, it)| it.vrf.as_ref().is_some_and(|it| !of_ports.contains(it)))
    {
        let message =
            format!("no port is in {}, so no node here can route the path's packets", table_name(&path.vrf));
        check.warn(
            KeyPath::entry("paths", name).key("vrf"),
            message,
            "correct the name, or give a port this `vrf`",
        );
    }
    stacked_ends(check);
    shared_proxies(check);
    rules(check);
}

/// On a trunk, a function's VLAN belongs to the function's port.
fn function_vlans(check: &mut Check) {
    let mut owners = HashMap::new();
    for (node, settings) in &check.domain.nodes {
        owners.extend(
            settings.ports.iter().map(|(name, port)| ((node, &port.device, port.vlan), (name, port))),
        );
    }
    for (name, function) in &check.domain.functions {
        let Some(node) = check.domain.nodes.get(&function.node) else { continue };
        for (side, attachment) in function.attachments().filter(|(_, attachment)| attachment.vlan.is_some()) {
            let ports = [&attachment.port].into_iter().chain(&function.return_port);
            for (own, port) in ports.filter_map(|port| node.ports.get_key_value(port)) {
                let (owner, other) =
                    *owners.entry((&function.node, &port.device, attachment.vlan)).or_insert((own, port));
                if owner != own {
                    let key =
                        side.iter().fold(KeyPath::entry("functions", name), |key, side| key.key(side.word()));
                    let message =
                        format!("on this device the VLAN belongs to port `{owner}`, and not to `{own}`");
                    let report = if other.vrf == port.vrf { Check::warn } else { Check::error };
                    report(
                        check,
                        key.key("vlan"),
                        message,
                        "choose a VLAN that no other port of the trunk has",
                    );
                }
            }
        }
    }
}

fn stacked_ends(check: &mut Check) {
    let (domain, catalog, mut tables) = (check.domain, check.catalog, Claims::new());
    for name in domain.classifiers.iter().filter_map(|rule| rule.steers_through().last()) {
        tables.claim(name.as_str(), &None);
    }
    let mut seen = HashSet::new();
    let ends = catalog
        .hops
        .iter()
        .filter(|stop| stop.path.stacks(stop.hop) && stop.index + 1 == stop.path.hops.len());
    for stop in ends.filter(|stop| seen.insert((stop.group, &stop.path.vrf))) {
        let names_path =
            |it: &Function| matches!(it.labels, Some(StackingLabels::Global(_))) && !it.strip_unit;
        for (name, _) in catalog.group(stop).functions.iter().filter(|(_, function)| !names_path(function)) {
            if let Some(other) = tables.claim(*name, &stop.path.vrf).filter(|&other| *other != stop.path.vrf)
            {
                let (own, other) = (table_name(&stop.path.vrf), table_name(other));
                let message = format!(
                    "the unit of `{name}` does not name its path, and ends chains of {own} and of {other}"
                );
                check.error(
                    stop.key().key("stack"),
                    message,
                    "end the path with a swapping hop, or give the function a global label",
                );
            }
        }
    }
}

/// A path and its reverse carry the two directions of one tenant's flows, whichever tables they leave by.
fn shared_proxies(check: &mut Check) {
    let (catalog, mut firsts, mut seen, mut told) =
        (check.catalog, Claims::new(), HashSet::new(), HashSet::new());
    for stop in &catalog.hops {
        let reverse =
            stop.path.reverse.as_ref().and_then(|name| check.domain.paths.get(name)).unwrap_or(stop.path);
        let mut tenant = [&stop.path.vrf, &reverse.vrf];
        tenant.sort();
        if !seen.insert((stop.group, tenant)) {
            continue;
        }
        let proxied =
            catalog.group(stop).functions.iter().filter(|(_, it)| it.speaks == Speaks::Ip && !it.passive);
        for (name, _) in proxied {
            if let Some((other, path)) = firsts.claim(*name, (tenant, stop.path_name))
                && other != tenant
                && told.insert(*name)
            {
                let message = format!(
                    "`{name}` gets bare packets, and also serves path `{path}` of another table; of two tenants' flows \
                     with the same addresses and ports, the later is dropped"
                );
                check.warn(
                    stop.key(),
                    message,
                    "give each tenant a function of its own, on a VLAN of its own",
                );
            }
        }
    }
}

fn rules(check: &mut Check) {
    let domain = check.domain;
    let edges = |node: &'_ Node| -> IndexSet<Option<Name>> {
        node.ports.values().filter(|port| port.role == Role::Edge).map(|port| port.vrf.clone()).collect()
    };
    let by_node: HashMap<_, _> =
        domain.nodes.iter().map(|(name, node)| (name.as_str(), edges(node))).collect();
    for (index, rule) in domain.classifiers.iter().enumerate() {
        let tables = domain.nodes_of(rule).flat_map(|(name, node)| {
            let all = by_node.get(name).into_iter().flatten().take(if rule.ports.is_empty() { 2 } else { 0 });
            all.chain(rule.ports.iter().filter_map(|port| Some(&node.ports.get(port)?.vrf)))
        });
        let tables: IndexSet<_> = tables.collect();
        let message = match (
            &rule.action,
            tables.iter().find(|it| it.is_some()),
            tables.first().zip(tables.get_index(1)),
        ) {
            (Action::Route | Action::Drop, ..) => continue,
            (Action::Segments(_), Some(named), _) => {
                format!(
                    "segments end in the unnamed table, so the rule drops what it takes in {}",
                    table_name(named)
                )
            }
            (_, _, Some((one, other))) => {
                format!(
                    "the rule puts packets of {} and of {} into one chain",
                    table_name(one),
                    table_name(other)
                )
            }
            _ => continue,
        };
        check.warn(KeyPath::classifier(index), message, "name the ports of one table in its `port`");
    }
}
