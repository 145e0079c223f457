//! When a neighbour has answered, the frames that waited for it leave before the workers learn its MAC.

use std::sync::Arc;

use dataplane::{Neighbor, Tables};

use super::Engine;
use crate::domain::Role;

impl Engine {
    /// Whether the frames of [`Self::next_frame`] must have left before the workers get [`Self::take_tables`].
    pub fn has_frames_that_waited(&self) -> bool {
        self.host.links.out.has_frames() && !self.host.links.out.resolved.is_empty()
    }

    /// Tables for the time between, if some of those frames may be for a function. They tell its answers by their
    /// MAC already, but still send nothing to the neighbours that are new.
    pub fn interim_tables(&self) -> Option<Arc<Tables>> {
        let (links, resolved) = (&self.host.links, &self.host.links.out.resolved);
        let is_served =
            |it: &Neighbor| links.interface(it.link.port).is_some_and(|it| it.role == Role::Service);
        resolved.iter().any(is_served).then(|| {
            let mut tables = self.link();
            tables.neighbors.retain(|neighbor, _| !resolved.contains(neighbor));
            let new =
                tables.encaps.iter_mut().filter(|it| it.neighbor.is_some_and(|it| resolved.contains(&it)));
            new.for_each(|encap| encap.resolve(None));
            Arc::new(tables)
        })
    }
}
