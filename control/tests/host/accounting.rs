//! No frame makes the host panic or lose count.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::lab::*;
use crate::packets::*;

const REST: &str = r#"functions:
  f: {node: a, port: sf, address: 10.0.2.9, health: {check: bfd}}
  g: {node: a, port: back, mac: "02:00:00:00:00:f2", health: {check: probe}}"#;

/// One of everything that reaches the control thread.
fn packets() -> Vec<Packet> {
    let bfd = [[0x20, 0x60, 3, 24], [0, 0, 0, 7], [0; 4], [0xff; 4], [0xff; 4], [0; 4]];
    vec![
        Packet::icmp(CLIENT.1, GATEWAY.1, (8, 0), 1, &[7; 1450]),
        Packet::icmp("203.0.113.9", GATEWAY.1, (8, 0), 1, &[7; 1450]),
        Packet::icmp("fe80::7", GATEWAY_LINK_LOCAL, (128, 0), 1, b"ping"),
        Packet::solicitation(CLIENT6, GATEWAY6, GATEWAY6, Some(CLIENT.0)),
        Packet::advertisement(CLIENT6, GATEWAY6, "SO", CLIENT.0),
        Packet::udp(CLIENT6, GATEWAY6, (1, 2), b"closed"),
        Packet::udp(CLIENT.1, "203.0.113.9", (1, 2), b"expiring").ttl(1),
        Packet { fragment: 0, ..Packet::udp(CLIENT.1, "203.0.113.9", (1, 2), &[7; 1450]) },
        Packet::udp("10.0.2.9", "10.0.2.1", (49152, 3784), bfd.as_flattened()).ttl(255),
        Packet::udp(B.1, A.1, (49152, 3784), bfd.as_flattened()).ttl(255),
    ]
}

/// A frame, often damaged: behind its checksums, or anywhere.
fn frames() -> impl Strategy<Value = Frame> {
    let damage = || proptest::option::of(any::<(Index, u8)>());
    let change = |bytes: &mut [u8], damage: Option<(Index, u8)>| {
        damage.into_iter().for_each(|(at, value)| bytes[at.index(bytes.len().min(48))] = value);
    };
    let ip = (select(packets()), damage()).prop_map(move |(mut packet, damage)| {
        change(&mut packet.payload, damage);
        packet.frame(CLIENT.0, GATEWAY.0)
    });
    let labelled = (select(vec![500, 14]), ip.clone()).prop_map(|(label, frame)| Frame {
        ethertype: MPLS,
        payload: [labels(&[(label, 1)]), frame.payload].concat(),
        ..frame
    });
    let arp = select(vec![arp_request(CLIENT, GATEWAY.1), arp_reply(ROUTER, A)]);
    (prop_oneof![3 => ip, 1 => labelled, 1 => arp], damage(), proptest::option::weighted(0.2, 0..64_usize))
        .prop_map(move |(mut frame, damage, cut)| {
            change(&mut frame.payload, damage);
            frame.payload.truncate(cut.unwrap_or(usize::MAX));
            frame
        })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(8595),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_frame_is_accounted_for(
        steps in proptest::collection::vec((select(vec![ACCESS, CORE, SF, BACK]), frames(), 0..300_u64), 100),
    ) {
        let a = "bfd: {interval: 100ms}, labels: {label: 500, swap: 501, via: 192.0.2.254},";
        let mut node = Setup { a, b: "bfd: {interval: 100ms},", nodes: "", rest: REST }.start();
        for (port, frame, pause) in steps {
            node.receive(port, &Frame { to: own(port), ..frame });
            node.advance(ms(pause));
        }
        node.engine().finish();
        node.advance(ms(0));
        prop_assert_eq!(node.engine().held(), 0);
    }
}
