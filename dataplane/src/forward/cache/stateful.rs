//! The steps that read or write a flow's state. Frames take them in the order of arrival.

use super::entries::{Key, Link, word_key};
use super::lookup::{EntropySource, Lookup};
use super::passive::make_copies;
use super::progress::{Check, Progress, pass};
use super::rewrite::{Rewrite, proxy_save_of};
use super::serve::Server;
use super::set::FrameSet;
use super::view::{IpPayload, View};
use super::{Action, Task};
use crate::Packet;
use crate::cpu::{Isa, unlikely};
use crate::forward::BURST;
use crate::forward::proxy::{ProxyState, Restored, note_ttl};
use crate::state::ProxyTable;

impl<I: Isa> Server<'_, I> {
    /// Takes each of `frames` up to its rewrite, unless it is then among the `restored`. Stops at one that misses, and
    /// returns its place.
    #[inline(always)]
    pub fn follow_in_order<P: Packet>(&mut self, packets: &mut [P], mut frames: FrameSet) -> Option<usize> {
        let isa = self.context.isa;
        loop {
            let mut at = frames.first()? % BURST;
            if let Some((check, alike)) = self.progress.check_of(at) {
                let run = frames.before(frames - alike);
                let Some(failed) = self.first_unsettled(packets, run, check) else {
                    frames -= run;
                    continue;
                };
                at = failed % BURST;
            }
            let Some((packet, action)) =
                packets.get_mut(at).zip(self.actions.get(usize::from(self.progress.actions[at])))
            else {
                return Some(at);
            };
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

    /// Most frames find their flow's state as they would leave it. It takes those up to the first that may not, and
    /// returns that one's place.
    #[inline(always)]
    fn first_unsettled(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        check: Check,
    ) -> Option<usize> {
        let (isa, compiled, lease, progress) =
            (self.context.isa, self.context.compiled, self.context.lease, &*self.progress);
        match (check, compiled.proxy.as_deref(), compiled.entropy.as_deref()) {
            (Check::NothingRemembered, _, Some(memory)) if !memory.in_use() => None,
            (Check::Remembered, _, Some(memory)) => frames.first_failing(packets, |at, _| {
                memory.holds(progress.places[at], progress.entropy[at]?).then_some(())
            }),
            (Check::Saved, Some(proxy), _) => pass!(isa, self.skip_saved(packets, frames, proxy)),
            (Check::Restores, Some(proxy), _) => pass!(
                isa,
                self.restore_each(
                    packets,
                    frames,
                    #[inline(always)]
                    move |progress, at| {
                        let saved = proxy
                            .restore_bare_at((progress.places[at] as usize, &progress.keys[at]), lease)?;
                        progress.entropy[at] = ProxyState::entropy(saved);
                        Some(Lookup::proxy_result(Restored { saved, unsolicited: false }))
                    }
                )
            ),
            (Check::LacksState, Some(proxy), _) => pass!(
                isa,
                self.restore_each(
                    packets,
                    frames,
                    #[inline(always)]
                    move |progress, at| {
                        proxy.lacks((progress.places[at] as usize, &progress.keys[at])).then_some(word_key(0))
                    }
                )
            ),
            _ => frames.first(),
        }
    }

    #[inline(always)]
    fn skip_saved(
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
                proxy.holds(((place >> 32) as usize, &progress.keys[at]), saved, lease).then_some(())?;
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

    /// For frames that come back from a function. They go on together afterwards, so they all read their state before
    /// any of them can go to the same function again.
    #[inline(always)]
    fn restore_each(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        result: impl Fn(&mut Progress, usize) -> Option<Key>,
    ) -> Option<usize> {
        let (progress, table) = (&mut *self.progress, self.entries.table());
        let stop = frames.first_failing(
            packets,
            #[inline(always)]
            |at, _| {
                let link = table.find(progress.links[at], result(progress, at)?)?;
                progress.reach(at, link);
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
        let mut goes_by_flow = true;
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
                    goes_by_flow &= match lookup {
                        Lookup::ProxyState(..) => !self.context.is_unsolicited,
                        Lookup::Choice(..) | Lookup::ProxyTail { .. } => true,
                        _ => false,
                    };
                    self.progress.reach(at, link);
                    action = actions.get(usize::from(link.action()))?;
                }
            }
        };
        self.finish(at, payload, rewrite)?;
        // That a flow has no state is nothing to stand on, as any worker may give it some unnoticed.
        let lacks_label = self.progress.entropy[at].is_none() && self.recalls(rewrite);
        if !goes_by_flow || lacks_label || !rewrite.copies.is_empty() {
            self.progress.unchanging -= FrameSet::only(at);
        }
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

    /// Whether the rewrite may look for a remembered entropy label.
    #[inline(always)]
    fn recalls(&self, rewrite: &Rewrite) -> bool {
        let recalls = rewrite.edit.entropy.recalls || rewrite.saves_proxy_state;
        EntropySource { recalls, ..EntropySource::default() }.uses_flow_state(self.context.compiled)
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
