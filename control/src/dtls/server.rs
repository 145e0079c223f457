//! The receiving end of a tunnel. A session stays until a newer one has been in use for a while.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;
use dataplane::dtls::{MOST_SESSIONS, Opener};
use dataplane::wire::dtls::Record;

use super::connection::Connection;
use super::plan::lifetime;
use super::report::{Direction, DtlsRow, History};
use super::{Datagram, Shared};
use crate::host::Limit;

/// So many handshakes of one peer may be under way. Another takes the place of the oldest.
const MOST_HANDSHAKES: usize = 2;
/// How long the records of a session may still be under way after the first of the next has come.
const OVERLAP: Duration = Duration::from_secs(5);
/// How long a peer without a session is still shown.
const MEMORY: Duration = Duration::from_secs(600);

pub struct Server {
    /// Both have the newest first.
    sessions: ArrayVec<Session, MOST_SESSIONS>,
    handshakes: ArrayVec<Connection, MOST_HANDSHAKES>,
    /// On the handshakes that the peer begins.
    pub limit: Limit,
    last_active: Duration,
    pub history: History,
}

struct Session {
    connection: Connection,
    opener: Arc<Opener>,
    since: Duration,
    /// When a newer one was first seen in use.
    replaced_at: Option<Duration>,
}

impl Server {
    pub fn new(peer: IpAddr, now: Duration) -> Self {
        let (sessions, handshakes) = Default::default();
        let history = History::new(peer, Direction::In);
        Self { sessions, handshakes, limit: Limit::new(4, 8), last_active: now, history }
    }

    /// Takes a datagram that belongs to one of its connections. Returns whether it does: a ClientHello with another
    /// random is the start of a new one, even from the same port (RFC 6347 section 4.2.8).
    pub fn receive(&mut self, Datagram { peer, payload, .. }: &Datagram, shared: &mut Shared) -> bool {
        let random = Record::all(payload).next().and_then(|record| record.client_random());
        let owns =
            |it: &Connection| it.peer == *peer && random.is_none_or(|random| it.has_client_random(random));
        if let Some(at) = self.handshakes.iter().position(owns) {
            self.advance(at, Some(payload), shared);
            return true;
        }
        let Some(at) = self.sessions.iter().position(|session| owns(&session.connection)) else {
            return false;
        };
        let is_closed = self.sessions[at].connection.is_closed_by(payload);
        self.sessions[at].connection.flush(&mut shared.outbox);
        if is_closed {
            // It had taken the place of the older ones.
            (at..self.sessions.len()).rev().for_each(|at| self.end(at, shared));
        }
        true
    }

    /// For a connection whose ClientHello had a valid cookie.
    pub fn accept(&mut self, connection: Connection, shared: &mut Shared) {
        self.handshakes.truncate(MOST_HANDSHAKES - 1);
        self.handshakes.insert(0, connection);
        self.advance(0, None, shared);
    }

    pub fn tick(&mut self, shared: &mut Shared) {
        (0..self.handshakes.len()).rev().for_each(|at| self.advance(at, None, shared));
        let (now, in_use) = (shared.now, self.in_use());
        let longest =
            shared.plan.settings.as_ref().map_or(Duration::ZERO, |settings| lifetime(settings.renew));
        for at in (0..self.sessions.len()).rev() {
            let Session { connection, since, replaced_at, .. } = &mut self.sessions[at];
            if now - *since >= longest {
                connection.close(&mut shared.outbox);
                self.end(at, shared);
            } else if in_use.is_some_and(|newer| newer < at)
                && now - *replaced_at.get_or_insert(now) >= OVERLAP
            {
                self.end(at, shared);
            }
        }
        if !self.sessions.is_empty() || !self.handshakes.is_empty() {
            self.last_active = now;
        }
    }

    pub fn is_forgotten(&self, now: Duration) -> bool {
        now - self.last_active >= MEMORY
    }

    pub fn is_up(&self) -> bool {
        !self.sessions.is_empty()
    }

    pub fn keys(&self) -> ArrayVec<Arc<Opener>, MOST_SESSIONS> {
        self.sessions.iter().map(|session| Arc::clone(&session.opener)).collect()
    }

    pub fn row(&self, shared: &Shared) -> DtlsRow {
        let records = self.sessions.iter().map(|session| session.opener.records()).sum();
        self.history.row(self.sessions.first().map(|it| (&it.connection, it.since)), records, shared)
    }

    /// The place of the newest session that has carried a record.
    fn in_use(&self) -> Option<usize> {
        self.sessions.iter().position(|session| session.opener.records() > 0)
    }

    fn advance(&mut self, at: usize, datagram: Option<&[u8]>, shared: &mut Shared) {
        let connection = &mut self.handshakes[at];
        let is_complete = connection.advance(datagram, shared.now, &mut shared.outbox);
        let opener =
            is_complete.and_then(|is| is.then(|| connection.opener(shared.plan.threads)).transpose());
        let Some(opener) = opener.transpose() else { return };
        let connection = self.handshakes.remove(at);
        let opener = match opener {
            Ok(opener) => Arc::new(opener),
            Err(reason) => return self.history.failed(reason, shared),
        };
        self.history.succeeded(&connection, self.is_up(), shared);
        if self.sessions.is_full() {
            // The peer may never have heard that the later ones are complete.
            let oldest = MOST_SESSIONS - 1;
            self.end(if self.in_use() == Some(oldest) { oldest - 1 } else { oldest }, shared);
        }
        self.sessions.insert(0, Session { connection, opener, since: shared.now, replaced_at: None });
        shared.keys_changed = true;
    }

    fn end(&mut self, at: usize, shared: &mut Shared) {
        self.history.records += self.sessions.remove(at).opener.records();
        shared.keys_changed = true;
    }
}
