//! Graceful restart (RFC 4724).

use chainring_control::bgp::ConnectionId;

use crate::bench::*;
use crate::cat;
use crate::figures::*;

const KEPT: u8 = 0x80;

/// A reflector that has two functions from `LEFT`, and has passed them to `RIGHT`.
fn two_functions() -> (Bench, ConnectionId, ConnectionId) {
    let mut bench = Bench::controller();
    let (left, right) = (bench.join(LEFT, &graceful_restart(60, KEPT)), bench.join(RIGHT, &[]));
    bench.send(left, &cat![function("192.0.2.1/1", 33, &[]), function("192.0.2.1/2", 33, &[])]);
    assert_eq!(bench.updates(right).len(), 2);
    (bench, left, right)
}

#[test]
fn routes_outlive_a_connection_by_the_restart_time() {
    let (mut bench, left, right) = two_functions();
    bench.lose(left);
    bench.wait(59);
    assert!(bench.routes().iter().all(|route| route.stale) && bench.updates(right).is_empty());
    assert_eq!(bench.peer(LEFT).stale_seconds, Some(1));
    bench.wait(1);
    assert_eq!((bench.names().len(), bench.updates(right).len()), (0, 2));
}

#[test]
fn end_of_rib_drops_what_the_restarted_peer_has_not_repeated() {
    for noticed in [true, false] {
        let (mut bench, left, right) = two_functions();
        if noticed {
            bench.lose(left);
        }
        let left = bench.join(LEFT, &graceful_restart(60, KEPT));
        bench.send(left, &cat![function("192.0.2.1/1", 33, &[]), withdraw(FLOW4, &[])]);
        assert!(bench.updates(right).is_empty());
        bench.send(left, &withdraw(SFC, &[]));
        assert_eq!(bench.updates(right), [withdraw(SFC, &sfir("192.0.2.1/2", 33))]);
        bench.wait(1000);
        assert_eq!(bench.names(), ["function 192.0.2.1:1 type firewall"]);
    }
}

#[test]
fn without_end_of_rib_stale_routes_go_after_the_stale_time() {
    let (mut bench, left, _) = two_functions();
    bench.lose(left);
    bench.join(LEFT, &graceful_restart(60, KEPT));
    bench.wait(119);
    assert_eq!(bench.names().len(), 2);
    bench.wait(1);
    assert_eq!(bench.peer(LEFT).received, 0);
}

#[test]
fn routes_go_at_once_where_forwarding_was_not_kept() {
    for capability in [graceful_restart(60, 0), vec![]] {
        let (mut bench, left, _) = two_functions();
        bench.lose(left);
        bench.join(LEFT, &capability);
        assert!(bench.names().is_empty());
    }
    let (mut bench, left, _) = two_functions();
    bench.send(left, &notification(6, 2));
    assert!(bench.names().is_empty());
}

#[test]
fn a_starting_reflector_holds_end_of_rib_back_until_it_has_heard_everyone() {
    let all_markers = FAMILIES.map(|family| withdraw(family, &[]));
    let mut bench = Bench::controller();
    let right = bench.join(RIGHT, &[]);
    bench.join(OUTSIDE, &[]);
    bench.join(CONTROLLER, &graceful_restart(0x8000 + 60, KEPT));
    let left = bench.join(LEFT, &graceful_restart(60, KEPT));
    bench.wait(1);
    assert!(bench.sent(right).is_empty());
    bench.send(left, &all_markers.concat());
    bench.wait(0);
    assert_eq!(bench.sent(right), all_markers);

    let mut alone = Bench::controller();
    let right = alone.join(RIGHT, &[]);
    alone.wait(120);
    assert_eq!(alone.sent(right), all_markers);
}
