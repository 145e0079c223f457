//! The hash table of entries, and the packets that each has counted.
//!
//! A packet is counted in its entry, whose cache line it has loaded anyway, and not in three or four meters. The counts
//! reach the meters later, oldest first.

use std::collections::VecDeque;

use crate::memory::{filled, prefetch, touched_vec};
use crate::state::{Meter, MeterId};

/// The result of a lookup.
pub(in crate::forward) type Key = [u64; 3];

/// That of a lookup whose result is one word.
#[inline(always)]
pub fn word_key(word: u64) -> Key {
    [0, 0, word]
}

/// Names an entry or a shape, and says what comes next: a serial number that no other has had, above the index of an
/// action, above the entry's slot.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link(u64);

impl Link {
    const SERIAL_AT: u32 = u16::BITS + Entries::MOST.ilog2();

    #[inline(always)]
    pub fn action(self) -> u16 {
        (self.0 >> Entries::MOST.ilog2()) as u16
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        self.0 as usize % Entries::MOST
    }

    #[inline(always)]
    pub fn bits(self) -> u64 {
        self.0
    }

    fn serial(self) -> u64 {
        self.0 >> Self::SERIAL_AT
    }
}

#[derive(Default)]
#[repr(C, align(64))]
struct Entry {
    key: Key,
    /// The entry or the shape whose lookup gave `key`.
    parent: Link,
    link: Link,
    /// The last eight bytes of the new header, as a rule a unit. They are here so that many paths can share a rewrite.
    /// An entry that leads to a lookup has its argument here, so that many tables can share that.
    unit: u64,
    /// [`Self::QUEUED`], above the bytes that arrived, above the packets. One addition counts both.
    counts: u64,
    /// The padding that was sent, less that which arrived.
    padding: i32,
    /// An index.
    template: u16,
}

impl Entry {
    /// The slot is among the `uncounted`.
    const QUEUED: u64 = 1 << 63;
    const BYTES_AT: u32 = 25;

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
    /// How many bytes longer each frame gets, padding aside.
    pub growth: i16,
}

impl EntryMeters {
    /// No array of meters is this long.
    pub const UNUSED: MeterId = MeterId(u32::MAX);
}

impl Default for EntryMeters {
    fn default() -> Self {
        Self { arrived: [Self::UNUSED; 3], sent: Self::UNUSED, growth: 0 }
    }
}

pub struct Entries {
    slots: Box<[Entry]>,
    /// By slot.
    meters: Box<[EntryMeters]>,
    /// The slots that have counts, each once.
    uncounted: VecDeque<u32>,
    last_link: Link,
    /// Entries up to this one are forgotten. No packet can reach them, as their shapes are gone.
    last_stale: Link,
    evictions: u64,
}

impl Entries {
    pub const MOST: usize = 1 << 18;
    const PROBES: usize = 8;

    /// `len` is a power of two, up to [`Self::MOST`].
    pub fn new(len: usize) -> Self {
        let (slots, meters, uncounted) = (filled(len), filled(len), touched_vec(len).into());
        let (last_link, last_stale) = Default::default();
        Self { slots, meters, uncounted, last_link, last_stale, evictions: 0 }
    }

    /// Returns whether serial numbers start again, so that all links which are kept elsewhere must go too.
    pub fn forget(&mut self) -> bool {
        let starts_again = self.is_worn_out();
        if starts_again {
            self.slots.iter_mut().for_each(|entry| (entry.parent, entry.link) = Default::default());
            self.last_link = Link::default();
        }
        self.last_stale = self.last_link;
        starts_again
    }

    /// Whether half of the serial numbers, some five hundred million, are used.
    pub fn is_worn_out(&self) -> bool {
        self.last_link.0 > u64::MAX / 2
    }

    /// A shape has no slot, and passes 0.
    pub fn new_link(&mut self, slot: usize, action: u16) -> Link {
        let serial = (self.last_link.serial() + 1) << Link::SERIAL_AT;
        self.last_link = Link(serial | u64::from(action) << Entries::MOST.ilog2() | slot as u64);
        self.last_link
    }

