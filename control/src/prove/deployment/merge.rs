//! Several files as one domain, in which each node, function, path and rule has one name and one number.

use hashbrown::HashMap;

use super::Runner;
use super::exchange::Informed;
use crate::bgp::{self, learned_spi};
use crate::domain::*;

pub struct Merged {
    pub domain: Domain,
    /// For the key of each entry, its file and its key there.
    pub homes: HashMap<KeyPath, (usize, KeyPath)>,
    pub files: Vec<Places>,
    /// Each function by the name of its SFIR, and each path by its overlay and SPI.
    pub instances: HashMap<Instance, usize>,
    pub paths: HashMap<(Option<Name>, u32), usize>,
    pub findings: Vec<(usize, Finding)>,
}

pub type Instance = (Option<Distinguisher>, Option<FunctionType>);

/// Where the entries of a file are in the merged domain.
#[derive(Default)]
pub struct Places {
    pub functions: Vec<Option<usize>>,
    pub rules: std::ops::Range<usize>,
    /// It has a controller, so its paths and rules are announced.
    pub is_announced: bool,
}

/// The files must use one name for each node and each overlay, and only one of them may run a node.
pub fn conflicts(files: &[Loaded], runners: &[Runner]) -> Vec<(usize, Finding)> {
    let (mut by_endpoint, mut by_name, mut by_target) = (HashMap::new(), HashMap::new(), HashMap::new());
    let mut findings = Vec::new();
    let mut refuse = |file: usize, key, what: String, other: usize, help| {
        let message = format!("{what} in {}", files[other].source.name());
        findings.extend((other != file).then(|| (file, Finding::error(key, message, help))));
    };
    for (at, runner) in runners.iter().enumerate() {
        if let Some(first) = runners[..at].iter().find(|first| first.name == runner.name) {
            let what = format!("node `{}` also runs the file", runner.name);
            refuse(runner.file, runner.key(), what, first.file, "give each node ports in one file only");
        }
    }
    for (file, loaded) in files.iter().enumerate() {
        for (name, node) in &loaded.domain.nodes {
            let key = || KeyPath::entry("nodes", name);
            let &mut (other, known) = by_name.entry(name).or_insert((file, node));
            if !known.endpoint.iter().any(|it| node.endpoint.contains(it)) && known.endpoint != node.endpoint
            {
                let what = format!("node `{name}` has another endpoint");
                refuse(file, key().key("endpoint"), what, other, "give different nodes different names");
            }
            for endpoint in &node.endpoint {
                let &mut (other, known) = by_endpoint.entry(endpoint).or_insert((file, name));
                if known != name {
                    let what = format!("{endpoint} is the endpoint of node `{known}`");
                    refuse(file, key().key("endpoint"), what, other, "give a node one name in all files");
                }
            }
            for (overlay, target) in
                node.overlays.iter().filter_map(|(name, it)| Some((name, it.route_target?)))
            {
                let &mut (other, known) = by_target.entry(target).or_insert((file, overlay));
                if known != overlay {
                    let (key, what) = (
                        key().key("overlays").key(overlay),
                        format!("{target} is the route target of overlay `{known}`"),
                    );
                    refuse(file, key, what, other, "give an overlay one name in all files");
                }
            }
        }
    }
    findings
}

impl Merged {
    pub fn new(files: &[Loaded], runners: &[Runner]) -> Self {
        let (domain, homes, instances, paths, findings) = Default::default();
        let places = (0..files.len()).map(|file| Places {
            is_announced: runners.iter().any(|it| it.file == file && it.is_controller()),
            ..Places::default()
        });
        let mut merged = Self { domain, homes, files: places.collect(), instances, paths, findings };
        // What only a controller lists is nothing that a node knows of.
        let forwards = |file: usize| runners.iter().any(|it| it.file == file && !it.node.is_foreign());
        let listed = (0..files.len()).filter(|&file| forwards(file)).flat_map(|file| {
            files[file].domain.nodes.iter().map(move |(name, node)| Runner { file, name, node })
        });
        for Runner { file, name, node } in runners.iter().copied().chain(listed) {
            if !merged.domain.nodes.contains_key(name) {
                merged.domain.nodes.insert(name.into(), node.clone());
                merged.homes.insert(KeyPath::entry("nodes", name), (file, KeyPath::entry("nodes", name)));
            }
        }
        merged.add_functions(files, runners, forwards);
        // A path keeps the name that its controller gave it.
        let mut order: Vec<usize> = (0..files.len()).collect();
        order.sort_by_key(|&file| !merged.files[file].is_announced);
        order.iter().for_each(|&file| merged.name_paths(file, &files[file].domain));
        order.iter().for_each(|&file| merged.add_paths(file, files));
        // A node tries its own rules first.
        order.sort_by_key(|&file| (merged.files[file].is_announced, file));
        order.iter().for_each(|&file| merged.add_rules(file, &files[file], runners));
        let metadata = files.iter().flat_map(|file| &file.domain.metadata);
        metadata.for_each(|(name, it)| _ = merged.domain.metadata.entry(name.clone()).or_insert(it.clone()));
        merged
    }

