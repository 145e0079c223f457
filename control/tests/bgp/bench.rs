//! A speaker whose peers and clock the test plays.

use std::time::Duration;

use chainring_control::bgp::{Action, ConnectionId, PeerStatus, RouteStatus, Speaker, programs, router_id};
use chainring_control::domain::{self, Domain};

use crate::cat;
use crate::figures::*;

pub const CONTROLLER: &str = "10.0.0.1";
pub const LEFT: &str = "10.0.0.2";
pub const RIGHT: &str = "10.0.0.3";
pub const OUTSIDE: &str = "10.0.0.4";

pub const PEERS: &str = "[
    {address: 10.0.0.1, asn: 64512, controller: true}, {address: 10.0.0.2, asn: 64512},
    {address: 10.0.0.3, asn: 64512, max-routes: 3}, {address: 10.0.0.4, asn: 64999}]";

pub fn parse(file: &str) -> Domain {
    domain::parse("test.yaml", file.as_bytes()).unwrap_or_else(|errors| panic!("{errors}")).domain
}

/// The file of a controller, `ctl`, with more keys of `bgp` and more sections.
pub fn controller_file(bgp: &str, rest: &str) -> String {
    let bgp = format!("{{asn: 64512, route-target: '64512:1', controller: true, peers: {PEERS}, {bgp}}}");
    format!("version: 1\nnodes:\n  ctl: {{endpoint: 198.51.100.1, bgp: {bgp}}}\n{rest}")
}

pub struct Bench {
    pub speaker: Speaker,
    pub now: Duration,
    node: String,
}

impl Bench {
    pub fn new(file: &str, node: &str) -> Self {
        let settings = &parse(file).nodes[node];
        let speaker = Speaker::new(settings.bgp.as_ref().unwrap(), router_id(settings).unwrap());
        let mut bench = Self { speaker, now: Duration::ZERO, node: node.into() };
        bench.load(file);
        bench
    }

    pub fn controller() -> Self {
        Self::new(&controller_file("", ""), "ctl")
    }

    /// Follows a change of the file, and gives the warnings.
    pub fn load(&mut self, file: &str) -> Vec<String> {
        let domain = parse(file);
        let node = domain.nodes[&self.node].clone();
        let (bgp, programs) = (node.bgp.as_ref().unwrap(), programs(domain, &self.node));
        self.speaker.configure(bgp, router_id(&node).unwrap(), self.now);
        self.speaker.announce_programs(programs.routes, bgp.spi_reuse_time, self.now);
        programs.warnings
    }

    /// A connection from the peer, on which the speaker's OPEN has been read.
    pub fn accept(&mut self, peer: &str) -> ConnectionId {
        let id = self.speaker.accept(peer.parse().unwrap(), self.now).unwrap();
        assert_eq!(self.sent(id)[0][18], 1);
        id
    }

    /// An established session without a hold timer.
    pub fn join(&mut self, peer: &str, more_capabilities: &[u8]) -> ConnectionId {
        let asn = if peer == OUTSIDE { 64999 } else { 64512 };
        let capabilities = cat![multiprotocol(&FAMILIES), four_byte_asn(asn.into()), more_capabilities];
        self.join_with(peer, &open(asn, 0, peer, &capabilities))
    }

    pub fn join_with(&mut self, peer: &str, open: &[u8]) -> ConnectionId {
        let id = self.accept(peer);
        self.send(id, open);
        assert_eq!(self.sent(id), [keepalive()]);
        self.send(id, &keepalive());
        assert_eq!(self.peer(peer).state, "established");
        id
    }

    pub fn send(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.speaker.receive(id, bytes, self.now);
    }

    pub fn sent(&mut self, id: ConnectionId) -> Vec<Bytes> {
        let chunks = std::iter::repeat_with(|| self.speaker.transmit(id)).take_while(|it| !it.is_empty());
        split(&chunks.flatten().collect::<Bytes>())
    }

    /// What was sent, less End-of-RIB markers.
    pub fn updates(&mut self, id: ConnectionId) -> Vec<Bytes> {
        self.sent(id)
            .into_iter()
            .filter(|it| !FAMILIES.iter().any(|&family| *it == withdraw(family, &[])))
            .collect()
    }

    /// The last message on the connection, if the speaker has closed it. Discards all other actions.
    pub fn closed(&mut self, id: ConnectionId) -> Option<Bytes> {
        let actions: Vec<Action> = std::iter::from_fn(|| self.speaker.next_action()).collect();
        actions.into_iter().find_map(|action| match action {
            Action::Close(closed, last) if closed == id => Some(split(&last).pop().unwrap_or_default()),
            _ => None,
        })
    }

    pub fn lose(&mut self, id: ConnectionId) {
        self.speaker.lost(id, "reset".into(), self.now);
    }

    pub fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.speaker.tick(self.now);
    }

    pub fn peer(&self, address: &str) -> PeerStatus {
        self.speaker.peers(self.now).into_iter().find(|peer| peer.address.to_string() == address).unwrap()
    }

    pub fn routes(&self) -> Vec<RouteStatus> {
        self.speaker.routes(self.now).collect()
    }

    pub fn names(&self) -> Vec<String> {
        self.routes().into_iter().map(|route| route.route).collect()
    }
}
