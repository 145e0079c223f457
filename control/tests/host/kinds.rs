//! The node beside two-sided, transparent, passive and Geneve functions.

use chainring_control::engine::report::FunctionState::{Down, Up};
use dataplane::PortId;

use crate::lab::*;
use crate::packets::*;

const INSIDE: (Mac, &str) = (mac(0xf1), "10.0.2.9");
const OUTSIDE: (Mac, &str) = (mac(0xf2), "10.0.3.9");
const ROUTED: &str = "speaks: ip, inside: {port: sf, vlan: 10, address: 10.0.2.9}, outside: {port: back, vlan: 11, address: 10.0.3.9}";

fn start(keys: &str, check: &str) -> Node {
    let rest = format!("functions: {{f: {{node: a, {keys}, health: {{check: {check}, interval: 100ms}}}}}}");
    Node::with_neighbors(Setup { rest: &rest, ..Setup::default() })
}

/// Answers ARP on each side and pings on the inside, and routes from there to the outside.
fn firewall(port: PortId, frame: &Frame) -> Sent {
    let answer = match (port, frame.vlan, frame.ip()) {
        (SF, Some(10), None) if frame.asks_for(INSIDE.1) => (SF, arp_reply(INSIDE, (own(SF), "10.0.2.1"))),
        (BACK, Some(11), None) if frame.asks_for(OUTSIDE.1) => {
            (BACK, arp_reply(OUTSIDE, (own(BACK), "10.0.3.1")))
        }
        (SF, Some(10), Some(mut ping)) if ping.dst == INSIDE.1 => {
            ping.payload[0] = 0;
            (SF, Packet { src: ping.dst, dst: ping.src, ..ping }.frame(INSIDE.0, own(SF)))
        }
        (SF, Some(10), Some(packet)) if (&*packet.src, &*packet.dst) == ("10.0.2.1", "10.0.3.1") => {
            (BACK, packet.ttl(63).frame(OUTSIDE.0, own(BACK)))
        }
        _ => return vec![],
    };
    vec![(answer.0, answer.1.tagged(if answer.0 == SF { 10 } else { 11 }))]
}

#[test]
fn either_side_takes_the_whole_function_out() {
    for check in ["neighbor", "ping", "probe"] {
        for dead in [SF, BACK] {
            let mut node = start(ROUTED, check);
            node.converse(ms(2000), firewall);
            assert_eq!((node.function("f").state, node.function("f").failures), (Up, 0), "{check}");
            node.converse(ms(420), |port, frame| {
                firewall(port, frame).into_iter().filter(|it| port != dead && it.0 != dead).collect()
            });
            let row = node.function("f");
            assert_eq!(row.state, Down, "{check}");
            assert_eq!(row.reason.unwrap().contains("outside"), dead == BACK && check != "probe");
            node.converse(ms(1500), firewall);
            assert_eq!(node.function("f").state, Up, "{check}");
        }
    }
}

#[test]
fn the_node_answers_arp_nd_and_pings_on_each_sides_vlan() {
    let mut node = start(ROUTED, "link");
    for (port, vlan, side, ours) in [(SF, 10, INSIDE, "10.0.2.1"), (BACK, 11, OUTSIDE, "10.0.3.1")] {
        let reply = only(port, node.receive(port, &arp_request(side, ours).tagged(vlan)));
        assert_eq!(reply, arp_reply((own(port), ours), side).tagged(vlan).padded());
        let ping = Packet::icmp(side.1, ours, (8, 0), 1, b"").frame(side.0, own(port)).tagged(vlan);
        let reply = only(port, node.receive(port, &ping));
        assert_eq!((reply.to, reply.vlan, reply.ip().unwrap().payload[0]), (side.0, Some(vlan), 0));
        assert_eq!(node.receive(port, &arp_request(side, ours).tagged(12)), []);
    }
    let asking = Packet::solicitation("2001:db8:2::9", "ff02::1:ff00:1", "2001:db8:2::1", Some(INSIDE.0));
    let reply = only(SF, node.receive(SF, &asking.frame(INSIDE.0, [0x33, 0x33, 0xff, 0, 0, 1]).tagged(10)));
    assert_eq!((reply.vlan, reply.ip().unwrap().payload[0]), (Some(10), 136));
}

#[test]
fn a_probe_crosses_a_bridge_and_the_node_says_nothing_else_there() {
    let mut node = start("speaks: ip, inside: {port: sf, vlan: 10}, outside: {port: sf, vlan: 11}", "probe");
    let bridge = |port, frame: &Frame| (frame.vlan == Some(10)).then(|| (port, frame.clone().tagged(11)));
    let sent = node.converse(ms(3000), |port, frame| bridge(port, frame).into_iter().collect());
    assert_eq!(node.function("f").failures, 0);
    let tagged: Vec<_> =
        sent.iter().filter(|(_, frame)| frame.vlan.is_some()).map(|(_, frame)| frame).collect();
    assert_eq!(tagged.len(), 31);
    assert!(tagged.iter().all(|frame| frame.from != frame.to && ![frame.from, frame.to].contains(&own(SF))));

    node.converse(ms(420), |port, frame| frame.vlan.map(|_| (port, frame.clone())).into_iter().collect());
    assert_eq!(node.function("f").state, Down);
}

#[test]
fn a_probe_comes_back_through_a_geneve_tunnel() {
    for address in ["10.0.2.9", "2001:db8:2::9"] {
        let mut node = start(
            &format!("speaks: geneve, port: sf, mac: '02:00:00:00:00:f1', address: '{address}'"),
            "probe",
        );
        node.converse(ms(2000), |port, frame| {
            let tunnel = frame.ip().filter(|packet| packet.dst == address && packet.udp_port() == Some(6081));
            let back = tunnel.map(|packet| Packet { src: packet.dst, dst: packet.src, ..packet });
            back.map(|packet| (port, packet.frame(frame.to, frame.from))).into_iter().collect()
        });
        assert_eq!((node.function("f").state, node.function("f").failures), (Up, 0), "{address}");
        node.advance(ms(420));
        assert_eq!(node.function("f").state, Down);
    }
}

#[test]
fn a_passive_function_can_be_pinged() {
    let mut node = start("speaks: ip, passive: true, port: sf, vlan: 10, address: 10.0.2.9", "ping");
    node.converse(ms(2000), firewall);
    assert_eq!((node.function("f").state, node.function("f").failures), (Up, 0));
    node.advance(ms(420));
    assert_eq!(node.function("f").state, Down);
}
