//! What `trace` and `verify` make of each way to attach a function.

use chainring_control::domain::Match;
use chainring_control::prove::{Subject, Trace, TraceRequest, trace, verify};

use crate::support::*;

fn traced(changes: &str, down: &[&str]) -> Trace {
    let subject =
        Subject::Described { terms: Box::<Match>::default(), rule: None, ttl: 64, may_fragment: false };
    let request = TraceRequest {
        subject,
        node: None,
        port: None,
        down: down.iter().map(|&name| name.into()).collect(),
    };
    trace(&loaded(changed(changes)), &request).expect("a packet")
}

fn decisions(trace: &Trace) -> String {
    trace.steps.iter().flat_map(|step| &step.decisions).map(|decision| format!("{decision}\n")).collect()
}

/// The warnings of a domain that delivers, and the MTU of the path `web`.
#[track_caller]
fn verified(changes: &str) -> (String, u16) {
    let proof = verify(&loaded(changed(changes)), || ());
    assert!(proof.ok, "{:#?}", proof.errors);
    (
        proof.warnings.iter().map(|warning| format!("{warning}\n")).collect(),
        proof.paths[0].outcome.mtu.expect("a path that delivers"),
    )
}

#[test]
fn a_packet_goes_in_by_one_side_and_comes_out_of_the_other() {
    let routed = "inside: {port: sf, vlan: 1, address: 10.0.0.2}, outside: {port: sf2, address: 10.0.1.2}";
    for sides in [routed, "inside: {port: sf, vlan: 1}, outside: {port: sf2}"] {
        let changes = format!(
            "nodes.left.ports.sf.addresses: 10.0.0.1/24, paths.web.enter: outside, \
             nodes.left.ports.sf2: {{interface: eth3, role: service, mtu: 1400, addresses: 10.0.1.1/24}}, \
             functions.fw: {{node: left, speaks: ip, {sides}}}"
        );
        let trace = traced(&changes, &[]);
        assert_eq!((trace.verdict, trace.functions.join(" ")), ("delivered", "fw ids".into()));
        assert_eq!(
            (trace.steps[1].out_port.as_deref(), trace.steps[2].in_port.as_str()),
            (Some("sf2"), "sf")
        );
        assert_has(&decisions(&trace), "in by its outside");
        assert_has(&decisions(&trace), "back from the function's inside");
        assert_eq!(verified(&changes).1, 1400);
    }
}

#[test]
fn a_passive_function_is_shown_with_its_copy_and_is_no_single_point_of_failure() {
    let changes = "functions.fw.passive: true, functions.fw.speaks: ip";
    let trace = traced(changes, &[]);
    assert_eq!((trace.verdict, trace.functions.join(" ")), ("delivered", "fw ids".into()));
    assert_has(&decisions(&trace), "fw is passive: it gets a copy");
    let step = &trace.steps[1];
    assert_eq!((step.generated[0].0.as_str(), step.out_port.as_deref()), ("sf", Some("core")));
    assert_eq!(traced(changes, &["fw"]).functions, ["ids"]);
    assert!(
        verified("").0.contains("`fw` is a single point")
            && !verified(changes).0.contains("`fw` is a single")
    );
}

#[test]
fn a_bypass_is_tried_and_a_dead_end_behind_it_is_a_warning() {
    let first = "paths.web.hops: [{use: fw, bypass: true}, {use: ids}]";
    assert_has(&decisions(&traced(first, &["fw"])), "the hop is bypassed");
    assert!(!verified(first).0.contains("bypassed"));
    let last = "paths.web.hops: [{use: fw}, {use: ids, bypass: true}]";
    assert_has(&verified(last).0, "no-route on node `left` while a hop is bypassed");
}

#[test]
fn geneve_is_dissected_and_costs_its_headers() {
    for (own, appliance, mtu) in [("10.0.0.1/24", "10.0.0.2", 1432), ("2001:db8::1/64", "2001:db8::2", 1412)]
    {
        let changes = format!(
            "nodes.left.ports.sf.addresses: '{own}', \
             functions.fw: {{node: left, port: sf, speaks: geneve, address: '{appliance}'}}"
        );
        let trace = traced(&changes, &[]);
        assert_eq!((trace.verdict, trace.functions.join(" ")), ("delivered", "fw ids".into()));
        let headers = &trace.steps[1].frame.as_ref().unwrap().headers;
        assert_has(&headers[0], &format!("> {appliance} interface efff0000efff"));
        assert!(headers[0].starts_with("geneve ") && headers[1].starts_with("tcp "), "{headers:?}");
        assert_eq!(verified(&changes).1, mtu);
    }
}
