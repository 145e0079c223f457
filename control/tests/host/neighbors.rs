//! Resolving next hops, and the frames that wait meanwhile.

use dataplane::{DropReason, PortId};

use crate::lab::*;
use crate::packets::*;

fn to_server(number: u8) -> Packet {
    Packet::udp(CLIENT.1, "203.0.113.9", (1000, 7), &[number])
}

/// The router, if it had this MAC.
fn router(mac: Mac) -> impl Fn(PortId, &Frame) -> Sent {
    move |port, frame| {
        let hears = frame.asks_for(ROUTER.1) && [mac, BROADCAST].contains(&frame.to);
        hears.then(|| (port, arp_reply((mac, ROUTER.1), A))).into_iter().collect()
    }
}

fn numbers(sent: &Sent) -> Vec<u8> {
    sent.iter().filter_map(|(_, frame)| frame.ip()).map(|packet| packet.payload[8]).collect()
}

#[test]
fn held_frames_leave_in_order_once_the_neighbour_answers() {
    let mut node = Setup::default().start();
    let asked: Sent = (0..3).flat_map(|number| node.client_sends(&to_server(number))).collect();
    assert_eq!(only(CORE, asked), arp_request(A, ROUTER.1).padded());

    let sent = node.receive(CORE, &arp_reply(ROUTER, A));
    let expected = (0..3).map(|number| (CORE, to_server(number).ttl(63).frame(A.0, ROUTER.0).padded()));
    assert_eq!(sent, expected.collect::<Sent>());
}

#[test]
fn workers_know_a_functions_answers_before_they_may_overtake_what_waited_for_it() {
    let rest = "
functions: {f: {node: a, port: sf, address: 10.0.2.8}, g: {node: a, port: sf, address: 10.0.2.9}}
paths: {web: {spi: 100, hops: {use: f}}}
classifiers: {node: a, steer: web}";
    let mut node = Setup { rest, ..Setup::default() }.start();
    node.client_sends(&to_server(0));
    let (engine, link) = (node.engine(), dataplane::Link { port: SF, vlan: None });
    assert!(!engine.has_frames_that_waited());
    engine.punt(
        dataplane::Punt::Discovery(link),
        &arp_reply((mac(8), "10.0.2.8"), (own(SF), "10.0.2.1")).bytes(),
        ms(0),
    );
    assert!(engine.has_frames_that_waited());
    for (tables, may_send) in
        [(engine.interim_tables().unwrap(), false), (engine.take_tables().unwrap(), true)]
    {
        assert!(tables.owners[SF.index()].owner(None, dataplane::wire::Mac(mac(8))).is_some());
        let to_function = tables.encaps.iter().any(|encap| encap.port == SF && encap.is_resolved);
        assert_eq!((to_function, !tables.neighbors.is_empty()), (may_send, may_send));
    }
}

#[test]
fn only_the_latest_frames_are_held() {
    let mut node = Setup::default().start();
    for number in 0..100 {
        node.client_sends(&to_server(number));
    }
    assert_eq!(numbers(&node.receive(CORE, &arp_reply(ROUTER, A))), Vec::from_iter(68..100));
    assert_eq!(node.dropped(DropReason::NoNeighbor), 68);
}

#[test]
fn without_ticks_frames_expire_and_the_question_is_repeated() {
    let mut node = Setup::default().start();
    node.client_sends(&to_server(0));
    node.skip(ms(3100));
    assert!(only(CORE, node.client_sends(&to_server(1))).asks_for(ROUTER.1));
    assert_eq!(node.dropped(DropReason::NoNeighbor), 1);
    node.engine().finish();
    assert_eq!((node.dropped(DropReason::NoNeighbor), node.engine().held()), (2, 0));
}

#[test]
fn a_gateway_that_answers_late_is_resolved_ahead_of_traffic() {
    let mut node = Setup::default().start();
    let asked = node.advance(ms(60_000)).iter().filter(|(_, frame)| frame.asks_for(ROUTER.1)).count();
    assert!((50..=61).contains(&asked), "asked {asked} times in a minute");
    node.converse(ms(1200), router(ROUTER.0));
    assert_eq!(only(CORE, node.client_sends(&to_server(0))).to, ROUTER.0);
}

#[test]
fn refreshing_leaves_no_gap() {
    let mut node = Setup::default().start();
    node.converse(ms(100), router(ROUTER.0));
    let mut refreshes = 0;
    for _ in 0..600 {
        let sent = node.converse(ms(100), router(ROUTER.0));
        refreshes +=
            sent.iter().filter(|(_, frame)| frame.asks_for(ROUTER.1) && frame.to == ROUTER.0).count();
        assert_eq!(only(CORE, node.client_sends(&to_server(0))).to, ROUTER.0);
    }
    assert!((10..=12).contains(&refreshes), "{refreshes} refreshes");
}

