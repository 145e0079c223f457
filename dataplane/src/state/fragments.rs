//! The first fragment of each datagram that is passing, for the sake of its other fragments.
//!
//! One table serves all workers. Each set of entries is a sequence lock. An entry gives its room up as soon as
//! all of its datagram has passed, so the table's size limits only the datagrams that are incomplete.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, transmute};

use crate::Millis;
use crate::wire::flow::{Flow, Fragment, rehash};
use crate::wire::packet_flow::FirstFragment;

const WAYS: usize = 8;
const SETS: usize = 1 << 13;
/// A write takes nanoseconds, unless its thread lost the CPU. Then the table counts as full.
const RETRIES: usize = 1024;
const LIFETIME_MS: u64 = 2000;
/// Of an entry without a first fragment. It outlasts the wait for that.
const EARLY_LIFETIME_MS: u64 = 2 * FragmentTable::WAIT_MS;

/// A datagram at one place of the node.
#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct DatagramKey([u64; 6]);

impl DatagramKey {
    /// Datagrams of different `scope` never meet.
    pub fn new(scope: u64, flow: &Flow, fragment: Fragment) -> Self {
        // The fragments of an IPv6 datagram need not agree on their protocol.
        let kind = if flow.v6 { 1 << 8 } else { u64::from(flow.protocol) };
        let [a, b, c, d] = [flow.src >> 64, flow.src, flow.dst >> 64, flow.dst].map(|half| half as u64);
        Self([scope, kind << 32 | u64::from(fragment.id), a, b, c, d])
    }

    /// The bit that stands for it in [`FragmentTable::take_arrivals`].
    pub fn arrival_bit(&self) -> u8 {
        (self.hash() >> 58) as u8
    }

    /// It needs no secret: whoever knows a datagram's key can forge its first fragment as well.
    fn hash(&self) -> u64 {
        self.0.into_iter().fold(0, rehash)
    }
}

/// What the table knows of a datagram.
#[derive(Clone, Copy)]
pub enum Datagram {
    Known(FirstFragment),
    /// Its first fragment has not come. If a datagram with this key was completed just before, that one's is
    /// given, as the fragment may be a duplicate.
    Early(Option<FirstFragment>),
    /// Two first fragments disagree.
    Ambiguous,
    /// There is no room for it.
    Full,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Entry {
    key: DatagramKey,
    expires: u64,
    /// The sum of hashes of the fragments' inner edges, ends less starts. It is 0 when they fit without a gap.
    edges: u64,
    state: u32,
    first: FirstFragment,
}

/// The values of [`Entry::state`].
mod state {
    pub const EARLY: u32 = 0;
    pub const KNOWN: u32 = 1;
    pub const COMPLETE: u32 = 2;
    /// A later fragment came to a complete entry.
    pub const REOPENED: u32 = 3;
    pub const AMBIGUOUS: u32 = 4;
}

const WORDS: usize = size_of::<Entry>() / 8;

#[derive(FromZeros)]
struct Set {
    /// Odd during a write.
    sequence: AtomicU64,
    ways: [[AtomicU64; WORDS]; WAYS],
}

pub struct FragmentTable {
    sets: Box<[Set]>,
    arrivals: AtomicU64,
}

impl Default for FragmentTable {
    fn default() -> Self {
        Self { sets: super::zeroed(SETS), arrivals: AtomicU64::new(0) }
    }
}

impl FragmentTable {
    pub const CAPACITY: usize = SETS * WAYS;
    /// How long a fragment waits for its first.
    pub const WAIT_MS: u64 = 200;

    /// Notes that a fragment is passing. `first` is given if it is the first, and `agrees` compares an earlier one.
    pub fn note(
        &self,
        key: &DatagramKey,
        fragment: Fragment,
        first: Option<FirstFragment>,
        agrees: impl FnOnce(&FirstFragment) -> bool,
        now: Millis,
    ) -> Datagram {
        let mut was_awaited = false;
        let update = |set: &Set| {
            let (way, known) = set.way_for(key, now)?;
            let mut entry = known.unwrap_or(Entry::new(key, now));
            was_awaited = first.is_some() && known.is_some_and(|entry| entry.lacks_first());
            entry.add(fragment, first, agrees, now);
            let words: [u64; WORDS] = transmute!(entry);
            way.iter().zip(words).for_each(|(slot, word)| slot.store(word, Relaxed));
            Some(entry.datagram())
        };
        let datagram = self.set(key).and_then(|set| set.write(update)).unwrap_or(Datagram::Full);
        if was_awaited {
            self.arrivals.fetch_or(1 << key.arrival_bit(), Release);
        }
        datagram
    }

