//! Fragments take the rule and the function that their whole datagram would, in any order.

use std::collections::HashSet;
use std::thread;

use chainring_control::compile::Live;
use dataplane::state::FragmentTable;
use dataplane::{Buffer, DropReason, Forwarder, Millis, Packet as _, Verdict};

use crate::support::*;

/// Port 443 takes the path 700, and all else the path 701.
const BY_PORT: &str = "
paths: {other: {spi: 701, hops: {use: a2}}}
classifiers: [{match: {dst-port: 53}, action: drop}, {match: {dst-port: 443}, steer: main}, {steer: other}]";

fn to_port(version: usize, port: u16, id: u16) -> [Packet; 3] {
    let packet = ip(CLIENT[version], SERVER[version]) / udp(10_000, port) / data(100);
    in_fragments(&packet, id, 48).try_into().unwrap()
}

fn on_path(spi: u32, packet: &Packet) -> Frame {
    tunnel("i", "a") / unit(spi, 255, 63) / packet
}

#[test]
fn fragments_in_any_order_meet_the_functions_of_their_flow() {
    let orders = [[0, 1, 2], [2, 1, 0], [1, 0, 2]];
    for changes in kinds_of_pool() {
        let (mut lab, mut chains) = (Lab::new(&changes), HashSet::new());
        for (n, order) in (0..24).zip(orders.iter().cycle()) {
            let (chain, pieces) = (lab.chain_of(&mixed_flow(n)), in_fragments(&mixed_flow(n), n, 48));
            let journeys = order.map(|at| lab.walk(&(from_client("i") / &pieces[at])));
            let mut met: Vec<_> = journeys.iter().flat_map(|journey| &journey.functions).collect();
            met.sort();
            assert_eq!(met, chain.iter().flat_map(|function| [function; 3]).collect::<Vec<_>>(), "{changes}");
            assert_eq!(journeys.iter().map(|journey| journey.exits.len()).sum::<usize>(), 3);
            chains.insert(chain);
        }
        assert_eq!(chains.len(), 4);
    }
}

#[test]
fn a_node_that_chooses_among_its_own_functions_holds_an_early_fragment() {
    for speaks in ["mpls", "nsh"] {
        let mut lab = Lab::new(&format!(
            "{{every-function: {{speaks: {speaks}}}, paths: {{main: {{hops: {{use: [a1, a2, a3]}}}}}}}}"
        ));
        let header = if speaks == "nsh" {
            nsh(700, 255, 9).followed_by(&context(1, 2, b"abc"))
        } else {
            unit(700, 255, 9)
        };
        for n in 0..12 {
            let arriving = |packet: &Packet| link("i", "a") / &header / packet;
            let function = lab.walk(&arriving(&mixed_flow(n))).functions.remove(0);
            let pieces = in_fragments(&mixed_flow(n), n, 64);
            lab.holds(arriving(&pieces[1]));
            lab.forwards_all(
                arriving(&pieces[0]),
                pieces.iter().map(|piece| to_function(&function) / &header / piece),
            );
        }
    }
}

#[test]
fn fragments_within_an_ethernet_payload_take_their_flows_rule_and_function() {
    let mut lab = Lab::new(
        "paths: {main: {payload: ethernet, exit: {port: wan}, hops: [{use: a1}, {use: [b1, b2, c1]}]}}
classifiers: {node: i, match: {src-port: 10000-10007}, steer: main}",
    );
    let frame = |packet: &Packet| bridged("i", "lan", &(ethernet(CLIENT_MAC, SERVER_MAC) / packet));
    for n in 0..10 {
        let (chain, pieces) =
            (lab.walk(&frame(&mixed_flow(n))).functions, in_fragments(&mixed_flow(n), n, 64));
        lab.holds(frame(&pieces[1]));
        let mut met = lab.walk(&frame(&pieces[0])).functions;
        met.sort();
        assert_eq!(
            met,
            chain.iter().flat_map(|function| [function.clone(), function.clone()]).collect::<Vec<_>>()
        );
        assert_eq!(chain.len(), if n < 8 { 2 } else { 0 });
    }
}

