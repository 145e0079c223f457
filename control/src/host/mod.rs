//! The node as an IP host: neighbours, ICMP, health checks and whatever else workers hand over.
//!
//! There is no socket and no clock here. Frames and the time come in, and frames go out through the [`Outbox`].

mod addresses;
mod bfd;
mod discovery;
mod dtls;
mod fault_log;
mod fragments;
mod health;
mod icmp;
mod interface;
mod limit;
mod link_port;
mod links;
mod listener;
mod metadata;
mod neighbors;
mod outbox;
mod packet;
mod path_mtu;
mod twin;
mod vrrp;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use dataplane::wire::icmp::{Problem, TooBig, echo_reply, echo_request};
use dataplane::wire::ip::{Ip, protocol};
use dataplane::wire::mpls::Stack;
use dataplane::wire::udp::port;
use dataplane::{
    Buffer, DropReason, Fault, Forwarder, Link, Millis, PortId, Punt, Redo, Tables, Verdict, VrfId,
};

pub use self::bfd::BfdSecrets;
use self::bfd::Peer;
use self::dtls::Handshakes;
pub use self::dtls::Inbox;
use self::fault_log::FaultLog;
use self::fragments::WaitingFragments;
use self::health::probe::{self, Ticket};
pub use self::health::{Method, Monitor, Monitors};
use self::icmp::Source;
pub use self::interface::{function_neighbors, is_link_local};
pub(crate) use self::limit::{Limit, LogLimit};
use self::links::{Links, Station};
use self::metadata::Metadata;
use self::neighbors::Question;
pub use self::outbox::Tally;
use self::packet::{Content, Envelope, upper_layer};
use self::path_mtu::PathMtus;
pub use self::vrrp::Trouble;
use self::vrrp::VirtualRouters;
use crate::domain::Role;

pub struct Host {
    pub links: Links,
    pub monitors: Monitors,
    pub virtual_routers: VirtualRouters,
    pub metadata: Metadata,
    pub handshakes: Handshakes,
    pub path_mtus: PathMtus,
    /// The latest snapshot, by which the node routes its own packets.
    pub tables: Arc<Tables>,
    pub fragments: WaitingFragments,
    /// The frames that wait for the kernel.
    pub for_twins: Vec<(PortId, Vec<u8>)>,
    forwarder: Forwarder,
    limits: icmp::Limits,
    fault_log: FaultLog,
}

/// Something that a health check wants sent.
pub enum Outgoing {
    Routed(Vec<u8>),
    Direct { to: Station, ethertype: u16, payload: Vec<u8> },
    Question(Question),
}

impl Outgoing {
    fn ip(to: Station, envelope: Envelope, packet: Vec<u8>) -> Self {
        Self::Direct { to, ethertype: envelope.ethertype(), payload: packet }
    }
}

impl Host {
    pub fn new(forwarder: Forwarder) -> Self {
        let (links, monitors, virtual_routers, metadata, tables, fragments, limits, fault_log) =
            Default::default();
        Self {
            links,
            handshakes: Handshakes::default(),
            path_mtus: PathMtus::default(),
            for_twins: Vec::new(),
            monitors,
            virtual_routers,
            metadata,
            tables,
            fragments,
            forwarder,
            limits,
            fault_log,
        }
    }

    /// Takes over a frame. It is sent, or counted once, now or when its wait for a neighbour or a first fragment ends.
    pub fn punt(&mut self, punt: Punt, frame: &[u8], now: Duration) {
        let outcome = match punt {
            Punt::Unresolved(neighbor) => return self.links.forward(neighbor, frame.to_vec(), now),
            Punt::Redo(Redo::Fragment(fragment)) => return self.hold_fragment(fragment, frame, now),
            Punt::Redo(redo) => return self.redo(redo, frame, now),
            Punt::Discovery(link) => self.discovery(link, frame, now),
            Punt::Local(link) => Ip::parse(frame).and_then(|ip| self.local(link, ip, now)),
            Punt::Crossed(vrf) => Ip::parse(frame).and_then(|ip| self.crossed(vrf, ip, now)),
            Punt::Twin(link, kind) => self.for_twin((link, kind), frame, now),
            Punt::Handshake => self.dtls_request(frame),
            Punt::Probe(link) => self.probe(link, frame),
            Punt::Fault(fault, vrf) => {
                self.fault(fault, vrf, frame, now);
                Err(fault.reason())
            }
        };
        self.links.out.end(outcome);
    }

