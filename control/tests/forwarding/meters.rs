//! Packets and bytes for each rule, hop and function, from one compilation to the next.

use chainring_control::engine::report::Traffic;

use crate::support::*;

fn rule_packets(lab: &mut Lab) -> Vec<u64> {
    lab.engine("i").overview().rules().iter().map(|row| row.traffic.packets).collect()
}

fn function_traffic(lab: &mut Lab, name: &str) -> (Traffic, Traffic) {
    let row = lab.engine("a").overview().functions().into_iter().find(|row| row.name == name).unwrap();
    (row.sent, row.returned)
}

#[test]
fn counts_stay_with_their_names_however_the_file_grows_around_them() {
    let mut lab = Lab::new("");
    let once = Traffic {
        packets: 1,
        bytes: (to_function("a1") / unit(700, 255, 63) / payload()).packet.len() as u64,
    };
    lab.chain_of(&payload());
    assert_eq!(function_traffic(&mut lab, "a1"), (once, once));

    let paths: Vec<_> = (0..300).map(|n| format!("p{n}: {{spi: {}, hops: {{use: a2}}}}", 1000 + n)).collect();
    let rules = "classifiers: [{match: {protocol: tcp}, action: drop}, {node: i, steer: main}]";
    lab.apply(&all_of(&[&format!("paths: {{{}}}", paths.join(", ")), rules]));
    lab.engine("a").edit(|domain| domain.functions.reverse()).unwrap();
    lab.chain_of(&payload());
    let twice = Traffic { packets: 2, bytes: 2 * once.bytes };
    assert_eq!(function_traffic(&mut lab, "a1"), (twice, twice));
    assert_eq!(rule_packets(&mut lab), [0, 2]);
    assert_eq!(lab.engine("a").overview().paths()[0].hops[0].traffic.packets, 2);
}

#[test]
fn a_new_rule_starts_at_zero_on_the_meter_of_one_that_is_gone() {
    let mut lab = Lab::new("");
    for round in 0..6 {
        lab.apply(&format!("classifiers: [{{name: r{round}, steer: main}}]"));
        assert_eq!(rule_packets(&mut lab), [0]);
        lab.chain_of(&payload());
        assert_eq!(rule_packets(&mut lab), [1]);
    }
}
