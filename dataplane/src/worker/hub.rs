//! What threads pass to each other: snapshots, frames and wake-up calls. Every queue is bounded and lock-free.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering, fence};

use crossbeam::queue::ArrayQueue;
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::counters::Tally;
use super::queue::Queues;
use super::tap::Tap;
use super::wiring::{Slot, Wiring};
use super::{Counters, PortCounters};
use crate::dpdk::{Burst, Mbuf, Pool};
use crate::{DropReason, Neighbor, Punt, PuntClass, Tables};

/// The most frames that wait for one worker.
pub const MAILBOX_FRAMES: usize = 2048;
/// The most frames of one class that wait for the control thread.
pub const PUNT_FRAMES: usize = 512;

/// All that a worker reads and the control thread replaces.
pub struct Snapshot {
    pub tables: Arc<Tables>,
    pub wiring: Arc<Wiring>,
    pub taps: Vec<Arc<Tap>>,
}

pub struct Hub {
    pub workers: Box<[Mailbox]>,
    pub stopping: AtomicBool,
    punts: [ArrayQueue<(Punt, Mbuf)>; PuntClass::ALL.len()],
    /// The queue that was served last.
    turn: AtomicUsize,
    /// Rung for the control thread.
    pub bell: Bell,
    /// The control thread's counters.
    pub tally: Tally,
}

pub struct Mailbox {
    pub snapshot: ArrayQueue<Arc<Snapshot>>,
    /// The queues that the worker is to have in one slot, and then those that it had there.
    pub dealt: ArrayQueue<Queues>,
    pub returned: ArrayQueue<Queues>,
    handoffs: ArrayQueue<Handoff>,
    frames: AtomicUsize,
    /// The worker's frames that lack a neighbour's MAC, on their way to the control thread. It takes back those that new tables
    /// resolve, which a queue shared with other workers would not allow.
    pub unresolved: ArrayQueue<(Neighbor, Mbuf)>,
    /// A [`NextStage::Confirm`] is on its way.
    pub owes_confirmation: AtomicBool,
    pub bell: Bell,
    pub tally: Arc<Tally>,
}

pub struct Handoff {
    pub stage: NextStage,
    pub burst: Burst,
}

#[derive(Clone, Copy, Debug)]
pub enum NextStage {
    /// The frames arrived on this device, and their flows are the worker's.
    Forward(Slot),
    /// The frames are ready for this device, where the sender has no queue.
    Transmit(Slot),
    /// There are no frames. The worker says that it has dealt with all before.
    Confirm,
}

impl Hub {
    pub fn new(workers: usize) -> io::Result<Self> {
        let mailbox = |_| {
            Ok(Mailbox {
                snapshot: ArrayQueue::new(1),
                dealt: ArrayQueue::new(1),
                returned: ArrayQueue::new(1),
                handoffs: ArrayQueue::new(MAILBOX_FRAMES / 2),
                frames: AtomicUsize::new(0),
                unresolved: ArrayQueue::new(PUNT_FRAMES),
                owes_confirmation: AtomicBool::new(false),
                bell: Bell::new()?,
                tally: Arc::default(),
            })
        };
        Ok(Self {
            workers: (0..workers).map(mailbox).collect::<io::Result<_>>()?,
            stopping: AtomicBool::new(false),
            punts: std::array::from_fn(|_| ArrayQueue::new(PUNT_FRAMES)),
            turn: AtomicUsize::new(0),
            bell: Bell::new()?,
            tally: Tally::default(),
        })
    }

    /// Gives the mbuf back if its queue is full.
    pub fn punt(&self, worker: usize, punt: Punt, mbuf: Mbuf) -> Result<(), Mbuf> {
        match punt {
            Punt::Unresolved(neighbor) => {
                self.workers[worker].unresolved.push((neighbor, mbuf)).map_err(|(_, mbuf)| mbuf)
            }
            _ => self.punts[punt.class(mbuf.bytes()) as usize].push((punt, mbuf)).map_err(|(_, mbuf)| mbuf),
        }
    }

