//! Single points of failure: a function or a node that some chain cannot do without.

use hashbrown::HashMap;
use indexmap::{IndexMap, IndexSet};

use crate::domain::catalog::{Catalog, Party, Stop};
use crate::domain::finding::listed;
use crate::domain::{Action, Finding, KeyPath};

/// One warning for each, however many chains depend on it. `is_open`: BGP may bring more functions.
pub fn single_points(catalog: &Catalog, first_rule: usize, is_open: bool) -> Vec<Finding> {
    let domain = catalog.domain;
    let mut points: IndexMap<Party, (KeyPath, IndexSet<String>)> = IndexMap::new();
    let mut depends = |party, key: &dyn Fn() -> KeyPath, chain: String| {
        points.entry(party).or_insert_with(|| (key(), Default::default())).1.insert(chain);
    };
    let may_grow = |stop: &Stop| {
        is_open && !(stop.hop.candidates.types.is_empty() && stop.hop.candidates.pools.is_empty())
    };
    let falls_back = |stop: &Stop| catalog.may_bypass(stop) || stop.hop.falls_back();
    let parallel = parallel_sets(catalog, first_rule);
    for stop in catalog.hops.iter().filter(|stop| !falls_back(stop) && !may_grow(stop)) {
        let Some(party) = only_party(catalog, stop) else { continue };
        let also_needs =
            |path: &&str| catalog.stops(path).iter().any(|it| only_party(catalog, it) == Some(party));
        let is_spared = |sets: &Vec<Vec<&str>>| sets.iter().all(|set| !set.iter().all(also_needs));
        if !parallel.get(stop.path_name).is_some_and(is_spared) {
            depends(party, &|| stop.key(), stop.path_name.into());
        }
    }
    for (index, rule) in domain.classifiers.iter().skip(first_rule).enumerate() {
        let is_needed =
            |name: &&String| domain.functions.get(*name).is_some_and(|function| !function.passive);
        for function in rule.steers_through().iter().filter(is_needed) {
            depends(
                Party::Function(function),
                &|| KeyPath::classifier(index).key("steer"),
                rule.title(index),
            );
        }
    }
    let warning = |(party, (key, chains)): (Party, (KeyPath, IndexSet<String>))| {
        let message = format!("{party} is a single point of failure for {}", listed(chains.iter(), "and"));
        Finding::warning(
            key,
            message,
            "give the hop a candidate on another node, or a `goto` to fall back on",
        )
    };
    points.into_iter().map(warning).collect()
}

/// The function or the node that the hop cannot do without.
fn only_party<'a>(catalog: &Catalog<'a>, stop: &Stop) -> Option<Party<'a>> {
    match (&catalog.group(stop).functions[..], &catalog.group(stop).nodes[..]) {
        ([(function, _)], _) => Some(Party::Function(function)),
        (_, [(node, _)]) => Some(Party::Node(node)),
        _ => None,
    }
}

/// For each path that a rule or a `goto` leads into, the sets of paths that stand in for each other there.
/// A path that is led into alone is a set of one.
fn parallel_sets<'a>(catalog: &Catalog<'a>, first_rule: usize) -> HashMap<&'a str, Vec<Vec<&'a str>>> {
    let mut sets = IndexSet::<Vec<&str>>::new();
    for rule in catalog.domain.classifiers.iter().skip(first_rule) {
        match rule.action {
            Action::Spread(_) => sets.extend([rule.targets().map(String::as_str).collect()]),
            _ => sets.extend(rule.targets().map(|name| vec![name.as_str()])),
        }
    }
    for hop in catalog.hops.iter().map(|stop| stop.hop).filter(|hop| hop.goto.is_some()) {
        let (matching, sharing): (Vec<_>, Vec<_>) = hop.gotos().partition(|goto| goto.when.is_some());
        sets.extend(matching.iter().map(|goto| vec![goto.path.as_str()]));
        sets.insert(sharing.iter().map(|goto| goto.path.as_str()).collect());
    }
    let mut by_path = HashMap::<_, Vec<_>>::new();
    for set in &sets {
        set.iter().for_each(|&path| by_path.entry(path).or_default().push(set.clone()));
    }
    by_path
}
