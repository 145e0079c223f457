//! Turns a check's verdicts into "in service" or not, so that a flapping function does not shake flows about.

use std::time::Duration;

/// A fall this soon after rejoining is a flap, and doubles the hold time.
const FLAP_WINDOW: Duration = Duration::from_secs(60);
const MAX_DOUBLINGS: u32 = 5;

#[derive(Debug, Default)]
pub struct Damping {
    state: State,
    doublings: u32,
    /// How often the function was taken out.
    pub failures: u64,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Up { rejoined: Option<Duration> },
    Down,
    Recovering { since: Duration },
}

/// A function starts in service: a restart of the node must not look like the failure of all its functions.
impl Default for State {
    fn default() -> Self {
        Self::Up { rejoined: None }
    }
}

impl Damping {
    /// True if this takes the function out of service, or puts it back.
    pub fn observe(&mut self, alive: bool, hold: Duration, now: Duration) -> bool {
        let was_up = self.is_up();
        self.state = match (self.state, alive) {
            (State::Up { rejoined }, false) => {
                let flapped = rejoined.is_some_and(|rejoined| now < rejoined + FLAP_WINDOW);
                self.doublings = if flapped { (self.doublings + 1).min(MAX_DOUBLINGS) } else { 0 };
                self.failures += 1;
                State::Down
            }
            (_, false) => State::Down,
            (State::Down, true) => State::Recovering { since: now },
            (_, true) if self.rejoins_in(hold, now) == Some(Duration::ZERO) => {
                State::Up { rejoined: Some(now) }
            }
            (state, true) => state,
        };
        was_up != self.is_up()
    }

    pub fn is_up(&self) -> bool {
        matches!(self.state, State::Up { .. })
    }

    /// How much longer a recovering function must go on answering.
    pub fn rejoins_in(&self, hold: Duration, now: Duration) -> Option<Duration> {
        let State::Recovering { since } = self.state else { return None };
        Some(hold.saturating_mul(1 << self.doublings).saturating_sub(now.saturating_sub(since)))
    }
}
