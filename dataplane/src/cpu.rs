//! Runs code as compiled for this CPU. The source is the same at every level, and so are the results.

#![allow(unsafe_code, reason = "the system boundary")]

use std::arch::x86_64::{
    _mm256_and_si256, _mm256_lddqu_si256, _mm256_loadu_si256, _mm256_or_si256, _mm256_setzero_si256,
    _mm256_testz_si256, _mm256_xor_si256,
};

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level(Option<Avx2>);

impl Level {
    /// What every x86-64 CPU runs.
    pub const PORTABLE: Self = Self(None);

    pub fn best() -> Self {
        let has_bmi = is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("bmi2");
        let has_avx2 = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("movbe") && has_bmi;
        Self(has_avx2.then_some(Avx2(())))
    }

    #[inline(always)]
    pub(crate) fn avx2(self) -> Option<Avx2> {
        self.0
    }
}

/// A [`Level`] as a type, so that code which is generic over it is compiled once for each.
pub(crate) trait Isa: Copy {
    /// Calls `body` as a function of its own, with these instructions. It, and all that it calls, must be inlined.
    /// The arguments are apart so that they travel in registers.
    fn call<A, B, C, D, R>(self, a: A, b: B, c: C, d: D, body: impl FnOnce(A, B, C, D) -> R) -> R;

    /// Whether the bits of `bytes` that `mask` has are `value`. `N` is a multiple of 32.
    #[inline(always)]
    fn equal_under<const N: usize>(self, bytes: &[u8; N], value: &[u8; N], mask: &[u8; N]) -> bool {
        let mut differing = 0;
        for ((bytes, value), mask) in
            bytes.as_chunks().0.iter().zip(value.as_chunks().0).zip(mask.as_chunks().0)
        {
            differing |= u64::from_ne_bytes(*bytes) & u64::from_ne_bytes(*mask) ^ u64::from_ne_bytes(*value);
        }
        differing == 0
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Portable;

/// Proves that the CPU has AVX2, BMI and MOVBE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Avx2(());

impl Isa for Portable {
    #[inline(never)]
    fn call<A, B, C, D, R>(self, a: A, b: B, c: C, d: D, body: impl FnOnce(A, B, C, D) -> R) -> R {
        body(a, b, c, d)
    }
}

impl Isa for Avx2 {
    #[inline(always)]
    fn call<A, B, C, D, R>(self, a: A, b: B, c: C, d: D, body: impl FnOnce(A, B, C, D) -> R) -> R {
        // SAFETY: only `Level::best` makes an `Avx2`, after it has seen each of these features.
        unsafe { with_avx2(a, b, c, d, body) }
    }

    /// The compiler cannot see through `lddqu`. It would otherwise share that load with those of single fields, which
    /// takes more instructions than reading them again.
    #[inline(always)]
    fn equal_under<const N: usize>(self, bytes: &[u8; N], value: &[u8; N], mask: &[u8; N]) -> bool {
        const { assert!(N.is_multiple_of(32)) };
        // SAFETY: `self` proves AVX2, and each load is of 32 bytes inside its array.
        unsafe {
            let mut differing = _mm256_setzero_si256();
            let mut at = 0;
            while at < N {
                let bytes = _mm256_lddqu_si256(bytes.as_ptr().add(at).cast());
                let value = _mm256_loadu_si256(value.as_ptr().add(at).cast());
                let mask = _mm256_loadu_si256(mask.as_ptr().add(at).cast());
                differing =
                    _mm256_or_si256(differing, _mm256_xor_si256(_mm256_and_si256(bytes, mask), value));
                at += 32;
            }
            _mm256_testz_si256(differing, differing) != 0
        }
    }
}

#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,movbe")]
fn with_avx2<A, B, C, D, R>(a: A, b: B, c: C, d: D, body: impl FnOnce(A, B, C, D) -> R) -> R {
    body(a, b, c, d)
}

/// Tells the compiler that the way here is seldom taken. Otherwise it takes each of the fast path's checks for an even
/// bet, and the end of that path for cold code, to which it gives neither registers nor inlining.
#[cold]
#[inline(never)]
pub(crate) fn rare() {
    std::hint::black_box(());
}

/// As [`rare`], for the branch that it stands in alone. It leaves no call behind, and so spills no register.
#[cold]
#[inline(always)]
pub(crate) fn unlikely() {}

/// As [`rare`], for all the ways that lead to None.
#[inline(always)]
pub(crate) fn likely<T>(result: Option<T>) -> Option<T> {
    if result.is_none() {
        rare();
    }
    result
}
