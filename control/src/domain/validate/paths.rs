//! Each path's hops, payload and reverse.

use super::Check;
use crate::domain::catalog::Stop;
use crate::domain::finding::listed;
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    let domain = check.domain;
    let overlays: indexmap::IndexSet<&str> =
        domain.nodes.values().flat_map(|node| node.overlays.keys()).map(String::as_str).collect();
    for (name, path) in &domain.paths {
        let key = |field: &str| KeyPath::entry("paths", name).key(field);
        if domain.functions.contains_key(name) {
            let help = "rename one: paths and functions share their names";
            check.error(KeyPath::entry("paths", name), format!("`{name}` is also a function"), help);
        }
        if let Some(overlay) = path.overlay.as_deref().filter(|overlay| !overlays.contains(overlay)) {
            check.unknown(key("overlay"), "node with the overlay", overlay, overlays.iter().copied());
        }
        let stops = check.catalog.stops(name);
        spi_fits(check, path, stops, key);
        for stop in stops {
            service_index(check, stop);
            candidates(check, stop);
            payload(check, stop);
        }
        if let Some(reverse) = &path.reverse
            && check.find(&domain.paths, "path", reverse, || key("reverse")).is_some()
            && let Some(fault) = asymmetry(check, name, reverse)
        {
            let message = format!("`{name}` and `{reverse}` cannot be symmetric: {fault}");
            let help =
                "give both the same candidates and `hash`, so that a function sees both directions of a flow";
            check.warn(key("reverse"), message, help);
        }
    }
}

fn spi_fits(check: &mut Check, path: &Path, stops: &[Stop], key: impl Fn(&str) -> KeyPath) {
    if !LABELS.contains(path.spi)
        && let Some(party) = stops.iter().find_map(|stop| check.catalog.group(stop).sees_labels)
    {
        let message = format!("SPI {} cannot be a label, and {party} sees this path as labels", path.spi);
        check.error(key("spi"), message, format!("choose an SPI from {} to {}", LABELS.first, LABELS.last));
    }
}

fn service_index(check: &mut Check, stop: &Stop) {
    let Some(before) = stop.path.hops[..stop.index].last().map(|hop| hop.si) else { return };
    match stop.hop.si {
        0 if before == 0 => {}
        0 => check.error(
            stop.key(),
            "no SI is left for this hop",
            "start the path at a higher SI; 255 is the highest",
        ),
        si if si >= before && before > 0 => {
            let message = format!("SI {si} is not below that of the hop before, {before}");
            check.error(stop.key().key("si"), message, "let the SIs fall from hop to hop, or leave them out");
        }
        _ => {}
    }
}

fn candidates(check: &mut Check, stop: &Stop) {
    let (domain, catalog) = (check.domain, check.catalog);
    let Candidates { named, types, pools } = &stop.hop.candidates;
    let key = |field: &str, index| stop.key().key(field).index(index);
    if stop.hop.candidates.is_empty() && stop.hop.goto.is_none() {
        check.error(stop.key(), "the hop names no function", "add `use`, `type`, `pool` or `goto`");
    }
    for (index, name) in named.iter().enumerate() {
        if domain.paths.contains_key(name) && !domain.functions.contains_key(name) {
            let help = format!("to go on along it, write `goto: {{path: {name}}}`");
            check.error(key("use", index), format!("`{name}` is a path, not a function"), help);
        } else if let Some(function) = check.find(&domain.functions, "function", name, || key("use", index))
            && function.overlay != stop.path.overlay
        {
            let message = format!("function `{name}` is not in this path's overlay");
            check.error(key("use", index), message, "give both the same `overlay`");
        }
    }
    let group = catalog.group(stop);
    if let Some(name) = group.stripping.filter(|_| !stop.stacks()) {
        let message = format!("function `{name}` has `strip-unit`, so it cannot serve a swapping hop");
        check.error(stop.key(), message, "add `stack: true`, or use `speaks: ip` for the function");
    }
    if check.has_bgp {
        return;
    }
    let mut explained = !named.is_empty() || stop.hop.candidates.is_empty();
    for (index, pool) in pools.iter().enumerate().filter(|(_, pool)| !catalog.has_pool(pool)) {
        check.unknown(key("pool", index), "function in the pool", pool, catalog.pools());
        explained = true;
    }
    for (index, kind) in types.iter().enumerate().filter(|(_, kind)| !catalog.has_type(**kind)) {
        let report = if group.functions.is_empty() { Check::error } else { Check::warn };
        report(
            check,
            key("type", index),
            format!("no function has the type `{kind}`"),
            "give a function that `type`",
        );
        explained = true;
    }
    if group.functions.is_empty() && !explained {
        check.error(stop.key(), "no such function is in this path's overlay", "give both the same `overlay`");
    }
}

