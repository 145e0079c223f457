//! Packets that are too big for a port, a tunnel or a whole chain.

use crate::support::*;

/// The MTU that an ICMP message of either version names.
#[track_caller]
fn mtu_in(message: &[u8]) -> usize {
    assert!(matches!(message[..2], [3, 4] | [2, 0]), "another message: {message:02x?}");
    big_endian(&message[4..8]) as usize
}

/// The classifier names `mtu`; a packet of that size passes the whole chain, and one byte more does not enter.
#[track_caller]
fn assert_chain_mtu(changes: &str, mtu: usize) {
    let mut lab = Lab::new(changes);
    for version in [V4, V6] {
        assert_eq!(mtu_in(&lab.refuses(from_client("i") / sized(version, mtu + 1), "too-big")), mtu);
        lab.chain_of(&sized(version, mtu));
    }
}

#[test]
fn the_classifier_names_the_mtu_of_the_narrowest_tunnel_on_the_way() {
    for (keys, overhead) in [
        ("tunnel: mpls", 8),
        ("tunnel: mpls-ip", 28),
        ("tunnel: mpls-gre", 32),
        ("tunnel: mpls-udp, entropy-label: true, transport-labels: 802", 48),
        ("tunnel: vxlan, vni: 9, endpoint: '2001:db8::2'", 78),
        ("tunnel: vxlan-gpe, vni: 9, header: nsh", 44),
        ("header: nsh, sff-label: 5002, flow-label: true", 44),
    ] {
        assert_chain_mtu(&format!("nodes: {{b: {{tunnel-mtu: 1500, {keys}}}}}"), 1500 - overhead);
    }
    assert_chain_mtu("nodes: {a: {ports: {core: {mtu: 1400}}}}", 1364);
    assert_chain_mtu("nodes: {b: {ports: {sf: {mtu: 1400}}}}", 1392);
}

#[test]
fn the_mtu_allows_for_the_units_and_metadata_that_are_left_on_each_link() {
    let stack = "
functions: {c1: {labels: [1003, 2003]}}
metadata: {blue: {label: 3000, type: 1, value: '0011223344'}}
classifiers: {steer: [main, c1], metadata: blue}";
    assert_chain_mtu(&all_of(&[stack, "nodes: {b: {tunnel-mtu: 1500}}"]), 1500 - 28 - 16 - 12);
    assert_chain_mtu(&all_of(&[stack, "nodes: {c: {tunnel-mtu: 1500}}"]), 1500 - 28 - 8 - 12);
    let as_nsh =
        "{classifiers: {steer: main}, nodes: {b: {tunnel-mtu: 1500, header: nsh, tunnel: ethernet}}}";
    assert_chain_mtu(&all_of(&[stack, as_nsh]), 1500 - 8 - 12);
}

#[test]
fn the_mtu_allows_for_every_candidate_and_every_branch() {
    for hop in
        ["{use: [b1, c1]}", "{use: b1, goto: {path: side}}", "{use: b1, goto: {path: side, when: {dscp: 1}}}"]
    {
        let paths =
            format!("paths: {{main: {{hops: [{{use: a1}}, {hop}]}}, side: {{spi: 701, hops: {{use: c1}}}}}}");
        assert_chain_mtu(&all_of(&[&paths, "nodes: {c: {tunnel-mtu: 1400}}"]), 1364);
    }
}

const SR: &str =
    "nodes: {a: {sr: {index: 1}}, b: {sr: {index: 2}}, c: {sr: {index: 3}}, i: {sr: {index: 4}}}";

