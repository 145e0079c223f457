//! Frames from other nodes.

use super::chain::{Chained, How};
use super::{Entropy, Fast, Sent, View};
use crate::cpu::Isa;
use crate::tables::{Meaning, OverlayId};
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::ethertype;
use crate::wire::ip::protocol;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, label};
use crate::wire::{ipv4, ipv6, udp};

/// The most labels that only say "this node" or carry entropy, above the one that counts.
const MOST_POPS: usize = 8;

impl<I: Isa> Fast<'_, I> {
    /// `opened`: where the labels start, if that is known. `checksum_verified`: the device has found the outermost UDP checksum right.
    #[inline(always)]
    pub(super) fn core_frame(&mut self, view: View, opened: usize, checksum_verified: bool) -> Option<Sent> {
        let link_len = self.link_len.get();
        let view = if opened != 0 {
            view.skip(opened)?
        } else if view.fits(self.isa, &self.patterns.udp4) {
            let view = view.skip(link_len)?;
            let is_summed = view.word(ipv4::HEADER_LEN + 6)? != 0;
            if is_summed && !checksum_verified && !udp_is_intact(&view, 12, ipv4::HEADER_LEN)? {
                return None;
            }
            self.open_udp4(view)?
        } else if view.fits(self.isa, &self.patterns.udp6) {
            self.open_udp6(view.skip(link_len)?, checksum_verified)?
        } else {
            match self.addressed_to_port(view)? {
                (ethertype::MPLS, view) => view,
                (ethertype::NSH, view) => return self.read_nsh(view, OverlayId::UNNAMED, Entropy::NONE),
                (ethertype, view) => return self.route_payload(view.announced(0, ethertype)?),
            }
        };
        self.read_labels(view)
    }

    /// From an IPv4 header that a pattern has checked, to the labels of MPLS in UDP.
    #[inline(always)]
    fn open_udp4<'v>(&mut self, view: View<'v>) -> Option<View<'v>> {
        let udp_len = usize::from(view.word(ipv4::HEADER_LEN + 4)?);
        let intact = usize::from(view.word(2)?) == ipv4::HEADER_LEN + udp_len
            && Checksum::header_is_valid(*view.get(0)?);
        self.admit(u32::from_be_bytes(*view.get(12).filter(|_| intact)?))?;
        view.cut(ipv4::HEADER_LEN + udp_len)?.skip(ipv4::HEADER_LEN + udp::HEADER_LEN)
    }

    /// None unless `source` may send tunnel packets.
    #[inline(always)]
    pub(super) fn admit(&mut self, source: u32) -> Option<()> {
        let (first, count) = self.peers;
        if source.wrapping_sub(first) < count { Some(()) } else { self.admit_another(source) }
    }

    #[cold]
    #[inline(never)]
    fn admit_another(&mut self, source: u32) -> Option<()> {
        let (first, last) = self.compiled.tunnels.peers.v4.around(source)?;
        self.peers = (first, (last - first).saturating_add(1));
        Some(())
    }

    #[inline(always)]
    fn open_udp6<'v>(&self, view: View<'v>, checksum_verified: bool) -> Option<View<'v>> {
        let (tunnels, udp_len) = (&self.compiled.tunnels, view.word(ipv6::HEADER_LEN + 4)?);
        let intact = match view.word(ipv6::HEADER_LEN + 6)? {
            0 => tunnels.takes_zero_checksum,
            _ => checksum_verified || udp_is_intact(&view, 8, ipv6::HEADER_LEN)?,
        };
        if !intact
            || view.word(4)? != udp_len
            || !tunnels.peers.v6.contains(u128::from_be_bytes(*view.get(8)?))
        {
            return None;
        }
        view.cut(ipv6::HEADER_LEN + usize::from(udp_len))?.skip(ipv6::HEADER_LEN + udp::HEADER_LEN)
    }

    #[inline(always)]
    fn read_labels(&mut self, mut view: View) -> Option<Sent> {
        let (mut outermost_ttl, mut entropy) = (None, Entropy::NONE);
        for _ in 0..MOST_POPS {
            let top = view.entry(0)?;
            let ttl = outermost_ttl.unwrap_or(top.ttl());
            view = match self.labels.meaning(top.label()) {
                Meaning::Path(_) if view.unit(0)?.si().is_some() => {
                    let chained = Chained::under_unit(&view, entropy)?;
                    return by_version!(chained.payload_at(), self.unit_from_node(view, chained));
                }
                Meaning::Path(_) | Meaning::Context => {
                    let chained = Chained::under_unit(&view, entropy)?;
                    return by_version!(chained.payload_at(), self.send_stacked(view, chained));
                }
                Meaning::Sff(overlay) if top.ttl() == 1 && top.is_bottom() => {
                    return self.read_nsh(view.skip(ENTRY_LEN)?, overlay, entropy);
                }
                Meaning::Switch(index) => {
                    let chained = Chained::new(view.below_labels(0)?, entropy);
                    return by_version!(chained.payload_at(), self.switch(view, chained, (index, ttl)));
                }
                Meaning::Own if top.is_bottom() => return self.route_payload(view.skip(ENTRY_LEN)?),
                Meaning::Own => {
                    outermost_ttl = Some(ttl);
                    view.skip(ENTRY_LEN)?
                }
                _ if top.label() == label::ELI && self.compiled.takes_entropy_labels => {
                    let entry = view.unit(0).map(|pair| pair.second).filter(|entry| !entry.is_bottom())?;
                    entropy = Entropy::of(entropy.label().or(EntropyLabel::new(entry.label())));
                    view.skip(2 * ENTRY_LEN)?
                }
                _ => return None,
            };
        }
        None
    }

    #[inline(always)]
    fn unit_from_node<const V6: bool>(&mut self, view: View, chained: Chained) -> Option<Sent> {
        let head = chained.unit(&view)?;
        self.enter::<V6>(view, chained, head, self.labels.path(head.place.spi.0)?, How::FromNode)
    }

    #[inline(always)]
    fn read_nsh(&mut self, view: View, overlay: OverlayId, entropy: Entropy) -> Option<Sent> {
        let chained = Chained::under_nsh(&view, entropy)?;
        by_version!(chained.payload_at(), self.nsh_from_node(view, chained, overlay))
    }

    #[inline(always)]
    fn nsh_from_node<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        overlay: OverlayId,
    ) -> Option<Sent> {
        let head = chained.nsh::<V6>(&view, overlay)?;
        self.enter::<V6>(view, chained, head, self.path(overlay, head.place.spi)?, How::FromNode)
    }
}

/// The view is at the IP header, which ends with its two addresses.
#[inline(always)]
fn udp_is_intact(view: &View, addresses_at: usize, udp_at: usize) -> Option<bool> {
    let len = view.word(udp_at + 4)?;
    let summed = view.from(addresses_at)?.get(..udp_at - addresses_at + usize::from(len))?;
    Some(Checksum::of(summed).word(protocol::UDP.into()).word(len).is_valid())
}
