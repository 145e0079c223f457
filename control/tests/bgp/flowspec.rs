//! FlowSpec routes on a classifier (RFC 9015 section 7.4, RFC 8955, RFC 8956).

use crate::cat;
use crate::figures::*;
use crate::forwarder::*;
use crate::support::{
    CLIENT, Packet, SERVER, V4, V6, data, fragment, from_client, icmp, ip, payload, peel, tcp, udp,
};

/// Paths 700 to 703 go to a firewall on `a`; 710 has two hops, the second with a choice of DPI on `b` and NAT on `c`.
fn classifier(rest: &str) -> Forwarder {
    let mut node = Forwarder::new("", rest);
    let functions = [("192.0.2.1/1", 33), ("192.0.2.2/1", 35), ("192.0.2.3/1", 40)]
        .map(|(it, kind)| function(it, kind, &[]));
    let two_hops = cat![hop(250, &sft(33, &ANY)), hop(240, &cat![sft(35, &ANY), sft(40, &ANY)])];
    node.hear(&cat![
        functions.concat(),
        [700, 701, 702, 703].map(|spi| path_to_any(spi, 33)).concat(),
        path(RD, 710, &two_hops)
    ]);
    node
}

/// `SPI/SI to NODE`, `routed`, or the drop's reason.
fn fate(node: &Forwarder, packet: &Packet) -> String {
    let outcome = node.lab().send(&(from_client("i") / packet));
    let Some((_, frame)) = outcome.sent.first() else { return outcome.drops[0].into() };
    match peel(frame).labels[..] {
        [(spi, _), (si, _)] => format!("{spi}/{} to {}", si >> 12, frame[33]),
        _ => "routed".into(),
    }
}

fn header(version: usize) -> Packet {
    ip(CLIENT[version], SERVER[version])
}

#[track_caller]
fn assert_matches(family: [u8; 3], components: &[u8], taken: &[Packet], left: &[Packet]) {
    let mut node = classifier("");
    node.hear(&rule(family, components, &steer(700, 0, 0))).assert_no_problem();
    for (packets, expected) in [(taken, "700/255 to 1"), (left, "routed")] {
        for (index, packet) in packets.iter().enumerate() {
            assert_eq!(fate(&node, packet), expected, "packet {index}");
        }
    }
}

#[test]
fn a_learned_rule_keeps_to_the_unnamed_table() {
    for (tenant, is_steered) in [("wan", true), ("lan", false)] {
        let mut node = Forwarder::new(&format!("ports: {{{tenant}: {{vrf: blue}}}}"), "");
        let everything = rule(FLOW4, &[1, 8, 203], &steer(700, 0, 0));
        node.hear(&cat![function("192.0.2.1/1", 33, &[]), path_to_any(700, 33), everything]);
        let outcome = node.lab().send(&(from_client("i") / payload()));
        assert_eq!(outcome.sent.iter().any(|(port, _)| *port == "core"), is_steered, "{outcome:?}");
    }
}

#[test]
fn prefixes() {
    let between = |source, destination| ip(source, destination) / udp(1, 2);
    let left = [between("198.51.101.1", SERVER[V4]), header(V6) / udp(1, 2)];
    assert_matches(FLOW4, &[1, 25, 203, 0, 113, 0, 2, 24, 198, 51, 100], &[payload()], &left);
    assert_matches(FLOW4, &[1, 25, 203, 0, 113, 128], &[], &[payload()]);
    let offset = [1, 32, 0, 0x20, 1, 0x0d, 0xb8, 2, 104, 65, 0x24, 0x68, 0xac, 0xf1, 0x34];
    let taken = ["2001:db8::1234:5678:9a00:1", "3fff::9234:5678:9aff:0"].map(|it| between(it, SERVER[V6]));
    assert_matches(FLOW6, &offset, &taken, &[between("2001:db8::1234:5678:9b00:1", SERVER[V6]), payload()]);
}

#[test]
fn ports_and_every_comparison() {
    let to = |port| header(V4) / udp(1, port);
    let range_or_8080 = [5, 0x03, 137, 0x45, 139, 0x91, 0x1f, 0x90];
    assert_matches(FLOW4, &range_or_8080, &[137, 139, 8080].map(to), &[136, 140, 8081].map(to));
    assert_matches(FLOW4, &[5, 0x02, 10, 0x44, 14, 0xc6, 12], &[11, 13].map(to), &[10, 12, 14].map(to));
    assert_matches(FLOW4, &[5, 0x00, 9, 0xb1, 0, 0, 0, 0, 0, 0, 0, 7], &[to(7)], &[to(9)]);
    assert_matches(FLOW4, &[4, 0x81, 25], &[to(25), header(V4) / tcp(25, 1)], &[to(26)]);
    assert_matches(FLOW4, &[6, 0x81, 1], &[to(2)], &[header(V4) / udp(2, 1)]);
}

#[test]
fn a_port_matches_only_where_there_is_a_tcp_or_udp_header() {
    let later = header(V4).with("df", 0).with("offset", 10) / udp(1, 25);
    let sctp = header(V4).with("protocol", 132) / udp(1, 25) / data(8);
    assert_matches(FLOW4, &[5, 0x87, 0], &[header(V4) / udp(1, 25)], &[later, sctp, header(V4) / icmp(8, 0)]);
}

