//! What applying one domain over another changes, in the file's terms.

mod fields;
mod rules;

use std::fmt;

use serde::{Deserialize, Serialize};

use self::fields::Difference;
use super::catalog::Catalog;
use super::{Device, Domain, Hop, KeyPath, Named, Node, Path, Port};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub kind: ChangeKind,
    /// Such as `paths.web.ttl`.
    pub key: String,
    /// The value that came or went, or `OLD -> NEW`.
    pub detail: String,
    pub impact: Impact,
    /// What happens to traffic. Empty where nothing does.
    pub effect: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ChangeKind {
    Added,
    Removed,
    Changed,
}

/// On the node that applies the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Impact {
    None,
    /// Flows move, or packets under way may be lost.
    Disturbs,
    /// A running node cannot make this change.
    Restart,
}

/// One line: `~ paths.web.spi: 239 -> 240 (disturbs traffic: ...)`.
impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = match self.kind {
            ChangeKind::Added => '+',
            ChangeKind::Removed => '-',
            ChangeKind::Changed => '~',
        };
        write!(f, "{sign} {}: {}", self.key, self.detail)?;
        match self.impact {
            Impact::None => Ok(()),
            Impact::Disturbs => write!(f, " (disturbs traffic: {})", self.effect),
            Impact::Restart => write!(f, " (needs a restart: {})", self.effect),
        }
    }
}

