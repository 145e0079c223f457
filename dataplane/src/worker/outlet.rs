//! Where frames leave a worker: to a port, to the control thread, or back to the pool. Each is counted here.

use std::sync::Arc;

use super::counters::Tally;
use super::hub::{Hub, NextStage, Snapshot};
use super::kernel_queue;
use super::queue::Tx;
use crate::dpdk::{Burst, Mbuf, Pool};
use crate::{BURST, Copies, DropReason, PortId, Punt, Verdict, Verdicts};

pub struct Outlet {
    queues: Vec<Tx>,
    pools: Vec<Pool>,
    /// The frames sorted out for each port. Empty between bursts, like `spent`.
    sorted: Vec<Burst>,
    spent: Burst,
    /// There are punts that the control thread has not been told of.
    punted: bool,
    hub: Arc<Hub>,
    tally: Arc<Tally>,
    pub snapshot: Arc<Snapshot>,
}

impl Outlet {
    pub fn new(
        queues: Vec<Tx>,
        pools: Vec<Pool>,
        hub: &Arc<Hub>,
        tally: &Arc<Tally>,
        snapshot: &Arc<Snapshot>,
    ) -> Self {
        Self {
            sorted: queues.iter().map(|_| Burst::default()).collect(),
            queues,
            pools,
            spent: Burst::default(),
            punted: false,
            hub: Arc::clone(hub),
            tally: Arc::clone(tally),
            snapshot: Arc::clone(snapshot),
        }
    }

    /// Empties `burst` into a port. A worker never waits for a full queue: that would stall its other ports.
    #[inline(always)]
    pub fn transmit(&mut self, port: PortId, burst: &mut Burst) {
        if let Some(queue) = self.queues.get_mut(port.index()) {
            send(queue, port, burst, &self.hub, &self.tally);
        }
        if !burst.is_empty() {
            self.discard(port, burst, DropReason::TxFull);
        }
    }

    /// Empties `burst`, which arrived on `from`, by carrying out each frame's verdict.
    #[inline(never)]
    pub fn dispatch(&mut self, from: PortId, burst: &mut Burst, verdicts: &Verdicts) {
        // Taking the vector frees `self` for the calls below, and allocates nothing.
        let mut sorted = std::mem::take(&mut self.sorted);
        for (at, mbuf) in burst.drain(..).enumerate() {
            match sorted.get_mut(verdicts.exits()[at % BURST].index()) {
                Some(frames) => frames.push(mbuf),
                None => self.keep(from, mbuf, verdicts.get(at)),
            }
        }
        self.spent.free();
        self.transmit_sorted(sorted);
    }

    /// Gives each copy a buffer of its port's pool, and sends it. Their originals arrived on `from`.
    #[inline(never)]
    pub fn send_copies(&mut self, from: PortId, copies: &Copies) {
        self.tally.generated.add(copies.len() as u64);
        let mut sorted = std::mem::take(&mut self.sorted);
        for (verdict, bytes) in copies.iter() {
            let port = match verdict {
                Verdict::Send(port) => Ok(port),
                Verdict::Punt(Punt::Unresolved(neighbor)) => Ok(neighbor.link.port),
                Verdict::Drop(reason) => Err(reason),
                Verdict::Punt(_) | Verdict::Consumed => Err(DropReason::NoFunction),
            };
            let copy = |port: PortId| {
                Ok((port, self.pools.get(port.index()).ok_or(DropReason::TxFull)?.copy(bytes)?))
            };
            match (port.and_then(copy), verdict) {
                (Ok((port, mbuf)), Verdict::Send(_)) => {
                    let Some(frames) = sorted.get_mut(port.index()) else { continue };
                    frames.push(mbuf);
                    if frames.is_full() {
                        self.transmit(port, frames);
                    }
                }
                (Ok((_, mbuf)), _) => self.keep(from, mbuf, verdict),
                (Err(reason), _) => self.tally.dropped(reason, 1),
            }
        }
        self.transmit_sorted(sorted);
    }

    #[inline(always)]
    fn transmit_sorted(&mut self, mut sorted: Vec<Burst>) {
        for (port, frames) in (0..).map(PortId).zip(&mut sorted).filter(|(_, frames)| !frames.is_empty()) {
            self.transmit(port, frames);
        }
        self.sorted = sorted;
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
            Verdict::Punt(punt) => match self.hub.punt(punt, mbuf) {
                Ok(()) => self.punted = true,
                Err(mbuf) => self.reject(from, mbuf, punt.overflow_reason()),
            },
        }
    }

    /// Drops all of `burst`, for a reason that forwarding did not foresee.
    #[cold]
    pub fn discard(&mut self, port: PortId, burst: &mut Burst, reason: DropReason) {
        self.tally.dropped(reason, burst.len());
        for tap in &self.snapshot.taps {
            burst.iter().for_each(|mbuf| tap.offer_late(port, mbuf.bytes(), Verdict::Drop(reason)));
        }
        burst.free();
    }

    #[cold]
    pub fn reject(&mut self, port: PortId, mbuf: Mbuf, reason: DropReason) {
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
fn send(queue: &mut Tx, port: PortId, burst: &mut Burst, hub: &Hub, tally: &Tally) {
    // Measured first: a frame that was sent may be freed already.
    let (frames, bytes) = (burst.len(), burst.wire_len());
    match queue {
        Tx::Device(queue) => queue.transmit(burst),
        Tx::Kernel(socket) => kernel_queue::transmit(socket, burst),
        Tx::Replay(sink) => burst.drain(..).for_each(|mbuf| _ = sink.send((port, mbuf.bytes().to_vec()))),
        // The worker that sends them counts them.
        Tx::Via(worker) => {
            hub.post(*worker, NextStage::Transmit(port), burst);
            return;
        }
    }
    tally.sent(port, frames - burst.len(), bytes - burst.wire_len());
}
