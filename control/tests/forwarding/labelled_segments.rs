//! Labels from outside on a segment list.

use crate::adjacencies::SR;
use crate::fast::assert_both_paths_agree;
use crate::support::*;

/// The customer's label 500 is swapped on its way out of `b`, and 501 is not looked at.
const EXITS: &str = "
nodes: {b: {labels: [{label: 500, swap: 600, via: 203.0.113.88, exit: true}, {label: 900, via: 203.0.113.88, exit: true}]}}
classifiers:
  - {node: i, match: {label: 500}, segments: [a, b]}
  - {node: i, match: {label: 501, dst-port: 443}, segments: [c, b, 900]}
  - {node: i, match: {label: 501, protocol: udp}, segments: [b, 900]}
  - {node: i, segments: [a]}";

fn lab(changes: &str) -> Lab {
    Lab::new(&all_of(&[SR, EXITS, changes]))
}

#[test]
fn sids_go_above_the_labels_with_their_ttl_and_no_explicit_null_is_needed() {
    for beneath in [payload(), label(77, 200) / flow(V6, 0), control_word() / data(60)] {
        let mut lab = lab("nodes: {i: {sr: {propagate-ttl: false}}}");
        let customer = |ttl| label(500, ttl).with("tc", 5) / &beneath;
        lab.forwards(from_client("i") / customer(9), tunnel("i", "a") / label(10002, 9) / customer(9));
        lab.forwards(tunnel("i", "a") / label(10002, 9) / customer(9), tunnel("a", "b") / customer(8));
        lab.forwards(tunnel("a", "b") / customer(8), to_server("b") / label(600, 7).with("tc", 5) / &beneath);
    }
    lab("classifiers: {node: i, match: {label: 500}, segments: b}")
        .forwards(from_client("i") / label(500, 9) / payload(), tunnel("i", "b") / label(500, 9) / payload());
}

#[test]
fn labels_that_look_like_the_domains_own_come_out_unread() {
    for changes in ["{}", "every-node: {entropy-label: true, sr: {php: false}}"] {
        let (mut lab, beneath) = (lab(changes), label(20003, 9) / unit(700, 255, 9) / payload());
        for (top, leaving) in [(500, label(600, 7)), (501, label(501, 7))] {
            let journey = lab.walk(&(from_client("i") / label(top, 9) / &beneath));
            assert_eq!((journey.functions.len(), journey.exits.len()), (0, 1));
            assert_eq!(
                (to_server("b") / leaving / &beneath).packet.differences(&journey.exits[0].bytes),
                [""; 0]
            );
        }
    }
}

#[test]
fn only_what_a_rule_takes_enters_and_only_an_exit_lets_it_out() {
    let mut lab = lab("nodes: {b: {labels: {label: 500, via: 203.0.113.88}}}");
    lab.drops(from_client("i") / label(502, 9) / payload(), "boundary");
    lab.drops(from_client("i") / label(501, 9) / ip(CLIENT[V4], SERVER[V4]) / tcp(1, 80), "boundary");
    lab.drops(tunnel("a", "b") / label(500, 9) / label(77, 9) / payload(), "boundary");
}

#[test]
fn the_packet_beneath_decides_among_rules_and_spreads_the_flows() {
    let mut lab = lab("{}");
    let other = payload().with("udp.destination", 80);
    lab.forwards(
        from_client("i") / label(501, 9) / &other,
        tunnel("i", "b") / label(900, 9) / label(501, 9) / &other,
    );
    let source_port = |n| {
        let customer = label(501, 9) / flow(V4, n);
        let sent = tunnel("i", "c") / label(30002, 9) / label(900, 9) / &customer;
        lab.forwards(from_client("i") / customer, sent).field("udp.source")
    };
    assert!((0..64).map(source_port).collect::<std::collections::HashSet<_>>().len() > 60);
}

#[test]
fn the_source_hears_of_a_packet_that_is_too_big_or_whose_label_has_expired() {
    let mut lab = lab("nodes: {b: {tunnel-mtu: 1500}}");
    let mtu = 1500 - 28 - 4;
    for may_fragment in [false, true] {
        let packet = |len| from_client("i") / label(500, 9) / sized(V4, len).with("df", !may_fragment);
        assert_eq!(big_endian(&lab.refuses(packet(mtu + 1), "too-big")[6..8]) as usize, mtu);
        assert_eq!(lab.walk(&packet(mtu)).exits[0].port, "wan");
    }
    assert_eq!(lab.refuses(from_client("i") / label(500, 0) / payload(), "ttl-expired")[0], 11);
}

#[test]
fn the_cache_takes_labels_from_outside_as_the_plain_path_does() {
    let marking = "every-node: {entropy-label: true, marking: {tc: incoming, dscp: incoming}}";
    for (changes, version) in
        [("{}", V4), ("nodes: {a: {tunnel-mtu: 100}}", V4), (marking, V4), (marking, V6)]
    {
        let mut lab = lab(changes);
        let packets = [flow(version, 1), flow(version, 2).with("udp.destination", 80), sized(version, 64)];
        let stacks = [label(500, 9), label(501, 9).with("tc", 3), label(501, 9) / entropy(4444)];
        let frames = stacks
            .iter()
            .flat_map(|stack| packets.iter().map(move |packet| from_client("i") / stack / packet));
        let frames = frames.chain([from_client("i") / payload()]);
        let valid: Vec<_> = frames.flat_map(|frame| lab.walk(&frame).arrivals).collect();
        let flips = (0..72).flat_map(|at| (0..8).map(move |bit| Damage::Flip { at, bit }));
        let damages: Vec<_> = flips.chain((0..100).map(|len| Damage::Cut { len })).collect();
        let pair = |arrival: &Arrival, damage| [arrival.clone(), arrival.clone().damaged(&[damage])];
        for node in ["i", "b"] {
            let here = || valid.iter().filter(|arrival| arrival.node == node);
            let arrivals: Vec<_> =
                here().flat_map(|it| damages.iter().flat_map(|&damage| pair(it, damage))).collect();
            let cached = assert_both_paths_agree(&lab.domain, node, &[], &arrivals);
            assert!(
                cached > arrivals.len() / 3,
                "{changes}: {node}'s cache took {cached} of {}",
                arrivals.len()
            );
        }
    }
}

#[test]
fn each_port_of_a_trunk_has_its_own_rules_in_the_cache_too() {
    let lab = lab("
nodes: {i: {ports: {lan: {vlan: 10}, wan: {interface: lan, vlan: 20, mac: '02:00:00:00:04:01'}}}}
classifiers:
  - {node: i, port: lan, match: {label: 501, dst-port: 443}, segments: [c, b, 900]}
  - {node: i, port: wan, match: {label: 501, dst-port: 80}, segments: [a, b, 900]}
  - {node: i, match: {label: 501, protocol: udp}, segments: [b, 900]}");
    let frame = |n: u16| {
        let packet =
            flow(usize::from(n / 128 % 2), n).with("udp.destination", [443, 80, 53][usize::from(n % 3)]);
        let (port, tag) = [("lan", 10), ("wan", 20)][usize::from(n / 48 % 2)];
        Arrival::from(&(from_client("i").on(port) / vlan(tag) / label(501, 9) / packet))
    };
    let arrivals: Vec<_> = (0..512).map(frame).collect();
    assert!(assert_both_paths_agree(&lab.domain, "i", &[], &arrivals) > 490);
}
