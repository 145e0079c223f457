//! Tells whether traffic is spread over more paths than a core's caches hold, from one label of each burst.

const SLOTS: usize = 1024;

pub struct Scatter {
    seen: Box<[u32; SLOTS]>,
    /// One bit for each of the last labels: whether it was still in `seen`.
    hits: u64,
}

impl Default for Scatter {
    fn default() -> Self {
        Self { seen: Box::new([0; SLOTS]), hits: u64::MAX }
    }
}

impl Scatter {
    /// Takes a sample. With `n` paths equally busy, about `SLOTS / n` of the samples hit, so this turns true at
    /// some eight thousand.
    #[inline(always)]
    pub fn is_wide_with(&mut self, label: u32) -> bool {
        let slot = &mut self.seen[(label.wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2())) as usize];
        self.hits = self.hits << 1 | u64::from(std::mem::replace(slot, label) == label);
        self.hits.count_ones() < u64::BITS / 8
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::flow::rehash;

    #[test]
    fn it_follows_the_number_of_busy_paths() {
        let mut scatter = Scatter::default();
        for (paths, is_wide) in [(1, false), (100_000, true), (1000, false), (50_000, true)] {
            let verdicts = (0..5000).map(|n| scatter.is_wide_with(16 + (rehash(n, 1) % paths) as u32));
            assert!(verdicts.skip(4000).all(|verdict| verdict == is_wide), "{paths} paths");
        }
    }
}
