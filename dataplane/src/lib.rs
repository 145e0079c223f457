//! chainring's packet path: headers, tables, forwarding and, with the `dpdk` feature, ports and workers.

pub mod cpu;
mod deprecated;
#[cfg(feature = "dpdk")]
mod dpdk;
mod drop_reason;
pub mod dtls;
mod forward;
mod frame;
pub mod memory;
pub mod offload;
pub mod state;
pub mod tables;
mod verdict;
pub mod wire;
#[cfg(feature = "dpdk")]
pub mod worker;

pub use drop_reason::{DropReason, UnknownReason};
pub use forward::{
    BURST, Copies, EarlyFragment, Forwarder, Learned, Observer, Redone, Step, Verdicts, spread,
};
pub use frame::{Buffer, Frame, NoRoom, Packet};
pub use tables::Tables;
pub use verdict::{Fault, Link, Millis, Neighbor, PortId, Punt, PuntClass, Redo, Verdict, VrfId};
