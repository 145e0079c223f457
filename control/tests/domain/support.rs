use chainring_control::domain::{Domain, Loaded, Problem, parse};
use serde_yaml::{Mapping, Value};

pub const BASE: &str = include_str!("base.yaml");

/// The base file after `changes`, whose keys are dotted paths. A null value removes the key.
pub fn changed_by(changes: &Mapping) -> String {
    let mut file: Value = serde_yaml::from_str(BASE).expect("the base is YAML");
    for (path, value) in changes {
        let path = path.as_str().expect("a dotted path");
        *path.split('.').fold(&mut file, |at, key| &mut at[key]) = value.clone();
    }
    remove_nulls(&mut file);
    serde_yaml::to_string(&file).expect("YAML can be written")
}

fn remove_nulls(value: &mut Value) {
    if let Value::Mapping(entries) = value {
        entries.retain(|_, value| !value.is_null());
        entries.values_mut().for_each(remove_nulls);
    }
}

/// `changes` is the inside of a flow mapping.
pub fn changed(changes: &str) -> String {
    changed_by(&serde_yaml::from_str(&format!("{{{changes}}}")).expect("the changes are YAML"))
}

pub fn loaded(file: impl AsRef<[u8]>) -> Loaded {
    parse("domain.yaml", file.as_ref()).unwrap_or_else(|refusal| panic!("{refusal}"))
}

pub fn valid(file: impl AsRef<[u8]>) -> Domain {
    loaded(file).domain
}

/// Errors and warnings alike.
pub fn problems(file: impl AsRef<[u8]>) -> Vec<Problem> {
    parse("domain.yaml", file.as_ref()).map_or_else(|refusal| refusal.problems, |loaded| loaded.warnings)
}

/// The file's one error, as a line.
pub fn only_error(file: impl AsRef<[u8]>) -> String {
    match &problems(file)[..] {
        [only] if only.is_error() => only.to_string(),
        others => panic!("expected one error: {others:#?}"),
    }
}

/// The base file with a piece of its text replaced.
pub fn retyped(from: &str, to: &str) -> String {
    assert!(BASE.contains(from), "the base has no {from}");
    BASE.replacen(from, to, 1)
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