#[test]
fn later_fragments_take_the_rule_of_their_first() {
    let mut lab = Lab::new(BY_PORT);
    for version in [V4, V6] {
        for (port, spi) in [(443, 700), (80, 701)] {
            let [first, middle, last] = to_port(version, port, port);
            lab.holds(from_client("i") / &last);
            lab.forwards_all(from_client("i") / &first, [on_path(spi, &first), on_path(spi, &last)]);
            lab.forwards(from_client("i") / &middle, on_path(spi, &middle));
        }
        let [first, middle, last] = to_port(version, 53, 53);
        lab.holds(from_client("i") / middle);
        assert_eq!(lab.send(&(from_client("i") / first)).drops, ["policy"; 2]);
        lab.drops(from_client("i") / last, "policy");
    }
    let packets =
        lab.engine("i").overview().rules().iter().map(|rule| rule.traffic.packets).collect::<Vec<_>>();
    assert_eq!(packets, [6; 3]);
}

#[test]
fn so_do_those_of_a_ping_and_of_an_error() {
    let mut lab = Lab::new(
        "paths: {other: {spi: 701, hops: {use: a2}}}
classifiers: [{match: {icmp-type: [8, 128]}, steer: other}, {match: {src-port: 443}, steer: main}]",
    );
    for version in [V4, V6] {
        for (spi, packet) in
            [(701, ping(version) / data(80)), (700, too_big_quoting(&mixed_flow(version as u16), 60))]
        {
            let pieces = in_fragments(&packet, 1, 56);
            lab.holds(from_client("i") / &pieces[1]);
            lab.forwards_all(from_client("i") / &pieces[0], pieces.iter().map(|piece| on_path(spi, piece)));
        }
    }
}

#[test]
fn a_goto_on_ports_takes_all_of_a_datagram_or_none() {
    let mut lab = Lab::new(
        "paths: {main: {hops: {use: a1, goto: {path: side, when: {dst-port: 443}}}}, side: {spi: 701, hops: {use: a2}}}",
    );
    for (port, function, spi) in [(443, "a2", 701), (80, "a1", 700)] {
        let [first, _, last] = to_port(V6, port, port);
        lab.holds(link("i", "a") / unit(700, 255, 9) / &last);
        let expected = [&first, &last].map(|piece| to_function(function) / unit(spi, 255, 9) / piece);
        lab.forwards_all(link("i", "a") / unit(700, 255, 9) / &first, expected);
    }
}

#[test]
fn a_fragment_does_not_wait_where_ports_change_nothing() {
    let by_addresses = "paths: {main: {hash: addresses, hops: {use: [a1, a2]}}}";
    let other_protocol = "classifiers: [{match: {protocol: tcp, dst-port: 23}, action: drop}, {steer: main}]";
    let too_late =
        "classifiers: [{match: {protocol: udp}, steer: main}, {match: {dst-port: 23}, action: drop}]";
    for changes in ["", by_addresses, other_protocol, too_late] {
        for [_, _, last] in [V4, V6].map(|version| to_port(version, 443, 1)) {
            assert_eq!(Lab::new(changes).walk(&(from_client("i") / last)).exits.len(), 1, "{changes}");
        }
    }
    let without_ports = &in_fragments(&(ip(CLIENT[V4], SERVER[V4]) / gre() / data(100)), 1, 64)[1];
    Lab::new(BY_PORT).forwards(from_client("i") / without_ports, on_path(701, without_ports));
}

#[test]
fn a_fragment_whose_first_never_comes_goes_on_without_ports() {
    let mut lab = Lab::new(BY_PORT);
    for [_, _, last] in [V4, V6].map(|version| to_port(version, 80, 1)) {
        lab.forwards_late(from_client("i") / &last, on_path(700, &last));
    }
    let [first, middle, last] = to_port(V4, 80, 2);
    lab.forwards(from_client("i") / &first, on_path(701, &first));
    lab.after("i", 2000);
    lab.forwards_late(from_client("i") / &middle, on_path(700, &middle));
    lab.holds(from_client("i") / &last);
    lab.engine("i").finish();
    assert_eq!(lab.engine("i").held(), 0);
    assert_sent(&lab.after("i", 0), [on_path(700, &last)]);
}

