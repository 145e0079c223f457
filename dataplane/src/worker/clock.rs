//! Time from the CPU's cycle counter, which a worker can read without a system call.

use std::time::Duration;

use crate::Millis;
use crate::dpdk::{Eal, cycles};

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    start: u64,
    cycles_per_milli: u64,
}

impl Clock {
    pub fn start(eal: Eal) -> Self {
        Self { start: cycles(), cycles_per_milli: (eal.cycles_per_second() / 1000).max(1) }
    }

    /// Cycles since the start.
    #[inline(always)]
    pub fn cycles(self) -> u64 {
        cycles().saturating_sub(self.start)
    }

    #[inline(always)]
    pub fn millis(self, cycles: u64) -> Millis {
        Millis(cycles / self.cycles_per_milli)
    }

    /// How long ago [`Self::cycles`] gave this value.
    pub fn since(self, cycles: u64) -> Duration {
        let nanos =
            u128::from(self.cycles().saturating_sub(cycles)) * 1_000_000 / u128::from(self.cycles_per_milli);
        Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
    }
}