    #[inline(always)]
    pub fn table(&self) -> Table<'_> {
        Table { slots: &self.slots, last_stale: self.last_stale }
    }

    #[inline(always)]
    pub fn counts(&mut self) -> Counts<'_> {
        Counts { slots: &mut self.slots, uncounted: &mut self.uncounted }
    }

    /// How many entries have given way to others.
    #[inline(always)]
    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    /// Whether so many entries are busy that a lookup is likely to miss the CPU's first caches.
    #[inline(always)]
    pub fn many_are_busy(&self) -> bool {
        self.uncounted.len() > 256
    }

    /// Returns the entry's link. An entry that leads to `action` already keeps its own, and so what follows it.
    /// The entries `in_use` stay as they are.
    pub fn insert(
        &mut self,
        (parent, key): (Link, Key),
        action: u16,
        (template, unit, counted_by): (u16, u64, EntryMeters),
        meters: &[Meter],
        in_use: &[Link],
    ) -> Option<Link> {
        let usable = |&at: &usize| {
            self.slots.get(at).is_some_and(|it| it.is(parent, key) || it.link <= self.last_stale)
        };
        // In a full table the victim changes, so that two busy entries do not push each other out for good.
        let victim =
            || probes(self.slots.len(), parent, key).nth(self.last_link.serial() as usize % Self::PROBES);
        let at = probes(self.slots.len(), parent, key).find(usable).or_else(victim)?;
        if in_use.iter().any(|link| link.slot() == at) {
            return self
                .slots
                .get(at)
                .filter(|it| it.is(parent, key) && it.link.action() == action)
                .map(|it| it.link);
        }
        self.add_counts(at, meters);
        let link = match self.slots.get(at)? {
            entry if entry.is(parent, key) && entry.link.action() == action => entry.link,
            _ => self.new_link(at, action),
        };
        let entry = self.slots.get_mut(at)?;
        self.evictions += u64::from(entry.link != link && entry.link > self.last_stale);
        (entry.key, entry.parent, entry.link, entry.template, entry.unit) =
            (key, parent, link, template, unit);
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
            self.slots.get_mut(at as usize).into_iter().for_each(|entry| entry.counts = 0);
        }
        self.uncounted.is_empty()
    }

    #[inline(always)]
    fn add_counts(&mut self, at: usize, meters: &[Meter]) {
        let Some((entry, counted_by)) = self.slots.get_mut(at).zip(self.meters.get(at)) else { return };
        let (packets, bytes) =
            (entry.counts % (1 << Entry::BYTES_AT), (entry.counts & !Entry::QUEUED) >> Entry::BYTES_AT);
        let add = |id: &MeterId, bytes| _ = meters.get(id.index()).inspect(|meter| meter.add(packets, bytes));
        if packets > 0 {
            counted_by.arrived.iter().for_each(|id| add(id, bytes));
            add(
                &counted_by.sent,
                bytes.wrapping_add_signed(
                    packets as i64 * i64::from(counted_by.growth) + i64::from(entry.padding),
                ),
            );
            (entry.counts, entry.padding) = (Entry::QUEUED, 0);
        }
    }
}

/// The entries as lookups read them.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    slots: &'a [Entry],
    last_stale: Link,
}

