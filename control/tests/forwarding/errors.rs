//! An ICMP error counts as a reply to the packet that it quotes.

use std::collections::HashSet;

use chainring_control::compile::Live;

use crate::fast::assert_both_paths_agree;
use crate::support::*;

#[test]
fn an_error_meets_the_functions_of_the_flow_that_it_quotes() {
    for changes in kinds_of_pool() {
        let (mut lab, mut chains) = (Lab::new(&changes), HashSet::new());
        for packet in (0..32).map(mixed_flow).chain([ping(V4), ping(V6)]) {
            let chain = lab.chain_of(&packet);
            let journey = lab.walk(&(from_server("i") / too_big(&packet)));
            assert_eq!((&journey.functions, journey.exits.len()), (&chain, 1), "{changes}");
            chains.insert(chain);
        }
        assert_eq!(chains.len(), 4);
    }
}

/// The entropy label that a packet gets from the classifier stands for its hash.
fn hash_of(lab: &mut Lab, packet: &Packet) -> u32 {
    let expected = tunnel("i", "a") / some_entropy() / unit(700, 255, 63) / packet;
    lab.forwards(from_client("i") / packet, expected).peeled().entropy_label().unwrap()
}

#[test]
fn every_kind_of_error_hashes_as_its_quote_and_nothing_else_does() {
    let mut lab = Lab::new("every-node: {entropy-label: true}");
    let (errors, others) = ([&[3, 4, 5, 11, 12][..], &[1, 2, 3, 4]], [[0, 8, 13], [128, 129, 137]]);
    for version in [V4, V6] {
        let (packet, plain) = (flow(version, 1), icmp_between(ROUTER[version], CLIENT[version], 200, 0));
        let (of_flow, of_icmp) = (hash_of(&mut lab, &packet), hash_of(&mut lab, &plain));
        assert_ne!(of_flow, of_icmp);
        for &kind in errors[version] {
            assert_eq!(hash_of(&mut lab, &too_big(&packet).with("type", kind)), of_flow, "type {kind}");
        }
        let other_version = plain.with("type", 3) / flow(1 - version, 1);
        let of_another_host = plain.with("type", 3) / answer(version, 1);
        let cut_short = (0..4).map(|len| too_big_quoting(&packet, len));
        let no_errors = others[version].map(|kind| too_big(&packet).with("type", kind));
        for message in cut_short.chain(no_errors).chain([other_version, of_another_host]) {
            assert_eq!(hash_of(&mut lab, &message), of_icmp, "{message:?}");
        }
    }
}

#[test]
fn a_quote_is_read_behind_options_extension_headers_and_a_fragment_header() {
    let mut lab = Lab::new("every-node: {entropy-label: true}");
    let [v4, v6] = [V4, V6].map(|version| ip(CLIENT[version], SERVER[version]));
    for (version, header, quoted) in [
        (V4, v4.clone().followed_by(&[1; 40]), 4),
        (V4, v4.with("df", 0).with("more", 1), 4),
        (V6, v6 / extension("hop-by-hop") / fragment(9, 0, true), 28),
    ] {
        let error = too_big_quoting(&(header / udp(10_000, 443) / data(8)), quoted);
        assert_eq!(hash_of(&mut lab, &error), hash_of(&mut lab, &flow(version, 0)));
    }
}

/// The SPI that an error about `packet` gets, or else `routed` or the reason for its drop.
fn fate(rules: &str, packet: &Packet) -> String {
    let mut lab =
        Lab::new(&format!("{{paths: {{other: {{spi: 701, hops: {{use: a2}}}}}}, classifiers: [{rules}]}}"));
    let outcome = lab.send(&(from_server("i") / too_big(packet)));
    let Some((_, frame)) = outcome.sent.first() else { return outcome.drops[0].into() };
    peel(frame).labels.first().map_or("routed".into(), |(spi, _)| spi.to_string())
}

