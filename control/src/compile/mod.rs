//! Turns a domain into one node's tables.
//!
//! The compiler is total. BGP brings domains that `check` has not seen, so a name that leads nowhere is skipped,
//! and packets that needed it are dropped with a reason.

mod answers;
mod appliances;
mod attachments;
mod chains;
mod choices;
mod functions;
mod groups;
mod history;
mod labels;
mod layout;
mod learned;
mod link;
mod matcher;
mod meters;
mod mtu;
mod next_hops;
mod parallel;
mod ports;
mod revision;
mod routes;
mod rules;
mod segments;
mod trunks;
mod tunnels;
mod twins;
mod underlay;
mod unsolicited;
mod vrfs;

use std::sync::atomic::AtomicU8;
use std::sync::{Arc, Weak};

pub use attachments::side_mac;
pub use choices::Pools;
use dataplane::state::{EntropyMemory, FragmentTable, Identity, ProxyTable};
use dataplane::tables::{self, Compiled, OverlayId};
use dataplane::wire::flow::hash_bytes;
use hashbrown::HashMap;
pub use history::PoolHistory;
use indexmap::IndexSet;
pub use labels::{LabelRow, LabelUse};
pub use link::{Live, Program};
pub use meters::{FunctionMeters, HopMeters, MeterBook};
pub use revision::Revision;
pub use tunnels::OwnTunnel;

use self::choices::PoolState;
use self::groups::Groups;
use self::next_hops::NextHopTable;
use self::parallel::PathSets;
use self::revision::Earlier;
use self::underlay::Underlay;
use self::vrfs::VrfIds;
use crate::domain::{Domain, Mac, Mark, MissingMetadata, Name, Node, SourcePort, Speaks};

#[derive(Debug, thiserror::Error)]
#[error("the domain has no node {0:?}")]
pub struct UnknownNode(pub Name);

/// Compiles for one node, again and again. It holds what must outlive each result.
pub struct Compiler {
    node: Name,
    port_macs: Vec<Mac>,
    ids: StableIds,
    proxy: Option<Arc<ProxyTable>>,
    entropy: Option<Arc<EntropyMemory>>,
    fragments: Arc<FragmentTable>,
    pools: PoolState,
    last: Arc<Compiled>,
    /// The domain that `last` was made from, if a revision of it may copy paths from there.
    source: Option<Weak<Domain>>,
}

/// Numbers that stay with a name for as long as the name stays.
struct StableIds {
    meters: MeterBook,
    overlays: IndexSet<Name>,
    vrfs: VrfIds,
    /// For each side, with the TTL last seen there.
    identities: HashMap<Name, [(Identity, Arc<AtomicU8>); 2]>,
    next_identity: u32,
}

/// One compilation under way.
struct Build<'a> {
    domain: &'a Domain,
    name: &'a str,
    node: &'a Node,
    ids: &'a mut StableIds,
    next_hops: NextHopTable<'a>,
    groups: Groups<'a>,
    path_sets: PathSets<'a>,
    /// By the path's place in the domain. None for a path without hops.
    first_hops: Vec<Option<tables::HopId>>,
    /// Some path cannot be found by its overlay and SPI, as an earlier one has them.
    spis_clash: bool,
    /// Some function of this node has two sides.
    has_sides: bool,
    out: Compiled,
}

impl Compiler {
    /// `port_macs` are in the order of the node's ports. The tables get meters for `workers` and the control thread.
    pub fn new(node: &str, port_macs: Vec<Mac>, workers: usize) -> Self {
        let meters = MeterBook::new(workers + 1);
        let ids = StableIds {
            meters,
            overlays: IndexSet::new(),
            vrfs: VrfIds::default(),
            identities: HashMap::new(),
            next_identity: 0,
        };
        Self {
            node: node.into(),
            port_macs,
            ids,
            proxy: None,
            entropy: None,
            fragments: Arc::default(),
            pools: PoolState::default(),
            last: Arc::default(),
            source: None,
        }
    }

    /// For the compilations that follow, when the node's ports have changed.
    pub fn set_port_macs(&mut self, port_macs: Vec<Mac>) {
        self.port_macs = port_macs;
    }

    pub fn compile(&mut self, domain: &Domain) -> Result<Program, UnknownNode> {
        self.build(domain, None, None)
    }

    /// Gives what [`Self::compile`] would, but sooner if the revision is of the domain that came last.
    pub(crate) fn revise(&mut self, revision: &Revision) -> Result<Program, UnknownNode> {
        let (domain, last) = (revision.domain(), Arc::clone(&self.last));
        let earlier = self.source.as_ref().and_then(|source| revision.since(source, &last));
        self.build(domain, earlier, Some(Arc::downgrade(domain)))
    }

