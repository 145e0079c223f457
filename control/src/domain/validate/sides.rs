//! The sides by which paths enter two-sided functions.

use super::{Check, Claims};
use crate::domain::catalog::Stop;
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    let (domain, catalog) = (check.domain, check.catalog);
    let mut units = Claims::new();
    for stop in &catalog.hops {
        let group = catalog.group(stop);
        let all_known = !check.has_bgp && group.nodes.iter().all(|(_, node)| !node.is_foreign());
        if stop.hop.enter.is_some() && group.two_sided.is_none() && all_known {
            let help = "remove the key, or give the function an `inside` and an `outside`";
            check.warn(stop.key().key("enter"), "no function of this hop has two sides", help);
        }
        if stop.stacks() && group.two_sided.is_some() {
            one_side_for_each_unit(check, stop, &mut units);
        }
    }
    for (index, (name, path)) in domain.paths.iter().enumerate() {
        let Some((other, reverse_name, reverse)) =
            path.reverse.as_ref().and_then(|it| domain.paths.get_full(it))
        else {
            continue;
        };
        // A pair that names each other is reported once.
        if other > index || reverse.reverse.as_ref() != Some(name) {
            opposite_sides(check, (name, path), (reverse_name, reverse));
        }
    }
}

/// A unit with a context label says nothing of its path, so the function's node needs one side for it.
fn one_side_for_each_unit<'a>(
    check: &mut Check<'a>,
    stop: &Stop<'a>,
    units: &mut Claims<&'a str, (Side, &'a str)>,
) {
    let side = check.domain.entry_side(stop.path, stop.hop);
    for &(name, function) in &check.catalog.group(stop).functions {
        if function.sides.is_some()
            && matches!(function.labels, Some(StackingLabels::Scoped { .. } | StackingLabels::UnderSid(_)))
            && let Some((first_side, first)) = units.claim(name, (side, stop.path_name))
            && first_side != side
        {
            return check.error(
                stop.key().key("stack"),
                format!(
                    "`{first}` stacks `{name}` by its {first_side}, and its unit cannot also mean the {side}"
                ),
                "give the function one global label, which goes under the path's SPI, or use swapping hops",
            );
        }
    }
}

fn opposite_sides(check: &mut Check, (name, path): (&str, &Path), (reverse_name, reverse): (&str, &Path)) {
    let (domain, catalog) = (check.domain, check.catalog);
    let two_sided = |stop| Some((stop, catalog.group(stop).two_sided?));
    let Some((any_back, _)) = catalog.stops(reverse_name).iter().find_map(two_sided) else { return };
    let by_hop = path.hops.iter().chain(&reverse.hops).any(|hop| hop.enter.is_some());
    for (stop, function) in catalog.stops(name).iter().filter_map(two_sided) {
        // Where no hop has a side of its own, all of a path's hops enter alike.
        let back = if by_hop { domain.mirror_hop(path, stop.hop, reverse) } else { Some(any_back.hop) };
        let side = domain.entry_side(path, stop.hop);
        if back.is_none_or(|back| domain.entry_side(reverse, back) != side) {
            continue;
        }
        let key = |field| KeyPath::entry("paths", name).key(field);
        let (key, help) = match (stop.hop.enter, path.enter) {
            (Some(_), _) => (stop.key().key("enter"), "say `enter` on one of the two hops only"),
            (_, Some(_)) => (key("enter"), "say `enter` on one of the two paths only"),
            _ => (key("reverse"), "add `enter: outside` to the path that comes from the outside"),
        };
        let message = format!("`{name}` and `{reverse_name}` would both enter `{function}` by its {side}");
        return check.error(key, message, format!("{help}; the other takes the opposite side"));
    }
}
