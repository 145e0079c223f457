//! The flow cache: where each busy flow's lookups ended, so that its next packets skip them.
//!
//! It is for flows that have a choice of function or state in a table, and holds all that they need in one cache line.
//! A flow enters when one of its packets has taken only steps that its next ones would repeat with no effect. The line
//! lasts for one *epoch*, which ends with the clock's tick, or when any state changes that a line may stand on.

use super::entries::Link;
use super::pool::tcp_flags;
use super::progress::{Group, Progress, pass};
use super::rewrite::Edit;
use super::serve::Server;
use super::set::FrameSet;
use super::view::View;
use crate::Packet;
use crate::cpu::{Isa, unlikely};
use crate::state::{Activity, Lease};
use crate::wire::flow::mix;
use crate::wire::mpls::EntropyLabel;

/// What [`super::view::IpPayload::flow_words`] gives.
type FlowWords = [u64; 5];

#[derive(Default)]
#[repr(C, align(64))]
struct Line {
    flow: FlowWords,
    /// The entry at which its packets ask, and the one that has their rewrite.
    from: Link,
    to: Link,
    entropy: Option<EntropyLabel>,
    epoch: u32,
}

pub struct FlowCache {
    lines: Box<[Line]>,
    epoch: u32,
    /// The time, if any state ages, and the count of changes, that the epoch stands for.
    state: Option<(Option<Lease>, u64)>,
    /// Hits raise it and misses lower it. When it is used up, the cache pauses: there are too many flows for it.
    credit: i32,
    paused_for: u32,
    pub hits: u64,
}

impl FlowCache {
    const PROBES: usize = 4;
    const CREDIT: i32 = 4096;
    /// In groups of frames. A cache that never hits is then asked for one frame in 17.
    const PAUSE: u32 = 1024;

    /// `flows` is a power of two.
    pub fn new(flows: usize) -> Self {
        Self {
            lines: crate::memory::filled(flows),
            epoch: 1,
            state: None,
            credit: Self::CREDIT,
            paused_for: 0,
            hits: 0,
        }
    }

    pub fn clear(&mut self) {
        self.state = None;
    }

    /// Begins a new epoch if `state` is new, and returns whether it did.
    #[inline(always)]
    fn renew(&mut self, state: (Option<Lease>, u64)) -> bool {
        if self.state.replace(state) == Some(state) {
            return false;
        }
        self.epoch = self.epoch.checked_add(1).unwrap_or_else(|| {
            self.lines.fill_with(Line::default);
            1
        });
        true
    }

    #[inline(always)]
    fn score(&mut self, hits: FrameSet, misses: FrameSet) {
        self.hits += u64::from(hits.len());
        self.credit = (self.credit + hits.len() as i32 - misses.len() as i32).min(Self::CREDIT);
        if self.credit < 0 {
            (self.credit, self.paused_for) = (Self::CREDIT, Self::PAUSE);
        }
    }
}

impl<I: Isa> Server<'_, I> {
    /// Returns the frames that it knows. They are ready for their rewrite.
    #[inline(always)]
    pub fn ask_flow_cache<const V6: bool>(&mut self, packets: &mut [impl Packet], group: Group) -> FrameSet {
        if let Some(left) = self.flows.paused_for.checked_sub(1) {
            self.flows.paused_for = left;
            return FrameSet::EMPTY;
        }
        if !std::mem::replace(&mut self.progress.has_epoch, true) {
            self.flows.renew(self.state());
        }
        let (isa, progress, is_sticky) =
            (self.context.isa, &mut *self.progress, self.context.compiled.sticky.is_some());
        let lines = (&*self.flows.lines, self.flows.epoch);
        progress.spread(isa, group);
        let misses = match is_sticky {
            false => pass!(isa, progress.find_flows::<V6>(packets, group, lines, false)),
            true => pass!(isa, progress.find_flows::<V6>(packets, group, lines, true)),
        };
        misses.for_each(|at| progress.origins[at] = progress.links[at]);
        let hits = group.frames - misses;
        progress.unchanging |= misses;
        progress.known |= hits;
        progress.ready |= hits;
        self.flows.score(hits, misses);
        hits
    }

    /// For frames that are about to get `edit`.
    #[inline(always)]
    pub fn add_flows<const V6: bool>(&mut self, packets: &mut [impl Packet], group: Group, edit: &Edit) {
        let (isa, progress, flows) = (self.context.isa, &mut *self.progress, &mut *self.flows);
        let group = Group { frames: group.frames & progress.unchanging, ..group };
        if group.frames != FrameSet::EMPTY {
            progress.spread(isa, group);
            pass!(isa, progress.add_flows::<V6>(packets, group, flows, edit));
        }
    }

    /// For when the frame at `at` may have changed some state. The known frames after it then start again.
    #[inline(always)]
    pub fn check_epoch(&mut self, packets: &mut [impl Packet], at: usize) {
        if self.progress.has_epoch && self.flows.renew(self.state()) {
            let again = std::mem::take(&mut self.progress.known).after(at);
            self.progress.unchanging = FrameSet::EMPTY;
            self.progress.ready -= again;
            self.take(packets, again);
        }
    }

    #[inline(always)]
    fn state(&self) -> (Option<Lease>, u64) {
        let compiled = self.context.compiled;
        let lease =
            Some(self.context.lease).filter(|_| compiled.proxy.is_some() || compiled.sticky.is_some());
        (lease, compiled.state_changes().wrapping_add(self.entries.evictions()))
    }
}

