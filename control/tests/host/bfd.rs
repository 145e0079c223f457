//! BFD, against a scripted peer and between two nodes.

use chainring_control::engine::report::{BfdRow, BfdState, FunctionState};
use dataplane::PortId;

use crate::lab::*;
use crate::packets::*;

const F: (Mac, &str) = (mac(0xf1), "10.0.2.9");
const FUNCTION: &str = r#"functions:
  f: {node: a, port: sf, mac: "02:00:00:00:00:f1", address: 10.0.2.9, health: {check: bfd, interval: 100ms}}"#;
const BFD: &str = "bfd: {interval: 100ms},";

/// The second byte of a packet (RFC 5880 section 4.1).
const ADMIN_DOWN: u8 = 0x00;
pub const DOWN: u8 = 0x40;
const INIT: u8 = 0x80;
const UP: u8 = 0xc0;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const DEMAND: u8 = 0x02;

/// With a multiplier of 3 and no diagnostic. Intervals are in milliseconds.
pub fn control(flags: u8, (mine, yours): (u32, u32), (tx, rx): (u32, u32)) -> Vec<u8> {
    [&[0x20, flags, 3, 24], [mine, yours, tx * 1000, rx * 1000, 0].map(u32::to_be_bytes).as_flattened()]
        .concat()
}

fn from_function(control: &[u8]) -> Packet {
    Packet::udp(F.1, "10.0.2.1", (49152, 3784), control).ttl(255)
}

pub fn tell(node: &mut Node, control: &[u8]) -> Vec<Vec<u8>> {
    controls(node.receive(SF, &from_function(control).frame(F.0, own(SF))))
}

pub fn controls(sent: Sent) -> Vec<Vec<u8>> {
    let packets = sent.into_iter().filter_map(|(_, frame)| frame.ip());
    packets
        .filter(|packet| packet.udp_port() == Some(3784))
        .map(|packet| packet.payload[8..].to_vec())
        .collect()
}

pub fn session(node: &mut Node) -> BfdRow {
    let now = node.now();
    node.engine().bfd(now).remove(0)
}

/// A node whose session with f is up at 100 ms, and its discriminator. That of f is 7.
fn established() -> (Node, u32) {
    let mut node = Setup { rest: FUNCTION, ..Setup::default() }.start();
    let id = session(&mut node).discriminator;
    assert_eq!(controls(node.advance(ms(10))), [control(DOWN, (id, 0), (1000, 100))]);
    tell(&mut node, &control(DOWN, (7, 0), (1000, 100)));
    assert_eq!(controls(node.advance(ms(10))), [control(INIT, (id, 7), (1000, 100))]);
    tell(&mut node, &control(UP, (7, id), (100, 100)));
    assert_eq!(controls(node.advance(ms(10))), [control(UP | POLL, (id, 7), (100, 100))]);
    tell(&mut node, &control(UP | FINAL, (7, id), (100, 100)));
    (node, id)
}

/// What the node sends in two seconds in which f repeats `control`.
fn while_told(node: &mut Node, control: &[u8]) -> Vec<Vec<u8>> {
    (0..20).flat_map(|_| [tell(node, control), controls(node.advance(ms(100)))].concat()).collect()
}

#[test]
fn an_established_session_sends_with_jitter_and_answers_polls() {
    let (mut node, id) = established();
    let sent = while_told(&mut node, &control(UP, (7, id), (100, 100)));
    assert!((22..=26).contains(&sent.len()), "{} packets", sent.len());
    assert!(sent.iter().all(|packet| *packet == control(UP, (id, 7), (100, 100))));
    let answer = tell(&mut node, &control(UP | POLL, (7, id), (100, 500)));
    assert_eq!(answer, [control(UP | FINAL, (id, 7), (100, 100))]);
    assert_eq!(session(&mut node).tx_interval_ms, 500);
}

#[test]
fn silence_for_the_detection_time_takes_the_function_out() {
    let (mut node, id) = established();
    node.advance(ms(290));
    assert_eq!(node.function("f").state, FunctionState::Up);
    let mut expired = control(DOWN, (id, 0), (1000, 100));
    expired[0] |= 1;
    assert_eq!(controls(node.advance(ms(10))), [expired]);
    assert_eq!(node.function("f").state, FunctionState::Down);
}

#[test]
fn a_peer_that_says_down_has_failed_and_one_that_says_admin_down_has_not() {
    for (flags, state) in [(DOWN, FunctionState::Down), (ADMIN_DOWN, FunctionState::Up)] {
        let (mut node, id) = established();
        tell(&mut node, &control(flags, (7, id), (1000, 100)));
        node.advance(ms(20_000));
        assert_eq!((session(&mut node).state, node.function("f").state), (BfdState::Down, state));
    }
}

#[test]
fn a_peer_that_never_answers_is_down_after_a_grace() {
    let mut node = Setup { rest: FUNCTION, ..Setup::default() }.start();
    node.skip(ms(30_000));
    assert!((6..=8).contains(&controls(node.advance(ms(5900))).len()));
    assert_eq!(node.function("f").state, FunctionState::Up);
    node.advance(ms(200));
    assert_eq!(node.function("f").state, FunctionState::Down);
}

#[test]
fn a_peer_can_ask_for_quiet() {
    for (flags, rx) in [(UP | DEMAND, 100), (UP, 0)] {
        let (mut node, id) = established();
        assert_eq!(while_told(&mut node, &control(flags, (7, id), (100, rx))).len(), 0);
    }
}

