//! Hints to the CPU and the kernel about memory. None of them changes what a program computes.

#![allow(unsafe_code, reason = "the system boundary")]

/// Starts to load the cache line that `value` begins in. Any address will do.
#[inline(always)]
pub(crate) fn prefetch<T>(value: *const T) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(value.cast()) }
}

/// An empty vector with room for `len` items, on transparent huge pages if it is large and the kernel has them.
/// Lookups all over a large table miss the TLB otherwise.
pub fn roomy_vec<T>(len: usize) -> Vec<T> {
    const HUGE_PAGE: usize = 2 << 20;
    let mut items = Vec::<T>::with_capacity(len);
    let start = items.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let whole_pages = (len * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE;
    if whole_pages > 0 {
        // SAFETY: the range lies inside the vector's allocation, and this advice leaves its contents alone.
        unsafe { libc::madvise(start.add(skipped).cast(), whole_pages * HUGE_PAGE, libc::MADV_HUGEPAGE) };
    }
    items
}

/// `len` default items, as [`roomy_vec`] places them. All pages are touched here, so that no worker has to.
pub(crate) fn filled<T: Default>(len: usize) -> Box<[T]> {
    let mut items = roomy_vec(len);
    items.resize_with(len, T::default);
    items.into()
}

/// An empty vector with room for `len` items, whose pages are all touched here.
pub(crate) fn touched_vec<T>(len: usize) -> Vec<T> {
    let mut items = roomy_vec(len);
    items.spare_capacity_mut().fill_with(std::mem::MaybeUninit::zeroed);
    std::hint::black_box(items)
}
