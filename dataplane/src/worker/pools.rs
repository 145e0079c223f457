//! The pools of packet buffers: one on each NUMA node, and more for devices and MTUs that come later.

use std::sync::{Arc, Weak};

use super::plan::{self, Plan};
use super::{Device, Error, Machine, PoolCounters, PortSettings, Settings};
use crate::dpdk::{Backing, Eal, Pool};

#[derive(Clone)]
pub struct Pools {
    eal: Eal,
    /// The next pool is made for these.
    settings: Settings,
    any_memory: bool,
    made: Vec<Stock>,
}

#[derive(Clone)]
struct Stock {
    pool: Pool,
    room: u16,
    /// The DPDK devices whose rings it can fill.
    devices: usize,
    /// Each of those holds a weak reference.
    users: Arc<()>,
}

/// A device's right to a pool. A pool is never freed, but serves another device when this is dropped.
pub struct Share {
    pub pool: Pool,
    room: u16,
    _rings: Option<Weak<()>>,
}

impl Share {
    pub fn holds(&self, mtu: u16) -> bool {
        plan::buffer_room(mtu).is_ok_and(|room| room <= self.room)
    }
}

impl Pools {
    pub fn new(eal: Eal, settings: &Settings, plan: &Plan) -> Self {
        Self { eal, settings: settings.clone(), any_memory: plan.any_memory, made: vec![] }
    }

    /// From now on, a new pool is only for the device of this port.
    pub fn size_for(&mut self, port: &PortSettings) {
        self.settings.ports = vec![port.clone()];
    }

    pub fn counters(&self) -> Vec<PoolCounters> {
        self.made.iter().map(|made| PoolCounters::of(made.pool, self.eal.has_hugepages())).collect()
    }

    /// The size of the largest buffer.
    pub fn room(&self) -> u16 {
        self.made.iter().map(|made| made.room).fold(0, u16::max)
    }

    /// A pool on a NUMA node, or any pool for a device that is on none.
    pub fn share(&mut self, port: &PortSettings, node: Option<u32>) -> Result<Share, Error> {
        let (node, room) = (node.filter(|_| self.eal.has_hugepages()), plan::buffer_room(port.mtu)?);
        let has_rings = matches!(port.device, Device::Dpdk(_));
        let fits = |made: &&Stock| {
            (node.is_none() || made.pool.backing() == Backing::Eal(node))
                && made.room >= room
                && (!has_rings || Arc::weak_count(&made.users) < made.devices)
        };
        let Stock { pool, room, users, .. } = match self.made.iter().find(fits) {
            Some(made) => made.clone(),
            None => self.make(node)?,
        };
        Ok(Share { pool, room, _rings: has_rings.then(|| Arc::downgrade(&users)) })
    }

    fn make(&mut self, node: Option<u32>) -> Result<Stock, Error> {
        let (size, room) = (plan::pool_size(&self.settings), plan::buffer_room(self.settings.largest_mtu())?);
        let make = |backing| Pool::new(self.eal, size, room, backing);
        let pool = match (self.eal.has_hugepages(), self.any_memory) {
            (false, true) => make(Backing::Anonymous),
            // Another process may have taken the hugepages meanwhile.
            (true, true) => make(Backing::Eal(node)).or_else(|_| make(Backing::Anonymous)),
            (_, false) => make(Backing::Eal(node)),
        };
        let pool = pool.map_err(|error| {
            if self.eal.has_hugepages() && !self.any_memory {
                return plan::no_hugepages(
                    plan::memory_for(size, room),
                    Machine::at("/").free_hugepages(node),
                );
            }
            Error::new(format!("cannot make a pool of {size} buffers: {error}")).with_help(
                "lower `runtime.buffers`, and see that the package librte-mempool-ring is installed",
            )
        })?;
        let devices = if self.settings.buffers.is_some() { usize::MAX } else { self.settings.dpdk_devices() };
        let made = Stock { pool, room, devices, users: Arc::default() };
        self.made.push(made.clone());
        Ok(made)
    }
}
