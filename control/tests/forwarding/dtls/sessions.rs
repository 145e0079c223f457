//! Renewals, restarts, and floods of handshakes.

use dataplane::{Punt, PuntClass};

use super::*;

const RENEW: &str = "nodes: {a: {dtls: {renew: 100s}}}";

#[test]
fn no_record_is_lost_at_any_step_of_a_renewal() {
    let mut net = Net::new(RENEW);
    for handshakes in 2..6 {
        net.skip(100);
        let mut late = vec![net.record(&payload())];
        while net.round() {
            net.assert_delivers();
            late.push(net.record(&payload()));
        }
        net.wait(4);
        assert!(late.iter().all(|frame| net.fate(frame).is_none()));
        assert!(late.iter().all(|frame| net.fate(frame) == Some("dtls-replay")));
        assert_eq!(net.row("i", Direction::Out, "a").handshakes, handshakes);
    }
    // The receiver's `renew` is for the tunnels to and from it alone.
    assert_eq!(net.row("i", Direction::Out, "b").handshakes, 1);
}

#[test]
fn the_keys_of_a_session_go_soon_after_the_next_is_in_use() {
    let mut net = Net::new(RENEW);
    let old = [(); 3].map(|()| net.record(&payload()));
    net.wait(100);
    net.wait(30);
    assert_eq!(net.fate(&old[1]), None);
    net.assert_delivers();
    net.wait(1);
    net.wait(5);
    assert_eq!(net.fate(&old[2]), Some("dtls-bad-record"));
}

#[test]
fn a_sender_that_never_hears_the_end_of_its_renewals_keeps_its_tunnel() {
    let mut net = Net::new(RENEW);
    net.assert_delivers();
    net.loses = Box::new(|frame| frame.node == "i" && frame.bytes[RECORD_AT[V4]] == 20);
    net.wait(100);
    for _ in 0..10 {
        net.wait(9);
        net.assert_delivers();
    }
    assert!(net.row("a", Direction::In, "i").handshakes > 4);
    assert_eq!(net.row("i", Direction::Out, "a").handshakes, 1);
}

#[test]
fn keys_that_cannot_be_renewed_end_and_nothing_is_sent_in_their_place() {
    let mut net = Net::new(RENEW);
    net.loses = Box::new(|_| true);
    net.wait(250);
    net.assert_delivers();
    let late = net.record(&payload());
    net.wait(10);
    net.lab.drops(from_client("i") / payload(), "dtls-no-session");
    assert_eq!(net.fate(&late), Some("dtls-no-session"));
    assert_eq!(net.row("i", Direction::Out, "a").last_failure.as_deref(), Some("the peer does not answer"));
    net.loses = Box::new(|_| false);
    net.wait(8);
    net.assert_delivers();
}

#[test]
fn a_restarted_sender_and_a_restarted_receiver_recover() {
    let mut net = Net::new("{}");
    net.assert_delivers();
    net.restart("i");
    net.lab.drops(from_client("i") / payload(), "dtls-no-session");
    net.settle();
    net.assert_delivers();

    net.wait(1);
    let before = net.record(&payload());
    net.restart("a");
    assert_eq!(net.lab.walk(&(from_client("i") / payload())).drops, ["dtls-no-session"]);
    net.settle();
    net.assert_delivers();
    assert!(net.fate(&before).is_some());
}

#[test]
fn forged_alerts_end_no_session_and_cause_few_handshakes() {
    let mut net = Net::new("{}");
    let port =
        big_endian(&net.seen.iter().find(|it| it.node == "a" && it.bytes[29] == 4).unwrap().bytes[34..36])
            as u16;
    let alert = |description| raw(&[21, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 0, 9, 0, 2, 2, description]);
    for description in [0, 20, 40] {
        net.lab.consumes(in_ip("a", "i", V4) / udp(6636, port) / alert(description));
        net.lab.consumes(in_ip("i", "a", V4) / udp(port, 6636) / alert(description));
    }
    net.wait(1);
    net.assert_delivers();
    for _ in 0..20 {
        net.lab
            .consumes(in_ip("a", "i", V4) / udp(6636, 50_000) / raw(&dataplane::wire::dtls::NO_KEYS_ALERT));
        net.settle();
        net.assert_delivers();
    }
    assert_eq!(net.row("i", Direction::Out, "a").handshakes, 2);
}

/// The first ClientHello from `i` to `a`, and the one with its cookie.
fn hellos(net: &Net) -> [Vec<u8>; 2] {
    let mut sent = net.seen.iter().filter(|it| it.node == "a" && it.bytes[29] == number("i") as u8);
    [(); 2].map(|()| sent.next().unwrap().bytes[RECORD_AT[V4]..].to_vec())
}

#[test]
fn a_hello_without_its_cookie_gets_a_shorter_answer_and_leaves_no_state() {
    let mut net = Net::new("nodes: {a: {accept-from: 192.0.2.0/24}}");
    let (before, hellos) = (net.ends["a"].0.rows(), hellos(&net));
    for hello in hellos.iter().flat_map(|hello| {
        [in_udp("i", "a", V4, 6636), in_udp("c", "a", V4, 6636)].map(|outer| outer / raw(hello))
    }) {
        net.lab.consumes(hello.clone());
        let [answer] = &net.serve("a")[..] else { panic!("not one answer") };
        // A HelloVerifyRequest.
        assert!(answer.bytes[RECORD_AT[V4] + 13] == 3 && answer.bytes.len() < hello.packet.len());
    }
    assert_eq!(net.ends["a"].0.rows(), before);
}

#[test]
fn a_flood_of_hellos_is_bounded_and_has_queues_of_its_own() {
    let mut net = Net::new("{}");
    let hello = to_a(&hellos(&net)[0]);
    net.skip(1);
    let busy = (0..2000).filter(|_| net.lab.receive("a", "core", &hello).drops == ["control-busy"]).count();
    assert_eq!(busy, 2000 - 512);
    // The node's own handshake goes on while that queue is full.
    net.lab.consumes(in_ip("b", "a", V4) / udp(6636, 50_000) / raw(&dataplane::wire::dtls::NO_KEYS_ALERT));
    let answers = net.serve("a");
    assert_eq!(["i", "b"].map(|node| answers.iter().filter(|it| it.node == node).count()), [256, 1]);
    assert_eq!(Punt::Handshake.class(&hello[14..]), PuntClass::Handshake);
    net.assert_delivers();
}

#[test]
fn a_peer_that_has_its_cookies_can_begin_only_a_few_handshakes() {
    let mut net = Net::new("{}");
    net.wait(10);
    for _ in 0..20 {
        net.reload("i");
        net.settle();
    }
    assert_eq!(net.row("a", Direction::In, "i").handshakes, 1 + 8);
    net.assert_delivers();
}

#[test]
fn a_sender_is_told_seldom_that_its_records_do_not_open() {
    let mut net = Net::new("{}");
    let frame = net.record(&payload());
    net.restart("a");
    let told: u64 = (0..100).map(|_| net.lab.receive("a", "core", &frame).generated).sum();
    assert_eq!(told, 1);
}
