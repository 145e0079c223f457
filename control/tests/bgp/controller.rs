//! What a controller makes of its file.

use chainring_control::bgp::ConnectionId;

use crate::bench::*;
use crate::cat;
use crate::figures::*;
use crate::forwarder::{Forwarder, RD};

const FUNCTIONS: &str = "  a: {endpoint: 192.0.2.1}
  left: {endpoint: 10.0.0.2}
  right: {endpoint: 10.0.0.3}
functions:
  fw: {node: a, type: firewall, rd: '192.0.2.1:1', pools: ['7'], labels: [600, 20]}
  ids: {node: a, type: dpi, rd: '192.0.2.1:2', pools: ['7']}
";

fn file(rest: &str) -> String {
    controller_file("", &format!("{FUNCTIONS}{rest}"))
}

fn start(rest: &str) -> (Bench, ConnectionId) {
    let mut bench = Bench::new(&file(rest), "ctl");
    let left = bench.join(LEFT, &[]);
    (bench, left)
}

fn paths_of_types(paths: &[(u32, &str)]) -> String {
    let paths = paths.iter().map(|(spi, kind)| format!("p{spi}: {{spi: {spi}, hops: [{{type: {kind}}}]}}"));
    format!("paths: {{{}}}\n", paths.collect::<Vec<_>>().join(", "))
}

fn announced(spi: u32, kind: u16) -> Bytes {
    path(&format!("198.51.100.1/{spi}"), spi, &hop(255, &sft(kind, &ANY)))
}

fn withdrawn(spi: u32) -> Bytes {
    withdraw(SFC, &sfpr(&format!("198.51.100.1/{spi}"), spi))
}

#[test]
fn every_kind_of_hop_is_announced() {
    let (mut bench, left) = start(
        "paths:
  there: {spi: 16, rd: '198.51.100.1:1', reverse: back, hops: [{use: [ids, fw], type: nat}, {si: 200, pool: ['7', '8'], goto: {path: back}}]}
  back: {spi: 17, reverse: there, hops: [{si: 9, use: fw}]}
  stacked: {spi: 18, hops: [{use: fw, stack: true}]}",
    );
    let firewall = sft(33, &rd("192.0.2.1/1"));
    let first = hop(255, &cat![firewall, sft(35, &rd("192.0.2.1/2")), sft(40, &ANY)]);
    let second = hop(
        200,
        &cat![sft(0, &pool(8)), sft(1, &change_sequence(17, 9)), sft(33, &pool(7)), sft(35, &pool(7))],
    );
    let expected = [
        path(RD, 16, &cat![association("198.51.100.1/17", 17), first, second]),
        path("198.51.100.1/17", 17, &cat![association(RD, 16), hop(9, &firewall)]),
        path("198.51.100.1/18", 18, &cat![hop(255, &cat![firewall, tlv(4, &[])]), tlv(5, &[])]),
    ];
    assert_eq!(bench.updates(left), expected);
}

#[test]
fn a_forwarder_finds_what_a_controller_names_without_any_numbers() {
    let rest = "  i: {endpoint: 192.0.2.4}\nfunctions: {i1: {node: i}}\npaths: {p: {spi: 16, hops: [{use: i1}, {pool: blue}]}}";
    let mut bench = Bench::new(&controller_file("", rest), "ctl");
    let left = bench.join(LEFT, &[]);
    let mut node = Forwarder::new("", "functions: {i1: {}, i2: {type: nat, pools: [blue]}}");
    node.hear(&bench.updates(left).concat()).assert_no_problem();
    let serving = node.domain.paths[0].hops.iter().map(|hop| {
        node.domain
            .functions
            .iter()
            .filter(|(name, it)| hop.candidates.includes(name, it))
            .map(|(name, _)| name)
            .collect()
    });
    assert_eq!(serving.collect::<Vec<Vec<_>>>(), [["i1"], ["i2"]]);
}

#[test]
fn one_spi_in_two_overlays_has_two_rds_and_two_targets() {
    let overlay = "ctl: {overlays: {blue: {sff-label: 800, route-target: '64512:2'}}, ";
    let paths =
        "paths: {p: {spi: 16, hops: [{type: nat}]}, q: {spi: 16, overlay: blue, hops: [{type: nat}]}}";
    let [one, other] = Bench::new(&controller_file("", paths).replace("ctl: {", overlay), "ctl")
        .routes()
        .try_into()
        .unwrap();
    assert_ne!(one.route, other.route);
    assert_eq!([one.route_targets, other.route_targets], [["64512:1"], ["64512:2"]]);
}

#[test]
fn rules_become_flowspec_routes() {
    let rules = "classifiers:
  - {match: {dst: [10.1.0.0/16, '2001:db8::/32'], protocol: tcp, dst-port: [80, 1000-2000]}, steer: p16, si: 255, type: nat}
  - {match: {src: 10.2.0.0/16, dscp: 46}, action: drop}
  - {match: {src: 10.3.0.0/16}, action: route}";
    let (mut bench, left) = start(&(paths_of_types(&[(16, "nat")]) + rules));
    let ports = [3, 0x81, 6, 5, 0x01, 80, 0x13, 0x03, 0xe8, 0xd5, 0x07, 0xd0];
    let expected = [
        announced(16, 40),
        rule(FLOW4, &cat![[1, 16, 10, 1], ports], &steer(16, 255, 40)),
        rule(FLOW4, &[2, 16, 10, 2, 11, 0x81, 46], &[0x80, 6, 0, 0, 0, 0, 0, 0]),
        rule(FLOW4, &[2, 16, 10, 3], &[]),
        rule(FLOW6, &cat![[1, 32, 0, 0x20, 1, 0x0d, 0xb8], ports], &steer(16, 255, 40)),
    ];
    assert_eq!(bench.updates(left), expected);
}