    /// The rules of the controllers' files, each with its place.
    pub fn announced_rules(&self) -> impl Iterator<Item = (usize, &Classifier)> {
        let places = self.files.iter().filter(|file| file.is_announced).flat_map(|file| file.rules.clone());
        places.map(|place| (place, &self.domain.classifiers[place]))
    }

    /// A function is as its node's file has it. Another file names it by its RD and type, or by its node and name.
    fn add_functions(&mut self, files: &[Loaded], runners: &[Runner], forwards: impl Fn(usize) -> bool) {
        let runs = |node: &str| runners.iter().find(|runner| runner.name == node).map(|runner| runner.file);
        let functions: Vec<_> = files.iter().map(|file| bgp::functions_with_rds(&file.domain)).collect();
        let mut by_name = HashMap::new();
        for is_own in [true, false] {
            for (file, functions) in functions.iter().enumerate() {
                self.files[file].functions.resize(functions.len(), None);
                let all = functions.iter().enumerate();
                for (at, (name, function)) in
                    all.filter(|(_, (_, it))| (runs(&it.node) == Some(file)) == is_own)
                {
                    let known = self.instances.get(&(function.rd, function.kind)).filter(|_| !is_own);
                    let known = known.or(by_name.get(&(&function.node, name))).copied();
                    let is_new =
                        known.is_none() && (is_own || (runs(&function.node).is_none() && forwards(file)));
                    let place = if is_new { Some(self.add_function(file, name, function)) } else { known };
                    by_name.extend(place.map(|place| ((&function.node, name), place)));
                    self.files[file].functions[at] = place;
                }
            }
        }
    }

    fn add_function(&mut self, file: usize, name: &str, function: &Function) -> usize {
        let is_taken = self.domain.functions.contains_key(name);
        let unique = if is_taken { format!("{name} on {}", function.node) } else { name.into() };
        self.homes.insert(KeyPath::entry("functions", &unique), (file, KeyPath::entry("functions", name)));
        let place = self.domain.functions.insert_full(unique, function.clone()).0;
        self.instances.entry((function.rd, function.kind)).or_insert(place);
        place
    }

    fn name_paths(&mut self, file: usize, domain: &Domain) {
        for (name, path) in &domain.paths {
            self.paths.entry((path.overlay.clone(), path.spi)).or_insert_with(|| {
                let is_taken =
                    self.domain.paths.contains_key(name) || self.domain.functions.contains_key(name);
                let unique = if is_taken { format!("{name} with SPI {}", path.spi) } else { name.clone() };
                self.homes.insert(KeyPath::entry("paths", &unique), (file, KeyPath::entry("paths", name)));
                self.domain.paths.insert_full(unique, Path::new(path.spi, Vec::new())).0
            });
        }
    }

    fn add_paths(&mut self, file: usize, files: &[Loaded]) {
        let domain = &files[file].domain;
        for (name, path) in &domain.paths {
            let mut path = path.clone();
            path.reverse = path.reverse.map(|name| self.rename(file, domain, &name));
            for hop in &mut path.hops {
                hop.candidates.named.iter_mut().for_each(|name| *name = self.rename(file, domain, name));
                hop.set_gotos(self.renamed_gotos(file, domain, hop));
            }
            let place = self.paths[&(path.overlay.clone(), path.spi)];
            let Some((known_as, known)) = self.domain.paths.get_index_mut(place) else { continue };
            if known.hops.is_empty() {
                *known = path;
            } else if known.hops != path.hops {
                let other = files[self.homes[&KeyPath::entry("paths", known_as)].0].source.name();
                let message = format!("path `{known_as}` in {other} has this SPI, and other hops");
                let finding = Finding::warning(KeyPath::entry("paths", name), message, "make them alike");
                self.findings.push((file, finding));
            }
        }
    }

