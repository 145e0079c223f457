//! To a function that knows nothing of chains, and back.

use super::chain::{Chained, Head};
use super::{Entropy, Fast, Sent, View};
use crate::cpu::Isa;
use crate::forward::chain::{Beneath, Place};
use crate::forward::proxy::ProxyState;
use crate::tables::{FunctionId, HopId, Lane, Shape};
use crate::wire::mpls::UNIT_LEN;

impl<I: Isa> Fast<'_, I> {
    /// `place` is None for a stacking unit.
    #[inline(always)]
    pub(super) fn send_to_proxied<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        lane: &Lane,
        place: Option<Place>,
        beneath: Beneath,
    ) -> Option<Sent> {
        if !chained.is_bare() || lane.encap.shape != Shape::Short {
            return None;
        }
        let load = Chained::bare(chained.entropy)
            .load::<V6>(&view)
            .filter(|load| load.len() <= lane.encap.room.into())?;
        let held = ProxyState { place, beneath, entropy: self.given_entropy(load, chained.entropy)? };
        let (key, len) = (load.key(lane.identity)?, load.len());
        self.proxy?.save(&key, held.pack(0), &[], self.lease).ok()?;
        if let Some((strangers, place)) =
            self.compiled.functions.get(lane.function.0 as usize)?.strangers.as_ref().zip(place)
        {
            strangers.saw_ttl(place.ttl);
        }
        let sent = self.emit_bare::<V6>(view.skip(UNIT_LEN)?.cut(len)?, &lane.encap)?;
        self.count(lane.meter, sent.wire_len());
        Some(sent)
    }

    /// The view starts where the head will be.
    #[inline(always)]
    pub(super) fn proxy_return<const V6: bool>(&mut self, view: View, lane: &Lane) -> Option<Sent> {
        let load = Chained::bare(Entropy::NONE).load::<V6>(&view)?.intact()?;
        let key = load.key(lane.identity)?;
        let saved = self.proxy?.restore_bare(&key, self.lease)?;
        let ProxyState { place, beneath, entropy } = ProxyState::unpack(saved, lane.overlay);
        let Some(place) = place else { return self.route_payload(view.skip(UNIT_LEN)?) };
        if place.ttl == 0 || matches!(beneath, Beneath::Context(base) if base.is_oam()) {
            return None;
        }
        let first = self.path(place.overlay, place.spi)?;
        let chained = Chained::bare(Entropy::of(entropy));
        if beneath != Beneath::Payload {
            return apart!(self.move_on_apart::<V6>(
                view,
                (chained, Head { place, beneath }),
                (first, lane.function)
            ));
        }
        self.move_on::<V6>(view, chained, Head { place, beneath: Beneath::Payload }, first, lane.function)
    }

    /// Keeps the code for an NSH out of the way of that for a unit.
    #[inline(always)]
    fn move_on_apart<const V6: bool>(
        &mut self,
        view: View,
        (chained, head): (Chained, Head),
        (first, id): (HopId, FunctionId),
    ) -> Option<Sent> {
        self.move_on::<V6>(view, chained, head, first, id)
    }
}
