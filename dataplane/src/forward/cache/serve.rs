//! Serves a burst from the cache. It knows no rule and no kind of tunnel.
//!
//! The frames move through their entries together. Those that are at the same action take it in one short loop, which
//! has the action's data in registers, and whose cache misses overlap. Only steps that use a flow's state are taken
//! frame by frame, so that the result is as if each frame were finished before the next.

use super::entries::{Entries, Link};
use super::flows::FlowCache;
use super::lookup::{Context, Lookup};
use super::progress::{Group, Progress, Run, pass};
use super::rewrite::Template;
use super::set::FrameSet;
use super::shape::{Outermost, Shape};
use super::view::{View, is_in_place, move_into_place};
use super::{Action, RewriteCache, Task};
use crate::cpu::Isa;
use crate::forward::{BURST, Copies};
use crate::state::Lease;
use crate::{Millis, Packet, PortId, Tables};

/// One port's part of the cache, at work on a burst.
pub struct Server<'a, I> {
    pub context: Context<'a, I>,
    pub progress: &'a mut Progress,
    pub entries: &'a mut Entries,
    pub exits: &'a mut [PortId; BURST],
    pub copies: &'a mut Copies,
    shapes: &'a [Shape],
    pub actions: &'a [Action],
    pub flows: &'a mut FlowCache,
    asks_flows: &'a [bool],
    pub templates: &'a [Template],
    only_links: &'a [Option<Link>],
}

impl RewriteCache {
    #[inline(always)]
    pub fn server<'a, I: Isa>(
        &'a mut self,
        isa: I,
        tables: &'a Tables,
        (port, slot, now): (PortId, usize, Millis),
        exits: &'a mut [PortId; BURST],
        copies: &'a mut Copies,
    ) -> Server<'a, I> {
        let (shapes, compiled) =
            (self.shapes.get(self.shapes_of(port)).unwrap_or_default(), &*tables.compiled);

        let port = port.real();
        let context = Context {
            isa,
            tables,
            compiled,
            port,
            trunk: compiled.trunk_of(port),
            slot,
            now,
            lease: Lease::new(now, compiled.proxy_timeout_ms),
            choices: &mut self.choices,
            tail: &mut self.tail,
            is_unsolicited: false,
        };
        let (progress, entries) = (&mut self.progress, &mut self.entries);
        Server {
            context,
            progress,
            entries,
            exits,
            copies,
            shapes,
            actions: self.actions.values(),
            templates: self.templates.values(),
            only_links: &self.only_links,
            flows: &mut self.flows,
            asks_flows: &self.asks_flows,
        }
    }
}

