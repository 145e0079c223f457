//! A worker's ends of the devices.

use std::sync::{Arc, mpsc};

use crossbeam::queue::ArrayQueue;

use super::counters::Tally;
use super::kernel_queue::KernelRx;
use super::wiring::{Slot, Wired};
use crate::PortId;
use crate::dpdk::{Burst, Mbuf, PacketSocket, RxQueue, TxQueue};

/// One worker's share of a device. It takes them and hands them back whole, so it neither allocates nor frees.
pub struct Queues {
    pub slot: Slot,
    pub inputs: Vec<Rx>,
    pub output: Option<Box<Output>>,
}

pub struct Output {
    pub queue: Tx,
    /// The frames sorted out for it. Empty between bursts.
    pub sorted: Burst,
}

impl Queues {
    pub fn none(slot: Slot) -> Self {
        Self { slot, inputs: vec![], output: None }
    }

    pub fn new(slot: Slot, inputs: Vec<Rx>, queue: Tx) -> Self {
        Self { slot, inputs, output: Some(Box::new(Output { queue, sorted: Burst::default() })) }
    }
}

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
    pub fn receive(&mut self, device: &Wired, burst: &mut Burst, tally: &Tally) -> bool {
        match self {
            Self::Device(queue) => queue.receive(burst),
            Self::Kernel(queue) => return queue.receive(device, burst, tally),
            Self::Replay(queue) => burst.extend(queue.pop()),
        }
        !burst.is_empty()
    }
}
