//! What is known of each frame of the burst. It lasts while the slow path takes a frame in between.

use super::entries::Link;
use super::set::FrameSet;
use super::shape::Layout;
use super::view::{IpPayload, View};
use crate::cpu::Isa;
use crate::forward::BURST;
use crate::state::{FlowKey, Saved};
use crate::wire::mpls::EntropyLabel;

pub struct Progress {
    /// Of the entry that it has reached, or of its shape. A frame in a [`Run`] has none of its own.
    pub links: [Link; BURST],
    pub actions: [u16; BURST],
    /// Where its payload ends.
    pub ends: [u16; BURST],
    pub entropy: [Option<EntropyLabel>; BURST],
    /// The plain hash of its flow, where a lookup has needed that.
    pub hashes: [u64; BURST],
    pub hashed: FrameSet,
    /// Where its flow is in the table that it asks next. For those that are `directed`, that is its directed hash.
    /// Where it leaves state with the proxy, it is the upper half, and its function the lower.
    pub places: [u64; BURST],
    pub directed: FrameSet,
    /// For the proxy's table: its flow, and the state that it leaves there.
    pub keys: [FlowKey; BURST],
    pub saved: [Saved; BURST],
    /// They came with bytes after their payload.
    pub padded: FrameSet,
    /// Their next step uses a flow's state.
    pub stateful: FrameSet,
    /// They have their proxy state back, and may have further steps to take.
    pub restored: FrameSet,
    /// They have taken those steps, and are to be rewritten.
    pub ready: FrameSet,
    /// They have not come past the lookups of their headers' bits, after which the flow cache is asked.
    pub unasked: FrameSet,
    /// The flow cache has made them ready, in the present epoch.
    pub known: FrameSet,
    /// It did not know them at `origins`, and they have since taken only steps that it can stand in for.
    pub unchanging: FrameSet,
    pub origins: [Link; BURST],
    /// The flow cache's epoch was brought up to date in this burst.
    pub has_epoch: bool,
    /// They are left to the slow path.
    pub missed: FrameSet,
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

impl Default for Progress {
    fn default() -> Self {
        let (unasked, known, unchanging, has_epoch) = Default::default();
        let (hashed, directed, padded, stateful, restored, ready, missed) = Default::default();
        let (links, entropy, hashes) = ([Link::default(); BURST], [None; BURST], [0; BURST]);
        Self {
            links,
            actions: [0; BURST],
            ends: [0; BURST],
            entropy,
            hashes,
            hashed,
            places: hashes,
            origins: links,
            unasked,
            known,
            unchanging,
            has_epoch,
            keys: [FlowKey::default(); BURST],
            saved: [Saved::new([0; 2], 0); BURST],
            directed,
            padded,
            stateful,
            restored,
            ready,
            missed,
        }
    }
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
                        (progress.links, progress.actions) = ([link; BURST], [link.action(); BURST])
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

    /// The entries that frames are still waiting at, which must not be replaced.
    pub fn entries_in_use(&self) -> &[Link] {
        if self.stateful | self.ready == FrameSet::EMPTY { &[] } else { &self.links }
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
