//! Adjacency SIDs: label entries that are pinned to one link, and numbers in segment lists.

use crate::support::*;

/// `a` and `b` get a second link, 10.9.0.0/24, on their ports `sf2`. The routes prefer the first.
const SECOND_LINK: &str = "
nodes:
  a:
    ports: {sf2: {role: core, addresses: 10.9.0.1/24}}
    neighbors: {10.9.0.2: '02:00:00:00:02:04', 10.9.0.9: '02:00:00:00:09:09', 'fe80::9': '02:00:00:00:09:09'}
  b: {ports: {sf2: {role: core, addresses: 10.9.0.2/24}}}";
const ROUTER: u64 = 0x0200_0000_0909;

/// Each node's SRGB starts at 10000 times its index.
pub const SR: &str = "
nodes:
  a: {sr: {index: 1, srgb: [10000, 10099]}}
  b: {sr: {index: 2, srgb: [20000, 20099]}}
  c: {sr: {index: 3, srgb: [30000, 30099]}}
  i: {sr: {index: 4, srgb: [40000, 40099]}}";

fn lab(changes: &str) -> Lab {
    Lab::new(&all_of(&[SR, SECOND_LINK, changes]))
}

/// A frame of `a` on the second link.
fn on_second_link(frame: Frame, next_hop: u64) -> Frame {
    frame.with("ethernet.source", port_mac("a", "sf2")).with("ethernet.destination", next_hop).on("sf2")
}

#[test]
fn a_pinned_entry_tunnels_every_flow_over_its_link_and_an_unpinned_one_follows_the_routes() {
    let b = port_mac("b", "sf2");
    for (pin, next_hop) in [
        ("port: sf2", b),
        ("via: 10.9.0.2", b),
        ("via: 10.9.0.9", ROUTER),
        ("via: 'fe80::9', port: sf2", ROUTER),
    ] {
        let mut lab =
            lab(&format!("nodes: {{a: {{labels: [{{label: 101, to: b, {pin}}}, {{label: 102, to: b}}]}}}}"));
        for packet in (0..32).map(|n| flow(V4, n)) {
            let onward = tunnel("a", "b") / label(20003, 8) / &packet;
            let arriving = |top| tunnel("i", "a") / label(top, 9) / label(20003, 9) / &packet;
            lab.forwards(arriving(101), on_second_link(onward.clone(), next_hop));
            lab.forwards(arriving(102), onward.clone());
            lab.forwards(arriving(10002), onward);
        }
    }
}

