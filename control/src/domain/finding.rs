//! What is wrong with a domain, told by key and not yet by line.

use std::cell::Cell;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub severity: Severity,
    pub key: KeyPath,
    pub message: String,
    /// What to do about it.
    pub help: String,
    pub(super) aim: Aim,
}

/// The part of the file to underline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Aim {
    Value,
    Key,
    /// For what the tree does not hold, such as the second of two equal keys.
    Bytes(Extent),
}

/// A range of the decoded file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Extent {
    pub start: u32,
    pub len: u32,
}

impl Finding {
    pub fn error(key: KeyPath, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { severity: Severity::Error, key, message: message.into(), help: help.into(), aim: Aim::Value }
    }

    pub fn warning(key: KeyPath, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(key, message, help) }
    }

    pub(super) fn aimed(self, aim: Aim) -> Self {
        Self { aim, ..self }
    }
}

/// The way from the top of the file to a value, such as `paths.web.hops[1].use`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct KeyPath(pub(super) Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Key(String),
    Index(usize),
}

impl KeyPath {
    /// An entry of a named section, such as `paths.web`.
    pub fn entry(section: &str, name: &str) -> Self {
        Self::default().key(section).key(name)
    }

    pub fn classifier(index: usize) -> Self {
        Self::default().key("classifiers").index(index)
    }

    pub fn hop(path: &str, index: usize) -> Self {
        Self::entry("paths", path).key("hops").index(index)
    }

    pub fn key(mut self, key: &str) -> Self {
        self.0.push(Step::Key(key.into()));
        self
    }

    pub fn index(mut self, index: usize) -> Self {
        self.0.push(Step::Index(index));
        self
    }

    /// The node, function, path or rule that it lies in.
    pub(crate) fn top_entry(&self) -> Self {
        Self(self.0.iter().take(2).cloned().collect())
    }

    /// The same key of another such entry.
    pub(crate) fn under(&self, entry: &Self) -> Self {
        Self(entry.0.iter().chain(self.0.iter().skip(2)).cloned().collect())
    }
}

impl Display for KeyPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(depth, step)| match step {
            Step::Key(key) if depth == 0 => f.write_str(key),
            Step::Key(key) => write!(f, ".{key}"),
            Step::Index(index) => write!(f, "[{index}]"),
        })
    }
}

/// The findings of one file. Their number and the work spent on suggestions are both bounded.
#[derive(Debug, Default)]
pub(super) struct Findings {
    errors: Vec<Finding>,
    warnings: Vec<Finding>,
    compared: Cell<usize>,
}

impl Findings {
    /// Of errors, and of warnings.
    const MAX: usize = 250_000;
    /// Pairs of letters. Without a bound, many wrong names among many right ones would take quadratic time.
    const MAX_COMPARED: usize = 50_000_000;

    pub fn push(&mut self, finding: Finding) {
        let list = if finding.severity == Severity::Error { &mut self.errors } else { &mut self.warnings };
        if list.len() < Self::MAX {
            list.push(finding);
        } else if list.len() == Self::MAX {
            let message = format!("more than {} findings; the rest are left out", Self::MAX);
            list.push(Finding { message, help: "fix these, then check again".into(), ..finding });
        }
    }

    /// "did you mean" with the nearest of `known`, else the whole choice if that is short.
    pub fn suggest<'a>(
        &self,
        wrong: &str,
        known: impl Iterator<Item = &'a str> + Clone,
        otherwise: &str,
    ) -> String {
        const LONGEST_CHOICE: usize = 32;
        let affordable = |name: &&str| {
            self.compared.set(self.compared.get().saturating_add(name.len() * wrong.len()));
            self.compared.get() < Self::MAX_COMPARED
        };
        if let Some(near) = closest(wrong, known.clone().take_while(affordable)) {
            return format!("did you mean `{near}`?");
        }
        let choice: Vec<&str> = known.take(LONGEST_CHOICE + 1).collect();
        if choice.is_empty() || choice.len() > LONGEST_CHOICE {
            return otherwise.into();
        }
        format!("{otherwise}; known here: {}", choice.join(", "))
    }

    pub fn into_vec(mut self) -> Vec<Finding> {
        self.errors.append(&mut self.warnings);
        self.errors
    }
}

/// The one of `known` that `wrong` is most likely a slip for.
pub(crate) fn closest<'a>(wrong: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let wrong = wrong.trim().to_lowercase().replace('_', "-");
    let tolerance = (wrong.len() / 3).clamp(1, 3);
    known
        .filter(|name| name.len().abs_diff(wrong.len()) <= tolerance)
        .map(|name| (strsim::osa_distance(&wrong, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= tolerance && *distance < wrong.len())
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// "`a`, `b` or `c`". A long list is cut short.
pub(crate) fn listed(items: impl Iterator<Item = impl Display>, last_word: &str) -> String {
    const LONGEST: usize = 8;
    let mut items: Vec<String> = items.take(LONGEST + 1).map(|item| format!("`{item}`")).collect();
    let cut = items.len() > LONGEST;
    let last = items.pop().unwrap_or_default();
    if items.is_empty() {
        return last;
    }
    format!("{} {last_word} {}", items.join(", "), if cut { "others" } else { &last })
}

/// Text from the file in backquotes, cut to a length that suits a message.
pub(super) fn quoted(text: &str) -> String {
    format!("`{}`", shortened(text))
}

pub(super) fn shortened(text: &str) -> String {
    const LONGEST: usize = 255;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}
