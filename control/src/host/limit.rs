//! Rate limits, for what the node sends and what it logs.

use std::time::Duration;

/// A token bucket, kept as the time at which it will be full again.
#[derive(Debug)]
pub struct Limit {
    interval: Duration,
    depth: Duration,
    full_at: Duration,
}

impl Limit {
    pub fn new(per_second: u32, burst: u32) -> Self {
        let interval = Duration::from_secs(1) / per_second;
        Self { interval, depth: interval * burst, full_at: Duration::ZERO }
    }

    pub fn admit(&mut self, now: Duration) -> bool {
        let full_at = self.full_at.max(now) + self.interval;
        let admitted = full_at <= now + self.depth;
        if admitted {
            self.full_at = full_at;
        }
        admitted
    }
}

/// Keeps one kind of log line to a short burst, and then one a second.
#[derive(Debug)]
pub struct LogLimit {
    limit: Limit,
    suppressed: u64,
}

impl Default for LogLimit {
    fn default() -> Self {
        Self { limit: Limit::new(1, 5), suppressed: 0 }
    }
}

impl LogLimit {
    /// Calls `write`, if it is time for a line, with the number of lines left out since the last, if any.
    pub fn log(&mut self, now: Duration, write: impl FnOnce(Option<u64>)) {
        if self.limit.admit(now) {
            write(Some(std::mem::take(&mut self.suppressed)).filter(|&count| count > 0));
        } else {
            self.suppressed += 1;
        }
    }
}
