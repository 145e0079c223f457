//! Choosing among routes, and passing them on.

use crate::bench::*;
use crate::cat;
use crate::codec::decode;
use crate::figures::*;

/// One and the same SFIR, with these attributes before its usual ones.
fn route(attributes: &[u8]) -> Bytes {
    let rest = cat![communities(&target(1)), attribute(0xc0, 23, &tunnel(13, "192.0.2.1", &AS_LABELS))];
    update(&cat![reach(SFC, &address("192.0.2.1"), &sfir("192.0.2.1/1", 33)), origin(), attributes, rest])
}

fn internal() -> Bytes {
    cat![as_path(&[]), local_pref(100)]
}

fn reflected(originator: &str, clusters: &[&str]) -> Bytes {
    let clusters: Bytes = clusters.iter().flat_map(|cluster| address(cluster)).collect();
    cat![internal(), attribute(0x80, 9, &address(originator)), attribute(0x80, 10, &clusters)]
}

#[test]
fn a_route_is_reflected_to_the_others_and_then_withdrawn() {
    let mut bench = Bench::controller();
    let [left, right, outside] = [LEFT, RIGHT, OUTSIDE].map(|peer| bench.join(peer, &[]));
    bench.send(left, &route(&internal()));
    assert_eq!(bench.updates(right), [route(&reflected(LEFT, &["198.51.100.1"]))]);
    assert_eq!(bench.updates(outside), [route(&as_path(&[64512]))]);
    assert!(bench.updates(left).is_empty());

    bench.send(left, &route(&internal()));
    assert!(bench.updates(right).is_empty());
    bench.lose(left);
    assert_eq!(bench.updates(right), [withdraw(SFC, &sfir("192.0.2.1/1", 33))]);
}

#[test]
fn a_forwarder_passes_nothing_on() {
    let ports = "ports: {core: {device: net_null0, role: core}}, bgp: {asn: 64512, route-target: '64512:1',";
    let file = controller_file("", "")
        .replace("bgp: {asn: 64512, route-target: '64512:1', controller: true,", ports);
    let mut bench = Bench::new(&file, "ctl");
    let [left, outside] = [LEFT, OUTSIDE].map(|peer| bench.join(peer, &[]));
    bench.send(left, &route(&internal()));
    assert_eq!((bench.names().len(), bench.updates(outside).len()), (1, 0));
}

#[test]
fn routes_that_have_been_here_are_dropped() {
    let looped = [
        reflected("198.51.100.1", &[RIGHT]),
        reflected(RIGHT, &[RIGHT, "198.51.100.1"]),
        as_path(&[1, 64512]),
    ];
    for attributes in looped {
        let mut bench = Bench::controller();
        let left = bench.join(LEFT, &[]);
        bench.send(left, &cat![route(&internal()), route(&attributes)]);
        assert!(bench.names().is_empty());
    }
}

#[test]
fn an_external_route_must_start_with_its_as_and_loses_its_internal_attributes() {
    let mut bench = Bench::controller();
    let [left, outside] = [LEFT, OUTSIDE].map(|peer| bench.join(peer, &[]));
    bench.send(outside, &route(&as_path(&[7])));
    assert!(bench.names().is_empty());
    bench.send(outside, &route(&cat![as_path(&[64999]), local_pref(500), attribute(0x80, 9, &[1; 4])]));
    assert_eq!(bench.updates(left), [route(&cat![as_path(&[64999]), local_pref(100)])]);
}

#[test]
fn large_as_numbers_survive_a_peer_with_two_byte_ones() {
    let mut bench = Bench::controller();
    let left = bench.join(LEFT, &[]);
    let old = bench.join_with(OUTSIDE, &open(64999, 0, OUTSIDE, &multiprotocol(&[SFC])));
    bench.send(left, &route(&as_path(&[70000])));
    let [sent] = bench.updates(old).try_into().unwrap();
    let as4_path = attribute(0xc0, 17, &cat![[2, 2], 64512u32.to_be_bytes(), 70000u32.to_be_bytes()]);
    for expected in [attribute(0x40, 2, &cat![[2, 2], two(64512), two(23456)]), as4_path] {
        assert!(sent.windows(expected.len()).any(|window| window == expected));
    }

    bench.lose(left);
    let as4_path = attribute(0xc0, 17, &cat![[2, 1], 80000u32.to_be_bytes()]);
    bench.send(old, &route(&cat![attribute(0x40, 2, &cat![[2, 2], two(64999), two(23456)]), as4_path]));
    assert_eq!(bench.routes()[0].as_path, [64999, 80000]);
}

