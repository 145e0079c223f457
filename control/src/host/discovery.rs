//! What ARP (RFC 826), neighbour discovery (RFC 4861) and MLD messages mean to a port, and what it says.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dataplane::wire::arp::{Arp, Operation};
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::ip::{Ip, protocol};
use dataplane::wire::nd::{self, Kind, Message};
use dataplane::wire::{Mac, ipv6, mld};
use dataplane::{DropReason, Link, Neighbor};
use zerocopy::IntoBytes;

use super::link_port::Port;
use super::neighbors::Claim;
use super::packet::{Envelope, upper_layer};

/// What a message tells, and what it calls for.
#[derive(Default)]
pub struct Heard {
    /// The frame's source.
    pub from: Mac,
    pub claim: Option<Claim>,
    pub reply: Option<Said>,
    /// The sender is checking an address that the port is checking too.
    pub contested: Option<IpAddr>,
    pub for_listener: Option<mld::Message>,
}

/// A frame's payload, and whom it is for.
pub struct Said {
    pub to: Mac,
    pub ethertype: u16,
    pub payload: Vec<u8>,
}

/// `virtual_mac` knows the addresses for which the node is the master here.
pub fn hear(
    port: &Port,
    link: Link,
    frame: &[u8],
    virtual_mac: impl Fn(IpAddr) -> Option<Mac>,
) -> Result<Heard, DropReason> {
    let (ethernet, payload) = Ethernet::parse(frame)?;
    if !port.interface.vlans.contains(&link.vlan) {
        return Err(DropReason::NotForUs);
    }
    let mac_of = |address| port.mac_of(address).or_else(|| virtual_mac(address));
    let heard = match ethernet.ethertype {
        ethertype::ARP => hear_arp(port, link, payload, mac_of)?,
        other => hear_icmp(port, link, ethernet.src, Ip::announced(other, payload)?, mac_of)?,
    };
    let mut macs = heard.claim.and_then(|claim| claim.mac).into_iter().chain([ethernet.src]);
    if macs.any(|mac| mac.is_multicast() || mac == Mac::default()) {
        return Err(DropReason::Malformed);
    }
    // A function that bridges can bring our own frames back.
    Ok(if ethernet.src == port.interface.mac {
        Heard::default()
    } else {
        Heard { from: ethernet.src, ..heard }
    })
}

fn hear_arp(
    Port { interface, .. }: &Port,
    link: Link,
    payload: &[u8],
    mac_of: impl Fn(IpAddr) -> Option<Mac>,
) -> Result<Heard, DropReason> {
    let (operation, arp) = Arp::parse(payload)?;
    let (sender, target) = (Ipv4Addr::from(arp.sender), Ipv4Addr::from(arp.target));
    let ours = mac_of(target.into());
    let asked = ours.filter(|_| operation == Operation::Request);
    let claim = Claim {
        neighbor: Neighbor { link, address: sender.into() },
        mac: Some(arp.sender_mac),
        solicited: operation == Operation::Reply && (ours.is_some() || arp.target_mac == interface.mac),
        overrides: true,
        introduces: asked.is_some() && interface.is_on_link(sender.into()),
    };
    let reply =
        |mac| say_arp(arp.sender_mac, Arp::new(Operation::Reply, (mac, target), (arp.sender_mac, sender)));
    // Answering another host's announcement of our address would start a quarrel that never ends.
    Ok(Heard { claim: Some(claim), reply: asked.filter(|_| sender != target).map(reply), ..Heard::default() })
}

fn hear_icmp(
    port: &Port,
    link: Link,
    from: Mac,
    ip: Ip,
    mac_of: impl Fn(IpAddr) -> Option<Mac>,
) -> Result<Heard, DropReason> {
    let (IpAddr::V6(src), IpAddr::V6(dst), (protocol::ICMPV6, bytes)) =
        (ip.src(), ip.dst(), upper_layer(ip)?)
    else {
        return Err(DropReason::UnknownProtocol);
    };
    if bytes.first().is_some_and(|&kind| mld::is_message(kind)) {
        let options = ip.bytes.get(ipv6::HEADER_LEN..ip.bytes.len() - bytes.len()).unwrap_or_default();
        let message = mld::Message::parse((src, dst), ip.ttl(), options, bytes)?;
        return Ok(Heard { for_listener: Some(message), ..Heard::default() });
    }
    let Message { kind, target, mac, nonce } = Message::parse(src, dst, ip.ttl(), bytes)?;
    if let Kind::Advertisement { solicited, overrides } = kind {
        let neighbor = Neighbor { link, address: target.into() };
        let claim = Claim { neighbor, mac, solicited, overrides, introduces: false };
        return Ok(Heard { claim: Some(claim), ..Heard::default() });
    }
    let in_group = dst == nd::solicited_node(target) || dst == nd::ALL_NODES;
    let ours = mac_of(target.into()).filter(|_| in_group || mac_of(dst.into()).is_some());
    let is_tentative = port.addresses.is_tentative(target.into());
    Ok(match ours {
        _ if nonce == Some(port.addresses.nonce) => Heard::default(),
        _ if src.is_unspecified() && is_tentative => {
            Heard { contested: Some(target.into()), ..Heard::default() }
        }
        None => Heard::default(),
        // Another host checks whether the address is free (section 7.2.4).
        Some(ours) if src.is_unspecified() => {
            Heard { reply: Some(announcement(ours, target.into())), ..Heard::default() }
        }
        Some(ours) => {
            let neighbor = Neighbor { link, address: src.into() };
            let introduces = port.interface.is_on_link(src.into());
            let kind = Kind::Advertisement { solicited: true, overrides: !is_tentative };
            Heard {
                claim: Some(Claim { neighbor, mac, solicited: false, overrides: true, introduces }),
                reply: Some(say_nd(target, (mac.unwrap_or(from), src), Message::new(kind, target, ours))),
                ..Heard::default()
            }
        }
    })
}

