//! The passes that take frames from one entry to the next.

use super::entries::{Key, Link, Table};
use super::geneve::read_options;
use super::lookup::{Context, Lookup};
use super::passive::make_copies;
use super::serve::{Progress, Server, pass};
use super::set::FrameSet;
use super::shape::Layout;
use super::view::{IpPayload, View};
use super::{Action, Task};
use crate::Packet;
use crate::cpu::{Isa, unlikely};
use crate::forward::payload::Hashing;
use crate::forward::{BURST, Copies};

/// Frames with this layout, and the entry that they are all at if that is known.
pub type Group = (FrameSet, Layout, Option<Link>);

impl<I: Isa> Server<'_, I> {
    /// For a lookup that uses no flow state. The common ones have a loop each. Returns the frames that missed.
    #[inline(always)]
    pub fn look_up<const V6: bool, P: Packet>(
        &mut self,
        packets: &mut [P],
        group: Group,
        lookup: &Lookup,
    ) -> FrameSet {
        macro_rules! each {
            ($method:ident, |$($argument:pat_param),*| $body:expr) => {
                pass!(self.$method::<V6>(packets, group, #[inline(always)] move |$($argument),*| $body))
            };
        }
        match *lookup {
            Lookup::Bits(words) => {
                each!(follow_each, |_, table, parent, it| table.find(parent, words.read(it.view)))
            }
            Lookup::Rule => each!(follow_runs, |context, it| Some([context.rule(it)?, 0, 0])),
            Lookup::Route => each!(follow_runs, |context, it| context.route(it)),
            Lookup::Choice(choice, hashing) if hashing == Hashing::default() => {
                each!(follow_each, |context, table, parent, it| {
                    context.choice(table, parent, choice, it.hash(Hashing::default()))
                })
            }
            Lookup::GeneveOptions => {
                each!(follow_each, |_, table, parent, it| table.find(parent, read_options(it)?))
            }
            Lookup::Pool(pool) => each!(follow_each, |context, table, parent, it| {
                table.find(parent, [pool.established(context.tables, *it, context.now)?, 0, 0])
            }),
            _ => each!(follow_each, |context, table, parent, it| lookup.follow(context, table, parent, it)),
        }
    }

    #[inline(always)]
    fn follow_each<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        (frames, layout, _): Group,
        next: impl Fn(&mut Context<I>, &Table, Link, &mut IpPayload<V6>) -> Option<Link>,
    ) -> FrameSet {
        let (table, progress, context) = (self.entries.table(), &mut *self.progress, &mut self.context);
        let windows = progress.windows;
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let mut payload = progress.payload::<V6>(at, layout, View::new(windows.of(packet)?)?);
                let (entropy, link) =
                    (payload.entropy, next(context, &table, progress.links[at], &mut payload)?);
                progress.reach(at, link);
                if payload.entropy != entropy {
                    progress.entropy[at] = payload.entropy;
                }
                Some(())
            },
        )
    }

    /// For a lookup whose result is often the same for a whole burst. All frames are first taken to where the first
    /// goes, so that the loop has only the others to move.
    #[inline(always)]
    fn follow_runs<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group @ (frames, layout, common): Group,
        result: impl Fn(&Context<I>, IpPayload<V6>) -> Option<Key>,
    ) -> FrameSet {
        let (table, progress, context) = (self.entries.table(), &mut *self.progress, &self.context);
        let windows = progress.windows;
        let mut first = None;
        if let Some((parent, at)) = common.zip(frames.first())
            && let Some(view) = packets.get_mut(at).and_then(|packet| View::new(windows.of(packet)?))
            && let Some(key) = result(context, progress.payload(at % BURST, layout, view))
        {
            first = table.find(parent, key).map(|link| (parent, key, link));
        }
        let Some((parent, [a, b, c], link)) = first else {
            return self.follow_each(
                packets,
                group,
                #[inline(always)]
                |context, table, parent, it| table.find(parent, result(context, *it)?),
            );
        };
        progress.all_reach(frames, link);
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let key = result(context, progress.payload(at, layout, View::new(windows.of(packet)?)?))?;
                if key[0] != a || key[1] != b || key[2] != c {
                    unlikely();
                    progress.reach(at, table.find(parent, key)?);
                }
                Some(())
            },
        )
    }

    /// Starts to load the frames' lines in a table of flows.
    #[inline(always)]
    pub fn prefetch<P: Packet>(
        &mut self,
        packets: &mut [P],
        frames: FrameSet,
        Action { layout, task, .. }: &Action,
    ) {
        match (task, layout.payload_is_v6) {
            (Task::Rewrite(rewrite), _) if rewrite.effect.is_none() => {}
            (_, false) => pass!(self.prefetch_each::<false>(packets, frames, *layout, task)),
            (_, true) => pass!(self.prefetch_each::<true>(packets, frames, *layout, task)),
        }
    }

    #[inline(always)]
    fn prefetch_each<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        mut frames: FrameSet,
        layout: Layout,
        task: &Task,
    ) {
        while let Some(at) = frames.first()
            && let Some(view) =
                packets.get_mut(at).and_then(|packet| View::new(self.progress.windows.of(packet)?))
        {
            let payload = self.progress.payload::<V6>(at, layout, view);
            let has_table = match task {
                Task::Lookup(lookup) => lookup.prefetch(&self.context, payload),
                Task::Rewrite(rewrite) => {
                    matches!(&rewrite.effect, Some(effect) if effect.prefetch(&self.context, payload))
                }
            };
            frames = if has_table { frames.without_first() } else { FrameSet::EMPTY };
        }
    }

    /// Takes each of `frames` up to its rewrite, in the order of arrival. Stops at one that misses, and returns its place.
    #[inline(always)]
    pub fn follow_in_order(&mut self, packets: &mut [impl Packet], mut frames: FrameSet) -> Option<usize> {
        let (table, progress, actions) = (self.entries.table(), &mut *self.progress, self.actions);
        while let Some(at) = frames.first() {
            let Some(packet) = packets.get_mut(at) else { return Some(at) };
            let Some(action) = actions.get(usize::from(progress.actions[at])) else { return Some(at) };
            let tables = (&mut self.context, &table, actions, &mut *self.copies);
            let followed = match action.layout.payload_is_v6 {
                false => follow::<false>(tables, progress, at, packet, action),
                true => follow::<true>(tables, progress, at, packet, action),
            };
            if followed.is_none() {
                unlikely();
                return Some(at);
            }
            frames = frames.without_first();
        }
        None
    }
}

