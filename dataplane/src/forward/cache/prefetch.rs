//! The passes that find each frame's place in a large table, and start to load it. The cache misses of a burst then
//! overlap, where a lookup would wait for each in turn.

use super::entries::Link;
use super::lookup::{Lookup, is_ordinary};
use super::progress::{Check, Group, Progress, pass};
use super::rewrite::{Rewrite, proxy_save_of};
use super::serve::Server;
use super::set::FrameSet;
use super::view::{IpPayload, View};
use crate::Packet;
use crate::cpu::Isa;
use crate::forward::payload::Hashing;
use crate::forward::proxy::ProxyState;

/// Runs a body for each frame of a group, and gives the frames for which it came to its end.
macro_rules! each {
    ($server:ident, $packets:ident, $group:ident, |$progress:pat_param, $at:pat_param, $link:pat_param, $payload:ident| $body:expr) => {{
        let (isa, progress) = ($server.context.isa, &mut *$server.progress);
        pass!(
            isa,
            progress.prefetch::<V6>(
                $packets,
                $group,
                #[inline(always)]
                move |$progress, $at, $link, $payload| {
                    $body;
                    Some(())
                }
            )
        )
    }};
}

impl<I: Isa> Server<'_, I> {
    #[inline(always)]
    pub fn prefetch_for_lookup<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        lookup: &Lookup,
    ) -> Option<(Check, FrameSet)> {
        let (context, choices) = (&self.context, self.context.choices.reader());
        let (compiled, nodes) = (context.compiled, context.compiled.addresses.filter());
        match *lookup {
            Lookup::Rule if !V6 && !compiled.classifier.index.recent.is_empty() => {
                each!(self, packets, group, |_, _, _, it| compiled.classifier.prefetch(
                    context.slot,
                    context.port_of(it.view),
                    it.tos(),
                    &it.flow()
                ));
            }
            Lookup::Choice(_, hashing) | Lookup::Path(_, hashing) if choices.are_many() => {
                each!(self, packets, group, |_, _, parent, it| choices.prefetch(parent, it.hash(hashing)));
            }
            Lookup::Pool(lookup) if lookup.hashing == Hashing::default() => {
                let sticky = lookup.pool_in(context.tables)?.sticky.as_ref()?;
                self.progress.hashed |= group.frames;
                each!(self, packets, group, |progress, at, _, it| {
                    progress.hashes[at] = it.hash(Hashing::default());
                    progress.places[at] = sticky.table.prefetch(sticky.key(progress.hashes[at])) as u64;
                });
            }
            Lookup::ProxyState(..) | Lookup::LacksState(_) => {
                let (proxy, identity) = (compiled.proxy.as_deref()?, lookup.identity(compiled)?);
                let prepared = each!(self, packets, group, |progress, at, _, it| {
                    is_ordinary(nodes, it).then_some(())?;
                    progress.keys[at] = it.flow_key(identity);
                    progress.places[at] = proxy.prefetch(&it.flow_key(identity)) as u64;
                });
                return Some((
                    if let Lookup::LacksState(_) = lookup { Check::LacksState } else { Check::Restores },
                    prepared,
                ));
            }
            _ => {}
        }
        None
    }

    #[inline(always)]
    pub fn prefetch_for_rewrite<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        rewrite: &Rewrite,
    ) -> Option<(Check, FrameSet)> {
        let (compiled, table, templates) = (self.context.compiled, self.entries.table(), self.templates);
        if !rewrite.copies.is_empty() || rewrite.edit.entropy.uses_flow_state(compiled) {
            return None;
        }
        let group =
            Group { frames: group.frames.within(&self.progress.ends, 0, rewrite.edit.longest_end), ..group };
        match (rewrite.remembers_entropy, rewrite.saves_proxy_state) {
            (None, true) => {
                let proxy = compiled.proxy.as_deref()?;
                let prepared = each!(self, packets, group, |progress, at, link, it| {
                    let save = proxy_save_of(&table, templates, link)?;
                    let key = it.flow_key(save.identity);
                    progress.places[at] = (proxy.prefetch(&key) as u64) << 32 | u64::from(save.function.0.0);
                    (progress.keys[at], progress.saved[at]) =
                        (key, ProxyState::with_entropy(save.saved, it.entropy));
                });
                Some((Check::Saved, prepared))
            }
            (Some(hashing), false) => {
                let memory = compiled.entropy.as_deref()?;
                if !memory.in_use() {
                    let prepared = each!(self, packets, group, |_, _, _, it| {
                        (!compiled.must_remember(memory, it.entropy?, it.hash(hashing))).then_some(())?;
                    });
                    return Some((Check::NothingRemembered, prepared));
                }
                let prepared = each!(self, packets, group, |progress, at, _, it| {
                    progress.places[at] = it.directed_hash();
                    memory.prefetch(progress.places[at]);
                });
                Some((Check::Remembered, prepared))
            }
            _ => None,
        }
    }
}

impl Progress {
    #[inline(always)]
    fn prefetch<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        prefetch: impl Fn(&mut Self, usize, Link, IpPayload<V6>) -> Option<()>,
    ) -> FrameSet {
        group.frames
            - group.frames.try_each(
                packets,
                #[inline(always)]
                |at, packet| {
                    let (link, payload) = (self.links[at], self.payload(at, group.layout, View::of(packet)?));
                    prefetch(self, at, link, payload)
                },
            )
    }
}
