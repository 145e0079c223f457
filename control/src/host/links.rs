//! The link layer: every port's interface and neighbours, and the way out for frames.

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::Mac;
use dataplane::wire::ethernet::Ethernet;
use dataplane::{DropReason, Link, Neighbor, PortId, VrfId, tables};
use hashbrown::HashMap;
use tracing::{info, warn};

use super::addresses::Addresses;
use super::discovery::{self, Said};
use super::interface::{Interface, function_links, is_unicast};
use super::limit::LogLimit;
use super::link_port::Port;
use super::neighbors::{Claim, Neighbors, Question, deliver};
use super::outbox::Outbox;
use crate::domain::{Function, Node};

/// How often the neighbour caches are walked.
const SWEEP: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Links {
    pub out: Outbox,
    ports: Vec<Port>,
    /// The file's `neighbors`.
    fixed: HashMap<IpAddr, Mac>,
    expiry_due: Duration,
    sweep_due: Duration,
    log: LogLimit,
}

/// Whom a frame is for: a neighbour, with its MAC where the file gives one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Station {
    Known(Link, Mac),
    Neighbor(Neighbor),
    /// The node itself, beyond a transparent function.
    Across {
        link: Link,
        src: Mac,
        dst: Mac,
    },
}

impl Links {
    /// Keeps what was learned, where it still applies.
    pub fn configure(
        &mut self,
        node: &Node,
        functions: &[&Function],
        ports: &[tables::Port],
        next_hops: &[Neighbor],
    ) {
        self.fixed = node.neighbors.iter().map(|(&address, &mac)| (address, mac)).collect();
        let mut interfaces: Vec<_> = node
            .ports
            .values()
            .zip(ports)
            .map(|(port, compiled)| Interface::new(node, port, compiled))
            .collect();
        // The node is no host on the sides of a transparent function, which would bridge what it says there.
        let hosts = functions.iter().filter(|function| !function.is_transparent());
        for link in hosts.filter_map(|function| function_links(node, function)).flatten() {
            if let Some(interface) = interfaces.get_mut(link.port.index()) {
                interface.vlans.insert(link.vlan);
            }
        }
        for mut gone in self.ports.drain(interfaces.len().min(self.ports.len())..) {
            gone.neighbors.drop_held(&mut self.out);
        }
        for (index, interface) in interfaces.into_iter().enumerate() {
            if index == self.ports.len() {
                self.ports.push(Port::new(interface.clone()));
            }
            let Some(port) = self.ports.get_mut(index) else { continue };
            // What was learned in one table means nothing in another.
            if port.interface.vrf != interface.vrf || interface.is_shut {
                port.neighbors.drop_held(&mut self.out);
                port.neighbors.configure(Default::default(), |_| false);
            }
            let learnable = |neighbor: &Neighbor| {
                interface.vlans.contains(&neighbor.link.vlan) && !self.fixed.contains_key(&neighbor.address)
            };
            let wanted = next_hops.iter().filter(|hop| hop.link.port.index() == index && learnable(hop));
            port.neighbors.configure(wanted.copied().collect(), learnable);
            port.configure(interface);
        }
        self.sweep_due = Duration::ZERO;
    }

    /// Takes an ARP, neighbour discovery or MLD frame. Returns the neighbour, if it answered us.
    pub fn receive(
        &mut self,
        link: Link,
        frame: &[u8],
        virtual_mac: impl Fn(IpAddr) -> Option<Mac>,
        now: Duration,
    ) -> Result<Option<Neighbor>, DropReason> {
        let port = self.ports.get_mut(link.port.index()).ok_or(DropReason::NotForUs)?;
        let heard = discovery::hear(port, link, frame, virtual_mac)?;
        if let Some(message) = &heard.for_listener {
            port.hear(link.vlan, message, SWEEP, now);
        }
        if let Some(address) = heard.contested {
            self.contest(link.port, address, heard.from, now);
        }
        if let Some(reply) = heard.reply {
            self.say(link, reply);
        }
        let Some(claim) = heard.claim else { return Ok(None) };
        self.learn(claim, heard.from, now);
        Ok(claim.solicited.then_some(claim.neighbor))
    }

    fn learn(&mut self, claim: Claim, from: Mac, now: Duration) {
        let (address, is_ours) = (claim.neighbor.address, claim.mac.is_some_and(|mac| self.has_mac(mac)));
        let Some(port) = self.ports.get_mut(claim.neighbor.link.port.index()) else { return };
        if is_ours || !is_unicast(address) || port.interface.is_broadcast(address) {
            return;
        }
        let mac = claim.mac.map(tracing::field::display);
        if port.interface.owns(address) {
            self.contest(claim.neighbor.link.port, address, claim.mac.unwrap_or(from), now);
        } else if !self.fixed.contains_key(&address)
            && let Some(old) = port.neighbors.learn(claim, now, &mut self.out)
        {
            self.log
                .log(now, |suppressed| info!(%address, %old, mac, suppressed, "a neighbour changed its MAC"));
        }
    }

    /// The host at `mac` has an address of the port, or is about to take it.
    fn contest(&mut self, port: PortId, address: IpAddr, mac: Mac, now: Duration) {
        if !self.has_mac(mac)
            && let Some(port) = self.ports.get_mut(port.index())
        {
            port.addresses.contest(address, mac, now);
            let in_use = !port.addresses.is_given_up(address);
            self.log.log(
                now,
                |suppressed| warn!(%address, %mac, in_use, suppressed, "another host uses our address"),
            );
        }
    }

    fn has_mac(&self, mac: Mac) -> bool {
        self.ports.iter().any(|port| port.interface.mac == mac)
    }

