//! A burst, which takes the fast path wherever it can, ends exactly as its frames do on the plain path.

use chainring_control::compile::{Compiler, Live};
use chainring_control::domain::{Domain, Path};
use chainring_control::engine::offline_macs;
use dataplane::cpu::Level;
use dataplane::state::{MeterId, Reading};
use dataplane::{BURST, Buffer, Forwarder, Millis, Packet as _, Tables, Verdict, Verdicts};
use proptest::prelude::*;

use crate::strategies::*;
use crate::support::*;

/// Each call gives tables with flow state and meters of their own.
fn tables(domain: &Domain, node: &str, down: &[&str]) -> Tables {
    let live = Live { down: down.iter().map(|&name| name.into()).collect(), ..Live::default() };
    Compiler::new(node, offline_macs(domain, node), 1).compile(domain).unwrap().link(&live)
}

fn readings(tables: &Tables) -> Vec<Reading> {
    (0..).map_while(|meter| tables.compiled.meters.read(MeterId(meter)).next()).collect()
}

pub fn assert_both_paths_agree(domain: &Domain, node: &str, down: &[&str], arrivals: &[Arrival]) {
    for (level, longest) in [(Level::PORTABLE, 3), (Level::best(), BURST)] {
        assert_bursts_agree(domain, node, down, arrivals, Forwarder::at_level(0, level), longest);
    }
}

fn assert_bursts_agree(
    domain: &Domain,
    node: &str,
    down: &[&str],
    arrivals: &[Arrival],
    mut fast_worker: Forwarder,
    longest: usize,
) {
    let (fast, plain) = (tables(domain, node, down), tables(domain, node, down));
    let (mut plain_worker, now) = (Forwarder::new(0), Millis(0));
    let arrivals: Vec<_> = arrivals.iter().filter(|arrival| arrival.node == node).collect();
    for burst in arrivals.chunk_by(|a, b| a.port == b.port).flat_map(|run| run.chunks(longest)) {
        let port = port_id(burst[0].port);
        let mut buffers: Vec<_> = burst.iter().map(|arrival| Buffer::new(&arrival.bytes)).collect();
        let mut verdicts = Verdicts::default();
        fast_worker.forward_burst(&fast, port, &mut buffers, &mut verdicts, now);
        let common = verdicts.common_exit(burst.len());
        for (at, (arrival, from_burst)) in burst.iter().zip(&buffers).enumerate() {
            let mut buffer = Buffer::new(&arrival.bytes);
            let mut frame = buffer.frame();
            let expected = plain_worker.forward(&plain, port, &mut frame, now);
            assert_eq!(common.map_or(verdicts.get(at), Verdict::Send), expected, "{arrival:02x?}");
            if matches!(expected, Verdict::Send(_) | Verdict::Punt(_)) {
                let sent = [from_burst.bytes(), frame.bytes()];
                assert!(
                    sent[0] == sent[1],
                    "{:?} on {node} became {:#?}\n{sent:02x?}",
                    peel(&arrival.bytes),
                    sent.map(peel)
                );
            }
        }
    }
    assert_eq!(readings(&fast), readings(&plain));
}

/// The fast path knows the usual frames by masks, where one wrong bit would go unseen by chance alone.
#[test]
fn every_bit_of_the_usual_headers_counts_as_on_the_plain_path() {
    let native = "{nodes: {a: {tunnel: mpls}, b: {tunnel: mpls}}}";
    let tagged = "{functions: {a1: {vlan: 20}}, every-node: {ports: {core: {vlan: 30}}}}";
    let nsh =
        "{every-node: {header: nsh, sff-label: 5000}, functions: {a1: {speaks: nsh}, b1: {speaks: ip}}}";
    let (ipv4, ipv6, tunnels_over_ipv6) = (0, 1, over_ipv6());
    let cases = [
        ("{}", ipv4),
        (native, ipv4),
        (tagged, ipv4),
        (nsh, ipv4),
        (tagged, ipv6),
        (&tunnels_over_ipv6, ipv6),
    ];
    for (changes, shape) in cases {
        let mut lab = Lab::new(changes);
        let valid = lab.arrivals(&[Sample { rule: 0, shape, flow: 1, size: 40, tos: 0 }]);
        assert!(valid.len() >= 5, "the packet did not pass its chain: {valid:02x?}");
        let flips = (0..80 + 20 * shape).flat_map(|at| (0..8).map(move |bit| Damage::Flip { at, bit }));
        let damages = flips.flat_map(|flip| [vec![flip], vec![flip, Damage::Mend]]);
        let damages: Vec<_> = damages.chain((0..130).map(|len| vec![Damage::Cut { len }])).collect();
        let each_damage = |arrival: &Arrival| {
            let pairs = damages.iter().flat_map(|damage| [arrival.clone(), arrival.clone().damaged(damage)]);
            pairs.collect::<Vec<_>>()
        };
        let arrivals: Vec<_> = valid.iter().flat_map(each_damage).collect();
        for node in NODES {
            assert_both_paths_agree(&lab.domain, node, &[], &arrivals);
        }
    }
}

/// Large tables are loaded ahead by guesses, which must hold for any frame.
#[test]
fn looking_ahead_changes_nothing() {
    let mut lab = Lab::new("functions: {a1: {speaks: ip}}\nnodes: {a: {proxy: {flows: 20000}}}");
    let valid = lab.arrivals(&[0, 1].map(|shape| Sample { shape, size: 40, ..Sample::default() }));
    let mut domain = lab.domain.clone();
    let main = domain.paths["main"].clone();
    domain.paths.extend((10_000..15_000).map(|spi| (format!("p{spi}"), Path { spi, ..main.clone() })));
    let flows = (0..9000).map(|n| link("i", "a") / unit(10_000 + u32::from(n) % 5000, 255, 9) / flow(V4, n));
    let flows = flows.map(|frame| Arrival { node: "a", port: "core", bytes: frame.packet.bytes() });
    let damages: Vec<_> =
        (0..130).flat_map(|at| [vec![Damage::Cut { len: at }], vec![Damage::Set { at, value: 0 }]]).collect();
    let damaged =
        valid.iter().flat_map(|arrival| damages.iter().map(|damage| arrival.clone().damaged(damage)));
    assert_both_paths_agree(&domain, "a", &[], &flows.chain(damaged).collect::<Vec<_>>());
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_burst_ends_as_its_frames_do_one_by_one(
        variant in variants(), samples in samples(), damages in damages(),
        down in proptest::sample::subsequence(&["a2", "b2", "b4", "b3"], 0..2),
    ) {
        let mut lab = variant.lab();
        let valid = lab.arrivals(&samples);
        let mut by_port = [valid.clone(), damaged(&valid, &damages)].concat();
        by_port.sort_by_key(|arrival| arrival.port);
        // In their own order frames find the state that earlier ones left. By port they make long bursts.
        let arrivals = [valid, by_port].concat();
        for node in NODES {
            assert_both_paths_agree(&lab.domain, node, &down, &arrivals);
        }
    }
}
