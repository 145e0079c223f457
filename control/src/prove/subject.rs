//! The packet to trace, and the port where it comes in.

use dataplane::wire::ethernet::{self, Ethernet, ethertype};
use dataplane::wire::ip::Ip;

use super::network::Network;
use super::packet::{Packet, Sampler};
use super::wires::{Arrival, Socket};
use super::{bench, explore};
use crate::domain::finding::{closest, listed};
use crate::domain::{Action, Domain, Match, Role};

pub struct TraceRequest {
    pub subject: Subject,
    /// Where the packet comes in. What is left out is guessed from the packet.
    pub node: Option<String>,
    pub port: Option<String>,
    /// Functions that every node takes to be down.
    pub down: Vec<String>,
}

pub enum Subject {
    /// A packet that fits the terms and, if one is given by name or number, the rule.
    /// Without a destination or a rule, the first rule that steers stands in.
    Described { terms: Box<Match>, rule: Option<String>, ttl: u8, may_fragment: bool },
    /// An Ethernet frame.
    Captured(Vec<u8>),
}

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error("there is no {what} `{name}`; {hint}")]
    Unknown { what: &'static str, name: String, hint: String },
    #[error("no edge port can take the packet: say where it comes in, with --node and --port")]
    NoEntrance,
    #[error(
        "no packet fits all of that: look for addresses of two IP versions, or terms that the rule excludes"
    )]
    NoPacket,
}

pub fn known<'a>(
    what: &'static str,
    name: &str,
    names: impl Iterator<Item = &'a String> + Clone,
) -> Result<&'a str, TraceError> {
    let names = names.map(String::as_str);
    names.clone().find(|known| *known == name).ok_or_else(|| {
        let hint = match closest(name, names.clone()) {
            Some(near) => format!("did you mean `{near}`?"),
            None if names.clone().next().is_none() => "the file has none".into(),
            None => format!("choose {}", listed(names.collect::<indexmap::IndexSet<_>>().iter(), "or")),
        };
        TraceError::Unknown { what, name: name.into(), hint }
    })
}

pub fn first_arrival<'a>(
    network: &mut Network<'a>,
    request: &TraceRequest,
) -> Result<Arrival<'a>, TraceError> {
    let (original, domain): (_, &'a Domain) = (network.original, network.domain);
    let nodes: Vec<&str> = match &request.node {
        Some(node) => vec![known("node", node, original.nodes.keys())?],
        None => original.nodes.keys().map(String::as_str).collect(),
    };
    if let Some(port) = &request.port {
        known("port", port, nodes.iter().flat_map(|node| domain.nodes[*node].ports.keys()))?;
    }
    let sockets = nodes.iter().flat_map(|node| network.wires.sockets(node));
    let sockets: Vec<_> =
        sockets.filter(|at| request.port.as_ref().is_none_or(|port| port == at.name)).collect();
    let (terms, rule, ttl, may_fragment) = match &request.subject {
        Subject::Captured(frame) => return captured(network, &sockets, frame).ok_or(TraceError::NoEntrance),
        Subject::Described { terms, rule, ttl, may_fragment } => (&**terms, rule, *ttl, *may_fragment),
    };
    let finish = |mut packet: Packet, at| {
        (packet.ttl, packet.may_fragment) = (ttl, may_fragment);
        packet.arriving(at)
    };
    let rules: Vec<usize> = match rule {
        Some(rule) => vec![rule_named(original, rule)?],
        None if terms.dst.is_empty() && terms.label.is_empty() => {
            let steers =
                |index: &usize| !matches!(domain.classifiers[*index].action, Action::Route | Action::Drop);
            (0..domain.classifiers.len()).filter(steers).collect()
        }
        None => Vec::new(),
    };
    for &index in &rules {
        let entrances = bench::entrances(original, domain, &domain.classifiers[index]).into_iter();
        for at in
            entrances.filter(|at| sockets.iter().any(|other| (other.node, other.id) == (at.node, at.id)))
        {
            if let Some(packet) = explore::packet_for_rule(network, index, at, terms) {
                return Ok(finish(packet, at));
            }
        }
    }
    if rule.is_some() {
        return Err(TraceError::NoPacket);
    }
    let entrances = sockets.iter().filter(|at| request.port.is_some() || at.port.role == Role::Edge);
    let entrances: Vec<_> = entrances.copied().collect();
    let sample = |at: &Socket<'a>| {
        let sampler = |version| {
            Sampler { wires: &network.wires, at: *at, terms: &[terms], version, variant: 0 }.packet()
        };
        Some(finish(sampler(4).or_else(|| sampler(6))?, *at))
    };
    let arrivals = entrances.iter().filter_map(sample).collect();
    likeliest(network, arrivals).ok_or(if entrances.is_empty() {
        TraceError::NoEntrance
    } else {
        TraceError::NoPacket
    })
}

