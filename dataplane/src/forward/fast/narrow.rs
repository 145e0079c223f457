//! The three commonest frames, at offsets that are constants: one unit above TCP or UDP in IPv4, from a node or from
//! a function, and such a packet from outside. The hop has one function, reached natively or by UDP over IPv4.
//!
//! It is a part of what the rest of the fast path does, in a third of the instructions: a few wide compares replace
//! the parsing, and each loop is small enough to live in registers. Nothing of any size goes in a closure here, since
//! the compiler leaves those out of line when it builds the loops for AVX2.

use std::ops::Range;

use super::Fast;
use crate::cpu::rare;
use crate::forward::send::Fields;
use crate::state::MeterId;
use crate::tables::{Carries, FunctionId, Hop, Lane, Outer, Pattern, Patterns, Returns, Shape};
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::{self, MIN_FRAME_LEN, TAG_LEN, ethertype};
use crate::wire::flow::{Flow, HashFields, Ports};
use crate::wire::ip::protocol;
use crate::wire::ipv4;
use crate::wire::mpls::{EntropyLabel, Entry, ServiceIndex, Spi, UNIT_LEN, Unit};
use crate::wire::{Mac, udp, write};
use crate::{Frame, PortId};

/// Where the Ethernet payload starts in a [`View`].
const L3: usize = 64;
const TUNNEL_LEN: usize = ipv4::HEADER_LEN + udp::HEADER_LEN;

/// The port that a frame leaves by, and where it lies in its buffer.
pub type Left = (PortId, Range<usize>);

/// The buffer around the end of the Ethernet header.
struct View<'a> {
    bytes: &'a mut [u8; L3 + 64],
    /// Where `bytes` starts in the buffer.
    origin: usize,
    len: usize,
    header_len: usize,
}

impl<'a> View<'a> {
    #[inline(always)]
    fn new(frame: Frame<'a>, tag_len: usize) -> Option<Self> {
        let (len, header_len) = (frame.len(), ethernet::HEADER_LEN + tag_len);
        let origin = frame.bounds().start.wrapping_sub(L3 - header_len);
        let bytes = frame.into_buffer().get_mut(origin..)?.first_chunk_mut()?;
        Some(Self { bytes, origin, len, header_len })
    }

    #[inline(always)]
    fn fits<const N: usize>(&self, pattern: &Pattern) -> bool {
        let Some(bytes) = self.bytes[L3 - self.header_len..].first_chunk::<N>() else { return false };
        pattern.fits(bytes)
    }

    /// Whether the frame has `len` bytes after its Ethernet header.
    #[inline(always)]
    fn holds(&self, len: usize) -> bool {
        self.header_len + len <= self.len
    }

    #[inline(always)]
    fn get<const N: usize>(&self, at: usize) -> [u8; N] {
        *self.bytes.get(at..).and_then(<[u8]>::first_chunk).unwrap_or(&[0; N])
    }

    #[inline(always)]
    fn word(&self, at: usize) -> u16 {
        u16::from_be_bytes(self.get(at))
    }

    #[inline(always)]
    fn address(&self, at: usize) -> u32 {
        u32::from_be_bytes(self.get(at))
    }

    /// The length of the IPv4 packet at `at`, if that leaves room for ports.
    #[inline(always)]
    fn packet_len(&self, at: usize) -> Option<usize> {
        Some(self.word(at + 2).into()).filter(|&len| len >= ipv4::HEADER_LEN + 4)
    }

    /// Of a packet that has no options and is no fragment.
    #[inline(always)]
    fn flow(&self, at: usize) -> Option<Flow> {
        let protocol = Some(self.bytes[at + 9]).filter(|&it| it == protocol::TCP || it == protocol::UDP)?;
        let (src, dst) = (self.address(at + 12).into(), self.address(at + 16).into());
        let ports = Some(Ports { src: self.word(at + 20), dst: self.word(at + 22) });
        Some(Flow { v6: false, src, dst, protocol, ports, fragment: None, upper_layer: ipv4::HEADER_LEN })
    }
}

pub struct Narrow<'a> {
    fast: &'a Fast<'a>,
    patterns: &'a Patterns,
    /// The source of the last tunnel packet that was let in, or no address.
    last_peer: u64,
    sender: Sender,
}

/// The function that the last frame came from. Frames come in trains, so the next is likely to be its too.
#[derive(Clone, Copy)]
struct Sender {
    /// The source MAC and the first ethertype, and the four bytes after them, as far as they are a tag's.
    link: u64,
    tag: u32,
    tag_mask: u32,
    tag_len: usize,
    id: FunctionId,
    meter: MeterId,
}

