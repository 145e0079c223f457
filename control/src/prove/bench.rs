//! The copy of a domain that is tried out.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use hashbrown::HashSet;
use indexmap::IndexSet;
use ipnet::IpNet;

use super::wires::{Socket, sockets};
use crate::domain::catalog::Catalog;
use crate::domain::*;

/// No file can name a port like this, as the names hold a no-break space.
pub const PROBE_PORT: &str = "probe\u{a0}port";
const CORE_PORT: &str = "its\u{a0}uplink";
const SERVICE_PORT: &str = "its\u{a0}service\u{a0}port";
const EDGE_PORT: &str = "its\u{a0}edge";

/// Proxied flows are forgotten between two walks.
pub const PROXY_TIMEOUT: Duration = Duration::from_secs(1);

/// Every node can run, every function is up and has a MAC, and flow tables are small.
pub fn runnable(original: &Domain) -> Domain {
    let mut domain = original.clone();
    super::learned::assume_sids(&mut domain);
    let exits: HashSet<&Name> = original.paths.values().filter_map(|path| exit_port(&path.payload)).collect();
    let tables: IndexSet<&Name> = original.paths.values().flat_map(|path| &path.vrf).collect();
    for (name, node) in &mut domain.nodes {
        (node.bfd, node.proxy) = (None, Proxy { flows: 256, timeout: PROXY_TIMEOUT });
        if node.is_foreign() {
            let rules = original.classifiers.iter().filter(|rule| rule.nodes.contains(name));
            stand_in(node, rules.flat_map(|rule| &rule.ports).chain(exits.iter().copied()));
            add_tables(node, &tables);
        }
    }
    for (number, function) in (0u32..).zip(domain.functions.values_mut()) {
        function.health = None;
        if original.is_foreign(&function.node) {
            attach_to_stand_in(function);
        }
        let [a, b, c, d] = number.to_be_bytes();
        let is_transparent = function.is_transparent();
        match &mut function.sides {
            None => _ = function.mac.get_or_insert(Mac([0x02, 0xfe, a, b, c, d])),
            Some(_) if is_transparent => {}
            Some(sides) => {
                sides.inside.mac.get_or_insert(Mac([0x02, 0xfe, a, b, c, d]));
                sides.outside.mac.get_or_insert(Mac([0x02, 0xfd, a, b, c, d]));
            }
        }
    }
    domain
}

/// The file need not say how a foreign node's function is attached, and other nodes cannot tell.
fn attach_to_stand_in(function: &mut Function) {
    (function.port, function.return_port, function.sides) = (Some(SERVICE_PORT.into()), None, None);
    (function.mac, function.return_mac) = (None, None);
    if function.speaks == Speaks::Geneve {
        function.speaks = Speaks::Ip;
    }
}

fn exit_port(payload: &Payload) -> Option<&Name> {
    match payload {
        Payload::Ethernet { port } => Some(port),
        Payload::Ip | Payload::Mpls { .. } => None,
    }
}

/// A foreign node is taken to do what one of ours would, with a route to everywhere and no limit on size.
fn stand_in<'a>(node: &mut Node, edge_ports: impl Iterator<Item = &'a Name>) {
    let roles = [(CORE_PORT, Role::Core), (SERVICE_PORT, Role::Service), (EDGE_PORT, Role::Edge)];
    node.ports.extend(roles.map(|(name, role)| (name.into(), port(role))));
    node.ports.extend(edge_ports.map(|name| (name.clone(), port(Role::Edge))));
    node.dtls.get_or_insert_default();
    // These addresses mean "this network", so no node has them.
    let gateways: [IpAddr; 2] = [Ipv4Addr::from_bits(1).into(), Ipv6Addr::from_bits(2).into()];
    let default = |via| {
        Some(Route {
            prefix: IpNet::new(via, 0).ok()?.trunc(),
            via: vec![via],
            port: Some(CORE_PORT.into()),
            metric: 0,
            vrf: None,
        })
    };
    node.routes = gateways.into_iter().filter_map(default).collect();
}

/// Gives a stand-in the same routes in each table by which a path leaves.
fn add_tables(node: &mut Node, tables: &IndexSet<&Name>) {
    let routes = node.routes.clone();
    for &table in tables {
        let (name, vrf) = (format!("its\u{a0}{table}\u{a0}table"), Some(table.clone()));
        let moved = |route: &Route| Route { port: Some(name.clone()), vrf: vrf.clone(), ..route.clone() };
        node.routes.extend(routes.iter().map(moved));
        node.ports.insert(name, Port { vrf, ..port(Role::Core) });
    }
}

fn port(role: Role) -> Port {
    Port { mtu: u16::MAX, ..Port::new(Device::Dpdk(String::new()), role) }
}

/// Puts one rule for each path before the file's, so that a path can be entered where no rule leads into it.
/// The rule applies to a port of its own on the node of the path's first function.
pub fn add_path_rules(domain: &mut Domain) {
    let catalog = Catalog::new(domain);
    let rule = |(number, (name, path)): (u32, (&Name, &Path))| {
        let mut stops =
            std::iter::successors(catalog.stops(name).first(), |stop| catalog.goto_targets(stop).next());
        let node = stops.find_map(|stop| catalog.group(stop).nodes.first()).map_or("", |(node, _)| node);
        let mut terms = Match::default();
        // The source tells the rules apart: an address from the reserved 240.0.0.0/4.
        terms.src.push(IpAddr::from(Ipv4Addr::from_bits(0xf000_0000 | number)).into());
        terms.label.extend(matches!(path.payload, Payload::Mpls { .. }).then_some(LABELS.last));
        let action = Action::Steer(Steer { through: vec![name.clone()], ..Steer::default() });
        Classifier { name: None, nodes: vec![node.into()], ports: vec![PROBE_PORT.into()], terms, action }
    };
    let rules: Vec<_> = (0..).zip(&domain.paths).map(rule).collect();
    drop(catalog);
    domain.classifiers.splice(..0, rules);
    for node in domain.nodes.values_mut() {
        node.ports.insert(PROBE_PORT.into(), port(Role::Edge));
    }
}

/// A port's name for people.
pub fn shown(port: &str) -> String {
    port.replace('\u{a0}', " ")
}

/// The edge ports on which a rule applies.
pub fn entrances<'a>(original: &Domain, bench: &'a Domain, rule: &Classifier) -> Vec<Socket<'a>> {
    let classifies =
        |name: &str| !rule.nodes.is_empty() || original.nodes.get(name).is_some_and(Node::has_edge);
    let on_node = |(node, settings): (&'a str, &'a Node)| {
        let applies = |socket: &Socket| match rule.ports.is_empty() {
            true => socket.name != PROBE_PORT,
            false => rule.ports.iter().any(|port| port == socket.name),
        };
        sockets(node, settings)
            .filter(|socket| socket.port.role == Role::Edge && !socket.port.shutdown)
            .filter(applies)
    };
    bench.nodes_of(rule).filter(|(name, _)| classifies(name)).flat_map(on_node).collect()
}
