//! The Network Service Header (RFC 8300).

use super::mpls::{ServiceIndex, Spi};
use super::read;
use crate::DropReason;

/// The base header and the service path header.
pub const HEADER_LEN: usize = 8;
pub const MAX_CONTEXT_LEN: usize = 63 * 4 - HEADER_LEN;
/// Of a context header of MD type 2, without its value.
pub const CONTEXT_HEADER_LEN: usize = 4;
/// As many stacking units as one context header holds.
pub const MOST_UNITS: usize = 15;
pub const MAX_TTL: u8 = 63;

/// VXLAN-GPE uses the same numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextProtocol(pub u8);

impl NextProtocol {
    pub const NONE: Self = Self(0);
    pub const IPV4: Self = Self(1);
    pub const IPV6: Self = Self(2);
    pub const ETHERNET: Self = Self(3);
    pub const NSH: Self = Self(4);
    pub const MPLS: Self = Self(5);

    /// Whether it is one of the above.
    #[inline(always)]
    pub const fn is_known(self) -> bool {
        self.0 <= Self::MPLS.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MdType {
    Fixed = 1,
    Variable = 2,
}

/// The first word. It is kept whole, so that unassigned bits pass unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Base(pub u32);

impl Base {
    const OAM: u32 = 1 << 29;
    const TTL: u32 = 0x3f << 22;

    /// With TTL 0. `context_len` is a multiple of four, up to [`MAX_CONTEXT_LEN`].
    #[inline(always)]
    pub const fn new(md_type: MdType, context_len: usize, next: NextProtocol) -> Self {
        Self((((HEADER_LEN + context_len) / 4) as u32) << 16 | (md_type as u32) << 8 | next.0 as u32)
    }

    /// Version 0, with a length that suits MD type 1 or 2.
    #[inline(always)]
    const fn is_possible(self) -> bool {
        matches!((self.0 >> 30, self.0 >> 8 & 0xf, self.0 >> 16 & 0x3f), (0, 1, 6) | (0, 2, 2..))
    }

    /// Whether it is a possible header of a packet with this payload, and not for OAM.
    #[inline(always)]
    pub const fn is_data(self, next: NextProtocol) -> bool {
        const UNASSIGNED: u32 = 0x1000_f000;
        self.0 & !(Self::TTL | UNASSIGNED) == Self::new(MdType::Variable, 0, next).0
            || (self.is_possible() && !self.is_oam() && self.next().0 == next.0)
    }

    #[inline(always)]
    pub const fn is_oam(self) -> bool {
        self.0 & Self::OAM != 0
    }

    #[inline(always)]
    pub const fn ttl(self) -> u8 {
        ((self.0 & Self::TTL) >> 22) as u8
    }

    #[inline(always)]
    pub const fn context_len(self) -> usize {
        ((self.0 >> 16 & 0x3f) as usize * 4).saturating_sub(HEADER_LEN)
    }

    #[inline(always)]
    pub const fn has_fixed_context(self) -> bool {
        self.0 >> 8 & 0xf == MdType::Fixed as u32
    }

    #[inline(always)]
    pub const fn next(self) -> NextProtocol {
        NextProtocol(self.0 as u8)
    }

    /// A larger TTL than the field holds becomes 63.
    #[inline(always)]
    #[must_use]
    pub fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !Self::TTL | u32::from(ttl.min(MAX_TTL)) << 22)
    }

    /// As in [`Self::new`].
    #[must_use]
    pub const fn with_context_len(self, context_len: usize) -> Self {
        Self(self.0 & !(0x3f << 16) | (((HEADER_LEN + context_len) / 4) as u32 & 0x3f) << 16)
    }

    #[inline(always)]
    #[must_use]
    pub const fn with_oam(self) -> Self {
        Self(self.0 | Self::OAM)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nsh {
    pub base: Base,
    pub spi: Spi,
    pub si: ServiceIndex,
}

impl Nsh {
    /// Takes version 0 with MD type 1 or 2, if `bytes` holds all of its context.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<Self, DropReason> {
        let nsh = Self::from_bytes(read(bytes, 0)?);
        let possible = nsh.base.is_possible() && bytes.len() >= HEADER_LEN + nsh.base.context_len();
        if possible { Ok(nsh) } else { Err(DropReason::Malformed) }
    }

    #[inline(always)]
    pub const fn from_bytes([a, b, c, d, e, f, g, si]: [u8; HEADER_LEN]) -> Self {
        let spi = Spi(u32::from_be_bytes([e, f, g, si]) >> 8);
        Self { base: Base(u32::from_be_bytes([a, b, c, d])), spi, si: ServiceIndex(si) }
    }

    #[inline(always)]
    pub const fn to_bytes(self) -> [u8; HEADER_LEN] {
        ((self.base.0 as u64) << 32 | (self.spi.0 << 8 | self.si.0 as u32) as u64).to_be_bytes()
    }
}

/// Of the NSH that starts `bytes`; 0 if they are empty.
pub fn version(bytes: &[u8]) -> u8 {
    bytes.first().map_or(0, |first| first >> 6)
}

/// A variable-length context header, padded to whole words. None if `value` has more than 127 bytes.
pub fn context_header(class: u16, kind: u8, value: &[u8]) -> Option<Vec<u8>> {
    let len = u8::try_from(value.len()).ok().filter(|&len| len <= 0x7f)?;
    let mut header = [&class.to_be_bytes(), &[kind, len], value].concat();
    header.resize(header.len().next_multiple_of(4), 0);
    Some(header)
}

/// A context header with its unassigned bit clear and set. A receiver ignores it (RFC 8300 section 2.5.1).
pub fn spellings(header: &[u8]) -> [Box<[u8]>; 2] {
    [0, 0x80].map(|bit| {
        (0..).zip(header).map(|(at, &byte)| if at == 3 { byte & 0x7f | bit } else { byte }).collect()
    })
}

/// The context headers of MD type 2, each without its padding, up to the first that is cut off.
pub fn context_headers(mut context: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let len = 4 + usize::from(context.get(3)? & 0x7f);
        let header = context.get(..len)?;
        context = context.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(header)
    })
}
