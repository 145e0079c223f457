//! Ending a tunnel, and keeping tunnels from outside away from the domain's nodes.

use super::cache::{Field, TunnelLayout};
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{Compiled, Incoming, OverlayId, TunnelEnd};
use crate::wire::checksum::Checksum;
use crate::wire::ethernet::{self, ethertype};
use crate::wire::flow::Flow;
use crate::wire::icmp::{self, Quote};
use crate::wire::ip::{Ip, IpMut, ecn, protocol};
use crate::wire::mpls::Stack;
use crate::wire::nsh::{self, NextProtocol, Nsh};
use crate::wire::udp::{self, Udp};
use crate::wire::vxlan::{self, Vxlan};
use crate::wire::{Carrier, Transport, dtls, gre};
use crate::{DropReason, VrfId};

/// A tunnel packet that passed its checks.
pub(super) struct Tunnel {
    source: std::net::IpAddr,
    transport: Transport,
    incoming: Incoming,
    /// What it carries, where that starts in the IP packet, and its length.
    ethertype: u16,
    at: usize,
    len: usize,
    /// Where it is DTLS and was not opened, what its records are.
    unopened: Option<Result<dtls::Contents, DropReason>>,
}

impl Tunnel {
    /// What it carries in `ip`.
    #[inline(always)]
    pub(super) fn within<'a>(&self, ip: Ip<'a>) -> &'a [u8] {
        ip.bytes.get(self.at..self.at + self.len).unwrap_or_default()
    }
}

impl TunnelEnd {
    /// The tunnel that a packet for the node's endpoint is in, if any.
    #[inline(always)]
    pub(super) fn transport(&self, flow: &Flow) -> Option<Transport> {
        Transport::carried_by(match (flow.protocol, flow.ports) {
            (protocol::UDP, Some(ports)) => Carrier::Udp(self.well_known(ports.dst)),
            (other, _) => Carrier::Ip(other),
        })
        .filter(|&transport| transport != Transport::MplsDtls || self.takes_dtls)
    }

    /// Whether some node of the domain would take such a packet for a tunnel, if it were addressed to it.
    #[inline(always)]
    pub(super) fn would_end(&self, flow: &Flow) -> bool {
        match (flow.protocol, flow.ports) {
            (protocol::UDP, Some(ports)) => self.domain_udp_ports.contains(ports.dst),
            (other, _) => Transport::carried_by(Carrier::Ip(other)).is_some(),
        }
    }

    /// Checks a packet for the node's endpoint. None if it is no tunnel packet. `is_opened`: its DTLS record is.
    #[inline(always)]
    pub(super) fn admit(&self, ip: Ip, flow: &Flow, is_opened: bool) -> Result<Option<Tunnel>, DropReason> {
        let transport = self.transport(flow);
        // A later fragment of UDP does not say its port, and may be of a tunnel.
        if transport.is_none() && (flow.protocol != protocol::UDP || flow.ports.is_some()) {
            return Ok(None);
        }
        if !self.peers.contains(ip.src()) {
            return Err(DropReason::Boundary);
        }
        let transport = transport.filter(|_| flow.fragment.is_none()).ok_or(DropReason::TunnelFragment)?;
        let mut upper = ip.bytes.get(flow.upper_layer..).unwrap_or_default();
        let mut body = upper;
        if transport.udp_port().is_some() {
            upper = if is_opened { Udp::parse(upper)?.1 } else { self.verified_datagram(ip, upper)? };
            body = upper.get(udp::HEADER_LEN..).unwrap_or_default();
        }
        let (ethertype, inner) = match transport {
            Transport::MplsDtls if is_opened => {
                (ethertype::MPLS, body.get(dtls::PREFIX_LEN..).unwrap_or_default())
            }
            Transport::MplsUdp | Transport::MplsDtls | Transport::MplsIp => (ethertype::MPLS, body),
            Transport::MplsGre => {
                gre::parse(body).map(|(kind, len)| (kind, body.get(len..).unwrap_or_default()))?
            }
            Transport::Vxlan => self.open_vxlan(body, false)?,
            Transport::VxlanGpe => self.open_vxlan(body, true)?,
            Transport::Mpls | Transport::Ethernet => return Ok(None),
        };
        let source_port = flow.ports.map(|ports| ports.src);
        let incoming = Incoming { tos: Some(ip.tos()), tc: None, source_port, flow_label: ip.flow_label() };
        let at = flow.upper_layer + upper.len() - inner.len();
        let unopened = (transport == Transport::MplsDtls && !is_opened).then(|| dtls::Contents::of(body));
        Ok(Some(Tunnel { source: ip.src(), transport, incoming, ethertype, at, len: inner.len(), unopened }))
    }

