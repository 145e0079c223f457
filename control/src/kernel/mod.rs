//! What a node learns from the routing daemons of its host: routes through the kernel, and SIDs from FRR.
//!
//! There is no socket here. Netlink messages and FRR's answers come in as bytes.

mod listing;
mod message;
mod paths;
mod rib;
pub mod sids;
mod tries;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use dataplane::tables::{Found, RouteTrie};
pub use listing::{FileRoutes, NextHopRow, RouteCount, RoutePage, RouteQuery, RouteRow, RouteSummary};
pub use message::{
    Event, Hop, Interface, NEXT_HOP_HEADER_LEN, Path, Placement, RTM_GETNEXTHOP, Target, events,
};
pub use rib::Rib;

/// The kernel's routes at one moment, as far as a node can use them.
#[derive(Clone, Default)]
pub struct LearnedRoutes {
    /// It gives places in `paths`.
    pub(crate) trie: Arc<RouteTrie>,
    pub(crate) paths: Arc<[LearnedPath]>,
    /// By protocol.
    counts: BTreeMap<u8, usize>,
    /// How often the whole table was read.
    dumps: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct LearnedPath {
    pub metric: u32,
    pub has_routes: bool,
    /// None if the node cannot use it. Its routes then count as absent.
    pub leads: Option<Leads>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Leads {
    Via(Vec<Gateway>),
    Blackhole,
    Unreachable,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Gateway {
    pub tap: String,
    /// None if the destination is on the link.
    pub address: Option<IpAddr>,
    pub weight: u16,
}

impl LearnedRoutes {
    /// Each prefix through one gateway behind one tap, for a domain that is only tried out.
    pub(crate) fn assumed(mut routes: Vec<(ipnet::IpNet, Gateway)>) -> Self {
        routes.sort_by_key(|(prefix, _)| prefix.prefix_len());
        let mut trie = RouteTrie::default();
        for (number, (prefix, _)) in (0..).zip(&routes) {
            trie.set(*prefix, Found::new(prefix.prefix_len(), number));
        }
        let path = |(_, gateway)| LearnedPath {
            metric: 0,
            has_routes: true,
            leads: Some(Leads::Via(vec![gateway])),
        };
        Self { trie: Arc::new(trie), paths: routes.into_iter().map(path).collect(), ..Self::default() }
    }

    /// The path to `destination`, if its prefix is longer than that of the file's route.
    pub(crate) fn better_than(&self, file: Option<u8>, destination: IpAddr) -> Option<&LearnedPath> {
        let found = Some(self.trie.find(destination)).filter(|found| found.is_longer_than(file))?;
        self.paths.get(found.number() as usize)
    }
}

impl std::fmt::Debug for LearnedRoutes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LearnedRoutes").field("counts", &self.counts).finish_non_exhaustive()
    }
}
