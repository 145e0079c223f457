//! The last passes over a burst, which rewrite the frames. Once a frame has its new header, nothing can fail.

use std::hint::black_box;

use super::geneve;
use super::lookup::EntropySource;
use super::progress::{Group, Progress, pass};
use super::rewrite::{Edit, Template};
use super::serve::Server;
use super::set::FrameSet;
use super::view::{HEADERS_LEN, View, Window, window_of};
use crate::cpu::Isa;
use crate::tables::{Compiled, Fields, Incoming, Outer, Patches};
use crate::wire::checksum::Folded;
use crate::wire::ip::IpMut;
use crate::wire::mpls::{EntropyLabel, UNIT_LEN};
use crate::wire::{read, write};
use crate::{BURST, Packet};

impl<I: Isa> Server<'_, I> {
    /// Returns the frames that are too long, which are untouched.
    #[inline(always)]
    pub fn rewrite<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        edit: &Edit,
    ) -> FrameSet {
        let (isa, compiled, progress) = (self.context.isa, self.context.compiled, &mut *self.progress);
        if edit.patches.needs_entropy && !edit.fills_geneve {
            if edit.entropy.hashing != Default::default() {
                pass!(isa, progress.find_entropy::<V6>(packets, group, compiled, edit.entropy));
            } else if group.frames == FrameSet::FULL && progress.hashed == FrameSet::FULL {
                isa.call(
                    &mut *progress,
                    (),
                    #[inline(always)]
                    |progress, ()| progress.entropy_from_hashes(),
                );
            }
        }
        let regular =
            group.frames.within(&progress.ends, edit.shortest_end(), edit.longest_end) - progress.padded;
        let mut frames = group.frames;
        let others =
            (frames - regular) | self.put_regular::<V6>(packets, Group { frames: regular, ..group }, edit);
        if others != FrameSet::EMPTY {
            let group = Group { frames: others.within(&self.progress.ends, 0, edit.longest_end), ..group };
            self.progress.spread(isa, group);
            frames = (frames - others) | group.frames;
            frames -= pass!(isa, self.put_any::<V6>(packets, group, edit));
        }
        match frames {
            FrameSet::FULL => *self.exits = [edit.port; BURST],
            _ => frames.for_each(|at| self.exits[at] = edit.port),
        }
        let progress = &mut *self.progress;
        if let Some(change) = edit.label_change {
            pass!(isa, progress.change_labels(packets, frames, change));
        }
        if edit.patches.needs_checksum() {
            pass!(isa, progress.seal(packets, isa, frames, edit.patches));
        }
        group.frames - frames
    }

    /// For frames that neither come nor leave with padding. The edit is compiled once more for each common kind, with
    /// the rest left out. Returns the frames that it has left alone.
    #[inline(always)]
    fn put_regular<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        edit: &Edit,
    ) -> FrameSet {
        let isa = self.context.isa;
        macro_rules! for_kinds {
            ($(($outer:ident, $($flag:literal),*)),*) => {
                match (edit.patches.outer, edit.patches.needs_entropy, edit.lowers_ip_ttl, edit.fills_geneve) {
                    _ if edit.marking.is_some() || edit.patches.labels_at[1] != 0 || edit.fills_geneve && edit.entropy.hashing != Default::default() || group.frames == FrameSet::EMPTY => group.frames,
                    $((Outer::$outer, $($flag),*) if group.common.is_some() => {
                        pass!(isa, self.put_alike::<V6>(packets, group, edit.known_as(Outer::$outer, $($flag),*)))
                    }
                    (Outer::$outer, $($flag),*) => {
                        pass!(isa, self.put_each::<V6>(packets, group, edit.known_as(Outer::$outer, $($flag),*)))
                    })*
                    _ => group.frames,
                }
            };
        }
        for_kinds!(
            (Ethernet, false, false, false),
            (Ethernet, false, true, false),
            (Ethernet, true, false, false),
            (Ipv4, false, false, false),
            (Ipv4Udp, true, false, false),
            (Ipv4Udp, true, false, true),
            (Ipv6Udp, true, false, false)
        )
    }

    /// For regular frames that are all at one entry.
    #[inline(always)]
    fn put_alike<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        edit: Edit,
    ) -> FrameSet {
        let (progress, mut counts) = (&*self.progress, self.entries.counts());
        let Some(link) = group.common else { return group.frames };
        let Some((&Template { mut header, sum, .. }, unit)) = counts.add(link, (0, 0), 0, self.templates)
        else {
            return group.frames;
        };
        write(&mut header, HEADERS_LEN - UNIT_LEN, unit.to_ne_bytes());
        // The compiler would otherwise keep the unit apart, and copy each header in three pieces.
        let (header, mut bytes) = (*black_box(&header), 0);
        let left = group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let end = progress.ends[at];
                progress.put::<V6>((at, end, place(packet, &edit, end)?), group, &edit, (&header, None, sum));
                bytes += u64::from(end);
                Some(())
            },
        );
        counts.add(link, ((group.frames - left).len(), bytes), 0, self.templates);
        left
    }

    /// For regular frames.
    #[inline(always)]
    fn put_each<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        edit: Edit,
    ) -> FrameSet {
        let (progress, templates, mut counts) = (&*self.progress, self.templates, self.entries.counts());
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let end = progress.ends[at];
                let window = place(packet, &edit, end)?;
                let (template, unit) = counts.add(progress.links[at], (1, end.into()), 0, templates)?;
                progress.put::<V6>(
                    (at, end, window),
                    group,
                    &edit,
                    (&template.header, Some(unit), template.sum),
                );
                Some(())
            },
        )
    }

    #[inline(always)]
    fn put_any<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        edit: &Edit,
    ) -> FrameSet {
        let (progress, templates, mut counts) = (&*self.progress, self.templates, self.entries.counts());
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let (arrived, end) = (packet.frame().len(), progress.ends[at]);
                let padded_end = end.max(edit.shortest_end());
                let (window, padding) =
                    (place(packet, edit, padded_end)?, i32::from(padded_end) - arrived as i32);
                if padded_end > end {
                    // No frame is shorter than an Ethernet header and an IP header.
                    write(window, HEADERS_LEN + usize::from(end), [0; 32]);
                }
                let (template, unit) =
                    counts.add(progress.links[at], (1, arrived as u64), padding, templates)?;
                progress.put::<V6>(
                    (at, end, window),
                    group,
                    edit,
                    (&template.header, Some(unit), template.sum),
                );
                Some(())
            },
        )
    }
}

