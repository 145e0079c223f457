//! Packets that belong to a flow without showing its ports: ICMP errors and fragments.

use std::net::IpAddr;
use std::time::Duration;

use super::*;

/// A router beyond the server's link, in no flow of the tests.
pub const ROUTER: [&str; 2] = ["203.0.113.200", "2001:db8:5::200"];

/// The version, the source and the length of the IP header.
fn sender(packet: &[u8]) -> (usize, IpAddr, usize) {
    match packet[0] >> 4 {
        4 => (V4, <[u8; 4]>::try_from(&packet[12..16]).unwrap().into(), 4 * usize::from(packet[0] & 0xf)),
        _ => (V6, <[u8; 16]>::try_from(&packet[8..24]).unwrap().into(), 40),
    }
}

/// An ICMP message of either version. Forwarding does not read its checksum.
pub fn icmp_between(source: &str, destination: &str, kind: u8, code: u8) -> Packet {
    let header = ip(source, destination);
    (if source.contains(':') { header.with("protocol", 58) } else { header }) / icmp(kind, code)
}

pub fn ping(version: usize) -> Packet {
    icmp_between(CLIENT[version], SERVER[version], [8, 128][version], 0) / data(16)
}

/// The router's "too big" to the sender of `packet`. It quotes only eight bytes beyond the IP header.
pub fn too_big(packet: &Packet) -> Packet {
    too_big_quoting(packet, 8)
}

pub fn too_big_quoting(packet: &Packet, beyond_header: usize) -> Packet {
    let bytes = packet.bytes();
    let (version, source, header_len) = sender(&bytes);
    let (kind, code) = [(3, 4), (2, 0)][version];
    icmp_between(ROUTER[version], &source.to_string(), kind, code).with("rest", 1280)
        / raw(&bytes[..header_len + beyond_header])
}

/// `packet` in fragments with `size` bytes of data, in order.
pub fn in_fragments(packet: &Packet, id: u16, size: usize) -> Vec<Packet> {
    let bytes = packet.bytes();
    let (version, _, header_len) = sender(&bytes);
    let (header, body) = (Packet(packet.0[..1].into()), &bytes[header_len..]);
    let piece = |(n, data): (usize, &[u8])| {
        let (offset, more) = (n * size / 8, (n + 1) * size < body.len());
        let header = match version {
            V4 => header.with("df", 0).with("id", id).with("offset", offset).with("more", more),
            _ => {
                header.with("protocol", 44)
                    / fragment(id.into(), offset as u16, more).with("protocol", bytes[6])
            }
        };
        (if version == V4 { header.with("protocol", bytes[9]) } else { header }) / raw(data)
    };
    body.chunks(size).enumerate().map(piece).collect()
}

impl Lab {
    /// The frame waits for its first fragment.
    #[track_caller]
    pub fn holds(&mut self, input: Frame) {
        let outcome = self.send(&input);
        assert!(outcome.sent.is_empty() && outcome.drops.is_empty() && outcome.consumed == 0, "{outcome:?}");
    }

    /// The node that receives `input` sends these frames, in this order.
    #[track_caller]
    pub fn forwards_all(&mut self, input: Frame, expected: impl IntoIterator<Item = Frame>) {
        let outcome = self.send(&input);
        assert_eq!(outcome.drops, [""; 0]);
        assert_sent(&outcome.sent, expected);
    }

    /// What a node sends while this much time passes.
    pub fn after(&mut self, node: &'static str, millis: u64) -> Vec<(&'static str, Vec<u8>)> {
        let sent = self.node(node).advance(Duration::from_millis(millis));
        let is_discovery = |frame: &[u8]| frame[0] & 1 != 0 || frame[12..14] == [0x08, 0x06];
        let sent = sent.into_iter().filter(|(_, frame)| !is_discovery(frame));
        sent.map(|(port, frame)| (PORTS[port.index()], frame)).collect()
    }

    /// `input` waits 200 ms for its first fragment, and then leaves as `expected`.
    #[track_caller]
    pub fn forwards_late(&mut self, input: Frame, expected: Frame) {
        self.holds(input);
        assert_sent(&self.after(expected.from, 190), []);
        assert_sent(&self.after(expected.from, 10), [expected]);
    }
}

#[track_caller]
pub fn assert_sent(sent: &[(&str, Vec<u8>)], expected: impl IntoIterator<Item = Frame>) {
    let expected: Vec<_> = expected.into_iter().collect();
    let peeled: Vec<_> = sent.iter().map(|(port, frame)| (port, peel(frame))).collect();
    assert_eq!(sent.len(), expected.len(), "{peeled:#?}");
    for (n, ((port, frame), expected)) in sent.iter().zip(expected).enumerate() {
        let differences = expected.packet.differences(frame).join("\n");
        assert!(
            *port == expected.port && differences.is_empty(),
            "frame {n}: {:?}\n{differences}",
            peeled[n]
        );
    }
}

/// Pools under each kind of header: chosen by the classifier, by a node on the way, and for a stacking unit.
pub fn kinds_of_pool() -> Vec<String> {
    let functions = "functions: {a2: {pools: p, labels: [1001, 2001]}, b1: {pools: p, labels: [1002, 2002]},
        b2: {pools: p, labels: [1002, 2003]}, c1: {pools: p, labels: [1003, 2004]}}";
    let (first, second) =
        ("paths: {main: {hops: {pool: p}}}", "paths: {main: {hops: [{use: a1}, {pool: p}]}}");
    let nsh = "{every-node: {header: nsh, sff-label: 5000}, every-function: {speaks: nsh}}";
    let stacked = "paths: {main: {hops: [{use: a1}, {pool: p, stack: true}]}}";
    let proxied = "every-function: {speaks: ip}";
    [&[first][..], &[second], &[second, nsh], &[stacked], &[second, proxied], &[stacked, proxied]]
        .map(|changes| all_of(&[&[functions], changes].concat()))
        .into()
}

/// A TCP segment or UDP datagram from the client with 100 bytes of data. Each `n` is another flow.
pub fn mixed_flow(n: u16) -> Packet {
    let (version, ports) = (usize::from(n % 2), (10_000 + n, 443));
    let header = if n % 4 < 2 { udp(ports.0, ports.1) } else { tcp(ports.0, ports.1) };
    ip(CLIENT[version], SERVER[version]) / header / data(100)
}
