//! Starting and ending each kind of tunnel, and the labels that only say "this node".

use crate::support::*;

fn at_a1() -> Packet {
    unit(700, 255, 30) / payload()
}

/// The headers of a tunnel of this kind, with VNI 9.
fn headers(kind: &str, from: &str, to: &str, version: usize) -> Frame {
    match kind {
        "mpls" => link(from, to),
        "mpls-udp" => in_udp(from, to, version, 6635),
        "mpls-gre" => in_ip(from, to, version) / gre(),
        "mpls-ip" => in_ip(from, to, version),
        "vxlan" => {
            in_udp(from, to, version, 4789) / vxlan(9) / ethernet(1, 2).any("source").any("destination")
        }
        _ => in_udp(from, to, version, 4790) / gpe(9),
    }
}

const KINDS: [&str; 6] = ["mpls", "mpls-udp", "mpls-gre", "mpls-ip", "vxlan", "vxlan-gpe"];

#[test]
fn every_tunnel_is_sent_over_both_ip_versions() {
    for (kind, version) in KINDS.into_iter().flat_map(|kind| [(kind, V4), (kind, V6)]) {
        let vni = if kind.starts_with("vxlan") { ", vni: 9" } else { "" };
        let endpoint = address("b", version);
        let mut lab = Lab::new(&format!("nodes: {{b: {{endpoint: '{endpoint}', tunnel: {kind}{vni}}}}}"));
        // An odd length tests the checksum's last byte.
        for packet in [payload(), sized(V6, 301)] {
            let onward = headers(kind, "a", "b", version) / unit(700, 254, 8) / &packet;
            lab.forwards(from_function("a1") / unit(700, 255, 9) / &packet, onward);
        }
    }
}

#[test]
fn a_node_ends_every_kind_of_tunnel_whichever_it_asks_for() {
    let mut lab = Lab::new("nodes: {a: {tunnel: vxlan, vni: 9}}");
    for (kind, version) in KINDS.into_iter().flat_map(|kind| [(kind, V4), (kind, V6)]) {
        lab.forwards(headers(kind, "i", "a", version) / at_a1(), to_function("a1") / at_a1());
    }
}

#[test]
fn a_sender_takes_the_first_endpoint_whose_version_it_has() {
    let ipv6_first = "nodes: {a: {endpoint: ['2001:db8::1', 192.0.2.1]}}";
    let imposed = unit(700, 255, 63) / payload();
    Lab::new(ipv6_first).forwards(from_client("i") / payload(), in_udp("i", "a", V6, 6635) / &imposed);
    Lab::new(&all_of(&[ipv6_first, "nodes: {i: {endpoint: 192.0.2.4}}"]))
        .forwards(from_client("i") / payload(), tunnel("i", "a") / &imposed);
}

#[test]
fn a_tunnel_follows_the_route_to_its_endpoint() {
    let mut lab = Lab::new("nodes: {i: {routes: {prefix: 192.0.2.1/32, via: 192.0.2.3}}}");
    let by_c = tunnel("i", "a").with("ethernet.destination", port_mac("c", "core"));
    lab.forwards(from_client("i") / payload(), by_c / unit(700, 255, 63) / payload());
    let error =
        Lab::new("nodes: {a: {endpoint: 198.18.0.1}}").refuses(from_client("i") / payload(), "no-route");
    assert_eq!((&error[..2], &error[8..]), (&[3, 0][..], &payload().bytes()[..]));
}

#[test]
fn only_other_nodes_and_accepted_prefixes_may_tunnel_in() {
    let mut lab = Lab::new("nodes: {a: {accept-from: [198.18.0.0/15, '2001:db8:f::/48']}}");
    let from = |source: &str| {
        let own = address("a", usize::from(source.contains(':')));
        link("i", "a") / ip(source, &own) / udp(50_000, 6635) / at_a1()
    };
    for source in ["198.19.255.255", "2001:db8:f:1::9", "192.0.2.3"] {
        lab.forwards(from(source), to_function("a1") / at_a1());
    }
    // The last two are another node's port address and this node's own endpoint.
    for source in ["198.20.0.0", "2001:db8::99", "203.0.113.2", "192.0.2.1"] {
        lab.drops(from(source), "boundary");
    }
}

