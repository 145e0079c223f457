//! Runs the cases in `rules/`. Each changes the base domain, and names the one error or warning that
//! follows, or none.

use serde::Deserialize;
use serde_yaml::Mapping;

use crate::support::{changed_by, problems};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    set: Mapping,
    error: Option<String>,
    warning: Option<String>,
}

fn run(cases: &str) {
    let mut cases: serde_yaml::Value = serde_yaml::from_str(cases).expect("the cases are YAML");
    cases.apply_merge().expect("merges resolve");
    let cases: Vec<Case> = serde_yaml::from_value(cases).expect("a list of cases");
    let failure = |Case { set, error, warning }: Case| {
        let expected =
            error.map(|text| format!("error: {text}")).or(warning.map(|text| format!("warning: {text}")));
        let found: Vec<String> = problems(changed_by(&set)).iter().map(ToString::to_string).collect();
        let agrees =
            found.len() == expected.iter().len() && found.iter().zip(&expected).all(|(a, b)| a.contains(b));
        (!agrees).then(|| format!("{set:?}\n  expected {expected:?}\n  found {found:#?}"))
    };
    let failures: Vec<String> = cases.into_iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn nodes_and_functions() {
    run(include_str!("rules/nodes.yaml"));
}

#[test]
fn kinds_of_function() {
    run(include_str!("rules/functions.yaml"));
}

#[test]
fn labels() {
    run(include_str!("rules/labels.yaml"));
}

#[test]
fn paths() {
    run(include_str!("rules/paths.yaml"));
}

#[test]
fn classifiers() {
    run(include_str!("rules/classifiers.yaml"));
}

#[test]
fn tenants() {
    run(include_str!("rules/tenants.yaml"));
}

#[test]
fn dtls() {
    run(include_str!("rules/dtls.yaml"));
}