impl Table<'_> {
    #[inline(always)]
    pub fn find(&self, parent: Link, key: Key) -> Option<Link> {
        self.find_from(slot(self.slots.len(), hash(parent, key)), parent, key)
    }

    #[inline(always)]
    pub fn find_from(&self, home: usize, parent: Link, key: Key) -> Option<Link> {
        let entry = self.slots.get(home)?;
        if entry.is(parent, key) {
            return Some(entry.link);
        }
        find_displaced(self.slots, (parent, self.last_stale), key[0], key[1], key[2])
    }

    /// For a lookup whose result is one word. It misses an entry that another has pushed out of its first slot.
    #[inline(always)]
    pub fn find_word(&self, parent: Link, word: u64) -> Option<Link> {
        let entry = self.slots.get(slot(self.slots.len(), hash(parent, word_key(word))))?;
        (entry.parent == parent && entry.key[2] == word).then_some(entry.link)
    }

    #[inline(always)]
    pub fn template(&self, link: Link) -> Option<usize> {
        Some(self.slots.get(link.slot())?.template.into())
    }

    /// What the entry gives to the lookup that it leads to, if it is still here.
    #[inline(always)]
    pub fn argument(&self, link: Link) -> Option<u64> {
        self.slots.get(link.slot()).filter(|entry| entry.link == link).map(|entry| entry.unit)
    }

    /// Whether the entry `link` is still here, and under `parent`.
    #[inline(always)]
    pub fn is_child(&self, link: Link, parent: Link) -> bool {
        self.slots.get(link.slot()).is_some_and(|entry| entry.link == link && entry.parent == parent)
    }

    /// Returns the entry's first slot.
    #[inline(always)]
    pub fn prefetch(&self, parent: Link, key: Key) -> usize {
        let home = slot(self.slots.len(), hash(parent, key));
        prefetch(self.slots.as_ptr().wrapping_add(home));
        home
    }
}

/// The entries as rewrites count in them.
pub struct Counts<'a> {
    slots: &'a mut [Entry],
    uncounted: &'a mut VecDeque<u32>,
}

impl Counts<'_> {
    /// Counts packets, with their bytes as they arrived. Returns the entry's template and unit.
    #[inline(always)]
    pub fn add<'a, T>(
        &mut self,
        link: Link,
        (packets, bytes): (u32, u64),
        padding: i32,
        templates: &'a [T],
    ) -> Option<(&'a T, u64)> {
        let entry = self.slots.get_mut(link.slot())?;
        if entry.counts == 0 {
            crate::cpu::unlikely();
            entry.counts = Entry::QUEUED;
            // The queue has room for every slot. Saying so keeps a call out of the loops.
            if self.uncounted.len() < self.uncounted.capacity() {
                self.uncounted.push_back(link.slot() as u32);
            }
        }
        entry.counts = entry.counts.wrapping_add((bytes << Entry::BYTES_AT) + u64::from(packets));
        if padding != 0 {
            entry.padding = entry.padding.wrapping_add(padding);
        }
        Some((templates.get(usize::from(entry.template))?, entry.unit))
    }
}

/// The key comes word by word, so that it travels in registers.
#[cold]
#[inline(never)]
fn find_displaced(
    slots: &[Entry],
    (parent, last_stale): (Link, Link),
    a: u64,
    b: u64,
    c: u64,
) -> Option<Link> {
    let entries = probes(slots.len(), parent, [a, b, c]).map_while(|at| slots.get(at));
    entries.take_while(|it| it.link > last_stale).find(|it| it.is(parent, [a, b, c])).map(|it| it.link)
}

/// The slots that an entry may have, in a table of `len`.
fn probes(len: usize, parent: Link, key: Key) -> impl Iterator<Item = usize> {
    let next = |&hash: &u64| Some(crate::wire::flow::mix(hash, MULTIPLIERS[0]));
    std::iter::successors(Some(hash(parent, key)), next)
        .take(Entries::PROBES)
        .map(move |hash| slot(len, hash))
}

#[inline(always)]
fn slot(len: usize, hash: u64) -> usize {
    (hash >> (u64::BITS - Entries::MOST.ilog2())) as usize & len.wrapping_sub(1)
}

/// A label at the top of a word meets only a multiplier's low 20 bits. There these have the fractions of the golden
/// ratio, √2 and √3, which spread a run of labels so evenly that hardly any two share a slot.
const MULTIPLIERS: [u64; 3] = [0x9e37_79b9_7f49_e377, 0x6a09_e667_f3b6_a09f, 0xbb67_ae85_84cb_b67b];

#[inline(always)]
fn hash(parent: Link, [a, b, c]: Key) -> u64 {
    let [x, y, z] = MULTIPLIERS;
    a.wrapping_mul(x).wrapping_add(b.wrapping_mul(y)).wrapping_add(c.wrapping_add(parent.0).wrapping_mul(z))
}
