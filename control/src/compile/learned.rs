//! What a node needs to use the kernel's routes. They change without a compilation, so their headers are made when
//! the program is linked.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, LazyLock};

use dataplane::Neighbor;
use dataplane::tables::{Encap, EncapPlan, Fib, KernelRoutes, NextHop, NextHopGroup, Route};
use hashbrown::HashMap;

use super::underlay::Underlay;
use crate::domain::Name;
use crate::kernel::{Gateway, Leads, LearnedPath, LearnedRoutes};

/// Weights become repeated headers, and are rounded to about this many.
const MOST_SHARES: u32 = 256;
/// Stands for the destination on a connected network.
const NOBODY: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

#[derive(Default)]
pub struct KernelRouting {
    /// By tap: an Ethernet header that lacks its next hop.
    taps: HashMap<String, EncapPlan>,
    tunnels: Vec<Tunnel>,
    /// Where each other node is sent to.
    endpoints: HashMap<Name, IpAddr>,
}

/// A way to another node.
struct Tunnel {
    /// As the file's routes have it.
    file: NextHopGroup,
    /// One for each port that a learned route could use, with the tunnel's end in place of the next hop.
    plans: Vec<EncapPlan>,
}

impl KernelRouting {
    /// None for a node without `routes-from`.
    pub(super) fn new(underlay @ &Underlay { domain, node, .. }: &Underlay) -> Option<Self> {
        node.routes_from?;
        let taps = node.ports.values().enumerate().filter_map(|(place, port)| {
            Some((port.tap.clone().filter(|_| !port.shutdown)?, underlay.to_neighbor((place, NOBODY), 0)))
        });
        let endpoints =
            domain.nodes.iter().filter_map(|(name, to)| Some((name.clone(), underlay.endpoint_of(to)?)));
        Some(Self { taps: taps.collect(), tunnels: Vec::new(), endpoints: endpoints.collect() })
    }

    /// What stands for a tunnel in the compiled tables.
    pub(super) fn add_tunnel(&mut self, file: NextHopGroup, plans: Vec<EncapPlan>) -> NextHopGroup {
        self.tunnels.push(Tunnel { file, plans });
        NextHopGroup::recursive(self.tunnels.len() as u32 - 1)
    }

    /// `file` are the routes of the unnamed table. Without `learned`, the kernel has not been asked yet.
    pub(super) fn view<'a>(&'a self, file: &'a Fib, learned: Option<&'a LearnedRoutes>) -> KernelView<'a> {
        static NONE: LazyLock<LearnedRoutes> = LazyLock::new(LearnedRoutes::default);
        KernelView { routing: self, file, learned: learned.unwrap_or(&NONE) }
    }
}

/// A program with the kernel's routes of one moment.
#[derive(Clone, Copy)]
pub struct KernelView<'a> {
    routing: &'a KernelRouting,
    file: &'a Fib,
    learned: &'a LearnedRoutes,
}

