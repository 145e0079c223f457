//! One port's share of the link layer, and what it says unprompted about its addresses and groups.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use dataplane::wire::{Mac, mld};
use dataplane::{Link, PortId};

use super::addresses::{Addresses, Due};
use super::discovery::{self, Said};
use super::interface::Interface;
use super::listener::{Groups, Listener};
use super::neighbors::Neighbors;

pub struct Port {
    pub interface: Interface,
    pub neighbors: Neighbors,
    pub addresses: Addresses,
    pub up: bool,
    groups: Groups,
    /// By VLAN.
    listeners: BTreeMap<Option<u16>, Listener>,
}

impl Port {
    pub fn new(interface: Interface) -> Self {
        let (neighbors, addresses, groups, listeners) = Default::default();
        let mut port = Self { interface, neighbors, addresses, up: true, groups, listeners };
        port.take_up_interface();
        port.join_all();
        port
    }

    pub fn is_up(&self) -> bool {
        self.up && !self.interface.is_shut
    }

    /// Announces a changed interface anew.
    pub fn configure(&mut self, interface: Interface) {
        if self.interface == interface {
            return;
        }
        let (old, old_groups) = (std::mem::replace(&mut self.interface, interface), self.groups.clone());
        self.take_up_interface();
        if old.is_shut || old.vlans.is_disjoint(&self.interface.vlans) {
            self.addresses.restart();
        }
        if old.is_shut || old.vlans != self.interface.vlans || !old.speaks_ipv6() {
            self.join_all();
        }
        if old.speaks_ipv6() {
            for listener in self.listeners.values_mut() {
                listener.report(old_groups.symmetric_difference(&self.groups).copied());
            }
        }
    }

    /// The link has come up, and the cable may lead somewhere else now.
    pub fn reconnect(&mut self) {
        self.addresses.restart();
        self.join_all();
        self.neighbors.doubt_all();
    }

    /// The MAC to answer with for an address of the port.
    pub fn mac_of(&self, address: IpAddr) -> Option<Mac> {
        (self.interface.owns(address) && !self.addresses.is_given_up(address)).then_some(self.interface.mac)
    }

    /// The answer comes by [`Self::announcements`], which may be up to `lateness` late.
    pub fn hear(&mut self, vlan: Option<u16>, message: &mld::Message, lateness: Duration, now: Duration) {
        if let Some(listener) = self.listeners.get_mut(&vlan) {
            listener.hear(message, &self.groups, lateness, now);
        }
    }

    /// Groups are reported first, so that a switch passes on what answers a probe.
    pub fn announcements(&mut self, port: PortId, now: Duration) -> Vec<(Link, Said)> {
        let (interface, due, mut said) = (&self.interface, self.addresses.due(now), Vec::new());
        let link_local = Some(interface.link_local()).filter(|&own| !self.addresses.is_given_up(own.into()));
        let source = link_local.unwrap_or(Ipv6Addr::UNSPECIFIED);
        for (&vlan, listener) in &mut self.listeners {
            let reports = listener.reports(source, &self.groups, now);
            let about_addresses = due.iter().filter_map(|&(address, ref due)| match due {
                Due::Probe => Some(discovery::probe(interface.mac, address, self.addresses.nonce)),
                Due::Announcement => interface
                    .announced()
                    .contains(&address)
                    .then(|| discovery::announcement(interface.mac, address)),
            });
            let all =
                reports.into_iter().map(|report| discovery::say_mld(source, report)).chain(about_addresses);
            said.extend(all.map(|it| (Link { port, vlan }, it)));
        }
        said
    }

    fn take_up_interface(&mut self) {
        let interface = &self.interface;
        let link_local = interface.speaks_ipv6().then(|| interface.link_local().into());
        self.addresses.configure(interface.announced().into_iter().chain(link_local).collect());
        self.groups = interface.groups();
        self.listeners.retain(|vlan, _| interface.vlans.contains(vlan));
        interface.vlans.iter().for_each(|&vlan| _ = self.listeners.entry(vlan).or_default());
    }

    /// A port without IPv6 addresses only answers queries.
    fn join_all(&mut self) {
        for listener in self.listeners.values_mut().filter(|_| self.interface.speaks_ipv6()) {
            listener.report(self.groups.iter().copied());
        }
    }
}
