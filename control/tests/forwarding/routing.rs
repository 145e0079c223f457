//! Routing a payload, sharing flows among next hops, and padding.

use std::collections::HashMap;

use crate::support::*;

fn finished(packet: &Packet) -> Frame {
    from_function("b1") / unit(700, 254, 9) / packet
}

#[test]
fn the_longest_prefix_wins() {
    let mut lab = Lab::new(
        "nodes: {b: {routes: [
          {prefix: 10.0.0.0/7, via: 192.0.2.1}, {prefix: 10.1.2.128/25, via: 192.0.2.3}, {prefix: 10.1.0.0/17, via: 192.0.2.4},
          {prefix: '::/0', via: '2001:db8::1'}, {prefix: '2001:db8:9::5/128', via: '2001:db8::3'}]}}",
    );
    for (destination, node) in [
        ("11.255.0.1", "a"),
        ("10.1.2.128", "c"),
        ("10.1.2.127", "i"),
        ("2001:db8:9::4", "a"),
        ("2001:db8:9::5", "c"),
    ] {
        let packet = ip(CLIENT[usize::from(destination.contains(':'))], destination) / udp(1, 2) / data(30);
        lab.forwards(finished(&packet), link("b", node) / routed(&packet));
    }
    assert_eq!(lab.refuses(finished(&(ip(CLIENT[V4], "12.0.0.1") / udp(1, 2))), "no-route")[..2], [3, 0]);
}

#[test]
fn a_chain_looks_like_one_router_to_the_ip_ttl() {
    let mut lab = Lab::new("");
    for (version, time_exceeded) in [(V4, 11), (V6, 3)] {
        let with_ttl = |ttl| flow(version, 0).with("ttl", ttl);
        let journey = lab.walk(&(from_client("i") / with_ttl(2)));
        assert!((to_server("b") / with_ttl(1)).packet.differences(&journey.exits[0].bytes).is_empty());
        for ttl in [0, 1] {
            let message = lab.refuses(finished(&with_ttl(ttl)), "ip-ttl-expired");
            assert_eq!((message[0], &message[8..]), (time_exceeded, &with_ttl(ttl).bytes()[..]));
        }
    }
}

#[test]
fn the_ipv4_checksum_is_right_after_every_ttl() {
    let mut lab = Lab::new("");
    // These identifications take the checksum through both of its zeros.
    let sum = payload().read("checksum", &payload().bytes()) as u16;
    for id in (0..4).flat_map(|n| [sum.wrapping_add(n), sum.wrapping_add(0xfe + n)]) {
        let packet = payload().with("id", id);
        lab.forwards(finished(&packet), to_server("b") / routed(&packet));
    }
}

#[test]
fn next_hops_share_flows_and_each_flow_keeps_its_own() {
    let mut lab = Lab::new(
        "nodes: {a: {
          routes: [{prefix: 203.0.113.88/32, via: [192.0.2.3, 192.0.2.4]}, {prefix: 192.0.2.2/32, via: 192.0.2.3}, {prefix: 192.0.2.2/32, via: 192.0.2.4}],
          labels: {label: 100, swap: 200, via: [192.0.2.3, 192.0.2.4]}}}",
    );
    for above in [Packet::default(), unit(700, 254, 9), label(100, 9)] {
        let mut counts = HashMap::<u64, u32>::new();
        for n in 0..200 {
            let mut next_hop =
                |packet| peel(&lab.send(&(link("b", "a") / &above / packet)).sent[0].1).destination_mac;
            let mac = next_hop(flow(V4, n));
            assert_eq!(next_hop(flow(V4, n).with("ttl", 9).with("id", 5)), mac);
            *counts.entry(mac).or_default() += 1;
        }
        assert!(["c", "i"].iter().all(|node| counts[&port_mac(node, "core")] > 70), "{counts:?}");
    }
}

#[test]
fn two_routers_in_a_row_do_not_split_flows_alike() {
    let route = "{routes: {prefix: 203.0.113.88/32, via: [192.0.2.3, 192.0.2.4]}}";
    let mut lab = Lab::new(&format!("nodes: {{a: {route}, b: {route}}}"));
    let mut next_hop = |node, n| peel(&lab.send(&(link("c", node) / flow(V4, n))).sent[0].1).destination_mac;
    let alike = (0..200).filter(|&n| next_hop("a", n) == next_hop("b", n)).count();
    assert!((70..130).contains(&alike), "{alike}");
}

#[test]
fn padding_is_never_carried_on_and_short_frames_are_padded_with_zeros() {
    let mut lab = Lab::new(
        "functions: {a2: {speaks: ip}, a3: {speaks: nsh}}\npaths: {ip: {spi: 701, hops: [{use: a2}, {use: a3}, {use: b1}]}}",
    );
    for packet in [sized(V4, 28), ip(CLIENT[V6], SERVER[V6]).with("protocol", 59)] {
        let bytes = packet.bytes();
        let (packet, padded) = (raw(&bytes), raw(&bytes) / raw(&[0xee; 18]));
        let (ethertype, next) = if bytes[0] >> 4 == 4 { (0x0800, 1) } else { (0x86dd, 2) };
        let bare = |frame: Frame| frame.with("ethertype", ethertype);
        lab.forwards(bare(from_client("i")) / &padded, tunnel("i", "a") / unit(700, 255, 63) / &packet);
        lab.forwards(
            from_function("a1") / unit(700, 255, 9) / &padded,
            tunnel("a", "b") / unit(700, 254, 8) / &packet,
        );
        lab.forwards(link("i", "a") / unit(701, 255, 9) / &padded, bare(to_function("a2")) / &packet);
        lab.forwards(
            bare(from_function("a2")) / &padded,
            to_function("a3") / nsh(701, 254, 8).with("next", next) / &packet,
        );
        let returned = from_function("a3") / nsh(701, 253, 8).with("next", next) / &padded;
        lab.forwards(returned, tunnel("a", "b") / unit(701, 253, 7) / &packet);
    }
    for packet in [sized(V4, 28), sized(V6, 48), sized(V6, 300)] {
        let leaving = to_server("b") / routed(&packet);
        let trailed = [(finished(&packet)).packet.bytes(), vec![0xee; 18]].concat();
        assert_eq!(leaving.packet.differences(&lab.receive("b", "sf", &trailed).sent[0].1), [""; 0]);
    }
}

#[test]
fn padding_beneath_a_switched_label_stays_out_of_the_tunnel() {
    let mut lab = Lab::new("nodes: {a: {labels: {label: 100, swap: 200, to: b}}}");
    let packet = raw(&sized(V4, 28).bytes());
    lab.forwards(
        link("i", "a") / label(100, 9) / &packet / raw(&[0; 14]),
        tunnel("a", "b") / label(200, 8) / &packet,
    );
}
