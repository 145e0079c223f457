//! The examples of RFC 9015 section 8 as the files in `config/`. Each is proved as it stands, and again cut into
//! files for its nodes and a controller, which know of each other only by BGP. Every flow goes the same way in both.

use chainring_control::domain::{Match, Span};

use crate::files::*;

pub const PATHS: &str = include_str!("../../../config/rfc9015-paths.yaml");
pub const TAILS: &str = include_str!("../../../config/rfc9015-tails.yaml");
const STATEFUL: &str = include_str!("../../../config/rfc9015-stateful.yaml");
pub const PARALLEL: &str = include_str!("../../../config/rfc9015-parallel.yaml");
const PARALLEL_NODES: &str = include_str!("../../../config/rfc9015-parallel-nodes.yaml");
const IPV6: &str = include_str!("../../../config/rfc9015-ipv6.yaml");

pub const CLIENT: &str = "198.18.0.9";
pub const SERVER: &str = "203.0.113.9";

struct Example([Files; 2]);

impl Example {
    #[track_caller]
    fn proved(text: &str) -> Self {
        let both = [Files::whole(text), Files::cut_from(text)];
        let [whole, by_bgp] = both.each_ref().map(|files| files.assert_proved());
        let rows = |proof: &chainring_control::prove::Proof| {
            proof
                .paths
                .iter()
                .map(|it| (it.name.clone(), it.hops.clone(), it.outcome.mtu))
                .collect::<Vec<_>>()
        };
        assert_eq!(rows(&whole), rows(&by_bgp));
        Self(both)
    }

    #[track_caller]
    fn journeys(&self, node: &str, flow: impl Fn(u32) -> Match) -> Vec<String> {
        let [whole, by_bgp] = self.0.each_ref().map(|files| files.journeys(node, &flow));
        assert_eq!(whole, by_bgp);
        whole
    }

    /// The flows take these journeys, and each reply passes the functions of its request in reverse.
    #[track_caller]
    fn assert_symmetric(&self, expected: [&str; 3]) {
        let there = self.journeys("classifier", |n| udp((CLIENT, 5000 + n), (SERVER, 53)));
        let back = self.journeys("sff3", |n| udp((SERVER, 53), (CLIENT, 5000 + n)));
        let reversed = |journey: &String| journey.rsplit(' ').collect::<Vec<_>>().join(" ");
        assert_eq!(distinct(&there), expected);
        assert_eq!(back.iter().map(reversed).collect::<Vec<_>>(), there);
    }
}

const FIRST_FOUR: [(u32, &[&str]); 4] = [
    (1, &["sfi-1-41 sfi-2-43"]),
    (2, &["sfi-1-41 sfi-2-43", "sfi-1-41 sfi-4-43"]),
    (3, &["sfi-1-41 sfi-3-44", "sfi-1-41 sfi-4-44"]),
    (4, &["sfi-1-41 sfi-2-43", "sfi-1-41 sfi-3-44"]),
];
const THROUGH_EACH_INSTANCE: [&str; 3] = ["first sfia last", "first sfib last", "first sfic last"];

#[test]
fn sections_8_1_to_8_8() {
    let example = Example::proved(PATHS);
    let others: [(u32, &[&str]); 5] = [
        (5, &["sfi-1-41 sfi-2-43"]),
        (7, &["sfi-1-41 sfi-2-43"]),
        (9, &["sfi-1-41 sfi-4-44 sfi-3-42"]),
        (10, &["sfi-3-42 sfi-2-43"]),
        (11, &["sfi-1-41 sfi-3-42 sfi-2-43"]),
    ];
    for (sfp, expected) in FIRST_FOUR.into_iter().chain(others) {
        let journeys = example.journeys("classifier", |n| udp((CLIENT, 5000 + n), (SERVER, 9000 + sfp)));
        assert_eq!(distinct(&journeys), expected, "SFP{sfp}");
    }
    for (sfp, expected) in [(5, "sfi-2-43 sfi-1-41"), (7, "sfi-4-44 sfi-1-41")] {
        let journeys = example.journeys("sff2", |n| udp((SERVER, 9000 + sfp), (CLIENT, 5000 + n)));
        assert_eq!(distinct(&journeys), [expected], "the reverse of SFP{sfp}");
    }
    // No function of a trace clears the mark, so SFP9 goes round until its TTL ends.
    let marked = Match { dscp: vec![Span { first: 8, last: 8 }], ..udp((CLIENT, 5000), (SERVER, 9009)) };
    for files in &example.0 {
        let trace = files.traces("classifier", [marked.clone()]).remove(0);
        assert_eq!(trace.functions[..4], ["sfi-1-41", "sfi-4-44", "sfi-1-41", "sfi-4-44"]);
        assert_eq!((trace.functions.len(), trace.reason), (63, Some("ttl-expired")));
    }
}

#[test]
fn section_8_9_1_chooses_at_the_forwarder() {
    Example::proved(STATEFUL).assert_symmetric(THROUGH_EACH_INSTANCE);
}

#[test]
fn sections_8_9_2_and_8_9_3_spread_over_parallel_paths() {
    for text in [PARALLEL, PARALLEL_NODES] {
        Example::proved(text).assert_symmetric(THROUGH_EACH_INSTANCE);
    }
}

#[test]
fn section_8_9_4_shares_flows_among_tails() {
    let expected = ["first second sfia last", "first second sfib last", "first second sfic last"];
    Example::proved(TAILS).assert_symmetric(expected);
}

#[test]
fn section_8_10_runs_over_ipv6() {
    let example = Example::proved(IPV6);
    for (sfp, expected) in FIRST_FOUR {
        let flow = |n| udp(("2001:db8:a::9", 5000 + n), ("2001:db8:b::9", 9000 + sfp));
        assert_eq!(distinct(&example.journeys("classifier", flow)), expected, "SFP{sfp}");
    }
}
