//! Hops that a packet moves on from without a visit: open bypasses, and passive functions.

use crate::fast::assert_both_paths_agree;
use crate::support::*;

fn hops(hops: &str) -> String {
    format!("paths: {{main: {{hops: [{hops}]}}}}")
}

#[test]
fn only_a_hop_with_bypass_is_skipped_and_only_while_it_has_no_function() {
    let mut lab = Lab::new(&hops("{use: [a1, c1], bypass: true}, {use: a2, bypass: true}, {use: b1}"));
    lab.set_down("a1", true);
    assert_eq!(lab.chain_of(&payload()), ["c1", "a2", "b1"]);
    lab.set_down("c1", true);
    assert_eq!(lab.chain_of(&payload()), ["a2", "b1"]);
    lab.set_down("a2", true);
    assert_eq!(lab.chain_of(&flow(V6, 0)), ["b1"]);
    lab.set_down("b1", true);
    lab.drops(from_client("i") / payload(), "no-function");
}

#[test]
fn a_stacking_hop_is_skipped_too_whichever_nodes_know_that_it_is_empty() {
    let labels = "functions: {a1: {labels: [1001, 2001]}, c1: {labels: 2002}, a2: {labels: [1001, 2003]}}";
    let chain = "{use: [a1, c1], stack: true, bypass: true}, {use: a2, stack: true, bypass: true}, {use: b1}";
    for is_known_everywhere in [true, false] {
        let mut lab = Lab::new(&all_of(&[labels, &hops(chain)]));
        let steps = [("a", "a1", &["c1", "a2", "b1"][..]), ("c", "c1", &["a2", "b1"]), ("a", "a2", &["b1"])];
        for (node, function, passed) in steps {
            match is_known_everywhere {
                true => lab.set_down(function, true),
                false => lab.engine(node).assume_down(function, true).unwrap(),
            }
            (0..8).for_each(|n| assert_eq!(lab.chain_of(&flow(V6, n)), passed, "without {function}"));
        }
    }

    let mut closed = Lab::new(&all_of(&[labels, &hops("{use: a1, stack: true}, {use: b1}")]));
    closed.set_down("a1", true);
    closed.drops(from_client("i") / payload(), "no-function");
}

#[test]
fn a_bypass_costs_no_ttl() {
    let mut lab =
        Lab::new(&hops("{use: a1}, {use: a2, bypass: true}, {use: a3}, {use: b1, bypass: true}, {use: c1}"));
    lab.set_down("a2", true);
    lab.set_down("b1", true);
    let at = |si, ttl| unit(700, si, ttl) / payload();
    lab.forwards(link("i", "a") / at(254, 9), to_function("a3") / at(253, 9));
    lab.forwards(from_function("a1") / at(255, 2), to_function("a3") / at(253, 1));
    lab.forwards(link("a", "b") / at(252, 9), tunnel("b", "c") / at(251, 8));
    lab.forwards(link("a", "b") / nsh(700, 252, 9) / payload(), tunnel("b", "c") / at(251, 8));
}

#[test]
fn past_a_last_hop_the_payload_leaves_or_the_next_unit_counts() {
    let mut lab = Lab::new(&all_of(&[
        &hops("{use: a1}, {use: b1, bypass: true}"),
        "functions: {c1: {labels: [1001, 2001]}}",
    ]));
    lab.engine("b").drain("b1", true).unwrap();
    lab.forwards(link("a", "b") / unit(700, 254, 9) / payload(), to_server("b") / routed(&payload()));
    let next = stacked(1001, 2001) / payload();
    lab.forwards(link("a", "b") / unit(700, 254, 9) / &next, tunnel("b", "c") / &next);
}

#[test]
fn a_ring_of_bypasses_ends() {
    let ring = "{use: a1, bypass: true}, {use: a2, goto: {si: 255, when: {protocol: udp}}}";
    let mut lab = Lab::new(&hops(ring));
    lab.set_down("a1", true);
    lab.drops(link("i", "a") / unit(700, 255, 9) / payload(), "ttl-expired");
}