#[test]
fn gre_options_and_outer_ip_options_are_stepped_over() {
    let mut lab = Lab::new("");
    let only = |flag: u32| gre().with("flags", flag).followed_by(&[0, 0, 0, 7]);
    let with_options = link("i", "a") / ip("192.0.2.4", "192.0.2.1").followed_by(&[1; 12]) / gre();
    let outers = [
        in_ip("i", "a", V4) / gre_with_options(),
        in_ip("i", "a", V6) / only(1 << 10),
        in_ip("i", "a", V4) / only(1 << 9),
        in_ip("i", "a", V6) / extension("destination-options") / udp(50_000, 6635),
        with_options,
    ];
    for outer in outers {
        lab.forwards(outer / at_a1(), to_function("a1") / at_a1());
    }
    lab.drops(in_ip("i", "a", V4) / gre_with_options().with("checksum", 1) / at_a1(), "bad-checksum");
    lab.drops(in_ip("i", "a", V4) / gre().with("version", 1) / at_a1(), "malformed");
}

#[test]
fn a_udp_checksum_that_is_present_is_verified() {
    let mut lab = Lab::new("nodes: {a: {tunnel: vxlan-gpe, vni: 9, udp-zero-checksum: true}}");
    for (kind, version) in [("mpls-udp", V4), ("mpls-udp", V6), ("vxlan", V4), ("vxlan-gpe", V6)] {
        let frame = headers(kind, "i", "a", version) / at_a1();
        lab.forwards(frame.computed("udp.checksum"), to_function("a1") / at_a1());
        lab.drops(frame.with("udp.checksum", 0xbad), "bad-checksum");
    }
}

#[test]
fn zero_checksums_over_ipv6_are_for_nodes_that_ask_for_them() {
    let mut lab = Lab::new(&all_of(&[&over_ipv6(), "nodes: {b: {udp-zero-checksum: true}}"]));
    let unsummed = |from, to| in_udp(from, to, V6, 6635).with("udp.checksum", 0);
    let at_b1 = unit(700, 254, 29) / payload();
    lab.drops(unsummed("i", "a") / at_a1(), "bad-checksum");
    lab.forwards(from_function("a1") / at_a1(), unsummed("a", "b") / &at_b1);
    lab.forwards(unsummed("a", "b") / &at_b1, to_function("b1") / &at_b1);
    lab.drops(unsummed("a", "b").with("ipv6.source", 0x2001_0db8_u128 << 96 | 0x99) / &at_b1, "boundary");
}

#[test]
fn a_zero_checksum_is_taken_at_the_endpoint_only_and_routed_as_it_is() {
    let mut lab = Lab::new("nodes: {b: {udp-zero-checksum: true}}");
    let to = |destination| {
        ip("2001:db8::1", destination) / udp(50_000, 6635).with("checksum", 0) / unit(700, 254, 9) / payload()
    };
    lab.forwards(link("a", "b") / to("2001:db8::2"), to_function("b1") / unit(700, 254, 9) / payload());
    lab.drops(link("a", "b") / to("2001:db8:5::2"), "bad-checksum");
    lab.forwards(link("a", "c") / to("2001:db8::2"), link("c", "b") / routed(&to("2001:db8::2")));
}

#[test]
fn a_tunnels_ttl_and_that_of_its_labels_say_nothing_of_each_other() {
    let mut lab = Lab::new("nodes: {a: {labels: {label: 100, swap: 200, to: b}}}");
    for (outer, inner) in [(1, 200), (255, 2)] {
        let arriving = tunnel("i", "a").with("ttl", outer) / label(100, inner) / payload();
        lab.forwards(arriving, tunnel("a", "b").with("ttl", 64) / label(200, inner - 1) / payload());
    }
}

#[test]
fn a_checksum_that_comes_to_zero_is_sent_as_all_ones() {
    let mut lab = Lab::new(&over_ipv6());
    let mut checksum_with = |filler: u32| {
        let packet = ip(CLIENT[V4], SERVER[V4]) / udp(1, 2).with("checksum", 0) / raw(&filler.to_be_bytes());
        let imposed = in_udp("i", "a", V6, 6635) / unit(700, 255, 63) / &packet;
        lab.forwards(from_client("i") / &packet, imposed).field("udp.checksum")
    };
    let cancelling = checksum_with(0);
    assert_eq!(checksum_with(cancelling), 0xffff);
}

