//! The control thread's handle on the ports and workers.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::clock::Clock;
use super::device::OpenDevice;
use super::hub::{Hub, NextStage, Snapshot};
use super::plan::{self, Plan};
use super::poll::Worker;
use super::pools::Pools;
use super::ports::Ports;
use super::queue::Queues;
use super::settings::by_device;
use super::tap::Tap;
use super::{Capture, Counters, Error, Filter, Machine, PortSettings, PortStatus, Settings, WorkerCounters};
use crate::dpdk::{Burst, Eal, flush_worker_log};
use crate::wire::Mac;
use crate::{DropReason, Millis, PortId, Punt, Tables, Verdict};

/// How long the control thread waits for a worker before it takes it to be stuck.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Dataplane {
    pub(super) eal: Eal,
    clock: Clock,
    /// With the ports that it had at first.
    pub(super) started: Settings,
    plan: Plan,
    pub(super) pools: Pools,
    pub(super) ports: Ports,
    /// The workers' queues, until they are launched.
    queues_by_worker: Vec<Vec<Queues>>,
    threads: Vec<JoinHandle<()>>,
    hub: Arc<Hub>,
    snapshot: Option<Arc<Snapshot>>,
    /// Earlier snapshots, kept until no worker has them, so that none is freed on a worker.
    retired: Vec<Arc<Snapshot>>,
}

impl Dataplane {
    /// Starts DPDK and opens the ports. The calling thread, and those it starts later, keep off the workers' CPUs.
    pub fn start(settings: &Settings) -> Result<Self, Error> {
        let (machine, devices, workers) = (Machine::at("/"), by_device(&settings.ports), settings.workers());
        devices.iter().try_for_each(|port| OpenDevice::examine(port, &machine))?;
        let plan = Plan::new(settings, &machine)?;
        let eal = plan.start_eal()?;
        let (mut pools, mut ports) = (Pools::new(eal, settings, &plan), Ports::new(workers));
        let mut queues_by_worker: Vec<_> = (0..workers).map(|_| Vec::new()).collect();
        for port in &devices {
            let queues = ports.attach(OpenDevice::open(eal, port, workers, &mut pools)?);
            queues_by_worker.iter_mut().zip(queues).for_each(|(all, queues)| all.push(queues));
        }
        ports.replace(&settings.ports, &vec![Default::default(); settings.ports.len()]);
        ports.rewire();
        let hub = Hub::new(workers)
            .map_err(|error| Error::new(format!("cannot make the workers' queues: {error}")))?;
        hub.bell.listen();
        Ok(Self {
            eal,
            clock: Clock::start(eal),
            started: settings.clone(),
            plan,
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
        self.ports.macs_of(&self.ports.settings())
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
            let (eal, clock, idle, distribute) =
                (self.eal, self.clock, self.started.idle(), self.started.distribute);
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
        wait_until(|| self.free_retired()).then_some(()).ok_or_else(|| late("tables"))
    }

    /// As [`Self::publish`], for tables that were compiled for other ports, whose devices are
    /// [provided](super::provide_devices). A port that stays keeps its id, and a removed one leaves its id free.
    pub fn switch_ports(&mut self, ports: &[PortSettings], tables: Arc<Tables>) -> Result<(), Error> {
        self.ports.replace(ports, &self.hub.counters(ports.len()).ports);
        self.ports.rewire();
        self.publish(tables)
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
        let Some((sender, device)) = self.ports.sender(port) else {
            return self.hub.tally.dropped(DropReason::PortDown, 1);
        };
        for tap in self.snapshot.iter().flat_map(|snapshot| &snapshot.taps) {
            tap.offer_late(port, frame, Verdict::Send(port));
        }
        self.hub.inject(sender, device.pool, device.slot, frame);
    }

    /// Returns once the frames that [`Self::transmit`] was given have gone to their devices.
    pub fn finish_transmitting(&mut self) -> Result<(), Error> {
        let mailboxes = &self.hub.workers;
        let asked = mailboxes.iter().enumerate().all(|(worker, mailbox)| {
            mailbox.owes_confirmation.store(true, Ordering::Relaxed);
            wait_until(|| self.hub.post(worker, NextStage::Confirm, &mut Burst::default()))
        });
        let confirmed = || mailboxes.iter().all(|mailbox| !mailbox.owes_confirmation.load(Ordering::Acquire));
        (asked && wait_until(confirmed)).then_some(()).ok_or_else(|| late("frames"))
    }

    /// Reads the links, and does the upkeep that lets ports recover. Call it about ten times a second.
    pub fn check_ports(&mut self) -> Vec<PortStatus> {
        flush_worker_log();

        if let Some(snapshot) =
            self.snapshot.as_ref().filter(|snapshot| snapshot.taps.iter().any(|tap| tap.is_closed()))
        {
            self.offer(Arc::clone(&snapshot.tables), self.taps());
        }
        self.free_retired();
        self.ports.check(self.snapshot.as_ref().map(|snapshot| &*snapshot.tables))
    }

    pub fn counters(&self) -> Counters {
        let mut counters = self.hub.counters(self.ports.len());
        self.ports.complete(&mut counters);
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
        let (tap, capture) = Tap::open(filter, self.clock, self.pools.room());
        if let Some(snapshot) = &self.snapshot {
            self.offer(Arc::clone(&snapshot.tables), self.taps().into_iter().chain([tap]).collect());
            wait_until(|| self.free_retired());
        }
        capture
    }

    /// Stops the workers and closes the ports, as dropping it does.
    pub fn stop(self) {}

    /// Gives each worker its queues of one slot, and returns those that they had.
    pub(super) fn deal(&mut self, queues: Vec<Queues>) -> Result<Vec<Queues>, Error> {
        let mailboxes = &self.hub.workers;
        // A worker that was late has still to take its last ones.
        if !wait_until(|| mailboxes.iter().all(|mailbox| mailbox.dealt.is_empty())) {
            return Err(late("queues"));
        }
        for (mailbox, queues) in mailboxes.iter().zip(queues) {
            mailbox.returned.pop();
            _ = mailbox.dealt.push(queues);
            mailbox.bell.ring();
        }
        let all_are_back = wait_until(|| mailboxes.iter().all(|mailbox| mailbox.returned.is_full()));
        let returned = mailboxes.iter().filter_map(|mailbox| mailbox.returned.pop()).collect();
        if all_are_back { Ok(returned) } else { Err(late("queues")) }
    }

    /// Tells the workers of a change of devices or pools.
    pub(super) fn rewire(&mut self) -> Result<(), Error> {
        self.ports.rewire();
        let tables = self.snapshot.as_ref().map(|snapshot| Arc::clone(&snapshot.tables));
        tables.map_or(Ok(()), |tables| self.publish(tables))
    }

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
        self.ports.follow(&tables);
        let snapshot = Arc::new(Snapshot { tables, wiring: Arc::clone(&self.ports.wiring), taps });
        self.retired.extend(self.snapshot.replace(Arc::clone(&snapshot)));
        snapshot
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
        self.ports.close();
        self.hub.clear();
        match self.pools.counters().iter().map(|pool| pool.in_use).sum() {
            0u32 => tracing::info!(buffers_in_use = 0, "closed the ports"),
            buffers_in_use => tracing::warn!(buffers_in_use, "closed the ports, but a driver kept buffers"),
        }
    }
}

fn late(what: &str) -> Error {
    Error::new(format!("a worker has not taken the new {what} within {} s", PATIENCE.as_secs()))
        .with_help("it is stuck, or another process has its CPU")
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
