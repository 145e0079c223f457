//! What the files say and a node has not got. No walk would show it: the packets just take another way.

use hashbrown::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};

use super::exchange::{self, Informed};
use super::merge::Merged;
use super::{Runner, View, as_warning};
use crate::bgp::{route_of_function, routes_of_rule};
use crate::domain::finding::listed;
use crate::domain::{Finding, KeyPath, Loaded, Name, Severity};
use crate::prove::Status;

const NO_ROUTE: &str = "no route for it gets there";
const HELP: &str = "compare `route-target`, `controller` and `peers` in the files";

pub struct Gaps<'a> {
    merged: &'a Merged,
    findings: Vec<(usize, Finding)>,
    doubts: HashMap<KeyPath, Status>,
    /// The nodes that lack an entry of the merged domain, by its key and the reason.
    lacking: IndexMap<(KeyPath, String), (Status, IndexSet<&'a str>)>,
}

impl<'a> Gaps<'a> {
    /// Starts with what the controllers cannot announce.
    pub fn new(files: &[Loaded], runners: &[Runner], merged: &'a Merged) -> Self {
        let mut gaps =
            Self { merged, findings: Vec::new(), doubts: HashMap::new(), lacking: IndexMap::new() };
        let keys: HashMap<_, _> = merged.homes.iter().map(|(key, home)| (home, key)).collect();
        for &controller in runners.iter().filter(|runner| runner.is_controller()) {
            let file = controller.file;
            // A node that runs the file has no need of BGP for it.
            let is_run = runners.iter().any(|it| it.file == file && !it.node.is_foreign());
            for finding in exchange::programs(files, controller).findings {
                let key =
                    keys.get(&(file, finding.key.clone())).filter(|_| finding.severity == Severity::Error);
                gaps.doubts.extend(key.filter(|_| !is_run).map(|&key| (key.clone(), Status::Fails)));
                gaps.findings.push((file, if is_run { as_warning(finding) } else { finding }));
            }
            let is_known = |name: &Name| runners.iter().any(|runner| runner.name == name);
            let rules = merged.files[file].rules.clone().zip(&files[file].domain.classifiers);
            for (place, _) in rules.filter(|(_, rule)| !rule.nodes.iter().all(is_known)) {
                gaps.doubts.entry(KeyPath::classifier(place)).or_insert(Status::Unproven);
            }
        }
        gaps
    }

    pub fn look_at(&mut self, node: &Informed<'a>, views: &HashMap<Name, View>) {
        let (merged, name) = (self.merged, node.runner.name);
        let Some(view) = views.get(name).filter(|_| node.runner.node.bgp.is_some()) else { return };
        let problems: HashMap<_, _> =
            node.learned.problems().into_iter().map(|it| (it.route, it.problem)).collect();
        let reason = |route: String| problems.get(&route).map_or(NO_ROUTE, String::as_str).to_owned();

        let installed: HashSet<_> =
            node.domain.paths.values().map(|path| (path.overlay.clone(), path.spi)).collect();
        for origin in node.learned.path_origins() {
            let path = (origin.overlay, origin.spi);
            let known = merged.paths.get(&path).and_then(|&place| merged.domain.paths.get_index(place));
            if let Some(((known, _), problem)) =
                known.zip(origin.problem).filter(|_| !installed.contains(&path))
            {
                self.lacks(name, KeyPath::entry("paths", known), problem, Status::Fails);
            }
        }

        let rules: HashSet<&Name> =
            node.domain.classifiers.iter().filter_map(|rule| rule.name.as_ref()).collect();
        let own = &merged.files[node.runner.file].rules;
        for (place, rule) in merged.announced_rules().filter(|(place, _)| !own.contains(place)) {
            if rule.nodes.iter().any(|it| it == name)
                && let Some((route, _)) = routes_of_rule(rule).find(|(_, learned)| !rules.contains(learned))
            {
                self.lacks(name, KeyPath::classifier(place), reason(route), Status::Fails);
            }
        }

        let functions: HashSet<usize> = view.numbering.functions.iter().flatten().copied().collect();
        for (place, (known, function)) in merged.domain.functions.iter().enumerate() {
            let is_announced =
                views.contains_key(&function.node) && merged.domain.nodes[&function.node].bgp.is_some();
            let is_wanted =
                function.overlay.as_ref().is_none_or(|it| node.runner.node.overlays.contains_key(it));
            if is_announced && is_wanted && !functions.contains(&place) {
                let reason = route_of_function(function).map_or(NO_ROUTE.into(), reason);
                self.lacks(name, KeyPath::entry("functions", known), reason, Status::Ok);
            }
        }
    }

    fn lacks(&mut self, node: &'a str, key: KeyPath, reason: String, status: Status) {
        // What is not announced at all has been reported.
        if self.doubts.get(&key) != Some(&Status::Fails) {
            self.lacking.entry((key, reason)).or_insert((status, IndexSet::new())).1.insert(node);
        }
    }

    /// The findings, each in the keys of its file, and the entries that cannot be `ok`.
    pub fn finish(mut self) -> (Vec<(usize, Finding)>, HashMap<KeyPath, Status>) {
        for ((key, reason), (status, nodes)) in self.lacking {
            let Some((file, home)) = self.merged.homes.get(&key).cloned() else { continue };
            let message =
                format!("BGP does not put it in force on {}: {reason}", listed(nodes.iter(), "and"));
            let finding = Finding::error(home, message, HELP);
            self.findings.push((file, if status == Status::Fails { finding } else { as_warning(finding) }));
            self.doubts.extend((status == Status::Fails).then_some((key, status)));
        }
        (self.findings, self.doubts)
    }
}
