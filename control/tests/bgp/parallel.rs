//! Several actions in a rule and several change sequences in a hop, and the policy that chooses among them.

use std::collections::BTreeMap;

use crate::bench::*;
use crate::cat;
use crate::figures::*;
use crate::files::*;
use crate::forwarder::*;
use crate::support::{self, Packet, V4, from_client, peel};

const FLOWS: u16 = 600;

/// The classifier `i`, which knows the paths 701 to 703. Each has a function of its own.
fn classifier(policy: &str) -> Forwarder {
    let mut node = Forwarder::new(&format!("bgp: {{change-sequences: [{policy}]}}"), "");
    for n in 1..=3 {
        node.hear(&cat![
            function(&format!("192.0.2.{n}/1"), 32 + n, &[]),
            path_to_any(700 + u32::from(n), 32 + n)
        ]);
    }
    node
}

/// The SPI under which each packet leaves; 0 if it does not.
fn spis_of(node: &Forwarder, packets: impl Iterator<Item = Packet>) -> Vec<u32> {
    let mut offline = chainring_control::engine::Offline::new(node.domain.clone(), "i").unwrap();
    offline.assume_neighbors();
    let spi = |packet: Packet| {
        let frame = from_client("i") / &packet;
        let sent = offline.receive(support::port_id(frame.port), &frame.packet.bytes()).pop();
        sent.and_then(|(_, frame)| Some(peel(&frame).labels.first()?.0)).unwrap_or(0)
    };
    packets.map(spi).collect()
}

fn spis(node: &Forwarder) -> Vec<u32> {
    spis_of(node, (0..FLOWS).map(|n| support::flow(V4, n)))
}

/// Each SPI has its percentage of the flows, give or take six points, and no other has any.
#[track_caller]
fn assert_shares(spis: &[u32], expected: &[(u32, usize)]) {
    let mut counts = BTreeMap::<u32, usize>::new();
    spis.iter().for_each(|&spi| *counts.entry(spi).or_default() += 1);
    let fits = |&(spi, share): &(u32, usize)| {
        counts.get(&spi).is_some_and(|count| (100 * count / spis.len()).abs_diff(share) <= 6)
    };
    assert!(counts.len() == expected.len() && expected.iter().all(fits), "{counts:?}");
}

#[track_caller]
fn assert_only_those_moved(before: &[u32], after: &[u32], gone: u32) {
    assert!(
        before.iter().zip(after).all(|(&old, &new)| new != gone && new != 0 && (old == new || old == gone))
    );
}

fn sequences(spis: &[u32]) -> Bytes {
    sft(1, &spis.iter().flat_map(|&spi| change_sequence(spi, 255)).collect::<Bytes>())
}

/// Path 700, with this one hop, and a rule into it.
fn branching(details: &[u8]) -> Bytes {
    cat![path(RD, 700, &hop(255, details)), steer_all(700)]
}

#[test]
fn the_actions_of_a_rule_share_its_flows_in_any_order() {
    let mut node = classifier("");
    let actions =
        |spis: &[u32]| rule(FLOW4, &[1, 0], &spis.iter().flat_map(|&it| steer(it, 0, 0)).collect::<Bytes>());
    let all = spis(node.hear(&actions(&[701, 702, 703])));
    assert_shares(&all, &[(701, 33), (702, 33), (703, 33)]);
    assert_eq!(spis(node.hear(&actions(&[703, 999, 701, 702, 701]))), all);

    assert_only_those_moved(&all, &spis(node.hear(&withdraw(SFC, &sfir("192.0.2.2/1", 34)))), 702);
    assert_eq!(spis(node.hear(&function("192.0.2.2/1", 34, &[]))), all);
    assert_only_those_moved(&all, &spis(node.hear(&withdraw(SFC, &sfpr(RD, 701)))), 701);
}

