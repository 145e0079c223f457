//! Sides, owners, passive functions, sticky paths and bypasses, from one speaker to another.

use chainring_control::domain::Side::{self, Inside, Outside};

use crate::bench::*;
use crate::cat;
use crate::figures::*;
use crate::forwarder::*;

const NAT: &str = "inside: {port: sf, vlan: 1}, outside: {port: sf, vlan: 2}";

/// A node with one function, `f`, which has these keys.
fn forwarder(keys: &str) -> Forwarder {
    let file = format!(
        "version: 1
nodes:
  a: {{endpoint: [192.0.2.1, '2001:db8::1'], bgp: {BGP}, ports: {{sf: {{interface: eth0, role: service}}}}}}
functions:
  f: {{node: a, type: nat, speaks: ip, rd: '192.0.2.1:1', {keys}}}"
    );
    Forwarder::of(&file, "a")
}

/// A node that has heard a controller with this file, and the controller's warnings.
fn programmed(rest: &str) -> (Forwarder, Vec<String>) {
    let mut controller = Bench::controller();
    let (warnings, left) = (controller.load(&controller_file("", rest)), controller.join(LEFT, &[]));
    let mut node = Forwarder::new("", "");
    node.hear(&controller.updates(left).concat());
    (node, warnings)
}

fn sides(node: &Forwarder) -> Vec<(u32, Side)> {
    let side = |path| node.domain.entry_side(path, &path.hops[0]);
    node.domain.paths.values().map(|path| (path.spi, side(path))).collect()
}

#[test]
fn sides_and_prefixes_travel_in_experimental_sub_tlvs() {
    let announced = forwarder(&format!("{NAT}, owns: [198.18.0.0/15, '2001:db8:1::/48']")).announces(&[]);
    let extras = cat![[126, 9], *b"ring", [16, 0, 0, 0, 1]];
    let owns = cat![[253, 0, 16], *b"ring", [4, 15, 198, 18], [6, 48, 0x20, 1, 0xd, 0xb8, 0, 1]];
    let tunnels = ["192.0.2.1", "2001:db8::1"].map(|to| tunnel(13, to, &cat![AS_LABELS, extras, owns]));
    assert_eq!(announced, [function_with("192.0.2.1/1", 40, "192.0.2.1", &target(1), &tunnels.concat())]);
}

#[test]
fn another_node_learns_them_also_with_as_many_prefixes_as_a_file_may_have() {
    let owns: Vec<String> = (1..=64).map(|host| format!("'2001:db8:1::{host}'")).collect();
    let mut sender = forwarder(&format!("{NAT}, owns: [{}]", owns.join(", ")));
    let mut receiver = Forwarder::new("", "");
    receiver.hear(&sender.announces(&[]).concat()).assert_no_problem();
    let learned = &receiver.domain.functions[0];
    assert_eq!((learned.mode(), &learned.owns), ("two-sided", &sender.domain.functions[0].owns));
}

#[test]
fn prefixes_that_are_faulty_or_anothers_cost_a_route_nothing_else() {
    let faulty: [&[u8]; 4] =
        [b"ring\x04\x21\0\0\0\0\0", b"ring\x04\x18\x0a", b"ring\x05\0", b"else\x04\x08\x0a"];
    for value in faulty {
        let tunnels = tunnel(13, "192.0.2.1", &cat![tlv(253, value), AS_LABELS]);
        let mut node = Forwarder::new("", "");
        node.hear(&function_with("192.0.2.1/1", 40, "192.0.2.1", &target(1), &tunnels)).assert_no_problem();
        assert_eq!(node.domain.functions[0].owns, []);
    }
}

#[test]
fn a_passive_function_stays_announced_while_it_is_down() {
    let mut sender = forwarder("port: sf, mac: '02:00:00:00:00:09', passive: true");
    let mut receiver = Forwarder::new("", "");
    assert!(receiver.hear(&sender.announces(&[]).concat()).domain.functions[0].passive);
    assert_eq!(sender.announces(&["f"]), [[0; 0]; 0]);
}

#[test]
fn sticky_and_bypass_travel_in_a_tlv_of_their_own() {
    let rest = "paths: {p: {spi: 16, sticky: true, hops: [{type: dpi, bypass: true}, {type: nat}]}}";
    let mut controller = Bench::new(&controller_file("", rest), "ctl");
    let left = controller.join(LEFT, &[]);
    let hops = cat![hop(255, &sft(35, &ANY)), hop(254, &sft(40, &ANY))];
    assert_eq!(
        controller.updates(left),
        [path("198.51.100.1/16", 16, &cat![hops, tlv(254, b"ring\x01\xff")])]
    );

    let (mut node, _) = programmed(rest);
    node.hear(&function("192.0.2.1/1", 40, &[])).assert_no_problem();
    let learned = &node.domain.paths[0];
    assert_eq!((learned.sticky, learned.hops[0].bypass, learned.hops[1].bypass), (true, true, false));

    node.hear(&path("198.51.100.1/16", 16, &cat![hops, tlv(254, b"else\x01\xff")]));
    assert_eq!((node.domain.paths[0].sticky, node.domain.paths[0].hops[0].bypass), (false, false));
}

#[test]
fn a_hop_of_passive_functions_is_skipped_by_a_node_that_knows_none() {
    let functions = "  a: {endpoint: 192.0.2.1}\nfunctions: {ids: {node: a, type: dpi, passive: true}}";
    let (node, _) = programmed(&format!("{functions}\npaths: {{p: {{spi: 16, hops: {{type: dpi}}}}}}"));
    assert!(node.domain.paths[0].hops[0].bypass);
}

#[test]
fn of_a_learned_pair_the_higher_spi_enters_outside_even_before_its_reverse_has_come() {
    let half = |spi: u32, other: u32| {
        let partner = association(&format!("198.51.100.1/{other}"), other);
        path(&format!("198.51.100.1/{spi}"), spi, &cat![partner, hop(255, &sft(40, &ANY))])
    };
    let mut node = Forwarder::new("", "");
    assert_eq!(sides(node.hear(&half(701, 700))), [(701, Outside)]);
    assert_eq!(sides(node.hear(&half(700, 701))), [(701, Outside), (700, Inside)]);
}

#[test]
fn a_controller_announces_no_path_that_would_enter_by_the_wrong_side() {
    let pair = |low: &str, high: &str| {
        programmed(&format!(
            "paths: {{low: {{spi: 16, reverse: high, {low}}}, high: {{spi: 17, reverse: low, {high}}}}}"
        ))
    };
    let (plain, outside) = ("hops: {type: nat}", "enter: outside, hops: {type: nat}");
    for high in [plain, outside, "hops: [{type: nat, enter: outside}, {type: dpi}]"] {
        let (node, warnings) = pair(plain, high);
        assert_eq!((sides(&node), warnings), (vec![(16, Inside), (17, Outside)], vec![]));
    }
    let alone = programmed(&format!("paths: {{p: {{spi: 16, {outside}}}}}"));
    for (node, warnings) in [pair(outside, plain), pair(plain, "hops: {type: nat, enter: inside}"), alone] {
        assert!(node.domain.paths.is_empty());
        assert!(warnings[0].contains("is not announced: BGP cannot carry `enter`"), "{warnings:?}");
    }
}
