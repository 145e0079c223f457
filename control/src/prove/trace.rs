//! One packet, step by step.

use std::net::IpAddr;
use std::sync::Arc;

use serde::Serialize;

use super::bench::{self, shown};
use super::diagnose::diagnose;
use super::dissect::{Headers, dissect};
use super::network::Network;
use super::subject::{TraceError, TraceRequest, first_arrival, known};
use super::walk::{End, Visit, Walk};
use super::{Deployment, narrate};
use crate::domain::Loaded;
use crate::domain::catalog::Catalog;

#[derive(Debug, Serialize)]
pub struct Trace {
    pub packet: Headers,
    pub steps: Vec<TraceStep>,
    /// `delivered`, `dropped`, `consumed`, `fragmented` or `switched`.
    pub verdict: &'static str,
    /// Where the walk ended.
    pub node: String,
    /// The drop counter's name.
    pub reason: Option<&'static str>,
    pub functions: Vec<String>,
    pub summary: String,
    /// After a drop: `FILE:LINE` to look at, and what to do there.
    pub line: Option<String>,
    pub help: Option<String>,
}

/// One pass through one node.
#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct TraceStep {
    pub node: String,
    /// The node is another vendor's, and taken to act like ours.
    pub foreign: bool,
    pub in_port: String,
    pub decisions: Vec<String>,
    pub out_port: Option<String>,
    pub next_hop: Option<IpAddr>,
    /// The function that gets the frame and hands it back.
    pub function: Option<String>,
    pub frame: Option<Headers>,
    /// What the node made itself, by port: ICMP, answers, fragments, copies.
    pub generated: Vec<(String, Headers)>,
}

pub fn trace(loaded: &Loaded, request: &TraceRequest) -> Result<Trace, TraceError> {
    Deployment::of_one(loaded).trace(request)
}

impl Deployment<'_> {
    pub fn trace(&self, request: &TraceRequest) -> Result<Trace, TraceError> {
        self.with_tracer(|trace| trace(request))
    }

    /// Lends `work` a [`Self::trace`] that compiles each node only once, however many packets it is given.
    pub fn with_tracer<T>(&self, work: impl FnOnce(&mut Tracer) -> T) -> T {
        let domain = Arc::new(bench::runnable(&self.domain));
        let catalog = Catalog::new(&domain);
        let mut network = Network::new(self, &domain, &catalog);
        let mut trace = |request: &TraceRequest| {
            let down = request.down.iter().map(|name| known("function", name, domain.functions.keys()));
            let down: Vec<&str> = down.collect::<Result<_, _>>()?;
            let arrival = first_arrival(&mut network, request)?;
            let packet = dissect(&domain, &arrival.frame);
            let walk = network.walk(arrival, |_| &down);
            Ok(told(&network, self, &walk, packet))
        };
        super::quietly(|| work(&mut trace))
    }
}

type Tracer<'t> = dyn FnMut(&TraceRequest) -> Result<Trace, TraceError> + 't;

fn told(network: &Network, deployment: &Deployment, walk: &Walk, packet: Headers) -> Trace {
    let steps: Vec<TraceStep> = walk.visits.iter().map(|visit| step(network, deployment, visit)).collect();
    let functions: Vec<String> = walk.functions().map(Into::into).collect();
    let (node, port) =
        steps.last().map(|last| (last.node.clone(), last.out_port.clone())).unwrap_or_default();
    let port = port.unwrap_or_default();
    let diagnosis = diagnose(network, walk, 0);
    let (verdict, what) = match walk.end {
        End::Delivered => ("delivered", format!("leaves node {node} by {port}")),
        End::Switched => {
            ("switched", format!("leaves node {node} by {port} with labels that the file does not follow"))
        }
        End::Consumed => ("consumed", format!("ends at node {node} itself")),
        End::Fragmented => {
            ("fragmented", format!("node {node} sends it on in pieces; a smaller packet shows their way"))
        }
        End::Dropped(reason) => {
            let cause = diagnosis.as_ref().map_or("", |diagnosis| &diagnosis.cause);
            ("dropped", format!("{reason} on node {node}: {cause}"))
        }
    };
    let passed = match &functions[..] {
        [] => String::new(),
        [first @ .., last] if first.len() > 16 => {
            format!(", after {} functions up to {last}", functions.len())
        }
        all => format!(", after {}", all.join(" > ")),
    };
    Trace {
        packet,
        verdict,
        reason: diagnosis.as_ref().map(|diagnosis| diagnosis.reason.name()),
        summary: if diagnosis.is_some() { what } else { what + &passed },
        line: diagnosis.as_ref().map(|diagnosis| deployment.line_of(&diagnosis.key)),
        help: diagnosis.map(|diagnosis| diagnosis.help).filter(|help| !help.is_empty()),
        steps,
        node,
        functions,
    }
}

fn step(network: &Network, deployment: &Deployment, visit: &Visit) -> TraceStep {
    let (at, departure) = (visit.arrival.at, visit.departure.as_ref());
    let foreign = network.is_foreign(at.node);
    TraceStep {
        node: at.node.into(),
        foreign,
        in_port: shown(at.name),
        decisions: narrate::decisions(network, deployment, visit),
        out_port: departure.map(|departure| shown(departure.from.name)),
        next_hop: departure.and_then(|departure| departure.next_hop).filter(|_| !foreign),
        function: departure.and_then(|departure| departure.function).map(Into::into),
        frame: departure.map(|departure| dissect(network.domain, &departure.frame)),
        generated: visit
            .made
            .iter()
            .map(|(at, frame)| (shown(at.name), dissect(network.domain, frame)))
            .collect(),
    }
}