impl Sender {
    /// No frame has bits under an empty mask.
    const NONE: Self =
        Self { link: 0, tag: 1, tag_mask: 0, tag_len: 0, id: FunctionId::NONE, meter: MeterId(0) };

    /// None unless the frame's owner returns units, and no entropy label may be waiting for it.
    #[inline(always)]
    fn of(fast: &Fast, link: u64, tag: u32) -> Option<Self> {
        let [src @ .., high, low] = link.to_le_bytes();
        let is_tagged = u16::from_be_bytes([high, low]) == ethertype::VLAN;
        let (tag_mask, tag_len) = if is_tagged { (u32::MAX, TAG_LEN) } else { (0, 0) };
        let id = fast.owners.find(Some(((tag & tag_mask) as u16).swap_bytes() & 0xfff), Mac(src))?;
        let lane = fast
            .lanes
            .get(id.0 as usize)
            .filter(|lane| lane.returns == Returns::Units && fast.remembered.is_none())?;
        Some(Self { link, tag: tag & tag_mask, tag_mask, tag_len, id, meter: lane.meter.next() })
    }
}

impl<'a> Narrow<'a> {
    #[inline(always)]
    pub fn new(fast: &'a Fast<'a>) -> Self {
        Self { fast, patterns: fast.patterns, last_peer: u64::MAX, sender: Sender::NONE }
    }

    #[inline(always)]
    pub fn core_frame(&mut self, frame: Frame, tag_len: usize) -> Option<Left> {
        let view = View::new(frame, tag_len)?;
        if !view.fits::<64>(&self.patterns.tunnelled) {
            let len = view.packet_len(L3 + UNIT_LEN).filter(|&len| view.holds(UNIT_LEN + len))?;
            return if view.fits::<64>(&self.patterns.native) {
                self.unit_from_node::<L3>(view, len)
            } else {
                None
            };
        }
        let (len, source) = (view.packet_len(L3 + TUNNEL_LEN + UNIT_LEN)?, view.address(L3 + 12));
        let intact = usize::from(view.word(L3 + 2)) == TUNNEL_LEN + UNIT_LEN + len
            && usize::from(view.word(L3 + 24)) == udp::HEADER_LEN + UNIT_LEN + len
            && view.holds(TUNNEL_LEN + UNIT_LEN + len)
            && Checksum::header_is_valid(view.get(L3));
        if !intact
            || (self.last_peer != source.into() && !self.fast.compiled.tunnels.peers.v4.contains(source))
        {
            return None;
        }
        self.last_peer = source.into();
        self.unit_from_node::<{ L3 + TUNNEL_LEN }>(view, len)
    }

    #[inline(always)]
    fn unit_from_node<const AT: usize>(&self, view: View, len: usize) -> Option<Left> {
        let (unit, _, hop) = self.hop_of_unit::<AT>(&view)?;
        let (lane, arrived) = (self.fast.lanes.get(hop.only.0 as usize)?, view.len);
        let cost = u8::from(!lane.is_local);
        let ttl = Some(unit.second.ttl()).filter(|&ttl| ttl > cost)? - cost;
        let left = self.send::<AT>(
            view,
            len,
            None,
            hop.carries,
            lane,
            Unit { second: unit.second.with_ttl(ttl), ..unit },
        )?;
        self.fast.count(hop.meter, arrived);
        Some(left)
    }

    #[inline(always)]
    pub fn service_frame(&mut self, mut frame: Frame) -> Option<Left> {
        let untagged = View::new(frame.reborrow(), 0)?;
        let (link, tag) = (u64::from_le_bytes(untagged.get(L3 - 8)), u32::from_le_bytes(untagged.get(L3)));
        if link != self.sender.link || tag & self.sender.tag_mask != self.sender.tag {
            rare();
            self.sender = Sender::of(self.fast, link, tag)?;
        }
        let Sender { id, meter, tag_len, .. } = self.sender;
        let view = if tag_len == 0 { untagged } else { View::new(frame, TAG_LEN)? };
        let len = view.packet_len(L3 + UNIT_LEN).filter(|&len| view.holds(UNIT_LEN + len))?;
        let view = View { header_len: ethernet::HEADER_LEN, ..view };
        if !view.fits::<32>(&self.patterns.native) {
            return None;
        }
        let (unit, at, served) = self.hop_of_unit::<L3>(&view)?;
        if served.only != id || served.left == 0 {
            return None;
        }
        let next = self.fast.hops.get(at + 1)?;
        let (lane, arrived) = (self.fast.lanes.get(next.only.0 as usize)?, view.len);
        let ttl = Some(unit.second.ttl()).filter(|&ttl| ttl > 1)? - 1;
        let left = self.send::<L3>(
            view,
            len,
            None,
            next.carries,
            lane,
            Unit::swapping(Spi(unit.first.label()), next.si, ttl, true),
        )?;
        self.fast.count(served.meter.next(), arrived);
        self.fast.count(meter, arrived);
        Some(left)
    }

