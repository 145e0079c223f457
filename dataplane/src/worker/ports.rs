//! The ports in force and the devices that are open, as the control thread knows them.

use std::sync::Arc;

use hashbrown::HashMap;

use super::device::{Demands, OpenDevice, Opened};
use super::queue::{Queues, Rx, Tx};
use super::wiring::{Slot, Wired, Wiring};
use super::{Counters, Device, PortCounters, PortSettings, PortStatus};
use crate::wire::Mac;
use crate::{PortId, Tables};

pub struct Ports {
    workers: usize,
    /// By id.
    ports: Vec<Port>,
    /// By slot.
    devices: Vec<Option<Attached>>,
    /// By a device's identity.
    slots: HashMap<Device, Slot>,
    /// Those of the devices that were closed under their ports. A virtual one may make up another each time.
    own_macs: HashMap<Device, Mac>,
    pub wiring: Arc<Wiring>,
    removed: PortCounters,
    /// Each device starts where the last one ended, so that those with one queue spread over the workers.
    next_worker: usize,
}

struct Port {
    settings: PortSettings,
    /// What the workers had counted under its id before it came.
    inherited: PortCounters,
    /// What devices lost while it was their first port, up to the last change.
    losses: [u64; 3],
}

struct Attached {
    device: OpenDevice,
    /// A worker that has a transmit queue here.
    sender: usize,
    /// Those of its losses that some port has already.
    booked: [u64; 3],
}

impl Ports {
    pub fn new(workers: usize) -> Self {
        let (ports, devices, slots, own_macs, removed) = Default::default();
        Self {
            workers,
            ports,
            devices,
            slots,
            own_macs,
            wiring: Arc::new(Wiring::new([])),
            removed,
            next_worker: 0,
        }
    }

    pub fn settings(&self) -> Vec<PortSettings> {
        self.ports.iter().map(|port| port.settings.clone()).collect()
    }

    pub fn len(&self) -> usize {
        self.ports.len()
    }

    pub fn slot_of(&self, device: &Device) -> Option<Slot> {
        self.slots.get(&device.identity()).copied()
    }

    pub fn device(&mut self, slot: Slot) -> Option<&mut OpenDevice> {
        Some(&mut self.devices.get_mut(slot.index())?.as_mut()?.device)
    }

    /// The open devices that no port is on.
    pub fn unused(&self) -> impl Iterator<Item = Slot> {
        self.slots.values().copied().filter(|&slot| self.wiring.device(slot).is_none())
    }

    /// Gives a device a slot, and returns each worker's queues.
    pub fn attach(&mut self, (mut device, rx, tx): Opened) -> Vec<Queues> {
        device.own_mac = self.own_macs.remove(&device.settings.device.identity()).unwrap_or(device.own_mac);
        let free = self.devices.iter().position(Option::is_none).unwrap_or(self.devices.len());
        self.devices.resize_with(self.devices.len().max(free + 1), || None);
        let (slot, first, workers, owners) = (Slot(free as u16), self.next_worker, self.workers, tx.len());
        self.next_worker += rx.len();
        let mut inputs: Vec<Vec<Rx>> = (0..workers).map(|_| Vec::new()).collect();
        rx.into_iter().enumerate().for_each(|(queue, rx)| inputs[queue % workers].push(rx));
        let borrowed = (owners..workers).map(|queue| Tx::Via((first + queue % owners) % workers));
        let queues = inputs.into_iter().zip(tx.into_iter().chain(borrowed));
        let mut queues: Vec<_> = queues.map(|(inputs, output)| Queues::new(slot, inputs, output)).collect();
        queues.rotate_right(first % workers);
        self.slots.insert(device.settings.device.identity(), slot);
        self.devices[free] = Some(Attached { device, sender: first % workers, booked: [0; 3] });
        queues
    }

    /// The workers have given its queues back.
    pub fn detach(&mut self, slot: Slot) -> Option<OpenDevice> {
        self.book_losses();
        let Attached { device, .. } = self.devices.get_mut(slot.index())?.take()?;
        self.slots.remove(&device.settings.device.identity());
        if self.wiring.device(slot).is_some() {
            self.own_macs.insert(device.settings.device.identity(), device.own_mac);
        }
        Some(device)
    }

    /// `ports` are no fewer than before. `counted` is what the workers have under each of their ids so far.
    pub fn replace(&mut self, ports: &[PortSettings], counted: &[PortCounters]) {
        self.book_losses();
        let mut old = std::mem::take(&mut self.ports).into_iter();
        for (settings, &counted) in ports.iter().cloned().zip(counted) {
            self.ports.push(match old.next() {
                Some(port) if port.settings.name == settings.name => Port { settings, ..port },
                gone => {
                    let total = gone.map(|port| port.total(counted)).unwrap_or_default();
                    self.removed = self.removed.combine(total, u64::wrapping_add);
                    Port { settings, inherited: counted, losses: [0; 3] }
                }
            });
        }
    }

