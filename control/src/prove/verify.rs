//! Every rule, path and candidate, and what came of each.

use std::sync::Arc;

use dataplane::DropReason;
use dataplane::wire::ethernet::Ethernet;
use hashbrown::HashSet;
use indexmap::{IndexMap, IndexSet};

use super::diagnose::{Diagnosis, Kind};
use super::explore::{Explorer, Trial};
use super::network::Network;
use super::proof::{Outcome, PathProof, Proof, RuleProof, Status};
use super::tenants::Passage;
use super::walk::{End, Visit, Walk};
use super::wires::Socket;
use super::{Deployment, bench, fragile, proxied};
use crate::domain::catalog::{Catalog, Stop};
use crate::domain::finding::listed;
use crate::domain::{Action, Domain, Finding, KeyPath, Loaded, Match, Problem, Role, Severity};

/// Of a rule's `dst` prefixes, this many are tried one by one.
const MAX_DESTINATIONS: usize = 64;

/// Proves one file. `progress` is called once for each rule and each path.
pub fn verify(loaded: &Loaded, progress: impl FnMut()) -> Proof {
    Deployment::of_one(loaded).verify(progress)
}

impl Deployment<'_> {
    /// `progress` is called once for each of its [`chains`](Self::chains).
    pub fn verify(&self, mut progress: impl FnMut()) -> Proof {
        let mut domain = bench::runnable(&self.domain);
        bench::add_path_rules(&mut domain);
        let domain = Arc::new(domain);
        let (catalog, first_rule) = (Catalog::new(&domain), self.domain.paths.len());
        let mut network = Network::new(self, &domain, &catalog);
        let mut record = Record {
            first_rule,
            is_open: self.is_open,
            outcomes: vec![Outcome::default(); domain.classifiers.len()],
            ..Record::default()
        };
        super::quietly(|| {
            for rule in (first_rule..domain.classifiers.len()).chain(0..first_rule) {
                if rule >= first_rule || !record.has_seen_all_of(&catalog, rule) {
                    record.prove(&mut network, rule);
                }
                progress();
            }
        });
        record.into_proof(self, &catalog)
    }
}

/// Paths and rules share their numbers: each path has a rule of its own before the file's.
#[derive(Default)]
struct Record<'a> {
    first_rule: usize,
    /// BGP may bring more than the files have.
    is_open: bool,
    walks: usize,
    outcomes: Vec<Outcome>,
    /// Each hop with a function that served it.
    served: HashSet<(usize, &'a str)>,
    /// With the rules that they are of.
    passages: IndexSet<(usize, Passage)>,
    /// By key and message, with the help and the chains that it concerns.
    findings: IndexMap<(KeyPath, String), (Severity, String, IndexSet<String>)>,
}

impl<'a> Record<'a> {
    fn has_seen_all_of(&self, catalog: &Catalog, path: usize) -> bool {
        let Some((name, _)) = catalog.domain.paths.get_index(path) else { return true };
        let seen = |stop: &Stop| {
            let mut functions = catalog.group(stop).functions.iter();
            stop.hop.stack || functions.all(|(function, _)| self.served.contains(&(stop.id, *function)))
        };
        match self.outcomes[path].status {
            Status::Unused => false,
            Status::Ok => catalog.stops(name).iter().all(seen),
            Status::Unproven | Status::Fails => true,
        }
    }

    fn prove(&mut self, network: &mut Network<'a>, rule: usize) {
        let domain: &'a Domain = network.domain;
        let classifier = &domain.classifiers[rule];
        // A prefix that the rule names must be delivered to. Where it names none, one IP version will do.
        let named = classifier.terms.dst.iter().take(MAX_DESTINATIONS);
        let mut destinations: Vec<_> =
            named.map(|prefix| Match { dst: vec![*prefix], ..Match::default() }).collect();
        destinations.extend(destinations.is_empty().then(Match::default));
        let (entrances, walks) = (bench::entrances(network.original, domain, classifier), self.walks);
        for &at in &entrances {
            for terms in &destinations {
                let explore =
                    |version| Explorer::new(network, (rule, self.first_rule), at, version, terms).collect();
                let mut versions: Vec<Vec<Trial>> = [4, 6].map(explore).into();
                let delivers = |trials: &Vec<Trial>| trials.iter().any(|trial| trial.diagnosis.is_none());
                versions.retain(|trials| !trials.is_empty());
                if versions.iter().any(delivers) {
                    versions.retain(|trials| delivers(trials) || !trials.iter().any(is_unrouted));
                } else {
                    versions.truncate(1);
                }
                versions.iter().flatten().for_each(|trial| self.judge(network, rule, at, trial));
            }
        }
        // A rule that has a port and takes no packet is shadowed. Anything else was just not tried.
        if self.walks == walks && (rule < self.first_rule || entrances.is_empty()) {
            let status = &mut self.outcomes[rule].status;
            *status = Status::Unproven.max(*status);
        }
    }

