//! Where each recent flow went in a pool. Choosing scores every candidate, and this takes one cache line.

use super::entries::{Link, Table};

/// The newest first: a flow's hash, and the entry that its choice led to.
#[derive(Default)]
#[repr(align(32))]
struct Set([(u64, Link); 2]);

/// Nothing here goes stale: a link counts only while its entry is in the table, under the entry that asks.
pub struct RecentChoices(Box<[Set]>);

#[derive(Clone, Copy)]
pub struct ChoiceReader<'a>(&'a [Set]);

impl RecentChoices {
    /// `flows` is a power of two.
    pub fn new(flows: usize) -> Self {
        Self(crate::memory::filled(flows / 2))
    }

    pub fn clear(&mut self) {
        self.0.fill_with(Set::default);
    }

    #[inline(always)]
    pub fn reader(&self) -> ChoiceReader<'_> {
        ChoiceReader(&self.0)
    }

    /// For a choice under `parent` that depends on nothing but `hash`.
    #[inline(always)]
    pub fn add(&mut self, parent: Link, hash: u64, link: Link) {
        if let Some(Set([newest, older])) = self.0.get_mut(place(self.0.len(), parent, hash)) {
            *older = std::mem::replace(newest, (hash, link));
        }
    }
}

impl ChoiceReader<'_> {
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
