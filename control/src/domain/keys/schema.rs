//! The JSON Schema of the file, for editors.

use serde_json::{Map, Value as Json, json};

use super::{Form, Key, Keys, Need, Section};
use crate::domain::Domain;

/// It knows each key and the form of its value. Whether names and labels fit together is for `check`.
pub fn schema() -> Json {
    let mut schema =
        json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "chainring domain file"});
    if let (Some(schema), Json::Object(domain)) = (schema.as_object_mut(), of::<Domain>()) {
        schema.extend(domain);
    }
    schema
}

pub(super) fn of<S: Section>() -> Json {
    let mut keys = Schema::default();
    S::blank().keys(&mut keys);
    let mut schema = json!({"type": "object", "properties": keys.properties, "additionalProperties": false});
    if !keys.required.is_empty() {
        schema["required"] = keys.required.into();
    } else if keys.choices.is_empty() {
        schema["type"] = json!(["object", "null"]);
    }
    if !keys.choices.is_empty() {
        schema["oneOf"] = keys.choices.iter().map(|name| json!({"required": [name]})).collect();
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
        self.choices = names.to_vec();
    }

    fn ignore(&mut self, prefix: &'static str) {
        self.ignored = Some(prefix);
    }
}
