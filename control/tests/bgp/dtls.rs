//! DTLS tunnels in routes. No route makes a node send clear text where it would have used DTLS.

use crate::cat;
use crate::figures::*;
use crate::forwarder::*;
use crate::support::{self, V4, from_client, in_udp, label, payload, unit};

const A: &str = "192.0.2.1";
const DTLS: &str = "dtls: {psk-file: /nowhere}";

fn sealed() -> Bytes {
    tunnel(6636, A, &AS_LABELS)
}

fn clear() -> Bytes {
    tunnel(13, A, &AS_LABELS)
}

fn instance(tunnels: &[u8]) -> Bytes {
    function_with("192.0.2.1/1", 33, A, &target(1), tunnels)
}

fn reaching(keys: &str, rest: &str, tunnels: &[u8]) -> Forwarder {
    let mut node = Forwarder::new(keys, rest);
    node.hear(&cat![instance(tunnels), path_to_any(700, 33), steer_all(700)]);
    node
}

/// The UDP port that the node sends a packet from the client to, if it sends it.
fn port_used(node: &Forwarder) -> Option<u64> {
    let mut lab = node.lab();
    lab.engine("i").assume_sessions();
    let outcome = lab.send(&(from_client("i") / payload()));
    outcome.sent.first().map(|(_, frame)| support::big_endian(&frame[36..38]))
}

#[test]
fn a_dtls_tunnel_is_announced_by_a_type_that_others_pass_over() {
    let keys = format!("endpoint: 192.0.2.4, tunnel: mpls-dtls, sr: {{index: 4}}, {DTLS}");
    let updates = Forwarder::new(&keys, "").announces(&[]);
    let has = |tlv: Bytes| updates[0].windows(tlv.len()).any(|window| window == tlv);
    assert!(has(tunnel(6636, "192.0.2.4", &[])) && !has(tunnel(13, "192.0.2.4", &[])));
}

#[test]
fn dtls_is_taken_in_either_spelling_and_before_any_clear_tunnel() {
    let by_port = tunnel(13, A, &cat![[8, 2, 0x19, 0xec], AS_LABELS]);
    for tunnels in [sealed(), by_port.clone(), cat![clear(), sealed()]] {
        assert_eq!(port_used(&reaching(DTLS, "", &tunnels)), Some(6636));
    }
    for tunnels in [sealed(), by_port] {
        let node = reaching("", "", &tunnels);
        assert!(port_used(&node).is_none() && node.problems()[0].contains("this node has no `dtls`"));
    }
}

#[test]
fn a_node_with_dtls_learns_no_clear_tunnel() {
    let mut node = reaching(DTLS, "", &sealed());
    node.hear(&instance(&clear()));
    assert!(port_used(&node).is_none() && node.problems()[0].contains("is not DTLS"));
    let unusable = tunnel(6636, A, &cat![label_stack(&[20; 17]), AS_LABELS]);
    assert_eq!(port_used(node.hear(&instance(&cat![unusable, clear()]))), None);
}

#[test]
fn the_file_says_how_its_nodes_are_reached_whatever_a_route_does() {
    let node = reaching(DTLS, "nodes: {a: {}}", &clear());
    node.lab()
        .forwards(from_client("i") / payload(), in_udp("i", "a", V4, 6635) / unit(700, 255, 63) / payload());

    let described = format!("nodes: {{a: {{tunnel: mpls-dtls, {DTLS}}}}}");
    assert_eq!(port_used(&reaching(DTLS, &described, &clear())), Some(6636));
    for keys in ["sr: {index: 4}", &format!("sr: {{index: 4}}, {DTLS}")] {
        let mut node = Forwarder::new(keys, &described);
        node.hear(&sid(A, 3, 1, None)).assert_problem("is not DTLS");
        node.lab().drops(support::tunnel("a", "i") / label(16001, 9) / payload(), "unknown-label");
    }
}
