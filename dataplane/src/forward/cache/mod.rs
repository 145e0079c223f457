//! The fast path: each worker's cache of what the slow path decided.
//!
//! ```text
//! frame -> shape -> lookup -> entry -> (lookup -> entry ...) -> rewrite -> sent
//!            `---------`--------`-- no match --> slow path -> recording -> new entries
//! ```
//!
//! - A [`Shape`] is a masked compare of a frame's first bytes, and the offsets that then hold.
//! - A [`Lookup`] is one step whose result varies among such frames: their labels, their rule, their function.
//! - An entry leads from a result to the next lookup, or to a [`Rewrite`]: a ready header, and the fields to patch.
//!
//! Entries stand for classes of frames and not for flows, so their number follows the domain and not the traffic.
//! They last as long as one snapshot of the tables.
//!
//! In front of the lookups that go by flow, the [`FlowCache`] remembers where they ended for each busy flow.
//!
//! Two frames with one shape and equal results must get the same rewrite. A shape covers every bit of the headers but
//! those that [`describe`] lists as free. So wherever the slow path acts on a free bit, on the IP payload or on a flow's
//! state, it must tell its [`Recording`]: by a lookup, by a [`Field`], or by saying that the frame is not cacheable.

mod apply;
mod choices;
mod describe;
mod entries;
mod flows;
mod geneve;
mod interned;
mod learn;
mod lookup;
mod passive;
mod pool;
mod prefetch;
mod progress;
mod recognize;
mod recording;
mod resolve;
mod rewrite;
mod routes;
mod serve;
mod set;
mod shape;
mod stateful;
mod view;

use std::ops::Range;

use self::choices::RecentChoices;
use self::entries::{Entries, Link};
use self::flows::FlowCache;
pub(super) use self::geneve::options_result;
use self::interned::Interned;
pub(super) use self::lookup::{EntropySource, Lookup};
pub(super) use self::pool::PoolLookup;
use self::progress::Progress;
pub(super) use self::recording::{Ending, Field, Recording, TunnelLayout};
pub(super) use self::rewrite::ProxySave;
use self::rewrite::{Rewrite, Template};
pub(super) use self::set::FrameSet;
use self::shape::{Layout, Shape};
pub(super) use self::view::Arrived;
use crate::PortId;
use crate::state::{Meter, TAIL_LEN};
use crate::tables::{Generation, Tables};

/// A burst notes the shapes that it has tried in one word.
const MOST_SHAPES_OF_A_PORT: usize = u64::BITS as usize;

/// What an entry leads to, for frames from one port or bundle with one layout.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Action {
    port: PortId,
    layout: Layout,
    task: Task,
}

#[derive(Clone, PartialEq, Eq, Hash)]
#[repr(u8)]
#[allow(clippy::large_enum_variant, reason = "a worker does not allocate")]
enum Task {
    Lookup(Lookup),
    Rewrite(Rewrite),
}

/// All of its memory is taken when it is made. When shapes, actions or templates run out, it starts afresh.
pub(super) struct RewriteCache {
    /// That of the tables which it was filled from.
    generation: Option<Generation>,
    /// By port, and for each port the most specific first.
    shapes: Vec<Shape>,
    entries: Entries,
    /// Many entries share one: paths that differ in their SPI or their next node have one rewrite.
    actions: Interned<Action>,
    templates: Interned<Template>,
    /// By action: the one entry or shape that leads to it, unless several do. A burst then reads that entry once.
    only_links: Vec<Option<Link>>,
    /// One of them has run out.
    is_full: bool,
    /// By action: whether frames that come to this lookup should ask the flow cache first.
    asks_flows: Vec<bool>,
    flows: FlowCache,
    choices: RecentChoices,
    progress: Progress,
    tail: [u8; TAIL_LEN],
}

impl RewriteCache {
    /// For 100,000 busy paths, in about 35 MiB.
    pub fn large() -> Box<Self> {
        Self::new(256, Entries::MOST, 1 << 14, 1 << 16)
    }

    pub fn small() -> Box<Self> {
        Self::new(64, 1 << 12, 1 << 9, 1 << 10)
    }

    fn new(shapes: usize, entries: usize, templates: usize, choices: usize) -> Box<Self> {
        Box::new(Self {
            generation: None,
            shapes: crate::memory::touched_vec(shapes),
            entries: Entries::new(entries),
            actions: Interned::new(templates / 2),
            templates: Interned::new(templates),
            only_links: crate::memory::touched_vec(templates / 2),
            is_full: false,
            asks_flows: crate::memory::touched_vec(templates / 2),
            flows: FlowCache::new(choices / 4),
            choices: RecentChoices::new(choices),
            progress: Progress::default(),
            tail: [0; TAIL_LEN],
        })
    }

    /// Before a burst: forgets what was learned from other tables, or all if there is no room for more.
    #[inline(always)]
    pub fn follow(&mut self, tables: &Tables) {
        if self.generation != Some(tables.generation) || self.is_full {
            self.generation = Some(tables.generation);
            self.clear();
        }
    }

    /// Adds the counts of up to `most` entries to `meters`. Returns whether none are left to add.
    #[inline(always)]
    pub fn flush_counts(&mut self, meters: &[Meter], most: usize) -> bool {
        self.entries.flush(meters, most)
    }

    pub fn flow_cache_hits(&self) -> u64 {
        self.flows.hits
    }

    #[cold]
    fn clear(&mut self) {
        self.is_full = false;
        self.shapes.clear();
        if self.entries.forget() {
            self.choices.clear();
        }
        self.choices.shrink();
        self.actions.clear();
        self.only_links.clear();
        self.asks_flows.clear();
        self.flows.clear();
        self.templates.clear();
    }

    #[inline(always)]
    fn shapes_of(&self, port: PortId) -> Range<usize> {
        let before = |end: PortId| self.shapes.partition_point(|shape| shape.port < end);
        before(port)..before(PortId(port.0.saturating_add(1)))
    }

    /// For a link that was just made or found.
    fn note_link(&mut self, link: Link) {
        self.only_links.resize(self.actions.values().len(), Some(Link::default()));
        self.asks_flows.resize(self.actions.values().len(), false);
        if let Some(only) = self.only_links.get_mut(usize::from(link.action())) {
            *only = only.filter(|&known| known == link || known == Link::default()).and(Some(link));
        }
    }

    /// Where the entries of `shape` start, or None if there is no room for it.
    fn intern_shape(&mut self, mut shape: Shape) -> Option<Link> {
        let range = self.shapes_of(shape.port);
        let known = self.shapes.get(range.clone())?;
        if let Some(known) = known.iter().find(|known| known.is_like(&shape)) {
            return Some(known.root);
        }
        let at = range.start + known.partition_point(|known| known.specificity() >= shape.specificity());
        let has_room = known.len() < MOST_SHAPES_OF_A_PORT && self.shapes.len() < self.shapes.capacity();
        let first = self.actions.add(Action {
            port: shape.port,
            layout: shape.layout,
            task: Task::Lookup(shape.first_lookup),
        })?;
        let root = self.entries.new_link(0, first);
        shape.root = root;
        self.note_link(root);
        has_room.then(|| self.shapes.insert(at, shape))?;
        Some(root)
    }
}
