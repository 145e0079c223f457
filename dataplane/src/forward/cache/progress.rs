//! What is known of each frame of the burst. It lasts while the slow path takes a frame in between.

use std::ops::{Deref, DerefMut};

use super::entries::{Key, Link};
use super::set::FrameSet;
use super::shape::Layout;
use super::view::{IpPayload, View};
use crate::cpu::Isa;
use crate::forward::BURST;
use crate::state::{FlowKey, Saved};
use crate::wire::mpls::EntropyLabel;

#[derive(Default)]
pub struct Progress {
    /// Of the entry that it has reached, or of its shape. A frame in a [`Run`] has none of its own.
    pub links: ByFrame<Link>,
    pub actions: ByFrame<u16>,
    /// Where its payload ends.
    pub ends: ByFrame<u16>,
    /// They came with bytes after that.
    pub padded: FrameSet,
    pub entropy: ByFrame<Option<EntropyLabel>>,
    /// The plain hash of its flow, for those that are `hashed`.
    pub hashes: ByFrame<u64>,
    pub hashed: FrameSet,

    /// Their next step uses a flow's state.
    pub stateful: FrameSet,
    /// By [`Check`], those whose step has been prepared.
    checks: [FrameSet; Check::ALL.len()],
    /// Where its flow is in the table that it asks next.
    pub places: ByFrame<u64>,
    /// That of its lookup, while the entry is being loaded.
    pub results: ByFrame<Key>,
    /// For the proxy's table: its flow, and the state that it leaves there.
    pub keys: ByFrame<FlowKey>,
    pub saved: ByFrame<Saved>,
    /// They have their proxy state back, and may have further steps to take.
    pub restored: FrameSet,
    /// They have taken all steps with state, and are to be rewritten.
    pub ready: FrameSet,
    /// They are left to the slow path.
    pub missed: FrameSet,

    /// They have not come past the lookups of their headers' bits, after which the flow cache is asked.
    pub unasked: FrameSet,
    /// The flow cache has made them ready, in the present epoch.
    pub known: FrameSet,
    /// It did not know them at `origins`, and they have since taken only steps that it can stand in for.
    pub unchanging: FrameSet,
    pub origins: ByFrame<Link>,
    /// The flow cache's epoch was brought up to date in this burst.
    pub has_epoch: bool,
}

/// An array with an item for each frame of a burst.
pub struct ByFrame<T>([T; BURST]);

/// The common case of a step with state, in which it only reads.
#[derive(Clone, Copy)]
pub enum Check {
    /// The proxy has the state that the frame would save. Its place is the upper half, and its function the lower.
    Saved,
    /// The proxy has state without a tail.
    Restores,
    LacksState,
    /// The flow's entropy label is remembered. Its place is its directed hash.
    Remembered,
    /// The label need not be, as long as no other is.
    NothingRemembered,
}

impl Check {
    const ALL: [Self; 5] =
        [Self::Saved, Self::Restores, Self::LacksState, Self::Remembered, Self::NothingRemembered];
}

impl<T: Default + Copy> Default for ByFrame<T> {
    fn default() -> Self {
        Self([T::default(); BURST])
    }
}

impl<T> Deref for ByFrame<T> {
    type Target = [T; BURST];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for ByFrame<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// Frames that are all at one entry.
#[derive(Clone, Copy, Default)]
pub struct Run {
    pub frames: FrameSet,
    pub link: Link,
}

/// Frames that are at one action, and the entry that they are all at if that is known.
#[derive(Clone, Copy)]
pub struct Group {
    pub frames: FrameSet,
    pub layout: Layout,
    pub common: Option<Link>,
}

impl Progress {
    #[inline(always)]
    pub fn reach(&mut self, at: usize, link: Link) {
        (self.links[at], self.actions[at]) = (link, link.action());
    }

    /// Gives each frame of `group` a link of its own.
    #[inline(always)]
    pub fn spread(&mut self, isa: impl Isa, Group { frames, common, .. }: Group) {
        if let Some(link) = common.filter(|_| frames != FrameSet::EMPTY) {
            isa.call(
                self,
                link,
                #[inline(always)]
                move |progress, link| match frames {
                    FrameSet::FULL => {
                        (*progress.links, *progress.actions) = ([link; BURST], [link.action(); BURST])
                    }
                    _ => frames.for_each(
                        #[inline(always)]
                        |at| progress.reach(at, link),
                    ),
                },
            );
        }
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

    /// Of `frames`, those that are `prepared` take `check` next, and the others none.
    #[inline(always)]
    pub fn prepare(&mut self, frames: FrameSet, prepared: Option<(Check, FrameSet)>) {
        self.checks = self.checks.map(|others| others - frames);
        if let Some((check, prepared)) = prepared {
            self.checks[check as usize] |= prepared;
        }
    }

    /// The check of the frame at `at`, and all frames that have it.
    #[inline(always)]
    pub fn check_of(&self, at: usize) -> Option<(Check, FrameSet)> {
        Check::ALL
            .into_iter()
            .zip(self.checks)
            .find(|&(_, frames)| frames & FrameSet::only(at) != FrameSet::EMPTY)
    }

    /// The entries that frames are still waiting at, which must not be replaced.
    pub fn entries_in_use(&self) -> &[Link] {
        if self.stateful | self.ready == FrameSet::EMPTY { &[] } else { &*self.links }
    }
}

/// Calls a method as a function of its own, compiled for the CPU, so that its loop has the registers to itself.
/// Its further arguments are evaluated in that function, so the compiler can fold those that are constant.
macro_rules! pass {
    ($isa:expr, $owner:ident.$method:ident $(::<$v6:tt>)? ($packets:ident $(, $argument:expr)*)) => {
        $isa.call(&mut *$owner, &mut *$packets, #[inline(always)] move |owner, packets| {
            owner.$method $(::<$v6>)? (packets $(, $argument)*)
        })
    };
}
pub(super) use pass;
