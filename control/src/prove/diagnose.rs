//! Why a walk ended in a drop, and which line of the file to look at.

use std::net::IpAddr;

use dataplane::wire::Carrier;
use dataplane::{DropReason, Step};
use hashbrown::HashSet;

use super::bench::shown;
use super::narrate::hop;
use super::network::Network;
use super::packet::Packet;
use super::tenants::last_table;
use super::walk::{End, Event, Visit, Walk};
use crate::domain::catalog::Stop;
use crate::domain::finding::listed;
use crate::domain::{KeyPath, Payload, Role};

pub struct Diagnosis<'a> {
    pub reason: DropReason,
    pub node: &'a str,
    pub key: KeyPath,
    pub cause: String,
    pub help: String,
    pub kind: Kind,
    /// The named table that lacks a route.
    pub table: Option<&'a str>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The chain was passed, and the packet's own destination has no route.
    Unrouted,
    /// A loop that a function can end, by changing the packet.
    ConditionalLoop,
    Other,
}

pub type Explanation = (KeyPath, String, String);

/// `first_rule` is where the file's own rules start. None unless the walk ended in a drop.
pub fn diagnose<'a>(network: &Network<'a>, walk: &Walk<'a>, first_rule: usize) -> Option<Diagnosis<'a>> {
    let (End::Dropped(reason), Some(last)) = (walk.end, walk.visits.last()) else { return None };
    let node = last.arrival.at.node;
    let stop = walk.visits.iter().flat_map(Visit::hops).next_back();
    let rule = walk.visits.iter().rev().find_map(Visit::rule).and_then(|rule| rule.checked_sub(first_rule));
    let (mut kind, table) = (Kind::Other, last_table(network.domain, walk));
    let explained = match reason {
        DropReason::NoRoute => match network.bound_for(last) {
            Some(target) => unreachable(network, node, target),
            None => Some(no_exit(last, table, &mut kind)),
        },
        DropReason::TtlExpired => ring(walk, &mut kind).or_else(|| short_ttl(last)),
        DropReason::IpTtlExpired => routing_loop(walk),
        DropReason::NoFunction => stop.map(|stop| {
            (
                stop.key(),
                format!("{} has no function for this packet", hop(stop)),
                "give the hop one, or a `goto`".into(),
            )
        }),
        DropReason::DtlsNoSession => {
            network.bound_for(last).and_then(|target| network.why_no_session(node, target))
        }
        DropReason::ClearText => Some(network.why_clear(last)),
        DropReason::NotForUs => wrong_neighbor(walk),
        DropReason::Boundary => boundary(network, last),
        DropReason::Policy => {
            rule.map(|rule| (KeyPath::classifier(rule), "the rule says so".into(), String::new()))
        }
        _ => None,
    };
    let (key, cause, help) = explained.unwrap_or_else(|| {
        let key =
            stop.map(Stop::key).or(rule.map(KeyPath::classifier)).unwrap_or(KeyPath::entry("nodes", node));
        let meaning = reason.meaning().trim_end_matches('.');
        let (first, rest) = meaning.split_at_checked(1).unwrap_or_default();
        (key, first.to_lowercase() + rest, "docs/counters.md says what to do for each drop reason".into())
    });
    Some(Diagnosis { reason, node, key, cause, help, kind, table })
}

fn unreachable(network: &Network, node: &str, target: &str) -> Option<Explanation> {
    let (here, there) = (network.domain.nodes.get(node)?, network.domain.nodes.get(target)?);
    let shares_version = |theirs: &&IpAddr| here.endpoint.iter().any(|own| own.is_ipv4() == theirs.is_ipv4());
    let is_native = here.tunnel_towards(target, there).carrier() == Carrier::Link;
    let key = |field| KeyPath::entry("nodes", node).key(field);
    Some(match there.endpoint.iter().find(shares_version).or(there.endpoint.first().filter(|_| is_native)) {
        Some(endpoint) => (
            key("routes"),
            format!("it has no route to node `{target}` at {endpoint}"),
            format!("give `{node}` a route to {endpoint}, or a core port in that network"),
        ),
        None => (
            key("endpoint"),
            format!("it has no endpoint of the same IP version as node `{target}`"),
            "give one of the two an endpoint of each version".into(),
        ),
    })
}

