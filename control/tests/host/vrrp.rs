//! VRRP against a scripted peer. `tests/live/test_vrrp.py` tries it against keepalived.

use chainring_control::domain::{self, Domain, Vrrp};
use chainring_control::engine::Offline;
use chainring_control::engine::report::{VrrpRow, VrrpState};
use dataplane::{Buffer, DropReason, Forwarder, Millis, PortId, Verdict, Verdicts};

use crate::lab::*;
use crate::packets::*;

pub const VIRTUAL: (Mac, &str) = ([0, 0, 0x5e, 0, 1, 7], "198.51.100.254");
pub const VIRTUAL6: (Mac, &str) = ([0, 0, 0x5e, 0, 2, 7], "2001:db8:c::fe");
const PEER: &str = "198.51.100.2";
const GROUP: (Mac, &str) = ([1, 0, 0x5e, 0, 0, 18], "224.0.0.18");
const CHAINS: &str = r#"
functions:
  f: {node: a, port: sf, mac: "02:00:00:00:00:f1"}
  g: {node: a, port: back, address: 10.0.3.9}
paths: {web: {spi: 100, hops: {use: f}}, mail: {spi: 101, hops: {use: g}}}
classifiers: [{node: a, match: {dst-port: 80}, steer: web}, {node: a, match: {dst-port: 25}, steer: mail}]"#;

/// With virtual router 7 on the access port, at priority 100 and 100 ms.
pub fn with_router(domain: &mut Domain, address: &str, change: impl FnOnce(&mut Vrrp)) {
    let addresses = vec![address.parse().expect("an address")];
    let mut vrrp = Vrrp { id: 7, addresses, priority: 100, interval: ms(100), pseudo_header: None };
    change(&mut vrrp);
    domain.nodes["a"].ports["access"].vrrp = vec![vrrp];
}

fn configure(node: &mut Node, address: &str, change: impl FnOnce(&mut Vrrp)) {
    node.engine().edit(|domain| with_router(domain, address, change)).expect("the node stays");
}

fn backup_for(address: &str) -> Node {
    let mut node = Node::with_neighbors(Setup { rest: CHAINS, ..Setup::default() });
    configure(&mut node, address, |_| ());
    node.advance(ms(10));
    node
}

fn master() -> Node {
    let mut node = backup_for(VIRTUAL.1);
    node.advance(ms(2000));
    node
}

fn row(node: &mut Node) -> VrrpRow {
    let now = node.now();
    node.engine().vrrp(now).remove(0)
}

fn message(src: &str, (priority, centiseconds): (u8, u8), addresses: &[&str], pseudo_header: bool) -> Packet {
    let dst = if src.contains(':') { "ff02::12" } else { GROUP.1 };
    let mut bytes = vec![0x31, 7, priority, addresses.len() as u8, 0, centiseconds, 0, 0];
    bytes.extend(addresses.iter().flat_map(|address| octets(address)));
    let pseudo = [octets(src), octets(dst), vec![0, 112, 0, bytes.len() as u8]].concat();
    let sum = checksum(&[if pseudo_header { &pseudo[..] } else { &[] }, &bytes].concat());
    bytes[6..8].copy_from_slice(&sum);
    Packet::new(src, dst, 112, &bytes).ttl(255)
}

pub fn from_peer(priority: u8) -> Packet {
    message(PEER, (priority, 10), &[VIRTUAL.1], true)
}

fn hears(node: &mut Node, packet: &Packet) -> Vec<Packet> {
    advertisements(&node.receive(ACCESS, &packet.frame(VIRTUAL.0, GROUP.0)))
}

fn advertisements(sent: &Sent) -> Vec<Packet> {
    sent.iter().filter_map(|(_, frame)| frame.ip()).filter(|packet| packet.protocol == 112).collect()
}

fn priorities(sent: &Sent) -> Vec<u8> {
    advertisements(sent).iter().map(|packet| packet.payload[2]).collect()
}

fn to_server() -> Frame {
    Packet::udp(CLIENT.1, "203.0.113.9", (1000, 7), b"data").frame(CLIENT.0, VIRTUAL.0)
}

#[test]
fn a_backup_takes_over_after_three_intervals_and_its_skew() {
    let mut node = backup_for(VIRTUAL.1);
    // The master's interval counts, and not the node's own: 3 * 200 + 156 / 256 * 200 ms.
    hears(&mut node, &message(PEER, (100, 20), &[VIRTUAL.1], true));
    assert_eq!(row(&mut node).mismatch.as_deref(), Some("198.51.100.2 has another interval"));
    assert_eq!(priorities(&node.advance(ms(720))), [0; 0]);

    let sent: Vec<_> =
        node.advance(ms(10)).into_iter().filter(|(_, frame)| frame.from == VIRTUAL.0).collect();
    let mut announcement = arp_request(VIRTUAL, VIRTUAL.1).padded();
    announcement.payload[18..24].copy_from_slice(&VIRTUAL.0);
    assert_eq!(advertisements(&sent), [message(GATEWAY.1, (100, 10), &[VIRTUAL.1], true)]);
    assert_eq!((sent[0].1.to, &sent[1..]), (GROUP.0, &[(ACCESS, announcement)][..]));
    assert_eq!(priorities(&node.advance(ms(10_000))), [100; 100]);
}

