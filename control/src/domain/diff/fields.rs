//! The differences between two entries, key by key as the file has them.

use hashbrown::HashSet;
use serde::Serialize;
use serde_json::{Map, Value as Json};

use super::{Change, ChangeKind, Effect, Impact};
use crate::domain::KeyPath;
use crate::domain::keys::brief;

/// Lists whose order means nothing or follows from their items. They are compared item by item.
const SETS: [&str; 7] = ["hops", "routes", "addresses", "accept-from", "peers", "pools", "owns"];
/// Mappings whose entries come and go as a whole.
const NAMED: [&str; 2] = ["ports", "overlays"];

pub struct Difference {
    /// The keys below the entry. None where the entry itself came or went.
    fields: Vec<String>,
    pub kind: ChangeKind,
    detail: String,
}

impl Difference {
    pub fn whole(kind: ChangeKind, detail: String) -> Self {
        Self { fields: Vec::new(), kind, detail }
    }

    pub fn field(&self, depth: usize) -> Option<&str> {
        self.fields.get(depth).map(String::as_str)
    }

    pub fn into_change(self, entry: KeyPath, effect: Effect) -> Change {
        let key = self.fields.iter().fold(entry, |key, field| key.key(field)).to_string();
        let (impact, effect) = effect.unwrap_or((Impact::None, ""));
        Change { kind: self.kind, key, detail: self.detail, impact, effect: effect.into() }
    }
}

/// For two entries that differ.
pub fn compare<T: Serialize>(old: Option<&T>, new: Option<&T>) -> Vec<Difference> {
    let mut walk = Walk::default();
    match (old.map(to_json), new.map(to_json)) {
        (Some(old), Some(new)) => walk.values(Some(&old), Some(&new)),
        (old, new) => walk.leaves(old.as_ref(), new.as_ref()),
    }
    if walk.found.is_empty() {
        let detail = "a password, or the order of a list".into();
        walk.found.push(Difference { fields: vec!["*".into()], kind: ChangeKind::Changed, detail });
    }
    walk.found
}

pub fn to_json(value: &impl Serialize) -> Json {
    serde_json::to_value(value).unwrap_or_default()
}

#[derive(Default)]
struct Walk {
    at: Vec<String>,
    found: Vec<Difference>,
}

impl Walk {
    fn values(&mut self, old: Option<&Json>, new: Option<&Json>) {
        let within =
            |names: &[&str], up| self.at.iter().rev().nth(up).is_some_and(|at| names.contains(&at.as_str()));
        let in_named = self.at.len() == 2 && within(&NAMED, 1);
        let is_entries = within(&["labels"], 0) && old.or(new).is_some_and(|list| list[0].is_object());
        match old.or(new) {
            _ if old == new => {}
            _ if in_named && (old.is_none() || new.is_none()) => self.leaves(old, new),
            Some(Json::Object(_))
                if old.or(new) != Some(&Json::Object(Map::new())) || old.and(new).is_some() =>
            {
                self.mappings(old, new);
            }
            Some(Json::Array(_)) if within(&SETS, 0) || is_entries => self.sets(items(old), items(new)),
            _ => self.leaves(old, new),
        }
    }

    fn mappings(&mut self, old: Option<&Json>, new: Option<&Json>) {
        let [old, new] = [old, new].map(|mapping| mapping.and_then(Json::as_object));
        let keys: indexmap::IndexSet<&String> = old.into_iter().chain(new).flat_map(Map::keys).collect();
        for key in keys {
            self.at.push(key.clone());
            self.values(old.and_then(|old| old.get(key)), new.and_then(|new| new.get(key)));
            self.at.pop();
        }
    }

    fn sets(&mut self, old: &[Json], new: &[Json]) {
        let [before, after] = [old, new].map(|items| items.iter().collect::<HashSet<_>>());
        old.iter().filter(|item| !after.contains(item)).for_each(|item| self.leaves(Some(item), None));
        new.iter().filter(|item| !before.contains(item)).for_each(|item| self.leaves(None, Some(item)));
    }

    fn leaves(&mut self, old: Option<&Json>, new: Option<&Json>) {
        let (kind, detail) = match (old.map(brief), new.map(brief)) {
            (Some(old), Some(new)) => (ChangeKind::Changed, format!("{old} -> {new}")),
            (Some(old), None) => (ChangeKind::Removed, old),
            (None, new) => (ChangeKind::Added, new.unwrap_or_default()),
        };
        self.found.push(Difference { fields: self.at.clone(), kind, detail });
    }
}

fn items(list: Option<&Json>) -> &[Json] {
    list.and_then(Json::as_array).map_or(&[], Vec::as_slice)
}
