//! The node's part in VRRP: when it gives way, and what it reports.

use std::time::Duration;

use dataplane::PortId;

use super::Engine;
use super::report::VrrpRow;
use crate::domain::Role;
use crate::host::{Trouble, millis};

/// Walking the chains takes a while in a large domain, and tables may change far more often than this.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Redundancy {
    is_asked_to_give_way: bool,
    chains: Option<Trouble>,
    /// The tables have changed since `chains` was found.
    pub is_stale: bool,
    review_due: Duration,
}

impl Engine {
    /// Has every virtual router let any healthy peer be its master, or ends that.
    pub fn give_way(&mut self, asked: bool) {
        self.redundancy.is_asked_to_give_way = asked;
    }

    /// Leaves every virtual router for good. Go on until [`Self::is_master`] is false, and no packet is lost.
    pub fn resign(&mut self) {
        self.host.virtual_routers.resign(&mut self.host.links, self.now);
    }

    /// Whether it forwards for any virtual router.
    pub fn is_master(&self) -> bool {
        self.host.virtual_routers.iter().any(|entry| entry.router.is_master())
    }

    /// Makes it the master of all its virtual routers, for where no timer runs.
    pub fn assume_master(&mut self) {
        self.host.virtual_routers.assume_master();
    }

    pub fn vrrp(&self, now: Duration) -> Vec<VrrpRow> {
        let routers = &self.host.virtual_routers;
        let rows = routers.iter().map(|entry| {
            let (router, settings) = (&entry.router, &entry.router.config.settings);
            VrrpRow {
                port: entry.port.clone(),
                id: settings.id,
                address: router.config.address(),
                addresses: settings.addresses.clone(),
                mac: router.config.mac().to_string(),
                state: router.state,
                age_ms: millis(now.saturating_sub(router.since)).0,
                priority: router.priority,
                interval_ms: millis(settings.interval).0,
                master: router.master.map(|master| master.address),
                master_priority: router.master.map(|master| master.priority),
                takeovers: router.takeovers,
                trouble: routers.trouble.as_ref().map(Trouble::to_string),
                mismatch: entry.mismatch.clone(),
            }
        });
        rows.collect()
    }

    pub(super) fn review_trouble(&mut self) {
        if self.host.virtual_routers.iter().next().is_none() {
            return self.host.virtual_routers.set_trouble(None);
        }
        if self.redundancy.is_stale && self.now >= self.redundancy.review_due {
            self.redundancy.chains = self.overview().chain_trouble();
            (self.redundancy.is_stale, self.redundancy.review_due) = (false, self.now + REVIEW_INTERVAL);
        }
        let asked = self.redundancy.is_asked_to_give_way.then_some(Trouble::Asked);
        let trouble = asked.or_else(|| self.core_trouble()).or_else(|| self.redundancy.chains.clone());
        self.host.virtual_routers.set_trouble(trouble.or_else(|| self.link_trouble()));
    }

    fn core_trouble(&self) -> Option<Trouble> {
        let ports = (0..).map(PortId).zip(self.domain().nodes.get(&self.node)?.ports.values());
        let mut core = ports.filter(|(_, port)| port.role == Role::Core).peekable();
        core.peek()?;
        core.all(|(id, _)| !self.host.links.is_up(id)).then_some(Trouble::Core)
    }

    /// Packets that came in by another virtual router could not leave by this one's port.
    fn link_trouble(&self) -> Option<Trouble> {
        let links = &self.host.links;
        let has_failed = |port| !links.is_up(port) && links.interface(port).is_some_and(|it| !it.is_shut);
        let entry = self.host.virtual_routers.iter().find(|entry| has_failed(entry.link.port))?;
        Some(Trouble::Link(entry.port.clone()))
    }
}
