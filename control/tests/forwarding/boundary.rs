//! Nothing of the domain's own crosses an edge port, in either direction.

use crate::support::*;

/// Each kind of tunnel, from `source` to `destination`, around a unit that would skip the first function.
fn tunnels(source: &str, destination: &str) -> Vec<Packet> {
    let carriers = [
        udp(1, 6635),
        udp(1, 6636),
        udp(1, 6081),
        udp(1, 4789) / vxlan(9) / ethernet(1, 2),
        udp(1, 4790) / gpe(9),
        gre(),
        Packet::default(),
    ];
    carriers.map(|carrier| ip(source, destination) / carrier / unit(700, 254, 9) / payload()).into()
}

#[test]
fn labels_and_nsh_do_not_enter() {
    let mut lab = Lab::new("every-node: {sff-label: 5000}");
    for top in [unit(700, 254, 9), label(0, 9), label(5000, 1) / nsh(700, 255, 9), nsh(700, 255, 9)] {
        lab.drops(from_client("a") / top / payload(), "boundary");
    }
    lab.drops(from_client("a").with("ethertype", 0x8848) / unit(700, 254, 9) / payload(), "boundary");
}

#[test]
fn tunnels_to_any_node_do_not_enter_whatever_the_rules_say() {
    let mut lab = Lab::new("classifiers: {action: route}");
    let spoofed = [V4, V6].map(|version| address("a", version));
    let targets = [
        (V4, "192.0.2.4"),
        (V4, "192.0.2.2"),
        (V4, "203.0.113.3"),
        (V6, "2001:db8::2"),
        (V6, "2001:db8:c::4"),
    ];
    for packet in targets.into_iter().flat_map(|(version, target)| tunnels(&spoofed[version], target)) {
        lab.drops(from_client("i") / packet, "boundary");
    }
}

#[test]
fn options_and_fragments_do_not_hide_a_tunnel() {
    let mut lab = Lab::new("");
    let (v4, v6) = (ip(CLIENT[V4], "192.0.2.2"), ip(CLIENT[V6], "2001:db8::2"));
    let hidden = [
        v4.clone().followed_by(&[1; 8]),
        v4.with("df", 0).with("more", 1),
        v6.clone() / extension("hop-by-hop") / extension("routing") / extension("destination-options"),
        v6 / fragment(1, 0, true),
    ];
    for outer in hidden {
        lab.drops(from_client("i") / outer / udp(1, 6635) / unit(700, 254, 9) / payload(), "boundary");
    }
}

#[test]
fn tunnels_between_outsiders_are_ordinary_traffic() {
    let mut lab = Lab::new("");
    for packet in tunnels(CLIENT[V4], SERVER[V4]) {
        assert_eq!(lab.chain_of(&packet), ["a1", "b1"]);
    }
}

#[test]
fn a_payload_is_checked_again_where_its_chain_ends() {
    let mut lab = Lab::new("functions: {b2: {labels: [1002, 2002], strip-unit: true}}");
    for packet in ["192.0.2.2", "192.0.2.3"].into_iter().flat_map(|target| tunnels("192.0.2.1", target)) {
        lab.drops(from_function("b1") / unit(700, 254, 9) / &packet, "boundary");
        lab.drops(tunnel("a", "b") / label(0, 9) / &packet, "boundary");
    }
    for packet in tunnels("192.0.2.1", "192.0.2.3") {
        lab.drops(from_function("b2") / packet, "boundary");
    }
}

const B_IS_OUTSIDE: &str = "nodes: {a: {routes: {prefix: 192.0.2.2/32, via: 203.0.113.88}}}";

#[test]
fn no_tunnel_and_no_nsh_leaves_by_an_edge_port() {
    for way in ["{tunnel: mpls-udp}", "{tunnel: mpls}", "{tunnel: ethernet, header: nsh}"] {
        let mut lab = Lab::new(&all_of(&[B_IS_OUTSIDE, &format!("nodes: {{b: {way}}}")]));
        lab.drops(from_function("a1") / unit(700, 255, 9) / payload(), "boundary");
    }
}

#[test]
fn another_nodes_tunnel_is_not_routed_out_of_an_edge_port() {
    let mut lab = Lab::new(B_IS_OUTSIDE);
    for packet in tunnels("192.0.2.4", "192.0.2.2") {
        lab.drops(link("i", "a") / packet, "boundary");
    }
    for packet in tunnels("192.0.2.4", "192.0.2.3") {
        lab.forwards(link("i", "a") / &packet, link("a", "c") / routed(&packet));
    }
}
