//! Bytes under a mask.

use crate::cpu::Isa;
use crate::wire::write;

/// `N` bytes under a mask. The test takes a few vector instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(32))]
pub struct Pattern<const N: usize> {
    value: [u8; N],
    mask: [u8; N],
}

impl<const N: usize> Pattern<N> {
    /// It fits nothing, as no bytes have a bit under an empty mask.
    pub const NONE: Self = Self { value: [0xff; N], mask: [0; N] };

    /// The bits of `bytes` that `mask` has.
    pub(crate) fn new(bytes: &[u8; N], mask: &[u8; N]) -> Self {
        Self { value: std::array::from_fn(|at| bytes[at] & mask[at]), mask: *mask }
    }

    /// It asks for the same bits, as `bytes` has them. Its value keeps the others too, so it is only for testing frames.
    #[inline(always)]
    pub(crate) fn with_bits_of(&self, bytes: &[u8; N]) -> Self {
        Self { value: *bytes, mask: self.mask }
    }

    /// How many bits it asks for.
    pub(crate) fn bits(&self) -> u32 {
        self.mask.iter().map(|bits| bits.count_ones()).sum()
    }

    /// Tests the 32 bytes from `at` on. It is not for [`Self::NONE`], which only the deprecated tables hold.
    #[inline(always)]
    pub(crate) fn fits_at(&self, isa: impl Isa, bytes: &[u8; N], at: usize) -> bool {
        let at = at / 32;
        isa.equal_under(&bytes.as_chunks().0[at], &self.value.as_chunks().0[at], &self.mask.as_chunks().0[at])
    }
}

/// A [`Pattern`] in the making, header by header.
#[derive(Clone, Copy)]
pub(crate) struct Draft {
    pattern: Pattern<64>,
    /// Where the next header goes.
    len: usize,
}

impl Draft {
    pub const ANY: Self = Self { pattern: Pattern { value: [0; 64], mask: [0; 64] }, len: 0 };

    pub fn with<const N: usize>(mut self, at: usize, value: [u8; N], mask: [u8; N]) -> Self {
        write(&mut self.pattern.value, self.len + at, value);
        write(&mut self.pattern.mask, self.len + at, mask);
        self
    }

    pub fn skip(self, len: usize) -> Self {
        Self { len: self.len + len, ..self }
    }

    /// The `N` bytes from `at` on, which must hold all that was asked for.
    pub fn from<const N: usize>(self, at: usize) -> Pattern<N> {
        let Pattern { value, mask } = self.pattern;
        debug_assert!(mask[..at].iter().chain(&mask[at + N..]).all(|&bits| bits == 0));
        Pattern { value: std::array::from_fn(|n| value[at + n]), mask: std::array::from_fn(|n| mask[at + n]) }
    }
}
