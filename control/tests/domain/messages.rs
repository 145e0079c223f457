//! Where an error points, and how it reads.

use chainring_control::domain::{NoNode, load, parse};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

#[test]
fn an_error_shows_its_line_and_what_to_do() {
    let report =
        parse("domain.yaml", retyped("{use: ids}", "{use: idz}").as_bytes()).unwrap_err().to_string();
    let expected = "\
domain.yaml:27:43: error: paths.web.hops[1].use[0]: there is no function `idz`
    ╭────
 27 │   web: {spi: 239, hops: [{use: fw}, {use: idz}]}
    ·                                           ───
    ╰────
  help: did you mean `ids`?

domain.yaml has 1 error";
    assert_eq!(report, expected);
}

#[test]
fn errors_of_every_stage_come_at_once_and_in_order() {
    let file = retyped("entropy-label", "entropy-lable")
        .replace("spi: 240", "spi: 239")
        .replace("type: firewall", "type: firewall, type: dpi")
        .replace("protocol: tcp", "protocol: tpc")
        .replace("endpoint: 192.0.2.10", "endpoint: 192.0.2.2");
    let found: Vec<_> = problems(file)
        .iter()
        .map(|problem| format!("{}:{} {}", problem.line, problem.column, problem.key))
        .collect();
    let expected = [
        "15:15 nodes.right.endpoint[0]",
        "16:5 nodes.right.entropy-lable",
        "23:72 functions.fw.type",
        "28:15 paths.mail.spi",
        "30:55 classifiers[0].match.protocol",
    ];
    assert_eq!(found, expected);
}

#[test]
fn one_slip_is_one_error() {
    let slips = [
        ("{use: fw}", "{ues: fw}"),
        ("{use: fw}", "{use: {fw: 1}}"),
        ("fw: {node: left, port", "fw: {node: left, prot"),
        ("fw: {node: left,", "fw: {"),
        ("sf: {interface: eth2, role: service}", "sf: {interface: eth2, role: servcie}"),
        ("spi: 239", "spi: many"),
        ("far: {endpoint: 192.0.2.3}", "far: 192.0.2.3"),
    ];
    for (right, wrong) in slips {
        assert_eq!(problems(retyped(right, wrong)).len(), 1, "{wrong}");
    }
}

#[test]
fn a_long_file_name_is_not_wrapped() {
    let name = format!("/{}domain.yaml", "some folder/".repeat(30));
    let report = parse(&name, retyped("spi: 239", "spi: 15").as_bytes()).unwrap_err().to_string();
    assert!(report.starts_with(&format!("{name}:27:14: ")), "{report}");
}

#[test]
fn text_from_the_file_cannot_drive_a_terminal() {
    let file = retyped("steer: web", "steer: \"\\e[2J\", \"\\e]0;\": 1");
    let report = parse("\u{1b}[31m", file.as_bytes()).unwrap_err().to_string();
    assert!(!report.contains('\u{1b}'), "{report}");
}

#[test]
fn a_missing_file_is_named() {
    assert_has(&load("/no/such.yaml").unwrap_err().to_string(), "/no/such.yaml: error: cannot read the file");
}

#[test]
fn the_node_is_the_one_asked_for_or_the_only_one_or_the_host() {
    let domain = valid(BASE);
    assert_eq!(domain.pick_node_on(Some("left"), "right"), Ok("left"));
    assert_eq!(domain.pick_node_on(None, "right.example.net"), Ok("right"));
    assert_eq!(domain.pick_node_on(Some("far"), "right"), Err(NoNode::Foreign("far".into())));
    assert_has(&domain.pick_node_on(Some("lfet"), "").unwrap_err().to_string(), "did you mean `left`?");
    assert_has(
        &domain.pick_node_on(None, "far").unwrap_err().to_string(),
        "--node with `in`, `left` or `right`",
    );
    let alone = valid(changed("nodes.left.ports: ~, nodes.right.ports: ~"));
    assert_eq!(alone.pick_node_on(None, "right"), Ok("in"));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(8595), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_refused_at_one_of_its_lines_or_can_be_written_again(
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(&b"\n\t :-,[]{}&*#\"019a\xff"[..])), 1..4)
    ) {
        let mut file = include_bytes!("../../../config/every-key.yaml").to_vec();
        for (at, byte) in edits {
            *at.get_mut(&mut file) = byte;
        }
        match parse("domain.yaml", &file) {
            Ok(loaded) => prop_assert_eq!(valid(loaded.domain.to_yaml()).to_yaml(), loaded.domain.to_yaml()),
            Err(refusal) => {
                let lines = 1..=file.split(|byte| *byte == b'\n').count();
                prop_assert!(refusal.problems.iter().all(|problem| lines.contains(&problem.line)));
                prop_assert!(refusal.to_string().contains("help: "));
            }
        }
    }
}
