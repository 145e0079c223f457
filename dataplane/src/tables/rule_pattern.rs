//! A port's few rules as masked compares, which take less time than a walk of the tree.

use super::rule_tree::Cell;
use super::{Draft, Pattern, RuleId, Scope};
use crate::PortId;
use crate::cpu::Isa;

/// A rule, or a part of one, for whole IP packets without options or extension headers.
pub struct RulePattern {
    pattern: Pattern<64>,
    pub rule: RuleId,
    /// It takes no packet without ports, whatever lies in their place.
    pub needs_ports: bool,
}

impl RulePattern {
    /// Trying this many in turn is no slower than the tree.
    const MOST: usize = 8;

    /// For IPv4 and for IPv6.
    pub fn all(port: PortId, scopes: &[Scope]) -> [Box<[Self]>; 2] {
        Self::from_offset(0, port, scopes)
    }

    /// As [`Self::all`], for the packet beneath labels that `rules` name.
    pub fn beneath(port: PortId, rules: &[RuleId], scopes: &[Scope]) -> [Box<[Self]>; 2] {
        let as_ip = |rule: &RuleId| Some(Scope { takes_ip: true, ..scopes.get(rule.0 as usize)?.clone() });
        let mut all = Self::all(port, &rules.iter().map_while(as_ip).collect::<Vec<_>>());
        for pattern in all.iter_mut().flatten() {
            pattern.rule = rules[pattern.rule.0 as usize];
        }
        all
    }

    /// As [`Self::all`], for packets that start at `at`.
    pub(crate) fn from_offset(at: usize, port: PortId, scopes: &[Scope]) -> [Box<[Self]>; 2] {
        [Self::of_version::<2>(at, port, scopes), Self::of_version::<5>(at, port, scopes)]
    }

    pub(crate) fn pattern(&self) -> Pattern<64> {
        self.pattern
    }

    #[inline(always)]
    pub(crate) fn fits<const V6: bool>(&self, isa: impl Isa, packet: &[u8; 64]) -> bool {
        self.pattern.fits_at(isa, packet, 0) && (!V6 || self.pattern.fits_at(isa, packet, 32))
    }

    /// In order, up to the first rule that is no pattern. None where there are many rules, as most packets would try
    /// them in vain.
    fn of_version<const W: usize>(at: usize, port: PortId, scopes: &[Scope]) -> Box<[Self]> {
        let rules = (0..).zip(scopes).filter(|(_, scope)| scope.takes_ip && scope.covers(port));
        if rules.clone().nth(Self::MOST).is_some() {
            return Box::default();
        }
        let cells = rules.flat_map(|(rule, scope)| Cell::<W>::of_rule(rule, scope, false));
        let patterns = cells.filter(|cell| cell.covers(port)).map_while(|cell| {
            let pattern = cell.draft(Draft::ANY.skip(at))?.from(0);
            Some(Self { pattern, rule: RuleId(cell.rule), needs_ports: cell.needs_ports() })
        });
        patterns.take(Self::MOST).collect()
    }
}
