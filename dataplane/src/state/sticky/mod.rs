//! Which function each flow of a sticky path has.
//!
//! One table serves all workers, as a flow's two directions may arrive on different ones. Its key is the flow's hash,
//! which both directions share. A flow that passes several pools has an entry for each, told apart by its function.
//! No entry gives way to another before its time is up, so a flood can fill the table but cannot empty it.

mod entry;

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub use entry::{Activity, StickyEntry, Timeouts};
use hashbrown::HashMap;

use super::Changes;
use crate::Millis;
use crate::memory::prefetch;
use crate::wire::flow::mix;

/// A flow's entry lies in one of so many buckets in a row. At the table's stated size there is one bucket for each
/// flow, and then all but one flow in 200 are in the first.
const PROBES: usize = 6;
/// A write takes nanoseconds, unless its thread lost the CPU. Then the flow's next packet tries again.
const RETRIES: usize = 64;

const SECOND_CHOICE: u64 = StickyEntry::LAST_FUNCTION as u64;

pub struct StickyTable {
    buckets: Box<[Bucket]>,
    /// How many buckets can be a flow's first.
    homes: u64,
    /// Keeps senders from aiming flows at one bucket.
    secret: [u64; 2],
    counts: Counts,
    pub(crate) changes: Changes,
}

/// In a cache line of its own, as workers write it.
#[derive(Default)]
#[repr(align(64))]
struct Counts {
    overflows: AtomicU64,
}

#[derive(Default)]
#[repr(align(64))]
struct Bucket([StickySlot; 4]);

#[derive(Default)]
pub struct StickySlot {
    /// The top of the flow's hash, above the number of its second choice. The bucket vouches for the hash's rest.
    flow: AtomicU64,
    /// A [`StickyEntry`]; 0 if the slot was never used.
    entry: AtomicU64,
}

impl StickyTable {
    /// A table that holds at least `flows`, in 64 bytes each.
    pub fn new(flows: usize) -> Self {
        Self {
            buckets: crate::memory::filled(flows + PROBES),
            homes: flows as u64,
            secret: std::array::from_fn(|n| RandomState::new().hash_one(n) | 1),
            counts: Counts::default(),
            changes: Changes::default(),
        }
    }

    /// The flow's first entry that `member` makes something of, given its function and its second choice.
    /// The entry may have expired.
    #[inline(always)]
    pub fn find<T>(
        &self,
        flow: u64,
        member: impl Fn(u32, u32) -> Option<T>,
    ) -> Option<(&StickySlot, StickyEntry, T)> {
        self.find_at((flow, self.home(flow)), member)
    }

    /// The same, where the flow's [home](Self::home) is known.
    #[inline(always)]
    pub(crate) fn find_at<T>(
        &self,
        (flow, home): (u64, usize),
        member: impl Fn(u32, u32) -> Option<T>,
    ) -> Option<(&StickySlot, StickyEntry, T)> {
        for bucket in self.buckets_from(home) {
            for slot in &bucket.0 {
                if let Some((entry, second)) = slot.entry_of(flow)
                    && let Some(member) = member(entry.function(), second)
                {
                    return Some((slot, entry, member));
                }
            }
            // Slots are taken in order, and never given back.
            if bucket.0[3].entry.load(Relaxed) == 0 {
                break;
            }
        }
        None
    }

    /// Gives `entry` to a flow that had none with a function that `is_member`. Returns false if there is no room.
    pub fn insert(
        &self,
        flow: u64,
        (entry, second): (StickyEntry, u32),
        is_member: impl Fn(u32) -> bool,
        now: Millis,
        timeouts: &Timeouts,
    ) -> bool {
        'again: for _ in 0..RETRIES {
            let mut free = None;
            for slot in self.buckets_from(self.home(flow)).iter().flat_map(|bucket| &bucket.0) {
                let held = StickyEntry(slot.entry.load(Acquire));
                // Another worker may be writing this very flow, or have just done so.
                match (held.is_live(now, timeouts), held.function()) {
                    (true, 0) => continue 'again,
                    (true, function) if slot.entry_of(flow).is_some() && is_member(function) => return true,
                    (true, _) => {}
                    (false, _) => free = free.or(Some((slot, held))),
                }
                if held.0 == 0 {
                    break;
                }
            }
            let Some((slot, held)) = free else { break };
            if slot.replace(held, StickyEntry::placeholder(now)) {
                slot.set_flow(flow, second);
                slot.entry.store(entry.0, Release);
                return true;
            }
        }
        self.counts.overflows.fetch_add(1, Relaxed);
        false
    }

    /// The packets whose flow found no room.
    pub fn overflows(&self) -> u64 {
        self.counts.overflows.load(Relaxed)
    }

    /// How many flows each function has. It reads the whole table, which any thread may do.
    pub fn flows(&self, now: Millis, timeouts: &Timeouts) -> HashMap<u32, u64> {
        let mut flows = HashMap::new();
        for slot in self.buckets.iter().flat_map(|bucket| &bucket.0) {
            let entry = StickyEntry(slot.entry.load(Relaxed));
            if entry.0 != 0 && entry.is_live(now, timeouts) {
                *flows.entry(entry.function()).or_default() += 1;
            }
        }
        flows
    }

    /// Starts to load the flow's home, and returns it.
    #[inline(always)]
    pub(crate) fn prefetch(&self, flow: u64) -> usize {
        let home = self.home(flow);
        prefetch(self.buckets.as_ptr().wrapping_add(home));
        home
    }

    #[inline(always)]
    fn buckets_from(&self, home: usize) -> &[Bucket] {
        self.buckets.get(home..home.wrapping_add(PROBES)).unwrap_or_default()
    }

    /// The bucket that the flow most likely has.
    #[inline(always)]
    pub(crate) fn home(&self, flow: u64) -> usize {
        ((u128::from(mix(flow ^ self.secret[0], self.secret[1])) * u128::from(self.homes)) >> 64) as usize
    }
}

impl StickySlot {
    /// Fails if another worker was first, whose word then stands.
    #[inline(always)]
    pub fn replace(&self, old: StickyEntry, new: StickyEntry) -> bool {
        old == new || self.entry.compare_exchange(old.0, new.0, AcqRel, Relaxed).is_ok()
    }

    /// Gives the slot's flow another function and second choice.
    pub fn reassign(&self, flow: u64, old: StickyEntry, (new, second): (StickyEntry, u32)) {
        if self.replace(old, new) {
            self.set_flow(flow, second);
        }
    }

    fn set_flow(&self, flow: u64, second: u32) {
        self.flow.store(flow & !SECOND_CHOICE | u64::from(second) & SECOND_CHOICE, Release);
    }

    #[inline(always)]
    fn entry_of(&self, flow: u64) -> Option<(StickyEntry, u32)> {
        let held = Some(self.flow.load(Acquire)).filter(|held| held ^ flow <= SECOND_CHOICE)?;
        let entry = StickyEntry(self.entry.load(Acquire));
        // The slot may have gone to another flow in between.
        (self.flow.load(Relaxed) == held).then_some((entry, (held & SECOND_CHOICE) as u32))
    }
}
