//! Where frames leave a worker: to a port, to the control thread, or back to the pool. Each is counted here.

use std::sync::Arc;

use super::counters::Tally;
use super::hub::{Hub, NextStage, Snapshot};
use super::queue::{Output, Queues, Tx};
use super::wiring::Slot;
use super::{kernel_queue, trunk};
use crate::dpdk::{Burst, Mbuf};
use crate::wire::write;
use crate::{BURST, Copies, DropReason, Packet, PortId, Punt, Verdict, Verdicts};

type Outputs = Box<[Option<Box<Output>>]>;

pub struct Outlet {
    worker: usize,
    /// By slot.
    outputs: Outputs,
    /// Empty between bursts.
    spent: Burst,
    /// There are punts that the control thread has not been told of.
    punted: bool,
    hub: Arc<Hub>,
    tally: Arc<Tally>,
    pub snapshot: Arc<Snapshot>,
}

impl Outlet {
    pub fn new(worker: usize, hub: &Arc<Hub>, tally: &Arc<Tally>, snapshot: &Arc<Snapshot>) -> Self {
        Self {
            worker,
            outputs: (0..Slot::COUNT).map(|_| None).collect(),
            spent: Burst::default(),
            punted: false,
            hub: Arc::clone(hub),
            tally: Arc::clone(tally),
            snapshot: Arc::clone(snapshot),
        }
    }

    /// Leaves in `queues` the output that it had.
    pub fn swap_output(&mut self, queues: &mut Queues) {
        if let Some(output) = self.outputs.get_mut(queues.slot.index()) {
            std::mem::swap(output, &mut queues.output);
        }
    }

    /// Empties `burst` into a port's device. A worker never waits for a full queue: that would stall its other ports.
    #[inline(always)]
    pub fn transmit(&mut self, port: PortId, burst: &mut Burst) {
        let slot = self.snapshot.wiring.slot_of(port);
        if let Some(Some(output)) = self.outputs.get_mut(slot.index()) {
            send(&mut output.queue, (slot, port), burst, (&self.snapshot, &self.hub, &self.tally));
        }
        if !burst.is_empty() {
            self.discard(port, burst, DropReason::TxFull);
        }
    }

    /// Empties `burst`, which arrived on `from`, by carrying out each frame's verdict.
    #[inline(never)]
    pub fn dispatch(&mut self, from: PortId, burst: &mut Burst, verdicts: &Verdicts) {
        // Taking them frees `self` for the calls below, and allocates nothing.
        let mut outputs = std::mem::take(&mut self.outputs);
        for (at, mbuf) in burst.drain(..).enumerate() {
            match outputs.get_mut(self.snapshot.wiring.slot_of(verdicts.exits()[at % BURST]).index()) {
                Some(Some(output)) => output.sorted.push(mbuf),
                _ => self.keep(from, mbuf, verdicts.get(at)),
            }
        }
        self.spent.free();
        self.outputs = outputs;
        self.transmit_sorted();
    }

    /// Gives each copy a buffer of its device's pool, and sends it. Their originals arrived on `from`.
    #[inline(never)]
    pub fn send_copies(&mut self, from: PortId, copies: &Copies) {
        self.tally.generated.add(copies.len() as u64);
        for (verdict, bytes) in copies.iter() {
            let port = match verdict {
                Verdict::Send(port) => Ok(port),
                Verdict::Punt(Punt::Unresolved(neighbor)) => Ok(neighbor.link.port),
                Verdict::Drop(reason) => Err(reason),
                Verdict::Punt(_) | Verdict::Consumed => Err(DropReason::NoFunction),
            };
            let wiring = &self.snapshot.wiring;
            let copy = |port: PortId| {
                let device = wiring.device(wiring.slot_of(port)).ok_or(DropReason::TxFull)?;
                Ok((device.slot, device.pool.copy(bytes)?))
            };
            match (port.and_then(copy), verdict) {
                (Ok((slot, mbuf)), Verdict::Send(_)) => {
                    let Some(Some(output)) = self.outputs.get_mut(slot.index()) else {
                        self.keep(from, mbuf, verdict);
                        continue;
                    };
                    output.sorted.push(mbuf);
                    if output.sorted.is_full() {
                        self.transmit_sorted();
                    }
                }
                (Ok((_, mbuf)), _) => self.keep(from, mbuf, verdict),
                (Err(reason), _) => self.tally.dropped(reason, 1),
            }
        }
        self.transmit_sorted();
    }

