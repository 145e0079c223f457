//! What a domain that is tried out is taken to learn: routes from the kernel, and SIDs from an IGP.

use std::net::IpAddr;

use dataplane::Step;
use dataplane::tables::Fib;
use hashbrown::HashSet;
use ipnet::IpNet;

use super::network::Network;
use super::walk::{Event, Walk};
use crate::domain::{Action, Domain, Name, Node, Role, Sr};
use crate::kernel::{Gateway, LearnedRoutes};

/// These addresses mean "this network", so no node has them.
const GATEWAYS: [IpAddr; 2] =
    [IpAddr::V4(std::net::Ipv4Addr::from_bits(1)), IpAddr::V6(std::net::Ipv6Addr::from_bits(2))];

/// Routes to wherever the file has none: to the other nodes through the first core port with a tap, and to all else
/// through the first edge port with one, if there is any.
pub fn assumed_routes(domain: &Domain, node: &Node) -> Option<LearnedRoutes> {
    node.routes_from?;
    let tap = |role| {
        node.ports
            .values()
            .filter(|port| port.role == role && !port.shutdown)
            .find_map(|port| port.tap.as_ref())
    };
    let via = |tap: &String, to: IpAddr| Gateway {
        tap: tap.clone(),
        address: Some(GATEWAYS[usize::from(to.is_ipv6())]),
        weight: 1,
    };
    let connected = node.ports.values().filter(|port| port.vrf.is_none()).flat_map(|port| &port.addresses);
    let routed = node.routes.iter().filter(|route| route.vrf.is_none()).map(|route| &route.prefix);
    let file: Fib<()> = connected.chain(routed).map(|prefix| (prefix.trunc(), ())).collect();
    let endpoints =
        domain.nodes.values().flat_map(|node| &node.endpoint).filter(|&&it| file.get(it).is_none());
    let to_nodes = endpoints.filter_map(|&to| Some((IpNet::from(to), via(tap(Role::Core)?, to))));
    let default = |to| Some((IpNet::new(to, 0).ok()?.trunc(), via(tap(Role::Edge).or(tap(Role::Core))?, to)));
    Some(LearnedRoutes::assumed(to_nodes.chain(GATEWAYS.into_iter().filter_map(default)).collect()))
}

/// Adds the nodes that the file names by an address, and gives a free index to each node whose SID is left to an IGP.
pub fn assume_sids(domain: &mut Domain) {
    let learner = domain.nodes.values().find_map(|node| node.sids_from.clone().zip(node.sr));
    let Some((source, own)) = learner else { return };
    let of_rules = domain.classifiers.iter().flat_map(|rule| match &rule.action {
        Action::Segments(stops) => &stops[..],
        _ => &[],
    });
    let detours = domain.nodes.values().flat_map(|node| &node.segments_to);
    let named = of_rules.chain(detours.flat_map(|(to, stops)| stops.iter().chain([to])));
    let mut names: Vec<Name> = named.cloned().collect();
    names.extend(
        domain.functions.values().map(|it| &it.node).filter(|it| !domain.nodes.contains_key(*it)).cloned(),
    );
    let taken: HashSet<_> = domain.nodes.values().filter_map(|node| Some(node.sr?.index)).collect();
    let mut free = (0..).filter(|index| !taken.contains(index));
    for name in names {
        if let Some(endpoint) = domain.undescribed_node(&name) {
            domain.nodes.insert(name.clone(), source.node_at(endpoint));
        }
        if let Some(node) = domain.nodes.get_mut(&name).filter(|node| node.sr.is_none()) {
            node.sr = free.next().map(|index| Sr { index, php: true, ..own });
        }
    }
}

impl Network<'_> {
    /// Whether a packet took an assumed route, or passed a node with an assumed SID.
    pub fn rests_on_learned(&self, walk: &Walk) -> bool {
        let has_sid =
            |domain: &Domain, node| domain.nodes.get(node).is_some_and(|node: &Node| node.sr.is_some());
        walk.visits.iter().any(|visit| {
            let node = visit.arrival.at.node;
            has_sid(self.domain, node) != has_sid(self.original, node)
                || visit.events.iter().any(|event| matches!(event, Event::Other(Step::LearnedRoute)))
        })
    }
}
