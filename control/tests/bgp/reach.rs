//! Which learned paths a node holds. It is `i`; its function `i1` is a NAT in pool 7.

use std::collections::BTreeSet;

use chainring_control::bgp::{Answer, Interest};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::bench::*;
use crate::cat;
use crate::configs::{CLIENT, PARALLEL, SERVER};
use crate::figures::*;
use crate::files::*;
use crate::forwarder::*;
use crate::properties::any_update;

const NAT: &str = "functions: {i1: {type: nat, rd: '192.0.2.4:1', pools: ['7']}}";
const BLUE: &str = "overlays: {blue: {sff-label: 800, route-target: '64512:2'}}";

fn node(keys: &str, rest: &str) -> Forwarder {
    selective(Forwarder::new(keys, rest))
}

/// Its speaker starts over with the node's interest, which it is told as the socket would.
fn selective(mut node: Forwarder) -> Forwarder {
    node.bench.speaker.lose_node();
    tell(&mut node);
    node
}

fn tell(node: &mut Forwarder) {
    let answer = Answer::Selective { services: None, interest: Some(node.learned.interest().clone()) };
    match serde_json::from_str(&serde_json::to_string(&answer).unwrap()).unwrap() {
        Answer::Selective { interest: Some(interest), .. } => node.bench.speaker.heed(interest),
        other => panic!("{other:?}"),
    }
    node.hear(&[]);
}

fn apply(node: &mut Forwarder, rest: &str) {
    node.domain = node.learned.adopt(parse(&file("", rest)).into());
    tell(node);
}

/// A node with no edge port.
fn inner(function: &str) -> Forwarder {
    let ports = "{core: {interface: eth1, role: core}, sf: {interface: eth2, role: service}}";
    let me = format!("{{endpoint: 192.0.2.4, ports: {ports}, bgp: {BGP}}}");
    selective(Forwarder::of(&format!("{{version: 1, nodes: {{i: {me}}}, functions: {{{function}}}}}"), "i"))
}

