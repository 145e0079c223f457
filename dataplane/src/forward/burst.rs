//! Forwarding a whole burst: the narrow fast path for as long as it takes frames, then the wide one, and the plain
//! path for each frame that it leaves.

use super::Forwarder;
use super::fast::{Breadth, Fast, Tally, Window};
use crate::tables::Role;
use crate::{Millis, Packet, PortId, Tables, Verdict};

/// The fast path takes no more frames of one burst.
const STRIDE: usize = 64;

/// The frames of a burst that are still to do, and what has come of the others.
struct Burst<'a, P> {
    packets: &'a mut [P],
    verdicts: &'a mut [Verdict],
    tallies: &'a mut [Tally; STRIDE],
    done: usize,
    /// The bits that are set in any port that a frame leaves by, and those that are set in all.
    ports: (u16, u16),
}

impl Forwarder {
    /// Forwards frames that arrived on `port`, and writes their verdicts. If all leave by one port, it returns that.
    /// `verdicts` must be as long as `packets`.
    #[inline]
    pub fn forward_burst<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut [Verdict],
        now: Millis,
    ) -> Option<PortId> {
        let fast = Fast::new(tables, port, self.slot, now);
        let mut tallies = [Tally::NONE; STRIDE];
        let mut burst = Burst { packets, verdicts, tallies: &mut tallies, done: 0, ports: (0, u16::MAX) };
        if let Some(fast) = &fast {
            fast.warm(burst.packets);
            burst.run_fast::<false>(fast);
        }
        loop {
            if let Some(fast) = fast.as_ref().filter(|_| burst.done < burst.packets.len()) {
                burst.run_fast::<true>(fast);
            }
            let Some((packet, verdict)) =
                burst.packets.get_mut(burst.done).zip(burst.verdicts.get_mut(burst.done))
            else {
                fast.inspect(|fast| fast.settle(&burst.tallies[..burst.done.min(STRIDE)]));
                let (any, all) = burst.ports;
                return (any == all).then_some(PortId(any));
            };
            let mut frame = packet.frame();
            *verdict = self.forward(tables, port, &mut frame, now);
            let bounds = frame.bounds();
            packet.set_bounds(bounds);
            let (any, all) = burst.ports;
            burst.ports =
                if let Verdict::Send(port) = *verdict { (any | port.0, all & port.0) } else { (u16::MAX, 0) };
            burst.done += 1;
        }
    }
}

impl<P: Packet> Burst<'_, P> {
    #[inline(always)]
    fn run_fast<const WIDE: bool>(&mut self, fast: &Fast) {
        match fast.role() {
            Role::Core => self.run::<{ Role::Core as u8 }, WIDE>(fast),
            Role::Service => self.run::<{ Role::Service as u8 }, WIDE>(fast),
            Role::Edge => self.run::<{ Role::Edge as u8 }, WIDE>(fast),
        }
    }

    /// Each role gets a function of its own, with the registers to itself.
    #[inline(never)]
    fn run<const ROLE: u8, const WIDE: bool>(&mut self, fast: &Fast) {
        let len = self.packets.len().min(self.verdicts.len()).min(STRIDE);
        let (packets, verdicts, tallies) =
            (&mut self.packets[..len], &mut self.verdicts[..len], &mut *self.tallies);
        let (mut done, (mut any, mut all)) = (self.done, self.ports);
        while done < len {
            let packet = &mut packets[done];
            let checksum_verified = packet.l4_checksum_verified();
            let frame = packet.frame();
            let origin = frame.bounds().start.wrapping_sub(Window::HEADROOM);
            let Some(mut window) =
                Window::new(frame, checksum_verified, if WIDE { Breadth::Wide } else { Breadth::Narrow })
            else {
                rare();
                break;
            };
            let sent = match ROLE {
                role if role == Role::Core as u8 => fast.core_frame(&mut window),
                role if role == Role::Service as u8 => fast.service_frame(&mut window),
                _ => fast.edge_frame(&mut window),
            };
            let Some((port, bounds)) = sent.map(|sent| (sent.port(), sent.bounds())) else {
                rare();
                break;
            };
            tallies[done] = Tally {
                arrived_len: window.len as u16,
                sent_len: (bounds.end - bounds.start) as u16,
                ..window.tally
            };
            packet.set_bounds(origin + bounds.start..origin + bounds.end);
            (verdicts[done], any, all) = (Verdict::Send(port), any | port.0, all & port.0);
            done += 1;
        }
        (self.done, self.ports) = (done, (any, all));
    }
}

/// Tells the compiler that the way here is seldom taken. Otherwise it takes each of the fast path's checks for an even
/// bet, and the end of that path for cold code, to which it gives neither registers nor inlining.
#[cold]
#[inline(never)]
fn rare() {
    std::hint::black_box(());
}
