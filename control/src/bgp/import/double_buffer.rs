//! Two copies of a domain take turns, so that one can be patched and compiled while the other is in force.

use std::sync::Arc;

use crate::domain::{Domain, Name};

pub struct DoubleBuffer {
    newer: Arc<Domain>,
    older: Arc<Domain>,
    /// Where the older differs.
    behind: Touched,
}

#[derive(Default)]
pub struct Touched {
    pub services: bool,
    pub paths: Vec<Name>,
    pub rules: bool,
}

impl DoubleBuffer {
    /// They share one copy until the first patch, so a node without BGP pays nothing.
    pub fn new(domain: Arc<Domain>) -> Self {
        Self { older: domain.clone(), newer: domain, behind: Touched::default() }
    }

    pub fn newer(&self) -> &Arc<Domain> {
        &self.newer
    }

    /// Clones the whole domain only if someone still holds the one before the last.
    pub fn patch(&mut self, patch: impl FnOnce(&mut Domain) -> Touched) {
        let (next, last) = (Arc::make_mut(&mut self.older), &self.newer);
        let Touched { services, paths, rules } = std::mem::take(&mut self.behind);
        if services {
            next.nodes.clone_from(&last.nodes);
            next.functions.clone_from(&last.functions);
        }
        for name in paths {
            match last.paths.get(&name) {
                Some(path) => next.paths.insert(name, path.clone()),
                None => next.paths.swap_remove(&name),
            };
        }
        if rules {
            next.classifiers.clone_from(&last.classifiers);
        }
        self.behind = patch(next);
        std::mem::swap(&mut self.newer, &mut self.older);
    }
}
