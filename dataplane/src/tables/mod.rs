//! The immutable snapshot that workers read.
//!
//! It has two layers. [`Compiled`] follows from the domain alone and may be large. [`Tables`] adds what changes
//! often (neighbours, health, learned metadata), and is cheap to make again.

mod appliance;
mod chain;
mod choice;
mod classifier;
mod encap;
mod fib;
mod function;
mod label;
mod learned;
mod matcher;
mod parallel;
mod patches;
mod pattern;
mod pool;
mod port;
mod ranges;
mod reverse;
mod rule_pattern;
mod rule_tree;
mod side;
mod trunk;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use appliance::*;
pub use chain::*;
pub use choice::*;
pub use classifier::*;
pub use encap::*;
pub use fib::*;
pub use function::*;
use hashbrown::HashMap;
pub use label::*;
pub use learned::*;

pub use matcher::*;
pub use parallel::*;
pub(crate) use patches::*;
pub use pattern::*;
pub use pool::*;
pub(crate) use port::AddressFilter;
pub use port::*;
pub use ranges::*;
pub use reverse::*;
pub use rule_pattern::*;
pub use rule_tree::*;
pub use side::*;
pub use trunk::*;

pub use crate::deprecated::*;
use crate::dtls::Keyring;
use crate::state::{EntropyMemory, FragmentTable, Meters, ProxyTable, StickyTable};
use crate::wire::Mac;
use crate::wire::mpls::{EntropyLabel, Spi, Unit};
use crate::{Millis, Neighbor, PortId, VrfId};

#[derive(Default)]
pub struct Tables {
    pub compiled: Arc<Compiled>,
    pub encaps: Box<[Encap]>,
    /// By [`GroupId`]: the functions that are up.
    pub choices: Box<[Choices]>,
    pub contenders: Box<[Candidate]>,
    /// By [`FunctionId`].
    pub is_up: Box<[bool]>,
    /// By [`FunctionId`], up or not.
    pub candidates: Box<[Candidate]>,
    /// By [`FunctionId`].
    pub stacking: Box<[Stacking]>,
    pub pools: Box<[Pool]>,
    #[deprecated = "workers no longer read it"]
    #[allow(deprecated)]
    pub lanes: Box<[Lane]>,
    /// By port.
    pub owners: Box<[Owners]>,
    /// Hosts on connected networks. Next hops have their MAC in their [`Encap`].
    pub neighbors: HashMap<Neighbor, Mac>,
    /// Stands in for every neighbour that is not known, where a domain is tried out offline.
    pub assumed_mac: Option<Mac>,
    pub metadata: MetadataTable,
    pub keyring: Arc<Keyring>,
    pub mastered: Mastered,
    /// A control thread is there to tell the senders of packets without a route.
    pub reports_no_route: bool,
    /// None on a node that takes no routes from the kernel.
    pub kernel: Option<Box<KernelRoutes>>,
    pub generation: Generation,
}

/// Differs between any two snapshots, so that a worker can tell that its cache is stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Generation(u64);

impl Default for Generation {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Default)]
pub struct Compiled {
    pub ports: Box<[Port]>,
    #[deprecated = "workers no longer read it"]
    #[allow(deprecated)]
    pub patterns: Box<[Patterns]>,
    pub addresses: Addresses,
    pub tunnels: TunnelEnd,
    /// The unnamed table.
    pub routes: Fib,
    /// The named ones, from [`VrfId`] 1 on.
    pub vrfs: Box<[Fib]>,

    pub labels: LabelTable,
    pub switches: Box<[Switch]>,
    /// The first label of the node's SRGB.
    pub srgb: u32,
    /// Paths that the label table cannot hold: of a named overlay, or with an SPI that is no free label.
    pub nsh_paths: HashMap<(OverlayId, Spi), HopId>,
    /// Stacking units, by their two labels. A global SF label has [`GLOBAL_CONTEXT`].
    pub stacked: HashMap<(u32, u32), FunctionId>,

    /// Each path's hops follow each other, in order.
    pub hops: Box<[Hop]>,
    pub hop_details: HashMap<HopId, HopDetail>,
    /// What each [`PathSet`] is a run of.
    pub parallel_paths: Box<[ParallelPath]>,
    /// By [`GroupId`].
    pub members: Box<[Members]>,
    pub functions: Box<[Function]>,
    pub appliances: Appliances,

    pub reverse_paths: ReversePaths,

    pub classifier: Classifier,
    pub announcements: Box<[Announcement]>,

    pub takes_entropy_labels: bool,
    /// All paths hash alike, so an entropy label that equals its flow's own need not be remembered.
    pub hashes_alike: bool,
    pub forwards_oam: bool,
    pub drops_missing_metadata: bool,
    pub marking: Marking,
    /// Makes this node's choice among next hops independent of other nodes' choices.
    pub salt: u64,

    pub meters: Meters,
    pub proxy: Option<Arc<ProxyTable>>,
    pub proxy_timeout_ms: u64,
    pub entropy: Option<Arc<EntropyMemory>>,
    pub fragments: Option<Arc<FragmentTable>>,
    pub sticky: Option<Arc<StickyTable>>,
}

impl Tables {
    /// Where a packet for `destination` would go. Of several next hops, the first.
    pub fn next_hop(&self, destination: IpAddr) -> Option<Neighbor> {
        self.next_hop_in(VrfId::UNNAMED, destination)
    }

