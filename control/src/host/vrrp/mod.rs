//! The node's virtual routers: VRRP version 3 (RFC 9568).

mod router;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use dataplane::tables::Mastered;
use dataplane::wire::Mac;
use dataplane::wire::ip::Ip;
use dataplane::wire::vrrp::{self, Advertisement};
use dataplane::{DropReason, Link, PortId, VrfId};
pub use router::Router;
use tracing::{info, warn};

use super::discovery::{self, Said};
use super::limit::LogLimit;
use super::links::Links;
use super::packet::{Envelope, NETWORK_CONTROL};
use crate::domain::{Name, Node};
use crate::engine::report::VrrpState as State;

/// So many routers advertise at one moment. All those of a large trunk would overrun the peer's queue.
const AT_ONCE: usize = 64;

/// Why the node would rather not be the master. It holds for all its virtual routers, so that they move together.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Trouble {
    #[error("it was asked to")]
    Asked,
    #[error("no core port has link")]
    Core,
    #[error("none of its chains can deliver")]
    Chains,
    /// By the rule's place in the domain.
    #[error("the chain of classifiers[{0}] cannot deliver")]
    Chain(usize),
    #[error("port {0} has no link")]
    Link(Name),
}

impl Trouble {
    /// Any healthy router beats it, and a node that can do part of its work beats one that can do none.
    fn priority(&self) -> u8 {
        match self {
            Self::Asked | Self::Core | Self::Chains => 1,
            Self::Chain(_) | Self::Link(_) => 2,
        }
    }
}

#[derive(Default)]
pub struct VirtualRouters {
    /// By port and virtual MAC.
    entries: BTreeMap<(PortId, Mac), Entry>,
    pub trouble: Option<Trouble>,
    /// The node is stopping.
    has_resigned: bool,
    changed: bool,
    log: LogLimit,
}

pub struct Entry {
    pub port: Name,
    pub link: Link,
    vrf: VrfId,
    pub router: Router,
    /// How the latest advertisement differed from the file.
    pub mismatch: Option<String>,
}

impl VirtualRouters {
    /// A router that stays on its link keeps its state. A master that goes says so.
    pub fn configure(&mut self, node: &Node, links: &mut Links, now: Duration) {
        let mut old = std::mem::take(&mut self.entries);
        for (id, (name, port)) in (0..).map(PortId).zip(&node.ports).filter(|_| !self.has_resigned) {
            let Some(interface) = links.interface(id) else { continue };
            let (link, vrf) = (Link { port: id, vlan: port.vlan }, interface.vrf);
            for config in port.virtual_routers() {
                let primary = interface.addresses().find(IpAddr::is_ipv4);
                let source = if config.is_v6 { Some(interface.link_local().into()) } else { primary };
                let (Some(source), key) = (source, (id, config.mac())) else { continue };
                let stays = old.get(&key).is_some_and(|entry| entry.link == link);
                let mut router = match stays.then(|| old.remove(&key)).flatten() {
                    Some(entry) => entry.router.reconfigured(config, source, now),
                    None => Router::new(config, source, now),
                };
                router.phase = vrrp::CENTISECOND * (self.entries.len() / AT_ONCE) as u32;
                self.entries.insert(key, Entry { port: name.clone(), link, vrf, router, mismatch: None });
            }
        }
        for mut gone in old.into_values() {
            gone.step(links, |router| router.leave(now));
        }
    }

    pub fn tick(&mut self, links: &mut Links, now: Duration) {
        for entry in self.entries.values_mut() {
            let has_link = links.is_up(entry.link.port);
            self.changed |= entry.step(links, |router| router.tick(has_link, self.trouble.as_ref(), now));
            if entry.router.announces(now) {
                let mac = entry.router.config.mac();
                for &address in &entry.router.config.settings.addresses {
                    links.say_as(mac, entry.link, discovery::virtual_announcement(mac, address));
                }
            }
        }
    }