    /// Sends all that the node says unprompted.
    pub fn tick(&mut self, now: Duration) {
        self.release_fragments(now, now, &mut ());
        self.links.tick(now);
        self.virtual_routers.tick(&mut self.links, now);
        for outgoing in self.monitors.tick(&mut self.links, now) {
            self.send(outgoing, now);
        }
        for announcement in self.metadata.announcements_due(now) {
            for made in self.forwarder.in_band(&self.tables, announcement, millis(now)) {
                self.generate(made, now);
            }
        }
    }

    /// Whether anything that the tables hold has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        self.links.take_changed()
            | self.monitors.take_changed()
            | self.metadata.take_changed()
            | self.path_mtus.take_changed()
            | self.virtual_routers.take_changed()
    }

    fn discovery(&mut self, link: Link, frame: &[u8], now: Duration) -> Result<(), DropReason> {
        let virtual_mac = |address| self.virtual_routers.mac_of(link.port, address);
        if let Some(neighbor) = self.links.receive(link, frame, virtual_mac, now)? {
            self.monitors.answered(neighbor);
        }
        self.copy_discovery_to_twin(link, frame, now);
        Ok(())
    }

    fn local(&mut self, link: Link, ip: Ip, now: Duration) -> Result<(), DropReason> {
        match upper_layer(ip)? {
            _ if self.links.has_given_up(link.port, ip.dst()) => return Err(DropReason::NotForUs),
            (dataplane::wire::vrrp::PROTOCOL, message) => {
                return self.virtual_routers.receive(link, (ip, message), &mut self.links, now);
            }
            (protocol::TCP, segment) => {
                if let Some(answer) = self.monitors.segment(link, ip, segment)? {
                    self.send(answer, now);
                }
                return Ok(());
            }
            _ => {}
        }
        if let Some(outcome) = self.dtls_reply(link, ip) {
            return outcome;
        }
        let from = Source { vrf: self.tables.compiled.vrf_of(link.port), link: Some(link) };
        match Content::of(ip)? {
            Content::Icmp(icmp) if icmp.kind == echo_request(ip.is_v6()) => {
                self.answer_ping(from, ip, icmp, now)
            }
            Content::Icmp(icmp) => {
                if let Some(message) = TooBig::parse(ip.is_v6(), icmp) {
                    self.path_mtus.hear(&message, (ip.src(), ip.dst()), self.is_underlay(link), now);
                }
                if let Some(ticket) = Ticket::parse(icmp.body).filter(|_| icmp.kind == echo_reply(ip.is_v6()))
                {
                    self.monitors.returned(link, ticket);
                }
                Ok(())
            }
            Content::Udp { port, payload } => {
                let outcome = self.datagram(link, ip, port, payload, now);
                if outcome == Err(DropReason::UnknownProtocol) {
                    self.report(Problem::PortUnreachable, ip, from, now);
                }
                outcome
            }
        }
    }

    /// No check or session runs through a chain, so only a ping is answered.
    fn crossed(&mut self, vrf: VrfId, ip: Ip, now: Duration) -> Result<(), DropReason> {
        match Content::of(ip)? {
            Content::Icmp(icmp) if icmp.kind == echo_request(ip.is_v6()) => {
                self.answer_ping(Source { vrf, link: None }, ip, icmp, now)
            }
            _ => Err(DropReason::UnknownProtocol),
        }
    }

    fn datagram(
        &mut self,
        link: Link,
        ip: Ip,
        port: u16,
        payload: &[u8],
        now: Duration,
    ) -> Result<(), DropReason> {
        if !matches!(port, port::BFD | port::BFD_MULTIHOP) {
            self.monitors.returned(link, Ticket::parse(payload).ok_or(DropReason::UnknownProtocol)?);
            return Ok(());
        }
        let mut peer = Peer { address: ip.src(), link: Some(link) };
        if self.is_underlay(link) {
            peer.link = None;
        }
        if let Some(answer) = self.monitors.bfd.receive(peer, (port, ip.ttl()), payload, now)? {
            self.send(answer, now);
        }
        Ok(())
    }

    /// Whether the link is one that tunnels use.
    fn is_underlay(&self, link: Link) -> bool {
        self.links.interface(link.port).is_some_and(|it| it.role == Role::Core && it.vrf == VrfId::UNNAMED)
    }

    fn probe(&mut self, link: Link, frame: &[u8]) -> Result<(), DropReason> {
        let Ok(Content::Udp { payload, .. }) = probe::unwrap(frame).and_then(Content::of) else {
            return Err(DropReason::Oam);
        };
        self.monitors.returned(link, Ticket::parse(payload).ok_or(DropReason::Oam)?);
        Ok(())
    }

    fn fault(&mut self, fault: Fault, vrf: VrfId, frame: &[u8], now: Duration) {
        self.fault_log.log(fault, now);
        let (problem, packet) = match fault {
            Fault::TooBig { mtu } => (Problem::TooBig { mtu }, frame),
            Fault::Unopened(_) => return self.dtls_alert(frame, now),
            Fault::IpTtlExpired => (Problem::TimeExceeded, frame),
            Fault::NoRoute => (Problem::NoRoute, frame),
            Fault::LabelTtlExpired => match Stack::parse(frame) {
                Ok((stack, payload)) => (Problem::LabelExpired(stack), payload),
                Err(_) => return,
            },
            _ => return,
        };
        if let Ok(ip) = Ip::parse(packet).and_then(Ip::verified) {
            self.report(problem, ip, Source { vrf, link: None }, now);
        }
    }

    fn redo(&mut self, redo: Redo, frame: &[u8], now: Duration) {
        let redone = self.forwarder.redo(&self.tables, redo, frame, millis(now));
        if let Some(learned) = redone.learned {
            self.metadata.learn(learned, now);
        }
        if redone.fragmented {
            self.links.out.end(Ok(()));
            self.links.out.tally.generated += redone.frames.len() as u64;
        }
        for (verdict, buffer) in redone.frames {
            self.dispose(verdict, buffer.bytes(), now);
        }
    }

    fn send(&mut self, outgoing: Outgoing, now: Duration) {
        match outgoing {
            Outgoing::Routed(packet) => self.originate(VrfId::UNNAMED, &packet, now),
            Outgoing::Direct { to, ethertype, payload } => self.links.emit(to, ethertype, &payload, now),
            Outgoing::Question(question) => self.links.ask(question),
        }
    }

    fn originate(&mut self, vrf: VrfId, packet: &[u8], now: Duration) {
        let made = self.forwarder.originate_in(&self.tables, vrf, packet);
        self.generate(made, now);
    }

    pub fn generate(&mut self, (verdict, buffer): (Verdict, Buffer), now: Duration) {
        self.links.out.tally.generated += 1;
        self.dispose(verdict, buffer.bytes(), now);
    }

    /// Does what the forwarder decided.
    pub fn dispose(&mut self, verdict: Verdict, frame: &[u8], now: Duration) {
        for copy in take_copies(&mut self.forwarder) {
            self.generate(copy, now);
        }
        match verdict {
            Verdict::Send(port) => self.links.out.send(port, frame.to_vec()),
            Verdict::Drop(reason) => self.links.out.end(Err(reason)),
            Verdict::Consumed => self.links.out.end(Ok(())),
            Verdict::Punt(punt) => self.punt(punt, frame, now),
        }
    }
}

/// What `forwarder` has made for passive functions.
pub fn take_copies(forwarder: &mut Forwarder) -> Vec<(Verdict, Buffer)> {
    let copies = forwarder.copies().iter().map(|(verdict, bytes)| (verdict, Buffer::new(bytes))).collect();
    forwarder.clear_copies();
    copies
}

pub fn millis(now: Duration) -> Millis {
    Millis(now.as_millis().try_into().unwrap_or(u64::MAX))
}

/// For discriminators and jitter. The standard library keys each hasher anew.
pub(crate) fn random() -> u32 {
    RandomState::new().hash_one(()) as u32
}
