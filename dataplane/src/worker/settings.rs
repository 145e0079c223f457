//! What the data plane is started with. Only the ports can change while it runs.

use hashbrown::HashMap;

use crate::wire::Mac;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// In the order of their ids. Those with the same device make a trunk.
    pub ports: Vec<PortSettings>,
    /// A worker runs on each. Empty: one worker.
    pub cores: Vec<u16>,
    /// By default workers poll if there is a PCI port.
    pub idle: Option<Idle>,
    /// Further EAL arguments.
    pub eal: Vec<String>,
    /// Workers hand frames to each other, by entropy label or flow.
    pub distribute: bool,
    /// The size of each pool.
    pub buffers: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortSettings {
    pub name: String,
    pub device: Device,
    pub mac: Option<Mac>,
    pub mtu: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Device {
    /// A PCI address or a vdev's name, and the driver's arguments after a comma.
    Dpdk(String),
    /// A kernel interface.
    Interface(String),
    /// The port was removed, and its id is free.
    None,
}

/// What a worker does while no frames come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Poll,
    Sleep,
}

impl Settings {
    pub fn workers(&self) -> usize {
        self.cores.len().max(1)
    }

    pub fn has_pci_port(&self) -> bool {
        self.ports.iter().any(|port| port.device.pci_address().is_some())
    }

    pub fn idle(&self) -> Idle {
        self.idle.unwrap_or(if self.has_pci_port() { Idle::Poll } else { Idle::Sleep })
    }
}

/// One for each device of `ports`: the first port on it, with the largest MTU of them all.
pub(super) fn by_device(ports: &[PortSettings]) -> Vec<PortSettings> {
    let (mut devices, mut places) = (Vec::new(), HashMap::new());
    for port in ports.iter().filter(|port| port.device != Device::None) {
        let place = *places.entry(&port.device).or_insert_with(|| {
            devices.push(port.clone());
            devices.len() - 1
        });
        devices[place].mtu = devices[place].mtu.max(port.mtu);
    }
    devices
}

impl Device {
    /// The same for two that differ only in their driver's arguments or their spelling.
    pub(super) fn identity(&self) -> Self {
        match self {
            Self::Dpdk(_) => Self::Dpdk(self.pci_address().unwrap_or_else(|| self.name().into())),
            _ => self.clone(),
        }
    }

    /// The address as sysfs spells it, if this is a PCI device.
    pub fn pci_address(&self) -> Option<String> {
        let Self::Dpdk(_) = self else { return None };
        let (slot, function) = self.name().trim_start_matches("pci:").split_once('.')?;
        let numbers = slot.split(':').chain([function]).map(|digits| u32::from_str_radix(digits, 16).ok());
        let (domain, bus, device, function) = match numbers.collect::<Option<Vec<_>>>()?[..] {
            [bus, device, function] => (0, bus, device, function),
            [domain, bus, device, function] => (domain, bus, device, function),
            _ => return None,
        };
        Some(format!("{domain:04x}:{bus:02x}:{device:02x}.{function:x}"))
    }

    /// Without the driver's arguments.
    pub fn name(&self) -> &str {
        match self {
            Self::Dpdk(devargs) => devargs.split(',').next().unwrap_or_default(),
            Self::Interface(name) => name,
            Self::None => "",
        }
    }

    /// Whether this is a vdev of that driver.
    pub(super) fn is(&self, driver: &str) -> bool {
        matches!(self, Self::Dpdk(_)) && self.name().trim_start_matches("vdev:").starts_with(driver)
    }

    /// Each value of the driver's argument `key`.
    pub(super) fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        let devargs = if let Self::Dpdk(devargs) = self { devargs.as_str() } else { "" };
        devargs.split(',').filter_map(move |pair| pair.strip_prefix(key)?.strip_prefix('='))
    }
}
