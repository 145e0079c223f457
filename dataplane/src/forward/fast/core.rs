//! Frames from other nodes.

use super::chain::{Chained, How};
use super::emit::Exit;
use super::{At, Entropy, Fast, Load, Sent, Window};
use crate::forward::payload::hash_labels;
use crate::tables::{Meaning, OverlayId};
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::ethertype;
use crate::wire::flow::HashFields;
use crate::wire::ip::{ecn, protocol};
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, Entry, Stack, label};
use crate::wire::{ipv6, udp};

impl Fast<'_> {
    #[inline(always)]
    pub fn core_frame(&self, frame: &mut Window) -> Option<Sent> {
        let (ethertype, at) = self.addressed_to_port(frame)?;
        let (at, end) = match ethertype {
            ethertype::MPLS => (at, frame.end()),
            ethertype::NSH => {
                return self.nsh_from_node(frame, at, frame.end(), OverlayId::UNNAMED, None);
            }
            _ => {
                let outer = frame.announced(ethertype, at)?;
                let tunnels = &self.compiled.tunnels;
                match outer.v6 {
                    false if Some(frame.get(at, 16)) == tunnels.endpoint_v4 => {
                        (self.open_udp4(frame, outer)?, outer.end)
                    }
                    true if Some(frame.get(at, 24)) == tunnels.endpoint_v6 => {
                        (self.open_udp6(frame, outer)?, outer.end)
                    }
                    _ => return self.route(frame, outer),
                }
            }
        };
        // Most stacks are a unit alone, which gets a copy of the code with nothing else in its way.
        match self.labels.path(frame.entry(at).label()) {
            Some(first) if frame.entry(at + ENTRY_LEN).is_bottom() => {
                self.unit_from_node(frame, at, end, first, None)
            }
            _ => self.read_labels(frame, at, end),
        }
    }

    /// Where the labels of MPLS in UDP start.
    #[inline(always)]
    fn open_udp4(&self, frame: &Window, outer: Load) -> Option<At> {
        let (at, udp_at) = (outer.at, outer.at + ipv4::HEADER_LEN);
        let usual = frame.word(at, 6) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) == 0
            && frame.byte(at, 9) == protocol::UDP
            && self.is_mpls_in_udp(frame, outer, udp_at)
            && self.compiled.tunnels.peers.v4.contains(u32::from_be_bytes(frame.get(at, 12)));
        let intact =
            frame.word(udp_at, 6) == 0 || udp_is_intact(frame, &frame.get::<8>(at, 12), udp_at, outer.end);
        (usual && intact).then_some(udp_at + udp::HEADER_LEN)
    }

    #[inline(always)]
    fn open_udp6(&self, frame: &Window, outer: Load) -> Option<At> {
        let (at, udp_at, tunnels) = (outer.at, outer.at + ipv6::HEADER_LEN, &self.compiled.tunnels);
        let usual = frame.byte(at, 6) == protocol::UDP
            && self.is_mpls_in_udp(frame, outer, udp_at)
            && tunnels.peers.v6.contains(u128::from_be_bytes(frame.get(at, 8)));
        let intact = match frame.word(udp_at, 6) {
            0 => tunnels.takes_zero_checksum,
            _ => udp_is_intact(frame, &frame.get::<32>(at, 8), udp_at, outer.end),
        };
        (usual && intact).then_some(udp_at + udp::HEADER_LEN)
    }

    /// Outer ECN marks that change the payload are left to the plain path.
    #[inline(always)]
    fn is_mpls_in_udp(&self, frame: &Window, outer: Load, udp_at: At) -> bool {
        Some(frame.word(udp_at, 2)) == self.compiled.tunnels.mpls_port
            && udp_at.index() + usize::from(frame.word(udp_at, 4)) == outer.end
            && frame.tos(outer) & ecn::ECT_1 == 0
    }

    #[inline(always)]
    fn read_labels(&self, frame: &mut Window, mut at: At, end: usize) -> Option<Sent> {
        let (mut outermost, mut entropy) = (None, None);
        while at < At::LAST_LABEL {
            let top = frame.entry(at);
            if top.label() == label::ELI {
                let entry = frame.entry(at + ENTRY_LEN);
                if !self.compiled.takes_entropy_labels || top.is_bottom() || entry.is_bottom() {
                    return None;
                }
                (entropy, at) = (entropy.or(EntropyLabel::new(entry.label())), at + 2 * ENTRY_LEN);
                continue;
            }
            let outermost = *outermost.get_or_insert(top);
            return match self.labels.meaning(top.label()) {
                Meaning::Own if top.is_bottom() => {
                    self.route_payload(frame, frame.load(at + ENTRY_LEN, end)?)
                }
                Meaning::Own => {
                    at = at + ENTRY_LEN;
                    continue;
                }
                Meaning::Path(first) if frame.unit(at)?.si().is_some() => {
                    self.unit_from_node(frame, at, end, first, entropy)
                }
                Meaning::Path(_) | Meaning::Context => {
                    let chained = Chained::under_unit(frame, at, end, Entropy::Arrived(entropy))?;
                    self.send_stacked(frame, chained, HashFields::Ports)
                }
                Meaning::Sff(overlay) if top.ttl() == 1 && top.is_bottom() => {
                    self.nsh_from_node(frame, at + ENTRY_LEN, end, overlay, entropy)
                }
                Meaning::Switch(index) => self.switch(frame, at, end, index, outermost, entropy),
                _ => None,
            };
        }
        None
    }

    #[inline(always)]
    fn unit_from_node(
        &self,
        frame: &mut Window,
        at: At,
        end: usize,
        first: crate::tables::HopId,
        entropy: Option<EntropyLabel>,
    ) -> Option<Sent> {
        let chained = Chained::under_unit(frame, at, end, Entropy::Arrived(entropy))?;
        self.enter(frame, chained, first, chained.place_of_unit(frame)?, How::FromNode)
    }

    #[inline(always)]
    fn nsh_from_node(
        &self,
        frame: &mut Window,
        at: At,
        end: usize,
        overlay: OverlayId,
        entropy: Option<EntropyLabel>,
    ) -> Option<Sent> {
        let (chained, place) = Chained::under_nsh(frame, at, end, overlay, Entropy::Arrived(entropy))?;
        self.enter(frame, chained, self.compiled.path(overlay, place.spi)?, place, How::FromNode)
    }

    /// A SID or a plain entry that pops or swaps one label, above an IP packet.
    #[inline(always)]
    fn switch(
        &self,
        frame: &mut Window,
        at: At,
        end: usize,
        index: u32,
        outermost: Entry,
        entropy: Option<EntropyLabel>,
    ) -> Option<Sent> {
        let (switch, top) = (self.compiled.switches.get(index as usize)?, frame.entry(at));
        let encap = self.tables.encaps.get(switch.way.only()?)?;
        let ttl = outermost
            .ttl()
            .checked_sub(1)
            .filter(|&ttl| ttl > 0 && encap.labels == 0 && self.compiled.marking.tc.is_none())?;
        let load = frame.load(frame.below_labels(at)?, end).filter(|load| load.end == end)?;
        let stack = Stack::of(frame.slice(at, load.at.index())?);
        let entropy = match entropy.or(stack.entropy_label()) {
            Some(entropy) => entropy,
            None => EntropyLabel::from_hash(hash_labels(stack, frame.hash(load, HashFields::Ports)?)),
        };
        let (at, entry) = match (&*switch.swap, top.is_bottom()) {
            (&[label], _) => (at, top.with_label(label).with_ttl(ttl)),
            ([], true) if !switch.may_leave_bare => {
                (at, top.with_label(if load.v6 { label::IPV6_NULL } else { label::IPV4_NULL }).with_ttl(ttl))
            }
            ([], false) => {
                let revealed =
                    Some(frame.entry(at + ENTRY_LEN)).filter(|entry| entry.label() != label::ELI)?;
                let keeps_ttl = self.compiled.keeps_its_ttl(switch, revealed.label());
                (at + ENTRY_LEN, if keeps_ttl { revealed } else { revealed.with_ttl(ttl) })
            }
            _ => return None,
        };
        let exit = Exit::with_entropy(encap, at, load, entropy)?;
        frame.put(at, entry.to_bytes());
        Some(exit.emit(frame))
    }
}

#[inline(always)]
fn udp_is_intact(frame: &Window, addresses: &[u8], udp_at: At, end: usize) -> bool {
    let Some(datagram) = frame.slice(udp_at, end) else { return false };
    let pseudo_header = Checksum::of(addresses).word(protocol::UDP.into()).word(datagram.len() as u16);
    frame.checksum_verified || pseudo_header.with(datagram).is_valid()
}
