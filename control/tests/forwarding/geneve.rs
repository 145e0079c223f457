//! Appliances that take IP in Geneve, and return a header that they saw on the flow.

use std::time::Duration;

use crate::fast::assert_both_paths_agree;
use crate::support::*;

const OWN: [&str; 2] = ["198.18.0.1", "2001:db8:f::1"];
const APPLIANCE: [&str; 2] = ["198.18.0.2", "2001:db8:f::2"];

const PAIR: &str = "
nodes: {a: {ports: {sf: {addresses: [198.18.0.1/24, '2001:db8:f::1/64']}}}}
every-node: {entropy-label: true}
functions: {b2: {labels: [1002, 2002]}, c2: {labels: [1003, 2003]}}
metadata: {blue: {label: 3000, type: 1, value: '00112233'}}
paths:
  main: {reverse: back}
  back: {spi: 701, reverse: main, hops: [{use: b1}, {use: a1}, {use: c1}]}";

const WITH_METADATA: &str =
    "classifiers: [{port: lan, steer: main, metadata: blue}, {port: wan, steer: back, metadata: blue}]";

fn file(version: usize, changes: &str) -> String {
    let appliance = format!("functions: {{a1: {{speaks: geneve, address: '{}'}}}}", APPLIANCE[version]);
    all_of(&[PAIR, &appliance, changes])
}

/// All that the node put in front of a packet, but for the addresses.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Header {
    version: usize,
    port: u128,
    interface: u128,
    attachment: u128,
    cookie: u128,
}

impl Header {
    fn around(self, packet: &Packet) -> Frame {
        let options = geneve().with("interface", self.interface).with("attachment", self.attachment);
        let outer = ip(APPLIANCE[self.version], OWN[self.version]) / udp(self.port as u16, 6081);
        from_function("a1") / outer / options.with("cookie", self.cookie) / packet
    }
}

#[track_caller]
fn enters(lab: &mut Lab, version: usize, above: Packet, packet: &Packet) -> Header {
    let outer = ip(OWN[version], APPLIANCE[version]).any(["id", "flow-label"][version]);
    let datagram = udp(0, 6081).any("source");
    let datagram = if version == V4 { datagram.with("checksum", 0) } else { datagram };
    let expected = to_function("a1") / outer / datagram / geneve() / packet;
    let seen = lab.forwards(link("i", "a") / above / packet, expected);
    let [port, interface, attachment, cookie] =
        ["udp.source", "interface", "attachment", "cookie"].map(|name| seen.wide_field(name));
    Header { version, port, interface, attachment, cookie }
}

fn to(node: &str, above: Packet, packet: &Packet) -> Frame {
    tunnel("a", node) / some_entropy() / above / packet
}

#[test]
fn the_options_bring_back_hop_ttl_and_entropy_with_no_state() {
    for (outer, inner) in [(V4, V4), (V4, V6), (V6, V4), (V6, V6)] {
        let (mut lab, packet) = (Lab::new(&file(outer, "")), flow(inner, 0));
        let first = enters(&mut lab, outer, entropy(5001) / unit(700, 255, 20), &packet);
        let second = enters(&mut lab, outer, nsh(701, 254, 0), &packet);
        let mut restarted = Lab::new(&file(outer, ""));
        restarted
            .forwards(first.around(&packet), tunnel("a", "b") / entropy(5001) / unit(700, 254, 19) / &packet);
        restarted.forwards(second.around(&packet), to("c", unit(701, 253, 63), &packet));
    }
}

#[test]
fn both_directions_are_one_flow_whichever_header_comes_back() {
    for version in [V4, V6] {
        let (mut lab, there, back) = (Lab::new(&file(version, "")), flow(version, 0), answer(version, 0));
        let request = enters(&mut lab, version, entropy(5001) / unit(700, 255, 63), &there);
        let reply = enters(&mut lab, version, entropy(5002) / unit(701, 254, 62), &back);
        assert_eq!(request, Header { attachment: request.attachment, ..reply });
        for header in [request, reply] {
            lab.forwards(header.around(&there), to("b", unit(700, 254, 62), &there));
            lab.forwards(header.around(&back), to("c", unit(701, 253, 61), &back));
        }
        let other = enters(&mut lab, version, unit(700, 255, 5), &flow(version, 1));
        assert!(other.interface == request.interface && other.cookie != request.cookie);
    }
}

#[test]
fn an_appliances_own_error_goes_back_and_a_translated_packet_goes_on() {
    let mut lab = Lab::new(&file(V4, ""));
    let header = enters(&mut lab, V4, unit(700, 255, 63), &payload());
    let error = ip(APPLIANCE[V4], CLIENT[V4]) / icmp(3, 3) / payload();
    lab.forwards(header.around(&error), to("c", unit(701, 253, 61), &error));
    let translated = payload().with("source", 0xc612_0101_u32);
    lab.forwards(header.around(&translated), to("b", unit(700, 254, 62), &translated));
}

