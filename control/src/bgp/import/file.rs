//! What the file has settled, and so what routes may not change.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;

use super::PREFIX;
use crate::bgp::codec::{Attributes, Choice, Instances};
use crate::bgp::identity::{assign_function_rds, choices_of, overlays, pool_id, router_id};
use crate::domain::{Distinguisher, Domain, Function, FunctionType, Name, Node, StackingLabels};

pub const NO_TARGET: &str = "none of its route targets is this node's";

pub struct File {
    pub node: Node,
    pub router_id: Option<Ipv4Addr>,
    pub stale_time: Duration,
    /// The unnamed one comes first.
    pub overlays: Vec<Overlay>,
    /// How many entries of each list are the file's.
    pub nodes: usize,
    pub functions: usize,
    pub classifiers: usize,
    /// The pools that the file's hops name.
    pub pools: HashMap<u64, Name>,
    labels: HashMap<u32, &'static str>,
}

pub struct Overlay {
    pub name: Option<Name>,
    target: Distinguisher,
    /// The file's paths, by SPI.
    pub paths: HashMap<u32, Name>,
}

pub const CONTEXT_LABEL: &str = "a context label";

impl File {
    /// Also gives the file's functions the RDs and pools by which routes know them.
    pub fn adopt(domain: &mut Arc<Domain>, name: &str) -> Option<Self> {
        let node = domain.nodes.get(name)?.clone();
        let stale_time = node.bgp.as_ref()?.stale_time;
        let domain = Arc::make_mut(domain);
        assign_function_rds(domain);
        for function in domain.functions.values_mut() {
            let ids: Vec<u64> = function.pools.iter().map(|pool| pool_id(pool)).collect();
            join_pools(function, &ids);
        }
        let overlay = |(name, target): (Option<Name>, _)| {
            let paths = domain.paths.iter().filter(|(_, path)| path.overlay == name);
            Overlay { paths: paths.map(|(name, path)| (path.spi, name.clone())).collect(), name, target }
        };
        let pools = domain.paths.values().flat_map(|path| &path.hops).flat_map(|hop| &hop.candidates.pools);
        Some(Self {
            router_id: router_id(&node),
            stale_time,
            overlays: overlays(&node).into_iter().map(overlay).collect(),
            nodes: domain.nodes.len(),
            functions: domain.functions.len(),
            classifiers: domain.classifiers.len(),
            pools: pools.map(|pool| (pool_id(pool), pool.clone())).collect(),
            labels: labels(domain, name, &node),
            node,
        })
    }

    /// What the label already means on this node, unless that is an SPI.
    pub fn meaning(&self, label: u32) -> Option<&'static str> {
        let in_srgb = self.node.sr.is_some_and(|sr| (sr.srgb.first..=sr.srgb.last).contains(&label));
        self.labels.get(&label).copied().or(in_srgb.then_some("part of the SRGB"))
    }

    pub fn importers<'a>(&'a self, attributes: &'a Attributes) -> impl Iterator<Item = &'a Overlay> {
        self.overlays.iter().filter(|overlay| overlay.imports(attributes))
    }
}

impl Overlay {
    pub fn imports(&self, attributes: &Attributes) -> bool {
        attributes.route_targets().any(|target| target == self.target)
    }

    /// The name of something learned in this overlay.
    pub fn learned(&self, what: impl Display) -> Name {
        match &self.name {
            Some(overlay) => format!("{PREFIX}{what}@{overlay}"),
            None => format!("{PREFIX}{what}"),
        }
    }

    pub fn path_name(&self, spi: u32) -> Name {
        self.paths.get(&spi).cloned().unwrap_or_else(|| self.learned(spi))
    }
}

/// A hop names each of its choices as a pool, so that no path changes when a function comes or goes.
pub fn pool_of(kind: FunctionType, instances: Instances, with_labels: bool) -> Name {
    format!("{PREFIX}{}{}", Choice::Function(kind, instances), if with_labels { " with labels" } else { "" })
}

/// Puts a function into the pool of every choice that takes it in (RFC 9015 section 5).
pub fn join_pools(function: &mut Function, pool_ids: &[u64]) {
    for (kind, instances) in choices_of(function, pool_ids) {
        function.pools.push(pool_of(kind, instances, false));
        function.pools.extend(function.labels.map(|_| pool_of(kind, instances, true)));
    }
}

fn labels(domain: &Domain, name: &str, node: &Node) -> HashMap<u32, &'static str> {
    let mut labels = HashMap::new();
    labels.extend(domain.functions.values().filter_map(|function| match function.labels? {
        StackingLabels::Scoped { context, .. } => Some((context, CONTEXT_LABEL)),
        StackingLabels::UnderSid(sf) if function.node == name => Some((sf, "an SF label")),
        _ => None,
    }));
    let sff_labels = node.overlays.values().filter_map(|overlay| overlay.label()).chain(node.sff_label);
    labels.extend(sff_labels.map(|label| (label, "an SFF label")));
    labels.extend(node.transport_labels.last().map(|&label| (label, "the transport label")));
    labels.extend(node.labels.iter().map(|entry| (entry.label, "an entry of `labels`")));
    labels.extend(
        domain.classifiers.iter().flat_map(|rule| &rule.terms.label).map(|&it| (it, "a `match.label`")),
    );
    labels
}
