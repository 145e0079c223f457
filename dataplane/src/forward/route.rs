//! Where a payload leaves its chain, and plain IP routing.

use std::net::IpAddr;

use super::cache::Lookup;
use super::payload::{Kind, Payload};
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{Exit, HopId, NextHopGroup, Route};
use crate::wire::ethernet::Ethernet;
use crate::wire::flow::Flow;
use crate::wire::ip::{Ip, IpMut, is_martian, may_be_special};
use crate::wire::mpls::Entry;
use crate::wire::{icmp, write};
use crate::{DropReason, Fault, Neighbor, PortId, Punt, Redo};

impl<O: Observer> Pass<'_, O> {
    /// The last unit is off. `last` is the hop that finished a path, if one did.
    #[inline(always)]
    pub(super) fn exit(&mut self, last: Option<HopId>) -> End {
        self.frame.pull(self.tail_len());
        let hop = last.map(|at| self.hop(at)).transpose()?;
        let expected = hop.map(|hop| hop.carries).unwrap_or_default().payload();
        self.vrf = hop.map_or(self.vrf, |hop| hop.vrf);
        let exit = || last.and_then(|at| self.compiled.hop_details.get(&at)).map(|detail| detail.exit);
        match self.payload.kind {
            Kind::InBand => Err(Stop::Consumed),
            Kind::Opaque => drop_as(DropReason::Malformed),
            kind if kind.payload_type() != Some(expected) => drop_as(DropReason::UnknownProtocol),
            Kind::Ipv4 | Kind::Ipv6 => self.route_payload(),
            Kind::Ethernet | Kind::Mpls => match exit().unwrap_or_default() {
                Exit::Port(port) => self.exit_ethernet(port),
                Exit::Via(way) => self.exit_mpls(way),
                Exit::None => drop_as(DropReason::NoRoute),
            },
        }
    }

    fn exit_ethernet(&mut self, id: PortId) -> End {
        let port = self.compiled.ports.get(id.index()).ok_or(DropReason::NoRoute)?;
        if self.frame_crosses_boundary(self.frame.bytes())? {
            return drop_as(DropReason::Boundary);
        }
        // The frame keeps its tag, which on a trunk may be another port's.
        if self.compiled.port_of(id, self.frame.bytes()) != id {
            return drop_as(DropReason::Boundary);
        }
        if !self.fits(Ethernet::parse(self.frame.bytes())?.1.len(), port.mtu) {
            return drop_as(DropReason::TooBig);
        }
        self.finish_frame()?;
        Ok(id)
    }

    fn exit_mpls(&mut self, way: NextHopGroup) -> End {
        let top = Entry::read(self.frame.bytes(), 0)?;
        if top.ttl() <= 1 {
            return self.fault(Fault::LabelTtlExpired);
        }
        write(self.frame.bytes_mut(), 0, top.with_ttl(top.ttl() - 1).to_bytes());
        self.send(way, None)
    }

    /// Routes an IP packet that came out of a chain or a tunnel, and so may have come from outside.
    #[inline(never)]
    pub(super) fn route_payload(&mut self) -> End {
        let ip = Ip::parse(self.frame.bytes())?.verified()?;
        let (dst, len) = (ip.dst(), ip.bytes.len());
        if self.is_tunnel_to_a_node()? {
            return drop_as(DropReason::Boundary);
        }
        self.frame.truncate(len);
        match self.is_own(dst) {
            false => self.route(),
            true if self.vrf == self.compiled.vrf_of(self.link.port) => self.punt(Punt::Local(self.link)),
            true => self.punt(Punt::Crossed(self.vrf)),
        }
    }

    /// For the IP packet that starts the frame.
    #[inline(always)]
    fn is_tunnel_to_a_node(&self) -> Result<bool, DropReason> {
        let ip = Ip::parse(self.frame.bytes())?;
        Ok(self.compiled.addresses.may_hold(ip.dst())
            && self.compiled.tunnels_inward(self.vrf, ip, &Flow::of(ip)?))
    }

    /// For the IP packet that starts the frame, before it is routed or enters a chain.
    pub(super) fn refuse_martian(&self) -> Result<(), DropReason> {
        if is_martian(Ip::parse(self.frame.bytes())?.src()) { Err(DropReason::Martian) } else { Ok(()) }
    }

    /// Routes the IP packet that is the frame. Its TTL falls here and nowhere else.
    #[inline(never)]
    pub(super) fn route(&mut self) -> End {
        self.refuse_martian()?;
        let ip = Ip::parse(self.frame.bytes())?;
        if !is_forwardable(ip.src(), ip.dst()) {
            return drop_as(DropReason::NoRoute);
        }
        self.route_as(Origin::Elsewhere)
    }

    #[inline(always)]
    pub(super) fn route_as(&mut self, origin: Origin) -> End {
        let ip = Ip::parse(self.frame.bytes())?;
        let (destination, ttl, may_fragment, ethertype) =
            (ip.dst(), ip.ttl(), ip.may_fragment(), ip.ethertype());
        self.payload = Payload::ip(ip);
        let Some((route, is_learned)) = self.tables.route(self.vrf, destination) else {
            return if origin == Origin::Elsewhere { self.no_route() } else { drop_as(DropReason::NoRoute) };
        };
        if is_learned {
            self.observer.step(Step::LearnedRoute);
        }
        self.observer.step(Step::Routed { destination });
        if origin == Origin::Elsewhere && ttl <= 1 {
            return self.fault(Fault::IpTtlExpired);
        }
        let (Route::Via(way) | Route::Connected(way)) = route;
        let index = way.index(self.compiled.salt, || self.flow_hash()).ok_or(DropReason::NoRoute)?;
        let encap = self.tables.encaps.get(index as usize).ok_or(DropReason::NoRoute)?;
        let tunnels_inward = self.is_tunnel_to_a_node();
        self.recording.looked_up(
            Lookup::Route(Some(self.vrf)),
            Lookup::route_result(route, tunnels_inward == Ok(true)),
        );
        if way.count > 1 {
            self.recording.looked_up(Lookup::RouteHop(way), index.into());
        }
        if let Route::Connected(_) = route {
            self.recording.looked_up_wide(Lookup::Destination, Lookup::destination_result(destination));
        }
        if encap.crosses_boundary && tunnels_inward? {
            return drop_as(DropReason::Boundary);
        }
        // An error of the node's own quotes a packet, which may have come in DTLS.
        if origin == Origin::Elsewhere || is_icmp_error(self.frame.bytes()) {
            self.refuse_clear(encap.port)?;
        }
        if !self.fits(self.frame.len(), encap.room) {
            let mtu = encap.room;
            return self.punt(if may_fragment {
                Punt::Redo(Redo::Route { mtu, vrf: self.vrf })
            } else {
                Punt::Fault(Fault::TooBig { mtu }, self.vrf)
            });
        }
        if origin == Origin::Elsewhere {
            self.recording.lowers_ip_ttl = true;
            IpMut::parse(self.frame.bytes_mut())?.lower_ttl();
        }
        encap.push_ethernet(&mut self.frame, ethertype)?;
        let (Route::Connected(_), Some(Neighbor { link, .. })) = (route, encap.neighbor) else {
            return self.transmit(encap);
        };
        let neighbor = Neighbor { link, address: destination };
        self.observer.step(Step::NextHop(neighbor));
        self.finish_frame()?;
        match self.tables.neighbors.get(&neighbor).copied().or(self.tables.assumed_mac) {
            Some(mac) => write(self.frame.bytes_mut(), 0, mac.0),
            None => return self.punt(Punt::Unresolved(neighbor)),
        }
        Ok(link.port)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    ThisNode,
    Elsewhere,
}

fn is_icmp_error(packet: &[u8]) -> bool {
    Ip::parse(packet).and_then(Flow::of).is_ok_and(|flow| {
        let kind = packet.get(flow.upper_layer).filter(|_| flow.protocol == icmp::protocol(flow.v6));
        kind.is_some_and(|&kind| icmp::is_error(flow.v6, kind))
    })
}

/// Whether a unicast router may forward between these addresses (RFC 1812 section 5.3.7, RFC 4291).
#[inline(always)]
pub(super) fn is_forwardable(src: IpAddr, dst: IpAddr) -> bool {
    if !may_be_special(src) && !may_be_special(dst) {
        return true;
    }
    let is_broadcast = matches!(dst, IpAddr::V4(dst) if dst.is_broadcast());
    let is_no_host = dst.is_multicast() || dst.is_loopback() || dst.is_unspecified() || is_broadcast;
    !(is_no_host || is_link_local(dst) || is_link_local(src))
}

#[inline(always)]
fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}
