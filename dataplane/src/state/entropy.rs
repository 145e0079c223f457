//! Remembers a flow's entropy label while its packets are at a function, which does not see it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::Changes;
use crate::wire::mpls::{EntropyLabel, label};

const WAYS: usize = 8;
const SETS: usize = 1 << 18;

/// A cache that all workers share. An entry is one word, the flow's hash above the label, so it is never torn.
/// A flow that is pushed out is stored again by its next packet.
pub struct EntropyMemory {
    sets: Box<[[AtomicU64; WAYS]]>,
    in_use: AtomicBool,
    pub(crate) changes: Changes,
}

impl Default for EntropyMemory {
    fn default() -> Self {
        Self { sets: super::zeroed(SETS), in_use: AtomicBool::new(false), changes: Changes::default() }
    }
}

impl EntropyMemory {
    const LABEL: u64 = label::MAX as u64;

    /// False until something was stored, so that a domain of chainring nodes never pays for a lookup.
    #[inline(always)]
    pub fn in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    #[inline(always)]
    pub fn remember(&self, flow: u64, entropy: EntropyLabel, now: crate::Millis) {
        if !self.holds(flow, entropy) {
            self.store(flow, entropy, now);
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, flow: u64) {
        crate::memory::prefetch(self.sets.as_ptr().wrapping_add(flow as usize % SETS));
    }

    /// Whether a glance shows that remembering this would change nothing.
    #[inline(always)]
    pub(crate) fn holds(&self, flow: u64, entropy: EntropyLabel) -> bool {
        let entry = flow & !Self::LABEL | u64::from(entropy.get());
        self.set(flow).is_some_and(|set| set[0].load(Relaxed) == entry || set[1].load(Relaxed) == entry)
    }

    #[inline(never)]
    fn store(&self, flow: u64, entropy: EntropyLabel, now: crate::Millis) {
        let Some(set) = self.set(flow) else { return };
        let entry = flow & !Self::LABEL | u64::from(entropy.get());
        let usable = set.iter().find(|way| {
            let held = way.load(Relaxed);
            held == 0 || (held ^ flow) & !Self::LABEL == 0
        });
        // In a full set the victim changes with time, so that two live flows do not push each other out for good.
        let way = usable.unwrap_or(&set[((flow >> 32).wrapping_add(now.0)) as usize % WAYS]);
        let (held, was_in_use) = (way.load(Relaxed), self.in_use());
        if held == entry {
            return;
        }
        way.store(entry, Relaxed);
        if !was_in_use {
            self.in_use.store(true, Relaxed);
        }
        if held != 0 || !was_in_use {
            self.changes.note();
        }
    }

    #[inline(always)]
    pub fn recall(&self, flow: u64) -> Option<EntropyLabel> {
        let mut entries = self.set(flow)?.iter().map(|way| way.load(Relaxed));
        EntropyLabel::new((entries.find(|held| (held ^ flow) & !Self::LABEL == 0)? & Self::LABEL) as u32)
    }

    #[inline(always)]
    fn set(&self, flow: u64) -> Option<&[AtomicU64; WAYS]> {
        self.sets.get(flow as usize % SETS)
    }
}
