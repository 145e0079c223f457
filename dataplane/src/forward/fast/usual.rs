//! The commonest frame of each port role: a unit above TCP or UDP, from a node or from a function, and such a packet
//! from outside. The hop has one function, reached natively or by UDP over IPv4.
//!
//! Wide compares with patterns replace the parsing, and the offsets are constants. A field is read where it is needed,
//! even if that is twice, so that all fits the registers.

use super::emit::copy_ending;
use super::window::{Head, Window};
use super::{Fast, Load, count};
use crate::cpu::{Isa, unlikely};
use crate::forward::send::Fields;
use crate::state::RecentRules;
use crate::tables::{Direct, Hop, Lane, Owner, PathPayload, Returns, RuleId, Shape};
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::{self, MIN_FRAME_LEN, TAG_LEN, ethertype};
use crate::wire::mpls::{EntropyLabel, UNIT_LEN};
use crate::wire::{Mac, ipv4, udp};
use crate::{Frame, Packet, PortId};

const TUNNEL_LEN: usize = ipv4::HEADER_LEN + udp::HEADER_LEN;

/// The shortest payload that has room for ports, and needs no padding under any header.
const fn shortest<const V6: bool>() -> usize {
    if V6 { Load::<V6>::SHORTEST } else { MIN_FRAME_LEN - ethernet::HEADER_LEN - UNIT_LEN }
}

/// A frame that is ready to leave.
pub struct Left {
    port: PortId,
    start: usize,
    len: usize,
}

impl Left {
    /// Gives `packet` its new bounds, and returns its port.
    #[inline(always)]
    pub fn apply(self, packet: &mut impl Packet) -> PortId {
        packet.set_bounds(self.start..self.start + self.len);
        self.port
    }
}

/// Where a frame's unit is or will be, and how long the frame was on arrival.
#[derive(Clone, Copy)]
struct Spot {
    at: usize,
    arrived: usize,
}

impl Spot {
    /// The payload's length, if it fills the frame.
    #[inline(always)]
    fn filling_len<const V6: bool>(self, head: &Head) -> Option<usize> {
        let len = self.arrived.wrapping_sub(self.at + UNIT_LEN);
        (len == head.load::<V6>().len() && len >= shortest::<V6>()).then_some(len)
    }
}

impl<'a, I: Isa> Fast<'a, I> {
    /// `link` is the length of the port's Ethernet header.
    #[inline(always)]
    pub(super) fn usual_from_node(&mut self, frame: Frame, link: usize) -> Option<Left> {
        self.opened = 0;
        let (arrived, window) = (frame.len(), Window::new(frame)?);
        if self.patterns.usual_tunnel.fits(self.isa, window.get(0)?) {
            // A frame with a payload is too long to have padding, so the lengths follow from its own.
            let lengths_agree = window.word(link + 2)? == arrived.wrapping_sub(link) as u16
                && window.word(link + ipv4::HEADER_LEN + 4)?
                    == arrived.wrapping_sub(link + ipv4::HEADER_LEN) as u16;
            if !lengths_agree || arrived > u16::MAX.into() || !Checksum::header_is_valid(*window.get(link)?) {
                return None;
            }
            self.admit(u32::from_be_bytes(*window.get(link + 12)?))?;
            self.opened = (link + TUNNEL_LEN) as u8;
            self.pass_on::<false>(window, link + TUNNEL_LEN, arrived)
        } else if self.patterns.mpls.fits(self.isa, window.get(0)?) {
            self.opened = link as u8;
            self.pass_on::<false>(window, link, arrived)
        } else {
            None
        }
    }

    /// The labels of a frame from another node are at `at`.
    #[inline(always)]
    pub(super) fn pass_on<const V6: bool>(
        &mut self,
        window: Window,
        at: usize,
        arrived: usize,
    ) -> Option<Left> {
        let (mut head, spot) = (window.head(at)?, Spot { at, arrived });
        if !self.patterns.unit[usize::from(V6)].fits(self.isa, head.start()) {
            return None;
        }
        let hop = self.exact_hop(&head)?;
        let lane = self.lanes.get(hop.only.0 as usize)?;
        let len = spot.filling_len::<V6>(&head)?;
        if head.ttl() <= lane.ttl_cost {
            return None;
        }
        self.send_usual::<V6, _>(
            &mut head,
            spot,
            len,
            (lane, hop.carries),
            [hop.meter.index()],
            #[inline(always)]
            |head| {
                head.renew(lane.ttl_cost);
            },
        )
    }

