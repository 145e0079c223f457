//! A BGP speaker without sockets or a clock: bytes and the time go in; bytes and actions come out.

mod damping;
mod outbox;
mod peer;
mod policy;
mod reach;
mod reuse;
mod rib;
mod session;
mod status;

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use outbox::Outbox;
use peer::Peer;
use reach::{Known, Reach};
use reuse::Reuse;
use rib::{Own, Rib, Route};
use session::{End, State};
pub use status::{AoStatus, PeerStatus, RouteStatus};

use super::codec::{Nlri, Notification};
use super::feed::Feed;
use super::{Announcement, Interest};
use crate::domain::{self, Bgp};

const DEFAULT_SPI_REUSE_TIME: Duration = Duration::from_secs(3600);
/// Each feed costs the node a compilation, so they are large; but it sees to nothing else meanwhile.
const ROUTES_PER_FEED: usize = 20_000;

/// Times count from the speaker's start.
pub struct Speaker {
    shared: Shared,
    peers: BTreeMap<IpAddr, Peer>,
    reuse: Reuse,
    /// What the node has been told, while it is connected.
    node: Option<Outbox>,
    reach: Reach,
    /// Every peer has sent all of its routes since the start, or has had the stale time to.
    complete: bool,
}

/// What every peer works with.
struct Shared {
    local: Local,
    rib: Rib,
    actions: VecDeque<Action>,
    connections: u64,
    /// Like `Speaker::complete`, but waiting only for the peers that RFC 4724 waits for.
    converged: bool,
}

struct Local {
    asn: u32,
    identifier: Ipv4Addr,
    reflector: bool,
    hold_time: u16,
    stale_time: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId {
    pub peer: IpAddr,
    serial: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// To be answered with [`Speaker::connected`] or [`Speaker::lost`].
    Connect(ConnectionId, domain::Peer),
    /// After sending these bytes.
    Close(ConnectionId, Vec<u8>),
}

impl Speaker {
    pub fn new(bgp: &Bgp, identifier: Ipv4Addr) -> Self {
        let local = Local::new(bgp, identifier);
        let shared =
            Shared { local, rib: Rib::default(), actions: VecDeque::new(), connections: 0, converged: false };
        let mut speaker = Self {
            shared,
            peers: BTreeMap::new(),
            reuse: Reuse::default(),
            node: None,
            reach: Reach::default(),
            complete: false,
        };
        speaker.configure(bgp, identifier, Duration::ZERO);
        speaker
    }

    /// Resets only the sessions whose settings have changed.
    pub fn configure(&mut self, bgp: &Bgp, identifier: Ipv4Addr, now: Duration) {
        let local = Local::new(bgp, identifier);
        let same_speaker = local.role() == self.shared.local.role();
        self.peers.retain(|&address, peer| {
            let notification = match bgp.peers.iter().find(|settings| settings.address == address) {
                Some(settings) if same_speaker && *settings == peer.settings => return true,
                Some(_) => Notification::SETTINGS_CHANGED,
                None => Notification::PEER_REMOVED,
            };
            while let Some(session) = peer.sessions.first() {
                peer.end(session.id, End::Sent(notification.clone()), &mut self.shared, now);
            }
            self.shared.rib.retain(address, |_, _| false);
            false
        });
        self.shared.local = local;
        for settings in &bgp.peers {
            self.peers.entry(settings.address).or_insert_with(|| Peer::new(settings.clone()));
        }
        self.spread();
    }

    /// Replaces the speaker's own paths and rules. Peers hear only of the differences.
    pub fn announce_programs(
        &mut self,
        routes: Vec<Announcement>,
        spi_reuse_time: Option<Duration>,
        now: Duration,
    ) {
        let (mut programs, rest) = (own(routes), spi_reuse_time.unwrap_or(DEFAULT_SPI_REUSE_TIME));
        self.reuse.hold_back(self.shared.rib.programs(), &mut programs, now, rest);
        self.shared.rib.set_programs(programs);
        self.spread();
    }

    /// Replaces the routes to the node's functions and SID.
    pub fn announce_services(&mut self, routes: Vec<Announcement>) {
        self.shared.rib.set_services(own(routes));
        self.spread();
    }

    /// Runs the timers. Due several times a second.
    pub fn tick(&mut self, now: Duration) {
        self.peers.values_mut().for_each(|peer| peer.tick(&mut self.shared, now));
        while let Some((nlri, routes)) = self.reuse.release(now) {
            self.shared.rib.add_program(nlri, routes);
        }
        let late = now >= self.shared.local.stale_time;
        self.complete |= late || self.peers.values().all(Peer::is_synchronized);
        self.shared.converged |= late || !self.peers.values().any(Peer::holds_back_end_of_rib);
        self.spread();
        let gone = self.reach.tick(self.shared.known(), now);
        self.tell_node(&gone);
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.shared.actions.pop_front()
    }

    /// A connection has come in. `None`: close it, it is not from a peer that is welcome.
    pub fn accept(&mut self, from: IpAddr, now: Duration) -> Option<ConnectionId> {
        self.peers.get_mut(&from)?.accept(&mut self.shared, now)
    }

