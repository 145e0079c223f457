//! SFIRs: those that a forwarder announces, and what it makes of others'.

use crate::cat;
use crate::figures::*;
use crate::forwarder::*;
use crate::support::{
    self, Frame, V4, V6, from_client, gpe, gre, in_ip, in_udp, label, link, nsh, payload, unit,
};

const A: &str = "192.0.2.1";

fn reaching(tunnels: &[u8]) -> Forwarder {
    let mut node = Forwarder::new("", "");
    node.hear(&cat![
        function_with("192.0.2.1/1", 33, A, &target(1), tunnels),
        path_to_any(700, 33),
        steer_all(700)
    ]);
    node
}

#[test]
fn each_tunnel_is_sent_as_it_was_announced() {
    let (labels, header) = (|| unit(700, 255, 63), || nsh(700, 255, 63));
    let (usual, outer) = (|| support::tunnel("i", "a"), |value| label(value, 255).any("ttl"));
    let vxlan = support::vxlan(7) / support::ethernet(0, 0x0200_0000_0009).any("source");
    let cases: [(Bytes, Frame); 11] = [
        (tunnel(13, A, &AS_LABELS), usual() / labels()),
        (tunnel(13, "2001:db8::1", &AS_LABELS), in_udp("i", "a", V6, 6635) / labels()),
        (cat![[0, 13, 0, 12], [6, 6, 0, 0, 0, 0, 0, 0], AS_LABELS], usual() / labels()),
        (
            tunnel(13, A, &cat![[8, 2, 0, 99], [7, 1, 40], AS_LABELS]),
            in_udp("i", "a", V4, 99).with("ipv4.dscp", 10) / labels(),
        ),
        (
            tunnel(10, A, &cat![label_stack(&[50, 60]), AS_LABELS]),
            link("i", "a") / outer(50) / outer(60) / labels(),
        ),
        (tunnel(11, A, &AS_LABELS), in_ip("i", "a", V4) / gre() / labels()),
        (
            tunnel(8, A, &cat![[1, 12, 0xc0, 0, 0, 7, 2, 0, 0, 0, 0, 9, 0, 0], AS_LABELS]),
            in_udp("i", "a", V4, 4789) / vxlan / labels(),
        ),
        (tunnel(12, A, &[1, 8, 0x20, 0, 0, 0, 0, 0, 7, 0]), in_udp("i", "a", V4, 4790) / gpe(7) / header()),
        (
            tunnel(10, A, &cat![label_stack(&[50, 900]), AS_NSH]),
            link("i", "a") / outer(50) / label(900, 1) / header(),
        ),
        // Unknown bits and a second representation are ignored, and so is a tunnel that cannot be used.
        (tunnel(13, A, &cat![[16, 2, 0x7f, 0xff], AS_NSH]), usual() / labels()),
        (
            cat![tunnel(99, A, &[]), tunnel(11, A, &[16, 2, 0, 0]), tunnel(13, A, &AS_LABELS)],
            usual() / labels(),
        ),
    ];
    for (tunnels, expected) in cases {
        reaching(&tunnels).lab().forwards(from_client("i") / payload(), expected / payload());
    }
}

#[test]
fn an_unusable_tunnel_says_why() {
    let cases = [
        (tunnel(13, A, &[16, 2, 0, 0]), "both NSH and labels, or for neither"),
        (tunnel(13, A, &[16, 2, 0xc0, 0]), "both NSH and labels, or for neither"),
        (tunnel(13, A, &[]), "asks for NSH, and has no SFF label"),
        (tunnel(9, A, &AS_LABELS), "type is not supported"),
        (tunnel(8, A, &AS_LABELS), "no VNI"),
        (tunnel(13, "224.0.0.1", &AS_LABELS), "no unicast address"),
        (tunnel(13, "192.0.2.4", &AS_LABELS), "this node's own"),
        (tunnel(13, A, &cat![label_stack(&[20; 17]), AS_LABELS]), "deeper than 16"),
    ];
    for (tunnels, reason) in cases {
        let node = reaching(&tunnels);
        assert!(node.problems()[0].contains(reason), "{:?}", node.problems());
        node.lab().drops(from_client("i") / payload(), "no-function");
    }
}

#[test]
fn special_purpose_types_are_ignored() {
    let mut node = Forwarder::new("", "");
    node.hear(&function("192.0.2.1/1", 1, &[])).assert_problem("special-purpose");
    assert!(node.domain.functions.is_empty());
    let mut node = Forwarder::new("endpoint: 192.0.2.4", "functions: {i1: {type: 31}}");
    assert_eq!(node.announces(&[]), [function("192.0.2.4/0", 32, &[])]);
}

#[test]
fn clashing_stacking_labels_cost_a_function_only_its_labels() {
    let cases = [
        (800, 20, "is an SFF label"),
        (700, 20, "is an SPI"),
        (600, 20, "another function"),
        (7, 20, "reserved"),
    ];
    for (context, sf, reason) in cases {
        let mut node = Forwarder::new("sff-label: 800", "functions: {i1: {labels: [600, 20]}}");
        node.hear(&function("192.0.2.1/1", 33, &stacking_labels(context, sf)));
        node.hear(&cat![path_to_any(700, 33), steer_all(700)]).assert_problem(reason);
        node.lab().forwards(
            from_client("i") / payload(),
            support::tunnel("i", "a") / unit(700, 255, 63) / payload(),
        );
    }
}

#[test]
fn the_files_tunnel_to_an_endpoint_wins() {
    let file = file("", "").replace("nodes:\n", "nodes:\n  far: {endpoint: 192.0.2.1, tunnel: mpls}\n");
    let mut node = Forwarder::of(&file, "i");
    node.hear(&cat![function("192.0.2.1/1", 33, &[]), path_to_any(700, 33), steer_all(700)]);
    node.lab().forwards(from_client("i") / payload(), link("i", "a") / unit(700, 255, 63) / payload());
}

