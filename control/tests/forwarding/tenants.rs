//! Routing tables. On every node the port `lan` is in the table `blue`, and `wan` has the same addresses in `red`.

use chainring_control::engine::FlowQuery;

use crate::fast::assert_both_paths_agree;
use crate::support::*;

const GATEWAY: &str = "198.51.100.254";

const TENANTS: &str = "
every-node:
  ports:
    lan: {vrf: blue, addresses: 198.51.100.254/24}
    wan: {vrf: red, addresses: 198.51.100.254/24}
  routes:
    - {prefix: 203.0.113.0/24, via: 198.51.100.77, vrf: blue}
    - {prefix: 203.0.113.0/24, via: 198.51.100.77, vrf: red}
paths:
  main: {vrf: blue}
  red: {spi: 701, vrf: red, hops: [{use: a1}, {use: b1}]}
classifiers:
  - {port: lan, match: {dst: 203.0.113.0/24}, steer: main}
  - {port: wan, match: {dst: 203.0.113.0/24}, steer: red}";

/// Each tenant's port and path.
const BOTH: [(&str, u32); 2] = [("lan", 700), ("wan", 701)];

fn lab(changes: &str) -> Lab {
    Lab::new(&all_of(&[TENANTS, changes]))
}

fn entering(node: &str, port: &'static str) -> Frame {
    bridged(node, port, &ethernet(CLIENT_MAC, port_mac(node, port)))
}

fn leaving(node: &str, port: &'static str) -> Frame {
    bridged(node, port, &ethernet(port_mac(node, port), CLIENT_MAC))
}

/// The ports by which the node sends anything for this frame.
fn exits(lab: &mut Lab, frame: Frame) -> Vec<&'static str> {
    lab.send(&frame).sent.into_iter().map(|(port, _)| port).collect()
}

#[test]
fn a_payload_leaves_by_the_table_of_its_path() {
    let mut lab = lab("{}");
    for (port, spi) in BOTH {
        lab.forwards(entering("i", port) / payload(), tunnel("i", "a") / unit(spi, 255, 63) / payload());
        lab.forwards(
            from_function("b1") / unit(spi, 254, 9) / payload(),
            leaving("b", port) / routed(&payload()),
        );
    }
}

#[test]
fn no_table_has_the_routes_or_the_addresses_of_another() {
    let mut lab = lab("{}");
    let to = |destination: &str| ip(CLIENT[V4], destination) / udp(10_000, 443);
    for (frame, told) in [
        (entering("i", "lan") / to(&address("a", V4)), vec!["lan"]),
        (entering("i", "wan") / to(&address("i", V4)), vec!["wan"]),
        (link("a", "i") / payload(), vec![]),
        (link("a", "i") / to(GATEWAY), vec![]),
        (tunnel("a", "i") / label(0, 9) / payload(), vec![]),
    ] {
        let outcome = lab.send(&frame);
        assert_eq!(outcome.drops, ["no-route"]);
        assert!(outcome.sent.iter().all(|(port, _)| told.contains(port)), "{outcome:?}");
    }
}

#[test]
fn a_core_port_in_a_named_table_ends_no_tunnel() {
    let mut lab = lab("nodes: {a: {ports: {core: {vrf: blue}}}}");
    lab.drops(link("i", "a") / unit(701, 255, 9) / payload(), "boundary");
    assert!(!exits(&mut lab, tunnel("i", "a") / unit(701, 255, 9) / payload()).contains(&"sf"));
}

#[test]
fn segments_do_not_lead_out_of_a_named_table() {
    let mut lab = lab("{nodes: {a: {sr: {index: 1}}}, classifiers: {segments: a}}");
    let outcome = lab.send(&(entering("i", "lan") / payload()));
    assert!(outcome.drops == ["no-route"] && outcome.sent.iter().all(|(port, _)| *port == "lan"));
}

