//! Health checks, damping and draining.

use chainring_control::engine::report::FunctionState::{self, Down, Drained, Recovering, Unresolved, Up};
use dataplane::{DropReason, PortId};

use crate::lab::*;
use crate::packets::*;

const F: (Mac, &str) = (mac(0xf1), "10.0.2.9");
const OWN: (Mac, &str) = (own(SF), "10.0.2.1");
const MIRROR: &str = r#"mac: "02:00:00:00:00:f1""#;

/// One hop with the functions f, which has `keys` and the check, g, and far, which is on b.
fn chain(keys: &str, check: &str) -> String {
    format!(
        r#"
functions:
  f: {{node: a, port: sf, type: firewall, {keys}, health: {{check: {check}, interval: 100ms}}}}
  g: {{node: a, port: sf, vlan: 7, type: firewall, mac: "02:00:00:00:00:f2"}}
  far: {{node: b, port: sf, type: firewall, mac: "02:00:00:00:00:f3"}}
paths: {{web: {{spi: 100, hops: {{type: firewall}}}}}}
classifiers: {{node: a, match: {{dst: 203.0.113.0/24}}, steer: web}}"#
    )
}

fn start(keys: &str, check: &str) -> Node {
    Node::with_neighbors(Setup { rest: &chain(keys, check), ..Setup::default() })
}

fn mirror(port: PortId, frame: &Frame) -> Sent {
    (frame.to == F.0).then(|| (port, frame.mirrored())).into_iter().collect()
}

/// A Linux host: it answers ARP and pings, and routes to the return port.
fn linux(port: PortId, frame: &Frame) -> Sent {
    match frame.ip() {
        None if frame.asks_for(F.1) => vec![(port, arp_reply(F, OWN))],
        Some(mut ping) if ping.dst == F.1 => {
            ping.payload[0] = 0;
            vec![(port, Packet { src: ping.dst, dst: ping.src, ..ping }.frame(F.0, OWN.0))]
        }
        // With a strict reverse path filter, and as a NAT.
        Some(packet) if packet.src == OWN.1 && packet.dst == "10.0.3.1" => {
            vec![(BACK, Packet { src: "10.0.3.9".into(), ..packet }.ttl(63).frame(mac(0xf9), own(BACK)))]
        }
        _ => vec![],
    }
}

fn wire(port: PortId, frame: &Frame) -> Sent {
    (port == SF && frame.vlan.is_none()).then(|| (BACK, frame.clone())).into_iter().collect()
}

/// The MAC to which each of 200 flows goes.
fn choices(node: &mut Node) -> Vec<Mac> {
    let flow = |port| Packet::udp(CLIENT.1, "203.0.113.9", (port, 80), b"");
    (1000..1200).map(|port| node.client_sends(&flow(port))[0].1.to).collect()
}

/// Milliseconds until f is in `state`.
fn time_until(node: &mut Node, state: FunctionState, peer: fn(PortId, &Frame) -> Sent) -> u128 {
    let start = node.now();
    while node.function("f").state != state {
        assert!(node.now() < start + ms(20_000), "f never became {state}");
        node.converse(ms(10), peer);
    }
    (node.now() - start).as_millis()
}

fn dead(_: PortId, _: &Frame) -> Sent {
    vec![]
}

#[test]
fn every_check_notices_death_in_time_and_recovery() {
    type Peer = fn(PortId, &Frame) -> Sent;
    let routed = "speaks: ip, address: 10.0.2.9, return-port: back";
    let kinds: [(&str, &str, Peer); 7] = [
        (MIRROR, "probe", mirror),
        (&format!("{MIRROR}, speaks: nsh"), "probe", mirror),
        (&format!("{MIRROR}, speaks: ip"), "probe", mirror),
        (&format!("{MIRROR}, speaks: ip, return-port: back"), "probe", wire),
        (routed, "probe", linux),
        (routed, "ping", linux),
        (routed, "neighbor", linux),
    ];
    for (keys, check, function) in kinds {
        let mut node = start(keys, check);
        node.converse(ms(5000), function);
        assert_eq!(node.function("f").failures, 0, "{check} with {keys}");
        assert_eq!(node.engine().tally().drops, [0; DropReason::COUNT], "{check} with {keys}");
        let (fall, rise) = (time_until(&mut node, Down, dead), time_until(&mut node, Up, function));
        assert!(
            (300..=410).contains(&fall) && (300..=420).contains(&rise),
            "{check} with {keys}: {fall}, {rise}"
        );
    }
}

