//! A flow that skips its lookups ends as on the slow path, also while time passes and its state changes.

use dataplane::BURST;
use dataplane::cpu::Level;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::fast::assert_bursts_agree;
use crate::strategies::*;
use crate::support::*;

const PROXIED: &str = "{functions: {a1: {speaks: ip}}, nodes: {a: {proxy: {timeout: 2s, flows: 30000}}}}";

/// Returns the hits of the flow cache.
#[must_use]
fn hits(changes: &str, frames: &[Frame], longest: usize, pause_ms: u64) -> u64 {
    let arrivals: Vec<_> = frames.iter().map(Arrival::from).collect();
    let domain = lab_domain(changes);
    assert_bursts_agree((&domain, "a", &[]), &arrivals, Level::best(), longest, pause_ms).flow_cache_hits()
}

fn to_proxy(ttl: u8) -> Frame {
    tunnel("i", "a") / unit(700, 255, ttl) / payload()
}

fn from_proxy() -> Frame {
    from_function("a1") / payload()
}

#[test]
fn a_flow_returns_with_the_ttl_of_its_last_packet() {
    let (usual, odd) = (to_proxy(9), to_proxy(5));
    let bursts = [vec![usual.clone()], vec![usual.clone(), odd.clone()], vec![odd, usual.clone()]];
    let frames = bursts.into_iter().flat_map(|burst| {
        let warm_up = std::iter::repeat_n([usual.clone(), from_proxy()], 4).flatten();
        warm_up.chain(burst).chain([from_proxy()])
    });
    assert!(hits(PROXIED, &frames.collect::<Vec<_>>(), BURST, 0) >= 12);
}

#[test]
fn state_lasts_while_packets_come_and_ends_when_they_stop() {
    let frames = [vec![to_proxy(9); 100], vec![from_proxy(); 100]].concat();
    // With a second hop, the function has no chain for flows without state.
    let two_hops = all_of(&[PROXIED, "paths: {other: {spi: 701, hops: {use: a1}}}"]);
    assert!(hits(&two_hops, &frames, 1, 50) >= 80);
}

#[test]
fn flows_with_metadata_or_an_entropy_label_are_cached() {
    let changes = all_of(&[PROXIED, "metadata: {blue: {label: 3000, type: 1, value: '00112233'}}"]);
    let with_metadata = tunnel("i", "a") / unit(700, 255, 9) / triple(3000) / payload();
    assert!(hits(&changes, &[vec![with_metadata; 20], vec![from_proxy(); 20]].concat(), 1, 0) >= 34);

    let back = || vec![from_function("a1") / unit(700, 255, 9) / payload(); 10];
    let to = |label| vec![tunnel("i", "a") / entropy(label) / unit(700, 255, 9) / payload(); 10];
    let frames = [to(5000), back(), to(6000), back()].concat();
    assert!(hits("every-node: {entropy-label: true}", &frames, 1, 0) >= 28);
}

#[test]
fn sticky_flows_that_are_passed_on_are_cached_and_noticed_when_they_come_back() {
    let elsewhere = "paths: {main: {sticky: true, hops: {use: [b1, c1]}}}";
    let with_ttl = |ttl| (0..50).map(move |n| tunnel("i", "a") / unit(700, 255, ttl) / flow(V4, n));
    let laps = |ttls: &[u8]| ttls.iter().flat_map(|&ttl| with_ttl(ttl)).collect::<Vec<_>>();
    assert!(hits(elsewhere, &laps(&[20; 20]), BURST, 0) >= 800);
    for pause_ms in [0, 30, 300] {
        let hits = hits(
            elsewhere,
            &laps(&[20, 20, 20, 20, 18, 20, 20, 21, 21, 21, 19, 20, 20, 17, 15, 20]),
            50,
            pause_ms,
        );
        assert!(hits > 0 || pause_ms == 300);
    }
}

#[test]
fn more_flows_than_it_holds_make_it_pause() {
    let flows = (0..20_000).map(|n| tunnel("i", "a") / unit(700, 255, 9) / flow(V4, n));
    let frames: Vec<_> = flows.chain(std::iter::repeat_n(to_proxy(9), 2000 * BURST)).collect();
    let hits = hits(PROXIED, &frames, BURST, 0) as usize;
    assert!((900 * BURST..1500 * BURST).contains(&hits), "{hits}");
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn repeated_frames_end_as_they_do_one_by_one(
        variant in variants(), mut samples in samples(), damages in damages(),
        picks in vec(any::<prop::sample::Index>(), 3000), pause_ms in 0..40_u64,
    ) {
        let ageing = "{every-node: {proxy: {timeout: 1s}, sticky: {udp-timeout: 1s}}, paths: {chosen: {sticky: true}}}";
        let mut lab = Lab::new(&all_of(&[&variant.changes(), ageing]));
        samples.truncate(6);
        let valid = lab.arrivals(&samples);
        let all = [vec![valid.clone(); 8].concat(), damaged(&valid, &damages)].concat();
        let mut arrivals: Vec<_> = picks.iter().map(|pick| pick.get(&all).clone()).collect();
        arrivals.chunks_mut(100).for_each(|some| some.sort_by_key(|arrival| arrival.port));
        for node in NODES {
            assert_bursts_agree((&lab.domain, node, &[]), &arrivals, Level::best(), BURST, pause_ms);
        }
    }
}