fn held(node: &Forwarder) -> Vec<u32> {
    node.domain.paths.values().map(|path| path.spi).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Long enough for what has no reason to stay to go.
fn settle(node: &mut Forwarder) -> &mut Forwarder {
    (0..3).for_each(|_| node.bench.wait(10));
    node.hear(&[])
}

fn elsewhere(spis: impl IntoIterator<Item = u32>) -> Bytes {
    spis.into_iter().flat_map(|spi| path_to_any(spi, 35)).collect()
}

fn through(spi: u32, second: &[u8]) -> Bytes {
    path(RD, spi, &cat![hop(255, &sft(35, &ANY)), hop(254, second)])
}

#[test]
fn a_node_holds_the_paths_that_name_its_functions_in_any_way() {
    let mut node = node(BLUE, NAT);
    let own = [
        sft(40, &ANY),
        sft(40, &rd("192.0.2.4/1")),
        sft(40, &pool(7)),
        sft(0, &pool(7)),
        cat![sft(40, &ANY), tlv(4, &[])],
    ];
    let others = [sft(33, &ANY), sft(40, &rd("192.0.2.4/2")), sft(33, &rd("192.0.2.4/1")), sft(40, &pool(8))];
    for (spi, second) in (700..).zip(own).chain((710..).zip(others)) {
        node.hear(&through(spi, &second));
    }
    node.hear(&path_in(2, RD, 720, &hop(255, &sft(40, &ANY))));
    assert_eq!(held(&node), [700, 701, 702, 703, 704]);
    let routes = node.bench.routes();
    assert_eq!(routes.iter().filter(|route| route.elsewhere).count(), 5);
    assert_eq!(node.learned.path_origins().len(), 5);
}

#[test]
fn so_are_the_paths_that_those_lead_to_and_their_reverses_in_any_order() {
    let goto = |to| sft(1, &change_sequence(to, 255));
    let mut updates = [
        through(700, &cat![goto(701), sft(40, &ANY)]),
        through(701, &goto(702)),
        path(RD, 702, &cat![association("198.51.100.1/2", 703), hop(255, &sft(35, &ANY))]),
        path("198.51.100.1/2", 703, &cat![association(RD, 702), hop(255, &sft(35, &ANY))]),
        through(704, &goto(700)),
    ];
    for _ in 0..updates.len() {
        let mut node = node("", NAT);
        updates.rotate_left(1);
        updates.iter().for_each(|update| _ = node.hear(update));
        assert_eq!(held(&node), [700, 701, 702, 703]);
        assert_eq!(held(settle(&mut node)), [700, 701, 702, 703]);
        assert_eq!(node.domain.paths["bgp:702"].reverse.as_deref(), Some("bgp:703"));
        assert_eq!(held(settle(node.hear(&withdraw(SFC, &sfpr(RD, 700))))), [0; 0]);
    }
}

#[test]
fn a_classifier_gets_a_path_together_with_the_rule_that_leads_into_it() {
    let mut node = node("", "classifiers: [{match: {dst: 10.9.0.0/16}, steer: 'bgp:705'}]");
    assert_eq!(held(node.hear(&elsewhere(700..710))), [705]);
    let for_node =
        |last: u8, spi| rule(FLOW4, &[1, 8, last], &cat![[1, 2, 192, 0, 2, last, 0, 0], steer(spi, 0, 0)]);
    node.hear(&cat![
        for_node(4, 701),
        for_node(9, 702),
        rule(FLOW4, &[1, 0], &cat![steer(703, 0, 0), steer(704, 0, 0)])
    ]);
    assert_eq!((held(&node), node.domain.classifiers.len()), (vec![701, 703, 704, 705], 3));
}

#[test]
fn a_node_without_an_edge_port_gets_only_the_rules_of_its_own_paths() {
    let mut node = inner("f: {node: i, type: nat, port: sf, mac: '02:00:00:00:0f:01'}");
    node.hear(&cat![elsewhere([700, 701]), rule(FLOW4, &[1, 8, 10], &steer(700, 0, 0)), steer_all(701)]);
    assert_eq!((held(&node).len(), node.domain.classifiers.len()), (0, 0));
    node.hear(&path_to_any(701, 40));
    assert_eq!((held(&node), node.domain.classifiers.len()), (vec![701], 1));
    node.assert_no_problem();
}

#[test]
fn some_nodes_can_be_handed_any_path() {
    let reclassifying = node("", "functions: {i1: {type: nat, reclassify: true}}");
    for mut node in [reclassifying, node("bgp: {all-paths: true}", NAT), inner("")] {
        assert_eq!(held(settle(node.hear(&elsewhere(700..703)))), [700, 701, 702]);
    }
}

#[test]
fn a_path_stays_for_ten_seconds_after_it_has_ceased_to_lead_here() {
    let mut node = node("", NAT);
    settle(node.hear(&path_to_any(700, 40)));
    node.hear(&path_to_any(700, 35));
    for second in 0..=21 {
        node.bench.wait(1);
        let is_held = held(node.hear(&[])) == [700];
        assert!(is_held == (second < 10) || (10..20).contains(&second), "after {second} s");
    }
}

#[test]
fn a_path_that_comes_back_before_it_has_gone_starts_its_time_anew() {
    let mut node = node("", NAT);
    settle(node.hear(&path_to_any(700, 40))).hear(&path_to_any(700, 35)).bench.wait(10);
    node.hear(&path_to_any(700, 40)).hear(&path_to_any(700, 35)).bench.wait(10);
    assert_eq!(held(node.hear(&[])), [700]);
}

#[test]
fn paths_follow_the_functions_that_a_new_file_brings_and_takes() {
    let mut node = node("", NAT);
    node.hear(&cat![path_to_any(700, 40), path_to_any(701, 33), elsewhere([702])]);
    apply(&mut node, "functions: {i1: {type: firewall}}");
    assert_eq!(held(&node), [700, 701]);
    assert_eq!(held(settle(&mut node)), [701]);
    apply(&mut node, "functions: {i1: {type: firewall, reclassify: true}}");
    assert_eq!(held(&node), [700, 701, 702]);
    apply(&mut node, "classifiers: [{steer: 'bgp:702'}]");
    assert_eq!(held(settle(&mut node)), [702]);
    // A rollback would need it at once.
    apply(&mut node, "");
    assert_eq!(held(settle(&mut node)), [702]);
    apply(&mut node, "");
    assert_eq!(held(settle(&mut node)), [0; 0]);
}

#[test]
fn every_node_knows_which_context_labels_a_path_has_taken() {
    let mut node = node("", NAT);
    node.hear(&cat![elsewhere([700]), function("192.0.2.2/1", 35, &stacking_labels(700, 20))]);
    node.assert_problem("label 700 is an SPI on this node");
}

/// The path `tail` has nothing to do with `sff3`, where SFP14 ends and uncovers it.
#[test]
fn a_path_that_a_classifier_puts_beneath_another_is_held_where_it_is_uncovered() {
    let files = Files::cut_from(PARALLEL)
        .with("controller.paths.tail", "{spi: 99, hops: [{use: sfib}]}")
        .with("sff2.nodes.sff2.routes", "{prefix: 203.0.113.0/24, via: 192.0.2.3}")
        .with("classifier.classifiers", "[{match: {dst-port: 53}, steer: ['bgp:28', 'bgp:99']}]");
    let journeys = files.journeys("classifier", |n| udp((CLIENT, 5000 + n), (SERVER, 53)));
    assert_eq!(distinct(&journeys), ["first sfia last sfib"]);
}

#[test]
fn a_node_that_puts_too_many_paths_beneath_others_to_name_them_asks_for_all() {
    let rules: Vec<_> = (1000..1200)
        .map(|spi| format!("{{match: {{dst-port: {spi}}}, steer: ['bgp:16', 'bgp:{spi}']}}"))
        .collect();
    let sfirs = Forwarder::new("", &format!("classifiers: [{}]", rules.join(", "))).announces(&[]).concat();
    let mut node = inner("f: {node: i, type: nat, port: sf, mac: '02:00:00:00:0f:01'}");
    assert_eq!(held(settle(node.hear(&elsewhere([700])).hear(&sfirs))), [700]);
    assert_eq!(held(settle(node.hear(&withdraw(SFC, &sfir("192.0.2.4/0", 32))))), [0; 0]);
}

#[test]
fn a_node_of_an_earlier_release_gets_everything() {
    for reply in ["null", "\"\""] {
        assert!(matches!(serde_json::from_str(reply).unwrap(), Answer::Plain(_)));
    }
    let mut node = node("", NAT);
    node.hear(&elsewhere([700])).bench.speaker.lose_node();
    assert_eq!(held(node.hear(&[])), [700]);
    assert!(Interest::everything().includes(node.learned.interest()));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_a_node_holds_follows_from_the_routes_and_is_as_on_a_node_that_holds_all(
        steps in vec((vec(any_update(), 1..4), 0..12u64), 1..20)
    ) {
        const DPI: &str = "functions: {i1: {type: 34, pools: ['1']}}";
        let (mut stepwise, mut at_once, mut all) = (node(BLUE, DPI), Forwarder::new(BLUE, DPI), Forwarder::new(BLUE, DPI));
        for (updates, seconds) in steps {
            at_once.bench.send(at_once.controller, &updates.concat());
            all.hear(&updates.concat());
            stepwise.hear(&updates.concat()).bench.wait(seconds);
            prop_assert_eq!(&stepwise.domain.classifiers, &all.domain.classifiers);
            prop_assert_eq!(&stepwise.domain.functions, &all.domain.functions);
            let own = &all.domain.functions["i1"];
            for (name, path) in &all.domain.paths {
                if path.overlay.is_none() && path.hops.iter().any(|hop| hop.candidates.includes("i1", own)) {
                    prop_assert_eq!(stepwise.domain.paths.get(name), Some(path));
                }
            }
        }
        prop_assert_eq!(&settle(&mut stepwise).domain, &selective(at_once).domain);
    }
}
