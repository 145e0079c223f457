//! The examples, the schema and the reference agree with the reader, and what is written reads back.

use std::collections::BTreeSet;
use std::fs;

use chainring_control::domain::{load, schema};
use chainring_control::prove::verify;
use serde_json::Value;

use crate::support::*;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

fn read(file: &str) -> String {
    fs::read_to_string(format!("{ROOT}/{file}")).expect(file)
}

#[test]
fn every_example_is_valid_and_delivers_and_reads_back() {
    let files = fs::read_dir(format!("{ROOT}/config")).unwrap().map(|entry| entry.unwrap().path());
    let examples: Vec<_> =
        files.filter(|file| file.extension().is_some_and(|ending| ending == "yaml")).collect();
    assert!(examples.len() >= 10);
    for file in examples {
        let loaded = load(&file).unwrap_or_else(|refusal| panic!("{refusal}"));
        let warns = fs::read_to_string(&file).unwrap().contains("`check` warns");
        assert_eq!(!loaded.warnings.is_empty(), warns, "{:?}", loaded.warnings);

        let proof = verify(&loaded, || ());
        assert!(proof.ok, "{:#?}", proof.errors);

        let mut domain = loaded.domain;
        let (yaml, json) = (domain.to_yaml(), serde_json::to_string(&domain).unwrap());
        for peer in domain.nodes.values_mut().flat_map(|node| &mut node.bgp).flat_map(|bgp| &mut bgp.peers) {
            if let Some(password) = &mut peer.password {
                assert!(!yaml.contains(&*password) && !json.contains(&*password));
                *password = "(hidden)".into();
            }
        }
        assert_eq!(valid(yaml), domain);
        assert_eq!(valid(json), domain);
    }
}

#[test]
fn the_committed_schema_is_current() {
    let committed: Value = serde_json::from_str(&read("config/domain.schema.json")).unwrap();
    assert!(committed == schema(), "run `chainring schema > config/domain.schema.json`");
}

/// The sections and keys that `value` uses. Panics at a key that `part` does not allow.
fn follow(root: &Value, part: &Value, value: &Value, used: &mut BTreeSet<String>) {
    let name = part["$ref"].as_str().map_or("", |reference| reference.trim_start_matches("#/$defs/"));
    let part = root["$defs"].get(name).unwrap_or(part);
    for choice in part["anyOf"].as_array().into_iter().flatten() {
        follow(root, choice, value, used);
    }
    for item in value.as_array().into_iter().flatten() {
        follow(root, &part["items"], item, used);
    }
    for (key, value) in value.as_object().into_iter().flatten() {
        match part.get("properties") {
            Some(properties) => {
                used.insert(format!("{name}.{key}"));
                follow(root, properties.get(key).expect(key), value, used);
            }
            None => follow(root, &part["additionalProperties"], value, used),
        }
    }
}

#[test]
fn every_key_of_the_schema_is_read_written_and_documented() {
    let schema = schema();
    let sections =
        schema["$defs"].as_object().unwrap().iter().map(|(name, section)| (name.as_str(), section));
    let mut keys = BTreeSet::new();
    let reference = read("docs/domain-file.md");
    for (name, section) in sections.chain([("", &schema)]) {
        for key in section["properties"].as_object().unwrap().keys() {
            assert!(reference.contains(&format!("`{key}`")), "docs/domain-file.md lacks {name}.{key}");
            keys.insert(format!("{name}.{key}"));
        }
    }
    let mut used = BTreeSet::new();
    follow(&schema, &schema, &serde_json::to_value(valid(read("config/every-key.yaml"))).unwrap(), &mut used);
    assert_eq!(keys.difference(&used).collect::<Vec<_>>(), [""; 0], "config/every-key.yaml lacks these");
}
