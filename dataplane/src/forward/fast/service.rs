//! Frames that functions return.

use super::chain::Chained;
use super::{At, Entropy, Fast, Sent, Window};
use crate::forward::chain::{Beneath, Place};
use crate::forward::proxy::Held;
use crate::state::FlowKey;
use crate::tables::{FunctionId, Lane, Returns};
use crate::wire::Mac;
use crate::wire::ethernet::ethertype;
use crate::wire::flow::HashFields;
use crate::wire::mpls::{ENTRY_LEN, ServiceIndex, UNIT_LEN};

impl Fast<'_> {
    #[inline(always)]
    pub fn service_frame(&self, frame: &mut Window) -> Option<Sent> {
        let (vlan, ethertype, at) = frame.ethernet();
        let id = self.owners.find(Some(vlan), Mac(frame.get(At::START, 6)))?;
        let lane = self.lanes.get(id.0 as usize)?;
        let sent = match (ethertype, lane.returns) {
            (ethertype::MPLS, Returns::Units) => match self.labels.path(frame.entry(at).label()) {
                // Most stacks are a unit alone, which gets a copy of the code with nothing else in its way.
                Some(first) if frame.entry(at + ENTRY_LEN).is_bottom() && frame.unit(at)?.si().is_some() => {
                    let chained = Chained::under_unit(frame, at, frame.end(), Entropy::MaybeRemembered)?;
                    self.move_on(frame, chained, id, first, chained.place_of_unit(frame)?)
                }
                _ => self.stack_from_function(frame, at, id),
            },
            (ethertype::NSH, Returns::Nsh) => self.nsh_from_function(frame, at, id),
            (_, Returns::Ip) => self.proxy_return(frame, ethertype, at, lane),
            _ => None,
        }?;
        self.count(lane.meter.next(), frame.len);
        Some(sent)
    }

    #[inline(always)]
    fn stack_from_function(&self, frame: &mut Window, at: At, id: FunctionId) -> Option<Sent> {
        let chained = Chained::under_unit(frame, at, frame.end(), Entropy::MaybeRemembered)?;
        if let Some(place) = chained.place_of_unit(frame)
            && let Some(first) = self.labels.path(place.spi.0)
        {
            return self.move_on(frame, chained, id, first, place);
        }
        self.stacked_function(frame, at).filter(|&(named, _)| named == id)?;
        if chained.beneath == Beneath::Payload {
            return self.route_payload(frame, chained.load);
        }
        let head = at + UNIT_LEN;
        let beneath = if frame.unit(head)?.second.is_bottom() { Beneath::Payload } else { Beneath::Labels };
        self.send_stacked(frame, Chained { head, beneath, ..chained }, HashFields::Ports)
    }

    #[inline(always)]
    fn nsh_from_function(&self, frame: &mut Window, at: At, id: FunctionId) -> Option<Sent> {
        let overlay = self.compiled.functions.get(id.0 as usize)?.overlay;
        let (chained, place) = Chained::under_nsh(frame, at, frame.end(), overlay, Entropy::MaybeRemembered)?;
        let served = Place { si: ServiceIndex(place.si.0.checked_add(1)?), ..place };
        self.move_on(frame, chained, id, self.compiled.path(overlay, place.spi)?, served)
    }

    #[inline(always)]
    fn proxy_return(&self, frame: &mut Window, ethertype: u16, at: At, lane: &Lane) -> Option<Sent> {
        let (load, function) =
            (frame.announced(ethertype, at)?, self.compiled.functions.get(lane.function.0 as usize)?);
        let key = FlowKey::new(function.identity, &frame.flow(load)?);
        let saved = self
            .compiled
            .proxy
            .as_ref()?
            .restore(&key, &mut [], self.now)
            .filter(|saved| saved.tail_len() == 0)?;
        let Held { place, beneath, entropy } = Held::unpack(saved, function.overlay);
        let Some(place) = place else { return self.route_payload(frame, load) };
        let chained = Chained { head: at - UNIT_LEN, beneath, load, entropy: Entropy::Restored(entropy) };
        let first =
            self.compiled.path(place.overlay, place.spi).filter(|_| place.ttl != 0 && !is_oam(beneath))?;
        self.move_on(frame, chained, lane.function, first, place)
    }
}

#[inline(always)]
fn is_oam(beneath: Beneath) -> bool {
    matches!(beneath, Beneath::Context(base) if base.is_oam())
}
