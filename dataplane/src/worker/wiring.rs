//! Which device each port is on. A device has the same slot in every worker for as long as it is open.

use crate::PortId;
use crate::dpdk::Pool;

/// Indexes a worker's queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(pub u16);

impl Slot {
    /// Enough for a device for each port.
    pub const COUNT: usize = PortId::LIMIT;
    const NONE: Self = Self(u16::MAX);

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A device that has ports.
#[derive(Clone, Copy)]
pub struct Wired {
    pub slot: Slot,
    /// The first of them. The tables know the others, as its trunk.
    pub port: PortId,
    /// Its buffers hold any frame that the device carries.
    pub pool: Pool,
}

pub struct Wiring {
    pub devices: Vec<Wired>,
    /// By port. Its second half is for ids that no port has, so that a lookup needs no test.
    slots: Box<[Slot; 2 * PortId::LIMIT]>,
    /// By slot.
    wired: Vec<Option<Wired>>,
}

impl Wiring {
    /// From each port that has a device, in order.
    pub fn new(ports: impl IntoIterator<Item = Wired>) -> Self {
        let mut wiring =
            Self { devices: vec![], slots: Box::new([Slot::NONE; 2 * PortId::LIMIT]), wired: vec![] };
        for device @ Wired { slot, port, .. } in
            ports.into_iter().filter(|it| it.port.index() < PortId::LIMIT)
        {
            wiring.slots[port.index()] = slot;
            wiring.wired.resize(wiring.wired.len().max(slot.index() + 1), None);
            if wiring.wired[slot.index()].is_none() {
                wiring.wired[slot.index()] = Some(device);
                wiring.devices.push(device);
            }
        }
        wiring
    }

    /// For a port without a device, a slot that no worker has.
    #[inline(always)]
    pub fn slot_of(&self, port: PortId) -> Slot {
        self.slots[port.index() % self.slots.len()]
    }

    #[inline(always)]
    pub fn device(&self, slot: Slot) -> Option<Wired> {
        *self.wired.get(slot.index())?
    }
}
