//! One configured peer: its connections, collisions between them, and graceful restart.

use std::time::Duration;

use tracing::{debug, info, warn};

use super::damping::Damping;
use super::policy::{is_looped, offer, outgoing};
use super::rib::Source;
use super::session::{Agreed, End, Event, Session, State};
use super::{Action, ConnectionId, Shared};
use crate::bgp::codec::{Family, Malformed, Message, Notification, Update};
use crate::domain;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(8);
/// How long a peer is shut out after it has sent too many routes.
const PENALTY: Duration = Duration::from_secs(30);
/// A peer without graceful restart need not send End-of-RIB. This long without an UPDATE stands for it.
const SETTLING: Duration = Duration::from_secs(3);
const FAULT_LOG_INTERVAL: Duration = Duration::from_secs(5);
const TRANSMIT_BYTES: usize = 64 << 10;

pub struct Peer {
    pub settings: domain::Peer,
    /// At most one is established.
    pub sessions: Vec<Session>,
    pub routes: usize,
    pub up_since: Duration,
    pub stale_until: Option<Duration>,
    pub damping: Damping,
    pub last_error: Option<String>,
    pub faults: u64,
    pub last_fault: Option<Malformed>,
    /// The families whose End-of-RIB has yet to come.
    awaited: Vec<Family>,
    settles_at: Option<Duration>,
    connect_at: Duration,
    retry: Duration,
    log_fault_at: Duration,
}

impl Peer {
    pub fn new(settings: domain::Peer) -> Self {
        Self {
            settings,
            sessions: Vec::new(),
            routes: 0,
            up_since: Duration::ZERO,
            stale_until: None,
            damping: Damping::default(),
            last_error: None,
            faults: 0,
            last_fault: None,
            awaited: Vec::new(),
            settles_at: None,
            connect_at: Duration::ZERO,
            retry: FIRST_RETRY,
            log_fault_at: Duration::ZERO,
        }
    }

    pub fn established(&self) -> Option<(&Session, &Agreed)> {
        self.sessions.iter().find_map(|session| Some((session, session.established()?)))
    }

    /// Whether all of its routes are in.
    pub fn is_synchronized(&self) -> bool {
        self.established().is_some() && self.awaited.is_empty()
    }

    /// RFC 4724 section 4.1: End-of-RIB waits for no peer that is restarting itself, or cannot.
    pub fn holds_back_end_of_rib(&self) -> bool {
        let Some((_, agreed)) = self.established() else { return true };
        !self.awaited.is_empty() && agreed.open.graceful_restart.as_ref().is_some_and(|it| !it.restarting)
    }

    pub fn session(&mut self, id: ConnectionId) -> Option<&mut Session> {
        self.sessions.iter_mut().find(|session| session.id == id)
    }

    pub fn accept(&mut self, shared: &mut Shared, now: Duration) -> Option<ConnectionId> {
        if self.damping.idle_for(now).is_some() {
            return None;
        }
        if let Some(older) = self.sessions.iter().find(|it| it.inbound && it.established().is_none()) {
            self.end(older.id, End::Sent(Notification::COLLISION), shared, now);
        }
        let id = shared.new_connection(self.settings.address);
        let mut session = Session::new(id, true, now);
        session.open(&shared.local, shared.defers_end_of_rib(), now);
        self.sessions.push(session);
        Some(id)
    }

