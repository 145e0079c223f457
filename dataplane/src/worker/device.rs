//! The control side of a device of either kind: opening it, its MTU, its filters and its link.

use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io};

use super::kernel_port::KernelPort;
use super::kernel_queue::KernelRx;
use super::pools::{Pools, Share};
use super::queue::{Rx, Tx};
use super::{Device, Error, Machine, PortSettings};
use crate::dpdk::{self, Eal, Queues};
use crate::wire::Mac;

const REDIAL_EVERY: Duration = Duration::from_secs(1);
/// To these drivers, checksum offload means that a frame may come with its checksum unfinished. That suits
/// a host, but a forwarder would pass the frame on.
const PARAVIRTUAL: &[&str] = &["net_virtio", "net_vhost", "net_vmxnet3", "net_netvsc", "net_tap"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortStatus {
    pub up: bool,
    pub speed_mbps: Option<u32>,
    pub driver: String,
    pub mac: Mac,
    pub promiscuous: bool,
    pub rx_queues: usize,
    pub tx_queues: usize,
    pub numa_node: Option<u32>,
}

pub struct OpenDevice {
    /// Those of the first port that it was opened for, with the MTU that it now takes.
    pub settings: PortSettings,
    driver: Driver,
    pub buffers: Share,
    /// That of its ports which have no `mac`.
    pub own_mac: Mac,
    pub status: PortStatus,
}

enum Driver {
    Dpdk {
        port: dpdk::Port,
        takes_multicast: bool,
        /// The address that its filter was last asked to let through, and whether it does.
        filtered: (Mac, bool),
        enabled: bool,
        dialled: Instant,
    },
    Kernel(KernelPort),
}

/// A device and its queues, yet to be dealt out.
pub type Opened = (OpenDevice, Vec<Rx>, Vec<Tx>);

/// What a device's ports ask of it.
#[derive(Clone, Copy, Default)]
pub struct Demands {
    /// That of the first port which is not shut down. None if they all are.
    pub mac: Option<Mac>,
    pub any_mac: bool,
}

impl OpenDevice {
    /// Says what is wrong with a NIC, where DPDK would only pass it over.
    pub fn examine(settings: &PortSettings, machine: &Machine) -> Result<(), Error> {
        let Some(address) = settings.device.pci_address() else { return Ok(()) };
        let checked = machine
            .pci_device(&address)
            .and_then(|device| device.check_driver().and_then(|()| machine.check_access(&device)));
        checked.map_err(|error| error.on_port(&settings.name))
    }

    pub fn open(
        eal: Eal,
        settings: &PortSettings,
        workers: usize,
        pools: &mut Pools,
    ) -> Result<Opened, Error> {
        let mut open = || match &settings.device {
            Device::Interface(name) => {
                Self::open_interface(settings, name, workers, pools.share(settings, None)?)
            }
            Device::Dpdk(devargs) => {
                remove_stale_socket(&settings.device);
                let pci_address = settings.device.pci_address();
                let name = pci_address.as_deref().unwrap_or(settings.device.name());
                let device = dpdk::Device::open(eal, name, devargs)
                    .map_err(|error| no_device(&settings.device, &error))?;
                let buffers = pools.share(settings, pci_address.and(device.numa_node()))?;
                Self::start_device(settings, device, workers, buffers)
            }
            Device::None => Err(Error::new("it has no device")),
        };
        open().map_err(|error| error.on_port(&settings.name))
    }

    fn open_interface(
        settings: &PortSettings,
        name: &str,
        workers: usize,
        buffers: Share,
    ) -> Result<Opened, Error> {
        let port = KernelPort::open(name, settings.mtu, workers)?;
        let sockets = port.sockets.iter().map(Arc::clone);
        let rx = sockets.clone().map(|socket| Rx::Kernel(Box::new(KernelRx::new(socket)))).collect();
        let tx = sockets.map(Tx::Kernel).collect();
        let own_mac = port.mac().unwrap_or_default();
        let status = PortStatus::down("kernel".into(), own_mac, workers, workers);
        Ok((
            Self { settings: settings.clone(), driver: Driver::Kernel(port), buffers, own_mac, status },
            rx,
            tx,
        ))
    }

    fn start_device(
        settings: &PortSettings,
        device: dpdk::Device,
        workers: usize,
        buffers: Share,
    ) -> Result<Opened, Error> {
        let (driver, numa_node) = (device.driver(), settings.device.pci_address().and(device.numa_node()));
        let queues = choose_queues(settings, &device, workers)?;
        let (mut port, rx, tx) = device.start(queues, buffers.pool).map_err(|error| {
            let help = match error.kind() {
                io::ErrorKind::OutOfMemory => "raise `runtime.buffers`, or reserve more hugepages",
                _ => "the driver's own message is in the log above; check the device's arguments",
            };
            Error::new(format!("cannot start {:?}: {error}", settings.device.name())).with_help(help)
        })?;

        if tx.is_empty() {
            return Err(Error::new("the device has no transmit queue"));
        }
        // Neighbour discovery needs multicast.
        let (own_mac, takes_multicast) = (port.mac(), port.take_all_multicast().is_ok());
        let status = PortStatus { numa_node, ..PortStatus::down(driver, own_mac, rx.len(), tx.len()) };
        let (filtered, dialled) = ((own_mac, true), Instant::now());
        let driver = Driver::Dpdk { port, takes_multicast, filtered, enabled: true, dialled };
        let (rx, tx) = (rx.into_iter().map(Rx::Device).collect(), tx.into_iter().map(Tx::Device).collect());
        Ok((Self { settings: settings.clone(), driver, buffers, own_mac, status }, rx, tx))
    }

    /// Returns false if the device has to be opened anew for that. An interface's `buffers` are the caller's care.
    pub fn set_mtu(&mut self, mtu: u16) -> Result<bool, Error> {
        match &mut self.driver {
            Driver::Kernel(port) => port.set_mtu(mtu)?,
            Driver::Dpdk { .. } if !self.buffers.holds(mtu) => return Ok(false),
            Driver::Dpdk { .. } if self.settings.device.is("net_memif") => {}
            Driver::Dpdk { port, .. } => {
                if port.set_mtu(mtu).is_err() {
                    return Ok(false);
                }
            }
        }
        self.settings.mtu = mtu;
        Ok(true)
    }

    /// Brings the status up to date, and reconnects what can be reconnected.
    pub fn check(&mut self) {
        (self.status.up, self.status.speed_mbps) = match &mut self.driver {
            Driver::Kernel(port) => (port.check(), None),
            Driver::Dpdk { port, dialled, .. } => {
                let link = port.link();
                if !link.0 && dialled.elapsed() >= REDIAL_EVERY {
                    port.redial();
                    *dialled = Instant::now();
                }
                link
            }
        };
    }

    /// Opens the filter if the tables take frames for any MAC, or if it would keep out a port's own. The link is
    /// turned off while all ports are shut down.
    pub fn meet(&mut self, Demands { mac, any_mac }: Demands) {
        let (wanted, result) = match &mut self.driver {
            Driver::Kernel(port) => {
                port.set_enabled(mac.is_some());
                let wanted = any_mac || mac.is_some_and(|mac| port.mac() != Some(mac));
                (wanted, port.set_promiscuous(wanted))
            }
            Driver::Dpdk { port, takes_multicast, filtered, enabled, .. } => {
                if std::mem::replace(enabled, mac.is_some()) != *enabled {
                    // Where the driver cannot, the ports still drop all frames.
                    _ = port.set_link(*enabled);
                }
                if let Some(mac) = mac.filter(|&mac| mac != filtered.0) {
                    *filtered = (mac, port.set_mac(mac).is_ok() && port.mac() == mac);
                }
                let wanted = any_mac || !(*takes_multicast && filtered.1);
                (
                    wanted,
                    if wanted == self.status.promiscuous { Ok(()) } else { port.set_promiscuous(wanted) },
                )
            }
        };
        // A device that knows no promiscuous mode has no filter either.
        if let Err(error) = result
            && wanted != self.status.promiscuous
            && error.raw_os_error() != Some(libc::ENOTSUP)
        {
            tracing::warn!(port = ?self.settings.name, "cannot switch promiscuous mode: {error}");
        }
        self.status.promiscuous = wanted;
    }

    /// As [`dpdk::Port::losses`].
    pub fn losses(&self) -> [u64; 3] {
        match &self.driver {
            Driver::Kernel(port) => [port.missed(), 0, 0],
            Driver::Dpdk { port, .. } => port.losses(),
        }
    }
}

impl PortStatus {
    pub(super) fn down(driver: String, mac: Mac, rx_queues: usize, tx_queues: usize) -> Self {
        Self {
            up: false,
            speed_mbps: None,
            driver,
            mac,
            promiscuous: false,
            rx_queues,
            tx_queues,
            numa_node: None,
        }
    }
}

fn choose_queues(settings: &PortSettings, device: &dpdk::Device, workers: usize) -> Result<Queues, Error> {
    let (driver, (max_rx, max_tx)) = (device.driver(), device.max_queues());
    let workers = u16::try_from(workers).unwrap_or(u16::MAX);
    let (rx, tx) = match driver.as_str() {
        // The peer decides how many queues work, and only the first is certain to.
        "net_memif" | "net_vhost" => (1, 1),
        // Their arguments made the queues, and frames arrive on each whether it is polled or not.
        "net_pcap" | "net_af_packet" | "net_af_xdp" => (max_rx, workers),
        _ => (workers, workers),
    };
    let memif = driver == "net_memif";
    // memif reports 1500, yet carries any frame in several slots.
    if settings.mtu > device.max_mtu() && !memif {
        return Err(Error::new(format!(
            "{:?} cannot take an MTU of {}",
            settings.device.name(),
            settings.mtu
        ))
        .with_help(format!("set `mtu` to {} or less", device.max_mtu())));
    }
    let checksums = !PARAVIRTUAL.iter().any(|name| driver.starts_with(name));
    let dials = memif && !settings.device.values("role").any(|role| role == "server");
    Ok(Queues {
        rx: rx.min(max_rx),
        tx: tx.min(max_tx),
        mtu: settings.mtu.min(device.max_mtu()),
        checksums,
        dials,
    })
}

/// A memif server that was killed leaves its socket file, and could not start again beside it.
fn remove_stale_socket(device: &Device) {
    let has = |key, value| device.values(key).any(|given| given == value);
    let serves_a_file = device.is("net_memif") && has("role", "server") && has("socket-abstract", "no");
    let path = device.values("socket").last().unwrap_or("/run/memif.sock");
    if serves_a_file
        && fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && UnixStream::connect(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        _ = fs::remove_file(path);
    }
}

fn no_device(device: &Device, error: &io::Error) -> Error {
    let name = device.name();
    if error.kind() == io::ErrorKind::ResourceBusy {
        return Error::new(format!("{name:?} is in use")).with_help("give each port a device of its own");
    }
    if device.pci_address().is_some() {
        return Error::new(format!("no DPDK driver took the device {name}")).with_help(
            "install its driver (`apt install librte-meta-net` has them all), and see that no other process holds the device",
        );
    }
    Error::new(format!("cannot create the device {name:?}")).with_help(
        "DPDK's reason is in the log above. A vdev starts with its driver's name, as in net_memif0, and each driver is a \
         package (`apt install librte-meta-net` has them all). For a kernel interface, write `interface:` in place of `device:`",
    )
}
