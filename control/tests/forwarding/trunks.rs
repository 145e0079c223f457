//! Ports that share a device.

use chainring_control::compile::{Compiler, Live};
use chainring_control::domain::{self, Domain};
use chainring_control::engine::offline_macs;
use dataplane::cpu::Level;
use dataplane::{
    BURST, Buffer, DropReason, Forwarder, Millis, Packet as _, PortId, Tables, Verdict, Verdicts,
};

use crate::support::*;

const PORTS: u16 = 1100;
const SHARED_MAC: u64 = 0x0200_0000_0100;
const FUNCTION_VLAN: u16 = 4000;

fn mac_of(vlan: u16, macs_differ: bool) -> u64 {
    SHARED_MAC + if macs_differ { u64::from(vlan) << 16 } else { 0 }
}

/// One interface has an untagged core port, a service port, and an edge port and a table for each of many tenants.
/// Port 443 takes the tenant's path, and the rest is routed.
fn trunk(macs_differ: bool) -> Domain {
    let each = |entry: &dyn Fn(u16) -> String| (1..=PORTS).map(entry).collect::<String>();
    let mac = |vlan| {
        format!(
            "'02:00:{:02x}:{:02x}:01:00'",
            (mac_of(vlan, macs_differ) >> 24) as u8,
            (mac_of(vlan, macs_differ) >> 16) as u8
        )
    };
    let ports = each(&|n| {
        format!(
            "p{n}: {{interface: t, vlan: {n}, role: edge, vrf: t{n}, mac: {}, addresses: 203.0.113.1/24}}, ",
            mac(n)
        )
    });
    let paths = each(&|n| format!("t{n}: {{spi: {}, vrf: t{n}, hops: {{use: fw}}}}, ", 10_000 + n));
    let rules = each(&|n| format!("{{port: p{n}, match: {{dst-port: 443}}, steer: t{n}}}, "));
    let file = format!(
        "{{version: 1, nodes: {{a: {{endpoint: 192.0.2.1, neighbors: {{203.0.113.88: '02:00:00:00:dd:88'}}, ports: {{
            core: {{interface: t, role: core, mac: {shared}}}, {ports}
            sf: {{interface: t, vlan: 3999, role: service, mac: {shared}}}}}}}}},
          functions: {{fw: {{node: a, port: sf, vlan: {FUNCTION_VLAN}, mac: '02:00:00:0f:01:01'}}}},
          paths: {{{paths}}}, classifiers: [{rules}]}}",
        shared = mac(0)
    );
    let loaded = domain::parse("trunk.yaml", file.as_bytes()).unwrap_or_else(|refusal| panic!("{refusal}"));
    assert!(loaded.warnings.is_empty(), "{}", loaded.warnings[0]);
    loaded.domain
}

fn tables(domain: &Domain) -> Tables {
    Compiler::new("a", offline_macs(domain, "a"), 1).compile(domain).unwrap().link(&Live::default())
}

/// Each burst is handed over as if it came by `port`.
fn forward(
    worker: &mut Forwarder,
    tables: &Tables,
    port: PortId,
    frames: &[Vec<u8>],
) -> Vec<(Verdict, Vec<u8>)> {
    let burst = |frames: &[Vec<u8>]| {
        let mut buffers: Vec<_> = frames.iter().map(|frame| Buffer::new(frame)).collect();
        let mut verdicts = Verdicts::default();
        worker.forward_burst(tables, port, &mut buffers, &mut verdicts, Millis(0));
        buffers.iter().enumerate().map(|(at, it)| (verdicts.get(at), it.bytes().to_vec())).collect::<Vec<_>>()
    };
    frames.chunks(BURST).flat_map(burst).collect()
}

