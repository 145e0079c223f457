//! Authenticated BFD against a scripted peer. `tests/live/test_bfd_authentication.py` tries each type against BIRD.

use chainring_control::engine::BfdSecrets;
use chainring_control::engine::report::BfdState;
use dataplane::DropReason;
use sha1::{Digest, Sha1};

use crate::bfd::{DOWN, control, controls, session, tell};
use crate::lab::*;

const SECRET: &[u8] = b"sesame";
const KEYED: u8 = 4;
const METICULOUS: u8 = 5;

fn start(kind: &str, reads_secret: bool) -> Node {
    let file = tempfile::NamedTempFile::new().expect("a file");
    std::fs::write(&file, SECRET).expect("room");
    let rest = format!(
        r#"functions: {{f: {{node: a, port: sf, mac: "02:00:00:00:00:f1", address: 10.0.2.9, health:
          {{check: bfd, interval: 100ms, authentication: {{type: {kind}, key-id: 9, secret-file: {:?}}}}}}}}}"#,
        file.path()
    );
    let mut node = Setup { rest: &rest, ..Setup::default() }.start();
    if reads_secret {
        let secrets = BfdSecrets::read(node.engine().domain(), "a").expect("the secret");
        node.engine().set_bfd_secrets(secrets);
    }
    node
}

fn sign(mut packet: Vec<u8>, (kind, key_id): (u8, u8), sequence: u32, secret: &[u8]) -> Vec<u8> {
    (packet[1], packet[3]) = (packet[1] | 4, 52);
    packet.extend([&[kind, 28, key_id, 0], &sequence.to_be_bytes(), secret].concat());
    packet.resize(52, 0);
    [&packet[..32], &Sha1::digest(&packet)].concat()
}

fn opening() -> Vec<u8> {
    control(DOWN, (7, 0), (1000, 100))
}

fn takes(node: &mut Node, packet: &[u8]) -> bool {
    let before = node.dropped(DropReason::BadAuthentication);
    tell(node, packet);
    node.dropped(DropReason::BadAuthentication) == before
}

#[test]
fn every_packet_is_signed_with_the_next_number() {
    let mut node = start("meticulous-keyed-sha1", true);
    let (id, sent) = (session(&mut node).discriminator, controls(node.advance(ms(3000))));
    let first = u32::from_be_bytes(sent[0][28..32].try_into().unwrap());
    let expected = (0..4)
        .map(|n| sign(control(DOWN, (id, 0), (1000, 100)), (METICULOUS, 9), first.wrapping_add(n), SECRET));
    assert_eq!(sent, Vec::from_iter(expected));
}

#[test]
fn what_fails_moves_neither_the_session_nor_the_window_and_is_named() {
    let mut node = start("meticulous-keyed-sha1", true);
    let mut altered = sign(opening(), (METICULOUS, 9), 500, SECRET);
    altered[2] = 1;
    for (packet, why) in [
        (opening(), "not authenticated"),
        (sign(opening(), (METICULOUS, 8), 500, SECRET), "key 8 of type 5"),
        (sign(opening(), (KEYED, 9), 500, SECRET), "key 9 of type 4"),
        (sign(opening(), (METICULOUS, 9), 500, b"sesamo"), "another secret"),
        (altered, "another secret"),
    ] {
        assert!(!takes(&mut node, &packet), "{why}");
        let row = session(&mut node);
        assert!(row.state == BfdState::Down && row.diagnostic.unwrap().contains(why), "{why}");
    }
    assert!(takes(&mut node, &sign(opening(), (METICULOUS, 9), 1, SECRET)));
    assert_eq!(session(&mut node).state, BfdState::Init);
}

#[test]
fn sequence_numbers_stay_within_a_window_until_the_peer_has_been_silent() {
    for (name, kind) in [("keyed-sha1", KEYED), ("meticulous-keyed-sha1", METICULOUS)] {
        let mut node = start(name, true);
        let numbered = |sequence| sign(opening(), (kind, 9), sequence, SECRET);
        let repeats = kind == KEYED;
        for (sequence, expected) in [(u32::MAX, true), (u32::MAX, repeats), (9, false), (8, true), (7, false)]
        {
            assert_eq!(takes(&mut node, &numbered(sequence)), expected, "{name}: {sequence}");
        }
        node.advance(ms(5990));
        assert!(!takes(&mut node, &numbered(1000)));
        node.advance(ms(10));
        assert!(takes(&mut node, &numbered(1000)));
    }
}

#[test]
fn without_its_secret_a_session_says_and_believes_nothing() {
    let mut node = start("keyed-sha1", false);
    assert_eq!(controls(node.advance(ms(3000))).len(), 0);
    assert!(!takes(&mut node, &opening()) && !takes(&mut node, &sign(opening(), (KEYED, 9), 1, b"")));
}