fn no_exit(last: &Visit, table: Option<&str>, kind: &mut Kind) -> Explanation {
    let node = KeyPath::entry("nodes", last.arrival.at.node);
    let help = "add a route there, or a port in that network".into();
    if let Some(Stop { path_name, path, .. }) = last.served()
        && let Payload::Mpls { via } = path.payload
    {
        return (
            KeyPath::entry("paths", path_name).key("exit"),
            format!("it has no route to the exit, {via}"),
            help,
        );
    }
    if last.events.iter().any(|event| matches!(event, Event::Other(Step::Switched { .. }))) {
        return (node.key("labels"), "it has no route to the label entry's next hop".into(), help);
    }
    *kind = Kind::Unrouted;
    (node.key("routes"), format!("it has no route to the packet's destination{}", within(table)), help)
}

fn within(table: Option<&str>) -> String {
    table.map(|name| format!(" in table `{name}`")).unwrap_or_default()
}

/// The packet took one `goto` twice, with nothing between that could stop it doing so for ever.
fn ring(walk: &Walk, kind: &mut Kind) -> Option<Explanation> {
    let gotos: Vec<&Stop> = walk.visits.iter().flat_map(Visit::gotos).collect();
    let (last, earlier) = gotos.split_last()?;
    let ring = &gotos[earlier.iter().rposition(|stop| stop.id == last.id)? + 1..];
    let conditional = ring.iter().find(|stop| stop.hop.gotos().any(|goto| goto.when.is_some()));
    let cause = format!("the `goto` at {} makes an endless loop", hop(conditional.unwrap_or(last)));
    let help = match conditional {
        Some(_) => "make sure that a function in the loop changes the packet, so that `when` stops matching",
        None => "give the `goto` a `when`, or remove it",
    };
    *kind = if conditional.is_some() { Kind::ConditionalLoop } else { Kind::Other };
    Some((conditional.unwrap_or(last).key().key("goto"), cause, help.into()))
}

fn short_ttl(last: &Visit) -> Option<Explanation> {
    let stop = last.hops().next_back()?;
    let cause = format!("the TTL has run out before {}", hop(stop));
    let help = "raise `ttl` on the path where the packet starts: it needs one for each function, and an NSH holds 63";
    Some((KeyPath::entry("paths", stop.path_name).key("ttl"), cause, help.into()))
}

fn routing_loop(walk: &Walk) -> Option<Explanation> {
    let routes =
        |visit: &&Visit| visit.events.iter().any(|event| matches!(event, Event::Other(Step::Routed { .. })));
    let routers: Vec<&str> = walk.visits.iter().filter(routes).map(|visit| visit.arrival.at.node).collect();
    let mut seen = HashSet::new();
    let again: indexmap::IndexSet<&str> = routers.into_iter().filter(|node| !seen.insert(*node)).collect();
    let cause = format!("the routes of {} make an endless loop", listed(again.iter(), "and"));
    Some((
        KeyPath::entry("nodes", again.first()?).key("routes"),
        cause,
        "let a route lead out of the domain".into(),
    ))
}

fn wrong_neighbor(walk: &Walk) -> Option<Explanation> {
    let [.., before, last] = &walk.visits[..] else { return None };
    let (sender, at, address) =
        (before.arrival.at.node, last.arrival.at, before.departure.as_ref()?.next_hop?);
    let mac = at.port.mac?;
    let key = KeyPath::entry("nodes", sender).key("neighbors").key(&address.to_string());
    Some((
        key,
        format!("`{sender}` sends to another MAC than that of port `{}`", at.name),
        format!("write {mac}"),
    ))
}

fn boundary(network: &Network, last: &Visit) -> Option<Explanation> {
    let at = last.arrival.at;
    let help = "nodes reach each other through ports with `role: core`".into();
    let key = KeyPath::entry("nodes", at.node).key("ports");
    match network.bound_for(last) {
        Some(target) => Some((key, format!("its way to node `{target}` leads through an edge port"), help)),
        None if last.events.is_empty() && at.port.role == Role::Edge => {
            let cause =
                format!("labels, NSH and tunnels may not come in by its edge port `{}`", shown(at.name));
            Some((key.key(at.name).key("role"), cause, help))
        }
        None => None,
    }
}

impl Diagnosis<'_> {
    /// The cause, with the packet's destination where that is what lacks a route.
    pub fn cause_for(&self, packet: &Packet) -> String {
        if self.kind == Kind::Unrouted {
            format!("it has no route to {}{}", packet.dst, within(self.table))
        } else {
            self.cause.clone()
        }
    }
}
