//! The control thread's handle on the ports and workers.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::clock::Clock;
use super::hub::{Hub, Snapshot};
use super::plan::{self, Plan};
use super::poll::{Queues, Worker};
use super::port::Port;
use super::setup::{self, Pools};
use super::tap::Tap;
use super::{Capture, Counters, Error, Filter, Idle, Machine, PortStatus, Settings, WorkerCounters};
use crate::dpdk::{Eal, flush_worker_log};
use crate::wire::Mac;
use crate::{Millis, PortId, Punt, Tables, Verdict};

/// How long the control thread waits for a worker before it takes it to be stuck.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Dataplane {
    eal: Eal,
    clock: Clock,
    plan: Plan,
    idle: Idle,
    distribute: bool,
    pools: Pools,
    ports: Vec<Port>,
    /// The workers' queues, until they are launched.
    queues_by_worker: Vec<Queues>,
    threads: Vec<JoinHandle<()>>,
    hub: Arc<Hub>,
    snapshot: Option<Arc<Snapshot>>,
    /// Earlier snapshots, kept until no worker has them, so that none is freed on a worker.
    retired: Vec<Arc<Snapshot>>,
}

impl Dataplane {
    /// Starts DPDK and opens the ports. The calling thread, and those it starts later, keep off the workers' CPUs.
    pub fn start(settings: &Settings) -> Result<Self, Error> {
        let machine = Machine::at("/");
        setup::check_devices(settings, &machine)?;
        let plan = Plan::new(settings, &machine)?;
        let eal = setup::start_eal(&plan)?;
        let mut pools = Pools::new(eal, &plan, machine);
        let (ports, queues_by_worker) = setup::open_ports(eal, settings, &mut pools)?;
        let hub = Hub::new(queues_by_worker.len(), ports.len())
            .map_err(|error| Error::new(format!("cannot make the workers' queues: {error}")))?;
        hub.bell.listen();
        Ok(Self {
            eal,
            clock: Clock::start(eal),
            plan,
            idle: settings.idle(),
            distribute: settings.distribute,
            pools,
            ports,
            queues_by_worker,
            threads: vec![],
            hub: Arc::new(hub),
            snapshot: None,
            retired: vec![],
        })
    }

    pub fn macs(&self) -> Vec<Mac> {
        self.ports.iter().map(|port| port.status.mac).collect()
    }

    pub fn workers(&self) -> usize {
        self.hub.workers.len()
    }

    /// The time by the workers' clock.
    pub fn now(&self) -> Millis {
        self.clock.millis(self.clock.cycles())
    }

    /// Starts the workers, and returns once they all run.
    pub fn launch(&mut self, tables: Arc<Tables>) -> Result<(), Error> {
        let snapshot = self.replace_snapshot(tables, vec![]);
        // None begins until all are set up, as it would hand frames to those that are not. Dropping these lets them go.
        let mut gates = Vec::new();
        for (index, queues) in std::mem::take(&mut self.queues_by_worker).into_iter().enumerate() {
            let (eal, clock, idle, distribute) = (self.eal, self.clock, self.idle, self.distribute);
            let (hub, snapshot, cpu) =
                (Arc::clone(&self.hub), Arc::clone(&snapshot), self.plan.worker_cpus[index]);
            let ((report, started), (gate, opened)) = (mpsc::channel(), mpsc::channel::<()>());
            gates.push(gate);
            let run = move || {
                // Pinned first, so that the worker's state is allocated on its own NUMA node.
                let ran = cpu.map_or(Ok(()), |cpu| plan::run_on(&[cpu])).and_then(|()| {
                    let mut worker = Worker::new(index, &hub, queues, &{ snapshot }, distribute);
                    let work = || {
                        hub.workers[index].tally.heartbeat.set(clock.cycles());
                        _ = report.send(Ok(()));
                        _ = opened.recv();
                        worker.run(clock, idle);
                    };
                    eal.as_worker(work)
                        .map_err(|error| Error::new(format!("DPDK has no room for worker {index}: {error}")))
                });
                _ = report.send(ran);
            };
            let thread = thread::Builder::new().name(format!("worker-{index}")).spawn(run);
            self.threads
                .push(thread.map_err(|error| Error::new(format!("cannot start worker {index}: {error}")))?);
            started.recv().map_err(|_| Error::new(format!("worker {index} ended as it started")))??;
        }
        Ok(())
    }

    /// Returns once every worker uses `tables`. A worker that is too late for that takes them when it can.
    pub fn publish(&mut self, tables: Arc<Tables>) -> Result<(), Error> {
        self.offer(tables, self.taps());
        if wait_until(|| self.free_retired()) {
            return Ok(());
        }
        Err(Error::new(format!("a worker has not taken the new tables within {} s", PATIENCE.as_secs()))
            .with_help("it is stuck, or another process has its CPU"))
    }

