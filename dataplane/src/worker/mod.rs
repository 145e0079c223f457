//! The running data plane: ports, workers, and what passes between them and the control thread.
//!
//! `poll`, `outlet`, `queue`, `kernel_queue` and `sleep` run on workers. `hub`, `counters` and `tap` are shared.
//! The rest runs on the control thread.

mod clock;
mod counters;
mod dataplane;
mod error;
mod hub;
mod kernel_port;
mod kernel_queue;
mod machine;
mod outlet;
mod plan;
mod poll;
mod port;
mod queue;
mod replay;
mod settings;
mod setup;
mod sleep;
mod tap;

pub use counters::{Counters, PoolCounters, PortCounters, WorkerCounters};
pub use dataplane::Dataplane;
pub use error::Error;
pub use machine::{Machine, PciDevice};
pub use port::PortStatus;
pub use replay::Replay;
pub use settings::{Device, Idle, PortSettings, Settings};
pub use tap::{Capture, Filter, Record};
