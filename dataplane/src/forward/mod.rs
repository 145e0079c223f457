//! What happens to a frame. There is no I/O here: a frame, the tables and the time give a verdict.
//!
//! The rules stand once, in [`Pass`]: the slow path. It takes a frame from its port to its verdict, and each file here
//! holds one stage of it. A stage takes its headers off the frame and calls the next; the last puts on what the next
//! hop needs. The [`cache`] repeats what a pass did for later frames of the same class, and knows no rule.

mod answer;
mod arrive;
mod branch;
mod burst;
mod bypass;
mod cache;
mod chain;
mod choose;
mod classify;
mod control;
mod copies;
mod dtls;
mod entropy;
mod fragments;
mod geneve;
mod labels;
mod nsh;
mod nsh_units;
mod oversized;
mod payload;
mod proxy;
mod proxy_flows;
mod route;
mod send;
mod spread;
mod step;
mod tenants;
mod tunnel;
mod twin;
mod unreachable;

pub use burst::{BURST, Verdicts};
pub use control::{Learned, Redone};
pub use copies::Copies;
pub use fragments::EarlyFragment;
pub use oversized::Oversized;
pub use spread::spread;
pub use step::{Observer, Step};

use self::cache::{Recording, RewriteCache};
use self::chain::Beneath;
use self::fragments::FragmentState;
use self::payload::Payload;
use self::unreachable::Allowance;
use crate::cpu::Level;
use crate::dtls::Spare;
use crate::state::{Meter, MeterId};
use crate::tables::{Compiled, Function, Incoming, Side, Tables};
use crate::wire::mpls::EntropyLabel;
use crate::{DropReason, Fault, Frame, Link, Millis, NoRoom, PortId, Punt, Verdict, VrfId};

/// One thread's part in forwarding.
pub struct Forwarder {
    /// Which of the tables' meter arrays it writes.
    slot: usize,
    /// Stands in for the flow of packets that have none.
    serial: u64,
    unreachables: Allowance,
    copies: Copies,
    level: Level,
    /// What the last pass did.
    recording: Box<Recording>,
    /// Made for the first burst, as single frames do not use it.
    cache: Option<Box<RewriteCache>>,
    slow_path_frames: u64,
    spare: Spare,
}

impl Forwarder {
    /// Workers have the slots from 0, and the control thread the one after them.
    pub fn new(slot: usize) -> Self {
        Self::at_level(slot, Level::best())
    }

    /// As [`Self::new`], with no instructions beyond `level`.
    pub fn at_level(slot: usize, level: Level) -> Self {
        Self {
            slot,
            serial: 0,
            unreachables: Allowance::default(),
            copies: Copies::default(),
            level,
            recording: Box::default(),
            cache: None,
            slow_path_frames: 0,
            spare: Spare::default(),
        }
    }

    /// As [`Self::new`], with a cache for a large domain. It allocates nothing later.
    pub fn for_worker(slot: usize) -> Self {
        Self { cache: Some(RewriteCache::large()), ..Self::new(slot) }
    }

    /// How many frames it has decided on one by one, and not served from its cache of rewrites.
    pub fn slow_path_frames(&self) -> u64 {
        self.slow_path_frames
    }

    /// The copies for passive functions that forwarding has made. Send them after each frame or burst.
    #[inline(always)]
    pub fn copies(&self) -> &Copies {
        &self.copies
    }

    pub fn clear_copies(&mut self) {
        self.copies.clear();
    }

    /// Forwards one frame that arrived on `port`.
    #[inline(never)]
    pub fn forward(&mut self, tables: &Tables, port: PortId, frame: &mut Frame, now: Millis) -> Verdict {
        self.forward_observed(tables, port, frame, now, &mut ())
    }

    /// As [`Self::forward`], and tells `observer` each decision.
    #[inline(always)]
    pub fn forward_observed<O: Observer>(
        &mut self,
        tables: &Tables,
        port: PortId,
        frame: &mut Frame,
        now: Millis,
        observer: &mut O,
    ) -> Verdict {
        let verdict = match self.open(tables, port, frame) {
            Ok(is_opened) => {
                self.decide(tables, if is_opened { port.in_dtls() } else { port }, frame, now, observer)
            }
            Err(verdict) => verdict,
        };
        self.seal(tables, frame, verdict)
    }

    /// The slow path, without the cipher around it.
    #[inline(always)]
    fn decide<O: Observer>(
        &mut self,
        tables: &Tables,
        port: PortId,
        frame: &mut Frame,
        now: Millis,
        observer: &mut O,
    ) -> Verdict {
        self.slow_path_frames += 1;
        self.pass(tables, frame, now, observer, |pass| pass.arrive(port))
    }

