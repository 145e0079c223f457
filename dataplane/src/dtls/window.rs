//! Which records have been received (RFC 6347 section 4.1.2.6), for all workers at once and without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// A ring of words. Each has a bit for 32 sequence numbers, beneath the lap of the ring that they belong to.
/// One compare-and-swap therefore both moves the window and takes a number, and no number is taken twice.
pub struct ReplayWindow(Box<[AtomicU64]>);

impl Default for ReplayWindow {
    fn default() -> Self {
        Self((0..Self::WORDS).map(|_| AtomicU64::new(0)).collect())
    }
}

impl ReplayWindow {
    /// A record may be overtaken by so many. The flows of one tunnel take different links, queues and workers.
    pub const LEN: u64 = (Self::WORDS - 1) * 32;
    const WORDS: u64 = 4096;

    #[inline]
    pub fn is_new(&self, sequence: u64) -> bool {
        Self::with(self.word(sequence).load(Relaxed), sequence).is_some()
    }

    /// For a record that is authentic. Returns whether it is the first with its number.
    #[inline]
    pub fn take(&self, sequence: u64) -> bool {
        self.word(sequence).fetch_update(Relaxed, Relaxed, |word| Self::with(word, sequence)).is_ok()
    }

    #[inline]
    fn word(&self, sequence: u64) -> &AtomicU64 {
        &self.0[(sequence / 32 % Self::WORDS) as usize]
    }

    /// None if `word` has that number, or has moved past it.
    #[inline]
    fn with(word: u64, sequence: u64) -> Option<u64> {
        let (lap, bit) = (sequence / 32 / Self::WORDS, 1 << (sequence % 32));
        if lap > word >> 32 {
            return Some(lap << 32 | bit);
        }
        (lap == word >> 32 && word & bit == 0).then_some(word | bit)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;
    use crate::wire::dtls::LAST_SEQUENCE;

    proptest! {
        #[test]
        fn no_number_is_taken_twice_and_none_within_the_window_is_refused(
            first in prop_oneof![Just(0), Just(LAST_SEQUENCE - (1 << 20)), 0..LAST_SEQUENCE / 2],
            steps in prop::collection::vec((0..8_u64, 0..3_u64, 0..40_u64), 1..400),
        ) {
            let (window, mut taken, mut highest) = (ReplayWindow::default(), HashSet::new(), 0);
            for (lap, third, offset) in steps {
                let sequence = first + lap * (ReplayWindow::LEN + 32) + third * ReplayWindow::LEN / 2 + offset;
                let sequence = sequence.min(LAST_SEQUENCE);
                let is_due = !taken.contains(&sequence) && sequence + ReplayWindow::LEN >= highest;
                let is_new = window.is_new(sequence);
                prop_assert_eq!(window.take(sequence), is_new);
                prop_assert!(!is_new || taken.insert(sequence));
                prop_assert!(is_new || !is_due);
                highest = highest.max(sequence);
            }
        }
    }
}
