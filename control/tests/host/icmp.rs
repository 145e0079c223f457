//! Pings, ICMP errors and packets that are too big.

use dataplane::DropReason;

use crate::lab::*;
use crate::packets::*;

const SERVER: &str = "203.0.113.9";
const CHAIN: &str = r#"
functions: {f: {node: b, port: sf, mac: "02:00:00:00:00:0f"}}
paths: {web: {spi: 100, hops: {use: f}}}
classifiers: {node: a, match: {dst-port: 80}, steer: web}"#;

fn node() -> Node {
    let a = "labels: {label: 500, swap: 501, via: 192.0.2.254},";
    Node::with_neighbors(Setup { a, rest: CHAIN, ..Setup::default() })
}

fn to_client(packet: Packet) -> Sent {
    vec![(ACCESS, packet.frame(GATEWAY.0, CLIENT.0).padded())]
}

fn expiring() -> Packet {
    Packet::udp(CLIENT.1, SERVER, (1000, 33434), b"trace").ttl(1)
}

#[test]
fn pings_are_answered_from_the_address_that_was_asked() {
    let mut node = node();
    for (client, own, request, reply) in
        [(CLIENT.1, GATEWAY.1, 8, 0), (CLIENT.1, A.1, 8, 0), (CLIENT6, GATEWAY6, 128, 129)]
    {
        let sent = node.client_sends(&Packet::icmp(client, own, (request, 0), 0x70001, b"odd").ttl(1));
        assert_eq!(sent, to_client(Packet::icmp(own, client, (reply, 0), 0x70001, b"odd")));
    }
}

#[test]
fn a_link_local_ping_is_answered_on_its_link() {
    let mut node = node();
    node.client_sends(&Packet::solicitation(
        "fe80::7",
        GATEWAY_LINK_LOCAL,
        GATEWAY_LINK_LOCAL,
        Some(CLIENT.0),
    ));
    let sent = node.client_sends(&Packet::icmp("fe80::7", GATEWAY_LINK_LOCAL, (128, 0), 1, b""));
    assert_eq!(sent, to_client(Packet::icmp(GATEWAY_LINK_LOCAL, "fe80::7", (129, 0), 1, b"")));
}

#[test]
fn a_corrupt_ping_is_not_answered() {
    let (mut node, mut frame) =
        (node(), Packet::icmp(CLIENT.1, GATEWAY.1, (8, 0), 1, b"").frame(CLIENT.0, GATEWAY.0));
    frame.payload[27] ^= 1;
    assert_eq!(node.receive(ACCESS, &frame), []);
    assert_eq!(node.dropped(DropReason::BadChecksum), 1);
}

#[test]
fn a_closed_port_is_unreachable() {
    let mut node = node();
    for (client, own, error) in [(CLIENT.1, A.1, (3, 3)), (CLIENT6, GATEWAY6, (1, 4))] {
        let packet = Packet::udp(client, own, (1000, 33434), b"trace");
        assert_eq!(
            node.client_sends(&packet),
            to_client(Packet::icmp(own, client, error, 0, &packet.bytes()))
        );
    }
    assert_eq!(node.dropped(DropReason::UnknownProtocol), 2);
}

#[test]
fn a_missing_route_is_reported_at_a_limited_rate_that_spares_other_errors() {
    let mut node = node();
    for (client, own, far, error) in
        [(CLIENT.1, GATEWAY.1, "198.18.0.1", (3, 0)), (CLIENT6, GATEWAY6, "2001:db8:9::9", (1, 0))]
    {
        let packet = Packet::udp(client, far, (1000, 7), b"lost");
        assert_eq!(
            node.client_sends(&packet),
            to_client(Packet::icmp(own, client, error, 0, &packet.bytes()))
        );
    }
    let lost = Packet::udp(CLIENT.1, "198.18.0.1", (1000, 7), b"lost");
    for (pause, answers) in [(1000, 200), (50, 50)] {
        node.skip(ms(pause));
        assert_eq!((0..500).flat_map(|_| node.client_sends(&lost)).count(), answers);
    }
    assert_eq!((node.client_sends(&expiring()).len(), node.dropped(DropReason::NoRoute)), (1, 1002));

    node.skip(ms(1000));
    let unreported = [
        Packet::icmp(CLIENT.1, "198.18.0.1", (3, 0), 0, &lost.bytes()),
        Packet { fragment: 100, ..lost.clone() },
        Packet { src: "198.51.100.255".into(), ..lost.clone() },
        Packet { dst: "239.1.1.1".into(), ..lost.clone() },
        Packet::udp(CLIENT6, "ff0e::1", (1000, 7), b""),
    ];
    assert!(unreported.iter().all(|packet| node.client_sends(packet).is_empty()));
    assert_eq!(node.receive(ACCESS, &lost.frame(CLIENT.0, BROADCAST)), []);
}

#[test]
fn an_error_comes_from_the_port_that_leads_back() {
    let mut node = node();
    let error = Packet::icmp(GATEWAY.1, CLIENT.1, (11, 0), 0, &expiring().bytes());
    assert_eq!(node.client_sends(&expiring()), to_client(error));

    let from_afar = Packet { src: "203.0.113.5".into(), ..expiring() };
    let error = only(CORE, node.client_sends(&from_afar)).ip().unwrap();
    assert_eq!((error.src, error.dst), (A.1.into(), from_afar.src));
}

