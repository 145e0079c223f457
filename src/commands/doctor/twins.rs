//! Whether the node could make its taps, and ask FRR for SIDs.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::net::UnixStream;

use control::domain::Node;
use control::kernel::sids::Igp;
use nix::ifaddrs::getifaddrs;

use super::rights::{USE_THE_UNIT, is_capable};
use super::{Finding, Patient};
use crate::daemon::{fenced, interface_of};

const CAP_NET_ADMIN: u32 = 12;

pub fn examine(patient: &Patient) -> Vec<Finding> {
    let Some(node) = &patient.node else { return Vec::new() };
    [taps(patient, node), interfaces(patient, node), Vec::from_iter(frr(patient, node))]
        .into_iter()
        .flatten()
        .collect()
}

fn taps(Patient { machine, running, .. }: &Patient, node: &Node) -> Vec<Finding> {
    const CHECK: &str = "taps";
    let taps: Vec<_> =
        node.ports.iter().filter_map(|(name, port)| Some((name, port.tap.as_ref()?))).collect();
    if taps.is_empty() {
        return Vec::new();
    }
    let mut findings = Vec::new();
    match File::options().read(true).write(true).open(machine.path("dev/net/tun")) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            findings.push(Finding::error(CHECK, "there is no /dev/net/tun", "run `modprobe tun`"));
        }
        Err(error) => {
            findings.push(Finding::error(CHECK, format!("cannot open /dev/net/tun: {error}"), USE_THE_UNIT))
        }
        Ok(_) if !is_capable(machine, CAP_NET_ADMIN) => {
            findings.push(Finding::error(CHECK, "making a tap takes CAP_NET_ADMIN", USE_THE_UNIT));
        }
        Ok(_) => {}
    }
    for (port, tap) in
        taps.into_iter().filter(|(_, tap)| !running && machine.path("sys/class/net").join(tap).exists())
    {
        let message = format!("there is an interface {tap:?} already");
        findings.push(
            Finding::error(CHECK, message, "choose another name; the node makes its taps").on_port(port),
        );
    }
    let has_ipv6 =
        node.ports.values().any(|it| it.tap.is_some() && it.addresses.iter().any(|it| it.addr().is_ipv6()));
    if has_ipv6
        && machine.read("proc/sys/net/ipv6/conf/default/disable_ipv6").is_some_and(|it| it.trim() == "1")
    {
        let message = "new interfaces get no IPv6, and under its systemd unit the node cannot change that";
        findings.push(Finding::warning(CHECK, message, "run `sysctl net.ipv6.conf.default.disable_ipv6=0`"));
    }
    if findings.is_empty() {
        findings.push(Finding::ok(CHECK, "this user may make the taps"));
    }
    findings
}

/// An interface that Linux has an address on is about to be lost to it, or is a way around the chains.
fn interfaces(Patient { machine, .. }: &Patient, node: &Node) -> Vec<Finding> {
    const CHECK: &str = "linux";
    let is_on = |file: &str| machine.read(file).is_some_and(|value| value.trim() == "1");
    let fenced = fenced(node);
    let addressed: Vec<_> = getifaddrs().into_iter().flatten().filter(has_global_address).collect();
    let mut seen = std::collections::HashSet::new();
    let ports = node.ports.iter().filter_map(|(name, port)| Some((name, interface_of(&port.device)?)));
    let finding = |(port, interface): (&String, &str)| {
        addressed.iter().any(|it| it.interface_name == interface).then_some(())?;
        let forwards = is_on(&format!("proc/sys/net/ipv4/conf/{interface}/forwarding"))
            || is_on("proc/sys/net/ipv6/conf/all/forwarding");
        let (message, fix) = match fenced.contains(interface) {
            true => (
                "it will receive nothing there, as the node has a tap",
                "reach this host by another interface, or by a tap",
            ),
            false if forwards => (
                "can forward what is meant for a chain",
                "give the port a `tap` instead, or turn forwarding off",
            ),
            false => return None,
        };
        Some(
            Finding::warning(CHECK, format!("Linux has an address on {interface:?}, and {message}"), fix)
                .on_port(port),
        )
    };
    ports.filter(|&(_, interface)| seen.insert(interface)).filter_map(finding).collect()
}

fn has_global_address(interface: &nix::ifaddrs::InterfaceAddress) -> bool {
    interface.address.is_some_and(|it| {
        it.as_sockaddr_in().is_some()
            || it.as_sockaddr_in6().is_some_and(|it| !it.ip().is_unicast_link_local())
    })
}

fn frr(Patient { machine, .. }: &Patient, node: &Node) -> Option<Finding> {
    const CHECK: &str = "frr";
    let folder = &node.sids_from.as_ref()?.frr;
    let connect =
        |igp: Igp| UnixStream::connect(machine.path(folder.trim_start_matches('/')).join(igp.socket()));
    let errors: Vec<_> = Igp::ALL.into_iter().filter_map(|igp| Some(connect(igp).err()?.kind())).collect();
    Some(if errors.contains(&ErrorKind::PermissionDenied) {
        let fix = "run `adduser chainring frrvty`, and restart the node";
        Finding::error(CHECK, format!("this user may not use FRR's sockets in {folder}"), fix)
    } else if errors.len() == Igp::ALL.len() {
        let fix = "turn one of them on in /etc/frr/daemons";
        Finding::warning(CHECK, format!("neither ospfd nor isisd listens in {folder}"), fix)
    } else {
        Finding::ok(CHECK, format!("an IGP answers in {folder}"))
    })
}
