//! The routes that the node has from the kernel, beside those of its file.

use std::net::IpAddr;
use std::sync::Arc;

use super::{Encap, NextHopGroup, Route, RouteTrie, Tables};
use crate::VrfId;

/// They belong to the unnamed table.
pub struct KernelRoutes {
    /// It gives places in `routes`, and is all that changes with most routes.
    pub trie: Arc<RouteTrie>,
    /// None where the destination is unreachable.
    pub routes: Box<[Option<Route>]>,
    /// What each [recursive](NextHopGroup::recursive) group comes to, and whether by a learned route.
    pub ways: Box<[(NextHopGroup, bool)]>,
}

impl NextHopGroup {
    const RECURSIVE: u32 = u32::MAX;

    /// Stands for the headers of a tunnel whose next hops are learned, and so change without a compilation.
    pub fn recursive(index: u32) -> Self {
        Self { first: index, count: Self::RECURSIVE }
    }
}

impl Tables {
    /// The route with the longest prefix, and of two equal ones the file's. True if it is a learned one.
    #[inline(always)]
    pub fn route(&self, vrf: VrfId, destination: IpAddr) -> Option<(Route, bool)> {
        let file = self.compiled.routes_in(vrf)?;
        let slot = file.trie().slot(destination);
        if let Some(kernel) = self.kernel.as_deref().filter(|_| vrf == VrfId::UNNAMED) {
            let found = kernel.trie.find(destination);
            if found.is_longer_than(file.len_of(slot)) {
                return Some(((*kernel.routes.get(found.number() as usize)?)?, true));
            }
        }
        Some((*file.value(slot)?, false))
    }

    /// The headers that `way` stands for now. True if they follow a learned route.
    #[inline(always)]
    pub fn resolve(&self, way: NextHopGroup) -> (NextHopGroup, bool) {
        if way.count != NextHopGroup::RECURSIVE {
            return (way, false);
        }
        self.kernel
            .as_ref()
            .and_then(|kernel| kernel.ways.get(way.first as usize))
            .copied()
            .unwrap_or_default()
    }

    /// For tables that differ from `earlier` ones in their learned routes alone. The workers keep their caches if
    /// every header that an entry can name is still the same, as entries go by a route's next hops and not its prefix.
    pub fn keep_caches_of(&mut self, earlier: &Self) {
        let is_same = |(new, old): (&Encap, &Encap)| {
            (&new.bytes, new.port, new.neighbor, new.room) == (&old.bytes, old.port, old.neighbor, old.room)
        };
        let has_same_ways =
            self.kernel.as_ref().map(|it| &it.ways) == earlier.kernel.as_ref().map(|it| &it.ways);
        let has_same_headers =
            self.encaps.len() >= earlier.encaps.len() && self.encaps.iter().zip(&earlier.encaps).all(is_same);
        if has_same_ways && has_same_headers {
            self.generation = earlier.generation;
        }
    }
}
