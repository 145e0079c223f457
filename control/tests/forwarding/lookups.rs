//! The rule tree and the FIB, each against a linear scan.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use chainring_control::compile::{Compiler, Program};
use chainring_control::domain::{Action, Classifier, Match, Span};
use dataplane::tables::{Fib, RuleId};
use dataplane::wire::flow::Flow;
use dataplane::wire::ip::Ip;
use ipnet::IpNet;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::fast::assert_both_paths_agree;
use crate::strategies::seeded;
use crate::support::*;

/// Few bits vary, all over the address, so that prefixes nest and addresses meet them.
fn any_address(v6: bool) -> impl Strategy<Value = IpAddr> {
    any::<u128>().prop_map(move |bits| match v6 {
        true => Ipv6Addr::from_bits(bits & 0x8100_0030_0000_0001_8000_0000_0100_0083).into(),
        false => Ipv4Addr::from_bits(bits as u32 & 0x8118_0183).into(),
    })
}

fn any_prefix() -> impl Strategy<Value = IpNet> {
    let of = |v6, longest: u8| {
        (any_address(v6), 0..=longest).prop_map(|(address, len)| IpNet::new(address, len).unwrap().trunc())
    };
    prop_oneof![of(false, 32), of(true, 128)]
}

fn any_port() -> impl Strategy<Value = u32> + Clone {
    select(vec![0, 1, 15, 16, 80, 255, 256, 1023, 1024, 4095, 4096, 4097, 32768, 65534, 65535])
}

/// Mostly no term at all.
fn term<T: std::fmt::Debug + Clone>(
    value: impl Strategy<Value = T>,
    odds: u32,
) -> impl Strategy<Value = Vec<T>> {
    prop_oneof![10 - odds => Just(Vec::new()), odds => vec(value, 1..6)]
}

fn spans(number: impl Strategy<Value = u32> + Clone, odds: u32) -> impl Strategy<Value = Vec<Span>> {
    let span = |(a, b, single): (u32, u32, bool)| {
        if single { Span { first: a, last: a } } else { Span { first: a.min(b), last: a.max(b) } }
    };
    term((number.clone(), number, any::<bool>()).prop_map(span), odds)
}

prop_compose! {
    fn any_rule()(
        src in term(any_prefix(), 8), dst in term(any_prefix(), 8), protocol in spans(select(vec![1, 6, 17, 132]), 4),
        src_port in spans(any_port(), 4), dst_port in spans(any_port(), 6), port in spans(any_port(), 1),
        dscp in spans(0..4_u32, 2), length in spans(30..80_u32, 1), ip_version in select(vec![None, None, Some(4), Some(6)]),
        ports in select(vec![vec![], vec![], vec!["lan".to_owned()], vec!["wan".to_owned()]]), drops in any::<bool>(),
    ) -> Classifier {
        let terms = Match { ip_version, src, dst, protocol, src_port, dst_port, port, dscp, length, ..Match::default() };
        let action = if drops { Action::Drop } else { Action::Segments(Vec::new()) };
        Classifier { name: None, nodes: Vec::new(), ports, terms, action }
    }
}

prop_compose! {
    fn any_packet()(v6 in any::<bool>())(
        v6 in Just(v6), ends in (any_address(v6), any_address(v6)), ports in (any_port(), any_port()),
        protocol in select(vec![1, 6, 17, 47, 132]), dscp in 0..4, offset in select(vec![0, 0, 0, 3]),
    ) -> Vec<u8> {
        let header = ip(&ends.0.to_string(), &ends.1.to_string()).with("dscp", dscp);
        let header = match v6 {
            true if offset == 0 && dscp != 0 => header.with("protocol", protocol),
            true => header / fragment(1, offset, false).with("protocol", protocol),
            false => header.with("offset", offset).with("protocol", protocol),
        };
        (header / udp(ports.0 as u16, ports.1 as u16).with("checksum", 0) / data(12)).bytes()
    }
}

