//! Fills the model from the tree, and goes on after an error so that one run finds them all.

use arrayvec::ArrayVec;
use hashbrown::HashSet;

use super::{Form, Key, Keys, Need, Section};
use crate::domain::file::{Reached, Shape, Value, ValueId};
use crate::domain::finding::{Aim, Findings, closest, listed, quoted, shortened};
use crate::domain::{Domain, Finding, KeyPath, Severity, Source};

/// More than any section has.
const MAX_KEYS: usize = 40;

/// Where the model holds a stand-in for what could not be read.
#[derive(Default)]
pub struct Damage {
    unreadable: HashSet<ValueId>,
    /// Mappings that lack a key, or have an unknown one that may be a slip for it.
    incomplete: HashSet<ValueId>,
}

impl Damage {
    /// Whether a finding about the model may be no more than an echo of what the reader has reported.
    pub fn explains(&self, source: &Source, finding: &Finding) -> bool {
        if self.unreadable.is_empty() && self.incomplete.is_empty() {
            return false;
        }
        let unreadable = |value: &Value| self.unreadable.contains(&value.id);
        let Reached { values, whole, .. } = source.reach(&finding.key);
        let last = values.last();
        finding.severity == Severity::Warning
            || values.iter().any(unreadable)
            || source.root().entries().take(MAX_KEYS).any(|(_, section)| unreadable(&section))
            || last.is_some_and(|last| {
                last.entries().take(MAX_KEYS).any(|(_, value)| whole && unreadable(&value))
            })
            || last.is_some_and(|last| {
                self.incomplete.contains(&last.id) && (!whole || last.shape() == Shape::Mapping)
            })
    }
}

pub(in crate::domain) fn read(root: Value, findings: Findings) -> (Domain, Findings, Damage) {
    let mut reader = Reader { path: Vec::new(), findings, damage: Damage::default() };
    let domain = reader.section(root);
    (domain, reader.findings, reader.damage)
}

pub(super) struct Reader<'a> {
    path: Vec<Step<'a>>,
    pub findings: Findings,
    damage: Damage,
}

#[derive(Clone, Copy)]
pub(super) enum Step<'a> {
    Key(&'a str),
    Index(usize),
}

impl<'a> Reader<'a> {
    /// Reads a value one step below the present one.
    pub fn below<F: Form>(&mut self, step: Step<'a>, value: Value<'a>, form: &F) -> Option<F::Value> {
        self.path.push(step);
        let read = form.read(self, value);
        self.path.pop();
        if read.is_none() {
            self.damage.unreadable.insert(value.id);
        }
        read
    }

    pub fn section<S: Section>(&mut self, value: Value<'a>) -> S {
        let mut section = S::blank();
        if !matches!(value.shape(), Shape::Mapping | Shape::Empty) {
            self.wrong_shape(value, "keys with values", "write `KEY: VALUE`, with a space after the colon");
            return section;
        }
        let (known, missing) = Default::default();
        let mut keys = Mapping { reader: self, value, known, found: 0, missing, ignored: None };
        section.keys(&mut keys);
        keys.finish();
        section
    }

    pub fn wrong_shape(&mut self, value: Value, expected: &str, help: &str) {
        let found = match value.shape() {
            Shape::Empty => "nothing".into(),
            Shape::Scalar => quoted(value.text()),
            Shape::List => "a list".into(),
            Shape::Mapping => "keys with values".into(),
        };
        self.error(format!("expected {expected}, found {found}"), help);
        self.damage.unreadable.insert(value.id);
    }

    pub fn error(&mut self, message: impl Into<String>, help: impl Into<String>) {
        self.findings.push(Finding::error(self.path(), message, help));
    }

    pub fn warn(&mut self, message: impl Into<String>, help: impl Into<String>) {
        self.findings.push(Finding::warning(self.path(), message, help));
    }

    /// An error about a key of the present mapping.
    pub fn key_error(&mut self, key: &str, message: impl Into<String>, help: impl Into<String>) {
        self.findings.push(Finding::error(self.path().key(&shortened(key)), message, help).aimed(Aim::Key));
    }

    fn path(&self) -> KeyPath {
        self.path.iter().fold(KeyPath::default(), |path, step| match *step {
            Step::Key(key) => path.key(&shortened(key)),
            Step::Index(index) => path.index(index),
        })
    }
}

