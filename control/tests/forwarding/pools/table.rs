//! When a sticky flow begins and ends, and what a full table does.

use std::sync::Barrier;

use chainring_control::compile::{Compiler, Live};
use chainring_control::engine::offline_macs;
use dataplane::{Buffer, Forwarder, Millis, Verdicts};

use super::*;

const TCP: Connection = Connection(0);
const UDP: Connection = Connection(16);

fn single() -> PoolFile {
    PoolFile::new(Form::Swapping, true, &["a1"])
}

/// After these packets, the flow is kept for `seconds`, and little longer.
#[track_caller]
fn assert_kept(file: &PoolFile, connection: Connection, packets: &[(bool, u16)], seconds: u64) {
    let mut lab = file.lab();
    packets.iter().for_each(|&(is_reply, flags)| drop(connection.send(&mut lab, is_reply, flags)));
    wait(&mut lab, seconds);
    assert_eq!(flows_of(&mut lab, "a1"), 1, "too short");
    wait(&mut lab, 3);
    assert_eq!(flows_of(&mut lab, "a1"), 0, "too long");
}

#[test]
fn flows_end_by_idle_time_and_sooner_after_fin_or_reset() {
    let file = single().with("every-node: {sticky: {tcp-timeout: 20m, udp-timeout: 40s}}");
    let open = |more: &[(bool, u16)]| [&[(false, SYN), (true, SYN | ACK), (false, ACK)], more].concat();
    for tcp in [TCP, Connection(32)] {
        assert_kept(&file, tcp, &[(false, SYN)], 30);
        assert_kept(&file, tcp, &open(&[]), 1200);
        assert_kept(&file, tcp, &open(&[(false, FIN | ACK), (false, FIN | ACK), (true, ACK)]), 120);
        assert_kept(&file, tcp, &open(&[(false, FIN | ACK), (true, FIN | ACK), (false, ACK)]), 10);
        assert_kept(&file, tcp, &open(&[(true, RST), (false, ACK)]), 10);
        assert_kept(&file, tcp, &open(&[(true, RST), (false, SYN), (true, SYN | ACK)]), 1200);
    }
    assert_kept(&file, UDP, &[(false, 0)], 40);
    let by_hosts = file.with("paths: {main: {hash: addresses}, back: {hash: addresses}}");
    assert_kept(&by_hosts, TCP, &open(&[(true, RST)]), 1200);
}

#[test]
fn traffic_keeps_a_flow_alive_also_after_a_reset_that_its_ends_ignored() {
    let mut lab = single().lab();
    [TCP, UDP].into_iter().for_each(|connection| drop(connection.open(&mut lab)));
    TCP.send(&mut lab, true, RST);
    lab.set_down("a1", true);
    for pause in [5, 100, 100, 100] {
        wait(&mut lab, pause);
        assert_eq!([TCP, UDP].map(|connection| connection.exchange(&mut lab)), ["a1"; 2]);
    }
}

#[test]
fn a_new_connection_with_old_ports_leaves_a_drained_function() {
    let mut lab = PoolFile::new(Form::Swapping, true, &["a1", "b1"]).lab();
    let open = open_all(&mut lab, 0..16);
    lab.engine("a").drain("a1", true).unwrap();
    assert_eq!(open_all(&mut lab, 0..16), open, "a stray SYN moves no busy connection");
    connections(0..8).for_each(|connection| drop(connection.send(&mut lab, false, RST)));
    assert_eq!(open_all(&mut lab, 0..8), ["b1"; 8]);
    wait(&mut lab, 15);
    assert_eq!(open_all(&mut lab, 8..16), ["b1"; 8]);
}

fn error_about(connection: Connection) -> Frame {
    connection.entrance(true) / too_big_quoting(&connection.packet(false, RST), 20)
}

#[test]
fn an_icmp_error_follows_its_flow_and_neither_begins_nor_renews_nor_ends_it() {
    let mut lab = PoolFile::new(Form::Swapping, true, &["a1", "b1"]).lab();
    let kept = |lab: &mut Lab| flows_of(lab, "a1") + flows_of(lab, "b1");
    connections(0..64).for_each(|connection| drop(lab.walk(&error_about(connection))));
    assert_eq!(kept(&mut lab), 0);
    let open = open_all(&mut lab, 0..64);
    lab.set_down("a1", true);
    wait(&mut lab, 100);
    for (connection, function) in connections(0..64).zip(open) {
        assert_eq!(lab.walk(&error_about(connection)).functions, [function]);
    }
    wait(&mut lab, 100);
    assert_eq!(kept(&mut lab), 32, "those of TCP are left");
}

