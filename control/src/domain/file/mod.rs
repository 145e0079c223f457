//! The file as text and as a YAML tree, and the way back from a key to its line.

mod decode;
mod tree;
mod yaml;

use std::fmt;

pub use decode::decode;
pub(super) use tree::{Shape, Value, ValueId};
pub(super) use yaml::to_yaml;

use super::finding::{Aim, Extent, Findings, Step};
use super::problem::{Excerpt, printable};
use super::{Diagnostics, Finding, KeyPath, Problem};

pub const MAX_FILE_SIZE: usize = 128 << 20;

/// Problems beyond this many are shown without their line.
const MAX_EXCERPTS: usize = 100;
/// Of a longer line, an excerpt shows this many characters on either side of the problem's start.
const EXCERPT_REACH: usize = 100;

/// A file that has been parsed.
pub struct Source {
    name: String,
    text: String,
    tree: tree::Tree,
}

/// How far a key's path leads into the file.
pub(super) struct Reached<'a> {
    /// From the top of the file down.
    pub values: Vec<Value<'a>>,
    pub last_key: Option<Value<'a>>,
    /// False where the path names a key that the file leaves out.
    pub whole: bool,
}

impl Source {
    /// Fails where there is no tree to go on with.
    pub(super) fn new(name: &str, bytes: &[u8]) -> Result<(Self, Findings), Diagnostics> {
        if bytes.len() > MAX_FILE_SIZE {
            let message = format!("the file is larger than the limit of {} MiB", MAX_FILE_SIZE >> 20);
            return Err(Diagnostics::of_file(name, message, "check that this is the domain file"));
        }
        let mut source = Self { name: printable(name), text: decode(bytes), tree: Default::default() };
        let mut findings = Findings::default();
        match yaml::parse(&source.text, &mut findings) {
            Ok(tree) => source.tree = tree,
            Err(fatal) => {
                findings.push(fatal);
                return Err(Diagnostics { problems: source.place(findings.into_vec()) });
            }
        }
        Ok((source, findings))
    }

    /// As messages call the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn root(&self) -> Value<'_> {
        self.tree.root()
    }

    /// Gives each finding its line, and puts them in the file's order.
    pub fn place(&self, findings: Vec<Finding>) -> Vec<Problem> {
        let mut placed: Vec<_> =
            findings.into_iter().map(|finding| (self.extent(&finding), finding)).collect();
        placed.sort_by_key(|(extent, _)| extent.start);
        let (mut offset, mut line, mut column) = (0, 1, 1);
        let problem = |(index, (extent, finding)): (usize, (Extent, Finding))| {
            for character in self.text.get(offset..extent.start as usize).unwrap_or_default().chars() {
                (line, column) = if character == '\n' { (line + 1, 1) } else { (line, column + 1) };
                offset += character.len_utf8();
            }
            Problem {
                severity: finding.severity,
                file: self.name.clone(),
                line,
                column,
                key: printable(&finding.key.to_string()),
                message: printable(&finding.message),
                help: printable(&finding.help),
                excerpt: (index < MAX_EXCERPTS).then(|| self.excerpt(offset, extent.len as usize)),
            }
        };
        placed.into_iter().enumerate().map(problem).collect()
    }

    /// `FILE:LINE` of a key, or of the nearest that the file has.
    pub fn line_of(&self, key: &KeyPath) -> String {
        let start = self.extent(&Finding::error(key.clone(), "", "")).start as usize;
        format!("{}:{}", self.name, 1 + self.text.get(..start).unwrap_or_default().matches('\n').count())
    }

    pub(super) fn reach(&self, key: &KeyPath) -> Reached<'_> {
        let mut value = self.root();
        let mut reached = Reached { values: vec![value], last_key: None, whole: false };
        for step in &key.0 {
            (reached.last_key, value) = match (step, value.shape()) {
                (Step::Key(key), _) => match value.entry(key) {
                    Some((key, value)) => (Some(key), value),
                    None => return reached,
                },
                (Step::Index(index), Shape::List) => match value.items().nth(*index) {
                    Some(item) => (None, item),
                    None => return reached,
                },
                // A single value stands for a list of one.
                (Step::Index(_), _) => continue,
            };
            reached.values.push(value);
        }
        Reached { whole: true, ..reached }
    }

    fn extent(&self, finding: &Finding) -> Extent {
        if let Aim::Bytes(extent) = finding.aim {
            return extent;
        }
        let Reached { values, last_key, .. } = self.reach(&finding.key);
        let value = values.last().copied();
        let scalar = value.filter(|value| finding.aim == Aim::Value && value.shape() == Shape::Scalar);
        scalar.or(last_key).or(value).map(Value::extent).unwrap_or_default()
    }

    fn excerpt(&self, start: usize, len: usize) -> Excerpt {
        let (before, after) = self.text.split_at_checked(start).unwrap_or_default();
        let in_line = |character: &char| *character != '\n';
        let before: Vec<char> = before.chars().rev().take_while(in_line).take(EXCERPT_REACH).collect();
        let before: String = before.into_iter().rev().collect();
        let after: String = after.chars().take_while(in_line).take(EXCERPT_REACH).collect();
        let shown = |text: &str| printable(&text.replace('\t', " "));
        let (before, underlined) = (shown(&before), shown(after.get(..len).unwrap_or(&after)));
        Excerpt { underlined: (before.len(), underlined.len()).into(), text: before + &shown(&after) }
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}
