//! Functions that know nothing of chains.

use std::thread;
use std::time::Duration;

use chainring_control::compile::Live;
use dataplane::{Buffer, Forwarder, Millis, Packet as _, Tables, Verdict};

use crate::support::*;

const PROXIED: &str = "functions: {a1: {speaks: ip}, b2: {labels: [1002, 2002]}}";

/// `a1` serves two paths, so it may return only what it was sent.
fn shared(changes: &str) -> String {
    all_of(&[PROXIED, "paths: {other: {spi: 701, hops: [{use: a1}, {use: c1}]}}", changes])
}

#[track_caller]
fn enters(lab: &mut Lab, above: Packet, packet: &Packet) {
    lab.forwards(link("i", "a") / above / packet, to_function("a1") / packet);
}

#[track_caller]
fn returns(lab: &mut Lab, packet: &Packet, above: Frame) {
    lab.forwards(from_function("a1") / packet, above / packet);
}

fn on_main(ttl: u8) -> Frame {
    tunnel("a", "b") / unit(700, 254, ttl)
}

#[test]
fn flows_that_differ_in_any_one_field_get_their_own_labels_back() {
    let mut lab = Lab::new(&shared(""));
    let packets = [
        payload(),
        payload().with("udp.source", 9),
        payload().with("udp.destination", 9),
        payload().with("source", 9),
        payload().with("destination", 9),
        payload().with("protocol", 6),
        answer(V4, 0),
        flow(V6, 0),
        flow(V6, 0).with("source", 1_u128 << 100),
        ip("::198.51.100.77", "::203.0.113.88") / udp(10_000, 443),
    ];
    let beneath =
        |n: u8| (0..n).map(|_| stacked(1002, 2002)).collect::<Packet>() / triple(3000 + u32::from(n));
    for (n, packet) in (0..).zip(&packets) {
        enters(&mut lab, unit(700, 255, 20 + n) / beneath(n), packet);
    }
    for (n, packet) in (0..).zip(&packets) {
        returns(&mut lab, packet, on_main(19 + n) / beneath(n));
    }
}

#[test]
fn what_a_routing_function_changes_is_kept_and_the_last_labels_count() {
    let mut lab = Lab::new(&shared(""));
    enters(&mut lab, unit(701, 255, 30) / triple(3000), &payload());
    enters(&mut lab, unit(700, 255, 20), &payload());
    returns(&mut lab, &routed(&sized(V4, 200)), on_main(19));
}

#[test]
fn one_flow_has_state_of_its_own_at_each_function() {
    let mut lab = Lab::new(
        "{every-function: {speaks: ip}, paths: {main: {hops: [{use: a1}, {use: a2}, {use: b1}, {use: a3}]}}}",
    );
    for _ in 0..2 {
        assert_eq!(lab.chain_of(&payload()), ["a1", "a2", "b1", "a3"]);
    }
}

#[test]
fn a_bump_in_the_wire_returns_on_its_other_port() {
    let mut lab = Lab::new(&shared("functions: {a1: {return-port: sf2, vlan: 21}}"));
    let sent = to_function("a1") / vlan(21) / payload();
    lab.forwards(link("i", "a") / unit(700, 255, 9) / payload(), sent.clone());
    lab.drops(sent.clone(), "unknown-function");
    lab.forwards(sent.on("sf2"), on_main(8) / payload());
}

#[test]
fn an_nsh_comes_back_whole_and_counted_down() {
    let mut lab = Lab::new(&shared("nodes: {b: {header: nsh, tunnel: ethernet}}"));
    let header = |si, ttl| nsh(700, si, ttl).with("spare", 1).followed_by(&context(1, 2, &[7; 127]));
    enters(&mut lab, header(255, 9), &flow(V6, 0));
    returns(&mut lab, &flow(V6, 0), link("a", "b") / header(254, 8));
}

#[test]
fn fixed_context_needs_opaque_context() {
    let header = |si, ttl| nsh(700, si, ttl).with("md-type", 1).followed_by(&[9; 16]);
    Lab::new(PROXIED).drops(link("i", "a") / header(255, 9) / payload(), "missing-metadata");
    let mut lab = Lab::new(&shared(
        "{functions: {a1: {opaque-context: true}}, nodes: {b: {header: nsh, tunnel: ethernet}}}",
    ));
    enters(&mut lab, header(255, 9), &payload());
    returns(&mut lab, &payload(), link("a", "b") / header(254, 8));
}

