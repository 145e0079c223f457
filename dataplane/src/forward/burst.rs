//! Forwarding a whole burst: by the fast path, and what that leaves by the plain one.

use super::Forwarder;
use super::fast::Fast;
use crate::cpu::{Isa, Portable};
use crate::{Millis, Packet, PortId, Tables, Verdict};

/// The most frames that are handled at once. Vector drivers want a multiple of 32.
pub const BURST: usize = 64;

/// In place of a port: the frame's verdict is another.
pub(super) const NOT_SENT: PortId = PortId(u16::MAX);

/// What becomes of each frame of a burst. Nearly all are sent, so their ports have an array of their own.
pub struct Verdicts {
    exits: [PortId; BURST],
    others: [Verdict; BURST],
}

impl Default for Verdicts {
    fn default() -> Self {
        Self { exits: [NOT_SENT; BURST], others: [Verdict::Consumed; BURST] }
    }
}

impl Verdicts {
    /// `at` is below [`BURST`].
    #[inline(always)]
    pub fn get(&self, at: usize) -> Verdict {
        match self.exits[at % BURST] {
            NOT_SENT => self.others[at % BURST],
            port => Verdict::Send(port),
        }
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, verdict: Verdict) {
        self.exits[at % BURST] = if let Verdict::Send(port) = verdict { port } else { NOT_SENT };
        self.others[at % BURST] = verdict;
    }

    /// Each frame's port, or one that does not exist.
    #[inline(always)]
    pub fn exits(&self) -> &[PortId; BURST] {
        &self.exits
    }

    /// The port that the first `len` frames all leave by.
    #[inline(always)]
    pub fn common_exit(&self, len: usize) -> Option<PortId> {
        let first = self.exits[0];
        let differing = self.exits.iter().take(len).fold(0, |differing, exit| differing | exit.0 ^ first.0);
        (differing == 0 && first != NOT_SENT).then_some(first)
    }
}

impl Forwarder {
    /// Forwards up to [`BURST`] frames that arrived on `port`.
    #[inline]
    pub fn forward_burst<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut Verdicts,
        now: Millis,
    ) {
        let len = packets.len().min(BURST);
        match self.level.avx2() {
            Some(isa) => self.forward_with(isa, tables, port, &mut packets[..len], verdicts, now),
            None => self.forward_with(Portable, tables, port, &mut packets[..len], verdicts, now),
        }
    }

    #[inline(always)]
    fn forward_with<P: Packet>(
        &mut self,
        isa: impl Isa,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut Verdicts,
        now: Millis,
    ) {
        let mut fast = Fast::new(isa, tables, port, self.slot, now);
        if let Some(fast) = &mut fast {
            fast.warm(packets, &mut self.scatter);
        }
        let mut at = 0;
        loop {
            if let Some(fast) = &mut fast {
                at = fast.run(packets, &mut verdicts.exits, at);
            }
            let Some(packet) = packets.get_mut(at) else { return };
            let mut frame = packet.frame();
            verdicts.set(at, self.forward(tables, port, &mut frame, now));
            let bounds = frame.bounds();
            packet.set_bounds(bounds);
            at += 1;
        }
    }
}
