//! What the first two Geneve options say.
//!
//! ```text
//! option 1   the lower hop name (32) | the higher (32)
//! option 2   source (32) | 0 (2) | at the higher (1) | state (1) | entropy label or chain (20) | TTL (8)
//! ```
//!
//! Appliances keep headers for as long as a flow lasts, across restarts of the node, so the layout must not change.

use std::net::IpAddr;

use crate::tables::HopName;
use crate::wire::flow::rehash;
use crate::wire::geneve::Header;
use crate::wire::mpls::{EntropyLabel, label};

const AT_HIGHER: u32 = 1 << 29;
const HAS_STATE: u32 = 1 << 28;

#[derive(Clone, Copy)]
pub struct Options {
    /// For a stacking unit, its SF label.
    pub hop: HopName,
    /// Where packets of the other direction are. [`Self::STACKED`] for a stacking unit.
    pub reverse: HopName,
    /// The [`digest`] of the source of the packet that the header was made for.
    pub source: u32,
    pub rest: Rest,
    pub ttl: u8,
}

/// What the packet had besides its unit.
#[derive(Clone, Copy)]
pub enum Rest {
    Entropy(Option<EntropyLabel>),
    /// More than an option holds, so the node has kept it. The number tells one chain from another.
    State(u32),
}

impl Options {
    /// No path has SPI 0.
    pub const STACKED: HopName = HopName(0);

    pub fn read(header: &Header) -> Self {
        let (lower, higher) = (HopName((header.interface >> 32) as u32), HopName(header.interface as u32));
        let word = header.attachment as u32;
        let (hop, reverse) = if word & AT_HIGHER == 0 { (lower, higher) } else { (higher, lower) };
        let rest = match word & HAS_STATE {
            0 => Rest::Entropy(entropy(header.attachment)),
            _ => Rest::State(word >> 8 & label::MAX),
        };
        Self { hop, reverse, source: source(header.attachment), rest, ttl: word as u8 }
    }

    pub fn header(self, ethertype: u16, cookie: u32) -> Header {
        let (entropy, rest) = match self.rest {
            Rest::Entropy(entropy) => (entropy, 0),
            Rest::State(chain) => (None, HAS_STATE | (chain & label::MAX) << 8),
        };
        let word = if self.hop > self.reverse { AT_HIGHER } else { 0 } | rest | u32::from(self.ttl);
        Header {
            ethertype,
            interface: u64::from(self.hop.min(self.reverse).0) << 32
                | u64::from(self.hop.max(self.reverse).0),
            attachment: of_flow(self.source, entropy) | u64::from(word),
            cookie,
        }
    }
}

/// The bits of option 2 that vary by flow, where there is no state.
#[inline(always)]
pub fn of_flow(source: u32, entropy: Option<EntropyLabel>) -> u64 {
    u64::from(source) << 32 | u64::from(entropy.map_or(0, EntropyLabel::get)) << 8
}

/// Its other bits.
#[inline(always)]
pub fn of_hop(attachment: u64) -> u64 {
    (attachment as u32 & !(label::MAX << 8)).into()
}

#[inline(always)]
pub fn source(attachment: u64) -> u32 {
    (attachment >> 32) as u32
}

#[inline(always)]
pub fn entropy(attachment: u64) -> Option<EntropyLabel> {
    EntropyLabel::new(attachment as u32 >> 8 & label::MAX)
}

/// An IPv4 address itself, or 32 bits that stand for an IPv6 address.
#[inline(always)]
pub fn digest(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(address) => address.to_bits(),
        IpAddr::V6(address) => {
            rehash(rehash((address.to_bits() >> 64) as u64, 0), address.to_bits() as u64) as u32
        }
    }
}

/// Whether a packet goes the other way from the one whose `source` its header holds. Addresses alone decide, so this
/// holds for fragments and ICMP errors too, and a packet whose source was translated keeps its direction.
#[inline(always)]
pub fn is_reply(source: u32, src: IpAddr, dst: IpAddr) -> bool {
    digest(src) != source && digest(dst) == source
}
