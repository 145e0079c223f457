//! The SF TTL never rises, whatever a packet passes (RFC 8595 section 6), so every loop ends.

use crate::support::*;

/// The TTL of the NSH, or of each swapping unit from the top, with its SPI and SI.
pub fn service_ttls(frame: &[u8]) -> Vec<(u32, u8, u8)> {
    let peeled = peel(frame);
    let entropy = peeled.entropy_label();
    let is_spi = |label| (700..710).contains(&label) && Some(label) != entropy;
    let units = peeled.labels.windows(2).filter(|pair| is_spi(pair[0].0) && pair[1].0 % 4096 == 0);
    let units = units.map(|pair| (pair[0].0, (pair[1].0 >> 12) as u8, pair[1].1));
    peeled.nsh.map(|(_, spi, si, ttl)| (spi, si, ttl)).into_iter().chain(units).collect()
}

/// A ring through `a1` and `b1`, and then through `b2` on a second path.
const RING: &str = "
paths:
  main: {hops: [{use: a1}, {use: b1}, {goto: {path: back}}]}
  back: {spi: 701, ttl: 255, hops: [{use: b2}, {goto: {path: main}}]}
nodes:
  a: {ports: {sf: {addresses: 198.18.1.1/24}}}
  b: {ports: {sf: {addresses: 198.18.2.1/24}}}";

#[test]
fn a_ring_of_any_functions_and_headers_takes_no_more_steps_than_its_ttl() {
    let kinds = |n| {
        let geneve = format!("speaks: geneve, address: 198.18.{n}.9");
        ["speaks: mpls", "speaks: nsh", "speaks: ip", "passive: true", &geneve].map(String::from)
    };
    let pairs = kinds(1).into_iter().flat_map(|first| kinds(2).map(|second| (first.clone(), second)));
    for (first, second) in pairs {
        for header in ["{}", "{header: nsh, sff-label: 5002}"] {
            let changes =
                format!("{{functions: {{a1: {{{first}}}, b1: {{{second}}}}}, nodes: {{b: {header}}}}}");
            let mut lab = Lab::new(&all_of(&[RING, &changes]));
            // A high TTL comes first, so that state which it left behind would show.
            for ttl in [255, 1, 64, 2, 63, 3, 4] {
                let journey = lab.walk(&(tunnel("i", "a") / unit(700, 255, ttl) / payload()));
                let seen = journey.arrivals.iter().flat_map(|arrival| service_ttls(&arrival.bytes));
                let seen: Vec<_> = seen.map(|(.., ttl)| ttl).collect();
                assert!(seen[0] == ttl && seen.is_sorted_by(|a, b| a >= b), "{changes}: {seen:?}");
                assert_eq!((journey.drops, journey.exits.len()), (vec!["ttl-expired"], 0), "{changes}");
                // An NSH holds 63 at most.
                let least = if changes.contains("nsh") { ttl.min(63) } else { ttl };
                let steps = journey.functions.len();
                assert!((least.into()..=ttl.into()).contains(&steps), "{changes}: {steps} steps for {ttl}");
            }
        }
    }
}

#[test]
fn a_sids_ttl_is_not_handed_down_to_a_unit() {
    let mut lab =
        Lab::new("nodes: {a: {sr: {index: 1}, labels: {label: 101, via: 192.0.2.2}}, b: {sr: {index: 2}}}");
    let beneath = unit(700, 254, 3) / payload();
    lab.forwards(link("i", "a") / label(16002, 255) / &beneath, tunnel("a", "b") / &beneath);
    lab.forwards(link("i", "a") / label(101, 255) / &beneath, link("a", "b") / &beneath);
}

/// The limit of the rule: a bare packet says nothing of its TTL, so all of a flow's packets get the one last seen.
#[test]
fn packets_of_one_flow_that_are_at_a_proxied_function_together_share_the_last_ttl() {
    let mut lab = Lab::new("functions: {a1: {speaks: ip}}");
    for ttl in [5, 40] {
        lab.forwards(link("i", "a") / unit(700, 255, ttl) / payload(), to_function("a1") / payload());
    }
    for _ in 0..2 {
        lab.forwards(from_function("a1") / payload(), tunnel("a", "b") / unit(700, 254, 39) / payload());
    }
}
