//! How a node is reached, as keys of the file and as a tunnel attribute.

use std::net::IpAddr;

use dataplane::wire::udp::port;

use super::codec::{Attributes, Extras, TunnelTlv};
use crate::domain::{Function, Header, Node, Overlay, Tunnel};

const MPLS_ETHERTYPE: u16 = 0x8847;
/// Leaves room for units and metadata within the deepest stack that a node takes.
const MOST_LABELS: usize = 16;

/// The tunnel types that stand for `tunnel`. The first is the one to announce.
fn types(tunnel: Tunnel) -> &'static [u16] {
    match tunnel {
        Tunnel::MplsUdp => &[TunnelTlv::MPLS_IN_UDP],
        Tunnel::MplsDtls => &[TunnelTlv::MPLS_IN_DTLS],
        Tunnel::Mpls => &[TunnelTlv::MPLS],
        Tunnel::MplsGre => &[TunnelTlv::MPLS_IN_GRE, TunnelTlv::GRE],
        Tunnel::MplsIp => &[TunnelTlv::IP_IN_IP],
        Tunnel::Vxlan => &[TunnelTlv::VXLAN],
        Tunnel::VxlanGpe => &[TunnelTlv::VXLAN_GPE],
        Tunnel::Ethernet => &[],
    }
}

/// What a tunnel is to carry.
#[derive(Clone, Copy)]
pub enum Cargo<'a> {
    Segments,
    /// Of this overlay.
    Chains(Option<&'a str>),
}

/// One TLV for each endpoint. None for `tunnel: ethernet`, which has no tunnel type.
pub fn to_tlvs(node: &Node, cargo: Cargo, function: Option<&Function>) -> Vec<TunnelTlv> {
    let Some(&kind) = types(node.tunnel).first() else { return Vec::new() };
    let flag = |header| if header == Header::Nsh { TunnelTlv::AS_NSH } else { TunnelTlv::AS_LABELS };
    let (representation, sff_label) = match cargo {
        Cargo::Segments => (None, None),
        Cargo::Chains(None) => {
            (Some(flag(node.header)), node.sff_label.filter(|_| node.header == Header::Nsh))
        }
        Cargo::Chains(overlay @ Some(name)) => {
            (Some(flag(node.header_in(overlay))), node.overlays.get(name).and_then(Overlay::label))
        }
    };
    let extras = Extras {
        entropy_label: node.entropy_label,
        flow_label: node.flow_label,
        udp_zero_checksum: node.udp_zero_checksum,
        mtu: node.tunnel_mtu.unwrap_or(0),
        weight: function.map_or(1, |function| function.weight),
        passive: function.is_some_and(|function| function.passive),
        two_sided: function.is_some_and(|function| function.sides.is_some()),
    };
    let tlv = |&endpoint: &IpAddr| TunnelTlv {
        kind,
        endpoint: Some(endpoint),
        vni: node.vni,
        mac: node.tunnel_mac,
        protocol: (node.tunnel == Tunnel::MplsIp).then_some(MPLS_ETHERTYPE),
        dscp: node.tunnel_dscp,
        udp_port: node.udp_port,
        labels: node.transport_labels.iter().copied().chain(sff_label).collect(),
        representation,
        extras: Some(extras).filter(|extras| *extras != Extras::default()),
        owns: function.map(|function| function.owns.clone()).unwrap_or_default(),
    };
    node.endpoint.iter().map(tlv).collect()
}

/// The foreign node behind the first tunnel that `local` can use, and what that tunnel says of the route's
/// function. The function has no `node` yet.
pub fn to_node(attributes: &Attributes, cargo: Cargo, local: &Node) -> Result<(Node, Function), String> {
    let mut tlvs = attributes.tunnels();
    if tlvs.is_empty() {
        // Plain labelled unicast: MPLS to the next hop.
        tlvs.push(TunnelTlv { kind: TunnelTlv::MPLS, ..TunnelTlv::default() });
    }
    // Whatever keeps this node from DTLS must not lead it to a clear tunnel that is offered beside that.
    let is_dtls = |tlv: &TunnelTlv| tunnel_of(tlv) == Some(Tunnel::MplsDtls);
    if local.dtls.is_some() && tlvs.iter().any(is_dtls) {
        tlvs.retain(is_dtls);
    }
    let endpoint =
        |tlv: &TunnelTlv| tlv.endpoint.or(attributes.next_hop).map(|address| address.to_canonical());
    let mut first_reason = None;
    for tlv in &tlvs {
        match endpoint(tlv).ok_or("it has no endpoint").and_then(|address| read(tlv, address, cargo, local)) {
            Ok(mut node) => {
                // Its own packets may come from its endpoint of the other family.
                let alike = tlvs
                    .iter()
                    .filter(|other| TunnelTlv { endpoint: tlv.endpoint, ..(*other).clone() } == *tlv);
                let mut others = alike.filter_map(endpoint).filter(|&address| is_unicast(address));
                let other =
                    others.find(|other| node.endpoint.iter().all(|it| it.is_ipv4() != other.is_ipv4()));
                node.endpoint.extend(other);
                return Ok((node, function(tlv)));
            }
            Err(reason) => _ = first_reason.get_or_insert(reason),
        }
    }
    Err(format!("its tunnel is unusable: {}", first_reason.unwrap_or_default()))
}

