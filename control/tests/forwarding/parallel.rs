//! Which path a flow takes, and the nearest function.

use std::collections::BTreeSet;

use crate::fast::assert_both_paths_agree;
use crate::support::*;

const FLOWS: u16 = 300;

/// Three paths, each through one function of its own and then `b1`, and their reverses, of which only two say so.
const PATHS: &str = "
paths:
  via-a: {spi: 801, reverse: back-a, hops: [{use: a1}, {use: b1}]}
  via-b: {spi: 802, hops: [{use: b2}, {use: b1}]}
  via-c: {spi: 803, reverse: back-c, hops: [{use: c1}, {use: b1}]}
  back-a: {spi: 913, hops: [{use: b1}, {use: a1}]}
  back-b: {spi: 512, reverse: via-b, hops: [{use: b1}, {use: b2}]}
  back-c: {spi: 911, reverse: via-c, hops: [{use: b1}, {use: c1}]}";

const SPREAD: &str = "
classifiers:
  - {node: i, port: lan, spread: [via-a, via-b, via-c]}
  - {node: i, port: wan, spread: [back-c, back-a, back-b]}";

fn lab(changes: &[&str]) -> Lab {
    Lab::new(&all_of(&[&[PATHS, SPREAD], changes].concat()))
}

/// Changes that give the path `main`, into which `i` steers, these hops.
fn main_path(hops: &str) -> String {
    format!("{{paths: {{main: {{hops: [{hops}]}}}}, classifiers: [{{node: i, steer: main}}]}}")
}

fn request(n: u16) -> Frame {
    from_client("i") / flow(usize::from(n % 2), n)
}

fn reply(n: u16) -> Frame {
    from_server("i") / answer(usize::from(n % 2), n)
}

/// For each flow, the functions that it passes, but for `b1` and `a3`, which all do.
fn taken(lab: &mut Lab, frame: impl Fn(u16) -> Frame) -> Vec<String> {
    let own = |function: &String| !["b1", "a3"].contains(&function.as_str());
    (0..FLOWS).map(|n| lab.walk(&frame(n)).functions.into_iter().filter(own).collect()).collect()
}

#[track_caller]
fn assert_shares(taken: &[String], shares: &[(&str, f64)]) {
    let seen: BTreeSet<_> = taken.iter().map(String::as_str).collect();
    assert_eq!(seen, shares.iter().map(|(name, _)| *name).collect());
    for (name, share) in shares {
        let (count, total) = (taken.iter().filter(|it| it == name).count() as f64, taken.len() as f64);
        let deviation = (total * share * (1.0 - share)).sqrt();
        assert!((count - total * share).abs() <= 4.0 * deviation, "{name} has {count} of {total}");
    }
}

const THIRDS: &[(&str, f64)] = &[("a1", 1.0 / 3.0), ("b2", 1.0 / 3.0), ("c1", 1.0 / 3.0)];

#[test]
fn a_rule_spreads_flows_and_replies_take_the_reverse() {
    let mut lab = lab(&[]);
    let requests = taken(&mut lab, request);
    assert_shares(&requests, THIRDS);
    assert_eq!(taken(&mut lab, reply), requests);
}

#[test]
fn a_flow_keeps_its_path_in_every_release() {
    assert_eq!(taken(&mut lab(&[]), request)[..12].join(" "), "b2 c1 a1 a1 a1 a1 b2 c1 b2 c1 b2 a1");
}

#[test]
fn a_path_that_is_not_usable_loses_only_its_own_flows() {
    let later = "paths: {via-c: {hops: [{use: a3}, {use: c1}, {use: b1}]}}";
    let mut lab = lab(&[later]);
    let before = taken(&mut lab, request);
    lab.set_down("c1", true);
    let after = taken(&mut lab, request);
    assert_shares(&after, &[("a1", 0.5), ("b2", 0.5)]);
    assert!(before.iter().zip(&after).all(|(before, after)| (before == after) == (before != "c1")));
    assert_eq!(taken(&mut lab, reply), after);

    lab.set_down("b1", true);
    assert_eq!(lab.walk(&request(1)).drops, ["no-function"]);
    ["b1", "c1"].into_iter().for_each(|function| lab.set_down(function, false));
    assert_eq!(taken(&mut lab, request), before);
}

