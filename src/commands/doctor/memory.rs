//! Hugepages, in all and on each NIC's NUMA node.

use std::collections::BTreeSet;

use super::{Finding, Patient};

const CHECK: &str = "hugepages";
const MIB: u64 = 1 << 20;

pub fn examine(patient: &Patient) -> Vec<Finding> {
    let Patient { machine, settings, running, .. } = patient;
    if *running {
        return vec![Finding::ok(
            CHECK,
            "the running node has its memory; `chainring show workers` tells which kind",
        )];
    }
    let needed = settings.hugepage_bytes().div_ceil(MIB);
    let fix = format!("sudo chainring-prepare-host --hugepages {}", needed.next_multiple_of(512));
    // There is a pool on each NUMA node that has a NIC.
    let mut nodes: BTreeSet<Option<u32>> = patient.nics().map(|(_, nic)| nic.numa_node).collect();
    if nodes.is_empty() {
        nodes.insert(None);
    }
    let examine_node = |node: Option<u32>| {
        let free = machine.free_hugepages(node) / MIB;
        let place = node.map(|node| format!(" on NUMA node {node}")).unwrap_or_default();
        let state = format!("{free} MiB are free{place}, and the node needs {needed}");
        match (free >= needed, settings.needs_hugepages()) {
            (true, _) => Finding::ok(CHECK, state),
            (false, true) => Finding::error(CHECK, state, &fix),
            (false, false) => {
                Finding::warning(CHECK, format!("{state}; without a NIC it runs on ordinary memory"), &fix)
            }
        }
    };
    nodes.into_iter().map(examine_node).collect()
}
