//! What the domain asks this node to watch, and how.

use dataplane::{Link, Neighbor};

use super::probe::Header;
use crate::compile::side_mac;
use crate::domain::{Attachment, Bfd, Function, Health, HealthCheck, Node, Side, Speaks};
use crate::host::bfd::{Peer, Route};
use crate::host::interface::{function_links, function_neighbors, in_scope, is_link_local};
use crate::host::links::{Links, Station};
use crate::host::packet::Envelope;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub health: Health,
    /// Where a function is sent to and where its frames come back, or its two sides. A node has none.
    pub links: Option<[Link; 2]>,
    /// The function's address, or that of each side.
    pub neighbors: [Option<Neighbor>; 2],
    pub method: Method,
    /// The outside of a function whose inside `method` asks. It must answer ARP or neighbour discovery, which
    /// is all that a firewall commonly allows there.
    pub outside: Option<Neighbor>,
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Link,
    Neighbor(Neighbor),
    Ping(Station, Envelope),
    Probe(Station, Envelope, Header),
    Bfd(Peer, Route),
    /// By TCP, for `tcp` and `http`.
    Connect(Station, Envelope),
}

impl Plan {
    /// For a function of `node`, which is this one. Where an address is missing, only the link is checked.
    pub fn for_function(node: &Node, (name, function): (&str, &Function), links: &Links) -> Option<Self> {
        let (health, both) = (function.health?, function_links(node, function)?);
        let neighbors = function_neighbors(node, function);
        // The inside is asked, unless only the outside has an address.
        let (side, link, neighbor) = match neighbors {
            [None, Some(outside)] => (Side::Outside, outside.link, Some(outside)),
            [inside, _] => (Side::Inside, both[0], inside),
        };
        let station = station(link, &function.attachment(side)?);
        let to_function = || {
            let (interface, address) = (links.interface(link.port)?, neighbor?.address);
            let link_local = address.is_ipv6().then(|| interface.link_local().into());
            Some(Envelope::new(interface.source(address).or(link_local)?, address))
        };
        let method = match health.check {
            HealthCheck::Link => None,
            HealthCheck::Neighbor => neighbor.map(Method::Neighbor),
            HealthCheck::Ping => station.zip(to_function()).map(|(to, envelope)| Method::Ping(to, envelope)),
            HealthCheck::Tcp | HealthCheck::Http => {
                station.zip(to_function()).map(|(to, envelope)| Method::Connect(to, envelope))
            }
            HealthCheck::Probe => {
                let header = match function.speaks {
                    Speaks::Ip => Some(Header::None),
                    Speaks::Mpls => Some(Header::Unit),
                    Speaks::Nsh => Some(Header::Nsh),
                    Speaks::Geneve => to_function().map(Header::Geneve),
                };
                let way = entrance(both[0], name, function).zip(round_trip(node, neighbors, both, links));
                way.zip(header).map(|((to, envelope), header)| Method::Probe(to, envelope, header))
            }
            HealthCheck::Bfd => to_function().map(|Envelope { src, dst, .. }| {
                Method::Bfd(
                    Peer { address: dst, link: Some(link) },
                    Route { source: src, multihop: false, station },
                )
            }),
        };
        let asks_one_side = !matches!(health.check, HealthCheck::Link | HealthCheck::Probe);
        let outside = neighbors[1].filter(|outside| {
            asks_one_side && side == Side::Inside && !node.neighbors.contains_key(&outside.address)
        });
        Some(Self { health, links: Some(both), neighbors, method: method.unwrap_or(Method::Link), outside })
    }

    /// For `other`, if both nodes have `bfd` and endpoints of one family.
    pub fn for_node(node: &Node, other: &Node) -> Option<Self> {
        let Bfd { interval, misses } = other.bfd.and(node.bfd)?;
        // IPv4 first: both ends must pick the same pair, in whichever order they list their endpoints.
        let (source, address) = [false, true].into_iter().find_map(|v6| {
            let of = |node: &Node| node.endpoint.iter().copied().find(|address| address.is_ipv6() == v6);
            of(node).zip(of(other))
        })?;
        let mut prefixes =
            node.ports.values().filter(|port| port.vrf.is_none()).flat_map(|port| &port.addresses);
        let multihop = !prefixes.any(|prefix| prefix.contains(&source) && prefix.contains(&address));
        let method = Method::Bfd(Peer { address, link: None }, Route { source, multihop, station: None });
        let health = Health::new(HealthCheck::Bfd, interval, misses);
        Some(Self { health, links: None, neighbors: [None; 2], method, outside: None })
    }
}

fn station(link: Link, attachment: &Attachment) -> Option<Station> {
    let by_address = attachment.address.map(|address| Station::Neighbor(Neighbor { link, address }));
    attachment.mac.map(|mac| Station::Known(link, mac)).or(by_address)
}

/// Where a probe goes in. That is the inside, as a firewall lets more out than in.
fn entrance(link: Link, name: &str, function: &Function) -> Option<Station> {
    if function.is_transparent() {
        let [src, dst] = [Side::Inside, Side::Outside].map(|side| side_mac(&function.node, name, side));
        return Some(Station::Across { link, src, dst });
    }
    station(link, &function.attachment(Side::Inside)?)
}

/// From our address on the function's port to ours on its return port: a function that routes has both on
/// its own links, so the probe needs no route there and passes a reverse path filter.
fn round_trip(
    node: &Node,
    [inside, outside]: [Option<Neighbor>; 2],
    [out, back]: [Link; 2],
    links: &Links,
) -> Option<Envelope> {
    let (out, back) = (links.interface(out.port)?, links.interface(back.port)?);
    let own = back.addresses().chain(node.endpoint.iter().copied());
    let mut guides = inside.into_iter().chain(outside).map(|neighbor| neighbor.address).chain(own);
    guides.find_map(|guide| {
        // One port may lead to both sides, with an address for each.
        let beside_outside = outside.and_then(|outside| back.address_beside(outside.address));
        let dst = beside_outside.filter(|&own| in_scope(own, guide)).or_else(|| back.source(guide))?;
        (!is_link_local(guide)).then_some(Envelope::new(out.source(guide)?, dst))
    })
}