impl KernelView<'_> {
    /// Adds the headers that the routes call for. New paths come last, so that the others' headers keep their places.
    pub(super) fn link(self, encaps: &mut Vec<Encap>) -> KernelRoutes {
        let mut add = |plans: Vec<EncapPlan>| {
            let first = encaps.len() as u32;
            encaps.extend(plans.iter().map(Encap::new));
            NextHopGroup { first, count: plans.len() as u32 }
        };
        let way =
            |tunnel: &Tunnel| self.tunnel_plans(tunnel).map_or((tunnel.file, false), |it| (add(it), true));
        let ways = self.routing.tunnels.iter().map(way).collect();
        let mut known = HashMap::new();
        let route = |path: &'_ LearnedPath| match path.leads.clone()? {
            Leads::Unreachable => None,
            Leads::Blackhole => Some(Route::Via(NextHopGroup::default())),
            Leads::Via(gateways) => {
                Some(*known.entry(gateways).or_insert_with_key(|it| self.route(it, &mut add)))
            }
        };
        KernelRoutes {
            trie: Arc::clone(&self.learned.trie),
            ways,
            routes: self.learned.paths.iter().map(route).collect(),
        }
    }

    fn route(self, gateways: &[Gateway], add: impl FnOnce(Vec<EncapPlan>) -> NextHopGroup) -> Route {
        let plan = |gateway: &Gateway, address| {
            Some(EncapPlan { dst: NextHop::Address(address), ..self.routing.taps.get(&gateway.tap)?.clone() })
        };
        match gateways.iter().all(|gateway| gateway.address.is_none()) {
            true => Route::Connected(add(Vec::from_iter(gateways.iter().find_map(|it| plan(it, NOBODY))))),
            false => Route::Via(add(shares(gateways, |gateway| plan(gateway, gateway.address?)))),
        }
    }

    /// None where the file's route holds.
    fn tunnel_plans(self, tunnel: &Tunnel) -> Option<Vec<EncapPlan>> {
        let NextHop::Address(end) = tunnel.plans.first()?.dst else { return None };
        // A neighbour that the file only lists is as good as a host route.
        let file_len = self.file.prefix_len(end).or((tunnel.file.count > 0).then_some(u8::MAX));
        let Some(Leads::Via(gateways)) = &self.learned.better_than(file_len, end)?.leads else {
            return Some(Vec::new());
        };
        Some(shares(gateways, |gateway| {
            let port = self.routing.taps.get(&gateway.tap)?.link.port;
            let plan = tunnel.plans.iter().find(|plan| plan.link.port == port)?;
            Some(EncapPlan { dst: NextHop::Address(gateway.address.unwrap_or(end)), ..plan.clone() })
        }))
    }

    /// Whether a packet that is sent by `way` has a next hop.
    pub fn leads_anywhere(self, way: NextHopGroup) -> bool {
        match self
            .routing
            .tunnels
            .get(way.first as usize)
            .filter(|_| way == NextHopGroup::recursive(way.first))
        {
            Some(tunnel) => self.tunnel_plans(tunnel).map_or(tunnel.file.count > 0, |it| !it.is_empty()),
            None => way.count > 0,
        }
    }

    /// That of the route to a node, if it is a learned one.
    pub fn metric_to(self, node: &str) -> Option<u32> {
        let endpoint = *self.routing.endpoints.get(node)?;
        Some(self.learned.better_than(self.file.prefix_len(endpoint), endpoint)?.metric)
    }

    /// The gateways of all routes, and the ends of tunnels that a route has on a link. In order, and each once.
    pub fn gateways(self) -> Vec<Neighbor> {
        let leads =
            self.learned.paths.iter().filter(|path| path.has_routes).filter_map(|path| match &path.leads {
                Some(Leads::Via(gateways)) => Some(gateways),
                _ => None,
            });
        let of_routes = leads.flatten().filter_map(|it| {
            Some(Neighbor { link: self.routing.taps.get(&it.tap)?.link, address: it.address? })
        });
        let tunnels = self.routing.tunnels.iter().filter_map(|tunnel| self.tunnel_plans(tunnel)).flatten();
        let of_tunnels = tunnels.filter_map(|plan| match plan.dst {
            NextHop::Address(address) => Some(Neighbor { link: plan.link, address }),
            _ => None,
        });
        of_routes.chain(of_tunnels).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// Each gateway's plan, as often as its weight asks.
fn shares(gateways: &[Gateway], plan: impl Fn(&Gateway) -> Option<EncapPlan>) -> Vec<EncapPlan> {
    let plans: Vec<_> = gateways.iter().filter_map(|it| Some((plan(it)?, u32::from(it.weight)))).collect();
    let weights = plans.iter().map(|&(_, weight)| weight);
    let unit = weights
        .clone()
        .fold(0, common_divisor)
        .max(weights.fold(0, u32::saturating_add) / MOST_SHARES)
        .max(1);
    plans.into_iter().flat_map(|(plan, weight)| vec![plan; (weight / unit).max(1) as usize]).collect()
}

fn common_divisor(one: u32, other: u32) -> u32 {
    if other == 0 { one } else { common_divisor(other, one % other) }
}
