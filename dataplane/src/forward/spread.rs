//! Which worker a frame belongs to, where the NIC cannot tell.

use super::payload::{hash_ip, hash_labels};
use super::tunnel::ip_within;
use crate::PortId;
use crate::tables::{Role, Tables};
use crate::wire::ethernet::{self, ethertype};
use crate::wire::flow::{Flow, HashFields, rehash};
use crate::wire::ip::Ip;
use crate::wire::mpls::Stack;
use crate::wire::{Transport, gre, udp};

/// A number that is constant for a flow and its ICMP errors: from its entropy label, else from the innermost IP packet.
pub fn spread(tables: &Tables, port: PortId, frame: &[u8]) -> u32 {
    let port = tables.compiled.port_of(port, frame);
    let is_core = tables.compiled.ports.get(port.index()).is_some_and(|port| port.role == Role::Core);
    let hash = ethernet::untagged(frame).ok().and_then(|(kind, bytes)| match kind {
        ethertype::IPV4 | ethertype::IPV6 if is_core => hash_tunnel(tables, bytes),
        _ => hash_inside(kind, bytes),
    });
    (rehash(hash.unwrap_or(0), !tables.compiled.salt) >> 32) as u32
}

fn hash_tunnel(tables: &Tables, bytes: &[u8]) -> Option<u64> {
    let ip = Ip::parse(bytes).ok()?;
    let flow = Flow::of(ip).ok()?;
    let upper = ip.bytes.get(flow.upper_layer..).filter(|_| flow.fragment.is_none());
    let inner =
        upper.zip(tables.compiled.tunnels.transport(&flow)).and_then(|(upper, transport)| match transport {
            Transport::MplsIp => hash_inside(ethertype::MPLS, upper),
            Transport::MplsGre => {
                gre::parse(upper).ok().and_then(|(kind, len)| hash_inside(kind, upper.get(len..)?))
            }
            Transport::MplsUdp => hash_inside(ethertype::MPLS, upper.get(udp::HEADER_LEN..)?),
            // These have their entropy in the source port.
            Transport::Vxlan | Transport::VxlanGpe | Transport::MplsDtls => None,
            Transport::Mpls | Transport::Ethernet => None,
        });
    inner.or_else(|| hash_ip(bytes, HashFields::Ports))
}

fn hash_inside(kind: u16, bytes: &[u8]) -> Option<u64> {
    let stack = Stack::parse(bytes).ok().filter(|_| kind == ethertype::MPLS).map(|(stack, _)| stack);
    let entropy = stack.and_then(Stack::entropy_label).map(|label| label.get().into());
    let flow = || hash_ip(ip_within(kind, bytes)?, HashFields::Ports);
    entropy.or_else(flow).or_else(|| Some(hash_labels(stack?)))
}