    /// `message` follows the header of `ip`.
    pub fn receive(
        &mut self,
        link: Link,
        (ip, message): (Ip, &[u8]),
        links: &mut Links,
        now: Duration,
    ) -> Result<(), DropReason> {
        // What is sent to an address of the node may have come through a tunnel.
        if ip.dst() != vrrp::group(ip.is_v6()).1 {
            return Err(DropReason::UnknownProtocol);
        }
        let from = ip.src();
        let heard = Advertisement::parse(from, ip.dst(), ip.ttl(), message).inspect_err(|reason| {
            self.log.log(now, |suppressed| warn!(%from, suppressed, "a VRRP packet was dropped as {reason}"));
        })?;
        let entry = self.entries.get_mut(&(link.port, vrrp::virtual_mac(heard.id, ip.is_v6())));
        let entry = entry.filter(|entry| entry.router.source != from).ok_or(DropReason::NotForUs)?;
        let ours = &entry.router.config;
        let mismatch = match (ours.has_addresses(&heard.addresses), ours.settings.interval == heard.interval)
        {
            (false, _) => Some(format!("{from} has other addresses")),
            (true, false) => Some(format!("{from} has another interval")),
            (true, true) => None,
        };
        if let Some(new) = mismatch.as_ref().filter(|_| mismatch != entry.mismatch) {
            self.log
                .log(now, |suppressed| warn!(port = entry.port, id = heard.id, suppressed, "VRRP: {new}"));
        }
        entry.mismatch = mismatch;
        self.changed |= entry.step(links, |router| router.receive(from, &heard, now));
        Ok(())
    }

    pub fn set_trouble(&mut self, trouble: Option<Trouble>) {
        match &trouble {
            _ if trouble == self.trouble => {}
            Some(trouble) => warn!("the node gives way in VRRP: {trouble}"),
            None => info!("the node no longer gives way in VRRP"),
        }
        self.trouble = trouble;
    }

    pub fn resign(&mut self, links: &mut Links, now: Duration) {
        self.has_resigned = true;
        self.entries.values_mut().for_each(|entry| _ = entry.step(links, |router| router.leave(now)));
    }

    pub fn assume_master(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.router.assume_master());
        self.changed = true;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    /// The MAC to answer with, while the node is the master for `address` on this port.
    pub fn mac_of(&self, port: PortId, address: IpAddr) -> Option<Mac> {
        let mut here = self.entries.range((port, Mac::default())..=(port, Mac::BROADCAST));
        let has_it =
            |router: &Router| router.is_master() && router.config.settings.addresses.contains(&address);
        here.find(|(_, entry)| has_it(&entry.router)).map(|(&(_, mac), _)| mac)
    }

    pub fn mastered(&self) -> Mastered {
        let mut mastered = Mastered::default();
        for (&key, entry) in self.entries.iter().filter(|(_, entry)| entry.router.is_master()) {
            mastered.macs.insert(key);
            let addresses = &entry.router.config.settings.addresses;
            mastered.addresses.extend(addresses.iter().map(|&address| (entry.vrf, address)));
        }
        mastered
    }

    /// Whether [`Self::mastered`] has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }
}

impl Entry {
    /// Sends what `event` has the router say. Returns whether it has become the master, or ceased to be.
    fn step<A: IntoIterator<Item = Advertisement>>(
        &mut self,
        links: &mut Links,
        event: impl FnOnce(&mut Router) -> A,
    ) -> bool {
        let before = self.router.state;
        for advertisement in event(&mut self.router) {
            let (Router { config, source, .. }, link) = (&self.router, self.link);
            let (to, group) = vrrp::group(config.is_v6);
            let envelope = Envelope { src: *source, dst: group, ttl: vrrp::TTL, tos: NETWORK_CONTROL };
            let payload = envelope.around(vrrp::PROTOCOL, &advertisement.to_bytes(*source, group));
            links.say_as(config.mac(), link, Said { to, ethertype: envelope.ethertype(), payload });
        }
        let Router { config, state, .. } = &self.router;
        if *state != before {
            let (id, address) = (config.settings.id, config.address());
            info!(port = self.port, id, %address, "the virtual router goes from {before} to {state}");
        }
        (before == State::Master) != self.router.is_master()
    }
}
