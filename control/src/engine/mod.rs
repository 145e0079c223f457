//! One node's control state, without I/O or a clock. `run`, `replay`, `trace` and `verify` all drive this.
//!
//! A new domain is compiled. A change of neighbours, health or metadata is only linked to what was compiled.

mod dtls;
mod flow;
mod functions;
mod handover;
mod kernel;
mod offline;
mod overview;
mod peers;
mod prepare;
mod redundancy;
pub mod report;
mod service;
mod tunnels;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use dataplane::dtls::Keyring;
use dataplane::state::MeterId;
use dataplane::tables::MemberState;
use dataplane::{Forwarder, PortId, Punt, Tables};
pub use flow::{FlowError, FlowFinder, FlowQuery};
pub use offline::{Offline, offline_macs};
pub use overview::Overview;
pub use prepare::{Prepared, Preparer};

use self::redundancy::Redundancy;
use crate::compile::{Compiler, Live, PoolHistory, Program, Revision, UnknownNode};
use crate::domain::{Domain, Function, Mac, Name};
use crate::dtls::Plan;
pub use crate::host::{BfdSecrets, Tally};
use crate::host::{Host, Monitor};

/// Times are durations since the node started.
pub struct Engine {
    node: Name,
    preparer: Preparer,
    current: Prepared,
    host: Host,
    kernel: kernel::Kernel,
    drained: BTreeSet<Name>,
    /// Those of `drained` that lose their sticky flows too.
    forced: BTreeSet<Name>,
    history: PoolHistory,
    assumed_down: BTreeSet<Name>,
    forgets_flows: bool,
    assumed_mac: Option<Mac>,
    keyring: Arc<Keyring>,
    workers: usize,
    redundancy: Redundancy,
    /// The domain or the operator has changed something since the last snapshot.
    changed: bool,
    now: Duration,
}

#[derive(Debug, thiserror::Error)]
#[error("the domain has no function {0:?}")]
pub struct UnknownFunction(pub Name);

impl Engine {
    /// `port_macs` are in the order of the node's ports.
    pub fn new(
        domain: impl Into<Arc<Domain>>,
        node: &str,
        port_macs: Vec<Mac>,
        workers: usize,
    ) -> Result<Self, UnknownNode> {
        let preparer = Preparer::new(Compiler::new(node, port_macs, workers));
        let mut engine = Self {
            node: node.into(),
            current: preparer.prepare(domain.into())?,
            preparer,
            host: Host::new(Forwarder::new(workers)),
            kernel: kernel::Kernel::default(),
            drained: BTreeSet::new(),
            forced: BTreeSet::new(),
            history: PoolHistory::default(),
            assumed_down: BTreeSet::new(),
            forgets_flows: false,
            assumed_mac: None,
            keyring: Arc::default(),
            workers,
            redundancy: Redundancy::default(),
            changed: true,
            now: Duration::ZERO,
        };
        engine.configure();
        engine.relink();
        Ok(engine)
    }

    pub fn node(&self) -> &str {
        &self.node
    }

    pub fn domain(&self) -> &Domain {
        &self.current.domain
    }

    pub fn program(&self) -> &Program {
        &self.current.program
    }

    /// Compiles on another thread, so that a large domain does not hold up BFD and probes on this one.
    pub fn preparer(&self) -> Preparer {
        self.preparer.clone()
    }

    /// Puts a domain in force, and returns the one before, which may take a while to free.
    /// Neighbours, health, meters and learned metadata carry over.
    pub fn install(&mut self, prepared: Prepared) -> Prepared {
        let old = std::mem::replace(&mut self.current, prepared);
        self.configure();
        old
    }

    /// Prepares and installs in one step. After an error nothing has changed.
    pub fn replace(&mut self, domain: impl Into<Revision>) -> Result<Prepared, UnknownNode> {
        let prepared = self.preparer.prepare(domain)?;
        Ok(self.install(prepared))
    }

    /// Changes the domain in place. The change must keep this node.
    pub fn edit(&mut self, change: impl FnOnce(&mut Domain)) -> Result<(), UnknownNode> {
        change(Arc::make_mut(&mut self.current.domain));
        self.replace(Arc::clone(&self.current.domain)).map(drop)
    }

    /// A new snapshot for the workers, if anything has changed. One call serves any number of changes.
    pub fn take_tables(&mut self) -> Option<Arc<Tables>> {
        let has_new_routes = std::mem::take(&mut self.kernel.has_new_routes);
        match std::mem::take(&mut self.changed) | self.host.take_changed() {
            true => Some(self.relink()),
            false => has_new_routes.then(|| self.relink_routes()),
        }
    }

    /// Takes over a frame from a worker. It sends only what this frame calls for.
    pub fn punt(&mut self, punt: Punt, frame: &[u8], now: Duration) {
        self.set_time(now);
        self.host.punt(punt, frame, self.now);
    }