    /// The frame is copied out, so that what the control thread holds cannot drain a pool.
    pub fn next_punt(&self) -> Option<(Punt, Vec<u8>)> {
        let pop = |queue: usize| match queue.checked_sub(self.punts.len()) {
            None => self.punts[queue].pop(),
            Some(worker) => self.workers[worker]
                .unresolved
                .pop()
                .map(|(neighbor, mbuf)| (Punt::Unresolved(neighbor), mbuf)),
        };
        let take = || {
            let (last, queues) = (self.turn.load(Ordering::Relaxed), self.punts.len() + self.workers.len());
            (1..=queues)
                .map(|step| (last + step) % queues)
                .find_map(|queue| pop(queue).inspect(|_| self.turn.store(queue, Ordering::Relaxed)))
        };
        let found = take().or_else(|| {
            self.bell.silence();
            self.bell.listen();
            take()
        });
        found.map(|(punt, mbuf)| (punt, mbuf.bytes().to_vec()))
    }

    /// Has `worker` send a frame of the control thread's. One that cannot be sent is counted.
    pub fn inject(&self, worker: usize, pool: Pool, slot: Slot, frame: &[u8]) {
        let post = || {
            let mut burst = Burst::default();
            burst.push(pool.copy(frame)?);
            self.post(worker, NextStage::Transmit(slot), &mut burst).then_some(()).ok_or(DropReason::TxFull)
        };
        if let Err(reason) = post() {
            self.tally.dropped(reason, 1);
        }
    }

    /// Moves all frames of `burst` to a worker, or none.
    pub fn post(&self, worker: usize, stage: NextStage, burst: &mut Burst) -> bool {
        let Some(mailbox) = self.workers.get(worker) else { return false };
        let frames = burst.len();
        if mailbox.frames.fetch_add(frames, Ordering::Relaxed) + frames <= MAILBOX_FRAMES {
            let Err(handoff) = mailbox.handoffs.push(Handoff { stage, burst: std::mem::take(burst) }) else {
                mailbox.bell.ring();
                return true;
            };
            *burst = handoff.burst;
        }
        mailbox.frames.fetch_sub(frames, Ordering::Relaxed);
        false
    }

    /// Has each worker take `snapshot` at the start of its next round.
    pub fn offer(&self, snapshot: &Arc<Snapshot>) {
        for mailbox in &self.workers {
            mailbox.snapshot.force_push(Arc::clone(snapshot));
            mailbox.bell.ring();
        }
    }

    /// Frees the frames that still wait.
    pub fn clear(&self) {
        self.punts.iter().for_each(|queue| while queue.pop().is_some() {});
        self.workers.iter().for_each(|mailbox| while mailbox.next_handoff().is_some() {});
        self.workers.iter().for_each(|mailbox| while mailbox.unresolved.pop().is_some() {});
    }

    /// The sums of all threads' counters, without what the devices, pools and workers say of themselves.
    pub fn counters(&self, ports: usize) -> Counters {
        let mut total = Counters {
            ports: vec![PortCounters::default(); ports],
            removed_ports: PortCounters::default(),
            drops: [0; DropReason::COUNT],
            consumed: 0,
            generated: 0,
            slow_path: 0,
            workers: vec![],
            pools: vec![],
        };
        self.workers.iter().for_each(|mailbox| mailbox.tally.add_to(&mut total));
        self.tally.add_to(&mut total);
        total
    }
}

impl Mailbox {
    #[inline(always)]
    pub fn has_news(&self) -> bool {
        !self.snapshot.is_empty() || !self.dealt.is_empty() || !self.handoffs.is_empty()
    }

    pub fn next_handoff(&self) -> Option<Handoff> {
        self.handoffs
            .pop()
            .inspect(|handoff| _ = self.frames.fetch_sub(handoff.burst.len(), Ordering::Relaxed))
    }
}

/// Wakes a thread that waits in `poll`. Ringing costs a system call only if that thread listens.
pub struct Bell {
    listening: AtomicBool,
    event: EventFd,
}

impl Bell {
    fn new() -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { listening: AtomicBool::new(false), event })
    }

    /// Look for work once more after this: the fences ensure that either it is found, or the bell rings.
    pub fn listen(&self) {
        self.listening.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
    }

    pub fn stop_listening(&self) {
        self.listening.store(false, Ordering::Relaxed);
    }

    pub fn ring(&self) {
        fence(Ordering::SeqCst);
        if self.listening.load(Ordering::Relaxed) && self.listening.swap(false, Ordering::Relaxed) {
            _ = self.event.write(1);
        }
    }

    pub fn silence(&self) {
        _ = self.event.read();
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
