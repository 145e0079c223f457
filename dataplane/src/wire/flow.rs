//! The flow that an IP header names, and its hash.

use super::ip::{Ip, Version, protocol};
use super::ipv4::{FRAGMENT_OFFSET, MORE_FRAGMENTS};
use super::ipv6::UpperLayer;
use super::read;
use crate::DropReason;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow {
    pub v6: bool,
    /// An IPv4 address is the low 32 bits.
    pub src: u128,
    pub dst: u128,
    pub protocol: u8,
    /// None for a protocol without ports, and for a later fragment.
    pub ports: Option<Ports>,
    pub fragment: Option<Fragment>,
    /// Where the upper-layer header starts in the packet.
    pub upper_layer: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ports {
    pub src: u16,
    pub dst: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub id: u32,
    pub first: bool,
    pub last: bool,
    /// Where its data lies in the datagram, in units of eight bytes.
    pub offset: u16,
    /// The bytes of its data.
    pub len: u16,
}

impl Fragment {
    /// None for a whole datagram. The fragment is empty until [`Self::with_len`] says otherwise.
    #[inline(always)]
    pub fn new(id: u32, offset: u16, more: bool) -> Option<Self> {
        (offset != 0 || more).then_some(Self { id, first: offset == 0, last: !more, offset, len: 0 })
    }

    #[inline(always)]
    pub fn with_len(self, len: usize) -> Self {
        Self { len: len as u16, ..self }
    }
}

/// What tells flows apart when they are shared out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum HashFields {
    #[default]
    Ports,
    Addresses,
}

impl Flow {
    /// Fails if the packet ends before its ports.
    #[inline(always)]
    pub fn of(ip: Ip) -> Result<Self, DropReason> {
        Self::of_header(ip.header, ip.bytes)
    }

    /// As [`Self::of`], for `bytes` that start with `header` and may end early, as a quote does.
    #[inline(always)]
    pub(super) fn of_header(header: Version, bytes: &[u8]) -> Result<Self, DropReason> {
        let v6 = matches!(header, Version::V6(_));
        let (src, dst, upper) = match header {
            Version::V4(header) => {
                let word = header.fragment.get();
                let fragment =
                    Fragment::new(header.id.get().into(), word & FRAGMENT_OFFSET, word & MORE_FRAGMENTS != 0)
                        .map(|fragment| fragment.with_len(bytes.len().saturating_sub(header.header_len())));
                let upper = UpperLayer { protocol: header.protocol, offset: header.header_len(), fragment };
                (u32::from_be_bytes(header.src).into(), u32::from_be_bytes(header.dst).into(), upper)
            }
            Version::V6(header) => {
                let upper = UpperLayer::find(bytes, header.next_header)?;
                (u128::from_be_bytes(header.src), u128::from_be_bytes(header.dst), upper)
            }
        };
        let UpperLayer { protocol, offset: upper_layer, fragment } = upper;
        let mut flow = Self { v6, src, dst, protocol, ports: None, fragment, upper_layer };
        if has_ports(protocol) && !flow.is_later_fragment() {
            flow.ports = Some(Ports::from_bytes(read(bytes, upper_layer)?));
        }
        Ok(flow)
    }

    #[inline(always)]
    pub fn is_later_fragment(&self) -> bool {
        self.fragment.is_some_and(|fragment| !fragment.first)
    }

    /// The flow of the replies.
    pub fn reversed(&self) -> Self {
        let ports = self.ports.map(|ports| Ports { src: ports.dst, dst: ports.src });
        Self { src: self.dst, dst: self.src, ports, ..*self }
    }

    /// True in one of its two directions.
    #[inline(always)]
    pub fn goes_upwards(&self) -> bool {
        let Ports { src, dst } = self.ports.unwrap_or_default();
        (self.src, src) < (self.dst, dst)
    }

    /// The same in both directions, on every CPU and in every release: nodes must agree on it.
    /// A fragment hashes by its addresses alone; [`super::packet_flow::PacketFlow`] gives it its datagram's flow.
    #[inline(always)]
    pub fn hash(&self, fields: HashFields) -> u64 {
        let (src, dst, seed) = self.ends(fields);
        mix(src ^ seed, dst ^ seed)
    }

    /// As [`Self::hash`], but different in the two directions.
    #[inline(always)]
    pub fn directed_hash(&self) -> u64 {
        let (src, dst, seed) = self.ends(HashFields::Ports);
        mix(src ^ seed, dst ^ SEEDS[3])
    }

