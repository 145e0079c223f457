//! What a proxied function sends of its own accord, and what it makes of fragments.

use crate::support::*;

/// `a1` serves both directions. Replies go on to `c1`.
const FIREWALL: &str = "
functions: {a1: {speaks: ip}}
paths:
  main: {reverse: back}
  back: {spi: 701, ttl: 40, reverse: main, hops: [{use: b1}, {use: a1}, {use: c1}]}";

/// `a1` serves two paths that have no reverse.
const ONE_WAY: &str =
    "{functions: {a1: {speaks: ip}}, paths: {other: {spi: 701, hops: [{use: a1}, {use: c1}]}}}";

fn segment(version: usize) -> Packet {
    ip(CLIENT[version], SERVER[version]) / tcp(10_000, 443)
}

fn tcp_reply(version: usize, flags: u16) -> Packet {
    ip(SERVER[version], CLIENT[version]) / tcp(443, 10_000).with("flags", flags)
}

/// Requests, each with what a function may answer.
fn exchanges() -> impl Iterator<Item = (Packet, Packet)> {
    [V4, V6].into_iter().flat_map(|version| {
        let pong = icmp_between(SERVER[version], CLIENT[version], [0, 129][version], 0);
        [
            (segment(version), tcp_reply(version, 0x14)),
            (segment(version), too_big(&segment(version))),
            (flow(version, 0), answer(version, 0)),
            (flow(version, 0), too_big(&flow(version, 0))),
            (ping(version), pong),
            (ping(version), too_big(&ping(version))),
        ]
    })
}

#[track_caller]
fn enters(lab: &mut Lab, above: &Packet, packet: &Packet) {
    lab.forwards(link("i", "a") / above / packet, to_function("a1") / packet);
}

#[track_caller]
fn assert_answers_go(changes: &[&str], arriving: Packet, onward: Frame) {
    for (request, reply) in exchanges() {
        let mut lab = Lab::new(&all_of(changes));
        lab.drops(from_function("a1") / &reply, "no-proxy-state");
        enters(&mut lab, &arriving, &request);
        lab.forwards(from_function("a1") / &reply, onward.clone() / &reply);
    }
}

#[test]
fn an_answer_goes_on_from_its_functions_hop_of_the_reverse_path() {
    assert_answers_go(&[FIREWALL], unit(700, 255, 9), tunnel("a", "c") / unit(701, 253, 39));
    let nsh_to_c = "nodes: {c: {header: nsh, tunnel: ethernet}}";
    assert_answers_go(&[FIREWALL, nsh_to_c], nsh(700, 255, 9), link("a", "c") / nsh(701, 253, 39));
    let last_hop = "paths: {back: {hops: [{use: b1}, {use: a1}]}}";
    for (request, reply) in exchanges() {
        let mut lab = Lab::new(&all_of(&[FIREWALL, last_hop]));
        enters(&mut lab, &unit(700, 255, 9), &request);
        lab.forwards(from_function("a1") / &reply, to_client("a") / routed(&reply));
    }
}

#[test]
fn an_answer_gets_what_the_file_puts_beneath_that_hop() {
    let extras = "
functions: {a1: {labels: [1001, 2001]}, c1: {labels: [1003, 2003]}, c2: {labels: [1003, 2004]}}
metadata: {blue: {label: 3000, type: 1, value: '00'}}";
    let (request, onward) = (unit(700, 255, 9), tunnel("a", "c") / unit(701, 253, 39));
    let rules = |back: &str| format!("classifiers: [{{port: lan, steer: main}}, {back}]");
    let one_rule = rules("{steer: [back, c2], metadata: blue}");
    assert_answers_go(
        &[FIREWALL, extras, &one_rule],
        request.clone(),
        onward.clone() / stacked(1003, 2004) / triple(3000),
    );
    // Where rules differ, it gets only what they share.
    let two_rules = rules("{match: {dscp: 1}, steer: [back, c2]}, {steer: [back, c2], metadata: blue}");
    assert_answers_go(&[FIREWALL, extras, &two_rules], request.clone(), onward / stacked(1003, 2004));

    let then_stacked = "paths: {back: {hops: [{use: b1}, {use: a1}, {use: c1, stack: true}]}}";
    assert_answers_go(&[FIREWALL, extras, then_stacked], request, tunnel("a", "c") / stacked(1003, 2003));
    let all_stacked = "paths: {main: {hops: [{use: a1, stack: true}, {use: b1}]},
        back: {hops: [{use: b1}, {use: a1, stack: true}, {use: c1}]}}";
    let request = stacked(1001, 2001) / unit(700, 254, 63);
    assert_answers_go(&[FIREWALL, extras, all_stacked], request, tunnel("a", "c") / unit(701, 253, 39));

    let with_context = rules("{steer: back, context: {class: 1, type: 2, value: '07'}}");
    let onward = link("a", "c") / nsh(701, 253, 39).followed_by(&context(1, 2, &[7]));
    let as_nsh = "every-node: {header: nsh, tunnel: ethernet}";
    assert_answers_go(&[FIREWALL, as_nsh, &with_context], nsh(700, 255, 9), onward);
}

#[test]
fn an_answer_meets_the_functions_that_its_request_did() {
    let mut lab = Lab::new(
        "functions: {a1: {speaks: ip}}
paths:
  main: {reverse: back, hops: [{use: [b1, b2, c1]}, {use: a1}]}
  back: {spi: 701, reverse: main, hops: [{use: a1}, {use: [b1, b2, c1]}]}",
    );
    for packet in (0..20).map(mixed_flow) {
        let chain = lab.chain_of(&packet);
        assert_eq!(lab.walk(&(from_function("a1") / too_big(&packet))).functions, chain[..1]);
    }
}

