//! Ethernet frames and MPLS packets as what a chain carries.

use crate::support::*;

const ETHERNET: &str = "
paths: {main: {payload: ethernet, exit: {port: wan}}}
classifiers: {node: i, port: lan, match: {vlan: 100-199}, steer: main}";

const MPLS: &str = "
paths: {main: {payload: mpls, exit: {via: 203.0.113.88}}}
classifiers: {node: i, match: {label: [500, 501]}, steer: main}";

const THROUGH_NSH: &str = "{functions: {a1: {speaks: nsh}}, nodes: {b: {header: nsh, sff-label: 5002}}}";

/// Its destination starts as an IPv4 header would.
fn customer_frame() -> Packet {
    ethernet(CLIENT_MAC, 0x4600_0000_0001) / vlan(150) / payload()
}

#[track_caller]
fn assert_comes_out(lab: &mut Lab, entering: Frame, leaving: Frame) {
    let journey = lab.walk(&entering);
    assert_eq!(
        (journey.functions, journey.drops, journey.exits.len()),
        (vec!["a1".into(), "b1".into()], vec![], 1)
    );
    assert_eq!(
        (journey.exits[0].port, leaving.packet.differences(&journey.exits[0].bytes)),
        (leaving.port, vec![])
    );
}

#[test]
fn an_ethernet_frame_travels_behind_a_control_word_and_leaves_as_it_came() {
    let (mut lab, frame) = (Lab::new(ETHERNET), customer_frame());
    let carried = |si, ttl| unit(700, si, ttl) / control_word() / &frame;
    lab.forwards(bridged("i", "lan", &frame), tunnel("i", "a") / carried(255, 63));
    lab.forwards(tunnel("i", "a") / carried(255, 63), to_function("a1") / carried(255, 63));
    lab.forwards(from_function("b1") / carried(254, 62), bridged("b", "wan", &frame));
    lab.drops(bridged("i", "lan", &frame.with("vlan.id", 200)), "not-for-us");
    lab.forwards(from_client("i") / payload(), to_server("i") / routed(&payload()));
}

#[test]
fn an_ethernet_frame_passes_nsh_without_its_control_word() {
    let (mut lab, frame) = (Lab::new(&all_of(&[ETHERNET, THROUGH_NSH])), customer_frame());
    lab.forwards(
        link("i", "a") / unit(700, 255, 9) / control_word() / &frame,
        to_function("a1") / nsh(700, 255, 9) / &frame,
    );
    lab.forwards(
        link("a", "b") / nsh(700, 254, 9) / &frame,
        to_function("b1") / unit(700, 254, 9) / control_word() / &frame,
    );
    let broadcast = ethernet(CLIENT_MAC, 0xffff_ffff_ffff) / vlan(100).with("ethertype", 0x0806) / data(42);
    for frame in [frame, broadcast] {
        assert_comes_out(&mut lab, bridged("i", "lan", &frame), bridged("b", "wan", &frame));
    }
}

#[test]
fn frames_are_matched_by_their_ethernet_header_and_the_packet_inside() {
    let rule = "classifiers: {match: {src-mac: '02:00:00:00:cc:77', ethertype: ipv4, dst-port: 443}}";
    let (mut lab, frame) = (Lab::new(&all_of(&[ETHERNET, rule])), customer_frame());
    assert_comes_out(&mut lab, bridged("i", "lan", &frame), bridged("b", "wan", &frame));
    for other in [
        frame.with("source", SERVER_MAC),
        frame.with("udp.destination", 80),
        frame.with("vlan.ethertype", 0x88b5),
    ] {
        lab.drops(bridged("i", "lan", &other), "not-for-us");
    }
}

#[test]
fn an_ethernet_payload_smuggles_nothing_across_the_boundary() {
    let mut lab = Lab::new(ETHERNET);
    let inward = ip("192.0.2.1", "192.0.2.2") / udp(1, 6635) / unit(700, 254, 9);
    for inner in [unit(700, 254, 9), nsh(700, 254, 9), vlan(5) / label(0, 9), inward] {
        let frame = ethernet(CLIENT_MAC, SERVER_MAC) / vlan(150) / inner / payload();
        lab.drops(bridged("i", "lan", &frame), "boundary");
        lab.drops(from_function("b1") / unit(700, 254, 9) / control_word() / &frame, "boundary");
    }
}

#[test]
fn labels_from_outside_ride_unread_and_leave_with_one_ttl_less() {
    let through_nsh = all_of(&[MPLS, THROUGH_NSH]);
    let with_metadata =
        "{metadata: {blue: {label: 3000, type: 1, value: '00'}}, classifiers: {metadata: blue}}";
    for changes in [MPLS, &through_nsh, &all_of(&[&through_nsh, with_metadata])] {
        let mut lab = Lab::new(changes);
        for beneath in [
            payload(),
            unit(700, 255, 9) / payload(),
            in_band(3000, 1, &[0xee; 40]),
            control_word() / customer_frame(),
        ] {
            let leaving = to_server("b") / label(501, 8).with("tc", 5) / &beneath;
            assert_comes_out(&mut lab, from_client("i") / label(501, 9).with("tc", 5) / &beneath, leaving);
        }
        lab.drops(from_client("i") / label(502, 9) / label(500, 9) / payload(), "boundary");
        lab.drops(from_client("a") / label(500, 9) / payload(), "boundary");
    }
}

#[test]
fn an_mpls_payload_expires_at_the_exit() {
    let returned = from_function("b1") / unit(700, 254, 9) / label(500, 1) / payload();
    assert_eq!(Lab::new(MPLS).refuses(returned, "ttl-expired")[0], 11);
}

#[test]
fn an_mpls_payload_lends_its_entropy_label_on_every_link() {
    let mut lab = Lab::new(&all_of(&[MPLS, "every-node: {entropy-label: true}"]));
    let customer = label(500, 9) / label(900, 9) / entropy(4321) / payload();
    lab.forwards(
        from_client("i") / &customer,
        tunnel("i", "a") / entropy(4321) / unit(700, 255, 63) / &customer,
    );
    let onward = tunnel("a", "b") / entropy(4321) / unit(700, 254, 8) / &customer;
    lab.forwards(from_function("a1") / unit(700, 255, 9) / &customer, onward);
}

#[test]
fn a_payload_of_another_kind_than_its_paths_never_leaves() {
    let mut lab = Lab::new("functions: {a1: {speaks: nsh}, b1: {speaks: nsh}}");
    for foreign in [customer_frame(), unit(700, 254, 9) / payload()] {
        lab.drops(from_function("a1") / nsh(700, 254, 9) / &foreign, "unknown-protocol");
        lab.drops(from_function("b1") / nsh(700, 253, 9) / &foreign, "unknown-protocol");
    }
    lab.drops(from_function("b1") / nsh(700, 253, 9).with("next", 2) / payload(), "malformed");
}