/// Takes one frame from `action` up to its rewrite, changes the flow's state as that says, and makes its copies.
#[inline(always)]
fn follow<'a, const V6: bool>(
    (context, table, actions, copies): (&mut Context<impl Isa>, &Table, &'a [Action], &mut Copies),
    progress: &mut Progress,
    at: usize,
    packet: &mut impl Packet,
    mut action: &'a Action,
) -> Option<()> {
    let mut payload = progress.payload::<V6>(at, action.layout, View::new(progress.windows.of(packet)?)?);
    let rewrite = loop {
        match &action.task {
            Task::Rewrite(rewrite) => break rewrite,
            Task::Lookup(lookup) => {
                let link = lookup.follow(context, table, progress.links[at], &mut payload)?;
                progress.reach(at, link);
                action = actions.get(usize::from(link.action()))?;
            }
        }
    };
    (payload.end <= rewrite.longest_end.into()).then_some(())?;
    if let Some(effect) = &rewrite.effect {
        effect.apply(context, payload)?;
    }
    progress.entropy[at] = rewrite.entropy.given(context.compiled, payload);
    if !rewrite.copies.is_empty() {
        let (bounds, meters) =
            (payload.at.into()..payload.end, context.compiled.meters.of_thread(context.slot));
        let frame = packet.frame();
        make_copies(
            &rewrite.copies,
            (frame.bytes().get(bounds)?, frame.len()),
            (context.tables, meters),
            copies,
        );
    }
    Some(())
}
