//! The loop that serves frames from the cache. It knows no rule and no kind of tunnel.

use super::entries::{Entries, Key, Link};
use super::geneve::FlowFields;
use super::lookup::{Context, Lookup};
use super::passive::make_copies;
use super::shape::Shape;
use super::view::{IpPayload, View};
use super::{Action, Effect, RewriteCache};
use crate::cpu::{Isa, likely, unlikely};
use crate::forward::{BURST, Copies};
use crate::state::{Lease, TAIL_LEN};
use crate::{Millis, Packet, PortId, Tables};

/// So many frames are prefetched for at a time. A core has room for about that many cache misses.
const AHEAD: usize = 16;

/// One port's part of the cache, at work on a burst.
pub struct Server<'a, I> {
    context: Context<'a, I>,
    shapes: &'a [Shape],
    /// The one that fitted last, which is tried first.
    shape: &'a Shape,
    entries: &'a mut Entries,
    actions: &'a [Action],
    copies: &'a mut Copies,
}

impl RewriteCache {
    /// None while nothing is cached for `port`.
    #[inline(always)]
    pub fn server<'a, I: Isa>(
        &'a mut self,
        isa: I,
        tables: &'a Tables,
        (port, slot, now): (PortId, usize, Millis),
        copies: &'a mut Copies,
    ) -> Option<Server<'a, I>> {
        let (shapes, compiled) = (self.shapes.get(self.shapes_of(port))?, &*tables.compiled);
        let [v4, v6] = compiled.classifier.patterns.get(port.index())?;
        let context = Context {
            isa,
            tables,
            compiled,
            port,
            rule_patterns: [v4, v6],
            slot,
            now,
            lease: Lease::new(now, compiled.proxy_timeout_ms),
            choices: &mut self.choices,
            tail: [0; TAIL_LEN],
        };
        Some(Server {
            context,
            shapes,
            shape: shapes.first()?,
            entries: &mut self.entries,
            actions: &self.actions,
            copies,
        })
    }
}

impl<'a, I: Isa> Server<'a, I> {
    /// Rewrites `packets` in order, and notes their ports. Returns how many it took: the next needs the slow path.
    #[inline(always)]
    pub fn serve<P: Packet>(
        &mut self,
        packets: &mut [P],
        exits: &mut [PortId],
        is_whole_burst: bool,
    ) -> usize {
        let (isa, len) = (self.context.isa, packets.len().min(BURST));
        let prefetches_entries = is_whole_burst && self.entries.many_are_busy();
        if is_whole_burst && self.context.compiled.has_large_flow_tables() {
            isa.call(
                &mut *self,
                &mut *packets,
                (),
                (),
                #[inline(always)]
                |it, packets, (), ()| it.prefetch::<true>(packets),
            );
        }
        let (mut done, mut prefetched) = (0, if prefetches_entries { 0 } else { len });
        while done < len {
            let mut end = len;
            if prefetched < len {
                let ahead = &mut packets[prefetched..len.min(done + 2 * AHEAD)];
                prefetched += ahead.len();
                isa.call(
                    &mut *self,
                    ahead,
                    (),
                    (),
                    #[inline(always)]
                    |it, packets, (), ()| it.prefetch::<false>(packets),
                );
                end = len.min(done + AHEAD);
            }
            let (run, exits) = (&mut packets[done..end], exits.get_mut(done..).unwrap_or_default());
            done += isa.call(
                &mut *self,
                run,
                exits,
                (),
                #[inline(always)]
                |it, run, exits, ()| it.run(run, exits),
            );
            if done < end && !self.try_another_shape(&mut packets[done]) {
                break;
            }
        }
        done
    }

    #[inline(always)]
    fn run<P: Packet>(&mut self, packets: &mut [P], exits: &mut [PortId]) -> usize {
        let mut shape = self.shape;
        let mut rest = packets.iter_mut().zip(exits);
        let len = rest.len();
        while let Some((packet, exit)) = rest.next() {
            let Some(port) = likely(self.rewrite(&mut shape, packet)) else {
                self.shape = shape;
                return len - rest.len() - 1;
            };
            *exit = port;
        }
        self.shape = shape;
        len
    }

    /// Returns the frame's port. Otherwise the frame is untouched.
    #[inline(always)]
    fn rewrite(&mut self, shape: &mut &'a Shape, packet: &mut impl Packet) -> Option<PortId> {
        let view = View::new(packet.frame())?;
        if !shape.fits(self.context.isa, view) {
            unlikely();
            *shape = self.shape_of(view)?;
        }
        match shape.layout.payload_is_v6 {
            false => self.rewrite_as::<false>(shape, packet),
            true => self.rewrite_as::<true>(shape, packet),
        }
    }

