//! `show routes`. A full table is listed in pages, so that nobody holds all of it as text.

use std::net::IpAddr;
use std::ops::Bound;

use hashbrown::{HashMap, HashSet};
use ipnet::IpNet;
use netlink_packet_route::route::RouteProtocol;
use serde::{Deserialize, Serialize};

use super::{Gateway, Leads, LearnedRoutes, Rib};
use crate::domain::{Name, Node};

/// A page ends with the prefix that brings it to this many routes, listed or not.
const PAGE: usize = 4096;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RouteQuery {
    /// Only the routes that cover it or lie within it.
    pub prefix: Option<IpNet>,
    /// The `next` of the page before.
    pub after: Option<IpNet>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct RoutePage {
    pub routes: Vec<RouteRow>,
    pub next: Option<IpNet>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RouteRow {
    pub prefix: IpNet,
    pub vrf: Option<Name>,
    /// `connected`, `file` or `kernel`.
    pub source: String,
    /// Who gave it to the kernel.
    pub protocol: Option<String>,
    pub metric: u32,
    /// `unicast`, `blackhole` or `unreachable`.
    #[serde(rename = "type")]
    pub kind: String,
    pub next_hops: Vec<NextHopRow>,
    /// No other route with this prefix takes precedence.
    pub active: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NextHopRow {
    pub via: Option<IpAddr>,
    pub port: Option<Name>,
    pub weight: u16,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct RouteSummary {
    pub routes: Vec<RouteCount>,
    /// How often the kernel's whole table was read.
    pub synchronisations: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RouteCount {
    pub source: String,
    pub protocol: Option<String>,
    pub count: usize,
}

/// The routes that the file gives a node.
#[derive(Default)]
pub struct FileRoutes {
    rows: Vec<RouteRow>,
    /// Those of the unnamed table.
    prefixes: HashSet<IpNet>,
    /// By tap.
    ports: HashMap<String, Name>,
}

impl FileRoutes {
    pub fn of(node: &Node) -> Self {
        let row = |prefix: IpNet, vrf: &Option<Name>, source: &str, metric, next_hops| RouteRow {
            prefix: prefix.trunc(),
            vrf: vrf.clone(),
            source: source.into(),
            protocol: None,
            metric,
            kind: "unicast".into(),
            next_hops,
            active: false,
        };
        let connected = node.ports.iter().flat_map(|(name, port)| {
            let on_link = || vec![NextHopRow { via: None, port: Some(name.clone()), weight: 1 }];
            port.addresses.iter().map(move |&address| row(address, &port.vrf, "connected", 0, on_link()))
        });
        let routes = node.routes.iter().map(|route| {
            let next_hop = |via: &IpAddr| {
                let mut ports = node.ports.iter().filter(|(_, port)| port.vrf == route.vrf);
                let beside = ports.find(|(_, port)| port.addresses.iter().any(|it| it.contains(via)));
                NextHopRow {
                    via: Some(*via),
                    port: route.port.as_ref().or(beside.unzip().0).cloned(),
                    weight: 1,
                }
            };
            row(route.prefix, &route.vrf, "file", route.metric, route.via.iter().map(next_hop).collect())
        });
        let mut rows: Vec<_> = connected.chain(routes).collect();
        rows.sort_by_cached_key(|row| (row.vrf.clone(), row.prefix, row.source == "file", row.metric));
        for rivals in rows.chunk_by_mut(|one, other| (&one.vrf, one.prefix) == (&other.vrf, other.prefix)) {
            let best = rivals.first().filter(|best| best.source == "file").map(|best| best.metric);
            for (place, row) in rivals.iter_mut().enumerate() {
                row.active = place == 0 || Some(row.metric) == best;
            }
        }
        let prefixes = rows.iter().filter(|row| row.vrf.is_none()).map(|row| row.prefix).collect();
        let ports = node.ports.iter().filter_map(|(name, port)| Some((port.tap.clone()?, name.clone())));
        Self { rows, prefixes, ports: ports.collect() }
    }

    /// The first page starts with the file's routes.
    pub fn page(&self, query: &RouteQuery, rib: Option<&Rib>) -> RoutePage {
        let mut page = RoutePage::default();
        let within = query.prefix.map(|prefix| prefix.trunc());
        if query.after.is_none() {
            let overlaps = |row: &&RouteRow| {
                within.is_none_or(|it| it.contains(&row.prefix) || row.prefix.contains(&it))
            };
            page.routes.extend(self.rows.iter().filter(overlaps).cloned());
        }
        let Some(rib) = rib else { return page };
        let shorter =
            std::iter::successors(within.filter(|_| query.after.is_none()), IpNet::supernet).skip(1);
        let covering = shorter.collect::<Vec<_>>().into_iter().rev().flat_map(|shorter| {
            rib.routes_from(Bound::Included(shorter)).take_while(move |(prefix, _)| *prefix == shorter)
        });
        page.routes.extend(covering.filter_map(|route| self.learned_row(rib, route)));

        let start =
            query.after.map(Bound::Excluded).or(within.map(Bound::Included)).unwrap_or(Bound::Unbounded);
        let routes =
            rib.routes_from(start).take_while(|(prefix, _)| within.is_none_or(|it| it.contains(prefix)));
        let mut last = None;
        for (seen, route @ (prefix, _)) in routes.enumerate() {
            if seen >= PAGE && last != Some(prefix) {
                page.next = last;
                break;
            }
            page.routes.extend(self.learned_row(rib, route));
            last = Some(prefix);
        }
        page
    }

    fn learned_row(&self, rib: &Rib, (prefix, number): (IpNet, u32)) -> Option<RouteRow> {
        let path = rib.paths.get(number)?;
        // The kernel makes these from a twin's addresses.
        let is_connected = RouteProtocol::from(path.protocol) == RouteProtocol::Kernel;
        let is_in_file = self.prefixes.contains(&prefix);
        let next_hop = |&Gateway { ref tap, address, weight }| NextHopRow {
            via: address,
            port: self.ports.get(tap).cloned(),
            weight,
        };
        let (kind, next_hops) = match rib.paths.resolved().get(number as usize)?.leads.as_ref()? {
            _ if is_connected && is_in_file => return None,
            Leads::Via(gateways) => ("unicast", gateways.iter().map(next_hop).collect()),
            Leads::Blackhole => ("blackhole", Vec::new()),
            Leads::Unreachable => ("unreachable", Vec::new()),
        };
        Some(RouteRow {
            prefix,
            vrf: None,
            source: "kernel".into(),
            protocol: Some(protocol_name(path.protocol)),
            metric: path.metric,
            kind: kind.into(),
            next_hops,
            active: !is_in_file && rib.best(prefix) == Some(number),
        })
    }

    pub fn summary(&self, learned: Option<&LearnedRoutes>) -> RouteSummary {
        let own = ["connected", "file"].map(|source| RouteCount {
            source: source.into(),
            protocol: None,
            count: self.rows.iter().filter(|row| row.source == source).count(),
        });
        let of_kernel = learned.into_iter().flat_map(|routes| &routes.counts).map(|(&protocol, &count)| {
            RouteCount { source: "kernel".into(), protocol: Some(protocol_name(protocol)), count }
        });
        let synchronisations = learned.map_or(0, |routes| routes.dumps);
        RouteSummary { routes: own.into_iter().chain(of_kernel).collect(), synchronisations }
    }
}

/// As `ip route` shows it.
fn protocol_name(protocol: u8) -> String {
    /// FRR's own number for the routes of its `staticd`.
    const FRR_STATIC: u8 = 196;
    match RouteProtocol::from(protocol) {
        RouteProtocol::Other(FRR_STATIC) => "frr-static".into(),
        RouteProtocol::Other(number) => number.to_string(),
        known => known.to_string().to_lowercase(),
    }
}