#[test]
fn the_frames_of_a_thousand_ports_share_their_bursts_and_the_cache() {
    let service = PortId(PORTS + 1);
    for macs_differ in [false, true] {
        let tables = tables(&trunk(macs_differ));
        let other = ip(CLIENT[V4], SERVER[V4]) / udp(10_000, 80) / data(40);
        let entering = |n: u16| ethernet(CLIENT_MAC, mac_of(n, macs_differ)) / vlan(n);
        let leaving = |n: u16| ethernet(mac_of(n, macs_differ), SERVER_MAC) / vlan(n);
        let chained = |n: u16| vlan(FUNCTION_VLAN) / unit(10_000 + u32::from(n), 255, 63) / payload();
        let [to_fw, from_fw] =
            [ethernet(SHARED_MAC, function_mac("a1")), ethernet(function_mac("a1"), SHARED_MAC)];
        let all = |case: &dyn Fn(u16) -> (Packet, PortId, Packet)| (1..=PORTS).map(case).collect::<Vec<_>>();
        for (port, cases) in [
            (PortId(7), all(&|n| (entering(n) / payload(), service, to_fw.clone() / chained(n)))),
            (PortId(1), all(&|n| (entering(n) / &other, PortId(n), leaving(n) / routed(&other)))),
            (service, all(&|n| (from_fw.clone() / chained(n), PortId(n), leaving(n) / routed(&payload())))),
        ] {
            let frames: Vec<_> = cases.iter().map(|(frame, ..)| frame.bytes()).collect();
            let expected: Vec<_> =
                cases.iter().map(|(_, port, sent)| (Verdict::Send(*port), sent.bytes())).collect();
            let mut worker = Forwarder::for_worker(0);
            let slow_frames = [(); 8].map(|()| {
                let before = worker.slow_path_frames();
                assert!(forward(&mut worker, &tables, port, &frames) == expected);
                worker.slow_path_frames() - before
            });
            assert_eq!((slow_frames[0], slow_frames[7]), (PORTS.into(), 0));
        }
    }
}

#[test]
fn a_mix_of_all_roles_and_of_strays_ends_as_on_the_slow_path() {
    for (macs_differ, level) in [(false, Level::best()), (true, Level::PORTABLE)] {
        let tables = tables(&trunk(macs_differ));
        let frames = (0..4000_u16).map(|at| {
            let (n, to) = (1 + at % 7, |n| ethernet(CLIENT_MAC, mac_of(n, macs_differ)));
            let head = unit(10_000 + u32::from(n), 255, 9);
            match at % 11 {
                0 => to(0) / head / payload(),
                1 => to(0) / vlan(0) / head / payload(),
                2 => to(0) / vlan(FUNCTION_VLAN) / head / payload(),
                3 => to(n) / vlan(n) / head / payload(),
                4 => to(n + 1) / vlan(n) / payload(),
                5 => to(n) / vlan(2000) / payload(),
                6 => ethernet(CLIENT_MAC, SERVER_MAC) / vlan(n) / payload(),
                7 => to(n) / vlan(n) / ip(CLIENT[V4], "203.0.113.1") / udp(1, 443),
                _ => to(n) / vlan(n) / payload(),
            }
        });
        let frames: Vec<_> = frames.map(|frame| frame.bytes()).collect();
        for port in [0, 1, PORTS + 1].map(PortId) {
            let (mut worker, mut plain) = (Forwarder::at_level(0, level), Forwarder::new(0));
            for (frame, (verdict, sent)) in frames.iter().zip(forward(&mut worker, &tables, port, &frames)) {
                let (own, mut buffer) = (tables.compiled.port_of(port, frame), Buffer::new(frame));
                let mut alone = buffer.frame();
                assert_eq!(verdict, plain.forward(&tables, own, &mut alone, Millis(0)));
                assert!(matches!(verdict, Verdict::Drop(_)) || sent == alone.bytes());
            }
            assert!(worker.slow_path_frames() < 3700, "the cache took nothing");
        }
        let stray = (ethernet(CLIENT_MAC, SHARED_MAC) / vlan(2000) / payload()).bytes();
        let verdict = forward(&mut Forwarder::new(0), &tables, PortId(0), &[stray])[0].0;
        assert_eq!(verdict, Verdict::Drop(DropReason::NotForUs));
    }
}

#[test]
fn an_ethernet_payload_does_not_leave_with_the_tag_of_another_port() {
    let mut lab = Lab::new(
        "{nodes: {b: {ports: {lan: {interface: wan, vlan: 30}}}},
          paths: {main: {payload: ethernet, exit: {port: wan}}}}",
    );
    let back = |frame: &Packet| from_function("b1") / unit(700, 254, 9) / control_word() / frame;
    let tagged = |id| ethernet(CLIENT_MAC, SERVER_MAC) / vlan(id) / payload();
    lab.forwards(back(&tagged(31)), bridged("b", "wan", &tagged(31)));
    lab.drops(back(&tagged(30)), "boundary");
}
