//! Where `verify` warns that the proxy cannot tell two chains apart.

use chainring_control::domain;
use chainring_control::prove::verify;

const ONE_ARMED: &str = "port: sf, mac: '02:00:00:00:0f:01'";
const TWO_SIDED: &str = "inside: {port: sf, vlan: 1}, outside: {port: sf, vlan: 2}";

const PAIR: &str = "
  out: {spi: 100, reverse: back, hops: {use: box}}
  back: {spi: 101, reverse: out, enter: outside, hops: {use: box}}";
const TWO_PATHS: &str =
    "{red: {spi: 100, hops: {use: box}}, blue: {spi: 101, hops: [{use: box}, {use: ids}]}}";

/// Why the proxy is said to confuse the chains of the function `box`, which has these keys.
fn doubts(keys: &str, paths: &str, rules: &str) -> Vec<String> {
    let file = format!(
        "version: 1
nodes:
  a:
    endpoint: 192.0.2.1
    ports:
      lan: {{interface: lan, role: edge, addresses: 198.51.100.1/24}}
      wan: {{interface: wan, role: edge, addresses: 203.0.113.1/24}}
      sf: {{interface: sf, role: service}}
functions:
  box: {{node: a, speaks: ip, {keys}}}
  ids: {{node: a, port: sf, mac: '02:00:00:00:0f:02', labels: [500, 600]}}
paths: {paths}
classifiers: {rules}"
    );
    let loaded = domain::parse("file.yaml", file.as_bytes()).unwrap_or_else(|refusal| panic!("{refusal}"));
    let warnings = verify(&loaded, || ()).warnings;
    let why = |warning: &domain::Problem| {
        let text = warning.to_string();
        let (_, why) = text.split_once("the proxy cannot tell the chains of function `box` apart: ")?;
        Some(why.lines().next()?.to_owned())
    };
    warnings.iter().filter_map(why).collect()
}

#[track_caller]
fn assert_doubts(doubts: Vec<String>, why: &str) {
    assert!(doubts.len() == 1 && doubts[0].starts_with(why), "{doubts:?}");
}

#[test]
fn a_nat_needs_one_hop_and_one_chain_for_each_side() {
    let rules = "[{port: lan, steer: out}, {port: wan, steer: back}]";
    for nat in ["type: nat", "type: nat64", "owns: 198.18.0.0/28"] {
        let one_armed = doubts(&format!("{ONE_ARMED}, {nat}"), PAIR, rules);
        assert_doubts(one_armed, "it serves both SI 255 of path out and SI 255 of path back");
        assert_eq!(doubts(&format!("{TWO_SIDED}, {nat}"), PAIR, rules), [""; 0]);
    }
    assert_eq!(doubts(&format!("{ONE_ARMED}, type: firewall"), PAIR, rules), [""; 0]);
    let rules = "[{match: {protocol: tcp}, steer: [out, ids]}, {steer: out}]";
    assert_doubts(
        doubts(&format!("{TWO_SIDED}, type: nat"), PAIR, rules),
        "rules classifiers[0] and classifiers[1] bring it flows on different chains",
    );
}

#[test]
fn a_chain_may_pass_each_side_once() {
    let twice =
        |second: &str| format!("{{ring: {{spi: 100, hops: [{{use: box}}, {{use: ids}}, {second}]}}}}");
    assert_doubts(doubts(ONE_ARMED, &twice("{use: box}"), "{steer: ring}"), "path ring passes it twice");
    assert_doubts(doubts(TWO_SIDED, &twice("{use: box}"), "{steer: ring}"), "path ring passes it twice");
    assert_eq!(doubts(TWO_SIDED, &twice("{use: box, enter: outside}"), "{steer: ring}"), [""; 0]);
    assert_doubts(
        doubts(ONE_ARMED, TWO_PATHS, "{name: both, steer: [red, blue]}"),
        "rule both passes it twice",
    );

    let by_goto =
        "{red: {spi: 100, hops: [{use: box}, {goto: {path: blue}}]}, blue: {spi: 101, hops: {use: box}}}";
    assert_doubts(doubts(ONE_ARMED, by_goto, "{steer: red}"), "path red passes it twice");
    let either = "{red: {spi: 100, hops: {use: box, goto: {path: blue, when: {protocol: tcp}}}},
        blue: {spi: 101, hops: {use: box}}}";
    assert_eq!(doubts(ONE_ARMED, either, "{steer: red}"), [""; 0]);
}

#[test]
fn rules_on_two_ports_must_not_share_a_flow() {
    let with = |rules: &str| doubts(ONE_ARMED, TWO_PATHS, rules);
    for rules in [
        "[{port: lan, steer: red}, {port: wan, steer: blue}]",
        "[{port: lan, match: {src: 10.1.0.0/16}, steer: red}, {match: {src: 10.0.0.0/8}, steer: blue}]",
        "[{port: lan, steer: red}, {port: wan, steer: [red, ids]}]",
    ] {
        assert_doubts(with(rules), "rules classifiers[0] and classifiers[1] can bring it one flow");
    }
    for rules in [
        "[{port: lan, steer: red}, {port: wan, steer: red}]",
        "[{match: {protocol: tcp}, steer: red}, {steer: blue}]",
        "[{match: {protocol: tcp}, steer: red}, {port: lan, steer: blue}]",
        "[{port: lan, match: {src: 10.1.0.0/16}, steer: red}, {port: wan, match: {src: 10.2.0.0/16}, steer: blue}]",
        "[{port: lan, match: {port: 80}, steer: red}, {port: wan, match: {port: 80}, steer: red}, {steer: blue}]",
    ] {
        assert_eq!(with(rules), [""; 0], "{rules}");
    }
}
