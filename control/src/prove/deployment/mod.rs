//! What is proved: one domain file, or the files of a BGP domain's nodes and controllers.
//!
//! With several files, each node forwards by its own [`View`]: its file, and what its speaker has learned. The
//! files are also merged into one domain, which only names things and says how they are wired.

mod exchange;
mod gaps;
mod merge;
mod view;

use std::borrow::Cow;

use hashbrown::HashMap;
pub use view::{Numbering, View};

use super::Status;
use crate::domain::{Diagnostics, Domain, Finding, KeyPath, Loaded, Name, Node, Problem, Severity};

pub struct Deployment<'a> {
    files: &'a [Loaded],
    pub(super) domain: Cow<'a, Domain>,
    /// A node without one forwards by `domain`.
    pub(super) views: HashMap<Name, View>,
    /// For the key of each entry of `domain`, its file and its key there. Empty for one file.
    homes: HashMap<KeyPath, (usize, KeyPath)>,
    /// What is known before any packet is walked. Each is in the keys of its file.
    findings: Vec<(usize, Finding)>,
    /// The paths and rules that cannot be `ok` because of that, by their keys in `domain`.
    pub(super) doubts: HashMap<KeyPath, Status>,
    /// BGP may bring more than the files have.
    pub(super) is_open: bool,
}

/// A node that runs one of the files.
#[derive(Clone, Copy)]
struct Runner<'a> {
    file: usize,
    name: &'a str,
    node: &'a Node,
}

impl<'a> Deployment<'a> {
    /// Fails if the files contradict each other about a node or an overlay.
    pub fn new(files: &'a [Loaded]) -> Result<Self, Diagnostics> {
        if let [file] = files {
            return Ok(Self::of_one(file));
        }
        let runners = runners(files);
        let conflicts = merge::conflicts(files, &runners);
        if !conflicts.is_empty() {
            return Err(Diagnostics { problems: placed(files, conflicts) });
        }
        let mut merged = merge::Merged::new(files, &runners);
        let exchange::Outcome { nodes, mut findings, is_open } =
            super::quietly(|| exchange::run(files, &runners));
        let views = nodes.iter().map(|node| (node.runner.name.into(), View::new(node, &merged))).collect();
        let mut gaps = gaps::Gaps::new(files, &runners, &merged);
        nodes.iter().for_each(|node| gaps.look_at(node, &views));
        let (more, doubts) = gaps.finish();
        findings.extend(more);
        findings.append(&mut merged.findings);
        merged.add_policies(&nodes);
        let (domain, homes) = (Cow::Owned(merged.domain), merged.homes);
        Ok(Self { files, domain, views, homes, findings, doubts, is_open })
    }

    pub(super) fn of_one(file: &'a Loaded) -> Self {
        let (files, nodes) = (std::slice::from_ref(file), &file.domain.nodes);
        let is_open = nodes.values().any(|node| node.bgp.is_some());
        // Where no node runs the file, its paths and rules have no effect but through BGP.
        let controllers = runners(files).into_iter().filter(|_| nodes.values().all(Node::is_foreign));
        let findings: Vec<_> = controllers.flat_map(|it| exchange::programs(files, it).findings).collect();
        let left_out = findings.iter().filter(|finding| finding.severity == Severity::Error);
        let doubts = left_out.map(|finding| (finding.key.clone(), Status::Unproven)).collect();
        let findings = findings.into_iter().map(|finding| (0, as_warning(finding))).collect();
        let (views, homes) = Default::default();
        Self { files, domain: Cow::Borrowed(&file.domain), views, homes, findings, doubts, is_open }
    }

    /// How many paths and rules there are to prove.
    pub fn chains(&self) -> usize {
        self.domain.paths.len() + self.domain.classifiers.len()
    }

    /// These findings, with those that the files had before, in the order of the files and their lines.
    pub(super) fn problems(&self, findings: Vec<Finding>) -> Vec<Problem> {
        let at_home = findings.into_iter().map(|mut finding| {
            let file;
            (file, finding.key) = self.home(&finding.key);
            (file, finding)
        });
        let mut problems = placed(self.files, at_home.chain(self.findings.iter().cloned()).collect());
        problems.extend(self.files.iter().flat_map(|file| file.warnings.iter().cloned()));
        let place = |name: &str| self.files.iter().position(|file| file.source.name() == name);
        problems.sort_by_cached_key(|problem| (place(&problem.file), problem.line, problem.column));
        problems
    }

    /// The entries of which `check` has warned, by their keys in `domain`.
    pub(super) fn has_warning(&self) -> impl Fn(&KeyPath) -> bool {
        let entries = self.files.iter().enumerate().flat_map(|(file, loaded)| {
            loaded.warnings.iter().filter_map(move |it| Some((file, it.key.split('.').next()?.to_owned())))
        });
        let entries: hashbrown::HashSet<_> = entries.collect();
        move |key| {
            let (file, key) = self.home(key);
            entries.contains(&(file, key.to_string()))
        }
    }

    /// `FILE:LINE`
    pub(super) fn line_of(&self, key: &KeyPath) -> String {
        let (file, key) = self.home(key);
        self.files.get(file).map(|file| file.source.line_of(&key)).unwrap_or_default()
    }

    fn home(&self, key: &KeyPath) -> (usize, KeyPath) {
        self.homes.get(&key.top_entry()).map_or((0, key.clone()), |(file, entry)| (*file, key.under(entry)))
    }
}

impl Runner<'_> {
    fn is_controller(&self) -> bool {
        self.node.bgp.as_ref().is_some_and(|bgp| bgp.controller)
    }

    fn key(&self) -> KeyPath {
        KeyPath::entry("nodes", self.name)
    }
}

/// A node runs the file that gives it ports, or that makes it a controller.
fn runners(files: &[Loaded]) -> Vec<Runner<'_>> {
    let nodes = files.iter().enumerate().flat_map(|(file, loaded)| {
        loaded.domain.nodes.iter().map(move |(name, node)| Runner { file, name, node })
    });
    nodes.filter(|runner| !runner.node.is_foreign() || runner.is_controller()).collect()
}

fn placed(files: &[Loaded], findings: Vec<(usize, Finding)>) -> Vec<Problem> {
    let mut by_file = vec![Vec::new(); files.len()];
    findings.into_iter().for_each(|(file, finding)| by_file[file].push(finding));
    files.iter().zip(by_file).flat_map(|(file, findings)| file.source.place(findings)).collect()
}

fn as_warning(mut finding: Finding) -> Finding {
    finding.severity = Severity::Warning;
    finding
}
