//! What a node's file says about the paths whose packets can come to it (RFC 9015 section 4.5).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::codec::{Attributes, Choice};
use super::identity::{choices_of, functions_with_rds, overlays, pool_id};
use super::import::{is_learned, learned_spi};
use crate::domain::{Distinguisher, Domain};

/// A node tells this to its speaker, which then passes on only the paths and rules that concern it.
///
/// It follows from the file alone, so no path comes or goes when a function fails or is drained.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Interest {
    /// Anybody may hand it a packet of any path.
    pub(super) all_paths: bool,
    /// It has an edge port, so rules lead its packets into paths.
    pub(super) classifies: bool,
    /// The paths that the file's rules name.
    pub(super) spis: BTreeSet<u32>,
    /// The route targets of the overlays in which a function of the node may change the SPI.
    reclassifies: BTreeSet<u64>,
    /// Each way for a hop to name a function of the node: the route target, the type, and the entry of the SFT TLV.
    functions: BTreeSet<(u64, u16, u64)>,
}

impl Interest {
    pub fn everything() -> Self {
        Self { all_paths: true, classifies: true, ..Self::default() }
    }

    /// Of the node `name`, whose file has this domain.
    pub fn of(file: &Domain, name: &str) -> Self {
        let Some((node, bgp)) = file.nodes.get(name).and_then(|node| Some((node, node.bgp.as_ref()?))) else {
            return Self::everything();
        };
        let functions = functions_with_rds(file);
        let own = || functions.values().filter(|function| function.node == name);
        // A node that neither serves nor classifies is only there to pass packets on.
        if bgp.all_paths || (own().next().is_none() && !node.has_edge()) {
            return Self::everything();
        }
        let named = file.classifiers.iter().flat_map(|rule| rule.targets());
        let spis = named.filter_map(|name| learned_spi(name)).collect();
        let mut interest = Self { classifies: node.has_edge(), spis, ..Self::default() };
        for (overlay, target) in overlays(node) {
            for function in own().filter(|function| function.overlay == overlay) {
                let pools = function.pools.iter().filter(|pool| !is_learned(pool));
                let pools: Vec<u64> = pools.map(|pool| pool_id(pool)).collect();
                let choices = choices_of(function, &pools).map(|(kind, it)| Choice::Function(kind, it));
                interest.functions.extend(choices.map(|choice| entry(target, choice)));
                interest.reclassifies.extend(function.reclassify.then(|| number(target)));
            }
        }
        interest
    }

    /// Takes in all that `other` does, too.
    pub fn widen(&mut self, other: &Self) {
        self.all_paths |= other.all_paths;
        self.classifies |= other.classifies;
        self.spis.extend(&other.spis);
        self.reclassifies.extend(&other.reclassifies);
        self.functions.extend(&other.functions);
    }

    pub fn includes(&self, other: &Self) -> bool {
        let mut both = self.clone();
        both.widen(other);
        self.all_paths || both == *self
    }

    /// Whether a function of the node can be given, or can return, a packet of the path with these attributes.
    pub(super) fn serves(&self, path: &Attributes) -> bool {
        let is_on_path = |target| {
            let choices = path.sfp().into_iter().flat_map(|sfp| sfp.hops).flat_map(|hop| hop.choices);
            choices.map(|choice| entry(target, choice)).any(|entry| self.functions.contains(&entry))
        };
        path.route_targets().any(|target| self.reclassifies.contains(&number(target)) || is_on_path(target))
    }
}

fn number(target: Distinguisher) -> u64 {
    u64::from_be_bytes(target.to_bytes())
}

fn entry(target: Distinguisher, choice: Choice) -> (u64, u16, u64) {
    (number(target), choice.kind().0, u64::from_be_bytes(choice.encode()))
}
