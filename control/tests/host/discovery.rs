//! What the node says in ARP and neighbour discovery, and what it believes.

use dataplane::DropReason;

use crate::lab::*;
use crate::packets::*;

const GROUP: (Mac, &str) = ([0x33, 0x33, 0xff, 0, 0, 1], "ff02::1:ff00:1");
const ALL_NODES: (Mac, &str) = ([0x33, 0x33, 0, 0, 0, 1], "ff02::1");

fn solicitation() -> Packet {
    Packet::solicitation(CLIENT6, GROUP.1, GATEWAY6, Some(CLIENT.0))
}

#[test]
fn arp_is_answered_for_the_ports_address_and_the_endpoint_only() {
    let mut node = Setup::default().start();
    for address in [GATEWAY.1, A.1] {
        let reply = only(ACCESS, node.receive(ACCESS, &arp_request(CLIENT, address)));
        assert_eq!(reply, arp_reply((GATEWAY.0, address), CLIENT).padded());
    }
    for address in ["198.51.100.8", "10.0.2.1"] {
        assert_eq!(node.receive(ACCESS, &arp_request(CLIENT, address)), []);
    }
    assert_eq!(node.engine().tally().consumed, 4);
}

#[test]
fn arp_is_answered_on_a_functions_vlan() {
    let rest = "functions: {f: {node: a, port: sf, vlan: 20, address: 10.0.2.9}}";
    let mut node = Setup { rest, ..Setup::default() }.start();
    let (function, port) = ((mac(9), "10.0.2.9"), (own(SF), "10.0.2.1"));
    let reply = only(SF, node.receive(SF, &arp_request(function, port.1).tagged(20)));
    assert_eq!(reply, arp_reply(port, function).tagged(20).padded());
    assert_eq!(node.receive(SF, &arp_request(function, port.1).tagged(21)), []);
}

#[test]
fn only_hosts_on_the_link_that_ask_for_us_are_learned() {
    let mut node = Setup::default().start();
    let unwanted = [
        arp_request(CLIENT, "198.51.100.8"),
        arp_request(CLIENT, CLIENT.1),
        arp_reply(CLIENT, GATEWAY),
        arp_request((CLIENT.0, "203.0.113.5"), GATEWAY.1),
        arp_request((CLIENT.0, "0.0.0.0"), GATEWAY.1),
        arp_request((CLIENT.0, "198.51.100.255"), GATEWAY.1),
        arp_request((CLIENT.0, GATEWAY.1), GATEWAY.1),
        arp_request((BROADCAST, CLIENT.1), GATEWAY.1),
        Packet::advertisement(CLIENT6, GATEWAY6, "SO", CLIENT.0).frame(CLIENT.0, GATEWAY.0),
    ];
    for frame in unwanted {
        node.receive(ACCESS, &frame);
        assert_eq!(node.neighbors(), [], "after {frame:?}");
    }
    node.receive(ACCESS, &arp_request(CLIENT, GATEWAY.1));
    assert!(node.knows(CLIENT.1));
}

#[test]
fn solicitations_are_answered_for_global_and_link_local_addresses() {
    let mut node = Setup::default().start();
    let link_local_group = ([0x33, 0x33, 0xff, 0, 0, 0xa0], "ff02::1:ff00:a0");
    for (target, to) in
        [(GATEWAY6, GROUP), (GATEWAY6, (GATEWAY.0, GATEWAY6)), (GATEWAY_LINK_LOCAL, link_local_group)]
    {
        let question = Packet::solicitation(CLIENT6, to.1, target, Some(CLIENT.0)).frame(CLIENT.0, to.0);
        let answer = Packet::advertisement(target, CLIENT6, "RSO", GATEWAY.0).frame(GATEWAY.0, CLIENT.0);
        assert_eq!(only(ACCESS, node.receive(ACCESS, &question)), answer);
    }
    assert!(node.knows(CLIENT6));
}