    /// As [`Self::next_hop`], in any table.
    pub fn next_hop_in(&self, vrf: VrfId, destination: IpAddr) -> Option<Neighbor> {
        let first = |way: &NextHopGroup| way.pick(&self.encaps, 0, || 0)?.neighbor;
        match &self.route(vrf, destination)?.0 {
            Route::Via(way) => first(way),
            Route::Connected(way) => first(way).map(|neighbor| Neighbor { address: destination, ..neighbor }),
        }
    }

    /// Whether the port's device must let frames for other MAC addresses in.
    pub fn promiscuous(&self, port: PortId) -> bool {
        self.takes_any_mac(port)
            || self.compiled.ports.get(port.index()).is_some_and(|port| !port.virtual_macs.is_empty())
    }

    /// Whether the port forwards frames whatever MAC address they are for.
    pub fn takes_any_mac(&self, port: PortId) -> bool {
        let port = self.compiled.ports.get(port.index());
        port.is_some_and(|port| port.role == Role::Service || !port.frame_rules.is_empty())
    }
}

impl Compiled {
    #[inline(always)]
    pub fn routes_in(&self, vrf: VrfId) -> Option<&Fib> {
        vrf.index().checked_sub(1).map_or(Some(&self.routes), |named| self.vrfs.get(named))
    }

    #[inline(always)]
    pub fn vrf_of(&self, port: PortId) -> VrfId {
        self.ports.get(port.index()).map_or(VrfId::NONE, |port| port.vrf)
    }

    /// Whether the group's functions get copies. A hop does not mix such functions with others.
    pub fn is_passive(&self, group: GroupId) -> bool {
        let first = self.first_member(group).and_then(|id| self.functions.get(id.0 as usize));
        first.is_some_and(|function| function.is_passive)
    }

    /// Whether packets go past the hop while it has no function.
    pub fn may_bypass(&self, hop: &Hop) -> bool {
        hop.bypass || self.is_passive(hop.group)
    }

    pub fn first_member(&self, group: GroupId) -> Option<FunctionId> {
        self.members.get(group.0 as usize)?.0.first().copied()
    }

    /// The function that a stacking unit names. Its first label has this meaning.
    #[inline(always)]
    pub fn stacked_function(&self, meaning: Meaning, unit: Unit) -> Option<FunctionId> {
        let context = if matches!(meaning, Meaning::Path(_)) { GLOBAL_CONTEXT } else { unit.first.label() };
        self.stacked.get(&(context, unit.second.label())).copied()
    }

    /// Whether a label that `switch` reveals belongs to a chain, and so does not get the TTL of the one above.
    #[inline(always)]
    pub fn keeps_its_ttl(&self, switch: &Switch, label: u32) -> bool {
        matches!(self.labels.meaning(label), Meaning::Path(_) | Meaning::OverlayPath(_) | Meaning::Context)
            || switch.keep_ttl.contains(label)
    }

    /// Whether an entropy label must be stored while its packet is at a function, rather than made anew from `hash`.
    /// Once the memory is in use it must, or an older label of the flow would come back.
    #[inline(always)]
    pub fn must_remember(&self, memory: &EntropyMemory, entropy: EntropyLabel, hash: u64) -> bool {
        memory.in_use() || !self.hashes_alike || entropy != EntropyLabel::from_hash(hash)
    }

    /// Stores a flow's entropy label if it [must be](Self::must_remember).
    #[inline(always)]
    pub(crate) fn remember_entropy_label(
        &self,
        entropy: EntropyLabel,
        hash: impl FnOnce() -> u64,
        directed_hash: impl FnOnce() -> u64,
        now: Millis,
    ) {
        if let Some(memory) = &self.entropy
            && (memory.in_use() || self.must_remember(memory, entropy, hash()))
        {
            memory.remember(directed_hash(), entropy, now);
        }
    }

    #[inline(always)]
    pub(crate) fn recall_entropy_label(&self, directed_hash: impl FnOnce() -> u64) -> Option<EntropyLabel> {
        self.entropy.as_ref().filter(|memory| memory.in_use())?.recall(directed_hash())
    }

    /// It moves on whenever the state of a live flow changes.
    #[inline(always)]
    pub(crate) fn state_changes(&self) -> u64 {
        let proxy = self.proxy.as_ref().map_or(0, |table| table.changes.count());
        let sticky = self.sticky.as_ref().map_or(0, |table| table.changes.count());
        proxy
            .wrapping_add(sticky)
            .wrapping_add(self.entropy.as_ref().map_or(0, |memory| memory.changes.count()))
    }

    /// What the first label of a unit means in an overlay. A named one has only SPIs.
    #[inline(always)]
    pub fn meaning_in(&self, overlay: OverlayId, label: u32) -> Meaning {
        match overlay {
            OverlayId::UNNAMED => self.labels.meaning(label),
            _ => self.nsh_path(overlay, Spi(label)).map_or(Meaning::Unknown, Meaning::Path),
        }
    }

    /// The first hop of a path.
    #[inline(always)]
    pub fn path(&self, overlay: OverlayId, spi: Spi) -> Option<HopId> {
        match self.labels.view().path(spi.0) {
            Some(first) if overlay == OverlayId::UNNAMED => Some(first),
            _ => self.nsh_path(overlay, spi),
        }
    }

    #[inline(never)]
    pub fn nsh_path(&self, overlay: OverlayId, spi: Spi) -> Option<HopId> {
        self.nsh_paths.get(&(overlay, spi)).copied()
    }
}