    #[inline(always)]
    fn rewrite_as<const V6: bool>(&mut self, shape: &Shape, packet: &mut impl Packet) -> Option<PortId> {
        let udp_is_verified = shape.layout.has_udp_checksum && packet.l4_checksum_verified();
        let view = View::new(packet.frame())?;
        let mut payload = shape.layout.payload::<V6>(view)?;
        if !shape.layout.is_intact(payload, udp_is_verified) {
            return None;
        }
        let (mut lookup, mut parent) = (&shape.first_lookup, shape.root);
        let (slot, unit, rewrite) = loop {
            let (slot, entry) = self.entries.find(parent, lookup.run(&mut self.context, &mut payload)?)?;
            match self.actions.get(usize::from(entry.link.action()))? {
                Action::Rewrite(rewrite) => break (slot, entry.unit, rewrite),
                Action::Lookup(next) => (lookup, parent) = (next, entry.link),
            }
        };
        if payload.len > rewrite.longest_payload.into() {
            return None;
        }
        if let Some(effect) = &rewrite.effect {
            effect.apply(&self.context, payload)?;
            if !rewrite.copies.is_empty() {
                let (tables, bytes) = (self.context.tables, view.bytes(payload.at.into(), payload.end()));
                let meters = tables.compiled.meters.of_thread(self.context.slot);
                make_copies(&rewrite.copies, (bytes, view.len), (tables, meters), self.copies);
            }
            if let &Effect::FillGeneve(entropy) = effect {
                let fields = FlowFields::of((rewrite, entropy), &self.context, &shape.layout, payload);
                let (bounds, arrived_len) = ((payload.at, payload.end()), view.len);
                let sent_len = rewrite.apply(packet, bounds, unit, None)?;
                fields.fill(rewrite, packet);
                self.entries.count(slot, arrived_len, sent_len);
                return Some(rewrite.port);
            }
        }
        let (fields, arrived_len) = (rewrite.fields(&self.context, &shape.layout, payload), view.len);
        let bounds = (payload.at, payload.end());
        let sent_len = rewrite.apply(packet, bounds, unit, fields)?;
        self.entries.count(slot, arrived_len, sent_len);
        Some(rewrite.port)
    }

    #[inline(always)]
    fn shape_of(&self, view: View) -> Option<&'a Shape> {
        let mut shapes = self.shapes.iter();
        loop {
            let shape = shapes.next()?;
            if shape.fits(self.context.isa, view) {
                return Some(shape);
            }
        }
    }

    /// A frame that missed may have fitted the last shape, and yet have a more specific one.
    #[inline(always)]
    fn try_another_shape(&mut self, packet: &mut impl Packet) -> bool {
        let own = View::new(packet.frame()).and_then(|view| self.shape_of(view));
        own.filter(|&own| !std::ptr::eq(own, self.shape)).map(|own| self.shape = own).is_some()
    }

    /// Starts to load what the frames will need, so that their cache misses overlap: their lines in a table of flows,
    /// or else their first entries. It checks nothing, as a wrong guess costs only a wasted load.
    #[inline(always)]
    fn prefetch<const FLOWS: bool>(&mut self, packets: &mut [impl Packet]) {
        let mut shape = self.shape;
        for packet in packets {
            let Some(view) = View::new(packet.frame()) else { continue };
            if !shape.fits(self.context.isa, view) {
                let Some(own) = self.shape_of(view) else { continue };
                shape = own;
            }
            match (&shape.first_lookup, shape.layout.payload_is_v6) {
                (Lookup::Bits(words), _) if !FLOWS => self.entries.prefetch(shape.root, words.read(view)),
                (_, false) => _ = self.prefetch_as::<FLOWS, false>(shape, view),
                (_, true) => _ = self.prefetch_as::<FLOWS, true>(shape, view),
            }
        }
    }

    #[inline(always)]
    fn prefetch_as<const FLOWS: bool, const V6: bool>(&mut self, shape: &Shape, view: View) -> Option<()> {
        let mut payload = IpPayload::<V6>::new(view, shape.layout.payload_at)?;
        let (mut lookup, mut parent): (_, Link) = (&shape.first_lookup, shape.root);
        loop {
            if FLOWS && lookup.prefetch(&self.context, payload) {
                return Some(());
            }
            let key: Key = lookup.run(&mut self.context, &mut payload)?;
            if !FLOWS {
                self.entries.prefetch(parent, key);
                return Some(());
            }
            let (_, entry) = self.entries.find(parent, key)?;
            match self.actions.get(usize::from(entry.link.action()))? {
                Action::Lookup(next) => (lookup, parent) = (next, entry.link),
                Action::Rewrite(rewrite) => {
                    return Some(rewrite.effect.as_ref()?.prefetch(&self.context, payload));
                }
            }
        }
    }
}