fn payload(check: &mut Check, stop: &Stop) {
    let (group, payload) = (check.catalog.group(stop), &stop.path.payload);
    if *payload == Payload::Ip {
        return;
    }
    if stop.hop.stack {
        let message = format!("a stacking unit cannot tell that the payload is {payload}");
        check.error(stop.key().key("stack"), message, "make it a swapping hop");
    }
    let in_geneve =
        || group.functions.iter().find(|(_, it)| it.speaks == Speaks::Geneve).map(|(name, _)| *name);
    if let Some(name) = group.proxied.or_else(in_geneve) {
        let speaks = check.domain.functions[name].speaks;
        let message = format!("function `{name}` speaks `{speaks}`, and the path's payload is {payload}");
        check.error(stop.key(), message, "use a function that speaks `mpls` or `nsh`");
    }
    let Payload::Ethernet { port } = payload else { return };
    let lacks_port = |(_, node): &&(&str, &Node)| !node.is_foreign() && !node.ports.contains_key(port);
    if let Some((name, node)) =
        group.nodes.iter().find(lacks_port).filter(|_| check.catalog.next(stop).is_none())
    {
        let help = check.findings.suggest(port, node.ports.keys().map(String::as_str), "add it there");
        let key = KeyPath::entry("paths", stop.path_name).key("exit").key("port");
        check.error(key, format!("the path can end on node `{name}`, which has no port `{port}`"), help);
    }
}

/// Both directions of a flow hash alike, so they meet the same function wherever they choose among the same ones.
fn asymmetry(check: &Check, name: &str, reverse: &str) -> Option<String> {
    let (catalog, paths) = (check.catalog, &check.domain.paths);
    let (forth, back) = (paths.get(name)?, paths.get(reverse)?);
    match &back.reverse {
        Some(other) if other != name => return Some(format!("the reverse of `{reverse}` is `{other}`")),
        // The pair is reported once.
        Some(_) if paths.get_index_of(reverse) < paths.get_index_of(name) => return None,
        _ => {}
    }
    let members = |stop: &Stop| &catalog.group(stop).functions;
    for (here, there) in [(name, reverse), (reverse, name)] {
        let others = catalog.stops(there);
        let alone =
            |stop: &&Stop| !members(stop).is_empty() && others.iter().all(|other| other.group != stop.group);
        if let Some(stop) = catalog.stops(here).iter().find(alone) {
            let functions = listed(members(stop).iter().map(|(name, _)| name), "or");
            return Some(format!(
                "SI {} of `{here}` uses {functions}, and `{there}` has no hop like it",
                stop.hop.si
            ));
        }
    }
    let goes_by_nearness = |stop: &&Stop| {
        let nodes = &catalog.group(stop).nodes;
        stop.hop.prefer == Some(Preference::Nearest) && nodes.len() > 1
    };
    if let Some(stop) = [name, reverse].iter().flat_map(|path| catalog.stops(path)).find(goes_by_nearness) {
        let Stop { hop, path_name, .. } = stop;
        return Some(format!("SI {} of `{path_name}` prefers the nearest, which differs by node", hop.si));
    }
    let chooses = catalog.stops(name).iter().any(|stop| members(stop).len() > 1);
    (chooses && forth.hash != back.hash).then(|| "their `hash` differs".into())
}
