//! A frame's headers as an array, so that an access at a one-byte offset needs no check of its own.

use std::net::IpAddr;
use std::ops::Range;

use crate::cpu::unlikely;
use crate::forward::payload::Hashing;
use crate::state::{FlowKey, Identity};
use crate::wire::checksum::Checksum;
use crate::wire::flow::{Flow, HashFields, Ports, directed_hash_ipv4, has_ports, hash_ipv4, kept_of_end};
use crate::wire::ip::Ip;
use crate::wire::mpls::EntropyLabel;
use crate::wire::{icmp, ipv4, ipv6};
use crate::{Frame, Packet};

/// The room before a frame that a rewrite may use, and the most bytes at its start that a shape may cover.
pub const HEADERS_LEN: usize = Frame::HEADROOM;

/// That room, the frame's start, and enough beyond for two one-byte offsets added together.
pub type Window = [u8; 640];

/// The buffer of a frame that [is in place](is_in_place). It is at least a [`Window`] long. Past the frame's end it has
/// stale bytes, but no decision stands on them: a shape checks the payload's length against the frame's.
#[derive(Clone, Copy)]
pub struct View<'a> {
    window: &'a Window,
    all: &'a [u8],
}

/// The start of a packet's buffer, if that is long enough.
#[inline(always)]
pub fn window_of(packet: &mut impl Packet) -> Option<&mut Window> {
    packet.frame().into_buffer().first_chunk_mut()
}

/// Whether the frame lies where a [`View`] has it. Nearly all drivers put it there.
#[inline(always)]
pub fn is_in_place(packet: &mut impl Packet) -> bool {
    packet.frame().bounds().start == HEADERS_LEN
}

#[cold]
pub fn move_into_place(packet: &mut impl Packet) {
    let frame = packet.frame();
    let (bounds, end, buffer) = (frame.bounds(), HEADERS_LEN + frame.len(), frame.into_buffer());
    if end.max(bounds.end) <= buffer.len() {
        buffer.copy_within(bounds, HEADERS_LEN);
        packet.set_bounds(HEADERS_LEN..end);
    }
}

impl<'a> From<&'a Window> for View<'a> {
    #[inline(always)]
    fn from(window: &'a Window) -> Self {
        Self { window, all: window }
    }
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn of(packet: &'a mut impl Packet) -> Option<Self> {
        let all = &*packet.frame().into_buffer();
        Some(Self { window: all.first_chunk()?, all })
    }

    /// The `N` bytes at an offset in the frame.
    #[inline(always)]
    pub fn get<const N: usize>(self, at: u8) -> &'a [u8; N] {
        const { assert!(N <= 256) };
        self.window[HEADERS_LEN + usize::from(at)..].first_chunk().unwrap_or(&[0; N])
    }

    /// The frame's bytes from `at` up to `end`.
    #[inline(always)]
    pub fn bytes(self, at: usize, end: usize) -> Option<&'a [u8]> {
        self.all.get(HEADERS_LEN + at..HEADERS_LEN + end)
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
        Ip::parse(self.view.bytes(self.at.into(), self.end)?).ok()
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
            HashFields::Ports if !V6 => hash_ipv4(self.protocol(), self.ends()),
            fields => self.flow().hash(fields),
        })
    }

    /// What [`Flow::directed_hash`] gives.
    #[inline(always)]
    pub fn directed_hash(self) -> u64 {
        if V6 { self.flow().directed_hash() } else { directed_hash_ipv4(self.protocol(), self.ends()) }
    }

    /// Its flow and its TOS, which is all that a rule's pattern reads. IPv4 needs two words.
    #[inline(always)]
    pub fn flow_words(self) -> [u64; 5] {
        let word = |at| u64::from_le_bytes(self.get(at));
        let first = kept_of_end(self.protocol(), word(Self::HEADER_LEN - 4)) >> 32 << 32
            | u64::from(self.protocol()) << 8
            | u64::from(self.tos());
        if V6 { [first, word(8), word(16), word(24), word(32)] } else { [first, word(12), 0, 0, 0] }
    }

    #[inline(always)]
    pub fn flow_key(self, function: Identity) -> FlowKey {
        if V6 {
            FlowKey::new(function, &self.flow())
        } else {
            FlowKey::ipv4(function, self.protocol(), self.ends())
        }
    }

    /// An IPv4 packet's addresses and ports.
    #[inline(always)]
    fn ends(self) -> &'a [u8; 12] {
        self.start()[12..].first_chunk().unwrap_or(&[0; 12])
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
        let view = is_in_place(packet).then(|| View::of(packet))??;
        crate::wire::write(&mut arrived.window, HEADERS_LEN, *view.get::<{ Self::LEN }>(0));
        Some(arrived)
    }

    pub(super) fn view(&self) -> View<'_> {
        View::from(&self.window)
    }
}
