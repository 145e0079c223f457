//! What must hold among a hop's candidates, and the keys that bear on the choice between them.

use std::collections::BTreeSet;

use hashbrown::{HashMap, HashSet};
use indexmap::IndexMap;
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
    stacked_bypasses(check);
    sticky_pairs(check);
    sticky_overlaps(check);
}

fn bypass(check: &mut Check, stop: &Stop) {
    let key = || stop.key().key("bypass");
    if stop.hop.goto.is_some() && stop.hop.candidates.is_empty() {
        check.error(key(), "the hop is only a `goto`, and has no function to skip", "remove the key");
    } else if stop.hop.falls_back() {
        let message = "both `bypass` and the `goto` say what happens while the hop has no function";
        check.error(key(), message, "remove one of them");
    }
}

/// A stacking unit names a function and no hop, so all hops that it can stand for must be skipped alike.
fn stacked_bypasses(check: &mut Check) {
    let (catalog, mut seen, mut first_stops) = (check.catalog, HashSet::new(), HashMap::new());
    let kind = |stop: &Stop| (stop.group, stop.hop.bypass, stop.path.hash);
    let mut conflicts = IndexMap::new();
    for stop in catalog.hops.iter().filter(|stop| stop.stacks() && seen.insert(kind(stop))) {
        for &(name, _) in catalog.group(stop).functions.iter().filter(|(_, function)| !function.passive) {
            let first = *first_stops.entry(name).or_insert(stop);
            let (open, other) = if first.hop.bypass { (first, stop) } else { (stop, first) };
            if open.hop.bypass && other.id != open.id {
                conflicts.entry(open.id).or_insert_with(|| (name, other.key()));
            }
        }
    }
    for (index, rule) in check.domain.classifiers.iter().enumerate() {
        let stops = rule.steers_through().iter().filter_map(|name| first_stops.get_key_value(name.as_str()));
        for (&name, open) in stops.filter(|(_, stop)| stop.hop.bypass) {
            conflicts.entry(open.id).or_insert_with(|| (name, KeyPath::classifier(index)));
        }
    }
    for (id, (name, other)) in conflicts {
        check.error(
            catalog.hops[id].key().key("bypass"),
            format!(
                "`{other}` stacks function `{name}` too, and its unit cannot tell which of them it is from"
            ),
            "stack the function only by hops with the same candidates, `hash` and `bypass`, or swap here",
        );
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

/// A sticky flow's entries are told apart by their function, so one hop could take another's for its own.
fn sticky_overlaps(check: &mut Check) {
    let (catalog, mut seen) = (check.catalog, HashSet::new());
    for (name, _) in check.domain.paths.iter().filter(|(_, path)| path.sticky) {
        let stops = catalog.stops(name);
        if !seen.insert(stops.iter().map(|stop| stop.group).collect::<BTreeSet<_>>()) {
            continue;
        }
        let mut first_stops = HashMap::new();
        let mut candidates =
            stops.iter().flat_map(|stop| catalog.group(stop).functions.iter().map(move |it| (stop, it.0)));
        let shared = candidates.find_map(|(stop, function)| {
            let first: &Stop = first_stops.entry(function).or_insert(stop);
            (first.group != stop.group).then_some((first.hop.si, stop, function))
        });
        if let Some((si, stop, function)) = shared {
            check.warn(
                stop.key(),
                format!("it shares function `{function}` with SI {si}, but not all candidates, so sticky flows can move"),
                "give the two hops the same candidates, or none in common",
            );
        }
    }
}
