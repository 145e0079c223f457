//! Joins a compiled program with what changes while it runs. The work does not grow with paths or rules.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use dataplane::state::MeterId;
use dataplane::tables::{
    Compiled, Encap, FunctionId, Hop, HopId, Meaning, MemberState, MetadataTable, Owners, Tables,
};
use dataplane::wire::nsh;
use dataplane::{Learned, Link, Neighbor, PortId};
use hashbrown::{HashMap, HashSet};

use super::attachments::Return;
use super::chains::hops_from;
use super::learned::{KernelRouting, KernelView};
use super::{LabelRow, LabelUse, OwnTunnel, PoolHistory, Pools};
use crate::domain::{Domain, Mac, Metadata, Name, Node};
use crate::kernel::LearnedRoutes;

/// What the node has found out.
#[derive(Clone, Debug, Default)]
pub struct Live {
    /// Learned. The file's own entries take precedence.
    pub neighbors: HashMap<Neighbor, Mac>,
    /// Functions that must get no flows.
    pub down: HashSet<Name>,
    /// Those of them that are only drained, and how.
    pub drained: HashMap<Name, MemberState>,
    pub history: PoolHistory,
    /// Sticky paths keep no flows, so that one packet's way does not depend on those before it.
    pub forgets_flows: bool,
    /// Learned in band, by label. It replaces the file's entry.
    pub metadata: HashMap<u32, Learned>,
    /// What routers have said that the path to each endpoint takes.
    pub path_mtus: HashMap<IpAddr, u16>,
    /// Stands in for every neighbour that is not known, where a domain is tried out offline.
    pub assumed_mac: Option<Mac>,
    pub routes: Option<LearnedRoutes>,
    /// By function, the metric of a learned route to its node.
    pub metrics: HashMap<Name, u32>,
}

impl Live {
    pub(super) fn state_of(&self, function: &str) -> MemberState {
        let state = if self.down.contains(function) { MemberState::Down } else { MemberState::Up };
        self.drained.get(function).copied().unwrap_or(state)
    }
}

pub struct Program {
    built: Built,
    returns: Vec<Return>,
    static_macs: HashMap<IpAddr, Mac>,
    static_neighbors: HashMap<Neighbor, Mac>,
    metadata: Vec<Metadata>,
}

/// What a compilation yields.
pub(super) struct Built {
    pub compiled: Arc<Compiled>,
    /// Without the MACs of neighbours.
    pub encaps: Vec<Encap>,
    pub tunnels: Vec<OwnTunnel>,
    pub kernel: Option<KernelRouting>,
    pub label_rows: Vec<LabelRow>,
    pub announcements: Vec<Duration>,
    pub first_hops: Vec<Option<HopId>>,
    pub pools: Pools,
}

impl Program {
    pub(super) fn new(domain: &Domain, name: &str, node: &Node, built: Built) -> Self {
        let all = || (0..).map(FunctionId).zip(&domain.functions);
        let local = all().filter(|(_, (_, function))| function.node == name);
        let static_neighbors = (0..).map(PortId).zip(node.ports.values()).flat_map(|(id, port)| {
            let on_link = node
                .neighbors
                .iter()
                .filter(|(address, _)| port.addresses.iter().any(|net| net.contains(*address)));
            on_link.map(move |(&address, &mac)| {
                (Neighbor { link: Link { port: id, vlan: port.vlan }, address }, mac)
            })
        });
        Self {
            built,
            returns: local.flat_map(|(id, (name, function))| Return::all(id, name, function, node)).collect(),
            static_macs: node.neighbors.iter().map(|(&address, &mac)| (address, mac)).collect(),
            static_neighbors: static_neighbors.collect(),
            metadata: domain.metadata.values().cloned().collect(),
        }
    }

    pub fn link(&self, live: &Live) -> Tables {
        let mut encaps = self.built.encaps.clone();
        let kernel = self.kernel_view(live.routes.as_ref()).map(|view| Box::new(view.link(&mut encaps)));
        for encap in &mut encaps {
            encap.narrow(|end| live.path_mtus.get(&end).copied());
            if let Some(neighbor) = encap.neighbor {
                encap.resolve(self.mac_of(neighbor, live).or(live.assumed_mac));
            }
        }
        let neighbors =
            live.neighbors.iter().chain(&self.static_neighbors).map(|(&neighbor, &mac)| (neighbor, mac));
        let ports = (0..self.built.compiled.ports.len()).map(|port| PortId(port as u16));
        let mut tables = Tables {
            compiled: Arc::clone(&self.built.compiled),
            encaps: encaps.into(),
            kernel,
            owners: ports.map(|port| self.owners(port, live)).collect(),
            neighbors: neighbors.collect(),
            assumed_mac: live.assumed_mac,
            metadata: self.metadata(live),
            ..self.built.pools.link(&self.built.compiled.members, live)
        };
        tables.fill_deprecated_fields();
        tables
    }

