//! Which rule takes a packet from outside.

use crate::support::*;

/// A lab whose rule with these keys steers into the path 701. All else takes the path 700.
fn lab_with(rule: &str) -> Lab {
    Lab::new(&format!(
        "{{paths: {{other: {{spi: 701, hops: {{use: a2}}}}}}, classifiers: [{{{rule}}}, {{steer: main}}]}}"
    ))
}

#[track_caller]
fn assert_takes(terms: &str, taken: &[Packet], passed_over: &[Packet]) {
    let mut lab = lab_with(&format!("match: {{{terms}}}, steer: other"));
    for (spi, packet) in
        taken.iter().map(|packet| (701, packet)).chain(passed_over.iter().map(|packet| (700, packet)))
    {
        lab.forwards(from_client("i") / packet, tunnel("i", "a").any("dscp") / unit(spi, 255, 63) / packet);
    }
}

fn v4() -> Packet {
    ip(CLIENT[V4], SERVER[V4])
}

fn v6() -> Packet {
    ip(CLIENT[V6], SERVER[V6])
}

#[test]
fn every_term_must_hold_and_any_of_its_values_will_do() {
    let to = |address| ip(CLIENT[V4], address) / tcp(1024, 80);
    assert_takes(
        "dst: [203.0.113.64/27, '2001:db8:5::/64'], protocol: [tcp, sctp], src-port: 1024-2048, dst-port: [80, 8000-8080]",
        &[
            to("203.0.113.64"),
            to("203.0.113.95"),
            v6() / tcp(2048, 8080),
            v4().with("protocol", 132) / udp(1500, 8000),
        ],
        &[
            to("203.0.113.63"),
            to("203.0.113.96"),
            v4() / udp(1024, 80),
            v4() / tcp(1023, 80),
            v6() / tcp(1024, 8081),
        ],
    );
    assert_takes("src: 0.0.0.0/0", &[payload()], &[flow(V6, 0)]);
    assert_takes(
        "dscp: [ef, 1-2]",
        &[payload().with("dscp", 46), flow(V6, 0).with("dscp", 2)],
        &[payload().with("dscp", 3)],
    );
    assert_takes("port: 443", &[payload(), v6() / tcp(443, 1)], &[v4() / udp(1, 2)]);
    assert_takes(
        "icmp-type: 8, icmp-code: 0",
        &[v4() / icmp(8, 0)],
        &[v4() / icmp(8, 1), v4() / udp(0x0800, 1)],
    );
    assert_takes("length: 100-200", &[sized(V4, 100), sized(V6, 200)], &[sized(V4, 99), sized(V6, 201)]);
}

#[test]
fn a_packet_without_ports_fails_every_port_term() {
    assert_takes("dst-port: 0-65535", &[v4() / udp(0, 0)], &[v4() / icmp(0, 0), v6() / gre() / data(8)]);
}

#[test]
fn ports_and_protocol_are_found_behind_options_and_extension_headers() {
    let chain = extension("hop-by-hop")
        / extension("routing")
        / fragment(1, 0, true)
        / extension("destination-options");
    let headers = [v4().followed_by(&[1; 40]), v6() / chain];
    let [taken, passed_over] =
        [53, 54].map(|port| headers.clone().map(|headers| headers.with("id", port) / udp(1, port)));
    assert_takes("protocol: udp, dst-port: 53", &taken, &passed_over);
}

fn later_fragments() -> [Packet; 2] {
    [v4().with("df", 0).with("offset", 5), v6() / fragment(1, 5, false)].map(|header| header / udp(1, 2))
}

#[test]
fn a_later_fragment_is_steered_without_regard_to_port_terms() {
    for packet in later_fragments() {
        lab_with("match: {protocol: udp, dst-port: 53}, steer: other")
            .forwards_late(from_client("i") / &packet, tunnel("i", "a") / unit(701, 255, 63) / &packet);
    }
    assert_takes("protocol: tcp, dst-port: 53", &[], &later_fragments());
}

#[test]
fn a_later_fragment_skips_route_and_drop_rules_that_have_port_terms() {
    for packet in later_fragments() {
        for action in ["route", "drop"] {
            lab_with(&format!("match: {{dst-port: 2}}, action: {action}"))
                .forwards_late(from_client("i") / &packet, tunnel("i", "a") / unit(700, 255, 63) / &packet);
        }
        lab_with("match: {protocol: udp}, action: drop").drops(from_client("i") / &packet, "policy");
    }
}

#[test]
fn a_first_fragment_without_its_ports_is_malformed() {
    let mut lab = Lab::new("");
    lab.drops(
        from_client("i") / v4().with("df", 0).with("more", 1).with("protocol", 6) / data(3),
        "malformed",
    );
    lab.drops(from_client("i") / v6() / fragment(1, 0, true).with("protocol", 17), "malformed");
    lab.drops(
        from_client("i") / v6() / fragment(1, 0, true) / extension("routing").with("size", 9),
        "malformed",
    );
}

#[test]
fn a_rule_applies_only_on_its_nodes_and_ports() {
    let mut lab = lab_with("node: [i, c], port: wan, action: drop");
    lab.drops(from_server("i") / answer(V4, 0), "policy");
    lab.drops(from_server("c") / answer(V6, 0), "policy");
    lab.forwards(from_server("b") / answer(V4, 0), tunnel("b", "a") / unit(700, 255, 63) / answer(V4, 0));
    lab.forwards(from_client("i") / payload(), tunnel("i", "a") / unit(700, 255, 63) / payload());
}

#[test]
fn what_no_rule_takes_is_routed_as_is_what_a_rule_routes() {
    Lab::new("").forwards(from_client("a") / payload(), to_server("a") / routed(&payload()));
    lab_with("action: route").forwards(from_client("i") / flow(V6, 0), to_server("i") / routed(&flow(V6, 0)));
}

#[test]
fn the_classifier_leaves_even_the_last_ip_ttl_alone() {
    let packet = payload().with("ttl", 1);
    Lab::new("").forwards(from_client("i") / &packet, tunnel("i", "a") / unit(700, 255, 63) / &packet);
}

#[test]
fn a_rule_may_hold_the_first_hop_to_one_type() {
    let mut lab = Lab::new(
        "functions: {a1: {type: firewall}, c1: {type: dpi}}
paths: {main: {hops: {type: [firewall, dpi]}}}
classifiers: {steer: main, type: dpi}",
    );
    assert!((0..20).all(|n| lab.chain_of(&flow(V4, n)) == ["c1"]));
}
