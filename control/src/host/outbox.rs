//! Where every frame that the control thread handles ends up: sent, dropped or consumed.

use std::collections::VecDeque;

use dataplane::wire::ethernet::MIN_FRAME_LEN;
use dataplane::{DropReason, Neighbor, PortId};
use hashbrown::HashSet;

/// The control thread's share of the node's counters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tally {
    /// At the index `reason as usize`.
    pub drops: [u64; DropReason::COUNT],
    pub consumed: u64,
    pub generated: u64,
}

impl Default for Tally {
    fn default() -> Self {
        Self { drops: [0; DropReason::COUNT], consumed: 0, generated: 0 }
    }
}

impl Tally {
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }
}

#[derive(Debug, Default)]
pub struct Outbox {
    frames: VecDeque<(PortId, Vec<u8>)>,
    pub tally: Tally,
    /// The neighbours that have become known since the last tables were made.
    pub resolved: HashSet<Neighbor>,
}

impl Outbox {
    pub fn send(&mut self, port: PortId, mut frame: Vec<u8>) {
        frame.resize(frame.len().max(MIN_FRAME_LEN), 0);
        self.frames.push_back((port, frame));
    }

    pub fn discard(&mut self, reason: DropReason, count: usize) {
        self.tally.drops[reason as usize] += count as u64;
    }

    /// Counts a frame that goes no further.
    pub fn end(&mut self, outcome: Result<(), DropReason>) {
        match outcome {
            Ok(()) => self.tally.consumed += 1,
            Err(reason) => self.discard(reason, 1),
        }
    }

    pub fn has_frames(&self) -> bool {
        !self.frames.is_empty()
    }

    pub fn next_frame(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.frames.pop_front()
    }
}
