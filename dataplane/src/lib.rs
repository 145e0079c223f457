//! chainring's packet path: headers, tables, forwarding and, with the `dpdk` feature, ports and workers.

mod drop_reason;
mod frame;
mod verdict;
pub mod wire;

pub use drop_reason::{DropReason, UnknownReason};
pub use frame::{Buffer, Frame, NoRoom, Packet};
pub use verdict::{Fault, Link, Millis, Neighbor, PROBE_PORT, PortId, Punt, PuntClass, Redo, Verdict};
