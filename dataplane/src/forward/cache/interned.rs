//! A list that has each value once.

use std::hash::{BuildHasher, Hash};

use hashbrown::{DefaultHashBuilder, HashTable};

/// All of its memory is taken when it is made.
pub struct Interned<T> {
    values: Vec<T>,
    index: HashTable<u16>,
    hasher: DefaultHashBuilder,
}

impl<T: Hash + Eq> Interned<T> {
    pub fn new(most: usize) -> Self {
        Self {
            values: crate::memory::touched_vec(most),
            index: HashTable::with_capacity(most),
            hasher: Default::default(),
        }
    }

    #[inline(always)]
    pub fn values(&self) -> &[T] {
        &self.values
    }

    pub fn clear(&mut self) {
        self.values.clear();
        self.index.clear();
    }

    /// The value's index, or None if there is no room for it.
    pub fn add(&mut self, value: T) -> Option<u16> {
        let (values, hash) = (&mut self.values, self.hasher.hash_one(&value));
        if let Some(&known) = self.index.find(hash, |&at| values.get(usize::from(at)) == Some(&value)) {
            return Some(known);
        }
        let at = u16::try_from(values.len()).ok().filter(|_| values.len() < values.capacity())?;
        values.push(value);
        self.index.insert_unique(hash, at, |&at| self.hasher.hash_one(&values[usize::from(at)]));
        Some(at)
    }
}
