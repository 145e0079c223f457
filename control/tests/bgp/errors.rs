//! What a faulty UPDATE costs (RFC 7606, RFC 9015 section 3.2.1).

use crate::bench::*;
use crate::cat;
use crate::figures::*;

const RD: &str = "198.51.100.1/1";

fn one_hop() -> Bytes {
    hop(255, &sft(33, &ANY))
}

fn sfp(value: &[u8]) -> Bytes {
    attribute(0xc0, 37, value)
}

fn path_with(attributes: &[u8]) -> Bytes {
    update(&cat![reach(SFC, &address(CONTROLLER), &sfpr(RD, 16)), attributes])
}

fn usual() -> Bytes {
    cat![origin(), as_path(&[]), communities(&target(1))]
}

/// Sends `good`, then a bystander, then `bad`. The first must be gone, and nothing else.
#[track_caller]
fn assert_withdraws(good: &[u8], bad: &[u8]) {
    let mut bench = Bench::controller();
    let id = bench.join(CONTROLLER, &[]);
    bench.send(id, &cat![good, path(RD, 99, &one_hop())]);
    assert_eq!(bench.names().len(), 2);
    bench.send(id, bad);
    assert_eq!(bench.names(), ["path 198.51.100.1:1 spi 99"]);
    let peer = bench.peer(CONTROLLER);
    assert_eq!((peer.state.as_str(), peer.malformed_updates, peer.received), ("established", 1, 1));
}

#[track_caller]
fn assert_path_withdrawn(attributes: &[u8]) {
    assert_withdraws(&path(RD, 16, &one_hop()), &path_with(attributes));
}

#[track_caller]
fn details(update: &[u8]) -> Vec<String> {
    let mut bench = Bench::controller();
    let id = bench.join(CONTROLLER, &[]);
    bench.send(id, update);
    let [route] = bench.routes().try_into().unwrap();
    route.details
}

#[test]
fn cases_1_and_2_a_wrong_flag_withdraws() {
    assert_path_withdrawn(&cat![usual(), attribute(0x40, 37, &one_hop())]);
    assert_path_withdrawn(&cat![usual(), attribute(0x80, 37, &one_hop())]);
}

#[test]
fn case_3_unknown_tlvs_are_ignored() {
    let value = cat![tlv(99, &[1, 2, 3]), hop(255, &cat![tlv(98, &[]), sft(33, &ANY)])];
    assert_eq!(details(&path(RD, 16, &value)), ["si 255: any firewall"]);
}

#[test]
fn case_4_an_overrunning_tlv_withdraws() {
    assert_path_withdrawn(&cat![usual(), sfp(&cat![one_hop(), [2, 0, 9, 254]])]);
    assert_path_withdrawn(&cat![usual(), sfp(&hop(255, &[3, 0, 10, 0, 33]))]);
}

#[test]
fn cases_6_and_7_no_hop_or_an_empty_hop_withdraws() {
    assert_path_withdrawn(&cat![usual(), sfp(&association("198.51.100.1/2", 17))]);
    assert_path_withdrawn(&cat![usual(), sfp(&cat![one_hop(), hop(254, &[])])]);
    assert_path_withdrawn(&usual());
}

#[test]
fn sis_that_do_not_fall_withdraw() {
    for [first, second] in [[250, 250], [250, 251], [1, 0]] {
        let hops = [first, second].map(|si| hop(si, &sft(33, &ANY))).concat();
        assert_path_withdrawn(&cat![usual(), sfp(&hops)]);
    }
}

#[test]
fn only_the_first_sfp_attribute_and_association_count() {
    let unknown_kind = tlv(1, &cat![[9], rd("198.51.100.1/9"), three(19)]);
    let first =
        cat![unknown_kind, association("198.51.100.1/2", 17), association("198.51.100.1/3", 18), one_hop()];
    let update = path_with(&cat![usual(), sfp(&first), sfp(&[0xff])]);
    assert_eq!(details(&update), ["si 255: any firewall", "reverse 198.51.100.1:2 spi 17"]);
}

