//! A frame's headers as an array, so that an access at a one-byte offset needs no check of its own.

use std::net::IpAddr;
use std::ops::Range;

use crate::cpu::unlikely;
use crate::forward::payload::Hashing;
use crate::wire::checksum::Checksum;
use crate::wire::flow::{Flow, HashFields, Ports, has_ports, hash_ipv4};
use crate::wire::ip::Ip;
use crate::wire::mpls::EntropyLabel;
use crate::wire::{icmp, ipv4, ipv6};
use crate::{Frame, Packet};

/// The room before a frame that a rewrite may use, and the most bytes at its start that a shape may cover.
pub const HEADERS_LEN: usize = Frame::HEADROOM;

/// That room, the frame's start, and enough beyond for two one-byte offsets added together.
pub type Window = [u8; 640];

/// A frame's buffer, from the room before the frame on. It is at least a [`Window`] long. Past the frame's end it has
/// stale bytes, but no decision stands on them: a shape checks the payload's length against the frame's.
#[derive(Clone, Copy)]
pub struct View<'a> {
    window: &'a Window,
    all: &'a [u8],
}

/// Where the frames of a burst lie in their buffers. A driver puts them all at one offset.
#[derive(Clone, Copy, Default)]
pub struct Windows {
    /// That of the room before a frame.
    at: u16,
}

impl Windows {
    #[inline(always)]
    pub fn like(packet: Option<&mut impl Packet>) -> Self {
        Self {
            at: packet.map_or(0, |packet| packet.frame().bounds().start.saturating_sub(HEADERS_LEN) as u16),
        }
    }

    /// The bytes for a [`View`], if the buffer has enough.
    #[inline(always)]
    pub fn of(self, packet: &mut impl Packet) -> Option<&mut [u8]> {
        let (buffer, at) = (packet.frame().into_buffer(), usize::from(self.at));
        (at + size_of::<Window>() <= buffer.len()).then(|| &mut buffer[at..])
    }

    /// The same with the frame's length, if it does lie there.
    #[inline(always)]
    pub fn of_received(self, packet: &mut impl Packet) -> Option<(&mut [u8], usize)> {
        let frame = packet.frame();
        let len = (frame.bounds().start == usize::from(self.at) + HEADERS_LEN).then(|| frame.len())?;
        Some((self.of(packet)?, len))
    }

    /// In its buffer, of a frame that starts there in its window.
    #[inline(always)]
    pub fn bounds(self, start: usize, len: usize) -> Range<usize> {
        usize::from(self.at) + start..usize::from(self.at) + start + len
    }
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        Some(Self { window: bytes.first_chunk()?, all: bytes })
    }

    /// The `N` bytes at an offset in the frame.
    #[inline(always)]
    pub fn get<const N: usize>(self, at: u8) -> &'a [u8; N] {
        const { assert!(N <= 256) };
        self.window[HEADERS_LEN + usize::from(at)..].first_chunk().unwrap_or(&[0; N])
    }

    /// The frame's bytes from `at` up to `end`.
    #[inline(always)]
    pub fn bytes(self, at: usize, end: usize) -> &'a [u8] {
        self.all.get(HEADERS_LEN + at..HEADERS_LEN + end).unwrap_or_default()
    }
}

/// The IP packet beneath a frame's headers. It is whole, no fragment, and has neither options nor extension headers.
#[derive(Clone, Copy)]
pub struct IpPayload<'a, const V6: bool> {
    pub view: View<'a>,
    pub at: u8,
    /// Where it ends in the frame.
    pub end: usize,
    /// The label that it came with, or that the proxy kept for it.
    pub entropy: Option<EntropyLabel>,
}