/// Gives the frame its new bounds.
#[inline(always)]
fn place<'a>(packet: &'a mut impl Packet, edit: &Edit, end: u16) -> Option<&'a mut Window> {
    window_of(packet)?;
    packet.set_bounds(edit.start.into()..HEADERS_LEN + usize::from(end));
    window_of(packet)
}

impl Progress {
    /// Puts one frame's header on, with the entry's unit unless it has that already, and patches it.
    #[inline(always)]
    fn put<const V6: bool>(
        &self,
        (at, end, window): (usize, u16, &mut Window),
        Group { layout, .. }: Group,
        edit: &Edit,
        (header, unit, sum): (&[u8; HEADERS_LEN], Option<u64>, Folded),
    ) {
        let incoming = edit.marking.map(
            #[inline(always)]
            |_| layout.incoming(View::from(&*window)),
        );
        edit.put_header(window, header, unit);
        let payload = self.payload::<V6>(at, layout, View::from(&*window));
        let entropy = match payload.entropy {
            _ if !edit.patches.needs_entropy => EntropyLabel::from_hash(0),
            _ if edit.fills_geneve => EntropyLabel::from_hash(payload.hash(edit.entropy.hashing)),
            Some(label) => label,
            None => EntropyLabel::from_hash(payload.hash(Default::default())),
        };
        let mut fields = Fields::new(payload.tos(), entropy);
        if let Some(((marking, tc), incoming)) = edit.marking.zip(incoming) {
            let source_port = incoming.source_port.filter(|_| !edit.fills_geneve);
            fields = fields.marked(&marking, Incoming { tc, source_port, ..incoming }, payload.flow_label());
        }
        if edit.fills_geneve {
            let options = geneve::of_flow(payload, edit.entropy.hashing);
            geneve::fill(window, layout, options);
        }
        Patches { sum, ..edit.patches }.apply(window, HEADERS_LEN + usize::from(end), fields);
        if edit.lowers_ip_ttl
            && let Ok(header) =
                IpMut::of_version(V6, &mut window[HEADERS_LEN + usize::from(layout.payload_at)..])
        {
            header.lower_ttl();
        }
    }

    /// For entropy that does not come from the flow's plain hash. A label that was remembered is known by now.
    #[inline(always)]
    fn find_entropy<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        compiled: &Compiled,
        source: EntropySource,
    ) {
        let source = EntropySource { recalls: false, ..source };
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let payload = self.payload::<V6>(at, group.layout, View::of(packet)?);
                self.entropy[at] = Some(source.label(compiled, payload));
                Some(())
            },
        );
    }

    /// It spares hashing the flows of a whole burst a second time.
    #[inline(always)]
    fn entropy_from_hashes(&mut self) {
        for (entropy, &hash) in self.entropy.iter_mut().zip(&*self.hashes) {
            *entropy = entropy.or(Some(EntropyLabel::from_hash(hash)));
        }
    }

    #[inline(always)]
    fn change_labels(
        &mut self,
        packets: &mut [impl Packet],
        frames: FrameSet,
        (at, bits): (u8, [u8; UNIT_LEN]),
    ) {
        let at = HEADERS_LEN + usize::from(at);
        frames.try_each(
            packets,
            #[inline(always)]
            |_, packet| {
                let window = window_of(packet)?;
                let changed = u64::from_ne_bytes(read(window, at).ok()?) ^ u64::from_ne_bytes(bits);
                write(window, at, changed.to_ne_bytes());
                Some(())
            },
        );
    }

    #[inline(always)]
    fn seal(&mut self, packets: &mut [impl Packet], isa: impl Isa, frames: FrameSet, patches: Patches) {
        frames.try_each(
            packets,
            #[inline(always)]
            |_, packet| {
                let frame = packet.frame();
                let end = frame.bounds().end;
                patches.seal(isa, frame.into_buffer().get_mut(..end)?);
                Some(())
            },
        );
    }
}
