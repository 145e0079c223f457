//! Metadata labels, in-band metadata, and both as NSH context.

use std::time::Duration;

use crate::support::*;

const ENTRIES: &str = "
metadata:
  blue: {label: 3000, type: 7, value: '0a0b0c'}
  gold: {label: 3001, type: 8, class: 0x0123, value: '01020304'}";

fn lab_with(changes: &str) -> Lab {
    Lab::new(&all_of(&[ENTRIES, changes]))
}

fn blue() -> Vec<u8> {
    context(0xfff6, 7, &[0xa, 0xb, 0xc])
}

fn gold() -> Vec<u8> {
    context(0x0123, 8, &[1, 2, 3, 4])
}

fn value_of(lab: &mut Lab, node: &'static str, label: u32) -> Option<String> {
    lab.engine(node).metadata(Duration::ZERO).into_iter().find(|row| row.label == label).map(|row| row.value)
}

#[test]
fn triples_go_to_the_bottom_in_the_rules_order_and_last_to_the_end() {
    let mut lab = lab_with(
        "{functions: {a2: {labels: [1001, 2001]}}, classifiers: {steer: [main, a2], metadata: [gold, blue]}}",
    );
    let bottom = stacked(1001, 2001) / triple(3001) / triple(3000) / payload();
    lab.forwards(from_client("i") / payload(), tunnel("i", "a") / unit(700, 255, 63) / &bottom);
    lab.forwards(from_function("b1") / unit(700, 254, 9) / &bottom, tunnel("b", "a") / &bottom);
    lab.forwards(from_function("a2") / &bottom, to_server("a") / routed(&payload()));
}

#[test]
fn known_entries_become_context_headers_and_come_back_as_triples() {
    let mut lab = lab_with("functions: {a1: {speaks: nsh}}");
    let (triples, headers) = (triple(3001) / triple(3000), [gold(), blue()].concat());
    let arriving = tunnel("i", "a") / unit(700, 255, 9) / triple(3999) / &triples / payload();
    lab.forwards(arriving, to_function("a1") / nsh(700, 255, 9).followed_by(&headers) / payload());
    let with_its_own = [context(1, 1, b"mine!"), headers].concat();
    let returned = from_function("a1") / nsh(700, 254, 9).followed_by(&with_its_own) / payload();
    lab.forwards(returned, tunnel("a", "b") / unit(700, 254, 8) / &triples / payload());
}

#[test]
fn a_context_headers_spare_bit_and_padding_are_ignored() {
    let mut lab = lab_with("functions: {a1: {speaks: nsh}}");
    let mut header = blue();
    (header[3], header[7]) = (header[3] | 0x80, 0xff);
    let returned = from_function("a1") / nsh(700, 254, 9).followed_by(&[header, gold()].concat()) / payload();
    lab.forwards(returned, tunnel("a", "b") / unit(700, 254, 8) / triple(3000) / triple(3001) / payload());
}

#[test]
fn the_classifier_puts_metadata_and_context_into_an_nsh() {
    let as_nsh = "nodes: {a: {header: nsh, tunnel: ethernet}}";
    let fixed = nsh(700, 255, 63).with("md-type", 1).followed_by(&[0x11; 16]);
    let variable = |headers: &[Vec<u8>]| nsh(700, 255, 63).followed_by(&headers.concat());
    for (keys, header) in [
        ("metadata: blue", variable(&[blue()])),
        (
            "metadata: gold, context: {class: 1, type: 2, value: 'ca:fe'}",
            variable(&[context(1, 2, &[0xca, 0xfe]), gold()]),
        ),
        ("context: '11111111111111111111111111111111'", fixed),
    ] {
        lab_with(&all_of(&[as_nsh, &format!("classifiers: {{node: i, steer: main, {keys}}}")]))
            .forwards(from_client("i") / payload(), link("i", "a") / header / payload());
    }
}

