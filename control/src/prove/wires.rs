//! What lies between the nodes: where a frame that leaves one port turns up next.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::ops::Range;

use dataplane::PortId;
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::ip::Ip;
use dataplane::wire::mpls::{ENTRY_LEN, Entry};
use hashbrown::HashMap;

use crate::domain::{Domain, Function, Mac, Node, Port, Role, Side, Speaks};
use crate::engine::{Offline, offline_macs};

/// Where an NSH has its service index (RFC 8300 section 2.3).
const SI_OFFSET: usize = 7;
/// Where an IP header has its two addresses.
const IPV4_ADDRESSES: Range<usize> = 12..20;
const IPV6_ADDRESSES: Range<usize> = 8..40;

/// A port of a node.
#[derive(Clone, Copy)]
pub struct Socket<'a> {
    pub node: &'a str,
    pub name: &'a str,
    pub id: PortId,
    pub port: &'a Port,
}

pub fn sockets<'a>(node: &'a str, settings: &'a Node) -> impl Iterator<Item = Socket<'a>> + Clone {
    (0..).map(PortId).zip(&settings.ports).map(move |(id, (name, port))| Socket { node, name, id, port })
}

impl Socket<'_> {
    pub fn is_on_link(&self, address: IpAddr) -> bool {
        self.port.addresses.iter().any(|prefix| prefix.contains(&address))
    }
}

/// A frame as it reaches a port.
#[derive(Clone)]
pub struct Arrival<'a> {
    pub at: Socket<'a>,
    pub frame: Vec<u8>,
}

/// What a node sent, and what its steps tell of where to.
pub struct Sent<'a, 'f> {
    pub from: Socket<'a>,
    pub frame: &'f [u8],
    pub next_hop: Option<IpAddr>,
    pub bound_for: Option<&'a str>,
}

pub struct Wires<'a> {
    domain: &'a Domain,
    macs: HashMap<&'a str, Vec<Mac>>,
    endpoints: HashMap<IpAddr, &'a str>,
    /// Of edge and core ports. Separate networks may use one address.
    addresses: HashMap<IpAddr, Vec<Socket<'a>>>,
    functions: HashMap<Attachment<'a>, (&'a str, &'a Function, Side)>,
}

/// A function's node, port, VLAN and MAC.
type Attachment<'a> = (&'a str, &'a str, Option<u16>, Mac);

impl<'a> Wires<'a> {
    pub fn new(domain: &'a Domain) -> Self {
        let (macs, endpoints, addresses, functions) = Default::default();
        let mut wires = Self { domain, macs, endpoints, addresses, functions };
        for (name, node) in &domain.nodes {
            wires.macs.insert(name, offline_macs(domain, name));
            wires.endpoints.extend(node.endpoint.iter().map(|address| (*address, name.as_str())));
            for socket in sockets(name, node).filter(|socket| socket.port.role != Role::Service) {
                for address in &socket.port.addresses {
                    wires.addresses.entry(address.addr()).or_default().push(socket);
                }
            }
        }
        // A virtual address leads to the node that is its master while all is well.
        let all = domain.nodes.iter().flat_map(|(name, node)| sockets(name, node));
        let mut routers: Vec<_> = all
            .flat_map(|socket| socket.port.virtual_routers().map(move |it| (it.settings, socket)))
            .collect();
        routers.sort_by_key(|(router, _)| Reverse(router.priority));
        for (router, socket) in routers {
            router.addresses.into_iter().for_each(|it| wires.addresses.entry(it).or_default().push(socket));
        }
        for (name, function) in &domain.functions {
            for (side, attachment) in function.attachments() {
                if let Some((socket, mac)) =
                    wires.socket(&function.node, &attachment.port).zip(attachment.mac)
                {
                    let key = (socket.node, socket.name, attachment.vlan.or(socket.port.vlan), mac);
                    wires.functions.insert(key, (name, function, side.unwrap_or_default()));
                }
            }
        }
        wires
    }

    pub fn sockets(&self, node: &str) -> impl Iterator<Item = Socket<'a>> + Clone + use<'a> {
        self.domain.nodes.get_key_value(node).into_iter().flat_map(|(name, node)| sockets(name, node))
    }

