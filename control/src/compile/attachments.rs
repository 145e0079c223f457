//! Where a function of this node is sent to, and where its frames come back.

use std::net::IpAddr;

use dataplane::tables::{self, EncapPlan, FunctionId, NextHop, TunnelPlan};
use dataplane::wire::ethernet::ethertype;
use dataplane::wire::flow::hash_bytes;
use dataplane::wire::ip::protocol;
use dataplane::wire::udp::port;
use dataplane::{Link, Neighbor, PortId};
use ipnet::IpNet;

use super::Build;
use crate::domain::{Attachment, Function, Mac, Name, Node, Side, Speaks};

/// The node's own MAC on one side of a transparent function. It follows from the names, so a bridge's table stays
/// right across a restart, and functions that share a bridge or a switch do not share a MAC.
pub fn side_mac(node: &str, function: &str, side: Side) -> Mac {
    const LOCAL_UNICAST: u8 = 0x02;
    let [a, b, c, d, e, ..] = hash_bytes(format!("{node}/{function}").as_bytes()).to_be_bytes();
    Mac([LOCAL_UNICAST | (side as u8 + 1) << 2, a, b, c, d, e])
}

impl From<Side> for tables::Side {
    fn from(side: Side) -> Self {
        match side {
            Side::Inside => Self::Inside,
            Side::Outside => Self::Outside,
        }
    }
}

/// Where the frames that entered a function by one side come back, and how their source MAC is found.
pub struct Return {
    pub function: FunctionId,
    pub entered: Side,
    pub link: Link,
    pub mac: Option<Mac>,
    pub neighbor: Option<Neighbor>,
}

impl Return {
    /// One for each side of a function of `node`.
    pub fn all(id: FunctionId, name: &str, function: &Function, node: &Node) -> impl Iterator<Item = Self> {
        function.attachments().filter_map(move |(side, exit)| {
            let entered = side.map_or(Side::Inside, Side::opposite);
            let passed_through = function.is_transparent().then(|| side_mac(&function.node, name, entered));
            Some(Self {
                function: id,
                entered,
                link: link(node, function.return_port.as_ref().unwrap_or(&exit.port), exit.vlan)?,
                mac: exit.return_mac.or(exit.mac).or(passed_through),
                neighbor: neighbor(node, &exit),
            })
        })
    }
}

fn link(node: &Node, port: &Name, vlan: Option<u16>) -> Option<Link> {
    let (index, _, port) = node.ports.get_full(port)?;
    Some(Link { port: PortId(index as u16), vlan: vlan.or(port.vlan) })
}

pub fn neighbor(node: &Node, attachment: &Attachment) -> Option<Neighbor> {
    Some(Neighbor { link: link(node, &attachment.port, attachment.vlan)?, address: attachment.address? })
}

impl Build<'_> {
    /// The headers that take a packet into a function of this node.
    pub(super) fn plan_into(&self, name: &str, function: &Function, side: Side) -> Option<EncapPlan> {
        let attachment = function.attachment(side)?;
        let link = link(self.node, &attachment.port, attachment.vlan)?;
        let ethertype = if function.speaks == Speaks::Nsh { ethertype::NSH } else { ethertype::MPLS };
        let plan = self.next_hops.underlay.to_neighbor((link.port.index(), IpAddr::from([0; 4])), ethertype);
        if function.is_transparent() {
            let [src, dst] = [side, side.opposite()].map(|side| side_mac(self.name, name, side));
            return Some(EncapPlan { link, src, dst: NextHop::Mac(dst), ..plan });
        }
        let dst = attachment.mac.map(NextHop::Mac).or(attachment.address.map(NextHop::Address))?;
        let tunnel =
            if function.speaks == Speaks::Geneve { Some(self.geneve_to(&attachment)?) } else { None };
        Some(EncapPlan { link, dst, tunnel, ..plan })
    }

    /// From the port's address in the appliance's prefix, or else its first of that IP version.
    fn geneve_to(&self, appliance: &Attachment) -> Option<TunnelPlan> {
        let (own, dst) = (&self.node.ports.get(&appliance.port)?.addresses, appliance.address?);
        let beside = own.iter().find(|own| own.contains(&dst));
        let src = beside.or(own.iter().find(|own| own.addr().is_ipv4() == dst.is_ipv4())).map(IpNet::addr)?;
        Some(TunnelPlan {
            is_sealed: false,
            src,
            dst,
            protocol: protocol::UDP,
            udp_port: port::GENEVE,
            udp_zero_checksum: false,
            dscp: None,
            shim: Vec::new(),
        })
    }
}
