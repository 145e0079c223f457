//! The report on the node's tunnels and their MTUs.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Engine;
use crate::host::millis;

/// The tunnels over IP to one endpoint.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct TunnelRow {
    pub node: String,
    pub endpoint: IpAddr,
    pub tunnel: String,
    /// The largest tunnel packet by the file, on the widest of its next hops.
    pub mtu: u16,
    /// What a router has said that the path takes, who did, and for how much longer that holds.
    pub path_mtu: Option<u16>,
    pub told_by: Option<IpAddr>,
    pub expires_in_ms: Option<u64>,
    /// The ICMP messages about it that were not believed.
    pub refused: u64,
}

impl Engine {
    pub fn tunnels(&self, now: Duration) -> Vec<TunnelRow> {
        let nodes = &self.domain().nodes;
        let rows = self.host.path_mtus.paths().filter_map(|(endpoint, path)| {
            let widest = path.tunnels.iter().max_by_key(|tunnel| tunnel.mtu)?;
            Some(TunnelRow {
                node: widest.node.clone(),
                endpoint,
                tunnel: nodes
                    .get(&self.node)?
                    .tunnel_towards(&widest.node, nodes.get(&widest.node)?)
                    .to_string(),
                mtu: widest.mtu,
                path_mtu: path.learned.map(|learned| learned.mtu),
                told_by: path.learned.map(|learned| learned.router),
                expires_in_ms: path.learned.map(|learned| millis(learned.expires.saturating_sub(now)).0),
                refused: path.refused,
            })
        });
        rows.collect()
    }
}