    pub fn tick(&mut self, shared: &mut Shared, now: Duration) {
        let ended: Vec<_> =
            self.sessions.iter_mut().filter_map(|it| Some((it.id, it.tick(now).err()?))).collect();
        for (id, end) in ended {
            self.end(id, end, shared, now);
        }
        if self.settles_at.take_if(|at| *at <= now).is_some() {
            self.awaited.clear();
        }
        if self.stale_until.take_if(|until| *until <= now).is_some() {
            self.routes = shared.rib.retain(self.settings.address, |_, route| !route.stale);
        }
        if self.sessions.is_empty() && now >= self.connect_at && self.damping.idle_for(now).is_none() {
            let id = shared.new_connection(self.settings.address);
            self.sessions.push(Session::new(id, false, now));
            shared.actions.push_back(Action::Connect(id, self.settings.clone()));
        }
    }

    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8], shared: &mut Shared, now: Duration) {
        let Some(session) = self.session(id) else { return };
        let mut buffer = std::mem::take(&mut session.input);
        buffer.extend(bytes);
        let mut input = buffer.as_slice();
        while let Some(session) = self.sessions.iter_mut().find(|session| session.id == id) {
            let outcome = match session.next_event(&mut input, &shared.local, &self.settings, now) {
                Ok(None) => return session.input.extend(input),
                Ok(Some(event)) => self.handle(id, event, shared, now),
                Err(end) => Err(end),
            };
            if let Err(end) = outcome {
                self.end(id, end, shared, now);
            }
        }
    }

    fn handle(
        &mut self,
        id: ConnectionId,
        event: Event,
        shared: &mut Shared,
        now: Duration,
    ) -> Result<(), End> {
        match event {
            Event::Opened => {
                while let Some((loser, end)) = self.collision(id, shared) {
                    self.end(loser, end, shared, now);
                }
                self.session(id).into_iter().for_each(|session| Message::put_keepalive(&mut session.output));
            }
            Event::Established => self.establish(id, shared, now),
            Event::Refresh(family) => self.session(id).into_iter().for_each(|it| it.outbox.repeat(family)),
            Event::Update(update) => self.update(update, shared, now)?,
        }
        Ok(())
    }

    /// The connection that must go now that `id` has had its OPEN (RFC 4271 section 6.8, RFC 4724 section 4.2).
    fn collision(&self, id: ConnectionId, shared: &Shared) -> Option<(ConnectionId, End)> {
        let new = self.sessions.iter().find(|session| session.id == id)?;
        let old = self.sessions.iter().find(|session| session.id != id && session.agreed().is_some())?;
        let (local, remote) = (&shared.local, &new.agreed()?.open);
        let loser = match old.established() {
            Some(agreed) if agreed.open.graceful_restart.is_some() && !new.overtaken => {
                return Some((old.id, End::Lost("the peer has restarted".into())));
            }
            Some(_) => new,
            None if new.inbound == ((local.identifier, local.asn) < (remote.identifier, remote.asn)) => old,
            None => new,
        };
        Some((loser.id, End::Sent(Notification::COLLISION)))
    }

    fn establish(&mut self, id: ConnectionId, shared: &mut Shared, now: Duration) {
        self.sessions.iter_mut().for_each(|session| session.overtaken = session.id != id);
        let Some(agreed) = self.established().map(|(_, agreed)| agreed.clone()) else { return };
        let address = self.settings.address;
        info!("peer {address} is established");
        (self.up_since, self.retry) = (now, FIRST_RETRY);
        self.awaited.clone_from(&agreed.open.families);
        self.settles_at = agreed.open.graceful_restart.is_none().then_some(now + SETTLING);
        if let Some(until) = &mut self.stale_until {
            *until = now + shared.local.stale_time;
            self.routes =
                shared.rib.retain(address, |nlri, _| agreed.kept_forwarding(nlri.family()) == Some(true));
        }
        let Some(session) = self.session(id) else { return };
        for nlri in shared.rib.names() {
            session.outbox.mark(nlri, offer(&shared.rib, nlri, &shared.local, address, &agreed).is_some());
        }
    }

    fn update(&mut self, update: Update, shared: &mut Shared, now: Duration) -> Result<(), End> {
        let Some((_, agreed)) = self.established() else { return Ok(()) };
        let domain::Peer { address, asn, controller, max_routes, .. } = self.settings;
        let external = agreed.dialect.external;
        let source = Source { address, identifier: agreed.open.identifier, external, controller };
        let Update { withdrawn, mut announced, end_of_rib, mut fault } = update;
        announced.retain(|(nlri, _)| agreed.has(nlri.family()));
        for nlri in withdrawn {
            self.routes -= usize::from(shared.rib.remove(nlri, address));
        }
        for (nlri, attributes) in announced {
            let forged = external && attributes.as_path.asns().next() != Some(asn);
            if forged {
                fault = Some(Malformed("the AS_PATH does not start with the peer's AS"));
            }
            if forged || is_looped(&attributes, &shared.local) {
                self.routes -= usize::from(shared.rib.remove(nlri, address));
                continue;
            }
            self.routes += usize::from(shared.rib.insert(nlri, source, attributes));
            if self.routes > max_routes as usize {
                self.damping.shut_out(now + PENALTY);
                return Err(End::Sent(Notification::TOO_MANY_ROUTES));
            }
        }
        if let Some(family) = end_of_rib.filter(|family| self.awaited.contains(family)) {
            self.awaited.retain(|&awaited| awaited != family);
            self.drop_stale(family, shared);
        }
        self.settles_at = self.settles_at.map(|_| now + SETTLING);
        fault.into_iter().for_each(|fault| self.note(fault, now));
        Ok(())
    }

    fn drop_stale(&mut self, family: Family, shared: &mut Shared) {
        if self.stale_until.is_some() {
            self.routes =
                shared.rib.retain(self.settings.address, |nlri, it| !it.stale || nlri.family() != family);
            self.stale_until.take_if(|_| self.awaited.is_empty());
        }
    }

    fn note(&mut self, fault: Malformed, now: Duration) {
        (self.faults, self.last_fault) = (self.faults + 1, Some(fault));
        if now >= self.log_fault_at {
            self.log_fault_at = now + FAULT_LOG_INTERVAL;
            warn!("peer {}: routes are treated as withdrawn: {fault}", self.settings.address);
        }
    }

    pub fn end(&mut self, id: ConnectionId, end: End, shared: &mut Shared, now: Duration) {
        let Some(at) = self.sessions.iter().position(|session| session.id == id) else { return };
        let mut session = self.sessions.remove(at);
        if let End::Sent(notification) = &end
            && !matches!(session.state, State::Connect)
        {
            notification.put(&mut session.output);
        }
        if let Some(agreed) = session.established() {
            self.lose_routes(agreed, matches!(end, End::Lost(_)), shared, now);
            self.damping.fell(now.saturating_sub(self.up_since), self.stale_until, now);
        }
        // A connection that only lost to another is nothing to report.
        if session.established().is_some() || self.sessions.is_empty() {
            let (address, reason) = (self.settings.address, end.to_string());
            if session.established().is_some() || self.last_error.as_ref() != Some(&reason) {
                let idle = self.damping.idle_for(now).map(|idle| format!("; it stays idle for {idle:.0?}"));
                warn!("peer {address} is down: {reason}{}", idle.unwrap_or_default());
            } else {
                debug!("peer {address} is still down: {reason}");
            }
            self.last_error = Some(reason);
        }
        shared.actions.push_back(Action::Close(id, session.output));
        // Two speakers that failed together do not retry together.
        let jitter = Duration::from_millis(u64::from(shared.local.identifier.to_bits()) * 97 % 250);
        (self.connect_at, self.retry) = (now + self.retry - jitter, LAST_RETRY.min(self.retry * 2));
        // An attempt of our own that is still under way would get round the idle time.
        let attempt = self.sessions.iter().find(|it| matches!(it.state, State::Connect));
        if let Some(id) = attempt.map(|it| it.id).filter(|_| self.damping.idle_for(now).is_some()) {
            self.sessions.retain(|it| it.id != id);
            shared.actions.push_back(Action::Close(id, Vec::new()));
        }
    }

    /// RFC 4724 section 4.2: routes outlive a lost connection, once, and never a NOTIFICATION.
    fn lose_routes(&mut self, agreed: &Agreed, graceful: bool, shared: &mut Shared, now: Duration) {
        self.routes = shared.rib.retain(self.settings.address, |nlri, route| {
            let was_stale = std::mem::replace(&mut route.stale, true);
            graceful && !was_stale && agreed.kept_forwarding(nlri.family()).is_some()
        });
        let restart = agreed.open.graceful_restart.as_ref().filter(|_| self.routes > 0);
        let restart_time = restart.map(|restart| Duration::from_secs(restart.seconds.into()));
        self.stale_until = restart_time.map(|time| now + time.min(shared.local.stale_time));
    }

    pub fn transmit(&mut self, id: ConnectionId, shared: &Shared) -> Vec<u8> {
        let address = self.settings.address;
        let Some(session) = self.session(id) else { return Vec::new() };
        let mut out = std::mem::take(&mut session.output);
        let State::Established(agreed) = &session.state else { return out };
        while out.len() < TRANSMIT_BYTES
            && let Some((nlri, route)) =
                session.outbox.next(|nlri| offer(&shared.rib, nlri, &shared.local, address, agreed))
        {
            let Some(route) = route else {
                Update::put_withdrawal(&mut out, &nlri);
                continue;
            };
            let attributes = outgoing(route, &shared.local, agreed.dialect.external);
            if !Update::put_announcement(&mut out, &nlri, &attributes, agreed.dialect) {
                warn!("peer {address}: {nlri} does not fit in a BGP message, and is withdrawn");
                Update::put_withdrawal(&mut out, &nlri);
            }
        }
        if !session.sent_end_of_rib && session.outbox.is_drained() && !shared.defers_end_of_rib() {
            session.sent_end_of_rib = true;
            agreed.open.families.iter().for_each(|&family| Update::put_end_of_rib(&mut out, family));
        }
        out
    }
}