fn rule_named(domain: &Domain, name: &str) -> Result<usize, TraceError> {
    let titles: Vec<String> =
        domain.classifiers.iter().enumerate().map(|(index, rule)| rule.title(index)).collect();
    let numbered = name.parse().ok().filter(|index| *index < titles.len());
    match titles.iter().position(|title| title == name).or(numbered) {
        Some(index) => Ok(index),
        None => known("rule", name, titles.iter()).map(|_| 0),
    }
}

/// A capture from another place has another destination MAC, and may lack the port's tag.
fn captured<'a>(network: &mut Network<'a>, sockets: &[Socket<'a>], frame: &[u8]) -> Option<Arrival<'a>> {
    let Ok((header, rest)) = Ethernet::parse(frame) else {
        return Some(Arrival { at: *sockets.first()?, frame: frame.to_vec() });
    };
    let is_tunnel = |at: &&Socket| {
        let endpoint = &network.domain.nodes[at.node].endpoint;
        let for_node = Ip::announced(header.ethertype, rest).is_ok_and(|ip| endpoint.contains(&ip.dst()));
        at.port.role == Role::Core && for_node
    };
    // The ports of a trunk may share their MAC.
    let owners = sockets.iter().filter(|at| at.port.mac == Some(header.dst));
    let addressed = owners.min_by_key(|at| at.port.vlan != header.vlan).or(sockets.iter().find(is_tunnel));
    let readdressed = |at: &Socket<'a>| {
        let dst = if header.dst.is_multicast() { header.dst } else { network.wires.mac(*at) };
        let header = Ethernet { dst, vlan: header.vlan.or(at.port.vlan), ..header };
        Arrival { at: *at, frame: [&header.to_bytes()[..], rest].concat() }
    };
    if let Some(at) = addressed {
        return Some(readdressed(at));
    }
    // Labels that no rule admits from outside are taken to come from another node.
    let is_chained = matches!(header.ethertype, ethertype::MPLS | ethertype::NSH);
    let on = |role| sockets.iter().filter(move |at| at.port.role == role).map(readdressed);
    let (edges, core) =
        (on(Role::Edge).collect(), on(Role::Core).next().or(sockets.first().map(readdressed)));
    let admitted = likeliest(network, edges)
        .filter(|edge| !is_chained || core.is_none() || network.rule_for(edge).is_some());
    admitted.or(core)
}

/// Best is a port where the sender lives, then the one addressed or one where the receiver does not live,
/// then one where a rule matches.
fn likeliest<'a>(network: &mut Network<'a>, arrivals: Vec<Arrival<'a>>) -> Option<Arrival<'a>> {
    arrivals.into_iter().min_by_key(|arrival| {
        let ip = ethernet::untagged(&arrival.frame).and_then(|(kind, bytes)| Ip::announced(kind, bytes));
        let [has_sender, has_receiver] =
            ip.map_or([false; 2], |ip| [ip.src(), ip.dst()].map(|end| arrival.at.is_on_link(end)));
        let is_for_port =
            ip.is_ok_and(|ip| arrival.at.port.addresses.iter().any(|own| own.addr() == ip.dst()));
        let side = (!is_for_port, has_receiver);
        let has_its_tag =
            Ethernet::parse(&arrival.frame).is_ok_and(|(header, _)| header.vlan == arrival.at.port.vlan);
        (
            network.is_foreign(arrival.at.node),
            !has_its_tag,
            !has_sender,
            side,
            network.rule_for(arrival).is_none(),
        )
    })
}
