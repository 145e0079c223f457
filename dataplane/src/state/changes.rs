//! Tells workers that what they have read of a table may be out of date.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

/// Counts the writes that change a live flow's state. It has a cache line of its own, as any worker may write it.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Changes(AtomicU64);

impl Changes {
    /// After the write.
    #[inline(always)]
    pub fn note(&self) {
        self.0.fetch_add(1, Release);
    }

    /// Before the read.
    #[inline(always)]
    pub fn count(&self) -> u64 {
        self.0.load(Acquire)
    }
}
