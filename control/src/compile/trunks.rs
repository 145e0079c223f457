//! Which ports share a device, and which of them gets each VLAN.

use std::sync::Arc;

use dataplane::PortId;
use dataplane::tables::{Port, Trunk};
use hashbrown::HashMap;

use crate::domain::{Device, Node};

/// `ports` are those of `node`, compiled. A vacancy has no device, and nor has a port that is only tried out.
pub fn join(node: &Node, ports: &mut [Port]) {
    let mut by_device = HashMap::<_, Vec<_>>::new();
    for (id, port) in (0..)
        .map(PortId)
        .zip(node.ports.values())
        .filter(|(_, port)| port.device != Device::Dpdk(String::new()))
    {
        by_device.entry(&port.device).or_default().push(id);
    }
    for members in by_device.into_values().filter(|members| members.len() > 1) {
        let mut bundles = HashMap::new();
        for &id in &members {
            let port = &mut ports[id.index()];
            port.bundle = *bundles.entry(port.role as u8).or_insert(id);
        }
        let all = || members.iter().map(|&id| (id, &ports[id.index()]));
        let of_functions =
            all().flat_map(|(id, port)| port.function_vlans.iter().map(move |&vlan| (vlan, id)));
        let own = all().filter_map(|(id, port)| Some((port.vlan?, id)));
        let rest = all().find(|(_, port)| port.vlan.is_none()).map_or(members[0], |(id, _)| id);
        let mut trunk = Trunk::new(rest, of_functions.chain(own));
        trunk.has_bundles = bundles.len() > 1;
        trunk.macs_differ = all().any(|(_, port)| port.mac != ports[port.bundle.index()].mac);
        let trunk = Arc::new(trunk);
        members.iter().for_each(|id| ports[id.index()].trunk = Some(Arc::clone(&trunk)));
    }
}
