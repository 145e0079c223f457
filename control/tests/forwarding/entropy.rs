//! Entropy labels, UDP source ports and IPv6 flow labels.

use std::collections::HashSet;

use crate::support::*;

const EVERYWHERE: &str = "every-node: {entropy-label: true}";

#[test]
fn entropy_is_constant_for_a_flow_and_spread_across_flows() {
    let mut lab = Lab::new(&all_of(&[EVERYWHERE, &over_ipv6()]));
    let mut entropy_of = |packet: Packet| {
        let imposed = in_udp("i", "a", V6, 6635).any("dscp") / some_entropy() / unit(700, 255, 63) / &packet;
        let seen = lab.forwards(from_client("i") / &packet, imposed);
        [seen.peeled().entropy_label().unwrap(), seen.field("udp.source"), seen.field("flow-label")]
    };
    let all: Vec<_> = (0..300).map(|n| entropy_of(flow(usize::from(n % 2), n))).collect();
    assert!(all.iter().all(|&[label, port, flow_label]| label >= 16 && port >= 49_152 && flow_label != 0));
    for field in 0..3 {
        assert!(all.iter().map(|values| values[field]).collect::<HashSet<_>>().len() > 285);
    }
    assert_eq!(entropy_of(sized(V4, 900).with("dscp", 9).with("ttl", 3).with("id", 77)), all[0]);
}

#[test]
fn the_source_port_is_fourteen_bits_of_hash_beneath_two_ones() {
    for (version, changes) in [(V4, String::new()), (V6, over_ipv6())] {
        let mut lab = Lab::new(&changes);
        let mut port = |packet: Packet| {
            let imposed = in_udp("i", "a", version, 6635) / unit(700, 255, 63) / &packet;
            lab.forwards(from_client("i") / packet, imposed).field("udp.source")
        };
        let ports: Vec<_> = (0..400).map(|n| port(flow(V4, n))).collect();
        let ones = |bit: u32| ports.iter().filter(|&&port| port >> bit & 1 == 1).count();
        assert!((0..14).map(ones).all(|count| (150..250).contains(&count)) && [14, 15].map(ones) == [400; 2]);
        assert_eq!(port(sized(V4, 900)), ports[0]);
    }
}

#[test]
fn an_entropy_label_that_arrived_leaves_again_after_any_kinds_of_function() {
    for (first, second) in
        ["mpls", "nsh", "ip"].into_iter().flat_map(|kind| [(kind, "mpls"), (kind, "nsh"), (kind, "ip")])
    {
        let chain = format!(
            "{{functions: {{a1: {{speaks: {first}}}, a2: {{speaks: {second}}}}}, paths: {{main: {{hops: [{{use: a1}}, {{use: a2}}, {{use: b1}}]}}}}}}"
        );
        let mut lab = Lab::new(&all_of(&[EVERYWHERE, &chain]));
        for (n, value) in [16, 0xf_ffff, 700].into_iter().enumerate() {
            let journey =
                lab.walk(&(tunnel("i", "a") / entropy(value) / unit(700, 255, 9) / flow(n % 2, n as u16)));
            let seen: Vec<_> =
                journey.arrivals.iter().map(|arrival| peel(&arrival.bytes).entropy_label()).collect();
            assert_eq!(seen, [Some(value), None, None, Some(value), None], "{first}, then {second}");
        }
    }
}

#[test]
fn flows_that_are_at_a_function_together_keep_their_own_labels() {
    let mut lab = Lab::new(&all_of(&[EVERYWHERE, "functions: {a2: {labels: [1001, 2001]}}"]));
    let packets = || (0..100).flat_map(|n| [flow(V4, n), answer(V4, n)]).zip(5000..);
    let stack = stacked(1001, 2001) / unit(700, 254, 9);
    for (packet, value) in packets() {
        lab.forwards(
            link("i", "a") / entropy(value) / &stack / &packet,
            to_function("a2") / &stack / &packet,
        );
    }
    lab.apply(&all_of(&[EVERYWHERE, "functions: {a2: {labels: [1001, 2001]}, a9: {}}"]));
    for (packet, value) in packets() {
        lab.forwards(
            from_function("a2") / &stack / &packet,
            tunnel("a", "b") / entropy(value) / unit(700, 254, 8) / &packet,
        );
    }
}

#[test]
fn a_flows_new_entropy_label_replaces_its_old_one() {
    let mut lab = Lab::new(EVERYWHERE);
    let own = peel(&lab.send(&(from_client("i") / payload())).sent[0].1).entropy_label().unwrap();
    for value in [own, 5000, 5001, own] {
        let journey = lab.walk(&(link("i", "a") / entropy(value) / unit(700, 255, 9) / payload()));
        assert_eq!(peel(&journey.arrivals[2].bytes).entropy_label(), Some(value));
    }
}

#[test]
fn a_reserved_value_is_never_sent_as_an_entropy_label() {
    let arriving = link("i", "a") / entropy(15) / unit(700, 254, 9) / payload();
    let seen = Lab::new(EVERYWHERE)
        .forwards(arriving, tunnel("a", "b") / some_entropy() / unit(700, 254, 8) / payload());
    assert!(seen.peeled().entropy_label() >= Some(16));
}

#[test]
fn the_source_port_comes_from_the_entropy_label_and_else_from_the_stack_and_payload() {
    let mut lab = Lab::new("nodes: {a: {entropy-label: true, labels: {label: 100, to: b}}}");
    let mut port = |above: Packet, beneath: Packet| {
        let leaving = tunnel("a", "b") / label(900, 8) / &beneath;
        lab.forwards(link("i", "a") / above / label(100, 9) / label(900, 9) / &beneath, leaving)
            .field("udp.source")
    };
    let none = Packet::default;
    assert_eq!(port(entropy(5000), flow(V4, 1)), port(none(), entropy(5000) / flow(V6, 2)));
    assert_ne!(port(entropy(5000), payload()), port(entropy(5001), payload()));
    assert_ne!(port(none(), flow(V4, 1)), port(none(), flow(V4, 2)));
    assert_ne!(port(none(), label(901, 9) / data(30)), port(none(), label(902, 9) / data(30)));
    assert_eq!(
        port(none(), label(13, 1) / label(0, 9) / payload()),
        port(none(), payload()),
        "special labels are no input"
    );
}
