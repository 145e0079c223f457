//! Where each rule applies, and what it steers into.

use dataplane::tables::PathSet;
use dataplane::wire::nsh::MAX_CONTEXT_LEN;

use super::gotos::has_hop;
use super::nodes::segments;
use super::{Check, Claims, LEARNED, terms};
use crate::domain::catalog::Stop;
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    let mut names = Claims::new();
    for (index, rule) in check.domain.classifiers.iter().enumerate() {
        let key = |field: &str| KeyPath::classifier(index).key(field);
        if let Some(name) = rule.name.as_ref().filter(|name| names.claim(*name, ()).is_some()) {
            check.error(
                key("name"),
                format!("an earlier rule is also named `{name}`"),
                "give each its own name",
            );
        }
        place(check, rule, key);
        let payload = match &rule.action {
            Action::Steer(_) => steering(check, (index, rule), 0),
            Action::Spread(chains) => spread(check, (index, rule), chains),
            Action::Segments(written) => {
                segments::of_rule(check, rule, written, key);
                Some(check.domain.payload_of(rule))
            }
            Action::Route | Action::Drop => Some(&Payload::Ip),
        };
        if let Some(payload) = payload {
            terms::check(check, &rule.terms, payload, || key("match"));
        }
    }
}

fn place(check: &mut Check, rule: &Classifier, key: impl Fn(&str) -> KeyPath) {
    let domain = check.domain;
    for (index, name) in rule.nodes.iter().enumerate() {
        let node = check.find(&domain.nodes, "node", name, || key("node").index(index));
        if node.is_some_and(|node| !node.is_foreign() && !node.has_edge()) && rule.ports.is_empty() {
            let message = format!("node `{name}` has no edge port, so the rule never applies there");
            check.warn(key("node").index(index), message, "give a port `role: edge`");
        }
    }
    // The ports of a foreign node are not in the file.
    if rule.ports.is_empty()
        || rule.nodes.iter().any(|name| domain.nodes.get(name).is_none_or(Node::is_foreign))
    {
        return;
    }
    for (index, name) in rule.ports.iter().enumerate() {
        let ports = || domain.nodes_of(rule).filter_map(|(_, node)| node.ports.get(name));
        if ports().next().is_none() {
            let known = domain.nodes_of(rule).flat_map(|(_, node)| node.ports.keys()).map(String::as_str);
            check.unknown(key("port").index(index), "port", name, known);
        } else if ports().all(|port| port.role != Role::Edge) {
            let help = "rules apply to ports with `role: edge`";
            check.error(key("port").index(index), format!("`{name}` is not an edge port"), help);
        }
    }
}

/// The key of one of the [`Classifier::chains`] of the rule at `index`, or of an item of that chain.
pub(super) fn chain_key(index: usize, rule: &Classifier, chain: usize, item: Option<usize>) -> KeyPath {
    let key = KeyPath::classifier(index);
    match rule.action {
        Action::Spread(_) => key.key("spread").index(chain),
        _ => item.into_iter().fold(key.key("steer"), KeyPath::index),
    }
}

fn spread<'a>(
    check: &mut Check<'a>,
    (index, rule): (usize, &Classifier),
    chains: &[Steer],
) -> Option<&'a Payload> {
    if chains.len() > PathSet::MOST {
        let message = format!("a rule spreads over {} paths at most", PathSet::MOST);
        check.error(KeyPath::classifier(index).key("spread"), message, "let paths branch with `goto`");
        return None;
    }
    let mut first: Option<(&str, &Payload)> = None;
    for (chain, name) in rule.targets().enumerate() {
        let key = || chain_key(index, rule, chain, None);
        if check.domain.functions.contains_key(name) {
            let help = "for functions that share flows, list them in one hop's `use`";
            check.error(key(), format!("`{name}` is a function, and `spread` takes paths"), help);
        } else if rule.targets().take(chain).any(|earlier| earlier == name) {
            check.error(key(), format!("`{name}` is in the list twice"), "remove one");
        } else if let Some(payload) = steering(check, (index, rule), chain) {
            same_payload(check, &mut first, (name, payload), key);
        }
    }
    first.map(|(_, payload)| payload)
}

fn same_payload<'n, 'p>(
    check: &mut Check,
    first: &mut Option<(&'n str, &'p Payload)>,
    (name, payload): (&'n str, &'p Payload),
    key: impl Fn() -> KeyPath,
) {
    let (first_name, first_payload) = *first.get_or_insert((name, payload));
    if !payload.is_like(first_payload) {
        let message = format!("`{name}` takes {payload}, and `{first_name}` takes {first_payload}");
        check.error(key(), message, "join only paths with the same `payload`");
    }
}