#[test]
fn fragments_find_their_datagrams_labels_in_any_order() {
    let mut lab = Lab::new(&shared(""));
    let fragments = |id: u32| {
        let (v4, v6) = (ip(CLIENT[V4], SERVER[V4]).with("df", 0).with("id", id), ip(CLIENT[V6], SERVER[V6]));
        [
            v4.with("offset", 4),
            v4.with("more", 1),
            v6.clone() / fragment(id, 4, false),
            v6 / fragment(id, 0, true),
        ]
        .map(|header| header / udp(1, 2) / data(24))
    };
    fragments(1).iter().for_each(|packet| enters(&mut lab, unit(700, 255, 9), packet));
    fragments(2).iter().for_each(|packet| enters(&mut lab, unit(701, 255, 9), packet));
    fragments(1).iter().rev().for_each(|packet| returns(&mut lab, packet, on_main(8)));
    fragments(2).iter().for_each(|packet| returns(&mut lab, packet, tunnel("a", "c") / unit(701, 254, 8)));
}

#[test]
fn state_ages_from_the_last_packet_to_the_function() {
    let mut lab = Lab::new(&shared("nodes: {a: {proxy: {timeout: 10s}}}"));
    for _ in 0..3 {
        enters(&mut lab, unit(700, 255, 9), &payload());
        lab.node("a").skip(Duration::from_millis(9990));
        returns(&mut lab, &payload(), on_main(8));
    }
    lab.node("a").skip(Duration::from_secs(1));
    lab.drops(from_function("a1") / payload(), "no-proxy-state");
}

#[test]
fn a_full_table_refuses_new_flows_keeps_the_old_and_frees_itself() {
    let mut lab = Lab::new(&shared("nodes: {a: {proxy: {flows: 16}}}"));
    let is_taken = |lab: &mut Lab, n: u16| {
        let drops = lab.send(&(link("i", "a") / unit(700, 255, 2 + n as u8) / flow(V4, n))).drops;
        assert!(drops.is_empty() || drops == ["proxy-full"], "{drops:?}");
        drops.is_empty()
    };
    let (taken, refused): (Vec<_>, Vec<_>) = (0..200).partition(|&n| is_taken(&mut lab, n));
    assert!(taken.starts_with(&Vec::from_iter(0..16)) && refused.len() > 100, "{taken:?}");
    for &n in &taken {
        assert!(is_taken(&mut lab, n));
        returns(&mut lab, &flow(V4, n), on_main(1 + n as u8));
    }
    lab.drops(from_function("a1") / flow(V4, refused[0]), "no-proxy-state");
    lab.node("a").skip(Duration::from_secs(61));
    assert!(refused[..16].iter().all(|&n| is_taken(&mut lab, n)));
}

#[test]
fn state_survives_a_new_file_and_follows_the_new_path() {
    let mut lab = Lab::new(&shared(""));
    enters(&mut lab, unit(700, 255, 9) / triple(3000), &payload());
    let mut reordered = lab_domain(&shared("paths: {main: {hops: [{use: a1}, {si: 100, use: c1}]}}"));
    reordered.functions.reverse();
    reordered.paths.reverse();
    lab.engine("a").edit(|domain| *domain = reordered).unwrap();
    returns(&mut lab, &payload(), tunnel("a", "c") / unit(700, 100, 8) / triple(3000));
}

#[test]
fn state_for_a_hop_that_is_gone_lets_nothing_through() {
    let mut lab = Lab::new(&shared(""));
    enters(&mut lab, unit(700, 255, 9), &payload());
    lab.apply(&shared("paths: {main: {spi: 702}}"));
    lab.drops(from_function("a1") / payload(), "no-proxy-state");
    lab.apply(&shared("paths: {main: {hops: [{use: a2}, {use: b1}]}}"));
    lab.drops(from_function("a1") / payload(), "not-allowed");
}

fn forward(worker: &mut Forwarder, tables: &Tables, port: &str, bytes: &[u8]) -> (Verdict, Vec<u8>) {
    let mut buffer = Buffer::new(bytes);
    let mut frame = buffer.frame();
    (worker.forward(tables, port_id(port), &mut frame, Millis(0)), frame.bytes().into())
}