    fn add_rules(&mut self, file: usize, loaded: &Loaded, runners: &[Runner]) {
        let is_announced = self.files[file].is_announced;
        let first = self.domain.classifiers.len();
        self.files[file].rules = first..first + loaded.domain.classifiers.len();
        for (index, rule) in loaded.domain.classifiers.iter().enumerate() {
            let mut rule = rule.clone();
            // A controller without ports classifies nothing itself, so a rule on it is a rule for all.
            rule.nodes.retain(|name| !runners.iter().any(|it| it.name == name && it.node.is_foreign()));
            let gets_it = |it: &&Runner| it.file == file || (is_announced && it.node.bgp.is_some());
            let is_meant =
                |it: &&Runner| rule.nodes.is_empty() || rule.nodes.iter().any(|name| name == it.name);
            let classifiers = runners.iter().filter(gets_it).filter(is_meant).filter(|it| it.node.has_edge());
            // No node has the empty name, and no name at all would be every node.
            rule.nodes = classifiers.map(|runner| runner.name.into()).chain([Name::new()]).collect();
            rule.name.get_or_insert_with(|| format!("classifiers[{index}] of {}", loaded.source.name()));
            let chains = match &mut rule.action {
                Action::Steer(steer) => std::slice::from_mut(steer),
                Action::Spread(chains) => chains,
                _ => &mut [][..],
            };
            for name in chains.iter_mut().flat_map(|steer| &mut steer.through) {
                *name = self.rename(file, &loaded.domain, name);
            }
            self.homes.insert(
                KeyPath::classifier(self.domain.classifiers.len()),
                (file, KeyPath::classifier(index)),
            );
            self.domain.classifiers.push(rule);
        }
    }

    /// Gives each hop the gotos that some node's policy has made of its change sequences, so that they are tried.
    pub fn add_policies(&mut self, nodes: &[Informed]) {
        let has_policy =
            |it: &&Informed| it.runner.node.bgp.iter().any(|bgp| !bgp.change_sequences.is_empty());
        for Informed { runner, domain, .. } in nodes.iter().filter(has_policy) {
            for (_, path) in domain.paths.iter().filter(|(name, _)| bgp::is_learned(name)) {
                let Some(&place) = self.paths.get(&(path.overlay.clone(), path.spi)) else { continue };
                for hop in path.hops.iter().filter(|hop| hop.goto.is_some()) {
                    let mut own = self.renamed_gotos(runner.file, domain, hop);
                    let known = self.domain.paths[place].hops.iter_mut().find(|known| known.si == hop.si);
                    let Some(known) = known else { continue };
                    own.retain(|goto| goto.when.is_some() || goto.share.is_some());
                    own.retain(|goto| known.gotos().all(|other| other != goto));
                    known.set_gotos(known.gotos().cloned().chain(own).collect::<Vec<_>>());
                }
            }
        }
    }

    fn renamed_gotos(&self, file: usize, domain: &Domain, hop: &Hop) -> Vec<Goto> {
        hop.gotos().map(|goto| Goto { path: self.rename(file, domain, &goto.path), ..goto.clone() }).collect()
    }

    /// The merged domain's name for a path or function of a file. What it lacks gets a name that leads nowhere.
    fn rename(&self, file: usize, domain: &Domain, name: &str) -> Name {
        let learned = || Some((name.split_once('@').map(|(_, overlay)| overlay.into()), learned_spi(name)?));
        let path = domain.paths.get(name).map(|path| (path.overlay.clone(), path.spi)).or_else(learned);
        if let Some(path) = path {
            let known = self.paths.get(&path).and_then(|&place| self.domain.paths.get_index(place));
            return known.map_or(name, |(name, _)| name).into();
        }
        let place = domain.functions.get_index_of(name).and_then(|at| *self.files[file].functions.get(at)?);
        let known = place.and_then(|place| self.domain.functions.get_index(place));
        known.map_or_else(|| format!("{name} of no node"), |(name, _)| name.clone())
    }
}
