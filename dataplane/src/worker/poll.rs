//! The worker's loop: receive a burst, forward it in place, transmit it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::clock::Clock;
use super::counters::Tally;
use super::hub::{Handoff, Hub, NextStage, Snapshot};
use super::outlet::Outlet;
use super::queue::{Queues, Rx};
use super::sleep::Sleeper;
use super::tap::Watcher;
use super::wiring::{Slot, Wired};
use super::{Idle, trunk};
use crate::dpdk::Burst;
use crate::{BURST, DropReason, Forwarder, Millis, PortId, Verdicts, spread};

/// The most handoffs taken in one round, so that other workers cannot starve this one's ports.
const HANDOFFS_PER_ROUND: usize = 32;

/// A busy worker updates the meters of [`BURST`] classes of frames after so many bursts.
const BURSTS_PER_METER_UPDATE: usize = BURST / 2;
/// An idle worker updates the meters of so many classes in a round.
const IDLE_METER_UPDATES: usize = 16;

pub struct Worker {
    /// By slot.
    inputs: Box<[Vec<Rx>]>,
    /// That of the pipeline, for its wiring.
    snapshot: Arc<Snapshot>,
    /// Empty between bursts.
    burst: Burst,
    pipeline: Pipeline,
}

/// All that a burst passes through after it was received.
struct Pipeline {
    index: usize,
    hub: Arc<Hub>,
    tally: Arc<Tally>,
    snapshot: Arc<Snapshot>,
    forwarder: Forwarder,
    verdicts: Verdicts,
    outlet: Outlet,
    watcher: Watcher,
    /// One for each worker, if they share out the flows.
    shares: Vec<Burst>,
    /// Since the meters were last updated.
    bursts: usize,
}

impl Worker {
    pub fn new(
        index: usize,
        hub: &Arc<Hub>,
        queues: Vec<Queues>,
        snapshot: &Arc<Snapshot>,
        distribute: bool,
    ) -> Self {
        let tally = &hub.workers[index].tally;
        let sharers = if distribute && hub.workers.len() > 1 { hub.workers.len() } else { 0 };
        let pipeline = Pipeline {
            index,
            hub: Arc::clone(hub),
            tally: Arc::clone(tally),
            snapshot: Arc::clone(snapshot),
            forwarder: Forwarder::for_worker(index),
            verdicts: Verdicts::default(),
            outlet: Outlet::new(index, hub, tally, snapshot),
            watcher: Watcher::default(),
            bursts: 0,
            shares: (0..sharers).map(|_| Burst::default()).collect(),
        };
        let inputs = (0..Slot::COUNT).map(|_| Vec::new()).collect();
        let mut worker = Self { inputs, snapshot: Arc::clone(snapshot), burst: Burst::default(), pipeline };
        queues.into_iter().for_each(|mut queues| worker.swap_queues(&mut queues));
        worker
    }

    /// Leaves in `queues` those that it had in their slot.
    fn swap_queues(&mut self, queues: &mut Queues) {
        if let Some(inputs) = self.inputs.get_mut(queues.slot.index()) {
            std::mem::swap(inputs, &mut queues.inputs);
        }
        self.pipeline.outlet.swap_output(queues);
    }

    /// Goes round until the hub says to stop.
    pub fn run(&mut self, clock: Clock, idle: Idle) {
        let hub = Arc::clone(&self.pipeline.hub);
        let mailbox = &hub.workers[self.pipeline.index];
        let mut sleeper = Sleeper::new(&hub, mailbox);

        let mut began = clock.cycles();
        while !hub.stopping.load(Ordering::Relaxed) {
            let busy = self.round(clock.millis(began));
            // A polling worker makes no system call while it has frames.
            if !busy || idle == Idle::Sleep {
                self.pipeline.outlet.announce_punts();
            }
            if busy {
                sleeper.saw_frames();
            } else if idle == Idle::Sleep {
                let devices = self.snapshot.wiring.devices.iter();
                sleeper.sleep(devices.filter_map(|device| self.inputs.get(device.slot.index())).flatten());
            }
            let ended = clock.cycles();
            if busy {
                mailbox.tally.busy_cycles.add(ended.saturating_sub(began));
            }
            mailbox.tally.heartbeat.set(ended);
            began = ended;
        }
    }

    /// Reads the mailbox and takes a burst from each queue. Returns whether there was anything to do.
    #[inline(always)]
    pub fn round(&mut self, now: Millis) -> bool {
        let mut busy = self.pipeline.hub.workers[self.pipeline.index].has_news() && self.read_mailbox(now);
        let Self { inputs, snapshot, burst, pipeline } = self;
        for device in &snapshot.wiring.devices {
            for queue in inputs.get_mut(device.slot.index()).into_iter().flatten() {
                if queue.receive(device, burst, &pipeline.tally) {
                    pipeline.handle_burst(device, burst, now);
                    busy = true;
                }
            }
        }
        busy || !pipeline.update_meters(IDLE_METER_UPDATES)
    }

    #[inline(never)]
    fn read_mailbox(&mut self, now: Millis) -> bool {
        let index = self.pipeline.index;
        if let Some(mut queues) = self.pipeline.hub.workers[index].dealt.pop() {
            self.swap_queues(&mut queues);
            _ = self.pipeline.hub.workers[index].returned.push(queues);
        }
        if self.pipeline.take_snapshot() {
            self.snapshot = Arc::clone(&self.pipeline.snapshot);
        }
        self.pipeline.take_handoffs(now)
    }
}