/// One section while it is read.
struct Mapping<'r, 'a> {
    reader: &'r mut Reader<'a>,
    value: Value<'a>,
    known: ArrayVec<&'static str, MAX_KEYS>,
    found: usize,
    /// Each is a choice of keys, and what to do. They are reported last, when slips of the pen are known.
    missing: Vec<(Vec<&'static str>, String)>,
    ignored: Option<&'static str>,
}

impl Keys for Mapping<'_, '_> {
    fn key<F: Form>(&mut self, Key { name, about, need }: Key, field: &mut F::Value, form: F) {
        self.known.push(name);
        let value = self.value.entry(name).map(|(_, value)| value);
        self.found += usize::from(value.is_some());
        match (value, need) {
            (None, Need::Required) => self.missing.push((vec![name], format!("add `{name}`: {about}"))),
            (None, _) => {}
            (Some(value), Need::Optional) if value.shape() == Shape::Empty => {}
            (Some(value), Need::Required | Need::FilledIfPresent) if is_empty(value) => {
                let or_remove = if need == Need::Required { "" } else { ", or remove the key" };
                self.reader.key_error(name, format!("`{name}` is empty"), format!("give {about}{or_remove}"));
                self.reader.damage.unreadable.insert(value.id);
            }
            (Some(value), _) => {
                if let Some(read) = self.reader.below(Step::Key(name), value, &form) {
                    *field = read;
                }
            }
        }
    }

    fn one_or_more(&mut self, names: &[&'static str]) {
        if names.iter().all(|name| self.value.entry(name).is_none_or(|(_, value)| is_empty(value))) {
            self.missing.push((names.to_vec(), "add one of them".into()));
        }
    }

    fn exactly_one(&mut self, names: &[&'static str]) {
        self.one_or_more(names);
        let value = self.value;
        let mut present =
            names.iter().filter(|name| value.entry(name).is_some_and(|(_, value)| !is_empty(value)));
        if let (Some(first), Some(second)) = (present.next(), present.next()) {
            self.reader.key_error(
                second,
                format!("`{first}` and `{second}` exclude each other"),
                "remove one",
            );
        }
    }

    fn refuse(&mut self, name: &'static str, message: &str, help: &str) {
        let damage = &self.reader.damage;
        let damaged = |id| damage.unreadable.contains(&id) || damage.incomplete.contains(&id);
        if !self.value.entries().any(|(_, value)| damaged(value.id)) {
            self.reader.key_error(name, message, help);
        }
        self.reader.damage.incomplete.insert(self.value.id);
    }

    fn ignore(&mut self, prefix: &'static str) {
        self.ignored = Some(prefix);
    }
}

impl Mapping<'_, '_> {
    fn finish(mut self) {
        if self.found == self.value.entries().len() && self.missing.is_empty() {
            return;
        }
        for key in self.value.entries().map(|(key, _)| key.text()) {
            if !self.known.contains(&key) && !self.ignored.is_some_and(|prefix| key.starts_with(prefix)) {
                self.unknown(key);
            }
        }
        for (names, help) in self.missing {
            self.reader.damage.incomplete.insert(self.value.id);
            self.reader.error(format!("{} is missing", listed(names.iter(), "or")), help);
        }
    }

    fn unknown(&mut self, key: &str) {
        let known = self.known.iter().copied();
        let (meant, help) = match key.split_once(':') {
            Some((name, _)) if self.known.contains(&name) => {
                (Some(name), "put a space after the colon".into())
            }
            _ if key.starts_with(|first: char| first.is_ascii_digit()) => {
                (None, "if it belongs to the key before, write that key's values as a list: `[a, b]`".into())
            }
            _ => (closest(key, known.clone()), self.reader.findings.suggest(key, known, "remove it")),
        };
        self.reader.damage.incomplete.insert(self.value.id);
        self.missing.retain(|(names, _)| !names.iter().any(|name| Some(*name) == meant));
        self.reader.key_error(key, format!("unknown key {}", quoted(key)), help);
    }
}

fn is_empty(value: Value) -> bool {
    value.shape() == Shape::Empty || value.shape() == Shape::List && value.items().len() == 0
}
