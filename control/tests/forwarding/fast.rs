//! A burst, which is served from the cache of rewrites wherever it can be, ends exactly as on the slow path.

use std::ops::Range;

use chainring_control::compile::{Compiler, Live};
use chainring_control::domain::{Domain, Path};
use chainring_control::engine::offline_macs;
use dataplane::cpu::Level;
use dataplane::dtls::Keyring;
use dataplane::state::{MeterId, Reading};
use dataplane::{BURST, Buffer, Forwarder, Millis, Packet as _, Tables, Verdict, Verdicts};
use proptest::prelude::*;

use crate::strategies::*;
use crate::support::*;

/// Each call gives tables with flow state and meters of their own.
fn tables(domain: &Domain, node: &str, down: &[&str]) -> Tables {
    let live = Live { down: down.iter().map(|&name| name.into()).collect(), ..Live::default() };
    let tables = Compiler::new(node, offline_macs(domain, node), 1).compile(domain).unwrap().link(&live);
    Tables { keyring: Keyring::assumed().into(), ..tables }
}

fn readings(tables: &Tables) -> Vec<Reading> {
    (0..).map_while(|meter| tables.compiled.meters.read(MeterId(meter)).next()).collect()
}

/// Returns how many frames the cache took, in the run where it took fewest.
#[must_use = "the two paths agree for nothing if the cache takes no frame"]
pub fn assert_both_paths_agree(domain: &Domain, node: &str, down: &[&str], arrivals: &[Arrival]) -> usize {
    let run = |(level, longest)| {
        let worker = assert_bursts_agree((domain, node, down), arrivals, level, longest, 0);
        arrivals.iter().filter(|arrival| arrival.node == node).count() - worker.slow_path_frames() as usize
    };
    run((Level::PORTABLE, 3)).min(run((Level::best(), BURST)))
}

/// The same over all nodes, with the sum of their frames.
#[must_use]
fn assert_all_nodes_agree(domain: &Domain, down: &[&str], arrivals: &[Arrival]) -> usize {
    NODES.iter().map(|node| assert_both_paths_agree(domain, node, down, arrivals)).sum()
}

/// Each burst has up to `longest` frames, and comes `pause_ms` after the last. Returns the worker that took them.
pub fn assert_bursts_agree(
    (domain, node, down): (&Domain, &str, &[&str]),
    arrivals: &[Arrival],
    level: Level,
    longest: usize,
    pause_ms: u64,
) -> Forwarder {
    let (fast, plain) = (tables(domain, node, down), tables(domain, node, down));
    let (mut fast_worker, mut plain_worker, mut now) =
        (Forwarder::at_level(0, level), Forwarder::new(0), Millis(0));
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
        assert!(
            fast_worker.copies().iter().eq(plain_worker.copies().iter()),
            "the copies differ: {burst:02x?}"
        );
        fast_worker.clear_copies();
        plain_worker.clear_copies();
        now.0 += pause_ms;
    }
    assert_eq!(readings(&fast), readings(&plain));
    fast_worker
}

