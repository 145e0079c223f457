//! An IP packet of either version.

use std::net::IpAddr;

use zerocopy::FromBytes;

use super::checksum::Checksum;
use super::ethernet::ethertype;
use super::ipv4::{self, Ipv4};
use super::ipv6::{self, Ipv6};
use super::read;
use crate::DropReason;

pub mod protocol {
    pub const ICMP: u8 = 1;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const DCCP: u8 = 33;
    pub const GRE: u8 = 47;
    pub const ICMPV6: u8 = 58;
    pub const SCTP: u8 = 132;
    pub const UDP_LITE: u8 = 136;
    pub const MPLS: u8 = 137;
}

/// The low two bits of the TOS byte (RFC 3168).
pub mod ecn {
    pub const MASK: u8 = 3;
    pub const NOT_ECT: u8 = 0;
    pub const ECT_1: u8 = 1;
    pub const ECT_0: u8 = 2;
    pub const CE: u8 = 3;
}

#[derive(Clone, Copy, Debug)]
pub enum Version<'a> {
    V4(&'a Ipv4),
    V6(&'a Ipv6),
}

/// A packet whose version and lengths are possible.
#[derive(Clone, Copy, Debug)]
pub struct Ip<'a> {
    pub header: Version<'a>,
    /// The whole packet, without padding.
    pub bytes: &'a [u8],
}

impl<'a> Ip<'a> {
    /// The packet at the start of `bytes`, by its first nibble. The checksum is not verified.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        if bytes.first().is_some_and(|byte| byte >> 4 == 6) {
            return Ipv6::parse(bytes).map(|(header, bytes)| Self { header: Version::V6(header), bytes });
        }
        Ipv4::parse(bytes).map(|(header, bytes)| Self { header: Version::V4(header), bytes })
    }

    /// Whether `bytes` begin as an IP packet does, and end before its header or the length that this states.
    pub fn is_cut_short(bytes: &[u8]) -> bool {
        let stated = |at| read(bytes, at).map_or(0, |len| u16::from_be_bytes(len).into());
        match bytes.first().map(|byte| byte >> 4) {
            Some(4) => bytes.len() < ipv4::HEADER_LEN.max(stated(2)),
            Some(6) => bytes.len() < ipv6::HEADER_LEN + stated(4),
            _ => false,
        }
    }

    /// As [`Self::parse`], for a packet that an outer header announced as `ethertype`, with its checksum verified.
    #[inline(always)]
    pub fn announced(ethertype: u16, bytes: &'a [u8]) -> Result<Self, DropReason> {
        let ip = Self::parse(bytes)?;
        if ip.ethertype() == ethertype { ip.verified() } else { Err(DropReason::Malformed) }
    }

    #[inline(always)]
    pub fn verified(self) -> Result<Self, DropReason> {
        let Version::V4(header) = self.header else { return Ok(self) };
        let mut sum = Checksum::of(zerocopy::IntoBytes::as_bytes(header));
        if header.header_len() > ipv4::HEADER_LEN {
            sum = sum.with(self.bytes.get(ipv4::HEADER_LEN..header.header_len()).unwrap_or_default());
        }
        if sum.is_valid() { Ok(self) } else { Err(DropReason::BadChecksum) }
    }

    #[inline(always)]
    pub fn is_v6(self) -> bool {
        matches!(self.header, Version::V6(_))
    }

    #[inline(always)]
    pub fn ethertype(self) -> u16 {
        if self.is_v6() { ethertype::IPV6 } else { ethertype::IPV4 }
    }

    #[inline(always)]
    pub fn src(self) -> IpAddr {
        match self.header {
            Version::V4(header) => header.src.into(),
            Version::V6(header) => header.src.into(),
        }
    }

    #[inline(always)]
    pub fn dst(self) -> IpAddr {
        match self.header {
            Version::V4(header) => header.dst.into(),
            Version::V6(header) => header.dst.into(),
        }
    }

    /// DSCP and ECN.
    #[inline(always)]
    pub fn tos(self) -> u8 {
        match self.header {
            Version::V4(header) => header.tos,
            Version::V6(header) => header.traffic_class(),
        }
    }

    #[inline(always)]
    pub fn ttl(self) -> u8 {
        match self.header {
            Version::V4(header) => header.ttl,
            Version::V6(header) => header.hop_limit,
        }
    }

    #[inline(always)]
    pub fn flow_label(self) -> Option<u32> {
        match self.header {
            Version::V4(_) => None,
            Version::V6(header) => Some(header.flow_label()),
        }
    }

    /// Whether a router may fragment it.
    #[inline(always)]
    pub fn may_fragment(self) -> bool {
        matches!(self.header, Version::V4(header) if header.fragment.get() & ipv4::DONT_FRAGMENT == 0)
    }
}

/// False for nearly every address of a host, by its first octet and in one load. Those that are unspecified,
/// loopback, link-local, multicast or broadcast are among the others.
#[inline(always)]
pub fn may_be_special(address: IpAddr) -> bool {
    const BY_FIRST_OCTET: &[bool; 256] = &{
        let (mut table, mut octet) = ([false; 256], 0);
        while octet < table.len() {
            table[octet] = matches!(octet, 0 | 127 | 169 | 224..=239 | 255);
            octet += 1;
        }
        table
    };
    match address {
        IpAddr::V4(address) => BY_FIRST_OCTET[usize::from(address.octets()[0])],
        IpAddr::V6(address) => matches!(address.octets()[0], 0 | 0xfe | 0xff),
    }
}

/// Whether no host can have this address as its source (RFC 1812 section 5.3.7, RFC 4291 sections 2.5 and 2.7).
#[inline(always)]
pub fn is_martian(source: IpAddr) -> bool {
    let is_broadcast = matches!(source, IpAddr::V4(source) if source.is_broadcast());
    may_be_special(source)
        && (source.is_loopback() || source.is_unspecified() || source.is_multicast() || is_broadcast)
}

/// The fixed header of a packet that [`Ip::parse`] took, to change.
pub enum IpMut<'a> {
    V4(&'a mut Ipv4),
    V6(&'a mut Ipv6),
}

impl<'a> IpMut<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a mut [u8]) -> Result<Self, DropReason> {
        Self::of_version(bytes.first().is_some_and(|byte| byte >> 4 == 6), bytes)
    }

    /// As [`Self::parse`], where the version is known.
    #[inline(always)]
    pub fn of_version(is_v6: bool, bytes: &'a mut [u8]) -> Result<Self, DropReason> {
        match is_v6 {
            true => Ipv6::mut_from_prefix(bytes).ok().map(|(header, _)| Self::V6(header)),
            false => Ipv4::mut_from_prefix(bytes).ok().map(|(header, _)| Self::V4(header)),
        }
        .ok_or(DropReason::Malformed)
    }

    #[inline(always)]
    pub fn lower_ttl(self) {
        match self {
            Self::V4(header) => header.lower_ttl(),
            Self::V6(header) => header.hop_limit = header.hop_limit.saturating_sub(1),
        }
    }

    pub fn set_tos(self, tos: u8) {
        match self {
            Self::V4(header) => header.set_tos(tos),
            Self::V6(header) => header.first_word = Ipv6::first_word(tos, header.flow_label()),
        }
    }
}
