//! A burst, which takes the fast path wherever it can, ends exactly as its frames do on the plain path.

use chainring_control::compile::{Compiler, Live};
use chainring_control::domain::Domain;
use chainring_control::engine::offline_macs;
use dataplane::state::{MeterId, Reading};
use dataplane::{Buffer, Forwarder, Millis, Packet as _, Tables, Verdict};
use proptest::prelude::*;

use crate::strategies::*;
use crate::support::*;

/// Each call gives tables with flow state and meters of their own.
fn tables(domain: &Domain, node: &str, down: &[&str]) -> Tables {
    let live = Live { down: down.iter().map(|&name| name.into()).collect(), ..Live::default() };
    Compiler::new(node, offline_macs(domain, node), 1).compile(domain).unwrap().link(&live)
}

fn readings(tables: &Tables) -> Vec<Reading> {
    (0..256).flat_map(|meter| tables.compiled.meters.read(MeterId(meter))).collect()
}

fn assert_both_paths_agree(domain: &Domain, node: &str, down: &[&str], arrivals: &[Arrival]) {
    let (fast, plain) = (tables(domain, node, down), tables(domain, node, down));
    let (mut fast_worker, mut plain_worker, now) = (Forwarder::new(0), Forwarder::new(0), Millis(0));
    let arrivals: Vec<_> = arrivals.iter().filter(|arrival| arrival.node == node).collect();
    for burst in arrivals.chunk_by(|a, b| a.port == b.port) {
        let port = port_id(burst[0].port);
        let mut buffers: Vec<_> = burst.iter().map(|arrival| Buffer::new(&arrival.bytes)).collect();
        let mut verdicts = vec![Verdict::Consumed; burst.len()];
        let common = fast_worker.forward_burst(&fast, port, &mut buffers, &mut verdicts, now);
        for ((arrival, from_burst), verdict) in burst.iter().zip(&buffers).zip(verdicts) {
            let mut buffer = Buffer::new(&arrival.bytes);
            let mut frame = buffer.frame();
            let expected = plain_worker.forward(&plain, port, &mut frame, now);
            assert_eq!(common.map_or(verdict, Verdict::Send), expected, "{arrival:02x?}");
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