    pub fn socket(&self, node: &str, port: &str) -> Option<Socket<'a>> {
        self.sockets(node).find(|socket| socket.name == port)
    }

    pub fn mac(&self, socket: Socket) -> Mac {
        self.macs.get(socket.node).and_then(|macs| macs.get(socket.id.index())).copied().unwrap_or_default()
    }

    pub fn is_taken(&self, address: IpAddr) -> bool {
        self.endpoints.contains_key(&address) || self.addresses.contains_key(&address)
    }

    /// The function that the frame is for, and the frame that it returns: from its other side, if it has two.
    pub fn through_function(
        &self,
        sent: &Sent<'a, '_>,
        meant: Option<(&str, Side)>,
    ) -> Option<(&'a str, Arrival<'a>)> {
        let (header, rest) = Ethernet::parse(sent.frame).ok()?;
        // Functions that differ only in their return port share an entry, so the node's own word comes first.
        let meant = meant.and_then(|(name, side)| {
            let (name, function) = self.domain.functions.get_key_value(name)?;
            (function.node == sent.from.node).then_some((name.as_str(), function, side))
        });
        let addressed =
            || self.functions.get(&(sent.from.node, sent.from.name, header.vlan, header.dst)).copied();
        let (name, function, side) = meant.or_else(addressed)?;
        let exit = function.attachment(side.opposite())?;
        let at = self.socket(&function.node, function.return_port.as_ref().unwrap_or(&exit.port))?;
        let (src, dst) =
            exit.return_mac.or(exit.mac).map_or((header.src, header.dst), |src| (src, self.mac(at)));
        let header = Ethernet { dst, src, vlan: exit.vlan.or(at.port.vlan), ..header };
        let frame = [&header.to_bytes()[..], &handed_back(function, header.ethertype, rest)].concat();
        Some((name, Arrival { at, frame }))
    }

    /// The node that gets the frame, as next hop or from the routers beyond it. None if it has left the domain.
    pub fn to_node(&self, sent: &Sent<'a, '_>) -> Option<Arrival<'a>> {
        let (header, mut rest) = Ethernet::parse(sent.frame).ok()?;
        let mut owners = self.addresses.get(&sent.next_hop?).into_iter().flatten();
        let neighbor =
            owners.find(|at| at.node != sent.from.node && at.port.vrf == sent.from.port.vrf).copied();
        let at = match (neighbor, header.ethertype) {
            (Some(neighbor), _) => neighbor,
            (None, _) if sent.from.port.vrf.is_some() => return None,
            (None, ethertype::IPV4 | ethertype::IPV6) => {
                let destination = Ip::parse(rest).ok()?.dst();
                self.inlet(self.endpoints.get(&destination)?, sent.from)?
            }
            (None, _) => {
                let node = sent.bound_for?;
                rest = self.without_outer_transport_labels(node, rest);
                self.inlet(node, sent.from)?
            }
        };
        // Where the file gives both the neighbour's MAC and the port's, they must agree.
        let is_stated = neighbor.is_some() && at.port.mac.is_some() && header.dst != Offline::ASSUMED_MAC;
        let dst = if is_stated { header.dst } else { self.mac(at) };
        // A switch between the two may tag for one and not for the other.
        let header = Ethernet { dst, vlan: at.port.vlan, ..header };
        Some(Arrival { at, frame: [&header.to_bytes()[..], rest].concat() })
    }

    /// The port by which a node's tunnels come in: a core port if there is one, and best the one that faces `from`.
    pub fn inlet(&self, node: &str, from: Socket) -> Option<Socket<'a>> {
        let faces = |socket: &Socket| from.port.addresses.iter().any(|own| socket.is_on_link(own.addr()));
        let has_endpoint = |socket: &Socket| {
            socket.port.addresses.iter().any(|address| self.endpoints.contains_key(&address.addr()))
        };
        self.sockets(node).min_by_key(|at| {
            (
                at.port.role != Role::Core,
                at.port.vrf.is_some(),
                at.port.shutdown,
                !faces(at),
                !has_endpoint(at),
            )
        })
    }

    /// The routers on the way use up all of a node's transport labels but its own.
    fn without_outer_transport_labels<'f>(&self, node: &str, mut stack: &'f [u8]) -> &'f [u8] {
        let labels = self.domain.nodes.get(node).and_then(|node| node.transport_labels.split_last());
        for label in labels.map_or(&[][..], |(_, outer)| outer) {
            if Entry::read(stack, 0).is_ok_and(|top| top.label() == *label) {
                stack = stack.get(ENTRY_LEN..).unwrap_or_default();
            }
        }
        stack
    }
}

/// A function that speaks NSH counts the SI down. An appliance swaps the outer addresses, which no checksum minds.
fn handed_back(function: &Function, kind: u16, packet: &[u8]) -> Vec<u8> {
    let mut packet = packet.to_vec();
    if let Some(si) = packet.get_mut(SI_OFFSET).filter(|_| kind == ethertype::NSH) {
        *si = si.saturating_sub(1);
    }
    let addresses = if kind == ethertype::IPV6 { IPV6_ADDRESSES } else { IPV4_ADDRESSES };
    if let Some(both) = packet.get_mut(addresses).filter(|_| function.speaks == Speaks::Geneve) {
        both.rotate_left(both.len() / 2);
    }
    packet
}
