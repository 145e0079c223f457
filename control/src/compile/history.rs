//! What sticky pools were like before their last change, and so may still be on other nodes.

use dataplane::Millis;
use dataplane::tables::Stickiness;
use hashbrown::HashMap;

use crate::domain::Name;

/// BGP brings a node its first routes within this time, but not all at once.
const FIRST_ROUTES_MS: u64 = 5_000;

/// The weights of all sticky hops' functions.
#[derive(Clone, Debug, Default)]
pub struct PoolHistory {
    present: HashMap<Name, u16>,
    earlier: HashMap<Name, u16>,
    changed: Option<Millis>,
    /// When the node got its first sticky pool.
    began: Millis,
}

impl PoolHistory {
    /// Only a new member or a new weight counts as a change. A node that has not heard of a lost member still sends
    /// its flows to that member's node, which passes them on. Changes that follow each other closely count as one,
    /// as other nodes may have neither.
    ///
    /// A node that `has_bgp` learns its pools piece by piece after a start. No other node had those pieces as its pool.
    pub fn update(&mut self, members: HashMap<Name, u16>, has_bgp: bool, now: Millis) {
        if self.present.is_empty() {
            self.began = now;
        }
        let is_learning = has_bgp && now.0 < self.began.0 + FIRST_ROUTES_MS;
        if !is_learning && members.iter().any(|(name, weight)| self.present.get(name) != Some(weight)) {
            if self.changed.is_none_or(|changed| now.0 >= changed.0 + Stickiness::SETTLING_MS) {
                self.earlier = std::mem::take(&mut self.present);
            }
            self.changed = Some(now);
        }
        self.earlier.retain(|name, _| members.contains_key(name));
        self.changed = self.changed.filter(|_| !self.earlier.is_empty());
        self.present = members;
    }

    pub(super) fn changed(&self) -> Option<Millis> {
        self.changed
    }

    pub(super) fn has_changed(&self, function: &str) -> bool {
        self.present.get(function) != self.earlier.get(function)
    }

    /// 0 if it was not there.
    pub(super) fn earlier_weight(&self, function: &str) -> u16 {
        self.earlier.get(function).copied().unwrap_or(0)
    }
}
