//! The passes that find each frame's place in a large table, and start to load it. The cache misses of a burst then
//! overlap, where a lookup would wait for each in turn.

use super::entries::Link;
use super::lookup::Lookup;
use super::progress::{Group, Progress, pass};
use super::rewrite::{Rewrite, proxy_save_of};
use super::serve::Server;
use super::view::{IpPayload, View};
use crate::Packet;
use crate::cpu::Isa;
use crate::forward::payload::Hashing;
use crate::forward::proxy::ProxyState;

/// Runs `$prefetch` for each frame of a group. It may keep what it has worked out in `$progress`.
macro_rules! each {
    ($server:ident, $packets:ident, $group:ident, |$progress:pat_param, $at:pat_param, $link:pat_param, $payload:ident| $prefetch:expr) => {{
        let (isa, progress) = ($server.context.isa, &mut *$server.progress);
        pass!(
            isa,
            progress.prefetch::<V6>(
                $packets,
                $group,
                #[inline(always)]
                move |$progress, $at, $link, $payload| _ = $prefetch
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
    ) {
        let (context, table, choices) = (&self.context, self.entries.table(), self.context.choices.reader());
        let (compiled, plain) = (context.compiled, Hashing::default());
        let sticky =
            |pool: u32| context.tables.pools.get(pool as usize)?.sticky.as_ref().map(|it| &*it.table);
        match *lookup {
            Lookup::Bits(words) if self.entries.many_are_busy() => {
                each!(self, packets, group, |_, _, parent, it| table.prefetch(parent, words.read(it.view)));
            }
            Lookup::Rule if !V6 && !compiled.classifier.index.recent.is_empty() => {
                each!(self, packets, group, |_, _, _, it| {
                    compiled.classifier.prefetch(context.slot, context.port, it.tos(), &it.flow())
                })
            }
            Lookup::Choice(_, hashing) if choices.are_many() => {
                each!(self, packets, group, |_, _, parent, it| choices.prefetch(parent, it.hash(hashing)))
            }
            Lookup::Pool(lookup) if lookup.hashing == plain => {
                let Some(sticky) = sticky(lookup.pool) else { return };
                self.progress.hashed |= group.frames;
                each!(self, packets, group, |progress, at, _, it| {
                    progress.hashes[at] = it.hash(Hashing::default());
                    progress.places[at] = sticky.prefetch(progress.hashes[at]) as u64
                });
            }
            Lookup::ProxyState(..) | Lookup::LacksState(_) => {
                let Some((proxy, identity)) = compiled.proxy.as_deref().zip(lookup.identity(compiled)) else {
                    return;
                };
                each!(self, packets, group, |progress, at, _, it| progress.places[at] =
                    proxy.prefetch(&it.flow_key(identity)) as u64);
            }
            _ => {}
        }
    }

    #[inline(always)]
    pub fn prefetch_for_rewrite<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        rewrite: &Rewrite,
    ) {
        let (compiled, table, templates) = (self.context.compiled, self.entries.table(), self.templates);
        if let Some(proxy) = compiled.proxy.as_deref().filter(|_| rewrite.saves_proxy_state) {
            each!(
                self,
                packets,
                group,
                |progress, at, link, it| match proxy_save_of(&table, templates, link) {
                    Some(save) => {
                        let key = it.flow_key(save.identity);
                        progress.places[at] =
                            (proxy.prefetch(&key) as u64) << 32 | u64::from(save.function.0.0);
                        (progress.keys[at], progress.saved[at]) =
                            (key, ProxyState::with_entropy(save.saved, it.entropy));
                    }
                    None => progress.places[at] = u64::MAX,
                }
            );
        } else if let Some(memory) = compiled.entropy.as_deref().filter(|memory| memory.in_use()) {
            self.progress.directed |= group.frames;
            each!(self, packets, group, |progress, at, _, it| {
                progress.places[at] = it.directed_hash();
                memory.prefetch(progress.places[at])
            });
        }
    }
}

impl Progress {
    #[inline(always)]
    fn prefetch<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        prefetch: impl Fn(&mut Self, usize, Link, IpPayload<V6>),
    ) {
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let (link, payload) = (self.links[at], self.payload(at, group.layout, View::of(packet)?));
                prefetch(self, at, link, payload);
                Some(())
            },
        );
    }
}
