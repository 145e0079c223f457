//! Loops, jumps and branches.

use super::{Check, terms};
use crate::domain::catalog::Stop;
use crate::domain::finding::listed;
use crate::domain::{Goto, KeyPath};

pub(super) fn check(check: &mut Check) {
    for stop in &check.catalog.hops {
        if let Some(goto) = &stop.hop.goto {
            target(check, stop, goto);
            condition(check, stop, goto);
        }
    }
    rings(check);
}

fn target(check: &mut Check, stop: &Stop, goto: &Goto) {
    let key = |field: &str| stop.key().key("goto").key(field);
    if stop.hop.stack {
        let message = "a `stack` hop is settled by the classifier, so it cannot have a `goto`";
        return check.error(stop.key().key("goto"), message, "remove one of the two keys");
    }
    let name = &goto.path;
    let Some(path) = check.find(&check.domain.paths, "path", name, || key("path")) else { return };
    has_hop(check, name, goto.si, || key("si"));
    if path.hops.iter().any(|hop| hop.stack) {
        let message =
            format!("`goto` leads into path `{name}`, whose `stack` hops only a classifier can push");
        check.error(key("path"), message, "go to a path of swapping hops");
    }
    if path.overlay != stop.path.overlay {
        check.error(key("path"), format!("path `{name}` is in another overlay"), "stay inside one overlay");
    }
    if !path.payload.is_like(&stop.path.payload) {
        let message = format!("path `{name}` carries {}, and this one {}", path.payload, stop.path.payload);
        check.error(key("path"), message, "go to a path with the same `payload`");
    }
}

pub(super) fn has_hop(check: &mut Check, path: &str, si: Option<u8>, key: impl FnOnce() -> KeyPath) {
    let stops = check.catalog.stops(path);
    if let Some(si) = si.filter(|si| stops.iter().all(|stop| stop.hop.si != *si)) {
        let help = format!("choose {}", listed(stops.iter().map(|stop| stop.hop.si), "or"));
        check.error(key(), format!("path `{path}` has no hop with SI {si}"), help);
    }
}

fn condition(check: &mut Check, stop: &Stop, goto: &Goto) {
    let Some(when) = &goto.when else { return };
    let key = || stop.key().key("goto").key("when");
    terms::check(check, when, &stop.path.payload, key);
    if stop.hop.candidates.is_empty() {
        let message = "the hop has no function, so packets that do not match are dropped as `no-function`";
        check.warn(key(), message, "add `use`, `type` or `pool` for them");
    }
}

/// A packet could circle such a ring without passing a function, and so without losing TTL.
fn rings(check: &mut Check) {
    let catalog = check.catalog;
    // A hop has one `goto` at most, so every walk either ends or runs into one ring.
    let mut reached_from = vec![None; catalog.hops.len()];
    for start in &catalog.hops {
        let mut at = Some(start);
        while let Some(stop) = at.filter(|stop| reached_from[stop.id].is_none()) {
            reached_from[stop.id] = Some(start.id);
            at = catalog.goto_target(stop);
        }
        let Some(first) = at.filter(|stop| reached_from[stop.id] == Some(start.id)) else { continue };
        let ring = std::iter::successors(Some(first), |stop| {
            catalog.goto_target(stop).filter(|to| to.id != first.id)
        });
        let ring = listed(ring.map(|stop| format!("{} SI {}", stop.path_name, stop.hop.si)), "and");
        let help = "to loop, put the `goto` on a hop of its own after the function";
        check.error(first.key().key("goto"), format!("`goto`s alone form a ring through {ring}"), help);
    }
}
