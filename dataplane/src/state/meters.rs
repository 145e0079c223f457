//! Packets and bytes per hop, function and rule.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MeterId(pub u32);

impl MeterId {
    /// Counts packets whose metadata label has no entry. In place of bytes it holds the last such label.
    pub const MISSING_METADATA: Self = Self(0);

    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The index of [`Self::next`].
    #[inline(always)]
    pub const fn second(self) -> usize {
        self.0 as usize + 1
    }

    /// The second of a pair.
    #[inline(always)]
    pub const fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Written by one thread, so a load and a store will do where an atomic addition would cost ten times as much.
#[derive(Default)]
pub struct Meter {
    packets: AtomicU64,
    bytes: AtomicU64,
}

impl Meter {
    #[inline(always)]
    pub fn add(&self, packets: u64, bytes: u64) {
        self.packets.store(self.packets.load(Relaxed).wrapping_add(packets), Relaxed);
        self.bytes.store(self.bytes.load(Relaxed).wrapping_add(bytes), Relaxed);
    }

    /// Counts a packet, and keeps `value` in place of the bytes.
    pub fn note(&self, value: u64) {
        self.packets.store(self.packets.load(Relaxed).wrapping_add(1), Relaxed);
        self.bytes.store(value, Relaxed);
    }

    pub fn read(&self) -> Reading {
        Reading { packets: self.packets.load(Relaxed), bytes: self.bytes.load(Relaxed) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    pub packets: u64,
    pub bytes: u64,
}

impl std::ops::Add for Reading {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            packets: self.packets.wrapping_add(other.packets),
            bytes: self.bytes.wrapping_add(other.bytes),
        }
    }
}

impl std::ops::Sub for Reading {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            packets: self.packets.wrapping_sub(other.packets),
            bytes: self.bytes.wrapping_sub(other.bytes),
        }
    }
}

/// An array of meters for each thread that forwards.
#[derive(Clone, Default)]
pub struct Meters(Arc<[Box<[Meter]>]>);

impl Meters {
    pub fn new(threads: usize, capacity: usize) -> Self {
        // The spare meters keep one thread's last cache line from being another's first.
        let array = || crate::memory::filled(capacity + 8);
        Self(std::iter::repeat_with(array).take(threads).collect())
    }

    #[inline(always)]
    pub fn of_thread(&self, slot: usize) -> &[Meter] {
        self.0.get(slot).map_or(&[], |meters| meters)
    }

    /// One reading from each thread.
    pub fn read(&self, meter: MeterId) -> impl Iterator<Item = Reading> {
        self.0.iter().filter_map(move |meters| meters.get(meter.0 as usize)).map(Meter::read)
    }
}
