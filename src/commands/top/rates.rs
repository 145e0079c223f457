//! From two readings of the counters to rates per second.

use std::collections::HashMap;
use std::time::Instant;

use control::api::{Client, ClientError, Counters, PortRow, Request, Status, Topic, Workers};
use control::engine::report::{FunctionRow, FunctionState};
use serde::Serialize;

pub struct Sample {
    status: Status,
    counters: Counters,
    taken: Instant,
    ports: Vec<PortRow>,
    workers: Workers,
    functions: Vec<FunctionRow>,
}

impl Sample {
    pub fn fetch(client: &mut Client) -> Result<Self, ClientError> {
        Ok(Self {
            status: client.call(&Request::Show(Topic::Status))?,
            counters: client.call(&Request::Show(Topic::Counters))?,
            taken: Instant::now(),
            ports: client.call(&Request::Show(Topic::Ports))?,
            workers: client.call(&Request::Show(Topic::Workers))?,
            functions: client.call(&Request::Show(Topic::Functions))?,
        })
    }
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Rates {
    pub node: String,
    pub uptime_ms: u64,
    pub ports: Vec<PortRate>,
    pub workers: Vec<WorkerRate>,
    /// The fastest first.
    pub drops: Vec<DropRate>,
    /// Those out of service first, then the busiest.
    pub functions: Vec<FunctionRate>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PortRate {
    pub name: String,
    pub up: bool,
    pub rx_pps: u64,
    pub rx_bps: u64,
    pub tx_pps: u64,
    pub tx_bps: u64,
    pub missed_pps: u64,
}

#[derive(Debug, Serialize)]
pub struct WorkerRate {
    pub cpu: Option<u16>,
    pub pps: u64,
    /// From 0 to 1.
    pub load: f64,
    pub stuck: bool,
}

#[derive(Debug, Serialize)]
pub struct DropRate {
    pub reason: String,
    pub pps: u64,
    pub total: u64,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct FunctionRate {
    pub name: String,
    pub node: String,
    pub state: FunctionState,
    pub sent_pps: u64,
    pub returned_pps: u64,
    /// False for a passive function, and for one on another node.
    pub returns_here: bool,
}

impl Rates {
    pub fn between(old: &Sample, new: &Sample) -> Self {
        let seconds = (new.taken - old.taken).as_secs_f64().max(f64::EPSILON);
        let rate = |old: u64, new: u64| (new.saturating_sub(old) as f64 / seconds).round() as u64;

        let counted =
            |sample: &Sample, port: &str| sample.counters.ports.get(port).copied().unwrap_or_default();
        let ports = new.ports.iter().map(|port| (port, counted(old, &port.name), counted(new, &port.name)));
        let ports = ports.map(|(port, old, new)| PortRate {
            name: port.name.clone(),
            up: port.up,
            rx_pps: rate(old.rx, new.rx),
            rx_bps: rate(old.rx_bytes, new.rx_bytes).saturating_mul(8),
            tx_pps: rate(old.tx, new.tx),
            tx_bps: rate(old.tx_bytes, new.tx_bytes).saturating_mul(8),
            missed_pps: rate(old.missed, new.missed),
        });
        let workers = old.workers.workers.iter().zip(&new.workers.workers).map(|(old, new)| WorkerRate {
            cpu: new.cpu,
            pps: rate(old.packets, new.packets),
            load: new.load_since(old),
            stuck: new.stuck,
        });
        let drops = new.counters.drops.iter().map(|(reason, &total)| {
            let before = old.counters.drops.get(reason).copied().unwrap_or_default();
            DropRate { reason: reason.clone(), pps: rate(before, total), total }
        });
        let known: HashMap<_, _> = old.functions.iter().map(|function| (&function.name, function)).collect();
        let functions = new.functions.iter().map(|new| {
            let old = known.get(&new.name).unwrap_or(&new);
            FunctionRate {
                name: new.name.clone(),
                node: new.node.clone(),
                state: new.state,
                sent_pps: rate(old.sent.packets, new.sent.packets),
                returned_pps: rate(old.returned.packets, new.returned.packets),
                returns_here: new.returns_here(),
            }
        });

        let (mut drops, mut functions): (Vec<_>, Vec<_>) = (drops.collect(), functions.collect());
        drops.sort_by_key(|drop| std::cmp::Reverse((drop.pps, drop.total)));
        functions.sort_by_key(|function| {
            (function.state == FunctionState::Up, std::cmp::Reverse(function.sent_pps))
        });
        let (node, uptime_ms) = (new.status.node.clone(), new.status.uptime_ms);
        Self { node, uptime_ms, ports: ports.collect(), workers: workers.collect(), drops, functions }
    }
}
