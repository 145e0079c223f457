//! The engine's dealings with the kernel: frames to and from the twins, and learned routes.

use std::sync::Arc;

use dataplane::{Neighbor, PortId, Tables};
use hashbrown::{HashMap, HashSet};

use super::Engine;
use crate::domain::Name;
use crate::kernel::{FileRoutes, LearnedRoutes, RouteSummary};

#[derive(Default)]
pub(super) struct Kernel {
    /// By tap.
    ports: HashMap<String, PortId>,
    pub routes: Option<LearnedRoutes>,
    /// They have changed since the last snapshot.
    pub has_new_routes: bool,
    gateways: Vec<Neighbor>,
    /// The functions on other nodes to which no route leads. They count as down.
    pub unrouted: HashSet<Name>,
    /// By function, the metric of a learned route to its node.
    pub metrics: HashMap<Name, u32>,
}

impl Engine {
    /// Puts the kernel's routes in force. Nothing is compiled.
    pub fn set_routes(&mut self, routes: Option<LearnedRoutes>) {
        (self.kernel.routes, self.kernel.has_new_routes) = (routes, true);
        if self.follow_routes() {
            self.configure_links();
        }
    }

    pub fn route_summary(&self) -> RouteSummary {
        let file = self.domain().nodes.get(&self.node).map(FileRoutes::of).unwrap_or_default();
        file.summary(self.kernel.routes.as_ref())
    }

    /// Hands over the frames that wait for the kernel, each with the name of its tap. They count as consumed.
    pub fn deliver_to_taps(&mut self, mut deliver: impl FnMut(&str, &[u8])) {
        let node = self.current.domain.nodes.get(&self.node);
        for (port, frame) in self.host.for_twins.drain(..) {
            if let Some(tap) = node.and_then(|node| node.ports.get_index(port.index())?.1.tap.as_ref()) {
                deliver(tap, &frame);
            }
        }
    }

    /// Takes a frame that the kernel has sent on a tap. It counts as generated.
    pub fn receive_from_tap(&mut self, tap: &str, frame: &[u8]) {
        if let Some(&port) = self.kernel.ports.get(tap) {
            self.host.receive_from_twin(port, frame);
        }
    }

    /// For a new domain.
    pub(super) fn configure_kernel(&mut self) {
        let ports = self.domain().nodes.get(&self.node).into_iter().flat_map(|node| node.ports.values());
        let taps = (0..).map(PortId).zip(ports).filter_map(|(id, port)| Some((port.tap.clone()?, id)));
        self.kernel.ports = taps.collect();
        self.follow_routes();
    }

    /// For when nothing but the learned routes has changed.
    pub(super) fn relink_routes(&mut self) -> Arc<Tables> {
        let mut tables = self.link();
        tables.keep_caches_of(&self.host.tables);
        self.host.tables = Arc::new(tables);
        Arc::clone(&self.host.tables)
    }

    /// The neighbours to keep resolved.
    pub(super) fn next_hops(&self) -> Vec<Neighbor> {
        [&self.program().next_hops()[..], &self.kernel.gateways].concat()
    }

    /// Returns whether the gateways have changed.
    fn follow_routes(&mut self) -> bool {
        let (mut unrouted, mut metrics, mut gateways) = (HashSet::new(), HashMap::new(), Vec::new());
        if let Some(view) = self.program().kernel_view(self.kernel.routes.as_ref()) {
            let functions = self.domain().functions.iter().zip(&self.program().compiled().functions);
            for ((name, function), compiled) in functions.filter(|(_, compiled)| !compiled.is_local) {
                unrouted.extend((!view.leads_anywhere(compiled.way)).then(|| name.clone()));
                metrics.extend(view.metric_to(&function.node).map(|metric| (name.clone(), metric)));
            }
            gateways = view.gateways();
        }
        self.changed |= unrouted != self.kernel.unrouted || metrics != self.kernel.metrics;
        (self.kernel.unrouted, self.kernel.metrics) = (unrouted, metrics);
        std::mem::replace(&mut self.kernel.gateways, gateways) != self.kernel.gateways
    }
}
