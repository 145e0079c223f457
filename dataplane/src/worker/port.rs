//! The control side of a port of either kind: opening it, its filters and its link.

use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io};

use super::kernel_port::KernelPort;
use super::kernel_queue::KernelRx;
use super::queue::{Rx, Tx};
use super::{Device, Error, PortSettings};
use crate::dpdk::{self, Eal, Pool, Queues};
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

pub struct Port {
    name: String,
    driver: Driver,
    pub pool: Pool,
    /// A worker that has a transmit queue here.
    pub sender: usize,
    pub status: PortStatus,
}

enum Driver {
    Dpdk {
        port: dpdk::Port,
        /// Its filter lets through the port's MAC and all multicast.
        filter_fits: bool,
        dialled: Instant,
    },
    Kernel(KernelPort),
}

/// A port and its queues, yet to be dealt out.
pub type Opened = (Port, Vec<Rx>, Vec<Tx>);

impl Port {
    /// `pool_on` gives the pool of a NUMA node.
    pub fn open(
        eal: Eal,
        settings: &PortSettings,
        workers: usize,
        pool_on: impl FnOnce(Option<u32>) -> Result<Pool, Error>,
    ) -> Result<Opened, Error> {
        match &settings.device {
            Device::Interface(name) => Self::open_interface(settings, name, workers, pool_on(None)?),
            Device::Dpdk(devargs) => {
                remove_stale_socket(&settings.device);
                let pci_address = settings.device.pci_address();
                let name = pci_address.as_deref().unwrap_or(settings.device.name());
                let device = dpdk::Device::open(eal, name, devargs)
                    .map_err(|error| no_device(&settings.device, &error))?;
                let pool = pool_on(pci_address.and(device.numa_node()))?;
                Self::start_device(settings, device, workers, pool)
            }
        }
    }

    fn open_interface(
        settings: &PortSettings,
        name: &str,
        workers: usize,
        pool: Pool,
    ) -> Result<Opened, Error> {
        let port = KernelPort::open(name, settings.mtu, workers)?;
        let sockets = port.sockets.iter().map(Arc::clone);
        let rx = sockets.clone().map(|socket| Rx::Kernel(Box::new(KernelRx::new(socket, pool)))).collect();
        let tx = sockets.map(Tx::Kernel).collect();
        let status = PortStatus::down(
            "kernel".into(),
            settings.mac.or(port.mac()).unwrap_or_default(),
            workers,
            workers,
        );
        Ok((
            Self { name: settings.name.clone(), driver: Driver::Kernel(port), pool, sender: 0, status },
            rx,
            tx,
        ))
    }

    fn start_device(
        settings: &PortSettings,
        device: dpdk::Device,
        workers: usize,
        pool: Pool,
    ) -> Result<Opened, Error> {
        let (driver, numa_node) = (device.driver(), settings.device.pci_address().and(device.numa_node()));
        let queues = choose_queues(settings, &device, workers)?;
        let (mut port, rx, tx) = device.start(queues, pool).map_err(|error| {
            let help = match error.kind() {
                io::ErrorKind::OutOfMemory => "raise `runtime.buffers`, or reserve more hugepages",
                _ => "the driver's own message is in the log above; check the device's arguments",
            };
            Error::new(format!("cannot start {:?}: {error}", settings.device.name())).with_help(help)
        })?;

        let mac = settings.mac.unwrap_or_else(|| port.mac());
        let has_mac = port.mac() == mac || (port.set_mac(mac).is_ok() && port.mac() == mac);
        // Neighbour discovery needs multicast.
        let filter_fits = port.take_all_multicast().is_ok() && has_mac;
        let status = PortStatus { numa_node, ..PortStatus::down(driver, mac, rx.len(), tx.len()) };
        let driver = Driver::Dpdk { port, filter_fits, dialled: Instant::now() };
        let (rx, tx) = (rx.into_iter().map(Rx::Device).collect(), tx.into_iter().map(Tx::Device).collect());
        Ok((Self { name: settings.name.clone(), driver, pool, sender: 0, status }, rx, tx))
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

    /// Opens the filter if the tables take frames for any MAC, or if it would keep out the port's own.
    pub fn set_filter(&mut self, any_mac: bool) {
        let (wanted, result) = match &mut self.driver {
            Driver::Kernel(port) => {
                let wanted = any_mac || port.mac() != Some(self.status.mac);
                (wanted, port.set_promiscuous(wanted))
            }
            Driver::Dpdk { port, filter_fits, .. } => {
                let wanted = any_mac || !*filter_fits;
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
            tracing::warn!(port = ?self.name, "cannot switch promiscuous mode: {error}");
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
    fn down(driver: String, mac: Mac, rx_queues: usize, tx_queues: usize) -> Self {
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