    #[inline(never)]
    fn transmit_sorted(&mut self) {
        let mut outputs = std::mem::take(&mut self.outputs);
        for device in &self.snapshot.wiring.devices {
            let Some(Some(output)) = outputs.get_mut(device.slot.index()) else { continue };
            let Output { queue, sorted } = &mut **output;
            if !sorted.is_empty() {
                send(queue, (device.slot, device.port), sorted, (&self.snapshot, &self.hub, &self.tally));
            }
            if !sorted.is_empty() {
                self.discard(device.port, sorted, DropReason::TxFull);
            }
        }
        self.outputs = outputs;
    }

    /// Sends the frames that the control thread has not yet taken, if the tables now know their neighbour.
    #[cold]
    pub fn send_resolved(&mut self) {
        for _ in 0..self.hub.workers[self.worker].unresolved.len() {
            let Some((neighbor, mut mbuf)) = self.hub.workers[self.worker].unresolved.pop() else { return };
            let port = neighbor.link.port;
            let Some(mac) = self.snapshot.tables.neighbors.get(&neighbor) else {
                self.keep(port, mbuf, Verdict::Punt(Punt::Unresolved(neighbor)));
                continue;
            };
            write(mbuf.frame().bytes_mut(), 0, mac.0);
            self.snapshot.taps.iter().for_each(|tap| tap.offer_late(port, mbuf.bytes(), Verdict::Send(port)));
            let mut burst = Burst::default();
            burst.push(mbuf);
            self.transmit(port, &mut burst);
        }
    }

    /// For a frame that goes to no port.
    #[inline(never)]
    fn keep(&mut self, from: PortId, mbuf: Mbuf, verdict: Verdict) {
        match verdict {
            Verdict::Send(_) => self.reject(from, mbuf, DropReason::TxFull),
            Verdict::Drop(reason) => {
                self.tally.dropped(reason, 1);
                self.spent.push(mbuf);
            }
            Verdict::Consumed => {
                self.tally.consumed.add(1);
                self.spent.push(mbuf);
            }
            Verdict::Punt(punt) => match self.hub.punt(self.worker, punt, mbuf) {
                Ok(()) => self.punted = true,
                Err(mbuf) => self.reject(from, mbuf, punt.overflow_reason()),
            },
        }
    }

    /// Drops all of `burst`, for a reason that forwarding did not foresee.
    #[cold]
    pub fn discard(&self, port: PortId, burst: &mut Burst, reason: DropReason) {
        self.tally.dropped(reason, burst.len());
        for tap in &self.snapshot.taps {
            for frame in burst.iter().map(Mbuf::bytes) {
                tap.offer_late(
                    self.snapshot.tables.compiled.port_of(port, frame),
                    frame,
                    Verdict::Drop(reason),
                );
            }
        }
        burst.free();
    }

    #[cold]
    pub fn reject(&self, port: PortId, mbuf: Mbuf, reason: DropReason) {
        let mut burst = Burst::default();
        burst.push(mbuf);
        self.discard(port, &mut burst, reason);
    }

    #[inline(always)]
    pub fn announce_punts(&mut self) {
        if self.punted {
            self.punted = false;
            self.hub.bell.ring();
        }
    }
}

/// Leaves in `burst` what the queue did not take.
#[inline(always)]
fn send(
    queue: &mut Tx,
    (slot, port): (Slot, PortId),
    burst: &mut Burst,
    (snapshot, hub, tally): (&Snapshot, &Hub, &Tally),
) {
    let compiled = &*snapshot.tables.compiled;
    // The worker that sends them counts them.
    if let Tx::Via(worker) = queue {
        hub.post(*worker, NextStage::Transmit(slot), burst);
        return;
    }
    let mut transmit = |burst: &mut Burst| match queue {
        Tx::Device(queue) => queue.transmit(burst),
        Tx::Kernel(socket) => kernel_queue::transmit(socket, burst),
        Tx::Replay(sink) => burst
            .drain(..)
            .for_each(|mbuf| _ = sink.send((compiled.port_of(port, mbuf.bytes()), mbuf.bytes().to_vec()))),
        Tx::Via(_) => {}
    };
    if let Some(trunk) = compiled.trunk_of(port) {
        return trunk::count_sent(trunk, burst, tally, transmit);
    }
    // Measured first: a frame that was sent may be freed already.
    let (frames, bytes) = (burst.len(), burst.wire_len());
    transmit(burst);
    tally.sent(port, frames - burst.len(), bytes - burst.wire_len());
}