impl<'a, const V6: bool> IpPayload<'a, V6> {
    const HEADER_LEN: usize = if V6 { ipv6::HEADER_LEN } else { ipv4::HEADER_LEN };
    /// The least length by protocol. No packet has it where the protocol needs a closer look, so one compare tests both.
    const SHORTEST: &'static [usize; 256] = &{
        let (mut table, mut protocol) = ([Self::HEADER_LEN + 4; 256], 0);
        while protocol < table.len() {
            if protocol as u8 == icmp::protocol(V6) || V6 && ipv6::is_extension(protocol as u8) {
                table[protocol] = usize::MAX;
            }
            protocol += 1;
        }
        table
    };

    /// For a frame whose shape says that such a packet starts at `at`. None if it is too short to hold ports, has
    /// extension headers, or is an ICMP error, whose flow is in its quote. The caller checks its length against the frame's.
    #[inline(always)]
    pub fn new(view: View<'a>, at: u8) -> Option<Self> {
        let mut payload = Self { view, at, end: 0, entropy: None };
        let stated = usize::from(u16::from_be_bytes(payload.get(if V6 { 4 } else { 2 })));
        let len = if V6 { ipv6::HEADER_LEN + stated } else { stated };
        payload.end = usize::from(at) + len;
        if len < Self::SHORTEST[usize::from(payload.protocol())] {
            unlikely();
            let is_icmp = payload.protocol() == icmp::protocol(V6) && len >= Self::HEADER_LEN + 4;
            (is_icmp && !icmp::is_error(V6, payload.start()[Self::HEADER_LEN])).then_some(())?;
        }
        Some(payload)
    }

    /// The header, and what follows it.
    #[inline(always)]
    pub fn start(self) -> &'a [u8; 64] {
        self.view.get(self.at)
    }

    #[inline(always)]
    pub fn whole(self) -> Option<Ip<'a>> {
        Ip::parse(self.view.bytes(self.at.into(), self.end)).ok()
    }

    #[inline(always)]
    pub fn has_valid_checksum(self) -> bool {
        V6 || Checksum::header_is_valid(self.get(0))
    }

    #[inline(always)]
    pub fn tos(self) -> u8 {
        if V6 { (u16::from_be_bytes(self.get(0)) >> 4) as u8 } else { self.start()[1] }
    }

    #[inline(always)]
    pub fn flow_label(self) -> Option<u32> {
        V6.then(|| u32::from_be_bytes(self.get(0)) & 0xf_ffff)
    }

    #[inline(always)]
    pub fn ttl(self) -> u8 {
        self.start()[if V6 { 7 } else { 8 }]
    }

    #[inline(always)]
    pub fn src(self) -> IpAddr {
        if V6 { self.get::<16>(8).into() } else { self.get::<4>(12).into() }
    }

    #[inline(always)]
    pub fn dst(self) -> IpAddr {
        if V6 { self.get::<16>(24).into() } else { self.get::<4>(16).into() }
    }

    #[inline(always)]
    pub fn has_ports(self) -> bool {
        has_ports(self.protocol())
    }

    /// What [`Flow::of`] gives.
    #[inline(always)]
    pub fn flow(self) -> Flow {
        let (src, dst) = match V6 {
            false => (u32::from_be_bytes(self.get(12)).into(), u32::from_be_bytes(self.get(16)).into()),
            true => (u128::from_be_bytes(self.get(8)), u128::from_be_bytes(self.get(24))),
        };
        let (protocol, upper_layer) = (self.protocol(), Self::HEADER_LEN);
        let ports = self.has_ports().then(|| Ports::from_bytes(self.get(upper_layer)));
        Flow { v6: V6, src, dst, protocol, ports, fragment: None, upper_layer }
    }

    #[inline(always)]
    pub(in crate::forward) fn hash(self, hashing: Hashing) -> u64 {
        hashing.with_labels(match hashing.fields {
            HashFields::Ports if !V6 && self.has_ports() => hash_ipv4(self.protocol(), &self.get(12)),
            fields => self.flow().hash(fields),
        })
    }

    #[inline(always)]
    fn protocol(self) -> u8 {
        self.start()[if V6 { 6 } else { 9 }]
    }

    #[inline(always)]
    fn get<const N: usize>(self, at: usize) -> [u8; N] {
        *self.start().get(at..).and_then(<[u8]>::first_chunk).unwrap_or(&[0; N])
    }
}

/// A copy of a frame's start, made before the slow path changes it.
pub struct Arrived {
    window: Window,
    /// Where the frame lay in its buffer.
    pub(super) bounds: Range<usize>,
}

impl Arrived {
    /// Enough for the longest headers and the payload's own.
    const LEN: usize = HEADERS_LEN + 64;

    pub fn copy(packet: &mut impl Packet) -> Option<Self> {
        let mut arrived = Self { window: [0; size_of::<Window>()], bounds: packet.frame().bounds() };
        let view = View::new(Windows::like(Some(&mut *packet)).of_received(packet)?.0)?;
        crate::wire::write(&mut arrived.window, HEADERS_LEN, *view.get::<{ Self::LEN }>(0));
        Some(arrived)
    }

    pub(super) fn view(&self) -> View<'_> {
        View { window: &self.window, all: &self.window }
    }
}
