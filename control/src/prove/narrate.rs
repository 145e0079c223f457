//! A node's decisions in words.

use dataplane::Step;
use dataplane::tables::{FunctionId, Reason};
use dataplane::wire::mpls::label;

use super::Deployment;
use super::network::Network;
use super::walk::{Event, Visit};
use crate::domain::catalog::Stop;
use crate::domain::{Action, Classifier, KeyPath, Role};

pub fn decisions(network: &Network, deployment: &Deployment, visit: &Visit) -> Vec<String> {
    let node = visit.arrival.at.node;
    let describe = |event: &Event| {
        Some(match *event {
            Event::Rule(index) => {
                let (rule, line) =
                    (network.domain.classifiers.get(index)?, deployment.line_of(&KeyPath::classifier(index)));
                format!("rule {} ({line}) takes {}: {}", rule.title(index), rule.terms, action(rule))
            }
            Event::AtHop(stop) if stop.path.sticky => {
                format!("next is {}, which is sticky: a flow that has a function keeps it", hop(stop))
            }
            Event::AtHop(stop) => format!("next is {}", hop(stop)),
            Event::Goto(stop) => format!("goto {}", hop(stop)),
            Event::Served(stop) => format!("{} is served", hop(stop)),
            Event::ToFunction(function) => match network.node_of(function) {
                owner if owner == node => format!("to function {function}"),
                owner => format!("to function {function}, on node {owner}"),
            },
            Event::Copied(function) => {
                format!("{function} is passive: it gets a copy, and the packet moves on")
            }
            Event::FromFunction(_) => return None,
            Event::Other(step) => return other(network, node, step),
        })
    };
    let mut lines: Vec<String> = visit.events.iter().filter_map(describe).collect();
    let is_routed = visit.events.iter().any(|event| matches!(event, Event::Other(Step::Routed { .. })));
    let table = visit.departure.as_ref().filter(|_| is_routed).and_then(|sent| sent.from.port.vrf.as_ref());
    lines.extend(table.map(|name| format!("the routing table is {name}")));
    if visit.arrival.at.port.role == Role::Edge && visit.rule().is_none() && is_routed {
        lines.insert(0, "no rule matches".into());
    }
    lines
}

pub fn hop(stop: &Stop) -> String {
    format!("SI {} of path {}", stop.hop.si, stop.path_name)
}

pub fn action(rule: &Classifier) -> String {
    match &rule.action {
        Action::Steer(steer) => format!("steer {}", steer.through.join(", ")),
        Action::Spread(_) => format!("spread {}", rule.targets().cloned().collect::<Vec<_>>().join(", ")),
        Action::Segments(stops) => format!("segments {}", stops.join(", ")),
        Action::Route => "route".into(),
        Action::Drop => "drop".into(),
    }
}

fn choice(network: &Network, function: FunctionId, reason: Reason) -> Option<String> {
    let name = |id: FunctionId| Some(network.domain.functions.get_index(id.0 as usize)?.0);
    let function = name(function)?;
    Some(match reason {
        Reason::Hash => format!("the hash of the flow picks {function}"),
        Reason::Next(out) => {
            format!("the hash of the flow picks {}, which is out; next is {function}", name(out)?)
        }
        Reason::Nearest => format!("among the nearest, the hash of the flow picks {function}"),
        Reason::Owner => format!("{function} is the owner of the destination"),
        Reason::Sticky => format!("the flow is sticky, and already has {function}"),
        Reason::Settling => format!("the pool is settling, and the node of {function} decides"),
    })
}

fn other(network: &Network, node: &str, step: Step) -> Option<String> {
    Some(match step {
        Step::TunnelEnded { source } => format!("ends the tunnel from {source}"),
        Step::Popped { label: label::ELI } => "takes off the entropy label".into(),
        Step::Popped { label } => format!("pops label {label}"),
        Step::Reclassified => "the function chose another SPI or SI".into(),
        Step::Chosen(function, reason) => choice(network, function, reason)?,
        Step::PathChosen { among, of, .. } if among == of => {
            format!("the hash of the flow picks one of {of} ways")
        }
        Step::PathChosen { among, of, .. } => {
            format!("the hash of the flow picks among the usable ways, {among} of {of}")
        }
        Step::UnitPopped => "pops the unit".into(),
        Step::ProxySaved => "the proxy holds the chain's headers".into(),
        Step::ProxyRestored { stranger: false } => "the proxy puts the headers back".into(),
        Step::ProxyRestored { stranger: true } => {
            "the flow is new, and gets the function's only chain".into()
        }
        Step::Enters(side) => format!("in by its {side}"),
        Step::CameOutOf(side) => format!("back from the function's {side}"),
        Step::Bypassed => "no function is up, and the hop is bypassed".into(),
        Step::GeneveSent { keeps_state: false } => "the Geneve options hold its place in the chain".into(),
        Step::GeneveSent { keeps_state: true } => "in Geneve; the node keeps the rest of the chain".into(),
        Step::GeneveReturned { is_reply: false } => "back in Geneve, with its place in the chain".into(),
        Step::GeneveReturned { is_reply: true } => {
            "back in Geneve, with the other direction's options".into()
        }
        Step::Switched { label } => match network.switched_to(node, label) {
            Some(to) => format!("label {label} leads to node {to}"),
            None => format!("label {label} has a plain entry"),
        },
        Step::Routed { destination } => format!("routes to {destination}"),
        Step::LearnedRoute => "the file has no route there, and one is taken to come from the kernel".into(),
        Step::ToTwin(kind) => format!("goes to the port's tap, as `{}`", crate::domain::Keyword::word(kind)),
        Step::QuoteRead => "the ICMP error counts as a reply to the packet that it quotes".into(),
        Step::Fragment { first: true } => "keeps the first fragment's ports for the others".into(),
        Step::Fragment { first: false } => "the fragment has the ports of its first".into(),
        Step::FragmentWaits => "the fragment waits for its first, which has the ports".into(),
        Step::LoneFragment => "no first fragment has come, so it goes on without ports".into(),
        Step::Answer { routed: false } => "the function's own answer takes its flow's reverse path".into(),
        Step::Answer { routed: true } => "the function's own answer has no reverse path to take".into(),
        _ => return None,
    })
}
