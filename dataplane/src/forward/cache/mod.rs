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
//! Two frames with one shape and equal results must get the same rewrite. A shape covers every bit of the headers but
//! those that [`describe`] lists as free. So wherever the slow path acts on a free bit, on the IP payload or on a flow's
//! state, it must tell its [`Recording`]: by a lookup, by a [`Field`], or by saying that the frame is not cacheable.

mod choices;
mod describe;
mod entries;
mod geneve;
mod learn;
mod lookup;
mod passive;
mod pool;
mod recording;
mod rewrite;
mod serve;
mod shape;
mod view;

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::{DefaultHashBuilder, HashTable};

use self::choices::RecentChoices;
use self::entries::{Entries, Link};
pub(super) use self::geneve::options_result;
pub(super) use self::lookup::{EntropySource, Lookup};
pub(super) use self::pool::PoolLookup;
pub(super) use self::recording::{Ending, Field, Recording, TunnelLayout};
pub(super) use self::rewrite::Effect;
use self::rewrite::Rewrite;
use self::shape::Shape;
pub(super) use self::view::Arrived;
use crate::PortId;
use crate::state::Meter;
use crate::tables::{Generation, Tables};

/// What an entry leads to.
#[derive(Clone, PartialEq, Eq, Hash)]
#[allow(clippy::large_enum_variant, reason = "a worker does not allocate")]
enum Action {
    Lookup(Lookup),
    Rewrite(Rewrite),
}

/// All of its memory is taken when it is made. When the shapes or the actions run out, it starts afresh.
pub(super) struct RewriteCache {
    /// That of the tables which it was filled from.
    generation: Option<Generation>,
    /// By port, and for each port the most specific first.
    shapes: Vec<Shape>,
    entries: Entries,
    /// Each is here once, and many entries share it: paths that differ in their SPI alone have one rewrite.
    actions: Vec<Action>,
    action_index: HashTable<u16>,
    hasher: DefaultHashBuilder,
    choices: RecentChoices,
}

impl RewriteCache {
    /// For 100,000 busy paths, in about 25 MiB.
    pub fn large() -> Box<Self> {
        Self::new(256, 1 << 18, 1 << 13, 1 << 16)
    }

    pub fn small() -> Box<Self> {
        Self::new(64, 1 << 12, 1 << 9, 1 << 10)
    }

    fn new(shapes: usize, entries: usize, actions: usize, choices: usize) -> Box<Self> {
        Box::new(Self {
            generation: None,
            shapes: crate::memory::touched_vec(shapes),
            entries: Entries::new(entries),
            actions: crate::memory::touched_vec(actions),
            action_index: HashTable::with_capacity(actions),
            hasher: DefaultHashBuilder::default(),
            choices: RecentChoices::new(choices),
        })
    }

    /// Forgets what was learned from other tables.
    #[inline(always)]
    pub fn follow(&mut self, tables: &Tables) {
        if self.generation != Some(tables.generation) {
            self.generation = Some(tables.generation);
            self.choices.forget(tables.contenders.len());
            self.clear();
        }
    }

    /// Adds the counts of up to `most` entries to `meters`. Returns whether none are left to add.
    #[inline(always)]
    pub fn flush_counts(&mut self, meters: &[Meter], most: usize) -> bool {
        self.entries.flush(meters, most)
    }

    #[cold]
    fn clear(&mut self) {
        self.shapes.clear();
        self.entries.forget();
        self.actions.clear();
        self.action_index.clear();
    }

    #[inline(always)]
    fn shapes_of(&self, port: PortId) -> Range<usize> {
        let before = |end: PortId| self.shapes.partition_point(|shape| shape.port < end);
        before(port)..before(PortId(port.0.saturating_add(1)))
    }

    /// The action's index, or None if there is no room for it.
    fn intern(&mut self, action: Action) -> Option<u16> {
        let (actions, hash) = (&mut self.actions, self.hasher.hash_one(&action));
        if let Some(&known) =
            self.action_index.find(hash, |&at| actions.get(usize::from(at)) == Some(&action))
        {
            return Some(known);
        }
        let at = u16::try_from(actions.len()).ok().filter(|_| actions.len() < actions.capacity())?;
        actions.push(action);
        self.action_index.insert_unique(hash, at, |&at| self.hasher.hash_one(&actions[usize::from(at)]));
        Some(at)
    }

    /// Where the entries of `shape` start, or None if there is no room for it.
    fn intern_shape(&mut self, mut shape: Shape) -> Option<Link> {
        let range = self.shapes_of(shape.port);
        let known = self.shapes.get(range.clone())?;
        if let Some(known) = known.iter().find(|known| known.is_like(&shape)) {
            return Some(known.root);
        }
        let at = range.start + known.partition_point(|known| known.specificity() >= shape.specificity());
        let root = self.entries.new_link(0);
        shape.root = root;
        (self.shapes.len() < self.shapes.capacity()).then(|| self.shapes.insert(at, shape))?;
        Some(root)
    }
}
