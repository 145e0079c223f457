//! The first pass over a burst: which frames have a shape, and whether they are intact.

use super::entries::Link;
use super::progress::{Group, Progress, Run, pass};
use super::serve::Server;
use super::set::FrameSet;
use super::shape::{Layout, Outermost, Shape};
use super::view::{View, is_in_place};
use crate::Packet;
use crate::cpu::{Isa, unlikely};

impl<I: Isa> Server<'_, I> {
    /// Of the frames that have this shape and are intact, returns those that are like the first, and the others.
    #[inline(always)]
    pub fn recognize<P: Packet>(
        &mut self,
        packets: &mut [P],
        frames: FrameSet,
        shape: &Shape,
    ) -> (Run, FrameSet) {
        let (isa, first) = (self.context.isa, self.first_link(packets, frames, shape));
        let progress = &mut *self.progress;
        macro_rules! for_layouts {
            ($($outermost:ident)*) => {
                match (shape.layout.outermost, shape.layout.payload_is_v6) {$(
                    (Outermost::$outermost, false) => {
                        pass!(isa, progress.recognize::<false>(packets, isa, frames, shape, Outermost::$outermost))
                    }
                    (Outermost::$outermost, true) => {
                        pass!(isa, progress.recognize::<true>(packets, isa, frames, shape, Outermost::$outermost))
                    }
                )*}
            };
        }
        let (mut failed, unlike) = for_layouts!(Payload Chain Ipv4Tunnel Ipv6Tunnel);
        // A few frames are not worth a run of their own.
        let unlike =
            if first.is_some() && (frames - failed - unlike).len() >= unlike.len() { unlike } else { frames };
        if shape.layout.has_udp_checksum {
            failed |= pass!(isa, progress.verify_udp_checksums(packets, isa, frames - failed, shape.layout));
        }
        progress
            .spread(isa, Group { frames: unlike - failed, layout: shape.layout, common: Some(shape.root) });
        (Run { frames: frames - failed - unlike, link: first.unwrap_or(shape.root) }, unlike - failed)
    }

    /// Where the first frame's key leads. Frames with the same key need no lookup of their own.
    #[inline(always)]
    fn first_link(&self, packets: &mut [impl Packet], frames: FrameSet, shape: &Shape) -> Option<Link> {
        let Some(words) = shape.first_words() else { return Some(shape.root) };
        self.entries.table().find(shape.root, words.read(View::of(packets.get_mut(frames.first()?)?)?))
    }
}

impl Progress {
    /// Returns the frames that fail, and those that are not like the first.
    #[inline(always)]
    fn recognize<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        isa: impl Isa,
        frames: FrameSet,
        shape: &Shape,
        outermost: Outermost,
    ) -> (FrameSet, FrameSet) {
        let Some(first) = frames.first().and_then(
            #[inline(always)]
            |at| View::of(packets.get_mut(at)?),
        ) else {
            return (frames, frames);
        };
        let like_first = shape.pattern_with_key.with_bits_of(first);
        let (layout, mut unlike) = (Layout { outermost, ..shape.layout }, FrameSet::EMPTY);
        let failed = frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let len = is_in_place(packet).then(|| packet.frame().len())?;
                let view = View::of(packet)?;
                if !like_first.fits(isa, view, outermost) {
                    unlikely();
                    shape.pattern.fits(isa, view, outermost).then(|| unlike |= FrameSet::only(at))?;
                }
                let payload = layout.payload::<V6>(view, len, || self.padded |= FrameSet::only(at))?;
                (self.ends[at], self.entropy[at]) = (payload.end as u16, payload.entropy);
                layout.has_valid_ip_checksum(payload).then_some(())
            },
        );
        (failed, unlike)
    }

    #[inline(always)]
    fn verify_udp_checksums(
        &mut self,
        packets: &mut [impl Packet],
        isa: impl Isa,
        frames: FrameSet,
        layout: Layout,
    ) -> FrameSet {
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let is_verified = packet.l4_checksum_verified();
                let view = View::of(packet)?;
                layout.has_valid_udp_checksum(isa, view, self.ends[at].into(), is_verified).then_some(())
            },
        )
    }
}