#[test]
fn a_bypass_or_a_goto_keeps_a_path_usable() {
    let before = taken(&mut lab(&[]), request);
    for (hop, instead) in [("bypass: true", ""), ("goto: {path: spare}", "c2")] {
        let paths = format!(
            "paths: {{via-c: {{hops: [{{use: c1, {hop}}}, {{use: b1}}]}}, spare: {{spi: 804, hops: {{use: c2}}}}}}"
        );
        let mut lab = lab(&[&paths]);
        lab.set_down("c1", true);
        let expected: Vec<_> = before.iter().map(|it| it.replace("c1", instead)).collect();
        assert_eq!(taken(&mut lab, request), expected);
        lab.set_down("c2", true);
        assert_eq!(taken(&mut lab, request) == expected, instead.is_empty());
    }
}

#[test]
fn fragments_take_the_path_of_their_flow_in_any_order() {
    let mut lab = lab(&[]);
    for (n, function) in (0..40).zip(taken(&mut lab, request)) {
        let parts = in_fragments(&flow(usize::from(n % 2), n), n, 24);
        let journeys = parts.iter().rev().flat_map(|part| lab.walk(&(from_client("i") / part)).functions);
        assert_eq!(journeys.filter(|it| it != "b1").collect::<Vec<_>>(), vec![function; parts.len()]);
    }
}

#[test]
fn paths_that_hash_addresses_are_chosen_by_addresses() {
    let mut lab = lab(&["paths: {via-b: {hash: addresses}}"]);
    let of_one_client = taken(&mut lab, |n| from_client("i") / flow(V4, n));
    assert_eq!(of_one_client.iter().collect::<BTreeSet<_>>().len(), 1);
}

#[test]
fn a_hop_shares_flows_among_tails_as_a_rule_would() {
    let spread = taken(&mut lab(&[]), request);
    let mut lab = lab(&[&main_path("{use: a3}, {goto: [{path: via-c}, {path: via-a}, {path: via-b}]}")]);
    assert_eq!(taken(&mut lab, request), spread);
    lab.set_down("b2", true);
    let after = taken(&mut lab, request);
    assert!(spread.iter().zip(&after).all(|(before, after)| (before == after) == (before != "b2")));
}

#[test]
fn a_hop_with_a_function_uses_its_tails_only_without_it() {
    let mut lab = lab(&[&main_path("{use: a2, goto: [{path: via-a}, {path: via-b}]}")]);
    assert_shares(&taken(&mut lab, request), &[("a2", 1.0)]);
    lab.set_down("a2", true);
    assert_shares(&taken(&mut lab, request), &[("a1", 0.5), ("b2", 0.5)]);
}

#[test]
fn matches_come_first_and_in_order_whether_usable_or_not() {
    let gotos = "{path: via-a}, {path: via-b, when: {ip-version: 6}}, {path: via-c, when: {protocol: udp}}";
    let mut lab = lab(&[&main_path(&format!("{{goto: [{gotos}]}}"))]);
    assert_eq!(taken(&mut lab, request)[..4], ["c1", "b2", "c1", "b2"]);
    lab.set_down("b2", true);
    assert_eq!(lab.walk(&request(1)).drops, ["no-function"]);
}

#[test]
fn a_share_takes_its_part_of_the_flows_while_it_is_usable() {
    let mut lab = lab(&[&main_path("{use: a2, goto: [{path: via-a, share: 10}, {path: via-b, share: 30}]}")]);
    let before = taken(&mut lab, request);
    assert_shares(&before, &[("a2", 0.6), ("a1", 0.1), ("b2", 0.3)]);
    lab.set_down("b2", true);
    let after = taken(&mut lab, request);
    assert!(before.iter().zip(&after).all(|(before, after)| (before == after) == (before != "b2")));
    lab.set_down("b2", false);
    lab.set_down("a2", true);
    assert_shares(&taken(&mut lab, request), &[("a1", 0.25), ("b2", 0.75)]);
}