#[test]
fn a_first_fragment_speaks_only_for_its_own_port_addresses_protocol_and_identification() {
    let mut lab = Lab::new(BY_PORT);
    let [first, _, last] = to_port(V4, 80, 1);
    lab.forwards(from_client("i") / &first, on_path(701, &first));
    lab.holds(from_server("i") / &last);
    for (field, value) in [("id", 2), ("protocol", 6), ("source", 0x0a00_0001), ("destination", 0x0a00_0001)]
    {
        lab.holds(from_client("i") / last.with(field, value));
    }
    // In IPv6 only the first fragment's protocol counts.
    let [first, _, last] = to_port(V6, 80, 1);
    for piece in [first, last.with("fragment.protocol", 50)] {
        lab.forwards(from_client("i") / &piece, on_path(701, &piece));
    }
}

#[test]
fn a_second_first_fragment_with_other_ports_drops_the_datagram() {
    let mut lab = Lab::new(BY_PORT);
    for version in [V4, V6] {
        let ([first, middle, last], [other, ..]) = (to_port(version, 80, 1), to_port(version, 443, 1));
        for piece in [&first, &first, &middle] {
            lab.forwards(from_client("i") / piece, on_path(701, piece));
        }
        for piece in [other, last, first] {
            lab.drops(from_client("i") / piece, "malformed");
        }
    }
}

#[test]
fn an_identification_is_free_again_once_its_datagram_has_passed() {
    let mut lab = Lab::new(BY_PORT);
    for (port, spi) in [(80, 701), (443, 700), (81, 701)] {
        let [first, middle, last] = to_port(V4, port, 1);
        lab.holds(from_client("i") / &last);
        lab.forwards_all(from_client("i") / &first, [on_path(spi, &first), on_path(spi, &last)]);
        lab.forwards(from_client("i") / &middle, on_path(spi, &middle));
    }
    let [_, duplicate, _] = to_port(V4, 81, 1);
    lab.forwards_late(from_client("i") / &duplicate, on_path(701, &duplicate));
}

#[test]
fn a_datagram_may_come_back_with_other_ports_at_another_hop() {
    let mut lab = Lab::new("paths: {main: {hops: [{use: [a1, a2]}, {use: b1}, {use: [a3, a2]}]}}");
    for (si, port) in [(255, 80), (253, 8080)] {
        let [first, ..] = to_port(V4, port, 1);
        assert_eq!(lab.send(&(link("b", "a") / unit(700, si, 9) / first)).sent.len(), 1);
    }
}

#[test]
fn tcp_at_offset_one_is_malformed() {
    for version in [V4, V6] {
        let pieces = in_fragments(&(ip(CLIENT[version], SERVER[version]) / tcp(1, 2) / data(4)), 1, 8);
        Lab::new("").drops(from_client("i") / &pieces[1], "malformed");
        let mut lab = Lab::new("paths: {main: {hops: {use: [a1, a2]}}}");
        lab.drops(link("i", "a") / unit(700, 255, 9) / &pieces[1], "malformed");
        let harmless = &in_fragments(&flow(version, 0), 1, 8)[1];
        assert_eq!(Lab::new("").walk(&(from_client("i") / harmless)).exits.len(), 1);
    }
}

#[test]
fn the_classifiers_own_fragments_follow_their_flow() {
    let narrow = "{every-node: {tunnel-mtu: 1036}, classifiers: [{match: {dst-port: 443}, steer: main}, {action: drop}]}";
    for changes in kinds_of_pool() {
        let mut lab = Lab::new(&all_of(&[&changes, narrow]));
        for n in (0..16).step_by(2) {
            let (chain, long) = (lab.chain_of(&mixed_flow(n)), mixed_flow(n).with("df", 0) / data(2300));
            // The second datagram comes in fragments that are too big themselves, and the last of them first.
            let cut = in_fragments(&long, 100 + n, 1200).into_iter().rev();
            let journeys = [long.with("id", n)]
                .into_iter()
                .chain(cut)
                .map(|packet| lab.walk(&(from_client("i") / packet)));
            let (functions, exits): (Vec<_>, Vec<_>) =
                journeys.map(|it| (it.functions, it.exits.len())).unzip();
            assert_eq!(
                HashSet::<String>::from_iter(functions.concat()),
                HashSet::from_iter(chain),
                "{changes}"
            );
            assert_eq!(exits.iter().sum::<usize>(), 8);
        }
    }
}

/// The verdict of a worker that is called as in a running node.
fn forward(worker: &mut Forwarder, tables: &dataplane::Tables, frame: &[u8], now: u64) -> (Verdict, Vec<u8>) {
    let mut buffer = Buffer::new(frame);
    let mut frame = buffer.frame();
    (worker.forward(tables, port_id("lan"), &mut frame, Millis(now)), frame.bytes().into())
}

