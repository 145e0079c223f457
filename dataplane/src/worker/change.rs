//! Changing the ports of a running node.
//!
//! 1. [`provide_devices`] does all that can fail, while the old ports go on forwarding.
//! 2. [`Dataplane::switch_ports`] puts the new ports in force, together with their tables.
//! 3. [`settle_devices`] makes the devices fit the ports in force. If the second step was left out, it undoes the first.
//!
//! A NIC can take seconds to start or close. So that is done on the caller's thread, and holds up no BFD session.

use super::device::{OpenDevice, Opened};
use super::pools::Pools;
use super::queue::Queues;
use super::settings::by_device;
use super::wiring::Slot;
use super::{Dataplane, Device, Error, Machine, PortSettings, Settings};
use crate::wire::Mac;

/// A way to the thread that has the [`Dataplane`]. One change at a time may use it.
pub trait Remote {
    /// None if the node has stopped.
    fn run<T: Send + 'static>(&self, job: impl FnOnce(&mut Dataplane) -> T + Send + 'static) -> Option<T>;
}

/// Opens the devices that `ports` need, and raises MTUs.
pub fn provide_devices(dataplane: &impl Remote, ports: &[PortSettings]) -> Result<(), Error> {
    let mut devices = by_device(ports);
    let (started, open) = ask(dataplane, |it| Ok((it.started.clone(), it.ports.settings())))?;
    for port in &devices {
        if !started.can_serve(&Settings { ports: vec![port.clone()], ..started.clone() }) {
            let message =
                format!("DPDK was started without what a device like {:?} needs", port.device.name());
            return Err(Error::new(message).on_port(&port.name).until_restart());
        }
    }
    // What disturbs no traffic is tried first.
    let in_use: hashbrown::HashSet<_> = open.iter().map(|port| port.device.identity()).collect();
    devices.sort_by_cached_key(|port| in_use.contains(&port.device.identity()));
    devices.into_iter().try_for_each(|port| provide(dataplane, port))
}

/// Closes the devices that no port is on, opens any that a failed change has closed, and lowers MTUs.
pub fn settle_devices(dataplane: &impl Remote) -> Result<(), Error> {
    let (ports, unused) =
        ask(dataplane, |it| Ok((it.ports.settings(), it.ports.unused().collect::<Vec<_>>())))?;
    let close = |slot| {
        let (device, _queues) = ask(dataplane, move |it| it.detach(slot))?;
        // An interface gets the MTU back that it had.
        let interface = device.filter(|device| matches!(device.settings.device, Device::Interface(_)));
        interface.map_or(Ok(()), |mut device| device.set_mtu(0).map(drop))
    };
    let settle = |port: PortSettings| {
        provide(dataplane, port.clone())?;
        ask(dataplane, move |it| match it.device_of(&port) {
            Some(device) if device.settings.mtu > port.mtu => device.set_mtu(port.mtu).map(drop),
            _ => Ok(()),
        })
    };
    let closed = unused.into_iter().map(close).fold(Ok(()), Result::and);
    by_device(&ports).into_iter().map(settle).fold(closed, Result::and)
}

/// What a device lacks for its ports.
enum Lack {
    Nothing,
    Buffers,
    /// It is closed, or it is open in this slot and cannot change while it runs.
    Opening(Option<Slot>),
}

fn provide(dataplane: &impl Remote, port: PortSettings) -> Result<(), Error> {
    let wanted = port.clone();
    match ask(dataplane, move |it| it.adapt(&wanted)).map_err(|error| error.on_port(&port.name))? {
        Lack::Nothing => Ok(()),
        Lack::Buffers => {
            let buffers = with_pools(dataplane, &port, |pools| pools.share(&port, None))?;
            ask(dataplane, move |it| {
                it.device_of(&port).into_iter().zip([buffers]).for_each(|(device, new)| device.buffers = new);
                it.rewire()
            })
        }
        Lack::Opening(slot) => {
            OpenDevice::examine(&port, &Machine::at("/"))?;
            drop(slot.map(|slot| ask(dataplane, move |it| it.detach(slot))).transpose()?);
            let (eal, workers) = ask(dataplane, |it| Ok((it.eal, it.workers())))?;
            let opened = with_pools(dataplane, &port, |pools| OpenDevice::open(eal, &port, workers, pools))?;

            ask(dataplane, move |it| it.attach(opened))
        }
    }
}

fn with_pools<T>(
    dataplane: &impl Remote,
    port: &PortSettings,
    work: impl FnOnce(&mut Pools) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut pools = ask(dataplane, |it| Ok(it.pools.clone()))?;
    pools.size_for(port);
    let result = work(&mut pools).map_err(|error| error.on_port(&port.name));
    dataplane.run(move |it| it.pools = pools);
    result
}

fn ask<T: Send + 'static>(
    dataplane: &impl Remote,
    job: impl FnOnce(&mut Dataplane) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    dataplane.run(job).unwrap_or_else(|| Err(Error::new("the node is stopping")))
}

impl Dataplane {
    /// The MAC of each of these ports, once their devices are provided.
    pub fn macs_of(&self, ports: &[PortSettings]) -> Vec<Mac> {
        self.ports.macs_of(ports)
    }

    fn device_of(&mut self, port: &PortSettings) -> Option<&mut OpenDevice> {
        self.ports.device(self.ports.slot_of(&port.device)?)
    }

    /// Does what a device can while it runs.
    fn adapt(&mut self, port: &PortSettings) -> Result<Lack, Error> {
        let slot = self.ports.slot_of(&port.device);
        let Some(device) = self.device_of(port).filter(|device| device.settings.device == port.device) else {
            return Ok(Lack::Opening(slot));
        };
        if device.settings.mtu < port.mtu && !device.set_mtu(port.mtu)? {
            return Ok(Lack::Opening(slot));
        }
        let is_interface = matches!(port.device, Device::Interface(_));
        Ok(if is_interface && !device.buffers.holds(port.mtu) { Lack::Buffers } else { Lack::Nothing })
    }

    fn attach(&mut self, opened: Opened) -> Result<(), Error> {
        let queues = self.ports.attach(opened);
        self.deal(queues)?;
        self.rewire()
    }

    /// The device is closed when both are dropped.
    fn detach(&mut self, slot: Slot) -> Result<(Option<OpenDevice>, Vec<Queues>), Error> {
        let queues = self.deal((0..self.workers()).map(|_| Queues::none(slot)).collect())?;
        let device = self.ports.detach(slot);
        self.rewire().map(|()| (device, queues))
    }
}
