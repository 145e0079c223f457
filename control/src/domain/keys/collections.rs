//! Forms that hold other forms.

use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use indexmap::IndexMap;
use serde_json::{Value as Json, json};

use super::reader::{Reader, Step};
use super::texts::Scalar;
use super::{Form, Section, schema, writer};
use crate::domain::file::{Shape, Value};
use crate::domain::finding::quoted;

pub struct Maybe<F>(pub F);

impl<F: Form> Form for Maybe<F> {
    type Value = Option<F::Value>;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Self::Value> {
        self.0.read(reader, value).map(Some)
    }

    fn write(&self, value: &Self::Value) -> Json {
        value.as_ref().map_or(Json::Null, |value| self.0.write(value))
    }

    fn schema(&self) -> Json {
        self.0.schema()
    }
}

/// A single value stands for a list of one.
pub struct List<F>(pub F);

impl<F: Form> Form for List<F> {
    type Value = Vec<F::Value>;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Self::Value> {
        if value.shape() != Shape::List {
            return self.0.read(reader, value).map(|only| vec![only]);
        }
        let mut items = Vec::with_capacity(value.items().len());
        for (index, item) in value.items().enumerate() {
            items.extend(reader.below(Step::Index(index), item, &self.0));
        }
        (items.len() == value.items().len()).then_some(items)
    }

    fn write(&self, items: &Self::Value) -> Json {
        items.iter().map(|item| self.0.write(item)).collect()
    }

    fn schema(&self) -> Json {
        json!({"anyOf": [{"type": ["array", "null"], "items": self.0.schema()}, self.0.schema()]})
    }
}

/// A list that is written as its item while it has only one.
pub struct OneOrList<F>(pub List<F>);

impl<F: Form> Form for OneOrList<F> {
    type Value = Vec<F::Value>;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Self::Value> {
        self.0.read(reader, value)
    }

    fn write(&self, items: &Self::Value) -> Json {
        if let [only] = &items[..] { self.0.0.write(only) } else { self.0.write(items) }
    }

    fn schema(&self) -> Json {
        self.0.schema()
    }
}

/// A mapping whose keys the user chooses.
pub struct Keyed<K, F, H>(K, F, PhantomData<H>);

pub fn keyed<K, F, H>(key: K, value: F) -> Keyed<K, F, H> {
    Keyed(key, value, PhantomData)
}

impl<K: Scalar<Value: Hash + Eq>, F: Form, H: BuildHasher + Default> Form for Keyed<K, F, H> {
    type Value = IndexMap<K::Value, F::Value, H>;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Self::Value> {
        if value.shape() != Shape::Mapping && (value.shape() != Shape::List || value.items().len() > 0) {
            reader.wrong_shape(value, "named entries", "write each as `NAME: ...`, without a dash before it");
            return None;
        }
        let mut entries = IndexMap::with_capacity_and_hasher(value.entries().len(), H::default());
        for (key, value) in value.entries() {
            let entry = reader.below(Step::Key(key.text()), value, &self.1);
            match (self.0.parse_decoded(key.text()), entry) {
                (Err(complaint), _) => reader.key_error(key.text(), complaint.message, complaint.help),
                (Ok(name), _) if entries.contains_key(&name) => {
                    let message =
                        format!("duplicate key: {} spells an earlier one differently", quoted(key.text()));
                    reader.key_error(key.text(), message, "remove one of the two");
                }
                (Ok(name), entry) => entries.extend(entry.map(|entry| (name, entry))),
            }
        }
        Some(entries)
    }

    fn write(&self, entries: &Self::Value) -> Json {
        let name = |key| Scalar::write(&self.0, key).as_str().unwrap_or_default().to_owned();
        Json::Object(entries.iter().map(|(key, value)| (name(key), self.1.write(value))).collect())
    }

    fn schema(&self) -> Json {
        json!({"type": ["object", "null"], "additionalProperties": self.1.schema()})
    }
}

/// A section as the value of a key.
pub struct Nested<S>(PhantomData<S>);

pub fn nested<S>() -> Nested<S> {
    Nested(PhantomData)
}

impl<S: Section> Form for Nested<S> {
    type Value = S;

    /// A faulty section still counts as there, so that what refers to it is not reported too.
    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<S> {
        Some(reader.section(value))
    }

    fn write(&self, section: &S) -> Json {
        writer::write(section)
    }

    fn schema(&self) -> Json {
        schema::of::<S>()
    }
}
