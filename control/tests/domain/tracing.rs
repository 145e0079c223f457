//! The examples put on the wire what their RFCs show.

use chainring_control::domain::Match;
use chainring_control::prove::{Subject, Trace, TraceRequest, trace};

use crate::support::*;

fn traced(file: &str, rule: Option<&str>, down: &[&str]) -> Trace {
    let subject = Subject::Described {
        terms: Box::<Match>::default(),
        rule: rule.map(Into::into),
        ttl: 64,
        may_fragment: false,
    };
    let down = down.iter().map(|name| name.to_string()).collect();
    trace(&loaded(file), &TraceRequest { subject, node: None, port: None, down }).expect("a packet")
}

/// The labels on each link.
fn stacks(file: &str) -> Vec<Vec<u32>> {
    let trace = traced(file, None, &[]);
    assert_eq!(trace.verdict, "delivered");
    let frames = trace.steps.iter().filter_map(|step| step.frame.as_ref());
    frames.map(|frame| frame.labels.iter().map(|entry| entry.label).collect()).collect()
}

#[test]
fn rfc_8595_section_13() {
    let [first, second] = [255, 254].map(|si| vec![239, si << 12]);
    let swapping = [first.clone(), first, second.clone(), second, vec![]];
    assert_eq!(stacks(include_str!("../../../config/rfc8595-swapping.yaml")), swapping);
    let (both, last) = (vec![1001, 2001, 1002, 2002], vec![1002, 2002]);
    let stacking = [both.clone(), both, last.clone(), last, vec![]];
    assert_eq!(stacks(include_str!("../../../config/rfc8595-stacking.yaml")), stacking);
}

#[test]
fn rfc_8596_section_2() {
    let trace = traced(include_str!("../../../config/rfc8596-nsh.yaml"), None, &[]);
    let headers = &trace.steps[0].frame.as_ref().unwrap().headers;
    assert!(headers[0].starts_with("label 16001 "));
    assert_eq!(headers[1..3], ["label 5001 ttl 1", "NSH SPI 11259375 SI 255 ttl 63"]);
    assert_eq!(trace.functions, ["sf1", "sf2"]);
}

#[test]
fn rfc_8663_section_3_2() {
    let php = [vec![20007, 30008], vec![30008], vec![0], vec![]];
    assert_eq!(stacks(include_str!("../../../config/rfc8663-php.yaml")), php);
    let no_php = [vec![20005, 20007, 30008], vec![30007, 30008], vec![40008], vec![]];
    assert_eq!(stacks(include_str!("../../../config/rfc8663-no-php.yaml")), no_php);
}

#[test]
fn rfc_9015_section_8() {
    let file = include_str!("../../../config/rfc9015-paths.yaml");
    assert_eq!(traced(file, Some("2"), &["sfi-3-44"]).functions, ["sfi-1-41", "sfi-4-44"]);
    assert_eq!(traced(file, Some("2"), &["sfi-4-44"]).functions, ["sfi-1-41", "sfi-3-44"]);
    assert_eq!(traced(file, Some("8"), &[]).functions, ["sfi-1-41", "sfi-3-42", "sfi-2-43"]);
}

#[test]
fn functions_known_by_address_alone_share_a_port() {
    let file = changed(
        "functions.fw.mac: ~, functions.fw.address: 10.0.0.2, functions.nat.mac: ~, \
        functions.nat.address: 10.0.0.3, paths.web.hops: [{use: nat}, {use: fw}, {use: ids}]",
    );
    assert_eq!(traced(&file, None, &[]).functions, ["nat", "fw", "ids"]);
}

#[test]
fn no_frame_however_short_or_wrong_upsets_a_trace() {
    let file = loaded(BASE);
    for ethertype in [0x0800_u16, 0x86dd, 0x8847, 0x894f, 0x8100, 0x0806] {
        for (length, filler) in [0, 13, 14, 17, 21, 33, 54, 70]
            .into_iter()
            .flat_map(|length| [(length, 0x45), (length, 0), (length, 0xff)])
        {
            let mut frame = [&[2; 12][..], &ethertype.to_be_bytes(), &[filler; 60]].concat();
            frame.truncate(length);
            let request =
                TraceRequest { subject: Subject::Captured(frame), node: None, port: None, down: Vec::new() };
            assert_ne!(trace(&file, &request).expect("an entrance").verdict, "delivered");
        }
    }
}
