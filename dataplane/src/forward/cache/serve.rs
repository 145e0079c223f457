//! Serves a burst from the cache. It knows no rule and no kind of tunnel.
//!
//! The frames move through their entries together. Those that are at the same action take it in one short loop, which
//! has the action's data in registers, and whose cache misses overlap. Only steps that use a flow's state are taken
//! frame by frame, so that the result is as if each frame were finished before the next.

use super::apply::Job;
use super::entries::{Entries, Link};
use super::lookup::{Context, Lookup};
use super::set::FrameSet;
use super::shape::{Layout, Shape};
use super::view::{IpPayload, View, Windows};
use super::{Action, RewriteCache, Task};
use crate::cpu::Isa;
use crate::forward::{BURST, Copies};
use crate::state::Lease;
use crate::tables::Incoming;
use crate::wire::mpls::EntropyLabel;
use crate::{Millis, Packet, PortId, Tables};

/// What is known of each frame of the burst. It lasts while the slow path takes a frame in between.
pub struct Progress {
    /// Of the entry that it has reached, or of its shape.
    pub links: [Link; BURST],
    pub actions: [u16; BURST],
    /// Where its payload ends.
    pub ends: [u16; BURST],
    pub entropy: [Option<EntropyLabel>; BURST],
    /// Only where a marking policy needs it.
    pub incoming: [Incoming; BURST],
    /// Their next step uses a flow's state.
    stateful: FrameSet,
    /// They have taken those steps, and are to be rewritten.
    ready: FrameSet,
    /// They are left to the slow path.
    missed: FrameSet,
    pub windows: Windows,
}

impl Default for Progress {
    fn default() -> Self {
        let (stateful, ready, missed, windows) = Default::default();
        let (links, entropy) = ([Link::default(); BURST], [None; BURST]);
        let (actions, ends, incoming) = ([0; BURST], [0; BURST], [Incoming::default(); BURST]);
        Self { links, actions, ends, entropy, incoming, stateful, ready, missed, windows }
    }
}

impl Progress {
    #[inline(always)]
    pub fn reach(&mut self, at: usize, link: Link) {
        (self.links[at], self.actions[at]) = (link, link.action());
    }

    #[inline(always)]
    pub fn all_reach(&mut self, frames: FrameSet, link: Link) {
        frames.fill(&mut self.links, link);
        frames.fill(&mut self.actions, link.action());
    }

    #[inline(always)]
    pub fn payload<'a, const V6: bool>(
        &self,
        at: usize,
        layout: Layout,
        view: View<'a>,
    ) -> IpPayload<'a, V6> {
        IpPayload { view, at: layout.payload_at, end: self.ends[at].into(), entropy: self.entropy[at] }
    }

    /// The entries that frames are still waiting at, which must not be replaced.
    pub fn entries_in_use(&self) -> &[Link] {
        if self.stateful == FrameSet::EMPTY && self.ready == FrameSet::EMPTY { &[] } else { &self.links }
    }
}

/// One port's part of the cache, at work on a burst.
pub struct Server<'a, I> {
    pub context: Context<'a, I>,
    pub progress: &'a mut Progress,
    pub entries: &'a mut Entries,
    pub exits: &'a mut [PortId; BURST],
    pub copies: &'a mut Copies,
    shapes: &'a [Shape],
    pub actions: &'a [Action],
    only_links: &'a [Option<Link>],
}

/// Calls a method as a function of its own, compiled for the CPU, so that its loop has the registers to itself.
macro_rules! pass {
    ($server:ident.$method:ident $(::<$v6:tt>)? ($packets:ident $(, $argument:expr)*)) => {
        $server.context.isa.call(&mut *$server, &mut *$packets, #[inline(always)] move |server, packets| {
            server.$method $(::<$v6>)? (packets $(, $argument)*)
        })
    };
}
pub(super) use pass;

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
        let patterns = compiled.classifier.patterns.get(port.index());
        let context = Context {
            isa,
            tables,
            compiled,
            port,
            rule_patterns: patterns.map_or([&[]; 2], |[v4, v6]| [v4, v6]),
            slot,
            now,
            lease: Lease::new(now, compiled.proxy_timeout_ms),
            choices: &mut self.choices,
            tail: &mut self.tail,
        };
        let (progress, entries) = (&mut self.progress, &mut self.entries);
        Server {
            context,
            progress,
            entries,
            exits,
            copies,
            shapes,
            actions: &self.actions,
            only_links: &self.only_links,
        }
    }
}

