//! The sending end of a tunnel. It keeps a session up, and makes the next before it lets go of the last.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use dataplane::dtls::{Outbound, Sealer};
use dataplane::wire::dtls::NO_KEYS_ALERT;
use dataplane::wire::udp::port;

use super::connection::Connection;
use super::credentials::Role;
use super::plan::{Tunnel, lifetime};
use super::report::{Direction, DtlsRow, History};
use super::{Datagram, Shared};
use crate::host::random;

/// Keys are renewed after so many records. At 1,500 bytes each, that is within what RFC 8446 section 5.5 allows AES-GCM.
const MOST_RECORDS: u64 = 1 << 28;
/// Handshakes with one peer begin at least this far apart, whatever asks for them.
const LEAST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

pub struct Client {
    peer: IpAddr,
    pub tunnel: Tunnel,
    session: Option<Session>,
    handshake: Option<Connection>,
    /// No handshake begins before this.
    resumes_at: Duration,
    /// After the next failure.
    pause: Duration,
    history: History,
}

struct Session {
    connection: Connection,
    sealer: Arc<Sealer>,
    since: Duration,
    /// The share of `renew` after which it is due. It varies, so that the sessions of a node do not fall due together.
    share: f64,
}

impl Client {
    pub fn new(peer: IpAddr, tunnel: Tunnel) -> Self {
        let history = History::new(peer, Direction::Out);
        Self {
            peer,
            tunnel,
            session: None,
            handshake: None,
            resumes_at: Duration::ZERO,
            pause: LEAST_PAUSE,
            history,
        }
    }

    pub fn tick(&mut self, shared: &mut Shared) {
        let (now, renew) = (shared.now, self.tunnel.renew);
        if self.session.as_ref().is_some_and(|session| now - session.since >= lifetime(renew)) {
            self.history.warn("a DTLS session has ended, as its keys could not be renewed", shared);
            self.set_session(None, shared);
        }
        let is_due = self.session.as_ref().is_none_or(|session| {
            now - session.since >= renew.mul_f64(session.share) || session.sealer.records() >= MOST_RECORDS
        });
        if is_due && self.handshake.is_none() && now >= self.resumes_at {
            match self.connect(shared) {
                Ok(connection) => self.handshake = Some(connection),
                Err(reason) => self.fail(reason, shared),
            }
        }
        self.advance(None, shared);
    }

    pub fn receive(&mut self, Datagram { local, payload, .. }: &Datagram, shared: &mut Shared) {
        if *payload == NO_KEYS_ALERT {
            // Anyone can forge it, so the session stays until another is up. A young one may not be what it means.
            if let Some(session) = self.session.as_mut().filter(|it| shared.now - it.since >= LEAST_PAUSE) {
                session.share = 0.0;
            }
        } else if self.handshake.as_ref().is_some_and(|handshake| handshake.local == *local) {
            self.advance(Some(payload), shared);
        } else if let Some(Session { connection, .. }) =
            self.session.as_mut().filter(|it| it.connection.local == *local)
        {
            let is_closed = connection.is_closed_by(payload);
            connection.flush(&mut shared.outbox);
            if is_closed {
                self.history.warn("the peer has closed a DTLS session", shared);
                self.set_session(None, shared);
            }
        }
    }

    /// For when the node's credentials have changed.
    pub fn renew_now(&mut self) {
        self.session.iter_mut().for_each(|session| session.share = 0.0);
        (self.handshake, self.resumes_at, self.pause) = (None, Duration::ZERO, LEAST_PAUSE);
    }

    /// The peer has shown that it is there, so a tunnel that is down need not wait for its timers.
    pub fn hurry(&mut self) {
        if self.session.is_none() && self.handshake.as_ref().is_none_or(|handshake| !handshake.is_answered) {
            (self.handshake, self.resumes_at) = (None, Duration::ZERO);
        }
    }

    pub fn keys(&self) -> Option<Outbound> {
        let Session { connection, sealer, .. } = self.session.as_ref()?;
        let source_port = self.tunnel.has_fixed_port.then_some(connection.local.port());
        Some(Outbound { sealer: Arc::clone(sealer), source_port })
    }

    pub fn row(&self, shared: &Shared) -> DtlsRow {
        let records = self.session.as_ref().map_or(0, |session| session.sealer.records());
        self.history.row(self.session.as_ref().map(|it| (&it.connection, it.since)), records, shared)
    }

    /// Each handshake has another port than the session before it, which tells their datagrams apart.
    fn connect(&self, shared: &Shared) -> Result<Connection, String> {
        let mut local_port = 0xc000 | random() as u16;
        if self.session.as_ref().is_some_and(|session| session.connection.local.port() == local_port) {
            local_port ^= 1;
        }
        shared.connection(
            Role::Client,
            ((self.tunnel.local, local_port).into(), (self.peer, port::MPLS_DTLS).into()),
        )
    }

    fn advance(&mut self, datagram: Option<&[u8]>, shared: &mut Shared) {
        let Some(mut connection) = self.handshake.take() else { return };
        let is_complete = connection.advance(datagram, shared.now, &mut shared.outbox);
        match is_complete.and_then(|is| is.then(|| connection.sealer(shared.plan.threads)).transpose()) {
            Ok(None) => self.handshake = Some(connection),
            Ok(Some(sealer)) => {
                self.history.succeeded(&connection, self.session.is_some(), shared);
                (self.resumes_at, self.pause) = (shared.now + LEAST_PAUSE, LEAST_PAUSE);
                let share = 1.0 - f64::from(random() % 1000) / 10_000.0;
                let session = Session { connection, sealer: Arc::new(sealer), since: shared.now, share };
                self.set_session(Some(session), shared);
            }
            Err(reason) => self.fail(reason, shared),
        }
    }

    fn fail(&mut self, reason: String, shared: &mut Shared) {
        self.history.failed(reason, shared);
        (self.resumes_at, self.pause) = (shared.now + self.pause, LONGEST_PAUSE.min(2 * self.pause));
    }

    fn set_session(&mut self, session: Option<Session>, shared: &mut Shared) {
        self.history.records +=
            std::mem::replace(&mut self.session, session).map_or(0, |old| old.sealer.records());
        shared.keys_changed = true;
    }
}
