//! Single points of failure: a function or a node that some chain cannot do without.

use indexmap::IndexMap;

use crate::domain::catalog::{Catalog, Party, Stop};
use crate::domain::finding::listed;
use crate::domain::{Finding, KeyPath};

/// One warning for each, however many chains depend on it.
pub fn single_points(catalog: &Catalog, first_rule: usize) -> Vec<Finding> {
    let domain = catalog.domain;
    let mut points: IndexMap<Party, (KeyPath, indexmap::IndexSet<String>)> = IndexMap::new();
    let mut depends = |party, key: &dyn Fn() -> KeyPath, chain: String| {
        points.entry(party).or_insert_with(|| (key(), Default::default())).1.insert(chain);
    };
    let has_bgp = domain.nodes.values().any(|node| node.bgp.is_some());
    let may_grow = |stop: &Stop| {
        has_bgp && !(stop.hop.candidates.types.is_empty() && stop.hop.candidates.pools.is_empty())
    };
    let falls_back = |stop: &Stop| {
        catalog.may_bypass(stop) || stop.hop.goto.as_ref().is_some_and(|goto| goto.when.is_none())
    };
    for stop in catalog.hops.iter().filter(|stop| !falls_back(stop) && !may_grow(stop)) {
        let group = catalog.group(stop);
        match (&group.functions[..], &group.nodes[..]) {
            ([(function, _)], _) => depends(Party::Function(function), &|| stop.key(), stop.path_name.into()),
            (_, [(node, _)]) => depends(Party::Node(node), &|| stop.key(), stop.path_name.into()),
            _ => {}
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
    let warning = |(party, (key, chains)): (Party, (KeyPath, indexmap::IndexSet<String>))| {
        let message = format!("{party} is a single point of failure for {}", listed(chains.iter(), "and"));
        Finding::warning(
            key,
            message,
            "give the hop a candidate on another node, or a `goto` to fall back on",
        )
    };
    points.into_iter().map(warning).collect()
}