#[test]
fn an_address_is_defended_against_duplicate_address_detection() {
    let question = Packet::solicitation("::", GROUP.1, GATEWAY6, None).frame(CLIENT.0, GROUP.0);
    let answer = Packet::advertisement(GATEWAY6, ALL_NODES.1, "RO", GATEWAY.0).frame(GATEWAY.0, ALL_NODES.0);
    assert_eq!(only(ACCESS, Setup::default().start().receive(ACCESS, &question)), answer);
}

#[test]
fn invalid_discovery_messages_are_dropped() {
    let with_byte = |at: usize, value| {
        let mut packet = solicitation();
        packet.payload[at] = value;
        packet
    };
    let invalid = [
        ("it crossed a router", solicitation().ttl(254)),
        ("a code", with_byte(1, 1)),
        ("a multicast target", with_byte(8, 0xff)),
        ("an empty option", with_byte(25, 0)),
        ("an option beyond the end", with_byte(25, 2)),
        ("a multicast MAC", with_byte(26, 1)),
        ("a MAC without an address", Packet::solicitation("::", GROUP.1, GATEWAY6, Some(CLIENT.0))),
        ("a unicast check for duplicates", Packet::solicitation("::", GATEWAY6, GATEWAY6, None)),
        ("solicited, but to all", Packet::advertisement(CLIENT6, ALL_NODES.1, "SO", CLIENT.0)),
    ];
    for (fault, packet) in invalid {
        let mut node = Setup::default().start();
        assert_eq!(node.receive(ACCESS, &packet.frame(CLIENT.0, GROUP.0)), [], "{fault}");
        assert_eq!((node.dropped(DropReason::Malformed), node.neighbors()), (1, vec![]), "{fault}");
    }
    let (mut node, mut corrupt) = (Setup::default().start(), solicitation().frame(CLIENT.0, GROUP.0));
    corrupt.payload[42] ^= 1;
    assert_eq!(node.receive(ACCESS, &corrupt), []);
    assert_eq!(node.dropped(DropReason::BadChecksum), 1);
}

#[test]
fn an_advertisement_replaces_a_mac_only_with_the_override_flag() {
    let mut node = Setup::default().start();
    let ping = Packet::icmp(CLIENT6, GATEWAY6, (128, 0), 1, b"hello");
    let group = ([0x33, 0x33, 0xff, 0, 0, 7], "ff02::1:ff00:7");
    let question =
        Packet::solicitation(GATEWAY6, group.1, CLIENT6, Some(GATEWAY.0)).frame(GATEWAY.0, group.0);
    assert_eq!(only(ACCESS, node.client_sends(&ping)), question);
    let released = node.client_sends(&Packet::advertisement(CLIENT6, GATEWAY6, "S", CLIENT.0));
    assert_eq!(only(ACCESS, released).to, CLIENT.0);

    for (flags, expected) in [("S", CLIENT.0), ("O", mac(8))] {
        node.client_sends(&Packet::advertisement(CLIENT6, GATEWAY6, flags, mac(8)));
        assert_eq!(only(ACCESS, node.client_sends(&ping)).to, expected);
    }
}

#[test]
fn addresses_are_announced_at_the_start_and_when_a_link_returns() {
    let mut node = Setup::default().start();
    let mut on_access = |up| -> Vec<Frame> {
        node.engine().set_link(ACCESS, up);
        node.advance(ms(10_000))
            .into_iter()
            .filter(|(port, _)| *port == ACCESS)
            .map(|(_, frame)| frame)
            // What else it says is MLD, and probes for duplicates.
            .filter(|frame| frame.ip().map_or(frame.payload[14] != 0, |packet| packet.src == GATEWAY6))
            .collect()
    };
    let v4 = arp_request(GATEWAY, GATEWAY.1).padded();
    let v6 = Packet::advertisement(GATEWAY6, ALL_NODES.1, "RO", GATEWAY.0).frame(GATEWAY.0, ALL_NODES.0);
    let twice = [v4.clone(), v6.clone(), v4, v6];
    assert_eq!(on_access(true), twice);
    assert_eq!(on_access(true), []);
    assert_eq!(on_access(false), []);
    assert_eq!(on_access(true), twice);
}
