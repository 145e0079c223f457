//! Functions with an inside and an outside, routed or transparent.

use crate::support::*;

const INSIDE: u64 = 0x0200_000e_0001;
const OUTSIDE: u64 = 0x0200_000e_0002;

/// `a1` has its inside on `sf` and its outside on `sf2`. Replies take the path 701.
const ROUTED: &str = "
functions:
  a1:
    speaks: ip
    inside: {port: sf, mac: '02:00:00:0e:00:01'}
    outside: {port: sf2, mac: '02:00:00:0e:00:02'}
paths:
  main: {reverse: back}
  back: {spi: 701, reverse: main, enter: outside, hops: [{use: b1}, {use: a1}, {use: c1}]}";

fn into(port: &'static str, mac: u64) -> Frame {
    bridged("a", port, &ethernet(port_mac("a", port), mac))
}

fn out_of(port: &'static str, mac: u64) -> Frame {
    bridged("a", port, &ethernet(mac, port_mac("a", port)))
}

fn request(packet: &Packet) -> Frame {
    link("i", "a") / unit(700, 255, 9) / packet
}

fn reply(packet: &Packet) -> Frame {
    link("b", "a") / unit(701, 254, 20) / packet
}

#[test]
fn each_direction_enters_by_its_own_side_and_both_count_for_one_function() {
    let mut lab = Lab::new(ROUTED);
    for version in [V4, V6] {
        let (there, back) = (flow(version, 1), answer(version, 1));
        lab.forwards(request(&there), into("sf", INSIDE) / &there);
        lab.forwards(reply(&back), into("sf2", OUTSIDE) / &back);
        lab.forwards(out_of("sf2", OUTSIDE) / &there, tunnel("a", "b") / unit(700, 254, 8) / &there);
        lab.forwards(out_of("sf", INSIDE) / &back, tunnel("a", "c") / unit(701, 253, 19) / &back);
    }
    let meters = lab.engine("a").program().compiled();
    let meter = meters.functions[0].meter;
    let packets = |meter| meters.meters.read(meter).map(|reading| reading.packets).sum::<u64>();
    assert_eq!([meter, meter.next()].map(packets), [4, 4]);
    lab.set_down("a1", true);
    lab.drops(request(&payload()), "no-function");
    lab.drops(reply(&answer(V4, 0)), "no-function");
}

#[test]
fn the_side_gives_the_direction_of_a_flow_that_was_never_sent() {
    let mut lab = Lab::new(ROUTED);
    lab.forwards(request(&payload()), into("sf", INSIDE) / payload());
    let translated = payload().with("source", 0xc612_0001_u32);
    lab.forwards(out_of("sf2", OUTSIDE) / &translated, tunnel("a", "b") / unit(700, 254, 8) / &translated);
    lab.forwards(out_of("sf", INSIDE) / flow(V6, 5), tunnel("a", "c") / unit(701, 253, 62) / flow(V6, 5));
}

#[test]
fn one_hop_only_holds_for_each_side_by_itself() {
    let second = "paths: {other: {spi: 702, hops: [{use: a1}, {use: c2}]}}";
    let mut lab = Lab::new(&all_of(&[ROUTED, second]));
    lab.drops(out_of("sf2", OUTSIDE) / payload(), "no-proxy-state");
    lab.forwards(out_of("sf", INSIDE) / payload(), tunnel("a", "c") / unit(701, 253, 62) / payload());
}

#[test]
fn a_path_may_pass_one_function_in_by_each_side() {
    let twice = "paths: {loop: {spi: 702, hops: [{use: a1}, {use: a1, enter: outside}, {use: c2}]}}";
    let mut lab = Lab::new(&all_of(&[ROUTED, twice]));
    let first = link("i", "a") / unit(702, 255, 9) / payload();
    lab.forwards(first.clone(), into("sf", INSIDE) / payload());
    lab.forwards(out_of("sf2", OUTSIDE) / payload(), into("sf2", OUTSIDE) / payload());
    // The flow's next packet does not disturb the one that is on its second pass.
    lab.forwards(first, into("sf", INSIDE) / payload());
    lab.forwards(out_of("sf", INSIDE) / payload(), tunnel("a", "c") / unit(702, 253, 7) / payload());
}

#[test]
fn an_aware_function_must_return_its_header_from_the_other_side() {
    let mut lab = Lab::new(&all_of(&[ROUTED, "functions: {a1: {speaks: mpls}}"]));
    let labelled = unit(701, 254, 20) / answer(V4, 0);
    lab.forwards(reply(&answer(V4, 0)), into("sf2", OUTSIDE) / &labelled);
    lab.drops(out_of("sf2", OUTSIDE) / &labelled, "not-allowed");
    lab.forwards(out_of("sf", INSIDE) / &labelled, tunnel("a", "c") / unit(701, 253, 19) / answer(V4, 0));

    let mut lab = Lab::new(&all_of(&[ROUTED, "functions: {a1: {speaks: nsh}}"]));
    lab.forwards(reply(&payload()), into("sf2", OUTSIDE) / nsh(701, 254, 20) / payload());
    let counted_down = out_of("sf", INSIDE) / nsh(701, 253, 20) / payload();
    lab.forwards(counted_down, tunnel("a", "c") / unit(701, 253, 19) / payload());
}

