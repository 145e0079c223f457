//! The meters that a frame counts on, noted as it passes and added up after the burst.
//!
//! That keeps the meters out of the fast path's registers. With many paths their cache misses overlap, and with few
//! a run of frames costs one update.

use crate::state::{Meter, MeterId};

#[derive(Clone, Copy)]
pub struct Tally {
    /// The rule that took the frame, or the function that returned it.
    pub source: MeterId,
    pub hop: MeterId,
    /// The function that it is sent to.
    pub target: MeterId,
    pub arrived_len: u16,
    pub sent_len: u16,
}

impl Tally {
    pub const NONE: Self = Self {
        source: MeterId::NONE,
        hop: MeterId::NONE,
        target: MeterId::NONE,
        arrived_len: 0,
        sent_len: 0,
    };

    /// Frames in a row that count on the same meters are added up first.
    #[inline(never)]
    pub fn settle(tallies: &[Self], meters: &[Meter]) {
        let mut rest = tallies;
        while let Some((first, others)) = rest.split_first() {
            let (mut packets, mut arrived, mut sent) =
                (1, u64::from(first.arrived_len), u64::from(first.sent_len));
            rest = others;
            while let Some((next, others)) = rest.split_first()
                && next.hop == first.hop
                && (next.source, next.target) == (first.source, first.target)
            {
                (packets, arrived, sent) =
                    (packets + 1, arrived + u64::from(next.arrived_len), sent + u64::from(next.sent_len));
                rest = others;
            }
            for (meter, bytes) in [(first.source, arrived), (first.hop, arrived), (first.target, sent)] {
                if let Some(meter) = meters.get(meter.0 as usize) {
                    meter.add(packets, bytes);
                }
            }
        }
    }
}
