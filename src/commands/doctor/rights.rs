//! Whether the user who runs `doctor` could open the ports.

use dataplane::worker::{Device, Machine};

use super::{Finding, Patient};

const CHECK: &str = "permissions";
const CAP_NET_RAW: u32 = 13;
const CAP_IPC_LOCK: u32 = 14;
pub const USE_THE_UNIT: &str = "run as root, or as the systemd unit chainring.service";

pub fn examine(patient: &Patient) -> Vec<Finding> {
    let Patient { machine, settings, .. } = patient;
    let denied =
        |(port, nic)| Some(Finding::refusal(CHECK, &machine.check_access(&nic).err()?).on_port(port));
    let mut findings: Vec<Finding> = patient.nics().filter_map(denied).collect();

    let has_interface = settings.ports.iter().any(|port| matches!(port.device, Device::Interface(_)));
    if has_interface && !is_capable(machine, CAP_NET_RAW) {
        findings.push(Finding::error(CHECK, "opening a kernel interface takes CAP_NET_RAW", USE_THE_UNIT));
    }
    // VFIO locks the memory that a NIC may reach.
    let limit =
        field(machine, "proc/self/limits", "Max locked memory").and_then(|limit| limit.parse::<u64>().ok());
    if let Some(limit) = limit.filter(|&limit| limit < settings.hugepage_bytes())
        && settings.has_pci_port()
        && !is_capable(machine, CAP_IPC_LOCK)
    {
        let message = format!("this user may lock only {} MiB of memory", limit >> 20);
        findings.push(Finding::error(CHECK, message, format!("{USE_THE_UNIT}, or raise `ulimit -l`")));
    }
    if findings.is_empty() && !settings.ports.is_empty() {
        findings.push(Finding::ok(CHECK, "this user may open the ports"));
    }
    findings
}

pub fn is_capable(machine: &Machine, capability: u32) -> bool {
    let effective =
        field(machine, "proc/self/status", "CapEff:").and_then(|set| u64::from_str_radix(&set, 16).ok());
    effective.is_some_and(|set| set >> capability & 1 != 0)
}

/// The first word after `name`, on the line that starts with it.
fn field(machine: &Machine, file: &str, name: &str) -> Option<String> {
    machine
        .read(file)?
        .lines()
        .find_map(|line| Some(line.strip_prefix(name)?.split_whitespace().next()?.into()))
}
