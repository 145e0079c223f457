//! Watches this node's functions and the other nodes, and says which are in service.

mod connection;
mod damping;
mod http;
mod monitor;
mod plan;
pub mod probe;
mod rounds;

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::ip::Ip;
use dataplane::{DropReason, Link, Neighbor};
use hashbrown::HashMap;
pub use monitor::{Failure, Monitor};
pub use plan::{Method, Plan};
use probe::Ticket;
use tracing::{info, warn};

use super::Outgoing;
use super::bfd::Sessions;
use super::links::Links;
use crate::domain::{Bfd, Domain, Name, Named, Node};

#[derive(Default)]
pub struct Monitors {
    pub functions: Named<Monitor>,
    pub nodes: Named<Monitor>,
    pub bfd: Sessions,
    /// The place in `functions` of each monitor, by the number in its tickets.
    by_id: HashMap<u32, usize>,
    /// The places of those that check by TCP, by the address that they connect to.
    by_server: HashMap<IpAddr, Vec<usize>>,
    changed: bool,
}

impl Monitors {
    /// What was watched before keeps its state.
    pub fn configure(&mut self, domain: &Domain, (name, node): (&str, &Node), links: &Links, now: Duration) {
        let functions = domain.functions.iter().filter(|(_, function)| function.node == name);
        replan(
            &mut self.functions,
            functions.map(|(name, function)| (name, Plan::for_function(node, (name, function), links))),
        );
        let others = domain.nodes.iter().filter(|&(other, _)| other != name);
        replan(&mut self.nodes, others.map(|(name, other)| (name, Plan::for_node(node, other))));

        self.by_id =
            self.functions.values().enumerate().map(|(index, monitor)| (monitor.id, index)).collect();
        self.by_server.clear();
        for (place, monitor) in self.functions.values().enumerate() {
            if let Method::Connect(_, envelope) = monitor.plan.method {
                self.by_server.entry(envelope.dst).or_default().push(place);
            }
        }
        let of_functions = self
            .functions
            .iter()
            .filter_map(|(name, monitor)| Some((monitor, &domain.functions.get(name)?.bfd_keys[..])));
        let of_nodes = self
            .nodes
            .iter()
            .filter_map(|(name, monitor)| Some((monitor, node.bfd_keys_for(domain.nodes.get(name)?))));
        let sessions = of_functions.chain(of_nodes).filter_map(|(monitor, keys)| {
            let Plan { method: Method::Bfd(peer, route), health, .. } = monitor.plan else { return None };
            Some((peer, (route, Bfd { interval: health.interval, misses: health.misses }, keys)))
        });
        self.bfd.configure(&sessions.collect(), now);
    }

    /// Judges everything that is watched. Returns the checks that are due.
    pub fn tick(&mut self, links: &mut Links, now: Duration) -> Vec<Outgoing> {
        let mut outgoing = self.bfd.tick(now);
        let functions = self.functions.iter_mut().map(|entry| ("function", entry));
        for (kind, (name, monitor)) in functions.chain(self.nodes.iter_mut().map(|entry| ("node", entry))) {
            monitor.check(links, now, &mut outgoing);
            let failure = monitor.judge(links, &self.bfd);
            monitor.failure = failure;
            for neighbor in monitor.plan.neighbors.into_iter().flatten().filter(|_| failure.is_some()) {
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
        monitor.returned(link, ticket);
    }

    /// A neighbour answered ARP or neighbour discovery.
    pub fn answered(&mut self, neighbor: Neighbor) {
        self.functions.values_mut().for_each(|monitor| monitor.answered(neighbor));
    }

    /// Takes a TCP segment for this node, whose only connections are those of its checks. Returns the answer.
    pub fn segment(&mut self, link: Link, ip: Ip, bytes: &[u8]) -> Result<Option<Outgoing>, DropReason> {
        let places = self.by_server.get(&ip.src()).ok_or(DropReason::UnknownProtocol)?;
        let segment = connection::parse(ip, bytes)?;
        let offer = |&place: &usize| self.functions.get_index_mut(place)?.1.segment(link, ip, &segment);
        places.iter().find_map(offer).ok_or(DropReason::UnknownProtocol)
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
        let monitor = old.swap_remove(name).map_or_else(|| Monitor::new(plan), |old| old.replanned(plan));
        Some((name.clone(), monitor))
    }));
}