#[test]
fn fragments_of_a_tunnel_packet_are_refused() {
    let mut lab = Lab::new("");
    let v4 = in_ip("i", "a", V4).with("df", 0);
    let outers = [
        v4.with("more", 1),
        v4.with("offset", 9),
        in_ip("i", "a", V6) / fragment(1, 0, true),
        in_ip("i", "a", V6) / fragment(1, 9, false),
    ];
    for outer in outers {
        for carrier in [udp(50_000, 6635), gre(), Packet::default()] {
            lab.drops(outer.clone() / carrier / at_a1(), "tunnel-fragment");
        }
    }
}

#[test]
fn only_the_nodes_own_vni_is_known() {
    let mut lab = Lab::new("nodes: {a: {tunnel: vxlan, vni: 0x800009}}");
    for kind in ["vxlan", "vxlan-gpe"] {
        lab.drops(headers(kind, "i", "a", V4) / at_a1(), "unknown-vni");
        lab.drops(headers(kind, "i", "b", V4) / at_a1(), "unknown-vni");
        lab.forwards(
            headers(kind, "i", "a", V4).with("vni", 0x80_0009) / at_a1(),
            to_function("a1") / at_a1(),
        );
    }
}

#[test]
fn vxlan_has_the_inner_macs_that_the_file_gives() {
    let mut lab = Lab::new(
        "nodes: {a: {tunnel: vxlan, vni: 9, tunnel-mac: '02:00:00:00:00:aa'}, i: {tunnel-mac: '02:00:00:00:00:11'}}",
    );
    let outer = in_udp("i", "a", V4, 4789) / vxlan(9) / ethernet(0x0200_0000_0011, 0x0200_0000_00aa);
    lab.forwards(from_client("i") / payload(), outer / unit(700, 255, 63) / payload());
}

#[test]
fn a_node_may_choose_its_udp_port_and_the_boundary_knows_it() {
    let mut lab = Lab::new("nodes: {a: {udp-port: 16635}}");
    let imposed = unit(700, 255, 63) / payload();
    lab.forwards(from_client("i") / payload(), in_udp("i", "a", V4, 16635) / &imposed);
    lab.forwards(in_udp("i", "a", V4, 16635) / &imposed, to_function("a1") / &imposed);
    lab.forwards(from_function("a1") / &imposed, tunnel("a", "b") / unit(700, 254, 62) / payload());
    lab.drops(from_client("i") / ip("192.0.2.2", "192.0.2.1") / udp(1, 16635) / &imposed, "boundary");
}

const OWN_LABELS: &str = "nodes: {a: {transport-labels: [800, 801], entropy-label: true, sr: {index: 1}}}";

#[test]
fn transport_labels_are_pushed_outermost_first_above_the_entropy_label() {
    let transport = label(800, 255) / label(801, 255) / some_entropy();
    Lab::new(OWN_LABELS).forwards(
        from_client("i") / payload(),
        tunnel("i", "a") / transport / unit(700, 255, 63) / payload(),
    );
}

#[test]
fn the_nodes_own_labels_are_popped_in_any_order_whatever_their_ttl() {
    let mut lab = Lab::new(OWN_LABELS);
    let own = [label(0, 0), label(801, 1), entropy(99), label(16001, 0), label(2, 200)];
    for turn in 0..own.len() {
        let stack: Packet = own.iter().cycle().skip(turn).take(own.len()).cloned().collect();
        lab.forwards(tunnel("i", "a") / &stack / at_a1(), to_function("a1") / at_a1());
        lab.forwards(link("i", "a") / &stack / flow(V6, 0), to_server("a") / routed(&flow(V6, 0)));
    }
    lab.drops(link("i", "a") / label(800, 9) / at_a1(), "unknown-label");
}

#[test]
fn other_special_labels_mean_nothing_on_top() {
    let mut lab = Lab::new(OWN_LABELS);
    for special in [1, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15] {
        lab.drops(link("i", "a") / label(special, 9) / at_a1(), "unknown-label");
    }
    for extended in 0..=17 {
        lab.drops(link("i", "a") / label(15, 9) / label(extended, 9) / at_a1(), "unknown-label");
    }
    lab.drops(link("i", "a") / label(7, 9) / payload(), "malformed");
}