#[test]
fn over_ipv6_the_first_address_is_link_local() {
    let mut node = backup_for(VIRTUAL6.1);
    let sent: Sent =
        node.advance(ms(370)).into_iter().filter(|(_, frame)| frame.from == VIRTUAL6.0).collect();
    let addresses = ["fe80::200:5eff:fe00:207", VIRTUAL6.1];
    assert_eq!(advertisements(&sent), [message(GATEWAY_LINK_LOCAL, (100, 10), &addresses, true)]);
    let announcements = addresses.map(|address| {
        let packet = Packet::advertisement(address, "ff02::1", "RO", VIRTUAL6.0);
        (ACCESS, packet.frame(VIRTUAL6.0, [0x33, 0x33, 0, 0, 0, 1]))
    });
    assert_eq!((sent[0].1.to, &sent[1..]), ([0x33, 0x33, 0, 0, 0, 0x12], &announcements[..]));

    let question = Packet::solicitation(CLIENT6, "ff02::1:ff00:fe", VIRTUAL6.1, Some(CLIENT.0));
    let answer = Packet::advertisement(VIRTUAL6.1, CLIENT6, "RSO", VIRTUAL6.0).frame(GATEWAY.0, CLIENT.0);
    assert_eq!(
        only(ACCESS, node.receive(ACCESS, &question.frame(CLIENT.0, [0x33, 0x33, 0xff, 0, 0, 0xfe]))),
        answer
    );
}

#[test]
fn only_the_master_answers_and_forwards() {
    let ping = Packet::icmp(CLIENT.1, VIRTUAL.1, (8, 0), 1, b"").frame(CLIENT.0, VIRTUAL.0);
    let frames = [arp_request(CLIENT, VIRTUAL.1), ping, to_server()];
    let mut node = master();
    let [arp, echo, routed] = frames.each_ref().map(|frame| node.receive(ACCESS, frame));
    assert_eq!(only(ACCESS, arp), Frame { from: GATEWAY.0, ..arp_reply(VIRTUAL, CLIENT) }.padded());
    assert_eq!(only(ACCESS, echo).ip(), Some(Packet::icmp(VIRTUAL.1, CLIENT.1, (0, 0), 1, b"")));
    assert_eq!(only(CORE, routed).to, ROUTER.0);
    assert_eq!(node.receive(CORE, &to_server()), [], "another port");
    assert_eq!(node.receive(ACCESS, &to_server().tagged(5)), [], "another VLAN");

    hears(&mut node, &from_peer(101));
    assert!(frames.iter().all(|frame| node.receive(ACCESS, frame).is_empty()));
    assert_eq!(node.dropped(DropReason::NotForUs), 4);
    let from_afar = Packet::icmp("203.0.113.9", VIRTUAL.1, (8, 0), 1, b"").frame(ROUTER.0, A.0);
    assert!(only(ACCESS, node.receive(CORE, &from_afar)).asks_for(VIRTUAL.1), "it is the master's");
}

#[test]
fn the_cache_serves_the_virtual_mac_until_the_node_steps_back() {
    let (mut node, mut worker, mut verdicts) =
        (backup_for(VIRTUAL.1), Forwarder::new(0), Verdicts::default());
    let mut burst = |node: &mut Node| {
        node.engine().edit(|_| ()).unwrap();
        let (tables, before) = (node.engine().take_tables().unwrap(), worker.slow_path_frames());
        let mut frames = vec![Buffer::new(&to_server().padded().bytes()); 32];
        worker.forward_burst(&tables, ACCESS, &mut frames, &mut verdicts, Millis(0));
        (verdicts.get(31), worker.slow_path_frames() - before)
    };
    node.advance(ms(400));
    assert_eq!(burst(&mut node), (Verdict::Send(CORE), 1));
    hears(&mut node, &from_peer(200));
    assert_eq!(burst(&mut node).0, Verdict::Drop(DropReason::NotForUs));
}

#[test]
fn no_tunnel_from_outside_reaches_a_virtual_address() {
    for mut node in [backup_for(VIRTUAL.1), master()] {
        assert_eq!(node.client_sends(&Packet::udp(CLIENT.1, VIRTUAL.1, (1, 6635), &labels(&[(100, 1)]))), []);
        assert_eq!(node.dropped(DropReason::Boundary), 1);
    }
}