#[test]
fn a_rule_has_the_route_target_of_its_paths_overlay() {
    let overlay = "ctl: {overlays: {blue: {sff-label: 800, route-target: '64512:2'}}, ";
    let rest = "paths: {p: {spi: 16, hops: [{type: nat}]}, q: {spi: 16, overlay: blue, hops: [{type: nat}]}}
classifiers: [{match: {dst: 10.0.0.0/8}, steer: p}, {match: {dst: 11.0.0.0/8}, steer: q}]";
    let mut bench = Bench::new(&controller_file("", rest).replace("ctl: {", overlay), "ctl");
    let left = bench.join(LEFT, &[]);
    let expected = [(10, 1), (11, 2)].map(|(first_byte, overlay)| {
        announce(
            FLOW4,
            &[],
            &flow(&[1, 8, first_byte]),
            &communities(&cat![target(overlay), steer(16, 0, 0)]),
        )
    });
    assert_eq!(bench.updates(left)[2..], expected);
}

#[test]
fn each_classifier_gets_its_own_rule_for_one_match() {
    let rules = "classifiers: [{node: left, steer: p16}, {node: right, steer: p17}]";
    let (mut bench, left) = start(&(paths_of_types(&[(16, "nat"), (17, "nat")]) + rules));
    let right = bench.join(RIGHT, &[]);
    for (id, last_byte, spi) in [(left, 2, 16), (right, 3, 17)] {
        let actions = cat![[1, 2, 10, 0, 0, last_byte, 0, 0], steer(spi, 0, 0)];
        assert_eq!(
            bench.updates(id)[2..],
            [rule(FLOW4, &[1, 0], &actions), rule(FLOW6, &[1, 0, 0], &actions)]
        );
    }
}

#[test]
fn what_bgp_cannot_carry_is_reported() {
    let simple = paths_of_types(&[(16, "nat"), (17, "nat")]);
    let cases = [
        ("paths: {p: {spi: 16, ttl: 9, hops: [{use: fw}]}}".into(), "neither `ttl` nor `hash`"),
        (
            "paths: {p: {spi: 16, vrf: blue, hops: [{use: fw}]}}".into(),
            "not announced: BGP cannot carry its `vrf`",
        ),
        (format!("paths: {{p: {{spi: 16, hops: [{}]}}}}", "{use: fw},".repeat(250)), "does not fit"),
        (format!("{simple}classifiers: [{{steer: [p16, p17]}}]"), "only into a single path"),
        (
            format!(
                "{simple}classifiers: [{{match: {{dst: 10.0.0.0/8}}, steer: p16}}, {{match: {{dst: 10.1.0.0/16}}, steer: p17}}]"
            ),
            "classifiers[1] goes before classifiers[0]",
        ),
    ];
    for (rest, warning) in cases {
        let warnings = Bench::controller().load(&file(&rest));
        assert!(warnings.len() == 1 && warnings[0].contains(warning), "{warnings:?}");
    }
}

#[test]
fn a_changed_file_costs_only_its_differences_and_withdrawals_come_last() {
    let with = |paths, spi| {
        paths_of_types(paths) + &format!("classifiers: [{{match: {{dst: 10.0.0.0/8}}, steer: p{spi}}}]")
    };
    let (mut bench, left) = start(&with(&[(16, "nat"), (17, "nat"), (18, "nat")], 16));
    assert_eq!(bench.updates(left).len(), 4);
    bench.load(&file(&with(&[(19, "nat"), (18, "dpi"), (17, "nat")], 19)));
    let moved_rule = rule(FLOW4, &[1, 8, 10], &steer(19, 0, 0));
    assert_eq!(bench.updates(left), [announced(18, 35), announced(19, 40), moved_rule, withdrawn(16)]);
}

#[test]
fn a_withdrawn_spi_rests_before_it_means_something_else() {
    for (keys, seconds) in [("", 3600), ("spi-reuse-time: 10s", 10)] {
        let file = |paths| controller_file(keys, &paths_of_types(paths));
        let mut bench = Bench::new(&file(&[(16, "nat"), (17, "nat")]), "ctl");
        let left = bench.join(LEFT, &[]);
        bench.updates(left);
        bench.load(&file(&[]));
        assert_eq!(bench.updates(left), [withdrawn(17), withdrawn(16)]);
        bench.wait(seconds - 1);
        bench.load(&file(&[(16, "nat"), (17, "dpi")]));
        assert_eq!(bench.updates(left), [announced(16, 40)]);
        assert_eq!(bench.routes()[1].state, "held");
        bench.wait(1);
        assert_eq!(bench.updates(left), [announced(17, 35)]);
    }
}
