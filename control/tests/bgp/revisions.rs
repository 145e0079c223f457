//! A node that copies unchanged paths from its last compilation does just what one does that compiles them all.

use chainring_control::engine::Offline;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::cat;
use crate::forwarder::*;
use crate::properties::any_update;
use crate::support::{self, Frame, from_client, from_function, label, nsh, payload, port_id, unit};

const KEYS: &str = "accept-from: [192.0.2.0/24], sff-label: 799, overlays: {blue: {sff-label: 800, route-target: '64512:2'}}";
/// Paths that never change, though their candidates and the places of their targets do.
const REST: &str = "
functions: {i1: {type: 34}, i2: {speaks: ip}}
paths:
  own: {spi: 239, hops: [{type: 34}, {use: i2}, {goto: {path: other}}]}
  other: {spi: 240, hash: addresses, hops: [{type: 34}]}
  wire: {spi: 241, payload: ethernet, exit: {port: wan}, hops: [{use: i1}]}";
const SPIS: [u32; 10] = [15, 16, 17, 18, 239, 240, 241, 500, 600, 700];

fn start(node: &Forwarder) -> Offline {
    let mut offline = Offline::new(node.domain.clone(), "i").unwrap();
    offline.assume_neighbors();
    offline
}

fn frames() -> Vec<Frame> {
    let at_hop = |spi, si| {
        [
            support::tunnel("a", "i") / unit(spi, si, 63) / payload(),
            support::tunnel("a", "i") / label(799, 1) / nsh(spi, si, 63) / payload(),
            support::tunnel("a", "i") / label(800, 1) / nsh(spi, si, 63) / payload(),
            from_function("i1") / unit(spi, si, 63) / payload(),
        ]
    };
    let on_paths = SPIS.into_iter().flat_map(|spi| (253..=255).flat_map(move |si| at_hop(spi, si)));
    on_paths.chain([from_client("i") / payload(), from_function("i2") / payload()]).collect()
}

/// All of each hop but the number of its meter, which is arbitrary.
fn hops(node: &mut Offline) -> Vec<String> {
    let compiled = node.engine().program().compiled();
    let described = compiled.hops.iter().map(|hop| {
        let members = &compiled.members[hop.group.0 as usize];
        format!("{:?}", (hop.si, hop.left, hop.kind, hop.carries, members))
    });
    described.collect()
}

#[track_caller]
fn assert_alike(revised: &mut Offline, whole: &mut Offline, frames: &[(dataplane::PortId, Vec<u8>)]) {
    assert_eq!(hops(revised), hops(whole));
    for (port, frame) in frames {
        assert_eq!(revised.receive(*port, frame), whole.receive(*port, frame));
    }
    let [ours, theirs] = [revised, whole].map(|node| node.engine().overview());
    assert_eq!(ours.paths(), theirs.paths());
    assert_eq!(ours.functions(), theirs.functions());
    assert_eq!(ours.rules(), theirs.rules());
    assert_eq!(ours.labels(), theirs.labels());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(9015), failure_persistence: None, max_shrink_time: 20_000,
        ..ProptestConfig::default()
    })]

    /// Now and then the node misses a revision, so that the next is of a domain that it has not compiled.
    #[test]
    fn revisions_forward_and_count_as_whole_compilations_do(
        steps in vec((vec(any_update(), 1..4), proptest::bool::weighted(0.1)), 10..30)
    ) {
        let frames: Vec<_> = frames().iter().map(|frame| (port_id(frame.port), frame.packet.bytes())).collect();
        let mut node = Forwarder::new(KEYS, REST);
        node.hear(&cat![path_to_any(700, 33), steer_all(700)]);
        let (mut revised, mut whole) = (start(&node), start(&node));
        for (updates, is_missed) in steps {
            node.hear(&updates.concat());
            if !is_missed {
                revised.engine().replace(node.revision.clone()).unwrap();
                whole.engine().replace(node.domain.clone()).unwrap();
                assert_alike(&mut revised, &mut whole, &frames);
            }
        }
        prop_assert!(revised.engine().overview().paths()[0].traffic.packets > 0);
    }
}