#[test]
fn a_port_picks_among_the_routes_and_the_entry_never_takes_another_link() {
    let mut lab = lab("
nodes:
  a:
    routes: {prefix: 192.0.2.3/32, via: [10.9.0.9, 192.0.2.2]}
    labels: [{label: 101, to: c, port: sf2}, {label: 102, to: i, port: sf2}, {label: 103, to: c, via: 192.0.3.1}]");
    for packet in (0..32).map(|n| flow(V4, n)) {
        let onward = on_second_link(tunnel("a", "c") / label(0, 8) / &packet, ROUTER);
        lab.forwards(tunnel("i", "a") / label(101, 9) / &packet, onward);
    }
    lab.refuses(tunnel("c", "a") / label(102, 9) / payload(), "no-route");
    lab.refuses(tunnel("i", "a") / label(103, 9) / payload(), "no-route");
}

#[test]
fn a_native_entry_takes_a_port_for_its_link_local_neighbour() {
    lab("nodes: {a: {labels: {label: 101, swap: 200, via: 'fe80::9', port: sf2}}}").forwards(
        link("i", "a") / label(101, 9) / payload(),
        on_second_link(link("a", "b") / label(200, 8) / payload(), ROUTER),
    );
}

/// The nodes that a packet from the client passes after the ingress, each with the labels that it gets.
fn stacks(lab: &mut Lab) -> Vec<(&'static str, Vec<u32>)> {
    let journey = lab.walk(&(from_client("i") / payload()));
    assert_eq!((journey.exits.len(), journey.drops), (1, vec![]));
    let labels = |arrival: &Arrival| peel(&arrival.bytes).labels.iter().map(|(label, _)| *label).collect();
    journey.arrivals[1..].iter().map(|arrival| (arrival.node, labels(arrival))).collect()
}

#[test]
fn the_sid_after_an_adjacency_is_in_the_srgb_of_the_node_that_it_leads_to() {
    for next in ["to: c", "via: 192.0.2.3"] {
        let mut lab = lab(&format!(
            "{{nodes: {{a: {{labels: {{label: 102, {next}}}}}}}, classifiers: {{node: i, segments: [a, 102, b]}}}}"
        ));
        assert_eq!(stacks(&mut lab), [("a", vec![102, 30002]), ("c", vec![30002]), ("b", vec![0])]);
    }
}

#[test]
fn a_number_may_be_a_node_sid_or_an_entry_that_swaps() {
    let mut lab = lab("
nodes: {a: {labels: {label: 102, swap: 30002, to: c}}}
classifiers: {node: i, segments: [40001, 0x66, c]}");
    let expected = [("a", vec![102, 20003]), ("c", vec![30002, 20003]), ("b", vec![20003]), ("c", vec![0])];
    assert_eq!(stacks(&mut lab), expected);
}

#[test]
fn the_ingress_reads_a_first_number_itself() {
    let entries = "nodes: {a: {labels: [{label: 101, to: b, port: sf2}, {label: 102, swap: 900, via: 10.9.0.9}, {label: 103, via: 10.9.0.9}]}}";
    let sends = |segments: &str, expected| {
        lab(&all_of(&[entries, &format!("classifiers: {{node: a, segments: {segments}}}")]))
            .forwards(from_client("a") / payload(), expected);
    };
    sends("[101, c]", on_second_link(tunnel("a", "b") / label(20003, 64) / payload(), port_mac("b", "sf2")));
    sends("[a, 101]", on_second_link(tunnel("a", "b") / label(0, 64) / payload(), port_mac("b", "sf2")));
    sends("[102, 901]", on_second_link(link("a", "b") / label(900, 64) / label(901, 64) / payload(), ROUTER));
    sends("[103]", on_second_link(link("a", "b") / payload(), ROUTER));
    lab("classifiers: {node: a, segments: [104]}").drops(from_client("a") / payload(), "no-function");
}

#[test]
fn a_nodes_name_comes_before_a_label() {
    lab(
        "{nodes: {'102': {endpoint: 192.0.2.9, sr: {index: 9}}}, classifiers: {node: i, segments: [a, 102]}}",
    )
    .forwards(from_client("i") / payload(), tunnel("i", "a") / label(10009, 64) / payload());
}

#[test]
fn chain_traffic_takes_adjacencies_too() {
    let (returned, onward) =
        (from_function("a1") / unit(700, 255, 9) / payload(), unit(700, 254, 8) / payload());
    lab("nodes: {a: {labels: {label: 101, to: b, port: sf2}, segments-to: {b: [101]}}}")
        .forwards(returned.clone(), on_second_link(tunnel("a", "b") / &onward, port_mac("b", "sf2")));
    lab("nodes: {a: {labels: {label: 101, via: 192.0.2.3}, segments-to: {b: [101]}}}")
        .forwards(returned.clone(), link("a", "c") / label(30002, 255) / &onward);
    let mut lab = lab("nodes: {a: {segments-to: {b: [c, 103]}}, c: {labels: {label: 103, to: b}}}");
    lab.forwards(returned, tunnel("a", "c") / label(103, 255) / &onward);
    assert_eq!(lab.chain_of(&payload()), ["a1", "b1"]);
}

#[test]
fn the_ingress_names_the_mtu_of_the_pinned_link() {
    for (next, mtu) in
        [("to: b, port: sf2", 1400 - 28 - 4), ("via: 10.9.0.2", 1400 - 4), ("to: b", 9000 - 28 - 8)]
    {
        let mut lab = lab(&format!(
            "nodes: {{a: {{ports: {{sf2: {{mtu: 1400}}}}, labels: {{label: 101, {next}}}}}}}
classifiers: {{node: i, segments: [a, 101, c]}}"
        ));
        let message = lab.refuses(from_client("i") / sized(V4, mtu + 1), "too-big");
        assert_eq!(big_endian(&message[6..8]) as usize, mtu);
        assert_eq!(lab.walk(&(from_client("i") / sized(V4, mtu))).drops, [""; 0]);
    }
}
