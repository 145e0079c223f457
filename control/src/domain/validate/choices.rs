//! What must hold among a hop's candidates, and the keys that bear on the choice between them.

use hashbrown::HashSet;
use ipnet::IpNet;

use super::Check;
use crate::domain::catalog::{Group, Stop};
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    let catalog = check.catalog;
    let (mut seen, mut reported) = (HashSet::new(), HashSet::new());
    for stop in &catalog.hops {
        let group = catalog.group(stop);
        if let Some((passive, inline)) = group.passive.zip(group.inline) {
            let message = format!("function `{passive}` is passive and `{inline}` is not");
            check.error(stop.key(), message, "give the passive functions a hop of their own");
        }
        if stop.hop.bypass {
            bypass(check, stop);
        }
        if seen.insert(stop.group) {
            owners(check, stop, group, &mut reported);
        }
    }
    sticky_pairs(check);
}

fn bypass(check: &mut Check, stop: &Stop) {
    let key = || stop.key().key("bypass");
    match &stop.hop.goto {
        Some(_) if stop.hop.candidates.is_empty() => {
            check.error(key(), "the hop is only a `goto`, and has no function to skip", "remove the key");
        }
        Some(goto) if goto.when.is_none() => check.error(
            key(),
            "both `bypass` and the `goto` say what happens while the hop has no function",
            "remove one of them",
        ),
        _ => {}
    }
}

/// Prefixes nest or are disjoint. So in sorted order, each can only overlap the widest that is still open.
fn owners<'a>(check: &mut Check, stop: &Stop, group: &Group<'a>, reported: &mut HashSet<(&'a str, usize)>) {
    let owned = |&(name, function): &(&'a str, &'a Function)| {
        function.owns.iter().enumerate().map(move |(index, prefix)| (*prefix, name, index))
    };
    let mut prefixes: Vec<_> = group.functions.iter().flat_map(owned).collect();
    prefixes.sort_by_key(|(prefix, ..)| (prefix.network(), prefix.prefix_len()));
    let mut widest: Option<(IpNet, &str)> = None;
    for (prefix, name, index) in prefixes {
        match widest.filter(|(wide, _)| wide.contains(&prefix)) {
            None => widest = Some((prefix, name)),
            Some((wide, other)) if other != name && reported.insert((name, index)) => check.error(
                KeyPath::entry("functions", name).key("owns").index(index),
                format!("{prefix} overlaps {wide}, which `{other}` owns, and both serve `{}`", stop.key()),
                "give each candidate of a hop addresses of its own",
            ),
            Some(_) => {}
        }
    }
}

fn sticky_pairs(check: &mut Check) {
    let paths = &check.domain.paths;
    let mut reported = HashSet::new();
    for (name, path) in paths {
        let Some((other, reverse)) = path.reverse.as_ref().and_then(|it| paths.get_key_value(it)) else {
            continue;
        };
        let (sticky, plain) = if path.sticky { (name, other) } else { (other, name) };
        if path.sticky != reverse.sticky && reported.insert(sticky) {
            check.warn(
                KeyPath::entry("paths", sticky).key("sticky"),
                format!("`{sticky}` is sticky and its reverse is not, so a flow's directions can part when the pool changes"),
                format!("add `sticky: true` to `{plain}`"),
            );
        }
    }
}
