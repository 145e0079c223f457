//! Answers to pings, and ICMP errors.

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::flow::Flow;
use dataplane::wire::icmp::{self, Icmp, Problem};
use dataplane::wire::ip::{Ip, ecn};
use dataplane::wire::{ipv4, ipv6};
use dataplane::{DropReason, Link, Neighbor, VrfId};

use super::Host;
use super::interface::{Interface, in_scope, is_link_local, is_unicast};
use super::limit::Limit;
use super::links::Station;
use super::packet::Envelope;

/// The longest error packets (RFC 1812 section 4.3.2.3, RFC 4443 section 2.4).
const MAX_ERROR_V4: u16 = 576;
const MAX_ERROR_V6: u16 = 1280;

/// One limit for each purpose, so that a flood of expiring packets cannot silence path MTU discovery.
pub struct Limits {
    echo: Limit,
    too_big: Limit,
    expired: Limit,
    unreachable: Limit,
    no_route: Limit,
}

impl Default for Limits {
    fn default() -> Self {
        let errors = || Limit::new(1000, 200);
        Self {
            echo: Limit::new(10_000, 1000),
            too_big: errors(),
            expired: errors(),
            unreachable: errors(),
            no_route: errors(),
        }
    }
}

/// Where a packet came from: its table, and its link if it was for the node itself and came straight from there.
#[derive(Clone, Copy)]
pub struct Source {
    pub vrf: VrfId,
    pub link: Option<Link>,
}

impl Host {
    pub(super) fn answer_ping(
        &mut self,
        from: Source,
        ip: Ip,
        ping: Icmp,
        now: Duration,
    ) -> Result<(), DropReason> {
        if !self.is_other_host(from.vrf, ip.src()) || !is_unicast(ip.dst()) {
            return Err(DropReason::NotForUs);
        }
        if !self.limits.echo.admit(now) {
            return Err(DropReason::ControlBusy);
        }
        let envelope = Envelope { tos: ip.tos() & !ecn::MASK, ..Envelope::new(ip.dst(), ip.src()) };
        let reply = envelope.icmp(Icmp { kind: icmp::echo_reply(ip.is_v6()), code: 0, ..ping });
        self.send_back(from, envelope, &reply, now);
        Ok(())
    }

    /// Tells the sender of `ip` about `problem`, if that is allowed and a route leads there.
    pub(super) fn report(&mut self, problem: Problem, ip: Ip, from: Source, now: Duration) {
        let Some((envelope, mtu)) = self.way_back(ip, from).filter(|_| self.deserves_error(from.vrf, ip))
        else {
            return;
        };
        let limit = match problem {
            Problem::PortUnreachable => &mut self.limits.unreachable,
            Problem::NoRoute => &mut self.limits.no_route,
            Problem::TooBig { .. } => &mut self.limits.too_big,
            Problem::TimeExceeded | Problem::LabelExpired(_) => &mut self.limits.expired,
        };
        if !limit.admit(now) {
            return;
        }
        let (longest, header_len) =
            if ip.is_v6() { (MAX_ERROR_V6, ipv6::HEADER_LEN) } else { (MAX_ERROR_V4, ipv4::HEADER_LEN) };
        let room = usize::from(longest.min(mtu)).saturating_sub(header_len);
        let message = problem.message(envelope.src, envelope.dst, ip.bytes, room);
        self.send_back(from, envelope, &envelope.around(icmp::protocol(ip.is_v6()), &message), now);
    }

    /// RFC 1812 section 4.3.2.7, RFC 4443 section 2.4.
    fn deserves_error(&self, vrf: VrfId, ip: Ip) -> bool {
        let Ok(flow) = Flow::of(ip) else { return false };
        let is_error = flow.protocol == icmp::protocol(flow.v6)
            && ip.bytes.get(flow.upper_layer).is_none_or(|&kind| icmp::is_error(flow.v6, kind));
        !is_error
            && !flow.is_later_fragment()
            && self.is_other_host(vrf, ip.src())
            && self.is_one_host(vrf, ip.dst())
    }

    /// The addresses of an error about `ip`, and the MTU of the port that it leaves by.
    fn way_back(&self, ip: Ip, Source { vrf, link: arrival }: Source) -> Option<(Envelope, u16)> {
        let sender = ip.src();
        let next_hop = match is_link_local(sender) {
            true => Neighbor { link: arrival?, address: sender },
            false => self.tables.next_hop_in(vrf, sender)?,
        };
        let interface = self.links.interface(next_hop.link.port)?;
        // An answer comes from the address that was asked (RFC 4443 section 2.2).
        let asked = arrival.map(|_| ip.dst());
        let source = asked
            .or_else(|| interface.address_beside(next_hop.address).filter(|&own| in_scope(own, sender)))
            .or_else(|| interface.source(sender))
            .or_else(|| {
                self.links.interfaces(vrf).flat_map(Interface::addresses).find(|&own| in_scope(own, sender))
            })?;
        (!self.links.has_given_up(next_hop.link.port, source))
            .then_some((Envelope::new(source, sender), interface.mtu))
    }

    /// A link-local address means something only on the link where it was used. And routes know only a port's own
    /// VLAN, not those of its functions.
    fn send_back(
        &mut self,
        Source { vrf, link: arrival }: Source,
        envelope: Envelope,
        packet: &[u8],
        now: Duration,
    ) {
        let on_function_vlan = |link: &Link| {
            let routed = self.tables.next_hop_in(vrf, envelope.dst).filter(|hop| hop.address == envelope.dst);
            routed.is_some_and(|hop| hop.link.port == link.port && hop.link.vlan != link.vlan)
        };
        match arrival.filter(|link| {
            is_link_local(envelope.src) || is_link_local(envelope.dst) || on_function_vlan(link)
        }) {
            Some(link) => {
                let to = Station::Neighbor(Neighbor { link, address: envelope.dst });
                self.links.emit(to, envelope.ethertype(), packet, now);
            }
            None => self.originate(vrf, packet, now),
        }
    }

    fn is_one_host(&self, vrf: VrfId, address: IpAddr) -> bool {
        is_unicast(address) && !self.links.interfaces(vrf).any(|interface| interface.is_broadcast(address))
    }

    fn is_other_host(&self, vrf: VrfId, address: IpAddr) -> bool {
        self.is_one_host(vrf, address) && !self.links.interfaces(vrf).any(|interface| interface.owns(address))
    }
}
