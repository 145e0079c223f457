//! Health checks by TCP and HTTP, against a server that the test plays.

use chainring_control::engine::report::FunctionState::{Down, Up};
use dataplane::DropReason;
use proptest::prelude::*;

use crate::lab::*;
use crate::packets::*;

const SERVER: Mac = mac(0xf1);
const ADDRESSES: [&str; 2] = ["10.0.2.9", "2001:db8:2::9"];
const FIN: u8 = 1;
const SYN: u8 = 2;
const RST: u8 = 4;
const ACK: u8 = 16;
/// The server's numbers wrap around within its answer.
const FIRST: u32 = u32::MAX - 5;

fn start(address: &str, check: &str) -> Node {
    start_as("speaks: ip", address, check)
}

fn start_as(kind: &str, address: &str, check: &str) -> Node {
    let function =
        format!("mac: '02:00:00:00:00:f1', address: '{address}', health: {{{check}, interval: 100ms}}");
    let rest = format!("functions: {{f: {{node: a, port: sf, {kind}, {function}}}}}");
    Node::with_neighbors(Setup { rest: &rest, ..Setup::default() })
}

/// One that the node sent.
struct Segment {
    packet: Packet,
    seq: u32,
    ack: u32,
    flags: u8,
    data: Vec<u8>,
}

impl Segment {
    fn of(frame: &Frame) -> Option<Self> {
        let packet = frame.ip().filter(|packet| packet.protocol == TCP)?;
        let word = |at: usize| u32::from_be_bytes(std::array::from_fn(|n| packet.payload[at + n]));
        let data = packet.payload[usize::from(packet.payload[12] >> 4) * 4..].to_vec();
        Some(Self { seq: word(4), ack: word(8), flags: packet.payload[13], data, packet })
    }

    /// Acknowledges this one. `offset` counts from the server's SYN.
    fn answer(&self, flags: u8, offset: usize, data: &[u8]) -> Frame {
        let ack = self.seq.wrapping_add(self.data.len() as u32 + u32::from(self.flags & (SYN | FIN) != 0));
        let (ports, seq) = (&self.packet.payload, FIRST.wrapping_add(offset as u32));
        let header = [
            &ports[2..4],
            &ports[..2],
            &seq.to_be_bytes(),
            &ack.to_be_bytes(),
            &[0x50, flags, 9, 9, 0, 0, 0, 0],
        ];
        Packet::new(&self.packet.dst, &self.packet.src, TCP, &[&header.concat(), data].concat())
            .frame(SERVER, own(SF))
    }
}

/// Lets a second pass. Returns the node's segments.
fn serve(node: &mut Node, mut server: impl FnMut(&Segment) -> Vec<Frame>) -> Vec<Segment> {
    let sent = node.converse(ms(1000), |port, frame| {
        Segment::of(frame).iter().flat_map(&mut server).map(|frame| (port, frame)).collect()
    });
    sent.iter().filter_map(|(_, frame)| Segment::of(frame)).collect()
}

/// Answers a request with these segments, and closes.
fn web(pieces: &[&str]) -> impl FnMut(&Segment) -> Vec<Frame> {
    move |segment| match (segment.flags, segment.data.len()) {
        (SYN, _) => vec![segment.answer(SYN | ACK, 0, b"")],
        (_, 0) => vec![],
        _ => {
            let offset = |count: usize| 1 + pieces[..count].concat().len();
            let data = (0..pieces.len()).map(|n| segment.answer(ACK, offset(n), pieces[n].as_bytes()));
            data.chain([segment.answer(FIN | ACK, offset(pieces.len()), b"")]).collect()
        }
    }
}

#[test]
fn a_tcp_check_connects_and_closes_in_good_order_from_a_new_port_each_time() {
    for address in ADDRESSES {
        let mut node = start(address, "check: tcp, port: 22");
        let sent = serve(&mut node, |segment| match segment.flags {
            SYN => vec![segment.answer(SYN | ACK, 0, b"")],
            flags if flags == FIN | ACK => vec![segment.answer(FIN | ACK, 1, b"SSH-2.0\r\n")],
            _ => vec![],
        });
        let flags: Vec<u8> = sent.iter().map(|segment| segment.flags).collect();
        assert_eq!(flags, [SYN, FIN | ACK, ACK].repeat(11));
        assert_eq!((sent[2].seq, sent[2].ack), (sent[0].seq.wrapping_add(2), FIRST.wrapping_add(11)));
        assert_eq!(sent[0].packet.payload[2..4], [0, 22]);
        let ports: std::collections::BTreeSet<_> = sent.iter().map(|it| &it.packet.payload[..2]).collect();
        assert_eq!((ports.len(), node.function("f").failures), (11, 0));
        assert_eq!(node.engine().tally().drops, [0; DropReason::COUNT]);
    }
}