    #[inline(always)]
    pub fn edge_frame(&self, frame: Frame, tag_len: usize) -> Option<Left> {
        let (view, compiled) = (View::new(frame, tag_len)?, self.fast.compiled);
        let len = view.packet_len(L3).filter(|&len| view.holds(len))?;
        let usual = view.fits::<32>(&self.patterns.native)
            && Checksum::header_is_valid(view.get(L3))
            && !compiled.addresses.may_hold(view.get::<4>(L3 + 16).into());
        let flow = view.flow(L3).filter(|_| usual)?;
        let rule = compiled.classifier.index.v4.find_exact(self.fast.port_id, view.bytes[L3 + 1], &flow)?;
        let direct =
            compiled.classifier.direct.get(rule.0 as usize).filter(|direct| len <= direct.mtu.into())?;
        let (lane, arrived) = (self.fast.lanes.get(direct.function.0 as usize)?, view.len);
        let left =
            self.send::<{ L3 - UNIT_LEN }>(view, len, Some(flow), Carries::default(), lane, direct.unit)?;
        self.fast.count(direct.hop_meter, arrived);
        self.fast.count(direct.rule_meter, arrived);
        Some(left)
    }

    /// The unit at `AT`, and the hop with exactly its SI, with that hop's index.
    #[inline(always)]
    fn hop_of_unit<const AT: usize>(&self, view: &View) -> Option<(Unit, usize, &'a Hop)> {
        let (first, si, ttl) =
            (Entry::from_bytes(view.get(AT)), ServiceIndex(view.bytes[AT + 4]), view.bytes[AT + 7]);
        let unit = Unit::swapping(Spi(first.label()), si, ttl, true);
        let first = self.fast.labels.path(first.label())?.0 as usize;
        let start = self.fast.hops.get(first)?;
        if start.si == si {
            return Some((unit, first, start));
        }
        let steps = Some(start.si.0.wrapping_sub(si.0)).filter(|&steps| steps <= start.left)?;
        let at = first + usize::from(steps);
        Some((unit, at, self.fast.hops.get(at).filter(|hop| hop.si == si)?))
    }

    /// Puts `unit` at `AT`, before a packet of `len` bytes, and the lane's header before that.
    #[inline(always)]
    fn send<const AT: usize>(
        &self,
        view: View,
        len: usize,
        flow: Option<Flow>,
        carries: Carries,
        lane: &Lane,
        unit: Unit,
    ) -> Option<Left> {
        let (encap, inner_len) =
            (&lane.encap, Some(UNIT_LEN + len).filter(|&len| len <= lane.encap.room.into())?);
        let (start, sent_len) =
            (view.origin + AT - usize::from(encap.len), usize::from(encap.len) + inner_len);
        if lane.shape_for_units == Shape::Udp4 && carries == Carries::default() {
            let hash =
                if let Some(flow) = flow { flow } else { view.flow(AT + UNIT_LEN)? }.hash(HashFields::Ports);
            let fields = Fields::plain(view.bytes[AT + UNIT_LEN + 1], EntropyLabel::from_hash(hash));
            write(view.bytes, AT - 48, *encap.tail.last_chunk::<48>()?);
            encap.complete(
                Outer::Ipv4Udp,
                &mut view.bytes[AT - TUNNEL_LEN..AT],
                TUNNEL_LEN + inner_len,
                fields,
            );
        } else if lane.shape_for_units == Shape::Short && sent_len >= MIN_FRAME_LEN {
            write(view.bytes, AT - Shape::SHORT_LEN, *encap.tail.last_chunk::<{ Shape::SHORT_LEN }>()?);
        } else {
            return None;
        }
        write(view.bytes, AT, unit.to_bytes());
        self.fast.count(lane.meter, sent_len);
        Some((encap.port, start..start + sent_len))
    }
}
