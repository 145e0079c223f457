//! SFIRs and Prefix-SIDs become foreign nodes and their functions. They are few, so all are redone together.

use std::net::IpAddr;

use hashbrown::{HashMap, HashSet};

use super::file::{CONTEXT_LABEL, File, NO_TARGET, Overlay, join_pools};
use super::{PREFIX, Route, Routes};
use crate::bgp::codec::{Attributes, Community, Nlri, PrefixSid};
use crate::bgp::identity::{CLASSIFIER, UNTYPED, function_type, is_node_rd, is_special_purpose};
use crate::bgp::tunnels::{Cargo, to_node};
use crate::domain::{
    Distinguisher, Domain, Function, FunctionType, Name, Node, Span, Sr, StackingLabels, Tunnel,
};

pub const FIRST_LABEL: u32 = 16;
pub const LAST_LABEL: u32 = 0xf_ffff;
/// Null labels, explicit and implicit: the sender pops the SID.
const NULLS: [u32; 3] = [0, 2, 3];

#[derive(Default)]
pub struct Services {
    pub problems: HashMap<Nlri, String>,
    /// Who sent each learned function.
    pub peers: HashMap<Name, IpAddr>,
    /// The context labels that routes ask for. A path with such an SPI takes the label from them.
    pub contexts: HashSet<u32>,
    /// The pools that have a member, in each overlay.
    offered: HashMap<Option<Name>, HashSet<Name>>,
}

struct Importer<'a> {
    routes: &'a Routes,
    file: &'a File,
    domain: &'a mut Domain,
    services: Services,
    /// The places in `domain.nodes` of the nodes with each endpoint.
    nodes: HashMap<IpAddr, Vec<usize>>,
    own_routes: HashMap<Nlri, Name>,
    units: HashSet<StackingLabels>,
    /// How many prefixes claim each SID index.
    claims: HashMap<u32, usize>,
}

impl Services {
    pub fn import(routes: &Routes, file: &File, domain: &mut Domain) -> Self {
        domain.nodes.truncate(file.nodes);
        domain.functions.truncate(file.functions);
        let mut importer = Importer::new(routes, file, domain);
        for (nlri, route) in routes.services() {
            let imported = match *nlri {
                Nlri::Instance { rd, kind } => importer.instance(nlri, rd, kind, route),
                _ => importer.sid(&route.attributes),
            };
            importer.services.problems.extend(imported.err().map(|problem| (nlri.clone(), problem)));
        }
        let mut services = importer.services;
        for function in domain.functions.values() {
            services
                .offered
                .entry(function.overlay.clone())
                .or_default()
                .extend(function.pools.iter().cloned());
        }
        services
    }

    pub fn offers(&self, overlay: &Overlay, pool: &str) -> bool {
        self.offered.get(&overlay.name).is_some_and(|pools| pools.contains(pool))
    }
}

impl<'a> Importer<'a> {
    fn new(routes: &'a Routes, file: &'a File, domain: &'a mut Domain) -> Self {
        let (mut nodes, mut claims): (HashMap<_, Vec<_>>, HashMap<_, _>) = Default::default();
        for (at, node) in domain.nodes.values().enumerate() {
            node.endpoint.iter().for_each(|&endpoint| nodes.entry(endpoint).or_default().push(at));
        }
        let prefixes = routes.services().filter(|(nlri, _)| matches!(nlri, Nlri::Prefix(_)));
        for sid in prefixes.filter_map(|(_, route)| route.attributes.prefix_sid()) {
            *claims.entry(sid.index).or_default() += 1;
        }
        let own_route = |(name, function): (&Name, &Function)| {
            Some((Nlri::Instance { rd: function.rd?, kind: function_type(function) }, name.clone()))
        };
        let own_routes = domain.functions.iter().filter_map(own_route).collect();
        let units = domain.functions.values().filter_map(|function| function.labels).collect();
        Self { routes, file, domain, services: Services::default(), nodes, own_routes, units, claims }
    }

