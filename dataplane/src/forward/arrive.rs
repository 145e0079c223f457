//! The first look at a frame: is it for us, and what is it for a port of this role?

use std::net::IpAddr;

use super::{End, Observer, Pass, Step, drop_as};
use crate::tables::{FunctionId, OverlayId, Port, Role, Side, Takes, Whose};
use crate::wire::ethernet::{Ethernet, ethertype};
use crate::wire::flow::Flow;
use crate::wire::ip::{Ip, protocol};
use crate::wire::mpls::{Entry, Spi, label};
use crate::wire::{mld, vrrp};
use crate::{DropReason, Link, PortId, Punt, VrfId};

/// An Ethernet header that was taken off.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub header: Ethernet,
    /// Where the frame began.
    pub start: usize,
}

impl<O: Observer> Pass<'_, O> {
    #[inline(always)]
    pub(super) fn arrive(&mut self, id: PortId) -> End {
        let (id, is_opened) = (id.real(), id.is_in_dtls());
        let port = self.compiled.ports.get(id.index()).ok_or(DropReason::NotForUs)?;
        if port.is_shut {
            return drop_as(DropReason::PortDown);
        }
        let (header, rest) = Ethernet::parse(self.frame.bytes())?;
        let (arrival, header_len) =
            (Arrival { header, start: self.frame.bounds().start }, self.arrived_len - rest.len());
        (self.link, self.vrf) = (Link { port: id, vlan: header.vlan }, port.vrf);
        let for_us =
            (header.dst == port.mac || header.dst.is_multicast() || self.is_master_for(port, &header)?)
                && header.vlan == port.vlan
                && header.ethertype != ethertype::SERVICE_VLAN;
        if header.dst.is_multicast() || !port.frame_rules.is_empty() {
            self.recording.not_cacheable();
        }
        if !port.frame_rules.is_empty()
            && let Some(rule) = self.frame_rule(port, &header, for_us)?
        {
            return self.classify_frame(rule);
        }
        self.frame.pull(header_len);
        if let Some(kind) = self.link_traffic_for(port.twin.as_deref().filter(|_| for_us), &header) {
            return self.deliver_to_twin(arrival, kind);
        }
        match (port.role, header.ethertype) {
            (Role::Service, _) => self.arrive_from_service(port, arrival),
            _ if !for_us => drop_as(DropReason::NotForUs),
            (Role::Core, ethertype::IPV4 | ethertype::IPV6) => self.arrive_from_core(arrival, is_opened),
            (Role::Core, ethertype::MPLS | ethertype::NSH) if port.vrf != VrfId::UNNAMED => {
                drop_as(DropReason::Boundary)
            }
            (Role::Core, ethertype::MPLS) => self.refuse_clear(id).and_then(|()| self.read_labels()),
            (Role::Core, ethertype::NSH) => {
                self.refuse_clear(id).and_then(|()| self.nsh_from_node(OverlayId::UNNAMED))
            }
            (Role::Edge, ethertype::IPV4 | ethertype::IPV6) => self.classify_ip(arrival),
            (Role::Edge, ethertype::MPLS) => self.classify_labelled(),
            (Role::Edge, ethertype::NSH | ethertype::MPLS_MULTICAST) => drop_as(DropReason::Boundary),
            (_, ethertype::ARP) => self.punt_whole(arrival, Punt::Discovery),
            _ => drop_as(DropReason::UnknownProtocol),
        }
    }

    #[inline(always)]
    fn arrive_from_core(&mut self, arrival: Arrival, is_opened: bool) -> End {
        let ip = Ip::announced(arrival.header.ethertype, self.frame.bytes())?;
        let (dst, len) = (ip.dst(), ip.bytes.len());
        let is_endpoint = self.compiled.tunnels.is_endpoint(dst);
        if is_endpoint && self.vrf == VrfId::UNNAMED {
            let flow = Flow::of(ip)?;
            if let Some(tunnel) = self.compiled.tunnels.admit(ip, &flow, is_opened)? {
                self.frame.truncate(len);
                return self.end_tunnel(tunnel);
            }
        }
        if self.is_for_host(dst, &arrival.header) {
            return self.deliver_to_host(arrival);
        }
        self.refuse_clear(self.link.port)?;
        self.frame.truncate(len);
        self.route()
    }

    #[inline(always)]
    fn arrive_from_service(&mut self, port: &Port, arrival: Arrival) -> End {
        let header = arrival.header;
        let owner = self
            .tables
            .owners
            .get(self.link.port.index())
            .and_then(|owners| owners.owner(header.vlan, header.src));
        self.side = owner.map_or(Side::Inside, |owner| owner.entered);
        let owner = owner.map(|owner| owner.function);
        let is_host = || {
            header.vlan == port.vlan || header.vlan.is_some_and(|vlan| port.function_vlans.contains(&vlan))
        };
        match header.ethertype {
            ethertype::IPV4 | ethertype::IPV6 => {
                let ip = Ip::announced(header.ethertype, self.frame.bytes())?;
                // A packet that was sent through the function goes on along its chain, whoever it is for.
                if self.is_for_host(ip.dst(), &header)
                    && is_host()
                    && !owner.is_some_and(|id| self.proxy_knows(id))
                {
                    return match self.appliance_behind(ip) {
                        Some(id) => self.geneve_return(id),
                        None => self.deliver_to_host(arrival),
                    };
                }
            }
            ethertype::ARP if is_host() => return self.punt_whole(arrival, Punt::Discovery),
            _ => {}
        }
        self.arrive_from_function(owner.ok_or(DropReason::UnknownFunction)?, arrival)
    }

    #[inline(always)]
    fn arrive_from_function(&mut self, id: FunctionId, arrival: Arrival) -> End {
        let function = self.function(id)?;
        self.observer.step(Step::FromFunction(id));
        if function.is_passive {
            return drop_as(DropReason::FromPassive);
        }
        if function.outside.is_some() {
            self.observer.step(Step::CameOutOf(self.side.opposite()));
        }
        self.count_returned(function);
        self.from_function = true;
        match (function.takes, arrival.header.ethertype) {
            (Takes::Labels, ethertype::MPLS) => match Entry::read(self.frame.bytes(), 0)?.label() {
                label::OAM_ALERT => self.punt_whole(arrival, Punt::Probe),
                _ => self.labels_from_function(id, function),
            },
            (Takes::Nsh, ethertype::NSH) => match self.read_nsh()? {
                nsh if nsh.base.is_oam() && nsh.spi == Spi(0) => self.punt_whole(arrival, Punt::Probe),
                nsh => self.nsh_from_function(id, function, nsh),
            },
            (Takes::Ip, ethertype::IPV4 | ethertype::IPV6) => self.proxy_return(id, function),
            (Takes::Labels, ethertype::IPV4 | ethertype::IPV6) if function.strip_unit => {
                self.vrf = function.vrf;
                self.route_payload()
            }
            _ => drop_as(DropReason::UnknownProtocol),
        }
    }

    /// For an IP packet that [`Self::is_for_host`].
    #[cold]
    pub(super) fn deliver_to_host(&mut self, arrival: Arrival) -> End {
        let ip = Ip::parse(self.frame.bytes())?;
        let flow = Flow::of(ip)?;
        if is_discovery(ip, &flow) || icmpv6_type(ip, &flow).is_some_and(mld::is_message) {
            return self.punt_whole(arrival, Punt::Discovery);
        }
        if let Some(kind) = self.ip_traffic_for_twin(ip, &flow) {
            return self.deliver_to_twin(arrival, kind);
        }
        if !self.is_own(ip.dst()) && !self.is_advertisement(ip, &flow) {
            return drop_as(DropReason::NotForUs);
        }
        self.frame.truncate(ip.bytes.len());
        self.punt(Punt::Local(self.link))
    }

    #[cold]
    fn punt_whole(&mut self, arrival: Arrival, punt: fn(Link) -> Punt) -> End {
        self.frame.rewind(arrival.start);
        self.punt(punt(self.link))
    }

    #[inline(always)]
    pub(super) fn is_own(&self, address: IpAddr) -> bool {
        match self.compiled.addresses.whose_in(self.vrf, address) {
            Some(Whose::ThisNode) => true,
            Some(Whose::Virtual) => self.tables.mastered.addresses.contains(&(self.vrf, address)),
            Some(Whose::OtherNode) | None => false,
        }
    }

    /// Whether the frame is for a virtual router of its port. A backup drops it, even where a rule takes any frame.
    #[inline(always)]
    fn is_master_for(&self, port: &Port, header: &Ethernet) -> Result<bool, DropReason> {
        if !port.virtual_macs.contains(&header.dst) || header.vlan != port.vlan {
            return Ok(false);
        }
        self.tables
            .mastered
            .macs
            .contains(&(self.link.port, header.dst))
            .then_some(true)
            .ok_or(DropReason::NotForUs)
    }

    /// Whether it is VRRP, on a port that takes part.
    pub(super) fn is_advertisement(&self, ip: Ip, flow: &Flow) -> bool {
        let takes_part = |port: &Port| !port.virtual_macs.is_empty();
        flow.protocol == vrrp::PROTOCOL
            && ip.dst() == vrrp::group(flow.v6).1
            && self.compiled.ports.get(self.link.port.index()).is_some_and(takes_part)
    }

    /// Whether a packet must not be forwarded: it is for one of our addresses, or for everyone on its link.
    #[inline(always)]
    pub(super) fn is_for_host(&self, dst: IpAddr, ethernet: &Ethernet) -> bool {
        let leaves_link = || match dst {
            IpAddr::V4(group) => group.is_multicast() && group.octets()[..3] != [224, 0, 0],
            IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 0xf > 2,
        };
        self.is_own(dst) || (ethernet.dst.is_multicast() && !leaves_link())
    }
}

/// Whether it is a neighbour solicitation or advertisement.
pub(super) fn is_discovery(ip: Ip, flow: &Flow) -> bool {
    matches!(icmpv6_type(ip, flow), Some(135 | 136))
}

fn icmpv6_type(ip: Ip, flow: &Flow) -> Option<u8> {
    let whole_icmp = flow.v6 && flow.protocol == protocol::ICMPV6 && flow.fragment.is_none();
    ip.bytes.get(flow.upper_layer).copied().filter(|_| whole_icmp)
}