    /// For a fragment that was noted before.
    pub fn look_up(&self, key: &DatagramKey, now: Millis) -> Datagram {
        let entry = self.set(key).and_then(|set| set.read(|| set.way_for(key, now)?.1));
        entry.map_or(Datagram::Early(None), |entry| entry.datagram())
    }

    /// Has the [`DatagramKey::arrival_bit`] of each datagram whose first fragment came late, since the last call.
    pub fn take_arrivals(&self) -> u64 {
        self.arrivals.swap(0, AcqRel)
    }

    fn set(&self, key: &DatagramKey) -> Option<&Set> {
        self.sets.get(key.hash() as usize % SETS)
    }
}

impl Entry {
    fn new(key: &DatagramKey, now: Millis) -> Self {
        Self { key: *key, expires: now.0.saturating_add(EARLY_LIFETIME_MS), ..Self::new_zeroed() }
    }

    fn lacks_first(&self) -> bool {
        matches!(self.state, state::EARLY | state::REOPENED)
    }

    fn add(
        &mut self,
        fragment: Fragment,
        first: Option<FirstFragment>,
        agrees: impl FnOnce(&FirstFragment) -> bool,
        now: Millis,
    ) {
        // What follows a complete datagram is a new one with the same identification.
        if self.state == state::COMPLETE {
            *self = Self { state: state::REOPENED, first: self.first, ..Self::new(&self.key, now) };
        }
        match first {
            Some(first) if self.lacks_first() => {
                (self.state, self.first) = (state::KNOWN, first);
                self.expires = now.0.saturating_add(LIFETIME_MS);
            }
            Some(_) if !agrees(&self.first) => self.state = state::AMBIGUOUS,
            _ => {}
        }
        let edge = |at: u32, is_outer: bool| if is_outer { 0 } else { rehash(at.into(), 1) };
        let start = u32::from(fragment.offset) * 8;
        let end = edge(start + u32::from(fragment.len), fragment.last);
        self.edges = self.edges.wrapping_add(end).wrapping_sub(edge(start, fragment.first));
        if self.state == state::KNOWN && self.edges == 0 {
            self.state = state::COMPLETE;
        }
    }

    fn datagram(&self) -> Datagram {
        match self.state {
            state::KNOWN | state::COMPLETE => Datagram::Known(self.first),
            state::EARLY => Datagram::Early(None),
            state::REOPENED => Datagram::Early(Some(self.first)),
            _ => Datagram::Ambiguous,
        }
    }
}

impl Set {
    /// The way that has `key` with its entry, else one that is free. Of complete entries the oldest goes, as
    /// fragments that waited may still read the others.
    fn way_for(&self, key: &DatagramKey, now: Millis) -> Option<(&[AtomicU64; WORDS], Option<Entry>)> {
        let mut free = None;
        for way in &self.ways {
            let entry: Entry = transmute!(way.each_ref().map(|word| word.load(Relaxed)));
            let is_live = entry.expires > now.0;
            if is_live && entry.key == *key {
                return Some((way, Some(entry)));
            }
            if (!is_live || entry.state == state::COMPLETE)
                && free.is_none_or(|(_, then)| entry.expires < then)
            {
                free = Some((way, entry.expires));
            }
        }
        free.map(|(way, _)| (way, None))
    }

    fn write<T>(&self, change: impl FnOnce(&Self) -> Option<T>) -> Option<T> {
        let before = (0..RETRIES)
            .map(|_| self.sequence.load(Relaxed) & !1)
            .find(|&even| self.sequence.compare_exchange(even, even | 1, Acquire, Relaxed).is_ok())?;
        fence(Release);
        let result = change(self);
        self.sequence.store(before.wrapping_add(2), Release);
        result
    }

    fn read<T>(&self, look: impl Fn() -> Option<T>) -> Option<T> {
        (0..RETRIES).find_map(|_| {
            let before = Some(self.sequence.load(Acquire)).filter(|sequence| sequence & 1 == 0)?;
            let found = look();
            fence(Acquire);
            (self.sequence.load(Relaxed) == before).then_some(found)
        })?
    }
}
