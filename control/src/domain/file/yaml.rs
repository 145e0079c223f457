//! The only module that knows the YAML libraries.
//!
//! serde_yaml writes. It keeps no positions and stops at its first error, so reading takes a parser's events
//! and builds a tree from them.

use granit_parser::{ErrorKind, Event, Parser, ScalarStyle, ScanError};
use hashbrown::HashMap;

use super::tree::{Shape, Tree, ValueId};
use crate::domain::finding::{Aim, Extent, Findings, quoted, shortened};
use crate::domain::{Finding, KeyPath};

const MAX_DEPTH: usize = 32;
/// In one list or mapping.
const MAX_ENTRIES: usize = 1 << 20;
const MAX_VALUES: usize = 25_000_000;
/// The values that all aliases together may stand for. A long scalar counts once for every 32 bytes.
const MAX_ALIASED: usize = 5_000_000;

pub fn to_yaml(value: &impl serde::Serialize) -> String {
    // Writing to a string fails only for shapes that a domain does not have.
    serde_yaml::to_string(value).unwrap_or_default()
}

/// Errors that leave a usable tree go to `findings`.
pub fn parse(text: &str, findings: &mut Findings) -> Result<Tree, Finding> {
    let mut builder = Builder {
        tree: Tree::default(),
        open: Vec::new(),
        anchors: HashMap::new(),
        values: 0,
        aliased: 0,
        findings,
    };
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| builder.syntax_error(&error, text))?;
        let bytes = span.byte_range().unwrap_or_default();
        builder.take(event, Extent::between(bytes.start, bytes.end))?;
    }
    Ok(builder.tree)
}

struct Builder<'a> {
    tree: Tree,
    open: Vec<Open>,
    /// An anchor's value and its weight: how many values it holds, with aliases written out.
    anchors: HashMap<usize, (ValueId, usize)>,
    values: usize,
    aliased: usize,
    findings: &'a mut Findings,
}

/// A list or mapping whose end has not come yet.
struct Open {
    shape: Shape,
    extent: Extent,
    anchor: usize,
    weight: usize,
    children: Vec<ValueId>,
}

