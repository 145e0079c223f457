//! Random domains and frames, from a fixed seed. `PROPTEST_CASES` asks for more.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

pub fn seeded(cases: u32) -> ProptestConfig {
    let cases = std::env::var("PROPTEST_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(cases);
    let (rng_seed, failure_persistence, max_shrink_time) = (RngSeed::Fixed(8595), None, 20_000);
    ProptestConfig { cases, rng_seed, failure_persistence, max_shrink_time, ..ProptestConfig::default() }
}

pub fn variants() -> impl Strategy<Value = Variant> {
    any::<([u8; 32], [u8; 8])>().prop_map(|(chains, attachments)| Variant(chains, attachments))
}

pub fn samples() -> impl Strategy<Value = Vec<Sample>> {
    let sample =
        any::<[u8; 5]>().prop_map(|[rule, shape, flow, size, tos]| Sample { rule, shape, flow, size, tos });
    vec(sample, 1..40)
}

/// Ways to damage one frame each. Most damage is to headers, and half of it is mended.
pub fn damages() -> impl Strategy<Value = Vec<Vec<Damage>>> {
    let one = prop_oneof![
        4 => (0..130_u8, any::<u8>()).prop_map(|(at, bit)| Damage::Flip { at, bit }),
        3 => (12..130_u8, prop_oneof![0..18_u8, any::<u8>()]).prop_map(|(at, value)| Damage::Set { at, value }),
        1 => any::<u8>().prop_map(|len| Damage::Cut { len }),
        1 => any::<u8>().prop_map(|len| Damage::Extend { len }),
        1 => any::<(u8, u8)>().prop_map(|(node, port)| Damage::Misplace { node, port }),
    ];
    let mended =
        |(damage, mend): (Vec<_>, bool)| damage.into_iter().chain(mend.then_some(Damage::Mend)).collect();
    vec((vec(one, 1..3), any::<bool>()).prop_map(mended), 1..300)
}

/// Each damage, done to one of `arrivals` in turn.
pub fn damaged(arrivals: &[Arrival], damages: &[Vec<Damage>]) -> Vec<Arrival> {
    arrivals.iter().cycle().zip(damages).map(|(arrival, damage)| arrival.clone().damaged(damage)).collect()
}
