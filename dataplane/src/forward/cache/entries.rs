//! The hash table of entries, and the packets that each has counted.
//!
//! A packet is counted in its entry, whose cache line it has loaded anyway, and not in three or four meters. The counts
//! reach the meters later, oldest first.

use std::collections::VecDeque;

use crate::memory::{filled, prefetch, touched_vec};
use crate::state::{Meter, MeterId};

/// The result of a lookup.
pub(in crate::forward) type Key = [u64; 3];

/// A serial number that no other entry or shape has had, above the index of an action.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link(u64);

impl Link {
    #[inline(always)]
    pub fn action(self) -> u16 {
        self.0 as u16
    }
}

#[derive(Default)]
#[repr(align(64))]
pub struct Entry {
    key: Key,
    /// The entry or the shape whose lookup gave `key`.
    parent: Link,
    pub link: Link,
    /// Eight bytes of the rewritten frame, as a rule its unit. They are here so that many paths can share a rewrite.
    pub unit: u64,
    /// With [`Self::QUEUED`].
    packets: u32,
    /// The bytes sent, less the bytes that arrived.
    growth: i32,
    bytes: u64,
}

impl Entry {
    const QUEUED: u32 = 1 << 31;

    #[inline(always)]
    fn is(&self, parent: Link, [a, b, c]: Key) -> bool {
        self.parent == parent && self.key[0] == a && self.key[1] == b && self.key[2] == c
    }
}

/// The meters of an entry's packets.
#[derive(Clone, Copy)]
pub struct EntryMeters {
    /// They count a frame as it arrived.
    pub arrived: [MeterId; 3],
    pub sent: MeterId,
}

impl EntryMeters {
    /// No array of meters is this long.
    pub const UNUSED: MeterId = MeterId(u32::MAX);
}

impl Default for EntryMeters {
    fn default() -> Self {
        Self { arrived: [Self::UNUSED; 3], sent: Self::UNUSED }
    }
}

pub struct Entries {
    slots: Box<[Entry]>,
    /// Takes a hash to a slot.
    shift: u32,
    /// By slot.
    meters: Box<[EntryMeters]>,
    /// The slots that have counts, each once.
    uncounted: VecDeque<u32>,
    last_link: Link,
    /// Entries up to this one are forgotten. No packet can reach them, as their shapes are gone.
    last_stale: Link,
}

impl Entries {
    const PROBES: usize = 8;

    /// `len` is a power of two.
    pub fn new(len: usize) -> Self {
        let (slots, meters, uncounted) = (filled(len), filled(len), touched_vec(len).into());
        let (last_link, last_stale) = Default::default();
        Self { slots, shift: u64::BITS - len.ilog2(), meters, uncounted, last_link, last_stale }
    }

    pub fn forget(&mut self) {
        self.last_stale = self.last_link;
    }

    pub fn new_link(&mut self, action: u16) -> Link {
        self.last_link = Link(((self.last_link.0 | u64::from(u16::MAX)) + 1) | u64::from(action));
        self.last_link
    }

    /// The entry, and its slot.
    #[inline(always)]
    pub fn find(&self, parent: Link, key: Key) -> Option<(usize, &Entry)> {
        let home = self.slot(hash(parent, key));
        if let Some(entry) = self.slots.get(home).filter(|entry| entry.is(parent, key)) {
            return Some((home, entry));
        }
        let at = self.find_displaced(parent, key[0], key[1], key[2])?;
        Some((at, self.slots.get(at)?))
    }

    #[inline(always)]
    pub fn prefetch(&self, parent: Link, key: Key) {
        prefetch(self.slots.as_ptr().wrapping_add(self.slot(hash(parent, key))));
    }

    /// Whether so many entries are busy that they do not stay in a core's own caches.
    #[inline(always)]
    pub fn many_are_busy(&self) -> bool {
        self.uncounted.len() > 4096
    }

    #[inline(always)]
    pub fn count(&mut self, at: usize, arrived_len: usize, sent_len: usize) {
        let Some(entry) = self.slots.get_mut(at) else { return };
        entry.bytes += arrived_len as u64;
        entry.growth = entry.growth.wrapping_add(sent_len.wrapping_sub(arrived_len) as i32);
        entry.packets = entry.packets.wrapping_add(1);
        if entry.packets == 1 {
            self.enqueue(at);
        }
    }

