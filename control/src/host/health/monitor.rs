//! The checks of one function or node, and their verdict.

use std::time::Duration;

use dataplane::wire::ip::Ip;
use dataplane::{Link, Neighbor};
use smoltcp::wire::TcpRepr;

use super::connection::Connection;
use super::damping::Damping;
use super::http::{self, Exchange};
use super::plan::{Method, Plan};
use super::probe::Ticket;
use super::rounds::Rounds;
use crate::domain::{Health, HealthCheck};
use crate::host::bfd::Sessions;
use crate::host::links::Links;
use crate::host::{Outgoing, random};

pub struct Monitor {
    pub plan: Plan,
    pub damping: Damping,
    /// Why the check fails, while it does.
    pub failure: Option<Failure>,
    /// The number in its tickets.
    pub(super) id: u32,
    rounds: Rounds,
    /// Those of [`Plan::outside`].
    outside_rounds: Rounds,
    /// That of the latest round.
    connection: Option<Connection>,
    /// What the connection before it made of the function, if that was more than silence.
    complaint: Option<Failure>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("its port has no link")]
    Link,
    #[error("it does not answer its health check")]
    Silent,
    #[error("its outside does not answer ARP or neighbour discovery")]
    Outside,
    #[error("it refuses the connection")]
    Refused,
    #[error("it closes the connection without an answer")]
    Closed,
    #[error("it answers with HTTP status {0}")]
    Status(u16),
    #[error("its answer is not HTTP")]
    NotHttp,
    #[error("its BFD session is down")]
    Bfd,
    #[error("BFD to its node is down")]
    Node,
}

impl Monitor {
    pub(super) fn new(plan: Plan) -> Self {
        let (damping, rounds, outside_rounds) = Default::default();
        Self {
            plan,
            damping,
            failure: None,
            id: random(),
            rounds,
            outside_rounds,
            connection: None,
            complaint: None,
        }
    }

    /// With the state that it has.
    pub(super) fn replanned(mut self, plan: Plan) -> Self {
        if self.plan.health != plan.health {
            (self.rounds, self.outside_rounds) = (self.rounds.hurried(), self.outside_rounds.hurried());
        }
        Self { plan, ..self }
    }

    /// Adds the checks that are due.
    pub(super) fn check(&mut self, links: &Links, now: Duration, outgoing: &mut Vec<Outgoing>) {
        let Health { check, interval, port, path, .. } = self.plan.health;
        if let Some(neighbor) = self.plan.outside
            && self.outside_rounds.ask(interval, now).is_some()
        {
            outgoing.push(question(neighbor, &self.outside_rounds, links));
        }
        if matches!(self.plan.method, Method::Link | Method::Bfd(..)) {
            return;
        }
        let Some(round) = self.rounds.ask(interval, now) else { return };
        let (ticket, mut earlier) = (Ticket::new(self.id, round), self.connection.take());
        self.complaint = earlier.as_ref().and_then(|connection| connection.verdict()?.err());
        match self.plan.method {
            Method::Neighbor(neighbor) => outgoing.push(question(neighbor, &self.rounds, links)),
            Method::Ping(to, envelope) => outgoing.push(Outgoing::ip(to, envelope, ticket.ping(envelope))),
            Method::Probe(to, envelope, header) => {
                let (ethertype, payload) = ticket.probe(envelope, header);
                outgoing.push(Outgoing::Direct { to, ethertype, payload });
            }
            Method::Connect(to, envelope) => {
                let port = port.unwrap_or(http::DEFAULT_PORT);
                let http = (check == HealthCheck::Http)
                    .then(|| Exchange::new(envelope.dst, port, path.as_deref().unwrap_or("/")));
                let (connection, syn) = Connection::open(envelope, port, u64::from(self.id) + round, http);
                self.connection = Some(connection);
                let packets = earlier.as_mut().and_then(Connection::abort).into_iter().chain([syn]);
                outgoing.extend(packets.map(|packet| Outgoing::ip(to, envelope, packet)));
            }
            Method::Link | Method::Bfd(..) => {}
        }
    }

    /// A ping was answered, or a probe came back, on `link`.
    pub(super) fn returned(&mut self, link: Link, ticket: Ticket) {
        let expected = match (self.plan.method, self.plan.links) {
            (Method::Probe(..), Some([_, back])) => link == back,
            (Method::Ping(..), Some(links)) => links.contains(&link),
            _ => false,
        };
        if expected {
            self.rounds.answer(Some(ticket.round.get()));
        }
    }

    /// A neighbour answered ARP or neighbour discovery.
    pub(super) fn answered(&mut self, neighbor: Neighbor) {
        if matches!(self.plan.method, Method::Neighbor(asked) if asked == neighbor) {
            self.rounds.answer(None);
        }
        if self.plan.outside == Some(neighbor) {
            self.outside_rounds.answer(None);
        }
    }

    /// None unless the segment belongs to its connection. Else what to send in answer, if anything.
    pub(super) fn segment(&mut self, link: Link, ip: Ip, segment: &TcpRepr) -> Option<Option<Outgoing>> {
        let (Method::Connect(to, envelope), Some(links)) = (self.plan.method, self.plan.links) else {
            return None;
        };
        let connection =
            self.connection.as_mut().filter(|it| links.contains(&link) && it.takes(ip, segment))?;
        let answer = connection.receive(segment);
        if connection.verdict() == Some(Ok(())) {
            self.rounds.answer(None);
        }
        Some(answer.map(|packet| Outgoing::ip(to, envelope, packet)))
    }

    pub(super) fn judge(&self, links: &Links, bfd: &Sessions) -> Option<Failure> {
        // Once it is out, a single miss starts its hold time again.
        let allowed = if self.damping.is_up() { self.plan.health.misses.max(1) } else { 1 };
        let fails = |rounds: &Rounds| rounds.missed() >= allowed.into();
        if self.plan.links.iter().flatten().any(|link| !links.is_up(link.port)) {
            return Some(Failure::Link);
        }
        let failure = match self.plan.method {
            Method::Link => None,
            Method::Bfd(peer, _) if bfd.peer_is_alive(peer) => None,
            Method::Bfd(peer, _) => Some(if peer.link.is_some() { Failure::Bfd } else { Failure::Node }),
            _ => fails(&self.rounds).then(|| self.complaint.unwrap_or(Failure::Silent)),
        };
        failure.or((self.plan.outside.is_some() && fails(&self.outside_rounds)).then_some(Failure::Outside))
    }
}

fn question(neighbor: Neighbor, rounds: &Rounds, links: &Links) -> Outgoing {
    Outgoing::Question((neighbor, links.learned_mac(neighbor).filter(|_| rounds.missed() == 0)))
}
