//! Where each recent flow went in a pool. Choosing scores every candidate, and this takes one cache line.

use super::entries::{Link, Table};

/// The newest first: a flow's hash, and the entry that its choice led to.
#[derive(Default)]
#[repr(align(32))]
struct Set([(u64, Link); 2]);

/// Nothing here goes stale: a link counts only while its entry is in the table, under the entry that asks.
pub struct RecentChoices {
    sets: Box<[Set]>,
    /// So many of them are used. Few flows then lie in few pages, which the CPU's TLB holds.
    len: usize,
    /// Since `len` last changed.
    added: usize,
}

#[derive(Clone, Copy)]
pub struct ChoiceReader<'a>(&'a [Set]);

impl RecentChoices {
    const FEWEST_SETS: usize = 1 << 9;
    /// With fewer sets for each flow, too many flows would share theirs.
    const SETS_PER_FLOW: usize = 4;

    /// `flows` is a power of two.
    pub fn new(flows: usize) -> Self {
        Self { sets: crate::memory::filled(flows / 2), len: Self::FEWEST_SETS, added: 0 }
    }

    pub fn clear(&mut self) {
        self.sets.fill_with(Set::default);
    }

    /// For when all links have changed.
    pub fn shrink(&mut self) {
        (self.len, self.added) = (Self::FEWEST_SETS, 0);
    }

    #[inline(always)]
    pub fn reader(&self) -> ChoiceReader<'_> {
        ChoiceReader(self.sets.get(..self.len).unwrap_or_default())
    }

    /// For a choice under `parent` that depends on nothing but `hash`.
    #[inline(always)]
    pub fn add(&mut self, parent: Link, hash: u64, link: Link) {
        self.added += 1;
        if self.added * Self::SETS_PER_FLOW > self.len && self.len < self.sets.len() {
            (self.len, self.added) = (2 * self.len, 0);
        }
        if let Some(Set([newest, older])) = self.sets.get_mut(place(self.len, parent, hash)) {
            *older = std::mem::replace(newest, (hash, link));
        }
    }
}

impl ChoiceReader<'_> {
    /// Whether they have outgrown a core's own caches.
    #[inline(always)]
    pub fn are_many(self) -> bool {
        self.0.len() > 1 << 14
    }

    #[inline(always)]
    pub fn prefetch(self, parent: Link, hash: u64) {
        crate::memory::prefetch(self.0.as_ptr().wrapping_add(place(self.0.len(), parent, hash)));
    }

    #[inline(always)]
    pub fn get(self, table: &Table, parent: Link, hash: u64) -> Option<Link> {
        let Set([newest, older]) = self.0.get(place(self.0.len(), parent, hash))?;
        if newest.0 == hash && table.is_child(newest.1, parent) {
            return Some(newest.1);
        }
        crate::cpu::unlikely();
        (older.0 == hash && table.is_child(older.1, parent)).then_some(older.1)
    }
}

#[inline(always)]
fn place(sets: usize, parent: Link, hash: u64) -> usize {
    (hash as usize ^ parent.slot()) & sets.wrapping_sub(1)
}
