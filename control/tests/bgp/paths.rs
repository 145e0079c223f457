//! SFPRs on a forwarder. It is the node `i`; firewalls are on `a`, and DPI on `b`.

use crate::cat;
use crate::figures::*;
use crate::forwarder::*;
use crate::support::{self, Frame, from_client, label, nsh, payload, routed, stacked, to_server, unit};

fn classifier(keys: &str, rest: &str) -> Forwarder {
    let mut node = Forwarder::new(keys, rest);
    node.hear(&cat![function("192.0.2.1/1", 33, &[]), function("192.0.2.2/1", 35, &[]), steer_all(700)]);
    node
}

fn to(node: &str) -> Frame {
    support::tunnel("i", node)
}

#[track_caller]
fn assert_sends(node: &Forwarder, expected: Frame) {
    node.lab().forwards(from_client("i") / payload(), expected / payload());
}

#[track_caller]
fn assert_only_routes(node: &Forwarder) {
    node.lab().forwards(from_client("i") / payload(), to_server("i") / routed(&payload()));
}

#[test]
fn the_lowest_rd_wins_in_any_order() {
    let (low, high) = (
        path("9.0.0.0/9", 700, &hop(255, &sft(33, &ANY))),
        path("10.0.0.0/1", 700, &hop(254, &sft(35, &ANY))),
    );
    for updates in [cat![low, high], cat![high, low]] {
        let mut node = classifier("", "");
        assert_sends(node.hear(&updates), to("a") / unit(700, 255, 63));
        node.assert_problem("path 10.0.0.0:1 spi 700: a route with this SPI has the lower RD 9.0.0.0:9");
        assert_sends(node.hear(&withdraw(SFC, &sfpr("9.0.0.0/9", 700))), to("b") / unit(700, 254, 63));
    }
}

#[test]
fn rds_of_different_types_compare_as_numbers_and_the_choice_is_logged() {
    let with = |distinguisher: [u8; 8], si| {
        let attributes = cat![communities(&target(1)), attribute(0xc0, 37, &hop(si, &sft(33, &ANY)))];
        announce(SFC, &address("198.51.100.1"), &cat![[0, 2, 0, 11], distinguisher, three(700)], &attributes)
    };
    let falling = [
        [0, 2, 0, 1, 0, 0, 0, 1],
        [0, 1, 9, 0, 0, 0, 0, 1],
        [0, 0, 255, 0, 0, 0, 1, 0],
        [0, 0, 255, 0, 0, 0, 0, 9],
    ];
    let mut node = classifier("", "");
    for (si, distinguisher) in (1..).zip(falling) {
        let lines = support::logged(|| {
            assert_sends(node.hear(&with(distinguisher, si)), to("a") / unit(700, si, 63))
        });
        assert_eq!(lines.iter().any(|line| line.contains("several paths have SPI 700")), si > 1, "{lines:?}");
    }
}

#[test]
fn a_reverse_that_names_a_third_path_is_logged() {
    let mut node = classifier("", "");
    let with = |own, spi, other, other_spi| {
        path(own, spi, &cat![association(other, other_spi), hop(255, &sft(33, &ANY))])
    };
    let (second, third) = ("198.51.100.1/2", "198.51.100.1/3");
    for (back, back_spi, is_odd) in [(RD, 700, false), (third, 702, true)] {
        let updates = cat![with(RD, 700, second, 701), with(second, 701, back, back_spi)];
        let lines = support::logged(|| _ = node.hear(&updates));
        assert_eq!(
            lines.iter().any(|line| line.contains("SPI 700 has SPI 701 as its reverse")),
            is_odd,
            "{lines:?}"
        );
    }
}

#[test]
fn a_node_takes_no_path_or_rule_from_a_peer_that_is_no_controller() {
    let mut node = Forwarder::of(&file("", "").replace("controller: true", "controller: false"), "i");
    node.hear(&cat![function("192.0.2.1/1", 33, &[]), path_to_any(700, 33), steer_all(700)]);
    assert_eq!(
        (node.domain.functions.len(), node.domain.paths.len(), node.domain.classifiers.len()),
        (1, 0, 0)
    );
    assert_only_routes(&node);
}

