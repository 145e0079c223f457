//! The function that each recent flow got in a pool. Choosing scores every candidate, and this takes one cache line.

use crate::tables::{Choice, FunctionId, Tables};

/// In a pool this small, scoring takes no longer than remembering.
const FEW: u16 = 2;

#[derive(Clone, Copy, Default)]
struct Chosen {
    hash: u64,
    /// [`RecentChoices::base`] plus the place of the pool's first candidate. Never 0.
    pool: u32,
    function: FunctionId,
}

/// The newest first.
#[derive(Default)]
#[repr(align(32))]
struct Set([Chosen; 2]);

pub struct RecentChoices {
    sets: Box<[Set]>,
    /// It moves past all pools of the old tables when new ones come, so nothing has to be erased.
    base: u32,
    candidates: u32,
}

impl RecentChoices {
    /// `flows` is a power of two.
    pub fn new(flows: usize) -> Self {
        Self { sets: crate::memory::filled(flows / 2), base: 1, candidates: 0 }
    }

    /// For new tables with so many candidates.
    pub fn forget(&mut self, candidates: usize) {
        self.base += std::mem::replace(&mut self.candidates, candidates as u32);
        if self.base.checked_add(self.candidates).is_none() {
            self.sets.fill_with(Set::default);
            self.base = 1;
        }
    }

    /// What [`Choice::pick`] gives.
    #[inline(always)]
    pub fn pick(&mut self, choice: Choice, tables: &Tables, hash: u64) -> Option<FunctionId> {
        let pick = || choice.pick(&tables.contenders, || hash);
        let Choice::Among { first, count, weighted } = choice else { return pick() };
        if count <= FEW && !weighted {
            return pick();
        }
        let pool = self.base.wrapping_add(first);
        let at = ((hash >> 24) as usize).wrapping_add(first as usize) & self.sets.len().wrapping_sub(1);
        let Set([newest, older]) = self.sets.get_mut(at)?;
        if let Some(known) =
            [&newest, &older].into_iter().find(|known| known.hash == hash && known.pool == pool)
        {
            return Some(known.function);
        }
        let function = pick()?;
        *older = std::mem::replace(newest, Chosen { hash, pool, function });
        Some(function)
    }
}