fn compiled(rules: Vec<Classifier>) -> Program {
    let mut domain = lab_domain("");
    domain.classifiers = rules;
    Compiler::new("i", Vec::new(), 1).compile(&domain).unwrap()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn the_rule_tree_finds_what_a_scan_does(rules in vec(any_rule(), 1..120), packets in vec(any_packet(), 400)) {
        let program = compiled(rules);
        let classifier = &program.compiled().classifier;
        for (packet, port) in packets.iter().zip([port_id("lan"), port_id("wan")].into_iter().cycle()) {
            let ip = Ip::parse(packet).unwrap();
            let flow = Flow::of(ip).unwrap();
            let first = classifier.scopes.iter().position(|scope| scope.covers(port) && scope.matcher.matches(ip, &flow));
            prop_assert_eq!(classifier.find(port, ip, &flow), first.map(|at| RuleId(at as u32)), "{:?}", flow);
        }
    }

    #[test]
    fn the_fib_finds_what_a_scan_does(
        prefixes in vec(any_prefix(), 0..300), addresses in vec(any::<bool>().prop_flat_map(any_address), 1000)
    ) {
        let fib: Fib<IpNet> = prefixes.iter().map(|&prefix| (prefix, prefix)).collect();
        for address in addresses.into_iter().chain(prefixes.iter().map(IpNet::broadcast)) {
            let longest = prefixes.iter().filter(|prefix| prefix.contains(&address)).max_by_key(|prefix| prefix.prefix_len());
            prop_assert_eq!(fib.get(address), longest, "{}", address);
        }
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    /// A few rules become patterns, which only the fast path reads. Each rule's meter tells which packets it took.
    #[test]
    fn the_leading_rules_take_what_the_tree_gives_them(
        rules in vec((any_rule(), any::<[bool; 3]>()), 1..7), packets in vec(any_packet(), 200)
    ) {
        let mut domain = lab_domain("");
        let last = domain.classifiers[0].clone();
        let rules = rules.into_iter().map(|(Classifier { ports, mut terms, .. }, kept)| {
            // Fewer terms and values, so that the patterns of several rules fit, and packets meet them.
            terms.src.truncate(kept[0].into());
            terms.dst.truncate(kept[1].into());
            terms.dst_port.truncate(kept[2].into());
            Classifier { ports, terms, ..last.clone() }
        });
        domain.classifiers = rules.chain([last.clone()]).collect();
        let cached = assert_both_paths_agree(&domain, "i", &[], &from_outside(&packets));
        prop_assert!(cached > packets.len() / 10, "the cache took {} frames", cached);
    }
}

/// Each flow differs from the others in one field, has a rule of its own, and comes again and again.
#[test]
fn a_flow_that_is_remembered_keeps_its_rule() {
    let mut domain = lab_domain("");
    let steering = domain.classifiers.remove(0);
    let mut packets = Vec::new();
    for n in 0..2400_u16 {
        let (mut ends, mut ports, mut terms) = ([Ipv4Addr::new(11, 0, 0, 1); 2], [1, 1], Match::default());
        let host = Ipv4Addr::from_bits(0x0a00_0000 + 251 * u32::from(n));
        let span = vec![Span { first: (2 + n).into(), last: (2 + n).into() }];
        match n % 4 {
            0 => (ends[0], terms.src) = (host, vec![IpAddr::V4(host).into()]),
            1 => (ends[1], terms.dst) = (host, vec![IpAddr::V4(host).into()]),
            2 => (ports[0], terms.src_port) = (2 + n, span),
            _ => (ports[1], terms.dst_port) = (2 + n, span),
        }
        domain.classifiers.push(Classifier { terms, ..steering.clone() });
        packets.push(
            (ip(&ends[0].to_string(), &ends[1].to_string()) / udp(ports[0], ports[1]) / data(12)).bytes(),
        );
    }
    assert!(!compiled(domain.classifiers.clone()).compiled().classifier.index.recent.is_empty());
    // A burst teaches the cache only some of its frames.
    let cached = assert_both_paths_agree(&domain, "i", &[], &from_outside(&[&packets[..]; 5].concat()));
    assert!(cached > 2 * packets.len(), "the cache took {cached} frames");
}

fn from_outside(packets: &[Vec<u8>]) -> Vec<Arrival> {
    let arrival = |(packet, port): (&Vec<u8>, _)| {
        let ethertype = if packet[0] >> 4 == 4 { [0x08, 0x00] } else { [0x86, 0xdd] };
        let bytes = [&port_mac("i", port).to_be_bytes()[2..], &[2; 6], &ethertype, packet].concat();
        Arrival { node: "i", port, bytes }
    };
    packets.iter().zip(["lan", "lan", "wan"].into_iter().cycle()).map(arrival).collect()
}

/// Rules that are each narrow in one field and wide in the others make a plain decision tree grow with their square.
#[test]
fn the_rule_tree_grows_linearly() {
    let rule = |n: u32| {
        let scattered = n.wrapping_mul(0x9e37_79b1);
        let prefix =
            vec![IpNet::new(Ipv4Addr::from_bits(scattered).into(), 16 + (n % 17) as u8).unwrap().trunc()];
        let range = vec![Span { first: scattered >> 17, last: (scattered >> 17) + n % 300 }];
        let terms = match n % 4 {
            0 => Match { src: prefix, ..Match::default() },
            1 => Match { dst: prefix, ..Match::default() },
            2 => Match { src_port: range, ip_version: Some(4), ..Match::default() },
            _ => Match { dst_port: range, ip_version: Some(4), ..Match::default() },
        };
        Classifier { name: None, nodes: Vec::new(), ports: Vec::new(), terms, action: Action::Drop }
    };
    for count in [300, 3000] {
        let size = compiled((0..count).map(rule).collect()).compiled().classifier.index.v4.size_in_bytes();
        assert!(size < 1500 * count as usize, "{count} rules take {size} bytes");
    }
}