#[test]
fn tunnel_packets_are_taken_only_from_announced_endpoints() {
    let mut node = Forwarder::new("", "functions: {i1: {type: firewall}}");
    let arriving = || support::tunnel("b", "i") / unit(700, 255, 63) / payload();
    node.hear(&path_to_any(700, 33)).lab().drops(arriving(), "boundary");
    node.hear(&function("192.0.2.2/0", 32, &[]));
    node.lab().forwards(arriving(), support::to_function("i1") / unit(700, 255, 63) / payload());
    assert_eq!(node.domain.functions.len(), 1);
}

#[test]
fn a_forwarder_announces_its_functions_and_withdraws_one_that_is_down() {
    let functions =
        "functions: {i1: {type: firewall, rd: '192.0.2.4:1', pools: ['7', '8'], labels: [600, 20]},
                                 i2: {type: dpi, rd: '192.0.2.4:2'}}";
    let mut node = Forwarder::new("endpoint: 192.0.2.4", functions);
    let first = function("192.0.2.4/1", 33, &cat![pool(7), pool(8), stacking_labels(600, 20)]);
    assert_eq!(node.announces(&[]), [first.clone(), function("192.0.2.4/2", 35, &[])]);
    assert_eq!(node.announces(&["i1"]), [withdraw(SFC, &sfir("192.0.2.4/1", 33))]);
    assert_eq!(node.announces(&[]), [first]);
    assert_eq!(node.announces(&["i1", "i2"])[0], function("192.0.2.4/0", 32, &[]));
}

#[test]
fn an_nsh_forwarder_announces_the_sff_label_of_each_overlay() {
    let keys = "header: nsh, sff-label: 800, transport-labels: [50], overlays: {blue: {sff-label: 801, route-target: '64512:2'}}";
    let functions =
        "functions: {i1: {type: nat, rd: '192.0.2.4:1'}, i2: {type: nat, rd: '192.0.2.4:2', overlay: blue}}";
    let expected =
        [("192.0.2.4/1", 1, 800), ("192.0.2.4/2", 2, 801)].map(|(distinguisher, overlay, sff_label)| {
            let tunnels = ["192.0.2.4", "2001:db8::4"]
                .map(|it| tunnel(13, it, &cat![label_stack(&[50, sff_label]), AS_NSH]));
            function_with(distinguisher, 40, "192.0.2.4", &target(overlay), &tunnels.concat())
        });
    assert_eq!(Forwarder::new(keys, functions).announces(&[]), expected);
}

#[test]
fn what_one_node_announces_another_reads_as_the_same_keys() {
    let tunnels = [
        "entropy-label: true, tunnel-mtu: 1400, udp-zero-checksum: true, udp-port: 99, tunnel-dscp: 10",
        "tunnel: mpls, transport-labels: [50, 60], header: nsh, sff-label: 800, flow-label: true",
        "tunnel: mpls-gre",
        "tunnel: mpls-ip",
        "tunnel: vxlan, vni: 7, tunnel-mac: '02:00:00:00:00:09'",
        "tunnel: vxlan-gpe, vni: 7, header: nsh",
    ];
    for (keys, labels) in tunnels.into_iter().zip(["[600, 20]", "4097"].into_iter().cycle()) {
        let mut sender = Forwarder::new(keys, &format!("functions: {{i1: {{weight: 3, labels: {labels}}}}}"));
        let mut receiver = Forwarder::new("endpoint: 192.0.2.9", "");
        receiver.hear(&sender.announces(&[]).concat()).assert_no_problem();
        let (own, function) = (&sender.domain.functions[0], &receiver.domain.functions[0]);
        assert_eq!(
            (function.kind, function.weight, function.labels, function.rd),
            (None, 3, own.labels, own.rd)
        );
        let mut expected = sender.domain.nodes["i"].clone();
        (expected.ports, expected.neighbors, expected.bgp, expected.proxy) = Default::default();
        assert_eq!(receiver.domain.nodes[&function.node], expected);
    }
}

#[test]
fn a_derived_rd_stays_when_other_functions_come_and_never_changes() {
    let rd_among = |functions| Forwarder::new("", functions).domain.functions["i2"].rd.unwrap().to_string();
    assert_eq!(rd_among("functions: {i2: {}}"), rd_among("functions: {i1: {}, i3: {}, i2: {}}"));
    assert_eq!(rd_among("functions: {i2: {}}"), "192.0.2.4:62546");
}

/// So many names cannot all hash to different numbers.
#[test]
fn no_two_functions_get_one_rd_whatever_their_node_and_overlay() {
    let function =
        |n: usize| format!("f{n}: {{node: {}{}}}", ["a", "b"][n % 2], ["", ", overlay: blue"][n / 2 % 2]);
    let nodes = [("a", 1), ("b", 2)].map(|(name, last)| {
        format!("{name}: {{endpoint: 192.0.2.{last}, overlays: {{blue: {{sff-label: 800}}}}}}")
    });
    let file = format!(
        "{{version: 1, nodes: {{i: {{endpoint: 192.0.2.4, bgp: {BGP}}}, {}}}, functions: {{{}}}}}",
        nodes.join(", "),
        (0..4000).map(function).collect::<Vec<_>>().join(", ")
    );
    let domain = Forwarder::of(&file, "i").domain;
    let rds: std::collections::BTreeSet<_> = domain.functions.values().map(|it| it.rd.unwrap()).collect();
    assert_eq!(rds.len(), 4000);
}