#[test]
fn the_change_sequences_of_a_hop_share_its_flows_as_a_rule_would() {
    let mut node = classifier("");
    let spread =
        spis(node.hear(&rule(FLOW4, &[1, 0], &cat![steer(701, 0, 0), steer(702, 0, 0), steer(703, 0, 0)])));
    assert_eq!(spis(node.hear(&branching(&sequences(&[702, 703, 701, 702])))), spread);
    assert_only_those_moved(&spread, &spis(node.hear(&withdraw(SFC, &sfir("192.0.2.3/1", 35)))), 703);
}

#[test]
fn without_a_policy_a_change_sequence_is_a_fallback() {
    for policy in [
        "",
        "{spi: 699, share: 50}",
        "{si: 254, share: 50}",
        "{to-spi: 703, share: 50}",
        "{to-si: 1-254, share: 50}",
        "{spi: 700}, {share: 50}",
    ] {
        let mut node = classifier(policy);
        assert_shares(&spis(node.hear(&branching(&cat![sequences(&[702]), sft(33, &ANY)]))), &[(700, 100)]);
        assert_shares(&spis(node.hear(&withdraw(SFC, &sfir("192.0.2.1/1", 33)))), &[(702, 100)]);
    }
}

#[test]
fn a_policy_gives_a_change_sequence_its_share() {
    let mut node = classifier("{spi: 700, si: 255, to-spi: 702, to-si: 255, share: 10}, {share: 30}");
    node.hear(&branching(&cat![sequences(&[702, 703]), sft(33, &ANY)]));
    assert_shares(&spis(&node), &[(700, 60), (702, 10), (703, 30)]);
    assert_shares(&spis(node.hear(&withdraw(SFC, &sfir("192.0.2.1/1", 33)))), &[(702, 25), (703, 75)]);
}

#[test]
fn a_policy_picks_packets_by_match() {
    let policy = "{to-spi: 702, when: {protocol: icmp}}";
    let ping = || [support::ping(V4)].into_iter();
    for (details, others) in [
        (cat![sequences(&[702]), sft(33, &ANY)], &[(700, 100)][..]),
        (sequences(&[701, 702, 703]), &[(701, 50), (703, 50)]),
        (sequences(&[702]), &[(702, 100)]),
    ] {
        let mut node = classifier(policy);
        assert_shares(&spis(node.hear(&branching(&details))), others);
        assert_eq!(spis_of(&node, ping()), [702]);
    }
}

fn controller(rest: &str) -> Vec<Bytes> {
    let tails = "a: {spi: 701, hops: [{type: 33}]}, b: {spi: 702, hops: [{type: 34}]}, c: {spi: 703, hops: [{type: 35}]}";
    let mut bench = Bench::new(&controller_file("", &rest.replace("TAILS", tails)), "ctl");
    let left = bench.join(LEFT, &[]);
    bench.updates(left)
}

#[test]
fn a_controller_announces_a_spread_and_a_list_of_gotos() {
    let updates = controller(
        "paths: {p: {spi: 700, hops: [{goto: [{path: b}, {path: c}]}]}, TAILS}
classifiers: [{match: {dst: 10.0.0.0/8}, spread: [a, c], si: 255}]",
    );
    assert_eq!(updates[0], path("198.51.100.1/700", 700, &hop(255, &sequences(&[702, 703]))));
    assert_eq!(updates[4], rule(FLOW4, &[1, 8, 10], &cat![steer(701, 255, 0), steer(703, 255, 0)]));
}

const CHOOSING: &str = "paths: {p: {spi: 700, hops: [{type: 33, prefer: nearest, goto: [
    {path: b, when: {protocol: icmp, dst: 203.0.113.0/24}}, {path: c, share: 25}, {path: b}]}]}, TAILS}
classifiers: [{steer: p}]";

#[test]
fn a_controller_announces_when_share_and_prefer() {
    let record = |kind, value: &[u8]| cat![[255], tlv(kind, value)];
    let when = cat![three(702), [255], [1, 24, 203, 0, 113, 3, 0x81, 1]];
    let records = cat![
        record(1, &[]),
        record(5, &when),
        record(4, &cat![three(703), [255, 25]]),
        record(3, &cat![three(702), [255]])
    ];
    let tlvs =
        cat![hop(255, &cat![sequences(&[702, 703]), sft(33, &ANY)]), tlv(253, &cat![b"ring", records])];
    assert_eq!(controller(CHOOSING)[0], path("198.51.100.1/700", 700, &tlvs));
}

