//! Runs code as compiled for this CPU. The source is the same at every level, and so are the results.

#![allow(unsafe_code, reason = "the system boundary")]

use std::arch::x86_64::*;

use crate::wire::checksum::Checksum;

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level(Option<Avx2>);

impl Level {
    /// What every x86-64 CPU runs.
    pub const PORTABLE: Self = Self(None);

    pub fn best() -> Self {
        let has_bmi = is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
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
    fn call<A, B, R>(self, a: A, b: B, body: impl FnOnce(A, B) -> R) -> R;

    /// Whether `bytes` and `value` agree in the bits that `mask` has.
    #[inline(always)]
    fn equal_under(self, bytes: &[u8; 32], value: &[u8; 32], mask: &[u8; 32]) -> bool {
        let mut differing = 0;
        for ((bytes, value), mask) in
            bytes.as_chunks().0.iter().zip(value.as_chunks().0).zip(mask.as_chunks().0)
        {
            differing |=
                (u64::from_ne_bytes(*bytes) ^ u64::from_ne_bytes(*value)) & u64::from_ne_bytes(*mask);
        }
        differing == 0
    }

    #[inline(always)]
    fn sum(self, bytes: &[u8]) -> Checksum {
        Checksum::of(bytes)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Portable;

/// Proves that the CPU has AVX2, BMI, LZCNT, MOVBE and POPCNT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Avx2(());

impl Isa for Portable {
    #[inline(never)]
    fn call<A, B, R>(self, a: A, b: B, body: impl FnOnce(A, B) -> R) -> R {
        body(a, b)
    }
}

impl Isa for Avx2 {
    #[inline(always)]
    fn call<A, B, R>(self, a: A, b: B, body: impl FnOnce(A, B) -> R) -> R {
        // SAFETY: only `Level::best` makes an `Avx2`, after it has seen each of these features.
        unsafe { with_avx2(a, b, body) }
    }

    #[inline(always)]
    fn equal_under(self, bytes: &[u8; 32], value: &[u8; 32], mask: &[u8; 32]) -> bool {
        // SAFETY: `self` proves AVX2, and each load is of one whole array.
        unsafe {
            let (bytes, value) =
                (_mm256_loadu_si256(bytes.as_ptr().cast()), _mm256_loadu_si256(value.as_ptr().cast()));
            _mm256_testz_si256(_mm256_xor_si256(bytes, value), _mm256_loadu_si256(mask.as_ptr().cast())) != 0
        }
    }

    /// The last 32 bytes reach back over some that are summed already, and a mask drops those.
    #[inline(always)]
    fn sum(self, bytes: &[u8]) -> Checksum {
        const KEPT: [[u8; 32]; 2] = [[0; 32], [0xff; 32]];
        let (chunks, rest) = bytes.as_chunks::<32>();
        let Some(last_at) = bytes.len().checked_sub(32) else {
            unlikely();
            return Checksum::of(bytes);
        };
        // SAFETY: `self` proves AVX2, and each load is of 32 bytes inside its array, as `rest` is shorter than that.
        let sum = unsafe {
            let kept = _mm256_loadu_si256(KEPT.as_flattened().as_ptr().add(rest.len()).cast());
            let last = _mm256_and_si256(_mm256_loadu_si256(bytes.as_ptr().add(last_at).cast()), kept);
            let half = _mm256_set1_epi64x(u32::MAX.into());
            let mut sums = _mm256_add_epi64(_mm256_and_si256(last, half), _mm256_srli_epi64::<32>(last));
            // After an odd number of bytes, those of each word have changed places. That is a factor of 256.
            sums = _mm256_sll_epi64(sums, _mm_cvtsi32_si128(8 * (rest.len() % 2) as i32));
            macro_rules! add {
                ($chunks:expr) => {
                    for chunk in $chunks {
                        let words = _mm256_loadu_si256(chunk.as_ptr().cast());
                        sums = _mm256_add_epi64(
                            sums,
                            _mm256_add_epi64(_mm256_and_si256(words, half), _mm256_srli_epi64::<32>(words)),
                        );
                    }
                };
            }
            // A short packet takes no loop.
            let (fours, few) = chunks.as_chunks::<4>();
            if let Some(two) = few.first_chunk::<2>() {
                add!(two);
            }
            if let [one] | [_, _, one] = few {
                add!([one]);
            }
            for four in fours {
                add!(four);
            }
            let sums = _mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
            _mm_cvtsi128_si64(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums)))
        };
        Checksum::from_sum(sum as u64)
    }
}

#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
fn with_avx2<A, B, R>(a: A, b: B, body: impl FnOnce(A, B) -> R) -> R {
    body(a, b)
}

/// Tells the compiler that the branch which it stands in is seldom taken. It leaves no call behind.
#[cold]
#[inline(always)]
pub(crate) fn unlikely() {}

/// One bit for each of `values`: whether it is from `least` to `span` more.
#[inline(always)]
pub(crate) fn places_within(least: u16, span: u16, values: &[u16; 64]) -> u64 {
    let mut places = 0;
    for (n, sixteen) in values.as_chunks::<16>().0.iter().enumerate() {
        // SAFETY: SSE2 is part of x86-64, and each load is of eight values inside the array.
        let bits = unsafe {
            let within = |at| {
                let above = _mm_sub_epi16(
                    _mm_loadu_si128(sixteen.as_ptr().add(at).cast()),
                    _mm_set1_epi16(least as i16),
                );
                _mm_cmpeq_epi16(_mm_subs_epu16(above, _mm_set1_epi16(span as i16)), _mm_setzero_si128())
            };
            _mm_movemask_epi8(_mm_packs_epi16(within(0), within(8)))
        };
        places |= u64::from(bits as u16) << (16 * n);
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::flow::rehash;

    #[test]
    fn every_level_sums_alike() {
        let Some(wide) = Level::best().avx2() else { return eprintln!("SKIPPED: this CPU has no AVX2") };
        let random: Vec<_> = (0..9300).map(|n| rehash(n, 1) as u8).collect();
        for bytes in [&random[..], &[0xff; 9300]] {
            for len in (0..200).chain([1499, 1500, 9215, 9216]) {
                assert_eq!(
                    wide.sum(&bytes[1..=len]).finish(),
                    Portable.sum(&bytes[1..=len]).finish(),
                    "{len} bytes"
                );
            }
        }
    }
}