#[test]
fn a_packet_returns_on_another_worker_and_never_gets_half_of_two_states() {
    let mut lab = Lab::new(&shared("every-node: {tunnel: mpls}"));
    let tables = lab.engine("a").program().link(&Live::default());
    let beneath = |n: u8| (0..3 * n).map(|_| triple(3000 + u32::from(n))).collect::<Packet>() / payload();
    let entering = [1, 2].map(|n| (link("i", "a") / unit(700, 255, 10 * n) / beneath(n)).packet.bytes());
    let leaving = [1, 2].map(|n| (link("a", "b") / unit(700, 254, 10 * n - 1) / beneath(n)).packet.bytes());
    let returning = (from_function("a1") / payload()).packet.bytes();
    forward(&mut Forwarder::new(0), &tables, "core", &entering[0]);

    thread::scope(|scope| {
        let (tables, mut reader, mut whole) = (&tables, Forwarder::new(2), 0);
        let writers = [0, 1].map(|slot| {
            let (mut worker, entering) = (Forwarder::new(slot), &entering);
            scope.spawn(move || {
                (0..10_000).for_each(|n| drop(forward(&mut worker, tables, "core", &entering[n % 2])))
            })
        });
        while whole == 0 || writers.iter().any(|writer| !writer.is_finished()) {
            // A writer that loses its CPU in the middle makes the reader give the packet up.
            if let (Verdict::Send(_), frame) = forward(&mut reader, tables, "sf", &returning) {
                assert!(leaving.contains(&frame), "{:?}", peel(&frame));
                whole += 1;
            }
            thread::yield_now();
        }
    });
}

#[test]
fn strangers_get_the_only_chain_that_their_function_is_on_and_its_last_ttl() {
    let rules = "
paths: {main: {ttl: 40}}
metadata: {blue: {label: 3000, type: 1, value: '00'}}
classifiers: [{match: {protocol: tcp}, steer: [b2, main, b2], metadata: blue}, {steer: [main, b2], metadata: blue}]";
    let (mut lab, beneath) = (Lab::new(&all_of(&[PROXIED, rules])), stacked(1002, 2002) / triple(3000));
    returns(&mut lab, &flow(V6, 1), on_main(39) / &beneath);
    enters(&mut lab, unit(700, 255, 12) / &beneath, &payload());
    lab.apply(&all_of(&[PROXIED, rules, "functions: {a9: {}}"]));
    returns(&mut lab, &flow(V4, 2), on_main(11) / &beneath);
}

#[test]
fn a_stacked_nat_returns_strangers_too() {
    let mut lab = Lab::new(&all_of(&[
        PROXIED,
        "{functions: {a1: {labels: [1001, 2001]}}, paths: {main: {hops: {use: c1}}}, classifiers: {steer: [a1, b2]}}",
    ]));
    returns(&mut lab, &payload(), tunnel("a", "b") / stacked(1002, 2002));
}

#[test]
fn strangers_are_refused_wherever_flows_could_differ() {
    let entry = "metadata: {blue: {label: 3000, type: 1, value: '00'}}";
    let two = |other: &str| format!("classifiers: [{{match: {{protocol: tcp}}, {other}}}, {{steer: main}}]");
    for changes in [
        "paths: {main: {hops: [{use: a1}, {use: b1}, {use: a1}]}}".into(),
        two("steer: [main, b2]"),
        two("steer: main, metadata: blue"),
        two("steer: main, context: {class: 1, type: 1, value: '00'}")
            + "\nnodes: {a: {header: nsh, sff-label: 5001}}",
        two("steer: a1") + "\nfunctions: {a1: {labels: [1001, 2001]}}",
        two("steer: [side, b2]") + "\npaths: {side: {spi: 701, hops: {use: c1, goto: {path: main}}}}",
        "{functions: {c1: {labels: 3003}}, paths: {main: {hops: [{use: a1}, {use: [b2, c1], stack: true}]}}}"
            .into(),
    ] {
        let outcome = Lab::new(&all_of(&[PROXIED, entry, &changes])).send(&(from_function("a1") / payload()));
        assert_eq!(outcome.drops, ["no-proxy-state"], "{changes}");
    }
}