    /// Takes a frame that lacks only its destination MAC.
    pub fn forward(&mut self, neighbor: Neighbor, frame: Vec<u8>, now: Duration) {
        if self.interface(neighbor.link.port).is_some_and(|interface| interface.is_shut) {
            return self.out.discard(DropReason::PortDown, 1);
        }
        if let Some(&mac) = self.fixed.get(&neighbor.address) {
            return deliver(neighbor, mac, frame, &mut self.out);
        }
        let port = self.ports.get_mut(neighbor.link.port.index());
        let askable =
            |port: &&mut Port| is_unicast(neighbor.address) && !port.interface.is_broadcast(neighbor.address);
        let Some(port) = port.filter(askable) else { return self.out.discard(DropReason::NoNeighbor, 1) };
        if port.neighbors.send(neighbor, frame, now, &mut self.out) {
            self.ask((neighbor, None));
        }
    }

    /// Makes a frame of `payload` and sends it.
    pub fn emit(&mut self, to: Station, ethertype: u16, payload: &[u8], now: Duration) {
        match to {
            Station::Known(link, to) => self.say(link, Said { to, ethertype, payload: payload.to_vec() }),
            Station::Across { link, src, dst } => {
                self.say_as(src, link, Said { to: dst, ethertype, payload: payload.to_vec() })
            }
            Station::Neighbor(neighbor) => {
                if let Some(frame) = self.generate(neighbor.link, None, Mac::default(), ethertype, payload) {
                    self.forward(neighbor, frame, now);
                }
            }
        }
    }

    pub fn ask(&mut self, (neighbor, believed): Question) {
        if let Some(port) = self.ports.get(neighbor.link.port.index()) {
            self.say(neighbor.link, discovery::question(port, neighbor.address, believed));
        }
    }

    /// From another MAC than the port's.
    pub fn say_as(&mut self, src: Mac, link: Link, said: Said) {
        if let Some(frame) = self.generate(link, Some(src), said.to, said.ethertype, &said.payload) {
            self.out.send(link.port, frame);
        }
    }

    fn say(&mut self, link: Link, said: Said) {
        if let Some(frame) = self.generate(link, None, said.to, said.ethertype, &said.payload) {
            self.out.send(link.port, frame);
        }
    }

    /// None on a port that is down. The source is by default the port's.
    fn generate(
        &mut self,
        link: Link,
        src: Option<Mac>,
        dst: Mac,
        ethertype: u16,
        payload: &[u8],
    ) -> Option<Vec<u8>> {
        let src = src.unwrap_or(self.ports.get(link.port.index()).filter(|port| port.is_up())?.interface.mac);
        self.out.tally.generated += 1;
        Some([&Ethernet { dst, src, vlan: link.vlan, ethertype }.to_bytes(), payload].concat())
    }

    /// Drops the frames that have waited too long. Sends nothing.
    pub fn expire(&mut self, now: Duration) {
        if now >= self.expiry_due {
            self.expiry_due = now + SWEEP;
            self.ports.iter_mut().for_each(|port| port.neighbors.expire(now, &mut self.out));
        }
    }

    /// Sends the announcements and questions that are due.
    pub fn tick(&mut self, now: Duration) {
        if now < self.sweep_due {
            return;
        }
        self.sweep_due = now + SWEEP;
        let (mut announcements, mut questions) = (Vec::new(), Vec::new());
        for (id, port) in (0..).map(PortId).zip(&mut self.ports).filter(|(_, port)| port.is_up()) {
            announcements.extend(port.announcements(id, now));
            questions.extend(port.neighbors.questions(now));
        }
        announcements.into_iter().for_each(|(link, said)| self.say(link, said));
        questions.into_iter().for_each(|question| self.ask(question));
    }

    pub fn set_link(&mut self, port: PortId, up: bool) {
        let Some(port) = self.ports.get_mut(port.index()).filter(|port| port.up != up) else { return };
        port.up = up;
        if up {
            port.reconnect();
            self.sweep_due = Duration::ZERO;
        }
    }

    pub fn doubt(&mut self, neighbor: Neighbor) {
        if let Some(port) = self.ports.get_mut(neighbor.link.port.index()) {
            port.neighbors.doubt(neighbor);
        }
    }

    pub fn drop_held(&mut self) {
        self.ports.iter_mut().for_each(|port| port.neighbors.drop_held(&mut self.out));
    }

    /// Whether any learned MAC has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        self.ports.iter_mut().fold(false, |changed, port| changed | port.neighbors.take_changed())
    }

    pub fn is_up(&self, port: PortId) -> bool {
        self.ports.get(port.index()).is_some_and(Port::is_up)
    }

    pub fn interface(&self, port: PortId) -> Option<&Interface> {
        self.ports.get(port.index()).map(|port| &port.interface)
    }

    pub fn addresses(&self, port: PortId) -> Option<&Addresses> {
        self.ports.get(port.index()).map(|port| &port.addresses)
    }

    /// Whether another host on the port's link had this address of the port first.
    pub fn has_given_up(&self, port: PortId, address: IpAddr) -> bool {
        self.addresses(port).is_some_and(|it| it.is_given_up(address))
    }

    pub fn interfaces(&self, vrf: VrfId) -> impl Iterator<Item = &Interface> {
        self.ports.iter().map(|port| &port.interface).filter(move |interface| interface.vrf == vrf)
    }

    pub fn caches(&self) -> impl Iterator<Item = &Neighbors> {
        self.ports.iter().map(|port| &port.neighbors)
    }

    pub fn is_resolved(&self, neighbor: Neighbor) -> bool {
        self.fixed.contains_key(&neighbor.address) || self.learned_mac(neighbor).is_some()
    }

    pub fn learned_mac(&self, neighbor: Neighbor) -> Option<Mac> {
        self.ports.get(neighbor.link.port.index())?.neighbors.mac(neighbor)
    }
}
