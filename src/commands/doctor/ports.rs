//! Each port's device: that it exists, how it is bound, its IOMMU group, and its DPDK driver.

use dataplane::worker::{Device, Machine, PciDevice, PortSettings};

use super::{Finding, Patient};

/// Where Debian's DPDK looks for drivers, in a folder for each release.
const DRIVERS: &str = "usr/lib/x86_64-linux-gnu/dpdk";
/// For a PCI vendor, the drivers of which one is likely to fit.
const VENDORS: &[(&str, &[&str])] = &[
    ("0x8086", &["ice", "i40e", "ixgbe", "iavf", "e1000", "igc"]),
    ("0x15b3", &["mlx5", "mlx4"]),
    ("0x14e4", &["bnxt", "bnx2x"]),
    ("0x1af4", &["virtio"]),
    ("0x15ad", &["vmxnet3"]),
    ("0x1d0f", &["ena"]),
];
/// The drivers that VFIO tolerates on other devices of a group.
const HARMLESS: &[&str] = &["vfio-pci", "pci-stub", "pcieport"];
const ENABLE_IOMMU: &str = "enable VT-d or AMD-Vi in the firmware, add `intel_iommu=on iommu=pt` to the kernel's command line, and reboot";

pub fn examine(Patient { machine, settings, .. }: &Patient) -> Vec<Finding> {
    if settings.ports.is_empty() {
        return vec![match machine.list("sys/kernel/iommu_groups").len() {
            0 => Finding::warning("iommu", "there is no IOMMU, which PCI ports need", ENABLE_IOMMU),
            groups => Finding::ok("iommu", format!("the IOMMU is on, with {groups} groups")),
        }];
    }
    let examine_port = |port: &PortSettings| match (&port.device, port.device.pci_address()) {
        (Device::Interface(name), _) => vec![interface(machine, name)],
        (Device::None, _) => vec![],
        (Device::Dpdk(_), None) => vdev(machine, port.device.name()).into_iter().collect(),
        (Device::Dpdk(_), Some(address)) => match machine.pci_device(&address) {
            Ok(nic) => [Some(binding(&nic)), iommu(machine, &nic), nic_driver(machine, &nic)]
                .into_iter()
                .flatten()
                .collect(),
            Err(error) => vec![Finding::refusal("device", &error)],
        },
    };
    let named = |port| examine_port(port).into_iter().map(move |finding| finding.on_port(&port.name));
    let mut seen = std::collections::HashSet::new();
    settings.ports.iter().filter(|port| seen.insert(&port.device)).flat_map(named).collect()
}

fn interface(machine: &Machine, name: &str) -> Finding {
    if !machine.list("sys/class/net").iter().any(|present| present == name) {
        return Finding::error(
            "device",
            format!("there is no interface {name}"),
            "`ip -brief link` lists the interfaces",
        );
    }
    let routes = machine.read("proc/net/route").unwrap_or_default();
    if routes.lines().any(|route| route.split_whitespace().next() == Some(name)) {
        let fix = "take its addresses off the interface, and give them to the port in the domain file";
        return Finding::warning(
            "device",
            format!("the kernel routes over {name}, and sees its frames too"),
            fix,
        );
    }
    Finding::ok("device", format!("the interface {name} exists"))
}

fn binding(nic: &PciDevice) -> Finding {
    match nic.check_driver() {
        Ok(()) => Finding::ok(
            "binding",
            format!("{} is bound to {}", nic.address, nic.driver.as_deref().unwrap_or_default()),
        ),
        Err(error) => Finding::refusal("binding", &error),
    }
}

fn iommu(machine: &Machine, nic: &PciDevice) -> Option<Finding> {
    // The kernel maps memory for such a NIC.
    if nic.is_shared_with_kernel() {
        return None;
    }
    let real = |group: &&String| !machine.path(format!("dev/vfio/noiommu-{group}")).exists();
    let Some(group) = nic.iommu_group.as_ref().filter(real) else {
        let message = format!("no IOMMU protects the host's memory from {}", nic.address);
        let finding = if nic.check_driver().is_ok() { Finding::warning } else { Finding::error };
        return Some(finding("iommu", message, ENABLE_IOMMU));
    };
    let members = machine.list(format!("sys/kernel/iommu_groups/{group}/devices"));
    let others = members
        .iter()
        .filter(|&member| *member != nic.address)
        .filter_map(|member| machine.pci_device(member).ok());
    let held =
        others.filter(|other| other.driver.as_deref().is_some_and(|driver| !HARMLESS.contains(&driver)));
    let held = held.map(|other| other.address).collect::<Vec<_>>().join(" ");
    if held.is_empty() {
        return Some(Finding::ok("iommu", format!("no other driver holds IOMMU group {group}")));
    }
    let fix = format!("sudo chainring-prepare-host {held}, or move the NIC to another slot");
    Some(Finding::error(
        "iommu",
        format!("IOMMU group {group} is shared with {held}, which the kernel holds"),
        fix,
    ))
}

fn nic_driver(machine: &Machine, nic: &PciDevice) -> Option<Finding> {
    let vendor = machine.read(format!("sys/bus/pci/devices/{}/vendor", nic.address))?;
    let (_, candidates) = VENDORS.iter().find(|(id, _)| *id == vendor)?;
    let installed = installed_drivers(machine)?;
    let fits: Vec<&str> = candidates
        .iter()
        .copied()
        .filter(|candidate| installed.iter().any(|name| name == candidate))
        .collect();
    Some(driver(&nic.address, &fits.join(", ")))
}

/// A vdev's name starts with its driver's.
fn vdev(machine: &Machine, name: &str) -> Option<Finding> {
    let kind = name.trim_start_matches("vdev:").trim_start_matches("net_").trim_start_matches("eth_");
    let installed = installed_drivers(machine)?;
    Some(driver(name, installed.iter().find(|driver| kind.starts_with(*driver)).map_or("", String::as_str)))
}

fn driver(device: &str, installed: &str) -> Finding {
    if installed.is_empty() {
        return Finding::error(
            "driver",
            format!("DPDK has no driver for {device}"),
            "sudo apt install librte-meta-net",
        );
    }
    Finding::ok("driver", format!("installed for {device}: {installed}"))
}

/// `None` if DPDK was not installed from packages, so that there is no telling.
fn installed_drivers(machine: &Machine) -> Option<Vec<String>> {
    let releases = Some(machine.list(DRIVERS)).filter(|releases| !releases.is_empty())?;
    let files = releases.iter().flat_map(|release| machine.list(format!("{DRIVERS}/{release}")));
    Some(
        files
            .filter_map(|file| Some(file.strip_prefix("librte_net_")?.split('.').next()?.to_owned()))
            .collect(),
    )
}