#[test]
fn the_higher_priority_wins_and_then_the_higher_address() {
    for (source, priority, stays) in
        [(PEER, 99, true), (PEER, 0, true), ("10.0.0.1", 100, true), (PEER, 100, false)]
    {
        let mut node = master();
        let answers = hears(&mut node, &message(source, (priority, 10), &[VIRTUAL.1], true));
        assert_eq!((row(&mut node).state == VrrpState::Master, answers.len()), (stays, stays.into()));
    }
    let mut node = backup_for(VIRTUAL.1);
    for (priority, expected) in [(100, VrrpState::Backup), (99, VrrpState::Master)] {
        for _ in 0..4 {
            hears(&mut node, &from_peer(priority));
            node.advance(ms(100));
        }
        assert_eq!(row(&mut node).state, expected);
    }
}

#[test]
fn a_master_that_leaves_is_followed_after_the_skew() {
    let mut node = backup_for(VIRTUAL.1);
    hears(&mut node, &from_peer(0));
    assert_eq!([60, 10].map(|time| priorities(&node.advance(ms(time))).len()), [0, 1]);
}

#[test]
fn the_ipv4_checksum_follows_the_peers_unless_the_file_says() {
    for pinned in [None, Some(true), Some(false)] {
        let mut node = master();
        configure(&mut node, VIRTUAL.1, |vrrp| vrrp.pseudo_header = pinned);
        for peers in [false, true] {
            let answer = message(GATEWAY.1, (100, 10), &[VIRTUAL.1], pinned.unwrap_or(peers));
            assert_eq!(hears(&mut node, &message(PEER, (50, 10), &[VIRTUAL.1], peers)), [answer]);
        }
    }
}

#[test]
fn faulty_advertisements_are_dropped() {
    let with_byte = |at: usize, value| {
        let mut packet = from_peer(200);
        packet.payload[at] = value;
        packet
    };
    for (packet, reason) in [
        (from_peer(200).ttl(254), DropReason::Malformed),
        (with_byte(0, 0x21), DropReason::UnknownProtocol),
        (with_byte(3, 2), DropReason::Malformed),
        (with_byte(2, 201), DropReason::BadChecksum),
        (message(PEER, (200, 10), &[], true), DropReason::Malformed),
        (message(PEER, (200, 0), &[VIRTUAL.1], true), DropReason::Malformed),
        (message("fe80::2", (200, 10), &["fe80::1"], true), DropReason::NotForUs),
    ] {
        let mut node = master();
        hears(&mut node, &packet);
        assert_eq!((row(&mut node).state, node.dropped(reason)), (VrrpState::Master, 1), "{packet:?}");
    }
}

#[test]
fn a_node_in_trouble_gives_way_but_forwards_until_another_takes_over() {
    type Cause = fn(&mut Node, bool);
    let causes: [(Cause, u8, &str); 4] = [
        (|node, on| node.engine().set_link(CORE, !on), 1, "no core port has link"),
        (|node, on| node.engine().give_way(on), 1, "it was asked to"),
        (|node, on| node.engine().drain("g", on).unwrap(), 2, "the chain of classifiers[1] cannot deliver"),
        (
            |node, on| ["f", "g"].iter().for_each(|name| node.engine().drain(name, on).unwrap()),
            1,
            "none of its chains can deliver",
        ),
    ];
    for (cause, priority, trouble) in causes {
        let mut node = master();
        cause(&mut node, true);
        assert_eq!(priorities(&node.advance(ms(10))), [0, priority]);
        assert_eq!(priorities(&node.advance(ms(1000))), [priority; 10]);
        assert_eq!(row(&mut node).trouble.as_deref(), Some(trouble));
        assert_eq!(node.receive(ACCESS, &to_server()).len(), 1);
        hears(&mut node, &from_peer(3));
        assert_eq!(row(&mut node).state, VrrpState::Backup);
        cause(&mut node, false);
        assert_eq!(priorities(&node.advance(ms(400))), [100]);
    }
}

#[test]
fn a_port_without_link_starts_again_as_a_backup() {
    let mut node = master();
    node.engine().set_link(ACCESS, false);
    node.advance(ms(1000));
    assert_eq!(row(&mut node).state, VrrpState::Init);
    node.engine().set_link(ACCESS, true);
    assert_eq!([370, 10].map(|time| priorities(&node.advance(ms(time))).len()), [0, 1]);
}

