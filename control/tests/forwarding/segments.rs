//! SR-MPLS over IP, plain label entries, and segment routing beneath a chain.

use crate::support::*;

/// Each node's index is its number, and its SRGB starts at 10000 times that.
fn sr(php: bool) -> String {
    let nodes = NODES
        .map(|node| (node, number(node)))
        .map(|(node, n)| format!("{node}: {{sr: {{index: {n}, srgb: [{n}0000, {n}0099], php: {php}}}}}"));
    format!("nodes: {{{}}}", nodes.join(", "))
}

fn lab_with(php: bool, changes: &str) -> Lab {
    Lab::new(&all_of(&[&sr(php), changes]))
}

fn sid(reader: &str, target: &str, ttl: u8) -> Packet {
    label(10_000 * number(reader) + number(target), ttl)
}

fn stacks(lab: &mut Lab, packet: &Packet) -> Vec<Vec<(u32, u8)>> {
    let journey = lab.walk(&(from_client("i") / packet));
    assert_eq!(
        (to_server(journey.exits[0].node) / routed(packet)).packet.differences(&journey.exits[0].bytes),
        [""; 0]
    );
    journey.arrivals[1..].iter().map(|arrival| peel(&arrival.bytes).labels).collect()
}

const THREE: &str = "classifiers: {segments: [c, a, b]}";

#[test]
fn with_php_each_node_pops_and_the_last_label_becomes_explicit_null() {
    for (changes, version, null) in [(String::new(), V4, 0), (over_ipv6(), V6, 2)] {
        let mut lab = lab_with(true, &all_of(&[THREE, &changes]));
        assert_eq!(
            stacks(&mut lab, &flow(version, 0)),
            [vec![(30001, 64), (10002, 64)], vec![(10002, 63)], vec![(null, 62)]]
        );
    }
    lab_with(true, "classifiers: {segments: b}")
        .forwards(from_client("i") / flow(V6, 0), tunnel("i", "b") / label(2, 64) / flow(V6, 0));
}

#[test]
fn without_php_a_sid_is_swapped_into_its_owners_srgb() {
    let expected =
        [vec![(30003, 64), (30001, 64), (10002, 64)], vec![(10001, 63), (10002, 64)], vec![(20002, 62)]];
    assert_eq!(stacks(&mut lab_with(false, THREE), &payload()), expected);
}

#[test]
fn each_node_has_its_own_php_and_its_own_tunnel() {
    let mut lab = lab_with(
        true,
        "nodes: {b: {sr: {php: false}, tunnel: mpls}, c: {tunnel: mpls-gre, endpoint: '2001:db8::3'}}",
    );
    lab.forwards(
        tunnel("i", "a") / sid("a", "b", 9) / payload(),
        link("a", "b") / sid("b", "b", 8) / payload(),
    );
    lab.forwards(
        link("i", "a") / sid("a", "c", 9) / payload(),
        in_ip("a", "c", V6) / gre() / label(0, 8) / payload(),
    );
}

#[test]
fn the_ingress_copies_the_ip_ttl_unless_told_not_to() {
    let packet = payload().with("ttl", 5);
    for (propagate, ttl) in [(true, 5), (false, 255)] {
        lab_with(
            false,
            &format!(
                "{{classifiers: {{segments: a}}, nodes: {{i: {{sr: {{propagate-ttl: {propagate}}}}}}}}}"
            ),
        )
        .forwards(from_client("i") / &packet, tunnel("i", "a") / sid("a", "a", ttl) / &packet);
    }
}

#[test]
fn the_outgoing_ttl_follows_the_outermost_label_on_arrival() {
    let mut lab = lab_with(false, "");
    let arriving = |ttl| tunnel("i", "a") / label(0, ttl) / sid("a", "a", 200) / sid("a", "b", 1) / payload();
    lab.forwards(arriving(2), tunnel("a", "b") / sid("b", "b", 1) / payload());
    lab.refuses(arriving(1), "ttl-expired");
    lab.refuses(arriving(0), "ttl-expired");
}

#[test]
fn an_expired_label_is_answered_with_the_stack_as_it_arrived() {
    let mut lab = lab_with(true, "");
    let stack = sid("a", "b", 1).with("tc", 3) / sid("b", "c", 7);
    for (version, kind, length_at, unit) in [(V4, 11, 5, 4), (V6, 3, 4, 8)] {
        let message = lab.refuses(tunnel("i", "a") / &stack / flow(version, 0), "ttl-expired");
        let (quote, extension) = message[8..].split_at(unit * usize::from(message[length_at]));
        assert!(message[0] == kind && quote.len() >= 128 && quote.starts_with(&flow(version, 0).bytes()));
        assert_eq!((extension[0], checksum(extension)), (0x20, 0));
        assert_eq!(extension[4..], [&[0, 12, 1, 1], &stack.bytes()[..]].concat());
    }
    lab.drops(tunnel("i", "a") / &stack / payload().with("source", 0x0a00_0001), "ttl-expired");
    lab.drops(tunnel("i", "a") / &stack / control_word() / data(60), "ttl-expired");
}

