//! Which of a hop's functions a flow meets.

use std::collections::HashMap;

use dataplane::wire::flow::{Flow, HashFields, hash_bytes};
use dataplane::wire::ip::Ip;

use crate::support::*;

const FLOWS: u16 = 1200;

/// A lab in which `a` classifies, and chooses among its own functions with these weights.
fn lab_of(weights: &[(&str, u16)]) -> Lab {
    let functions = weights.iter().map(|(name, weight)| format!("{name}: {{pools: all, weight: {weight}}}"));
    let functions = functions.collect::<Vec<_>>().join(", ");
    Lab::new(&format!(
        "{{functions: {{{functions}}}, paths: {{main: {{hops: {{pool: all}}}}}}, classifiers: {{steer: main}}}}"
    ))
}

/// For each flow, the MAC that `frame` is sent on to.
fn choices(lab: &mut Lab, frame: impl Fn(u16) -> Frame) -> Vec<u64> {
    (0..FLOWS).map(|n| peel(&lab.send(&frame(n)).sent[0].1).destination_mac).collect()
}

fn local_choices(lab: &mut Lab) -> Vec<u64> {
    choices(lab, |n| from_client("a") / flow(usize::from(n % 2), n))
}

#[track_caller]
fn assert_shares<T: std::hash::Hash + Eq + std::fmt::Debug>(
    choices: impl IntoIterator<Item = T>,
    shares: &[(T, f64)],
) {
    let mut counts = HashMap::<T, f64>::new();
    choices.into_iter().for_each(|choice| *counts.entry(choice).or_default() += 1.0);
    let total: f64 = counts.values().sum();
    assert_eq!(counts.len(), shares.len(), "{counts:?}");
    for (choice, share) in shares {
        let deviation = (total * share * (1.0 - share)).sqrt();
        assert!((counts[choice] - total * share).abs() < 4.0 * deviation, "{counts:?}");
    }
}

#[test]
fn shares_follow_the_weights() {
    for weights in [[1, 1, 1], [1, 2, 7], [65535, 30000, 10000]] {
        let functions: Vec<_> = ["a1", "a2", "a3"].into_iter().zip(weights).collect();
        let total: f64 = weights.map(f64::from).iter().sum();
        let shares: Vec<_> =
            functions.iter().map(|&(name, weight)| (function_mac(name), f64::from(weight) / total)).collect();
        assert_shares(local_choices(&mut lab_of(&functions)), &shares);
    }
}

#[test]
fn a_function_that_leaves_moves_only_its_own_flows() {
    // Without `a1`, the weights of the second set are equal, and another way to choose takes over.
    for weights in [[1; 5], [4, 2, 2, 2, 2], [3, 1, 9, 2, 5]] {
        let functions: Vec<_> = ["a1", "a2", "a3", "a4", "a5"].into_iter().zip(weights).collect();
        let mut lab = lab_of(&functions);
        let before = local_choices(&mut lab);
        let removed = local_choices(&mut lab_of(&functions[1..]));
        lab.set_down("a1", true);
        assert_eq!(local_choices(&mut lab), removed, "down is as good as gone");
        for (before, after) in before.iter().zip(removed) {
            assert_eq!(*before == after, *before != function_mac("a1"));
        }
    }
}

#[test]
fn a_larger_weight_only_draws_flows_to_its_function() {
    let before = local_choices(&mut lab_of(&[("a1", 1), ("a2", 1), ("a3", 1)]));
    let after = local_choices(&mut lab_of(&[("a3", 1), ("a2", 3), ("a1", 1)]));
    assert_ne!(before, after);
    assert!(before.iter().zip(&after).all(|(before, after)| before == after || *after == function_mac("a2")));
}

const THERE_AND_BACK: &str = "
functions: {a1: {type: dpi, weight: 2}, a2: {type: dpi}, b1: {type: dpi}, a3: {pools: p}, b2: {pools: p}, c1: {pools: p}}
paths:
  main: {reverse: back, hops: [{type: dpi}, {pool: p}]}
  back: {spi: 701, hops: [{si: 9, use: [c1, b2, a3]}, {use: [b1, a2, a1]}]}
classifiers: [{port: lan, steer: main}, {port: wan, steer: back}]";

#[test]
fn both_directions_meet_the_same_functions_wherever_they_are_classified() {
    let mut lab = Lab::new(THERE_AND_BACK);
    for n in 0..120 {
        let (version, node) = (usize::from(n % 2), NODES[usize::from(n / 2 % 4)]);
        let mut back = lab.walk(&(from_server(node) / answer(version, n))).functions;
        back.reverse();
        assert_eq!(lab.chain_of(&flow(version, n)), back);
    }
}

