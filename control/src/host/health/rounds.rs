//! Checks that ask and wait for an answer. They count questions, not time, so a stall here blames nobody.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default)]
pub struct Rounds {
    /// The number of the latest question, from 1.
    asked: u64,
    answered: u64,
    due: Duration,
}

impl Rounds {
    /// The number of the next question, if it is time for one.
    pub fn ask(&mut self, interval: Duration, now: Duration) -> Option<u64> {
        if now < self.due {
            return None;
        }
        // Keep the beat, unless so late that the answer would have no time to come.
        let on_beat = now - self.due < interval / 2;
        self.due = if on_beat { self.due } else { now }.saturating_add(interval);
        self.asked += 1;
        Some(self.asked)
    }

    /// With the next question due at once.
    pub fn hurried(self) -> Self {
        Self { due: Duration::ZERO, ..self }
    }

    /// Takes the answer to a numbered question, or else to the latest.
    pub fn answer(&mut self, number: Option<u64>) {
        let number = number.unwrap_or(self.asked);
        if number <= self.asked {
            self.answered = self.answered.max(number);
        }
    }

    /// Questions in a row that went unanswered for a whole interval.
    pub fn missed(&self) -> u64 {
        (self.asked - self.answered).saturating_sub(1)
    }
}
