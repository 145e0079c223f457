//! Multicast listener discovery, and the search for duplicates of the node's addresses.

use dataplane::DropReason;

use crate::lab::*;
use crate::packets::*;
use crate::vrrp::{VIRTUAL6, with_router};

const GROUPS: [&str; 2] = ["ff02::1:ff00:1", "ff02::1:ff00:a0"];
const ALL_NODES: Mac = [0x33, 0x33, 0, 0, 0, 1];
const ROUTER_ALERT: [u8; 8] = [58, 0, 5, 2, 0, 0, 1, 0];
/// The types of records.
const IS_IN: u8 = 1;
const IS_EX: u8 = 2;
const TO_IN: u8 = 3;
const TO_EX: u8 = 4;

fn mld(src: &str, dst: &str, kind: u8, rest: u32, body: &[u8]) -> Packet {
    let icmp = Packet::icmp(src, dst, (kind, 0), rest, body).bytes();
    Packet::new(src, dst, 0, &[&ROUTER_ALERT, &icmp[40..]].concat()).ttl(1)
}

/// Of version 1 without `sources`.
pub fn query(group: &str, code: u16, sources: Option<&[&str]>) -> Packet {
    let listed =
        sources.map(|all| [vec![2, 125, 0, all.len() as u8], all.iter().flat_map(|it| octets(it)).collect()]);
    mld(
        "fe80::9",
        "ff02::1",
        130,
        u32::from(code) << 16,
        &[octets(group), listed.unwrap_or_default().concat()].concat(),
    )
}

fn report(kind: u8, groups: &[&str]) -> Packet {
    let records: Vec<_> =
        groups.iter().flat_map(|group| [vec![kind, 0, 0, 0], octets(group)].concat()).collect();
    mld(GATEWAY_LINK_LOCAL, "ff02::16", 143, groups.len() as u32, &records)
}

fn on_access(sent: Sent) -> impl Iterator<Item = Packet> {
    sent.into_iter().filter(|(port, _)| *port == ACCESS).filter_map(|(_, frame)| frame.ip())
}

fn reports(node: &mut Node, time: u64) -> Vec<Packet> {
    on_access(node.advance(ms(time))).filter(|packet| packet.protocol == 0).collect()
}

fn settled() -> Node {
    let mut node = Setup::default().start();
    node.advance(ms(5000));
    node
}

fn hears(node: &mut Node, packet: &Packet) {
    assert_eq!(node.receive(ACCESS, &packet.frame(mac(9), ALL_NODES)), []);
}

#[test]
fn groups_are_reported_twice_when_they_are_joined_or_left() {
    let mut node = Setup::default().start();
    let sent = node.advance(ms(5000));
    assert!(!sent.iter().any(|(port, frame)| *port == BACK && frame.ethertype != ARP), "it has no IPv6");
    let packets: Vec<_> = on_access(sent).collect();
    assert_eq!(packets[0], report(TO_EX, &GROUPS), "before the first probe");
    assert_eq!(packets.iter().filter(|packet| packet.protocol == 0).collect::<Vec<_>>(), [&packets[0]; 2]);

    let of_router = ["ff02::12", "ff02::1:ff00:fe", "ff02::1:ff00:207"];
    node.engine().edit(|domain| with_router(domain, VIRTUAL6.1, |_| ())).unwrap();
    assert_eq!(reports(&mut node, 5000), vec![report(TO_EX, &of_router); 2]);
    node.engine().replace(Setup::default().domain()).unwrap();
    assert_eq!(reports(&mut node, 5000), vec![report(TO_IN, &of_router); 2]);

    node.engine().set_link(ACCESS, false);
    node.engine().set_link(ACCESS, true);
    assert_eq!(reports(&mut node, 5000), vec![report(TO_EX, &GROUPS); 2]);
}

#[test]
fn queries_are_answered_once_within_their_time() {
    let mut node = settled();
    let source = [vec![IS_IN, 0, 0, 1], octets(GROUPS[0]), octets(CLIENT6)].concat();
    for (group, sources, expected) in [
        ("::", &[][..], Some(report(IS_EX, &GROUPS))),
        (GROUPS[0], &[], Some(report(IS_EX, &GROUPS[..1]))),
        (GROUPS[0], &[CLIENT6], Some(mld(GATEWAY_LINK_LOCAL, "ff02::16", 143, 1, &source))),
        ("ff02::99", &[], None),
    ] {
        (0..100).for_each(|_| hears(&mut node, &query(group, 1000, Some(sources))));
        assert_eq!(reports(&mut node, 1000), Vec::from_iter(expected));
        assert_eq!(reports(&mut node, 2000), []);
    }
}

#[test]
fn an_old_querier_is_answered_in_version_1_until_it_has_gone() {
    let mut node = settled();
    let old = |src, group| mld(src, group, 131, 0, &octets(group));
    hears(&mut node, &query("::", 1000, None));
    hears(&mut node, &old("fe80::8", GROUPS[1]));
    assert_eq!(
        reports(&mut node, 1000),
        [old(GATEWAY_LINK_LOCAL, GROUPS[0])],
        "the other host spoke for one"
    );

    node.engine().edit(|domain| domain.nodes["a"].ports["access"].addresses.truncate(1)).unwrap();
    assert_eq!(
        reports(&mut node, 2000),
        vec![mld(GATEWAY_LINK_LOCAL, "ff02::2", 132, 0, &octets(GROUPS[0])); 2]
    );
    node.advance(ms(260_000));
    hears(&mut node, &query("::", 0, Some(&[])));
    assert_eq!(reports(&mut node, 100), [report(IS_EX, &GROUPS[1..])]);
}