    fn judge(&mut self, network: &mut Network<'a>, rule: usize, at: Socket<'a>, trial: &Trial<'a>) {
        let domain: &'a Domain = network.domain;
        let classifier = &domain.classifiers[rule];
        let chain = match rule.checked_sub(self.first_rule) {
            Some(index) => classifier.title(index),
            None => classifier.steers_through().concat(),
        };
        let status = match &trial.diagnosis {
            Some(diagnosis) => self.failure(network, rule, &chain, trial, diagnosis),
            None if trial.walk.end == End::Switched => Status::Unproven,
            None => self.passage(domain, rule, &chain, &trial.walk),
        };
        let chain_mtu =
            network.chain_mtu(at.node, rule).filter(|mtu| *mtu < u16::MAX && status == Status::Ok);
        let mtu = if status == Status::Ok && trial.diagnosis.is_none() {
            self.usable_mtu(network, trial, chain_mtu, &chain)
        } else {
            None
        };

        self.walks += 1;
        let visits = &trial.walk.visits;
        self.served
            .extend(visits.iter().flat_map(Visit::services).map(|(stop, function)| (stop.id, function)));
        let passed = visits.iter().flat_map(Visit::hops).map(|stop| stop.path_name);
        let paths = passed.chain(classifier.steers_through().iter().map(String::as_str));
        let is_learned = network.rests_on_learned(&trial.walk);
        let least = |a: Option<u16>, b| a.into_iter().chain(b).min();
        for index in paths.filter_map(|path| domain.paths.get_index_of(path)).chain([rule]) {
            let known = &mut self.outcomes[index];
            let (mtu, chain_mtu) = (least(known.mtu, mtu), least(known.chain_mtu, chain_mtu));
            let rests_on_learned_routes = known.rests_on_learned_routes || is_learned;
            *known = Outcome { status: known.status.max(status), mtu, chain_mtu, rests_on_learned_routes };
        }
    }

    /// For a walk that was not dropped.
    fn passage(&mut self, domain: &Domain, rule: usize, chain: &str, walk: &Walk) -> Status {
        let Some((index, passage)) = rule.checked_sub(self.first_rule).zip(Passage::of(walk)) else {
            return Status::Ok;
        };
        let objection = passage.objection(domain, walk);
        self.passages.insert((index, passage));
        let Some((severity, key, message)) = objection else { return Status::Ok };
        let help =
            "give the path the `vrf` of the rule's ports; if this is meant, give it a `reverse` that has it";
        self.note(severity, (key.unwrap_or(KeyPath::classifier(index)), message), help, chain);
        if severity == Severity::Error { Status::Fails } else { Status::Ok }
    }

    fn failure(
        &mut self,
        network: &Network,
        rule: usize,
        chain: &str,
        trial: &Trial,
        diagnosis: &Diagnosis,
    ) -> Status {
        let Diagnosis { reason, node, kind, .. } = *diagnosis;
        let classifier = &network.domain.classifiers[rule];
        let is_bypassed = trial.lacks_function && trial.walk.visits.iter().any(Visit::bypasses);
        let (status, severity) = match (reason, kind, &classifier.action) {
            (DropReason::Policy, _, Action::Drop) => return Status::Ok,
            // Without a rule, nothing says where a path's packets are going.
            (_, Kind::Unrouted, _) | (DropReason::IpTtlExpired, ..) if rule < self.first_rule => {
                return Status::Ok;
            }
            (DropReason::NoFunction, ..) if self.is_open && waits_for_bgp(network, rule, trial) => {
                return Status::Unproven;
            }
            (_, Kind::ConditionalLoop, _) if trial.is_branch => (Status::Ok, Severity::Warning),
            _ if is_bypassed => (Status::Ok, Severity::Warning),
            (_, _, Action::Route | Action::Drop) => (Status::Unproven, Severity::Warning),
            _ => (Status::Fails, Severity::Error),
        };
        let when = if is_bypassed { " while a hop is bypassed" } else { "" };
        let message = format!("{reason} on node `{node}`{when}: {}", diagnosis.cause_for(&trial.packet));
        self.note(severity, (diagnosis.key.clone(), message), &diagnosis.help, chain);
        status
    }