    /// Takes a frame from the stage that `start` calls to its verdict.
    #[inline(always)]
    fn pass<O: Observer>(
        &mut self,
        tables: &Tables,
        frame: &mut Frame,
        now: Millis,
        observer: &mut O,
        start: impl FnOnce(&mut Pass<O>) -> End,
    ) -> Verdict {
        self.recording.restart();
        let mut pass = Pass {
            tables,
            compiled: &tables.compiled,
            meters: tables.compiled.meters.of_thread(self.slot),
            serial: &mut self.serial,
            unreachables: Some(&mut self.unreachables),
            copies: Some(&mut self.copies),
            observer,
            recording: &mut self.recording,
            now,
            arrived_at: frame.bounds().start,
            arrived_len: frame.len(),
            frame: frame.reborrow(),
            link: Link::default(),
            vrf: VrfId::UNNAMED,
            incoming: Incoming::default(),
            entropy: None,
            beneath: Beneath::Payload,
            payload: Payload::default(),
            from_function: false,
            is_classified_ip: false,
            fragment: FragmentState::default(),
            has_read_quote: false,
            is_resumed: false,
            has_learned: false,
            skips: 0,
            side: Side::Inside,
            punt: None,
        };
        let verdict = match start(&mut pass) {
            Ok(port) if tables.compiled.ports.get(port.real().index()).is_some_and(|port| port.is_shut) => {
                Verdict::Drop(DropReason::PortDown)
            }
            Ok(port) => Verdict::Send(port),
            Err(Stop::Drop(reason)) => Verdict::Drop(reason),
            Err(Stop::Consumed) => Verdict::Consumed,
            Err(Stop::Punt) => pass.punt.map_or(Verdict::Consumed, Verdict::Punt),
        };
        let bounds = pass.frame.bounds();
        frame.set_bounds(bounds);
        verdict
    }
}

/// One frame on its way through the node.
struct Pass<'a, O> {
    tables: &'a Tables,
    compiled: &'a Compiled,
    meters: &'a [Meter],
    serial: &'a mut u64,
    /// None while a copy is made.
    unreachables: Option<&'a mut Allowance>,
    /// None while a copy is made.
    copies: Option<&'a mut Copies>,
    observer: &'a mut O,
    recording: &'a mut Recording,
    now: Millis,
    /// Starts at the first header that no stage has taken off.
    frame: Frame<'a>,
    /// Where it began in its buffer.
    arrived_at: usize,
    arrived_len: usize,
    link: Link,
    /// The table that the payload's addresses are in: its port's, and from its chain on that chain's.
    vrf: VrfId,
    incoming: Incoming,
    /// The entropy label that came with the packet.
    entropy: Option<EntropyLabel>,
    beneath: Beneath,
    payload: Payload,
    from_function: bool,
    /// It came from outside as plain IP, and a rule has taken it.
    is_classified_ip: bool,
    fragment: FragmentState,
    /// The observer knows that the payload is an ICMP error.
    has_read_quote: bool,
    /// A worker has counted the frame's arrival, and handed it to the control thread.
    is_resumed: bool,
    /// The control thread has read this in-band packet.
    has_learned: bool,
    /// The functions that it went past without a visit.
    skips: u8,
    /// The side by which it enters its function, or entered the one that it comes from.
    side: Side,
    punt: Option<Punt>,
}

/// How a pass ends. It fits a register, which a [`Verdict`] does not.
type End = Result<PortId, Stop>;

#[derive(Clone, Copy)]
enum Stop {
    Drop(DropReason),
    Consumed,
    /// See [`Pass::punt`].
    Punt,
}

impl From<DropReason> for Stop {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}

impl From<NoRoom> for Stop {
    #[inline(always)]
    fn from(_: NoRoom) -> Self {
        Self::Drop(DropReason::TooBig)
    }
}

#[inline(always)]
fn drop_as<T>(reason: DropReason) -> Result<T, Stop> {
    Err(Stop::Drop(reason))
}

impl<O: Observer> Pass<'_, O> {
    #[cold]
    fn punt<T>(&mut self, punt: Punt) -> Result<T, Stop> {
        self.punt = Some(punt);
        Err(Stop::Punt)
    }

    fn fault<T>(&mut self, fault: Fault) -> Result<T, Stop> {
        self.punt(Punt::Fault(fault, self.vrf))
    }

    /// Counts the frame with the length that it arrived with.
    #[inline(always)]
    fn count(&mut self, id: MeterId) {
        self.recording.counted(id);
        self.meters.get(id.index()).inspect(|meter| meter.add(1, self.arrived_len as u64));
    }

    /// Counts a frame from a function, once.
    #[inline(always)]
    fn count_returned(&mut self, function: &Function) {
        if !self.is_resumed {
            self.count(function.meter.next());
        }
    }

    /// Counts the frame as it leaves.
    #[inline(always)]
    fn count_sent(&mut self, id: MeterId) {
        self.recording.counted_as_sent(id);
        self.meters.get(id.index()).inspect(|meter| meter.add(1, self.frame.len() as u64));
    }

    /// Whether `len`, which grows with the payload, is within `limit`. Every test of an MTU comes here.
    #[inline(always)]
    fn fits(&mut self, len: usize, limit: u16) -> bool {
        let slack = usize::from(limit).checked_sub(len);
        self.recording.slack = self.recording.slack.min(slack.unwrap_or(0));
        slack.is_some()
    }
}