    /// Runs the timers, and sends all that the node says unprompted. Call it every 10 ms, after the waiting punts.
    pub fn tick(&mut self, now: Duration) {
        self.set_time(now);
        self.review_trouble();
        self.host.tick(self.now);
    }

    /// Links start up.
    pub fn set_link(&mut self, port: PortId, up: bool) {
        self.host.links.set_link(port, up);
    }

    /// A frame to transmit. Whoever takes it counts it as sent or dropped.
    pub fn next_frame(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.host.links.out.next_frame()
    }

    /// Sends on the fragments whose first has come, or whose wait is over. [`Self::tick`] does so too.
    pub fn release_fragments(&mut self, now: Duration) {
        self.host.release_fragments(self.now.max(now), now, &mut ());
    }

    /// Sends on the fragments that still wait for their first, and gives up on the frames that wait for a neighbour.
    pub fn finish(&mut self) {
        self.host.release_fragments(self.now, Duration::MAX, &mut ());
        self.host.links.drop_held();
        self.watch_metadata();
    }

    pub fn tally(&self) -> &Tally {
        &self.host.links.out.tally
    }

    /// The frames that wait for a neighbour or a first fragment, and so are in no counter yet.
    pub fn held(&self) -> usize {
        self.host.links.caches().map(|cache| cache.held()).sum::<usize>() + self.host.fragments.len()
    }

    /// How often another chain took over a flow's state in the proxy.
    pub fn proxy_takeovers(&self) -> u64 {
        self.program().compiled().proxy.as_ref().map_or(0, |table| table.takeovers())
    }

    /// What watches a function: its own check if it is here, else BFD to its node.
    fn monitor(&self, name: &str, function: &Function) -> Option<&Monitor> {
        self.host.monitors.functions.get(name).or_else(|| self.host.monitors.nodes.get(&function.node))
    }

    fn set_time(&mut self, now: Duration) {
        self.now = self.now.max(now);
        self.host.links.expire(self.now);
        self.host.path_mtus.expire(self.now);
        self.watch_metadata();
    }

    fn watch_metadata(&mut self) {
        let readings = self.host.tables.compiled.meters.read(MeterId::MISSING_METADATA);
        self.host.metadata.watch(readings, self.now);
    }

    fn configure(&mut self) {
        self.configure_kernel();
        self.configure_links();
        let Prepared { domain, program } = &self.current;
        let Some(node) = domain.nodes.get(&self.node) else { return };
        let Host { links, virtual_routers, monitors, metadata, .. } = &mut self.host;
        monitors.configure(domain, (&self.node, node), links, self.now);
        virtual_routers.configure(node, links, self.now);
        metadata.configure(program.announcements());
        self.host.handshakes.configure(Plan::new(
            domain,
            node,
            program.tunnels().iter().filter(|it| it.is_sealed).map(|it| (it.src, it.dst)),
            self.workers + 1,
        ));
        self.host.path_mtus.configure(program.tunnels());
        for names in [&mut self.drained, &mut self.forced, &mut self.assumed_down] {
            names.retain(|name| domain.functions.contains_key(name));
        }
        self.changed = true;
    }

    fn configure_links(&mut self) {
        let (Prepared { domain, program }, next_hops) = (&self.current, self.next_hops());
        let Some(node) = domain.nodes.get(&self.node) else { return };
        let local: Vec<_> = domain.functions.values().filter(|function| function.node == self.node).collect();
        self.host.links.configure(node, &local, &program.compiled().ports, &next_hops);
    }

    fn relink(&mut self) -> Arc<Tables> {
        self.update_history();
        self.host.links.out.resolved.clear();
        self.redundancy.is_stale = true;
        self.host.tables = Arc::new(self.link());
        Arc::clone(&self.host.tables)
    }

    fn link(&self) -> Tables {
        let drained = self.drained.iter().map(|name| (name.clone(), self.state_of(name)));
        let learned = self.host.metadata.learned().map(|(entry, _)| (entry.label, entry.clone()));
        let live = Live {
            neighbors: self.host.links.caches().flat_map(|cache| cache.bindings()).collect(),
            down: self.domain().functions.keys().filter(|name| !self.is_up(name)).cloned().collect(),
            drained: drained.filter(|&(_, state)| state != MemberState::Down).collect(),
            history: self.history.clone(),
            forgets_flows: self.forgets_flows,
            metadata: learned.collect(),
            path_mtus: self.host.path_mtus.learned().collect(),
            assumed_mac: self.assumed_mac,
            routes: self.kernel.routes.clone(),
            metrics: self.kernel.metrics.clone(),
        };
        Tables {
            mastered: self.host.virtual_routers.mastered(),
            keyring: Arc::clone(&self.keyring),
            reports_no_route: true,
            ..self.program().link(&live)
        }
    }
}
