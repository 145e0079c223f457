//! How one node reaches addresses and other nodes. It works for any node of the domain, not only our own.

use std::net::IpAddr;

use dataplane::tables::{EncapPlan, LabelPlan, NextHop, TunnelPlan};
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::ip::protocol;
use dataplane::wire::nsh::NextProtocol;
use dataplane::wire::vxlan::Vxlan;
use dataplane::wire::{Carrier, dtls, gre};
use dataplane::{Link, PortId};
use indexmap::IndexMap;

pub use super::routes::Adjacent;
use super::routes::RouteTable;
use crate::domain::segment_list::{Leg, SegmentList};
use crate::domain::{Domain, Function, Header, LabelEntry, Mac, Mark, Name, Node, Port, Role, Tunnel};

/// What is sent to a node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form<'a> {
    /// Any label stack, straight through the node's tunnel.
    Labels,
    /// The same, for a stack that has an entropy label already.
    LabelsWithEntropy,
    /// A chain as labels, in this overlay.
    Units(Option<&'a Name>),
    /// A chain as NSH, in this overlay.
    Nsh(Option<&'a Name>),
    /// A chain of the unnamed overlay, as units with an NSH beneath them.
    UnitsOverNsh,
}

impl<'a> Form<'a> {
    /// How the swapping hops of `function` reach its node.
    pub fn for_hops(function: &'a Function, node: &Node) -> Self {
        let overlay = function.overlay.as_ref();
        let nsh =
            node.header_in(function.overlay.as_deref()) == Header::Nsh || node.tunnel == Tunnel::Ethernet;
        if nsh { Self::Nsh(overlay) } else { Self::Units(overlay) }
    }
}

/// Whose routes are to give a tunnel its next hops.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Routes {
    File,
    Kernel,
}

pub struct Underlay<'a> {
    pub domain: &'a Domain,
    name: &'a str,
    pub node: &'a Node,
    macs: &'a [Mac],
    pub tables: IndexMap<Option<&'a Name>, RouteTable<'a>>,
}

impl<'a> Underlay<'a> {
    pub fn new(domain: &'a Domain, name: &'a str, node: &'a Node, macs: &'a [Mac]) -> Self {
        Self { domain, name, node, macs, tables: RouteTable::all(node) }
    }

    /// In the unnamed table, which tunnels use.
    pub fn next_hops(&self, destination: IpAddr) -> Vec<Adjacent> {
        self.next_hops_in(None, destination)
    }

    pub fn next_hops_in(&self, vrf: Option<&'a Name>, destination: IpAddr) -> Vec<Adjacent> {
        self.tables.get(&vrf).map(|table| table.next_hops(destination)).unwrap_or_default()
    }

    /// That of the route to the node's endpoint, which is 0 on a link of this node. None if there is no route.
    pub fn metric_to(&self, name: &str) -> Option<u32> {
        let endpoint = self.endpoint_of(self.domain.nodes.get(name)?)?;
        self.tables.get(&None)?.metric(endpoint)
    }

    /// The first in an IP version that this node has too, else the first.
    pub fn endpoint_of(&self, to: &Node) -> Option<IpAddr> {
        let shared = to.endpoint.iter().find(|&&dst| self.source_for(dst).is_some());
        shared.or(to.endpoint.first()).copied()
    }

    fn source_for(&self, dst: IpAddr) -> Option<IpAddr> {
        self.node.endpoint.iter().copied().find(|src| src.is_ipv4() == dst.is_ipv4())
    }

    /// An Ethernet header alone.
    pub fn to_neighbor(&self, (index, address): Adjacent, ethertype: u16) -> EncapPlan {
        let port = self.node.ports.get_index(index).map(|(_, port)| port);
        EncapPlan {
            link: Link { port: PortId(index as u16), vlan: port.and_then(|port| port.vlan) },
            src: self.macs.get(index).copied().unwrap_or_default(),
            dst: NextHop::Address(address),
            mtu: port.map_or(u16::MAX, |port| port.mtu),
            tunnel: None,
            ethertype,
            labels: LabelPlan::default(),
            crosses_boundary: port.is_some_and(|port| port.role == Role::Edge),
        }
    }