#[test]
fn an_in_band_packet_teaches_each_node_on_its_path_and_ends_with_it() {
    let mut lab = lab_with(
        "{functions: {c1: {speaks: ip}, b1: {labels: [1002, 2002]}}, paths: {main: {hops: [{use: a1}, {use: c1}]}}}",
    );
    for (value, hex) in [(&b"\x01"[..], "01"), (b"\x02\x03\x04\x05\x06", "0203040506")] {
        let journey =
            lab.walk(&(tunnel("i", "a") / unit(700, 255, 9) / stacked(1002, 2002) / in_band(3000, 7, value)));
        assert_eq!(journey.functions, ["a1", "b1"]);
        assert!(journey.drops.is_empty() && journey.exits.is_empty(), "{journey:?}");
        assert_eq!(["a", "c", "b"].map(|node| value_of(&mut lab, node, 3000).unwrap()), [hex; 3]);
    }
    lab.consumes(link("a", "c") / unit(700, 254, 9) / in_band(3005, 1, b""));
    lab.drops(
        link("a", "c") / unit(700, 254, 9) / in_band(3006, 1, b"ab").with("tlv.length", 90),
        "malformed",
    );
    assert_eq!(value_of(&mut lab, "c", 3006), None);
}

#[test]
fn what_a_function_sends_in_band_is_learned_and_goes_on() {
    let (mut lab, announcement) = (Lab::new("{}"), in_band(3005, 9, b"hi"));
    lab.forwards(
        from_function("a1") / unit(700, 255, 9) / &announcement,
        tunnel("a", "b") / unit(700, 254, 8) / &announcement,
    );
    assert_eq!(value_of(&mut lab, "a", 3005).as_deref(), Some("6869"));
}

#[test]
fn what_was_learned_in_band_reaches_an_nsh_function() {
    let mut lab = Lab::new("functions: {a1: {speaks: nsh}}");
    let announcement = in_band(3005, 9, b"hello");
    lab.forwards(
        link("i", "a") / unit(700, 255, 9) / &announcement,
        tunnel("a", "b") / unit(700, 254, 8) / &announcement,
    );
    let header = nsh(700, 255, 9).followed_by(&context(0xfff6, 9, b"hello"));
    lab.forwards(
        link("i", "a") / unit(700, 255, 9) / triple(3005) / payload(),
        to_function("a1") / header / payload(),
    );
}

#[test]
fn the_classifier_announces_along_the_whole_chain_at_the_interval() {
    let mut lab = lab_with(
        "functions: {b2: {labels: [1002, 2002]}}
metadata: {blue: {in-band: 2s}}
classifiers: [{match: {protocol: tcp}, steer: [main, b2], metadata: [blue, gold]}, {steer: [main, b2], metadata: blue}]",
    );
    let sent = lab.node("i").advance(Duration::from_secs(5));
    let announcements: Vec<_> = sent.iter().filter(|(_, frame)| peel(frame).tunnelled).collect();
    let expected =
        tunnel("i", "a") / unit(700, 255, 63) / stacked(1002, 2002) / in_band(3000, 7, &[0xa, 0xb, 0xc]);
    assert_eq!(announcements.len(), 3);
    assert!(announcements.iter().all(|(_, frame)| expected.packet.differences(frame).is_empty()));
}

#[test]
fn missing_metadata_raises_an_alarm_and_is_dropped_only_at_the_proxy_of_a_node_that_says_so() {
    let arriving = |si, label| link("i", "a") / unit(700, si, 9) / triple(3000) / triple(label) / payload();
    let proxied = "{functions: {a1: {speaks: ip}}, paths: {main: {hops: [{use: a1}, {use: a2}]}}}";
    let mut lenient = lab_with(proxied);
    lenient.forwards(arriving(255, 3999), to_function("a1") / payload());
    let mut strict = lab_with(&all_of(&[proxied, "nodes: {a: {missing-metadata: drop}}"]));
    strict.forwards(arriving(255, 3001), to_function("a1") / payload());
    strict.forwards(
        arriving(254, 3999),
        to_function("a2") / unit(700, 254, 9) / triple(3000) / triple(3999) / payload(),
    );
    strict.drops(arriving(255, 3999), "missing-metadata");
    for lab in [&mut lenient, &mut strict] {
        let tables = lab.engine("a").program().compiled().meters.clone();
        let alarms = tables.read(dataplane::state::MeterId::MISSING_METADATA).map(|reading| reading.packets);
        assert_eq!(alarms.sum::<u64>(), 1);
    }
}
