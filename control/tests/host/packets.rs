//! Builds and reads frames without the code under test.

use std::net::IpAddr;

pub type Mac = [u8; 6];

pub const BROADCAST: Mac = [0xff; 6];
pub const ARP: u16 = 0x0806;
pub const MPLS: u16 = 0x8847;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;

pub fn octets(address: &str) -> Vec<u8> {
    match address.parse().expect("an address") {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

pub fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let sum = bytes.chunks(2).map(word).fold(0, |sum, word| ((sum + word) & 0xffff) + ((sum + word) >> 16));
    (!sum as u16).to_be_bytes()
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub to: Mac,
    pub from: Mac,
    pub vlan: Option<u16>,
    pub ethertype: u16,
    /// With any padding.
    pub payload: Vec<u8>,
}

impl Frame {
    pub fn new(from: Mac, to: Mac, ethertype: u16, payload: &[u8]) -> Self {
        Self { to, from, vlan: None, ethertype, payload: payload.to_vec() }
    }

    pub fn tagged(self, vlan: u16) -> Self {
        Self { vlan: Some(vlan), ..self }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let tag = self.vlan.map_or(vec![], |vlan| [[0x81, 0], vlan.to_be_bytes()].concat());
        [&self.to[..], &self.from, &tag, &self.ethertype.to_be_bytes(), &self.payload].concat()
    }

    pub fn parse(bytes: &[u8]) -> Self {
        assert!(bytes.len() >= 60, "a frame of {} bytes", bytes.len());
        let word = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let mac = |at: usize| std::array::from_fn(|n| bytes[at + n]);
        let (vlan, at) = if word(12) == 0x8100 { (Some(word(14)), 16) } else { (None, 12) };
        Self { vlan, ..Self::new(mac(6), mac(0), word(at), &bytes[at + 2..]) }
    }

    /// As it is on the wire.
    pub fn padded(mut self) -> Self {
        let missing = 60_usize.saturating_sub(self.bytes().len());
        self.payload.extend(vec![0; missing]);
        self
    }

    /// The way it came.
    pub fn mirrored(&self) -> Self {
        Self { from: self.to, to: self.from, ..self.clone() }
    }

    pub fn ip(&self) -> Option<Packet> {
        matches!(self.ethertype, 0x0800 | 0x86dd).then(|| Packet::parse(&self.payload))
    }

    pub fn asks_for(&self, address: &str) -> bool {
        self.ethertype == ARP && self.payload[7] == 1 && self.payload[24..28] == octets(address)
    }
}

pub fn arp_request(from: (Mac, &str), target: &str) -> Frame {
    arp(1, from, ([0; 6], target), BROADCAST)
}

pub fn arp_reply(from: (Mac, &str), to: (Mac, &str)) -> Frame {
    arp(2, from, to, to.0)
}

fn arp(operation: u8, sender: (Mac, &str), target: (Mac, &str), to: Mac) -> Frame {
    let ends = [&sender.0[..], &octets(sender.1), &target.0, &octets(target.1)].concat();
    Frame::new(sender.0, to, ARP, &[&[0, 1, 8, 0, 6, 4, 0, operation], &ends[..]].concat())
}

/// A stack of (label, TTL).
pub fn labels(stack: &[(u32, u8)]) -> Vec<u8> {
    let entry = |(n, &(label, ttl)): (usize, &(u32, u8))| {
        (label << 12 | u32::from(n + 1 == stack.len()) << 8 | u32::from(ttl)).to_be_bytes()
    };
    stack.iter().enumerate().flat_map(entry).collect()
}

/// An IP packet. The checksum in `payload` is zero: `bytes` fills it in, and `parse` verifies it.
#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub src: String,
    pub dst: String,
    pub ttl: u8,
    /// IPv4's flags and fragment offset.
    pub fragment: u16,
    pub protocol: u8,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn new(src: &str, dst: &str, protocol: u8, payload: &[u8]) -> Self {
        Self {
            src: src.into(),
            dst: dst.into(),
            ttl: 64,
            fragment: 0x4000,
            protocol,
            payload: payload.to_vec(),
        }
    }

    pub fn udp(src: &str, dst: &str, (from, to): (u16, u16), data: &[u8]) -> Self {
        let header = [from, to, 8 + data.len() as u16, 0].map(u16::to_be_bytes);
        Self::new(src, dst, UDP, &[header.as_flattened(), data].concat())
    }

    pub fn icmp(src: &str, dst: &str, (kind, code): (u8, u8), rest: u32, body: &[u8]) -> Self {
        let message = [&[kind, code, 0, 0], &rest.to_be_bytes(), body].concat();
        Self::new(src, dst, if src.contains(':') { 58 } else { 1 }, &message)
    }

    pub fn solicitation(src: &str, dst: &str, target: &str, mac: Option<Mac>) -> Self {
        let option = mac.map_or(vec![], |mac| [&[1, 1][..], &mac].concat());
        Self::icmp(src, dst, (135, 0), 0, &[octets(target), option].concat()).ttl(255)
    }

    /// `flags` holds the letters of those that are set: router, solicited, override.
    pub fn advertisement(target: &str, dst: &str, flags: &str, mac: Mac) -> Self {
        let bits = "RSO".chars().fold(0, |bits, flag| bits << 1 | u32::from(flags.contains(flag)));
        Self::icmp(target, dst, (136, 0), bits << 29, &[&octets(target)[..], &[2, 1], &mac].concat()).ttl(255)
    }

    pub fn ttl(self, ttl: u8) -> Self {
        Self { ttl, ..self }
    }

    pub fn frame(&self, from: Mac, to: Mac) -> Frame {
        Frame::new(from, to, if self.src.contains(':') { 0x86dd } else { 0x0800 }, &self.bytes())
    }

    pub fn udp_port(&self) -> Option<u16> {
        (self.protocol == UDP).then(|| u16::from_be_bytes([self.payload[2], self.payload[3]]))
    }

    pub fn bytes(&self) -> Vec<u8> {
        let ends = [octets(&self.src), octets(&self.dst)].concat();
        let mut payload = self.payload.clone();
        let len = (payload.len() as u16).to_be_bytes();
        if let Some(at) = self.checksum_at() {
            let pseudo =
                if self.protocol == 1 { vec![] } else { [&ends[..], &[0, self.protocol], &len].concat() };
            let sum = checksum(&[pseudo, payload.clone()].concat());
            let no_zero = self.protocol == UDP && sum == [0, 0];
            payload[at..at + 2].copy_from_slice(&if no_zero { [0xff; 2] } else { sum });
        }
        if self.src.contains(':') {
            return [&[0x60, 0, 0, 0][..], &len, &[self.protocol, self.ttl], &ends, &payload].concat();
        }
        let words = [0x4500, 20 + payload.len() as u16, 0, self.fragment].map(u16::to_be_bytes);
        let mut header = [words.as_flattened(), &[self.ttl, self.protocol, 0, 0], &ends].concat();
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum);
        [header, payload].concat()
    }

    pub fn parse(bytes: &[u8]) -> Self {
        let word = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let v4 = |at: usize| IpAddr::from(std::array::from_fn::<u8, 4, _>(|n| bytes[at + n])).to_string();
        let v6 = |at: usize| IpAddr::from(std::array::from_fn::<u8, 16, _>(|n| bytes[at + n])).to_string();
        let (mut packet, payload) = if bytes[0] >> 4 == 6 {
            (Self::new(&v6(8), &v6(24), bytes[6], &[]).ttl(bytes[7]), 40..40 + usize::from(word(4)))
        } else {
            assert_eq!(checksum(&bytes[..20]), [0, 0], "the IPv4 header's checksum");
            let packet = Self::new(&v4(12), &v4(16), bytes[9], &[]).ttl(bytes[8]);
            (Self { fragment: word(6), ..packet }, 20..usize::from(word(2)))
        };
        assert!(bytes[payload.end..].iter().all(|&byte| byte == 0), "padding is zeros");
        packet.payload = bytes[payload.clone()].to_vec();
        if let Some(at) = packet.checksum_at().filter(|_| packet.udp_port() != Some(6635)) {
            packet.payload[at..at + 2].fill(0);
            assert_eq!(packet.bytes()[payload.clone()], bytes[payload], "the checksum of {packet:?}");
        }
        packet
    }

    fn checksum_at(&self) -> Option<usize> {
        let whole = self.fragment & 0x3fff == 0;
        [(1, 2), (58, 2), (TCP, 16), (UDP, 6)]
            .into_iter()
            .find(|&(protocol, _)| whole && protocol == self.protocol)
            .map(|(_, at)| at)
    }
}