#[test]
fn a_refusal_and_silence_are_told_apart_and_the_function_comes_back() {
    let mut node = start(ADDRESSES[0], "check: tcp, port: 22");
    serve(&mut node, |segment| vec![segment.answer(RST | ACK, 0, b"")]);
    let row = node.function("f");
    assert_eq!((row.state, row.reason.as_deref()), (Down, Some("it refuses the connection")));
    serve(&mut node, |_| vec![]);
    assert_eq!(node.function("f").reason.as_deref(), Some("it does not answer its health check"));
    let sent = serve(&mut node, web(&[]));
    assert_eq!(node.function("f").state, Up);
    // This server never closes, so each connection is reset when the next begins.
    assert_eq!(sent.iter().filter(|segment| segment.flags & RST != 0).count(), 9);
}

#[test]
fn an_http_check_names_its_path_and_host() {
    for (address, host) in ADDRESSES.into_iter().zip(["10.0.2.9:8080", "[2001:db8:2::9]:8080"]) {
        let mut node = start(address, "check: http, port: 8080, path: '/up?deep=1'");
        let sent = serve(&mut node, web(&["HTTP/1.1 200 OK\r\n\r\n"]));
        let request = String::from_utf8_lossy(&sent[1].data);
        assert!(request.starts_with(&format!("GET /up?deep=1 HTTP/1.1\r\nHost: {host}\r\n")), "{request}");
        assert!(request.ends_with("\r\nConnection: close\r\n\r\n"), "{request}");
        assert_eq!(sent[3].flags, FIN | ACK);
        assert_eq!((node.function("f").state, node.function("f").failures), (Up, 0));
    }
}

#[test]
fn every_kind_of_function_with_an_address_can_be_asked() {
    for kind in ["speaks: geneve", "speaks: nsh", "speaks: ip, passive: true"] {
        let mut node = start_as(kind, ADDRESSES[0], "check: http");
        serve(&mut node, web(&["HTTP/1.1 200 OK\r\n\r\n"]));
        assert_eq!((node.function("f").state, node.function("f").failures), (Up, 0), "{kind}");
    }
}

#[test]
fn only_a_status_from_200_to_399_passes() {
    let cases: [(&[&str], _); 7] = [
        (&["HTTP/1.0 204 No Content\r\nServer: x\r\n\r\n"], None),
        (&["HT", "TP/1.1 3", "02\r\n\r\n"], None),
        (&["HTTP/1.1 503 Busy\r\n\r\n", "HTTP/1.1 200 OK\r\n\r\n"], Some("it answers with HTTP status 503")),
        (&["HTTP/1.1 400 Bad\r\n\r\n"], Some("it answers with HTTP status 400")),
        (&["SSH-2.0-OpenSSH\r\n"], Some("its answer is not HTTP")),
        (&["HTTP/1.1 20"], Some("it closes the connection without an answer")),
        (&[], Some("it closes the connection without an answer")),
    ];
    for (pieces, reason) in cases {
        let mut node = start(ADDRESSES[0], "check: http");
        serve(&mut node, web(pieces));
        assert_eq!(node.function("f").reason.as_deref(), reason, "{pieces:?}");
    }
}

#[test]
fn an_endless_answer_passes_and_is_cut_off() {
    let mut node = start(ADDRESSES[0], "check: http");
    let chunk = format!("{:1000}", "HTTP/1.1 200 OK\r\n\r\n");
    let sent = serve(&mut node, |segment| match segment.flags {
        SYN => vec![segment.answer(SYN | ACK, 0, b"")],
        flags if flags & RST != 0 => vec![],
        _ => vec![segment.answer(ACK, segment.ack.wrapping_sub(FIRST) as usize, chunk.as_bytes())],
    });
    assert_eq!(node.function("f").failures, 0);
    assert_eq!(sent.iter().filter(|segment| segment.flags & RST != 0).count(), 11);
    assert!(sent.len() < 11 * 70);
}

#[test]
fn an_answer_to_an_earlier_connection_or_on_another_port_proves_nothing() {
    let mut node = start(ADDRESSES[0], "check: tcp, port: 22");
    let mut first = None;
    serve(&mut node, |segment| {
        let answer = first.get_or_insert_with(|| segment.answer(SYN | ACK, 0, b"")).clone();
        if segment.flags == SYN { vec![answer] } else { vec![] }
    });
    assert_eq!(node.function("f").state, Down);
    node.converse(ms(1000), |_, frame| {
        Segment::of(frame).map(|syn| (BACK, syn.answer(SYN | ACK, 0, b""))).into_iter().collect()
    });
    assert_eq!(node.function("f").state, Down);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn no_segment_gets_more_than_one_answer(
        segments in prop::collection::vec((any::<u8>(), 0..40_usize, prop::collection::vec(any::<u8>(), 0..20), 0x40..=0xf0_u8), 1..30),
    ) {
        let mut node = start(ADDRESSES[0], "check: http");
        let syn = node.advance(ms(10)).iter().find_map(|(_, frame)| Segment::of(frame)).unwrap();
        node.receive(SF, &syn.answer(SYN | ACK, 0, b""));
        for (flags, offset, data, header_len) in segments {
            let mut packet = syn.answer(flags, offset % 3 * offset % 7 + 1, &data).ip().unwrap();
            packet.payload[12] = if offset < 30 { 0x50 } else { header_len };
            prop_assert!(node.receive(SF, &packet.frame(SERVER, own(SF))).len() <= 1);
        }
    }
}