#[test]
fn some_packets_never_cause_an_error() {
    let from = |src: &str| Packet { src: src.into(), ..expiring() };
    let unreported = [
        ("an error", Packet::icmp(CLIENT.1, SERVER, (3, 3), 0, &expiring().bytes()).ttl(1)),
        ("an ICMPv6 error", Packet::icmp(CLIENT6, "2001:db8:2::9", (1, 4), 0, &[0; 48]).ttl(1)),
        ("a later fragment", Packet { fragment: 100, ..expiring() }),
        ("no route back", from("100.64.0.1")),
        ("from a broadcast address", from("198.51.100.255")),
        ("from ourselves", from(GATEWAY.1)),
        ("to a broadcast address", Packet { dst: "192.0.2.255".into(), ..expiring() }),
    ];
    for (what, packet) in unreported {
        let mut node = Node::with_neighbors(Setup::default());
        assert_eq!(node.client_sends(&packet), [], "{what}");
        assert_eq!(
            (node.dropped(DropReason::IpTtlExpired), node.engine().tally().generated),
            (1, 0),
            "{what}"
        );
    }
    let mut node = Node::with_neighbors(Setup::default());
    assert_eq!((node.client_sends(&from("224.0.0.9")), node.dropped(DropReason::Martian)), (vec![], 1));
}

#[test]
fn an_expired_label_is_reported_with_the_stack() {
    let stack = labels(&[(500, 1), (777, 9)]);
    let mut extension = [&[0x20, 0, 0, 0, 0, 12, 1, 1], &stack[..]].concat();
    let sum = checksum(&extension);
    extension[2..4].copy_from_slice(&sum);

    let families =
        [(CLIENT.1, SERVER, GATEWAY.1, 11, 32 << 16), (CLIENT6, "2001:db8:9::9", GATEWAY6, 3, 16 << 24)];
    for ((client, server, own, kind, length), size) in families.into_iter().flat_map(|f| [(f, 5), (f, 500)]) {
        let mut quote = Packet::udp(client, server, (1000, 33434), &vec![7; size]).bytes();
        let sent = node().receive(CORE, &Frame::new(B.0, A.0, MPLS, &[&stack[..], &quote].concat()));
        quote.resize(128, 0);
        assert_eq!(
            sent,
            to_client(Packet::icmp(own, client, (kind, 0), length, &[quote, extension.clone()].concat()))
        );
    }
}

#[test]
fn the_mtu_that_is_told_is_the_largest_that_passes() {
    let mtu = 1400 - 20 - 8 - 8;
    let families = [
        (CLIENT.1, SERVER, GATEWAY.1, (3, 4), 28, 576),
        (CLIENT6, "2001:db8:9::9", GATEWAY6, (2, 0), 48, 1280),
    ];
    for (client, server, own, error, headers, longest) in families {
        let mut node = node();
        let of_size = |size: usize| Packet::udp(client, server, (1000, 80), &vec![7; size - headers]);
        assert_eq!(only(CORE, node.client_sends(&of_size(mtu))).payload.len(), 1400);

        let big = of_size(mtu + 1);
        let error = Packet::icmp(own, client, error, mtu as u32, &big.bytes()[..longest - headers]);
        assert_eq!(node.client_sends(&big), to_client(error));
        assert_eq!(node.dropped(DropReason::TooBig), 1);
    }
}

#[test]
fn fragments_wait_for_their_neighbour_and_add_up() {
    let mut node = Setup::default().start();
    let packet = Packet { fragment: 0, ..Packet::udp(CLIENT.1, SERVER, (1000, 7), &[7; 1472]) };
    assert!(only(CORE, node.client_sends(&packet)).asks_for(ROUTER.1));
    let sent = node.receive(CORE, &arp_reply(ROUTER, A));
    let fragments: Vec<_> = sent.iter().filter_map(|(_, frame)| frame.ip()).collect();
    assert_eq!(fragments.iter().map(|piece| piece.fragment).collect::<Vec<_>>(), [0x2000, 1376 / 8]);
    assert_eq!(
        fragments.into_iter().flat_map(|piece| piece.payload).collect::<Vec<_>>(),
        packet.bytes()[20..]
    );
}

#[test]
fn errors_are_limited_by_kind() {
    let mut node = node();
    let flood = |node: &mut Node| (0..1000).map(|_| node.client_sends(&expiring()).len()).sum::<usize>();
    assert_eq!(flood(&mut node), 200);
    assert_eq!(node.client_sends(&Packet::udp(CLIENT.1, SERVER, (1000, 80), &[0; 1400])).len(), 1);
    node.skip(ms(50));
    assert_eq!(flood(&mut node), 50);
    assert_eq!(node.dropped(DropReason::IpTtlExpired), 2000);
}

#[test]
fn a_flood_of_pings_is_limited() {
    let (mut node, ping) = (node(), Packet::icmp(CLIENT.1, GATEWAY.1, (8, 0), 1, b""));
    assert_eq!((0..1500).map(|_| node.client_sends(&ping).len()).sum::<usize>(), 1000);
    assert_eq!(node.dropped(DropReason::ControlBusy), 500);
}
