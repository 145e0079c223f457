//! Two copies of the trie take turns, so that one can be changed while the workers read the other.

use std::sync::Arc;

use dataplane::tables::{Found, RouteTrie};
use ipnet::IpNet;

#[derive(Default)]
pub struct Tries {
    newer: Arc<RouteTrie>,
    older: Arc<RouteTrie>,
    /// What the older lacks.
    behind: Vec<(IpNet, Found)>,
}

impl Tries {
    /// Beyond this many changes, it is quicker to copy the newer than to repeat them.
    const MOST_REPEATED: usize = 10_000;

    pub fn change(&mut self, changes: Vec<(IpNet, Found)>) -> Arc<RouteTrie> {
        if !changes.is_empty() {
            self.catch_up();
            apply(&mut self.older, &changes);
            self.behind = changes;
            std::mem::swap(&mut self.newer, &mut self.older);
        }
        Arc::clone(&self.newer)
    }

    pub fn catch_up(&mut self) {
        match std::mem::take(&mut self.behind) {
            many if many.len() > Self::MOST_REPEATED => self.older = Arc::new(RouteTrie::clone(&self.newer)),
            few => apply(&mut self.older, &few),
        }
    }
}

/// Copies the trie only if someone still reads it.
fn apply(trie: &mut Arc<RouteTrie>, changes: &[(IpNet, Found)]) {
    if !changes.is_empty() {
        let trie = Arc::make_mut(trie);
        changes.iter().for_each(|&(prefix, best)| trie.set(prefix, best));
    }
}
