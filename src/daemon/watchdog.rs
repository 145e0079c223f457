//! Vouches for the node to the service manager, as long as the control thread and every worker go round.

use std::time::{Duration, Instant};

use dataplane::worker::Dataplane;

use super::systemd;

/// A healthy worker goes round at least ten times as often, also when it sleeps.
pub const STUCK_AFTER: Duration = Duration::from_secs(2);

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub struct Watchdog {
    timeout: Option<Duration>,
    due: Instant,
    stuck: Option<usize>,
}

impl Watchdog {
    pub fn from_environment() -> Self {
        Self { timeout: systemd::watchdog_timeout(), due: Instant::now(), stuck: None }
    }

    pub fn check(&mut self, dataplane: &Dataplane) {
        let now = Instant::now();
        if now < self.due {
            return;
        }
        self.due = now + self.timeout.map_or(CHECK_INTERVAL, |timeout| CHECK_INTERVAL.min(timeout / 4));

        let stuck = dataplane.counters().workers.iter().position(|worker| worker.silent_for >= STUCK_AFTER);
        match (self.stuck, stuck) {
            (None, Some(worker)) => {
                tracing::error!("worker {worker} is stuck: it has not polled for {STUCK_AFTER:?}")
            }
            (Some(worker), None) => tracing::warn!("worker {worker} polls again"),
            _ => {}
        }
        self.stuck = stuck;
        if stuck.is_none() && self.timeout.is_some() {
            systemd::notify("WATCHDOG=1");
        }
    }
}
