//! Joins what the workers and the engine know into the socket's replies.

use control::api::{Counters, PoolRow, PortCounters, PortRow, WorkerRow, Workers};
use control::domain::{Device, Name, Port};
use control::engine::Engine;
use dataplane::worker::{self, PortStatus};
use dataplane::{DropReason, PortId};

use super::watchdog::STUCK_AFTER;

/// In the order of their ids.
pub fn own_ports(engine: &Engine) -> impl Iterator<Item = (PortId, &Name, &Port)> {
    places(engine).filter(|(.., port)| !port.is_vacant())
}

fn places(engine: &Engine) -> impl Iterator<Item = (PortId, &Name, &Port)> {
    let ports = engine.domain().nodes.get(engine.node()).into_iter().flat_map(|node| &node.ports);
    (0..).map(PortId).zip(ports).map(|(id, (name, port))| (id, name, port))
}

pub fn counters(engine: &Engine, workers: &worker::Counters) -> Counters {
    let reported = |worker::PortCounters { rx, tx, rx_bytes, tx_bytes, missed, no_mbuf, errors }| {
        PortCounters { rx, tx, rx_bytes, tx_bytes, missed, no_mbuf, errors }
    };
    let counted = |id: PortId| workers.ports.get(id.index()).copied().unwrap_or_default();
    let ports = own_ports(engine).map(|(id, name, _)| (name.clone(), reported(counted(id))));
    // A vacancy has the frames that were under way when its port was removed.
    let vacancies = places(engine).filter(|(.., port)| port.is_vacant()).map(|(id, ..)| counted(id));
    let removed = vacancies.fold(workers.removed_ports, |sum, more| sum.combine(more, u64::wrapping_add));
    let tally = engine.tally();
    let drops = workers.drops.iter().zip(tally.drops).map(|(by_workers, by_engine)| by_workers + by_engine);
    let drops = DropReason::ALL.iter().zip(drops).filter(|&(_, count)| count > 0);
    Counters {
        ports: ports.collect(),
        removed_ports: Some(removed).filter(|it| *it != Default::default()).map(reported),
        drops: drops.map(|(reason, count)| (reason.name().into(), count)).collect(),
        consumed: workers.consumed + tally.consumed,
        generated: workers.generated + tally.generated,
        slow_path: workers.slow_path,
        held: engine.held() as u64,
        proxy_takeovers: engine.proxy_takeovers(),
        sticky_full: engine.sticky_overflows(),
        detour_evictions: engine.detour_evictions(),
    }
}

pub fn ports(engine: &Engine, statuses: &[PortStatus]) -> Vec<PortRow> {
    let row = |(id, name, port): (PortId, &Name, &Port)| {
        let status = statuses.get(id.index())?;
        let (Device::Dpdk(device) | Device::Interface(device)) = &port.device;
        Some(PortRow {
            name: name.clone(),
            role: port.role.to_string(),
            device: device.clone(),
            driver: status.driver.clone(),
            up: status.up,
            speed_mbps: status.speed_mbps,
            mac: status.mac.to_string(),
            addresses: port.addresses.iter().map(ToString::to_string).collect(),
            duplicates: engine.duplicates(id),
            mtu: port.mtu,
            vlan: port.vlan,
            tap: port.tap.clone(),
            promiscuous: status.promiscuous,
            rx_queues: status.rx_queues,
            tx_queues: status.tx_queues,
            numa_node: status.numa_node,
            vrf: port.vrf.clone(),
            shutdown: port.shutdown,
        })
    };
    own_ports(engine).filter_map(row).collect()
}

pub fn workers(counters: &worker::Counters) -> Workers {
    let workers = counters.workers.iter().map(|worker| WorkerRow {
        cpu: worker.cpu,
        packets: worker.packets,
        busy_cycles: worker.busy_cycles,
        cycles: worker.cycles,
        stuck: worker.silent_for >= STUCK_AFTER,
    });
    let pools = counters.pools.iter().map(|pool| PoolRow {
        numa_node: pool.numa_node,
        size: pool.size,
        in_use: pool.in_use,
        hugepages: pool.hugepages,
    });
    Workers { workers: workers.collect(), pools: pools.collect() }
}
