//! Counters. Each thread writes its own, and a reader adds them up.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::dpdk::{Backing, Pool};
use crate::{DropReason, PortId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counters {
    pub ports: Vec<PortCounters>,
    /// The sum of the ports that were removed.
    pub removed_ports: PortCounters,
    /// At the index `reason as usize`.
    pub drops: [u64; DropReason::COUNT],
    pub consumed: u64,
    /// The copies for passive functions.
    pub generated: u64,
    /// The frames that the cache of rewrites did not serve.
    pub slow_path: u64,
    pub workers: Vec<WorkerCounters>,
    pub pools: Vec<PoolCounters>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortCounters {
    pub rx: u64,
    pub tx: u64,
    pub rx_bytes: u64,
    pub tx_bytes: u64,
    /// Frames that found the device's ring full. This and the next two are the device's, and are not in `rx`.
    pub missed: u64,
    pub no_mbuf: u64,
    pub errors: u64,
}

impl PortCounters {
    /// Field by field.
    pub fn combine(self, other: Self, how: fn(u64, u64) -> u64) -> Self {
        Self {
            rx: how(self.rx, other.rx),
            tx: how(self.tx, other.tx),
            rx_bytes: how(self.rx_bytes, other.rx_bytes),
            tx_bytes: how(self.tx_bytes, other.tx_bytes),
            missed: how(self.missed, other.missed),
            no_mbuf: how(self.no_mbuf, other.no_mbuf),
            errors: how(self.errors, other.errors),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WorkerCounters {
    pub cpu: Option<u16>,
    /// The frames that it forwarded.
    pub packets: u64,
    /// The part of `cycles` in which it had frames.
    pub busy_cycles: u64,
    pub cycles: u64,
    /// The time since it last went round its loop. A sleeping worker does so ten times a second.
    pub silent_for: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolCounters {
    pub numa_node: Option<u32>,
    pub size: u32,
    pub in_use: u32,
    pub hugepages: bool,
}

impl PoolCounters {
    pub(super) fn of(pool: Pool, hugepages: bool) -> Self {
        let (numa_node, hugepages) = match pool.backing() {
            Backing::Eal(node) => (node, hugepages),
            Backing::Anonymous => (None, false),
        };
        Self { numa_node, size: pool.size(), in_use: pool.in_use(), hugepages }
    }
}

/// A number with one writer, which therefore needs no locked instruction.
#[derive(Debug, Default)]
pub struct Count(AtomicU64);

impl Count {
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline(always)]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One thread's counters, on cache lines of their own.
#[derive(Debug)]
#[repr(align(128))]
pub struct Tally {
    /// Frames and bytes received, then frames and bytes sent.
    ports: Box<[[Count; 4]]>,
    drops: [Count; DropReason::COUNT],
    pub consumed: Count,
    pub generated: Count,
    pub slow_path: Count,
    pub packets: Count,
    pub busy_cycles: Count,
    /// When the last round ended, in cycles.
    pub heartbeat: Count,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            ports: (0..PortId::LIMIT).map(|_| Default::default()).collect(),
            drops: std::array::from_fn(|_| Count::default()),
            consumed: Count::default(),
            generated: Count::default(),
            slow_path: Count::default(),
            packets: Count::default(),
            busy_cycles: Count::default(),
            heartbeat: Count::default(),
        }
    }
}

impl Tally {
    #[inline(always)]
    pub fn received(&self, port: PortId, frames: usize, bytes: u64) {
        if let Some([rx, rx_bytes, _, _]) = self.ports.get(port.index()) {
            rx.add(frames as u64);
            rx_bytes.add(bytes);
        }
    }

    #[inline(always)]
    pub fn sent(&self, port: PortId, frames: usize, bytes: u64) {
        if let Some([_, _, tx, tx_bytes]) = self.ports.get(port.index()) {
            tx.add(frames as u64);
            tx_bytes.add(bytes);
        }
    }

    #[inline(always)]
    pub fn dropped(&self, reason: DropReason, frames: usize) {
        self.drops[reason as usize].add(frames as u64);
    }

    /// Counts a frame that arrived and never got into a buffer.
    #[cold]
    pub fn refused(&self, port: PortId, len: usize, reason: DropReason) {
        self.received(port, 1, len as u64);
        self.dropped(reason, 1);
    }

    pub fn add_to(&self, total: &mut Counters) {
        for (total, counts) in total.ports.iter_mut().zip(&self.ports) {
            let fields = [&mut total.rx, &mut total.rx_bytes, &mut total.tx, &mut total.tx_bytes];
            fields.into_iter().zip(counts.iter()).for_each(|(total, count)| *total += count.get());
        }
        total.drops.iter_mut().zip(&self.drops).for_each(|(total, count)| *total += count.get());
        total.consumed += self.consumed.get();
        total.generated += self.generated.get();
        total.slow_path += self.slow_path.get();
    }
}
