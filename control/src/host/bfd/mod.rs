//! The node's BFD sessions, over one hop (RFC 5881) or several (RFC 5883).

mod authentication;
mod session;

use std::net::IpAddr;
use std::time::Duration;

pub use authentication::BfdSecrets;
use authentication::{Authentication, Refusal};
use dataplane::wire::bfd::{Control, State};
use dataplane::wire::udp::port;
use dataplane::{DropReason, Link};
use hashbrown::HashMap;
use indexmap::IndexMap;
pub use session::Session;

use super::limit::LogLimit;
use super::links::Station;
use super::packet::{Envelope, NETWORK_CONTROL};
use super::{Outgoing, random};
use crate::domain::{Bfd, BfdKey};

/// A single-hop packet must arrive with it, which shows that it comes from the link (RFC 5881 section 5).
const TTL: u8 = 255;
/// How long a session that is no longer wanted goes on saying so.
const FAREWELL: Duration = Duration::from_secs(3);

/// What tells sessions apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Peer {
    pub address: IpAddr,
    /// A function's link. None for a node, which is heard on any core port.
    pub link: Option<Link>,
}

/// How a session's packets travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub source: IpAddr,
    pub multihop: bool,
    /// None: by the routing table.
    pub station: Option<Station>,
}

#[derive(Default)]
pub struct Sessions {
    pub secrets: BfdSecrets,
    entries: IndexMap<Peer, Entry>,
    log: LogLimit,
}

struct Entry {
    route: Route,
    session: Session,
    authentication: Authentication,
    closes_at: Option<Duration>,
}

impl Sessions {
    pub fn configure(&mut self, wanted: &HashMap<Peer, (Route, Bfd, &[BfdKey])>, now: Duration) {
        self.entries.retain(|peer, entry| entry.closes_at.is_none() || !wanted.contains_key(peer));
        for (peer, entry) in &mut self.entries {
            if !wanted.contains_key(peer) && entry.closes_at.is_none() {
                entry.closes_at = Some(now + FAREWELL);
                entry.session.close(now);
            }
        }
        for (&peer, &(route, settings, keys)) in wanted {
            if let Some(entry) = self.entries.get_mut(&peer) {
                (entry.route, entry.authentication.keys) = (route, keys.into());
                entry.session.configure(settings);
            } else {
                let session = Session::new(self.free_discriminator(), settings, now);
                let authentication = Authentication::new(keys.into());
                self.entries.insert(peer, Entry { route, session, authentication, closes_at: None });
            }
        }
    }

    /// Takes a datagram for one of the two BFD ports. Returns the answer to a poll.
    pub fn receive(
        &mut self,
        peer: Peer,
        (port, ttl): (u16, u8),
        payload: &[u8],
        now: Duration,
    ) -> Result<Option<Outgoing>, DropReason> {
        let entry = self.entries.get_mut(&peer).ok_or(DropReason::UnknownProtocol)?;
        let (packet, signed) = Control::parse_signed(payload)?;
        // Two nodes need not agree on whether they share a link, so either port will do between them.
        let near_enough = if port == port::BFD { ttl == TTL } else { peer.link.is_none() };
        // From afar, anyone can forge a packet without our discriminator. It may open a session, but not end one.
        let opens = packet.state == State::Down && entry.session.state != State::Up;
        let is_ours = match packet.your_discriminator {
            0 => ttl == TTL || opens,
            discriminator => discriminator == entry.session.discriminator,
        };
        if !near_enough || !is_ours {
            return Err(DropReason::NotForUs);
        }
        let timers = (packet.detect_mult, entry.session.detection_time());
        if let Err(refusal) = entry.authentication.verify(signed, &self.secrets, timers, now) {
            self.log
                .log(now, |suppressed| tracing::warn!(peer = %peer.address, suppressed, "BFD: {refusal}"));
            return Err(DropReason::BadAuthentication);
        }
        Ok(entry.session.receive(packet, now).and_then(|answer| entry.outgoing(peer, answer, &self.secrets)))
    }

    pub fn tick(&mut self, now: Duration) -> Vec<Outgoing> {
        self.entries.retain(|_, entry| entry.closes_at.is_none_or(|end| now < end));
        let due = |(&peer, entry): (&Peer, &mut Entry)| {
            entry.session.tick(now).and_then(|packet| entry.outgoing(peer, packet, &self.secrets))
        };
        self.entries.iter_mut().filter_map(due).collect()
    }

    pub fn get(&self, peer: Peer) -> Option<&Session> {
        self.entries.get(&peer).map(|entry| &entry.session)
    }

    /// The key that a session sends with, and why it refused its peer's latest packet.
    pub fn authentication(&self, peer: Peer) -> (Option<&BfdKey>, Option<Refusal>) {
        let of_session = self.entries.get(&peer).map(|entry| &entry.authentication);
        of_session.map_or((None, None), |it| (it.keys.first(), it.refusal))
    }

    pub fn peer_is_alive(&self, peer: Peer) -> bool {
        self.get(peer).is_some_and(Session::peer_is_alive)
    }

    fn free_discriminator(&self) -> u32 {
        loop {
            let candidate = random().max(1);
            if self.entries.values().all(|entry| entry.session.discriminator != candidate) {
                return candidate;
            }
        }
    }
}

impl Entry {
    fn outgoing(&mut self, peer: Peer, control: Control, secrets: &BfdSecrets) -> Option<Outgoing> {
        let envelope = Envelope { src: self.route.source, dst: peer.address, ttl: TTL, tos: NETWORK_CONTROL };
        // From 49152 up, and the same for the session's life (RFC 5881 section 4).
        let source_port = 0xc000 | self.session.discriminator as u16;
        let port = if self.route.multihop { port::BFD_MULTIHOP } else { port::BFD };
        let packet =
            envelope.udp(source_port, port, &self.authentication.sign(&control.to_bytes(), secrets)?);
        Some(match self.route.station {
            Some(to) => Outgoing::Direct { to, ethertype: envelope.ethertype(), payload: packet },
            None => Outgoing::Routed(packet),
        })
    }
}
