//! Sealing and opening.

use std::collections::HashSet;
use std::sync::Arc;

use chainring_control::engine::{Engine, offline_macs};
use dataplane::dtls::ReplayWindow;
use dataplane::{BURST, Buffer, DropReason, Forwarder, Millis, Tables, Verdict, Verdicts};

use super::*;
use crate::fast::assert_both_paths_agree;

#[test]
fn a_chain_crosses_sealed_over_both_ip_versions_with_either_cipher() {
    for (version, changes) in [(V4, "{}".into()), (V6, over_ipv6())] {
        for (cipher, suite) in
            [("aes-128-gcm", "DHE-PSK-AES128-GCM-SHA256"), ("aes-256-gcm", "DHE-PSK-AES256-GCM-SHA384")]
        {
            let mut net =
                Net::new(&all_of(&[&changes, &format!("nodes: {{a: {{dtls: {{cipher: {cipher}}}}}}}")]));
            net.assert_delivers();
            assert_eq!(net.row("i", Direction::Out, "a").suite.as_deref(), Some(suite));

            let (frame, inner) = (net.record(&payload()), (unit(700, 255, 63) / payload()).bytes());
            let record = &frame[RECORD_AT[version]..];
            assert_eq!((in_udp("i", "a", version, 6636) / raw(record)).packet.differences(&frame), [""; 0]);
            // Data of DTLS 1.2 in epoch 1. The Finished had number 0, and the packet before this one 1.
            assert_eq!(record[..13], [23, 0xfe, 0xfd, 0, 1, 0, 0, 0, 0, 0, 2, 0, 8 + inner.len() as u8 + 16]);
            assert!(inner.windows(6).all(|part| !contains(record, part)));
        }
    }
}

#[test]
fn over_ipv6_the_checksum_covers_the_sealed_record_unless_the_receiver_waives_it() {
    let mut net = Net::new(&over_ipv6());
    let mut frame = net.record(&payload());
    frame[60..62].fill(0);
    assert_eq!(net.fate(&frame), Some("bad-checksum"));
    let mut net = Net::new(&all_of(&[&over_ipv6(), "nodes: {a: {udp-zero-checksum: true}}"]));
    let frame = net.record(&payload());
    assert_eq!((&frame[60..62], net.fate(&frame)), (&[0, 0][..], None));
}

#[test]
fn the_source_port_has_the_flows_entropy_unless_the_receiver_wants_it_fixed() {
    let ports = |changes| {
        let mut net = Net::new(changes);
        let frames: Vec<_> = (0..64).map(|n| net.record(&flow(V4, n % 32))).collect();
        assert!(frames.iter().all(|frame| net.fate(frame).is_none()));
        let hello = net.seen.iter().find(|it| it.node == "a" && it.bytes[29] == number("i") as u8).unwrap();
        (
            big_endian(&hello.bytes[34..36]),
            frames.iter().map(|frame| big_endian(&frame[34..36])).collect::<Vec<_>>(),
        )
    };
    let (_, spread) = ports("{}");
    assert!(spread[..32] == spread[32..] && spread.iter().collect::<HashSet<_>>().len() > 28);
    let (of_handshake, fixed) = ports("nodes: {a: {dtls: {fixed-port: true}}}");
    assert_eq!(fixed, [of_handshake; 64]);
}

#[test]
fn no_changed_bit_of_a_record_passes_and_none_spoils_the_real_one() {
    let mut net = Net::new("{}");
    let frame = net.record(&payload());
    for bit in 8 * RECORD_AT[V4]..8 * frame.len() {
        let mut changed = frame.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        let outcome = net.lab.receive("a", "core", &changed);
        assert!(outcome.sent.iter().all(|(port, _)| *port == "core"), "bit {bit}");
        if bit / 8 >= RECORD_AT[V4] + 13 {
            assert_eq!(outcome.drops, ["dtls-bad-record"]);
        }
    }
    let record = &frame[RECORD_AT[V4]..];
    for cut in [&record[..0], &record[..12], &record[..record.len() - 1], &[record, record].concat()] {
        assert_eq!(net.fate(&to_a(cut)), Some("malformed"));
    }
    net.settle();
    assert_eq!(net.fate(&frame), None);
}

