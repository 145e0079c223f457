//! A proxied function's own answer to a flow that it was sent: a reset, an ICMP error or a cached reply.

use super::chain::{Beneath, Place};
use super::proxy::ProxyState;
use super::{End, Observer, Pass, Step, drop_as};
use crate::DropReason;
use crate::state::{FlowKey, TAIL_LEN};
use crate::tables::{Function, FunctionId, Hop, HopId, HopKind, OverlayId, Side, hop_at_or_below};
use crate::wire::mpls::{Spi, Unit};
use crate::wire::packet_flow::PacketFlow;

impl<'a, O: Observer> Pass<'a, O> {
    /// For a packet that has no state of its own. If its function may start flows, it does not come here: the one hop
    /// that such a function serves is where an answer would go on from, too.
    #[inline(never)]
    pub(super) fn proxy_answer(&mut self, id: FunctionId, function: &Function, packet: &PacketFlow) -> End {
        self.recording.not_cacheable();
        let (side, mut tail) = (function.reply_side(self.side), [0; TAIL_LEN]);
        let key = FlowKey::new(function.identity_of(side), &packet.flow().reversed());
        let table = self.compiled.proxy.as_ref().filter(|_| packet.is_error() || !packet.lacks_ports());
        let saved = table
            .and_then(|table| table.restore(&key, &mut tail, self.now))
            .ok_or(DropReason::NoProxyState)?;
        self.vrf = saved.vrf();
        let request = match ProxyState::unpack(saved, function.overlay).place {
            Some(Place { overlay, spi, si, .. }) => {
                let found = self
                    .compiled
                    .path(overlay, spi)
                    .and_then(|first| hop_at_or_below(&self.compiled.hops, first, si));
                found.map(|(at, _)| (spi, at))
            }
            None => self.stack_hop((id, function, side), tail.get(..saved.tail_len()).unwrap_or_default()),
        };
        let Some((at, place)) = request.and_then(|request| self.reverse_hop(id, function, request)) else {
            if !packet.is_refusal() {
                return drop_as(DropReason::NoProxyState);
            }
            self.observer.step(Step::Answer { routed: true });
            return self.route_payload();
        };
        self.refuse_martian()?;
        self.observer.step(Step::Answer { routed: false });
        (self.beneath, self.from_function) = (Beneath::Payload, false);
        if let Some(beneath) = self.compiled.reverse_paths.beneath.get(&at) {
            self.impose(beneath)?;
        }
        match self.hop(at)? {
            hop if hop.kind == HopKind::Stack => {
                self.vrf = hop.vrf;
                self.pop_unit(None)
            }
            hop => self.move_on(at, hop, place),
        }
    }

    /// The function's hop on the reverse of the path where it served a request. Of several, the first mirrors the last.
    fn reverse_hop(
        &self,
        id: FunctionId,
        function: &Function,
        (spi, served): (Spi, HopId),
    ) -> Option<(HopId, Place)> {
        let overlay = function.overlay;
        let reverse = self.compiled.reverse_paths.by_spi.get(&(overlay, spi))?;
        let visits = |spi, side| {
            self.hops_of(overlay, spi).filter(move |(_, hop)| self.enters(hop, (id, function, side)))
        };
        let earlier = visits(spi, function.reply_side(self.side)).take_while(|(at, _)| *at != served).count();
        let (at, hop) = visits(reverse.spi, self.side).rev().take(earlier + 1).last()?;
        Some((at, Place { overlay, spi: reverse.spi, si: hop.si, ttl: reverse.ttl }))
    }

    /// The stacking hop that a request was at, if what lay beneath its unit tells.
    fn stack_hop(&self, entrance: (FunctionId, &Function, Side), tail: &[u8]) -> Option<(Spi, HopId)> {
        let hops = self.compiled.reverse_paths.stack_hops.get(&entrance.0)?.iter();
        let hops = hops.filter_map(|&(spi, at)| Some((spi, at, self.hop(at).ok()?)));
        let hops = hops.filter(|(.., hop)| self.enters(hop, entrance));
        let next_is_on_top = |&(spi, at, hop): &(Spi, HopId, &Hop)| {
            let next = self.hop(HopId(at.0 + 1)).ok().filter(|_| hop.left > 0);
            next.zip(Unit::read(tail, 0).ok()).is_some_and(|(next, unit)| match next.kind {
                HopKind::Stack => {
                    let named = self
                        .compiled
                        .stacked_function(self.compiled.labels.meaning(unit.first.label()), unit);
                    named.is_some_and(|named| self.serves(named, next))
                }
                HopKind::Swap | HopKind::Goto | HopKind::StackOverNsh => {
                    (unit.first.label(), unit.si()) == (spi.0, Some(next.si))
                }
            })
        };
        let goes_on = hops.clone().any(|hop| next_is_on_top(&hop));
        let mut fitting =
            hops.filter(|it @ (.., hop)| if goes_on { next_is_on_top(it) } else { hop.left == 0 });
        fitting.next().filter(|_| fitting.next().is_none()).map(|(spi, at, _)| (spi, at))
    }

    fn enters(&self, hop: &Hop, (id, function, side): (FunctionId, &Function, Side)) -> bool {
        self.serves(id, hop) && (function.outside.is_none() || hop.enter == side)
    }

    fn hops_of(&self, overlay: OverlayId, spi: Spi) -> impl DoubleEndedIterator<Item = (HopId, &'a Hop)> {
        let first =
            self.compiled.path(overlay, spi).and_then(|first| Some((first.0, self.hop(first).ok()?.left)));
        let ids = first.map_or(0..0, |(first, left)| first..first + u32::from(left) + 1);
        ids.filter_map(|at| Some((HopId(at), self.hop(HopId(at)).ok()?)))
    }
}
