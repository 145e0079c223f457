//! The frames on their way between the ports and their twins in the kernel.

use std::time::Duration;

use dataplane::state::TwinTraffic;
use dataplane::wire::arp::{Arp, Operation};
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::ip::{Ip, protocol};
use dataplane::{DropReason, Link, PortId};

use super::health::probe::Ticket;
use super::packet::{Content, upper_layer};
use super::{Host, millis};

/// Only a node that is tried out offline has nobody to take them.
const MOST_WAITING: usize = 4096;
const MLD_QUERY: u8 = 130;
const NEIGHBOR_ADVERTISEMENT: u8 = 136;

impl Host {
    /// The node's own checks and sessions look like the kernel's, and come first.
    pub(super) fn for_twin(
        &mut self,
        (link, kind): (Link, TwinTraffic),
        frame: &[u8],
        now: Duration,
    ) -> Result<(), DropReason> {
        let (header, payload) = Ethernet::parse(frame)?;
        let is_ip = !matches!(kind, TwinTraffic::Isis | TwinTraffic::Lldp);
        let packet = Ip::parse(payload).ok().filter(|ip| is_ip && !ip.dst().is_multicast());
        match packet.map_or(Err(DropReason::UnknownProtocol), |ip| self.own_business(link, ip, now)) {
            Err(DropReason::UnknownProtocol) => self.queue_for_twin(link.port, header, payload),
            outcome => return outcome,
        }
        Ok(())
    }

    fn own_business(&mut self, link: Link, ip: Ip, now: Duration) -> Result<(), DropReason> {
        if let (protocol::TCP, _) = upper_layer(ip)? {
            return self.local(link, ip, now);
        }
        if let Some(outcome) = self.dtls_reply(link, ip) {
            return outcome;
        }
        match Content::of(ip)? {
            Content::Udp { port, payload } => self.datagram(link, ip, port, payload, now),
            Content::Icmp(icmp) if Ticket::parse(icmp.body).is_some() => self.local(link, ip, now),
            Content::Icmp(_) => Err(DropReason::UnknownProtocol),
        }
    }

    /// The node answers the questions for its addresses. The kernel asks its own, and gets a copy of every answer.
    pub(super) fn copy_discovery_to_twin(&mut self, link: Link, frame: &[u8], now: Duration) {
        let port = self.tables.compiled.ports.get(link.port.index()).filter(|port| port.vlan == link.vlan);
        let (Some(twin), Ok((header, payload))) =
            (port.and_then(|port| port.twin.as_deref()), Ethernet::parse(frame))
        else {
            return;
        };
        let is_news = match header.ethertype {
            ethertype::ARP => Arp::parse(payload)
                .is_ok_and(|(operation, arp)| operation == Operation::Reply || arp.sender == arp.target),
            _ => matches!(
                Ip::parse(payload).and_then(upper_layer),
                Ok((protocol::ICMPV6, [MLD_QUERY | NEIGHBOR_ADVERTISEMENT, ..]))
            ),
        };
        if is_news && twin.admit_discovery(millis(now)) {
            self.queue_for_twin(link.port, header, payload);
        }
    }

    fn queue_for_twin(&mut self, port: PortId, header: Ethernet, payload: &[u8]) {
        if self.for_twins.len() < MOST_WAITING {
            self.for_twins.push((port, [&Ethernet { vlan: None, ..header }.to_bytes(), payload].concat()));
        }
    }

    /// Takes a frame that the kernel has sent.
    pub fn receive_from_twin(&mut self, port: PortId, frame: &[u8]) {
        self.links.out.tally.generated += 1;
        match self.tables.compiled.frame_from_twin(port, frame) {
            Ok(_) if !self.links.is_up(port) => self.links.out.discard(DropReason::PortDown, 1),
            Ok(frame) => self.links.out.send(port, frame),
            Err(reason) => self.links.out.discard(reason, 1),
        }
    }
}