/// The fragments to this port as frames, with the identification `id`. IPv6 has no checksum to mend.
fn numbered(port: u16) -> impl Fn(u32) -> [Vec<u8>; 3] {
    let frames = to_port(V6, port, 0).map(|piece| (from_client("i") / piece).packet.bytes());
    move |id| {
        frames.clone().map(|mut frame| {
            frame[58..62].copy_from_slice(&id.to_be_bytes());
            frame
        })
    }
}

#[test]
fn a_flood_of_first_fragments_fills_the_table_and_harms_only_fragments_that_need_it() {
    let rules = "classifiers: [{match: {protocol: udp, dst-port: 443}, steer: main}, {steer: other}]";
    let tables = Lab::new(&all_of(&[BY_PORT, rules])).engine("i").program().link(&Live::default());
    let (mut worker, datagram) = (Forwarder::new(0), numbered(80));
    let mut is_sent = |frame: &[u8], now| match forward(&mut worker, &tables, frame, now).0 {
        Verdict::Send(_) => true,
        Verdict::Drop(DropReason::FragmentsFull) => false,
        other => panic!("{other:?}"),
    };
    let capacity = FragmentTable::CAPACITY as u32;
    let (taken, refused): (Vec<_>, Vec<_>) = (0..2 * capacity).partition(|&id| is_sent(&datagram(id)[0], 0));
    assert!(refused[0] > capacity / 8 && taken.len() <= capacity as usize, "{} {}", refused[0], taken.len());

    assert!(!is_sent(&datagram(refused[0])[1], 0));
    let unaffected = (0..20).flat_map(|id| in_fragments(&mixed_flow(2), id, 64)).chain([flow(V6, 0)]);
    assert!(unaffected.into_iter().all(|packet| is_sent(&(from_client("i") / packet).packet.bytes(), 0)));
    // Datagrams that are under way go on, and make room when they are complete.
    assert!(
        taken.iter().take(capacity as usize / 8).all(|&id| datagram(id)[1..].iter().all(|it| is_sent(it, 1)))
    );
    assert!(is_sent(&datagram(refused[0])[0], 1));
    assert!(refused.iter().rev().take(1000).all(|&id| is_sent(&datagram(id)[0], 2000)));
}

#[test]
fn a_flood_of_early_fragments_is_held_up_to_a_limit() {
    let (mut lab, datagram) = (Lab::new(BY_PORT), numbered(80));
    let drops: Vec<_> = (0..3000).flat_map(|id| lab.receive("i", "lan", &datagram(id)[2]).drops).collect();
    assert_eq!((lab.engine("i").held(), drops), (2048, vec!["fragments-full"; 3000 - 2048]));
    assert_eq!(lab.receive("i", "lan", &datagram(7)[0]).sent.len(), 2);
    assert_eq!((lab.after("i", 200).len(), lab.engine("i").held()), (2047, 0));
}

#[test]
fn a_fragment_finds_a_first_that_another_worker_saw() {
    let tables = Lab::new(BY_PORT).engine("i").program().link(&Live::default());
    let (tables, (sender, firsts)) = (&tables, std::sync::mpsc::sync_channel(16));
    let datagrams = [(numbered(443), 700), (numbered(80), 701)];
    let spi = |worker: &mut Forwarder, id: u32, piece: usize| {
        let (datagram, expected) = &datagrams[id as usize % 2];
        // A writer that loses its CPU makes the other worker give up on that part of the table.
        let (Verdict::Send(_), frame) = forward(worker, tables, &datagram(id)[piece], 0) else { return None };
        assert_eq!(peel(&frame).labels[0].0, *expected);
        Some(id)
    };
    thread::scope(|scope| {
        scope.spawn(move || {
            let mut worker = Forwarder::new(0);
            (0..5000).filter_map(|id| spi(&mut worker, id, 0)).for_each(|id| sender.send(id).unwrap());
        });
        let mut worker = Forwarder::new(1);
        let whole =
            firsts.iter().filter(|&id| spi(&mut worker, id, 2).and(spi(&mut worker, id, 1)).is_some());
        assert!(whole.count() > 4900);
    });
}
