//! What the domain asks of a node's DTLS.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::{ipv6, udp};

use crate::domain::{Domain, Dtls, Name, Node, Role};

/// What a path of IPv6's least MTU carries.
const LONGEST_DATAGRAM: u16 = 1280 - HEADERS_LEN;
/// OpenSSL's least.
const SHORTEST_DATAGRAM: u16 = 256;
const HEADERS_LEN: u16 = (ipv6::HEADER_LEN + udp::HEADER_LEN) as u16;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// None for a node that takes no part in handshakes.
    pub settings: Option<Dtls>,
    /// The tunnels that it sends by, by their far endpoint.
    pub(super) tunnels: BTreeMap<IpAddr, Tunnel>,
    pub(super) names: BTreeMap<IpAddr, Name>,
    /// The longest datagram of a handshake.
    pub(super) mtu: u16,
    /// Those that forward: the workers, and the control thread.
    pub(super) threads: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tunnel {
    pub local: IpAddr,
    pub renew: Duration,
    pub has_fixed_port: bool,
}

impl Plan {
    /// `tunnels` are the two endpoints of each that the tables of `node` send by.
    pub(crate) fn new(
        domain: &Domain,
        node: &Node,
        tunnels: impl Iterator<Item = (IpAddr, IpAddr)>,
        threads: usize,
    ) -> Self {
        let mut tunnels = tunnels.peekable();
        if node.dtls.is_none() && tunnels.peek().is_none() {
            return Self::default();
        }
        // Of several nodes with one endpoint, the file's comes first.
        let mut nodes = BTreeMap::new();
        for (name, node) in domain.nodes.iter().rev() {
            nodes.extend(node.endpoint.iter().map(|&endpoint| (endpoint, (name, node))));
        }
        let renew = node.dtls.as_ref().map_or(Duration::MAX, |own| own.renew);
        let tunnel = |(local, peer)| {
            let theirs = nodes.get(&peer).and_then(|(_, node)| node.dtls.as_ref());
            let renew = theirs.map_or(renew, |theirs| theirs.renew.min(renew));
            (peer, Tunnel { local, renew, has_fixed_port: theirs.is_some_and(|theirs| theirs.fixed_port) })
        };
        let of_ports = node.ports.values().filter(|port| port.role == Role::Core).map(|port| port.mtu);
        let narrowest = of_ports.chain(domain.nodes.values().filter_map(|node| node.tunnel_mtu)).min();
        Self {
            settings: node.dtls.clone(),
            tunnels: tunnels.map(tunnel).collect(),
            names: nodes.iter().map(|(&endpoint, (name, _))| (endpoint, (*name).clone())).collect(),
            mtu: narrowest
                .unwrap_or(u16::MAX)
                .saturating_sub(HEADERS_LEN)
                .clamp(SHORTEST_DATAGRAM, LONGEST_DATAGRAM),
            threads,
        }
    }

    pub(crate) fn sends_to(&self, peer: IpAddr) -> bool {
        self.tunnels.contains_key(&peer)
    }
}

/// A session whose keys are due after `renew` ends at this age, if no other has taken its place.
pub(super) fn lifetime(renew: Duration) -> Duration {
    renew.saturating_mul(2).saturating_add(Duration::from_secs(60))
}
