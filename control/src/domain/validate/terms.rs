//! A `match` or a `when` against what it is applied to.

use dataplane::wire::flow;
use dataplane::wire::ip::protocol;

use super::Check;
use crate::domain::{KeyPath, Match, Payload};

pub(super) fn check(check: &mut Check, terms: &Match, payload: &Payload, key: impl Fn() -> KeyPath) {
    if !terms.label.is_empty() && !matches!(payload, Payload::Mpls { .. }) {
        let help = "steer into one swapping path with `payload: mpls`, or use `segments`";
        check.error(key().key("label"), "labels from outside can only ride as an MPLS payload", help);
    }
    let ethernet = [
        ("src-mac", terms.src_mac.len()),
        ("dst-mac", terms.dst_mac.len()),
        ("vlan", terms.vlan.len()),
        ("ethertype", terms.ethertype.len()),
    ];
    if let Some((term, _)) = ethernet.iter().find(|(_, values)| *values > 0)
        && !matches!(payload, Payload::Ethernet { .. })
    {
        let help = "remove it, or use a path with `payload: ethernet`";
        check.error(key().key(term), format!("`{term}` is a term for Ethernet payloads"), help);
    }
    if let Some(reason) = contradiction(terms) {
        check.warn(key(), format!("no packet can match: {reason}"), "correct the terms");
    }
}

fn contradiction(terms: &Match) -> Option<&'static str> {
    let allows = |fits: fn(u8) -> bool| {
        let named = |number: u8| terms.protocol.iter().any(|span| span.contains(number.into()));
        terms.protocol.is_empty() || (0..=u8::MAX).filter(|number| fits(*number)).any(named)
    };
    let has_ports = !(terms.src_port.is_empty() && terms.dst_port.is_empty() && terms.port.is_empty());
    let has_icmp = !(terms.icmp_type.is_empty() && terms.icmp_code.is_empty());
    if !terms.takes_version(4) && !terms.takes_version(6) {
        Some("the terms ask for different IP versions")
    } else if has_ports && (has_icmp || !allows(flow::has_ports)) {
        Some("this protocol has no ports")
    } else if has_icmp && !allows(|number| matches!(number, protocol::ICMP | protocol::ICMPV6)) {
        Some("this protocol is not ICMP")
    } else {
        None
    }
}
