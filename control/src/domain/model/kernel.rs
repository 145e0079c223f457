//! A node's dealings with the kernel and the routing daemons of its host.

use std::net::IpAddr;

/// The key `tap-accepts`.
pub use dataplane::state::TwinTraffic;

use super::{Domain, Node, Port, Role, Tunnel};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteSource {
    Kernel,
}

/// The key `sids-from`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SidSource {
    /// The folder of FRR's sockets.
    pub frr: String,
    /// How a node is reached that the file does not describe.
    pub tunnel: Tunnel,
    pub tunnel_mtu: Option<u16>,
}

impl Port {
    /// What its twin gets.
    pub fn tap_kinds(&self) -> &[TwinTraffic] {
        let default: &[_] = if self.role == Role::Core { &TwinTraffic::ALL } else { &[] };
        self.tap_accepts.as_deref().unwrap_or(default)
    }
}

impl Domain {
    /// Where some node learns SIDs, if one does.
    pub(crate) fn sid_source(&self) -> Option<&SidSource> {
        self.nodes.values().find_map(|node| node.sids_from.as_ref())
    }

    /// Whether the node can be sent to and not run, as one that is left to an IGP.
    pub(crate) fn is_foreign(&self, name: &str) -> bool {
        self.nodes.get(name).map_or_else(|| self.undescribed_node(name).is_some(), Node::is_foreign)
    }

    /// The endpoint of a node that the file leaves to an IGP, and names by that address.
    pub(crate) fn undescribed_node(&self, name: &str) -> Option<IpAddr> {
        name.parse().ok().filter(|_| !self.nodes.contains_key(name) && self.sid_source().is_some())
    }
}
