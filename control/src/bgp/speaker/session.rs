//! One connection's part of the state machine (RFC 4271 section 8). Idle and Active are the lack of one.

use std::fmt;
use std::time::Duration;

use super::outbox::Outbox;
use super::{ConnectionId, Local};
use crate::bgp::codec::{Dialect, Family, GracefulRestart, Message, Notification, Open, Update};
use crate::domain::Peer;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const OPEN_TIME: Duration = Duration::from_secs(240);

pub struct Session {
    pub id: ConnectionId,
    pub inbound: bool,
    pub state: State,
    /// It began beside a connection that has since been established, so it is no sign of a restart.
    pub overtaken: bool,
    /// The start of a message whose rest has yet to come.
    pub input: Vec<u8>,
    pub output: Vec<u8>,
    pub outbox: Outbox,
    pub sent_end_of_rib: bool,
    expires: Option<Duration>,
    keepalive_due: Option<Duration>,
}

pub enum State {
    Connect,
    OpenSent,
    OpenConfirm(Agreed),
    Established(Agreed),
}

#[derive(Clone)]
pub struct Agreed {
    /// The peer's. This speaker offers every family and capability that is known here.
    pub open: Open,
    pub hold_time: Duration,
    pub dialect: Dialect,
}

pub enum Event {
    Opened,
    Established,
    Update(Update),
    Refresh(Family),
}

/// Why a session ends.
pub enum End {
    Sent(Notification),
    Received(Notification),
    Lost(String),
}

impl Session {
    pub fn new(id: ConnectionId, inbound: bool, now: Duration) -> Self {
        Self {
            id,
            inbound,
            state: State::Connect,
            overtaken: false,
            input: Vec::new(),
            output: Vec::new(),
            outbox: Outbox::default(),
            sent_end_of_rib: false,
            expires: Some(now + CONNECT_TIME),
            keepalive_due: None,
        }
    }

    pub fn open(&mut self, local: &Local, restarting: bool, now: Duration) {
        let graceful_restart = GracefulRestart {
            restarting,
            seconds: local.stale_time.as_secs().min(GracefulRestart::MOST_SECONDS.into()) as u16,
            // The node is another process, and forwards through whatever happens to this one.
            families: Family::ALL.map(|family| (family, true)).into(),
        };
        let open = Open {
            asn: local.asn,
            hold_time: local.hold_time,
            identifier: local.identifier,
            families: Family::ALL.into(),
            route_refresh: true,
            four_byte_asns: true,
            graceful_restart: Some(graceful_restart),
        };
        open.put(&mut self.output);
        (self.state, self.expires) = (State::OpenSent, Some(now + OPEN_TIME));
    }

    pub fn agreed(&self) -> Option<&Agreed> {
        match &self.state {
            State::OpenConfirm(agreed) | State::Established(agreed) => Some(agreed),
            State::Connect | State::OpenSent => None,
        }
    }

    pub fn established(&self) -> Option<&Agreed> {
        self.agreed().filter(|_| matches!(self.state, State::Established(_)))
    }

    /// Takes messages off `input` until one concerns more than this connection.
    pub fn next_event(
        &mut self,
        input: &mut &[u8],
        local: &Local,
        peer: &Peer,
        now: Duration,
    ) -> Result<Option<Event>, End> {
        let dialect = self.agreed().map_or(Dialect::INTERNAL, |agreed| agreed.dialect);
        while let Some(message) = Message::decode(input, dialect).map_err(End::Sent)? {
            let event = self.handle(message, local, peer, now)?;
            self.expires = self.hold_time().map(|hold_time| now + hold_time);
            if event.is_some() {
                return Ok(event);
            }
        }
        Ok(None)
    }

    fn handle(
        &mut self,
        message: Message,
        local: &Local,
        peer: &Peer,
        now: Duration,
    ) -> Result<Option<Event>, End> {
        match (&self.state, message) {
            (_, Message::Notification(notification)) => Err(End::Received(notification)),
            (State::OpenSent, Message::Open(open)) => {
                self.state = State::OpenConfirm(Agreed::new(open, local, peer).map_err(End::Sent)?);
                self.keepalive_due = self.hold_time().map(|hold_time| now + hold_time / 3);
                Ok(Some(Event::Opened))
            }
            (State::OpenConfirm(agreed), Message::Keepalive) => {
                self.state = State::Established(agreed.clone());
                Ok(Some(Event::Established))
            }
            (State::Established(_), Message::Keepalive) => Ok(None),
            (State::Established(_), Message::Update(update)) => Ok(Some(Event::Update(update))),
            (State::Established(_), Message::RouteRefresh(family)) => Ok(family.map(Event::Refresh)),
            (State::Established(_), _) => Err(End::Sent(Notification::UNEXPECTED_IN_ESTABLISHED)),
            (State::OpenConfirm(_), _) => Err(End::Sent(Notification::UNEXPECTED_IN_OPEN_CONFIRM)),
            (State::Connect | State::OpenSent, _) => Err(End::Sent(Notification::UNEXPECTED_IN_OPEN_SENT)),
        }
    }

    pub fn tick(&mut self, now: Duration) -> Result<(), End> {
        if self.expires.is_some_and(|expires| expires <= now) {
            return Err(match self.state {
                State::Connect => {
                    End::Lost("no answer: check the address, the port, and `password` or `tcp-ao`".into())
                }
                _ => End::Sent(Notification::HOLD_TIMER_EXPIRED),
            });
        }
        // Nothing piles up for a peer that has stopped reading.
        if self.keepalive_due.is_some_and(|due| due <= now) && self.output.is_empty() {
            Message::put_keepalive(&mut self.output);
            self.keepalive_due = self.hold_time().map(|hold_time| now + hold_time / 3);
        }
        Ok(())
    }

    fn hold_time(&self) -> Option<Duration> {
        self.agreed().map(|agreed| agreed.hold_time).filter(|hold_time| !hold_time.is_zero())
    }
}

impl Agreed {
    /// RFC 4271 section 6.2, with the identifiers of RFC 6286.
    fn new(open: Open, local: &Local, peer: &Peer) -> Result<Self, Notification> {
        let external = peer.asn != local.asn;
        if open.asn != peer.asn {
            return Err(Notification::BAD_PEER_AS);
        }
        if matches!(open.hold_time, 1 | 2) {
            return Err(Notification::BAD_HOLD_TIME);
        }
        if open.identifier.is_unspecified() || (open.identifier == local.identifier && !external) {
            return Err(Notification::BAD_IDENTIFIER);
        }
        Ok(Self {
            hold_time: Duration::from_secs(open.hold_time.min(local.hold_time).into()),
            dialect: Dialect { four_byte_asns: open.four_byte_asns, external, ..Dialect::INTERNAL },
            open,
        })
    }

    pub fn has(&self, family: Family) -> bool {
        self.open.families.contains(&family)
    }

    /// If the peer restarts gracefully in this family: whether it has kept forwarding.
    pub fn kept_forwarding(&self, family: Family) -> Option<bool> {
        let families = &self.open.graceful_restart.as_ref().filter(|_| self.has(family))?.families;
        families.iter().find(|(listed, _)| *listed == family).map(|&(_, kept)| kept)
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sent(notification) => write!(f, "sent NOTIFICATION {notification}"),
            Self::Received(notification) => write!(f, "received NOTIFICATION {notification}"),
            Self::Lost(reason) => f.write_str(reason),
        }
    }
}
