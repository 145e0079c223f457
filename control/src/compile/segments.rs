//! The next hops of a label entry, and the ingress of a segment list (RFC 8663).

use std::net::IpAddr;

use dataplane::tables::{self, Segments};

use super::Build;
use super::mtu::PathMtu;
use super::underlay::{Adjacent, Form, Underlay};
use crate::domain::segment_list::Reader;
use crate::domain::{Classifier, LabelEntry, Name, Node};

impl Underlay<'_> {
    /// The neighbours that get an entry's labels as they are.
    pub(super) fn neighbors_of(&self, entry: &LabelEntry) -> Vec<Adjacent> {
        match entry.port {
            Some(_) => self.pinned_neighbors(entry),
            None => entry.via().iter().flat_map(|&address| self.next_hops(address)).collect(),
        }
    }

    /// The next hops of a pinned entry's tunnel to `receiver`, whose endpoint is `destination`. It uses no other
    /// link, whatever the routes say (RFC 8663 section 3.2.3).
    pub(super) fn next_hops_of(
        &self,
        entry: &LabelEntry,
        receiver: &Node,
        destination: IpAddr,
    ) -> Vec<Adjacent> {
        if !entry.via().is_empty() {
            return self.pinned_neighbors(entry);
        }
        let port = entry.port.as_ref().and_then(|name| self.node.ports.get_full(name));
        let Some((index, _, port)) = port else { return Vec::new() };
        let mut routed = self.next_hops(destination);
        routed.retain(|&(port, _)| port == index);
        let theirs = receiver.ports.values().flat_map(|port| &port.addresses).map(|address| address.addr());
        let on_link = theirs.filter(|address| port.addresses.iter().any(|own| own.contains(address)));
        let adjacent = on_link.min_by_key(|address| address.is_ipv4() != destination.is_ipv4());
        adjacent.map_or(routed, |address| vec![(index, address)])
    }

    fn pinned_neighbors(&self, entry: &LabelEntry) -> Vec<Adjacent> {
        let adjacent = |&address: &IpAddr| match &entry.port {
            Some(port) => Some((self.node.ports.get_index_of(port)?, address)),
            None => self.tables.get(&None)?.on_link(address),
        };
        entry.via().iter().filter_map(adjacent).collect()
    }
}

impl<'a> Build<'a> {
    pub(super) fn segments(
        &mut self,
        rule: &Classifier,
        written: &'a [Name],
        path_mtu: &mut PathMtu<'a>,
    ) -> Option<tables::Action> {
        let (domain, takes_ip) = (self.domain, rule.terms.label.is_empty());
        let list = domain.segment_list(self.name, written.iter().map(|text| domain.segment(text))).ok()?;
        let Some(first) = list.legs.first() else {
            return (takes_ip && list.end == Reader::Node(self.name)).then_some(tables::Action::Route);
        };
        Some(tables::Action::Segments(Box::new(Segments {
            way: self.next_hops.leg(first, Form::Labels),
            mtu: path_mtu.segments(&list.legs, takes_ip),
            may_leave_bare: first.tunnel_end().is_none(),
            labels: list.labels.into(),
            propagates_ttl: self.node.sr.is_none_or(|sr| sr.propagate_ttl),
        })))
    }
}