    /// RFC 8669 section 4.1 and RFC 8663 section 3.1.
    fn sid(&mut self, attributes: &Attributes) -> Result<(), String> {
        let sid = attributes.prefix_sid().ok_or("it has no valid Prefix-SID attribute")?;
        let (own, index) = (self.file.node.sr.ok_or("this node has no `sr`")?, sid.index);
        if index > own.srgb.last - own.srgb.first {
            return Err(format!("index {index} lies beyond this node's SRGB"));
        }
        let mut file_nodes = self.domain.nodes.iter().take(self.file.nodes);
        if let Some((name, _)) = file_nodes.find(|(_, node)| node.sr.is_some_and(|sr| sr.index == index)) {
            return Err(format!("the file gives index {index} to node `{name}`"));
        }
        if self.claims.get(&index) != Some(&1) {
            return Err(format!("several prefixes claim index {index}"));
        }
        let (mut node, _) = to_node(attributes, Cargo::Segments, &self.file.node)?;
        let label = attributes.label.filter(|label| NULLS.contains(label) || *label >= FIRST_LABEL);
        let label = label.ok_or("its label is reserved")?;
        let srgb = srgb(&sid, label, own.srgb);
        let swaps_in_srgb = srgb.first + index == label;
        if !swaps_in_srgb && !NULLS.contains(&label) {
            // Popping the SID and pushing this label is the swap that the route asks for.
            node.transport_labels.push(label);
        }
        node.sr = Some(Sr { index, srgb, php: !swaps_in_srgb, propagate_ttl: true });
        self.add(node).map(drop)
    }

    fn instance(
        &mut self,
        nlri: &Nlri,
        rd: Distinguisher,
        kind: FunctionType,
        route: &Route,
    ) -> Result<(), String> {
        if is_special_purpose(kind) {
            return Err("its type is reserved or special-purpose".into());
        }
        if let Some(name) = self.own_routes.get(nlri) {
            return Err(format!("the file's function `{name}` has this RD and type"));
        }
        let file = self.file;
        let outcomes: Vec<_> =
            file.importers(&route.attributes).map(|it| self.function(rd, kind, route, it)).collect();
        outcomes.into_iter().reduce(Result::and).unwrap_or(Err(NO_TARGET.into()))
    }

    fn function(
        &mut self,
        rd: Distinguisher,
        kind: FunctionType,
        route: &Route,
        overlay: &Overlay,
    ) -> Result<(), String> {
        let (node, announced) =
            to_node(&route.attributes, Cargo::Chains(overlay.name.as_deref()), &self.file.node)?;
        let node = self.find(&node).map_or_else(|| self.add(node), Ok)?;
        if kind == CLASSIFIER && is_node_rd(rd) {
            return Ok(());
        }
        let (mut pool_ids, mut unit) = (Vec::new(), None);
        for community in &route.attributes.communities {
            match *community {
                Community::Pool(id) => pool_ids.push(id),
                Community::Labels { context, sf } if overlay.name.is_none() => {
                    unit = unit.or(Some((context, sf)))
                }
                _ => {}
            }
        }
        let labels = unit.map(|(context, sf)| self.labels(context, sf, &node, overlay)).transpose();
        let mut function = Function {
            kind: Some(kind).filter(|&kind| kind != UNTYPED),
            pools: pool_ids.iter().filter_map(|id| self.file.pools.get(id)).cloned().collect(),
            labels: labels.clone().unwrap_or_default(),
            overlay: overlay.name.clone(),
            rd: Some(rd),
            node,
            ..announced
        };
        join_pools(&mut function, &pool_ids);
        let name = overlay.learned(format_args!("{rd}/{kind}"));
        self.services.peers.insert(name.clone(), route.peer);
        self.domain.functions.insert(name, function);
        labels.map(drop).map_err(|reason| format!("it cannot be stacked: {reason}"))
    }

