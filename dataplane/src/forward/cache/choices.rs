//! Where each recent flow went in a pool. Choosing scores every candidate, and this takes one cache line.

use super::entries::{Link, Table};

/// The newest first: a flow's hash, and the entry that its choice led to.
#[derive(Default)]
#[repr(align(32))]
struct Set([(u64, Link); 2]);

/// Nothing here goes stale: a link counts only while its entry is in the table, under the entry that asks.
pub struct RecentChoices(Box<[Set]>);

impl RecentChoices {
    /// `flows` is a power of two.
    pub fn new(flows: usize) -> Self {
        Self(crate::memory::filled(flows / 2))
    }

    pub fn clear(&mut self) {
        self.0.fill_with(Set::default);
    }

    /// The entry under `parent` that `choose` gives. That may depend on nothing but `hash`.
    #[inline(always)]
    pub fn get(
        &mut self,
        table: &Table,
        parent: Link,
        hash: u64,
        choose: impl FnOnce() -> Option<Link>,
    ) -> Option<Link> {
        let at = ((hash >> 24) as usize ^ parent.slot()) & self.0.len().wrapping_sub(1);
        let Set([newest, older]) = self.0.get_mut(at)?;
        if newest.0 == hash && table.is_child(newest.1, parent) {
            return Some(newest.1);
        }
        crate::cpu::unlikely();
        if older.0 == hash && table.is_child(older.1, parent) {
            return Some(older.1);
        }
        let link = choose()?;
        *older = std::mem::replace(newest, (hash, link));
        Some(link)
    }
}