type Effect = Option<(Impact, &'static str)>;

const FLOWS_MOVE: Effect = Some((Impact::Disturbs, "some flows move to another function"));
const DISAGREE: Effect = Some((Impact::Disturbs, "packets may be lost until every node has the new file"));
const RELIED_ON: Effect =
    Some((Impact::Disturbs, "packets that relied on it go another way, or are dropped"));
const BFD_KEYS: Effect =
    Some((Impact::Disturbs, "a BFD session falls unless each end has the key that the other sends with"));
const AT_START: Effect = Some((Impact::Restart, "this is set when the node starts"));

/// Empty exactly where the two domains are equal .
pub fn diff(old: &Domain, new: &Domain, node: &str) -> Vec<Change> {
    let mut changes = Vec::new();
    let nodes = |domain: &Domain| -> Named<Node> {
        domain.nodes.iter().map(|(name, node)| (name.clone(), node.without_vacancies())).collect()
    };
    section(&mut changes, "nodes", &nodes(old), &nodes(new), |name, difference| {
        match difference.field(0).zip(difference.field(1)) {
            Some(("ports", port)) if name == node => {
                port_effect(difference, old.nodes.get(name).and_then(|node| node.ports.get(port)))
            }
            _ => node_effect(name == node, difference),
        }
    });
    if old.functions != new.functions {
        let serving = [old, new].map(serving);
        let sticks = |name: &str| serving.iter().all(|names| names.get(name) != Some(&false));
        section(&mut changes, "functions", &old.functions, &new.functions, |name, difference| {
            let by_kind =
                new.functions.get(name).is_some_and(|new| new.kind.is_some() || !new.pools.is_empty());
            let serves = serving.each_ref().map(|names| names.contains_key(name));
            let only_shares = serves[1] && matches!(difference.field(0), None | Some("weight"));
            function_effect(difference, serves, by_kind).filter(|_| !(only_shares && sticks(name)))
        });
    }
    section(&mut changes, "paths", &old.paths, &new.paths, |name, difference| {
        let keeps_flows = || old.paths.get(name).zip(new.paths.get(name)).is_some_and(hops_keep_flows);
        path_effect(difference).filter(|_| !(difference.field(0) == Some("hops") && keeps_flows()))
    });
    rules::compare(&mut changes, &old.classifiers, &new.classifiers, node);
    section(&mut changes, "metadata", &old.metadata, &new.metadata, |_, difference| {
        DISAGREE.filter(|_| difference.field(0) == Some("label"))
    });
    changes
}

fn section<T: PartialEq + Serialize>(
    changes: &mut Vec<Change>,
    section: &str,
    old: &Named<T>,
    new: &Named<T>,
    effect: impl Fn(&str, &Difference) -> Effect,
) {
    let names = old.keys().chain(new.keys().filter(|name| !old.contains_key(*name)));
    for name in names.filter(|name| old.get(*name) != new.get(*name)) {
        for difference in fields::compare(old.get(name), new.get(name)) {
            let effect = effect(name, &difference);
            changes.push(difference.into_change(KeyPath::entry(section, name), effect));
        }
    }
}

fn node_effect(own: bool, difference: &Difference) -> Effect {
    let takes_away = difference.kind != ChangeKind::Added;
    match (difference.field(0), difference.field(2)) {
        (None | Some("runtime"), _) if own => AT_START,
        (Some("proxy" | "sticky"), _) if own && difference.field(1) == Some("flows") => AT_START,
        (Some("dtls"), _) if own && difference.field(1) == Some("refuse-clear") => {
            Some((Impact::Disturbs, "clear traffic on the ports that are listed is dropped"))
        }
        (Some("dtls"), _) if own && takes_away => {
            Some((Impact::Disturbs, "DTLS sessions that depend on it end"))
        }
        (None, _) if takes_away => Some((Impact::Disturbs, "tunnel packets from that node are refused")),
        (
            Some("endpoint" | "tunnel" | "udp-port" | "vni" | "tunnel-mac" | "transport-labels" | "header"),
            _,
        )
        | (Some("entropy-label" | "flow-label" | "udp-zero-checksum"), _) => DISAGREE,
        (Some("sff-label" | "overlays" | "sr"), _) if takes_away => DISAGREE,
        (Some("ports"), Some("shutdown")) if !takes_away => {
            Some((Impact::Disturbs, "the flows of any function on that port move"))
        }
        (Some("bfd"), _) if own && difference.field(1) == Some("authentication") => BFD_KEYS,
        (Some("routes" | "labels" | "accept-from" | "segments-to"), _) if own && takes_away => RELIED_ON,
        (Some("routes-from" | "sids-from"), _) if own && takes_away => RELIED_ON,
        _ => None,
    }
}

/// For a port of the node itself, which was `old`.
fn port_effect(difference: &Difference, old: Option<&Port>) -> Effect {
    let disturbs = |how| Some((Impact::Disturbs, how));
    match (difference.field(2), difference.kind) {
        (Some("role" | "vlan"), _) => disturbs("the port takes other frames"),
        (Some("vrrp"), _) => disturbs("another router may become the master"),
        (Some("vrf"), _) => disturbs("the port has other routes, and learns its neighbours anew"),
        (Some("device" | "interface"), _) => disturbs("the port is down until its new device has a link"),
        (Some("mac"), _) => disturbs("frames for the old MAC are lost until the neighbours have the new one"),
        (Some("mtu"), _) if matches!(old?.device, Device::Dpdk(_)) => {
            disturbs("the device may have to restart, with all its ports")
        }
        (Some("mtu"), _) | (Some("shutdown"), ChangeKind::Removed) => None,
        (Some("shutdown"), _) | (_, ChangeKind::Removed | ChangeKind::Changed) => RELIED_ON,
        (_, ChangeKind::Added) => None,
    }
}

/// The functions that a hop or a rule leads to, each with whether only sticky paths do.
fn serving(domain: &Domain) -> hashbrown::HashMap<&str, bool> {
    let catalog = Catalog::new(domain);
    let mut groups = hashbrown::HashSet::new();
    let stops = catalog.hops.iter().filter(|stop| groups.insert((stop.group, stop.path.sticky)));
    let in_hops = stops
        .flat_map(|stop| catalog.group(stop).functions.iter().map(|(name, _)| (*name, stop.path.sticky)));
    let in_rules = domain.classifiers.iter().flat_map(|rule| rule.targets());
    let mut functions = hashbrown::HashMap::new();
    for (name, sticky) in in_hops.chain(in_rules.map(|name| (name.as_str(), false))) {
        *functions.entry(name).or_insert(true) &= sticky;
    }
    functions
}

/// Whether the hops differ only in `bypass` or, on a sticky path, by more candidates.
fn hops_keep_flows((old, new): (&Path, &Path)) -> bool {
    fn within<T: PartialEq>(few: &[T], many: &[T]) -> bool {
        few.iter().all(|item| many.contains(item))
    }
    let keeps = |(before, after): (&Hop, &Hop)| {
        let (few, many) = (&before.candidates, &after.candidates);
        let grows = within(&few.named, &many.named)
            && within(&few.types, &many.types)
            && within(&few.pools, &many.pools);
        (few == many || old.sticky && new.sticky && grows)
            && *before == Hop { candidates: few.clone(), bypass: before.bypass, ..after.clone() }
    };
    old.hops.len() == new.hops.len() && old.hops.iter().zip(&new.hops).all(keeps)
}

fn function_effect(difference: &Difference, [served, serves]: [bool; 2], has_type_or_pool: bool) -> Effect {
    match difference.field(0) {
        None if served => Some((Impact::Disturbs, "its flows move to other functions")),
        Some("health") if served && difference.field(1) == Some("authentication") => BFD_KEYS,
        Some("health" | "reclassify" | "opaque-context") => None,
        Some("type" | "pools") if served || serves => FLOWS_MOVE,
        Some("weight" | "rd" | "owns") if served => FLOWS_MOVE,
        Some("labels") if difference.kind == ChangeKind::Added => None,
        Some(_) if served => Some((Impact::Disturbs, "packets on their way through it may be lost")),
        // A hop that takes it by name is a change of its own. One that takes it by type or pool is not.
        None if serves && has_type_or_pool => FLOWS_MOVE,
        _ => None,
    }
}

fn path_effect(difference: &Difference) -> Effect {
    match difference.field(0) {
        None if difference.kind == ChangeKind::Added => None,
        None => Some((Impact::Disturbs, "packets still on the path are dropped")),
        Some("hops") => Some((Impact::Disturbs, "running flows pass other functions than before")),
        Some("hash") => FLOWS_MOVE,
        Some("vrf") => Some((Impact::Disturbs, "its packets leave by other routes")),
        Some("sticky") if difference.kind == ChangeKind::Removed => FLOWS_MOVE,
        Some("enter") => Some((Impact::Disturbs, "running flows may enter functions by the other side")),
        Some("spi" | "payload" | "exit" | "overlay") => DISAGREE,
        Some(_) => None,
    }
}
