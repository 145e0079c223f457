//! What a node answers, beside the engine's reports.

use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::domain::{Change, Name, Problem};

/// To `apply`, `diff` and `rollback`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Changes {
    pub changes: Vec<Change>,
    pub warnings: Vec<Problem>,
}

/// To `show status` and `confirm`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Status {
    pub node: Name,
    pub release: String,
    pub pid: u32,
    pub uptime_ms: u64,
    /// The name of the file in force.
    pub file: String,
    /// How often the domain in force was replaced since the start.
    pub generation: u64,
    /// The time left for `confirm`.
    pub confirm_within_ms: Option<u64>,
    /// How many files `rollback` can go back.
    pub rollbacks: usize,
    /// None if nothing is saved.
    pub state_file: Option<PathBuf>,
}

/// Once idle, all `rx` + `generated` = all `tx` + all `drops` + `consumed` + `held`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Counters {
    pub ports: IndexMap<Name, PortCounters>,
    /// The sum of the ports that were removed, if they counted anything. It is part of "all".
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub removed_ports: Option<PortCounters>,
    /// By reason, leaving out those at zero.
    pub drops: IndexMap<String, u64>,
    pub consumed: u64,
    pub generated: u64,
    /// Frames that wait for a neighbour's answer or a first fragment now.
    pub held: u64,
    /// Packets whose flow found no room in the sticky table, so that the hash decided.
    #[serde(default)]
    pub sticky_full: u64,
    /// How often the note of a flow that this node passed on gave way to another's.
    #[serde(default)]
    pub detour_evictions: u64,
    /// Received frames that a worker had to decide on one by one. They are in the counts above as well.
    #[serde(default)]
    pub slow_path: u64,
    /// How often another chain took over a flow's state in the proxy.
    #[serde(default)]
    pub proxy_takeovers: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct PortCounters {
    pub rx: u64,
    pub tx: u64,
    pub rx_bytes: u64,
    pub tx_bytes: u64,
    /// This and the next two are the device's counts of frames that never became `rx`.
    pub missed: u64,
    pub no_mbuf: u64,
    pub errors: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct PortRow {
    pub name: Name,
    pub role: String,
    /// The port's `device` or `interface`.
    pub device: String,
    pub driver: String,
    pub up: bool,
    pub speed_mbps: Option<u32>,
    pub mac: String,
    pub addresses: Vec<String>,
    #[serde(default)]
    pub duplicates: Vec<crate::engine::report::DuplicateRow>,
    pub mtu: u16,
    pub vlan: Option<u16>,
    /// The name of its twin in the kernel.
    #[serde(default)]
    pub tap: Option<String>,
    pub promiscuous: bool,
    pub rx_queues: usize,
    pub tx_queues: usize,
    pub numa_node: Option<u32>,
    /// None for the unnamed table.
    #[serde(default)]
    pub vrf: Option<Name>,
    #[serde(default)]
    pub shutdown: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Workers {
    pub workers: Vec<WorkerRow>,
    pub pools: Vec<PoolRow>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct WorkerRow {
    pub cpu: Option<u16>,
    pub packets: u64,
    /// The part of `cycles` that it spent on packets.
    pub busy_cycles: u64,
    pub cycles: u64,
    pub stuck: bool,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct PoolRow {
    pub numa_node: Option<u32>,
    pub size: u32,
    pub in_use: u32,
    pub hugepages: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Captured {
    pub frames: Vec<CapturedFrame>,
    /// How many were left out since the capture began, because the client was too slow.
    pub lost: u64,
    /// The ports that were added since the last reply.
    #[serde(default, rename = "new-ports", skip_serializing_if = "Vec::is_empty")]
    pub new_ports: Vec<Name>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct CapturedFrame {
    /// Since 1970.
    pub time_ns: u64,
    /// By its place among the node's ports when the capture began, which the `new_ports` follow.
    pub port: u16,
    pub outbound: bool,
    pub verdict: String,
    #[serde(with = "hex")]
    pub bytes: Vec<u8>,
}

impl WorkerRow {
    /// The share of the time since `earlier` that it spent on packets, from 0 to 1.
    pub fn load_since(&self, earlier: &Self) -> f64 {
        let busy = self.busy_cycles.saturating_sub(earlier.busy_cycles);
        (busy as f64 / self.cycles.saturating_sub(earlier.cycles).max(1) as f64).min(1.0)
    }
}
