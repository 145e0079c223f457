//! The state machine of RFC 4271.

use chainring_control::bgp::{Action, ConnectionId};

use crate::bench::*;
use crate::cat;
use crate::figures::*;

fn plain_open(hold_time: u16, identifier: &str) -> Bytes {
    open(64512, hold_time, identifier, &multiprotocol(&[SFC]))
}

fn attempt(bench: &mut Bench, peer: &str) -> Option<ConnectionId> {
    let actions: Vec<Action> = std::iter::from_fn(|| bench.speaker.next_action()).collect();
    actions.into_iter().find_map(|action| match action {
        Action::Connect(id, to) if to.address.to_string() == peer => Some(id),
        _ => None,
    })
}

fn dial(bench: &mut Bench, peer: &str) -> ConnectionId {
    bench.wait(0);
    let id = attempt(bench, peer).unwrap();
    bench.speaker.connected(id, bench.now);
    id
}

#[test]
fn a_session_passes_through_each_state_however_its_bytes_are_cut() {
    let mut bench = Bench::controller();
    assert_eq!(bench.peer(LEFT).state, "active");
    let id = dial(&mut bench, LEFT);
    for (bytes, before) in [(plain_open(30, LEFT), "open-sent"), (keepalive(), "open-confirm")] {
        for byte in bytes {
            assert_eq!(bench.peer(LEFT).state, before);
            bench.send(id, &[byte]);
        }
    }
    let peer = bench.peer(LEFT);
    assert_eq!(
        (peer.state.as_str(), peer.hold_seconds, peer.families),
        ("established", Some(30), vec!["sfc".into()])
    );
}

#[test]
fn strangers_are_refused() {
    assert_eq!(Bench::controller().speaker.accept("10.9.9.9".parse().unwrap(), Default::default()), None);
}

#[test]
fn each_bad_greeting_gets_its_notification() {
    let with = |at: usize, byte: u8| {
        let mut bytes = plain_open(90, LEFT);
        bytes[at] = byte;
        bytes
    };
    let cases = [
        (with(0, 0), vec![1, 1]),
        (with(16, 0x20), vec![1, 2, 0x20, 37]),
        (message(4, &[0]), vec![1, 2, 0, 20]),
        (with(18, 9), vec![1, 3, 9]),
        (with(28, 99), vec![2, 0]),
        (with(19, 3), vec![2, 1, 0, 4]),
        (open(64513, 90, LEFT, &[]), vec![2, 2]),
        (open(64512, 90, LEFT, &four_byte_asn(70000)), vec![2, 2]),
        (plain_open(90, "0.0.0.0"), vec![2, 3]),
        (plain_open(90, "198.51.100.1"), vec![2, 3]),
        (with(29, 1), vec![2, 4]),
        (plain_open(2, LEFT), vec![2, 6]),
        (keepalive(), vec![5, 1]),
        (cat![plain_open(90, LEFT), update(&[])], vec![5, 2]),
        (cat![plain_open(90, LEFT), keepalive(), plain_open(90, LEFT)], vec![5, 3]),
    ];
    for (bytes, expected) in cases {
        let mut bench = Bench::controller();
        let id = bench.accept(LEFT);
        bench.send(id, &bytes);
        assert_eq!(bench.closed(id), Some(message(3, &expected)));
        assert!(bench.peer(LEFT).last_error.unwrap().starts_with("sent NOTIFICATION"));
    }
}

#[test]
fn keepalives_go_out_and_silence_ends_the_session() {
    let mut bench = Bench::controller();
    let id = bench.join_with(LEFT, &plain_open(9, LEFT));
    for _ in 0..5 {
        bench.send(id, &keepalive());
        bench.wait(2);
        assert!(bench.sent(id).is_empty());
        bench.wait(1);
        assert_eq!(bench.sent(id), [keepalive()]);
    }
    bench.wait(5);
    assert_eq!(bench.closed(id), None);
    bench.wait(1);
    assert_eq!(bench.closed(id), Some(notification(4, 0)));
}

#[test]
fn failed_attempts_are_repeated_ever_more_slowly() {
    let (mut bench, mut times) = (Bench::controller(), Vec::new());
    for second in 1..=32 {
        bench.wait(1);
        if let Some(id) = attempt(&mut bench, LEFT) {
            times.push(second);
            bench.lose(id);
        }
    }
    assert_eq!(times, [1, 2, 4, 8, 16, 24, 32]);
}

#[test]
fn a_collision_keeps_the_connection_that_the_higher_identifier_opened() {
    for (identifier, ours_wins) in [("10.0.0.2", true), ("203.0.113.1", false)] {
        for ours_first in [true, false] {
            let mut bench = Bench::controller();
            let (ours, theirs) = (dial(&mut bench, LEFT), bench.accept(LEFT));
            for id in if ours_first { [ours, theirs] } else { [theirs, ours] } {
                bench.send(id, &plain_open(90, identifier));
            }
            let (winner, loser) = if ours_wins { (ours, theirs) } else { (theirs, ours) };
            assert_eq!(bench.closed(loser), Some(notification(6, 7)));
            bench.send(winner, &keepalive());
            assert_eq!(bench.peer(LEFT).state, "established");
        }
    }
}

