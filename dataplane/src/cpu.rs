//! Runs a loop as compiled for this CPU. The source is the same at every level, and so are the results.

#![allow(unsafe_code, reason = "the system boundary")]

/// A loop to be compiled once for each [`Level`]. Its `run`, and all that it calls, must be inlined.
pub(crate) trait Kernel {
    fn run(self);
}

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    has_avx2: bool,
}

impl Level {
    /// What every x86-64 CPU runs.
    pub const PORTABLE: Self = Self { has_avx2: false };

    pub fn best() -> Self {
        let has_bmi = is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("bmi2");
        Self { has_avx2: is_x86_feature_detected!("avx2") && is_x86_feature_detected!("movbe") && has_bmi }
    }

    #[inline(always)]
    pub(crate) fn run(self, kernel: impl Kernel) {
        // SAFETY: only `best` sets the flag, after it has seen each of these features.
        if self.has_avx2 { unsafe { with_avx2(kernel) } } else { portably(kernel) }
    }
}

#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,movbe")]
fn with_avx2(kernel: impl Kernel) {
    kernel.run();
}

#[inline(never)]
fn portably(kernel: impl Kernel) {
    kernel.run();
}

/// Tells the compiler that the way here is seldom taken. Otherwise it takes each of the fast path's checks for an even
/// bet, and the end of that path for cold code, to which it gives neither registers nor inlining.
#[cold]
#[inline(never)]
pub(crate) fn rare() {
    std::hint::black_box(());
}
