//! A frame's headers as bytes at small offsets, all within one check of the buffer's bounds.

use std::ops::{Add, Sub};

use crate::Frame;
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::ethertype;
use crate::wire::flow::{Flow, HashFields, Ports, has_ports};
use crate::wire::ip::Ip;
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::ipv6;
use crate::wire::mpls::{Entry, UNIT_LEN, Unit};

/// The place of a header. Being one byte, it cannot lie outside the window, which the compiler sees too.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct At(u8);

impl At {
    /// Where the frame started on arrival. What the classifier pushes goes before it.
    pub const START: Self = Self(32);
    /// No label is read beyond this, so the headers after it cannot make an offset wrap.
    pub const LAST_LABEL: Self = Self(200);

    /// As an index into the window.
    #[inline(always)]
    pub const fn index(self) -> usize {
        Window::BEFORE + self.0 as usize
    }
}

impl Add<usize> for At {
    type Output = Self;

    #[inline(always)]
    fn add(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes as u8))
    }
}

impl Sub<usize> for At {
    type Output = Self;

    #[inline(always)]
    fn sub(self, bytes: usize) -> Self {
        Self(self.0.wrapping_sub(bytes as u8))
    }
}

/// The buffer from a little before the frame on. Reading past the frame's end gives stale bytes of its own buffer.
/// No decision stands on them: every way through ends with an IP packet whose length is checked against the frame's.
pub struct Window<'a> {
    pub bytes: &'a mut [u8],
    /// The frame's length on arrival.
    pub len: usize,
    /// The device has verified the outermost UDP checksum.
    pub checksum_verified: bool,
}

/// An IP packet without options, long enough to hold ports, that lies within the frame.
#[derive(Clone, Copy)]
pub struct Load {
    pub at: At,
    /// As an index into the window.
    pub end: usize,
    pub v6: bool,
}

impl<'a> Window<'a> {
    /// Room for a whole ready-made header before any [`At`].
    pub const BEFORE: usize = crate::tables::Encap::TAIL_LEN;
    pub const HEADROOM: usize = At::START.index();
    const LEN: usize = Self::BEFORE + 256 + 64;

    /// None if the buffer has too little room around the frame.
    #[inline(always)]
    pub fn new(frame: Frame<'a>, checksum_verified: bool) -> Option<Self> {
        let (len, start) = (frame.len(), frame.bounds().start);
        let bytes = frame.into_buffer().get_mut(start.checked_sub(Self::HEADROOM)?..)?;
        (bytes.len() >= Self::LEN).then_some(Self { bytes, len, checksum_verified })
    }

    /// Where the frame ended on arrival.
    #[inline(always)]
    pub fn end(&self) -> usize {
        Self::HEADROOM + self.len
    }

    #[inline(always)]
    pub fn get<const N: usize>(&self, at: At, offset: usize) -> [u8; N] {
        *self.bytes.get(at.index() + offset..).and_then(<[u8]>::first_chunk).unwrap_or(&[0; N])
    }

    #[inline(always)]
    pub fn put<const N: usize>(&mut self, at: At, value: [u8; N]) {
        crate::wire::write(self.bytes, at.index(), value);
    }

    #[inline(always)]
    pub fn byte(&self, at: At, offset: usize) -> u8 {
        u8::from_be_bytes(self.get(at, offset))
    }

    #[inline(always)]
    pub fn word(&self, at: At, offset: usize) -> u16 {
        u16::from_be_bytes(self.get(at, offset))
    }

    #[inline(always)]
    pub fn entry(&self, at: At) -> Entry {
        Entry::from_bytes(self.get(at, 0))
    }

    #[inline(always)]
    pub fn unit(&self, at: At) -> Option<Unit> {
        Unit::read(&self.get::<UNIT_LEN>(at, 0), 0).ok()
    }

    #[inline(always)]
    pub fn slice(&self, at: At, end: usize) -> Option<&[u8]> {
        self.bytes.get(at.index()..end)
    }

    /// The packet at `at`, by its first byte, if it ends by `limit`.
    #[inline(always)]
    pub fn load(&self, at: At, limit: usize) -> Option<Load> {
        match self.byte(at, 0) {
            0x45 => self.load_v4(at, limit),
            first if first >> 4 == 6 => self.load_v6(at, limit),
            _ => None,
        }
    }

    /// As [`Self::load`], for a packet that an Ethernet header announces, with its checksum verified.
    #[inline(always)]
    pub fn announced(&self, ethertype: u16, at: At) -> Option<Load> {
        match (ethertype, self.byte(at, 0)) {
            (ethertype::IPV4, 0x45) => {
                let load = self.load_v4(at, self.end())?;
                self.is_intact(load).then_some(load)
            }
            (ethertype::IPV6, first) if first >> 4 == 6 => self.load_v6(at, self.end()),
            _ => None,
        }
    }

    #[inline(always)]
    fn load_v4(&self, at: At, limit: usize) -> Option<Load> {
        let len = usize::from(self.word(at, 2));
        let end = at.index() + len;
        (len >= ipv4::HEADER_LEN + 4 && end <= limit).then_some(Load { at, end, v6: false })
    }

    #[inline(always)]
    fn load_v6(&self, at: At, limit: usize) -> Option<Load> {
        let payload_len = usize::from(self.word(at, 4));
        let end = at.index() + ipv6::HEADER_LEN + payload_len;
        (payload_len >= 4 && end <= limit).then_some(Load { at, end, v6: true })
    }

    #[inline(always)]
    pub fn is_intact(&self, load: Load) -> bool {
        load.v6 || Checksum::header_is_valid(self.get(load.at, 0))
    }

    #[inline(always)]
    pub fn tos(&self, load: Load) -> u8 {
        if load.v6 { (self.word(load.at, 0) >> 4) as u8 } else { self.byte(load.at, 1) }
    }

    #[inline(always)]
    pub fn ip(&self, load: Load) -> Option<Ip<'_>> {
        Ip::parse(self.slice(load.at, load.end)?).ok()
    }

    /// None for a fragment, and for a packet with extension headers.
    #[inline(always)]
    pub fn flow(&self, Load { at, v6, .. }: Load) -> Option<Flow> {
        let (src, dst, protocol, upper_layer) = if v6 {
            let protocol = Some(self.byte(at, 6)).filter(|&next| !ipv6::is_extension(next))?;
            (
                u128::from_be_bytes(self.get(at, 8)),
                u128::from_be_bytes(self.get(at, 24)),
                protocol,
                ipv6::HEADER_LEN,
            )
        } else {
            if self.word(at, 6) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0 {
                return None;
            }
            let address = |offset| u32::from_be_bytes(self.get(at, offset)).into();
            (address(12), address(16), self.byte(at, 9), ipv4::HEADER_LEN)
        };
        let ports =
            if has_ports(protocol) { Some(Ports::from_bytes(self.get(at, upper_layer))) } else { None };
        Some(Flow { v6, src, dst, protocol, ports, fragment: None, upper_layer })
    }

    /// Each IP version gets its own copy of the code.
    #[inline(always)]
    pub fn hash(&self, load: Load, fields: HashFields) -> Option<u64> {
        Some(match load.v6 {
            false => self.flow(Load { v6: false, ..load })?.hash(fields),
            true => self.flow(Load { v6: true, ..load })?.hash(fields),
        })
    }
}
