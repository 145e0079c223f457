//! One `match`, and its test against a packet. This is the definition; [`super::RuleTree`] is the index.

use ipnet::IpNet;

use super::{Prefixes, Ranges};
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::packet_flow::{MatchFields, PacketFlow};

/// A number taken from a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    IpVersion,
    Protocol,
    Dscp,
    SrcPort,
    DstPort,
    EitherPort,
    IcmpType,
    IcmpCode,
    Length,
    FlowLabel,
    TcpFlags,
    /// The bits of RFC 8955 section 4.2.2.12.
    Fragment,
}

impl Field {
    pub fn is_port(self) -> bool {
        matches!(self, Self::SrcPort | Self::DstPort | Self::EitherPort)
    }

    /// Whether a later fragment gets it from its first. That holds for the length too, so that no rule splits a datagram.
    pub fn is_of_first_fragment(self) -> bool {
        self.is_port() || matches!(self, Self::IcmpType | Self::IcmpCode | Self::TcpFlags | Self::Length)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matcher {
    pub src: Option<AddressTerm>,
    pub dst: Option<AddressTerm>,
    pub terms: Box<[(Field, Ranges<u32>)]>,
    /// A later fragment whose first is not known has no ports. Either it fails terms about them, or they are ignored for it.
    pub later_fragments_fail_ports: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AddressTerm {
    /// Empty: any address.
    pub prefixes: Box<[IpNet]>,
    set: Prefixes,
    /// The value and mask that an IPv6 address must have as well.
    pub bits: Option<(u128, u128)>,
}

impl AddressTerm {
    /// None if it would take every address.
    pub fn new(prefixes: &[IpNet], bits: Option<(u128, u128)>) -> Option<Self> {
        let term = Self { prefixes: prefixes.into(), set: prefixes.iter().copied().collect(), bits };
        (!prefixes.is_empty() || bits.is_some()).then_some(term)
    }

    fn holds(&self, v6: bool, address: u128) -> bool {
        let in_set = if v6 { self.set.v6.contains(address) } else { self.set.v4.contains(address as u32) };
        (in_set || self.prefixes.is_empty())
            && self.bits.is_none_or(|(value, mask)| v6 && (address ^ value) & mask == 0)
    }
}

impl Matcher {
    /// Whether it has no terms.
    pub fn takes_all(&self) -> bool {
        self.src.is_none() && self.dst.is_none() && self.terms.is_empty()
    }

    /// For the packet as it stands, without regard to other fragments or a quote.
    pub fn matches(&self, ip: Ip, flow: &Flow) -> bool {
        self.fits(&MatchFields::of(ip, flow))
    }

    /// For a rule that steers, or a `goto`: an ICMP error matches by its own header, or as a reply to its quote.
    pub fn steers(&self, packet: &PacketFlow) -> bool {
        self.fits(&packet.own) || packet.reply.is_some_and(|reply| self.fits(&reply))
    }

    pub fn fits(&self, packet: &MatchFields) -> bool {
        self.fits_unless(packet, |_| false)
    }

    /// Whether a later fragment would fit with some first fragment.
    pub fn may_fit(&self, later: &MatchFields) -> bool {
        self.fits_unless(later, Field::is_of_first_fragment)
    }

    pub fn needs_first_fragment(&self) -> bool {
        self.terms.iter().any(|(field, _)| field.is_of_first_fragment())
    }

    fn fits_unless(
        &self,
        packet @ MatchFields { flow, .. }: &MatchFields,
        is_ignored: impl Fn(Field) -> bool,
    ) -> bool {
        self.src.as_ref().is_none_or(|term| term.holds(flow.v6, flow.src))
            && self.dst.as_ref().is_none_or(|term| term.holds(flow.v6, flow.dst))
            && self
                .terms
                .iter()
                .all(|(field, values)| is_ignored(*field) || self.holds(*field, values, packet))
    }

    fn holds(
        &self,
        field: Field,
        values: &Ranges<u32>,
        packet @ MatchFields { flow, .. }: &MatchFields,
    ) -> bool {
        if field.is_port() && flow.is_later_fragment() {
            return !self.later_fragments_fail_ports;
        }
        let has = |value: Option<u32>| value.is_some_and(|value| values.contains(value));
        let (src_port, dst_port) = flow.ports.map(|ports| (ports.src.into(), ports.dst.into())).unzip();
        has(match field {
            Field::IpVersion => Some(if flow.v6 { 6 } else { 4 }),
            Field::Protocol => Some(flow.protocol.into()),
            Field::Dscp => Some((packet.tos >> 2).into()),
            Field::SrcPort => src_port,
            Field::DstPort => dst_port,
            Field::EitherPort => return has(src_port) || has(dst_port),
            Field::IcmpType => packet.icmp.map(|[kind, _]| kind.into()),
            Field::IcmpCode => packet.icmp.map(|[_, code]| code.into()),
            Field::Length => Some(packet.len),
            Field::FlowLabel => packet.flow_label,
            Field::TcpFlags => packet.tcp_flags.map(u32::from),
            Field::Fragment => Some(packet.fragment_bits.into()),
        })
    }
}