/// How its sides are attached is known to its own node alone.
fn function(tlv: &TunnelTlv) -> Function {
    let Extras { weight, passive, two_sided, .. } = tlv.extras.unwrap_or_default();
    Function {
        weight,
        passive,
        sides: two_sided.then(Box::default),
        owns: tlv.owns.clone(),
        ..Function::on(String::new())
    }
}

pub fn tunnel_of(tlv: &TunnelTlv) -> Option<Tunnel> {
    match (tlv.kind, tlv.udp_port) {
        // That port is for nothing else (RFC 7510 section 6).
        (TunnelTlv::MPLS_IN_UDP, Some(port::MPLS_DTLS)) => Some(Tunnel::MplsDtls),
        (kind, _) => Tunnel::all().find(|&tunnel| types(tunnel).contains(&kind)),
    }
}

fn read(tlv: &TunnelTlv, endpoint: IpAddr, cargo: Cargo, local: &Node) -> Result<Node, &'static str> {
    let tunnel = tunnel_of(tlv).ok_or("its type is not supported")?;
    let checks = [
        (is_unicast(endpoint), "its endpoint is no unicast address"),
        (!local.endpoint.contains(&endpoint), "its endpoint is this node's own"),
        (
            tunnel == Tunnel::Mpls || local.endpoint.iter().any(|own| own.is_ipv4() == endpoint.is_ipv4()),
            "this node has no endpoint of its address family",
        ),
        (tunnel != Tunnel::MplsDtls || local.dtls.is_some(), "it is DTLS, and this node has no `dtls`"),
        (!tunnel.has_vni() || tlv.vni.is_some(), "it has no VNI"),
        (tlv.labels.len() <= MOST_LABELS, "its label stack is deeper than 16"),
    ];
    if let Some(&(_, reason)) = checks.iter().find(|(holds, _)| !holds) {
        return Err(reason);
    }
    let extras = tlv.extras.unwrap_or_default();
    let mut node = Node {
        endpoint: vec![endpoint],
        tunnel,
        udp_port: tlv.udp_port.filter(|_| tunnel.udp_port().is_some() && tunnel != Tunnel::MplsDtls),
        vni: tlv.vni,
        tunnel_mac: tlv.mac,
        transport_labels: tlv
            .labels
            .iter()
            .copied()
            .filter(|&label| label != Overlay::IMPLICIT_NULL)
            .collect(),
        entropy_label: extras.entropy_label,
        flow_label: extras.flow_label,
        udp_zero_checksum: extras.udp_zero_checksum,
        tunnel_mtu: Some(extras.mtu).filter(|&mtu| mtu != 0),
        tunnel_dscp: tlv.dscp,
        ..Node::default()
    };
    if let Cargo::Chains(overlay) = cargo {
        set_header(&mut node, tlv, overlay)?;
    }
    Ok(node)
}

/// RFC 9015 sections 7.5 and 7.7. Above an NSH, the last label is the SFF label of RFC 8596. Above units, it may
/// tell the overlay or only lead to the node: a sender does the same with both.
fn set_header(node: &mut Node, tlv: &TunnelTlv, overlay: Option<&str>) -> Result<(), &'static str> {
    let flags = tlv.representation.unwrap_or(TunnelTlv::AS_NSH) & (TunnelTlv::AS_NSH | TunnelTlv::AS_LABELS);
    node.header = match flags {
        TunnelTlv::AS_LABELS if overlay.is_none() => return Ok(()),
        TunnelTlv::AS_LABELS => Header::Mpls,
        TunnelTlv::AS_NSH => Header::Nsh,
        _ => return Err("it asks for both NSH and labels, or for neither"),
    };
    let (label, header) = (node.transport_labels.pop(), node.header);
    match overlay {
        None if label.is_some() || node.tunnel.takes_bare_nsh() => node.sff_label = label,
        Some(name) if label.is_some() || header == Header::Mpls => {
            let sff_label = label.unwrap_or(Overlay::IMPLICIT_NULL);
            node.overlays.insert(name.into(), Overlay { sff_label, route_target: None, header });
        }
        _ => return Err("it asks for NSH, and has no SFF label"),
    }
    Ok(())
}

fn is_unicast(address: IpAddr) -> bool {
    let broadcast = matches!(address, IpAddr::V4(address) if address.is_broadcast());
    !(address.is_unspecified() || address.is_multicast() || address.is_loopback() || broadcast)
}
