//! The boundary to DPDK and to the kernel's packet sockets, and the only home of `unsafe`.
//!
//! Ownership is in the types. An [`Mbuf`] is freed once: on drop, or by the [`TxQueue`] that took it.
//! A queue is issued once, cannot be cloned, and keeps its device open.

#![allow(unsafe_code)]

mod burst;
mod eal;
mod interface;
mod log;
mod mbuf;
mod pool;
mod port;
mod queue;
mod socket;
mod tun;

use std::ffi::c_int;
use std::io;

pub use burst::Burst;
pub use eal::{Eal, cycles};
pub use interface::Interface;
pub use log::flush_worker_log;
pub use mbuf::Mbuf;
pub use pool::{Backing, Pool};
pub use port::{Device, Port, Queues};
pub use queue::{RxQueue, TxQueue};
pub use socket::{Inbound, PacketSocket};
pub use tun::{TUN_DEVICE, create_tap};

/// Most of DPDK returns a negated `errno`.
fn check(status: c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::from_raw_os_error(status.saturating_neg())) } else { Ok(()) }
}

/// The rest of it sets `rte_errno`.
fn last_error() -> io::Error {
    // SAFETY: reads a thread-local integer.
    io::Error::from_raw_os_error(unsafe { dpdk_sys::shim_errno() })
}