    /// Readable when punts wait, until [`Self::next_punt`] has returned `None`. A polling worker signals only
    /// when it has no frames, so look every few milliseconds as well.
    pub fn punt_fd(&self) -> BorrowedFd<'_> {
        self.hub.bell.as_fd()
    }

    /// The classes of punts take turns.
    pub fn next_punt(&mut self) -> Option<(Punt, Vec<u8>)> {
        self.hub.next_punt()
    }

    /// Sends a frame of the control thread's, which is then counted as `tx` or as a drop.
    pub fn transmit(&mut self, port: PortId, frame: &[u8]) {
        let Some(open) = self.ports.get(port.index()) else { return };
        for tap in self.snapshot.iter().flat_map(|snapshot| &snapshot.taps) {
            tap.offer_late(port, frame, Verdict::Send(port));
        }
        self.hub.inject(open.sender, open.pool, port, frame);
    }

    /// Reads the links, and does the upkeep that lets ports recover. Call it about ten times a second.
    pub fn check_ports(&mut self) -> Vec<PortStatus> {
        flush_worker_log();
        self.ports.iter_mut().for_each(Port::check);
        self.set_filters();
        if let Some(snapshot) =
            self.snapshot.as_ref().filter(|snapshot| snapshot.taps.iter().any(|tap| tap.is_closed()))
        {
            self.offer(Arc::clone(&snapshot.tables), self.taps());
        }
        self.free_retired();
        self.ports.iter().map(|port| port.status.clone()).collect()
    }

    pub fn counters(&self) -> Counters {
        let mut counters = self.hub.counters();
        for (counters, port) in counters.ports.iter_mut().zip(&self.ports) {
            [counters.missed, counters.no_mbuf, counters.errors] = port.losses();
        }
        let workers =
            self.hub.workers.iter().zip(&self.plan.worker_cpus).map(|(mailbox, &cpu)| WorkerCounters {
                cpu,
                packets: mailbox.tally.packets.get(),
                busy_cycles: mailbox.tally.busy_cycles.get(),
                cycles: self.clock.cycles(),
                silent_for: self.clock.since(mailbox.tally.heartbeat.get()),
            });
        Counters { workers: workers.collect(), pools: self.pools.counters(), ..counters }
    }

    /// Opens a tap on the launched workers. They forward more slowly until the [`Capture`] is dropped.
    pub fn capture(&mut self, filter: Filter) -> Capture {
        let (tap, capture) = Tap::open(filter, self.clock, self.plan.buffer_room);
        if let Some(snapshot) = &self.snapshot {
            self.offer(Arc::clone(&snapshot.tables), self.taps().into_iter().chain([tap]).collect());
            wait_until(|| self.free_retired());
        }
        capture
    }

    /// Stops the workers and closes the ports, as dropping it does.
    pub fn stop(self) {}

    /// The taps that still have a reader.
    fn taps(&self) -> Vec<Arc<Tap>> {
        self.snapshot
            .iter()
            .flat_map(|snapshot| &snapshot.taps)
            .filter(|tap| !tap.is_closed())
            .cloned()
            .collect()
    }

    fn offer(&mut self, tables: Arc<Tables>, taps: Vec<Arc<Tap>>) {
        let snapshot = self.replace_snapshot(tables, taps);
        self.hub.offer(&snapshot);
    }

    fn replace_snapshot(&mut self, tables: Arc<Tables>, taps: Vec<Arc<Tap>>) -> Arc<Snapshot> {
        let snapshot = Arc::new(Snapshot { tables, taps });
        self.retired.extend(self.snapshot.replace(Arc::clone(&snapshot)));
        self.set_filters();
        snapshot
    }

    fn set_filters(&mut self) {
        let Some(snapshot) = &self.snapshot else { return };
        (0..)
            .map(PortId)
            .zip(&mut self.ports)
            .for_each(|(id, port)| port.set_filter(snapshot.tables.promiscuous(id)));
    }

    /// Returns whether the workers have left them all.
    fn free_retired(&mut self) -> bool {
        self.retired.retain_mut(|snapshot| Arc::get_mut(snapshot).is_none());
        self.retired.is_empty()
    }
}

impl Drop for Dataplane {
    fn drop(&mut self) {
        self.hub.stopping.store(true, Ordering::Relaxed);
        self.hub.workers.iter().for_each(|mailbox| mailbox.bell.ring());
        if !wait_until(|| self.threads.iter().all(JoinHandle::is_finished)) {
            return tracing::error!("a worker is stuck; leaving its ports open");
        }
        self.queues_by_worker.clear();
        self.ports.clear();
        self.hub.clear();
        match self.pools.counters().iter().map(|pool| pool.in_use).sum() {
            0u32 => tracing::info!(buffers_in_use = 0, "closed the ports"),
            buffers_in_use => tracing::warn!(buffers_in_use, "closed the ports, but a driver kept buffers"),
        }
    }
}

fn wait_until(mut done: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !done() {
        if began.elapsed() > PATIENCE {
            return false;
        }
        thread::sleep(Duration::from_micros(50) + began.elapsed() / 8);
    }
    true
}
