//! Stacking with NSH (RFC 9015 section 7.7).

use std::collections::BTreeSet;

use crate::fast::assert_both_paths_agree;
use crate::support::*;

/// `a1`, then one of `b1` and `b2`, then one of `c1` and `c2`. The classifier picks the last two.
const STACKED: &str = "
every-function: {speaks: nsh}
every-node: {header: nsh, tunnel: mpls}
nodes: {a: {sff-label: 5001}, b: {sff-label: 5002}, c: {sff-label: 5003}, i: {sff-label: 5004}}
functions: {b1: {labels: [1002, 21]}, b2: {labels: [1002, 22]}, c1: {labels: [1003, 31]}, c2: {labels: 32}}
paths:
  main: {nsh-over-mpls: true, hops: [{use: a1}, {use: [b1, b2], stack: true}, {use: [c1, c2], stack: true}]}";

fn lab_with(changes: &str) -> Lab {
    Lab::new(&all_of(&[STACKED, changes]))
}

/// The context header in which a function gets the units.
fn kept(units: Packet) -> Vec<u8> {
    context(0xfffe, 1, &units.bytes())
}

fn to_b(units: Packet) -> Frame {
    link("a", "b") / label(5002, 1) / units / nsh(700, 254, 9) / payload()
}

#[test]
fn the_units_lie_between_the_sff_label_and_the_nsh() {
    let mut lab =
        lab_with("paths: {main: {hops: [{use: a1}, {use: b2, stack: true}, {use: c2, stack: true}]}}");
    let (both, last) = (stacked(1002, 22) / stacked(700, 32), stacked(700, 32));
    let at_a = link("i", "a") / label(5001, 1) / &both / nsh(700, 255, 63) / payload();
    lab.forwards(from_client("i") / payload(), at_a.clone());
    lab.forwards(at_a, to_function("a1") / nsh(700, 255, 63).followed_by(&kept(both.clone())) / payload());
    lab.forwards(
        from_function("a1") / nsh(700, 254, 10).followed_by(&kept(both.clone())) / payload(),
        to_b(both.clone()),
    );
    lab.forwards(
        to_b(both),
        to_function("b2") / nsh(700, 254, 9).followed_by(&kept(last.clone())) / payload(),
    );
    let at_c = link("b", "c") / label(5003, 1) / &last / nsh(700, 253, 8) / payload();
    lab.forwards(from_function("b2") / nsh(700, 253, 9).followed_by(&kept(last)) / payload(), at_c.clone());
    lab.forwards(at_c, to_function("c2") / nsh(700, 253, 8) / payload());
}

#[test]
fn a_node_takes_the_function_that_the_unit_names_whatever_its_own_hash_says() {
    for kind in ["{}", "{speaks: ip}"] {
        let mut lab = lab_with(&format!("functions: {{b1: {kind}, b2: {kind}}}"));
        for (b, c, chain) in [(21, stacked(700, 32), ["b1", "c2"]), (22, stacked(1003, 31), ["b2", "c1"])] {
            assert_eq!(lab.walk(&to_b(stacked(1002, b) / c)).functions, chain);
        }
    }
}

#[test]
fn the_classifier_shares_the_flows_and_every_one_arrives_whole() {
    for changes in [
        "{}",
        "every-node: {tunnel: mpls-udp, entropy-label: true, flow-label: true}",
        "paths: {main: {sticky: true}}",
    ] {
        let mut lab = lab_with(changes);
        let chains: BTreeSet<_> =
            (0..60).map(|n| lab.chain_of(&flow(usize::from(n % 2), n)).join(" ")).collect();
        assert_eq!(Vec::from_iter(chains), ["a1 b1 c1", "a1 b1 c2", "a1 b2 c1", "a1 b2 c2"]);
    }
}

#[test]
fn swapping_units_entropy_and_a_flow_label_among_the_units_are_passed_over() {
    let mut lab = lab_with("{}");
    let units = unit(700, 254, 9) / stacked(1002, 22) / entropy(4711) / stacked(1003, 31) / label(99_999, 1);
    assert_eq!(lab.walk(&to_b(units)).functions, ["b2", "c1"]);
}

#[test]
fn a_hop_chooses_for_itself_where_its_unit_is_lost_wrong_or_out() {
    let mut lab = lab_with("{}");
    let bare = link("a", "b") / label(5002, 1) / nsh(700, 254, 9) / payload();
    let by_hash = lab.walk(&bare).functions;
    assert_eq!(by_hash.len(), 2);
    assert_eq!(lab.walk(&to_b(stacked(1002, 99))).functions, by_hash);
    lab.engine("b").assume_down("b2", true).unwrap();
    assert_eq!(lab.walk(&to_b(stacked(1002, 22) / stacked(1003, 31))).functions, ["b1", "c1"]);
}

#[test]
fn the_rest_of_the_context_stays_as_it_is_wherever_a_function_leaves_the_units() {
    let (mut lab, units) = (lab_with("{}"), stacked(1002, 21));
    let (before, after) = (context(1, 2, b"abcde"), context(3, 4, b"f"));
    let returned =
        nsh(700, 254, 10).followed_by(&[before.clone(), kept(units.clone()), after.clone()].concat());
    let onward = nsh(700, 254, 9).followed_by(&[before, after].concat());
    lab.forwards(
        from_function("a1") / returned / payload(),
        link("a", "b") / label(5002, 1) / units / onward / payload(),
    );
}

#[test]
fn the_largest_packet_that_is_let_in_fits_every_link() {
    let mut lab = lab_with("every-node: {ports: {core: {mtu: 1500}, sf: {mtu: 1500}}}");
    let told = lab.refuses(from_client("i") / sized(V4, 1500).with("df", 1), "too-big");
    let mtu = big_endian(&told[6..8]) as usize;
    assert!((1464..=1472).contains(&mtu), "{mtu}");
    assert_eq!(lab.chain_of(&sized(V4, mtu).with("df", 1)).len(), 3);
}

#[test]
fn the_cache_repeats_it_and_damage_upsets_nothing() {
    let mut lab = lab_with("functions: {b2: {speaks: ip}}");
    let valid: Vec<_> = (0..200).flat_map(|n| lab.walk(&(from_client("i") / flow(V4, n))).arrivals).collect();
    let damages = (14..70).flat_map(|at| [0, 3, 7].map(|bit| [Damage::Flip { at, bit }]));
    let damaged = damages.flat_map(|damage| valid[..14].iter().map(move |it| it.clone().damaged(&damage)));
    let arrivals: Vec<_> = valid.iter().cloned().chain(damaged).collect();
    for node in NODES {
        let undamaged = valid.iter().filter(|arrival| arrival.node == node).count();
        assert!(assert_both_paths_agree(&lab.domain, node, &[], &arrivals) > undamaged * 9 / 10, "{node}");
    }
}
