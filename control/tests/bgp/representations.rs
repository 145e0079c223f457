//! NSH over MPLS (RFC 9015 section 7.7), and named overlays as labels (sections 4.1 and 7.5).

use crate::bench::*;
use crate::cat;
use crate::figures::*;
use crate::forwarder::*;
use crate::support::{from_client, label, nsh, payload, stacked, unit};

const A: &str = "192.0.2.1";

fn traversal() -> Bytes {
    tlv(5, &tlv(16, &[0x80, 0]))
}

#[test]
fn a_controller_says_nsh_over_mpls_in_the_traversal_tlv() {
    let paths =
        "paths: {p: {spi: 16, nsh-over-mpls: true, hops: [{type: firewall}, {type: dpi, stack: true}]}}";
    let mut bench = Bench::new(&controller_file("", paths), "ctl");
    let left = bench.join(LEFT, &[]);
    let hops = cat![hop(255, &sft(33, &ANY)), hop(254, &cat![sft(35, &ANY), tlv(4, &[])])];
    assert_eq!(bench.updates(left), [path("198.51.100.1/16", 16, &cat![hops, traversal()])]);
}

#[test]
fn such_a_path_has_its_units_above_the_nsh_and_its_swapping_hops_need_no_labels() {
    let in_nsh = |rd, kind, more: &[u8]| {
        function_with(
            rd,
            kind,
            A,
            &cat![target(1), more],
            &tunnel(13, A, &cat![label_stack(&[801, 901]), AS_NSH]),
        )
    };
    let hops = cat![hop(255, &sft(33, &ANY)), hop(254, &cat![sft(35, &ANY), tlv(4, &[])])];
    // The second has the sub-TLV as a tunnel attribute would.
    for traversal in [traversal(), tlv(5, &AS_NSH)] {
        let mut node = Forwarder::new("", "");
        node.hear(&cat![
            in_nsh("192.0.2.1/1", 33, &[]),
            in_nsh("192.0.2.1/2", 35, &stacking_labels(2000, 2001))
        ]);
        node.hear(&cat![path(RD, 700, &cat![hops, traversal]), steer_all(700)]).assert_no_problem();
        let stack = label(801, 255) / label(901, 1) / stacked(2000, 2001);
        let sent = crate::support::tunnel("i", "a") / stack / nsh(700, 255, 63) / payload();
        node.lab().forwards(from_client("i") / payload(), sent);
    }
}

#[test]
fn an_overlay_of_labels_is_announced_and_sent_with_or_without_a_label_of_its_own() {
    for (key, labels) in [("sff-label: 800,", label_stack(&[800])), ("", Vec::new())] {
        let keys = format!(
            "endpoint: 192.0.2.4, overlays: {{blue: {{{key} header: mpls, route-target: '64512:2'}}}}"
        );
        let mut node =
            Forwarder::new(&keys, "functions: {i1: {overlay: blue, type: dpi, rd: '192.0.2.4:1'}}");
        let tunnel_to = |endpoint| tunnel(13, endpoint, &cat![labels, AS_LABELS]);
        let own = function_with("192.0.2.4/1", 35, "192.0.2.4", &target(2), &tunnel_to("192.0.2.4"));
        assert!(node.announces(&[]).contains(&own));

        let rule = announce(FLOW4, &[], &flow(&[1, 0]), &communities(&cat![target(2), steer(700, 0, 0)]));
        node.hear(&function_with("192.0.2.1/1", 33, A, &target(2), &tunnel_to(A)));
        node.hear(&cat![path_in(2, RD, 700, &hop(255, &sft(33, &ANY))), rule]).assert_no_problem();
        let outer = crate::support::tunnel("i", "a");
        let outer = if labels.is_empty() { outer } else { outer / label(800, 255) };
        node.lab().forwards(from_client("i") / payload(), outer / unit(700, 255, 63) / payload());
    }
}
