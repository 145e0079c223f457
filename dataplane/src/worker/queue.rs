//! A worker's ends of the ports.

use std::sync::{Arc, mpsc};

use crossbeam::queue::ArrayQueue;

use super::counters::Tally;
use super::kernel_queue::KernelRx;
use crate::PortId;
use crate::dpdk::{Burst, Mbuf, PacketSocket, RxQueue, TxQueue};

pub enum Rx {
    Device(RxQueue),
    Kernel(Box<KernelRx>),
    Replay(Arc<ArrayQueue<Mbuf>>),
}

pub enum Tx {
    Device(TxQueue),
    Kernel(Arc<PacketSocket>),
    Replay(mpsc::Sender<(PortId, Vec<u8>)>),
    /// The device has fewer queues than there are workers, and that worker has one of them.
    Via(usize),
}

impl Rx {
    /// Fills an empty `burst`. Returns whether there was anything to do, which a refused frame is too.
    #[inline(always)]
    pub fn receive(&mut self, port: PortId, burst: &mut Burst, tally: &Tally) -> bool {
        match self {
            Self::Device(queue) => queue.receive(burst),
            Self::Kernel(queue) => return queue.receive(port, burst, tally),
            Self::Replay(queue) => burst.extend(queue.pop()),
        }
        !burst.is_empty()
    }
}
