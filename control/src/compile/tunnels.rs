//! The tunnels over IP that a node sends by, whose paths may turn out narrower than the file says.

use std::net::IpAddr;

use dataplane::tables::EncapPlan;
use dataplane::wire::ip::protocol;

use crate::domain::Name;

/// A tunnel as it leaves by one next hop.
#[derive(Clone, Debug)]
pub struct OwnTunnel {
    pub node: Name,
    pub src: IpAddr,
    pub dst: IpAddr,
    pub protocol: u8,
    /// The destination port, over UDP.
    pub udp_port: Option<u16>,
    /// It is DTLS.
    pub is_sealed: bool,
    /// The largest tunnel packet, by the file.
    pub mtu: u16,
}

impl OwnTunnel {
    /// None for a native plan.
    pub(super) fn of(node: &str, plan: &EncapPlan) -> Option<Self> {
        let tunnel = plan.tunnel.as_ref()?;
        Some(Self {
            node: node.into(),
            src: tunnel.src,
            dst: tunnel.dst,
            protocol: tunnel.protocol,
            udp_port: (tunnel.protocol == protocol::UDP).then_some(tunnel.udp_port),
            is_sealed: tunnel.is_sealed,
            mtu: plan.mtu,
        })
    }
}
