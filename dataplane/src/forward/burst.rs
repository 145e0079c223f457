//! Forwarding a whole burst. Each frame gets the quickest path that takes it: narrow, fast or plain.

use super::Forwarder;
use super::fast::{Fast, Left, Narrow, Window};
use crate::cpu::{self, Kernel, rare};
use crate::tables::Role;
use crate::wire::ethernet::TAG_LEN;
use crate::{Millis, Packet, PortId, Tables, Verdict};

/// After a run of this many narrow frames, one that is not counts as an exception. After a shorter run the traffic
/// is mixed, and the rest of the burst is spared the attempt.
const STEADY_RUN: usize = 4;

/// The most frames that are forwarded together.
const STRIDE: usize = 64;
/// In place of a port: the frame's verdict is another.
const NOT_SENT: u16 = u16::MAX;

/// The frames of a burst, and the ports of those that are done.
struct Burst<'a, P> {
    packets: &'a mut [P],
    exits: [u16; STRIDE],
    done: usize,
}

impl Forwarder {
    /// Forwards frames that arrived on `port`. If all leave by one port, it returns that; otherwise their verdicts
    /// are in `verdicts`, which must be as long as `packets`.
    #[inline]
    pub fn forward_burst<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut [Verdict],
        now: Millis,
    ) -> Option<PortId> {
        let is_one_stride = packets.len() <= STRIDE;
        for (packets, verdicts) in packets.chunks_mut(STRIDE).zip(verdicts.chunks_mut(STRIDE)) {
            let exits = self.forward_stride(tables, port, packets, verdicts, now);
            let (first, exits) = (exits[0], &exits[..packets.len()]);
            if is_one_stride
                && first != NOT_SENT
                && exits.iter().fold(0, |differing, exit| differing | exit ^ first) == 0
            {
                return Some(PortId(first));
            }
            for (verdict, &exit) in verdicts.iter_mut().zip(exits).filter(|&(_, &exit)| exit != NOT_SENT) {
                *verdict = Verdict::Send(PortId(exit));
            }
        }
        None
    }

    /// Returns each frame's port, and writes the verdicts of those that have none.
    #[inline(always)]
    fn forward_stride<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut [Verdict],
        now: Millis,
    ) -> [u16; STRIDE] {
        let (fast, len) = (Fast::new(tables, port, self.slot, now), packets.len());
        let mut burst = Burst { packets, exits: [NOT_SENT; STRIDE], done: 0 };
        fast.iter().for_each(|fast| fast.warm(burst.packets));
        let mut steady = true;
        while burst.done < len {
            let mut until = len;
            if let Some(fast) = &fast {
                if steady {
                    let from = burst.done;
                    burst.run::<true>(self.level, fast, len);
                    steady = burst.done - from >= STEADY_RUN;
                }
                until = if steady { len.min(burst.done + 1) } else { len };
                if burst.done < until {
                    burst.run::<false>(self.level, fast, until);
                }
            }
            if let Some(packet) = burst.packets[..until].get_mut(burst.done) {
                let mut frame = packet.frame();
                let (verdict, bounds) = (self.forward(tables, port, &mut frame, now), frame.bounds());
                packet.set_bounds(bounds);
                match (verdict, verdicts.get_mut(burst.done)) {
                    (Verdict::Send(port), _) => burst.exits[burst.done] = port.0,
                    (other, Some(slot)) => *slot = other,
                    (_, None) => {}
                }
                burst.done += 1;
            }
        }
        burst.exits
    }
}

impl<P: Packet> Burst<'_, P> {
    /// Goes on up to `until`, or to the first frame that the path leaves.
    #[inline(always)]
    fn run<const NARROW: bool>(&mut self, level: cpu::Level, fast: &Fast, until: usize) {
        match fast.port().role {
            Role::Core => level.run(Run::<P, NARROW, { Role::Core as u8 }> { burst: self, fast, until }),
            Role::Service => {
                level.run(Run::<P, NARROW, { Role::Service as u8 }> { burst: self, fast, until })
            }
            Role::Edge => level.run(Run::<P, NARROW, { Role::Edge as u8 }> { burst: self, fast, until }),
        }
    }

    #[inline(always)]
    fn each(&mut self, until: usize, mut forward: impl FnMut(&mut P) -> Option<Left>) {
        let (packets, exits, mut done) =
            (self.packets.get_mut(..until.min(STRIDE)).unwrap_or_default(), &mut self.exits, self.done);
        while let Some(packet) = packets.get_mut(done) {
            let Some((port, bounds)) = forward(packet) else {
                rare();
                break;
            };
            packet.set_bounds(bounds);
            exits[done] = port.0;
            done += 1;
        }
        self.done = done;
    }
}

/// One loop. Each path and role gets a function of its own, with the registers to itself.
struct Run<'r, 'b, P, const NARROW: bool, const ROLE: u8> {
    burst: &'r mut Burst<'b, P>,
    fast: &'r Fast<'r>,
    until: usize,
}

impl<P: Packet, const NARROW: bool, const ROLE: u8> Kernel for Run<'_, '_, P, NARROW, ROLE> {
    #[inline(always)]
    fn run(self) {
        let Self { burst, fast, until } = self;
        // A copy, so that the compiler knows that no store changes it.
        let fast = &{ *fast };
        let mut narrow = Narrow::new(fast);
        match (NARROW, Self::ROLE, fast.port().vlan.is_some()) {
            (false, ..) => burst.each(
                until,
                #[inline(always)]
                |packet| Self::fast(fast, packet),
            ),
            (_, Role::Service, _) => burst.each(
                until,
                #[inline(always)]
                |packet| narrow.service_frame(packet.frame()),
            ),
            (_, Role::Core, false) => burst.each(
                until,
                #[inline(always)]
                |packet| narrow.core_frame(packet.frame(), 0),
            ),
            (_, Role::Core, true) => burst.each(
                until,
                #[inline(always)]
                |packet| narrow.core_frame(packet.frame(), TAG_LEN),
            ),
            (_, Role::Edge, false) => burst.each(
                until,
                #[inline(always)]
                |packet| narrow.edge_frame(packet.frame(), 0),
            ),
            (_, Role::Edge, true) => burst.each(
                until,
                #[inline(always)]
                |packet| narrow.edge_frame(packet.frame(), TAG_LEN),
            ),
        }
    }
}

impl<P: Packet, const NARROW: bool, const ROLE: u8> Run<'_, '_, P, NARROW, ROLE> {
    const ROLE: Role = [Role::Edge, Role::Core, Role::Service][ROLE as usize];

    #[inline(always)]
    fn fast(fast: &Fast, packet: &mut P) -> Option<Left> {
        let checksum_verified = packet.l4_checksum_verified();
        let frame = packet.frame();
        let origin = frame.bounds().start.wrapping_sub(Window::HEADROOM);
        let mut window = Window::new(frame, checksum_verified)?;
        let sent = match Self::ROLE {
            Role::Core => fast.core_frame(&mut window),
            Role::Service => fast.service_frame(&mut window),
            Role::Edge => fast.edge_frame(&mut window),
        }?;
        Some((sent.port(), origin + sent.bounds().start..origin + sent.bounds().end))
    }
}
