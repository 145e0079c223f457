//! The rows of `show bgp peers` and `show bgp routes`.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Speaker;
use super::peer::Peer;
use super::rib::Route;
use super::session::State;
use crate::bgp::codec::Nlri;
use crate::bgp::describe::describe;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct PeerStatus {
    pub address: IpAddr,
    pub asn: u32,
    pub controller: bool,
    /// `idle`, `active`, `connect`, `open-sent`, `open-confirm` or `established`.
    pub state: String,
    pub router_id: Option<Ipv4Addr>,
    pub up_seconds: Option<u64>,
    pub hold_seconds: Option<u64>,
    pub families: Vec<String>,
    pub received: usize,
    pub sent: usize,
    /// How long its stale routes have left.
    pub stale_seconds: Option<u64>,
    pub malformed_updates: u64,
    pub last_malformed: Option<String>,
    pub last_error: Option<String>,
    /// How many established sessions have ended.
    #[serde(default)]
    pub resets: u64,
    /// How much longer it is kept `idle`.
    pub idle_seconds: Option<u64>,
    /// None unless it has a connection with TCP-AO.
    pub tcp_ao: Option<AoStatus>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct AoStatus {
    /// The `id` of the key that signs what is sent.
    pub sending: u8,
    /// The `receive-id` of the key that the peer is asked to use.
    pub asking_for: u8,
    /// Those of this connection with a wrong signature, an unknown key or none.
    pub refused_segments: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct RouteStatus {
    pub family: String,
    pub route: String,
    /// `None`: this speaker's own.
    pub peer: Option<IpAddr>,
    /// `announced` or `held` if it is its own; else `best`, `backup` or `rejected`.
    pub state: String,
    pub stale: bool,
    /// It is the best, and the node is not given it, as none of its packets can come there.
    #[serde(default)]
    pub elsewhere: bool,
    pub next_hop: Option<IpAddr>,
    pub as_path: Vec<u32>,
    pub route_targets: Vec<String>,
    /// Its tunnels, hops or actions, in words.
    pub details: Vec<String>,
    /// Why it has no effect, or less than it could.
    pub problem: Option<String>,
}

impl Speaker {
    pub fn peers(&self, now: Duration) -> Vec<PeerStatus> {
        self.peers.values().map(|peer| PeerStatus::new(peer, now)).collect()
    }

    /// A copy that is quick to take: the rows are put into words as they are read.
    pub fn routes(&self, now: Duration) -> impl Iterator<Item = RouteStatus> + use<> {
        let (rib, mut rows) = (&self.shared.rib, Vec::new());
        for (nlri, routes) in rib.all_own() {
            rows.extend(
                routes.iter().map(|route| (nlri.clone(), route.clone(), "announced", [false; 2], None)),
            );
        }
        for ((until, nlri), routes) in &self.reuse.held {
            let problem = format!(
                "its SPI was withdrawn, and rests for {} s more",
                until.saturating_sub(now).as_secs()
            );
            rows.extend(
                routes.iter().map(|it| (nlri.clone(), it.clone(), "held", [false; 2], Some(problem.clone()))),
            );
        }
        for (nlri, routes) in &rib.received {
            let best = rib.best(nlri);
            for received in routes {
                let (state, problem) = match received.is_authorized(nlri) {
                    false => ("rejected", Some("the peer lacks `controller: true`".into())),
                    true if best == Some(&received.route) => ("best", None),
                    true => ("backup", None),
                };
                let elsewhere = state == "best" && self.reach.offer(nlri, self.shared.known()).is_none();
                rows.push((
                    nlri.clone(),
                    received.route.clone(),
                    state,
                    [received.stale, elsewhere],
                    problem,
                ));
            }
        }
        rows.sort_by(|a, b| a.0.cmp(&b.0));
        rows.into_iter().map(|(nlri, route, state, [stale, elsewhere], problem)| RouteStatus {
            stale,
            elsewhere,
            problem,
            ..RouteStatus::new(&nlri, &route, state)
        })
    }
}

impl PeerStatus {
    fn new(peer: &Peer, now: Duration) -> Self {
        let states = peer.sessions.iter().map(|session| match session.state {
            State::Connect => (0, "connect"),
            State::OpenSent => (1, "open-sent"),
            State::OpenConfirm(_) => (2, "open-confirm"),
            State::Established(_) => (3, "established"),
        });
        let idle = peer.damping.idle_for(now).filter(|_| peer.established().is_none());
        let waiting = if idle.is_some() { "idle" } else { "active" };
        let (session, agreed) = peer.established().unzip();
        Self {
            address: peer.settings.address,
            asn: peer.settings.asn,
            controller: peer.settings.controller,
            state: states.max().map_or(waiting, |(_, state)| state).into(),
            router_id: agreed.map(|agreed| agreed.open.identifier),
            up_seconds: agreed.map(|_| now.saturating_sub(peer.up_since).as_secs()),
            hold_seconds: agreed.map(|agreed| agreed.hold_time.as_secs()),
            families: agreed
                .iter()
                .flat_map(|it| &it.open.families)
                .map(|family| family.name().into())
                .collect(),
            received: peer.routes,
            sent: session.map_or(0, |session| session.outbox.sent()),
            stale_seconds: peer.stale_until.map(|until| until.saturating_sub(now).as_secs()),
            malformed_updates: peer.faults,
            last_malformed: peer.last_fault.map(|fault| fault.to_string()),
            last_error: peer.last_error.clone(),
            resets: peer.damping.resets,
            idle_seconds: idle.map(|idle| idle.as_millis().div_ceil(1000) as u64),
            tcp_ao: None,
        }
    }
}

impl RouteStatus {
    fn new(nlri: &Nlri, Route { source, attributes }: &Route, state: &str) -> Self {
        Self {
            family: nlri.family().name().into(),
            route: nlri.to_string(),
            peer: source.map(|source| source.address),
            state: state.into(),
            stale: false,
            elsewhere: false,
            next_hop: attributes.next_hop,
            as_path: attributes.as_path.asns().collect(),
            route_targets: attributes.route_targets().map(|target| target.to_string()).collect(),
            details: describe(attributes),
            problem: None,
        }
    }
}
