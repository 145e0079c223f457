//! What ARP (RFC 826) and neighbour discovery (RFC 4861) messages mean to an interface, and what it says.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dataplane::wire::Mac;
use dataplane::wire::arp::{Arp, Operation};
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::ip::{Ip, protocol};
use dataplane::wire::nd::{self, Kind, Message};
use dataplane::{DropReason, Link, Neighbor};
use zerocopy::IntoBytes;

use super::interface::Interface;
use super::neighbors::Claim;
use super::packet::{Envelope, upper_layer};

/// What a message tells, and what it calls for.
#[derive(Default)]
pub struct Heard {
    pub claim: Option<Claim>,
    pub reply: Option<Said>,
}

/// A frame's payload, and whom it is for.
pub struct Said {
    pub to: Mac,
    pub ethertype: u16,
    pub payload: Vec<u8>,
}

pub fn hear(interface: &Interface, link: Link, frame: &[u8]) -> Result<Heard, DropReason> {
    let (ethernet, payload) = Ethernet::parse(frame)?;
    if !interface.vlans.contains(&link.vlan) {
        return Err(DropReason::NotForUs);
    }
    let heard = match ethernet.ethertype {
        ethertype::ARP => hear_arp(interface, link, payload)?,
        other => hear_nd(interface, link, ethernet.src, Ip::announced(other, payload)?)?,
    };
    let mut macs = heard.claim.and_then(|claim| claim.mac).into_iter().chain([ethernet.src]);
    if macs.any(|mac| mac.is_multicast() || mac == Mac::default()) {
        return Err(DropReason::Malformed);
    }
    // A function that bridges can bring our own frames back.
    Ok(if ethernet.src == interface.mac { Heard::default() } else { heard })
}

fn hear_arp(interface: &Interface, link: Link, payload: &[u8]) -> Result<Heard, DropReason> {
    let (operation, arp) = Arp::parse(payload)?;
    let (sender, target) = (Ipv4Addr::from(arp.sender), Ipv4Addr::from(arp.target));
    let for_us = interface.owns(target.into());
    let asks_us = for_us && operation == Operation::Request;
    let claim = Claim {
        neighbor: Neighbor { link, address: sender.into() },
        mac: Some(arp.sender_mac),
        solicited: operation == Operation::Reply && (for_us || arp.target_mac == interface.mac),
        overrides: true,
        introduces: asks_us && interface.is_on_link(sender.into()),
    };
    let reply = Arp::new(Operation::Reply, (interface.mac, target), (arp.sender_mac, sender));
    // Answering another host's announcement of our address would start a quarrel that never ends.
    Ok(Heard {
        claim: Some(claim),
        reply: (asks_us && sender != target).then(|| say_arp(arp.sender_mac, reply)),
    })
}

fn hear_nd(interface: &Interface, link: Link, from: Mac, ip: Ip) -> Result<Heard, DropReason> {
    let (IpAddr::V6(src), IpAddr::V6(dst), (protocol::ICMPV6, bytes)) =
        (ip.src(), ip.dst(), upper_layer(ip)?)
    else {
        return Err(DropReason::UnknownProtocol);
    };
    let Message { kind, target, mac } = Message::parse(src, dst, ip.ttl(), bytes)?;
    if let Kind::Advertisement { solicited, overrides } = kind {
        let neighbor = Neighbor { link, address: target.into() };
        let claim = Claim { neighbor, mac, solicited, overrides, introduces: false };
        return Ok(Heard { claim: Some(claim), reply: None });
    }
    let in_group = dst == nd::solicited_node(target) || dst == nd::ALL_NODES;
    if !interface.owns(target.into()) || !(in_group || interface.owns(dst.into())) {
        return Ok(Heard::default());
    }
    if src.is_unspecified() {
        // Another host checks whether the address is free (section 7.2.4).
        return Ok(Heard { claim: None, reply: Some(announcement(interface, target.into())) });
    }
    let neighbor = Neighbor { link, address: src.into() };
    let introduces = interface.is_on_link(src.into());
    Ok(Heard {
        claim: Some(Claim { neighbor, mac, solicited: false, overrides: true, introduces }),
        reply: Some(advertisement(interface, target, Some((mac.unwrap_or(from), src)))),
    })
}

/// Asks for the MAC of `address`: at the MAC that it is believed to have, or else everywhere.
pub fn question(interface: &Interface, address: IpAddr, believed: Option<Mac>) -> Said {
    match (interface.source(address), address) {
        (Some(IpAddr::V4(source)), IpAddr::V4(target)) => request(interface, source, target, believed),
        // Without an IPv4 address we can still ask, as a probe (RFC 5227 section 2.1.1).
        (_, IpAddr::V4(target)) => request(interface, Ipv4Addr::UNSPECIFIED, target, believed),
        (source, IpAddr::V6(target)) => {
            let source = match source {
                Some(IpAddr::V6(source)) => source,
                _ => interface.link_local(),
            };
            let group = nd::solicited_node(target);
            let to = believed.map_or((nd::group_mac(group), group), |mac| (mac, target));
            say_nd(source, to, Message { kind: Kind::Solicitation, target, mac: Some(interface.mac) })
        }
    }
}

/// Tells the link that `address` is here (RFC 5227 section 2.3, RFC 4861 section 7.2.6).
pub fn announcement(interface: &Interface, address: IpAddr) -> Said {
    match address {
        IpAddr::V4(address) => request(interface, address, address, None),
        IpAddr::V6(address) => advertisement(interface, address, None),
    }
}

fn request(interface: &Interface, source: Ipv4Addr, target: Ipv4Addr, to: Option<Mac>) -> Said {
    let arp = Arp::new(Operation::Request, (interface.mac, source), (Mac::default(), target));
    say_arp(to.unwrap_or(Mac::BROADCAST), arp)
}

fn advertisement(interface: &Interface, target: Ipv6Addr, asker: Option<(Mac, Ipv6Addr)>) -> Said {
    let kind = Kind::Advertisement { solicited: asker.is_some(), overrides: true };
    let to = asker.unwrap_or((nd::group_mac(nd::ALL_NODES), nd::ALL_NODES));
    say_nd(target, to, Message { kind, target, mac: Some(interface.mac) })
}

fn say_arp(to: Mac, arp: Arp) -> Said {
    Said { to, ethertype: ethertype::ARP, payload: arp.as_bytes().to_vec() }
}

fn say_nd(src: Ipv6Addr, (to, dst): (Mac, Ipv6Addr), message: Message) -> Said {
    let envelope = Envelope { ttl: nd::HOP_LIMIT, ..Envelope::new(src.into(), dst.into()) };
    let payload = envelope.around(protocol::ICMPV6, &message.to_bytes(src, dst));
    Said { to, ethertype: ethertype::IPV6, payload }
}
