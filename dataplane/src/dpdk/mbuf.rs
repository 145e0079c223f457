//! One packet buffer.

use std::ops::Range;
use std::ptr::NonNull;

use dpdk_sys::rte_mbuf;

use super::Pool;
use crate::cpu::unlikely;
use crate::{Frame, NoRoom, Packet};

/// The only reference to an mbuf and its buffer. Its frame always lies inside that buffer.
#[derive(Debug)]
#[repr(transparent)]
pub struct Mbuf(NonNull<rte_mbuf>);

// SAFETY: it has one owner, and any thread may return it to its pool.
unsafe impl Send for Mbuf {}

/// Defines a getter, and perhaps a setter, for fields whose offset and width the shim vouches for.
macro_rules! fields {
    ($($offset:ident: $type:ty, $get:ident $(, $set:ident)?;)*) => {$(
        #[inline(always)]
        fn $get(&self) -> $type {
            // SAFETY: a live mbuf has an aligned field of this type at this offset.
            unsafe { self.0.byte_add(dpdk_sys::$offset as usize).cast().read() }
        }
        $(
            #[inline(always)]
            fn $set(&mut self, value: $type) {
                // SAFETY: as for the getter, and `self` is the only reference.
                unsafe { self.0.byte_add(dpdk_sys::$offset as usize).cast().write(value) }
            }
        )?
    )*};
}

impl Mbuf {
    fields! {
        SHIM_BUF_ADDR: *mut u8, buf_addr;
        SHIM_BUF_LEN: u16, buf_len;
        SHIM_DATA_OFF: u16, data_off, set_data_off;
        SHIM_DATA_LEN: u16, data_len, set_data_len;
        SHIM_PKT_LEN: u32, pkt_len, set_pkt_len;
        SHIM_NB_SEGS: u16, nb_segs;
        SHIM_OL_FLAGS: u64, ol_flags;
        SHIM_PACKET_TYPE: u32, packet_type;
    }

    /// # Safety
    /// `raw` is a live mbuf that the caller owns and gives up.
    pub(super) unsafe fn from_raw(raw: NonNull<rte_mbuf>) -> Self {
        Self(raw)
    }

    /// The length of the frame, over all its segments.
    #[inline(always)]
    pub fn wire_len(&self) -> u32 {
        self.pkt_len()
    }

    #[inline(always)]
    pub fn segments(&self) -> u16 {
        self.nb_segs()
    }

    /// The frame, or what its first segment holds of it.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: drivers and `set_bounds` keep these bytes inside the buffer, which `self` owns.
        unsafe { std::slice::from_raw_parts(self.data(), self.data_len().into()) }
    }

    /// Makes the frame `len` bytes long, and returns them to be filled in.
    #[inline]
    pub fn resize(&mut self, len: usize) -> Result<&mut [u8], NoRoom> {
        let start = usize::from(self.data_off());
        let end = start.checked_add(len).filter(|&end| end <= self.buf_len().into()).ok_or(NoRoom)?;
        self.set_bounds(start..end);
        self.buffer().get_mut(start..end).ok_or(NoRoom)
    }

    /// Gathers a chain into its first segment.
    pub fn linearize(&mut self) -> Result<(), NoRoom> {
        // SAFETY: `self` owns the chain. The call checks for room before it changes anything.
        if unsafe { dpdk_sys::shim_mbuf_linearize(self.0.as_ptr()) } == 0 { Ok(()) } else { Err(NoRoom) }
    }

    /// Starts to fetch the frame's headers into the cache. It guesses that they lie where they do in our pools, and so
    /// need not wait for the mbuf's own fields.
    #[inline(always)]
    pub fn prefetch(&self) {
        let data = self.0.as_ptr().wrapping_add(1).wrapping_byte_add(Pool::HEADROOM);
        crate::memory::prefetch(data);
    }

    #[inline(always)]
    fn data(&self) -> *const u8 {
        self.buf_addr().wrapping_add(self.data_off().into())
    }

    #[inline(always)]
    fn buffer(&mut self) -> &mut [u8] {
        // SAFETY: `self` owns the buffer, and pools are made of mapped memory, so every byte has a value.
        unsafe { std::slice::from_raw_parts_mut(self.buf_addr(), self.buf_len().into()) }
    }
}

impl Packet for Mbuf {
    #[inline(always)]
    fn frame(&mut self) -> Frame<'_> {
        let start = usize::from(self.data_off());
        let end = start + usize::from(self.data_len());
        Frame::new(self.buffer(), start..end)
    }

    #[inline(always)]
    fn set_bounds(&mut self, bounds: Range<usize>) {
        // A driver reads whatever these fields say, so they must stay inside the buffer.
        let Some(len) = bounds.end.checked_sub(bounds.start) else { return unlikely() };
        if bounds.end > self.buf_len().into() {
            return unlikely();
        }
        self.set_data_off(bounds.start as u16);
        self.set_data_len(len as u16);
        self.set_pkt_len(len as u32);
    }

    #[inline(always)]
    fn l4_checksum_verified(&self) -> bool {
        // Where the NIC has seen a tunnel, the flag is about the inner packet.
        self.ol_flags() & dpdk_sys::SHIM_L4_CKSUM_MASK == dpdk_sys::SHIM_L4_CKSUM_GOOD
            && self.packet_type() & dpdk_sys::RTE_PTYPE_TUNNEL_MASK == 0
    }
}

impl Drop for Mbuf {
    fn drop(&mut self) {
        // SAFETY: `self` owns the mbuf, and is not used again.
        unsafe { dpdk_sys::rte_pktmbuf_free_bulk(&mut self.0.as_ptr(), 1) }
    }
}
