//! What a forwarder says of itself: an SFIR for each function, and its SID.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::bgp::Announcement;
use crate::bgp::codec::{Attributes, Carried, Community, Nlri, PrefixSid, SfcAction};
use crate::bgp::identity::{
    ANY_SPI, ANY_TYPE, CLASSIFIER, function_type, is_special_purpose, node_rd, overlays, pool_id,
};
use crate::bgp::import::{is_learned, learned_spi};
use crate::bgp::tunnels::{Cargo, to_tlvs};
use crate::domain::{Domain, Function, Node, StackingLabels};

const IMPLICIT_NULL: u32 = 3;
/// Leaves room in a message for all else.
const MOST_PATHS_BENEATH: usize = 128;

/// The routes of the node `name`. Its functions must have their RDs, as in a domain that `Learned` has adopted.
pub fn services(domain: &Domain, name: &str, is_up: impl Fn(&str) -> bool) -> Vec<Announcement> {
    let Some(node) = domain.nodes.get(name).filter(|node| node.bgp.is_some()) else { return Vec::new() };
    let (mut routes, beneath) = (Vec::new(), paths_beneath(domain));
    for (overlay, target) in overlays(node) {
        let cargo = Cargo::Chains(overlay.as_deref());
        let route = |nlri, function, mut communities: Vec<_>| {
            communities.insert(0, Community::RouteTarget(target));
            communities.extend(&beneath);
            Some((nlri, Arc::new(Attributes { communities, ..reachable(node, cargo, function)? })))
        };
        let functions = domain.functions.iter().filter(|(_, it)| it.node == name && it.overlay == overlay);
        // A passive function stays while it is down: without its route, others could not tell that its hop
        // is to be skipped.
        let offered = functions
            .filter(|(name, it)| (it.passive || is_up(name)) && !is_special_purpose(function_type(it)));
        routes.extend(offered.filter_map(|(_, function)| {
            let nlri = Nlri::Instance { rd: function.rd?, kind: function_type(function) };
            route(nlri, Some(function), communities(function, node))
        }));
        // Nodes take tunnel packets only from endpoints that they know. One without functions must be known
        // too: it may classify, or still hold the last packets of a drained function.
        if overlay.is_none() && routes.is_empty() {
            routes.extend(route(Nlri::Instance { rd: node_rd(node), kind: CLASSIFIER }, None, Vec::new()));
        }
    }
    routes.extend(sid(node));
    routes
}

/// The learned paths that the file's rules put beneath another path or a function. The node that uncovers one
/// needs it, and no other route would tell it so.
fn paths_beneath(domain: &Domain) -> Vec<Community> {
    let chains = domain.classifiers.iter().flat_map(|rule| rule.chains());
    let beneath = chains.flat_map(|steer| steer.through.iter().skip(1));
    let mut spis: BTreeSet<u32> = beneath.filter_map(|name| learned_spi(name)).collect();
    if spis.len() > MOST_PATHS_BENEATH {
        spis = [ANY_SPI].into();
    }
    spis.into_iter().map(|spi| Community::Steer(SfcAction { spi, si: 0, kind: ANY_TYPE })).collect()
}

fn reachable(node: &Node, cargo: Cargo, function: Option<&Function>) -> Option<Attributes> {
    let tunnels = to_tlvs(node, cargo, function);
    let next_hop = tunnels.first()?.endpoint;
    Some(Attributes { next_hop, carried: vec![Carried::tunnels(&tunnels)], ..Attributes::default() })
}

fn communities(function: &Function, node: &Node) -> Vec<Community> {
    let labels = function.labels.and_then(|labels| match labels {
        StackingLabels::Scoped { context, sf } => Some(Community::Labels { context, sf }),
        // RFC 9015 has no global SF labels; no context label can be 0.
        StackingLabels::Global(sf) => Some(Community::Labels { context: 0, sf }),
        StackingLabels::UnderSid(sf) => {
            node.sr.map(|sr| Community::Labels { context: sr.srgb.first + sr.index, sf })
        }
    });
    let pools = function.pools.iter().filter(|pool| !is_learned(pool));
    pools.map(|pool| Community::Pool(pool_id(pool))).chain(labels).collect()
}

/// RFC 8669 section 5.1, with the tunnel that RFC 8663 section 3.1 asks for.
fn sid(node: &Node) -> Option<Announcement> {
    let (sr, mut attributes) = (node.sr?, reachable(node, Cargo::Segments, None)?);
    let srgb = vec![(sr.srgb.first, sr.srgb.last - sr.srgb.first + 1)];
    attributes.carried.push(Carried::prefix_sid(&PrefixSid { index: sr.index, srgb }));
    attributes.label = Some(if sr.php { IMPLICIT_NULL } else { sr.srgb.first + sr.index });
    Some((Nlri::Prefix(attributes.next_hop?.into()), Arc::new(attributes)))
}
