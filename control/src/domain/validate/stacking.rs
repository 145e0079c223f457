//! Units that lie beneath others: those of `stack` hops, and those of a rule's later items.

use dataplane::wire::nsh::MOST_UNITS;

use super::Check;
use super::classifiers::chain_key;
use super::nodes::too_deep;
use crate::domain::catalog::{Catalog, Group, Party, Stop};
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    let (domain, catalog) = (check.domain, check.catalog);
    for (name, function) in &domain.functions {
        let lacks_sid = domain.nodes.get(&function.node).is_some_and(|node| node.sr.is_none());
        if lacks_sid && matches!(function.labels, Some(StackingLabels::UnderSid(_))) {
            let message = format!("node `{}` has no SID to serve as the context label", function.node);
            check.error(
                KeyPath::entry("functions", name).key("labels"),
                message,
                "give it `sr: {index: NUMBER}`",
            );
        }
    }
    let nsh_ahead = nsh_ahead(catalog);
    for name in domain.paths.keys() {
        stack_hops(check, catalog.stops(name), &nsh_ahead);
        over_nsh(check, catalog.stops(name));
    }
    for (index, rule) in domain.classifiers.iter().enumerate() {
        for (chain, steer) in rule.chains().iter().enumerate() {
            steered(check, rule, steer, &nsh_ahead, |item| chain_key(index, rule, chain, item));
        }
    }
}

/// For each hop, someone who sees an NSH there or at any hop that can follow.
fn nsh_ahead<'a>(catalog: &Catalog<'a>) -> Vec<Option<Party<'a>>> {
    let mut ahead: Vec<_> = catalog.hops.iter().map(|stop| catalog.group(stop).unstackable).collect();
    let mut before = vec![Vec::new(); ahead.len()];
    for stop in &catalog.hops {
        for after in catalog.next(stop).into_iter().chain(catalog.goto_targets(stop)) {
            before[after.id].push(stop.id);
        }
    }
    let mut pending: Vec<usize> = (0..ahead.len()).filter(|id| ahead[*id].is_some()).collect();
    while let Some(id) = pending.pop() {
        for &earlier in &before[id] {
            if ahead[earlier].is_none() {
                ahead[earlier] = ahead[id];
                pending.push(earlier);
            }
        }
    }
    ahead
}

fn stack_hops(check: &mut Check, stops: &[Stop], nsh_ahead: &[Option<Party>]) {
    let catalog = check.catalog;
    let Some(last) = stops.iter().rposition(Stop::stacks) else { return };
    for stop in &stops[..=last] {
        let group = catalog.group(stop);
        if !stop.hop.stack {
            let after_goto = || catalog.goto_targets(stop).find_map(|to| nsh_ahead[to.id]);
            if let Some(party) = group.unstackable.or_else(after_goto) {
                beneath_nsh(check, party, stop.key());
            }
            continue;
        }
        stackable(check, group, || stop.key().key("stack"));
        if let Some(before) = stops[..stop.index].last() {
            revealed(check, group, &catalog.group(before).nodes, || stop.key().key("stack"));
        }
    }
    too_deep(check, depth(stops), || KeyPath::entry("paths", stops[last].path_name).key("hops"));
}

/// A path with `nsh-over-mpls`.
fn over_nsh(check: &mut Check, stops: &[Stop]) {
    let Some(first) = stops.first().filter(|stop| stop.path.nsh_over_mpls) else { return };
    let (catalog, overlay) = (check.catalog, first.path.overlay.as_deref());
    let mut units = stops.iter().filter(|stop| stop.hop.stack).count();
    if units > MOST_UNITS {
        let message = format!("above an NSH there is room for {MOST_UNITS} `stack` hops");
        check.error(KeyPath::entry("paths", first.path_name).key("hops"), message, "let some hops swap");
    }
    for stop in stops {
        let (group, key) = (catalog.group(stop), || stop.key().key("stack"));
        units -= usize::from(stop.hop.stack);
        let function =
            |test: fn(&Function) -> bool| group.functions.iter().find(|(_, it)| test(it)).map(|it| it.0);
        if let Some((name, _)) = group.nodes.iter().find(|(_, node)| node.header_in(overlay) == Header::Mpls)
        {
            let message = format!("node `{name}` asks for labels, and the path has `nsh-over-mpls`");
            check.error(stop.key(), message, "give the node `header: nsh` and an `sff-label`");
        } else if let Some(name) =
            function(|it| it.speaks == Speaks::Mpls && !it.passive).filter(|_| units > 0)
        {
            let message = format!("function `{name}` speaks `mpls`, and would lose the units of later hops");
            check.error(stop.key(), message, "let it speak `nsh` or `ip`");
        }
        if !stop.hop.stack {
            continue;
        }
        if overlay.is_some() {
            stackable(check, group, key);
        } else if let Some(name) = function(|it| matches!(it.labels, Some(StackingLabels::UnderSid(_)))) {
            let message = format!("the unit of `{name}` has a SID, which no node reads beneath an SFF label");
            check.error(key(), message, "give it `labels: [CONTEXT, SF]`");
        } else {
            has_labels(check, group, key);
        }
    }
}

