//! The array of mbufs that crosses into C.

use std::ops::{Deref, DerefMut};

use arrayvec::ArrayVec;
use dpdk_sys::rte_mbuf;

use super::Mbuf;
use crate::BURST;

#[derive(Debug, Default)]
pub struct Burst(ArrayVec<Mbuf, BURST>);

impl Burst {
    /// Returns all mbufs to their pools, in one call.
    #[inline]
    pub fn free(&mut self) {
        let free_all = |mbufs, count: u16| {
            // SAFETY: `give` passes `count` mbufs, and forgets those that are reported as taken.
            unsafe { dpdk_sys::rte_pktmbuf_free_bulk(mbufs, count.into()) };
            count
        };
        // SAFETY: `free_all` takes every mbuf and says so.
        unsafe { self.give(free_all) }
    }

    /// The sum of the frames' lengths.
    #[inline(always)]
    pub fn wire_len(&self) -> u64 {
        self.iter().map(Mbuf::wire_len).fold(0, u32::wrapping_add).into()
    }

    /// Lets `source` fill the free places.
    ///
    /// # Safety
    /// `source` writes at most the given number of mbufs, gives them up, and returns how many.
    #[inline(always)]
    pub(super) unsafe fn fill(&mut self, source: impl FnOnce(*mut *mut rte_mbuf, u16) -> u16) {
        let len = self.len();
        let added = source(self.0.as_mut_ptr().wrapping_add(len).cast(), (BURST - len) as u16);
        // SAFETY: `Mbuf` is a bare pointer, and the caller vouches for `added` more of them.
        unsafe { self.0.set_len(len + usize::from(added)) }
    }

    /// Offers all mbufs to `sink`, and keeps those that it leaves.
    ///
    /// # Safety
    /// `sink` takes over the first few mbufs, leaves the others as they are, and returns how many it took.
    #[inline(always)]
    pub(super) unsafe fn give(&mut self, sink: impl FnOnce(*mut *mut rte_mbuf, u16) -> u16) {
        if self.is_empty() {
            return;
        }
        let (len, first) = (self.len(), self.0.as_mut_ptr());
        let taken = usize::from(sink(first.cast(), len as u16));
        // SAFETY: the mbufs from `taken` on are still ours. They replace the others, which are not dropped.
        unsafe {
            if taken < len {
                first.copy_from(first.add(taken), len - taken);
            }
            self.0.set_len(len - taken);
        }
    }
}

impl Deref for Burst {
    type Target = ArrayVec<Mbuf, BURST>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Burst {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl Drop for Burst {
    fn drop(&mut self) {
        self.free();
    }
}
