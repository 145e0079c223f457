//! Watches this node's functions and the other nodes, and says which are in service.

mod damping;
mod plan;
pub mod probe;
mod rounds;

use std::time::Duration;

use damping::Damping;
use dataplane::{Link, Neighbor};
use hashbrown::HashMap;
pub use plan::{Method, Plan};
use probe::Ticket;
use rounds::Rounds;
use tracing::{info, warn};

use super::bfd::Sessions;
use super::links::Links;
use super::{Outgoing, random};
use crate::domain::{Bfd, Domain, Health, Name, Named, Node};

#[derive(Default)]
pub struct Monitors {
    pub functions: Named<Monitor>,
    pub nodes: Named<Monitor>,
    pub bfd: Sessions,
    /// The place in `functions` of each monitor, by the number in its tickets.
    by_id: HashMap<u32, usize>,
    changed: bool,
}

pub struct Monitor {
    pub plan: Plan,
    pub damping: Damping,
    /// Why the check fails, while it does.
    pub failure: Option<Failure>,
    id: u32,
    rounds: Rounds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("its port has no link")]
    Link,
    #[error("it does not answer its health check")]
    Silent,
    #[error("its BFD session is down")]
    Bfd,
    #[error("BFD to its node is down")]
    Node,
}

impl Monitors {
    /// What was watched before keeps its state.
    pub fn configure(&mut self, domain: &Domain, (name, node): (&str, &Node), links: &Links, now: Duration) {
        let functions = domain.functions.iter().filter(|(_, function)| function.node == name);
        replan(
            &mut self.functions,
            functions.map(|(name, function)| (name, Plan::for_function(node, function, links))),
        );
        let others = domain.nodes.iter().filter(|&(other, _)| other != name);
        replan(&mut self.nodes, others.map(|(name, other)| (name, Plan::for_node(node, other))));

        self.by_id =
            self.functions.values().enumerate().map(|(index, monitor)| (monitor.id, index)).collect();
        let sessions = self.functions.values().chain(self.nodes.values()).filter_map(|monitor| {
            let Plan { method: Method::Bfd(peer, route), health, .. } = monitor.plan else { return None };
            Some((peer, (route, Bfd { interval: health.interval, misses: health.misses })))
        });
        self.bfd.configure(&sessions.collect(), now);
    }

    /// Judges everything that is watched. Returns the checks that are due.
    pub fn tick(&mut self, links: &mut Links, now: Duration) -> Vec<Outgoing> {
        let mut outgoing = self.bfd.tick(now);
        let functions = self.functions.iter_mut().map(|entry| ("function", entry));
        for (kind, (name, monitor)) in functions.chain(self.nodes.iter_mut().map(|entry| ("node", entry))) {
            outgoing.extend(monitor.check(links, now));
            let failure = monitor.judge(links, &self.bfd);
            monitor.failure = failure;
            if let Some(neighbor) = monitor.plan.neighbor.filter(|_| failure.is_some()) {
                // It may have come back with another MAC.
                links.doubt(neighbor);
            }
            if monitor.damping.observe(failure.is_none(), monitor.plan.health.hold, now) {
                self.changed = true;
                match failure {
                    Some(Failure::Node) => {
                        warn!("node {name:?} is down, and so are its functions: BFD has failed")
                    }
                    Some(failure) => warn!("{kind} {name:?} is down: {failure}"),
                    None => info!("{kind} {name:?} is up again"),
                }
            }
        }
        outgoing
    }

    /// A ping was answered, or a probe came back, on `link`.
    pub fn returned(&mut self, link: Link, ticket: Ticket) {
        let index = self.by_id.get(&ticket.monitor.get());
        let Some((_, monitor)) = index.and_then(|&index| self.functions.get_index_mut(index)) else { return };
        let expected = match (monitor.plan.method, monitor.plan.links) {
            (Method::Probe(..), Some([_, back])) => link == back,
            (Method::Ping(..), Some(links)) => links.contains(&link),
            _ => false,
        };
        if expected {
            monitor.rounds.answer(Some(ticket.round.get()));
        }
    }

    /// A neighbour answered ARP or neighbour discovery.
    pub fn answered(&mut self, neighbor: Neighbor) {
        for monitor in self.functions.values_mut() {
            if matches!(monitor.plan.method, Method::Neighbor(asked) if asked == neighbor) {
                monitor.rounds.answer(None);
            }
        }
    }

    /// Whether anything has left or rejoined the service since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }
}

fn replan<'a>(monitors: &mut Named<Monitor>, plans: impl Iterator<Item = (&'a Name, Option<Plan>)>) {
    let mut old = std::mem::take(monitors);
    monitors.extend(plans.filter_map(|(name, plan)| {
        let plan = plan?;
        let monitor = old.swap_remove(name).unwrap_or_else(|| Monitor::new(plan));
        let rounds =
            if monitor.plan.health == plan.health { monitor.rounds } else { monitor.rounds.hurried() };
        Some((name.clone(), Monitor { plan, rounds, ..monitor }))
    }));
}

impl Monitor {
    fn new(plan: Plan) -> Self {
        Self { plan, damping: Damping::default(), failure: None, id: random(), rounds: Rounds::default() }
    }

    fn check(&mut self, links: &Links, now: Duration) -> Option<Outgoing> {
        if matches!(self.plan.method, Method::Link | Method::Bfd(..)) {
            return None;
        }
        let ticket = Ticket::new(self.id, self.rounds.ask(self.plan.health.interval, now)?);
        match self.plan.method {
            Method::Neighbor(neighbor) => {
                let believed = links.learned_mac(neighbor).filter(|_| self.rounds.missed() == 0);
                Some(Outgoing::Question((neighbor, believed)))
            }
            Method::Ping(to, envelope) => {
                Some(Outgoing::Direct { to, ethertype: envelope.ethertype(), payload: ticket.ping(envelope) })
            }
            Method::Probe(to, envelope, speaks) => {
                let (ethertype, payload) = ticket.probe(envelope, speaks);
                Some(Outgoing::Direct { to, ethertype, payload })
            }
            Method::Link | Method::Bfd(..) => None,
        }
    }

    fn judge(&self, links: &Links, bfd: &Sessions) -> Option<Failure> {
        let Health { misses, .. } = self.plan.health;
        if self.plan.links.iter().flatten().any(|link| !links.is_up(link.port)) {
            return Some(Failure::Link);
        }
        match self.plan.method {
            Method::Link => None,
            Method::Bfd(peer, _) if bfd.peer_is_alive(peer) => None,
            Method::Bfd(peer, _) => Some(if peer.link.is_some() { Failure::Bfd } else { Failure::Node }),
            // Once it is out, a single miss starts its hold time again.
            _ if self.damping.is_up() => {
                (self.rounds.missed() >= misses.max(1).into()).then_some(Failure::Silent)
            }
            _ => (self.rounds.missed() > 0).then_some(Failure::Silent),
        }
    }
}
