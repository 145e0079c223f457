//! Forwarding a whole burst: from the cache of rewrites, and what that misses by the slow path.

use super::Forwarder;
use super::cache::{Arrived, FrameSet, RewriteCache};
use crate::cpu::{Isa, Portable};
use crate::{Millis, Packet, PortId, Tables, Verdict};

/// The most frames that are handled at once. Vector drivers want a multiple of 32.
pub const BURST: usize = 64;

/// Learning takes longer than the slow path itself. So traffic that no cache could hold loses little by it.
const MOST_LEARNED_IN_A_BURST: usize = 16;

/// In place of a port: the frame's verdict is another.
const NOT_SENT: PortId = PortId(u16::MAX);

/// What becomes of each frame of a burst. Nearly all are sent, so their ports have an array of their own.
pub struct Verdicts {
    exits: [PortId; BURST],
    others: [Verdict; BURST],
}

impl Default for Verdicts {
    fn default() -> Self {
        Self { exits: [NOT_SENT; BURST], others: [Verdict::Consumed; BURST] }
    }
}

impl Verdicts {
    /// `at` is below [`BURST`].
    #[inline(always)]
    pub fn get(&self, at: usize) -> Verdict {
        match self.exits[at % BURST] {
            NOT_SENT => self.others[at % BURST],
            port => Verdict::Send(port),
        }
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, verdict: Verdict) {
        self.exits[at % BURST] = if let Verdict::Send(port) = verdict { port } else { NOT_SENT };
        self.others[at % BURST] = verdict;
    }

    /// Each frame's port, or one that does not exist.
    #[inline(always)]
    pub fn exits(&self) -> &[PortId; BURST] {
        &self.exits
    }

    /// Whether some frame is still to be sealed.
    #[inline(always)]
    fn has_unsealed(&self) -> bool {
        PortId(self.exits.iter().fold(0, |highest, exit| highest.max(exit.0 as i16)) as u16).is_in_dtls()
    }

    /// The port that the first `len` frames all leave by.
    #[inline(always)]
    pub fn common_exit(&self, len: usize) -> Option<PortId> {
        let first = self.exits[0];
        let differing = self.exits.iter().take(len).fold(0, |differing, exit| differing | exit.0 ^ first.0);
        (differing == 0 && first != NOT_SENT).then_some(first)
    }
}

