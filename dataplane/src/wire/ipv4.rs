//! IPv4 (RFC 791).

use std::net::Ipv4Addr;

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::checksum::Checksum;
use super::split;
use crate::DropReason;

pub const HEADER_LEN: usize = 20;
pub const DONT_FRAGMENT: u16 = 0x4000;
pub const MORE_FRAGMENTS: u16 = 0x2000;
/// In units of eight bytes.
pub const FRAGMENT_OFFSET: u16 = 0x1fff;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Ipv4 {
    pub version_and_len: u8,
    pub tos: u8,
    pub total_len: U16,
    pub id: U16,
    pub fragment: U16,
    pub ttl: u8,
    pub protocol: u8,
    pub checksum: [u8; 2],
    pub src: [u8; 4],
    pub dst: [u8; 4],
}

impl Ipv4 {
    /// A header without options, with DF, and with its checksum.
    pub fn new(src: Ipv4Addr, dst: Ipv4Addr, protocol: u8, ttl: u8, payload_len: usize) -> Self {
        let mut header = Self {
            version_and_len: 0x45,
            tos: 0,
            total_len: U16::new((HEADER_LEN + payload_len) as u16),
            id: U16::ZERO,
            fragment: U16::new(DONT_FRAGMENT),
            ttl,
            protocol,
            checksum: [0; 2],
            src: src.octets(),
            dst: dst.octets(),
        };
        header.seal(&[]);
        header
    }

    /// The header and the whole packet, without what follows it. The checksum is not verified.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<(&Self, &[u8]), DropReason> {
        let (header, _) = split::<Self>(bytes)?;
        let len = usize::from(header.total_len.get());
        let possible = matches!(header.version_and_len, 0x45..=0x4f) && len >= header.header_len();
        bytes.get(..len).filter(|_| possible).map(|packet| (header, packet)).ok_or(DropReason::Malformed)
    }

    /// Options included.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.version_and_len & 0xf) * 4
    }

    /// Computes the checksum.
    pub fn seal(&mut self, options: &[u8]) {
        self.checksum = [0; 2];
        self.checksum = Checksum::of(self.as_bytes()).with(options).finish();
    }

    #[inline(always)]
    pub fn lower_ttl(&mut self) {
        // The TTL is the high byte of its word, so the checksum rises by that much, and never to -0 (RFC 1624).
        if let Some(ttl) = self.ttl.checked_sub(1) {
            let sum = u32::from(u16::from_be_bytes(self.checksum)) + (1 << 8);
            (self.ttl, self.checksum) = (ttl, ((sum + u32::from(sum >= 0xffff)) as u16).to_be_bytes());
        }
    }

    pub fn set_tos(&mut self, tos: u8) {
        self.checksum = Checksum::updated(self.checksum, self.tos.into(), tos.into());
        self.tos = tos;
    }
}

/// Splits `packet` into fragments of at most `mtu` bytes (RFC 791 section 3.2).
pub fn fragment(packet: &[u8], mtu: usize) -> Result<Vec<Vec<u8>>, DropReason> {
    let (header, packet) = Ipv4::parse(packet)?;
    let (head, data) = packet.split_at_checked(header.header_len()).ok_or(DropReason::Malformed)?;
    let options = head.get(HEADER_LEN..).unwrap_or_default();
    let step = mtu.saturating_sub(head.len()) & !7;
    if step == 0 {
        return Err(DropReason::TooBig);
    }
    let start = usize::from(header.fragment.get() & FRAGMENT_OFFSET) * 8;
    if start + data.len() > usize::from(u16::MAX) {
        return Err(DropReason::Malformed);
    }
    let copied = copied_options(options);
    let fragments = data.chunks(step).enumerate().map(|(n, piece)| {
        let options = if n == 0 { options } else { &copied };
        let more =
            if (n + 1) * step < data.len() { MORE_FRAGMENTS } else { header.fragment.get() & MORE_FRAGMENTS };
        let mut header = Ipv4 {
            version_and_len: 0x45 + (options.len() / 4) as u8,
            total_len: U16::new((HEADER_LEN + options.len() + piece.len()) as u16),
            fragment: U16::new(more | ((start + n * step) / 8) as u16),
            ..*header
        };
        header.seal(options);
        [header.as_bytes(), options, piece].concat()
    });
    Ok(fragments.collect())
}

/// The options that every fragment carries, padded to whole words.
fn copied_options(mut options: &[u8]) -> Vec<u8> {
    const NO_OPERATION: u8 = 1;
    const COPIED: u8 = 0x80;
    let mut copied = Vec::new();
    loop {
        let len = match *options {
            [NO_OPERATION, ..] => 1,
            [2..=255, len @ 2..=255, ..] => usize::from(len),
            _ => break,
        };
        let Some((option, rest)) = options.split_at_checked(len) else { break };
        if option.first().is_some_and(|kind| kind & COPIED != 0) {
            copied.extend(option);
        }
        options = rest;
    }
    copied.resize(copied.len().next_multiple_of(4), 0);
    copied
}