fn steered(
    check: &mut Check,
    rule: &Classifier,
    steer: &Steer,
    nsh_ahead: &[Option<Party>],
    key: impl Fn(Option<usize>) -> KeyPath,
) {
    let (domain, catalog) = (check.domain, check.catalog);
    let classifying = |(_, node): &(&str, &Node)| !rule.nodes.is_empty() || node.has_edge();
    let mut revealers: Vec<_> = domain.nodes_of(rule).filter(classifying).collect();
    let (mut si, mut labels) = (steer.si, 3 * steer.metadata.len());
    for (index, name) in steer.through.iter().enumerate() {
        let key = || key(Some(index));
        let alone;
        let (first, last) = if let Some((position, _, function)) = domain.functions.get_full(name) {
            alone = Group::of(domain, &[position]);
            stackable(check, &alone, key);
            revealed(check, &alone, &revealers, key);
            if let Some(StackingLabels::Global(_)) = function.labels {
                let message =
                    format!("function `{name}` has only a global label, which needs an SPI above it");
                check.error(
                    key(),
                    message,
                    "give it `labels: [CONTEXT, SF]`, or use it in a path's `stack` hop",
                );
            }
            if function.sides.is_some() {
                let message =
                    format!("function `{name}` has two sides, and only a path can say which to enter");
                check.error(key(), message, "use it in a hop of a path, and steer into that path");
            }
            labels += 2;
            (&alone, &alone)
        } else {
            let stops = catalog.stops_from(name, si.take());
            let (Some(first), Some(last)) = (stops.first(), stops.last()) else { continue };
            if let Some(party) = nsh_ahead[first.id].filter(|_| index + 1 < steer.through.len()) {
                beneath_nsh(check, party, key());
            }
            if index > 0
                && (first.path.overlay.is_some()
                    || first.path.nsh_over_mpls
                    || !LABELS.contains(first.path.spi))
            {
                let message = match &first.path.overlay {
                    Some(overlay) => format!(
                        "path `{name}` is in overlay `{overlay}`, so its unit cannot lie beneath another"
                    ),
                    None => {
                        format!("path `{name}` exists as NSH only, so it has no unit to lie beneath another")
                    }
                };
                check.error(key(), message, "steer into it alone, or lead there with `goto`");
            }
            if first.stacks() {
                revealed(check, catalog.group(first), &revealers, key);
            }
            labels += depth(stops);
            (catalog.group(first), catalog.group(last))
        };
        if index == 0 {
            let on_top = |node: &Node| node.transport_labels.len() + 2 * usize::from(node.entropy_label);
            labels += first.nodes.iter().map(|(_, node)| on_top(node)).max().unwrap_or(0);
        }
        revealers.clone_from(&last.nodes);
    }
    too_deep(check, labels, || key(None));
}

/// One unit for each `stack` hop, and one for each run of swapping hops.
fn depth(stops: &[Stop]) -> usize {
    2 * stops.chunk_by(|stop, next| !stop.stacks() && !next.stacks()).count()
}

fn beneath_nsh(check: &mut Check, party: Party, key: KeyPath) {
    if let Party::Overlay(_) = party {
        return check.error(
            key,
            format!("{party} ends at its last hop, so no units can lie beneath"),
            "use `goto`",
        );
    }
    let message = format!("{party} sees this as NSH, which has no room for the units that lie beneath");
    check.error(key, message, "put what is seen as NSH last, or give one path of all hops `nsh-over-mpls`");
}

fn stackable(check: &mut Check, group: &Group, key: impl Fn() -> KeyPath) {
    match group.unstackable {
        Some(party @ Party::Overlay(_)) => {
            check.error(key(), format!("{party} has no stacking units"), "use a swapping hop")
        }
        Some(party) => check.error(
            key(),
            format!("{party} asks for NSH, which cannot carry a stacking unit"),
            "use a swapping hop, or a path with `nsh-over-mpls`",
        ),
        None => has_labels(check, group, key),
    }
}

fn has_labels(check: &mut Check, group: &Group, key: impl Fn() -> KeyPath) {
    if let Some(name) = group.unlabelled {
        let message = format!("function `{name}` is stacked, but has no `labels`");
        check.error(key(), message, "give it `labels: [CONTEXT, SF]`, or use it in a path's swapping hop");
    }
}

/// The classifier writes a SID before it is known which of `revealers` will read it.
fn revealed(check: &mut Check, group: &Group, revealers: &[(&str, &Node)], key: impl Fn() -> KeyPath) {
    let under_sid =
        |(_, function): &&(&str, &Function)| matches!(function.labels, Some(StackingLabels::UnderSid(_)));
    let Some((function, _)) = group.functions.iter().find(under_sid) else { return };
    let base = |node: &Node| node.sr.map(|sr| sr.srgb.first);
    let Some((first, first_node)) = revealers.first() else { return };
    if let Some((node, _)) = revealers.iter().find(|(_, node)| node.sr.is_none()) {
        let message =
            format!("node `{node}` has to read the SID in the unit of `{function}`, and has no SRGB");
        check.error(key(), message, "give that node `sr`");
    } else if let Some((other, _)) = revealers.iter().find(|(_, node)| base(node) != base(first_node)) {
        let message = format!(
            "`{first}` or `{other}` reads the SID in the unit of `{function}`, and their SRGBs differ"
        );
        check.error(
            key(),
            message,
            "let their SRGBs start at the same label, or use `labels: [CONTEXT, SF]`",
        );
    }
}