#[test]
fn a_flow_of_nothing_but_fragments_keeps_its_function() {
    let mut lab = PoolFile::new(Form::Swapping, true, &["a1", "b1"]).lab();
    let datagram = |lab: &mut Lab, n: u16, id: u16| {
        let header = ip(CLIENT[V4], SERVER[V4]).with("df", 0).with("id", id);
        let first = header.with("more", 1) / udp(10_000 + n, 443) / data(40);
        let later = header.with("offset", 6).with("protocol", 17) / data(40);
        [first, later].map(|fragment| lab.walk(&(from_client("i") / fragment)).functions).concat()
    };
    let before: Vec<_> = (0..32).map(|n| datagram(&mut lab, n, n)).collect();
    assert!(before.contains(&vec!["a1".to_string(); 2]));
    lab.set_down("a1", true);
    for round in 1..4 {
        wait(&mut lab, 100);
        assert_eq!((0..32).map(|n| datagram(&mut lab, n, 100 * round + n)).collect::<Vec<_>>(), before);
    }
}

#[test]
fn a_flood_fills_the_table_and_pushes_no_flow_out() {
    let file = PoolFile::new(Form::Swapping, true, &["a1", "a2"]).with("every-node: {sticky: {flows: 1024}}");
    let mut lab = file.lab();
    let open = open_all(&mut lab, 0..64);
    let flood = |lab: &mut Lab, range: std::ops::Range<u16>| -> Vec<_> {
        let sent = |n| peel(&lab.send(&(from_client("a") / flow(V4, n))).sent[0].1).destination_mac;
        range.map(sent).collect()
    };
    flood(&mut lab, 64..1024);
    assert_eq!(lab.engine("a").sticky_overflows(), 0, "it holds as many as the file says");
    flood(&mut lab, 1024..9000);
    let kept = flows_of(&mut lab, "a1") + flows_of(&mut lab, "a2");
    assert_eq!(kept + lab.engine("a").sticky_overflows(), 9000);
    assert!(kept < 4200, "{kept} flows of 16 bytes");

    apply(&mut lab, "a", &file.and("a3"));
    assert_eq!(exchange_all(&mut lab, 0..64), open);
    let by_hash = flood(&mut PoolFile { sticky: false, ..file.and("a3") }.lab(), 9000..9100);
    assert_eq!(flood(&mut lab, 9000..9100), by_hash);

    wait(&mut lab, 125);
    let overflows = lab.engine("a").sticky_overflows();
    flood(&mut lab, 10_000..10_500);
    assert_eq!(lab.engine("a").sticky_overflows(), overflows, "flows that have ended make room");
}

#[test]
fn workers_share_their_flows() {
    const FLOWS: u16 = 2000;
    let file = PoolFile::new(Form::Swapping, true, &["a1", "a2"]);
    let mut compiler = Compiler::new("a", offline_macs(&file.domain(), "a"), 2);
    let programs = [file.clone(), file.and("a3")].map(|file| compiler.compile(&file.domain()).unwrap());
    let (tables, start) =
        (programs.each_ref().map(|program| program.link(&Live::default())), Barrier::new(2));
    // Each worker has one direction of every flow, and both begin at once.
    let work = |slot: usize| {
        let (mut worker, is_reply) = (Forwarder::new(slot), slot == 1);
        let entrance = if is_reply { from_server("a") } else { from_client("a") };
        let frames =
            connections(0..FLOWS).map(|it| (entrance.clone() / it.packet(is_reply, ACK)).packet.bytes());
        let frames: Vec<_> = frames.collect();
        let macs = tables.each_ref().map(|tables| {
            start.wait();
            let forward = |frame: &Vec<u8>| {
                let burst = &mut [Buffer::new(frame)];
                worker.forward_burst(
                    tables,
                    port_id(entrance.port),
                    burst,
                    &mut Verdicts::default(),
                    Millis(0),
                );
                peel(burst[0].bytes()).destination_mac
            };
            frames.iter().map(forward).collect::<Vec<_>>()
        });
        assert!(worker.slow_path_frames() < 40, "{} frames missed the cache", worker.slow_path_frames());
        macs
    };
    let [there, back] = std::thread::scope(|scope| {
        [0, 1].map(|slot| scope.spawn(move || work(slot))).map(|it| it.join().unwrap())
    });
    assert!(there == back && there[0] == there[1]);
    assert_eq!(
        programs[1].pools().sticky_flows(Millis(0)).into_iter().flatten().sum::<u64>(),
        u64::from(FLOWS)
    );
}
