//! A node's routing tables, as its file gives them.

use std::net::IpAddr;

use dataplane::tables::Fib;
use indexmap::IndexMap;
use ipnet::IpNet;

use crate::domain::{Name, Node, Role, Route};

/// A port's place in `ports`, and a neighbour's address there.
pub type Adjacent = (usize, IpAddr);

#[derive(Clone)]
pub enum Reach {
    Connected(usize),
    Via(Vec<Adjacent>),
}

pub struct RouteTable<'a> {
    node: &'a Node,
    /// The places of its ports.
    ports: Vec<usize>,
    pub routes: Vec<(IpNet, Reach)>,
    /// With each route's metric.
    fib: Fib<(Reach, u32)>,
}

impl<'a> RouteTable<'a> {
    /// By name, each table that has a port.
    pub fn all(node: &'a Node) -> IndexMap<Option<&'a Name>, Self> {
        let mut parts = IndexMap::<_, (Vec<_>, Vec<_>)>::new();
        for (index, port) in node.ports.values().enumerate() {
            parts.entry(port.vrf.as_ref()).or_default().0.push(index);
        }
        for route in &node.routes {
            parts.entry(route.vrf.as_ref()).and_modify(|(_, routes)| routes.push(route));
        }
        parts.into_iter().map(|(name, (ports, routes))| (name, Self::new(node, ports, &routes))).collect()
    }

    /// A port that is shut down takes its routes with it, so that others take over.
    fn new(node: &'a Node, mut ports: Vec<usize>, routes: &[&Route]) -> Self {
        let is_shut = |index: usize| node.ports[index].shutdown;
        ports.sort_by_key(|&index| is_shut(index));
        let mut found = IndexMap::new();
        for &index in &ports {
            for address in &node.ports[index].addresses {
                found.entry(address.trunc()).or_insert((Reach::Connected(index), 0));
            }
        }
        let links = Self { node, ports, fib: found.clone().into_iter().collect(), routes: Vec::new() };
        found.retain(|_, (reach, _)| !matches!(*reach, Reach::Connected(index) if is_shut(index)));
        for route in routes {
            let named_port = route.port.as_ref().and_then(|port| node.ports.get_index_of(port));
            let named_port = named_port.filter(|&index| node.ports[index].vrf == route.vrf);
            let adjacent = |&via| named_port.map(|port| (port, via)).or_else(|| links.on_link(via));
            let (shut, gateways): (Vec<_>, Vec<_>) =
                route.via.iter().filter_map(adjacent).partition(|&(port, _)| is_shut(port));
            if gateways.is_empty() && !shut.is_empty() {
                continue;
            }
            match found.entry(route.prefix.trunc()).or_insert((Reach::Via(Vec::new()), route.metric)) {
                (Reach::Via(known), metric) if *metric == route.metric => known.extend(gateways),
                known if known.1 > route.metric => *known = (Reach::Via(gateways), route.metric),
                _ => {}
            }
        }
        let routes = found.iter().map(|(&prefix, (reach, _))| (prefix, reach.clone())).collect();
        Self { routes, fib: found.into_iter().collect(), ..links }
    }

    /// That of the route to `destination`, which is 0 on a link. None if there is no route.
    pub fn metric(&self, destination: IpAddr) -> Option<u32> {
        self.fib.get(destination).map(|&(_, metric)| metric).or_else(|| self.on_link(destination).map(|_| 0))
    }

    /// A table with one core port may leave that port without addresses, if the node lists its neighbours.
    pub fn on_link(&self, address: IpAddr) -> Option<Adjacent> {
        if let Some(&(Reach::Connected(port), _)) = self.fib.get(address) {
            return Some((port, address));
        }
        let mut core_ports = self.ports.iter().filter(|&&index| self.node.ports[index].role == Role::Core);
        let only = core_ports
            .next()
            .filter(|_| core_ports.next().is_none() && self.node.neighbors.contains_key(&address));
        only.map(|&port| (port, address))
    }

    pub fn next_hops(&self, destination: IpAddr) -> Vec<Adjacent> {
        match self.fib.get(destination) {
            Some((Reach::Via(gateways), _)) => gateways.clone(),
            _ => self.on_link(destination).into_iter().collect(),
        }
    }
}
