//! What the kernel says over routing netlink.

use std::net::IpAddr;

use dataplane::wire::{Mac, read};
use ipnet::IpNet;
use netlink_packet_core::{
    NLM_F_APPEND, NLM_F_DUMP_INTR, NLM_F_EXCL, NLM_F_MULTIPART, NLM_F_REPLACE, NLMSG_DONE, NLMSG_ERROR,
    NetlinkBuffer, NlasIterator, Parseable, parse_ip,
};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkFlags, LinkHeader};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteLwEnCapType, RouteMessage, RouteType,
    RouteVia,
};
use nix::libc;

/// The library has no messages for next-hop objects. These are from `linux/rtnetlink.h` and `linux/nexthop.h`.
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
pub const RTM_GETNEXTHOP: u16 = 106;
pub const NEXT_HOP_HEADER_LEN: usize = 8;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP_TYPE: u16 = 7;

const LINK_HEADER_LEN: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Link(Interface),
    LinkGone(u32),
    Address(u32, IpNet),
    AddressGone(u32, IpNet),
    Object(u32, Target),
    ObjectGone(u32),
    Route(IpNet, Path, Placement),
    RouteGone(IpNet, Path),
    /// The end of the answer to a request, with its `errno` or 0.
    Done(i32),
    /// The kernel's list changed while it was being dumped.
    Interrupted,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interface {
    pub index: u32,
    pub name: String,
    pub mac: Mac,
    pub mtu: u32,
    pub is_up: bool,
    pub has_carrier: bool,
}

/// All of a route but its prefix. Many routes have the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    /// Who installed it, as in `/etc/iproute2/rt_protos`.
    pub protocol: u8,
    pub metric: u32,
    /// The next-hop object that it goes with.
    pub object: Option<u32>,
    pub target: Target,
}

/// Where a route or a next-hop object leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Hops(Vec<Hop>),
    /// Next-hop objects, each with its weight.
    Objects(Vec<(u32, u16)>),
    Blackhole,
    Unreachable,
    /// Something that a node cannot do.
    Unsupported,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    pub interface: u32,
    pub gateway: Option<IpAddr>,
    pub weight: u16,
}

/// Where a new route goes among those with its prefix and metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Only,
    Replace,
    First,
    Last,
}

/// The messages of one datagram. Those that are of no use to a node are left out.
pub fn events(mut datagram: &[u8]) -> impl Iterator<Item = Event> {
    let messages = std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(datagram).ok()?;
        datagram = datagram.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    });
    messages.flat_map(|message| {
        let interrupted = (message.flags() & NLM_F_DUMP_INTR != 0).then_some(Event::Interrupted);
        interrupted.into_iter().chain(event(message.message_type(), message.flags(), message.payload()))
    })
}

fn event(kind: u16, flags: u16, payload: &[u8]) -> Option<Event> {
    Some(match kind {
        NLMSG_DONE | NLMSG_ERROR => Event::Done(i32::from_ne_bytes(read(payload, 0).ok()?).saturating_neg()),
        libc::RTM_NEWLINK => Event::Link(interface(payload)?),
        libc::RTM_DELLINK => Event::LinkGone(interface(payload)?.index),
        libc::RTM_NEWADDR => address(payload).map(|(index, address)| Event::Address(index, address))?,
        libc::RTM_DELADDR => address(payload).map(|(index, address)| Event::AddressGone(index, address))?,
        RTM_NEWNEXTHOP => object(payload).map(|(id, target)| Event::Object(id, target))?,
        RTM_DELNEXTHOP => Event::ObjectGone(object(payload)?.0),
        libc::RTM_NEWROUTE => {
            route(payload).map(|(prefix, path)| Event::Route(prefix, path, placement(flags)))?
        }
        libc::RTM_DELROUTE => route(payload).map(|(prefix, path)| Event::RouteGone(prefix, path))?,
        _ => return None,
    })
}

fn placement(flags: u16) -> Placement {
    match flags {
        _ if flags & (NLM_F_MULTIPART | NLM_F_APPEND) != 0 => Placement::Last,
        _ if flags & NLM_F_REPLACE != 0 => Placement::Replace,
        _ if flags & NLM_F_EXCL != 0 => Placement::Only,
        _ => Placement::First,
    }
}

/// Calls `visit` with the kind and the value of each attribute behind a header.
fn each_attribute(payload: &[u8], header_len: usize, mut visit: impl FnMut(u16, &[u8])) {
    let attributes = NlasIterator::new(payload.get(header_len..).unwrap_or_default());
    attributes.map_while(Result::ok).for_each(|attribute| visit(attribute.kind(), attribute.value()));
}

/// Only the attributes that matter are read, as the library refuses a link if a newer kernel has extended any other.
fn interface(payload: &[u8]) -> Option<Interface> {
    // A bridge reports on its ports in messages of the same type.
    let header = LinkHeader::parse(payload).ok().filter(|it| it.interface_family == AddressFamily::Unspec)?;
    let (is_up, has_carrier) =
        (header.flags.contains(LinkFlags::Up), header.flags.contains(LinkFlags::LowerUp));
    let mut interface = Interface { index: header.index, is_up, has_carrier, ..Interface::default() };
    each_attribute(payload, LINK_HEADER_LEN, |kind, value| match kind {
        libc::IFLA_IFNAME => interface.name = String::from_utf8_lossy(value).trim_end_matches('\0').into(),
        libc::IFLA_ADDRESS => interface.mac = Mac(read(value, 0).unwrap_or_default()),
        libc::IFLA_MTU => interface.mtu = number(value).unwrap_or(0),
        _ => {}
    });
    Some(interface)
}