#[test]
fn a_record_passes_once_in_any_order_and_only_from_its_sender() {
    let mut net = Net::new("{}");
    let frames: Vec<_> = (0..200).map(|n| net.record(&flow(V4, n))).collect();
    let from_b = (in_udp("b", "a", V4, 6636) / raw(&frames[0][RECORD_AT[V4]..])).packet.bytes();
    assert_eq!(net.fate(&from_b), Some("dtls-bad-record"));
    assert!(frames.iter().rev().all(|frame| net.fate(frame).is_none()));
    assert!(frames.iter().all(|frame| net.fate(frame) == Some("dtls-replay")));
    assert_eq!(net.row("a", Direction::In, "i").records, 200);
}

#[test]
fn a_record_that_waits_for_its_neighbour_or_is_a_fragment_is_sealed_too() {
    let mut net = Net::new("nodes: {a: {tunnel-mtu: 600}}");
    let journey = net.lab.walk(&(from_client("i") / sized(V4, 1400).with("df", 0)));
    assert_eq!((journey.exits.len(), &journey.drops[..]), (3, &[][..]));
    assert_eq!(net.row("a", Direction::In, "i").records, 3);

    net.lab.engine("i").edit(|domain| domain.nodes["i"].neighbors.clear()).unwrap();
    net.lab.send(&(from_client("i") / payload()));
    assert_eq!(net.lab.engine("i").held(), 1);
    let mac = |node| port_mac(node, "core").to_be_bytes()[2..].to_vec();
    let answer = [
        &mac("i")[..],
        &mac("a"),
        &[8, 6, 0, 1, 8, 0, 6, 4, 0, 2],
        &mac("a"),
        &[192, 0, 2, 1],
        &mac("i"),
        &[192, 0, 2, 4],
    ];
    let (_, held) = net.lab.receive("i", "core", &answer.concat()).sent.remove(0);
    assert_eq!(net.fate(&held), None);
}

#[test]
fn the_mtu_counts_the_record() {
    for (keys, overhead) in [("", 20 + 8 + 37 + 8), (", endpoint: '2001:db8::2'", 40 + 8 + 37 + 8)] {
        let mut net = Net::new(&format!("nodes: {{b: {{tunnel-mtu: 1500{keys}}}}}"));
        let message = net.lab.refuses(from_client("i") / sized(V4, 1501 - overhead), "too-big");
        assert_eq!(big_endian(&message[6..8]) as usize, 1500 - overhead);
        let journey = net.lab.walk(&(from_client("i") / sized(V4, 1500 - overhead)));
        let to_b = journey.arrivals.iter().find(|it| it.node == "b").unwrap();
        assert_eq!((to_b.bytes.len(), journey.exits.len()), (14 + 1500, 1));
        let late = from_function("a1") / unit(700, 255, 63) / sized(V4, 1501 - overhead);
        assert_eq!(big_endian(&net.lab.refuses(late, "too-big")[6..8]) as usize, 1500 - overhead);
    }
}

#[test]
fn a_routers_too_big_about_a_record_is_heeded() {
    for (version, family) in [(V4, "{}".into()), (V6, over_ipv6())] {
        let mut net = Net::new(&all_of(&[&family, "classifiers: {steer: main, si: 254}"]));
        let fits = 1400 - crate::path_mtu::narrow(&mut net.lab, version, 1400);
        let message = net.lab.refuses(from_client("a") / sized(V4, fits + 1), "too-big");
        assert_eq!(big_endian(&message[6..8]) as usize, fits);
        for (packet, pieces) in [(sized(V4, fits), 1), (sized(V4, fits + 1).with("df", 0), 2)] {
            let journey = net.lab.walk(&(from_client("a") / packet));
            assert_eq!((journey.exits.len(), journey.drops), (pieces, vec![]));
            assert!((1400 - 7..=1400).contains(&(journey.arrivals[1].bytes.len() - 14)));
        }
    }
}

fn burst(worker: &mut Forwarder, tables: &Tables, port: &str, frames: &[Vec<u8>]) -> Vec<(Verdict, Vec<u8>)> {
    let mut all = Vec::new();
    for frames in frames.chunks(BURST) {
        let mut buffers: Vec<_> = frames.iter().map(|frame| Buffer::new(frame)).collect();
        let mut verdicts = Verdicts::default();
        worker.forward_burst(tables, port_id(port), &mut buffers, &mut verdicts, Millis(0));
        all.extend(
            buffers.iter().enumerate().map(|(at, buffer)| (verdicts.get(at), buffer.bytes().to_vec())),
        );
    }
    all
}

