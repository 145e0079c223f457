//! Tells a packet that has come back from one that is new here.
//!
//! A node that passes a flow on notes the TTL that it came with. Every node on the way lowers that by one, so a
//! packet of the flow with a TTL lower by two or more has been here before, and says how far it has gone since.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::Millis;
use crate::wire::flow::rehash;

const SETS: usize = 1 << 14;
/// With one, two flows that are under way together could replace each other's note on every round.
const WAYS: usize = 4;
/// About a second: longer than a round of the nodes, and soon over if the flow's TTL has fallen for another reason.
const LIFETIME_TICKS: u32 = 4;

/// A cache that all workers share. A note is needed only until its packet is back, so a new one may evict it.
pub struct Detours {
    /// A note is one word: 24 bits of the key, the TTL and the time.
    sets: Box<[[AtomicU64; WAYS]]>,
    evictions: AtomicU64,
}

impl Default for Detours {
    fn default() -> Self {
        Self { sets: super::zeroed(SETS), evictions: AtomicU64::new(0) }
    }
}

impl Detours {
    /// How often the packet was passed on since it first came here: 0, or at least 2.
    pub fn passes(&self, key: u64, ttl: u8, now: Millis) -> u8 {
        let note = self.set(key).iter().map(|slot| slot.load(Relaxed)).find(|&note| is_of(note, key));
        let noted_ttl = note.filter(|&note| is_live(note, now)).map_or(0, |note| (note >> 32) as u8);
        noted_ttl.checked_sub(ttl).filter(|&passes| passes >= 2).unwrap_or(0)
    }

    /// Whether [`Self::note`] would change nothing.
    #[inline(always)]
    pub(crate) fn holds(&self, key: u64, ttl: u8, now: Millis) -> bool {
        self.set(key).iter().any(|slot| slot.load(Relaxed) == note_of(key, ttl, now))
    }

    /// For a packet that is new here, and goes on to another node.
    pub fn note(&self, key: u64, ttl: u8, now: Millis) {
        self.displace(key, ttl, now);
    }

    /// As [`Self::note`]. Returns whether that ended another note.
    pub(crate) fn displace(&self, key: u64, ttl: u8, now: Millis) -> bool {
        let (set, note) = (self.set(key), note_of(key, ttl, now));
        let own = set.iter().find(|slot| is_of(slot.load(Relaxed), key));
        let slot = own.or_else(|| set.iter().find(|slot| !is_live(slot.load(Relaxed), now))).or_else(|| {
            self.evictions.fetch_add(1, Relaxed);
            // The TTL is another on each round, and so is the victim.
            set.get(rehash(key, ttl.into()) as usize % WAYS)
        });
        let Some((slot, old)) = slot.map(|slot| (slot, slot.load(Relaxed))).filter(|&(_, old)| old != note)
        else {
            return false;
        };
        slot.store(note, Relaxed);
        is_live(old, now) && (old ^ note) >> 32 != 0
    }

    /// The notes that had to give way before their time was up.
    pub fn evictions(&self) -> u64 {
        self.evictions.load(Relaxed)
    }

    fn set(&self, key: u64) -> &[AtomicU64] {
        self.sets.get(key as usize % SETS).map_or(&[], |set| set)
    }
}

fn is_of(note: u64, key: u64) -> bool {
    (note ^ key) >> 40 == 0
}

fn is_live(note: u64, now: Millis) -> bool {
    // Another worker's clock may be a tick ahead.
    note != 0 && (now.tick() as u32).wrapping_add(1).wrapping_sub(note as u32) <= LIFETIME_TICKS + 1
}

#[inline(always)]
fn note_of(key: u64, ttl: u8, now: Millis) -> u64 {
    key >> 40 << 40 | u64::from(ttl) << 32 | now.tick()
}
