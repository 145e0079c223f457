//! Keeps a peer idle for ever longer while its sessions fall soon after they come up (RFC 4271 section 8.1.1).

use std::time::Duration;

/// A session that lasts this long clears the peer's record.
const STABLE: Duration = Duration::from_secs(60);
/// So many early falls in a row cost nothing: an operator may restart a peer, and then once more.
const FORGIVEN: u32 = 2;
const FIRST_HOLD: Duration = Duration::from_secs(5);
const LAST_HOLD: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Damping {
    /// How many established sessions have ended.
    pub resets: u64,
    /// How many of them in a row ended early.
    early: u32,
    idle_until: Duration,
}

impl Damping {
    /// How much longer no connection is made or accepted: the IdleHoldTimer.
    pub fn idle_for(&self, now: Duration) -> Option<Duration> {
        self.idle_until.checked_sub(now).filter(|left| !left.is_zero())
    }

    pub fn shut_out(&mut self, until: Duration) {
        self.idle_until = self.idle_until.max(until);
    }

    /// A session that was up for `lasted` has ended. The peer gets another try well before its stale routes go.
    pub fn fell(&mut self, lasted: Duration, stale_until: Option<Duration>, now: Duration) {
        self.resets += 1;
        self.early = if lasted < STABLE { self.early.saturating_add(1) } else { 0 };
        let Some(doublings) = self.early.checked_sub(FORGIVEN + 1) else { return };
        let longest = stale_until.map_or(LAST_HOLD, |until| LAST_HOLD.min(until.saturating_sub(now) / 2));
        self.shut_out(now + longest.min(FIRST_HOLD.saturating_mul(2u32.saturating_pow(doublings))));
    }
}
