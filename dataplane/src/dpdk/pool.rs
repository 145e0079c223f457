//! Pools of packet buffers.

use std::ffi::{CString, c_int};
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use super::{Eal, Mbuf, last_error};
use crate::DropReason;

/// A pool lives as long as the process, so that no mbuf or device can outlive it.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    raw: NonNull<dpdk_sys::rte_mempool>,
    size: u32,
    backing: Backing,
}

// SAFETY: the pool's ring takes many producers and consumers, and each lcore has a cache of its own.
unsafe impl Send for Pool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pool {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backing {
    /// The EAL's memory, which devices can reach, on the given NUMA node.
    Eal(Option<u32>),
    /// Ordinary memory, for drivers that copy.
    Anonymous,
}

impl Pool {
    /// The room in front of a received frame.
    pub const HEADROOM: usize = dpdk_sys::RTE_PKTMBUF_HEADROOM as usize;
    /// The buffers that each worker keeps at hand. It may hold half as many again.
    pub const CACHE: u32 = 512;

    /// `room` is the size of a buffer, headroom included.
    pub fn new(_: Eal, size: u32, room: u16, backing: Backing) -> io::Result<Self> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let name = CString::new(format!("pool{}", SERIAL.fetch_add(1, Ordering::Relaxed)))?;
        // In a small pool, full caches would starve the other threads.
        let cache = Self::CACHE.min(size / 16);
        // SAFETY: the EAL is running, and both calls copy the name.
        let raw = unsafe {
            match backing {
                Backing::Anonymous => dpdk_sys::shim_pool_create_anonymous(name.as_ptr(), size, cache, room),
                Backing::Eal(node) => {
                    dpdk_sys::rte_pktmbuf_pool_create(name.as_ptr(), size, cache, 0, room, socket_id(node))
                }
            }
        };
        Ok(Self { raw: NonNull::new(raw).ok_or_else(last_error)?, size, backing })
    }

    /// An empty mbuf, if the pool has one left.
    #[inline]
    pub fn take(self) -> Option<Mbuf> {
        // SAFETY: the pool is never freed, and the new mbuf has no other owner.
        unsafe { NonNull::new(dpdk_sys::shim_mbuf_alloc(self.raw.as_ptr())).map(|raw| Mbuf::from_raw(raw)) }
    }

    /// An mbuf that holds `frame`.
    pub fn copy(self, frame: &[u8]) -> Result<Mbuf, DropReason> {
        let mut mbuf = self.take().ok_or(DropReason::NoBuffer)?;
        mbuf.resize(frame.len()).map_err(|_| DropReason::TooBig)?.copy_from_slice(frame);
        Ok(mbuf)
    }

    pub fn size(self) -> u32 {
        self.size
    }

    pub fn backing(self) -> Backing {
        self.backing
    }

    /// Includes the buffers that wait in devices' rings. It is exact only while nothing moves.
    pub fn in_use(self) -> u32 {
        // SAFETY: the pool is never freed, and the call only reads counts.
        unsafe { dpdk_sys::rte_mempool_in_use_count(self.raw.as_ptr()) }
    }

    pub(super) fn as_ptr(self) -> *mut dpdk_sys::rte_mempool {
        self.raw.as_ptr()
    }
}

/// DPDK's name for a NUMA node, with -1 for any.
pub(super) fn socket_id(node: Option<u32>) -> c_int {
    node.and_then(|node| c_int::try_from(node).ok()).unwrap_or(-1)
}