    pub fn connected(&mut self, id: ConnectionId, now: Duration) {
        let session = self.peers.get_mut(&id.peer).and_then(|peer| peer.session(id));
        if let Some(session) = session.filter(|session| matches!(session.state, State::Connect)) {
            session.open(&self.shared.local, self.shared.defers_end_of_rib(), now);
        }
    }

    pub fn lost(&mut self, id: ConnectionId, reason: String, now: Duration) {
        if let Some(peer) = self.peers.get_mut(&id.peer) {
            peer.end(id, End::Lost(reason), &mut self.shared, now);
        }
        self.spread();
    }

    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8], now: Duration) {
        if let Some(peer) = self.peers.get_mut(&id.peer) {
            peer.receive(id, bytes, &mut self.shared, now);
        }
        self.spread();
    }

    /// The next whole messages for a connection; none if it is up to date. Ask when the last ones have left.
    pub fn transmit(&mut self, id: ConnectionId) -> Vec<u8> {
        self.peers.get_mut(&id.peer).map(|peer| peer.transmit(id, &self.shared)).unwrap_or_default()
    }

    /// From now on the node is given only the paths and rules that can reach it.
    pub fn heed(&mut self, interest: Interest) {
        if self.node.is_none() {
            self.reach = Reach::new(interest, self.shared.known());
            return;
        }
        let affected = self.reach.change(interest, self.shared.known());
        self.tell_node(&affected);
    }

    /// What the node has yet to hear. After [`Self::lose_node`], and at first, that is everything.
    pub fn feed(&mut self) -> Feed {
        let (known, mut feed) = (self.shared.known(), Feed::default());
        let offer = |nlri: &Nlri| self.reach.offer(nlri, known);
        let outbox = self.node.get_or_insert_with(|| {
            feed.fresh = true;
            let mut outbox = Outbox::default();
            known.0.received.keys().for_each(|nlri| outbox.mark(nlri, offer(nlri).is_some()));
            outbox
        });
        for (nlri, route) in std::iter::from_fn(|| outbox.next(offer)).take(ROUTES_PER_FEED) {
            feed.add(&nlri, route.and_then(|route| Some((route.source?.address, &*route.attributes))));
        }
        feed.drained = outbox.is_drained();
        feed.complete = self.complete && feed.drained;
        feed
    }

    pub fn has_news_for_node(&self) -> bool {
        self.node.as_ref().is_some_and(|outbox| !outbox.is_drained())
    }

    /// The node's functions cannot be reached without it, so their routes go too.
    pub fn lose_node(&mut self) {
        (self.node, self.reach) = (None, Reach::default());
        self.announce_services(Vec::new());
    }

    /// Tells each outbox which routes have changed.
    fn spread(&mut self) {
        let changed = std::mem::take(&mut self.shared.rib.changed);
        let Shared { rib, local, .. } = &self.shared;
        for session in self.peers.values_mut().flat_map(|peer| &mut peer.sessions) {
            let State::Established(agreed) = &session.state else { continue };
            for nlri in &changed {
                session.outbox.mark(nlri, policy::offer(rib, nlri, local, session.id.peer, agreed).is_some());
            }
        }
        let affected = self.reach.note(changed.iter(), self.shared.known());
        self.tell_node(&changed);
        self.tell_node(&affected);
    }

    fn tell_node(&mut self, names: &[Nlri]) {
        let (Some(outbox), known) = (&mut self.node, self.shared.known()) else { return };
        names.iter().for_each(|nlri| outbox.mark(nlri, self.reach.offer(nlri, known).is_some()));
    }
}

impl Shared {
    fn known(&self) -> Known<'_> {
        Known(&self.rib, self.local.identifier)
    }

    fn new_connection(&mut self, peer: IpAddr) -> ConnectionId {
        self.connections += 1;
        ConnectionId { peer, serial: self.connections }
    }

    /// An early End-of-RIB from a reflector would make each peer drop the stale routes of the others.
    fn defers_end_of_rib(&self) -> bool {
        self.local.reflector && !self.converged
    }
}

impl Local {
    fn new(bgp: &Bgp, identifier: Ipv4Addr) -> Self {
        // RFC 4271 section 4.2: none, or at least three seconds.
        let hold_time =
            if bgp.hold_time.is_zero() { 0 } else { bgp.hold_time.as_secs().clamp(3, 65535) as u16 };
        Self { asn: bgp.asn, identifier, reflector: bgp.controller, hold_time, stale_time: bgp.stale_time }
    }

    /// What no session survives a change of. New timers hold from the next OPEN.
    fn role(&self) -> (u32, Ipv4Addr, bool) {
        (self.asn, self.identifier, self.reflector)
    }
}

fn own(routes: Vec<Announcement>) -> Own {
    let mut own = Own::new();
    for (nlri, attributes) in routes {
        own.entry(nlri).or_insert_with(|| Vec::with_capacity(1)).push(Route { source: None, attributes });
    }
    own
}