#[test]
fn the_mtu_allows_for_every_leg_of_a_segment_list() {
    let segments = "classifiers: {segments: [a, b, c]}";
    assert_chain_mtu(&all_of(&[SR, segments, "nodes: {a: {tunnel-mtu: 1500}}"]), 1500 - 28 - 8);
    assert_chain_mtu(&all_of(&[SR, segments, "nodes: {c: {tunnel-mtu: 1500}}"]), 1500 - 28 - 4);
    let detour = "nodes: {a: {segments-to: {b: [c]}}}";
    assert_chain_mtu(&all_of(&[SR, detour, "nodes: {c: {tunnel-mtu: 1500}}"]), 1500 - 28 - 4 - 8);
    assert_chain_mtu(&all_of(&[SR, detour, "nodes: {c: {ports: {core: {mtu: 1400}}}}"]), 1400 - 28 - 8);
    assert_chain_mtu(
        &all_of(&[SR, detour, "nodes: {b: {tunnel-mtu: 1500, tunnel: vxlan, vni: 9}}"]),
        1500 - 50 - 8,
    );
    let under_sid = "{functions: {b2: {labels: [sid, 2002]}}, classifiers: {steer: b2}, nodes: {b: {tunnel-mtu: 1500, sr: {php: false}}}}";
    assert_chain_mtu(&all_of(&[SR, under_sid]), 1500 - 28 - 8);
}

#[test]
fn a_node_on_the_way_tells_the_source_what_would_have_fitted() {
    let mut lab = Lab::new("nodes: {b: {tunnel-mtu: 1500, ports: {wan: {mtu: 1300}}}}");
    for version in [V4, V6] {
        let on_the_way = from_function("a1") / unit(700, 255, 9) / triple(3000) / sized(version, 1453);
        assert_eq!(mtu_in(&lab.refuses(on_the_way, "too-big")), 1452);
        let at_the_exit = from_function("b1") / unit(700, 254, 9) / sized(version, 1301);
        assert_eq!(mtu_in(&lab.refuses(at_the_exit, "too-big")), 1300);
    }
    let from_nowhere = sized(V4, 1465).with("source", 0x0a00_0001);
    lab.drops(from_function("a1") / unit(700, 255, 9) / from_nowhere, "too-big");
}

#[test]
fn ipv4_without_df_is_fragmented_before_the_chain_and_again_at_the_exit() {
    let mut lab = Lab::new("nodes: {a: {tunnel-mtu: 1036}, b: {ports: {wan: {mtu: 600}}}}");
    // Only the first option is copied into every fragment.
    let options = [0x82, 4, 1, 2, 7, 3, 4, 0];
    let header = ip(CLIENT[V4], SERVER[V4]).with("df", 0).with("id", 77).followed_by(&options);
    let whole = (header.clone() / udp(1, 2) / data(2500)).bytes();
    let journey = lab.walk(&(from_client("i") / header / udp(1, 2) / data(2500)));
    assert_eq!((journey.functions.len(), journey.drops.len()), (6, 0));

    let (mut joined, mut more) = (Vec::<u8>::new(), true);
    for fragment in journey.exits.iter().map(|exit| peel(&exit.bytes).payload) {
        let (header, body) = fragment.split_at(4 * usize::from(fragment[0] & 0xf));
        assert!(more && fragment.len() <= 600 && checksum(header) == 0);
        assert_eq!((big_endian(&header[4..6]), header[8]), (77, 63));
        assert_eq!(8 * (big_endian(&header[6..8]) as usize & 0x1fff), joined.len());
        assert_eq!(header[20..], options[..if joined.is_empty() { 8 } else { 4 }]);
        more = header[6] & 0x20 != 0;
        joined.extend(body);
    }
    assert!(!more && joined == whole[28..]);
}

#[test]
fn payloads_that_are_not_ip_are_too_big_in_silence() {
    let mut lab = Lab::new(
        "nodes: {b: {tunnel-mtu: 1500}}
paths: {main: {payload: ethernet, exit: {port: wan}}}
classifiers: {node: i, match: {ethertype: 0x88b5}, steer: main}",
    );
    let frame = |len: usize| bridged("i", "lan", &(ethernet(CLIENT_MAC, SERVER_MAC) / data(len - 14)));
    assert_eq!(lab.walk(&frame(1460)).exits.len(), 1);
    lab.drops(frame(1461), "too-big");
}