fn address(payload: &[u8]) -> Option<(u32, IpNet)> {
    let AddressMessage { header, attributes, .. } = AddressMessage::parse(payload).ok()?;
    // With a `Local`, the other is the peer's.
    let addresses = attributes.iter().filter_map(|attribute| match *attribute {
        AddressAttribute::Local(address) => Some((true, address)),
        AddressAttribute::Address(address) => Some((false, address)),
        _ => None,
    });
    Some((header.index, IpNet::new(addresses.max()?.1, header.prefix_len).ok()?))
}

fn object(payload: &[u8]) -> Option<(u32, Target)> {
    let (mut id, mut target, mut hop) = (None, None, Hop { interface: 0, gateway: None, weight: 1 });
    each_attribute(payload, NEXT_HOP_HEADER_LEN, |kind, value| match kind {
        NHA_ID => id = number(value),
        NHA_OIF => hop.interface = number(value).unwrap_or(0),
        NHA_GATEWAY => hop.gateway = parse_ip(value).ok(),
        NHA_BLACKHOLE => target = Some(Target::Blackhole),
        NHA_GROUP => {
            let member = |&[a, b, c, d, low, high, ..]: &[u8; 8]| {
                (u32::from_ne_bytes([a, b, c, d]), u16::from_le_bytes([low, high]).saturating_add(1))
            };
            target = Some(Target::Objects(value.as_chunks().0.iter().map(member).collect()));
        }
        NHA_ENCAP_TYPE if !read(value, 0).is_ok_and(|kind| is_plain(u16::from_ne_bytes(kind).into())) => {
            target = Some(Target::Unsupported);
        }
        _ => {}
    });
    Some((id?, target.unwrap_or(Target::Hops(vec![hop]))))
}

/// An IGP with SIDs installs its routes with labels. The same next hop takes the bare packet.
fn is_plain(encapsulation: RouteLwEnCapType) -> bool {
    matches!(encapsulation, RouteLwEnCapType::None | RouteLwEnCapType::Mpls)
}

/// A route of the main table that goes by the destination alone.
fn route(payload: &[u8]) -> Option<(IpNet, Path)> {
    let RouteMessage { header, attributes, .. } = RouteMessage::parse(payload).ok()?;
    let is_by_destination = header.source_prefix_length == 0 && header.tos == 0;
    if header.table != RouteHeader::RT_TABLE_MAIN
        || !is_by_destination
        || header.flags.contains(RouteFlags::Cloned)
    {
        return None;
    }
    let mut destination = match header.address_family {
        AddressFamily::Inet => IpAddr::from([0; 4]),
        AddressFamily::Inet6 => IpAddr::from([0; 16]),
        _ => return None,
    };
    let (mut metric, mut object, mut hops) = (0, None, None);
    for attribute in &attributes {
        match attribute {
            RouteAttribute::Destination(address) => destination = ip(address)?,
            RouteAttribute::Priority(priority) => metric = *priority,
            RouteAttribute::NhId(id) => object = Some(*id),
            RouteAttribute::MultiPath(all) => {
                let hops_of =
                    all.iter().map(|it| hop(it.interface_index, u16::from(it.hops) + 1, &it.attributes));
                hops = Some(hops_of.flatten().collect());
            }
            _ => {}
        }
    }
    let target = match (header.kind, object) {
        (RouteType::Unicast, Some(id)) => Target::Objects(vec![(id, 1)]),
        (RouteType::Unicast, None) => {
            Target::Hops(hops.unwrap_or_else(|| Vec::from_iter(hop(0, 1, &attributes))))
        }
        (RouteType::BlackHole, _) => Target::Blackhole,
        (RouteType::Unreachable | RouteType::Prohibit, _) => Target::Unreachable,
        _ => Target::Unsupported,
    };
    let prefix = IpNet::new(destination, header.destination_prefix_length).ok()?.trunc();
    Some((prefix, Path { protocol: header.protocol.into(), metric, object, target }))
}

fn hop(interface: u32, weight: u16, attributes: &[RouteAttribute]) -> Option<Hop> {
    let mut hop = Hop { interface, gateway: None, weight };
    for attribute in attributes {
        match *attribute {
            RouteAttribute::Oif(index) => hop.interface = index,
            RouteAttribute::Gateway(ref address) => hop.gateway = Some(ip(address)?),
            RouteAttribute::Via(RouteVia::Inet(address)) => hop.gateway = Some(address.into()),
            RouteAttribute::Via(RouteVia::Inet6(address)) => hop.gateway = Some(address.into()),
            RouteAttribute::EncapType(kind) if !is_plain(kind) => return None,
            _ => {}
        }
    }
    Some(hop)
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

fn number(value: &[u8]) -> Option<u32> {
    read(value, 0).ok().map(u32::from_ne_bytes)
}
