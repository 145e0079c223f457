//! The model in the file's shape, without the keys that hold their default.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Value as Json};

use super::{Form, Key, Keys, Need, Section};
use crate::domain::finding::shortened;
use crate::domain::*;

pub(super) fn write<S: Section>(section: &S) -> Json {
    let [defaults, mut written] = [S::blank(), section.clone()].map(|mut section| {
        let mut writer = Writer(Vec::new());
        section.keys(&mut writer);
        writer.0
    });
    let mut defaults = defaults.into_iter().map(|(_, default)| default);
    written.retain(|(key, value)| defaults.next().as_ref() != Some(value) || key.need == Need::Required);
    Json::Object(written.into_iter().map(|(key, value)| (key.name.into(), value)).collect::<Map<_, _>>())
}

struct Writer(Vec<(Key, Json)>);

impl Keys for Writer {
    fn key<F: Form>(&mut self, key: Key, field: &mut F::Value, form: F) {
        self.0.push((key, form.write(field)));
    }
}

macro_rules! serialize_as_in_the_file {
    ($($section:ty),+) => {$(
        impl Serialize for $section {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                write(self).serialize(serializer)
            }
        }
    )+};
}

serialize_as_in_the_file!(Node, Port, Function, Path, Hop, Classifier, Match, Metadata);

/// In the file's shape, with BGP passwords hidden. It goes entry by entry, so a large domain is never held twice.
impl Serialize for Domain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { nodes, functions, paths, classifiers, metadata } = self;
        let mut file = serializer.serialize_map(None)?;
        file.serialize_entry("version", &1)?;
        file.serialize_entry("nodes", nodes)?;
        file.serialize_entry("functions", functions)?;
        file.serialize_entry("paths", paths)?;
        file.serialize_entry("classifiers", classifiers)?;
        file.serialize_entry("metadata", metadata)?;
        file.end()
    }
}

impl Domain {
    /// The domain as a file, with BGP passwords hidden.
    pub fn to_yaml(&self) -> String {
        file::to_yaml(self)
    }
}

/// `dst 203.0.113.0/24, protocol tcp`
impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = write(self);
        let terms =
            written.as_object().into_iter().flatten().map(|(key, value)| format!("{key} {}", brief(value)));
        match &terms.collect::<Vec<_>>()[..] {
            [] => f.write_str("everything"),
            terms => f.write_str(&terms.join(", ")),
        }
    }
}

/// In YAML's flow style, as people write short entries. A long one is cut.
pub fn brief(value: &Json) -> String {
    let join = |parts: Vec<String>| shortened(&parts.join(", "));
    match value {
        Json::String(text) => text.clone(),
        Json::Array(items) if items.len() == 1 && !items[0].is_object() => brief(&items[0]),
        Json::Array(items) => format!("[{}]", join(items.iter().map(brief).collect())),
        Json::Object(entries) => {
            format!(
                "{{{}}}",
                join(entries.iter().map(|(key, value)| format!("{key}: {}", brief(value))).collect())
            )
        }
        other => other.to_string(),
    }
}
