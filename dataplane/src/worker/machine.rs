//! What sysfs says about the machine.

use std::fs;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use super::Error;

/// Kernel drivers that hand a NIC over to DPDK.
const PASSING_DRIVERS: &[&str] = &["vfio-pci", "uio_pci_generic", "igb_uio"];
/// Those that keep it, and give DPDK queues of its own.
const SHARING_DRIVERS: &[&str] = &["mlx4_core", "mlx5_core", "mana"];

/// A machine, as seen in the `sys`, `proc` and `dev` beneath a root.
#[derive(Clone, Debug)]
pub struct Machine {
    root: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PciDevice {
    pub address: String,
    pub driver: Option<String>,
    pub numa_node: Option<u32>,
    pub iommu_group: Option<String>,
}

impl Machine {
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.join(relative)
    }

    /// A small file's text, without the newline.
    pub fn read(&self, relative: impl AsRef<Path>) -> Option<String> {
        fs::read_to_string(self.path(relative)).ok().map(|text| text.trim().into())
    }

    /// The names in a directory, sorted.
    pub fn list(&self, relative: impl AsRef<Path>) -> Vec<String> {
        let entries = fs::read_dir(self.path(relative)).into_iter().flatten().flatten();
        let mut names: Vec<String> =
            entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        names.sort();
        names
    }

    /// The bytes in free hugepages of all sizes, on one NUMA node or on all.
    pub fn free_hugepages(&self, numa_node: Option<u32>) -> u64 {
        let sizes = numa_node.map_or("sys/kernel/mm/hugepages".into(), |node| {
            format!("sys/devices/system/node/node{node}/hugepages")
        });
        let free = |size: &String| {
            let kib: u64 = size.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
            let pages: u64 = self.read(format!("{sizes}/{size}/free_hugepages"))?.parse().ok()?;
            Some(pages.saturating_mul(kib).saturating_mul(1024))
        };
        self.list(&sizes).iter().filter_map(free).fold(0, u64::saturating_add)
    }

    pub fn pci_device(&self, address: &str) -> Result<PciDevice, Error> {
        let device = self.path("sys/bus/pci/devices").join(address);
        if !device.exists() {
            return Err(Error::new(format!("there is no PCI device {address}"))
                .with_help("`lspci -D | grep -i ethernet` lists the addresses of this machine's NICs"));
        }
        let target = |link| Some(fs::read_link(device.join(link)).ok()?.file_name()?.to_str()?.to_owned());
        let numa_node =
            fs::read_to_string(device.join("numa_node")).ok().and_then(|text| text.trim().parse().ok());
        Ok(PciDevice {
            address: address.into(),
            driver: target("driver"),
            numa_node,
            iommu_group: target("iommu_group"),
        })
    }

    /// Whether this user may open the device's VFIO group, if it needs one.
    pub fn check_access(&self, device: &PciDevice) -> Result<(), Error> {
        let (Some("vfio-pci"), Some(group)) = (device.driver.as_deref(), &device.iommu_group) else {
            return Ok(());
        };
        let mut files = [format!("dev/vfio/{group}"), format!("dev/vfio/noiommu-{group}")].into_iter();
        match files.find(|file| self.path(file).exists()) {
            Some(file) if access(&self.path(&file), AccessFlags::R_OK | AccessFlags::W_OK).is_ok() => Ok(()),
            Some(file) => Err(Error::new(format!("no permission to open /{file}"))
                .with_help(format!("run as root, or give this user the file: sudo chown $USER /{file}"))),
            None => Err(Error::new(format!("/dev/vfio/{group} is missing"))
                .with_help("in a container, pass in /dev/vfio from the host")),
        }
    }
}

impl PciDevice {
    pub fn is_shared_with_kernel(&self) -> bool {
        self.driver.as_deref().is_some_and(|driver| SHARING_DRIVERS.contains(&driver))
    }

    /// Whether it is bound to a driver that lets DPDK in.
    pub fn check_driver(&self) -> Result<(), Error> {
        let Self { address, driver, .. } = self;
        let state = match driver.as_deref() {
            Some(driver) if PASSING_DRIVERS.contains(&driver) || self.is_shared_with_kernel() => {
                return Ok(());
            }
            Some(driver) => format!("is bound to the kernel's {driver} driver"),
            None => "is bound to no driver".into(),
        };
        Err(Error::new(format!("{address} {state}, and DPDK needs vfio-pci"))
            .with_help(format!("sudo chainring-prepare-host {address}")))
    }
}