/// Checks one of the rule's chains. Returns what its packets ride as, where the file says so.
fn steering<'a>(
    check: &mut Check<'a>,
    (index, rule): (usize, &Classifier),
    chain: usize,
) -> Option<&'a Payload> {
    let (steer, key) = (rule.chains().get(chain)?, |field: &str| KeyPath::classifier(index).key(field));
    let item_key = |item| chain_key(index, rule, chain, item);
    let domain = check.domain;
    let mut first: Option<(&str, &Payload)> = None;
    for (index, name) in steer.through.iter().enumerate() {
        let key = || item_key(Some(index));
        if let Some(payload) = item(check, rule, name, key) {
            same_payload(check, &mut first, (name, payload), key);
        }
    }
    entry(check, steer, key);
    for (index, name) in steer.metadata.iter().enumerate().filter(|_| chain == 0) {
        check.find(&domain.metadata, "metadata entry", name, || key("metadata").index(index));
    }
    let is_fixed = matches!(steer.context, Some(Context::Fixed(_)));
    let stacks = |name: &Name| {
        let has_no_room = |stop: &Stop| stop.stacks() || (stop.hop.stack && is_fixed);
        domain.functions.contains_key(name) || check.catalog.stops(name).iter().any(has_no_room)
    };
    if steer.context.is_some() && (steer.through.len() > 1 || steer.through.iter().any(stacks)) {
        let help = "steer into one path of swapping hops, or use `metadata`";
        check.error(key("context"), "`context` needs an NSH, which has no room for a stack of units", help);
    }
    if let Some(Context::Headers(headers)) = steer.context.as_ref().filter(|_| chain == 0) {
        let length: usize = headers.iter().map(|header| 4 + header.value.len().next_multiple_of(4)).sum();
        if length > MAX_CONTEXT_LEN {
            let message =
                format!("the headers take {length} bytes, and an NSH has room for {MAX_CONTEXT_LEN}");
            check.error(key("context"), message, "shorten or remove some");
        }
    }
    let (name, payload) = first?;
    if matches!(payload, Payload::Mpls { .. }) {
        if rule.terms.label.is_empty() {
            let message = format!("path `{name}` carries MPLS, and the rule takes IP");
            check.error(item_key(None), message, "add `match: {label: LABEL}`");
        } else if steer.through.len() > 1 {
            check.error(
                item_key(Some(1)),
                "labels from outside ride one path only",
                "join the paths with `goto`",
            );
        }
    }
    Some(payload)
}

fn item<'a>(
    check: &mut Check<'a>,
    rule: &Classifier,
    name: &str,
    key: impl Fn() -> KeyPath,
) -> Option<&'a Payload> {
    let domain = check.domain;
    if let Some(path) = domain.paths.get(name) {
        return Some(&path.payload);
    }
    if domain.functions.contains_key(name) {
        return Some(&Payload::Ip);
    }
    let known = domain.paths.keys().chain(domain.functions.keys()).map(String::as_str);
    let mut nodes = domain.nodes_of(rule).filter(|(_, node)| !rule.nodes.is_empty() || node.has_edge());
    if !check.has_bgp || !nodes.all(|(_, node)| node.bgp.is_some()) {
        check.unknown(key(), "path or function", name, known);
    } else if !is_learned_path(name) {
        let help =
            check.findings.suggest(name, known, "define it, or write `bgp:SPI` for a path that BGP brings");
        check.error(key(), format!("there is no path or function `{name}`"), help);
    }
    None
}

/// `bgp:SPI` or `bgp:SPI@OVERLAY`.
fn is_learned_path(name: &str) -> bool {
    let spi = name.strip_prefix(LEARNED).and_then(|rest| rest.split('@').next());
    spi.is_some_and(|spi| spi.parse::<u32>().is_ok_and(|number| number.to_string() == spi))
}

/// The keys `si` and `type`, which speak of the first path.
fn entry(check: &mut Check, steer: &Steer, key: impl Fn(&str) -> KeyPath) {
    let (domain, catalog) = (check.domain, check.catalog);
    let Some(path) = steer.through.first().filter(|name| !domain.functions.contains_key(*name)) else {
        for (field, _) in
            [("si", steer.si.is_some()), ("type", steer.kind.is_some())].iter().filter(|key| key.1)
        {
            check.error(
                key(field),
                format!("`{field}` is about a path, and `steer` starts with a function"),
                "remove it",
            );
        }
        return;
    };
    if domain.paths.contains_key(path) {
        has_hop(check, path, steer.si, || key("si"));
    }
    if let (Some(kind), Some(stop), false) =
        (steer.kind, catalog.stops_from(path, steer.si).first(), check.has_bgp)
        && catalog.group(stop).functions.iter().all(|(_, function)| function.kind != Some(kind))
    {
        let message = format!("no function of type `{kind}` serves SI {} of path `{path}`", stop.hop.si);
        check.error(key("type"), message, "choose the type of one of that hop's functions");
    }
}
