//! The node's routes, when its speaker or its file comes and goes.

use std::sync::Arc;
use std::time::Duration;

use chainring_control::bgp::{Learned, OutOfStep};

use crate::bench::*;
use crate::cat;
use crate::figures::*;
use crate::forwarder::*;

fn two_paths() -> Forwarder {
    let mut node = Forwarder::new("", "");
    node.hear(&cat![path_to_any(700, 33), path_to_any(701, 33)]);
    node
}

fn spis(node: &mut Forwarder) -> Vec<u32> {
    node.patch().domain.paths.values().map(|path| path.spi).collect()
}

/// A new speaker, 10 s after the old one was last heard, which has so far learned only path 700.
fn restart_speaker(node: &mut Forwarder) {
    node.bench = Bench::new(&file("", ""), "i");
    node.bench.now = Duration::from_secs(10);
    node.controller = node.bench.join(CONTROLLER, &graceful_restart(60, 0x80));
    node.hear(&path_to_any(700, 33));
}

#[test]
fn routes_outlive_the_speaker_by_the_stale_time() {
    let mut node = two_paths();
    node.learned.expire(Duration::from_secs(119));
    assert_eq!(spis(&mut node), [700, 701]);
    node.learned.expire(Duration::from_secs(120));
    assert!(spis(&mut node).is_empty());
    assert_eq!(node.learned.receive(&node.bench.speaker.feed(), Duration::from_secs(121)), Err(OutOfStep));
}

#[test]
fn a_new_speaker_sweeps_only_once_its_peers_have_said_all() {
    let mut node = two_paths();
    restart_speaker(&mut node);
    node.bench.wait(1);
    assert_eq!(spis(node.hear(&FAMILIES.map(|family| withdraw(family, &[])).concat())), [700, 701]);
    node.bench.wait(0);
    assert_eq!(spis(node.hear(&[])), [700]);
}

#[test]
fn a_peer_without_end_of_rib_has_said_all_when_it_falls_silent() {
    let mut node = two_paths();
    node.bench = Bench::new(&file("", ""), "i");
    node.controller = node.bench.join(CONTROLLER, &[]);
    for _ in 0..3 {
        node.bench.wait(2);
        assert_eq!(spis(node.hear(&path_to_any(700, 33))), [700, 701]);
    }
    node.bench.wait(3);
    assert_eq!(spis(node.hear(&[])), [700]);
}

#[test]
fn what_a_new_speaker_never_repeats_goes_after_the_stale_time() {
    let mut node = two_paths();
    restart_speaker(&mut node);
    node.learned.expire(Duration::from_secs(119));
    assert_eq!(spis(&mut node), [700, 701]);
    node.learned.expire(Duration::from_secs(120));
    assert_eq!(spis(&mut node), [700]);
}

#[test]
fn a_new_node_is_told_everything() {
    let mut node = two_paths();
    assert_eq!(node.announces(&[]).len(), 1);
    node.bench.speaker.lose_node();
    assert_eq!(node.bench.updates(node.controller), [withdraw(SFC, &sfir("192.0.2.4/0", 32))]);
    node.learned = Learned::new("i", Arc::new(parse(&file("", ""))));
    assert_eq!(spis(node.hear(&[])), [700, 701]);
}

#[test]
fn a_new_file_keeps_the_routes_and_settles_conflicts_anew() {
    let mut node = two_paths();
    let mut names_with =
        |file: String| node.learned.adopt(parse(&file).into()).paths.keys().cloned().collect::<Vec<_>>();
    assert_eq!(names_with(file("", "paths: {own: {spi: 700, hops: [{type: dpi}]}}")), ["own", "bgp:701"]);
    assert_eq!(names_with(file("bgp: {route-target: '64512:9'}", "")), [""; 0]);
    assert_eq!(names_with(file("", "")), ["bgp:700", "bgp:701"]);
}

#[test]
fn a_repeated_route_changes_nothing() {
    let mut node = two_paths();
    let before = node.domain.clone();
    restart_speaker(&mut node);
    assert!(Arc::ptr_eq(&before, &node.domain));
}
