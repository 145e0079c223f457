//! What `verify` makes of the base domain, broken in one way after another.

use chainring_control::prove::{Proof, Status, verify};

use crate::support::*;

fn proof(changes: &str) -> Proof {
    verify(&loaded(changed(changes)), || ())
}

#[track_caller]
fn fails(changes: &str, error: &str) {
    let proof = proof(changes);
    assert!(!proof.ok && proof.errors.len() == 1, "{:#?}", proof.errors);
    assert_has(&proof.errors[0].to_string(), error);
}

#[track_caller]
fn delivers(changes: &str) -> Proof {
    let proof = proof(changes);
    assert!(proof.ok, "{:#?}", proof.errors);
    proof
}

fn warnings(proof: &Proof) -> String {
    proof.warnings.iter().map(|warning| format!("{warning}\n")).collect()
}

/// A node that `left` and `in` can reach, and that has no route to `right` or the server.
const ISLAND: &str = "\
    nodes.island: {endpoint: 192.0.2.4, ports: {
        core: {interface: eth1, role: core, addresses: 192.0.2.4/32}, sf: {interface: eth2, role: service}}}, \
    functions.spare: {node: island, port: sf, mac: '02:00:00:00:0f:09', labels: [500, 601]}";

#[test]
fn the_mtu_is_what_the_tightest_link_leaves() {
    let mtus = |changes| {
        let outcome = delivers(changes).paths[0].outcome;
        (outcome.mtu.unwrap(), outcome.chain_mtu.unwrap())
    };
    // IPv4 20, UDP 8, entropy 8, unit 8.
    assert_eq!(mtus(""), (1456, 1456));
    assert_eq!(mtus("nodes.right.tunnel-mtu: 1400"), (1356, 1356));
    assert_eq!(mtus("nodes.left.ports.sf.mtu: 1300"), (1292, 1292));
    assert_eq!(mtus("nodes.right.ports.out.mtu: 1000"), (1000, 1456));
    assert_eq!(mtus("nodes.right.ports.core.mtu: 1300"), (1256, 1456));
    let lopsided = delivers("nodes.right.ports.core.mtu: 1300");
    assert_has(&warnings(&lopsided), "nodes.right.ports.core.mtu: too-big on node `right`");
}

#[test]
fn every_parallel_path_is_walked_from_where_it_is_chosen() {
    let paths = "paths.mail.hops: [{use: nat}, {use: ids}], paths.cut-off: {spi: 250, hops: {use: spare}}";
    let choices = [
        "classifiers: {node: in, spread: [web, mail, LAST]}",
        "paths.top: {spi: 251, hops: {goto: [{path: web}, {path: mail}, {path: LAST}]}}, classifiers: {node: in, steer: top}",
        "paths.web.hops: [{use: fw, goto: {path: LAST, share: 1}}, {use: ids}]",
    ];
    for choice in choices {
        let with = |last| {
            format!(
                "{ISLAND}, {paths}, paths.more: {{spi: 252, hops: {{use: ids}}}}, {}",
                choice.replace("LAST", last)
            )
        };
        assert_eq!(proof(&with("more")).rules[0].outcome.status, Status::Ok, "{choice}");
        assert_eq!(proof(&with("cut-off")).rules[0].outcome.status, Status::Fails, "{choice}");
    }
}

#[test]
fn what_only_one_of_parallel_paths_needs_is_no_single_point() {
    let proof =
        delivers("paths.mail.hops: [{use: nat}, {use: ids}], classifiers: {node: in, spread: [web, mail]}");
    let warnings = warnings(&proof);
    assert_has(&warnings, "function `ids` is a single point of failure");
    assert!(!warnings.contains("`fw`") && !warnings.contains("`nat`"), "{warnings}");
}

#[test]
fn a_node_out_of_reach() {
    fails(
        "nodes.right.endpoint: 198.18.0.2",
        "nodes.left.routes: no-route on node `left`: it has no route to node `right`",
    );
    fails(
        "nodes.right.endpoint: '2001:db8::2'",
        "nodes.left.endpoint: no-route on node `left`: it has no endpoint of the same",
    );
    delivers(
        "nodes.right.endpoint: 198.18.0.2, nodes.left.routes: {prefix: 198.18.0.0/24, via: 192.0.2.254}",
    );
    fails(
        "nodes.right.ports.core.role: edge, classifiers: {node: in, steer: web}",
        "ports.core.role: boundary on node `right`",
    );
    fails(
        "nodes.right.ports.core.mac: '02:00:00:00:00:02', nodes.left.neighbors: {192.0.2.2: '02:00:00:00:00:03'}",
        "nodes.left.neighbors.192.0.2.2: not-for-us on node `right`",
    );
}

#[test]
fn an_exit_without_a_route() {
    let rule = |dst| format!("classifiers: {{node: in, match: {{dst: {dst}}}, steer: web}}");
    fails(
        &rule("[203.0.113.0/24, 198.18.0.0/24]"),
        "no-route on node `right`: it has no route to 198.18.0.9",
    );
    delivers(&rule("203.0.0.0/8"));
    delivers("classifiers: {node: in, steer: web}, nodes.right.ports.out.addresses: '2001:db8:b::1/64'");
    fails(
        "paths.mail.payload: mpls, paths.mail.exit.via: 198.18.0.1",
        "paths.mail.exit: no-route on node `left`",
    );
}

