//! A worker that is stepped by hand, on ports in memory.

use std::sync::{Arc, mpsc};

use crossbeam::queue::ArrayQueue;

use super::hub::{Hub, Snapshot};
use super::poll::Worker;
use super::queue::{Queues, Rx, Tx};
use super::wiring::{Slot, Wired, Wiring};
use super::{Counters, Error, PoolCounters, plan};
use crate::dpdk::{Backing, Eal, Mbuf, Pool};
use crate::{DropReason, Millis, PortId, Punt, Tables};

/// One frame is under way at a time, beside punts that wait.
const BUFFERS: u32 = 63;

/// Runs frames through the real worker and real mbufs, one at a time, without root, devices or hugepages.
pub struct Replay {
    worker: Worker,
    hub: Arc<Hub>,
    pool: Pool,
    tables: Arc<Tables>,
    /// Each port has a device of its own.
    wiring: Arc<Wiring>,
    inputs: Vec<Arc<ArrayQueue<Mbuf>>>,
    sent: mpsc::Receiver<(PortId, Vec<u8>)>,
    now: Millis,
}

impl Replay {
    pub fn start(ports: usize, tables: Arc<Tables>) -> Result<Self, Error> {
        let failed = |error| Error::new(format!("cannot start DPDK: {error}"));
        let pool = Pool::new(start_eal()?, BUFFERS, u16::MAX, Backing::Anonymous).map_err(failed)?;
        let hub = Arc::new(Hub::new(1).map_err(failed)?);
        let inputs: Vec<_> = (0..ports).map(|_| Arc::new(ArrayQueue::new(1))).collect();
        let (sink, sent) = mpsc::channel();
        let queues = (0..).zip(&inputs).map(|(slot, input)| {
            Queues::new(Slot(slot), vec![Rx::Replay(Arc::clone(input))], Tx::Replay(sink.clone()))
        });
        let wired = (0..).take(ports).map(|id| Wired { slot: Slot(id), port: PortId(id), pool });
        let wiring = Arc::new(Wiring::new(wired));
        let snapshot = Snapshot { tables: Arc::clone(&tables), wiring: Arc::clone(&wiring), taps: vec![] };
        let worker = Worker::new(0, &hub, queues.collect(), &Arc::new(snapshot), false);
        Ok(Self { worker, hub, pool, tables, wiring, inputs, sent, now: Millis(0) })
    }

    pub fn publish(&mut self, tables: Arc<Tables>) {
        self.tables = Arc::clone(&tables);
        self.hub.offer(&Arc::new(Snapshot { tables, wiring: Arc::clone(&self.wiring), taps: vec![] }));
        self.settle();
    }

    /// Returns when the worker has finished the frame. It is for `port` alone, even if that is on a trunk.
    pub fn feed(&mut self, port: PortId, frame: &[u8], now: Millis) {
        self.now = now;
        let is_its_own = self.tables.compiled.port_of(port, frame) == port;
        let mbuf = if is_its_own { self.pool.copy(frame) } else { Err(DropReason::NotForUs) };
        match (mbuf, self.inputs.get(port.index())) {
            (Ok(mbuf), Some(input)) => _ = input.push(mbuf),
            (Err(reason), Some(_)) => self.hub.workers[0].tally.refused(port, frame.len(), reason),
            (_, None) => {}
        }
        self.settle();
    }

    /// Sends a frame of the control thread's.
    pub fn transmit(&mut self, port: PortId, frame: &[u8]) {
        self.hub.inject(0, self.pool, Slot(port.0), frame);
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
        Counters { pools: vec![PoolCounters::of(self.pool, false)], ..self.hub.counters(self.inputs.len()) }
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