#[test]
fn case_8_a_path_waits_for_its_function_and_lets_nothing_past() {
    let mut node = classifier("", "");
    node.hear(&path(RD, 700, &hop(255, &sft(33, &rd("192.0.2.3/5")))));
    node.lab().drops(from_client("i") / payload(), "no-function");
    let [origin] = node.learned.path_origins().try_into().unwrap();
    assert_eq!(origin.problem.unwrap(), "no function is known for si 255: firewall 192.0.2.3:5");
    assert_sends(node.hear(&function("192.0.2.3/5", 33, &[])), to("c") / unit(700, 255, 63));
    node.assert_no_problem();
}

#[test]
fn case_5_and_other_bad_associations_leave_a_path_working_one_way() {
    let with = |distinguisher, spi, partner: Bytes| {
        path(distinguisher, spi, &cat![partner, hop(255, &sft(33, &ANY))])
    };
    let cases = [
        ("198.51.100.1/2", 701, vec![]),
        (RD, 701, with(RD, 701, association(RD, 700))),
        ("198.51.100.1/2", 702, with("198.51.100.1/2", 701, association(RD, 700))),
        ("198.51.100.1/2", 701, with("198.51.100.1/2", 701, association("198.51.100.1/3", 702))),
    ];
    for (distinguisher, spi, partner) in cases {
        let mut node = classifier("", "");
        node.hear(&cat![with(RD, 700, association(distinguisher, spi)), partner]);
        assert_sends(&node, to("a") / unit(700, 255, 63));
        assert_eq!(node.domain.paths["bgp:700"].reverse, None);
    }
}

#[test]
fn a_pool_takes_its_members_of_the_hops_type() {
    let mut node = classifier("", "");
    node.hear(&cat![
        function("192.0.2.2/2", 35, &pool(7)),
        function("192.0.2.3/2", 33, &cat![pool(6), pool(7)])
    ]);
    node.hear(&path(RD, 700, &hop(255, &sft(33, &pool(7)))));
    let mut lab = node.lab();
    for n in 0..16 {
        let packet = support::flow(support::V4, n);
        lab.forwards(from_client("i") / &packet, to("c") / unit(700, 255, 63) / &packet);
    }
}

#[test]
fn a_change_sequence_needs_its_target() {
    let mut node = classifier("", "");
    node.hear(&path(RD, 700, &hop(255, &sft(1, &cat![three(701), [200], [9; 4]]))));
    assert!(node.problems()[0].ends_with("si 255 goes to SPI 701, which is unknown"));
    node.lab().drops(support::tunnel("a", "i") / unit(700, 255, 63) / payload(), "unknown-label");
    node.hear(&path(RD, 701, &hop(199, &sft(35, &ANY))));
    assert!(node.problems()[0].ends_with("goes to SI 200 of SPI 701, which is no hop"));
    node.lab().drops(support::tunnel("a", "i") / unit(700, 255, 63) / payload(), "unknown-label");
    assert_sends(node.hear(&path(RD, 701, &hop(200, &sft(35, &ANY)))), to("b") / unit(701, 200, 63));
    assert_only_routes(node.hear(&withdraw(SFC, &sfpr(RD, 701))));
}

#[test]
fn change_sequences_that_go_round_harm_no_other_path() {
    let mut node = classifier("", "");
    let jump = |from, to| path(RD, from, &hop(255, &sft(1, &change_sequence(to, 255))));
    node.hear(&cat![jump(701, 702), jump(702, 701), path_to_any(700, 33)]);
    node.lab().drops(support::tunnel("a", "i") / unit(701, 255, 63) / payload(), "no-function");
    assert_sends(&node, to("a") / unit(700, 255, 63));
}