/// The node sends these frames for `input`, of which all but the last are copies.
#[track_caller]
fn copies(lab: &mut Lab, input: Frame, expected: &[Frame]) {
    let outcome = lab.send(&input);
    assert_eq!((outcome.sent.len(), &outcome.drops[..]), (expected.len(), &[][..]));
    assert_eq!(outcome.generated as usize, expected.len() - 1);
    for ((port, sent), expected) in outcome.sent.iter().zip(expected) {
        assert_eq!((*port, expected.packet.differences(sent)), (expected.port, vec![]));
    }
}

const PASSIVE: &str = "functions: {a1: {speaks: ip, passive: true}}";

#[test]
fn passive_functions_in_a_row_each_get_a_copy_in_their_own_form() {
    let taps = "functions: {a2: {passive: true}, a3: {speaks: nsh, passive: true}}";
    let mut lab = Lab::new(&all_of(&[PASSIVE, taps, &hops("{use: a1}, {use: a2}, {use: a3}, {use: b1}")]));
    for packet in [payload(), flow(V6, 0), ip(CLIENT[V4], SERVER[V4]) / udp(1, 2)] {
        let expected = [
            to_function("a1") / &packet,
            to_function("a2") / unit(700, 254, 8) / triple(3000) / &packet,
            to_function("a3") / nsh(700, 253, 7) / &packet,
            tunnel("a", "b") / unit(700, 252, 6) / triple(3000) / &packet,
        ];
        copies(&mut lab, link("i", "a") / unit(700, 255, 9) / triple(3000) / &packet, &expected);
    }
}

#[test]
fn a_copy_is_of_the_packet_before_it_is_routed_and_an_nsh_keeps_its_context() {
    let mut lab = Lab::new(&all_of(&[PASSIVE, &hops("{use: a1}")]));
    let expected = [to_function("a1") / payload(), to_server("a") / routed(&payload())];
    copies(&mut lab, link("i", "a") / unit(700, 255, 9) / payload(), &expected);

    let mut lab = Lab::new(&all_of(&[PASSIVE, "nodes: {b: {header: nsh, tunnel: ethernet}}"]));
    let header = |si, ttl| nsh(700, si, ttl).with("md-type", 1).followed_by(&[9; 16]) / payload();
    let expected = [to_function("a1") / payload(), link("a", "b") / header(254, 8)];
    copies(&mut lab, link("i", "a") / header(255, 9), &expected);
}

#[test]
fn a_chain_goes_on_with_a_passive_function_or_without() {
    let stacked =
        "{functions: {a1: {labels: [1001, 2001]}, c1: {speaks: ip, passive: true, labels: [1002, 2002]}}}";
    let chains = [
        hops("{use: a1}, {use: b1}"),
        hops("{use: [a1, c1]}, {use: b1}"),
        hops("{use: [a1, c1], stack: true}, {use: b1}"),
        all_of(&[&hops("{use: b1}"), "classifiers: [{node: i, steer: [a1, main]}]"]),
    ];
    for chain in chains {
        let mut lab = Lab::new(&all_of(&[PASSIVE, stacked, &chain]));
        lab.set_down("c1", true);
        assert_eq!(lab.chain_of(&payload()), ["a1", "b1"], "{chain}");
        lab.engine("a").drain("a1", true).unwrap();
        assert_eq!(lab.chain_of(&payload()), ["b1"], "{chain}");
        lab.set_down("a1", true);
        assert_eq!(lab.chain_of(&payload()), ["b1"], "{chain}");
    }
}

#[test]
fn what_a_passive_function_sends_is_dropped() {
    Lab::new(PASSIVE).drops(from_function("a1") / payload(), "from-passive");
    let mut lab = Lab::new("functions: {a1: {passive: true}}");
    lab.drops(from_function("a1") / unit(700, 255, 9) / payload(), "from-passive");
}

