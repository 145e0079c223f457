//! The steps of start-up: the EAL, a pool on each NUMA node, the ports, and their queues dealt out to workers.

use super::plan::{self, Plan};
use super::poll::Queues;
use super::port::Port;
use super::queue::Tx;
use super::{Error, Machine, PoolCounters, Settings};
use crate::PortId;
use crate::dpdk::{Backing, Eal, Pool};

/// Says what is wrong with a NIC, where DPDK would only pass it over.
pub fn check_devices(settings: &Settings, machine: &Machine) -> Result<(), Error> {
    settings.ports.iter().try_for_each(|port| {
        let Some(address) = port.device.pci_address() else { return Ok(()) };
        let checked = machine
            .pci_device(&address)
            .and_then(|device| device.check_driver().and_then(|()| machine.check_access(&device)));
        checked.map_err(|error| error.on_port(&port.name))
    })
}

pub fn start_eal(plan: &Plan) -> Result<Eal, Error> {
    // An isolated CPU is not among those that a process starts with, so the only test is to try it.
    plan.worker_cpus.iter().flatten().try_for_each(|&cpu| plan::run_on(&[cpu]))?;
    // The EAL's own threads inherit this. It then pins the caller, which is undone below.
    plan::run_on(&plan.control_cpus)?;
    tracing::debug!(arguments = ?plan.arguments, "starting DPDK");
    let eal = Eal::start(&plan.arguments).map_err(|error| {
        Error::new(format!("cannot start DPDK: {error}")).with_help(format!(
            "its reason is in the log above; check `runtime.eal`. The arguments were {:?}",
            plan.arguments
        ))
    })?;
    plan::run_on(&plan.control_cpus)?;
    Ok(eal)
}

/// Returns the ports, and each worker's queues.
pub fn open_ports(
    eal: Eal,
    settings: &Settings,
    pools: &mut Pools,
) -> Result<(Vec<Port>, Vec<Queues>), Error> {
    let workers = settings.workers();
    let mut queues_by_worker: Vec<Queues> = (0..workers).map(|_| Queues::default()).collect();
    let mut ports = vec![];
    // Each port starts where the last one ended, so that devices with one queue spread over the workers.
    let mut first = 0;
    for (id, settings) in (0..).map(PortId).zip(&settings.ports) {
        let opened = Port::open(eal, settings, workers, |node| pools.on(node));
        let (mut port, rx, tx) = opened.map_err(|error| error.on_port(&settings.name))?;
        let worker = move |queue| (first + queue) % workers;
        first += rx.len();

        rx.into_iter()
            .enumerate()
            .for_each(|(queue, rx)| queues_by_worker[worker(queue)].inputs.push((id, rx)));
        let owners = tx.len();
        if owners == 0 {
            return Err(Error::new("the device has no transmit queue").on_port(&settings.name));
        }
        let borrowed = (owners..workers).map(|queue| Tx::Via(worker(queue % owners)));
        tx.into_iter()
            .chain(borrowed)
            .enumerate()
            .for_each(|(queue, tx)| queues_by_worker[worker(queue)].outputs.push(tx));
        queues_by_worker.iter_mut().for_each(|queues| queues.pools.push(port.pool));
        port.sender = worker(0);
        ports.push(port);
    }
    Ok((ports, queues_by_worker))
}

pub struct Pools {
    eal: Eal,
    machine: Machine,
    size: u32,
    room: u16,
    any_memory: bool,
    made: Vec<Pool>,
}

impl Pools {
    pub fn new(eal: Eal, plan: &Plan, machine: Machine) -> Self {
        Self {
            eal,
            machine,
            size: plan.pool_size,
            room: plan.buffer_room,
            any_memory: plan.any_memory,
            made: vec![],
        }
    }

    pub fn counters(&self) -> Vec<PoolCounters> {
        self.made.iter().map(|&pool| PoolCounters::of(pool, self.eal.has_hugepages())).collect()
    }

    /// The pool on a NUMA node, or any pool for a port that is on none.
    fn on(&mut self, node: Option<u32>) -> Result<Pool, Error> {
        let node = node.filter(|_| self.eal.has_hugepages());
        if let Some(&pool) =
            self.made.iter().find(|pool| node.is_none() || pool.backing() == Backing::Eal(node))
        {
            return Ok(pool);
        }
        let make = |backing| Pool::new(self.eal, self.size, self.room, backing);
        let pool = match (self.eal.has_hugepages(), self.any_memory) {
            (false, true) => make(Backing::Anonymous),
            // Another process may have taken the hugepages meanwhile.
            (true, true) => make(Backing::Eal(node)).or_else(|_| make(Backing::Anonymous)),
            (_, false) => make(Backing::Eal(node)),
        };
        let pool = pool.map_err(|error| {
            if self.eal.has_hugepages() && !self.any_memory {
                return plan::no_hugepages(
                    plan::memory_for(self.size, self.room),
                    self.machine.free_hugepages(node),
                );
            }
            Error::new(format!("cannot make a pool of {} buffers: {error}", self.size)).with_help(
                "lower `runtime.buffers`, and see that the package librte-mempool-ring is installed",
            )
        })?;
        self.made.push(pool);
        Ok(pool)
    }
}