    fn labels(
        &mut self,
        context: u32,
        sf: u32,
        node: &str,
        overlay: &Overlay,
    ) -> Result<StackingLabels, String> {
        let sid = self.domain.nodes.get(node).and_then(|node| node.sr).map(|sr| sr.srgb.first + sr.index);
        let labels = match context {
            _ if sf < FIRST_LABEL => return Err(format!("label {sf} is reserved")),
            0 if sf.is_multiple_of(4096) => return Err(format!("label {sf} would be read as an SI")),
            0 => StackingLabels::Global(sf),
            1..FIRST_LABEL => return Err(format!("label {context} is reserved")),
            _ if sid == Some(context) => return Ok(StackingLabels::UnderSid(sf)),
            _ => {
                self.services.contexts.insert(context);
                let is_spi =
                    overlay.paths.contains_key(&context) || self.routes.path(context, overlay).is_some();
                let meaning = self.file.meaning(context).filter(|&meaning| meaning != CONTEXT_LABEL);
                if let Some(meaning) = meaning.or(is_spi.then_some("an SPI")) {
                    return Err(format!("label {context} is {meaning} on this node"));
                }
                StackingLabels::Scoped { context, sf }
            }
        };
        self.units.insert(labels).then_some(labels).ok_or_else(|| "another function has its labels".into())
    }

    /// The file's node with this endpoint, whatever its tunnel; else a learned one with this very tunnel.
    fn find(&self, node: &Node) -> Option<Name> {
        self.nodes.get(node.endpoint.first()?)?.iter().find_map(|&at| {
            let (name, known) = self.domain.nodes.get_index(at)?;
            (at < self.file.nodes || Node { sr: None, ..known.clone() } == *node).then(|| name.clone())
        })
    }

    /// Whether the route would have this node send clear text where DTLS may be meant. No speaker is trusted with
    /// that choice: on a node with `dtls`, and for an endpoint that the file reaches by DTLS, the file alone makes it.
    fn is_downgrade(&self, node: &Node) -> bool {
        let own = &self.file.node;
        let may_be_clear = |endpoint| {
            let places = self.nodes.get(endpoint).into_iter().flatten().filter(|&&at| at < self.file.nodes);
            let mut described = places.filter_map(|&at| self.domain.nodes.get_index(at)).peekable();
            (described.peek().is_some() || own.dtls.is_none())
                && described.all(|(name, known)| own.tunnel_towards(name, known) != Tunnel::MplsDtls)
        };
        node.tunnel != Tunnel::MplsDtls && !node.endpoint.iter().all(may_be_clear)
    }

    fn add(&mut self, node: Node) -> Result<Name, String> {
        if self.is_downgrade(&node) {
            return Err("its tunnel is not DTLS, and only this node's file can allow that".into());
        }
        let endpoint = node.endpoint[0];
        let places = self.nodes.entry(endpoint).or_default();
        places.push(self.domain.nodes.len());
        let name = match places.len() {
            1 => format!("{PREFIX}{endpoint}"),
            count => format!("{PREFIX}{endpoint}/{count}"),
        };
        self.domain.nodes.insert(name.clone(), node);
        Ok(name)
    }
}

/// The originator's first range if that holds its own index; else as its label suggests; else like this node's.
fn srgb(sid: &PrefixSid, label: u32, own: Span) -> Span {
    let range = |first: u32, size: u32| {
        let fits = first >= FIRST_LABEL && sid.index < size && first + sid.index <= LAST_LABEL;
        fits.then(|| Span { first, last: LAST_LABEL.min(first + size - 1) })
    };
    let announced = sid.srgb.first().and_then(|&(first, size)| range(first, size));
    announced.or_else(|| range(label.checked_sub(sid.index)?, own.last - own.first + 1)).unwrap_or(own)
}
