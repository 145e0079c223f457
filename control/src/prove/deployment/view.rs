//! The domain by which one node forwards, and how its numbers stand for those of the merged domain.

use std::sync::Arc;

use dataplane::Step;
use dataplane::tables::{FunctionId, Reason};
use hashbrown::HashMap;

use super::exchange::Informed;
use super::merge::Merged;
use crate::bgp::routes_of_rule;
use crate::domain::{Action, Classifier, Domain, Name, Steer};
use crate::prove::bench;

pub struct View {
    pub domain: Arc<Domain>,
    pub(super) numbering: Numbering,
}

/// For each function and each rule of a node's domain, its place in the merged one.
#[derive(Clone)]
pub struct Numbering {
    pub functions: Vec<Option<usize>>,
    pub rules: Vec<Option<usize>>,
}

impl View {
    pub(super) fn new(Informed { runner, domain, .. }: &Informed, merged: &Merged) -> Self {
        let places = &merged.files[runner.file];
        let functions = domain.functions.values().enumerate().map(|(at, function)| {
            let learned = || merged.instances.get(&(function.rd, function.kind)).copied();
            places.functions.get(at).copied().unwrap_or_else(learned)
        });
        let mut announced: HashMap<Name, usize> = HashMap::new();
        for (place, rule) in
            merged.announced_rules().filter(|(_, it)| it.nodes.iter().any(|it| it == runner.name))
        {
            routes_of_rule(rule).for_each(|(_, name)| _ = announced.entry(name).or_insert(place));
        }
        let rules = domain.classifiers.iter().enumerate().map(|(at, rule)| match at < places.rules.len() {
            true => Some(places.rules.start + at),
            false => announced.get(rule.name.as_ref()?).copied(),
        });
        let numbering = Numbering { functions: functions.collect(), rules: rules.collect() };
        Self { domain: Arc::clone(domain), numbering }
    }

    /// The node's domain as it is tried out in `bench`, whose first rules are those that enter its paths.
    pub fn runnable(&self, node: &str, bench: &Domain, first_rule: usize) -> (Domain, Numbering) {
        let (mut domain, mut numbering) = (bench::runnable(&self.domain), self.numbering.clone());
        // The wires know the node by what the bench has made up for it.
        if let Some((own, wired)) = domain.nodes.get_mut(node).zip(bench.nodes.get(node)) {
            own.ports.clone_from(&wired.ports);
        }
        for (own, place) in domain.functions.values_mut().zip(&numbering.functions) {
            if let Some((_, wired)) =
                place.and_then(|it| bench.functions.get_index(it)).filter(|_| own.node == node)
            {
                (own.mac, own.sides) = (wired.mac, wired.sides.clone());
            }
        }
        let names: HashMap<_, _> =
            self.domain.paths.iter().map(|(name, it)| ((&it.overlay, it.spi), name)).collect();
        let probes = bench.classifiers.iter().zip(bench.paths.values()).take(first_rule).enumerate();
        let probes =
            probes.filter(|(_, (rule, _))| rule.nodes == [node]).filter_map(|(place, (rule, path))| {
                let through = vec![Name::clone(names.get(&(&path.overlay, path.spi))?)];
                Some((
                    Classifier {
                        action: Action::Steer(Steer { through, ..Steer::default() }),
                        ..rule.clone()
                    },
                    Some(place),
                ))
            });
        let (probes, places): (Vec<_>, Vec<_>) = probes.unzip();
        domain.classifiers.splice(..0, probes);
        numbering.rules.iter_mut().flatten().for_each(|place| *place += first_rule);
        numbering.rules.splice(..0, places);
        (domain, numbering)
    }
}

impl Numbering {
    /// The step in the merged domain's numbers. `None` if it is about something that only this node knows.
    pub fn translate(&self, step: Step) -> Option<Step> {
        let function = |id: FunctionId| Some(FunctionId((*self.functions.get(id.0 as usize)?)? as u32));
        Some(match step {
            Step::Rule { index } => Step::Rule { index: (*self.rules.get(index)?)? },
            Step::FromFunction(id) => Step::FromFunction(function(id)?),
            Step::ToFunction(id) => Step::ToFunction(function(id)?),
            Step::Copied(id) => Step::Copied(function(id)?),
            Step::Chosen(id, Reason::Next(out)) => Step::Chosen(function(id)?, Reason::Next(function(out)?)),
            Step::Chosen(id, reason) => Step::Chosen(function(id)?, reason),
            other => other,
        })
    }
}
