//! Metadata that travels in band.

use crate::lab::*;
use crate::packets::*;

const CHAIN: &str = r#"
functions: {f: {node: a, port: sf, mac: "02:00:00:00:00:0f"}}
paths: {web: {spi: 100, hops: {use: f}}}
metadata: {blue: {label: 1000, type: 1, value: "0011", in-band: 2s}}
classifiers: {node: a, steer: web, metadata: blue}"#;

fn in_band(label: u32, value: [u8; 2]) -> Frame {
    let stack = labels(&[(100, 1), (255 << 12, 63), (15, 1), (17, 1), (label, 1)]);
    Frame::new(B.0, A.0, MPLS, &[&stack[..], &[0, 2, 0, 1], &value, &[0, 0]].concat())
}

fn table(node: &mut Node) -> Vec<(u32, String)> {
    node.engine().metadata(ms(0)).into_iter().map(|row| (row.label, row.value)).collect()
}

#[test]
fn the_classifier_repeats_its_metadata_at_the_interval() {
    let mut node = Setup { rest: CHAIN, ..Setup::default() }.start();
    let sent = node.advance(ms(5000)).into_iter().filter(|(_, frame)| frame.ethertype == MPLS);
    let expected = Frame { from: own(SF), to: mac(0x0f), ..in_band(1000, [0, 0x11]) }.padded();
    assert_eq!(sent.collect::<Sent>(), vec![(SF, expected); 3]);
}

#[test]
fn learned_entries_are_updated_and_survive_a_new_domain() {
    let mut node = Setup { rest: CHAIN, ..Setup::default() }.start();
    for value in [[1, 2], [3, 4]] {
        only(SF, node.receive(CORE, &in_band(2000, value)));
    }
    node.engine().edit(|domain| domain.paths["web"].ttl = 9).unwrap();
    assert_eq!(table(&mut node), [(1000, "0011".into()), (2000, "0304".into())]);
}

#[test]
fn a_full_table_forgets_what_arrived_longest_ago() {
    let mut node = Setup { rest: CHAIN, ..Setup::default() }.start();
    for (time, label) in (2000..6100).rev().enumerate() {
        let redo = dataplane::Punt::Redo(dataplane::Redo::Learn(None));
        node.engine().punt(redo, &in_band(label, [1, 2]).payload, ms(time as u64));
    }
    let learned = table(&mut node).into_iter().skip(1).map(|(label, _)| label);
    assert!(learned.eq(2000..6096));
}
