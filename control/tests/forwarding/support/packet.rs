//! A packet as a list of headers with named fields: `ipv4(a, b) / udp(1, 2).with("checksum", 0) / data(8)`.
//!
//! Lengths, checksums, S bits and the fields that name the next header fill themselves in, unless they are set.

use std::ops::Div;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packet(pub(super) Vec<Header>);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Header {
    pub kind: &'static str,
    pub fields: Vec<Field>,
    /// Options, context or data.
    pub trailer: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Field {
    pub name: &'static str,
    pub bits: usize,
    /// None: it follows from the rest of the packet.
    pub value: Option<u128>,
    /// A sender may choose it. `value` is used where the test is the sender.
    pub free: bool,
}

impl Div for Packet {
    type Output = Self;

    fn div(mut self, inner: Self) -> Self {
        self.0.extend(inner.0);
        self
    }
}

impl Div<&Packet> for Packet {
    type Output = Self;

    fn div(self, inner: &Self) -> Self {
        self / inner.clone()
    }
}

impl FromIterator<Packet> for Packet {
    fn from_iter<I: IntoIterator<Item = Self>>(packets: I) -> Self {
        packets.into_iter().fold(Self::default(), Self::div)
    }
}

impl Packet {
    /// Sets the outermost field that `name` fits: `ttl`, or with its header, `mpls.ttl`.
    #[track_caller]
    pub fn with(&self, name: &str, value: impl TryInto<u128>) -> Self {
        self.change(name, |field| (field.value, field.free) = (value.try_into().ok(), false))
    }

    /// Leaves a field to the sender.
    #[track_caller]
    pub fn any(&self, name: &str) -> Self {
        self.change(name, |field| field.free = true)
    }

    /// Has a field computed, as a checksum that is zero by default.
    #[track_caller]
    pub fn computed(&self, name: &str) -> Self {
        self.change(name, |field| (field.value, field.free) = (None, false))
    }

    /// Gives the outermost header options or context.
    pub fn followed_by(mut self, trailer: &[u8]) -> Self {
        self.0[0].trailer = trailer.into();
        self
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(Header::len).sum()
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (at, header) in self.0.iter().enumerate().rev() {
            let next = self.0.get(at + 1).map_or("", |next| next.kind);
            let ip = self.0[..at].iter().rfind(|outer| matches!(outer.kind, "ipv4" | "ipv6"));
            bytes = header.around(&bytes, next, ip);
        }
        bytes
    }

    /// The outermost field that `name` fits, in `bytes` that are laid out as this packet is.
    #[track_caller]
    pub fn read(&self, name: &str, bytes: &[u8]) -> u128 {
        let found = self.placed().find(|(header, field, _)| fits(name, header.kind, field.name));
        let (_, field, at) = found.unwrap_or_else(|| panic!("the packet has no field {name}"));
        read_bits(bytes, at, field.bits)
    }

    /// How a frame on the wire, which has at least 60 bytes, differs from this packet.
    pub fn differences(&self, actual: &[u8]) -> Vec<String> {
        let mut wanted = self.clone();
        let fields = wanted.0.iter_mut().flat_map(|header| &mut header.fields);
        for (field, (.., at)) in fields.zip(self.placed()).filter(|(field, _)| field.free) {
            field.value = Some(read_bits(actual, at, field.bits));
        }
        let mut wanted = wanted.bytes();
        wanted.resize(wanted.len().max(60), 0);

        let differing = self.placed().filter_map(|(header, field, at)| {
            let (want, got) = (read_bits(&wanted, at, field.bits), read_bits(actual, at, field.bits));
            let name = format!("{}.{} at byte {}", header.kind, field.name, at / 8);
            (want != got).then(|| format!("{name} is {got} ({got:#x}), not {want} ({want:#x})"))
        });
        let mut found: Vec<_> = differing.take(8).collect();
        if wanted.len() != actual.len() {
            found.push(format!("it has {} bytes, not {}", actual.len(), wanted.len()));
        }
        let first = wanted.iter().zip(actual).position(|(want, got)| want != got);
        if let Some(at) = first.filter(|_| found.is_empty()) {
            found.push(format!("byte {at} is {:#04x}, not {:#04x}", actual[at], wanted[at]));
        }
        found
    }

    /// Every field, with its place in bits.
    fn placed(&self) -> impl Iterator<Item = (&Header, &Field, usize)> {
        let starts = self.0.iter().scan(0, |at, header| Some(std::mem::replace(at, *at + 8 * header.len())));
        self.0.iter().zip(starts).flat_map(|(header, start)| {
            header
                .fields
                .iter()
                .scan(start, move |at, field| Some((header, field, std::mem::replace(at, *at + field.bits))))
        })
    }

    #[track_caller]
    fn change(&self, name: &str, change: impl FnOnce(&mut Field)) -> Self {
        let mut packet = self.clone();
        let found = packet.0.iter_mut().find_map(|Header { kind, fields, .. }| {
            fields.iter_mut().find(|field| fits(name, kind, field.name))
        });
        change(found.unwrap_or_else(|| panic!("the packet has no field {name}")));
        packet
    }
}

impl Header {
    fn len(&self) -> usize {
        self.fields.iter().map(|field| field.bits).sum::<usize>() / 8 + self.trailer.len()
    }

    fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// This header before `inner`, which starts with a header of the kind `next`. `ip` carries them both.
    fn around(&self, inner: &[u8], next: &str, ip: Option<&Header>) -> Vec<u8> {
        let write = |checksum: u16| {
            let mut bytes = vec![0; self.len() - self.trailer.len()];
            self.fields.iter().fold(0, |at, field| {
                let value =
                    field.value.unwrap_or_else(|| self.derive(field.name, inner.len(), next, checksum));
                assert!(field.bits == 128 || value >> field.bits == 0, "{value} does not fit {}", field.name);
                write_bits(&mut bytes, at, field.bits, value);
                at + field.bits
            });
            [&bytes, &self.trailer, inner].concat()
        };
        let unsealed = write(0);
        if self.field("checksum").is_none_or(|field| field.value.is_some()) {
            return unsealed;
        }
        write(match (self.kind, ip) {
            ("ipv4", _) => checksum(&unsealed[..self.len()]),
            ("udp" | "tcp", Some(ip)) => {
                let address = |name| ip.field(name).and_then(|field| field.value).unwrap_or(0).to_be_bytes();
                let rest = [ip_protocol(self.kind) as u16, unsealed.len() as u16].map(u16::to_be_bytes);
                let summed = [&address("source")[..], &address("destination"), &rest.concat(), &unsealed];
                Some(checksum(&summed.concat())).filter(|&sum| sum != 0).unwrap_or(0xffff)
            }
            _ => checksum(&unsealed),
        })
    }

    fn derive(&self, name: &str, inner_len: usize, next: &str, checksum: u16) -> u128 {
        (match (self.kind, name) {
            (_, "checksum") => checksum.into(),
            (_, "ethertype") => ethertype(next),
            (_, "protocol") => ip_protocol(next),
            (_, "next") => {
                1 + ["ipv4", "ipv6", "ethernet", "nsh", "mpls"]
                    .iter()
                    .take_while(|&&kind| kind != next)
                    .count()
            }
            (_, "bottom") => usize::from(next != "mpls"),
            (_, "words") => self.len() / 4,
            ("ipv6", "length") => inner_len,
            _ => self.len() + inner_len,
        }) as u128
    }
}

fn ethertype(kind: &str) -> usize {
    match kind {
        "ipv4" => 0x0800,
        "vlan" => 0x8100,
        "ipv6" => 0x86dd,
        "mpls" => 0x8847,
        "nsh" => 0x894f,
        _ => 0x88b5,
    }
}

fn ip_protocol(kind: &str) -> usize {
    match kind {
        "hop-by-hop" => 0,
        "icmp" => 1,
        "tcp" => 6,
        "udp" => 17,
        "routing" => 43,
        "fragment" => 44,
        "gre" => 47,
        "destination-options" => 60,
        "mpls" => 137,
        _ => 253,
    }
}

/// RFC 1071.
pub fn checksum(bytes: &[u8]) -> u16 {
    let words = bytes.chunks(2).map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0)));
    let mut sum: u64 = words.sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

fn fits(name: &str, header: &str, field: &str) -> bool {
    name == field || name.split_once('.') == Some((header, field))
}

/// Bits past the end read as zero.
fn read_bits(bytes: &[u8], at: usize, bits: usize) -> u128 {
    let bit = |at: usize| bytes.get(at / 8).map_or(0, |byte| byte >> (7 - at % 8) & 1);
    (at..at + bits).fold(0, |value, at| value << 1 | u128::from(bit(at)))
}

fn write_bits(bytes: &mut [u8], at: usize, bits: usize, value: u128) {
    for (at, shift) in (at..at + bits).zip((0..bits).rev()) {
        bytes[at / 8] |= ((value >> shift) as u8 & 1) << (7 - at % 8);
    }
}