/// Asks for the MAC of `address`: at the MAC that it is believed to have, or else everywhere.
pub fn question(port: &Port, address: IpAddr, believed: Option<Mac>) -> Said {
    let interface = &port.interface;
    match (interface.source(address).filter(|&own| !port.addresses.is_given_up(own)), address) {
        (Some(IpAddr::V4(source)), IpAddr::V4(target)) => request((interface.mac, source), target, believed),
        // Without an IPv4 address we can still ask, as a probe (RFC 5227 section 2.1.1).
        (_, IpAddr::V4(target)) => request((interface.mac, Ipv4Addr::UNSPECIFIED), target, believed),
        (source, IpAddr::V6(target)) => {
            let source = match source {
                Some(IpAddr::V6(source)) => source,
                _ => interface.link_local(),
            };
            let to = believed.map_or(group(nd::solicited_node(target)), |mac| (mac, target));
            say_nd(source, to, Message::new(Kind::Solicitation, target, interface.mac))
        }
    }
}

/// Asks whether another host has `address`, and changes no host's cache.
pub fn probe(mac: Mac, address: IpAddr, nonce: [u8; 6]) -> Said {
    match address {
        IpAddr::V4(target) => request((mac, Ipv4Addr::UNSPECIFIED), target, None),
        IpAddr::V6(target) => {
            let message = Message { kind: Kind::Solicitation, target, mac: None, nonce: Some(nonce) };
            say_nd(Ipv6Addr::UNSPECIFIED, group(nd::solicited_node(target)), message)
        }
    }
}

/// Tells the link that `address` is at `mac` (RFC 5227 section 2.3, RFC 4861 section 7.2.6).
pub fn announcement(mac: Mac, address: IpAddr) -> Said {
    match address {
        IpAddr::V4(address) => request((mac, address), address, None),
        IpAddr::V6(address) => {
            let kind = Kind::Advertisement { solicited: false, overrides: true };
            say_nd(address, group(nd::ALL_NODES), Message::new(kind, address, mac))
        }
    }
}

/// A virtual router names its MAC as ARP's target too (RFC 9568 section 6.4.2).
pub fn virtual_announcement(mac: Mac, address: IpAddr) -> Said {
    match address {
        IpAddr::V4(address) => {
            say_arp(Mac::BROADCAST, Arp::new(Operation::Request, (mac, address), (mac, address)))
        }
        IpAddr::V6(_) => announcement(mac, address),
    }
}

pub fn say_mld(src: Ipv6Addr, (dst, report): mld::Report) -> Said {
    let envelope = Envelope { ttl: mld::HOP_LIMIT, ..Envelope::new(src.into(), dst.into()) };
    Said {
        to: nd::group_mac(dst),
        ethertype: ethertype::IPV6,
        payload: envelope.around(mld::HOP_BY_HOP, &report),
    }
}

fn request(sender: (Mac, Ipv4Addr), target: Ipv4Addr, to: Option<Mac>) -> Said {
    say_arp(to.unwrap_or(Mac::BROADCAST), Arp::new(Operation::Request, sender, (Mac::default(), target)))
}

fn group(address: Ipv6Addr) -> (Mac, Ipv6Addr) {
    (nd::group_mac(address), address)
}

fn say_arp(to: Mac, arp: Arp) -> Said {
    Said { to, ethertype: ethertype::ARP, payload: arp.as_bytes().to_vec() }
}

fn say_nd(src: Ipv6Addr, (to, dst): (Mac, Ipv6Addr), message: Message) -> Said {
    let envelope = Envelope { ttl: nd::HOP_LIMIT, ..Envelope::new(src.into(), dst.into()) };
    let payload = envelope.around(protocol::ICMPV6, &message.to_bytes(src, dst));
    Said { to, ethertype: ethertype::IPV6, payload }
}