#[test]
fn a_sender_does_not_prefer_its_own_node_but_a_receiver_does() {
    let mut lab = Lab::new(THERE_AND_BACK);
    let returned = choices(&mut lab, |n| from_function("a1") / unit(700, 255, 9) / flow(V4, n));
    assert_shares(
        returned,
        &[function_mac("a3"), port_mac("b", "core"), port_mac("c", "core")].map(|mac| (mac, 1.0 / 3.0)),
    );
    let arrived = choices(&mut lab, |n| link("i", "a") / unit(700, 255, 9) / flow(V4, n));
    assert_shares(arrived, &[(function_mac("a1"), 2.0 / 3.0), (function_mac("a2"), 1.0 / 3.0)]);
}

#[test]
fn one_hops_choice_says_nothing_about_the_next() {
    let mut lab = Lab::new(
        "{functions: {a4: {}}, paths: {main: {hops: [{use: [a1, a2]}, {use: [a3, a4]}]}}, classifiers: {steer: main}}",
    );
    let first = choices(&mut lab, |n| from_client("a") / flow(V4, n));
    let second = choices(&mut lab, |n| from_function("a1") / unit(700, 255, 9) / flow(V4, n));
    let pairs = [("a1", "a3"), ("a1", "a4"), ("a2", "a3"), ("a2", "a4")];
    assert_shares(
        first.into_iter().zip(second),
        &pairs.map(|(x, y)| ((function_mac(x), function_mac(y)), 0.25)),
    );
}

#[test]
fn the_classifier_chooses_for_a_stacking_hop_as_a_forwarder_would() {
    let labels = "functions: {a1: {labels: 3001}, b2: {labels: [1001, 2002], weight: 2}, c1: {labels: 3003}}";
    let hops =
        |stack| format!("paths: {{main: {{hops: [{{use: a2}}, {{use: [a1, b2, c1], stack: {stack}}}]}}}}");
    let [mut swapping, mut stacking] = [false, true].map(|stack| Lab::new(&all_of(&[labels, &hops(stack)])));
    for round in 0..2 {
        let chains = |lab: &mut Lab| (0..40).map(|n| lab.chain_of(&flow(V4, n))).collect::<Vec<_>>();
        let expected = chains(&mut swapping);
        assert_eq!(chains(&mut stacking), expected);
        assert_eq!(expected.iter().any(|chain| chain[1] == "a1"), round == 0);
        swapping.set_down("a1", true);
        stacking.set_down("a1", true);
    }
}

#[test]
fn fragments_hash_alike_and_with_hash_addresses_so_does_the_rest_of_their_flow() {
    let host = |n: u16| ip(&format!("10.0.{}.{}", n / 256, n % 256), SERVER[V4]).with("df", 0);
    let shapes = |lab: &mut Lab| {
        let first = choices(lab, |n| from_client("a") / host(n).with("more", 1) / udp(n, 1));
        let later =
            choices(lab, |n| from_client("a") / host(n).with("offset", 1).with("protocol", 17) / data(8));
        (first == later, first == choices(lab, |n| from_client("a") / host(n) / tcp(n, 2)))
    };
    let hashing = |fields| {
        format!(
            "{{paths: {{main: {{hash: {fields}, hops: {{use: [a1, a2, a3]}}}}}}, classifiers: {{steer: main}}}}"
        )
    };
    assert_eq!(shapes(&mut Lab::new(&hashing("ports"))), (true, false));
    assert_eq!(shapes(&mut Lab::new(&hashing("addresses"))), (true, true));
}

/// Nodes of different releases share a domain, so none of these numbers may ever change.
#[test]
fn hashes_and_choices_are_those_of_the_first_release() {
    let hash = |packet: Packet, fields| Flow::of(Ip::parse(&packet.bytes()).unwrap()).unwrap().hash(fields);
    let hashes = [V4, V6].map(|version| {
        [HashFields::Ports, HashFields::Addresses].map(|fields| hash(flow(version, 0), fields))
    });
    let chosen = |weights| {
        local_choices(&mut lab_of(weights))[..32]
            .iter()
            .map(|mac| (mac & 0xf).to_string())
            .collect::<String>()
    };
    let (equal, weighted) =
        (chosen(&[("a1", 1), ("a2", 1), ("a3", 1)]), chosen(&[("a1", 5), ("a2", 1), ("a3", 3)]));
    assert_eq!(
        format!("{hashes:x?} {:x} {equal} {weighted}", hash_bytes(b"firewall")),
        "[[ef793954035984fd, 8469ec1cb3db14be], [41e722e09527b3e5, d723a1fbe3995b39]] 7d06396614d74384 \
         33222113132121221211213112331332 33222113131111121211213111331332"
    );
}
