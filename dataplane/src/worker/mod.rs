//! The running data plane: ports, workers, and what passes between them and the control thread.
//!
//! `poll`, `outlet`, `queue`, `kernel_queue`, `trunk` and `sleep` run on workers. `hub`, `wiring`, `counters` and
//! `tap` are shared.
//! `change` runs on the thread that brings new ports, and the rest on the control thread.

mod change;
mod clock;
mod counters;
mod dataplane;
mod device;
mod error;
mod hub;
mod kernel_port;
mod kernel_queue;
mod machine;
mod outlet;
mod plan;
mod poll;
mod pools;
mod ports;
mod queue;
mod replay;
mod settings;

mod sleep;
mod tap;
mod trunk;
mod wiring;

pub use change::{Remote, provide_devices, settle_devices};
pub use counters::{Counters, PoolCounters, PortCounters, WorkerCounters};
pub use dataplane::Dataplane;
pub use device::PortStatus;
pub use error::Error;
pub use machine::{Machine, PciDevice};
pub use replay::Replay;
pub use settings::{Device, Idle, PortSettings, Settings};
pub use tap::{Capture, Filter, Record};

pub use crate::dpdk::{TUN_DEVICE, create_tap};
