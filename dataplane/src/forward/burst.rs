//! Forwarding a whole burst: the fast path for as long as it takes frames, the plain one for each that it leaves.

use super::Forwarder;
use super::fast::{Fast, Sent, Window};
use crate::tables::Role;
use crate::{Millis, Packet, PortId, Tables, Verdict};

/// The frames of a burst that are still to do, and what has come of the others.
struct Burst<'a, P> {
    packets: &'a mut [P],
    verdicts: &'a mut [Verdict],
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
        if let Some(fast) = &fast {
            fast.warm(packets);
        }
        let mut burst = Burst { packets, verdicts, done: 0, ports: (0, u16::MAX) };
        loop {
            if let Some(fast) = &fast {
                burst.run_fast(fast);
            }
            let Some((packet, verdict)) =
                burst.packets.get_mut(burst.done).zip(burst.verdicts.get_mut(burst.done))
            else {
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
    fn run_fast(&mut self, fast: &Fast) {
        match fast.role() {
            Role::Core => self.run::<{ Role::Core as u8 }>(fast),
            Role::Service => self.run::<{ Role::Service as u8 }>(fast),
            Role::Edge => self.run::<{ Role::Edge as u8 }>(fast),
        }
    }

    /// Each role gets a function of its own, with the registers to itself.
    #[inline(never)]
    fn run<const ROLE: u8>(&mut self, fast: &Fast) {
        let len = self.packets.len().min(self.verdicts.len());
        let (packets, verdicts) = (&mut self.packets[..len], &mut self.verdicts[..len]);
        let (mut done, (mut any, mut all)) = (self.done, self.ports);
        while done < len {
            let packet = &mut packets[done];
            let checksum_verified = packet.l4_checksum_verified();
            let frame = packet.frame();
            let origin = frame.bounds().start.wrapping_sub(Window::HEADROOM);
            let Some(mut window) = Window::new(frame, checksum_verified) else { break };
            let sent = match ROLE {
                role if role == Role::Core as u8 => fast.core_frame(&mut window),
                role if role == Role::Service as u8 => fast.service_frame(&mut window),
                _ => fast.edge_frame(&mut window),
            };
            let Some(Sent { port, bounds }) = sent else { break };
            packet.set_bounds(origin + bounds.start..origin + bounds.end);
            (verdicts[done], any, all) = (Verdict::Send(port), any | port.0, all & port.0);
            done += 1;
        }
        (self.done, self.ports) = (done, (any, all));
    }
}
