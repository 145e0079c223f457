//! Ending a tunnel, and keeping tunnels from outside away from the domain's nodes.

use super::{End, Incoming, Observer, Pass, Step, Stop, drop_as};
use crate::DropReason;
use crate::tables::{Compiled, OverlayId, TunnelEnd};
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::{self, ethertype};
use crate::wire::flow::Flow;
use crate::wire::gre;
use crate::wire::ip::{Ip, IpMut, ecn, protocol};
use crate::wire::mpls::Stack;
use crate::wire::nsh::{self, NextProtocol, Nsh};
use crate::wire::udp::{self, Udp, port};
use crate::wire::vxlan::{self, Vxlan};

/// A tunnel packet that passed its checks.
pub(super) struct Tunnel {
    source: std::net::IpAddr,
    incoming: Incoming,
    /// What it carries, where that starts in the IP packet, and its length.
    pub ethertype: u16,
    pub at: usize,
    len: usize,
}

impl TunnelEnd {
    /// Checks a packet for the node's endpoint. None if it is no tunnel packet.
    #[inline(always)]
    pub(super) fn admit(&self, ip: Ip, flow: &Flow) -> Result<Option<Tunnel>, DropReason> {
        let udp_port = flow.ports.map(|ports| self.well_known(ports.dst));
        match (flow.protocol, udp_port) {
            (protocol::UDP, None | Some(port::MPLS | port::VXLAN | port::VXLAN_GPE)) => {}
            (protocol::GRE | protocol::MPLS, _) => {}
            _ => return Ok(None),
        }
        if !self.peers.contains(ip.src()) {
            return Err(DropReason::Boundary);
        }
        if flow.fragment.is_some() {
            return Err(DropReason::TunnelFragment);
        }
        let upper = ip.bytes.get(flow.upper_layer..).unwrap_or_default();
        let (ethertype, header_len, end) = match udp_port {
            Some(port) => self.open_udp(ip, upper, port)?,
            None if flow.protocol == protocol::GRE => {
                gre::parse(upper).map(|(kind, len)| (kind, len, upper.len()))?
            }
            None => (ethertype::MPLS, 0, upper.len()),
        };
        let source_port = flow.ports.map(|ports| ports.src);
        let incoming = Incoming { tos: Some(ip.tos()), tc: None, source_port, flow_label: ip.flow_label() };
        Ok(Some(Tunnel {
            source: ip.src(),
            incoming,
            ethertype,
            at: flow.upper_layer + header_len,
            len: end - header_len,
        }))
    }

    /// The ethertype of what a datagram carries, where that starts, and where it ends.
    #[inline(always)]
    fn open_udp(&self, ip: Ip, bytes: &[u8], port: u16) -> Result<(u16, usize, usize), DropReason> {
        let (header, datagram) = Udp::parse(bytes)?;
        let intact = match header.checksum {
            [0, 0] => !ip.is_v6() || self.takes_zero_checksum,
            _ => Checksum::pseudo_header(ip.src(), ip.dst(), protocol::UDP, datagram.len())
                .with(datagram)
                .is_valid(),
        };
        if !intact {
            return Err(DropReason::BadChecksum);
        }
        if port == port::MPLS {
            return Ok((ethertype::MPLS, udp::HEADER_LEN, datagram.len()));
        }
        let body = datagram.get(udp::HEADER_LEN..).unwrap_or_default();
        let vxlan = Vxlan::parse(body, port == port::VXLAN_GPE)?;
        if Some(vxlan.vni) != self.vni {
            return Err(DropReason::UnknownVni);
        }
        let inner = body.get(vxlan::HEADER_LEN..).unwrap_or_default();
        let (ethertype, inner) = match vxlan.next {
            None | Some(NextProtocol::ETHERNET) => ethernet::untagged(inner)?,
            Some(NextProtocol::IPV4) => (ethertype::IPV4, inner),
            Some(NextProtocol::IPV6) => (ethertype::IPV6, inner),
            Some(NextProtocol::NSH) => (ethertype::NSH, inner),
            Some(NextProtocol::MPLS) => (ethertype::MPLS, inner),
            Some(_) => return Err(DropReason::UnknownProtocol),
        };
        Ok((ethertype, datagram.len() - inner.len(), datagram.len()))
    }
}

impl Compiled {
    /// Whether a packet from outside would be taken for a tunnel by some node of the domain.
    #[inline(always)]
    pub(super) fn tunnels_inward(&self, ip: Ip, flow: &Flow) -> bool {
        self.addresses.whose(ip.dst()).is_some()
            && match (flow.protocol, flow.ports) {
                (protocol::UDP, Some(ports)) => self.tunnels.domain_udp_ports.contains(ports.dst),
                (other, _) => matches!(other, protocol::GRE | protocol::MPLS),
            }
    }
}

impl<O: Observer> Pass<'_, O> {
    #[inline(always)]
    pub(super) fn end_tunnel(&mut self, tunnel: Tunnel) -> End {
        self.observer.step(Step::TunnelEnded { source: tunnel.source });
        self.incoming = tunnel.incoming;
        self.frame.pull(tunnel.at);
        self.frame.truncate(tunnel.len);
        if let Some(mark @ (ecn::ECT_1 | ecn::CE)) = tunnel.incoming.tos.map(|tos| tos & ecn::MASK) {
            self.carry_ecn_inward(mark, tunnel.ethertype)?;
        }
        match tunnel.ethertype {
            ethertype::MPLS => self.read_labels(),
            ethertype::NSH => self.nsh_from_node(OverlayId::UNNAMED),
            ethertype::IPV4 | ethertype::IPV6 => {
                Ip::announced(tunnel.ethertype, self.frame.bytes())?;
                self.route_payload()
            }
            _ => drop_as(DropReason::UnknownProtocol),
        }
    }

    /// The two outer marks that can change a payload (RFC 6040 section 4.2).
    #[inline(never)]
    fn carry_ecn_inward(&mut self, outer: u8, ethertype: u16) -> Result<(), Stop> {
        let payload = ip_within(ethertype, self.frame.bytes());
        let tos = payload.and_then(|bytes| Ip::parse(bytes).ok()).map_or(ecn::NOT_ECT, Ip::tos);
        match (outer, tos & ecn::MASK) {
            (ecn::CE, ecn::NOT_ECT) => drop_as(DropReason::Congestion),
            (ecn::CE, _) | (_, ecn::ECT_0) => {
                let at = self.frame.len() - payload.map_or(0, <[u8]>::len);
                IpMut::parse(self.frame.bytes_mut().get_mut(at..).unwrap_or_default())?
                    .set_tos(tos & !ecn::MASK | outer);
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

/// Where the IP packet would start, beneath any labels and any NSH.
pub(super) fn ip_within(ethertype: u16, mut bytes: &[u8]) -> Option<&[u8]> {
    if ethertype == ethertype::MPLS {
        bytes = Stack::parse(bytes).ok()?.1;
    }
    // Under labels, only the first nibble tells an NSH from IP. A control word is no valid NSH.
    match Nsh::parse(bytes) {
        Ok(Nsh { base, .. }) => {
            let is_ip = matches!(base.next(), NextProtocol::IPV4 | NextProtocol::IPV6);
            bytes.get(nsh::HEADER_LEN + base.context_len()..).filter(|_| is_ip)
        }
        Err(_) => Some(bytes),
    }
}