#[test]
fn the_decision_process_step_by_step() {
    let med = |value: u32| attribute(0x80, 4, &value.to_be_bytes());
    let cases = [
        ("local preference", RIGHT, as_path(&[]), cat![as_path(&[1, 2]), local_pref(101)], RIGHT),
        ("AS path", RIGHT, as_path(&[1, 2]), as_path(&[3]), RIGHT),
        ("MED", RIGHT, cat![as_path(&[1]), med(9)], cat![as_path(&[1]), med(8)], RIGHT),
        ("MEDs of two ASes", RIGHT, cat![as_path(&[1]), med(9)], cat![as_path(&[2]), med(8)], LEFT),
        ("external", OUTSIDE, as_path(&[1]), as_path(&[64999]), OUTSIDE),
        ("originator", RIGHT, internal(), reflected("1.1.1.1", &[RIGHT]), RIGHT),
        ("clusters", RIGHT, reflected("1.1.1.1", &[LEFT, LEFT]), reflected("1.1.1.1", &[RIGHT]), RIGHT),
        ("address", RIGHT, reflected("1.1.1.1", &[LEFT]), reflected("1.1.1.1", &[RIGHT]), LEFT),
    ];
    for (step, rival, ours, theirs, winner) in cases {
        let mut bench = Bench::controller();
        for (peer, attributes) in [(rival, theirs), (LEFT, ours)] {
            let id = bench.join(peer, &[]);
            bench.send(id, &route(&attributes));
        }
        let best: Vec<_> =
            bench.routes().into_iter().filter(|it| it.state == "best").map(|it| it.peer).collect();
        assert_eq!(best, [winner.parse().ok()], "{step}");
    }
}

#[test]
fn unknown_transitive_attributes_travel_on_as_partial() {
    let mut bench = Bench::controller();
    let [left, right] = [LEFT, RIGHT].map(|peer| bench.join(peer, &[]));
    bench.send(left, &route(&cat![internal(), attribute(0xc0, 200, &[7]), attribute(0x80, 201, &[8])]));
    let expected = cat![route(&reflected(LEFT, &["198.51.100.1"]))[23..], attribute(0xe0, 200, &[7])];
    assert_eq!(bench.updates(right), [update(&expected)]);
}

#[test]
fn well_known_communities_are_obeyed() {
    for (last_byte, to_internal) in [(1, 1), (2, 0)] {
        let mut bench = Bench::controller();
        let [left, right, outside] = [LEFT, RIGHT, OUTSIDE].map(|peer| bench.join(peer, &[]));
        bench.send(left, &route(&cat![internal(), attribute(0xc0, 8, &[255, 255, 255, last_byte])]));
        assert_eq!((bench.updates(right).len(), bench.updates(outside).len()), (to_internal, 0));
    }
}

#[test]
fn a_route_that_outgrows_a_message_is_withdrawn() {
    let mut bench = Bench::controller();
    let [left, right] = [LEFT, RIGHT].map(|peer| bench.join(peer, &[]));
    let filler = vec![0; 4096 - route(&internal()).len() - 4];
    bench.send(left, &route(&cat![internal(), attribute(0xc0, 200, &filler)]));
    assert_eq!(bench.updates(right), [withdraw(SFC, &sfir("192.0.2.1/1", 33))]);
}

#[test]
fn route_refresh_repeats_one_family() {
    let mut bench = Bench::controller();
    let [left, right] = [LEFT, RIGHT].map(|peer| bench.join(peer, &[]));
    bench.send(left, &cat![route(&internal()), sid("192.0.2.1", 3, 1, None)]);
    assert_eq!(bench.updates(right).len(), 2);
    bench.send(right, &cat![message(5, &[0, 31, 0, 9]), message(5, &[0, 1, 0, 1])]);
    assert_eq!(bench.updates(right), [route(&reflected(LEFT, &["198.51.100.1"]))]);
}

#[test]
fn only_controllers_may_program() {
    let mut bench = Bench::controller();
    let [controller, left, right] = [CONTROLLER, LEFT, RIGHT].map(|peer| bench.join(peer, &[]));
    let programs =
        cat![path("198.51.100.2/1", 16, &hop(255, &sft(33, &ANY))), rule(FLOW4, &[1, 0], &steer(16, 0, 0))];
    bench.send(left, &programs);
    assert!(
        bench.updates(right).is_empty()
            && !bench.speaker.feed().complete
            && !bench.speaker.has_news_for_node()
    );
    assert_eq!(bench.routes().iter().filter(|route| route.state == "rejected").count(), 2);

    bench.send(controller, &programs);
    assert_eq!(bench.updates(right).iter().flat_map(|update| decode(update).announced).count(), 2);
}