#[test]
fn a_reply_that_the_node_sent_to_the_function_is_no_answer() {
    let mut lab = Lab::new(&all_of(&[FIREWALL, "paths: {other: {spi: 702, hops: [{use: a1}, {use: b2}]}}"]));
    for (request, reply) in exchanges() {
        enters(&mut lab, &unit(700, 255, 9), &request);
        enters(&mut lab, &unit(702, 255, 20), &reply);
        lab.forwards(from_function("a1") / &reply, tunnel("a", "b") / unit(702, 254, 19) / &reply);
        lab.forwards(from_function("a1") / &request, tunnel("a", "b") / unit(700, 254, 8) / &request);
    }
}

#[test]
fn without_a_reverse_only_resets_and_errors_are_routed() {
    let mut lab = Lab::new(ONE_WAY);
    for version in [V4, V6] {
        let refusals = [tcp_reply(version, 0x14), too_big(&segment(version))];
        refusals.iter().for_each(|refusal| lab.drops(from_function("a1") / refusal, "no-proxy-state"));
        enters(&mut lab, &unit(700, 255, 9), &segment(version));
        for refusal in &refusals {
            lab.forwards(from_function("a1") / refusal, to_client("a") / routed(refusal));
        }
        lab.drops(from_function("a1") / tcp_reply(version, 0x12), "no-proxy-state");
    }
}

#[test]
fn without_a_reverse_an_answer_takes_the_functions_only_chain() {
    let mut lab = Lab::new("functions: {a1: {speaks: ip}}");
    enters(&mut lab, &unit(700, 255, 9), &segment(V4));
    let reset = tcp_reply(V4, 0x14);
    lab.forwards(from_function("a1") / &reset, tunnel("a", "b") / unit(700, 254, 8) / &reset);
}

#[test]
fn a_function_may_reassemble_or_cut_anew() {
    let onward = |ttl, packet: &Packet| tunnel("a", "b") / unit(700, 254, ttl) / packet;
    for n in 0..4 {
        let (whole, pieces) = (mixed_flow(n), in_fragments(&mixed_flow(n), 1, 64));
        let mut lab = Lab::new(ONE_WAY);
        pieces.iter().rev().for_each(|piece| enters(&mut lab, &unit(700, 255, 9), piece));
        lab.forwards(from_function("a1") / &whole, onward(8, &whole));

        // A datagram that the node has not seen is known by its flow, in any order.
        enters(&mut lab, &unit(700, 255, 20), &whole);
        let cut_anew = in_fragments(&whole, 2, 48);
        lab.holds(from_function("a1") / &cut_anew[2]);
        lab.forwards_all(from_function("a1") / &cut_anew[0], [0, 2].map(|at| onward(19, &cut_anew[at])));
        lab.forwards(from_function("a1") / &cut_anew[1], onward(19, &cut_anew[1]));
        // One that it has seen keeps its own state, however it is cut.
        for piece in in_fragments(&whole, 1, 48).iter().rev() {
            lab.forwards(from_function("a1") / piece, onward(8, piece));
        }
        assert_eq!(lab.engine("a").overview().functions()[0].returned.packets, 7);
    }
}

#[test]
fn an_answer_may_be_in_fragments_or_quote_one() {
    let onward = |packet: &Packet| tunnel("a", "c") / unit(701, 253, 39) / packet;
    for version in [V4, V6] {
        let mut lab = Lab::new(FIREWALL);
        for piece in in_fragments(&flow(version, 0), 1, 24) {
            enters(&mut lab, &unit(700, 255, 9), &piece);
            let error = too_big_quoting(&piece, 16);
            lab.forwards(from_function("a1") / &error, onward(&error));
        }
        let pieces = in_fragments(&answer(version, 0), 2, 16);
        lab.holds(from_function("a1") / &pieces[1]);
        lab.forwards_all(from_function("a1") / &pieces[0], pieces.iter().map(onward));
    }
}

#[test]
fn a_flow_that_a_function_starts_has_its_rules_nsh_context() {
    let as_nsh =
        "{every-node: {header: nsh, tunnel: ethernet}, functions: {a1: {speaks: ip, opaque-context: true}}}";
    let fixed = nsh(700, 254, 62).with("md-type", 1).followed_by(&[0x11; 16]);
    let variable = nsh(700, 254, 62).followed_by(&context(1, 2, &[7]));
    for (keys, header) in
        [(format!("'{}'", "11".repeat(16)), fixed), ("{class: 1, type: 2, value: '07'}".into(), variable)]
    {
        let mut lab = Lab::new(&all_of(&[as_nsh, &format!("classifiers: {{steer: main, context: {keys}}}")]));
        for packet in [flow(V4, 0), flow(V6, 0)] {
            lab.forwards(from_function("a1") / &packet, link("a", "b") / &header / &packet);
        }
    }
}

#[test]
fn it_is_counted_when_another_chain_takes_over_a_flows_state() {
    let mut lab = Lab::new(ONE_WAY);
    for (above, takeovers) in [
        (unit(700, 255, 9), 0),
        (unit(700, 255, 20), 0),
        (unit(701, 255, 20), 1),
        (unit(701, 255, 20) / triple(3000), 2),
        (unit(701, 255, 20) / triple(3001), 3),
        (unit(701, 255, 9) / triple(3001), 3),
    ] {
        enters(&mut lab, &above, &payload());
        assert_eq!(lab.engine("a").proxy_takeovers(), takeovers);
    }
    lab.node("a").skip(std::time::Duration::from_secs(62));
    enters(&mut lab, &unit(700, 255, 9), &payload());
    assert_eq!(lab.engine("a").proxy_takeovers(), 3);
}