impl Forwarder {
    /// Forwards up to [`BURST`] frames that arrived on `port`, or on any port of its trunk.
    #[inline]
    pub fn forward_burst<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut Verdicts,
        now: Millis,
    ) {
        self.forward_burst_unmetered(tables, port, packets, verdicts, now);
        self.update_meters(tables, usize::MAX);
        for (exit, packet) in verdicts.exits.iter_mut().zip(packets) {
            *exit = tables.compiled.port_of(*exit, packet.frame().bytes());
        }
    }

    /// As [`Self::forward_burst`], but the meters lag until [`Self::update_meters`] has caught up. Let it do so before
    /// the tables change, and update two classes of frames for each burst, or the counts can overflow.
    /// And a verdict may name any port of the trunk that its frame leaves by, since the frame has its tag.
    #[inline]
    pub fn forward_burst_unmetered<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut Verdicts,
        now: Millis,
    ) {
        let len = packets.len().min(BURST);
        match self.level.avx2() {
            Some(isa) => self.forward_with(isa, tables, port, &mut packets[..len], verdicts, now),
            None => self.forward_with(Portable, tables, port, &mut packets[..len], verdicts, now),
        }
    }

    /// How many frames have skipped their lookups, because the cache knew their flow.
    pub fn flow_cache_hits(&self) -> u64 {
        self.cache.as_ref().map_or(0, |cache| cache.flow_cache_hits())
    }

    /// Brings the meters up to date for up to `most` classes of frames. Returns whether they all are.
    #[inline]
    pub fn update_meters(&mut self, tables: &Tables, most: usize) -> bool {
        let meters = tables.compiled.meters.of_thread(self.slot);
        self.cache.as_mut().is_none_or(|cache| cache.flush_counts(meters, most))
    }

    #[inline(always)]
    fn forward_with<P: Packet>(
        &mut self,
        isa: impl Isa,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut Verdicts,
        now: Millis,
    ) {
        let mut cache = self.cache.take().unwrap_or_else(RewriteCache::small);
        cache.follow(tables);
        let opened = self.serve((isa, &mut cache, tables), (port, None, now), packets, verdicts);
        if opened != FrameSet::EMPTY {
            self.serve_opened((isa, &mut cache, tables), (port, opened, now), packets, verdicts);
        }
        self.cache = Some(cache);
        if verdicts.has_unsealed() {
            self.seal_burst(tables, packets, verdicts);
        }
    }

    #[inline(never)]
    fn serve_opened<P: Packet>(
        &mut self,
        means: (impl Isa, &mut RewriteCache, &Tables),
        (port, opened, now): (PortId, FrameSet, Millis),
        packets: &mut [P],
        verdicts: &mut Verdicts,
    ) {
        self.serve(means, (port.in_dtls(), Some(opened), now), packets, verdicts);
    }

    /// Gives the frames their verdicts, or `only` some. A DTLS record misses the cache, and is opened in place of that.
    /// Returns those that were.
    #[inline(always)]
    fn serve<P: Packet>(
        &mut self,
        (isa, cache, tables): (impl Isa, &mut RewriteCache, &Tables),
        (port, only, now): (PortId, Option<FrameSet>, Millis),
        packets: &mut [P],
        verdicts: &mut Verdicts,
    ) -> FrameSet {
        let (burst, mut opened) =
            ((port.map_real(|port| tables.compiled.bundle_of(port)), self.slot, now), FrameSet::EMPTY);
        let mut server = cache.server(isa, tables, burst, &mut verdicts.exits, &mut self.copies);
        match only {
            None => server.start(packets),
            Some(frames) => server.start_with(packets, frames),
        }
        let (mut miss, mut learned, mut retries) = (server.next_miss(packets), 0, true);
        while let Some((at, packet)) = miss.and_then(|at| Some((at, packets.get_mut(at)?))) {
            let mut frame = packet.frame();
            let (is_opened, bounds) = (self.open(tables, port, &mut frame), frame.bounds());
            packet.set_bounds(bounds);
            match is_opened {
                Ok(true) => opened |= FrameSet::only(at),
                Ok(false) => {
                    let learns = Some(&mut *cache).filter(|_| learned < MOST_LEARNED_IN_A_BURST);
                    verdicts.set(at, self.forward_and_learn(learns, tables, port, packet, now));
                }
                Err(verdict) => verdicts.set(at, verdict),
            }
            let mut server = cache.server(isa, tables, burst, &mut verdicts.exits, &mut self.copies);
            server.check_epoch(packets, at);
            if is_opened == Ok(false) && self.recording.is_cacheable() {
                learned += 1;
                // A burst whose frames are each of another class is tried once more, and no further.
                retries = retries && server.retry(packets);
            }
            miss = server.next_miss(packets);
        }
        opened
    }

    #[inline(never)]
    fn forward_and_learn(
        &mut self,
        cache: Option<&mut RewriteCache>,
        tables: &Tables,
        port: PortId,
        packet: &mut impl Packet,
        now: Millis,
    ) -> Verdict {
        let arrived = cache.as_ref().and_then(|_| Arrived::copy(packet));
        let mut frame = packet.frame();
        let port = port.map_real(|port| tables.compiled.port_of(port, frame.bytes()));
        let verdict = self.decide(tables, port, &mut frame, now, &mut ());
        if let (Some(cache), Some(arrived), Verdict::Send(exit)) = (cache, &arrived, verdict)
            && self.recording.is_cacheable()
            && let Some(real) = tables.compiled.ports.get(port.real().index())
        {
            let meters = tables.compiled.meters.of_thread(self.slot);
            let [from, to] = [port, exit].map(|port| port.map_real(|port| tables.compiled.bundle_of(port)));
            cache.learn((from, real, arrived), &self.recording, (to, &frame), meters);
        }
        // Those that are sent are sealed together, so that their numbers rise in the order in which they leave.
        let verdict =
            if let Verdict::Send(_) = verdict { verdict } else { self.seal(tables, &mut frame, verdict) };
        let bounds = frame.bounds();
        packet.set_bounds(bounds);
        verdict
    }
}
