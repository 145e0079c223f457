//! The file's keys.
//!
//! Each mapping lists its keys once, in [`Section::keys`]. The reader, the writer and the JSON Schema all
//! walk that list, so they cannot disagree.

mod bfd_key;
mod bgp;
mod chain;
mod classifier;
mod collections;
mod dtls;
mod function;
mod node;
mod numbers;
mod reader;
mod schema;
mod segments;
mod texts;
mod vrrp;
mod writer;

use collections::{List, Maybe, keyed, nested};
pub(super) use numbers::label_in;
use numbers::{Flag, Number};
use reader::Reader;
pub(super) use reader::read;
pub use schema::schema;
use serde_json::Value as Json;
use texts::NAME;
pub(super) use writer::brief;

use super::Domain;
use super::file::Value;

/// One way to write a value in the file.
trait Form {
    type Value;

    /// `None` once the reader has been told what is wrong.
    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Self::Value>;
    fn write(&self, value: &Self::Value) -> Json;
    fn schema(&self) -> Json;
}

/// A mapping with fixed keys.
trait Section: Clone {
    /// Holds the default of every optional key, and any value for the others.
    fn blank() -> Self;
    /// Shows `keys` each key with the field that it fills.
    fn keys(&mut self, keys: &mut impl Keys);
}

/// Something that walks a section's keys.
trait Keys {
    fn key<F: Form>(&mut self, key: Key, field: &mut F::Value, form: F);

    /// The file must have one of these keys, and no second.
    fn exactly_one(&mut self, _names: &[&'static str]) {}

    /// At least one of these keys must be there.
    fn one_or_more(&mut self, _names: &[&'static str]) {}

    /// The keys read so far contradict each other.
    fn refuse(&mut self, _name: &'static str, _message: &str, _help: &str) {}

    /// Keys that start like this may hold anything.
    fn ignore(&mut self, _prefix: &'static str) {}

    fn required<F: Form>(&mut self, name: &'static str, field: &mut F::Value, form: F, about: &'static str) {
        self.key(Key { name, about, need: Need::Required }, field, form);
    }

    fn optional<F: Form>(&mut self, name: &'static str, field: &mut F::Value, form: F, about: &'static str) {
        self.key(Key { name, about, need: Need::Optional }, field, form);
    }

    fn maybe<F: Form>(
        &mut self,
        name: &'static str,
        field: &mut Option<F::Value>,
        form: F,
        about: &'static str,
    ) {
        self.optional(name, field, Maybe(form), about);
    }

    fn list<F: Form>(&mut self, name: &'static str, field: &mut Vec<F::Value>, form: F, about: &'static str) {
        self.optional(name, field, List(form), about);
    }

    fn flag(&mut self, name: &'static str, field: &mut bool, about: &'static str) {
        self.optional(name, field, Flag, about);
    }

    /// A list that narrows what a rule applies to.
    fn filter<F: Form>(
        &mut self,
        name: &'static str,
        field: &mut Vec<F::Value>,
        form: F,
        about: &'static str,
    ) {
        self.key(Key { name, about, need: Need::FilledIfPresent }, field, List(form));
    }
}

#[derive(Clone, Copy)]
struct Key {
    name: &'static str,
    about: &'static str,
    need: Need,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Required,
    /// An empty value is the same as no key.
    Optional,
    /// An empty value could be meant as "nothing" or as "everything".
    FilledIfPresent,
}

impl Section for Domain {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.ignore("x-");
        keys.required("version", &mut 1u8, Number::within(1, 1), "the version of this format, which is 1");
        keys.optional("nodes", &mut self.nodes, keyed(NAME, nested()), "forwarders and classifiers, by name");
        keys.optional("functions", &mut self.functions, keyed(NAME, nested()), "service functions, by name");
        keys.optional("paths", &mut self.paths, keyed(NAME, nested()), "service function paths, by name");
        keys.list(
            "classifiers",
            &mut self.classifiers,
            nested(),
            "rules for traffic from outside; the first match wins",
        );
        keys.optional("metadata", &mut self.metadata, keyed(NAME, nested()), "metadata entries, by name");

        for (name, path) in &mut self.paths {
            let gotos = path
                .hops
                .iter_mut()
                .flat_map(|hop| hop.goto.as_deref_mut().into_iter().chain(&mut hop.other_gotos));
            gotos.filter(|goto| goto.path.is_empty()).for_each(|goto| goto.path.clone_from(name));
        }
        // A path takes the opposite of its reverse's side, so it has to know that reverse.
        let sided = self.paths.iter().filter(|(_, path)| path.names_a_side());
        let pairs: Vec<_> =
            sided.filter_map(|(name, path)| Some((name.clone(), path.reverse.clone()?))).collect();
        for (name, reverse) in pairs {
            if let Some(reverse) = self.paths.get_mut(&reverse) {
                reverse.reverse.get_or_insert(name);
            }
        }
    }
}
