//! What the domain asks this node to watch, and how.

use std::net::IpAddr;

use dataplane::{Link, Neighbor};

use crate::domain::{Bfd, Function, Health, HealthCheck, Node, Speaks};
use crate::host::bfd::{Peer, Route};
use crate::host::interface::{function_links, is_link_local};
use crate::host::links::{Links, Station};
use crate::host::packet::Envelope;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub health: Health,
    /// Where a function is sent to, and where its frames come back. A node has none.
    pub links: Option<[Link; 2]>,
    /// The function's address, if it has one.
    pub neighbor: Option<Neighbor>,
    pub method: Method,
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Link,
    Neighbor(Neighbor),
    Ping(Station, Envelope),
    Probe(Station, Envelope, Speaks),
    Bfd(Peer, Route),
}

impl Plan {
    /// For a function of `node`, which is this one. Where an address is missing, only the link is checked.
    pub fn for_function(node: &Node, function: &Function, links: &Links) -> Option<Self> {
        let (health, both @ [link, _]) = (function.health?, function_links(node, function)?);
        let neighbor = function.address.map(|address| Neighbor { link, address });
        let station = function.mac.map(|mac| Station::Known(link, mac)).or(neighbor.map(Station::Neighbor));
        let to_function = || {
            let (interface, address) = (links.interface(link.port)?, function.address?);
            let link_local = address.is_ipv6().then(|| interface.link_local().into());
            Some(Envelope::new(interface.source(address).or(link_local)?, address))
        };
        let method = match health.check {
            HealthCheck::Link | HealthCheck::Tcp | HealthCheck::Http => None,
            HealthCheck::Neighbor => neighbor.map(Method::Neighbor),
            HealthCheck::Ping => station.zip(to_function()).map(|(to, envelope)| Method::Ping(to, envelope)),
            HealthCheck::Probe => station
                .zip(round_trip(node, function.address, both, links))
                .map(|(to, envelope)| Method::Probe(to, envelope, function.speaks)),
            HealthCheck::Bfd => to_function().map(|Envelope { src, dst, .. }| {
                Method::Bfd(
                    Peer { address: dst, link: Some(link) },
                    Route { source: src, multihop: false, station },
                )
            }),
        };
        Some(Self { health, links: Some(both), neighbor, method: method.unwrap_or(Method::Link) })
    }

    /// For `other`, if both nodes have `bfd` and endpoints of one family.
    pub fn for_node(node: &Node, other: &Node) -> Option<Self> {
        let Bfd { interval, misses } = other.bfd.and(node.bfd)?;
        // IPv4 first: both ends must pick the same pair, in whichever order they list their endpoints.
        let (source, address) = [false, true].into_iter().find_map(|v6| {
            let of = |node: &Node| node.endpoint.iter().copied().find(|address| address.is_ipv6() == v6);
            of(node).zip(of(other))
        })?;
        let mut prefixes = node.ports.values().flat_map(|port| &port.addresses);
        let multihop = !prefixes.any(|prefix| prefix.contains(&source) && prefix.contains(&address));
        let method = Method::Bfd(Peer { address, link: None }, Route { source, multihop, station: None });
        let health = Health::new(HealthCheck::Bfd, interval, misses);
        Some(Self { health, links: None, neighbor: None, method })
    }
}

/// From our address on the function's port to ours on its return port: a function that routes has both on
/// its own links, so the probe needs no route there and passes a reverse path filter.
fn round_trip(
    node: &Node,
    address: Option<IpAddr>,
    [out, back]: [Link; 2],
    links: &Links,
) -> Option<Envelope> {
    let (out, back) = (links.interface(out.port)?, links.interface(back.port)?);
    let guides = address.into_iter().chain(back.addresses()).chain(node.endpoint.iter().copied());
    let mut routable = guides.filter(|&guide| !is_link_local(guide));
    routable.find_map(|guide| Some(Envelope::new(out.source(guide)?, back.source(guide)?)))
}
