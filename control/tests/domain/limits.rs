//! Past a limit the refusal is quick and clear. These tests would run out of time or memory if it were not.

use chainring_control::domain::{MAX_FILE_SIZE, load};

use crate::support::*;

#[test]
fn an_endless_file() {
    let report = load("/dev/zero").unwrap_err().to_string();
    assert_has(&report, &format!("larger than the limit of {} MiB", MAX_FILE_SIZE >> 20));
}

#[test]
fn deep_nesting() {
    for opener in ["[", "{a: ", "- "] {
        assert_has(&only_error(opener.repeat(1_000_000)), "nested deeper than the limit of 32");
    }
}

#[test]
fn aliases_that_multiply() {
    let level = |n: usize| format!("x-{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 10].join(", "));
    let file = format!("x-0: &a0 x\n{}", (1..20).map(level).collect::<String>());
    assert_has(&only_error(file), "aliases expand to more than the limit");
    assert_has(&only_error("x-a: &a [*a]"), "inside its own anchor");
}

#[test]
fn metadata_and_stack_depth() {
    let value = |bytes| changed(&format!("metadata.tag.value: {}", "ab".repeat(bytes)));
    assert_eq!(valid(value(1024)).metadata["tag"].value.len(), 1024);
    assert_has(&only_error(value(1025)), "the limit is 1024");

    let stack = |units| changed(&format!("classifiers: [{{steer: [{}]}}]", "mail,".repeat(units)));
    assert_eq!(valid(stack(32)).classifiers[0].steers_through().len(), 32);
    assert_has(&only_error(stack(33)), "a stack of 66 labels, and the limit is 64");
}

#[test]
fn a_path_with_more_hops_than_sis() {
    let path = |hops| retyped("[{use: fw}, {use: ids}]", &format!("[{}]", "{use: fw},".repeat(hops)));
    assert_eq!(valid(path(255)).paths["web"].hops[254].si, 1);
    assert_has(&only_error(path(256)), "a path has 255 hops at most");
}

#[test]
fn many_wrong_names_among_many_right_ones_on_one_line() {
    const COUNT: usize = 20_000;
    let entries = |entry: fn(usize) -> String| (0..COUNT).map(entry).collect::<String>();
    let functions = entries(|n| format!("function{n}: {{node: far}}, "));
    let paths = entries(|n| format!("p{n}: {{spi: {}, hops: {{use: fnuction{n}}}}}, ", n + 16));
    let file = format!(
        "{{version: 1, nodes: {{far: {{endpoint: '::1'}}}}, functions: {{{functions}}}, paths: {{{paths}}}}}"
    );
    let found = problems(&file);
    assert_eq!(found.len(), COUNT);
    assert_eq!(found[0].help, "did you mean `function0`?");
    assert!(found[0].render().len() < 2000);
    assert!(file[found[COUNT - 1].column - 1..].starts_with("fnuction19999"));
}

#[test]
fn a_shadowed_rule_is_found_among_many() {
    let rule = |port| format!("  - {{match: {{dst: 10.0.0.0/8, dst-port: {port}}}, steer: web}}\n");
    let rules: String = (1..=20_000).chain([15_000]).map(rule).collect();
    let found = problems(retyped("classifiers:\n", &format!("classifiers:\n{rules}")));
    assert_eq!(found.len(), 1);
    assert_has(&found[0].to_string(), "classifiers[20000]: the rule is shadowed: classifiers[14999]");
}
