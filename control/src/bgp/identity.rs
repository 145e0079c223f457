//! The numbers by which BGP knows what a file knows by name. Each follows from the file alone, so that
//! a forwarder and a controller agree, and none depends on the order of entries.

use std::net::{IpAddr, Ipv4Addr};

use hashbrown::HashSet;

use super::codec::{Attributes, Instances};
use crate::domain::{Distinguisher, Domain, Function, FunctionType, Name, Named, Node, Side};

/// Stands for a function without `type`: the last of the private numbers.
pub const UNTYPED: FunctionType = FunctionType(65534);
/// With a pool: its members of every type. The registry reserves the number.
pub const ANY_TYPE: FunctionType = FunctionType(0);
pub const CLASSIFIER: FunctionType = FunctionType(32);
/// In an SFC action on an SFIR: any path. No label can be this SPI.
pub const ANY_SPI: u32 = 0;

/// The private four-byte AS numbers (RFC 6996).
const PRIVATE_ASNS: std::ops::RangeInclusive<u32> = 4_200_000_000..=4_294_967_294;

pub fn router_id(node: &Node) -> Option<Ipv4Addr> {
    node.bgp.as_ref().and_then(|bgp| bgp.router_id).or_else(|| ipv4_endpoint(node))
}

/// The overlays that BGP serves on a node, each with its route target. `None` is the unnamed one.
pub fn overlays(node: &Node) -> Vec<(Option<Name>, Distinguisher)> {
    let named = node.overlays.iter().filter_map(|(name, it)| Some((Some(name.clone()), it.route_target?)));
    node.bgp.iter().map(|bgp| (None, bgp.route_target)).chain(named).collect()
}

pub fn function_type(function: &Function) -> FunctionType {
    function.kind.unwrap_or(UNTYPED)
}

/// RFC 9015 section 6.1: no SFIR may have such a type.
pub fn is_special_purpose(kind: FunctionType) -> bool {
    kind < CLASSIFIER
}

/// A pool whose name is a number has that number, so that other vendors' pools can be named.
pub fn pool_id(name: &str) -> u64 {
    name.parse::<u64>().ok().filter(|&id| id < 1 << 48).unwrap_or_else(|| hash(name.as_bytes()) >> 16)
}

/// Each way for a hop to name a function that is in these pools (RFC 9015 section 5).
pub fn choices_of<'a>(
    function: &Function,
    pool_ids: &'a [u64],
) -> impl Iterator<Item = (FunctionType, Instances)> + use<'a> {
    let kind = function_type(function);
    let by_rd = function.rd.map(|rd| (kind, Instances::Rd(rd)));
    let by_pool =
        pool_ids.iter().flat_map(move |&id| [(kind, Instances::Pool(id)), (ANY_TYPE, Instances::Pool(id))]);
    [(kind, Instances::Any)].into_iter().chain(by_rd).chain(by_pool)
}

/// Gives an RD to each function that has none. Of two names that hash alike, the later moves on.
pub fn assign_function_rds(domain: &mut Domain) {
    let mut taken: HashSet<_> = domain.functions.values().filter_map(|function| function.rd).collect();
    let mut lacking: Vec<_> =
        domain.functions.iter_mut().filter(|(_, function)| function.rd.is_none()).collect();
    lacking.sort_unstable_by_key(|&(name, _)| name);
    for (name, function) in lacking {
        let Some(node) = domain.nodes.get(&function.node) else { continue };
        let first = hash(name.as_bytes()) >> 32;
        function.rd = (0..0xffff).map(|step| derived_rd(node, first + step)).find(|&rd| taken.insert(rd));
    }
}

/// A file's functions as routes know them.
pub fn functions_with_rds(file: &Domain) -> Named<Function> {
    let mut part =
        Domain { nodes: file.nodes.clone(), functions: file.functions.clone(), ..Domain::default() };
    assign_function_rds(&mut part);
    part.functions
}

/// Its number is the SPI, where that fits; overlays are set apart by their names.
pub fn path_rd(controller: &Node, spi: u32, overlay: Option<&str>) -> Distinguisher {
    derived_rd(controller, u64::from(spi) + overlay.map_or(0, |name| hash(name.as_bytes()) >> 32))
}

/// BGP cannot say `enter`: of two associated paths, that with the higher SPI enters outside.
pub fn learned_side(spi: u32, reverse: Option<u32>) -> Side {
    if reverse.is_some_and(|reverse| reverse < spi) { Side::Outside } else { Side::Inside }
}

/// The number 0, which no function is given, stands for the node itself.
pub fn node_rd(node: &Node) -> Distinguisher {
    rd(node, 0)
}

pub fn is_node_rd(rd: Distinguisher) -> bool {
    rd.to_bytes().ends_with(&[0, 0])
}

/// Addresses a rule to one classifier, as RFC 9830 addresses a policy to its head end.
pub fn node_target(router_id: Ipv4Addr) -> Distinguisher {
    Distinguisher::Ipv4(router_id, 0)
}

/// A lone route target names the overlay, whatever its form.
pub fn is_meant_for(attributes: &Attributes, router_id: Ipv4Addr) -> bool {
    let is_node = |target: &_| matches!(target, Distinguisher::Ipv4(_, 0));
    let nodes = || attributes.route_targets().filter(is_node);
    let for_all = nodes().next().is_none() || attributes.route_targets().count() == 1;
    for_all || nodes().any(|target| target == node_target(router_id))
}

/// Brings `seed` into 1 to 65535, leaving it as it is there.
fn derived_rd(node: &Node, seed: u64) -> Distinguisher {
    rd(node, ((seed + 0xfffe) % 0xffff + 1) as u16)
}

fn rd(node: &Node, number: u16) -> Distinguisher {
    if let Some(address) = ipv4_endpoint(node) {
        return Distinguisher::Ipv4(address, number);
    }
    let endpoint = node.endpoint.first().map(IpAddr::to_string).unwrap_or_default();
    let offset = (hash(endpoint.as_bytes()) >> 32) as u32 % (PRIVATE_ASNS.end() - PRIVATE_ASNS.start());
    Distinguisher::Asn4(PRIVATE_ASNS.start() + offset, number)
}

fn ipv4_endpoint(node: &Node) -> Option<Ipv4Addr> {
    node.endpoint.iter().find_map(|endpoint| match *endpoint {
        IpAddr::V4(address) => Some(address),
        IpAddr::V6(_) => None,
    })
}

/// FNV-1a, with one more round so that the last byte reaches the top bits. It must never change.
fn hash(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