    #[inline(always)]
    pub(super) fn verified_datagram<'a>(&self, ip: Ip, bytes: &'a [u8]) -> Result<&'a [u8], DropReason> {
        let (header, datagram) = Udp::parse(bytes)?;
        let intact = match header.checksum {
            [0, 0] => !ip.is_v6() || self.takes_zero_checksum,
            _ => Checksum::pseudo_header(ip.src(), ip.dst(), protocol::UDP, datagram.len())
                .with(datagram)
                .is_valid(),
        };
        if intact { Ok(datagram) } else { Err(DropReason::BadChecksum) }
    }

    /// What `body` carries, and its ethertype.
    #[inline(always)]
    fn open_vxlan<'a>(&self, body: &'a [u8], gpe: bool) -> Result<(u16, &'a [u8]), DropReason> {
        let vxlan = Vxlan::parse(body, gpe)?;
        if Some(vxlan.vni) != self.vni {
            return Err(DropReason::UnknownVni);
        }
        let inner = body.get(vxlan::HEADER_LEN..).unwrap_or_default();
        match vxlan.next {
            None | Some(NextProtocol::ETHERNET) => ethernet::untagged(inner),
            Some(NextProtocol::IPV4) => Ok((ethertype::IPV4, inner)),
            Some(NextProtocol::IPV6) => Ok((ethertype::IPV6, inner)),
            Some(NextProtocol::NSH) => Ok((ethertype::NSH, inner)),
            Some(NextProtocol::MPLS) => Ok((ethertype::MPLS, inner)),
            Some(_) => Err(DropReason::UnknownProtocol),
        }
    }
}

impl Compiled {
    /// Whether some node of the domain would take a packet from outside for a tunnel, or for news of one of its own.
    #[inline(always)]
    pub(super) fn tunnels_inward(&self, vrf: VrfId, ip: Ip, flow: &Flow) -> bool {
        self.addresses.whose_in(vrf, ip.dst()).is_some()
            && (self.tunnels.would_end(flow) || self.quotes_tunnel(ip, flow))
    }

    /// Tunnels never leave the domain, so no router outside has seen one.
    #[cold]
    fn quotes_tunnel(&self, ip: Ip, flow: &Flow) -> bool {
        let is_icmp = flow.protocol == icmp::protocol(flow.v6) && !flow.is_later_fragment();
        let message = ip.bytes.get(flow.upper_layer..).filter(|_| is_icmp).unwrap_or_default();
        Quote::of_error(flow.v6, message).is_some_and(|quote| self.tunnels.would_end(&quote.flow))
    }
}

impl<O: Observer> Pass<'_, O> {
    #[inline(always)]
    pub(super) fn end_tunnel(&mut self, tunnel: Tunnel) -> End {
        if let Some(contents) = tunnel.unopened {
            return self.unopened(contents);
        }
        if tunnel.transport != Transport::MplsDtls {
            self.refuse_clear(self.link.port)?;
        }
        self.observer.step(Step::TunnelEnded { source: tunnel.source });
        self.incoming = tunnel.incoming;
        self.recording.tunnel = Some(TunnelLayout {
            transport: Some(tunnel.transport),
            len: tunnel.at,
            ethertype: tunnel.ethertype,
        });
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
    pub(super) fn carry_ecn_inward(&mut self, outer: u8, ethertype: u16) -> Result<(), Stop> {
        self.recording.read(Field::TrafficClass);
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
