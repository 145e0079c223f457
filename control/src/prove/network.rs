//! All nodes of a domain at once, and one frame's walk through them.

use std::sync::Arc;

use dataplane::tables::{FunctionId, OverlayId};
use dataplane::wire::mpls::{ServiceIndex, Spi};
use dataplane::{DropReason, Step};
use hashbrown::HashMap;

use super::bench::PROXY_TIMEOUT;
use super::deployment::{Deployment, Numbering, View};
use super::dissect::is_labelled;
use super::walk::{Departure, End, Event, Visit, Walk};
use super::wires::{Arrival, Sent, Wires};
use crate::domain::catalog::Catalog;
use crate::domain::segment_list::SegmentList;
use crate::domain::{Action, Domain, Name, Role};
use crate::engine::Offline;

/// TTLs end every walk, but a ring of routes around a chain multiplies two of them.
const MAX_VISITS: usize = 20_000;

pub struct Network<'a> {
    /// As in the file.
    pub original: &'a Domain,
    /// As it is tried out.
    pub domain: &'a Arc<Domain>,
    pub catalog: &'a Catalog<'a>,
    pub wires: Wires<'a>,
    views: &'a HashMap<Name, View>,
    /// A node is compiled when the first frame reaches it.
    nodes: HashMap<&'a str, Running<'a>>,
    paths: HashMap<(Option<&'a str>, u32), &'a str>,
}

struct Running<'a> {
    offline: Offline,
    overlays: HashMap<OverlayId, &'a str>,
    /// For a node with a view of its own: its numbers, and its name for each function.
    own: Option<(Numbering, HashMap<&'a str, &'a str>)>,
}

impl<'a> Network<'a> {
    pub fn new(deployment: &'a Deployment, domain: &'a Arc<Domain>, catalog: &'a Catalog<'a>) -> Self {
        let paths =
            domain.paths.iter().map(|(name, path)| ((path.overlay.as_deref(), path.spi), name.as_str()));
        let (wires, nodes, paths) = (Wires::new(domain), HashMap::new(), paths.collect());
        Self { original: &deployment.domain, views: &deployment.views, domain, catalog, wires, nodes, paths }
    }