#[test]
fn what_lies_beneath_the_unit_is_kept_for_each_chain_of_one_flow() {
    let mut lab = Lab::new(&file(V4, "functions: {a1: {labels: [1001, 2001]}}"));
    let (own, on) = (unit(700, 255, 9), unit(700, 254, 8));
    let chains = [
        (own.clone() / triple(3000), "b", on.clone() / triple(3000)),
        (own.clone() / stacked(1002, 2002), "b", on.clone() / stacked(1002, 2002)),
        (own, "b", on),
        (stacked(1001, 2001) / stacked(1002, 2002), "b", stacked(1002, 2002)),
        (stacked(1001, 2001) / stacked(1003, 2003), "c", stacked(1003, 2003)),
    ];
    let headers = chains.clone().map(|(above, ..)| enters(&mut lab, V4, above, &payload()));
    for (header, (_, node, above)) in headers.into_iter().zip(chains) {
        lab.forwards(header.around(&payload()), to(node, above, &payload()));
    }
}

#[test]
fn an_nsh_gets_its_context_back_also_under_the_other_directions_header() {
    let native = "nodes: {c: {header: nsh, tunnel: ethernet, entropy-label: false}}";
    let mut lab = Lab::new(&file(V6, native));
    let header = |si, ttl| nsh(701, si, ttl).followed_by(&context(1, 2, &[7; 100]));
    let request = enters(&mut lab, V6, unit(700, 255, 9), &payload());
    let reply = enters(&mut lab, V6, header(254, 9), &answer(V4, 0));
    for returned in [reply, request] {
        lab.forwards(returned.around(&answer(V4, 0)), link("a", "c") / header(253, 8) / answer(V4, 0));
    }
}

#[test]
fn a_header_from_before_a_change_of_the_file_takes_the_present_chain() {
    let mut lab = Lab::new(&file(V4, ""));
    let plain = enters(&mut lab, V4, unit(700, 255, 9), &payload());
    lab.apply(&file(V4, WITH_METADATA));
    lab.drops(plain.around(&payload()), "no-proxy-state");
    let layered = enters(&mut lab, V4, unit(700, 255, 9) / triple(3000), &payload());
    lab.forwards(plain.around(&payload()), to("b", unit(700, 254, 8) / triple(3000), &payload()));

    lab.node("a").skip(Duration::from_secs(2));
    enters(&mut lab, V4, unit(700, 255, 9) / stacked(1003, 2003), &payload());
    lab.forwards(layered.around(&payload()), to("b", unit(700, 254, 8) / stacked(1003, 2003), &payload()));

    lab.node("a").skip(Duration::from_secs(2));
    lab.apply(&file(V4, ""));
    lab.forwards(layered.around(&payload()), to("b", unit(700, 254, 8), &payload()));
    lab.apply(&file(V4, "paths: {main: {hops: [{use: a2}, {use: a1}, {use: b1}]}}"));
    lab.drops(plain.around(&payload()), "not-allowed");
}

#[test]
fn options_cannot_name_a_hop_that_the_appliance_does_not_serve() {
    let neighbor = "
functions: {a2: {speaks: geneve, address: 198.18.0.3}}
paths: {other: {spi: 702, hops: [{use: a2}, {use: b1}]}}";
    let mut lab = Lab::new(&file(V4, neighbor));
    let header = enters(&mut lab, V4, unit(700, 255, 9), &payload());
    let hop = |spi: u128, si: u128| (spi << 8 | si) * 0x1_0000_0001;
    for interface in [hop(700, 254), hop(701, 255), hop(702, 255), hop(999, 255), 2002, 0, u64::MAX.into()] {
        lab.drops(Header { interface, ..header }.around(&payload()), "not-allowed");
    }
    lab.drops(Header { attachment: header.attachment & !0xff, ..header }.around(&payload()), "ttl-zero");
}

#[test]
fn geneve_is_taken_only_from_the_appliances_port_and_address() {
    let mut lab = Lab::new(&file(V4, ""));
    let returned = enters(&mut lab, V4, unit(700, 255, 9), &payload()).around(&payload());
    let elsewhere = [
        returned.with("ipv4.source", 0xc612_0009_u32),
        returned.clone().on("sf2"),
        returned.with("destination", port_mac("a", "core")).on("core"),
    ];
    for frame in elsewhere {
        let outcome = lab.send(&frame);
        assert_eq!(outcome.drops, ["unknown-protocol"]);
        assert!(outcome.sent.iter().all(|(_, frame)| peel(frame).labels.is_empty()), "{outcome:?}");
    }
    for target in [OWN[V4], APPLIANCE[V4]] {
        lab.drops(
            from_client("a") / ip(CLIENT[V4], target) / udp(1, 6081) / geneve() / payload(),
            "boundary",
        );
    }
}

