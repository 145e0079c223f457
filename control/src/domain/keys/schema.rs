//! The JSON Schema of the file, for editors.

use serde_json::{Map, Value as Json, json};

use super::{Form, Key, Keys, Need, Section};
use crate::domain::Domain;

/// It knows each key and the form of its value. Whether names and labels fit together is for `check`.
pub fn schema() -> Json {
    let (mut domain, mut sections) = (of::<Domain>(), Map::new());
    hoist(&mut domain["properties"], &mut sections);
    domain["$schema"] = "https://json-schema.org/draft/2020-12/schema".into();
    domain["title"] = "chainring domain file".into();
    domain["$defs"] = sections.into();
    domain
}

/// Moves each section, known by its title, to `sections`, and leaves a reference in its place.
fn hoist(schema: &mut Json, sections: &mut Map<String, Json>) {
    match schema {
        Json::Array(items) => items.iter_mut().for_each(|item| hoist(item, sections)),
        Json::Object(object) => {
            object.values_mut().for_each(|value| hoist(value, sections));
            let Some(Json::String(title)) = object.shift_remove("title") else { return };
            let mut reference = Map::from_iter([("$ref".into(), format!("#/$defs/{title}").into())]);
            reference.extend(object.shift_remove_entry("description"));
            sections.insert(title, std::mem::replace(object, reference).into());
        }
        _ => {}
    }
}

pub(super) fn of<S: Section>() -> Json {
    let mut keys = Schema::default();
    S::blank().keys(&mut keys);
    let mut schema = json!({"type": "object", "properties": keys.properties, "additionalProperties": false});
    schema["title"] = std::any::type_name::<S>().trim_end_matches('>').rsplit(':').next().into();
    if !keys.required.is_empty() {
        schema["required"] = keys.required.into();
    } else if keys.choices.is_empty() {
        schema["type"] = json!(["object", "null"]);
    }
    if !keys.choices.is_empty() {
        schema[if keys.are_exclusive { "oneOf" } else { "anyOf" }] =
            keys.choices.iter().map(|name| json!({"required": [name]})).collect();
    }
    if let Some(prefix) = keys.ignored {
        schema["patternProperties"] = json!({format!("^{prefix}"): {}});
    }
    schema
}

#[derive(Default)]
struct Schema {
    properties: Map<String, Json>,
    required: Vec<&'static str>,
    choices: Vec<&'static str>,
    are_exclusive: bool,
    ignored: Option<&'static str>,
}

impl Keys for Schema {
    fn key<F: Form>(&mut self, key: Key, field: &mut F::Value, form: F) {
        let mut schema = form.schema();
        schema["description"] = key.about.into();
        match form.write(field) {
            _ if key.need == Need::Required => self.required.push(key.name),
            Json::Null | Json::Array(_) | Json::Object(_) => {}
            default => schema["default"] = default,
        }
        self.properties.insert(key.name.into(), schema);
    }

    fn exactly_one(&mut self, names: &[&'static str]) {
        (self.choices, self.are_exclusive) = (names.to_vec(), true);
    }

    fn one_or_more(&mut self, names: &[&'static str]) {
        self.choices = names.to_vec();
    }

    fn ignore(&mut self, prefix: &'static str) {
        self.ignored = Some(prefix);
    }
}
