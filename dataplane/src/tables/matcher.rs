//! One `match`, and its test against a packet. This is the definition; [`super::RuleTree`] is the index.

use ipnet::IpNet;

use super::{Prefixes, Ranges};
use crate::wire::flow::Flow;
use crate::wire::ip::{Ip, Version, protocol};
use crate::wire::ipv4::DONT_FRAGMENT;
use crate::wire::read;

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
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matcher {
    pub src: Option<AddressTerm>,
    pub dst: Option<AddressTerm>,
    pub terms: Box<[(Field, Ranges<u32>)]>,
    /// A later fragment has no ports. Either it fails terms about them, or they are ignored for it.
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

    pub fn matches(&self, ip: Ip, flow: &Flow) -> bool {
        self.src.as_ref().is_none_or(|term| term.holds(flow.v6, flow.src))
            && self.dst.as_ref().is_none_or(|term| term.holds(flow.v6, flow.dst))
            && self.terms.iter().all(|(field, values)| self.holds(*field, values, ip, flow))
    }

    fn holds(&self, field: Field, values: &Ranges<u32>, ip: Ip, flow: &Flow) -> bool {
        if field.is_port() && flow.is_later_fragment() {
            return !self.later_fragments_fail_ports;
        }
        let has = |value: Option<u32>| value.is_some_and(|value| values.contains(value));
        let (src_port, dst_port) = flow.ports.map(|ports| (ports.src.into(), ports.dst.into())).unzip();
        let word_of = |protocol, at| {
            let word = read(ip.bytes, flow.upper_layer + at).ok().map(u16::from_be_bytes).map(u32::from);
            word.filter(|_| flow.protocol == protocol && !flow.is_later_fragment())
        };
        let icmp = if flow.v6 { protocol::ICMPV6 } else { protocol::ICMP };
        has(match field {
            Field::IpVersion => Some(if flow.v6 { 6 } else { 4 }),
            Field::Protocol => Some(flow.protocol.into()),
            Field::Dscp => Some((ip.tos() >> 2).into()),
            Field::SrcPort => src_port,
            Field::DstPort => dst_port,
            Field::EitherPort => return has(src_port) || has(dst_port),
            Field::IcmpType => word_of(icmp, 0).map(|word| word >> 8),
            Field::IcmpCode => word_of(icmp, 0).map(|word| word & 0xff),
            Field::Length => Some(ip.bytes.len() as u32),
            Field::FlowLabel => ip.flow_label(),
            Field::TcpFlags => word_of(protocol::TCP, 12).map(|word| word & 0xfff),
            Field::Fragment => Some(fragment_bits(ip, flow)),
        })
    }
}

fn fragment_bits(ip: Ip, flow: &Flow) -> u32 {
    let dont = matches!(ip.header, Version::V4(header) if header.fragment.get() & DONT_FRAGMENT != 0);
    let place = flow.fragment.map_or(0, |fragment| match (fragment.first, fragment.last) {
        (true, _) => 4,
        (false, false) => 2,
        (false, true) => 2 | 8,
    });
    u32::from(dont) | place
}