#[test]
fn a_popped_sid_never_overwrites_the_ttl_of_a_unit_or_an_sff_label() {
    let mut lab = lab_with(true, "{functions: {b2: {labels: [1002, 2002]}}, nodes: {b: {sff-label: 5002}}}");
    for beneath in [
        unit(700, 254, 9),
        stacked(1002, 2002),
        label(5002, 1) / nsh(700, 254, 9),
        entropy(99) / unit(700, 254, 9),
    ] {
        lab.forwards(
            tunnel("i", "a") / sid("a", "b", 40) / &beneath / payload(),
            tunnel("a", "b") / &beneath / payload(),
        );
    }
}

#[test]
fn plain_entries_swap_pop_and_use_tunnels() {
    let mut lab = Lab::new(
        "nodes: {a: {labels: [
          {label: 16, swap: [1048575, 17, 18], via: 192.0.2.2}, {label: 101, via: '2001:db8::3'}, {label: 102, to: b},
          {label: 103, swap: 200, to: c}]}}",
    );
    let arriving = |top| link("i", "a") / label(top, 9);
    lab.forwards(
        arriving(16) / payload(),
        link("a", "b") / label(0xf_ffff, 8) / label(17, 8) / label(18, 8) / payload(),
    );
    lab.forwards(arriving(101) / flow(V6, 0), link("a", "c") / flow(V6, 0));
    lab.forwards(arriving(101) / label(900, 200) / data(60), link("a", "c") / label(900, 8) / data(60));
    lab.forwards(arriving(102) / payload(), tunnel("a", "b") / label(0, 8) / payload());
    lab.forwards(arriving(103) / data(60), tunnel("a", "c") / label(200, 8) / data(60));
}

#[test]
fn a_chain_reaches_a_forwarder_through_a_segment_list() {
    for php in [true, false] {
        for header in ["{}", "{header: nsh, sff-label: 5002}"] {
            let mut lab =
                lab_with(php, &format!("nodes: {{a: {{segments-to: {{b: [i, c]}}}}, b: {header}}}"));
            let journey = lab.walk(&(from_client("i") / payload()));
            let nodes: String = journey.arrivals.iter().map(|arrival| arrival.node).collect();
            assert_eq!((nodes.as_str(), journey.exits.len()), ("iaaicbb", 1));
            assert_eq!(
                peel(&journey.arrivals[6].bytes).labels,
                [(700, 1), (254 << 12, 62)],
                "segments cost no SF TTL"
            );
        }
    }
}

#[test]
fn a_stack_that_has_an_entropy_label_does_not_get_a_second() {
    let mut lab = lab_with(true, "{every-node: {entropy-label: true}, nodes: {a: {segments-to: {b: [c]}}}}");
    let beneath = entropy(4444) / unit(700, 254, 8) / payload();
    lab.forwards(
        link("i", "a") / entropy(4444) / unit(700, 254, 9) / payload(),
        tunnel("a", "c") / sid("c", "b", 255) / &beneath,
    );
    lab.forwards(tunnel("a", "c") / sid("c", "b", 255) / &beneath, tunnel("c", "b") / &beneath);
}

#[test]
fn a_node_sid_serves_as_a_context_label() {
    let functions = "
functions: {a2: {labels: [sid, 2001]}, a3: {labels: [sid, 2003], speaks: ip}, b2: {labels: [sid, 2001]}, i1: {labels: [sid, 2004]}}
classifiers: {node: i, steer: [i1, a2, b2, a3, a2, main]}";
    for changes in [sr(true), sr(false), all_of(&[&sr(true), "every-node: {entropy-label: true}"])] {
        let mut lab = Lab::new(&all_of(&[&changes, functions]));
        assert_eq!(lab.chain_of(&payload()), ["i1", "a2", "b2", "a3", "a2", "a1", "b1"]);
    }
    let returned =
        from_function("a2") / stacked(10001, 2001) / sid("a", "b", 255) / label(2001, 1) / payload();
    lab_with(true, functions).forwards(returned.clone(), tunnel("a", "b") / label(2001, 1) / payload());
    lab_with(false, functions)
        .forwards(returned, tunnel("a", "b") / sid("b", "b", 254) / label(2001, 1) / payload());
}