#[test]
fn a_node_follows_the_controllers_choice_unless_its_own_policy_speaks() {
    let ping = || [support::ping(V4)].into_iter();
    let mut node = classifier("");
    node.hear(&controller(CHOOSING).concat());
    assert_shares(&spis(&node), &[(700, 75), (703, 25)]);
    assert_eq!(spis_of(&node, ping()), [702]);
    assert_shares(&spis(node.hear(&withdraw(SFC, &sfir("192.0.2.1/1", 33)))), &[(702, 75), (703, 25)]);

    let mut node = classifier("{to-spi: 703, share: 100}, {to-spi: 702}");
    node.hear(&controller(CHOOSING).concat());
    assert_shares(&spis(&node), &[(703, 100)]);
    assert_eq!(spis_of(&node, ping()), [703]);
}

#[test]
fn records_that_cannot_be_read_or_name_no_change_sequence_are_passed_over() {
    let record = |kind, spi, rest: &[u8]| cat![[255], tlv(kind, &cat![three(spi), [255], rest])];
    for records in [
        record(4, 702, &[101]),
        record(4, 703, &[50]),
        record(5, 702, &[99]),
        record(77, 702, &[]),
        vec![255, 4, 9],
    ] {
        let tlvs = cat![hop(255, &cat![sequences(&[702]), sft(33, &ANY)]), tlv(253, &cat![b"ring", records])];
        let mut node = classifier("");
        assert_shares(&spis(node.hear(&cat![path(RD, 700, &tlvs), steer_all(700)])), &[(700, 100)]);
        assert_shares(&spis(node.hear(&withdraw(SFC, &sfir("192.0.2.1/1", 33)))), &[(702, 100)]);
    }
}

/// RFC 9015 section 8.7, with the choice made by SFF4 as the RFC has it.
#[test]
fn sfp9_loops_by_the_policy_of_sff4() {
    use crate::configs::{CLIENT, PATHS, SERVER};
    let plain = Files::cut_from(PATHS).with("controller.paths.sfp9.hops.2.goto.when", "~");
    let rounds = |files: &Files| {
        let traces = files.traces("classifier", [7, 8].map(|port| udp((CLIENT, port), (SERVER, 9009))));
        traces.iter().map(|trace| trace.functions.len()).collect::<Vec<_>>()
    };
    let policy = "[{spi: 23, si: 245, when: {src-port: 7}}]";
    assert_eq!(rounds(&plain), [3, 3]);
    assert_eq!(rounds(&plain.clone().with("sff1.nodes.sff1.bgp.change-sequences", policy)), [3, 3]);
    assert_eq!(rounds(&plain.with("sff4.nodes.sff4.bgp.change-sequences", policy)), [63, 3]);
}

#[test]
fn the_nearest_function_is_preferred_if_the_controller_or_the_node_asks() {
    use crate::configs::{CLIENT, PATHS, SERVER};
    let far =
        "[{prefix: 192.0.2.2/32, via: 192.0.2.254, metric: 20}, {prefix: 198.18.0.0/24, via: 192.0.2.10}]";
    let files = Files::cut_from(PATHS).with("sff1.nodes.sff1.routes", far);
    let seconds = |files: Files| {
        distinct(&files.journeys("classifier", |n| udp((CLIENT, 5000 + n), (SERVER, 9002)))).join(", ")
    };
    let (both, nearest) = ("sfi-1-41 sfi-2-43, sfi-1-41 sfi-4-43", "sfi-1-41 sfi-4-43");
    let by_node = files.clone().with("sff1.nodes.sff1.prefer", "nearest");
    assert_eq!(seconds(files.clone()), both);
    assert_eq!(seconds(files.with("controller.paths.sfp2.hops.1.prefer", "nearest")), nearest);
    assert_eq!(seconds(by_node.clone()), nearest);
    assert_eq!(seconds(by_node.with("controller.paths.sfp2.hops.1.prefer", "any")), both);
}
