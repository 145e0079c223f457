//! A `match` or a `when` against what it is applied to.

use ipnet::IpNet;

use super::Check;
use crate::domain::{KeyPath, Match, Payload};

/// TCP, UDP, DCCP, SCTP and UDP-Lite.
const WITH_PORTS: [u32; 5] = [6, 17, 33, 132, 136];
const ICMP: [u32; 2] = [1, 58];

pub(super) fn check(check: &mut Check, terms: &Match, payload: &Payload, key: impl Fn() -> KeyPath) {
    if !terms.label.is_empty() && !matches!(payload, Payload::Mpls { .. }) {
        let help = "steer into one swapping path with `payload: mpls`";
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
    let allows = |protocols: &[u32]| {
        terms.protocol.is_empty()
            || terms.protocol.iter().any(|span| protocols.iter().any(|p| span.contains(*p)))
    };
    let has_ports = !(terms.src_port.is_empty() && terms.dst_port.is_empty() && terms.port.is_empty());
    let has_icmp = !(terms.icmp_type.is_empty() && terms.icmp_code.is_empty());
    if !takes_version(terms, 4) && !takes_version(terms, 6) {
        Some("the terms ask for different IP versions")
    } else if has_ports && (has_icmp || !allows(&WITH_PORTS)) {
        Some("this protocol has no ports")
    } else if has_icmp && !allows(&ICMP) {
        Some("this protocol is not ICMP")
    } else {
        None
    }
}

pub(crate) fn takes_version(terms: &Match, version: u8) -> bool {
    let has = |prefixes: &[IpNet]| {
        prefixes.is_empty() || prefixes.iter().any(|prefix| prefix.addr().is_ipv4() == (version == 4))
    };
    terms.ip_version.is_none_or(|only| only == version)
        && has(&terms.src)
        && has(&terms.dst)
        && (version == 6 || terms.flow_label.is_empty())
}
