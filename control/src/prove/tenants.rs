//! Which routing table a rule's packets come from, and which they leave by.

use serde::Serialize;

use super::walk::{End, Event, Visit, Walk};
use crate::domain::{Domain, KeyPath, Name, Severity, table_name};

/// None is the unnamed table.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Passage {
    pub from: Option<Name>,
    pub to: Option<Name>,
}

impl Passage {
    /// None unless the packet was delivered.
    pub(super) fn of(walk: &Walk) -> Option<Self> {
        let (entrance, exit) =
            (walk.visits.first()?.arrival.at, walk.visits.last()?.departure.as_ref()?.from);
        (walk.end == End::Delivered)
            .then(|| Self { from: entrance.port.vrf.clone(), to: exit.port.vrf.clone() })
    }

    /// What to say if it leads into another table. A chain is meant to where its `reverse` leads back.
    pub(super) fn objection(
        &self,
        domain: &Domain,
        walk: &Walk,
    ) -> Option<(Severity, Option<KeyPath>, String)> {
        let mut stops = walk.visits.iter().flat_map(Visit::hops);
        let last = stops.clone().next_back().map(|stop| KeyPath::entry("paths", stop.path_name).key("vrf"));
        let leads_back = |name: &Name| domain.paths.get(name).is_some_and(|reverse| reverse.vrf == self.from);
        if self.from == self.to || stops.any(|stop| stop.path.reverse.as_ref().is_some_and(leads_back)) {
            return None;
        }
        let severity =
            if self.from.is_some() && self.to.is_some() { Severity::Error } else { Severity::Warning };
        Some((
            severity,
            last,
            format!("packets of {} leave by {}", table_name(&self.from), table_name(&self.to)),
        ))
    }
}

/// The named table in which the last node of a walk looked for a route.
pub(super) fn last_table<'a>(domain: &'a Domain, walk: &Walk<'a>) -> Option<&'a str> {
    let last = walk.visits.last()?;
    let of_chain = |event: &Event<'a>| match *event {
        Event::Served(stop) => Some(Some(stop.path)),
        // A stacking unit names no path, but the rule does.
        Event::FromFunction(_) | Event::ToFunction(_) => {
            let rule =
                walk.visits.iter().rev().find_map(Visit::rule).and_then(|at| domain.classifiers.get(at));
            Some(rule.and_then(|rule| domain.paths.get(rule.targets().last()?)))
        }
        _ => None,
    };
    match last.events.iter().rev().find_map(of_chain) {
        Some(path) => path?.vrf.as_deref(),
        None => last.arrival.at.port.vrf.as_deref(),
    }
}

/// `blue`, or `blue > -` for packets that leave by the unnamed table.
impl std::fmt::Display for Passage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [from, to] = [&self.from, &self.to].map(|name| name.as_deref().unwrap_or("-"));
        if self.from == self.to { f.pad(from) } else { f.pad(&format!("{from} > {to}")) }
    }
}
