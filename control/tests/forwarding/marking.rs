//! DSCP, TC, flow label, source port and ECN in the headers that a node adds and removes.

use crate::support::*;

/// It passes through `a`, on its way to `b`.
fn transit(packet: &Packet, ttl: u8) -> Packet {
    unit(700, 254, ttl) / packet
}

#[test]
fn by_default_the_tunnel_has_the_payloads_dscp_and_the_payload_keeps_its_own() {
    let (mut lab, packet) = (Lab::new(""), payload().with("dscp", 46));
    let arriving = tunnel("i", "a").with("dscp", 8);
    lab.forwards(arriving / transit(&packet, 9), tunnel("a", "b").with("dscp", 46) / transit(&packet, 8));
}

#[test]
fn dscp_is_copied_from_the_incoming_header_or_set_and_the_next_node_may_insist() {
    let packet = flow(V6, 0).with("dscp", 46).with("ecn", 2);
    for (keys, dscp) in [
        ("a: {marking: {dscp: incoming}}", 8),
        ("a: {marking: {dscp: payload}}", 46),
        ("a: {marking: {dscp: 63}}", 63),
        ("a: {marking: {dscp: 63}}, b: {tunnel-dscp: 26}", 26),
    ] {
        let leaving = tunnel("a", "b").with("dscp", dscp).with("ecn", 2);
        Lab::new(&format!("nodes: {{{keys}}}"))
            .forwards(tunnel("i", "a").with("dscp", 8) / transit(&packet, 9), leaving / transit(&packet, 8));
    }
}

#[test]
fn tc_is_marked_on_transport_labels_and_never_on_a_unit() {
    let packet = payload().with("dscp", 46);
    for (policy, tc) in [("{}", 0), ("{tc: payload}", 5), ("{tc: incoming}", 3), ("{tc: 6}", 6)] {
        let mut lab = Lab::new(&format!(
            "nodes: {{a: {{marking: {policy}}}, b: {{tunnel: mpls, transport-labels: 802}}}}"
        ));
        let arriving = link("i", "a") / label(0, 9).with("tc", 3) / transit(&packet, 9);
        lab.forwards(arriving, link("a", "b") / label(802, 255).with("tc", tc) / transit(&packet, 8));
    }
}

#[test]
fn a_swapped_label_keeps_its_tc_unless_a_policy_sets_it() {
    for (policy, tc) in [("{}", 3), ("{tc: 6}", 6)] {
        let mut lab = Lab::new(&format!(
            "nodes: {{a: {{marking: {policy}, labels: {{label: 100, swap: 200, via: 192.0.2.2}}}}}}"
        ));
        let leaving = link("a", "b") / label(200, 8).with("tc", tc) / payload();
        lab.forwards(link("i", "a") / label(100, 9).with("tc", 3) / payload(), leaving);
    }
}

#[test]
fn the_flow_label_is_copied_or_set() {
    let packet = flow(V6, 0).with("flow-label", 0xaaaaa);
    for (policy, flow_label) in [("payload", 0xaaaaa), ("incoming", 0xbbbbb), ("77", 77)] {
        let mut lab = Lab::new(&all_of(&[
            &over_ipv6(),
            &format!("nodes: {{a: {{marking: {{flow-label: {policy}}}}}}}"),
        ]));
        let arriving = in_udp("i", "a", V6, 6635).with("flow-label", 0xbbbbb) / transit(&packet, 9);
        lab.forwards(
            arriving,
            in_udp("a", "b", V6, 6635).with("flow-label", flow_label) / transit(&packet, 8),
        );
    }
}

#[test]
fn the_source_port_may_be_kept_from_the_incoming_tunnel() {
    let mut lab = Lab::new("nodes: {a: {marking: {source-port: incoming}}}");
    let [arriving, leaving] =
        [tunnel("i", "a"), tunnel("a", "b")].map(|outer| outer.with("udp.source", 54_321));
    lab.forwards(arriving / transit(&payload(), 9), leaving / transit(&payload(), 8));
    let made_here =
        lab.forwards(link("i", "a") / transit(&payload(), 9), tunnel("a", "b") / transit(&payload(), 8));
    assert!(made_here.field("udp.source") >= 49_152);
}

