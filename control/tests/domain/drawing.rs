use std::io::Write;
use std::process::{Command, Stdio};

use chainring_control::domain::Graph;

use crate::support::*;

const AWKWARD: &str = r#"a"]; x -> y \N <b>&lt; %%{init}"#;

fn awkward() -> Graph {
    let changes = format!(
        "functions.nat: ~, 'functions.{AWKWARD}': {{node: far}}, paths.mail.hops: {{use: '{AWKWARD}'}}"
    );
    Graph::new(&valid(changed(&changes)), &[])
}

#[test]
fn a_chain_runs_from_its_classifier_through_its_functions() {
    let expected = r#"flowchart LR
  subgraph n0["in: 192.0.2.10, mpls-udp"]
    v0{{"classifier"}}
  end
  subgraph n1["right: 192.0.2.2, mpls-udp"]
    v2["ids<br>speaks mpls"]
  end
  subgraph n2["left: 192.0.2.1, mpls-udp"]
    v4["fw<br>type firewall, speaks mpls"]
  end
  v1(["web<br>SPI 239"])
  v3(["exit"])
  v0 -->|"classifiers#91;0#93;: dst 203.0.113.0/24, protocol tcp"| v1
  v2 --> v3
  v1 -->|"web SI 255"| v4
  v4 -->|"web SI 254"| v2
"#;
    assert_has(&Graph::new(&valid(BASE), &["web".into()]).to_mermaid(), expected);
}

#[test]
fn a_goto_is_dashed() {
    let domain = valid(changed("paths.web.hops: {use: fw, goto: {path: mail, when: {dscp: ef}}}"));
    let dot = Graph::new(&domain, &[]).to_dot();
    assert_has(dot.lines().find(|line| line.contains("dashed")).unwrap(), "goto mail SI 200 when dscp ef");
}

#[test]
fn sides_owners_and_bypasses_are_named() {
    let domain = valid(changed(
        "functions.nat: {node: left, speaks: ip, inside: {port: sf, vlan: 1}, outside: {port: sf, vlan: 2}, owns: 10.0.0.0/8},
         paths.mail: {spi: 240, sticky: true, enter: outside, hops: {use: nat, bypass: true}}, functions.ids.passive: true",
    ));
    let drawing = Graph::new(&domain, &[]).to_mermaid();
    assert_has(&drawing, "nat<br>speaks ip<br>transparent<br>owns 10.0.0.0/8");
    assert_has(&drawing, "ids<br>speaks mpls<br>passive");
    assert_has(&drawing, "SPI 240, sticky");
    assert_has(&drawing, "mail SI 255, enters outside, may be bypassed");
}

#[test]
fn names_stay_text_in_mermaid() {
    assert_has(
        &awkward().to_mermaid(),
        "a#34;#93;#59; x -#62; y #92;N #60;b#62;#38;lt#59; #37;#37;#123;init#125;",
    );
}

#[test]
fn graphviz_draws_names_as_they_are() {
    let dot = Command::new("dot").arg("-Tjson").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut dot = dot.expect("this test needs Graphviz: install the package graphviz");
    dot.stdin.take().unwrap().write_all(awkward().to_dot().as_bytes()).unwrap();
    let drawn = dot.wait_with_output().unwrap();
    assert!(drawn.status.success());
    assert_has(&String::from_utf8(drawn.stdout).unwrap(), &format!("\"text\": {AWKWARD:?}"));
}
