//! Prefix-SIDs fill the label table of RFC 8663.

use crate::cat;
use crate::figures::*;
use crate::forwarder::*;
use crate::support::{self, Frame, V6, in_udp, label, link, payload, stacked};

const SR: &str = "sr: {index: 4}, accept-from: 192.0.2.0/24";
const A: &str = "192.0.2.1";

fn for_index_1() -> Frame {
    support::tunnel("b", "i") / label(16001, 9) / label(77, 5) / payload()
}

#[test]
fn a_sid_is_popped_or_swapped_as_its_route_says() {
    let (to_a, swapped) = (|| support::tunnel("i", "a"), |to| label(to, 8) / label(77, 5));
    let plain = announce(LABELED4, &address(A), &labeled(A, 20001), &prefix_sid(1, None));
    let cases = [
        (sid(A, 3, 1, Some((20000, 100))), to_a() / label(77, 8)),
        (sid(A, 20001, 1, Some((20000, 100))), to_a() / swapped(20001)),
        (sid(A, 30001, 1, None), to_a() / swapped(30001)),
        (sid("2001:db8::1", 20001, 1, None), in_udp("i", "a", V6, 6635) / swapped(20001)),
        (plain, link("i", "a") / swapped(20001)),
        (sid(A, 555, 1, Some((20000, 100))), to_a() / label(555, 8) / label(77, 8)),
    ];
    for (update, expected) in cases {
        Forwarder::new(SR, "").hear(&update).lab().forwards(for_index_1(), expected / payload());
    }
}

#[test]
fn two_prefixes_with_one_index_both_wait() {
    let mut node = Forwarder::new(SR, "");
    node.hear(&cat![sid(A, 3, 1, None), sid("192.0.2.3", 3, 1, None)])
        .lab()
        .drops(for_index_1(), "unknown-label");
    assert_eq!(node.problems().len(), 2);
    node.hear(&withdraw(LABELED4, &labeled(A, 0)));
    node.lab().forwards(for_index_1(), support::tunnel("i", "c") / label(77, 8) / payload());
}

#[test]
fn an_unusable_sid_says_why() {
    let cases = [
        (SR, sid(A, 3, 8000, None), "beyond this node's SRGB"),
        (SR, sid(A, 3, u32::MAX, Some((0xff_ffff, 0xff_ffff))), "beyond this node's SRGB"),
        (SR, sid(A, 3, 4, None), "the file gives index 4 to node `i`"),
        (SR, sid(A, 7, 1, None), "its label is reserved"),
        (SR, announce(LABELED4, &address(A), &labeled(A, 3), &[]), "no valid Prefix-SID"),
        ("", sid(A, 3, 1, None), "this node has no `sr`"),
    ];
    for (keys, update, reason) in cases {
        Forwarder::new(keys, "").hear(&update).assert_problem(reason);
    }
}

#[test]
fn a_node_announces_its_own_sid() {
    for (php, label) in [(true, 3), (false, 20004)] {
        let keys = format!("endpoint: 192.0.2.4, sr: {{index: 4, srgb: [20000, 20099], php: {php}}}");
        assert_eq!(
            Forwarder::new(&keys, "").announces(&[])[0],
            sid("192.0.2.4", label, 4, Some((20000, 100)))
        );
    }
}

#[test]
fn a_context_label_that_is_a_sid_is_stacked_as_one() {
    let mut node = Forwarder::new(SR, "");
    let path = path(RD, 700, &hop(255, &cat![sft(33, &ANY), tlv(4, &[])]));
    node.hear(&cat![
        sid(A, 16001, 1, None),
        function("192.0.2.1/1", 33, &stacking_labels(16001, 50)),
        path,
        steer_all(700)
    ]);
    node.assert_no_problem();
    let expected = support::tunnel("i", "a") / stacked(16001, 50).any("mpls.ttl") / payload();
    node.lab().forwards(support::from_client("i") / payload(), expected);
}