#[test]
fn a_probe_must_come_back_on_the_return_port() {
    let mut node = start(&format!("{MIRROR}, speaks: ip, return-port: back"), "probe");
    node.converse(ms(1000), mirror);
    assert_eq!(node.function("f").state, Down);
}

#[test]
fn an_old_probe_proves_nothing() {
    let mut node = start(MIRROR, "probe");
    let first = node.advance(ms(10)).into_iter().find(|(_, frame)| frame.to == F.0).unwrap().1;
    node.converse(ms(1000), |_, frame| mirror(SF, if frame.to == F.0 { &first } else { frame }));
    assert_eq!(node.function("f").state, Down);
}

#[test]
fn losses_below_the_threshold_and_a_stall_of_the_node_take_nothing_out() {
    let (mut node, mut count) = (start(MIRROR, "probe"), 0);
    node.converse(ms(5000), |port, frame| {
        count += usize::from(frame.to == F.0);
        if count % 3 == 0 { mirror(port, frame) } else { vec![] }
    });
    node.converse(ms(200), mirror);
    node.skip(ms(10_000));
    node.converse(ms(200), mirror);
    assert_eq!(node.function("f").failures, 0);
}

#[test]
fn only_a_dead_functions_flows_move_and_they_return() {
    let mut node = start(MIRROR, "probe");
    let before = choices(&mut node);
    assert!(before.contains(&F.0));

    time_until(&mut node, Down, dead);
    let during = choices(&mut node);
    assert!(before.iter().zip(&during).all(|(old, new)| (*old == F.0) == (old != new)));
    time_until(&mut node, Recovering, mirror);
    assert_eq!(choices(&mut node), during);

    time_until(&mut node, Up, mirror);
    assert_eq!(choices(&mut node), before);
}

#[test]
fn a_flapping_function_waits_longer_each_time_until_it_has_been_steady() {
    let mut node = start(MIRROR, "probe");
    let flap = |node: &mut Node| {
        time_until(node, Down, dead);
        time_until(node, Recovering, mirror);
        time_until(node, Up, mirror)
    };
    let holds: Vec<_> = (0..7).map(|_| flap(&mut node)).collect();
    assert_eq!(holds, [300, 600, 1200, 2400, 4800, 9600, 9600]);
    node.converse(ms(61_000), mirror);
    assert_eq!(flap(&mut node), 300);
}

#[test]
fn a_lost_link_takes_a_function_out_at_once() {
    for (check, port) in [("link", SF), ("link", BACK), ("probe", SF)] {
        let mut node = start(&format!("{MIRROR}, speaks: ip, return-port: back"), check);
        node.engine().set_link(port, false);
        assert_eq!(time_until(&mut node, Down, wire), 10);
        assert_eq!(node.function("f").reason.as_deref(), Some("its port has no link"));
        node.engine().set_link(port, true);
        assert!(time_until(&mut node, Up, wire) >= 300);
    }
}

#[test]
fn a_function_that_returns_with_another_mac_is_found() {
    fn replaced(port: PortId, frame: &Frame) -> Sent {
        match frame.to {
            BROADCAST if frame.asks_for(F.1) => vec![(port, arp_reply((mac(0x11), F.1), OWN))],
            to if to == mac(0x11) && frame.ethertype == MPLS => vec![(port, frame.mirrored())],
            _ => vec![],
        }
    }
    let mut node = start("address: 10.0.2.9", "probe");
    node.converse(
        ms(1500),
        |port, frame| if frame.ethertype == MPLS { mirror(port, frame) } else { linux(port, frame) },
    );
    time_until(&mut node, Down, replaced);
    assert!(time_until(&mut node, Up, replaced) < 1000);
}

