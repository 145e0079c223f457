//! A `match`, as the data plane tests it.

use dataplane::tables::{AddressTerm, Field, Matcher, Ranges};

use crate::domain::{Match, Span};

/// The terms about IP. Those about labels and Ethernet decide which packets a rule is tried on.
pub fn matcher(terms: &Match, later_fragments_fail_ports: bool) -> Matcher {
    let version = terms.ip_version.map(|version| Span { first: version.into(), last: version.into() });
    let lists = [
        (Field::IpVersion, version.as_slice()),
        (Field::Protocol, &terms.protocol),
        (Field::Dscp, &terms.dscp),
        (Field::SrcPort, &terms.src_port),
        (Field::DstPort, &terms.dst_port),
        (Field::EitherPort, &terms.port),
        (Field::IcmpType, &terms.icmp_type),
        (Field::IcmpCode, &terms.icmp_code),
        (Field::Length, &terms.length),
        (Field::FlowLabel, &terms.flow_label),
        (Field::TcpFlags, &terms.flowspec.tcp_flags),
        (Field::Fragment, &terms.flowspec.fragment),
    ];
    Matcher {
        src: AddressTerm::new(&terms.src, terms.flowspec.src_bits),
        dst: AddressTerm::new(&terms.dst, terms.flowspec.dst_bits),
        terms: lists.into_iter().filter_map(|(field, spans)| Some((field, ranges(spans)?))).collect(),
        later_fragments_fail_ports,
    }
}

/// None for an empty list, which is no term.
pub fn ranges(spans: &[Span]) -> Option<Ranges<u32>> {
    (!spans.is_empty()).then(|| spans.iter().map(|span| (span.first, span.last)).collect())
}
