//! The first pass over a burst: which frames have a shape, whether they are intact, and their first entries.

use super::serve::{Server, pass};
use super::set::FrameSet;
use super::shape::{Layout, Outermost, Shape};
use super::view::View;
use crate::Packet;
use crate::cpu::Isa;

impl<I: Isa> Server<'_, I> {
    /// Returns those of `frames` that are not of this shape, or have no entry under it.
    #[inline(always)]
    pub fn recognize<P: Packet>(&mut self, packets: &mut [P], frames: FrameSet, shape: &Shape) -> FrameSet {
        let mut others = match shape.layout.payload_is_v6 {
            false => self.recognize_version::<false, P>(packets, frames, shape),
            true => self.recognize_version::<true, P>(packets, frames, shape),
        };
        if shape.layout.has_udp_checksum {
            others |= pass!(self.verify_udp_checksums(packets, frames - others, shape.layout));
        }
        others
    }

    #[inline(always)]
    fn verify_udp_checksums(
        &self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        layout: Layout,
    ) -> FrameSet {
        let (isa, windows, ends) = (self.context.isa, self.progress.windows, &self.progress.ends);
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let is_verified = packet.l4_checksum_verified();
                layout
                    .has_valid_udp_checksum(
                        isa,
                        View::new(windows.of(packet)?)?,
                        ends[at].into(),
                        is_verified,
                    )
                    .then_some(())
            },
        )
    }

    #[inline(always)]
    fn recognize_version<const V6: bool, P: Packet>(
        &mut self,
        packets: &mut [P],
        frames: FrameSet,
        shape: &Shape,
    ) -> FrameSet {
        use Outermost::*;
        match shape.layout.outermost {
            Payload => pass!(self.recognize_each::<V6>(packets, frames, shape, Payload)),
            Chain => pass!(self.recognize_each::<V6>(packets, frames, shape, Chain)),
            Ipv4Tunnel => pass!(self.recognize_each::<V6>(packets, frames, shape, Ipv4Tunnel)),
            Ipv6Tunnel => pass!(self.recognize_each::<V6>(packets, frames, shape, Ipv6Tunnel)),
        }
    }

    #[inline(always)]
    fn recognize_each<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        shape: &Shape,
        outermost: Outermost,
    ) -> FrameSet {
        let (isa, layout, only_prefetches) =
            (self.context.isa, Layout { outermost, ..shape.layout }, self.entries.many_are_busy());
        let (table, progress) = (self.entries.table(), &mut *self.progress);
        let (windows, words) =
            (progress.windows, shape.first_words().filter(|_| outermost != Outermost::Payload));
        // A frame that has the key of the first as well as its shape needs no lookup.
        let (mut like_first, mut first_link) = (shape.pattern, shape.root);
        if let Some(words) = words {
            like_first = shape.pattern_with_key.fitting_nothing();
            if let Some(view) = frames.first().and_then(|at| View::new(windows.of(packets.get_mut(at)?)?))
                && let Some(link) = table.find(shape.root, words.read(view)).filter(|_| !only_prefetches)
            {
                (like_first, first_link) = (shape.pattern_with_key.with_bits_of(view), link);
            }
        }
        progress.all_reach(frames, first_link);
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let (bytes, len) = windows.of_received(packet)?;
                let view = View::new(bytes)?;
                if !like_first.fits(isa, view) {
                    let key = words?.read(shape.pattern.fits(isa, view).then_some(view)?);
                    match only_prefetches {
                        true => table.prefetch(shape.root, key),
                        false => progress.reach(at, table.find(shape.root, key)?),
                    }
                }
                let payload = layout.payload::<V6>(view, len)?;
                layout.has_valid_ip_checksum(payload).then_some(())?;
                progress.ends[at] = payload.end as u16;
                if payload.entropy.is_some() {
                    progress.entropy[at] = payload.entropy;
                }
                Some(())
            },
        )
    }
}
