//! Hints to the CPU and the kernel about memory. None of them changes what a program computes.

#![allow(unsafe_code, reason = "the system boundary")]

/// Starts to load the cache line that `value` begins in.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
}