#[test]
fn a_ttl_too_small() {
    delivers("paths.web.ttl: 2");
    fails("paths.web.ttl: 1", "paths.web.ttl: ttl-expired on node `left`: the TTL has run out before SI 254");
}

#[test]
fn endless_loops() {
    fails(
        "paths.web.hops: [{use: fw}, {use: ids}, {goto: {si: 255}}]",
        "paths.web.hops[2].goto: ttl-expired on node",
    );
    fails(
        "nodes.right.routes: {prefix: 203.0.113.8/29, via: 192.0.2.1}, nodes.left.routes: {prefix: 0.0.0.0/0, via: 192.0.2.2}",
        "ip-ttl-expired on node `left`: the routes of `right` and `left` make an endless loop",
    );
    let on_request = delivers("paths.web.hops: [{use: fw}, {use: ids, goto: {si: 255, when: {dscp: 8}}}]");
    assert_has(&warnings(&on_request), "paths.web.hops[1].goto: ttl-expired on node `left`");
}

#[test]
fn every_candidate_is_tried_however_unlikely() {
    let cut_off = "nodes.island.routes: no-route on node `island`";
    let with = |changes| format!("{ISLAND}, functions.fw.weight: 65535, {changes}");
    fails(&with("paths.web.hops: [{use: [fw, spare]}, {use: ids}]"), cut_off);
    fails(
        &with(
            "functions.fw.labels: 600, paths.web.hops: [{use: nat}, {use: [fw, spare], stack: true}, {use: ids}]",
        ),
        cut_off,
    );
}

#[test]
fn both_sides_of_a_goto_are_tried() {
    let cut_off = "nodes.island.routes: no-route on node `island`";
    let with =
        |hop| format!("{ISLAND}, paths.mail.hops: {{use: spare}}, paths.web.hops: [{hop}, {{use: ids}}]");
    fails(&with("{use: fw, goto: {path: mail}}"), cut_off);
    fails(&with("{use: fw, goto: {path: mail, when: {dst-port: 25}}}"), cut_off);
    delivers(&with("{use: fw, goto: {path: mail, when: {protocol: udp}}}"));
    let unless = "paths.web.hops: [{use: spare, goto: {si: 254, when: {dst-port: 443}}}, {use: ids}]";
    fails(&format!("{ISLAND}, {unless}"), cut_off);
}

#[test]
fn a_path_that_no_rule_enters_is_tried_too() {
    let changes = format!("{ISLAND}, paths.mail.hops: [{{use: spare}}, {{use: ids}}]");
    fails(&changes, "this affects `mail`");
    let statuses: Vec<Status> = proof(&changes).paths.iter().map(|path| path.outcome.status).collect();
    assert_eq!(statuses, [Status::Ok, Status::Fails]);
}

#[test]
fn a_chain_is_followed_through_a_foreign_node() {
    let through = "functions.theirs: {node: far}, paths.web.hops: [{use: theirs}, {use: ids}]";
    delivers(&format!(
        "{through}, nodes.far.tunnel: mpls, nodes.far.transport-labels: [700, 701], \
        nodes.far.endpoint: 198.18.0.3, nodes.in.routes: {{prefix: 0.0.0.0/0, via: 192.0.2.254}}"
    ));
    fails(&format!("{through}, nodes.right.ports.out: ~"), "no-route on node `right`");
}

#[test]
fn what_bgp_must_bring_is_unproven() {
    let proof =
        delivers("nodes.in.bgp: {asn: 1, route-target: '1:1'}, paths.web.hops: [{use: fw}, {type: dpi}]");
    assert_eq!(
        (proof.paths[0].outcome.status, proof.rules[0].outcome.status),
        (Status::Unproven, Status::Unproven)
    );
}

#[test]
fn a_rule_that_several_others_shadow() {
    let half = |dst| format!("{{match: {{dst: {dst}}}, action: drop}}");
    let rules = |first| {
        format!(
            "classifiers: [{first}, {}, {{match: {{dst: 203.0.113.0/24}}, steer: web}}]",
            half("203.0.113.0/25")
        )
    };
    assert_eq!(delivers(&rules(half("10.0.0.0/8"))).rules[2].outcome.status, Status::Ok);
    let shadowed = delivers(&rules(half("203.0.113.128/25")));
    assert_eq!(shadowed.rules[2].outcome.status, Status::Unused);
    assert_has(&warnings(&shadowed), "classifiers[2]: no packet that was tried reaches the rule");
}

#[test]
fn single_points_of_failure() {
    assert_has(&warnings(&delivers("")), "function `fw` is a single point of failure for `web`");
    let one_node = "paths.mail: ~, paths.web.hops: [{use: [fw, nat]}, {use: [ids, theirs]}], functions.theirs: {node: far}";
    let found = warnings(&delivers(one_node));
    assert_has(&found, "node `left` is a single point of failure for `web`");
    assert_eq!(found.lines().count(), 1);
}
