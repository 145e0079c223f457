//! The last passes over a burst, which rewrite the frames. Once a frame has its new header, nothing can fail.

use super::entries::Link;
use super::lookup::EntropySource;
use super::rewrite::Rewrite;
use super::serve::{Server, pass};
use super::set::FrameSet;
use super::shape::Layout;
use super::view::{HEADERS_LEN, View, Window};
use crate::Packet;
use crate::cpu::{Isa, unlikely};
use crate::tables::{Fields, Incoming, Marking, Outer, Patches};
use crate::wire::ethernet::MIN_FRAME_LEN;
use crate::wire::ip::IpMut;
use crate::wire::mpls::{EntropyLabel, UNIT_LEN};
use crate::wire::{read, write};

/// A rewrite, and frames with this layout that get it.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub frames: FrameSet,
    pub layout: Layout,
    pub rewrite: &'a Rewrite,
}

impl<I: Isa> Server<'_, I> {
    /// With `common`, all the frames are at that entry. Returns those that are too long, which are untouched.
    #[inline(always)]
    pub fn rewrite<P: Packet>(&mut self, packets: &mut [P], mut job: Job, common: Option<Link>) -> FrameSet {
        let rewrite = job.rewrite;
        if let Some((_, tc)) = rewrite.marking {
            pass!(self.note_incoming(packets, job, tc));
        }
        job.frames.fill(self.exits, rewrite.port);
        let too_long = match common {
            Some(link) => pass!(self.put_headers(packets, job, Some(link))),
            None => pass!(self.put_headers(packets, job, None)),
        };
        job.frames -= too_long;
        if let Some(change) = rewrite.label_change {
            pass!(self.change_labels(packets, job, change));
        }
        match job.layout.payload_is_v6 {
            false => self.finish::<false, P>(packets, job),
            true => self.finish::<true, P>(packets, job),
        }
        too_long
    }

    /// The passes that read the payload.
    #[inline(always)]
    fn finish<const V6: bool, P: Packet>(&mut self, packets: &mut [P], job: Job) {
        let &Rewrite { patches, ref marking, entropy, lowers_ip_ttl, .. } = job.rewrite;
        if lowers_ip_ttl {
            pass!(self.lower_ttls::<V6>(packets, job));
        }
        if patches.is_empty() {
            return;
        }
        if job.rewrite.fills_geneve {
            pass!(self.fill_geneve::<V6>(packets, job));
        } else if patches.needs_entropy && entropy.hashing != Default::default() {
            pass!(self.find_entropy::<V6>(packets, job));
        }
        // The common tunnels have a loop each.
        match (patches.outer, marking) {
            (Outer::Ipv4Udp, None) => {
                pass!(self.patch::<V6>(packets, job, patches.known_as(Outer::Ipv4Udp), None))
            }
            (Outer::Ipv4, None) => pass!(self.patch::<V6>(packets, job, patches.known_as(Outer::Ipv4), None)),
            (Outer::Ipv6Udp, None) => {
                pass!(self.patch::<V6>(packets, job, patches.known_as(Outer::Ipv6Udp), None))
            }
            _ => pass!(self.patch::<V6>(packets, job, patches, marking.as_ref().map(|(marking, _)| marking))),
        }
        if patches.needs_checksum() {
            pass!(self.seal(packets, job));
        }
    }

    /// A marking policy may copy from the headers that are about to be overwritten.
    #[inline(always)]
    fn note_incoming(
        &mut self,
        packets: &mut [impl Packet],
        Job { frames, layout, .. }: Job,
        tc: Option<u8>,
    ) {
        let (windows, incoming) = (self.progress.windows, &mut self.progress.incoming);
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                incoming[at] = Incoming { tc, ..layout.incoming(View::new(windows.of(packet)?)?) };
                Some(())
            },
        );
    }

    #[inline(always)]
    fn put_headers(
        &mut self,
        packets: &mut [impl Packet],
        Job { frames, rewrite, .. }: Job,
        common: Option<Link>,
    ) -> FrameSet {
        let (progress, mut counts) = (&*self.progress, self.entries.counts());
        let (windows, header, longest_end) = (progress.windows, rewrite.header, rewrite.longest_end);
        let (start, common_unit) =
            (usize::from(rewrite.start), common.map(|link| counts.unit(link).unwrap_or(0)));
        let (growth, mut bytes) = (HEADERS_LEN.wrapping_sub(start) as u16, (0, 0));
        let too_long = frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let (arrived_len, end) = (packet.frame().len(), progress.ends[at]);
                (end <= longest_end).then_some(())?;
                let window: &mut Window = windows.of(packet)?.first_chunk_mut()?;
                let unit = match common_unit {
                    Some(unit) => unit,
                    None => counts.unit(progress.links[at])?,
                };
                header.put(window, unit);
                let mut len = usize::from(end.wrapping_add(growth));
                if len < MIN_FRAME_LEN {
                    unlikely();
                    // No frame is shorter than an Ethernet header and an IP header.
                    write(window, start + len, [0; 32]);
                    len = MIN_FRAME_LEN;
                }
                packet.set_bounds(windows.bounds(start, len));
                match common {
                    Some(_) => bytes = (bytes.0 + arrived_len, bytes.1 + len),
                    None => counts.add(progress.links[at], 1, (arrived_len, len)),
                }
                Some(())
            },
        );
        if let Some(link) = common {
            counts.add(link, (frames - too_long).len(), bytes);
        }
        too_long
    }

    #[inline(always)]
    fn change_labels(&mut self, packets: &mut [impl Packet], job: Job, (at, bits): (u8, [u8; UNIT_LEN])) {
        let (windows, at) = (self.progress.windows, HEADERS_LEN + usize::from(at));
        job.frames.try_each(
            packets,
            #[inline(always)]
            |_, packet| {
                let window: &mut Window = windows.of(packet)?.first_chunk_mut()?;
                let changed = u64::from_ne_bytes(read(window, at).ok()?) ^ u64::from_ne_bytes(bits);
                write(window, at, changed.to_ne_bytes());
                Some(())
            },
        );
    }

    #[inline(always)]
    fn lower_ttls<const V6: bool>(&mut self, packets: &mut [impl Packet], job: Job) {
        let (windows, at) = (self.progress.windows, HEADERS_LEN + usize::from(job.layout.payload_at));
        job.frames.try_each(
            packets,
            #[inline(always)]
            |_, packet| {
                let window: &mut Window = windows.of(packet)?.first_chunk_mut()?;
                IpMut::of_version(V6, &mut window[at..]).ok()?.lower_ttl();
                Some(())
            },
        );
    }

    /// For entropy that does not come from the flow's plain hash. A label that was remembered is known by now.
    #[inline(always)]
    fn find_entropy<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        Job { frames, layout, rewrite }: Job,
    ) {
        let (progress, compiled) = (&mut *self.progress, self.context.compiled);
        let (source, windows) = (EntropySource { recalls: false, ..rewrite.entropy }, progress.windows);
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let payload = progress.payload::<V6>(at, layout, View::new(windows.of(packet)?)?);
                progress.entropy[at] = Some(source.label(compiled, payload));
                Some(())
            },
        );
    }

    #[inline(always)]
    fn patch<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        Job { frames, layout, rewrite }: Job,
        patches: Patches,
        marking: Option<&Marking>,
    ) {
        let (progress, compiled) = (&*self.progress, self.context.compiled);
        let (windows, start) = (progress.windows, usize::from(rewrite.start));
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let window: &mut Window = windows.of(packet)?.first_chunk_mut()?;
                let payload = progress.payload::<V6>(at, layout, View::new(window)?);
                let entropy = match patches.needs_entropy {
                    true => EntropySource::default().label(compiled, payload),
                    false => EntropyLabel::from_hash(0),
                };
                let mut fields = Fields::new(payload.tos(), entropy);
                if let Some(marking) = marking {
                    fields = fields.marked(marking, progress.incoming[at], payload.flow_label());
                }
                let len = (HEADERS_LEN + payload.end).wrapping_sub(start);
                patches.apply(&mut window[start..], len, fields);
                Some(())
            },
        );
    }

    #[inline(always)]
    fn seal(&mut self, packets: &mut [impl Packet], job: Job) {
        let (isa, patches) = (self.context.isa, job.rewrite.patches);
        job.frames.try_each(
            packets,
            #[inline(always)]
            |_, packet| {
                patches.seal(isa, packet.frame().bytes_mut());
                Some(())
            },
        );
    }
}