/// The cache knows frames by masks, where one wrong bit would go unseen by chance alone.
#[test]
fn every_bit_of_the_usual_headers_counts_as_on_the_plain_path() {
    let native = "{nodes: {a: {tunnel: mpls}, b: {tunnel: mpls}}}";
    let tagged = "{functions: {a1: {vlan: 20}}, every-node: {ports: {core: {vlan: 30}}}}";
    let nsh =
        "{every-node: {header: nsh, sff-label: 5000}, functions: {a1: {speaks: nsh}, b1: {speaks: ip}}}";
    let entropy_in_gre = "{every-node: {entropy-label: true, tunnel: mpls-gre}}";
    let gpe = "{every-node: {header: nsh, tunnel: vxlan-gpe, vni: 9}}";
    let (ipv4, ipv6, tunnels_over_ipv6) = (0, 1, over_ipv6());
    let cases = [
        ("{}", ipv4),
        (native, ipv4),
        (tagged, ipv4),
        (nsh, ipv4),
        (entropy_in_gre, ipv4),
        (gpe, ipv4),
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
        // Every other frame is undamaged, and most of those are no in-band metadata.
        let cached = assert_all_nodes_agree(&lab.domain, &[], &arrivals);
        assert!(cached > arrivals.len() / 3, "{changes}: the cache took {cached} of {}", arrivals.len());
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
    let arrivals: Vec<_> = flows.clone().chain(flows).chain(damaged).collect();
    let cached = assert_both_paths_agree(&domain, "a", &[], &arrivals);
    assert!(cached > 100, "the cache took {cached} frames");
}

/// A frame in a buffer of its own, at any offset.
struct Placed(Vec<u8>, Range<usize>);

impl dataplane::Packet for Placed {
    fn frame(&mut self) -> dataplane::Frame<'_> {
        dataplane::Frame::new(&mut self.0, self.1.clone())
    }

    fn set_bounds(&mut self, bounds: Range<usize>) {
        self.1 = bounds;
    }
}

#[test]
fn the_cache_takes_frames_that_a_driver_puts_at_another_offset() {
    let (domain, frame) = (lab_domain(""), (from_client("i") / payload()).packet.bytes());
    let (tables, mut worker) = (tables(&domain, "i", &[]), Forwarder::new(0));
    let sent = [128, 64, 384].map(|offset| {
        let buffer = [vec![0; offset], frame.clone(), vec![0; 1000]].concat();
        let burst = &mut [Placed(buffer, offset..offset + frame.len())];
        worker.forward_burst(&tables, port_id("lan"), burst, &mut Verdicts::default(), Millis(0));
        burst[0].frame().bytes().to_vec()
    });
    assert!(sent[0].len() > frame.len() && sent[1] == sent[0] && sent[2] == sent[0], "{sent:02x?}");
    assert_eq!(worker.slow_path_frames(), 1);
}

/// Whether it is an ordinary packet without options or extension headers.
fn is_cacheable(sample: Sample) -> bool {
    sample.is_ordinary() && sample.shape % 16 < 8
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
        let cached = assert_all_nodes_agree(&lab.domain, &down, &arrivals);
        prop_assert!(cached > 0 || !samples.iter().any(|&sample| is_cacheable(sample)));
    }

    #[test]
    fn ordinary_traffic_needs_the_slow_path_only_at_first(variant in variants(), mut samples in samples()) {
        samples.retain(|&sample| is_cacheable(sample));
        let mut lab = variant.with_cacheable_functions().lab();
        let arrivals: Vec<_> = samples.iter().flat_map(|sample| lab.walk(&sample.frame()).arrivals).collect();
        for node in NODES {
            let (tables, mut worker) = (tables(&lab.domain, node, &[]), Forwarder::new(0));
            let takes_whole_frames = |port| !tables.compiled.ports[port_id(port).index()].frame_rules.is_empty();
            // A flow's state is there from the second lap on, and its frames may then be of another class.
            for lap in 0..3 {
                for arrival in arrivals.iter().filter(|it| it.node == node && !takes_whole_frames(it.port)) {
                    let (before, burst) = (worker.slow_path_frames(), &mut [Buffer::new(&arrival.bytes)]);
                    worker.forward_burst(&tables, port_id(arrival.port), burst, &mut Verdicts::default(), Millis(0));
                    let is_cached = worker.slow_path_frames() == before;
                    // The cache reads and writes no more than the first 128 bytes, with the start of the payload.
                    let is_long = [&arrival.bytes, burst[0].bytes()].iter().any(|frame| peel(frame).payload_at > 120);
                    prop_assert!(is_cached || is_long || lap < 2, "{:#?} on {}: {:02x?}", peel(&arrival.bytes), node, arrival);
                }
            }
        }
    }
}