/// The tables of `i` and `a` with a session between them, for so many workers.
fn tables_for(workers: usize) -> [Arc<Tables>; 2] {
    let mut net = Net::new("{}");
    for node in ["i", "a"] {
        let domain = net.lab.domain.clone();
        let macs = offline_macs(&domain, node);
        *net.lab.engine(node) = Engine::new(domain, node, macs, workers).unwrap();
        net.ends.get_mut(node).unwrap().1 = net.lab.engine(node).dtls_inbox();
        net.serve(node);
        net.reload(node);
    }
    net.settle();
    ["i", "a"].map(|node| {
        net.lab.engine(node).edit(|_| ()).unwrap();
        net.lab.engine(node).take_tables().unwrap()
    })
}

#[test]
fn several_workers_use_no_nonce_twice_and_pass_each_record_once() {
    const WORKERS: usize = 4;
    let [sender, receiver] = tables_for(WORKERS);
    let on_all = |tables: &Tables, port, frames: &[Vec<u8>]| {
        std::thread::scope(|scope| {
            let run = |slot| scope.spawn(move || burst(&mut Forwarder::new(slot), tables, port, frames));
            let threads: Vec<_> = (0..WORKERS).map(run).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
        })
    };
    let packets: Vec<_> = (0..50).map(|n| (from_client("i") / flow(V4, n)).packet.bytes()).collect();
    let packets: Vec<_> = packets.into_iter().cycle().take(2000).collect();
    let sealed: Vec<_> = on_all(&sender, "lan", &packets).into_iter().map(|(_, frame)| frame).collect();
    let nonces: HashSet<_> = sealed.iter().map(|frame| &frame[RECORD_AT[V4] + 13..][..8]).collect();
    assert_eq!(nonces.len(), WORKERS * packets.len());

    let opened = on_all(&receiver, "core", &sealed);
    let count = |verdict| opened.iter().filter(|(it, _)| *it == verdict).count();
    assert_eq!(count(Verdict::Send(port_id("sf"))), sealed.len());
    assert_eq!(count(Verdict::Drop(DropReason::DtlsReplay)), (WORKERS - 1) * sealed.len());
}

#[test]
fn the_workers_nonces_go_on_from_that_of_the_handshake() {
    let mut net = Net::new("{}");
    let mut to_a = net.seen.iter().filter(|it| it.node == "a" && it.bytes[29] == number("i") as u8);
    // The Finished ends its flight: a nonce, 24 bytes of message, and a tag.
    let finished = to_a.next_back().unwrap().bytes.last_chunk::<{ 13 + 48 }>().copied().unwrap();
    assert_eq!(finished[..5], [22, 0xfe, 0xfd, 0, 1]);
    let frame = net.record(&payload());
    assert_eq!(big_endian(&frame[RECORD_AT[V4] + 13..][..8]), big_endian(&finished[13..21]).wrapping_add(1));
}

#[test]
fn a_record_that_falls_behind_the_window_is_refused() {
    let [sender, receiver] = tables_for(1);
    let (mut sealing, mut opening) = (Forwarder::new(0), Forwarder::new(0));
    let packet = (from_client("i") / payload()).packet.bytes();
    let sealed = burst(&mut sealing, &sender, "lan", &vec![packet; ReplayWindow::LEN as usize + 64]);
    let frames = [sealed.len() - 1, 63, 31].map(|at| sealed[at].1.clone());
    let verdicts: Vec<_> =
        burst(&mut opening, &receiver, "core", &frames).into_iter().map(|it| it.0).collect();
    let passes = Verdict::Send(port_id("sf"));
    assert_eq!(verdicts, [passes, passes, Verdict::Drop(DropReason::DtlsReplay)]);
}