    /// One plan for each next hop towards the node `name`; none if it cannot be reached in this form.
    pub fn to_node(&self, name: &'a str, form: Form) -> Vec<EncapPlan> {
        self.try_to_node(name, form, Routes::File).unwrap_or_default()
    }

    /// The same for each core port that a route from the kernel could use, with the tunnel's end as the next hop.
    pub fn to_node_by_taps(&self, name: &'a str, form: Form) -> Vec<EncapPlan> {
        self.node.routes_from.and_then(|_| self.try_to_node(name, form, Routes::Kernel)).unwrap_or_default()
    }

    fn try_to_node(&self, name: &'a str, form: Form, routes: Routes) -> Option<Vec<EncapPlan>> {
        let list = self.segments_to(name, form)?;
        let first = list.legs.first().filter(|first| routes == Routes::File || first.pin().is_none())?;
        self.along((first, routes), &list.labels, self.domain.nodes.get(name)?, form)
    }

    /// Only chains take the detours of `segments-to`.
    pub fn segments_to(&self, name: &'a str, form: Form) -> Option<SegmentList<'a>> {
        match form {
            Form::Labels | Form::LabelsWithEntropy => Some(SegmentList::straight(self.name, name)),
            _ => self.domain.detour(self.name, name).ok(),
        }
    }

    /// The plans for a label stack on a leg that starts here.
    pub fn on_leg(&self, leg: &Leg, form: Form) -> Vec<EncapPlan> {
        match leg.tunnel_end() {
            Some(name) => self
                .domain
                .nodes
                .get(name)
                .and_then(|to| self.along((leg, Routes::File), &[], to, form))
                .unwrap_or_default(),
            None => leg.entry.map_or(Vec::new(), |entry| self.natively(entry, &LabelPlan::default())),
        }
    }

    fn natively(&self, entry: &LabelEntry, labels: &LabelPlan) -> Vec<EncapPlan> {
        let plans =
            self.neighbors_of(entry).into_iter().map(|neighbor| self.to_neighbor(neighbor, ethertype::MPLS));
        let finish = |plan: EncapPlan| EncapPlan {
            labels: labels.clone(),
            crosses_boundary: plan.crosses_boundary && !entry.exit,
            ..plan
        };
        plans.map(finish).collect()
    }

    /// For what `sids` take from the end of `leg` to `target`.
    fn along(
        &self,
        (leg, routes): (&Leg, Routes),
        sids: &[u32],
        target: &Node,
        form: Form,
    ) -> Option<Vec<EncapPlan>> {
        let first = leg.tunnel_end().and_then(|name| self.domain.nodes.get_key_value(name));
        let transport = first.map_or(Tunnel::Mpls, |(name, first)| self.node.tunnel_towards(name, first));
        let labelled = !sids.is_empty() || !transport.takes_bare_nsh();
        let sff_label = match form {
            Form::Nsh(Some(overlay)) => Some(target.overlays.get(overlay)?.sff_label),
            Form::Nsh(None) if labelled => target.sff_label,
            Form::UnitsOverNsh => Some(target.sff_label?),
            _ => None,
        };
        let overlay_label = match form {
            Form::Units(Some(overlay)) => target.overlays.get(overlay)?.label(),
            _ => None,
        };
        let has_units = form == Form::UnitsOverNsh;
        let bare_nsh = matches!(form, Form::Nsh(_)) && sff_label.is_none();
        let labels = match bare_nsh {
            true if !sids.is_empty() => return None,
            true => LabelPlan::default(),
            false => LabelPlan {
                transport: first
                    .iter()
                    .flat_map(|(_, first)| &first.transport_labels)
                    .chain(sids)
                    .copied()
                    .chain(overlay_label)
                    .collect(),
                entropy: target.entropy_label && form != Form::LabelsWithEntropy,
                sff: sff_label.map(|label| (label, target.flow_label && !has_units)),
                has_units,
            },
        };
        let Some((_, first)) = first else {
            return Some(self.natively(leg.entry.filter(|_| !bare_nsh)?, &labels));
        };
        let ethertype = if bare_nsh { ethertype::NSH } else { ethertype::MPLS };
        let limit = first.tunnel_mtu.unwrap_or(u16::MAX);
        let (destination, tunnel) = self.tunnel_to(first, transport, ethertype)?;
        let is_tap = |port: &Port| port.role == Role::Core && port.tap.is_some() && !port.shutdown;
        let taps = self.node.ports.values().enumerate().filter(|(_, port)| is_tap(port));
        let next_hops = match (routes, leg.pin()) {
            // Nothing is known of a foreign node's ports, but what it sends must still fit the tunnel.
            _ if self.node.ports.is_empty() => vec![(0, destination)],
            (_, Some(entry)) => self.next_hops_of(entry, first, destination),
            (Routes::File, None) => self.next_hops(destination),
            (Routes::Kernel, None) => taps.map(|(place, _)| (place, destination)).collect(),
        };
        let plans = next_hops.into_iter().map(|adjacent| self.to_neighbor(adjacent, ethertype));
        let finish = |plan: EncapPlan| EncapPlan {
            mtu: plan.mtu.min(limit),
            tunnel: tunnel.clone(),
            labels: labels.clone(),
            ..plan
        };
        Some(plans.map(finish).collect())
    }

    /// The endpoint to route to, and the tunnel unless it is native.
    fn tunnel_to(
        &self,
        to: &Node,
        transport: Tunnel,
        ethertype: u16,
    ) -> Option<(IpAddr, Option<TunnelPlan>)> {
        let dst = self.endpoint_of(to)?;
        let vxlan = |next| Vxlan { vni: to.vni.unwrap_or(0), next }.to_bytes().to_vec();
        let is_mpls = ethertype == ethertype::MPLS;
        let (protocol, udp_port) = match transport.carrier() {
            Carrier::Link => return Some((dst, None)),
            Carrier::Ip(protocol) => (protocol, 0),
            Carrier::Udp(port) => (protocol::UDP, port),
        };
        let src = self.source_for(dst)?;
        let shim = match transport {
            Tunnel::MplsUdp | Tunnel::MplsDtls | Tunnel::MplsIp if !is_mpls => return None,
            Tunnel::MplsDtls => vec![0; dtls::PREFIX_LEN],
            Tunnel::MplsUdp | Tunnel::MplsIp | Tunnel::Mpls | Tunnel::Ethernet => Vec::new(),
            Tunnel::MplsGre => gre::header(ethertype).to_vec(),
            Tunnel::Vxlan => {
                let inner = Ethernet {
                    dst: inner_mac(to, dst),
                    src: inner_mac(self.node, src),
                    vlan: None,
                    ethertype,
                };
                [vxlan(None), inner.to_bytes().to_vec()].concat()
            }
            Tunnel::VxlanGpe => vxlan(Some(if is_mpls { NextProtocol::MPLS } else { NextProtocol::NSH })),
        };
        let dscp = match self.node.marking.dscp {
            Some(Mark::Set(dscp)) => to.tunnel_dscp.or(Some(dscp as u8)),
            _ => to.tunnel_dscp,
        };
        let udp_port = to.udp_port.filter(|_| transport == to.tunnel).unwrap_or(udp_port);
        let udp_zero_checksum = to.udp_zero_checksum;
        let is_sealed = transport == Tunnel::MplsDtls;
        Some((
            dst,
            Some(TunnelPlan { src, dst, protocol, udp_port, udp_zero_checksum, dscp, shim, is_sealed }),
        ))
    }
}

fn inner_mac(node: &Node, endpoint: IpAddr) -> Mac {
    let [a, b, c, d] = match endpoint {
        IpAddr::V4(address) => address.octets(),
        IpAddr::V6(address) => (address.to_bits() as u32).to_be_bytes(),
    };
    node.tunnel_mac.unwrap_or(Mac([2, 0, a, b, c, d]))
}
