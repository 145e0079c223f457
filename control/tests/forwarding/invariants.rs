//! What must hold in every domain, for valid frames and damaged ones.

use proptest::prelude::*;

use crate::strategies::*;
use crate::support::*;
use crate::ttl::service_ttls;

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_packet_passes_its_chain_and_leaves_unchanged(variant in variants(), samples in samples()) {
        let mut lab = variant.lab();
        for sample in samples.into_iter().filter(|sample| sample.is_ordinary()) {
            let (_, hops) = CHAINS.iter().find(|(port, _)| *port == sample.port()).unwrap();
            let passed = lab.chain_of(&sample.packet());
            prop_assert_eq!(passed.len(), hops.len(), "{:?} passed {:?}", sample, passed);
            prop_assert!(hops.iter().zip(&passed).all(|(hop, function)| hop.contains(&function.as_str())));
        }
    }

    #[test]
    fn no_link_or_function_sees_a_changed_payload_or_a_higher_ttl(variant in variants(), samples in samples()) {
        let mut lab = variant.lab();
        for sample in samples.into_iter().filter(|sample| sample.is_ordinary()) {
            let arrivals = lab.walk(&sample.frame()).arrivals;
            for arrival in &arrivals {
                prop_assert_eq!(&peel(&arrival.bytes).payload, &sample.packet().bytes());
            }
            let ttls = arrivals.iter().flat_map(|arrival| service_ttls(&arrival.bytes));
            // The path with a stacking hop has a second unit after that, with a TTL of its own.
            let (second, first): (Vec<_>, Vec<_>) = ttls.partition(|&(spi, si, _)| spi == 703 && si < 254);
            prop_assert_eq!(first.is_empty(), [SEGMENTS_PORT, ROUTED_PORT].contains(&sample.port()));
            prop_assert_eq!(second.is_empty(), sample.port() != 3);
            for unit in [first, second] {
                prop_assert!(unit.is_sorted_by(|a, b| a.2 >= b.2), "{:?}", unit);
            }
        }
    }

    #[test]
    fn damaged_frames_are_accounted_for_and_leave_no_labels_at_the_edge(
        variant in variants(), samples in samples(), damages in damages()
    ) {
        let mut lab = variant.lab();
        let arrivals = lab.arrivals(&samples);
        for arrival in arrivals.iter().chain(&damaged(&arrivals, &damages)) {
            lab.check_frame(arrival);
        }
    }

    #[test]
    fn nothing_from_outside_reaches_an_exit_past_its_chain(
        variant in variants(), samples in samples(), damages in damages()
    ) {
        let mut lab = variant.lab();
        let from_outside: Vec<_> = samples.iter().map(|sample| Arrival::from(&sample.frame())).collect();
        // What the domain's own links carry is what an outsider would forge.
        let forged = lab.arrivals(&samples).into_iter().zip(0..=u8::MAX);
        let forged: Vec<_> = forged.map(|(frame, node)| frame.damaged(&[Damage::Misplace { node, port: 1 }])).collect();
        let all = [damaged(&from_outside, &damages), damaged(&forged, &damages), from_outside, forged].concat();
        for arrival in all.into_iter().filter(|arrival| matches!(arrival.port, "lan" | "wan")) {
            lab.check_from_outside(arrival);
        }
    }
}