#[test]
fn a_new_file_keeps_the_master_and_one_without_the_router_hands_over() {
    let mut node = master();
    configure(&mut node, "198.51.100.253", |vrrp| (vrrp.priority, vrrp.interval) = (50, ms(2000)));
    let sent = node.advance(ms(500));
    assert_eq!(advertisements(&sent), [message(GATEWAY.1, (50, 200), &["198.51.100.253"], true)]);
    assert!(sent.iter().any(|(_, frame)| frame.asks_for("198.51.100.253")));
    assert_eq!((row(&mut node).state, row(&mut node).takeovers), (VrrpState::Master, 1));

    node.engine().edit(|domain| domain.nodes["a"].ports["access"].vrrp.clear()).unwrap();
    assert_eq!(priorities(&node.advance(ms(5000))), [0]);
    assert_eq!(node.receive(ACCESS, &to_server()), []);
}

#[test]
fn a_node_that_stops_forwards_until_it_hears_its_successor_or_gives_up() {
    for has_successor in [true, false] {
        let mut node = master();
        node.engine().resign();
        assert_eq!(priorities(&node.advance(ms(100))), [0]);
        assert!(node.engine().is_master() && node.receive(ACCESS, &to_server()).len() == 1);
        let sent = if has_successor {
            hears(&mut node, &from_peer(1))
        } else {
            advertisements(&node.advance(ms(100)))
        };
        assert!(sent.is_empty() && !node.engine().is_master());
        assert_eq!(priorities(&node.advance(ms(2000))), [0; 0]);
    }
}

/// Every tenant has the same addresses. The first two share an id, and there are more ids than a port has shapes.
#[test]
fn each_port_of_a_trunk_has_its_own_master_in_its_own_table() {
    let id = |vlan: u16| vlan.max(7) as u8;
    let port = |vlan| {
        let vrrp = format!("{{id: {}, addresses: 198.51.100.254, interval: 100ms}}", id(vlan));
        let keys =
            format!(r#"mac: "02:00:00:00:00:a0", role: edge, addresses: 198.51.100.1/24, vrrp: {vrrp}"#);
        format!("t{vlan}: {{interface: a0, vlan: {vlan}, vrf: t{vlan}, {keys}}},")
    };
    let ports: String = (6..106).map(port).collect();
    let neighbors = r#"{198.51.100.8: "02:00:00:00:00:c8"}"#;
    let text = format!(
        "{{version: 1, nodes: {{a: {{endpoint: 192.0.2.1, neighbors: {neighbors}, ports: {{{ports}}}}}}}}}"
    );
    let mut node = Offline::new(domain::parse("trunk.yaml", text.as_bytes()).unwrap().domain, "a").unwrap();
    let sent = node.advance(ms(380)).into_iter().map(|(port, frame)| (port, Frame::parse(&frame)));
    let advertised =
        sent.filter(|(_, frame)| frame.to == GROUP.0).map(|(port, it)| (port.0 + 6, it.vlan, it.from[5]));
    assert!(advertised.eq((6..106).map(|vlan| (vlan, Some(vlan), id(vlan)))));

    let counts = [90, 10, 90, 10].map(|time| node.advance(ms(time)).len());
    assert_eq!(counts, [36, 64, 36, 64], "they do not all advertise at once");

    node.receive(PortId(0), &from_peer(200).frame(VIRTUAL.0, GROUP.0).tagged(6).bytes());
    let tables = node.engine().take_tables().unwrap();
    let (mut worker, mut verdicts) = (Forwarder::new(0), Verdicts::default());
    for vlan in (6..106).cycle().take(300) {
        let packet = Packet::udp(CLIENT.1, "198.51.100.8", (1000, 7), &[0; 30]);
        let frame = packet.frame(CLIENT.0, [0, 0, 0x5e, 0, 1, id(vlan)]).tagged(vlan);
        worker.forward_burst(
            &tables,
            PortId(0),
            &mut [Buffer::new(&frame.bytes())],
            &mut verdicts,
            Millis(0),
        );
        let expected =
            if vlan == 6 { Verdict::Drop(DropReason::NotForUs) } else { Verdict::Send(PortId(vlan - 6)) };
        assert_eq!(verdicts.get(0), expected);
    }
    assert_eq!(worker.slow_path_frames(), 99 + 3);

    let ping = Packet::icmp("198.51.100.8", VIRTUAL.1, (8, 0), 1, b"").frame(CLIENT.0, GATEWAY.0);
    let [backup, master] =
        [6, 7].map(|vlan| node.receive(PortId(vlan - 6), &ping.clone().tagged(vlan).bytes()));
    assert!(Frame::parse(&backup[0].1).asks_for(VIRTUAL.1));
    assert_eq!((master[0].0, Frame::parse(&master[0].1).ip().unwrap().src), (PortId(1), VIRTUAL.1.into()));
}
