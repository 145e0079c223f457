//! The differences between two lists of classifier rules, where order matters and names are optional.

use std::collections::VecDeque;

use hashbrown::HashMap;

use super::fields::{Difference, compare as compare_fields, to_json};
use super::{Change, ChangeKind, Impact};
use crate::domain::keys::brief;
use crate::domain::{Classifier, KeyPath};

pub fn compare(changes: &mut Vec<Change>, old: &[Classifier], new: &[Classifier], node: &str) {
    if old == new {
        return;
    }
    let applies = |rule: &Classifier| rule.nodes.is_empty() || rule.nodes.iter().any(|name| name == node);
    let mut report = |index, difference: Difference, applies: bool| {
        let effect = Some((Impact::Disturbs, "running flows that match take another way"));
        let effect = effect.filter(|_| applies && difference.field(0) != Some("name"));
        changes.push(difference.into_change(KeyPath::classifier(index), effect));
    };

    // Rules that take the same packets in the same place are the same rule.
    let mut unpaired: HashMap<_, VecDeque<usize>> = HashMap::new();
    for (index, rule) in old.iter().enumerate() {
        unpaired.entry((&rule.nodes, &rule.ports, &rule.terms)).or_default().push_back(index);
    }
    let origins =
        new.iter().map(|rule| unpaired.get_mut(&(&rule.nodes, &rule.ports, &rule.terms))?.pop_front());
    let origins: Vec<Option<usize>> = origins.collect();

    let mut removed: Vec<usize> = unpaired.into_values().flatten().collect();
    removed.sort_unstable();
    for index in removed {
        report(
            index,
            Difference::whole(ChangeKind::Removed, brief(&to_json(&old[index]))),
            applies(&old[index]),
        );
    }
    let mut furthest = 0;
    for (index, (rule, origin)) in new.iter().zip(origins).enumerate() {
        let Some(origin) = origin else {
            report(index, Difference::whole(ChangeKind::Added, brief(&to_json(rule))), applies(rule));
            continue;
        };
        if origin < furthest {
            let detail = format!("was classifiers[{origin}], and now follows a rule that it preceded");
            report(index, Difference::whole(ChangeKind::Changed, detail), applies(rule));
        }
        furthest = furthest.max(origin);
        if old[origin] != *rule {
            for difference in compare_fields(Some(&old[origin]), Some(rule)) {
                report(index, difference, applies(rule));
            }
        }
    }
}