#[test]
fn a_longer_interval_waits_for_the_peers_consent() {
    let (mut node, id) = established();
    node.engine().edit(|domain| domain.functions["f"].health.as_mut().unwrap().interval = ms(700)).unwrap();
    let sent = while_told(&mut node, &control(UP, (7, id), (100, 100)));
    assert!(sent.len() >= 20 && sent.iter().all(|packet| *packet == control(UP | POLL, (id, 7), (700, 700))));
    tell(&mut node, &control(UP | FINAL, (7, id), (100, 100)));
    assert_eq!(session(&mut node).tx_interval_ms, 700);
}

#[test]
fn invalid_packets_leave_the_session_alone() {
    let (mut node, id) = established();
    let down = control(DOWN, (7, id), (1000, 100));
    let with_byte = |at: usize, value| {
        let mut control = down.clone();
        control[at] = value;
        from_function(&control)
    };
    let invalid = [
        ("version", with_byte(0, 0x40)),
        ("multipoint", with_byte(1, DOWN | 1)),
        ("authentication", with_byte(1, DOWN | 4)),
        ("no multiplier", with_byte(2, 0)),
        ("too short", with_byte(3, 23)),
        ("too long", with_byte(3, 25)),
        ("no discriminator", with_byte(7, 0)),
        ("another session's", with_byte(11, !down[11])),
        ("from beyond the link", from_function(&down).ttl(254)),
        ("as multihop", Packet::udp(F.1, "10.0.2.1", (49152, 4784), &down)),
        ("from another host", Packet { src: "10.0.2.8".into(), ..from_function(&down) }),
    ];
    for (fault, packet) in invalid {
        node.receive(SF, &packet.frame(F.0, own(SF)));
        assert_eq!(session(&mut node).state, BfdState::Up, "{fault}");
    }
    node.receive(ACCESS, &from_function(&down).frame(F.0, GATEWAY.0));
    assert_eq!(session(&mut node).state, BfdState::Up, "on another link");
    tell(&mut node, &down);
    assert_eq!(session(&mut node).state, BfdState::Down);
}

const PAIR: Setup = Setup {
    a: BFD,
    b: BFD,
    nodes: "",
    rest: r#"functions: {far: {node: b, port: sf, mac: "02:00:00:00:00:f3"}}"#,
};

/// Runs a and b with their core ports joined.
fn run_joined(a: &mut Node, b: &mut Node, millis: u64) {
    const B_CORE: PortId = PortId(0);
    let on = |port: PortId, sent: Sent| {
        sent.into_iter().filter(move |(out, _)| *out == port).map(|(_, frame)| frame)
    };
    for _ in 0..millis / 10 {
        let mut to_b: Vec<_> = on(CORE, a.advance(ms(10))).collect();
        let mut to_a: Vec<_> = on(B_CORE, b.advance(ms(10))).collect();
        while !to_a.is_empty() || !to_b.is_empty() {
            to_a.extend(to_b.drain(..).flat_map(|frame| on(B_CORE, b.receive(B_CORE, &frame))));
            to_b.extend(to_a.drain(..).flat_map(|frame| on(CORE, a.receive(CORE, &frame))));
        }
    }
}

#[test]
fn a_dead_nodes_functions_are_down_until_it_is_back() {
    let (mut a, mut b) = (PAIR.start(), PAIR.start_as("b"));
    run_joined(&mut a, &mut b, 10_000);
    assert_eq!((session(&mut a).state, session(&mut a).detection_time_ms), (BfdState::Up, 300));

    a.advance(ms(310));
    let far = a.function("far");
    assert_eq!((far.state, far.reason.as_deref()), (FunctionState::Down, Some("BFD to its node is down")));

    run_joined(&mut a, &mut PAIR.start_as("b"), 2000);
    assert_eq!(a.function("far").state, FunctionState::Up);
}

#[test]
fn bfd_is_switched_off_and_on_one_node_at_a_time_without_a_failure() {
    let (mut a, mut b) = (PAIR.start(), PAIR.start_as("b"));
    for setup in [PAIR, Setup { b: "", ..PAIR }, PAIR] {
        b.engine().replace(setup.domain()).unwrap();
        run_joined(&mut a, &mut b, 10_000);
        assert_eq!(session(&mut a).state == BfdState::Up, setup.b == BFD);
        assert_eq!(a.function("far").failures, 0);
    }
}

#[test]
fn a_node_beyond_a_router_gets_a_multihop_session() {
    let nodes = "c: {endpoint: 203.0.113.3, bfd: {interval: 100ms}}";
    let mut node = Node::with_neighbors(Setup { a: BFD, nodes, ..Setup::default() });
    let sent =
        node.advance(ms(10)).into_iter().find(|(_, frame)| frame.to == ROUTER.0).unwrap().1.ip().unwrap();
    assert_eq!((&*sent.src, &*sent.dst, sent.udp_port()), (A.1, "203.0.113.3", Some(4784)));

    let id = session(&mut node).discriminator;
    let init = Packet::udp("203.0.113.3", A.1, (49152, 4784), &control(INIT, (7, id), (1000, 100))).ttl(250);
    node.client_sends(&init);
    assert_eq!(session(&mut node).state, BfdState::Down, "from outside");
    node.receive(CORE, &init.frame(ROUTER.0, A.0));
    assert_eq!(session(&mut node).state, BfdState::Up);

    let blind = Packet::udp("203.0.113.3", A.1, (49152, 4784), &control(DOWN, (7, 0), (1000, 100))).ttl(250);
    node.receive(CORE, &blind.frame(ROUTER.0, A.0));
    assert_eq!(session(&mut node).state, BfdState::Up, "without our discriminator");
}
