//! What passes between a port and its twin in the kernel.
//!
//! Linux gets nothing that it could forward, and nothing that it forwarded gets out. So it is no way around a chain.

use std::net::IpAddr;

use super::arrive::Arrival;
use super::{End, Observer, Pass, Step, drop_as};
use crate::state::{Twin, TwinTraffic};
use crate::tables::Compiled;
use crate::wire::arp::Arp;
use crate::wire::ethernet::{Ethernet, MAX_LENGTH_FIELD, ethertype};
use crate::wire::flow::Flow;
use crate::wire::ip::{Ip, protocol};
use crate::wire::udp::port;
use crate::wire::{icmp, ipv4, ipv6, vrrp};
use crate::{DropReason, PortId, Punt};

const OSPF: u8 = 89;
const SSH_PORT: u16 = 22;
const BGP_PORT: u16 = 179;
/// The LLC header of ISO's network layer, and the protocol identifier of IS-IS.
const ISIS: [u8; 4] = [0xfe, 0xfe, 0x03, 0x83];

impl<O: Observer> Pass<'_, O> {
    /// The kind of a frame that is not IP, if the port's twin gets it.
    #[inline(always)]
    pub(super) fn link_traffic_for(&self, twin: Option<&Twin>, header: &Ethernet) -> Option<TwinTraffic> {
        let twin = twin?;
        link_traffic(header, self.frame.bytes()).filter(|&kind| twin.gets(kind))
    }

    /// The kind of an IP packet for the node, if the twin of its port gets it.
    pub(super) fn ip_traffic_for_twin(&self, ip: Ip, flow: &Flow) -> Option<TwinTraffic> {
        let port =
            self.compiled.ports.get(self.link.port.index()).filter(|port| port.vlan == self.link.vlan)?;
        let twin = port.twin.as_deref()?;
        let is_for_twin = twin.addresses.contains(&ip.dst()) || is_link_group(ip.dst());
        let could_go_on = self.compiled.tunnels.would_end(flow) || names_a_route(ip, flow);
        ip_traffic(ip, flow).filter(|&kind| is_for_twin && !could_go_on && twin.gets(kind))
    }

    /// The limit holds before any queue, so that a flood on one port, or of one kind, displaces nothing else.
    #[cold]
    pub(super) fn deliver_to_twin(&mut self, arrival: Arrival, kind: TwinTraffic) -> End {
        self.observer.step(Step::ToTwin(kind));
        let twin = self.compiled.ports.get(self.link.port.index()).and_then(|port| port.twin.as_deref());
        if !twin.is_some_and(|twin| twin.admit(kind, self.now)) {
            return drop_as(DropReason::TapLimit);
        }
        self.frame.rewind(arrival.start);
        self.punt(Punt::Twin(self.link, kind))
    }
}

impl Compiled {
    /// Checks a frame that the kernel has sent on the twin of `port`. Returns it as it leaves the port.
    pub fn frame_from_twin(&self, port: PortId, frame: &[u8]) -> Result<Vec<u8>, DropReason> {
        let port = self.ports.get(port.index()).ok_or(DropReason::NotForUs)?;
        let twin = port.twin.as_deref().ok_or(DropReason::NotForUs)?;
        let (header, payload) = Ethernet::parse(frame)?;
        // An address that is not yet set stands in a DHCP request, a probe or a group report.
        let is_own = |source: IpAddr| twin.sources.contains(&source) || source.is_unspecified();
        let is_originated = match header.ethertype {
            _ if header.vlan.is_some() => return Err(DropReason::Boundary),
            ethertype::MPLS | ethertype::MPLS_MULTICAST | ethertype::NSH => return Err(DropReason::Boundary),
            ethertype::IPV4 | ethertype::IPV6 => {
                let ip = Ip::announced(header.ethertype, payload)?;
                if self.tunnels_inward(port.vrf, ip, &Flow::of(ip)?) {
                    return Err(DropReason::Boundary);
                }
                is_own(ip.src())
            }
            ethertype::ARP => is_own(Arp::parse(payload)?.1.sender.into()),
            _ => link_traffic(&header, payload).map(|_| true).ok_or(DropReason::UnknownProtocol)?,
        };
        if !is_originated || header.src != port.mac {
            return Err(DropReason::TapTransit);
        }
        if payload.len() > port.mtu.into() {
            return Err(DropReason::TooBig);
        }
        Ok([&Ethernet { vlan: port.vlan, ..header }.to_bytes(), payload].concat())
    }
}

fn link_traffic(header: &Ethernet, payload: &[u8]) -> Option<TwinTraffic> {
    match header.ethertype {
        ethertype::LLDP => Some(TwinTraffic::Lldp),
        ..=MAX_LENGTH_FIELD | ethertype::JUMBO_LLC if payload.starts_with(&ISIS) => Some(TwinTraffic::Isis),
        _ => None,
    }
}

/// None for what the node answers itself, and for what would set up addresses or routes in the kernel.
fn ip_traffic(ip: Ip, flow: &Flow) -> Option<TwinTraffic> {
    const TCP_FLAGS: usize = 13;
    const SYN: u8 = 0x02;
    const ACK: u8 = 0x10;
    let upper = ip.bytes.get(flow.upper_layer..).filter(|_| !flow.is_later_fragment()).unwrap_or_default();
    // Anyone can send from BGP's port, so that opens no connection to another one.
    let is_answer = || upper.get(TCP_FLAGS).is_some_and(|flags| flags & (SYN | ACK) != SYN);
    Some(match (flow.protocol, flow.ports) {
        (OSPF, _) => TwinTraffic::Ospf,
        (vrrp::PROTOCOL, _) => return None,
        (protocol::TCP, Some(ports)) if ports.dst == SSH_PORT => TwinTraffic::Ssh,
        (protocol::TCP, Some(ports)) if ports.dst == BGP_PORT => TwinTraffic::Bgp,
        (protocol::TCP, Some(ports)) if ports.src == BGP_PORT && is_answer() => TwinTraffic::Bgp,
        (protocol::UDP, Some(ports)) if matches!(ports.dst, port::BFD | port::BFD_MULTIHOP) => {
            TwinTraffic::Bfd
        }
        (number, _) if number == icmp::protocol(flow.v6) => match upper.first() {
            Some(&kind) if !is_icmp_for_twin(flow.v6, kind) => return None,
            _ => TwinTraffic::Icmp,
        },
        _ => TwinTraffic::Other,
    })
}

/// Answers and errors, without redirects.
fn is_icmp_for_twin(v6: bool, kind: u8) -> bool {
    let redirect = if v6 { 137 } else { 5 };
    kind == icmp::echo_reply(v6) || icmp::is_error(v6, kind) && kind != redirect
}

/// A multicast group that no router forwards.
fn is_link_group(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(group) => group.octets()[..3] == [224, 0, 0],
        IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 0xf == 2,
    }
}

/// Whether a packet for this address could name a further one, in a source route or a routing header.
fn names_a_route(ip: Ip, flow: &Flow) -> bool {
    const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
    const FRAGMENT_HEADER_LEN: usize = 8;
    match flow.v6 {
        false => ip
            .bytes
            .get(ipv4::HEADER_LEN..flow.upper_layer)
            .is_some_and(|options| !options.is_empty() && options != ROUTER_ALERT),
        true => {
            let fragment_header = if flow.fragment.is_some() { FRAGMENT_HEADER_LEN } else { 0 };
            !ip.dst().is_multicast() && flow.upper_layer > ipv6::HEADER_LEN + fragment_header
        }
    }
}