    fn build(
        &mut self,
        domain: &Domain,
        earlier: Option<Earlier>,
        source: Option<Weak<Domain>>,
    ) -> Result<Program, UnknownNode> {
        let (name, node) =
            domain.nodes.get_key_value(&self.node).ok_or_else(|| UnknownNode(self.node.clone()))?;
        self.provide_state(domain, node);
        self.ids.meters.open();
        self.ids.vrfs.open();
        let mut build = Build {
            domain,
            name,
            node,
            ids: &mut self.ids,
            next_hops: NextHopTable::new(Underlay::new(domain, name, node, &self.port_macs)),
            groups: Groups::new(domain),
            path_sets: PathSets::default(),
            first_hops: Vec::with_capacity(domain.paths.len()),
            spis_clash: false,
            has_sides: domain
                .functions
                .values()
                .any(|function| function.node == *name && function.sides.is_some()),
            out: Compiled {
                proxy: self.proxy.clone(),
                entropy: self.entropy.clone(),
                fragments: Some(Arc::clone(&self.fragments)),
                ..settings(name, node)
            },
        };
        build.ports(&self.port_macs);
        build.functions();
        let label_rows = build.labels();
        build.paths(earlier);
        let announcements = build.rules(&self.last.classifier);
        build.unsolicited_flows();
        build.appliances();

        let Build { next_hops, groups, path_sets, first_hops, spis_clash, mut out, ids, .. } = build;
        let pools = self.pools.compile(domain, (name, node), &groups, &next_hops.underlay);
        out.sticky = self.pools.sticky.clone();
        out.members = groups.into_members();
        out.parallel_paths = path_sets.into_paths();
        out.meters = ids.meters.close();
        out.fill_deprecated_fields();
        (self.last, self.source) = (Arc::new(out), source.filter(|_| !spis_clash));
        let (compiled, (encaps, kernel, tunnels)) = (Arc::clone(&self.last), next_hops.finish());
        Ok(Program::new(
            domain,
            name,
            node,
            link::Built { compiled, encaps, kernel, tunnels, label_rows, announcements, first_hops, pools },
        ))
    }

    pub fn meters(&self) -> &MeterBook {
        &self.ids.meters
    }

    /// The flow tables are large, so a node gets each when it first needs it, and then keeps it.
    fn provide_state(&mut self, domain: &Domain, node: &Node) {
        let mut here = domain.functions.values().filter(|function| function.node == self.node);
        if here.any(|function| matches!(function.speaks, Speaks::Ip | Speaks::Geneve) && !function.passive) {
            self.proxy.get_or_insert_with(|| Arc::new(ProxyTable::new(node.proxy.flows as usize)));
        }
        if node.entropy_label || node.sff_label.is_some() || !node.overlays.is_empty() {
            self.entropy.get_or_insert_default();
        }
    }
}

fn settings(name: &str, node: &Node) -> Compiled {
    let mark = |mark| match mark {
        Mark::Payload => tables::Mark::Payload,
        Mark::Incoming => tables::Mark::Incoming,
        Mark::Set(value) => tables::Mark::Set(value),
    };
    Compiled {
        srgb: node.sr.map_or(0, |sr| sr.srgb.first),
        takes_entropy_labels: node.entropy_label,
        forwards_oam: node.forward_oam,
        drops_missing_metadata: node.missing_metadata == MissingMetadata::Drop,
        marking: tables::Marking {
            // The payload's is the default, and a fixed one is part of each tunnel.
            dscp: node.marking.dscp.filter(|&dscp| dscp == Mark::Incoming).map(mark),
            tc: node.marking.tc.map(mark),
            flow_label: node.marking.flow_label.map(mark),
            keeps_source_port: node.marking.source_port == SourcePort::Incoming,
        },
        salt: hash_bytes(name.as_bytes()),
        proxy_timeout_ms: node.proxy.timeout.as_millis().try_into().unwrap_or(u64::MAX),
        ..Compiled::default()
    }
}

impl StableIds {
    fn overlay(&mut self, name: Option<&Name>) -> OverlayId {
        let Some(name) = name else { return OverlayId::UNNAMED };
        let index =
            self.overlays.get_index_of(name).unwrap_or_else(|| self.overlays.insert_full(name.clone()).0);
        OverlayId(index as u32 + 1)
    }
}
