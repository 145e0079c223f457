//! A device's queues. DPDK lets only one thread at a time use each, which `&mut self` ensures.

use std::sync::{Arc, RwLock};

use super::Burst;
use super::port::Claim;

/// What a port shares with its queues.
#[derive(Debug)]
pub(super) struct Shared {
    pub claim: Claim,
    /// Whether it is started, on a device that is restarted under running workers.
    pub gate: Option<RwLock<bool>>,
}

impl Shared {
    /// Calls `burst` with the port's number, unless the device is stopped or being restarted. It never waits.
    #[inline(always)]
    fn enter(&self, burst: impl FnOnce(u16)) {
        let Ok(started) = self.gate.as_ref().map(RwLock::try_read).transpose() else { return };
        if started.as_deref() != Some(&false) {
            burst(self.claim.id());
        }
    }
}

#[derive(Debug)]
pub struct RxQueue {
    pub(super) port: Arc<Shared>,
    pub(super) queue: u16,
}

impl RxQueue {
    /// Adds waiting frames to `burst`.
    #[inline(always)]
    pub fn receive(&mut self, burst: &mut Burst) {
        // SAFETY: the queue is set up and used by nobody else. The driver gives up the mbufs that it counts.
        self.port.enter(|port| unsafe {
            burst.fill(|mbufs, count| dpdk_sys::shim_rx_burst(port, self.queue, mbufs, count));
        });
    }
}

#[derive(Debug)]
pub struct TxQueue {
    pub(super) port: Arc<Shared>,
    pub(super) queue: u16,
}

impl TxQueue {
    /// Leaves in `burst` the frames that the device did not take.
    #[inline(always)]
    pub fn transmit(&mut self, burst: &mut Burst) {
        // SAFETY: the queue is set up and used by nobody else. The driver owns only the mbufs that it counts.
        self.port.enter(|port| unsafe {
            burst.give(|mbufs, count| dpdk_sys::shim_tx_burst(port, self.queue, mbufs, count));
        });
    }
}