#[test]
fn a_gap_in_the_sis_is_stepped_over() {
    let mut node = classifier("", "");
    node.hear(&path(RD, 700, &cat![hop(255, &sft(33, &ANY)), hop(200, &sft(35, &ANY))]));
    let arriving = |si| support::tunnel("a", "i") / unit(700, si, 9) / payload();
    node.lab().forwards(arriving(254), to("b") / unit(700, 200, 8) / payload());
    node.lab().drops(arriving(199), "si-invalid");
}

#[test]
fn stacking_hops_push_the_labels_that_their_functions_announce() {
    let (swaps, stacks) = (|si| hop(si, &sft(33, &ANY)), hop(253, &cat![sft(35, &ANY), tlv(4, &[])]));
    let hops = cat![swaps(255), swaps(254), stacks, swaps(252)];
    let mut node = classifier("", "");
    node.hear(&path(RD, 700, &hops)).assert_problem("no function with stacking labels is known for si 253");
    node.hear(&function("192.0.2.2/1", 35, &stacking_labels(2000, 2001)));
    let stack = unit(700, 255, 63) / stacked(2000, 2001) / unit(700, 252, 63);
    assert_sends(&node, to("a") / &stack);

    node.hear(&path(RD, 700, &cat![hops, tlv(5, &[])]))
        .assert_problem("with stacking labels is known for si 255");
    node.lab().drops(from_client("i") / payload(), "no-function");
    assert_sends(node.hear(&function("192.0.2.1/1", 33, &stacking_labels(1000, 1001))), to("a") / &stack);
}

#[test]
fn the_file_wins_an_spi_and_its_paths_use_learned_functions() {
    let mut node = classifier("", "paths: {own: {spi: 700, hops: [{si: 9, pool: '7'}]}}");
    node.hear(&cat![path_to_any(700, 33), function("192.0.2.3/1", 40, &pool(7))]);
    node.assert_problem("the file's path `own` has this SPI");
    assert_sends(&node, to("c") / unit(700, 9, 63));
}

#[test]
fn an_spi_that_is_another_label_here_is_refused() {
    let cases = [
        ("sff-label: 700", "", "an SFF label"),
        ("transport-labels: [700]", "", "the transport label"),
        ("sr: {index: 1, srgb: [690, 710]}", "", "part of the SRGB"),
        ("labels: [{label: 700, via: 192.0.2.1}]", "", "an entry of `labels`"),
        ("", "functions: {i1: {labels: [700, 20]}}", "a context label"),
    ];
    for (keys, rest, meaning) in cases {
        let mut node = classifier(keys, rest);
        assert_only_routes(node.hear(&path_to_any(700, 35)));
        assert!(node.problems()[0].ends_with(&format!("label 700 is {meaning} on this node")));
    }
}

#[test]
fn overlays_keep_their_routes_apart() {
    let mut node = classifier("overlays: {blue: {sff-label: 800, route-target: '64512:2'}}", "");
    let blue_firewall = tunnel(13, "192.0.2.3", &cat![label_stack(&[803]), AS_NSH]);
    let in_overlay = |number, distinguisher| path_in(number, distinguisher, 700, &hop(255, &sft(33, &ANY)));
    node.hear(&function_with("192.0.2.3/1", 33, "192.0.2.3", &target(2), &blue_firewall));
    node.hear(&cat![in_overlay(3, "1.1.1.1/1"), in_overlay(2, "1.1.1.1/2"), in_overlay(1, "1.1.1.1/3")]);
    node.assert_problem("path 1.1.1.1:1 spi 700: none of its route targets");
    assert_sends(&node, to("a") / unit(700, 255, 63));

    let blue_rule = announce(FLOW4, &[], &flow(&[1, 0]), &communities(&cat![target(2), steer(700, 0, 0)]));
    assert_sends(node.hear(&blue_rule), to("c") / label(803, 1) / nsh(700, 255, 63));
}
