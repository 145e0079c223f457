//! The report on one function: how it is attached, and its state.

use std::net::IpAddr;

use super::Engine;
use super::report::{FunctionRow, FunctionState, SideRow, Traffic};
use crate::domain::{Function, Name, Side};
use crate::host::function_neighbors;

impl Engine {
    /// Without its meters and its flows.
    pub(super) fn function_row(&self, name: &Name, function: &Function) -> FunctionRow {
        let monitor = self.monitor(name, function);
        let failed = monitor.filter(|monitor| !monitor.damping.is_up());
        let rejoins_in =
            failed.and_then(|monitor| monitor.damping.rejoins_in(monitor.plan.health.hold, self.now));
        let drained = self.drained.contains(name);
        let (failure, unresolved) = (monitor.and_then(|monitor| monitor.failure), self.unresolved(function));
        let no_route = || {
            self.kernel
                .unrouted
                .contains(name)
                .then(|| format!("there is no route to node {}", function.node))
        };
        let cut_off =
            self.shut_port_of(function).map(|port| format!("port {port} is shut down")).or_else(no_route);
        let silence = |address: IpAddr| {
            format!(
                "{address} does not answer {}",
                if address.is_ipv4() { "ARP" } else { "neighbour discovery" }
            )
        };
        FunctionRow {
            name: name.clone(),
            node: function.node.clone(),
            speaks: function.speaks.to_string(),
            r#type: function.kind.map(|kind| kind.to_string()),
            weight: function.weight,
            state: match (failed, rejoins_in) {
                _ if drained => FunctionState::Drained,
                _ if cut_off.is_some() => FunctionState::Down,
                (None, _) if unresolved.is_some() => FunctionState::Unresolved,
                (None, _) => FunctionState::Up,
                (Some(_), None) => FunctionState::Down,
                (Some(_), Some(_)) => FunctionState::Recovering,
            },
            reason: cut_off
                .or_else(|| failure.map(|failure| failure.to_string()))
                .or_else(|| unresolved.map(silence)),
            drained,
            check: monitor.map(|monitor| monitor.plan.health.check.to_string()),
            failures: monitor.map_or(0, |monitor| monitor.damping.failures),
            rejoins_in_ms: rejoins_in.map(|time| crate::host::millis(time).0),
            sent: Traffic::default(),
            returned: Traffic::default(),
            remote: function.node != self.node,
            mode: function.mode().into(),
            sides: sides(function),
            owns: function.owns.clone(),
            forced: self.forced.contains(name),
            flows: None,
        }
    }

    /// An address at which this node has to reach the function, and has no MAC for.
    fn unresolved(&self, function: &Function) -> Option<IpAddr> {
        let is_asked_for = function.node == self.node && self.assumed_mac.is_none();
        let node = self.domain().nodes.get(&self.node).filter(|_| is_asked_for)?;
        let mut sides = [Side::Inside, Side::Outside].into_iter().zip(function_neighbors(node, function));
        sides.find_map(|(side, neighbor)| {
            let neighbor = neighbor.filter(|&neighbor| !self.host.links.is_resolved(neighbor))?;
            function.attachment(side)?.mac.is_none().then_some(neighbor.address)
        })
    }
}

fn sides(function: &Function) -> Vec<SideRow> {
    let known = function.attachments().filter(|(_, attachment)| !attachment.port.is_empty());
    let rows = known.filter_map(|(side, attachment)| {
        Some(SideRow {
            side: side?.to_string(),
            port: attachment.port,
            vlan: attachment.vlan,
            mac: attachment.mac.map(|mac| mac.to_string()),
            address: attachment.address,
        })
    });
    rows.collect()
}