    /// Returns the entry's link. An entry that leads to `action` already keeps its own, and so what follows it.
    pub fn insert(
        &mut self,
        (parent, key): (Link, Key),
        action: u16,
        (unit, counted_by): (u64, EntryMeters),
        meters: &[Meter],
    ) -> Option<Link> {
        let usable =
            |&at: &usize| self.slots.get(at).is_some_and(|it| it.is(parent, key) || self.is_free(it));
        // In a full table the victim changes, so that two busy entries do not push each other out for good.
        let victim = || self.probes(parent, key).nth((self.last_link.0 >> u16::BITS) as usize % Self::PROBES);
        let at = self.probes(parent, key).find(usable).or_else(victim)?;
        self.add_counts(at, meters);
        let link = match self.slots.get(at)? {
            entry if entry.is(parent, key) && entry.link.action() == action => entry.link,
            _ => self.new_link(action),
        };
        let entry = self.slots.get_mut(at)?;
        (entry.key, entry.parent, entry.link, entry.unit) = (key, parent, link, unit);
        *self.meters.get_mut(at)? = counted_by;
        Some(link)
    }

    /// Adds the counts of up to `most` entries to `meters`. Returns whether none are left to add.
    #[inline(always)]
    pub fn flush(&mut self, meters: &[Meter], most: usize) -> bool {
        self.uncounted.is_empty() || self.flush_oldest(meters, most)
    }

    #[inline(never)]
    fn flush_oldest(&mut self, meters: &[Meter], most: usize) -> bool {
        let count = most.min(self.uncounted.len());
        // In short loops the cache misses overlap.
        for &at in self.uncounted.range(..count) {
            prefetch(self.slots.as_ptr().wrapping_add(at as usize));
            let counted_by = self.meters.get(at as usize).map_or(&[][..], |it| &it.arrived);
            counted_by.iter().filter_map(|id| meters.get(id.index())).for_each(|meter| prefetch(meter));
        }
        for _ in 0..count {
            let Some(at) = self.uncounted.pop_front() else { break };
            self.add_counts(at as usize, meters);
            self.slots.get_mut(at as usize).into_iter().for_each(|entry| entry.packets = 0);
        }
        self.uncounted.is_empty()
    }

    #[inline(always)]
    fn add_counts(&mut self, at: usize, meters: &[Meter]) {
        let Some((entry, counted_by)) = self.slots.get_mut(at).zip(self.meters.get(at)) else { return };
        let add = |id: &MeterId, bytes| {
            meters.get(id.index()).inspect(|meter| meter.add((entry.packets & !Entry::QUEUED).into(), bytes));
        };
        counted_by.arrived.iter().for_each(|id| add(id, entry.bytes));
        add(&counted_by.sent, entry.bytes.wrapping_add_signed(entry.growth.into()));
        (entry.packets, entry.growth, entry.bytes) = (entry.packets & Entry::QUEUED, 0, 0);
    }

    #[cold]
    #[inline(never)]
    fn enqueue(&mut self, at: usize) {
        self.slots.get_mut(at).into_iter().for_each(|entry| entry.packets |= Entry::QUEUED);
        self.uncounted.push_back(at as u32);
    }

    /// The key comes word by word, so that it travels in registers.
    #[cold]
    #[inline(never)]
    fn find_displaced(&self, parent: Link, a: u64, b: u64, c: u64) -> Option<usize> {
        let entries = self.probes(parent, [a, b, c]).map_while(|at| Some((at, self.slots.get(at)?)));
        let mut in_use = entries.take_while(|(_, entry)| !self.is_free(entry));
        in_use.find(|(_, entry)| entry.is(parent, [a, b, c])).map(|(at, _)| at)
    }

    fn is_free(&self, entry: &Entry) -> bool {
        entry.link <= self.last_stale
    }

    fn probes(&self, parent: Link, key: Key) -> impl Iterator<Item = usize> {
        let next = |&hash: &u64| Some(crate::wire::flow::mix(hash, MULTIPLIERS[0]));
        std::iter::successors(Some(hash(parent, key)), next).take(Self::PROBES).map(|hash| self.slot(hash))
    }

    #[inline(always)]
    fn slot(&self, hash: u64) -> usize {
        hash.wrapping_shr(self.shift) as usize
    }
}

/// A label at the top of a word meets only a multiplier's low 20 bits. There these have the fractions of the golden
/// ratio, √2 and √3, which spread a run of labels so evenly that hardly any two share a slot.
const MULTIPLIERS: [u64; 3] = [0x9e37_79b9_7f49_e377, 0x6a09_e667_f3b6_a09f, 0xbb67_ae85_84cb_b67b];

#[inline(always)]
fn hash(parent: Link, [a, b, c]: Key) -> u64 {
    let [x, y, z] = MULTIPLIERS;
    a.wrapping_mul(x).wrapping_add(b.wrapping_mul(y)).wrapping_add(c.wrapping_add(parent.0).wrapping_mul(z))
}