impl<I: Isa> Server<'_, I> {
    /// Starts on a burst, and finishes the frames that need no flow state.
    #[inline(always)]
    pub fn start<P: Packet>(&mut self, packets: &mut [P]) {
        if packets.first_mut().is_some_and(|first| !is_in_place(first)) {
            packets.iter_mut().for_each(move_into_place);
        }
        self.start_with(packets, FrameSet::all(packets.len()));
    }

    /// As [`Self::start`], for some frames of a burst whose others are finished.
    #[inline(always)]
    pub fn start_with<P: Packet>(&mut self, packets: &mut [P], frames: FrameSet) {
        (self.progress.hashed, self.progress.padded, self.progress.known, self.progress.has_epoch) =
            Default::default();
        self.take(packets, frames);
    }

    /// Tries the frames that have missed again, after the cache has learned. Returns whether it took any.
    #[inline(always)]
    pub fn retry<P: Packet>(&mut self, packets: &mut [P]) -> bool {
        let missed = std::mem::take(&mut self.progress.missed);
        self.take(packets, missed);
        self.progress.missed != missed
    }

    /// Takes the `waiting` frames from their start, one shape at a time.
    #[inline(never)]
    pub fn take<P: Packet>(&mut self, packets: &mut [P], mut waiting: FrameSet) {
        let (isa, mut tried) = (self.context.isa, 0_u64);
        while let Some(first) = waiting.first() {
            // A frame that missed under a shape which merely fits it gets its own shape when its turn comes.
            let own = pass!(isa, self.shape_of(packets, first));
            let Some((index, shape)) =
                own.zip(own.and_then(|at| self.shapes.get(at))).filter(|(at, _)| tried >> at & 1 == 0)
            else {
                self.progress.missed |= FrameSet::only(first);
                waiting -= FrameSet::only(first);
                continue;
            };
            tried |= 1 << index;
            self.progress.unasked |= waiting;
            self.progress.unchanging -= waiting;
            let (run, others) = self.recognize(packets, waiting, shape);
            waiting = (waiting - run.frames - others) | self.advance(packets, run, others, false);
        }
    }

    /// Goes on up to the next frame that needs the slow path, and returns its place. With None the burst is finished.
    #[inline(always)]
    pub fn next_miss<P: Packet>(&mut self, packets: &mut [P]) -> Option<usize> {
        while let Some(first) = self.progress.stateful.before(self.progress.missed).first() {
            let due = self.progress.stateful.before(self.progress.missed | self.progress.known.after(first));
            let miss = self.follow_in_order(packets, due).map_or(FrameSet::EMPTY, FrameSet::only);
            let (done, restored) = (due.before(miss), std::mem::take(&mut self.progress.restored));
            self.progress.stateful -= done | miss;
            self.progress.ready |= done - restored;
            let missed = miss | self.advance(packets, Run::default(), restored, false);
            self.progress.missed |= missed;
            self.check_epoch(packets, first);
        }
        if self.progress.missed == FrameSet::EMPTY && self.progress.ready != FrameSet::EMPTY {
            let ready = std::mem::take(&mut self.progress.ready);
            self.progress.known = FrameSet::EMPTY;
            self.progress.missed = self.advance(packets, Run::default(), ready, true);
        }
        let first = self.progress.missed.first()?;
        self.progress.missed -= FrameSet::only(first);
        Some(first)
    }

    #[inline(always)]
    fn shape_of(&self, packets: &mut [impl Packet], frame: usize) -> Option<usize> {
        let view = View::of(packets.get_mut(frame)?)?;
        let mut at = 0;
        while !self.shapes.get(at)?.pattern.fits(self.context.isa, view, Outermost::Payload) {
            at += 1;
        }
        Some(at)
    }

    /// Takes the frames of `run` and the `others` as far as they get without flow state, or to their end if they
    /// `are_ready`. Returns those that missed.
    #[inline(never)]
    fn advance<P: Packet>(
        &mut self,
        packets: &mut [P],
        mut run: Run,
        mut others: FrameSet,
        are_ready: bool,
    ) -> FrameSet {
        let mut missed = FrameSet::EMPTY;
        loop {
            let (index, frames, common) = if run.frames != FrameSet::EMPTY {
                (run.link.action(), std::mem::take(&mut run.frames), Some(run.link))
            } else if let Some((index, frames)) = others.take_alike(&self.progress.actions) {
                (index, frames, self.only_links.get(usize::from(index)).copied().flatten())
            } else {
                return missed;
            };
            let Some(&Action { layout, ref task, .. }) = self.actions.get(usize::from(index)) else {
                missed |= frames;
                continue;
            };
            let (mut group, compiled) = (Group { frames, layout, common }, self.context.compiled);
            macro_rules! by_version {
                ($method:ident($($argument:expr)?)) => {
                    match layout.payload_is_v6 {
                        false => self.$method::<false>(packets, group $(, $argument)?),
                        true => self.$method::<true>(packets, group $(, $argument)?),
                    }
                };
            }
            if !matches!(task, Task::Lookup(Lookup::Bits(_))) {
                let is_first = frames - self.progress.unasked == FrameSet::EMPTY;
                self.progress.unasked -= frames;
                let asks = match task {
                    Task::Rewrite(rewrite) => rewrite.copies.is_empty() && rewrite.uses_flow_state(compiled),
                    Task::Lookup(_) => self.asks_flows.get(usize::from(index)) == Some(&true),
                };
                if is_first && asks {
                    group.frames = frames - by_version!(ask_flow_cache());
                }
            }
            let frames = group.frames;
            match task {
                _ if frames == FrameSet::EMPTY => {}
                Task::Rewrite(rewrite) if are_ready || !rewrite.uses_flow_state(compiled) => {
                    by_version!(add_flows(&rewrite.edit));
                    missed |= by_version!(rewrite(&rewrite.edit));
                }
                Task::Rewrite(rewrite) => {
                    self.progress.spread(self.context.isa, group);
                    self.progress.stateful |= frames;
                    let prepared = by_version!(prefetch_for_rewrite(rewrite));
                    self.progress.prepare(frames, prepared);
                }
                Task::Lookup(lookup) => {
                    if !lookup.goes_by_flow() {
                        self.progress.unchanging -= frames;
                    }
                    let rest;
                    (run, rest) = by_version!(look_up(lookup));
                    others |= frames - run.frames - rest;
                    match lookup.uses_flow_state(compiled) {
                        true => self.progress.stateful |= rest,
                        false => missed |= rest,
                    }
                }
            }
        }
    }
}
