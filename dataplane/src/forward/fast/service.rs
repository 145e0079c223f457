//! Frames that functions return.

use super::chain::{Chained, Head};
use super::{Entropy, Fast, Sent, View};
use crate::cpu::Isa;
use crate::forward::chain::Place;
use crate::tables::{FunctionId, Lane, Returns};
use crate::wire::Mac;
use crate::wire::ethernet::{self, TAG_LEN, ethertype};
use crate::wire::mpls::{ServiceIndex, UNIT_LEN};

impl View<'_> {
    /// The VLAN or 0, the source, the ethertype, and the length of the header.
    #[inline(always)]
    fn ethernet(&self) -> Option<(u16, Mac, u16, usize)> {
        const LEN: usize = ethernet::HEADER_LEN;
        let (after_tag, src) = (self.word(LEN + 2)?, Mac(*self.get(6)?));
        Some(match self.word(LEN - 2)? {
            ethertype::VLAN => (self.word(LEN)? & 0xfff, src, after_tag, LEN + TAG_LEN),
            ethertype => (0, src, ethertype, LEN),
        })
    }
}

impl<I: Isa> Fast<'_, I> {
    #[inline(always)]
    pub(super) fn service_frame(&mut self, view: View) -> Option<Sent> {
        let (vlan, src, ethertype, link_len) = view.ethernet()?;
        let id = self.owners.find(Some(vlan), src)?;
        let lane = self.lanes.get(id.0 as usize)?;
        let entropy = if self.remembered.is_some() { Entropy::MAYBE_REMEMBERED } else { Entropy::NONE };
        let sent = match (lane.returns, ethertype) {
            (Returns::Units, ethertype::MPLS) => {
                let view = view.skip(link_len)?;
                let (chained, unit) = (Chained::under_unit(&view, entropy)?, view.unit(0)?);
                if unit.si().is_some() && self.labels.path(unit.first.label()).is_some() {
                    by_version!(chained.payload_at(), self.unit_from_function(view, chained, id))
                } else if self.stacked_function(unit)? != id {
                    None
                } else if chained.is_bare() {
                    self.route_payload(view.skip(UNIT_LEN)?)
                } else {
                    let (view, chained) =
                        (view.skip(UNIT_LEN)?, Chained::new(chained.payload_at() - UNIT_LEN, entropy));
                    by_version!(chained.payload_at(), self.send_stacked(view, chained))
                }
            }
            (Returns::Nsh, ethertype::NSH) => {
                let view = view.skip(link_len)?;
                let chained = Chained::under_nsh(&view, entropy)?;
                by_version!(chained.payload_at(), self.nsh_from_function(view, chained, lane))
            }
            (Returns::Ip, _) => {
                let view = view.skip(link_len - UNIT_LEN)?.announced(UNIT_LEN, ethertype)?;
                by_version!(UNIT_LEN, self.proxy_return(view, lane))
            }
            _ => None,
        }?;
        self.count(lane.meter.next(), self.arrived);
        Some(sent)
    }

    #[inline(always)]
    fn unit_from_function<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        id: FunctionId,
    ) -> Option<Sent> {
        let head = chained.unit(&view)?;
        self.move_on::<V6>(view, chained, head, self.labels.path(head.place.spi.0)?, id)
    }

    /// The function has lowered the SI.
    #[inline(always)]
    fn nsh_from_function<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        lane: &Lane,
    ) -> Option<Sent> {
        let Head { place, beneath } = chained.nsh::<V6>(&view, lane.overlay)?;
        let served = Head { place: Place { si: ServiceIndex(place.si.0.checked_add(1)?), ..place }, beneath };
        self.move_on::<V6>(view, chained, served, self.path(lane.overlay, place.spi)?, lane.function)
    }
}
