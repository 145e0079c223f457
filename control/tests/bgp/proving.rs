//! What `verify` makes of a BGP domain's files, broken in one way after another.

use chainring_control::domain::Problem;
use chainring_control::prove::{Deployment, Proof, Status};

use crate::configs::{CLIENT, PARALLEL, PATHS, SERVER, TAILS};
use crate::files::*;

fn parallel() -> Files {
    Files::cut_from(PARALLEL)
}

/// Each as its file, its key and its message.
fn lines(problems: &[Problem]) -> String {
    problems.iter().map(|it| format!("{}: {}: {}\n", it.file, it.key, it.message)).collect()
}

#[track_caller]
fn fails(files: Files, error: &str) -> Proof {
    let proof = files.verify();
    assert!(!proof.ok && !proof.complete && lines(&proof.errors).contains(error), "{}", lines(&proof.errors));
    proof
}

fn rules(proof: &Proof) -> Vec<Status> {
    proof.rules.iter().map(|rule| rule.outcome.status).collect()
}

#[test]
fn a_drop_is_laid_at_the_file_of_its_node() {
    let proof = fails(
        parallel().with("sff1.nodes.sff1.routes", "~"),
        "sff1: nodes.sff1.routes: no-route on node `sff1`: it has no route to 198.18.0.9",
    );
    assert_eq!(rules(&proof), [Status::Ok, Status::Fails]);
}

#[test]
fn a_function_that_its_node_announces_under_another_rd_serves_nothing() {
    let files = parallel().with("sff3.functions.last.rd", "'192.0.2.3:12'");
    fails(files, "controller: paths.sfp14.hops[2]: no-function on node `sff2`");
}

#[test]
fn a_rule_that_does_not_get_to_its_classifier_fails() {
    let missing = "controller: classifiers[0]: BGP does not put it in force on `classifier`: ";
    for (key, value, reason) in [
        ("route-target", "'64512:2'", "none of its route targets is this node's"),
        ("peers.0.controller", "false", "no route for it gets there"),
        ("router-id", "10.9.9.9", "no route for it gets there"),
    ] {
        let files = parallel().with(&format!("classifier.nodes.classifier.bgp.{key}"), value);
        assert_eq!(rules(&fails(files, &format!("{missing}{reason}")))[0], Status::Fails);
    }
}

#[test]
fn a_session_that_cannot_come_up_fails() {
    let same_id = parallel().with("sff2.nodes.sff2.bgp.router-id", "198.51.100.1");
    fails(same_id, "NOTIFICATION");
    fails(parallel().with("controller.nodes.ctl.bgp.listen", "~"), "fails: neither of the two has `listen`");
    let proof =
        fails(parallel().with("sff2.nodes.sff2.bgp.peers.0.max-routes", "3"), "the session with node `");
    assert!(lines(&proof.errors).contains("NOTIFICATION"));
}

#[test]
fn what_the_controller_cannot_announce_fails() {
    let files = parallel()
        .with("controller.classifiers.0.spread", "~")
        .with("controller.classifiers.0.steer", "[sfp14, sfp15]");
    let proof = fails(files, "controller: classifiers[0]: classifiers[0] is not announced");
    assert_eq!((rules(&proof), proof.errors.len()), (vec![Status::Fails, Status::Ok], 1));
}

#[test]
fn a_path_that_one_node_refuses_fails() {
    let files = parallel().with("sff1.nodes.sff1.sff-label", "29");
    fails(files, "controller: paths.sfp15: BGP does not put it in force on `sff1`: label 29 is an SFF label");
}

#[test]
fn without_the_file_of_a_peer_its_chains_are_unproven() {
    let proof = Files::cut_from(TAILS).with("sff6", "~").verify();
    assert!(proof.ok && !proof.complete, "{}", lines(&proof.errors));
    let unproven = proof.paths.iter().filter(|path| path.outcome.status == Status::Unproven);
    assert_eq!(unproven.map(|path| path.name.as_str()).collect::<Vec<_>>(), ["sfp27", "sfp31"]);
    assert!(
        lines(&proof.warnings)
            .contains("controller: nodes.ctl.bgp.peers: the files do not account for 1 of its 7")
    );

    let proof = parallel().with("classifier", "~").verify();
    assert_eq!((proof.ok, rules(&proof)[0]), (true, Status::Unproven));
    assert!(!lines(&proof.warnings).contains("shadowed"));
}

#[test]
fn each_node_forwards_by_its_own_rules_paths_and_names() {
    let own = "[{name: dns, match: {dst: 203.0.113.0/24, protocol: udp, dst-port: 53}, steer: 'bgp:30'}]";
    let function = "{node: sff3, type: 43, rd: '192.0.2.3:11', port: sf, mac: '02:00:00:00:03:01'}";
    let files = parallel()
        .with("classifier.classifiers", own)
        .with("sff3.functions.last", "~")
        .with("sff3.functions.first", function);
    let proof = files.assert_proved();
    assert_eq!((&*proof.rules[0].name, &*proof.rules[0].action), ("dns", "steer sfp16"));
    let journeys = files.journeys("classifier", |n| udp((CLIENT, 5000 + n), (SERVER, 53)));
    assert_eq!(distinct(&journeys), ["first sfic first on sff3"]);
    fails(files.with("classifier.classifiers.0.steer", "'bgp:99'"), "no-function on node `classifier`");
}

#[test]
fn what_a_nodes_policy_chooses_is_walked() {
    let fallback = "{si: 245, use: sfi-3-42, goto: {path: sfp10, si: 249}}";
    let files = Files::cut_from(PATHS).with(
        "controller.paths.sfp9.hops",
        &format!("[{{si: 255, use: sfi-1-41}}, {{si: 250, use: sfi-4-44}}, {fallback}]"),
    );
    let plain = files.assert_proved().walks;
    let policy = files.with("sff4.nodes.sff4.bgp.change-sequences", "[{spi: 23, when: {dscp: 46}}]");
    assert_eq!(policy.assert_proved().walks, plain);

    let looping =
        Files::cut_from(PATHS).with("controller.paths.sfp9.hops.2.goto.when", "{dscp: 46, protocol: tcp}");
    assert!(!lines(&looping.assert_proved().warnings).contains("endless loop"));
    let looping = looping.with("sff4.nodes.sff4.bgp.change-sequences", "[{when: {src-port: 7}}]");
    assert!(lines(&looping.verify().warnings).contains("endless loop"));
}

#[test]
fn the_files_must_agree_on_their_nodes() {
    let copy = serde_json::to_string(&parallel().0["sff1"]).unwrap();
    for (files, error) in [
        (parallel().with("twin", &copy), "node `sff1` also runs the file in "),
        (parallel().with("sff1.nodes.far", "{endpoint: 192.0.2.2}"), "192.0.2.2 is the endpoint of node `"),
        (
            parallel().with("sff1.nodes.sff2", "{endpoint: 192.0.2.99}"),
            "node `sff2` has another endpoint in ",
        ),
    ] {
        let problems = Deployment::new(&files.loaded()).err().unwrap().problems;
        assert!(lines(&problems).contains(error), "{}", lines(&problems));
    }
}
