//! Loops, jumps and branches.

use dataplane::tables::PathSet;

use super::{Check, terms};
use crate::domain::catalog::Stop;
use crate::domain::finding::listed;
use crate::domain::{Goto, KeyPath};

pub(super) fn check(check: &mut Check) {
    for stop in check.catalog.hops.iter().filter(|stop| stop.hop.goto.is_some()) {
        if stop.hop.stack {
            let message = "a `stack` hop is settled by the classifier, so it cannot have a `goto`";
            check.error(stop.key().key("goto"), message, "remove one of the two keys");
            continue;
        }
        for (index, goto) in stop.hop.gotos().enumerate() {
            target(check, stop, goto, |field| stop.goto_key(index).key(field));
            if let Some(when) = &goto.when {
                terms::check(check, when, &stop.path.payload, || stop.goto_key(index).key("when"));
            }
        }
        list(check, stop);
    }
    rings(check);
}

fn target(check: &mut Check, stop: &Stop, goto: &Goto, key: impl Fn(&str) -> KeyPath) {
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

fn list(check: &mut Check, stop: &Stop) {
    let (gotos, key) = (stop.hop.gotos(), || stop.key().key("goto"));
    if gotos.clone().count() >= PathSet::MOST {
        let message = format!("a hop has {} gotos at most", PathSet::MOST - 1);
        return check.error(key(), message, "lead to paths that branch again");
    }
    if stop.hop.candidates.is_empty() && !stop.hop.falls_back() {
        let message = "the hop has no function, so packets that do not match are dropped as `no-function`";
        check.warn(stop.goto_key(0).key("when"), message, "add `use`, `type` or `pool` for them");
    }
    let shared: usize = gotos.clone().filter_map(|goto| goto.share).map(usize::from).sum();
    if shared > Goto::WHOLE.into() {
        check.error(
            key(),
            format!("the shares add up to {shared} percent"),
            "let them add up to 100 or less",
        );
    }
    let target =
        |goto: &Goto| check.catalog.goto_target(goto).filter(|_| goto.when.is_none()).map(|to| to.id);
    let targets: Vec<_> = gotos.map(target).collect();
    for index in
        (0..targets.len()).filter(|&at| targets[at].is_some() && targets[..at].contains(&targets[at]))
    {
        check.error(
            stop.goto_key(index),
            "an earlier `goto` of this hop leads there too",
            "remove one of them",
        );
    }
}

/// A packet could circle such a ring without passing a function, and so without losing TTL.
fn rings(check: &mut Check) {
    #[derive(Clone, Copy, PartialEq)]
    enum Search {
        NotBegun,
        /// The hop is at this place on the trail.
        Open(usize),
        Done,
    }
    let catalog = check.catalog;
    let mut states = vec![Search::NotBegun; catalog.hops.len()];
    for start in catalog.hops.iter().filter(|stop| stop.hop.goto.is_some()) {
        let (mut trail, mut next, mut has_ring) = (Vec::<(&Stop, _)>::new(), Some(start), false);
        loop {
            match next.map(|stop| (stop, states[stop.id])) {
                Some((stop, Search::NotBegun)) => {
                    states[stop.id] = Search::Open(trail.len());
                    trail.push((stop, catalog.goto_targets(stop)));
                }
                // One report for each search keeps the time linear.
                Some((first, Search::Open(at))) if !std::mem::replace(&mut has_ring, true) => {
                    let ring =
                        trail[at..].iter().map(|(stop, _)| format!("{} SI {}", stop.path_name, stop.hop.si));
                    let message = format!("`goto`s alone form a ring through {}", listed(ring, "and"));
                    let help = "to loop, put the `goto` on a hop of its own after the function";
                    check.error(first.key().key("goto"), message, help);
                }
                Some(_) => {}
                None => trail.pop().into_iter().for_each(|(stop, _)| states[stop.id] = Search::Done),
            }
            let Some((_, targets)) = trail.last_mut() else { break };
            next = targets.next();
        }
    }
}