#[test]
fn answers_and_errors_go_back_to_their_tenant() {
    let mut lab = lab("every-node: {ports: {lan: {mtu: 1500}, wan: {mtu: 1500}}}");
    let ping = icmp_between(CLIENT[V4], GATEWAY, 8, 0) / data(16);
    for (port, spi) in BOTH {
        let at_the_end = |packet: Packet| from_function("b1") / unit(spi, 254, 9) / packet;
        assert_eq!(exits(&mut lab, entering("i", port) / &ping), [port]);
        assert_eq!(exits(&mut lab, at_the_end(ping.clone())), [port]);
        assert_eq!(exits(&mut lab, at_the_end(payload().with("ttl", 1))), [port]);
        assert_eq!(exits(&mut lab, at_the_end(sized(V4, 2000).with("df", 1))), [port]);
        assert_eq!(exits(&mut lab, at_the_end(sized(V4, 2000).with("df", 0))), [port, port]);
        assert_eq!(exits(&mut lab, entering("i", port) / sized(V4, 9000).with("df", 1)), [port]);
        let on_the_way = tunnel("i", "a") / unit(spi, 255, 9) / sized(V4, 9100).with("df", 1);
        assert_eq!(exits(&mut lab, on_the_way), [port]);
    }
}

#[test]
fn a_stacked_chain_ends_in_its_table() {
    let scoped = "{b1: {labels: [1001, 2001]}, b2: {labels: [1001, 2002]}}";
    for (functions, last) in [(scoped, "b2"), ("{b1: {labels: 3001}}", "b1")] {
        let kinds = ["{}", "{speaks: ip}", "{passive: true}", "{strip-unit: true}"];
        for kind in &kinds[..if last == "b1" { 3 } else { 4 }] {
            let hops = |last| format!("{{hops: [{{use: a1}}, {{use: {last}, stack: true}}]}}");
            let paths = format!("paths: {{main: {}, red: {}}}", hops("b1"), hops(last));
            let [first, second] = ["b1", last].map(|name| format!("functions: {{{name}: {kind}}}"));
            let mut lab = lab(&all_of(&[&format!("functions: {functions}"), &paths, &first, &second]));
            for (n, (port, _)) in (0..).zip(BOTH) {
                let journey = lab.walk(&(entering("i", port) / flow(V4, n)));
                let ends: Vec<_> = journey.exits.iter().map(|exit| (exit.node, exit.port)).collect();
                assert_eq!(ends, [("b", port)], "{functions} {kind}");
            }
        }
    }
}

#[test]
fn a_shared_proxy_gives_no_tenant_the_packets_of_another() {
    let first = "paths: {first: {spi: 702, hops: {use: a1}}}";
    let heads = [
        (unit(700, 255, 9), unit(701, 255, 9)),
        (unit(702, 255, 9) / unit(700, 254, 9), unit(702, 255, 9) / unit(701, 254, 9)),
    ];
    for (blue, red) in heads {
        let mut lab = lab(&all_of(&["functions: {a1: {speaks: ip}}", first]));
        lab.forwards(link("i", "a") / &blue / payload(), to_function("a1") / payload());
        lab.drops(link("i", "a") / &red / payload(), "other-tenant");
        lab.forwards(link("i", "a") / &red / flow(V4, 1), to_function("a1") / flow(V4, 1));
        for (n, (_, spi)) in (0..).zip(BOTH) {
            lab.forwards(
                from_function("a1") / flow(V4, n),
                tunnel("a", "b") / unit(spi, 254, 8) / flow(V4, n),
            );
        }
        lab.after("a", 62_000);
        lab.forwards(link("i", "a") / &red / payload(), to_function("a1") / payload());
    }
}

#[test]
fn a_path_that_changes_its_table_keeps_its_proxied_flows() {
    let mut lab = lab("functions: {a1: {speaks: ip}}");
    lab.forwards(link("i", "a") / unit(700, 255, 9) / payload(), to_function("a1") / payload());
    lab.apply(&all_of(&[TENANTS, "{functions: {a1: {speaks: ip}}, paths: {main: {vrf: red}}}"]));
    lab.forwards(link("i", "a") / unit(700, 255, 9) / payload(), to_function("a1") / payload());
}

#[test]
fn an_appliance_serves_one_flow_of_both_tenants_at_once() {
    let appliance = "{nodes: {a: {ports: {sf: {addresses: 198.18.0.1/24}}}}, \
                     functions: {a1: {speaks: geneve, address: 198.18.0.2}}}";
    for tail in [Packet::default(), triple(3000)] {
        let mut lab = lab(appliance);
        let sent = BOTH.map(|(_, spi)| lab.send(&(link("i", "a") / unit(spi, 255, 9) / &tail / payload())));
        for (outcome, (_, spi)) in sent.iter().zip(BOTH) {
            let mut frame = outcome.sent[0].1.clone();
            frame[..12].rotate_left(6);
            frame[26..34].rotate_left(4);
            let expected = tunnel("a", "b") / unit(spi, 254, 8) / &tail / payload();
            assert_sent(&lab.receive("a", "sf", &frame).sent, [expected]);
        }
    }
}