#[test]
fn faults_in_other_attributes_withdraw() {
    let faults = [
        attribute(0x40, 1, &[3]),
        attribute(0xc0, 1, &[0]),
        attribute(0x40, 2, &[2, 0]),
        attribute(0x40, 2, &[2, 2, 0, 0, 0, 1]),
        attribute(0x40, 2, &[2, 1, 0, 0, 0, 0]),
        attribute(0x80, 4, &[0; 3]),
        attribute(0x40, 5, &[0; 5]),
        attribute(0xc0, 8, &[0; 6]),
        attribute(0x80, 9, &[0; 3]),
        attribute(0x80, 10, &[]),
        attribute(0xc0, 16, &[0; 12]),
        attribute(0x40, 200, &[]),
    ];
    for fault in faults {
        assert_path_withdrawn(&cat![fault, usual(), sfp(&one_hop())]);
    }
    assert_path_withdrawn(&cat![as_path(&[]), sfp(&one_hop())]);
    assert_path_withdrawn(&cat![usual(), sfp(&one_hop()), [0xc0, 200, 9, 1]]);
}

#[test]
fn an_sfir_without_a_valid_tunnel_is_withdrawn() {
    let good = function("192.0.2.1/1", 33, &[]);
    let with = |tunnels: &[u8]| function_with("192.0.2.1/1", 33, "192.0.2.1", &target(1), tunnels);
    assert_withdraws(
        &good,
        &announce(SFC, &address(LEFT), &sfir("192.0.2.1/1", 33), &communities(&target(1))),
    );
    assert_withdraws(&good, &with(&tunnel(13, "192.0.2.1", &[16, 9, 0])));
    assert_withdraws(&good, &with(&[0, 13, 0, 9, 6, 7, 0, 0, 0, 0, 0, 1, 192]));
}

#[test]
fn the_sfc_action_with_any_other_action_is_withdrawn() {
    for other in [[0x80, 6], [0x80, 7], [0x80, 8], [0x81, 8], [0x82, 8], [0x80, 9], [0x80, 12]] {
        let with = |actions: &[u8]| rule(FLOW4, &[1, 8, 10], actions);
        assert_withdraws(&with(&steer(16, 0, 0)), &with(&cat![steer(16, 0, 0), other, [0; 6]]));
    }
}

#[test]
fn a_bad_prefix_sid_is_discarded_and_its_route_stays() {
    let update =
        announce(LABELED4, &address(LEFT), &labeled(LEFT, 3), &attribute(0xc0, 40, &tlv(1, &[0; 6])));
    assert_eq!(details(&update), ["label 3"]);
}

#[test]
fn a_bad_route_does_not_take_its_neighbours_along() {
    let unknown_type = cat![[0, 9, 0, 10], rd(RD), [0, 0]];
    let bad_rd = cat![[0, 2, 0, 11], [0, 3, 0, 0, 0, 0, 0, 0], three(17)];
    let routes = cat![unknown_type, bad_rd, [0, 1, 0, 1, 0], sfpr(RD, 16)];
    assert_eq!(details(&announce(SFC, &address(LEFT), &routes, &sfp(&one_hop()))), ["si 255: any firewall"]);

    let bad: [&[u8]; 5] = [&[], &[14, 0x81, 0], &[3, 0x81, 6, 1, 0], &[3, 1, 6], &[1, 33, 1, 2, 3, 4, 5]];
    let flows = cat![bad.map(flow).concat(), flow(&[1, 8, 10])];
    assert_eq!(details(&announce(FLOW4, &[], &flows, &communities(&steer(16, 0, 0)))), ["steer spi 16"]);
}

#[test]
fn the_session_ends_only_where_routes_cannot_be_found() {
    let reach_with = |next_hop: &[u8], nlri: &[u8]| cat![reach(SFC, next_hop, nlri), usual()];
    let cases = [
        (message(2, &[0, 9, 0, 0]), 1),
        (update(&[0x40, 1, 9, 0]), 1),
        (update(&cat![reach_with(&[1; 4], &[]), reach(SFC, &[1; 4], &[])]), 1),
        (update(&reach_with(&[1; 4], &[0, 2, 0, 11, 0])), 9),
        (update(&reach_with(&[1; 5], &sfpr(RD, 16))), 9),
        (message(2, &[0, 0, 0, 0, 33, 1, 2, 3, 4, 5]), 10),
    ];
    for (bytes, subcode) in cases {
        let mut bench = Bench::controller();
        let id = bench.join(CONTROLLER, &[]);
        bench.send(id, &bytes);
        assert_eq!(bench.closed(id), Some(notification(3, subcode)));
    }
}
