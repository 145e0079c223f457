//! Takes the lab's tunnels, labels and NSH off a frame, for checks that do not know what to expect.

use std::fmt;

#[derive(Clone, Default)]
pub struct Peeled {
    pub destination_mac: u64,
    /// It is IP between two of the lab's endpoints, and carries a tunnel protocol.
    pub tunnelled: bool,
    pub in_geneve: bool,
    /// Each label with its TTL, outermost first.
    pub labels: Vec<(u32, u8)>,
    /// Where the NSH starts in the frame, and its SPI, SI and TTL.
    pub nsh: Option<(usize, u32, u8, u8)>,
    pub payload_at: usize,
    /// An IP packet is cut to its length.
    pub payload: Vec<u8>,
}

const IPV4: u64 = 0x0800;
const IPV6: u64 = 0x86dd;
const MPLS: u64 = 0x8847;
const NSH: u64 = 0x894f;

/// Never fails: what cannot be read is the payload.
pub fn peel(frame: &[u8]) -> Peeled {
    let number = |at: usize, len: usize| big_endian(frame.get(at..at + len).unwrap_or_default());
    let mut peeled = Peeled { destination_mac: number(0, 6), ..Peeled::default() };
    let (mut kind, mut at) = if number(12, 2) == 0x8100 { (number(16, 2), 18) } else { (number(12, 2), 14) };
    let outer = match kind {
        IPV4 if number(at + 12, 3) == 0xc0_0002 => Some((number(at + 9, 1), at + 20)),
        IPV6 if number(at + 8, 8) == 0x2001_0db8 << 32 => Some((number(at + 6, 1), at + 40)),
        _ => None,
    };
    let inner = outer.and_then(|(protocol, at)| match (protocol, number(at + 2, 2)) {
        (137, _) => Some((MPLS, at)),
        (47, ethertype) => Some((ethertype, at + 4)),
        (17, 6635) => Some((MPLS, at + 8)),
        (17, 4789) => Some((number(at + 28, 2), at + 30)),
        (17, 4790) => Some((if number(at + 11, 1) == 4 { NSH } else { MPLS }, at + 16)),
        _ => None,
    });
    (peeled.tunnelled, (kind, at)) = (inner.is_some(), inner.unwrap_or((kind, at)));
    let (protocol, udp) =
        if kind == IPV6 { (number(at + 6, 1), at + 40) } else { (number(at + 9, 1), at + 20) };
    if matches!(kind, IPV4 | IPV6) && (protocol, number(udp + 2, 2), number(udp + 8, 1)) == (17, 6081, 8) {
        (peeled.in_geneve, at) = (true, udp + 48);
    }
    while kind == MPLS && at + 4 <= frame.len() {
        let entry = number(at, 4);
        peeled.labels.push(((entry >> 12) as u32, entry as u8));
        at += 4;
        if entry & 0x100 != 0 {
            // Beneath labels, only its fields tell an NSH from a control word or in-band metadata.
            let is_nsh =
                number(at, 1) < 0x40 && number(at + 1, 1) & 0x3f >= 2 && matches!(number(at + 2, 1), 1 | 2);
            kind = if is_nsh { NSH } else { 0 };
        }
    }
    if kind == NSH {
        let ttl = (number(at, 2) >> 6 & 0x3f) as u8;
        peeled.nsh = Some((at, number(at + 4, 3) as u32, number(at + 7, 1) as u8, ttl));
        at += 4 * (number(at + 1, 1) as usize & 0x3f);
    }
    let len = match number(at, 1) >> 4 {
        4 => number(at + 2, 2) as usize,
        6 => number(at + 4, 2) as usize + 40,
        _ => frame.len(),
    };
    peeled.payload_at = at;
    peeled.payload = frame.iter().skip(at).take(len).copied().collect();
    peeled
}

pub fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl Peeled {
    /// The label after the first ELI.
    pub fn entropy_label(&self) -> Option<u32> {
        self.labels.iter().map(|&(label, _)| label).skip_while(|&label| label != 7).nth(1)
    }
}

impl fmt::Debug for Peeled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { destination_mac, tunnelled, labels, nsh, payload, .. } = self;
        let (nsh, start) = (nsh.map(|(_, spi, si, ttl)| (spi, si, ttl)), &payload[..payload.len().min(8)]);
        write!(f, "to {destination_mac:012x}, tunnelled {tunnelled}, labels {labels:?}, NSH {nsh:?}, ")?;
        write!(f, "{} bytes from {start:02x?}", payload.len())
    }
}
