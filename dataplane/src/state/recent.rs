//! The rule that each recent IPv4 flow matched. A tree of thousands of rules does not stay in a core's caches, and each
//! of its steps must wait for the one before. This takes one cache line, which can be loaded ahead.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::tables::RuleId;
use crate::wire::flow::hash_pair;

const WAYS: usize = 3;
const SETS: usize = 1 << 15;

/// All that a rule can ask of a packet and be sure from that alone. It is never zero.
pub type RuleKey = [u64; 2];

/// One thread's. It belongs to one set of rules, and goes with that, so no entry is ever stale.
pub struct RecentRules(Box<[Set]>);

#[derive(Default)]
#[repr(align(64))]
pub struct Set {
    keys: [[AtomicU64; 2]; WAYS],
    rules: [AtomicU32; WAYS],
    /// The way that is replaced next.
    oldest: AtomicU32,
}

impl Default for RecentRules {
    fn default() -> Self {
        Self(crate::memory::filled(SETS))
    }
}

impl RecentRules {
    #[inline(always)]
    pub fn set(&self, [a, b]: RuleKey) -> Option<&Set> {
        self.0.get((hash_pair(a, b) >> (64 - SETS.ilog2())) as usize)
    }
}

impl Set {
    /// Without a branch on the way, which no CPU could predict.
    #[inline(always)]
    pub fn get(&self, key: RuleKey) -> Option<RuleId> {
        let mut found = u32::MAX;
        for ([a, b], rule) in self.keys.iter().zip(&self.rules) {
            let is_it = (a.load(Relaxed) ^ key[0]) | (b.load(Relaxed) ^ key[1]) == 0;
            found = std::hint::select_unpredictable(is_it, rule.load(Relaxed), found);
        }
        (found != u32::MAX).then_some(RuleId(found))
    }

    #[inline(always)]
    pub fn put(&self, key: RuleKey, rule: RuleId) {
        let way = self.oldest.load(Relaxed) as usize % WAYS;
        self.keys[way][0].store(key[0], Relaxed);
        self.keys[way][1].store(key[1], Relaxed);
        self.rules[way].store(rule.0, Relaxed);
        self.oldest.store(way as u32 + 1, Relaxed);
    }
}
