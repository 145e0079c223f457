//! The lookup of a route among the file's and the kernel's, for a whole burst.

use super::lookup::{Lookup, is_ordinary, is_routable, table_of};
use super::progress::{Group, Run};
use super::serve::Server;
use super::set::FrameSet;
use super::view::View;
use crate::cpu::Isa;
use crate::forward::BURST;
use crate::wire::ip::may_be_special;
use crate::{Packet, VrfId};

/// Marks the number of a learned route, where a slot of the file's table may also stand.
const LEARNED: u32 = 1 << 31;

impl<I: Isa> Server<'_, I> {
    /// Whether all of `group` is routed in a table with learned routes. `vrf` is that of its [`Lookup::Route`].
    #[inline(always)]
    pub fn has_learned_routes(&self, vrf: Option<VrfId>, group: Group) -> bool {
        let of_all = || vrf.or_else(|| table_of(None, &self.entries.table(), group.common?));
        self.context.tables.kernel.is_some()
            && (self.context.compiled.vrfs.is_empty() || of_all() == Some(VrfId::UNNAMED))
    }

    /// As [`Self::look_up`], but it leaves the frames that it is not sure of to [`Lookup::follow`].
    ///
    /// A full table misses the CPU's near caches. The first pass does nothing with what it finds, so that it waits
    /// for no load, and the misses of many frames overlap.
    #[inline(always)]
    pub fn look_up_learned<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group @ Group { frames, layout, common }: Group,
    ) -> Option<(Run, FrameSet)> {
        let (isa, compiled, table) = (self.context.isa, self.context.compiled, self.entries.table());
        let (kernel, file) = (self.context.tables.kernel.as_deref()?, &compiled.routes);
        let (nodes, trie, file_trie) = (compiled.addresses.filter(), kernel.trie.reader(), file.trie());
        let (failed, are_alike) = isa.call(
            &mut *self.progress,
            packets,
            #[inline(always)]
            move |progress, packets| {
                let (mut in_any, mut in_all) = (0, u32::MAX);
                let failed = frames.try_each(
                    packets,
                    #[inline(always)]
                    |at, packet| {
                        let it = progress.payload::<V6>(at, layout, View::of(packet)?);
                        (is_ordinary(nodes, it) && !may_be_special(it.dst()) && is_routable(it))
                            .then_some(())?;
                        let (found, slot) = (trie.find(it.dst()), file_trie.slot(it.dst()));
                        let is_learned = found.is_longer_than(file.len_of(slot));
                        let index =
                            std::hint::select_unpredictable(is_learned, found.number() | LEARNED, slot);
                        progress.places[at] = index.into();
                        (in_any, in_all) = (in_any | index, in_all & index);
                        Some(())
                    },
                );
                (failed, in_any == in_all)
            },
        );
        let link = move |parent, index: u64| {
            let route = match index as u32 {
                slot @ ..LEARNED => *file.value(slot)?,
                number => (*kernel.routes.get((number - LEARNED) as usize)?)?,
            };
            table.find_word(parent, Lookup::route_result(route, false))
        };
        let found = frames - failed;
        if let Some(parent) = common.filter(|_| are_alike) {
            let link = link(parent, self.progress.places[found.first()? % BURST])?;
            return Some((Run { frames: found, link }, failed));
        }
        self.progress.spread(isa, group);
        let missed = isa.call(
            &mut *self.progress,
            (),
            #[inline(always)]
            move |progress, ()| {
                let mut missed = failed;
                found.for_each(
                    #[inline(always)]
                    |at| match link(progress.links[at], progress.places[at]) {
                        Some(link) => progress.reach(at, link),
                        None => missed |= FrameSet::only(at),
                    },
                );
                missed
            },
        );
        Some((Run::default(), missed))
    }
}