#[test]
fn a_damaged_header_is_dropped_with_its_reason() {
    let mut lab = Lab::new(&file(V6, ""));
    let returned = enters(&mut lab, V6, unit(700, 255, 9), &payload()).around(&payload());
    let damages: [(&str, u32, &str); 11] = [
        ("udp.checksum", 0, "bad-checksum"),
        ("udp.checksum", 1, "bad-checksum"),
        ("geneve.version", 1, "malformed"),
        ("option-words", 6, "malformed"),
        ("option-words", 63, "malformed"),
        ("third", 0x0108_0302, "malformed"),
        ("third", 0x0109_8301, "unknown-protocol"),
        ("geneve.ethertype", 0x86dd, "malformed"),
        ("geneve.ethertype", 0x6558, "unknown-protocol"),
        ("vni", 5, "unknown-vni"),
        ("oam", 1, "oam"),
    ];
    for (field, value, reason) in damages {
        lab.drops(returned.with(field, value), reason);
    }
    lab.drops(returned.with("ipv6.ecn", 3), "congestion");
}

#[test]
fn the_classifier_allows_for_the_geneve_headers() {
    for (version, overhead) in [(V4, 68), (V6, 88)] {
        let mut lab = Lab::new(&file(version, "nodes: {a: {ports: {sf: {mtu: 1500}}}}"));
        let (fits, too_big) = (sized(V4, 1500 - overhead), sized(V4, 1501 - overhead));
        assert_eq!(lab.chain_of(&fits), ["a1", "b1"]);
        for frame in [from_client("i") / &too_big, link("i", "a") / unit(700, 255, 9) / &too_big] {
            assert_eq!(big_endian(&lab.refuses(frame, "too-big")[6..8]) as usize, fits.len());
        }
    }
}

/// Requests and replies of some flows, and each as an appliance returns it under either direction's header.
fn both_ways(lab: &mut Lab, outer: usize, flows: u16) -> Vec<Arrival> {
    let mut frames = Vec::new();
    for (n, inner) in (0..flows).flat_map(|n| [(n, V4), (n, V6)]) {
        let label = if n % 2 == 0 { entropy(5000 + u32::from(n)) } else { Packet::default() };
        let ways = [(unit(700, 255, 63), flow(inner, n)), (unit(701, 254, 62), answer(inner, n))];
        for (unit, packet) in &ways {
            let header = enters(lab, outer, label.clone() / unit, packet);
            frames.push(link("i", "a") / &label / unit / packet);
            frames.extend(ways.iter().map(|(_, packet)| header.around(packet)));
        }
    }
    frames.iter().map(Arrival::from).collect()
}

#[test]
fn the_cache_serves_both_ways_with_either_header() {
    let marked = "nodes: {a: {marking: {dscp: incoming, flow-label: incoming, source-port: incoming}}}";
    for (outer, changes) in [(V4, "{}"), (V6, "{}"), (V4, marked), (V6, marked)] {
        let mut lab = Lab::new(&file(outer, ""));
        let mut arrivals = both_ways(&mut lab, outer, 50);
        // Under the other direction's header, a flow that has state must not pass for one that has none.
        let layered = link("i", "a") / unit(701, 254, 9) / triple(3000) / answer(V4, 49);
        arrivals.extend([vec![Arrival::from(&layered)], arrivals[arrivals.len() - 12..].to_vec()].concat());
        let cached = assert_both_paths_agree(&lab_domain(&file(outer, changes)), "a", &[], &arrivals);
        assert!(cached > arrivals.len() - 30, "{cached} of {}", arrivals.len());
    }
}

#[test]
fn every_bit_of_a_returned_header_counts_in_the_cache_as_on_the_slow_path() {
    for outer in [V4, V6] {
        let mut lab = Lab::new(&file(outer, ""));
        let returned =
            both_ways(&mut lab, outer, 1).into_iter().filter(|arrival| arrival.port == "sf").take(2);
        let flips = (0..130).flat_map(|at| (0..8).map(move |bit| [Damage::Flip { at, bit }, Damage::Mend]));
        let arrivals: Vec<_> = returned
            .flat_map(|valid| {
                flips.clone().flat_map(move |flip| [valid.clone(), valid.clone().damaged(&flip)])
            })
            .collect();
        assert!(assert_both_paths_agree(&lab.domain, "a", &[], &arrivals) > arrivals.len() / 2);
    }
}