#[test]
fn a_neighbour_that_changes_its_mac_is_followed() {
    let mut node = Setup::default().start();
    node.converse(ms(100), router(ROUTER.0));

    node.receive(CORE, &arp_request((mac(1), ROUTER.1), ROUTER.1));
    assert_eq!(only(CORE, node.client_sends(&to_server(0))).to, mac(1), "announced");

    node.converse(ms(6500), router(mac(2)));
    assert_eq!(only(CORE, node.client_sends(&to_server(0))).to, mac(2), "unannounced");
}

#[test]
fn a_silent_neighbour_is_forgotten_and_its_route_is_not() {
    let mut node = Setup::default().start();
    node.converse(ms(100), router(ROUTER.0));
    node.advance(ms(11_000));
    assert!(!node.knows(ROUTER.1));
    assert_eq!(numbers(&node.client_sends(&to_server(1))), [0; 0]);
    assert_eq!(numbers(&node.converse(ms(1200), router(ROUTER.0))), [1]);
}

#[test]
fn static_neighbours_are_neither_asked_for_nor_overwritten() {
    let mut node = Node::with_neighbors(Setup::default());
    node.receive(CORE, &arp_request((mac(1), ROUTER.1), A.1));
    node.receive(CORE, &arp_reply((mac(1), ROUTER.1), A));
    assert!(!node.advance(ms(60_000)).iter().any(|(_, frame)| frame.asks_for(ROUTER.1)));
    assert_eq!(only(CORE, node.client_sends(&to_server(0))).to, ROUTER.0);
}

#[test]
fn neighbours_survive_a_new_domain() {
    let mut node = Setup::default().start();
    node.converse(ms(100), router(ROUTER.0));
    node.engine().replace(Setup { b: "entropy-label: true,", ..Setup::default() }.domain()).unwrap();
    assert_eq!(only(CORE, node.client_sends(&to_server(0))).to, ROUTER.0);
}

#[test]
fn a_scan_is_bounded_and_leaves_other_ports_alone() {
    let mut node = Setup::default().start();
    let scan = |n: usize| Packet::udp("2001:db8:9::9", &format!("2001:db8:c::1:{:x}", n % 2000), (1, 2), b"");
    let asked: usize = (0..10_000).map(|n| node.receive(CORE, &scan(n).frame(ROUTER.0, A.0)).len()).sum();
    assert_eq!((asked, node.engine().held()), (512, 1024));

    node.client_sends(&to_server(7));
    assert_eq!(numbers(&node.receive(CORE, &arp_reply(ROUTER, A))), [7]);
    node.advance(ms(5000));
    assert_eq!(node.engine().held(), 0);
    assert!(node.neighbors().iter().all(|row| row.address.is_ipv4()));
}

#[test]
fn a_flood_of_solicitations_is_bounded_and_changes_no_table() {
    let mut node = Setup::default().start();
    node.engine().take_tables();
    for n in 0..5000 {
        let source = format!("2001:db8:c::1:{n:x}");
        let frame =
            Packet::solicitation(&source, GATEWAY6, GATEWAY6, Some(CLIENT.0)).frame(CLIENT.0, GATEWAY.0);
        let link = dataplane::Link { port: ACCESS, vlan: None };
        node.engine().punt(dataplane::Punt::Discovery(link), &frame.bytes(), ms(0));
    }
    assert_eq!(node.engine().tally().generated, 5000);
    assert!(node.engine().take_tables().is_none());
    assert!(node.neighbors().len() <= 1024);
}

#[test]
fn a_full_cache_makes_room_and_keeps_next_hops() {
    let a = r#"labels: {label: 100, via: "2001:db8:c::7"},"#;
    let mut node = Setup { a, ..Setup::default() }.start();
    node.advance(ms(10));
    node.client_sends(&Packet::advertisement(CLIENT6, GATEWAY6, "SO", CLIENT.0));
    let link = dataplane::Link { port: ACCESS, vlan: None };
    for n in 0..9000 {
        let host = format!("2001:db8:c::1:{n:x}");
        let neighbor = dataplane::Neighbor { link, address: host.parse().unwrap() };
        node.engine().punt(dataplane::Punt::Unresolved(neighbor), &[0; 60], ms(20));
        let answer = Packet::advertisement(&host, GATEWAY6, "SO", mac(1)).frame(mac(1), GATEWAY.0);
        node.engine().punt(dataplane::Punt::Discovery(link), &answer.bytes(), ms(20));
    }
    assert!((7000..=8200).contains(&node.neighbors().len()));
    assert!(node.knows(CLIENT6) && node.knows("2001:db8:c::1:2327"));
}