#[test]
fn a_second_connection_does_not_unseat_a_session() {
    let mut bench = Bench::controller();
    let first = bench.join(LEFT, &[]);
    bench.send(first, &function("192.0.2.1/1", 33, &[]));
    let second = bench.accept(LEFT);
    bench.send(second, &plain_open(90, LEFT));
    assert_eq!(bench.closed(second), Some(notification(6, 7)));
    assert_eq!((bench.peer(LEFT).state.as_str(), bench.names().len()), ("established", 1));
}

#[test]
fn only_negotiated_families_pass() {
    let rest =
        "paths: {p: {spi: 16, hops: [{type: dpi}]}}\nclassifiers: [{match: {dst: 10.0.0.0/8}, steer: p}]";
    let mut bench = Bench::new(&controller_file("", rest), "ctl");
    let id = bench.join_with(CONTROLLER, &open(64512, 0, CONTROLLER, &multiprotocol(&[FLOW4])));
    assert_eq!(bench.updates(id), [rule(FLOW4, &[1, 8, 10], &steer(16, 0, 0))]);
    bench.send(id, &function("192.0.2.1/1", 33, &[]));
    assert_eq!(bench.peer(CONTROLLER).received, 0);
}

#[test]
fn too_many_routes_shut_a_peer_out_for_a_while() {
    let mut bench = Bench::controller();
    let id = bench.join(RIGHT, &graceful_restart(120, 0x80));
    for number in [1, 2, 3, 3, 3] {
        bench.send(id, &function(&format!("192.0.2.1/{number}"), 33, &[]));
    }
    assert_eq!(bench.closed(id), None);
    bench.send(id, &function("192.0.2.1/4", 33, &[]));
    assert_eq!(bench.closed(id), Some(notification(6, 1)));
    assert_eq!((bench.peer(RIGHT).state.as_str(), bench.names().len()), ("idle", 0));
    assert_eq!(bench.speaker.accept(RIGHT.parse().unwrap(), bench.now), None);
    bench.wait(30);
    bench.join(RIGHT, &[]);
}

/// The seconds until the peer may try again, after each of so many sessions that it ends at once.
fn waits_of_a_falling_peer(bench: &mut Bench, falls: usize, inbound: bool) -> Vec<u64> {
    let connect = |bench: &mut Bench| match inbound {
        true => bench.speaker.accept(LEFT.parse().unwrap(), bench.now),
        false => attempt(bench, LEFT).inspect(|&id| bench.speaker.connected(id, bench.now)),
    };
    let mut waits = Vec::new();
    for _ in 0..=falls {
        let fell = bench.now;
        let id = loop {
            bench.wait(1);
            if let Some(id) = connect(bench) {
                break id;
            }
            let peer = bench.peer(LEFT);
            assert!(peer.state == "idle" && peer.idle_seconds.is_some(), "{peer:?}");
        };
        waits.push((bench.now - fell).as_secs());
        bench.send(id, &cat![plain_open(0, LEFT), keepalive(), notification(3, 10)]);
    }
    waits.split_off(1)
}

#[test]
fn a_peer_that_falls_soon_after_it_comes_up_waits_ever_longer_whichever_side_connects() {
    for inbound in [false, true] {
        let mut bench = Bench::controller();
        let waits = waits_of_a_falling_peer(&mut bench, 10, inbound);
        assert_eq!(waits, [1, 1, 5, 10, 20, 40, 80, 160, 300, 300], "inbound: {inbound}");
        assert_eq!((bench.peer(LEFT).resets, bench.peer(RIGHT).resets), (11, 0));
    }
}

#[test]
fn a_session_that_lasts_a_minute_ends_the_damping_but_not_the_count() {
    for (lasts, idle) in [(59, Some(40)), (60, None)] {
        let mut bench = Bench::controller();
        waits_of_a_falling_peer(&mut bench, 4, false);
        bench.wait(20);
        let id = dial(&mut bench, LEFT);
        bench.send(id, &cat![plain_open(0, LEFT), keepalive()]);
        bench.wait(lasts);
        bench.lose(id);
        assert_eq!((bench.peer(LEFT).idle_seconds, bench.peer(LEFT).resets), (idle, 6));
    }
}

#[test]
fn damping_ends_before_the_routes_of_a_restarting_peer_do() {
    let mut bench = Bench::controller();
    for _ in 0..10 {
        let id = bench.join(LEFT, &graceful_restart(60, 0x80));
        bench.send(id, &function("192.0.2.1/1", 33, &[]));
        bench.lose(id);
        bench.wait(30);
        assert_eq!(bench.names().len(), 1);
    }
}

#[test]
fn a_change_of_settings_resets_only_the_peers_it_concerns() {
    let mut bench = Bench::controller();
    let [_, left, right] = [CONTROLLER, LEFT, RIGHT].map(|peer| bench.join(peer, &[]));
    bench.send(left, &function("192.0.2.1/1", 33, &[]));
    let changed = controller_file("", "").replace("max-routes: 3", "max-routes: 4");
    bench.load(&changed);
    assert_eq!(bench.closed(right), Some(notification(6, 6)));
    bench.load(&changed.replace("{address: 10.0.0.2, asn: 64512},", ""));
    assert_eq!(bench.closed(left), Some(notification(6, 3)));
    assert_eq!((bench.peer(CONTROLLER).state.as_str(), bench.names().len()), ("established", 0));
}
