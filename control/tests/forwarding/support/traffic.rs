//! Frames for a [`Variant`]: what comes from outside, what that becomes on each link, and damaged copies.

use super::*;

/// One packet from the client. Any values will do, and zeros give the plainest.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    /// Which of the variant's rules it is for.
    pub rule: u8,
    /// Its IP version, options, fragmentation and so on.
    pub shape: u8,
    pub flow: u8,
    pub size: u8,
    pub tos: u8,
}

impl Sample {
    pub fn port(self) -> u16 {
        CHAINS.get(usize::from(self.rule) % (CHAINS.len() + 3)).map_or(DROPPED_PORT, |&(port, _)| port)
    }

    /// Whether it is a whole UDP datagram that every link takes, so that its port alone decides its chain.
    pub fn is_ordinary(self) -> bool {
        usize::from(self.rule) % (CHAINS.len() + 3) < CHAINS.len() && self.shape % 16 < 10 && self.size < 250
    }

    pub fn packet(self) -> Packet {
        let (version, ports) = (usize::from(self.shape % 2), (10_000 + u16::from(self.flow), self.port()));
        let header =
            ip(CLIENT[version], SERVER[version]).with("dscp", self.tos >> 2).with("ecn", self.tos & 3);
        let body =
            data(if self.size < 250 { self.size.into() } else { 1300 + 30 * usize::from(self.size - 250) });
        let datagram = udp(ports.0, ports.1) / body;
        match self.shape % 16 {
            8 => header.followed_by(&[1, 1, 1, 0]) / datagram,
            9 => header / extension("destination-options") / datagram,
            10 => header.with("df", 0).with("more", self.flow % 2) / datagram,
            11 => header / fragment(7, u16::from(self.flow % 2), true) / datagram,
            12 => header.with("df", 0).with("offset", 3) / datagram,
            13 => header / tcp(ports.0, ports.1),
            14 => header / icmp(8, 0) / data(self.size.into()),
            15 => header.with("ttl", self.flow % 3) / datagram,
            _ => header / datagram,
        }
    }

    pub fn frame(self) -> Frame {
        match (usize::from(self.rule) % (CHAINS.len() + 3)).checked_sub(CHAINS.len()) {
            Some(1) => from_client("i") / label(CUSTOMER_LABEL, 9) / self.packet(),
            Some(2) => from_client("i") / vlan(BRIDGED_VLAN) / self.packet(),
            _ => from_client("i") / self.packet(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Damage {
    Flip {
        at: u8,
        bit: u8,
    },
    Set {
        at: u8,
        value: u8,
    },
    Cut {
        len: u8,
    },
    Extend {
        len: u8,
    },
    /// It comes in by another port, or at another node, with the MAC that is expected there.
    Misplace {
        node: u8,
        port: u8,
    },
    /// Outer lengths and all checksums are made right again, so that earlier damage gets past those checks.
    Mend,
}

impl Arrival {
    pub fn damaged(mut self, damage: &[Damage]) -> Self {
        for &damage in damage {
            let (len, bytes) = (self.bytes.len().max(1), &mut self.bytes);
            match damage {
                Damage::Flip { at, bit } => bytes
                    .iter_mut()
                    .skip(usize::from(at) % len)
                    .take(1)
                    .for_each(|byte| *byte ^= 1 << (bit % 8)),
                Damage::Set { at, value } => {
                    bytes.iter_mut().skip(usize::from(at) % len).take(1).for_each(|byte| *byte = value)
                }
                Damage::Cut { len } => bytes.truncate(len.into()),
                Damage::Extend { len } => bytes.extend(vec![0xee; len.into()]),
                Damage::Misplace { node, port } => {
                    (self.node, self.port) =
                        (NODES[usize::from(node) % NODES.len()], PORTS[usize::from(port) % PORTS.len()]);
                    put(bytes, 0, &port_mac(self.node, self.port).to_be_bytes()[2..]);
                }
                Damage::Mend => mend(bytes),
            }
        }
        self
    }
}

impl Lab {
    /// Every frame that a node receives as the samples cross the domain, and as a round of in-band metadata does.
    pub fn arrivals(&mut self, samples: &[Sample]) -> Vec<Arrival> {
        let announcement = tunnel("i", "a") / unit(700, 255, 63) / in_band(3001, 1, b"gold");
        let frames = samples.iter().map(|sample| sample.frame()).chain([announcement]);
        frames.flat_map(|frame| self.walk(&frame).arrivals).collect()
    }
}

fn mend(frame: &mut [u8]) {
    let (peeled, len) = (peel(frame), frame.len());
    seal_ipv4(frame, peeled.payload_at);
    if !peeled.tunnelled && !peeled.in_geneve {
        return;
    }
    let length_from = |at: usize| (len.saturating_sub(at) as u16).to_be_bytes();
    let is_v6 = frame[12] == 0x86;
    let (length_at, counted_from, protocol_at, udp) = if is_v6 { (18, 54, 20, 54) } else { (16, 14, 23, 34) };
    put(frame, length_at, &length_from(counted_from));
    seal_ipv4(frame, 14);
    if frame[protocol_at] == 17 {
        put(frame, udp + 4, &[length_from(udp), [0, 0]].concat());
    }
    if frame[protocol_at] == 17 && is_v6 {
        let sum = checksum(&[&length_from(udp), &[0, 17], &frame[22..]].concat());
        put(frame, udp + 6, &sum.to_be_bytes());
    }
}

fn seal_ipv4(frame: &mut [u8], at: usize) {
    let Some(&first @ 0x45..=0x4f) = frame.get(at) else { return };
    let Some(header) = frame.get_mut(at..at + 4 * usize::from(first & 0xf)) else { return };
    put(header, 10, &[0, 0]);
    let sum = checksum(header);
    put(header, 10, &sum.to_be_bytes());
}

/// Writes as much as there is room for.
fn put(frame: &mut [u8], at: usize, bytes: &[u8]) {
    frame.iter_mut().skip(at).zip(bytes).for_each(|(slot, byte)| *slot = *byte);
}
