//! Offline, every DTLS session counts as up. This is what the file tells of those that could not be.

use std::net::IpAddr;

use super::bench::shown;
use super::diagnose::Explanation;
use super::network::Network;
use super::walk::Visit;
use crate::domain::{KeyPath, Tunnel};

impl<'a> Network<'a> {
    /// Whether `from` reaches `to` by DTLS, and their handshake cannot succeed.
    pub fn lacks_session(&mut self, from: &str, to: &'a str) -> bool {
        self.dtls_source(from, to).is_some_and(|source| {
            self.original.dtls_disagreement(from, to).is_some() || !self.has_route(to, source)
        })
    }

    pub fn why_no_session(&self, from: &str, to: &str) -> Option<Explanation> {
        let source = self.dtls_source(from, to)?;
        Some(match self.original.dtls_disagreement(from, to) {
            Some((cause, help)) => (KeyPath::entry("nodes", from).key("dtls"), cause, help.into()),
            None => (
                KeyPath::entry("nodes", to).key("routes"),
                format!("node `{to}` has no route by which to answer its handshake"),
                format!("give `{to}` a route to {source}"),
            ),
        })
    }

    pub fn why_clear(&self, last: &Visit<'a>) -> Explanation {
        let at = last.arrival.at;
        let cause = match self.bound_for(last) {
            Some(target) => format!(
                "its tunnel to node `{target}` is not DTLS, and the port that leads there takes nothing else"
            ),
            None if last.events.is_empty() => {
                format!("the packet comes without DTLS, and port `{}` takes nothing else", shown(at.name))
            }
            None => "it would route the packet without DTLS by a port that takes nothing else".into(),
        };
        let help = "reach the nodes beyond that port by `mpls-dtls`, and end each path on the side of its destination";
        (KeyPath::entry("nodes", at.node).key("dtls").key("refuse-clear"), cause, help.into())
    }

    /// The sender's endpoint, if its tunnel is DTLS.
    fn dtls_source(&self, from: &str, to: &str) -> Option<IpAddr> {
        let (sender, receiver) = (self.original.nodes.get(from)?, self.original.nodes.get(to)?);
        let own = |dst: &IpAddr| sender.endpoint.iter().copied().find(|src| src.is_ipv4() == dst.is_ipv4());
        receiver
            .endpoint
            .iter()
            .find_map(own)
            .filter(|_| sender.tunnel_towards(to, receiver) == Tunnel::MplsDtls)
    }
}
