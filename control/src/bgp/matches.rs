//! A classifier's `match` as flow specifications, and back.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::codec::{Component, Field, FlowSpec, Pattern, Term};
use crate::domain::{Match, Span};

const MOST_FLOWS_PER_RULE: usize = 10_000;

const ICMP: u32 = 1;
const TCP: u32 = 6;
const UDP: u32 = 17;
const ICMPV6: u32 = 58;

const DONT_FRAGMENT: u64 = 1;
const LATER_FRAGMENT: u32 = 2;

/// One for each IP version and pair of prefixes: a flow specification holds no lists of them.
pub fn to_flows(terms: &Match) -> Result<Vec<FlowSpec>, &'static str> {
    let link_terms = terms.src_mac.len() + terms.dst_mac.len() + terms.vlan.len() + terms.ethertype.len();
    if link_terms + terms.label.len() > 0 {
        return Err("FlowSpec matches neither labels nor Ethernet headers");
    }
    if terms.src.len().max(1).saturating_mul(terms.dst.len().max(1)) > MOST_FLOWS_PER_RULE {
        return Err("its `src` and `dst` make more than 10,000 pairs");
    }
    let numeric = [
        (Field::Protocol, &terms.protocol),
        (Field::Port, &terms.port),
        (Field::DstPort, &terms.dst_port),
        (Field::SrcPort, &terms.src_port),
        (Field::IcmpType, &terms.icmp_type),
        (Field::IcmpCode, &terms.icmp_code),
        (Field::Length, &terms.length),
        (Field::Dscp, &terms.dscp),
        (Field::FlowLabel, &terms.flow_label),
    ];
    let numeric: Vec<_> =
        numeric.iter().filter_map(|&(field, spans)| Some((field, comparisons(spans)?))).collect();
    let mut flows = Vec::new();
    for (version, ipv6) in [(4, false), (6, true)] {
        if terms.ip_version.is_some_and(|wanted| wanted != version) || !(ipv6 || terms.flow_label.is_empty())
        {
            continue;
        }
        for dst in prefixes(Field::Dst, &terms.dst, ipv6) {
            for src in prefixes(Field::Src, &terms.src, ipv6) {
                let mut components: Vec<_> = dst.iter().chain(&src).chain(&numeric).cloned().collect();
                if components.is_empty() {
                    components
                        .push((Field::Dst, Component::Prefix(Pattern { bits: 0, offset: 0, length: 0 })));
                }
                flows.push(FlowSpec { ipv6, components });
            }
        }
    }
    Ok(flows)
}

fn prefixes(field: Field, list: &[IpNet], ipv6: bool) -> Vec<Option<(Field, Component)>> {
    if list.is_empty() {
        return vec![None];
    }
    let component = |prefix: &IpNet| {
        let bits = match prefix.network() {
            IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
            IpAddr::V6(address) => address.to_bits(),
        };
        Some((field, Component::Prefix(Pattern { bits, offset: 0, length: prefix.prefix_len() })))
    };
    list.iter().filter(|prefix| prefix.addr().is_ipv6() == ipv6).map(component).collect()
}

fn comparisons(spans: &[Span]) -> Option<Component> {
    let mut terms = Vec::new();
    for &Span { first, last } in spans {
        if first == last {
            terms.push(Term::new(Term::EQUAL, first));
        } else {
            terms.push(Term::new(Term::GREATER | Term::EQUAL, first));
            terms.push(Term::new(Term::AND | Term::LESS | Term::EQUAL, last));
        }
    }
    terms.last_mut()?.operator |= Term::END;
    Some(Component::Terms(terms))
}

/// The terms that [`to_flows`] was given, with the meaning that they have in a file. `None` if no packet can match.
pub fn to_own_terms(flow: &FlowSpec) -> Option<Match> {
    let mut terms = Match { ip_version: Some(if flow.ipv6 { 6 } else { 4 }), ..Match::default() };
    for (field, component) in &flow.components {
        match component {
            Component::Prefix(pattern) => set_prefix(&mut terms, *field, *pattern, flow.ipv6)?,
            Component::Terms(list) => {
                let (spans, largest) = numeric_term(&mut terms, *field)?;
                *spans =
                    Some(satisfying(list, *field, largest, flow.ipv6)).filter(|spans| !spans.is_empty())?;
            }
        }
    }
    Some(terms)
}

/// `None` if no packet can match.
pub fn to_match(flow: &FlowSpec) -> Option<Match> {
    let mut terms = to_own_terms(flow)?;
    // RFC 8955 section 4.2.2.4: a transport header's fields match only where that header is.
    for (field, _) in &flow.components {
        let protocols: &[u32] = match field {
            Field::Port | Field::DstPort | Field::SrcPort => &[TCP, UDP],
            Field::IcmpType | Field::IcmpCode => &[if flow.ipv6 { ICMPV6 } else { ICMP }],
            Field::TcpFlags => &[TCP],
            _ => continue,
        };
        narrow(&mut terms.protocol, protocols.iter().copied())?;
        narrow(&mut terms.flowspec.fragment, (0..16).filter(|bits| bits & LATER_FRAGMENT == 0))?;
    }
    Some(terms)
}