#[test]
fn a_segments_tunnel_is_marked_by_the_same_policies() {
    let packet = flow(V6, 0).with("dscp", 46).with("ecn", 2).with("flow-label", 0xaaaaa);
    let marked = |from, to, dscp, flow_label| {
        in_udp(from, to, V6, 6635).with("dscp", dscp).with("ecn", 2).with("flow-label", flow_label)
    };
    for (policy, at_ingress, in_transit) in [
        ("payload", (46, 0xaaaaa), (46, 0xaaaaa)),
        ("incoming", (46, 0xaaaaa), (8, 0xbbbbb)),
        ("7", (7, 7), (7, 7)),
    ] {
        let mut lab = Lab::new(&all_of(&[
            &over_ipv6(),
            "{nodes: {a: {sr: {index: 1}}, b: {sr: {index: 2}}}, classifiers: {segments: b}}",
            &format!(
                "nodes: {{a: {{marking: {{dscp: {policy}, flow-label: {policy}, source-port: incoming}}}}}}"
            ),
        ]));
        lab.forwards(
            from_client("a") / &packet,
            marked("a", "b", at_ingress.0, at_ingress.1) / label(2, 64) / &packet,
        );
        let [arriving, leaving] =
            [marked("i", "a", 8, 0xbbbbb), marked("a", "b", in_transit.0, in_transit.1)]
                .map(|outer| outer.with("udp.source", 54_321));
        lab.forwards(arriving.clone() / label(16002, 9) / &packet, leaving.clone() / label(2, 8) / &packet);
        let congested = leaving.with("ecn", 3) / label(2, 8) / packet.with("ecn", 3);
        lab.forwards(arriving.with("ecn", 3) / label(16002, 9) / &packet, congested);
    }
}

#[test]
fn ecn_is_copied_outwards() {
    for (version, changes) in [(V4, String::new()), (V6, over_ipv6())] {
        let mut lab = Lab::new(&changes);
        for packet in (0..4).flat_map(|ecn| [V4, V6].map(|inner| (ecn, flow(inner, 0).with("ecn", ecn)))) {
            let (ecn, packet) = packet;
            let imposed = in_udp("i", "a", version, 6635).with("ecn", ecn) / unit(700, 255, 63) / &packet;
            lab.forwards(from_client("i") / &packet, imposed);
        }
    }
}

#[test]
fn ecn_is_carried_inwards_by_the_table_of_rfc_6040() {
    const DROP: u8 = 9;
    // By the inner mark, then the outer: not-ECT, ECT(1), ECT(0), CE.
    const RESULT: [[u8; 4]; 4] = [[0, 0, 0, DROP], [1, 1, 1, 3], [2, 1, 2, 3], [3, 3, 3, 3]];
    let mut lab = Lab::new("{every-node: {sff-label: 5000}, functions: {b1: {speaks: nsh}}}");
    for (inner, outer, version) in (0..32).map(|n| (n % 4, n / 4 % 4, n / 16)) {
        let marked = |ecn| flow(version, 0).with("dscp", 10).with("ecn", ecn);
        let (units, header) =
            (unit(700, 255, 9) / triple(3000), nsh(700, 254, 9).followed_by(&context(1, 1, b"x")));
        let cases = [
            (tunnel("i", "a") / &units, to_function("a1") / &units),
            (in_ip("a", "b", V6) / gre() / label(5000, 1) / &header, to_function("b1") / &header),
        ];
        for (arriving, leaving) in cases {
            let arriving = arriving.with("ecn", outer) / marked(inner as u8);
            match RESULT[inner][outer] {
                DROP => lab.drops(arriving, "congestion"),
                ecn => drop(lab.forwards(arriving, leaving / marked(ecn))),
            }
        }
    }
}
