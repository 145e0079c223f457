//! Copies of frames for `capture`. Workers run this code only while a tap is open, and never wait for its reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;

use super::clock::Clock;
use super::hub::Snapshot;
use crate::dpdk::Mbuf;
use crate::tables::Side;
use crate::{DropReason, Forwarder, Millis, Observer, Packet, PortId, Punt, Step, Verdict, Verdicts};

/// The memory that one tap sets aside.
const TAP_BYTES: usize = 32 << 20;

/// Every list that is not empty must hold one of the frame's values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    /// Where the frame arrived or left.
    pub ports: Vec<PortId>,
    pub spis: Vec<u32>,
    pub drops: Vec<DropReason>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub time: SystemTime,
    /// Where the frame arrived; without `before`, where it was bound or was lost.
    pub port: PortId,
    /// The frame as it arrived. Empty if the node made it, or lost it outside forwarding, as to a full queue.
    pub before: Vec<u8>,
    /// The frame as forwarding left it, which is a whole Ethernet frame if it was sent.
    pub after: Vec<u8>,
    pub verdict: Verdict,
    /// The path that it was last seen on.
    pub spi: Option<u32>,
    /// What is special about how it left.
    pub remark: Option<&'static str>,
}

/// The reader's end of a tap. Dropping it closes the tap.
pub struct Capture(Arc<Tap>);

pub struct Tap {
    filter: Filter,
    clock: Clock,
    /// Records go round between these two, each with the cycle in which it was made.
    blank: ArrayQueue<Record>,
    filled: ArrayQueue<(u64, Record)>,
    lost: AtomicU64,
    closed: AtomicBool,
}

impl Filter {
    fn takes(&self, port: PortId, verdict: Verdict, spis: &[u32]) -> bool {
        let (out, reason) = match verdict {
            Verdict::Send(out) => (out, None),
            Verdict::Drop(reason) => (port, Some(reason)),
            Verdict::Punt(punt @ (Punt::Fault(..) | Punt::Unresolved(_))) => {
                (port, Some(punt.overflow_reason()))
            }
            Verdict::Punt(_) | Verdict::Consumed => (port, None),
        };
        allows(&self.ports, &[port, out])
            && allows(&self.spis, spis)
            && allows(&self.drops, reason.as_slice())
    }
}

fn allows<T: PartialEq>(list: &[T], values: &[T]) -> bool {
    list.is_empty() || values.iter().any(|value| list.contains(value))
}

impl Tap {
    /// `room` is the size of a packet buffer.
    pub fn open(filter: Filter, clock: Clock, room: u16) -> (Arc<Self>, Capture) {
        let room = usize::from(room);
        let records = TAP_BYTES / (2 * room.max(1));
        let blank = ArrayQueue::new(records);
        for _ in 0..records {
            let (before, after) = (Vec::with_capacity(room), Vec::with_capacity(room));
            let (time, port) = (SystemTime::UNIX_EPOCH, PortId::default());
            _ = blank.push(Record {
                time,
                port,
                before,
                after,
                verdict: Verdict::Consumed,
                spi: None,
                remark: None,
            });
        }
        let (filled, lost, closed) = (ArrayQueue::new(records), AtomicU64::new(0), AtomicBool::new(false));
        let tap = Arc::new(Self { filter, clock, blank, filled, lost, closed });
        (Arc::clone(&tap), Capture(tap))
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    /// For a frame that did not come out of forwarding.
    pub fn offer_late(&self, port: PortId, frame: &[u8], verdict: Verdict) {
        self.offer(port, &[], frame, verdict, &Story::default());
    }

    fn offer(&self, port: PortId, before: &[u8], after: &[u8], verdict: Verdict, story: &Story) {
        if !self.filter.takes(port, verdict, &story.spis) {
            return;
        }
        let Some(mut record) = self.blank.pop() else {
            self.lost.fetch_add(1, Relaxed);
            return;
        };
        before.clone_into(&mut record.before);
        after.clone_into(&mut record.after);
        _ = self.filled.push((
            self.clock.cycles(),
            Record { port, verdict, spi: story.spis.last().copied(), remark: story.remark, ..record },
        ));
    }
}

impl Capture {
    pub fn next_record(&mut self) -> Option<Record> {
        let (cycle, record) = self.0.filled.pop()?;
        let copy = Record { time: SystemTime::now() - self.0.clock.since(cycle), ..record.clone() };
        _ = self.0.blank.push(record);
        Some(copy)
    }

    /// How many frames passed the filter while the queue was full.
    pub fn lost(&self) -> u64 {
        self.0.lost.load(Relaxed)
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.0.closed.store(true, Relaxed);
    }
}

/// A worker's stand-in for `Forwarder::forward_burst` while taps are open.
pub struct Watcher {
    before: Vec<u8>,
}

impl Default for Watcher {
    fn default() -> Self {
        Self { before: Vec::with_capacity(u16::MAX.into()) }
    }
}

impl Watcher {
    #[cold]
    pub fn forward(
        &mut self,
        forwarder: &mut Forwarder,
        snapshot: &Snapshot,
        port: PortId,
        mbufs: &mut [Mbuf],
        verdicts: &mut Verdicts,
        now: Millis,
    ) {
        for (at, mbuf) in mbufs.iter_mut().enumerate() {
            mbuf.bytes().clone_into(&mut self.before);
            let (mut frame, mut story, earlier) = (mbuf.frame(), Story::default(), forwarder.copies().len());
            let port = snapshot.tables.compiled.port_of(port, &self.before);
            let verdict = forwarder.forward_observed(&snapshot.tables, port, &mut frame, now, &mut story);
            let bounds = frame.bounds();
            mbuf.set_bounds(bounds);
            verdicts.set(at, verdict);
            snapshot.taps.iter().for_each(|tap| tap.offer(port, &self.before, mbuf.bytes(), verdict, &story));
            story.remark = Some("a copy for a passive function");
            for (verdict, copy) in forwarder.copies().iter().skip(earlier) {
                snapshot.taps.iter().for_each(|tap| tap.offer(port, &[], copy, verdict, &story));
            }
        }
    }
}

/// What a capture tells of one frame.
#[derive(Default)]
struct Story {
    /// The paths that it was on.
    spis: ArrayVec<u32, 16>,
    remark: Option<&'static str>,
}

impl Observer for Story {
    fn step(&mut self, step: Step) {
        match step {
            Step::AtHop { spi, .. } | Step::Served { spi, .. } | Step::Goto { spi, .. }
                if self.spis.last() != Some(&spi.0) =>
            {
                _ = self.spis.try_push(spi.0);
            }
            Step::Bypassed => self.remark = Some("past a hop that has no function"),
            // An open bypass matters more than how the next function is attached.
            Step::Enters(Side::Inside) => _ = self.remark.get_or_insert("into a function's inside"),
            Step::Enters(Side::Outside) => _ = self.remark.get_or_insert("into a function's outside"),
            Step::GeneveSent { .. } => _ = self.remark.get_or_insert("in Geneve"),
            _ => {}
        }
    }
}