#[test]
fn a_rule_that_steers_takes_an_error_by_its_own_header_or_by_its_quote() {
    const REPLIES: &str =
        "match: {src: [203.0.113.88/32, '2001:db8:5::88/128'], protocol: udp, src-port: 443}";
    const ERRORS: &str = "match: {protocol: [icmp, icmpv6]}";
    for (rules, expected) in [
        (format!("{{{REPLIES}, steer: other}}"), "701"),
        (format!("{{{REPLIES}, steer: other}}, {{{ERRORS}, steer: main}}"), "701"),
        (format!("{{{ERRORS}, steer: main}}, {{{REPLIES}, steer: other}}"), "700"),
        (format!("{{{ERRORS}, action: route}}, {{{REPLIES}, steer: other}}"), "routed"),
        ("{match: {dst-port: 443}, steer: other}".into(), "routed"),
        (format!("{{port: lan, {REPLIES}, steer: other}}"), "routed"),
        // Only rules that steer read the quote.
        (format!("{{{REPLIES}, action: drop}}"), "routed"),
        (format!("{{{REPLIES}, action: route}}, {{steer: main}}"), "700"),
        (format!("{{{REPLIES}, action: route}}, {{action: drop}}"), "policy"),
        // No quote gets an error past a rule that would drop it.
        (format!("{{{REPLIES}, steer: other}}, {{{ERRORS}, action: drop}}"), "policy"),
        (format!("{{{REPLIES}, steer: other}}, {{action: drop}}"), "policy"),
        (format!("{{{REPLIES}, steer: other}}, {{{ERRORS}, action: route}}, {{action: drop}}"), "701"),
    ] {
        for version in [V4, V6] {
            assert_eq!(fate(&rules, &flow(version, 0)), expected, "{rules}");
        }
    }
}

#[test]
fn an_error_about_a_ping_takes_the_rule_of_echo_replies() {
    for version in [V4, V6] {
        assert_eq!(fate("{match: {icmp-type: [0, 129]}, steer: other}", &ping(version)), "701");
        assert_eq!(fate("{match: {icmp-type: [8, 128]}, steer: other}", &ping(version)), "routed");
    }
}

#[test]
fn an_error_takes_the_goto_of_its_flows_replies() {
    let mut lab = Lab::new(
        "paths: {main: {hops: {use: a1, goto: {path: side, when: {src-port: 443}}}}, side: {spi: 701, hops: {use: c1}}}",
    );
    for version in [V4, V6] {
        assert_eq!(lab.walk(&(from_server("i") / too_big(&flow(version, 0)))).functions, ["c1"]);
        assert_eq!(lab.walk(&(from_client("i") / too_big(&answer(version, 0)))).functions, ["a1"]);
    }
}

#[test]
fn errors_have_proxy_state_of_their_own_and_change_no_flows() {
    let mut lab =
        Lab::new("{functions: {a1: {speaks: ip}}, paths: {other: {spi: 701, hops: [{use: a1}, {use: c1}]}}}");
    for version in [V4, V6] {
        let echo = icmp_between(ROUTER[version], CLIENT[version], [8, 128][version], 0);
        let request = flow(version, 0);
        let packets = [answer(version, 0), too_big(&request), too_big(&flow(version, 1)), echo, request];
        let paths = [(700, "b"), (701, "c")].into_iter().cycle();
        for ((ttl, packet), (spi, _)) in (10..).zip(&packets).zip(paths.clone()) {
            lab.forwards(link("i", "a") / unit(spi, 255, ttl) / packet, to_function("a1") / packet);
        }
        for ((ttl, packet), (spi, next)) in (9..).zip(&packets).zip(paths) {
            lab.forwards(from_function("a1") / packet, tunnel("a", next) / unit(spi, 254, ttl) / packet);
        }
    }
}

#[test]
fn an_error_goes_to_the_worker_of_its_flow_and_a_datagram_to_one_worker() {
    let tables = Lab::new("").engine("a").program().link(&Live::default());
    let mut workers = HashSet::new();
    for above in [from_client("a"), tunnel("i", "a") / unit(700, 255, 9), link("i", "a") / nsh(700, 255, 9)] {
        let worker = |packet: &Packet| {
            dataplane::spread(&tables, port_id(above.port), &(above.clone() / packet).packet.bytes())
        };
        for packet in (0..8).map(mixed_flow) {
            assert_eq!(worker(&too_big(&packet)), worker(&packet));
            assert_eq!(in_fragments(&packet, 1, 48).iter().map(worker).collect::<HashSet<_>>().len(), 1);
            workers.insert(worker(&packet));
        }
    }
    assert_eq!(workers.len(), 8);
}

#[test]
fn the_cache_takes_pings_and_leaves_errors_to_the_slow_path() {
    let mut lab = Lab::new("{functions: {a1: {speaks: ip}}, paths: {main: {hops: {use: [a1, a2, b1]}}}}");
    let packets = |version| (0..20).flat_map(move |n| [ping(version), too_big(&flow(version, n))]);
    let arrivals: Vec<_> = packets(V4)
        .chain(packets(V6))
        .flat_map(|packet| lab.walk(&(from_client("i") / packet)).arrivals)
        .collect();
    assert_eq!(assert_both_paths_agree(&lab.domain, "i", &[], &arrivals), 2 * 19);
    let behind = ["a", "b"].map(|node| assert_both_paths_agree(&lab.domain, node, &[], &arrivals));
    assert!(behind.iter().sum::<usize>() >= 4 * 18, "{behind:?}");
}