fn set_prefix(terms: &mut Match, field: Field, pattern: Pattern, ipv6: bool) -> Option<()> {
    let (prefixes, masked) = match field {
        Field::Dst => (&mut terms.dst, &mut terms.flowspec.dst_bits),
        _ => (&mut terms.src, &mut terms.flowspec.src_bits),
    };
    let address: IpAddr = match ipv6 {
        true => Ipv6Addr::from_bits(pattern.bits).into(),
        false => Ipv4Addr::from_bits((pattern.bits >> 96) as u32).into(),
    };
    match pattern.offset {
        0 => prefixes.push(IpNet::new(address, pattern.length).ok()?),
        _ => *masked = Some((pattern.bits, pattern.mask())),
    }
    Some(())
}

/// The term for a field, and the largest value that a packet can have in it.
fn numeric_term(terms: &mut Match, field: Field) -> Option<(&mut Vec<Span>, u32)> {
    Some(match field {
        Field::Dst | Field::Src => return None,
        Field::Protocol => (&mut terms.protocol, 0xff),
        Field::Port => (&mut terms.port, 0xffff),
        Field::DstPort => (&mut terms.dst_port, 0xffff),
        Field::SrcPort => (&mut terms.src_port, 0xffff),
        Field::IcmpType => (&mut terms.icmp_type, 0xff),
        Field::IcmpCode => (&mut terms.icmp_code, 0xff),
        Field::TcpFlags => (&mut terms.flowspec.tcp_flags, 0xfff),
        Field::Length => (&mut terms.length, 0xffff + 40),
        Field::Dscp => (&mut terms.dscp, 0x3f),
        Field::Fragment => (&mut terms.flowspec.fragment, 0xf),
        Field::FlowLabel => (&mut terms.flow_label, 0xf_ffff),
    })
}

/// The values up to `largest` for which the expression holds.
fn satisfying(list: &[Term], field: Field, largest: u32, ipv6: bool) -> Vec<Span> {
    // A comparison changes its answer only at its operand, or just past it.
    let edges = list.iter().flat_map(|term| [term.value, term.value.saturating_add(1)]);
    let edges = edges.filter_map(|edge| u32::try_from(edge).ok().filter(|&edge| edge <= largest));
    let mut starts: Vec<u32> =
        if field.is_bitmask() { (0..=largest).collect() } else { edges.chain([0]).collect() };
    starts.sort_unstable();
    starts.dedup();
    let operand_bits =
        u64::from(largest) & if ipv6 && field == Field::Fragment { !DONT_FRAGMENT } else { !0 };
    let holds = |term: &Term, data: u64| match field.is_bitmask() {
        true => has_bits(*term, data, term.value & operand_bits),
        false => compares(*term, data),
    };
    let mut spans = Vec::new();
    for (index, &first) in starts.iter().enumerate() {
        let mut alternatives = list.chunk_by(|_, next| next.has(Term::AND));
        if alternatives.any(|all| all.iter().all(|term| holds(term, first.into()))) {
            extend(&mut spans, first, starts.get(index + 1).map_or(largest, |next| next - 1));
        }
    }
    spans
}

fn compares(term: Term, data: u64) -> bool {
    term.has(match data.cmp(&term.value) {
        std::cmp::Ordering::Less => Term::LESS,
        std::cmp::Ordering::Equal => Term::EQUAL,
        std::cmp::Ordering::Greater => Term::GREATER,
    })
}

fn has_bits(term: Term, data: u64, bits: u64) -> bool {
    term.has(Term::NOT) != if term.has(Term::ALL_BITS) { data & bits == bits } else { data & bits != 0 }
}

/// Leaves a term only those of the rising `values` that it allows. `None` if that is none.
fn narrow(spans: &mut Vec<Span>, values: impl Iterator<Item = u32>) -> Option<()> {
    let before = std::mem::take(spans);
    for value in values.filter(|&value| spans_meet(&before, &[Span { first: value, last: value }])) {
        extend(spans, value, value);
    }
    (!spans.is_empty()).then_some(())
}

fn extend(spans: &mut Vec<Span>, first: u32, last: u32) {
    match spans.last_mut() {
        Some(previous) if previous.last + 1 == first => previous.last = last,
        _ => spans.push(Span { first, last }),
    }
}

/// Whether some packet may match both, as far as their commonest terms tell.
pub fn overlap(a: &Match, b: &Match) -> bool {
    let nested = |a: &IpNet, b: &IpNet| a.contains(b) || b.contains(a);
    let spans = [
        (&a.protocol, &b.protocol),
        (&a.src_port, &b.src_port),
        (&a.dst_port, &b.dst_port),
        (&a.icmp_type, &b.icmp_type),
        (&a.length, &b.length),
        (&a.dscp, &b.dscp),
    ];
    a.ip_version == b.ip_version
        && meet(&a.dst, &b.dst, nested)
        && meet(&a.src, &b.src, nested)
        && spans.iter().all(|(a, b)| spans_meet(a, b))
}

fn spans_meet(a: &[Span], b: &[Span]) -> bool {
    meet(a, b, |a, b| a.first <= b.last && b.first <= a.last)
}

/// An empty list is no term, and meets anything.
fn meet<T>(a: &[T], b: &[T], touch: impl Fn(&T, &T) -> bool) -> bool {
    a.is_empty() || b.is_empty() || a.iter().any(|a| b.iter().any(|b| touch(a, b)))
}
