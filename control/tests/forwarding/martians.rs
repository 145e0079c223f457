//! Packets that cannot be what they claim: from a source that no host has, or shorter than their header says.

use crate::fast::assert_both_paths_agree;
use crate::support::*;

const IMPOSSIBLE: [&str; 9] = [
    "127.0.0.1",
    "127.255.0.9",
    "0.0.0.0",
    "224.0.0.5",
    "239.255.0.1",
    "255.255.255.255",
    "::1",
    "::",
    "ff0e::1",
];
const POSSIBLE: [&str; 6] =
    ["126.255.255.255", "128.0.0.1", "223.255.255.255", "240.0.0.1", "::2", "fec0::1"];

fn from(source: &str) -> Packet {
    ip(source, SERVER[usize::from(source.contains(':'))]) / udp(10_000, 443) / data(40)
}

#[test]
fn an_impossible_source_is_neither_steered_nor_routed() {
    let mut lab = Lab::new("functions: {a1: {speaks: ip}}");
    let entrances = [
        from_client("i"),
        from_client("b"),
        link("i", "b"),
        tunnel("i", "b") / label(0, 9),
        from_function("b1") / unit(700, 254, 9),
        from_function("a1"),
    ];
    for entrance in entrances {
        for source in IMPOSSIBLE {
            lab.drops(entrance.clone() / from(source), "martian");
        }
        for source in POSSIBLE {
            assert_eq!(lab.walk(&(entrance.clone() / from(source))).exits.len(), 1, "{source}");
        }
    }
}

#[test]
fn a_burst_of_good_frames_does_not_let_one_through() {
    let lab = Lab::new("functions: {a1: {speaks: ip}}");
    let mut arrivals = Vec::new();
    for entrance in
        [from_client("i"), from_client("b"), from_function("b1") / unit(700, 254, 9), from_function("a1")]
    {
        let sources = [CLIENT, CLIENT].concat().into_iter().chain(IMPOSSIBLE).chain(POSSIBLE);
        arrivals.extend(sources.map(|source| Arrival::from(&(entrance.clone() / from(source)))));
    }
    for node in ["i", "a", "b"] {
        assert!(assert_both_paths_agree(&lab.domain, node, &[], &arrivals) >= POSSIBLE.len());
    }
}

#[test]
fn an_ethernet_payload_may_have_any_source() {
    let mut lab = Lab::new(
        "{paths: {main: {payload: ethernet, exit: {port: wan}}}, classifiers: {node: i, steer: main}}",
    );
    let discover =
        ethernet(CLIENT_MAC, 0xffff_ffff_ffff) / ip("0.0.0.0", "255.255.255.255") / udp(68, 67) / data(40);
    assert_eq!(lab.walk(&bridged("i", "lan", &discover)).exits.len(), 1);
}

#[test]
fn an_ip_payload_that_is_shorter_than_its_header_says_is_malformed() {
    let mut lab = Lab::new("functions: {a2: {labels: [1001, 2001]}}");
    for (version, longer) in [(V4, 69), (V6, 49)] {
        let cut_in_its_header = raw(&flow(version, 0).bytes()[..19]);
        for short in [flow(version, 0).with("length", longer), cut_in_its_header] {
            for above in [
                tunnel("i", "a") / unit(700, 255, 9),
                tunnel("i", "a") / unit(700, 255, 9) / triple(3000),
                tunnel("i", "a") / stacked(1001, 2001),
                link("i", "a") / nsh(700, 255, 9).with("next", version + 1),
                from_function("a1") / unit(700, 255, 9),
            ] {
                lab.drops(above / &short, "malformed");
            }
        }
    }
}
