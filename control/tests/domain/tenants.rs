//! What `verify` and `trace` say of routing tables.

use chainring_control::prove::{Proof, Status, Subject, TraceRequest, trace, verify};

use crate::support::*;

const FILE: &str = include_str!("../../../config/tenants.yaml");

fn proof(from: &str, to: &str) -> Proof {
    assert!(FILE.contains(from));
    verify(&loaded(FILE.replacen(from, to, 1)), || ())
}

fn tables(proof: &Proof) -> Vec<String> {
    proof.rules.iter().flat_map(|rule| &rule.tables).map(ToString::to_string).collect()
}

#[test]
fn each_tenant_is_proven_to_stay_in_its_table() {
    let proof = proof("", "");
    assert!(proof.ok && proof.rules.iter().all(|rule| rule.outcome.status == Status::Ok), "{proof:#?}");
    assert_eq!(tables(&proof), ["blue", "blue", "red", "red"]);
}

#[test]
fn a_chain_into_another_tenant_fails() {
    for (from, to) in [("steer: red-out", "steer: blue-out"), ("vrf: red, reverse: red-back", "vrf: blue")] {
        let proof = proof(from, to);
        assert_has(&proof.errors[0].to_string(), "vrf: packets of table `red` leave by table `blue`");
        assert_eq!(tables(&proof), ["blue", "blue", "red > blue", "red"]);
        assert_eq!(proof.rules[2].outcome.status, Status::Fails);
    }
}

#[test]
fn a_pair_that_leads_there_and_back_is_meant_to_cross() {
    let file = FILE.replace("vlan: 21, role: edge, vrf: red,", "vlan: 21, role: edge,");
    let proof = verify(&loaded(file.replace("spi: 200, vrf: red,", "spi: 200,")), || ());
    assert!(proof.ok && !format!("{:?}", proof.warnings).contains("leave by"), "{proof:#?}");
    assert_eq!(tables(&proof), ["blue", "blue", "red > -", "- > red"]);
}

#[test]
fn a_route_in_another_table_does_not_deliver() {
    let proof = proof("vrf: red, addresses: 10.2.0.1/24", "vrf: red, addresses: 10.3.0.1/24");
    assert_has(&proof.errors[0].to_string(), "in table `red`");
}

#[test]
fn a_trace_goes_by_the_port() {
    for port in ["blue", "red"] {
        let subject = Subject::Described { terms: Box::default(), rule: None, ttl: 64, may_fragment: false };
        let request = TraceRequest { subject, node: Some("a".into()), port: Some(port.into()), down: vec![] };
        let last = trace(&loaded(FILE), &request).unwrap().steps.pop().unwrap();
        assert_eq!((last.node.as_str(), last.out_port.as_deref()), ("b", Some(port)));
        assert!(last.decisions.contains(&format!("the routing table is {port}")), "{:?}", last.decisions);
    }
}