    #[inline(always)]
    pub(super) fn usual_from_function<const V6: bool>(&mut self, frame: Frame) -> Option<Left> {
        let (arrived, window) = (frame.len(), Window::new(frame)?);
        let ethertype = *window.get(ethernet::HEADER_LEN - 2)?;
        if ethertype == ethertype::MPLS.to_be_bytes() {
            self.next_hop::<V6>(window, Spot { at: ethernet::HEADER_LEN, arrived })
        } else if window.is_tagged() {
            unlikely();
            self.next_hop::<V6>(window, Spot { at: ethernet::HEADER_LEN + TAG_LEN, arrived })
        } else {
            None
        }
    }

    /// The unit names the function that must have sent it.
    #[inline(always)]
    fn next_hop<const V6: bool>(&mut self, mut window: Window, spot: Spot) -> Option<Left> {
        let served = self.exact_hop(&window.again().head(spot.at)?)?;
        let sender = self.lanes.get(served.only.0 as usize)?;
        if sender.returns_by != self.returns_by || !self.is_from::<V6>(sender, &window, spot.at)? {
            return None;
        }
        let (lane, mut head) = (self.lanes.get(served.then.0 as usize)?, window.head(spot.at)?);
        let len = spot.filling_len::<V6>(&head)?;
        if head.ttl() <= 1 {
            return None;
        }
        let meters = [served.meter.second(), sender.meter.second()];
        self.send_usual::<V6, _>(
            &mut head,
            spot,
            len,
            (lane, served.carries),
            meters,
            #[inline(always)]
            |head| {
                head.renew(1);
                head.set_si(served.next_si);
            },
        )
    }

    /// Whether the frame is `sender`'s, and has a unit at `at`. For IPv4, one pattern says both.
    #[inline(always)]
    fn is_from<const V6: bool>(&self, sender: &Lane, window: &Window, at: usize) -> Option<bool> {
        if !V6 {
            return Some(sender.returned.fits(self.isa, window.get(Owner::PATTERN_AT)?));
        }
        let vlan = if at == ethernet::HEADER_LEN { 0 } else { window.word(ethernet::HEADER_LEN)? & 0xfff };
        Some(
            sender.returns == Returns::Units
                && window.word(at - 2)? == ethertype::MPLS
                && self.patterns.unit[1].fits(self.isa, window.get(at)?)
                && self.owners.find(Some(vlan), Mac(*window.get(6)?))? == sender.function,
        )
    }

    #[inline(always)]
    pub(super) fn usual_from_outside<const V6: bool>(&mut self, frame: Frame, link: usize) -> Option<Left> {
        let (spot, window) = (Spot { at: link - UNIT_LEN, arrived: frame.len() }, Window::new(frame)?);
        if !self.patterns.ip[usize::from(V6)].fits(self.isa, window.get(0)?) {
            return None;
        }
        let mut head = window.head(spot.at)?;
        let load = head.load::<V6>();
        if !load.is_intact() || !load.has_ports() || self.addresses.may_hold(load.ends().1) {
            return None;
        }
        let direct = self.rule::<V6>(head.start())?;
        let len = head.load::<V6>().len();
        if len < shortest::<V6>() || link + len > spot.arrived || len > direct.mtu.into() {
            return None;
        }
        let (lane, meters) = (
            self.lanes.get(direct.function.0 as usize)?,
            [direct.hop_meter.index(), direct.rule_meter.index()],
        );
        self.send_usual::<V6, _>(
            &mut head,
            spot,
            len,
            (lane, PathPayload::default()),
            meters,
            #[inline(always)]
            |head| {
                head.put(direct.unit);
            },
        )
    }