#[test]
fn health_and_draining_survive_a_new_domain() {
    let mut node = start(MIRROR, "probe");
    time_until(&mut node, Down, dead);
    node.engine().drain("g", true).unwrap();
    node.engine().edit(|domain| domain.paths["web"].ttl = 9).unwrap();
    assert_eq!((node.function("f").state, node.function("g").state), (Down, Drained));
    assert_eq!(choices(&mut node), [B.0; 200]);

    node.engine().edit(|domain| domain.functions["f"].health = None).unwrap();
    assert!(choices(&mut node).contains(&F.0));
}

#[test]
fn a_node_passes_on_what_its_own_functions_cannot_take() {
    let mut node = start(MIRROR, "link");
    let payload = Packet::udp(CLIENT.1, "203.0.113.9", (1000, 80), b"").bytes();
    let frame = Frame::new(ROUTER.0, A.0, MPLS, &[labels(&[(100, 1), (255 << 12, 9)]), payload].concat());
    assert_eq!(node.receive(CORE, &frame)[0].0, SF);
    for function in ["f", "g"] {
        node.engine().drain(function, true).unwrap();
    }
    assert_eq!(only(CORE, node.receive(CORE, &frame)).to, B.0);
}

#[test]
fn a_path_without_functions_drops_and_says_why() {
    let mut node = start(MIRROR, "link");
    assert!(node.engine().drain("nobody", true).is_err());
    for function in ["f", "g", "far"] {
        assert!(node.engine().overview().paths()[0].usable);
        node.engine().drain(function, true).unwrap();
    }
    assert_eq!(node.client_sends(&Packet::udp(CLIENT.1, "203.0.113.9", (1000, 80), b"")), []);
    assert_eq!(node.dropped(DropReason::NoFunction), 1);
    assert_eq!(
        node.engine().overview().paths()[0].reason.as_deref(),
        Some("no function of the hop at SI 255 is up")
    );

    node.engine().drain("f", false).unwrap();
    assert_eq!(choices(&mut node), [F.0; 200]);
    assert_eq!(node.function("f").sent.packets, 200);
    assert_eq!(node.engine().overview().paths()[0].hops[0].traffic.packets, 201);
    assert_eq!(node.engine().overview().rules()[0].traffic.packets, 201);
}

#[test]
fn a_function_is_not_up_until_its_address_resolves() {
    let mut node = start("speaks: ip, address: 10.0.2.9", "link");
    node.converse(ms(1000), dead);
    let row = node.function("f");
    assert_eq!((row.state, row.reason.as_deref()), (Unresolved, Some("10.0.2.9 does not answer ARP")));
    assert!(time_until(&mut node, Up, linux) <= 1100);
    assert_eq!(node.function("f").reason, None);
    time_until(&mut node, Unresolved, dead);

    let far = node.function("far");
    assert_eq!((far.state, far.returns_here(), node.function("g").returns_here()), (Up, false, true));
}

#[test]
fn a_bypass_is_reported_while_its_hop_has_no_function() {
    let mut node = start(MIRROR, "link");
    node.engine().edit(|domain| domain.paths["web"].hops[0].bypass = true).unwrap();
    for (function, bypassed) in [("f", false), ("g", false), ("far", true)] {
        node.engine().drain(function, true).unwrap();
        let path = node.engine().overview().paths().remove(0);
        assert_eq!((path.usable, path.hops[0].bypass, path.hops[0].bypassed), (true, true, bypassed));
    }
}

#[test]
fn a_drained_function_takes_packets_for_what_it_owns_until_it_fails() {
    let mut node = start(&format!("{MIRROR}, owns: 198.18.0.0/24"), "probe");
    for function in ["f", "g"] {
        node.engine().drain(function, true).unwrap();
    }
    assert_eq!((node.engine().takes_packets("f"), node.engine().takes_packets("g")), (true, false));
    node.converse(ms(500), dead);
    assert!(!node.engine().takes_packets("f"));
}