    /// The classifier counts with the ports that send. A port that receives may take less, and nobody is told.
    fn usable_mtu(
        &mut self,
        network: &Network,
        trial: &Trial,
        chain_mtu: Option<u16>,
        chain: &str,
    ) -> Option<u16> {
        let visits = &trial.walk.visits;
        let carried = |frame: &[u8]| Ethernet::parse(frame).map_or(0, |(_, rest)| rest.len());
        let size = carried(&visits.first()?.arrival.frame);
        let room = |at: Socket, frame: &[u8]| {
            let room = (usize::from(at.port.mtu) + size).saturating_sub(carried(frame).max(size));
            u16::try_from(room).ok().filter(|_| !network.is_foreign(at.node) && at.port.mtu < u16::MAX)
        };
        let departures = visits.iter().filter_map(|visit| visit.departure.as_ref());
        let sending = departures.filter_map(|sent| room(sent.from, &sent.frame));
        let entering = room(visits.first()?.arrival.at, &visits.first()?.arrival.frame);
        let mut mtu = sending.chain(entering).chain(chain_mtu).min();
        for Visit { arrival, .. } in visits.iter().skip(1) {
            let Some(fits) =
                room(arrival.at, &arrival.frame).filter(|fits| mtu.is_none_or(|mtu| *fits < mtu))
            else {
                continue;
            };
            if mtu.replace(fits).is_some() && entering.is_some() && arrival.at.port.role != Role::Edge {
                let Socket { node, name, .. } = arrival.at;
                let key = KeyPath::entry("nodes", node).key("ports").key(name).key("mtu");
                let message = format!(
                    "too-big on node `{node}`: port `{name}` takes less than is sent to it, and no ICMP says so"
                );
                self.note(
                    Severity::Warning,
                    (key, message),
                    "raise its `mtu`, or give the node a `tunnel-mtu`",
                    chain,
                );
            }
        }
        mtu
    }

    fn note(&mut self, severity: Severity, what: (KeyPath, String), help: &str, chain: &str) {
        let new = || (severity, help.into(), IndexSet::new());
        let (known, _, chains) = self.findings.entry(what).or_insert_with(new);
        *known = if severity == Severity::Error { severity } else { *known };
        chains.insert(chain.into());
    }

    fn into_proof(mut self, deployment: &Deployment, catalog: &Catalog) -> Proof {
        let domain = &*deployment.domain;
        let paths = domain.paths.keys().map(|name| KeyPath::entry("paths", name));
        for (key, outcome) in paths.chain((0..).map(KeyPath::classifier)).zip(&mut self.outcomes) {
            if let Some(&doubt) = deployment.doubts.get(&key) {
                *outcome = Outcome { status: outcome.status.max(doubt), ..Outcome::default() };
            }
        }
        let (paths, rules) = self.outcomes.split_at(self.first_rule);
        let mut findings = fragile::single_points(catalog, self.first_rule, self.is_open);
        findings.extend(proxied::ambiguities(domain, catalog));
        for ((key, message), (severity, help, chains)) in self.findings {
            let report = if severity == Severity::Error { Finding::error } else { Finding::warning };
            findings.push(report(
                key,
                format!("{message}; this affects {}", listed(chains.iter(), "and")),
                help,
            ));
        }
        let is_explained = deployment.has_warning();
        for (index, _) in rules.iter().enumerate().filter(|(_, outcome)| outcome.status == Status::Unused) {
            let key = KeyPath::classifier(index);
            if !is_explained(&key) {
                let message = "no packet that was tried reaches the rule: it seems to be shadowed";
                findings.push(Finding::warning(
                    key,
                    message,
                    "move it above the rules that take its packets",
                ));
            }
        }
        let (errors, warnings): (Vec<_>, Vec<_>) =
            deployment.problems(findings).into_iter().partition(Problem::is_error);
        let is_proven = self.outcomes.iter().all(|outcome| outcome.status <= Status::Ok);

        let paths =
            domain.paths.iter().zip(paths).map(|(path, outcome)| PathProof::new(catalog, path, *outcome));
        let rules = domain
            .classifiers
            .iter()
            .enumerate()
            .zip(rules)
            .map(|(rule, outcome)| RuleProof::new(rule, *outcome));
        let mut rules: Vec<_> = rules.collect();
        if self.passages.iter().any(|(_, passage)| passage.from.is_some() || passage.to.is_some()) {
            self.passages.into_iter().for_each(|(index, passage)| rules[index].tables.push(passage));
        }
        Proof {
            ok: errors.is_empty(),
            complete: errors.is_empty() && is_proven && self.walks > 0 && !self.is_open,
            walks: self.walks,
            paths: paths.collect(),
            rules,
            errors,
            warnings,
        }
    }
}

fn is_unrouted(trial: &Trial) -> bool {
    trial.diagnosis.as_ref().is_some_and(|diagnosis| diagnosis.kind == Kind::Unrouted)
}

/// The walk stopped at a path or a hop whose functions the file leaves to BGP.
fn waits_for_bgp(network: &Network, rule: usize, trial: &Trial) -> bool {
    let catalog = network.catalog;
    let is_open = |stop: &Stop| !stop.hop.candidates.is_empty() && catalog.group(stop).functions.is_empty();
    let is_missing = |name: &String| {
        let stops = catalog.stops(name);
        stops.iter().any(is_open) || stops.is_empty() && !network.domain.functions.contains_key(name)
    };
    trial.walk.visits.iter().flat_map(Visit::hops).any(is_open)
        || network.domain.classifiers[rule].steers_through().iter().any(is_missing)
}
