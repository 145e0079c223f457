//! Node SIDs from FRR's link-state databases (RFC 8663 section 3.1), and the nodes that they add to a domain.

mod isis;
mod ospf;

use std::net::IpAddr;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::domain::{Domain, LABELS, Name, Node, Span, Sr};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Igp {
    Ospf,
    Isis,
}

/// The prefix SID of one address of a router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Sid {
    pub endpoint: IpAddr,
    pub index: u32,
    /// The first and the last label of the router's first range.
    pub srgb: (u32, u32),
    /// Also where the router asks for explicit null, which a node pushes if it has popped the last label.
    pub php: bool,
    pub igp: Igp,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SidRow {
    #[serde(flatten)]
    pub sid: Sid,
    /// The node with this endpoint.
    pub node: Option<Name>,
    /// Why it has no effect.
    pub problem: Option<String>,
}

impl Igp {
    pub const ALL: [Self; 2] = [Self::Ospf, Self::Isis];

    /// The name of its daemon's socket in FRR's folder.
    pub fn socket(self) -> &'static str {
        match self {
            Self::Ospf => "ospfd.vty",
            Self::Isis => "isisd.vty",
        }
    }

    /// What to ask that daemon. FRR's tables of SIDs lack the PHP flag, and its JSON for IS-IS loses prefixes.
    pub fn command(self) -> &'static str {
        match self {
            Self::Ospf => "show ip ospf database opaque-area json",
            Self::Isis => "show isis database detail",
        }
    }

    /// The SIDs in the daemon's answer, in order.
    pub fn sids(self, answer: &str) -> Vec<Sid> {
        let mut sids = match self {
            Self::Ospf => ospf::sids(answer),
            Self::Isis => isis::sids(answer),
        };
        sids.sort_unstable();
        sids.dedup();
        sids
    }
}

/// None unless all of it is unreserved labels.
fn srgb(first: u32, size: u32) -> Option<(u32, u32)> {
    let last = first.checked_add(size.checked_sub(1)?)?;
    (LABELS.contains(first) && LABELS.contains(last)).then_some((first, last))
}

impl Sid {
    fn sr(&self) -> Sr {
        let srgb = Span { first: self.srgb.0, last: self.srgb.1 };
        Sr { index: self.index, srgb, php: self.php, propagate_ttl: true }
    }
}

/// Gives each SID to the node with its endpoint, or else to a new foreign node that is named by that address.
/// What the file says stays.
pub fn add_to(domain: &mut Domain, own_name: &str, sids: &[Sid]) -> Vec<SidRow> {
    let Some((own, source)) = domain.nodes.get(own_name).and_then(|it| it.sr.zip(it.sids_from.clone()))
    else {
        return Vec::new();
    };
    let (mut owners, mut indices) = (HashMap::new(), HashMap::new());
    for (name, node) in &domain.nodes {
        owners.extend(node.endpoint.iter().map(|&endpoint| (endpoint, (name.clone(), node.sr))));
        indices.extend(node.sr.map(|sr| (sr.index, name.clone())));
    }
    let (mut by_index, mut by_endpoint) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
    for sid in sids {
        by_index.entry(sid.index).or_default().push(sid.endpoint);
        by_endpoint.entry(sid.endpoint).or_default().push(sid.sr());
    }
    let problem = |sid: &Sid| match (owners.get(&sid.endpoint), indices.get(&sid.index)) {
        (Some((name, Some(sr))), _) => (Sr { propagate_ttl: true, ..*sr } != sid.sr())
            .then(|| format!("the file gives node `{name}` another `sr`")),
        (_, Some(name)) => Some(format!("the file gives index {} to node `{name}`", sid.index)),
        _ if by_index[&sid.index].iter().any(|other| *other != sid.endpoint) => {
            Some(format!("several addresses claim index {}", sid.index))
        }
        _ if by_endpoint[&sid.endpoint].iter().any(|other| *other != sid.sr()) => {
            Some("the address has several SIDs".into())
        }
        _ if [own, sid.sr()].iter().any(|sr| sr.srgb.last - sr.srgb.first < sid.index) => {
            Some(format!("index {} lies beyond its SRGB or this node's", sid.index))
        }
        _ => None,
    };
    let add = |sid: &Sid| {
        let (mut node, problem) = (owners.get(&sid.endpoint).map(|(name, _)| name.clone()), problem(sid));
        if problem.is_none() {
            let name = node.get_or_insert_with(|| sid.endpoint.to_string()).clone();
            domain
                .nodes
                .entry(name)
                .or_insert_with(|| source.node_at(sid.endpoint))
                .sr
                .get_or_insert(sid.sr());
        }
        SidRow { sid: *sid, node, problem }
    };
    sids.iter().map(add).collect()
}

impl crate::domain::SidSource {
    /// No IGP of FRR's announces tunnels (RFC 9013), so the file says how such a node is reached.
    pub(crate) fn node_at(&self, endpoint: IpAddr) -> Node {
        Node { endpoint: vec![endpoint], tunnel: self.tunnel, tunnel_mtu: self.tunnel_mtu, ..Node::default() }
    }
}