impl Progress {
    #[inline(always)]
    fn find_flows<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        (lines, epoch): (&[Line], u32),
        is_sticky: bool,
    ) -> FrameSet {
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let (from, payload) =
                    (self.links[at], self.payload::<V6>(at, group.layout, View::of(packet)?));
                (!is_sticky || Activity::is_plain(tcp_flags(payload))).then_some(())?;
                let (flow, mut probe) = (payload.flow_words(), 0);
                let home = home::<V6>(from, flow) & lines.len().wrapping_sub(1);
                let line = loop {
                    let line = lines.get(home ^ probe).filter(|line| line.epoch == epoch)?;
                    if line.is::<V6>(from, flow) {
                        break line;
                    }
                    unlikely();
                    probe = Some(probe + 1).filter(|&probe| probe < FlowCache::PROBES)?;
                };
                (payload.entropy == line.entropy || group.layout.entropy_at == 0).then_some(())?;
                self.entropy[at] = line.entropy;
                self.reach(at, line.to);
                Some(())
            },
        )
    }

    #[inline(always)]
    fn add_flows<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        cache: &mut FlowCache,
        edit: &Edit,
    ) {
        let (lines, epoch) = (&mut *cache.lines, cache.epoch);
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let (from, payload) =
                    (self.origins[at], self.payload::<V6>(at, group.layout, View::of(packet)?));
                let flow = payload.flow_words();
                let home = home::<V6>(from, flow) & lines.len().wrapping_sub(1);
                let is_usable = |line: &Line| line.epoch != epoch || line.is::<V6>(from, flow);
                let probe =
                    (0..FlowCache::PROBES).find(|probe| lines.get(home ^ probe).is_some_and(is_usable));
                let entropy = match payload.entropy {
                    None if edit.patches.needs_entropy && !edit.fills_geneve => {
                        Some(EntropyLabel::from_hash(payload.hash(edit.entropy.hashing)))
                    }
                    given => given,
                };
                let line = Line { flow, from, to: self.links[at], entropy, epoch };
                *lines.get_mut(home ^ probe.unwrap_or(at % FlowCache::PROBES))? = line;
                Some(())
            },
        );
    }
}

impl Line {
    #[inline(always)]
    fn is<const V6: bool>(&self, from: Link, [a, b, c, d, e]: FlowWords) -> bool {
        let flow = &self.flow;
        self.from == from
            && flow[0] == a
            && flow[1] == b
            && (!V6 || flow[2] == c && flow[3] == d && flow[4] == e)
    }
}

/// A sender who aims flows at one line only keeps them out of the cache.
#[inline(always)]
fn home<const V6: bool>(from: Link, [a, b, c, d, e]: FlowWords) -> usize {
    let addresses = if V6 { mix(b ^ c.rotate_left(17), !(d ^ e.rotate_left(17))) } else { b };
    (mix(a ^ from.bits(), addresses ^ 0x9e37_79b9_7f4a_7c15) >> 24) as usize
}