#[test]
fn sticky_flows_are_each_tenants_own_and_the_hash_is_the_same_in_every_table() {
    let pool = "{sticky: true, hops: {use: [a1, a2, a3]}}";
    let paths = format!("paths: {{main: {pool}, red: {pool}, plain: {pool}}}");
    let mut lab = lab(&all_of(&[&paths, "paths: {plain: {spi: 702}}"]));
    let served = |lab: &mut Lab, spi| lab.walk(&(link("i", "a") / unit(spi, 255, 9) / payload())).functions;
    let first = served(&mut lab, 700);
    lab.set_down(&first[0], true);
    assert_eq!(served(&mut lab, 700), first, "a drained function keeps its flows");
    assert_ne!(served(&mut lab, 701), first, "but this is another tenant's");
    lab.set_down(&first[0], false);
    assert_ne!(served(&mut lab, 701), first);
    assert_eq!(served(&mut lab, 702), first);

    let (src, dst) = (CLIENT[V4].parse().unwrap(), SERVER[V4].parse().unwrap());
    let (src_port, dst_port) = (Some(10_000), Some(443));
    let query = FlowQuery { src, dst, protocol: 17, src_port, dst_port, path: Some("red".into()) };
    let told = lab.engine("a").flow_finder().find(&query).unwrap().remove(0).function;
    assert_eq!(told, served(&mut lab, 701).pop());
}

#[test]
fn a_pair_that_crosses_tables_shares_its_sticky_flows() {
    let mut lab = lab("paths:
        main: {sticky: true, reverse: red, hops: {use: [a1, a2, a3]}}
        red: {sticky: true, reverse: main, hops: {use: [a1, a2, a3]}}");
    let first = lab.walk(&(link("i", "a") / unit(700, 255, 9) / payload())).functions;
    lab.set_down(&first[0], true);
    assert_eq!(lab.walk(&(link("i", "a") / unit(701, 255, 9) / answer(V4, 0))).functions, first);
}

#[test]
fn a_first_fragment_releases_only_its_own_tenants_fragments() {
    let mut lab = lab("paths: {main: {hops: {use: [a1, a2]}}, red: {hops: {use: [a1, a2]}}}");
    let pieces = in_fragments(&sized(V4, 100), 7, 48);
    for [blue, red] in [
        [entering("i", "lan"), entering("i", "wan")],
        [700, 701].map(|spi| link("i", "a") / unit(spi, 255, 9)),
    ] {
        lab.holds(red.clone() / &pieces[1]);
        assert_eq!(exits(&mut lab, blue / &pieces[0]).len(), 1);
        assert_eq!(exits(&mut lab, red / &pieces[0]).len(), 2);
    }
}

#[test]
fn the_caches_keep_the_tables_apart() {
    let pools = "{use: [b1, b2]}";
    for changes in [
        "{}".into(),
        format!("paths: {{main: {{sticky: true, hops: {pools}}}, red: {{sticky: true, hops: {pools}}}}}"),
        "functions: {b1: {speaks: ip}}".into(),
    ] {
        let mut lab = lab(&changes);
        let mut arrivals = Vec::new();
        for (n, (port, _)) in (0..200).zip(BOTH.iter().cycle()) {
            arrivals.extend(lab.walk(&(entering("i", port) / flow(V4, n % 5))).arrivals);
        }
        arrivals.sort_by_key(|arrival| arrival.port);
        assert!(assert_both_paths_agree(&lab.domain, "b", &[], &arrivals) > 100, "{changes}");
    }
}

#[test]
fn a_port_that_is_shut_down_takes_its_routes_and_functions_with_it() {
    let mut lab = Lab::new(
        "nodes: {a: {ports: {wan: {shutdown: true}, sf2: {shutdown: true}}, routes: [
           {prefix: 0.0.0.0/0, via: 203.0.113.88}, {prefix: 0.0.0.0/0, via: 198.51.100.77, metric: 5}]}}
functions: {a2: {port: sf2}}
paths: {main: {hops: [{use: [a1, a2]}, {use: b1}]}}",
    );
    lab.drops(from_server("a") / answer(V4, 0), "port-down");
    lab.forwards(link("i", "a") / payload(), to_client("a") / routed(&payload()));
    assert!((0..20).all(|n| lab.chain_of(&flow(V4, n)) == ["a1", "b1"]));
    assert!(!lab.engine("i").is_up("a2"), "the file tells every node");
}
