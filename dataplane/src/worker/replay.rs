//! A worker that is stepped by hand, on ports in memory.

use std::sync::{Arc, mpsc};

use crossbeam::queue::ArrayQueue;

use super::hub::{Hub, Snapshot};
use super::poll::{Queues, Worker};
use super::queue::{Rx, Tx};
use super::{Counters, Error, PoolCounters, plan};
use crate::dpdk::{Backing, Eal, Mbuf, Pool};
use crate::{Millis, PortId, Punt, Tables};

/// One frame is under way at a time, beside punts that wait.
const BUFFERS: u32 = 63;

/// Runs frames through the real worker and real mbufs, one at a time, without root, devices or hugepages.
pub struct Replay {
    worker: Worker,
    hub: Arc<Hub>,
    pool: Pool,
    inputs: Vec<Arc<ArrayQueue<Mbuf>>>,
    sent: mpsc::Receiver<(PortId, Vec<u8>)>,
    now: Millis,
}

impl Replay {
    pub fn start(ports: usize, tables: Arc<Tables>) -> Result<Self, Error> {
        let failed = |error| Error::new(format!("cannot start DPDK: {error}"));
        let pool = Pool::new(start_eal()?, BUFFERS, u16::MAX, Backing::Anonymous).map_err(failed)?;
        let hub = Arc::new(Hub::new(1, ports).map_err(failed)?);
        let inputs: Vec<_> = (0..ports).map(|_| Arc::new(ArrayQueue::new(1))).collect();
        let (sink, sent) = mpsc::channel();
        let queues = Queues {
            inputs: (0..).map(PortId).zip(inputs.iter().map(Arc::clone).map(Rx::Replay)).collect(),
            outputs: (0..ports).map(|_| Tx::Replay(sink.clone())).collect(),
            pools: vec![pool; ports],
        };
        let worker = Worker::new(0, &hub, queues, &Arc::new(Snapshot { tables, taps: vec![] }), false);
        Ok(Self { worker, hub, pool, inputs, sent, now: Millis(0) })
    }

    pub fn publish(&mut self, tables: Arc<Tables>) {
        self.hub.offer(&Arc::new(Snapshot { tables, taps: vec![] }));
        self.settle();
    }

    /// Returns when the worker has finished the frame.
    pub fn feed(&mut self, port: PortId, frame: &[u8], now: Millis) {
        self.now = now;
        match (self.pool.copy(frame), self.inputs.get(port.index())) {
            (Ok(mbuf), Some(input)) => _ = input.push(mbuf),
            (Err(reason), Some(_)) => self.hub.workers[0].tally.refused(port, frame.len(), reason),
            (_, None) => {}
        }
        self.settle();
    }

    /// Sends a frame of the control thread's.
    pub fn transmit(&mut self, port: PortId, frame: &[u8]) {
        self.hub.inject(0, self.pool, port, frame);
        self.settle();
    }

    /// In the order of sending.
    pub fn next_sent(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.sent.try_recv().ok()
    }

    /// Punts hold buffers, so take them after each frame.
    pub fn next_punt(&mut self) -> Option<(Punt, Vec<u8>)> {
        self.hub.next_punt()
    }

    pub fn counters(&self) -> Counters {
        Counters { pools: vec![PoolCounters::of(self.pool, false)], ..self.hub.counters() }
    }

    fn settle(&mut self) {
        while self.worker.round(self.now) {}
    }
}

fn start_eal() -> Result<Eal, Error> {
    let cpus = plan::allowed_cpus()?;
    let fixed = ["--no-huge", "--no-pci", "--no-shconf", "--no-telemetry", "-m16", "--log-level=error"];
    let lcore = cpus.first().map(|cpu| format!("--lcores=0@{cpu}"));
    let arguments: Vec<String> = fixed.into_iter().map(String::from).chain(lcore).collect();
    let eal = Eal::start(&arguments).map_err(|error| Error::new(format!("cannot start DPDK: {error}")))?;
    // The EAL pinned this thread, and replays that run side by side would all share that CPU.
    plan::run_on(&cpus)?;
    Ok(eal)
}
