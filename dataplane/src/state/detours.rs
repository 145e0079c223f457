//! Tells a packet that has come back from one that is new here.
//!
//! A node that passes a flow on notes the TTL that it came with. Every node on the way lowers that by one, so a
//! packet of the flow with a TTL lower by two or more has been here before, and says how far it has gone since.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::Millis;

const NOTES: usize = 1 << 16;
const TICK_BITS: u32 = 8;
/// About a second: longer than a round of the nodes, and soon over if the flow's TTL has fallen for another reason.
const LIFETIME_TICKS: u32 = 4;

/// A cache that all workers share. A note is needed only until its packet is back, so any other may replace it.
/// It is one word: 24 bits of the key, the TTL and the time.
pub struct Detours(Box<[AtomicU64]>);

impl Default for Detours {
    fn default() -> Self {
        Self(super::zeroed(NOTES))
    }
}

impl Detours {
    /// How often the packet was passed on since it first came here: 0, or at least 2.
    pub fn passes(&self, key: u64, ttl: u8, now: Millis) -> u8 {
        let note = self.0.get(key as usize % NOTES).map_or(0, |note| note.load(Relaxed));
        // Another worker's clock may be a tick ahead.
        let is_live = tick(now).wrapping_add(1).wrapping_sub(note as u32) <= LIFETIME_TICKS + 1;
        match ((note >> 32) as u8).saturating_sub(ttl) {
            passes @ 2.. if is_live && (note ^ key) >> 40 == 0 => passes,
            _ => 0,
        }
    }

    /// For a packet that is new here, and goes on to another node.
    pub fn note(&self, key: u64, ttl: u8, now: Millis) {
        let note = key >> 40 << 40 | u64::from(ttl) << 32 | u64::from(tick(now));
        if let Some(slot) = self.0.get(key as usize % NOTES).filter(|slot| slot.load(Relaxed) != note) {
            slot.store(note, Relaxed);
        }
    }
}

fn tick(time: Millis) -> u32 {
    (time.0 >> TICK_BITS) as u32
}