#[test]
fn protocol_icmp_length_dscp_and_flow_label() {
    assert_matches(FLOW4, &[3, 0x86, 17], &[header(V4) / tcp(1, 2)], &[payload()]);
    for (family, version, protocol) in [(FLOW4, V4, 1), (FLOW6, V6, 58)] {
        let with = |kind, code| header(version).with("protocol", protocol) / icmp(kind, code);
        assert_matches(
            family,
            &[7, 0x81, 3, 8, 0x81, 1],
            &[with(3, 1)],
            &[with(3, 2), with(4, 1), header(version) / udp(0x0301, 1)],
        );
        let sized = |length| crate::support::sized(version, length);
        assert_matches(family, &[10, 0x81, 100], &[sized(100)], &[sized(99), sized(101)]);
        assert_matches(family, &[11, 0x81, 46], &[sized(100).with("dscp", 46)], &[sized(100)]);
    }
    let labelled = |label| header(V6).with("flow-label", label) / udp(1, 2);
    assert_matches(FLOW6, &[13, 0xa1, 0, 0x0a, 0xbc, 0xde], &[labelled(0xabcde)], &[labelled(0xbcde)]);
}

#[test]
fn tcp_flags() {
    let with = |flags| header(V4) / tcp(1, 2).with("flags", flags);
    assert_matches(
        FLOW4,
        &[9, 0x01, 0x02, 0xc2, 0x10],
        &[with(0x02), with(0x42)],
        &[with(0x12), with(0), payload()],
    );
    assert_matches(FLOW4, &[9, 0x90, 0xf1, 0x04], &[with(0x100), with(0x04)], &[with(0xfb)]);
}

#[test]
fn fragments() {
    let piece = |offset, more| {
        header(V4).with("df", 0).with("offset", offset).with("more", more) / udp(1, 2) / data(8)
    };
    let (whole, first, middle, last) = (|| piece(0, 0), || piece(0, 1), || piece(2, 1), || piece(2, 0));
    assert_matches(FLOW4, &[12, 0x80, 5], &[payload(), first()], &[whole(), middle(), last()]);
    assert_matches(FLOW4, &[12, 0x80, 2], &[middle(), last()], &[whole(), first()]);
    assert_matches(FLOW4, &[12, 0x80, 8], &[last()], &[whole(), first(), middle()]);
    let piece = |offset, more| header(V6) / fragment(1, offset, more) / udp(1, 2) / data(8);
    assert_matches(FLOW6, &[12, 0x81, 5], &[piece(0, true)], &[piece(2, true), header(V6) / udp(1, 2)]);
}

#[test]
fn rules_apply_by_precedence_and_after_the_files() {
    let by_precedence: [&[u8]; 4] =
        [&[1, 24, 203, 0, 113, 3, 0x81, 17], &[1, 24, 203, 0, 113], &[1, 8, 203], &[2, 32, 198, 51, 100, 77]];
    let mut node = classifier("classifiers: [{match: {protocol: tcp}, action: drop}]");
    for index in [2, 0, 3, 1] {
        node.hear(&rule(FLOW4, by_precedence[index], &steer(700 + index as u32, 0, 0)));
    }
    assert_eq!(fate(&node, &(header(V4) / tcp(1, 2))), "policy");
    for (spi, components) in (700..).zip(by_precedence) {
        assert_eq!(fate(&node, &payload()), format!("{spi}/255 to 1"));
        node.hear(&withdraw(FLOW4, &flow(components)));
    }
    assert_eq!(fate(&node, &payload()), "routed");
}

#[test]
fn the_action_picks_the_hop_and_the_type_or_is_not_used() {
    let cases = [
        (steer(710, 0, 0), "710/250 to 1"),
        (steer(710, 0, 33), "710/250 to 1"),
        (steer(710, 240, 35), "710/240 to 2"),
        (steer(710, 240, 40), "710/240 to 3"),
        (cat![steer(999, 0, 0), steer(701, 0, 0), steer(702, 9, 0)], "701/255 to 1"),
        (steer(999, 0, 0), "routed"),
        (steer(710, 245, 0), "routed"),
        (steer(710, 240, 33), "routed"),
    ];
    for (actions, expected) in cases {
        let mut node = classifier("");
        assert_eq!(fate(node.hear(&rule(FLOW4, &[1, 0], &actions)), &payload()), expected);
        assert_eq!(node.problems().len(), usize::from(expected == "routed"));
    }
}

#[test]
fn a_rule_may_drop_or_accept_and_other_actions_are_refused() {
    let rate = |rate: f32| cat![[0x80, 6, 0, 0], rate.to_be_bytes()];
    for (actions, expected) in [(rate(0.0), "policy"), (vec![], "routed"), (rate(9.0), "700/255 to 1")] {
        let mut node = classifier("");
        assert_eq!(
            fate(node.hear(&cat![steer_all(700), rule(FLOW4, &[1, 8, 203], &actions)]), &payload()),
            expected
        );
    }
}

#[test]
fn a_rule_that_nothing_can_match_says_so() {
    let mut node = classifier("");
    node.hear(&rule(FLOW4, &[5, 0x81, 80, 7, 0x81, 8], &steer(700, 0, 0)))
        .assert_problem("no packet can match");
}

#[test]
fn route_targets_say_whose_rule_it_is() {
    let node_target = |last| vec![1, 2, 192, 0, 2, last, 0, 0];
    let with =
        |targets: &[u8]| announce(FLOW4, &[], &flow(&[1, 0]), &communities(&cat![targets, steer(700, 0, 0)]));
    let cases = [
        (vec![], true),
        (target(2), false),
        (cat![target(1), node_target(4)], true),
        (cat![target(1), node_target(5)], false),
    ];
    for (targets, applies) in cases {
        assert_eq!(fate(classifier("").hear(&with(&targets)), &payload()) != "routed", applies);
    }
    let mut two_overlays = Forwarder::new("overlays: {blue: {sff-label: 800, route-target: '64512:2'}}", "");
    two_overlays.hear(&with(&[])).assert_problem("none of its route targets");
}