impl<I: Isa> Server<'_, I> {
    /// Starts on a burst, and finishes the frames that need no flow state.
    #[inline(always)]
    pub fn start<P: Packet>(&mut self, packets: &mut [P]) {
        self.progress.windows = Windows::like(packets.first_mut());
        self.take(packets, FrameSet::all(packets.len()));
    }

    /// Tries the frames that have missed again, after the cache has learned. Returns whether it took any.
    #[inline(always)]
    pub fn retry<P: Packet>(&mut self, packets: &mut [P]) -> bool {
        let missed = std::mem::take(&mut self.progress.missed);
        self.take(packets, missed);
        self.progress.missed != missed
    }

    #[inline(never)]
    fn take<P: Packet>(&mut self, packets: &mut [P], mut waiting: FrameSet) {
        let mut tried = 0_u64;
        while let Some(first) = waiting.first() {
            // A frame that missed under a shape which merely fits it gets its own shape when its turn comes.
            let own = pass!(self.shape_of(packets, first));
            let Some((index, shape)) =
                own.zip(own.and_then(|at| self.shapes.get(at))).filter(|(at, _)| tried >> at & 1 == 0)
            else {
                self.progress.missed |= FrameSet::only(first);
                waiting -= FrameSet::only(first);
                continue;
            };
            tried |= 1 << index;
            waiting.fill(&mut self.progress.entropy, None);
            let others = self.recognize(packets, waiting, shape);
            waiting = self.advance(packets, waiting - others, false);
            waiting |= others;
        }
    }

    /// Goes on up to the next frame that needs the slow path, and returns its place. With None the burst is finished.
    #[inline(always)]
    pub fn next_miss<P: Packet>(&mut self, packets: &mut [P]) -> Option<usize> {
        let mut due = self.progress.stateful.before(self.progress.missed);
        if due != FrameSet::EMPTY {
            let miss = pass!(self.follow_in_order(packets, due)).map_or(FrameSet::EMPTY, FrameSet::only);
            due = due.before(miss);
            self.progress.stateful = self.progress.stateful - due - miss;
            self.progress.ready |= due;
            self.progress.missed |= miss;
        }
        if self.progress.missed == FrameSet::EMPTY && self.progress.ready != FrameSet::EMPTY {
            let ready = std::mem::take(&mut self.progress.ready);
            self.progress.missed = self.advance(packets, ready, true);
        }
        let first = self.progress.missed.first()?;
        self.progress.missed -= FrameSet::only(first);
        Some(first)
    }

    #[inline(always)]
    fn shape_of(&self, packets: &mut [impl Packet], frame: usize) -> Option<usize> {
        let view = View::new(self.progress.windows.of_received(packets.get_mut(frame)?)?.0)?;
        let mut at = 0;
        while !self.shapes.get(at)?.pattern.fits(self.context.isa, view) {
            at += 1;
        }
        Some(at)
    }

    /// Takes the frames as far as they get without flow state, or to their end if they `are_ready`. Returns those
    /// that missed.
    #[inline(never)]
    fn advance<P: Packet>(&mut self, packets: &mut [P], mut moving: FrameSet, are_ready: bool) -> FrameSet {
        let mut missed = FrameSet::EMPTY;
        while let Some((index, frames)) = moving.take_alike(&self.progress.actions) {
            let Some(action @ &Action { layout, ref task, .. }) = self.actions.get(usize::from(index)) else {
                missed |= frames;
                continue;
            };
            if !are_ready && self.context.compiled.has_large_flow_tables() {
                self.prefetch(packets, frames, action);
            }
            let common = self.only_links.get(usize::from(index)).copied().flatten();
            match task {
                _ if !are_ready && task.uses_flow_state(self.context.compiled) => {
                    self.progress.stateful |= frames
                }
                Task::Rewrite(rewrite) => {
                    missed |= self.rewrite(packets, Job { frames, layout, rewrite }, common)
                }
                Task::Lookup(lookup) => {
                    let failed = match layout.payload_is_v6 {
                        false => self.look_up::<false, P>(packets, (frames, layout, common), lookup),
                        true => self.look_up::<true, P>(packets, (frames, layout, common), lookup),
                    };
                    match lookup {
                        Lookup::Pool(_) => self.progress.stateful |= failed,
                        _ => missed |= failed,
                    }
                    moving |= frames - failed;
                }
            }
        }
        missed
    }
}
