//! The control side of a kernel interface, which may go down, vanish and return.

use std::io;
use std::sync::Arc;

use super::Error;
use crate::dpdk::{Interface, PacketSocket};
use crate::wire::Mac;

pub struct KernelPort {
    name: String,
    interface: Interface,
    mtu: u16,
    /// The interface's MTU when it was found. It never gets less.
    found_mtu: i32,
    /// Whether it was last brought up or down. None until one of them is due.
    enabled: Option<bool>,
    /// One for each worker.
    pub sockets: Vec<Arc<PacketSocket>>,
    /// The index of the interface that the sockets are bound to, while it exists.
    index: Option<i32>,
    promiscuous: bool,
    missed: u64,
}

impl KernelPort {
    pub fn open(name: &str, mtu: u16, workers: usize) -> Result<Self, Error> {
        let explain = |error| explain(name, error);
        let interface = Interface::named(name).map_err(explain)?;
        let mut port = Self {
            name: name.into(),
            interface,
            mtu,
            found_mtu: 0,
            enabled: None,
            sockets: vec![],
            index: None,
            promiscuous: false,
            missed: 0,
        };
        port.sockets = port.attach(workers)?.into_iter().map(Arc::new).collect();
        Ok(port)
    }

    /// The interface's own address. It is never changed: the interface is still the kernel's.
    pub fn mac(&self) -> Option<Mac> {
        self.interface.mac().ok().flatten()
    }

    /// Whether the link is up. If the name now belongs to another interface, the sockets move there.
    pub fn check(&mut self) -> bool {
        self.missed += self.sockets.iter().map(|socket| socket.take_missed()).sum::<u64>();
        let index = self.interface.index().ok();
        if self.index.is_some()
            && (index != self.index || !self.sockets.iter().all(|socket| socket.is_bound()))
        {
            tracing::warn!(interface = ?self.name, "the interface is gone; waiting for it to return");
            self.index = None;
        }
        if self.index.is_none() && index.is_some() {
            match self.attach(self.sockets.len()) {
                Ok(fresh) => {
                    if self.sockets.iter().zip(fresh).try_for_each(|(old, fresh)| old.replace(fresh)).is_err()
                    {
                        self.index = None;
                    }
                    tracing::info!(interface = ?self.name, "the interface is back");
                }
                Err(error) => {
                    tracing::debug!(interface = ?self.name, "cannot use the interface yet: {error}")
                }
            }
        }
        let up = self.index.is_some() && self.interface.is_running();
        // Only while the link is down, since it also hides frames from tc and tcpdump.
        self.sockets.iter().for_each(|socket| _ = socket.bypass_qdisc(!up));
        up
    }

    /// Nothing has changed after an error. An interface that is gone gets the MTU when it is back.
    pub fn set_mtu(&mut self, mtu: u16) -> Result<(), Error> {
        let present = self.interface.mtu().ok().filter(|_| self.index.is_some());
        match present {
            Some(present) if present < mtu.into() => self.raise_mtu(present, mtu)?,
            // Only what this node has raised is lowered.
            Some(present) if present == self.mtu.into() && present > self.found_mtu => {
                _ = self.interface.set_mtu(mtu.max(self.found_mtu.try_into().unwrap_or(u16::MAX)));
            }
            _ => {}
        }
        self.mtu = mtu;
        Ok(())
    }

    fn raise_mtu(&self, present: i32, mtu: u16) -> Result<(), Error> {
        self.interface.set_mtu(mtu).map_err(|error| {
            Error::new(format!("cannot raise the MTU of {:?} from {present} to {mtu}: {error}", self.name))
                .with_help("raise it with `ip link set`, or lower the port's `mtu`")
        })
    }

    /// Without the right to bring the interface up, the port waits with its link down.
    pub fn set_enabled(&mut self, on: bool) {
        if self.index.is_some() && self.enabled.replace(on) != Some(on) {
            _ = self.interface.set_up(on);
        }
    }

    pub fn missed(&self) -> u64 {
        self.missed
    }

    pub fn set_promiscuous(&mut self, on: bool) -> io::Result<()> {
        if let (Some(index), Some(socket), true) = (self.index, self.sockets.first(), on != self.promiscuous)
        {
            socket.set_promiscuous(index, on)?;
            self.promiscuous = on;
        }
        Ok(())
    }

    fn attach(&mut self, count: usize) -> Result<Vec<PacketSocket>, Error> {
        let Self { name, interface, mtu, .. } = &*self;
        let explain = |error| explain(name, error);
        let index = interface.index().map_err(explain)?;
        if interface.mac().map_err(explain)?.is_none() {
            return Err(Error::new(format!("{name:?} is not an Ethernet interface"))
                .with_help("use a NIC, a veth or a tap"));
        }
        let sockets =
            (0..count).map(|_| PacketSocket::bind(index)).collect::<io::Result<Vec<_>>>().map_err(explain)?;
        let present = interface.mtu().map_err(explain)?;
        PacketSocket::share_flows(&sockets).map_err(explain)?;
        // Neighbour solicitations go to multicast groups that the kernel has not joined.
        sockets.iter().take(1).try_for_each(|socket| socket.take_all_multicast(index)).map_err(explain)?;
        if present < i32::from(*mtu) {
            self.raise_mtu(present, *mtu)?;
        }
        (self.index, self.promiscuous, self.found_mtu, self.enabled) = (Some(index), false, present, None);
        Ok(sockets)
    }
}

fn explain(name: &str, error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(libc::ENODEV) => Error::new(format!("there is no interface {name:?}"))
            .with_help("`ip -brief link` lists the interfaces of this network namespace"),
        Some(libc::EPERM | libc::EACCES) => {
            Error::new(format!("no permission to open the interface {name:?}"))
                .with_help("run as root, or with the capabilities CAP_NET_RAW and CAP_NET_ADMIN")
        }
        _ => Error::new(format!("cannot open the interface {name:?}: {error}")),
    }
}