#[test]
fn a_stacking_hop_enters_by_the_side_of_its_path() {
    let stacks = "
functions: {a1: {labels: 2001}}
paths:
  main: {hops: [{use: a1, stack: true}, {use: b1}]}
  back: {hops: [{use: b1}, {use: a1, stack: true}, {use: c1}]}";
    let mut lab = Lab::new(&all_of(&[ROUTED, stacks]));
    let (there, back) = (unit(700, 254, 9) / payload(), unit(701, 253, 9) / answer(V4, 0));
    lab.forwards(link("i", "a") / stacked(700, 2001) / there, into("sf", INSIDE) / payload());
    lab.forwards(link("b", "a") / stacked(701, 2001) / back, into("sf2", OUTSIDE) / answer(V4, 0));
    lab.forwards(out_of("sf2", OUTSIDE) / payload(), tunnel("a", "b") / unit(700, 254, 8) / payload());
    lab.forwards(out_of("sf", INSIDE) / answer(V4, 0), tunnel("a", "c") / unit(701, 253, 8) / answer(V4, 0));
}

#[test]
fn sides_on_one_link_are_told_apart_by_the_mac_that_each_returns_from() {
    let one_link = "functions: {a1: {outside: {port: sf, return-mac: '02:00:00:0e:00:03'}}}";
    let mut lab = Lab::new(&all_of(&[ROUTED, one_link]));
    lab.forwards(reply(&answer(V4, 0)), into("sf", OUTSIDE) / answer(V4, 0));
    lab.forwards(
        out_of("sf", OUTSIDE + 1) / flow(V4, 1),
        tunnel("a", "b") / unit(700, 254, 62) / flow(V4, 1),
    );
    lab.forwards(out_of("sf", INSIDE) / answer(V4, 0), tunnel("a", "c") / unit(701, 253, 19) / answer(V4, 0));
    lab.drops(out_of("sf", OUTSIDE) / payload(), "unknown-function");
}

#[test]
fn a_function_returns_from_its_return_mac_or_from_any_where_it_is_alone() {
    let mut lab = Lab::new("functions: {a1: {return-mac: '02:00:00:0e:00:01'}}");
    let (labelled, on) = (unit(700, 255, 9) / payload(), tunnel("a", "b") / unit(700, 254, 8) / payload());
    lab.forwards(request(&payload()), to_function("a1") / &labelled);
    lab.forwards(out_of("sf", INSIDE) / &labelled, on);
    lab.drops(from_function("a1") / &labelled, "unknown-function");
    let unasked = tunnel("a", "b") / unit(700, 254, 62) / payload();
    Lab::new(ROUTED).forwards(out_of("sf2", 0x0200_1234_5678) / payload(), unasked);
}

#[test]
fn transparent_functions_get_macs_that_a_bridge_forwards() {
    let bridges = "
functions:
  a1: {speaks: ip, inside: {port: sf, vlan: 10}, outside: {port: sf, vlan: 11}}
  a2: {speaks: ip, inside: {port: sf, vlan: 20}, outside: {port: sf2, vlan: 20}}
paths:
  main: {reverse: back, hops: [{use: a1}, {use: a2}, {use: b1}]}
  back: {spi: 701, reverse: main, enter: outside, hops: [{use: b1}, {use: a2}, {use: a1}]}";
    let mut lab = Lab::new(bridges);
    let ends = |first: Frame, lab: &mut Lab| {
        let journey = lab.walk(&first);
        assert_eq!((journey.exits.len(), &journey.drops[..]), (1, &[][..]));
        let bridged =
            journey.arrivals.into_iter().filter(|arrival| arrival.node == "a" && arrival.port != "core");
        let macs = bridged.map(|arrival| [0, 6].map(|at| big_endian(&arrival.bytes[at..at + 6])));
        (journey.functions, macs.collect::<Vec<_>>())
    };
    let (functions, there) = ends(request(&payload()), &mut lab);
    assert_eq!(functions, ["a1", "a2", "b1"]);
    let (functions, back) = ends(reply(&answer(V4, 0)), &mut lab);
    assert_eq!(functions, ["a2", "a1"]);
    // A bridge learns each MAC on one side only, and the two bridges share none.
    let mut macs = there.concat();
    assert_eq!(macs, back.concat().into_iter().rev().collect::<Vec<_>>());
    macs.sort_unstable();
    macs.dedup();
    assert!(macs.len() == 4 && macs.iter().all(|mac| mac >> 40 & 3 == 2), "{macs:x?}");
}

#[test]
fn the_classifier_allows_for_the_smaller_side() {
    let mut lab = Lab::new(&all_of(&[ROUTED, "nodes: {a: {ports: {sf2: {mtu: 1300}}}}"]));
    let icmp = lab.refuses(from_client("i") / sized(V4, 1301), "too-big");
    assert_eq!(big_endian(&icmp[6..8]), 1300);
}