#[test]
fn a_copy_that_fails_is_counted_and_tells_nobody() {
    let mut lab = Lab::new(&all_of(&[PASSIVE, "nodes: {a: {ports: {sf: {mtu: 1300}}}}"]));
    let outcome = lab.send(&(link("i", "a") / unit(700, 255, 9) / sized(V4, 1301)));
    let ports: Vec<_> = outcome.sent.iter().map(|(port, _)| *port).collect();
    assert_eq!((&ports[..], &outcome.drops[..], outcome.generated), (&["core"][..], &["too-big"][..], 1));
    let icmp = lab.refuses(from_client("i") / sized(V4, 1301), "too-big");
    assert_eq!(big_endian(&icmp[6..8]), 1300);
}

#[test]
fn fragments_that_the_classifier_makes_are_copied_too() {
    let near = "{functions: {i1: {speaks: ip, passive: true}}, nodes: {b: {tunnel-mtu: 1400}}}";
    let mut lab = Lab::new(&all_of(&[near, &hops("{use: i1}, {use: b1}")]));
    let outcome = lab.send(&(from_client("i") / sized(V4, 2000).with("df", 0)));
    let on = |wanted| {
        let sent = outcome.sent.iter().filter(|(port, _)| *port == wanted);
        sent.map(|(_, frame)| peel(frame).payload).collect::<Vec<_>>()
    };
    assert_eq!((on("sf").len(), on("sf")), (2, on("core")));
}

#[test]
fn copies_beyond_their_room_are_counted_and_the_packets_move_on() {
    use dataplane::{BURST, Buffer, DropReason, Forwarder, Millis, PortId, Verdict, Verdicts};

    let taps = format!("{} {{use: b1}}", "{use: a1},".repeat(20));
    let mut lab = Lab::new(&all_of(&[PASSIVE, &hops(&taps)]));
    let (tables, mut worker) = (lab.engine("a").program().link(&Default::default()), Forwarder::new(0));
    for len in [100, 8000, 100] {
        let frame = (link("i", "a") / unit(700, 255, 63) / sized(V4, len)).packet.bytes();
        let (mut burst, mut verdicts) = (vec![Buffer::new(&frame); BURST], Verdicts::default());
        worker.forward_burst(&tables, PortId(0), &mut burst, &mut verdicts, Millis(0));
        assert_eq!(verdicts.common_exit(BURST), Some(port_id("core")));
        let count = |wanted| worker.copies().iter().filter(|(verdict, _)| *verdict == wanted).count();
        let (sent, lost) = (count(Verdict::Send(port_id("sf"))), count(Verdict::Drop(DropReason::NoBuffer)));
        assert!(sent >= 7 * BURST && lost > 0 && sent + lost == 20 * BURST, "{sent} sent, {lost} lost");
        worker.clear_copies();
    }
}

#[test]
fn the_cache_makes_the_copies_too_and_knows_what_fits() {
    let functions = "
functions: {a2: {speaks: ip, passive: true, vlan: 7}, a3: {speaks: ip, passive: true, port: sf2}, a4: {speaks: ip}}
nodes: {a: {ports: {sf2: {mtu: 1300}}}}";
    let chain = hops("{use: a1}, {use: a2}, {use: a3}, {use: c1, bypass: true}, {use: a4}, {use: [a1, a2]}");
    let mut lab = Lab::new(&all_of(&[PASSIVE, functions, &chain]));
    lab.set_down("c1", true);
    let packets =
        (0..100).map(|n| flow(usize::from(n % 2), n)).chain([1300, 1301, 28].map(|len| sized(V4, len)));
    let frames = packets.map(|packet| link("i", "a") / unit(700, 255, 63) / packet);
    let arrivals: Vec<_> = frames.flat_map(|frame| lab.walk(&frame).arrivals).collect();
    let cached = assert_both_paths_agree(&lab.domain, "a", &["c1"], &arrivals);
    assert!(arrivals.len() == 206 && cached > 195, "{cached} of {}", arrivals.len());
}