    /// `down` gives the functions that the node takes to be down in each visit, by the visit's number.
    pub fn walk<'d>(&mut self, first: Arrival<'a>, down: impl Fn(usize) -> &'d [&'a str]) -> Walk<'a>
    where
        'a: 'd,
    {
        let (mut visits, mut arrival) = (Vec::<Visit>::new(), first);
        let mut end = loop {
            let (visit, next) = self.visit(arrival, down(visits.len()));
            visits.push(visit);
            match next {
                Ok(_) if visits.len() == MAX_VISITS => break End::Dropped(DropReason::TtlExpired),
                Ok(next) => arrival = next,
                Err(end) => break end,
            }
        };
        // The file need not list all the labels of another vendor's node.
        let is_unlisted = |visit: &mut Visit| self.is_foreign(visit.arrival.at.node);
        if end == End::Dropped(DropReason::UnknownLabel)
            && visits.iter().any(|visit| self.starts_segment_list(visit))
            && visits.len() > 1
            && visits.pop_if(is_unlisted).is_some()
        {
            end = End::Switched;
        }
        for visit in &visits {
            if let Some(node) = self.nodes.get_mut(visit.arrival.at.node) {
                node.offline.skip(3 * PROXY_TIMEOUT);
            }
        }
        Walk { visits, end }
    }

    /// The rule that takes a frame.
    pub fn rule_for(&mut self, arrival: &Arrival<'a>) -> Option<usize> {
        self.visit(arrival.clone(), &[]).0.rule()
    }

    /// The largest payload that a rule lets into its chain on this node.
    pub fn chain_mtu(&mut self, node: &'a str, rule: usize) -> Option<u16> {
        let Running { offline, own, .. } = self.running(node)?;
        let rule = match own {
            Some((numbering, _)) => numbering.rules.iter().position(|&place| place == Some(rule))?,
            None => rule,
        };
        let rules = &offline.engine().program().compiled().classifier.rules;
        rules.get(rules.binary_search_by_key(&rule, |rule| rule.origin as usize).ok()?)?.action.mtu()
    }

    pub fn is_foreign(&self, node: &str) -> bool {
        self.original.is_foreign(node)
    }

    pub fn node_of(&self, function: &str) -> &'a str {
        self.domain.functions.get(function).map_or("", |function| &function.node)
    }

    /// Whether `node` has a route to `address`.
    pub fn has_route(&mut self, node: &'a str, address: std::net::IpAddr) -> bool {
        self.running(node)
            .is_some_and(|it| it.offline.engine().program().compiled().routes.get(address).is_some())
    }

    fn running(&mut self, name: &'a str) -> Option<&mut Running<'a>> {
        if !self.nodes.contains_key(name) {
            let (bench, view): (&'a Domain, _) = (self.domain, self.views.get(name));
            let first_rule = bench.classifiers.len() - self.original.classifiers.len();
            let (domain, numbering) = view.map(|view| view.runnable(name, bench, first_rule)).unzip();
            let functions = &view.map_or(bench, |view| &view.domain).functions;
            let own = numbering.map(|numbering| {
                let places = numbering.functions.iter().zip(functions.keys());
                let names = places.filter_map(|(place, own)| {
                    Some((bench.functions.get_index((*place)?)?.0.as_str(), own.as_str()))
                });
                let names = names.collect();
                (numbering, names)
            });
            let mut offline =
                Offline::new(domain.map_or_else(|| Arc::clone(self.domain), Arc::new), name).ok()?;
            offline.assume_neighbors();
            offline.forget_flows();
            offline.engine().assume_sessions();
            offline
                .engine()
                .set_routes(super::learned::assumed_routes(self.domain, self.domain.nodes.get(name)?));
            let compiled = offline.engine().program().compiled().functions.iter();
            let overlays = compiled.zip(functions.values());
            let overlays =
                overlays.filter_map(|(id, named)| Some((id.overlay, named.overlay.as_deref()?))).collect();
            self.nodes.insert(name, Running { offline, overlays, own });
        }
        self.nodes.get_mut(name)
    }

    fn visit(&mut self, arrival: Arrival<'a>, down: &[&str]) -> (Visit<'a>, Result<Arrival<'a>, End>) {
        let node = arrival.at.node;
        let (steps, frames, end) = match self.running(node) {
            Some(running) => running.receive(&arrival, down),
            None => (Vec::new(), Vec::new(), Some(End::Dropped(DropReason::NotForUs))),
        };
        let frames =
            frames.into_iter().filter_map(|(port, frame)| Some((self.wires.sockets(node).nth(port)?, frame)));
        let mut visit =
            Visit { events: self.events(node, &steps), departure: None, made: frames.collect(), arrival };
        let Some((from, frame)) = visit.made.pop_if(|_| end.is_none()) else {
            return (visit, Err(end.unwrap_or(End::Consumed)));
        };
        let own_steps = steps.iter().rev().take_while(|step| !matches!(step, Step::Copied(_)));
        let next_hop = own_steps.copied().find_map(|step| match step {
            Step::NextHop(neighbor) => Some(neighbor.address),
            _ => None,
        });
        let sent = Sent { from, frame: &frame, next_hop, bound_for: self.bound_for(&visit) };
        if sent.bound_for.is_some_and(|target| self.lacks_session(node, target)) {
            return (visit, Err(End::Dropped(DropReason::DtlsNoSession)));
        }
        let (function, next) =
            match self.wires.through_function(&sent, visit.chosen().map(|name| (name, visit.side()))) {
                Some((function, back)) => (Some(function), Some(back)),
                None => (None, self.wires.to_node(&sent)),
            };
        let switched = steps.iter().any(|step| matches!(step, Step::Switched { .. }))
            || self.starts_segment_list(&visit);
        let switched = switched && is_labelled(&frame) && from.port.role != Role::Edge;
        visit.departure = Some(Departure { from, frame, next_hop, function });
        (visit, next.ok_or(if switched { End::Switched } else { End::Delivered }))
    }

    fn events(&self, node: &str, steps: &[Step]) -> Vec<Event<'a>> {
        let function = |id: FunctionId| Some(self.domain.functions.get_index(id.0 as usize)?.0.as_str());
        let mut current = OverlayId::UNNAMED;
        let mut stop = |overlay: Option<OverlayId>, spi: Spi, si: ServiceIndex| {
            current = overlay.unwrap_or(current);
            let overlay = self.nodes.get(node)?.overlays.get(&current).copied();
            self.catalog.stops_from(self.paths.get(&(overlay, spi.0))?, Some(si.0)).first()
        };
        let event = |step: &Step| match *step {
            Step::Rule { index } => Some(Event::Rule(index)),
            Step::AtHop { overlay, spi, si } => stop(Some(overlay), spi, si).map(Event::AtHop),
            Step::Served { overlay, spi, si } => stop(Some(overlay), spi, si).map(Event::Served),
            Step::Goto { spi, si } => stop(None, spi, si).map(Event::Goto),
            Step::FromFunction(id) => function(id).map(Event::FromFunction),
            Step::ToFunction(id) => function(id).map(Event::ToFunction),
            Step::Copied(id) => function(id).map(Event::Copied),
            other => Some(Event::Other(other)),
        };
        steps.iter().filter_map(event).collect()
    }

    /// The node that a visit sends the packet to, or would have.
    pub fn bound_for(&self, visit: &Visit<'a>) -> Option<&'a str> {
        let domain: &'a Domain = self.domain;
        let here = visit.arrival.at.node;
        let first_end = |list: Result<SegmentList<'a>, _>| list.ok()?.legs.first()?.tunnel_end();
        let target = |event: &Event<'a>| match *event {
            Event::Other(Step::Routed { .. }) => Some(None),
            Event::Other(Step::Switched { label }) => Some(self.switched_to(here, label)),
            Event::ToFunction(function) => {
                let owner = self.node_of(function);
                Some(first_end(domain.detour(here, owner)).filter(|_| owner != here))
            }
            Event::Rule(index) => match &domain.classifiers.get(index)?.action {
                Action::Segments(written) => Some(first_end(
                    domain.segment_list(here, written.iter().map(|text| domain.segment(text))),
                )),
                _ => None,
            },
            _ => None,
        };
        visit.events.iter().rev().find_map(target)?
    }

    /// The node that a SID or a plain entry leads to.
    pub fn switched_to(&self, node: &'a str, label: u32) -> Option<&'a str> {
        let domain: &'a Domain = self.domain;
        domain.switched(node, label)?.0.tunnel_end()
    }

    fn starts_segment_list(&self, visit: &Visit) -> bool {
        let rule = visit.rule().and_then(|rule| self.domain.classifiers.get(rule));
        rule.is_some_and(|rule| matches!(rule.action, Action::Segments(_)))
    }
}

/// A pass's steps, the frames that it sent by their port's place, and the end if the packet did not go on.
type Received = (Vec<Step>, Vec<(usize, Vec<u8>)>, Option<End>);

impl Running<'_> {
    fn receive(&mut self, arrival: &Arrival, down: &[&str]) -> Received {
        let own_name = |name| self.own.as_ref().map_or(Some(name), |(_, names)| names.get(name).copied());
        let down: Vec<&str> = down.iter().copied().filter_map(own_name).collect();
        let take_down = |offline: &mut Offline, is_down| {
            // The names come from the domain, so the engine knows them.
            down.iter().for_each(|function| drop(offline.engine().assume_down(function, is_down)));
        };
        let (before, mut steps) = (self.offline.engine().tally().clone(), Vec::new());
        take_down(&mut self.offline, true);
        let mut frames = self.offline.receive_observed(arrival.at.id, &arrival.frame, &mut steps);
        frames.extend(self.offline.end_waits(&mut steps));
        take_down(&mut self.offline, false);
        if let Some((numbering, _)) = &self.own {
            steps = steps.into_iter().filter_map(|step| numbering.translate(step)).collect();
        }
        let after = self.offline.engine().tally();
        let mut drops = DropReason::ALL.iter().zip(before.drops.iter().zip(after.drops));
        let end = match drops.find(|(_, (before, after))| after > before) {
            Some((reason, _)) => Some(End::Dropped(*reason)),
            None if after.consumed > before.consumed && frames.len() > 1 => Some(End::Fragmented),
            None => (after.consumed > before.consumed).then_some(End::Consumed),
        };
        (steps, frames.into_iter().map(|(port, frame)| (port.index(), frame)).collect(), end)
    }
}
