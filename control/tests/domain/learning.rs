//! What `verify` makes of nodes that learn routes and SIDs.

use chainring_control::prove::{Outcome, Status, verify};

use crate::support::*;

const LEARNS: &str = "nodes.left.routes-from: kernel, nodes.left.ports.core.tap: twin";

/// Of the first rule, and of the path `mail`, which stays on `left`.
fn outcomes(changes: &str) -> [(Status, bool); 2] {
    let proof = verify(&loaded(changed(changes)), || ());
    [proof.rules[0].outcome, proof.paths[1].outcome]
        .map(|it: Outcome| (it.status, it.rests_on_learned_routes))
}

#[test]
fn a_result_that_needs_a_learned_route_says_so() {
    let far = "nodes.right.endpoint: 198.18.0.2";
    assert_eq!(outcomes(far), [(Status::Fails, false), (Status::Ok, false)]);
    assert_eq!(outcomes(&format!("{far}, {LEARNS}"))[0], (Status::Ok, true));
    assert_eq!(outcomes(LEARNS)[0], (Status::Ok, false), "the nodes share a link");
}

#[test]
fn so_does_one_that_needs_a_learned_sid() {
    let sids = "nodes.in.sids-from: {frr: /run/frr}, nodes.in.sr: {index: 1}";
    let segments = "classifiers: {node: in, segments: [192.0.2.7, far]}";
    assert_eq!(outcomes(&format!("{sids}, {segments}"))[0], (Status::Ok, true));
    assert_eq!(outcomes(&format!("{sids}, functions.ids: {{node: 192.0.2.7}}"))[0], (Status::Ok, true));
    assert_eq!(outcomes(sids)[0], (Status::Ok, false));
}
