//! Some of a burst's frames.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub, SubAssign};

use crate::cpu::unlikely;
use crate::forward::BURST;

/// One bit for each frame, by its place in the burst.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct FrameSet(u64);

const _: () = assert!(BURST == u64::BITS as usize);

impl FrameSet {
    pub const EMPTY: Self = Self(0);

    pub const FULL: Self = Self(u64::MAX);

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
    pub fn after(self, at: usize) -> Self {
        Self(self.0 & !1 << (at % BURST))
    }

    /// Those before the first of `other`.
    #[inline(always)]
    pub fn before(self, other: Self) -> Self {
        Self(self.0 & !other.0 & other.0.wrapping_sub(1))
    }

    #[inline(always)]
    pub fn for_each(mut self, mut visit: impl FnMut(usize)) {
        while let Some(at) = self.first() {
            visit(at % BURST);
            self.0 &= self.0 - 1;
        }
    }

    /// Those whose value is from `least` to `most`.
    #[inline(always)]
    pub fn within(self, values: &[u16; BURST], least: u16, most: u16) -> Self {
        Self(
            most.checked_sub(least).map_or(0, |span| self.0 & crate::cpu::places_within(least, span, values)),
        )
    }

    /// Takes out the first frame, and all that have the same value as it has.
    #[inline(always)]
    pub fn take_alike(&mut self, values: &[u16; BURST]) -> Option<(u16, Self)> {
        let value = values[self.first()? % BURST];
        let alike = self.within(values, value, value);
        *self -= alike;
        Some((value, alike))
    }

    /// Calls `visit` for each frame, in order. Returns those for which it gave None.
    #[inline(always)]
    pub fn try_each<P>(self, packets: &mut [P], mut visit: impl FnMut(usize, &mut P) -> Option<()>) -> Self {
        let (mut rest, mut failed, len) = (self.0, Self::EMPTY, packets.len().min(BURST));
        while let Some(packet) = packets[..len].get_mut(rest.trailing_zeros() as usize) {
            let at = rest.trailing_zeros() as usize;
            if visit(at, packet).is_none() {
                unlikely();
                failed |= Self::only(at);
            }
            rest &= rest.wrapping_sub(1);
        }
        failed
    }

    /// Calls `visit` for each frame, in order, until it gives None. Returns that frame's place.
    #[inline(always)]
    pub fn first_failing<P>(
        self,
        packets: &mut [P],
        mut visit: impl FnMut(usize, &mut P) -> Option<()>,
    ) -> Option<usize> {
        let (mut rest, len) = (self.0, packets.len().min(BURST));
        loop {
            let at = rest.trailing_zeros() as usize;
            if visit(at, packets[..len].get_mut(at)?).is_none() {
                unlikely();
                return Some(at);
            }
            rest &= rest.wrapping_sub(1);
        }
    }
}

impl BitAnd for FrameSet {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for FrameSet {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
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
