//! Whom a frame is for, and whom it is from.

use crate::support::*;

fn at_a1() -> Packet {
    unit(700, 255, 30) / payload()
}

#[test]
fn a_frame_that_ends_inside_a_header_is_malformed() {
    let mut lab = Lab::new("every-node: {entropy-label: true, sff-label: 5000, vni: 9}");
    let whole_frames = [
        from_client("i") / payload(),
        from_client("i") / flow(V6, 0),
        in_udp("i", "a", V6, 4789) / vxlan(9) / ethernet(1, 2) / at_a1(),
        link("i", "a") / entropy(99) / unit(700, 255, 9),
        link("i", "a") / label(5000, 1) / nsh(700, 255, 9).followed_by(&context(1, 1, b"abcdef")),
        from_function("a1") / unit(700, 255, 9).with("bottom", 0),
    ];
    for frame in whole_frames {
        let bytes = frame.packet.bytes();
        for len in 0..bytes.len() {
            let outcome = lab.receive(frame.to, frame.port, &bytes[..len]);
            assert_eq!(outcome.drops, ["malformed"], "{:?} cut to {len} bytes", peel(&bytes));
        }
    }
}

#[test]
fn impossible_lengths_and_versions_are_malformed() {
    let mut lab = Lab::new("");
    for (field, value) in [("version", 5), ("words", 4), ("length", 19), ("length", 1000)] {
        lab.drops(from_client("i") / payload().with(field, value), "malformed");
        lab.drops((tunnel("i", "a") / at_a1()).with(field, value), "malformed");
    }
    lab.drops(from_client("i").with("ethertype", 0x86dd) / payload(), "malformed");
    lab.drops(from_client("i").with("ethertype", 0x0800) / flow(V6, 0), "malformed");
    for len in [0, 7, 500] {
        lab.drops(tunnel("i", "a").with("udp.length", len) / at_a1(), "malformed");
    }
}

#[test]
fn a_wrong_ipv4_checksum_is_refused_wherever_the_header_is_acted_on() {
    let (mut lab, damaged) = (Lab::new(""), payload().with("checksum", 0x1234));
    lab.drops(from_client("i") / &damaged, "bad-checksum");
    lab.drops(link("i", "a") / &damaged, "bad-checksum");
    lab.drops(from_function("b1") / unit(700, 254, 9) / &damaged, "bad-checksum");
}

#[test]
fn another_mac_or_vlan_is_not_for_us() {
    let mut lab = Lab::new("nodes: {a: {ports: {core: {vlan: 30}}}}");
    let tagged = |id| link("i", "a") / vlan(id) / at_a1();
    lab.forwards(tagged(30), to_function("a1") / at_a1());
    lab.forwards(tagged(30).with("priority", 0b1010), to_function("a1") / at_a1());
    lab.drops(tagged(31), "not-for-us");
    lab.drops(link("i", "a") / at_a1(), "not-for-us");
    lab.drops(tagged(30).with("destination", port_mac("a", "lan")), "not-for-us");
    lab.drops(from_client("a") / vlan(30) / payload(), "not-for-us");
    lab.drops(from_client("a").with("destination", SERVER_MAC) / payload(), "not-for-us");
}

#[test]
fn a_ports_vlan_is_on_what_it_sends() {
    let mut lab = Lab::new("every-node: {tunnel: mpls, ports: {core: {vlan: 30}, wan: {vlan: 40}}}");
    lab.forwards(from_client("i") / payload(), link("i", "a") / vlan(30) / unit(700, 255, 63) / payload());
    lab.forwards(
        from_function("b1") / unit(700, 254, 9) / payload(),
        to_server("b") / vlan(40) / routed(&payload()),
    );
}

#[test]
fn port_and_vlan_name_a_function_and_the_mac_decides_between_several() {
    let mut lab = Lab::new("functions: {a1: {vlan: 11}}");
    let onward = tunnel("a", "b") / unit(700, 254, 29) / payload();
    lab.forwards(from_function("a1").with("source", 0x0200_0000_7777_u64) / vlan(11) / at_a1(), onward);
    lab.drops(from_function("a1") / vlan(12) / at_a1(), "unknown-function");
    lab.drops(from_function("a1") / at_a1(), "unknown-function");
    lab.drops(from_function("a1").on("sf2") / vlan(11) / at_a1(), "unknown-function");
    lab.drops(from_function("a2") / at_a1(), "not-allowed");
}

#[test]
fn a_function_is_heard_only_in_the_form_that_it_speaks() {
    let mut lab = Lab::new("functions: {a2: {speaks: nsh}, a3: {speaks: ip}}");
    let (labels, header) = (at_a1(), nsh(700, 254, 9) / payload());
    let wrong = [
        ("a1", &header),
        ("a1", &payload()),
        ("a2", &labels),
        ("a2", &payload()),
        ("a3", &labels),
        ("a3", &header),
    ];
    for (function, packet) in wrong {
        lab.drops(from_function(function) / packet, "unknown-protocol");
    }
}

#[test]
fn plain_ip_on_a_core_port_is_routed_and_other_protocols_are_unknown() {
    let mut lab = Lab::new("");
    for version in [V4, V6] {
        lab.forwards(link("a", "i") / flow(version, 0), to_server("i") / routed(&flow(version, 0)));
    }
    for frame in [link("i", "a"), from_client("i"), from_function("a1")] {
        lab.drops(frame.with("ethertype", 0x88cc) / data(50), "unknown-protocol");
    }
}
