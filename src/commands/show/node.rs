//! The node itself, as text.

use control::api::{Counters, PortRow, Status, WorkerRow, Workers};
use dataplane::DropReason;

use crate::output::{Table, age, escape, or_dash};

pub fn status(status: &Status) -> String {
    let trial = status.confirm_within_ms.map(|left| format!(" (on trial: confirm within {})", age(left)));
    let lines = [
        ("node", status.node.clone()),
        ("release", status.release.clone()),
        ("process", status.pid.to_string()),
        ("up for", age(status.uptime_ms)),
        ("file", status.file.clone() + &trial.unwrap_or_default()),
        ("generation", status.generation.to_string()),
        ("rollbacks", status.rollbacks.to_string()),
        ("saved in", or_dash(status.state_file.as_ref().map(|path| path.display()))),
    ];
    lines.map(|(key, value)| format!("{key:12}{}\n", escape(&value))).concat()
}

pub fn counters(counters: &Counters) -> String {
    let mut ports = Table::new(["PORT", "RX", "TX", "RX BYTES", "TX BYTES", "MISSED", "NO MBUF", "ERRORS"]);
    let removed = counters.removed_ports.iter().map(|sum| ("(removed)", sum));
    for (name, port) in counters.ports.iter().map(|(name, port)| (name.as_str(), port)).chain(removed) {
        ports.row([
            &name,
            &port.rx,
            &port.tx,
            &port.rx_bytes,
            &port.tx_bytes,
            &port.missed,
            &port.no_mbuf,
            &port.errors,
        ]);
    }
    let mut drops = Table::new(["DROP", "FRAMES", "MEANING"]);
    for (reason, frames) in &counters.drops {
        drops.row([reason, frames, &or_dash(reason.parse().ok().map(DropReason::meaning))]);
    }
    let Counters {
        generated, consumed, held, slow_path, proxy_takeovers, sticky_full, detour_evictions, ..
    } = counters;
    let dropped: u64 = counters.drops.values().sum();
    let drops = if dropped == 0 { String::new() } else { format!("{drops}\n") };
    let ends = format!("dropped {dropped}, consumed {consumed}, generated {generated}, held {held}");
    let tables = format!(
        "proxy takeovers {proxy_takeovers}, sticky table full {sticky_full}, detour evictions {detour_evictions}"
    );
    format!("{ports}\n{drops}{ends}\nslow path {slow_path}, {tables}")
}

pub fn ports(ports: &[PortRow]) -> Table<12> {
    let mut table = Table::new([
        "PORT",
        "ROLE",
        "LINK",
        "MBIT/S",
        "MAC",
        "VLAN",
        "VRF",
        "MTU",
        "ADDRESSES",
        "DRIVER",
        "DEVICE",
        "TAP",
    ]);
    for port in ports {
        let link = if port.shutdown {
            "shut"
        } else if port.up {
            "up"
        } else {
            "down"
        };
        let (speed, vlan) = (or_dash(port.speed_mbps), or_dash(port.vlan));
        let duplicates =
            port.duplicates.iter().map(|it| format!("(duplicate: {} at {})", it.address, it.mac));
        let addresses: Vec<_> = port.addresses.iter().cloned().chain(duplicates).collect();
        let addresses = or_dash(Some(addresses.join(" ")).filter(|addresses| !addresses.is_empty()));
        table.row([
            &port.name,
            &port.role,
            &link,
            &speed,
            &port.mac,
            &vlan,
            &or_dash(port.vrf.as_ref()),
            &port.mtu,
            &addresses,
            &port.driver,
            &port.device,
            &or_dash(port.tap.as_ref()),
        ]);
    }
    table
}

pub fn workers(report: &Workers) -> String {
    let mut workers = Table::new(["WORKER", "CPU", "STATE", "PACKETS", "MEAN LOAD"]);
    for (index, worker) in report.workers.iter().enumerate() {
        let state = if worker.stuck { "stuck" } else { "running" };
        let load = format!("{:.0}%", 100.0 * worker.load_since(&WorkerRow::default()));
        workers.row([&index, &or_dash(worker.cpu), &state, &worker.packets, &load]);
    }
    let mut pools = Table::new(["POOL", "NUMA NODE", "MEMORY", "BUFFERS", "IN USE"]);
    for (index, pool) in report.pools.iter().enumerate() {
        let memory = if pool.hugepages { "hugepages" } else { "small pages" };
        pools.row([&index, &or_dash(pool.numa_node), &memory, &pool.size, &pool.in_use]);
    }
    format!("{workers}\n{pools}")
}
