//! The steps that read or write a flow's state. Frames take them one by one, in the order of arrival.

use super::entries::{Key, Link, word_key};
use super::lookup::{EntropySource, Lookup, is_ordinary};
use super::passive::make_copies;
use super::progress::pass;
use super::rewrite::{Rewrite, proxy_save_of};
use super::serve::Server;
use super::set::FrameSet;
use super::shape::Layout;
use super::view::{IpPayload, View};
use super::{Action, Task};
use crate::Packet;
use crate::cpu::{Isa, unlikely};
use crate::forward::BURST;
use crate::forward::proxy::{ProxyState, Restored, note_ttl};
use crate::state::{EntropyMemory, ProxyTable};

impl<I: Isa> Server<'_, I> {
    /// Takes each of `frames` up to its rewrite, unless it is then among the `restored`. Stops at one that misses, and returns its place.
    #[inline(always)]
    pub fn follow_in_order<P: Packet>(&mut self, packets: &mut [P], mut frames: FrameSet) -> Option<usize> {
        let (isa, mut others) = (self.context.isa, frames);
        let (first, _) = others.take_alike(&self.progress.actions)?;
        let common = self.actions.get(usize::from(first)).filter(|_| others == FrameSet::EMPTY);
        loop {
            let at = match common {
                Some(action) if action.layout.payload_is_v6 => {
                    self.skip_settled::<true>(packets, frames, action)
                }
                Some(action) => self.skip_settled::<false>(packets, frames, action),
                None => frames.first(),
            }? % BURST;
            let (Some(packet), Some(action)) =
                (packets.get_mut(at), self.actions.get(usize::from(self.progress.actions[at])))
            else {
                return Some(at);
            };
            self.progress.unchanging -= FrameSet::only(at);
            let followed = match action.layout.payload_is_v6 {
                false => pass!(isa, self.follow::<false>(packet, at, action)),
                true => pass!(isa, self.follow::<true>(packet, at, action)),
            };
            if followed.is_none() {
                return Some(at);
            }
            frames = frames.after(at);
        }
    }

    /// Most frames find their flow's state as they would leave it. For frames that are all at `action`, it goes on up
    /// to the first that may not, and returns its place.
    #[inline(always)]
    fn skip_settled<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        &Action { layout, ref task, .. }: &Action,
    ) -> Option<usize> {
        let (isa, compiled) = (self.context.isa, self.context.compiled);
        match (task, compiled.proxy.as_deref()) {
            (Task::Rewrite(rewrite), proxy)
                if rewrite.copies.is_empty() && !rewrite.edit.entropy.uses_flow_state(compiled) =>
            {
                if frames.within(&self.progress.ends, 0, rewrite.edit.longest_end) != frames {
                    return frames.first();
                }
                match (rewrite.remembers_entropy, compiled.entropy.as_deref(), proxy) {
                    (None, _, Some(proxy)) => {
                        pass!(isa, self.skip_saved::<V6>(packets, frames, proxy))
                    }
                    (Some(hashing), Some(memory), _)
                        if hashing == Default::default() && !rewrite.saves_proxy_state =>
                    {
                        pass!(isa, self.skip_remembered::<V6>(packets, frames, layout, memory))
                    }
                    _ => frames.first(),
                }
            }
            (Task::Lookup(lookup), Some(proxy)) => {
                let (nodes, lease) = (compiled.addresses.filter(), self.context.lease);
                match (lookup, lookup.identity(compiled)) {
                    (Lookup::ProxyState(..), Some(identity)) => pass!(
                        isa,
                        self.restore_each::<V6>(
                            packets,
                            frames,
                            layout,
                            #[inline(always)]
                            move |home, it| {
                                is_ordinary(nodes, *it).then_some(())?;
                                let saved = proxy.restore_bare_at((home, &it.flow_key(identity)), lease)?;
                                it.entropy = ProxyState::entropy(saved);
                                Some(Lookup::proxy_result(Restored { saved, unsolicited: false }))
                            }
                        )
                    ),
                    (_, Some(identity)) => pass!(
                        isa,
                        self.restore_each::<V6>(
                            packets,
                            frames,
                            layout,
                            #[inline(always)]
                            move |home, it| {
                                proxy.lacks((home, &it.flow_key(identity))).then_some(word_key(0))
                            }
                        )
                    ),
                    (_, None) => frames.first(),
                }
            }
            _ => frames.first(),
        }
    }

    #[inline(always)]
    fn skip_remembered<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        layout: Layout,
        memory: &EntropyMemory,
    ) -> Option<usize> {
        let (progress, compiled) = (&*self.progress, self.context.compiled);
        if frames - progress.directed == FrameSet::EMPTY {
            return frames.first_failing(
                packets,
                #[inline(always)]
                |at, _| memory.holds(progress.places[at], progress.entropy[at]?).then_some(()),
            );
        }
        frames.first_failing(
            packets,
            #[inline(always)]
            |at, packet| {
                let payload = progress.payload::<V6>(at, layout, View::of(packet)?);
                (!compiled.must_remember(memory, payload.entropy?, payload.hash(Default::default())))
                    .then_some(())
            },
        )
    }

    #[inline(always)]
    fn skip_saved<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        proxy: &ProxyTable,
    ) -> Option<usize> {
        let (progress, table, templates) = (&*self.progress, self.entries.table(), self.templates);
        let (compiled, lease) = (self.context.compiled, self.context.lease);
        let may_recall = compiled.entropy.as_ref().is_some_and(|memory| memory.in_use());
        // By function, the last entry that went there. It has shown itself plain, and its TTL is noted.
        let mut last = [Link::default(); 16];
        frames.first_failing(
            packets,
            #[inline(always)]
            |at, _| {
                let (link, place, saved) = (progress.links[at], progress.places[at], progress.saved[at]);
                proxy
                    .holds(((place >> 32) as usize, &progress.keys[at].known_as::<V6>()), saved, lease)
                    .then_some(())?;
                if last[place as usize % 16] != link {
                    unlikely();
                    let save = proxy_save_of(&table, templates, link)?;
                    (save.tail.is_empty() && !(may_recall && save.recalls_entropy)).then_some(())?;
                    note_ttl(
                        proxy,
                        (compiled.functions.get(save.function.0.0 as usize)?, save.function.1),
                        saved,
                    );
                    last[place as usize % 16] = link;
                }
                Some(())
            },
        )
    }

    /// For frames that come back from a proxied function, and have state without a tail. They go on together
    /// afterwards, so they all read that state before any of them can go to the same function again.
    #[inline(always)]
    fn restore_each<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        layout: Layout,
        result: impl Fn(usize, &mut IpPayload<V6>) -> Option<Key>,
    ) -> Option<usize> {
        let (progress, table) = (&mut *self.progress, self.entries.table());
        let stop = frames.first_failing(
            packets,
            #[inline(always)]
            |at, packet| {
                let mut payload = progress.payload::<V6>(at, layout, View::of(packet)?);
                progress.reach(
                    at,
                    table.find(progress.links[at], result(progress.places[at] as usize, &mut payload)?)?,
                );
                progress.entropy[at] = payload.entropy;
                Some(())
            },
        );
        progress.restored |= frames.before(stop.map_or(FrameSet::EMPTY, FrameSet::only));
        stop
    }

    /// Takes one frame up to its rewrite, and makes its copies.
    #[inline(always)]
    fn follow<'a, const V6: bool>(
        &'a mut self,
        packet: &mut impl Packet,
        at: usize,
        mut action: &'a Action,
    ) -> Option<()> {
        let (at, actions, arrived_len) = (at % BURST, self.actions, packet.frame().len());
        let mut payload = self.progress.payload::<V6>(at, action.layout, View::of(packet)?);
        let rewrite = loop {
            match &action.task {
                Task::Rewrite(rewrite) => break rewrite,
                Task::Lookup(lookup) => {
                    let link = lookup.follow(
                        &mut self.context,
                        &self.entries.table(),
                        self.progress.links[at],
                        &mut payload,
                    )?;
                    self.progress.reach(at, link);
                    action = actions.get(usize::from(link.action()))?;
                }
            }
        };
        self.finish(at, payload, rewrite)?;
        if !rewrite.copies.is_empty() {
            let (tables, bytes) = (self.context.tables, payload.view.bytes(payload.at.into(), payload.end)?);
            make_copies(
                &rewrite.copies,
                (bytes, arrived_len),
                (tables, tables.compiled.meters.of_thread(self.context.slot)),
                self.copies,
            );
        }
        Some(())
    }

    /// Does what `rewrite` does with the flow's state.
    #[inline(always)]
    fn finish<const V6: bool>(&mut self, at: usize, payload: IpPayload<V6>, rewrite: &Rewrite) -> Option<()> {
        let compiled = self.context.compiled;
        (payload.end <= rewrite.edit.longest_end.into()).then_some(())?;
        if let Some(hashing) = rewrite.remembers_entropy {
            compiled.remember_entropy_label(
                payload.entropy?,
                #[inline(always)]
                || payload.hash(hashing),
                #[inline(always)]
                || payload.directed_hash(),
                self.context.now,
            );
        }
        if rewrite.saves_proxy_state {
            let save = proxy_save_of(&self.entries.table(), self.templates, self.progress.links[at])?;
            let source = EntropySource { recalls: save.recalls_entropy, ..EntropySource::default() };
            let (saved, (id, side)) =
                (ProxyState::with_entropy(save.saved, source.given(compiled, payload)), save.function);
            let function = (compiled.functions.get(id.0 as usize)?, side);
            compiled
                .save_proxy_state(function, &payload.flow(), saved, &save.tail, self.context.lease)
                .ok()?;
        }
        self.progress.entropy[at] = rewrite.edit.entropy.given(compiled, payload);
        Some(())
    }
}