#[test]
fn the_cache_chooses_paths_as_the_slow_path_does() {
    let gotos =
        "{path: via-a, share: 20}, {path: via-b}, {path: via-c}, {path: back-a, when: {src-port: 1-10100}}";
    let hops = main_path(&format!("{{use: a2, goto: [{gotos}]}}"));
    for (changes, down) in [("{}", &[][..]), ("{}", &["b2"]), (&hops, &[]), (&hops, &["a2"])] {
        let arrivals: Vec<_> = (0..3 * FLOWS).map(|n| Arrival::from(&request(n % FLOWS))).collect();
        let cached = assert_both_paths_agree(&lab(&[changes]).domain, "i", down, &arrivals);
        assert!(cached > arrivals.len() * 9 / 10, "{changes}: the cache took {cached}");
    }
}

/// `i` has a route to each other node, and `a` and `b` are equally near.
const DISTANCES: &str = "
functions: {i1: {}}
nodes:
  i:
    routes:
      - {prefix: 192.0.2.1/32, via: 192.0.2.1, metric: 10}
      - {prefix: 192.0.2.2/32, via: 192.0.2.2, metric: 10}
      - {prefix: 192.0.2.3/32, via: 192.0.2.3, metric: 20}";

#[test]
fn the_nearest_candidates_share_the_flows() {
    let by_hop = main_path("{use: [i1, a1, b2, c1], prefer: nearest}");
    let by_node = all_of(&[&main_path("{use: [i1, a1, b2, c1]}"), "nodes: {i: {prefer: nearest}}"]);
    let sticky = all_of(&[&by_hop, "paths: {main: {sticky: true}}"]);
    for changes in [by_hop, by_node, sticky] {
        let mut lab = lab(&[DISTANCES, &changes]);
        assert_shares(&taken(&mut lab, request), &[("i1", 1.0)]);
        lab.engine("i").assume_down("i1", true).unwrap();
        assert_shares(&taken(&mut lab, request), &[("a1", 0.5), ("b2", 0.5)]);
        ["a1", "b2"].into_iter().for_each(|it| lab.engine("i").assume_down(it, true).unwrap());
        assert_shares(&taken(&mut lab, request), &[("c1", 1.0)]);
    }
}

#[test]
fn a_hop_may_opt_out_of_its_nodes_preference() {
    let changes =
        [DISTANCES, &main_path("{use: [a1, b2, c1], prefer: any}"), "nodes: {i: {prefer: nearest}}"];
    assert_shares(&taken(&mut lab(&changes), request), THIRDS);
}

#[test]
fn near_functions_that_only_their_own_nodes_know_to_be_down_pass_flows_on() {
    let mut lab = lab(&[DISTANCES, &main_path("{use: [i1, a1, a2, b2, c1], prefer: nearest}")]);
    let mut take_down = |node, function| {
        lab.engine(node).assume_down(function, true).unwrap();
        taken(&mut lab, request).into_iter().collect::<BTreeSet<_>>().into_iter().collect::<Vec<_>>()
    };
    assert_eq!(take_down("i", "i1"), ["a1", "a2", "b2"]);
    assert_eq!(take_down("a", "a1"), ["a2", "b2"]);
    take_down("a", "a2");
    assert_eq!(take_down("b", "b2"), ["c1"]);
}

#[test]
fn of_the_routes_to_one_prefix_the_lowest_metric_wins() {
    let routes = "nodes: {i: {routes: [
        {prefix: 192.0.2.1/32, via: 192.0.2.2, metric: 7}, {prefix: 192.0.2.1/32, via: 192.0.2.3, metric: 6}]}}";
    let mut lab = Lab::new(routes);
    let next_hops = (0..40).map(|n| peel(&lab.send(&request(n)).sent[0].1).destination_mac);
    assert_eq!(next_hops.collect::<BTreeSet<_>>(), [port_mac("c", "core")].into());
}