    /// The neighbours that the tables send to and whose MAC the file does not give, each once.
    pub fn next_hops(&self) -> Vec<Neighbor> {
        let mut neighbors: Vec<_> = self.built.encaps.iter().filter_map(|encap| encap.neighbor).collect();
        neighbors.retain(|neighbor| {
            !neighbor.address.is_unspecified() && !self.static_macs.contains_key(&neighbor.address)
        });
        neighbors.sort_unstable();
        neighbors.dedup();
        neighbors
    }

    /// None on a node that takes no routes from the kernel.
    pub(crate) fn kernel_view<'a>(&'a self, routes: Option<&'a LearnedRoutes>) -> Option<KernelView<'a>> {
        Some(self.built.kernel.as_ref()?.view(&self.built.compiled.routes, routes))
    }

    pub fn tunnels(&self) -> &[OwnTunnel] {
        &self.built.tunnels
    }

    /// The interval of each in-band announcement, by its number.
    pub fn announcements(&self) -> &[Duration] {
        &self.built.announcements
    }

    /// The label table, in rising order. `domain` is the one that was compiled.
    pub fn labels(&self, domain: &Domain) -> Vec<LabelRow> {
        let spis = domain.paths.iter().zip(&self.built.first_hops).filter_map(|((name, path), first)| {
            let compiled = &self.built.compiled;
            let is_label = match compiled.labels.meaning(path.spi) {
                Meaning::OverlayPath(overlay) => compiled.meaning_in(overlay, path.spi),
                meaning => meaning,
            } == Meaning::Path((*first)?);
            is_label.then(|| LabelRow { label: path.spi, usage: LabelUse::Spi { path: name.clone() } })
        });
        let mut rows: Vec<_> = self.built.label_rows.iter().cloned().chain(spis).collect();
        rows.sort_by_key(|row| row.label);
        rows
    }

    /// The hops of the path at this place in the domain, as they are forwarded: the meters and candidates of each.
    pub fn hops(&self, path: usize) -> impl Iterator<Item = (MeterId, &[FunctionId])> {
        self.compiled_hops(path).iter().map(|hop| {
            (
                hop.meter,
                self.built.compiled.members.get(hop.group.0 as usize).map_or(&[][..], |members| &members.0),
            )
        })
    }

    pub(crate) fn compiled_hops(&self, path: usize) -> &[Hop] {
        hops_from(&self.built.compiled.hops, self.built.first_hops.get(path).copied().flatten())
    }

    pub fn pools(&self) -> &Pools {
        &self.built.pools
    }

    pub fn compiled(&self) -> &Compiled {
        &self.built.compiled
    }

    fn mac_of(&self, neighbor: Neighbor, live: &Live) -> Option<Mac> {
        self.static_macs.get(&neighbor.address).or_else(|| live.neighbors.get(&neighbor)).copied()
    }

    fn owners(&self, port: PortId, live: &Live) -> Owners {
        let here = self.returns.iter().filter(|entry| entry.link.port == port);
        let mac = |entry: &Return| entry.mac.or_else(|| self.mac_of(entry.neighbor?, live));
        let sides = here.map(|entry| ((entry.function, entry.entered.into()), entry.link.vlan, mac(entry)));
        Owners::of_sides(&sides.collect::<Vec<_>>())
    }

    fn metadata(&self, live: &Live) -> MetadataTable {
        let classes: HashMap<_, _> = self.metadata.iter().map(|entry| (entry.label, entry.class)).collect();
        let from_file = self.metadata.iter().map(|entry| (entry.label, entry.kind, &entry.value));
        let learned = live.metadata.values().map(|entry| (entry.label, entry.kind, &entry.value));
        let mut table = MetadataTable::default();
        for (label, kind, value) in from_file.chain(learned) {
            let class = classes.get(&label).copied().unwrap_or(Metadata::DEFAULT_CLASS);
            let header = nsh::context_header(class, kind as u8, value).unwrap_or_default();
            if let Some(unpadded) = nsh::context_headers(&header).next() {
                for spelling in nsh::spellings(unpadded) {
                    table.by_context.entry(spelling).or_insert(label);
                }
            }
            table.by_label.insert(label, header.into());
        }
        table
    }
}