impl Builder<'_> {
    fn take(&mut self, event: Event, at: Extent) -> Result<(), Finding> {
        if let Some(tag) = event.tag().filter(|tag| !tag.is_yaml_core_schema()) {
            let message = format!("the tag {} means nothing here", quoted(&tag.original()));
            return Err(self.error(at, message, "write the value itself, in quotes if it starts with `!`"));
        }
        match event {
            Event::Scalar { value, style, anchor_id, .. } => {
                let empty = matches!(style, ScalarStyle::Plain { .. })
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                let id = self.tree.add_scalar(if empty { Shape::Empty } else { Shape::Scalar }, at, &value);
                self.attach(id, anchor_id, 1 + value.len() / 32, at)
            }
            Event::Alias { anchor_id, .. } => self.alias(anchor_id, at),
            Event::SequenceStart { anchor_id, .. } => self.begin(Shape::List, anchor_id, at),
            Event::MappingStart { anchor_id, .. } => self.begin(Shape::Mapping, anchor_id, at),
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => self.end(),
            _ => Ok(()),
        }
    }

    fn alias(&mut self, anchor: usize, at: Extent) -> Result<(), Finding> {
        let Some(&(id, weight)) = self.anchors.get(&anchor) else {
            return Err(self.error(at, "this alias lies inside its own anchor", "write the value out"));
        };
        self.aliased += weight;
        if self.aliased > MAX_ALIASED {
            let message = format!("aliases expand to more than the limit of {MAX_ALIASED} values");
            return Err(self.error(at, message, "use fewer aliases, or none inside anchors"));
        }
        self.attach(id, 0, weight, at)
    }

    fn begin(&mut self, shape: Shape, anchor: usize, extent: Extent) -> Result<(), Finding> {
        if self.open.len() == MAX_DEPTH {
            return Err(too_deep().aimed(Aim::Bytes(extent)));
        }
        self.open.push(Open { shape, extent, anchor, weight: 1, children: Vec::new() });
        Ok(())
    }

    fn end(&mut self) -> Result<(), Finding> {
        let Some(open) = self.open.pop() else { return Ok(()) };
        let id = if open.shape == Shape::List {
            self.tree.add_list(open.extent, &open.children)
        } else {
            let entries = self.entries(open.children.as_chunks().0)?;
            self.tree.add_mapping(open.extent, &entries)
        };
        self.attach(id, open.anchor, open.weight, open.extent)
    }

    fn attach(&mut self, id: ValueId, anchor: usize, weight: usize, at: Extent) -> Result<(), Finding> {
        if anchor != 0 {
            self.anchors.insert(anchor, (id, weight));
        }
        let Some(parent) = self.open.last_mut() else { return self.end_document(id, at) };
        parent.children.push(id);
        parent.weight += weight;
        self.values += 1;
        let per_entry = if parent.shape == Shape::Mapping { 2 } else { 1 };
        if parent.children.len() > MAX_ENTRIES * per_entry {
            let message = format!("a list or mapping has more than the limit of {MAX_ENTRIES} entries");
            return Err(self.error(at, message, "split the domain"));
        }
        if self.values > MAX_VALUES {
            let message = format!("the file has more than the limit of {MAX_VALUES} keys and values");
            return Err(self.error(at, message, "split the domain"));
        }
        Ok(())
    }

    fn end_document(&mut self, root: ValueId, at: Extent) -> Result<(), Finding> {
        match (self.tree.root().shape(), self.tree.value(root).shape()) {
            (_, Shape::Empty) => {}
            (Shape::Empty, _) => self.tree.set_root(root),
            _ => {
                let help = "a file holds one domain: remove the `---` above, or join the two parts";
                return Err(self.error(at, "a second YAML document starts here", help));
            }
        }
        Ok(())
    }

    /// Resolves merge keys. A mapping's own key wins over a merged one, and an earlier merge over a later.
    fn entries(&mut self, written: &[[ValueId; 2]]) -> Result<Vec<[ValueId; 2]>, Finding> {
        let tree = &self.tree;
        let text = |key: ValueId| tree.value(key).text();
        let mut taken = hashbrown::HashSet::with_capacity(written.len());
        let mut own = Vec::with_capacity(written.len());
        for &[key, value] in written {
            let at = tree.value(key).extent();
            if matches!(tree.value(key).shape(), Shape::List | Shape::Mapping) {
                let help = "look for doubled braces, or a template's `{{ }}` that was not filled in";
                return Err(self.error(at, "a key must be plain text", help));
            }
            if text(key) == "<<" || taken.insert(text(key)) {
                own.push([key, value]);
                continue;
            }
            let message = format!("duplicate key {}", quoted(text(key)));
            let path = self.path().key(&shortened(text(key)));
            let finding = Finding::error(path, message, "remove or rename one of the two");
            self.findings.push(finding.aimed(Aim::Bytes(at)));
        }
        if own.len() == taken.len() {
            return Ok(own);
        }
        let mut entries = Vec::new();
        for [key, value] in own {
            if text(key) != "<<" {
                entries.push([key, value]);
                continue;
            }
            let value = tree.value(value);
            for merged in value.items().chain((value.shape() != Shape::List).then_some(value)) {
                if merged.shape() != Shape::Mapping {
                    let at = tree.value(key).extent();
                    return Err(self.error(at, "only mappings can be merged", "write `<<: *ANCHOR`"));
                }
                let new = merged.entries().filter(|(key, _)| taken.insert(key.text()));
                entries.extend(new.map(|(key, value)| [key.id, value.id]));
            }
        }
        Ok(entries)
    }

    fn path(&self) -> KeyPath {
        self.open.iter().fold(KeyPath::default(), |path, open| {
            match (open.shape, open.children.as_chunks::<2>().1) {
                (Shape::List, _) => path.index(open.children.len()),
                (_, [key]) => path.key(&shortened(self.tree.value(*key).text())),
                _ => path,
            }
        })
    }

    fn error(&self, at: Extent, message: impl Into<String>, help: &str) -> Finding {
        Finding::error(self.path(), message, help).aimed(Aim::Bytes(at))
    }

    fn syntax_error(&self, error: &ScanError, text: &str) -> Finding {
        let mut start = error.marker().byte_offset().unwrap_or_default();
        if matches!(error.kind(), ErrorKind::TabInPlainScalar) {
            // The parser points at the value before the line with the tab.
            let rest = text.get(start..).unwrap_or_default();
            start += rest.find('\n').and_then(|end| Some(end + rest.get(end..)?.find('\t')?)).unwrap_or(0);
        }
        let at = Extent::between(start, start);
        let (before, after) = text.split_at_checked(start).unwrap_or_default();
        let line = text.get(before.rfind('\n').map_or(0, |end| end + 1)..).unwrap_or(after);
        let mut indentation =
            line.chars().take_while(|character| character.is_whitespace() && *character != '\n');
        let help = match error.kind() {
            ErrorKind::RecursionLimitExceeded => return too_deep().aimed(Aim::Bytes(at)),
            _ if indentation.any(|character| character != ' ') => {
                "indent with plain spaces: YAML takes no tabs or no-break spaces there"
            }
            _ if line.starts_with("```") => "remove the Markdown fence around the file",
            _ if text.contains(":\u{a0}") => {
                "the file has a no-break space after a `:`; type a plain space there"
            }
            ErrorKind::UnknownAnchor => "define the anchor (`&NAME`) above its first alias (`*NAME`)",
            ErrorKind::UnclosedQuotedScalar | ErrorKind::InvalidQuotedScalarIndent => "close the quotes",
            ErrorKind::UnexpectedCharacter { .. } => "remove the character, or put the value in quotes",
            _ => {
                "check the indentation, brackets and quotes here and on the line above, and the space after each `:`"
            }
        };
        self.error(at, format!("not valid YAML: {}", error.kind()), help)
    }
}

fn too_deep() -> Finding {
    let message = format!("lists and mappings are nested deeper than the limit of {MAX_DEPTH}");
    Finding::error(KeyPath::default(), message, "look for brackets that are not closed")
}
