//! The workers' CPUs: that they exist, are left alone, and lie beside the NICs.

use dataplane::worker::{Idle, Machine};

use super::{Finding, Patient};

const CPUS: &str = "sys/devices/system/cpu";

pub fn examine(patient: &Patient) -> Vec<Finding> {
    let Patient { machine, settings, .. } = patient;
    let (cores, online) = (&settings.cores, cpu_list(machine, &format!("{CPUS}/online")));
    let absent = except(cores, &online);
    if !absent.is_empty() {
        let fix = format!("choose `runtime.cores` among {}", listed(&online));
        return vec![Finding::error("cores", format!("not online: CPU {}", listed(&absent)), fix)];
    }
    let polls = settings.idle() == Idle::Poll;
    if cores.is_empty() {
        let unplaced =
            Finding::warning("cores", "the polling worker has no CPU of its own", "set `runtime.cores`");
        return if polls { vec![unplaced] } else { vec![] };
    }

    let mut findings = vec![sharing(machine, cores, &online)];
    findings.extend(polls.then(|| isolation(machine, cores)));
    findings.extend(
        patient
            .nics()
            .filter_map(|(port, nic)| Some(placement(machine, cores, nic.numa_node?).on_port(port))),
    );
    findings
}

fn sharing(machine: &Machine, cores: &[u16], online: &[u16]) -> Finding {
    if except(online, cores).is_empty() {
        return Finding::warning(
            "cores",
            "the control thread must share a worker's CPU",
            "leave one CPU out of `runtime.cores`",
        );
    }
    let twins = |core| {
        let siblings = cpu_list(machine, &format!("{CPUS}/cpu{core}/topology/thread_siblings_list"));
        Some(siblings.into_iter().filter(|sibling| cores.contains(sibling)).collect::<Vec<_>>())
            .filter(|twins| twins.len() > 1)
    };
    match cores.iter().find_map(twins) {
        Some(twins) => {
            let message = format!("CPUs {} are threads of one core", listed(&twins));
            Finding::warning("cores", message, "give each worker a core of its own; `lscpu -e` shows them")
        }
        None => Finding::ok("cores", format!("each worker has a core: CPU {}", listed(cores))),
    }
}

fn isolation(machine: &Machine, cores: &[u16]) -> Finding {
    let shared = except(cores, &cpu_list(machine, &format!("{CPUS}/isolated")));
    if shared.is_empty() {
        return Finding::ok("isolation", "the scheduler keeps other work off the workers' CPUs");
    }
    let all = listed(cores);
    Finding::warning(
        "isolation",
        format!("other processes may run on CPU {}, and frames are lost meanwhile", listed(&shared)),
        format!(
            "add `isolcpus={all} nohz_full={all} rcu_nocbs={all}` to the kernel's command line, and reboot"
        ),
    )
}

fn placement(machine: &Machine, cores: &[u16], node: u32) -> Finding {
    let near = cpu_list(machine, &format!("sys/devices/system/node/node{node}/cpulist"));
    let far = except(cores, &near);
    if far.is_empty() {
        return Finding::ok("numa", format!("the NIC and the workers are on NUMA node {node}"));
    }
    let message = format!("the NIC is on NUMA node {node}, and CPU {} is not", listed(&far));
    Finding::warning("numa", message, format!("choose `runtime.cores` among {}", listed(&near)))
}

/// Reads a list such as `0-3,8`.
fn cpu_list(machine: &Machine, file: &str) -> Vec<u16> {
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
    };
    machine.read(file).unwrap_or_default().split(',').filter_map(range).flatten().collect()
}

/// Writes such a list.
fn listed(cpus: &[u16]) -> String {
    let runs = cpus.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u16::to_string).collect(),
    });
    runs.collect::<Vec<_>>().join(",")
}

fn except(cpus: &[u16], others: &[u16]) -> Vec<u16> {
    cpus.iter().copied().filter(|cpu| !others.contains(cpu)).collect()
}