    /// The source, the destination, and a seed that holds the protocol.
    #[inline(always)]
    fn ends(&self, fields: HashFields) -> (u64, u64, u64) {
        let whole = fields == HashFields::Ports && self.fragment.is_none();
        let (protocol, ports) =
            if whole { (self.protocol, self.ports.unwrap_or_default()) } else { Default::default() };
        let ports = (u32::from(ports.src) << 16 | u32::from(ports.dst)).swap_bytes();
        let (src, dst) = (self.folded(self.src), self.folded(self.dst));
        (src ^ above(ports.rotate_left(16)), dst ^ above(ports), seed(protocol))
    }

    /// The swaps undo those of reading the header, so that x86 does neither.
    #[inline(always)]
    fn folded(&self, address: u128) -> u64 {
        match self.v6 {
            true => mix(
                ((address >> 64) as u64).swap_bytes() ^ SEEDS[2],
                (address as u64).swap_bytes() ^ SEEDS[3],
            ),
            false => (address as u32).swap_bytes().into(),
        }
    }
}

/// [`Flow::hash`] of a whole IPv4 packet without options, from its addresses and ports as they lie there.
#[inline(always)]
pub fn hash_ipv4(protocol: u8, bytes: &[u8; 12]) -> u64 {
    let (src, dst) = ends_ipv4(protocol, bytes);
    mix(src ^ seed(protocol), dst ^ seed(protocol))
}

/// The same for [`Flow::directed_hash`].
#[inline(always)]
pub(crate) fn directed_hash_ipv4(protocol: u8, bytes: &[u8; 12]) -> u64 {
    let (src, dst) = ends_ipv4(protocol, bytes);
    mix(src ^ seed(protocol), dst ^ SEEDS[3])
}

/// Each end is an address below the other's port and its own, so the destination's is one load.
#[inline(always)]
pub(crate) fn ends_ipv4(protocol: u8, bytes: &[u8; 12]) -> (u64, u64) {
    let ([src @ .., _, _, _, _, _, _, _, _], [_, _, _, _, dst @ ..]) = (bytes, bytes);
    let dst = kept_of_end(protocol, u64::from_le_bytes(*dst));
    (u64::from(u32::from_le_bytes(*src)) | above(((dst >> 32) as u32).rotate_left(16)), dst)
}

#[inline(always)]
fn above(ports: u32) -> u64 {
    u64::from(ports) << 32
}

#[inline(always)]
fn seed(protocol: u8) -> u64 {
    SEEDS[0] + u64::from(protocol)
}

impl Ports {
    #[inline(always)]
    pub fn from_bytes([a, b, c, d]: [u8; 4]) -> Self {
        Self { src: u16::from_be_bytes([a, b]), dst: u16::from_be_bytes([c, d]) }
    }
}

#[inline(always)]
pub fn has_ports(protocol: u8) -> bool {
    kept_of_end(protocol, u64::MAX) == u64::MAX
}

/// `end` is four bytes of an address below four that may be ports. It drops those if they are not.
#[inline(always)]
pub(crate) fn kept_of_end(protocol: u8, end: u64) -> u64 {
    end & KEPT_OF_END[usize::from(protocol)]
}

/// Masks by protocol, so that a mix of protocols costs no branch.
const KEPT_OF_END: &[u64; 256] = &{
    use protocol::{DCCP, SCTP, TCP, UDP, UDP_LITE};
    let (mut table, mut n) = ([u32::MAX as u64; 256], 0);
    while n < table.len() {
        if matches!(n as u8, TCP | UDP | DCCP | SCTP | UDP_LITE) {
            table[n] = u64::MAX;
        }
        n += 1;
    }
    table
};

/// The first hexadecimal digits of pi's fraction.
const SEEDS: [u64; 4] =
    [0x243f_6a88_85a3_08d3, 0x1319_8a2e_0370_7344, 0xa409_3822_299f_31d0, 0x082e_fa98_ec4e_6c89];

/// A hash of two ends that does not depend on their order.
#[inline(always)]
pub fn hash_pair(a: u64, b: u64) -> u64 {
    mix(a ^ SEEDS[0], b ^ SEEDS[0])
}

/// A hash that is independent of `hash` for each `salt`, so that one choice does not bias the next.
#[inline(always)]
pub fn rehash(hash: u64, salt: u64) -> u64 {
    mix(mix(hash ^ salt, SEEDS[0]) ^ SEEDS[1], SEEDS[3])
}

/// A lasting hash of a name.
pub fn hash_bytes(bytes: &[u8]) -> u64 {
    bytes.iter().fold(SEEDS[2], |hash, &byte| rehash(hash, byte.into()))
}

/// A 128-bit product, folded. It takes one multiplication on any x86-64 CPU, as little as CRC32 or AES would.
#[inline(always)]
pub fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}