    /// After a change of ports, devices or pools.
    pub fn rewire(&mut self) {
        self.book_losses();
        let wired = (0..).map(PortId).zip(&self.ports).filter_map(|(id, port)| {
            let slot = self.slot_of(&port.settings.device)?;
            Some(Wired { slot, port: id, pool: self.attached(slot)?.device.buffers.pool })
        });
        self.wiring = Arc::new(Wiring::new(wired));
    }

    /// The MAC that each of `ports` has, or would have.
    pub fn macs_of<'a>(&self, ports: impl IntoIterator<Item = &'a PortSettings>) -> Vec<Mac> {
        let own = |port: &PortSettings| Some(self.attached(self.slot_of(&port.device)?)?.device.own_mac);
        ports.into_iter().map(|port| port.mac.or_else(|| own(port)).unwrap_or_default()).collect()
    }

    /// The worker that sends the control thread's frames on a port, and the port's device.
    pub fn sender(&self, port: PortId) -> Option<(usize, Wired)> {
        let slot = self.wiring.slot_of(port);
        Some((self.attached(slot)?.sender, self.wiring.device(slot)?))
    }

    /// Sets each device's filter and link as its ports need them.
    pub fn follow(&mut self, tables: &Tables) {
        let mut demands = vec![Demands::default(); self.devices.len()];
        for (id, port) in (0..).map(PortId).zip(&tables.compiled.ports).filter(|(_, port)| !port.is_shut) {
            if let Some(Demands { mac, any_mac }) = demands.get_mut(self.wiring.slot_of(id).index()) {
                *any_mac |= *mac.get_or_insert(port.mac) != port.mac || tables.promiscuous(id);
            }
        }
        for Wired { slot, .. } in &Arc::clone(&self.wiring).devices {
            self.device(*slot).into_iter().for_each(|device| device.meet(demands[slot.index()]));
        }
    }

    /// Reads the links. A port is down while it is shut down in `tables`, or has no device.
    pub fn check(&mut self, tables: Option<&Tables>) -> Vec<PortStatus> {
        self.devices.iter_mut().flatten().for_each(|attached| attached.device.check());
        tables.into_iter().for_each(|tables| self.follow(tables));
        let macs = self.macs_of(self.ports.iter().map(|port| &port.settings));
        let status = |(id, mac): (PortId, Mac)| {
            let is_shut =
                tables.and_then(|it| it.compiled.ports.get(id.index())).is_some_and(|it| it.is_shut);
            match self.attached(self.wiring.slot_of(id)).map(|attached| attached.device.status.clone()) {
                Some(status) => PortStatus { up: status.up && !is_shut, mac, ..status },
                None => PortStatus::down(String::new(), mac, 0, 0),
            }
        };
        (0..).map(PortId).zip(macs).map(status).collect()
    }

    /// Turns what the workers have counted under each id into what its present port has.
    pub fn complete(&self, counters: &mut Counters) {
        counters
            .ports
            .iter_mut()
            .zip(&self.ports)
            .for_each(|(counted, port)| *counted = port.total(*counted));
        for wired in &self.wiring.devices {
            if let Some((counted, attached)) =
                counters.ports.get_mut(wired.port.index()).zip(self.attached(wired.slot))
            {
                *counted = counted.combine(of_losses(attached.unbooked()), u64::wrapping_add);
            }
        }
        counters.removed_ports = self.removed;
    }

    pub fn close(&mut self) {
        self.devices.clear();
    }

    fn attached(&self, slot: Slot) -> Option<&Attached> {
        self.devices.get(slot.index())?.as_ref()
    }

    /// A device's losses count on its first port, which may be about to change.
    fn book_losses(&mut self) {
        for wired in &self.wiring.devices {
            let attached = self.devices.get_mut(wired.slot.index()).and_then(Option::as_mut);
            let Some((port, attached)) = self.ports.get_mut(wired.port.index()).zip(attached) else {
                continue;
            };
            for (kind, lost) in attached.unbooked().into_iter().enumerate() {
                port.losses[kind] += lost;
                attached.booked[kind] += lost;
            }
        }
    }
}

impl Port {
    fn total(&self, counted: PortCounters) -> PortCounters {
        counted.combine(self.inherited, u64::wrapping_sub).combine(of_losses(self.losses), u64::wrapping_add)
    }
}

impl Attached {
    fn unbooked(&self) -> [u64; 3] {
        let losses = self.device.losses();
        std::array::from_fn(|kind| losses[kind].saturating_sub(self.booked[kind]))
    }
}

fn of_losses([missed, no_mbuf, errors]: [u64; 3]) -> PortCounters {
    PortCounters { missed, no_mbuf, errors, ..PortCounters::default() }
}
