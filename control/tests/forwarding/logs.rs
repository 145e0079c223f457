//! The drops that are logged as well as counted.

use crate::support::*;

#[test]
fn drops_that_the_standards_want_logged_are_at_a_limited_rate() {
    let fixed_context = nsh(700, 255, 9).with("md-type", 1).followed_by(&[0; 16]);
    for (packet, reason, detail) in [
        (unit(700, 255, 0) / payload(), "ttl-zero", "spi=700 si=255"),
        (unit(700, 254, 1) / payload(), "ttl-expired", "spi=700 si=254"),
        (fixed_context / payload(), "missing-metadata", "spi=700"),
        (nsh(700, 255, 9).with("version", 2) / payload(), "malformed", "version=2"),
        (unit(700, 254, 9) / sized(V4, 1500), "too-big", "mtu=1464"),
        (nsh(700, 254, 9) / sized(V4, 1500), "too-big", "mtu=1464"),
    ] {
        let mut lab = Lab::new("{functions: {a1: {speaks: ip}}, nodes: {b: {tunnel-mtu: 1500}}}");
        let lines = logged(|| {
            for _ in 0..100 {
                assert_eq!(lab.send(&(link("i", "a") / &packet)).drops, [reason]);
            }
        });
        assert!((1..10).contains(&lines.len()) && lines[0].contains(detail), "{reason}: {lines:?}");
    }
}