    /// `bytes` start a unit's length before the packet.
    #[inline(always)]
    fn rule<const V6: bool>(&mut self, bytes: &[u8; 64]) -> Option<&'a Direct> {
        let mut leading = &*self.leading[usize::from(V6)];
        while let [rule, others @ ..] = leading {
            if if V6 { rule.pattern.fits(self.isa, bytes) } else { rule.pattern.starts(self.isa, bytes) } {
                return Some(&rule.direct);
            }
            unlikely();
            leading = others;
        }
        unlikely();
        match self.recent {
            Some(recent) if !V6 => apart!(self.recall_rule(bytes, recent)),
            _ => apart!(self.search_rules::<V6>(bytes)),
        }
        .and_then(|rule| self.compiled.classifier.direct.get(rule.0 as usize))
    }

    #[inline(always)]
    fn recall_rule(&mut self, bytes: &[u8; 64], recent: &RecentRules) -> Option<RuleId> {
        let key = Load::<false>::unchecked(&bytes[UNIT_LEN..]).rule_key(self.port);
        let set = recent.set(key)?;
        if let Some(rule) = set.get(key) {
            return Some(rule);
        }
        unlikely();
        let rule = apart!(self.search_rules::<false>(bytes))?;
        set.put(key, rule);
        Some(rule)
    }

    #[inline(always)]
    fn search_rules<const V6: bool>(&mut self, bytes: &[u8; 64]) -> Option<RuleId> {
        let (index, load) = (&self.compiled.classifier.index, Load::<V6>::unchecked(&bytes[UNIT_LEN..]));
        let flow = load.flow_with_ports();
        match V6 {
            false => index.v4.find_exact(self.port, load.tos(), &flow),
            true => index.v6.find_exact(self.port, load.tos(), &flow),
        }
    }

    /// The hop with exactly the unit's SI. None after a gap in the path's SIs.
    #[inline(always)]
    fn exact_hop(&self, head: &Head) -> Option<&'a Hop> {
        let first = self.labels.path_or_beyond(head.spi().0)?;
        let start = self.hops.get(first)?;
        if start.si == head.si() {
            return Some(start);
        }
        let steps = start.si.0.wrapping_sub(head.si().0);
        let hop = self.hops.get(first + usize::from(steps))?;
        (steps <= start.left && hop.si == head.si()).then_some(hop)
    }

    /// Has `write_unit` put a unit before the payload of `len` bytes, and puts the lane's header before that.
    #[inline(always)]
    fn send_usual<const V6: bool, const N: usize>(
        &mut self,
        head: &mut Head,
        Spot { at, arrived }: Spot,
        len: usize,
        (lane, carries): (&Lane, PathPayload),
        meters: [usize; N],
        write_unit: impl FnOnce(&mut Head),
    ) -> Option<Left> {
        let (encap, len) = (&lane.encap, UNIT_LEN + len);
        let sent_len = usize::from(encap.len) + len;
        if len <= lane.room_in_udp4.into() {
            if carries != PathPayload::default() || !head.load::<V6>().has_ports() {
                return None;
            }
            self.count_all(meters, arrived, lane, sent_len);
            write_unit(head);
            let entropy = EntropyLabel::from_hash(head.load::<V6>().hash_with_ports());
            copy_ending::<{ Head::ROOM }>(head.room(), encap);
            let fields = Fields::plain(head.load::<V6>().tos(), entropy);
            encap.complete_udp4(&mut head.room()[Head::ROOM - TUNNEL_LEN..], TUNNEL_LEN + len, fields);
        } else if len <= lane.room_in_short.into() {
            self.count_all(meters, arrived, lane, sent_len);
            write_unit(head);
            copy_ending::<{ Shape::SHORT_LEN }>(head.room(), encap);
        } else {
            return None;
        }
        let start = ((Frame::HEADROOM + at) as u8).wrapping_sub(encap.len);
        Some(Left { port: encap.port, start: start.into(), len: sent_len })
    }

    #[inline(always)]
    fn count_all<const N: usize>(&self, indices: [usize; N], arrived: usize, lane: &Lane, sent_len: usize) {
        let meters = self.meters;
        for index in indices {
            count(meters, index, arrived);
        }
        count(meters, lane.meter.index(), sent_len);
    }
}
