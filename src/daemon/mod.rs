//! A running node, and its threads.
//!
//! | thread | does | file |
//! |---|---|---|
//! | main | punts, timers, publishing tables | `control` |
//! | one per client | reads, validates and saves files; opens devices; writes replies | `serve`, `config_store`, `devices` |
//! | `trial` | rolls back what was not confirmed in time | here |
//! | `routes` | drops the routes of a BGP speaker that is gone | `routes` |
//! | `twins`, `netlink`, `sids` | keep the taps like their ports; follow the kernel's routes; ask FRR for SIDs | `kernel` |
//! | `dtls` | does DTLS handshakes, and reads their secrets | `dtls` |
//! | `signals` | stops or reloads | `signals` |
//! | `metrics`, and one per scraper | answers Prometheus | `metrics` |

mod candidate;
mod config_store;
mod control;
mod devices;
mod dtls;
mod kernel;
mod metrics;
pub mod report;
mod routes;
mod serve;
mod signals;
mod start;
mod store;
mod systemd;
mod tap;
mod watchdog;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ::control::api::{Changes, FileText, Refusal};

use self::candidate::Candidate;
pub use self::candidate::read_file;
use self::config_store::ConfigStore;
use self::control::Control;
use self::kernel::Kernel;
pub use self::kernel::{fenced, interface_of};
pub use self::start::{explain, first_tables, run, settings};

/// What the threads beside the control thread share.
struct Daemon {
    node: String,
    control: Control,
    /// Changes take turns by this lock. The control thread never takes it.
    config: Mutex<ConfigStore>,
    trial_started: Condvar,
    kernel: Arc<Kernel>,
    wishes: routes::Wishes,
    /// Each capture holds a reference, which counts them.
    captures: Arc<()>,
}

impl Daemon {
    fn config(&self) -> MutexGuard<'_, ConfigStore> {
        self.config.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_config<T>(&self, work: impl FnOnce(&mut ConfigStore) -> T) -> T {
        work(&mut self.config())
    }

    fn apply(&self, file: FileText, confirm_within: Option<Duration>) -> Result<Changes, Refusal> {
        let candidate = Candidate::new(Arc::new(file), &self.node)?;
        let needed = ::control::bgp::Interest::of(&candidate.domain, &self.node);
        let applied = self.with_paths_for(needed, || self.config().apply(candidate, confirm_within));
        self.trial_started.notify_one();
        applied
    }

    fn diff(&self, file: FileText) -> Result<Changes, Refusal> {
        let Candidate { domain, warnings, .. } = Candidate::new(Arc::new(file), &self.node)?;
        let in_force = self.config().domain();
        Ok(Changes { changes: ::control::domain::diff(&in_force, &domain, &self.node), warnings })
    }

    /// Never returns.
    fn end_trials_on_time(&self) {
        let mut config = self.config();
        loop {
            let left =
                config.deadline().map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
            if !left.is_zero() {
                config =
                    self.trial_started.wait_timeout(config, left).unwrap_or_else(PoisonError::into_inner).0;
                continue;
            }
            tracing::warn!("{} was not confirmed in time", config.file().name);
            if let Err(error) = config.rollback() {
                tracing::error!("{error}");
            }
        }
    }
}
