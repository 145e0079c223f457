//! The lab's addresses, and frames on its links.
//!
//! The nodes `i`, `a`, `b` and `c` share a core network. Each has the client on `lan`, the server on `wan`, and the
//! service ports `sf` and `sf2`. A function's name is its node's and a number, as in `a1`.

use std::ops::Div;

use super::*;

pub const NODES: [&str; 4] = ["a", "b", "c", "i"];
pub const PORTS: [&str; 5] = ["core", "lan", "wan", "sf", "sf2"];

pub const CLIENT: [&str; 2] = ["198.51.100.77", "2001:db8:c::77"];
pub const SERVER: [&str; 2] = ["203.0.113.88", "2001:db8:5::88"];
pub const CLIENT_MAC: u64 = 0x0200_0000_cc77;
pub const SERVER_MAC: u64 = 0x0200_0000_dd88;

/// An index into pairs of addresses.
pub const V4: usize = 0;
pub const V6: usize = 1;

/// From 1.
pub fn number(node: &str) -> u32 {
    NODES.iter().position(|known| *known == node).expect("a node of the lab") as u32 + 1
}

/// Its endpoint, and its address on the core network.
pub fn address(node: &str, version: usize) -> String {
    format!("{}{}", ["192.0.2.", "2001:db8::"][version], number(node))
}

pub fn port_mac(node: &str, port: &str) -> u64 {
    let port = PORTS.iter().position(|known| *known == port).expect("a port of the lab");
    0x0200_0000_0000 | u64::from(number(node)) << 8 | port as u64
}

pub fn function_mac(function: &str) -> u64 {
    let (node, index) = function.split_at(1);
    0x0200_000f_0000 | u64::from(number(node)) << 8 | index.parse::<u64>().expect("a name like a1")
}

/// A packet on a link. The ports at both ends have the same name.
#[derive(Clone, Debug)]
pub struct Frame {
    /// The node that sends it and the one that receives it, or twice the node that the link belongs to.
    pub from: &'static str,
    pub to: &'static str,
    pub port: &'static str,
    pub packet: Packet,
}

impl<T> Div<T> for Frame
where
    Packet: Div<T, Output = Packet>,
{
    type Output = Self;

    fn div(self, inner: T) -> Self {
        Self { packet: self.packet / inner, ..self }
    }
}

impl Frame {
    fn new(from: &str, to: &str, port: &'static str, packet: Packet) -> Self {
        let [from, to] = [from, to].map(|name| NODES[number(&name[..1]) as usize - 1]);
        Self { from, to, port, packet }
    }

    #[track_caller]
    pub fn with(&self, name: &str, value: impl TryInto<u128>) -> Self {
        Self { packet: self.packet.with(name, value), ..*self }
    }

    #[track_caller]
    pub fn any(&self, name: &str) -> Self {
        Self { packet: self.packet.any(name), ..*self }
    }

    #[track_caller]
    pub fn computed(&self, name: &str) -> Self {
        Self { packet: self.packet.computed(name), ..*self }
    }

    /// The same bytes on another port.
    pub fn on(self, port: &'static str) -> Self {
        Self { port, ..self }
    }
}

pub fn from_client(node: &str) -> Frame {
    Frame::new(node, node, "lan", ethernet(CLIENT_MAC, port_mac(node, "lan")))
}

pub fn from_server(node: &str) -> Frame {
    Frame::new(node, node, "wan", ethernet(SERVER_MAC, port_mac(node, "wan")))
}

pub fn to_client(node: &str) -> Frame {
    Frame::new(node, node, "lan", ethernet(port_mac(node, "lan"), CLIENT_MAC))
}

pub fn to_server(node: &str) -> Frame {
    Frame::new(node, node, "wan", ethernet(port_mac(node, "wan"), SERVER_MAC))
}

pub fn to_function(name: &str) -> Frame {
    Frame::new(name, name, "sf", ethernet(port_mac(&name[..1], "sf"), function_mac(name)))
}

pub fn from_function(name: &str) -> Frame {
    Frame::new(name, name, "sf", ethernet(function_mac(name), port_mac(&name[..1], "sf")))
}

/// A whole frame that enters or leaves as a payload.
pub fn bridged(node: &str, port: &'static str, frame: &Packet) -> Frame {
    Frame::new(node, node, port, frame.clone())
}

/// Ethernet alone, on the core network.
pub fn link(from: &str, to: &str) -> Frame {
    Frame::new(from, to, "core", ethernet(port_mac(from, "core"), port_mac(to, "core")))
}

/// Ethernet and IP, between two endpoints.
pub fn in_ip(from: &str, to: &str, version: usize) -> Frame {
    let header = ip(&address(from, version), &address(to, version));
    link(from, to) / header.any(["id", "flow-label"][version])
}

/// Ethernet, IP and UDP. Only over IPv6 is there a checksum.
pub fn in_udp(from: &str, to: &str, version: usize, port: u16) -> Frame {
    let header = udp(0xc123, port).any("source");
    in_ip(from, to, version) / if version == V4 { header.with("checksum", 0) } else { header }
}

/// The default tunnel: MPLS in UDP over IPv4.
pub fn tunnel(from: &str, to: &str) -> Frame {
    in_udp(from, to, V4, 6635)
}

/// A datagram from the client to the server. Each `n` is another flow.
pub fn flow(version: usize, n: u16) -> Packet {
    ip(CLIENT[version], SERVER[version]) / udp(10_000 + n, 443) / data(40)
}

/// The answer to [`flow`].
pub fn answer(version: usize, n: u16) -> Packet {
    ip(SERVER[version], CLIENT[version]) / udp(443, 10_000 + n) / data(24)
}

pub fn payload() -> Packet {
    flow(V4, 0)
}

/// A datagram from the client that has `len` bytes in all.
pub fn sized(version: usize, len: usize) -> Packet {
    let headers = ip(CLIENT[version], SERVER[version]) / udp(10_000, 443);
    let room = len - headers.len();
    headers / data(room)
}

/// What a router makes of a packet with the usual TTL.
pub fn routed(packet: &Packet) -> Packet {
    packet.with("ttl", 63)
}