impl Pipeline {
    /// Empties `burst`. The benchmarks count instructions under this name.
    #[inline(never)]
    fn handle_burst(&mut self, &Wired { slot, port, .. }: &Wired, burst: &mut Burst, now: Millis) {
        let (mut bytes, mut segments) = (0_u32, 0);
        for mbuf in burst.iter() {
            mbuf.prefetch();
            bytes = bytes.wrapping_add(mbuf.wire_len());
            segments |= mbuf.segments();
        }
        match self.snapshot.tables.compiled.trunk_of(port) {
            Some(trunk) => trunk::count_received(trunk, burst, &self.tally),
            None => self.tally.received(port, burst.len(), bytes.into()),
        }
        if segments > 1 {
            self.linearize(port, burst);
        }
        if !self.shares.is_empty() {
            self.distribute((slot, port), burst);
        }
        self.forward_bundles(port, burst, now);
    }

    /// For frames from the device whose first port is `port`.
    #[inline(always)]
    fn forward_bundles(&mut self, port: PortId, burst: &mut Burst, now: Millis) {
        match self.snapshot.tables.compiled.trunk_of(port) {
            Some(trunk) if trunk.has_bundles => self.forward_each_bundle(port, burst, now),
            _ => self.forward(port, burst, now),
        }
    }

    #[inline(never)]
    fn forward_each_bundle(&mut self, port: PortId, burst: &mut Burst, now: Millis) {
        let mut taken = Burst::default();
        while let compiled = &*self.snapshot.tables.compiled
            && let Some(trunk) = compiled.trunk_of(port)
            && let Some(bundle) = trunk::take_bundle(compiled, trunk, burst, &mut taken)
        {
            self.forward(bundle, &mut taken, now);
        }
    }

    #[inline(always)]
    fn forward(&mut self, port: PortId, burst: &mut Burst, now: Millis) {
        self.tally.packets.add(burst.len() as u64);
        let Snapshot { tables, taps, .. } = &*self.snapshot;
        let verdicts = &mut self.verdicts;
        if taps.is_empty() {
            self.forwarder.forward_burst_unmetered(tables, port, burst, verdicts, now);
        } else {
            self.watcher.forward(&mut self.forwarder, &self.snapshot, port, burst, verdicts, now);
        }
        if !self.forwarder.copies().is_empty() {
            self.outlet.send_copies(port, self.forwarder.copies());
            self.forwarder.clear_copies();
        }
        match verdicts.common_exit(burst.len()) {
            Some(exit) => self.outlet.transmit(exit, burst),
            None => self.outlet.dispatch(port, burst, verdicts),
        }
        self.tally.slow_path.set(self.forwarder.slow_path_frames());
        self.bursts += 1;
        if self.bursts >= BURSTS_PER_METER_UPDATE {
            self.update_meters(BURST);
        }
    }

    /// Returns whether the meters are up to date.
    #[inline(always)]
    fn update_meters(&mut self, most: usize) -> bool {
        self.bursts = 0;
        self.forwarder.update_meters(&self.snapshot.tables, most)
    }

    #[cold]
    fn linearize(&mut self, port: PortId, burst: &mut Burst) {
        for mut mbuf in std::mem::take(burst).drain(..) {
            match mbuf.linearize() {
                Ok(()) => burst.push(mbuf),
                Err(_) => self.outlet.reject(port, mbuf, DropReason::TooBig),
            }
        }
    }

    /// Leaves this worker's own flows in `burst`. A flow has one worker and one way there, so it stays in order.
    #[inline(never)]
    fn distribute(&mut self, (slot, port): (Slot, PortId), burst: &mut Burst) {
        for mbuf in burst.drain(..) {
            // Mixed again, since an entropy label fills only the low bits.
            let hash = spread(&self.snapshot.tables, port, mbuf.bytes()).wrapping_mul(0x9e37_79b1);
            let worker = (u64::from(hash) * self.shares.len() as u64) >> 32;
            self.shares[worker as usize].push(mbuf);
        }
        for (worker, share) in self.shares.iter_mut().enumerate().filter(|(_, share)| !share.is_empty()) {
            if worker == self.index {
                std::mem::swap(burst, share);
            } else if !self.hub.post(worker, NextStage::Forward(slot), share) {
                self.outlet.discard(port, share, DropReason::WorkerBusy);
            }
        }
    }

    /// Returns whether there was one.
    fn take_snapshot(&mut self) -> bool {
        // New tables wait until the meters have caught up, which they do at twice the pace of the traffic.
        // The control thread holds the old snapshot too, so it is never freed here.
        if !self.hub.workers[self.index].snapshot.is_empty()
            && self.update_meters(2 * BURST * (self.bursts + 1))
            && let Some(snapshot) = self.hub.workers[self.index].snapshot.pop()
        {
            self.outlet.snapshot = Arc::clone(&snapshot);
            // The control thread takes no frames until every worker has let go of the old tables.
            if !Arc::ptr_eq(&snapshot.tables, &self.snapshot.tables) {
                self.outlet.send_resolved();
            }
            self.snapshot = snapshot;
            return true;
        }
        false
    }

    fn take_handoffs(&mut self, now: Millis) -> bool {
        for taken in 0..HANDOFFS_PER_ROUND {
            let Some(Handoff { stage, mut burst }) = self.hub.workers[self.index].next_handoff() else {
                return taken > 0 || self.hub.workers[self.index].has_news();
            };
            let (NextStage::Forward(slot) | NextStage::Transmit(slot)) = stage else {
                self.hub.workers[self.index].owes_confirmation.store(false, Ordering::Release);
                continue;
            };
            match (stage, self.snapshot.wiring.device(slot)) {
                (NextStage::Forward(_), Some(device)) => self.forward_bundles(device.port, &mut burst, now),
                (_, Some(device)) => self.outlet.transmit(device.port, &mut burst),
                (_, None) => self.tally.dropped(DropReason::PortDown, burst.len()),
            }
        }
        true
    }
}