#[test]
fn the_cache_serves_what_is_opened_and_no_clear_frame_that_looks_like_it() {
    let [sender, receiver] = tables_for(1);
    let (mut sealing, mut opening) = (Forwarder::new(0), Forwarder::new(0));
    let packets: Vec<_> = (0..640).map(|n| (from_client("i") / flow(V4, n)).packet.bytes()).collect();
    let sealed: Vec<_> = burst(&mut sealing, &sender, "lan", &packets).into_iter().map(|it| it.1).collect();
    // What a record is once it is open: no tag, and its text readable.
    let lookalike =
        to_a(&[&sealed[0][RECORD_AT[V4]..][..21], &(unit(700, 255, 63) / payload()).bytes()].concat());
    let mixed: Vec<_> = sealed.into_iter().flat_map(|frame| [frame, lookalike.clone()]).collect();
    for (n, pair) in (0..).zip(burst(&mut opening, &receiver, "core", &mixed).chunks(2)) {
        let expected = to_function("a1") / unit(700, 255, 63) / flow(V4, n);
        assert_eq!(expected.packet.differences(&pair[0].1), [""; 0]);
        assert_eq!(
            [pair[0].0, pair[1].0],
            [Verdict::Send(port_id("sf")), Verdict::Drop(DropReason::Malformed)]
        );
    }
    assert_eq!((sealing.slow_path_frames(), opening.slow_path_frames()), (1, 1 + 640));
}

#[test]
fn bursts_end_as_on_the_slow_path_whichever_bit_of_the_headers_changes() {
    let nsh = "{every-node: {header: nsh, sff-label: 5000}, functions: {b1: {speaks: ip}}}";
    let marked = "every-node: {entropy-label: true, marking: {source-port: incoming, dscp: incoming}}";
    for changes in ["{}", &over_ipv6(), nsh, marked] {
        let mut lab = assumed(changes);
        let valid =
            [V4, V6].map(|version| lab.walk(&(from_client("i") / flow(version, 1))).arrivals).concat();
        assert_eq!(valid.len(), 10);
        let mut arrivals = Vec::new();
        for arrival in &valid {
            for bit in 0..8 * arrival.bytes.len().min(112) {
                let mut changed = arrival.clone();
                changed.bytes[bit / 8] ^= 1 << (bit % 8);
                arrivals.extend([arrival.clone(), changed]);
            }
        }
        let cached: usize = ["i", "a", "b"]
            .map(|node| assert_both_paths_agree(&lab.domain, node, &[], &arrivals))
            .iter()
            .sum();
        assert!(cached > arrivals.len() / 2, "{cached} of {}", arrivals.len());
    }
}

#[test]
fn offline_a_record_is_readable_and_the_same_each_time_and_no_real_one_opens() {
    let inner = (unit(700, 255, 63) / payload()).bytes();
    let header = [23, 0xfe, 0xfd, 0, 1, 0, 0, 0, 0, 0, 0, 0, 8 + inner.len() as u8 + 16];
    let record = in_udp("i", "a", V4, 6636) / raw(&[&header[..], &[0; 8], &inner, &[0; 16]].concat());
    let mut lab = assumed("{}");
    for _ in 0..2 {
        lab.forwards(from_client("i") / payload(), record.clone());
        lab.forwards(record.clone(), to_function("a1") / unit(700, 255, 63) / payload());
    }
    let mut net = Net::new("{}");
    assert_eq!(lab.receive("a", "core", &net.record(&payload())).drops, ["dtls-no-session"]);
    net.record(&payload());
    assert_eq!(net.fate(&record.packet.bytes()), Some("dtls-bad-record"));
}

#[test]
fn a_sid_is_switched_between_clear_and_sealed_segments() {
    let dtls = "dtls: {psk-file: DIR/psk}";
    let sids = "i: {sr: {index: 4}}, a: {sr: {index: 1}, tunnel-to: {b: mpls-dtls}}, b: {sr: {index: 2}}, c: {sr: {index: 3}}";
    let changes = format!(
        "{{every-node: {{{dtls}}}, nodes: {{{sids}}}, classifiers: [{{node: i, segments: [a, b, c]}}]}}"
    );
    let journey = Net::with_files(&changes, &[]).lab.walk(&(from_client("i") / payload()));
    let ports: Vec<_> =
        journey.arrivals[1..].iter().map(|it| (it.node, big_endian(&it.bytes[36..38]))).collect();
    assert_eq!(ports, [("a", 6635), ("b", 6636), ("c", 6635)]);
    assert!(journey.exits[0].bytes.ends_with(&payload().bytes()[20..]));
}
