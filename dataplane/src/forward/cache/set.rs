//! Some of a burst's frames.

use std::ops::{BitOrAssign, Sub, SubAssign};

use crate::forward::BURST;

/// One bit for each frame, by its place in the burst.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct FrameSet(u64);

const _: () = assert!(BURST == u64::BITS as usize);

impl FrameSet {
    pub const EMPTY: Self = Self(0);

    /// The first `len` frames.
    #[inline(always)]
    pub fn all(len: usize) -> Self {
        Self(1_u64.checked_shl(len as u32).unwrap_or(0).wrapping_sub(1))
    }

    #[inline(always)]
    pub fn only(at: usize) -> Self {
        Self(1 << (at % BURST))
    }

    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        (self.0 != 0).then(|| self.0.trailing_zeros() as usize)
    }

    #[inline(always)]
    pub fn len(self) -> u32 {
        self.0.count_ones()
    }

    #[inline(always)]
    pub fn without_first(self) -> Self {
        Self(self.0 & self.0.wrapping_sub(1))
    }

    /// Those before the first of `other`.
    #[inline(always)]
    pub fn before(self, other: Self) -> Self {
        Self(self.0 & !other.0 & other.0.wrapping_sub(1))
    }

    /// Sets the frames' items of an array.
    #[inline(always)]
    pub fn fill<T: Copy>(mut self, items: &mut [T; BURST], value: T) {
        if self == Self::all(BURST) {
            return *items = [value; BURST];
        }
        while let Some(at) = self.first() {
            (items[at % BURST], self) = (value, self.without_first());
        }
    }

    /// Takes out the first frame, and all that have the same value as it has.
    #[inline(always)]
    pub fn take_alike(&mut self, values: &[u16; BURST]) -> Option<(u16, Self)> {
        let value = values[self.first()? % BURST];
        let alike = Self(self.0 & crate::cpu::places_of(value, values));
        *self -= alike;
        Some((value, alike))
    }

    /// Calls `visit` for each frame, in order. Returns those for which it gave None.
    #[inline(always)]
    pub fn try_each<P>(self, packets: &mut [P], mut visit: impl FnMut(usize, &mut P) -> Option<()>) -> Self {
        let (mut failed, len) = (Self::EMPTY, packets.len().min(BURST));
        // Counting takes fewer instructions than finding bits.
        if self == Self::all(len) {
            for (at, packet) in packets[..len].iter_mut().enumerate() {
                failed.add_unless(at, visit(at, packet));
            }
            return failed;
        }
        let mut rest = self.0;
        while let Some(packet) = packets[..len].get_mut(rest.trailing_zeros() as usize) {
            let at = rest.trailing_zeros() as usize;
            failed.add_unless(at, visit(at, packet));
            rest &= rest.wrapping_sub(1);
        }
        failed
    }

    #[inline(always)]
    fn add_unless(&mut self, at: usize, success: Option<()>) {
        if success.is_none() {
            crate::cpu::unlikely();
            *self |= Self::only(at);
        }
    }
}

impl BitOrAssign for FrameSet {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl Sub for FrameSet {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl SubAssign for FrameSet {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
