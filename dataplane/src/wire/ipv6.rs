//! IPv6 (RFC 8200).

use std::net::Ipv6Addr;

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::flow::Fragment;
use super::{Mac, read, split};
use crate::DropReason;

pub const HEADER_LEN: usize = 40;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Ipv6 {
    /// Version, traffic class and flow label.
    pub first_word: U32,
    pub payload_len: U16,
    pub next_header: u8,
    pub hop_limit: u8,
    pub src: [u8; 16],
    pub dst: [u8; 16],
}

impl Ipv6 {
    pub fn new(src: Ipv6Addr, dst: Ipv6Addr, next_header: u8, hop_limit: u8, payload_len: usize) -> Self {
        Self {
            first_word: Self::first_word(0, 0),
            payload_len: U16::new(payload_len as u16),
            next_header,
            hop_limit,
            src: src.octets(),
            dst: dst.octets(),
        }
    }

    #[inline(always)]
    pub fn first_word(traffic_class: u8, flow_label: u32) -> U32 {
        U32::new(6 << 28 | u32::from(traffic_class) << 20 | flow_label & 0xf_ffff)
    }

    /// The header and the whole packet, without what follows it.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<(&Self, &[u8]), DropReason> {
        let (header, _) = split::<Self>(bytes)?;
        let packet = bytes.get(..HEADER_LEN + usize::from(header.payload_len.get()));
        let possible = header.first_word.get() >> 28 == 6;
        packet.filter(|_| possible).map(|packet| (header, packet)).ok_or(DropReason::Malformed)
    }

    #[inline(always)]
    pub fn traffic_class(&self) -> u8 {
        (self.first_word.get() >> 20) as u8
    }

    #[inline(always)]
    pub fn flow_label(&self) -> u32 {
        self.first_word.get() & 0xf_ffff
    }
}

/// What lies behind a packet's extension headers.
#[derive(Clone, Copy, Debug)]
pub struct UpperLayer {
    pub protocol: u8,
    pub offset: usize,
    pub fragment: Option<Fragment>,
}

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;

#[inline(always)]
pub const fn is_extension(next_header: u8) -> bool {
    matches!(next_header, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS)
}

impl UpperLayer {
    /// Steps over the extension headers of `packet`, the first of which is `protocol`.
    /// In a later fragment they end with the fragment header.
    #[inline(always)]
    pub fn find(packet: &[u8], protocol: u8) -> Result<Self, DropReason> {
        let mut upper = Self { protocol, offset: HEADER_LEN, fragment: None };
        while is_extension(upper.protocol) {
            let [next, len, high, low, id @ ..] = read::<8>(packet, upper.offset)?;
            let len = match upper.protocol {
                FRAGMENT => {
                    let word = u16::from_be_bytes([high, low]);
                    let this = Fragment::new(u32::from_be_bytes(id), word >> 3, word & 1 != 0);
                    let len = packet.len().saturating_sub(upper.offset + 8);
                    upper.fragment = this.map(|this| this.with_len(len)).or(upper.fragment);
                    8
                }
                AUTHENTICATION => (usize::from(len) + 2) * 4,
                _ => (usize::from(len) + 1) * 8,
            };
            (upper.protocol, upper.offset) = (next, upper.offset + len);
            if upper.fragment.is_some_and(|fragment| !fragment.first) {
                break;
            }
        }
        if upper.offset > packet.len() { Err(DropReason::Malformed) } else { Ok(upper) }
    }
}

/// The link-local address that a port has by its MAC (RFC 4291 appendix A).
pub fn link_local(Mac([a, b, c, d, e, f]): Mac) -> Ipv6Addr {
    Ipv6Addr::from([0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f])
}