#[test]
fn a_query_that_may_come_from_beyond_the_link_is_dropped() {
    let (mut node, good) = (settled(), query("::", 0, None));
    let without_alert = Packet::icmp("fe80::9", "ff02::1", (130, 0), 0, &[0; 16]).ttl(1);
    let from = |src, body: &[u8]| mld(src, "ff02::1", 130, 0, body);
    for packet in [good.ttl(2), without_alert, from(CLIENT6, &[0; 16]), from("fe80::9", &[0; 18])] {
        hears(&mut node, &packet);
    }
    assert_eq!((reports(&mut node, 1000), node.dropped(DropReason::Malformed)), (vec![], 4));
}

fn is_probe(packet: &Packet) -> bool {
    packet.src == "::" && packet.payload[8..24] == octets(GATEWAY6)
}

fn answer_to_client(node: &mut Node) -> Option<Packet> {
    on_access(node.client_sends(&Packet::solicitation(CLIENT6, GATEWAY6, GATEWAY6, Some(CLIENT.0)))).next()
}

fn duplicates(node: &mut Node) -> Vec<(String, bool)> {
    node.engine().duplicates(ACCESS).into_iter().map(|row| (row.address.to_string(), row.in_use)).collect()
}

#[test]
fn an_address_displaces_nobody_until_its_probe_has_gone_unanswered() {
    let mut node = Setup::default().start();
    let sent: Vec<_> = on_access(node.advance(ms(1000))).collect();
    let probe = sent.iter().find(|packet| is_probe(packet)).unwrap();
    assert_eq!(
        (&*probe.dst, probe.ttl, probe.payload[0], &probe.payload[24..26]),
        (GROUPS[0], 255, 135, &[14, 1][..])
    );
    assert!(!sent.iter().any(|packet| packet.payload[0] == 136));
    assert_eq!(answer_to_client(&mut node), Some(Packet::advertisement(GATEWAY6, CLIENT6, "RS", GATEWAY.0)));

    hears(&mut node, probe);
    assert_eq!(duplicates(&mut node), [], "a function has sent the probe back under its own MAC");
    node.advance(ms(100));
    assert_eq!(answer_to_client(&mut node), Some(Packet::advertisement(GATEWAY6, CLIENT6, "RSO", GATEWAY.0)));
}

#[test]
fn an_address_that_another_host_has_or_is_taking_is_given_up_until_it_is_free() {
    let defence = Packet::advertisement(GATEWAY6, "ff02::1", "O", mac(9));
    for first in [defence.clone(), Packet::solicitation("::", GROUPS[0], GATEWAY6, None)] {
        let mut node = Setup::default().start();
        node.advance(ms(10));
        hears(&mut node, &first);
        let rival = |port, frame: &Frame| {
            let asks = frame.ip().is_some_and(|packet| is_probe(&packet));
            Vec::from_iter(asks.then(|| (port, defence.frame(mac(9), ALL_NODES))))
        };
        assert!(!on_access(node.converse(ms(20_000), rival)).any(|packet| packet.src == GATEWAY6));
        assert_eq!(
            (duplicates(&mut node), answer_to_client(&mut node)),
            (vec![(GATEWAY6.into(), false)], None)
        );
        assert_eq!(node.client_sends(&Packet::icmp(CLIENT6, GATEWAY6, (128, 0), 1, b"")), []);
        let to_client = Packet::udp("2001:db8:9::9", CLIENT6, (1, 2), b"").frame(ROUTER.0, A.0);
        assert_eq!(only(ACCESS, node.receive(CORE, &to_client)).ip().unwrap().src, GATEWAY_LINK_LOCAL);

        // The node may also ask for the client from the address, if that falls due after its random wait.
        let from_it = on_access(node.advance(ms(10_000))).filter(|packet| packet.src == GATEWAY6);
        let kinds: Vec<_> = from_it.map(|packet| packet.payload[0]).filter(|&kind| kind != 135).collect();
        assert_eq!(kinds, [136, 136], "it is announced twice");
        assert!(duplicates(&mut node).is_empty() && answer_to_client(&mut node).is_some());
    }
}

#[test]
fn a_later_rival_and_one_for_an_ipv4_address_are_only_reported() {
    let mut node = Setup::default().start();
    let probe = arp_request((GATEWAY.0, "0.0.0.0"), GATEWAY.1).padded();
    assert!(node.advance(ms(10)).contains(&(ACCESS, probe)));
    node.receive(ACCESS, &arp_reply((mac(9), GATEWAY.1), (GATEWAY.0, "0.0.0.0")));
    node.advance(ms(2000));
    hears(&mut node, &Packet::advertisement(GATEWAY6, "ff02::1", "O", mac(9)));
    assert_eq!(duplicates(&mut node), [(GATEWAY.1.into(), true), (GATEWAY6.into(), true)]);
    assert!(
        answer_to_client(&mut node).is_some()
            && node.receive(ACCESS, &arp_request(CLIENT, GATEWAY.1)).len() == 1
    );
}
