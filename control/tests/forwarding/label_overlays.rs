//! Named overlays between nodes that speak only labels.

use crate::fast::assert_both_paths_agree;
use crate::support::*;

/// `red` has a label on each node, and the SPI of the unnamed overlay's path. `blue` has no label, and its own SPI.
const OVERLAYS: &str = "
nodes:
  a: {overlays: {red: {header: mpls, sff-label: 5101}, blue: {header: mpls}}}
  b: {overlays: {red: {header: mpls, sff-label: 5102}}}
  c: {overlays: {blue: {header: mpls}}}
functions: {a2: {overlay: red}, b2: {overlay: red, speaks: ip}, a3: {overlay: blue}, c1: {overlay: blue}}
paths:
  red: {spi: 700, overlay: red, hops: [{use: a2}, {use: b2}]}
  blue: {spi: 702, overlay: blue, hops: [{use: a3}, {use: c1}]}
classifiers: [{node: i, match: {dscp: 1}, steer: red}, {node: i, match: {dscp: 2}, steer: blue}, {node: i, steer: main}]";

const CHAINS: [(u8, [&str; 2]); 3] = [(0, ["a1", "b1"]), (1, ["a2", "b2"]), (2, ["a3", "c1"])];

#[test]
fn a_label_above_the_unit_or_the_spi_itself_tells_the_overlay() {
    let mut lab = Lab::new(OVERLAYS);
    let (red, blue) = (unit(700, 254, 8) / payload(), unit(702, 254, 8) / payload());
    lab.forwards(
        from_function("a2") / unit(700, 255, 9) / payload(),
        tunnel("a", "b") / label(5102, 255) / &red,
    );
    lab.forwards(
        tunnel("i", "a") / label(5101, 3) / unit(700, 255, 9) / payload(),
        to_function("a2") / unit(700, 255, 9) / payload(),
    );
    lab.forwards(from_function("a3") / unit(702, 255, 9) / payload(), tunnel("a", "c") / &blue);
    lab.forwards(tunnel("a", "c") / &blue, to_function("c1") / &blue);
}

#[test]
fn each_overlay_keeps_to_its_own_functions_in_any_tunnel() {
    let by_segments = "{every-node: {entropy-label: true}, nodes: {i: {sr: {index: 4}, segments-to: {a: [c]}}, a: {sr: {index: 1}}, c: {sr: {index: 3}}}}";
    let mixed = "nodes: {b: {overlays: {red: {header: nsh}}}}";
    for changes in [
        "{}",
        "every-node: {tunnel: mpls, entropy-label: true}",
        "nodes: {a: {transport-labels: 901}}",
        by_segments,
        mixed,
    ] {
        let (mut lab, mut arrivals) = (Lab::new(&all_of(&[OVERLAYS, changes])), Vec::new());
        for (n, (dscp, chain)) in (0..60).zip(CHAINS.iter().cycle()) {
            assert_eq!(lab.chain_of(&flow(V4, n).with("dscp", *dscp)), chain, "{changes}");
            arrivals.extend(lab.walk(&(from_client("i") / flow(V4, n).with("dscp", *dscp))).arrivals);
        }
        assert!(assert_both_paths_agree(&lab.domain, "a", &[], &arrivals) > 100, "{changes}");
    }
}

#[test]
fn nothing_crosses_from_one_overlay_into_another() {
    let changes = "{every-function: {reclassify: true}, functions: {a1: {labels: [1001, 2001]}}}";
    let (mut lab, red) = (Lab::new(&all_of(&[OVERLAYS, changes])), || tunnel("i", "a") / label(5101, 9));
    lab.drops(red() / unit(702, 255, 9) / payload(), "unknown-label");
    lab.drops(red() / stacked(1001, 2001) / payload(), "unknown-label");
    lab.drops(red() / label(0, 9) / payload(), "unknown-label");
    lab.drops(red() / payload(), "malformed");
    lab.drops(from_function("a1") / unit(702, 255, 9) / payload(), "unknown-label");
    lab.drops(from_function("a1") / label(5101, 9) / unit(700, 255, 9) / payload(), "unknown-label");
    lab.drops(from_function("a3") / unit(700, 255, 9) / payload(), "unknown-label");
    lab.drops(
        from_function("b1") / unit(700, 254, 9) / label(5102, 9) / unit(700, 254, 9) / payload(),
        "unknown-label",
    );
}

#[test]
fn an_spi_that_two_overlays_claim_among_the_labels_means_nothing() {
    let mut domain = lab_domain(OVERLAYS);
    domain.paths["blue"].spi = 700;
    Lab::of(domain).drops(tunnel("i", "a") / unit(700, 255, 9) / payload(), "unknown-label");
}
