//! Rules as the fast path reads them.

use super::rule_tree::Cell;
use super::{Action, Draft, FunctionId, Hop, PathPayload, Pattern, Rule, Scope, Start, Steering};
use crate::PortId;
use crate::state::MeterId;
use crate::wire::mpls::{UNIT_LEN, Unit, label};

/// A rule that pushes one unit for a hop with one function, with all its lookups done.
#[derive(Clone, Copy)]
pub struct Direct {
    pub unit: Unit,
    /// [`FunctionId::NONE`] for any other rule.
    pub function: FunctionId,
    pub rule_meter: MeterId,
    pub hop_meter: MeterId,
    pub mtu: u16,
}

impl Direct {
    pub fn new(rule: &Rule, hops: &[Hop]) -> Self {
        let (unit, meter) = (Unit::new(0, 0, 0, true), rule.meter);
        let other = Self { unit, function: FunctionId::NONE, rule_meter: meter, hop_meter: meter, mtu: 0 };
        let Action::Steer(Steering {
            start: Start::Hop { spi, hop, group, ttl, .. },
            beneath: None,
            mtu,
            ..
        }) = rule.action
        else {
            return other;
        };
        let is_label = (label::FIRST_UNRESERVED..=label::MAX).contains(&spi.0);
        let hop = hops
            .get(hop.0 as usize)
            .filter(|hop| is_label && hop.group == group && hop.carries == PathPayload::default());
        hop.map_or(other, |hop| Self {
            unit: Unit::swapping(spi, hop.si, ttl, true),
            function: hop.only,
            hop_meter: hop.meter,
            mtu,
            ..other
        })
    }
}

/// One of a port's first rules, as a pattern for whole packets with ports. It starts a unit's length before them.
pub struct Leading {
    pub pattern: Pattern<64>,
    pub direct: Direct,
}

impl Leading {
    /// Trying this many in turn is no slower than the tree.
    const MOST: usize = 8;

    /// For IPv4 and for IPv6.
    pub fn all(port: PortId, scopes: &[Scope], direct: &[Direct]) -> [Box<[Self]>; 2] {
        [Self::of_version::<2>(port, scopes, direct), Self::of_version::<5>(port, scopes, direct)]
    }

    /// In order, up to the first rule that is no pattern. None where there are many rules, as most packets would try
    /// them in vain.
    fn of_version<const W: usize>(port: PortId, scopes: &[Scope], direct: &[Direct]) -> Box<[Self]> {
        let rules = (0..).zip(scopes).filter(|(_, scope)| scope.takes_ip && scope.covers(port));
        if rules.clone().nth(Self::MOST).is_some() {
            return Box::default();
        }
        let cells = rules.flat_map(|(rule, scope)| Cell::<W>::of_rule(rule, scope, false));
        let leading = cells.filter(|cell| cell.covers(port)).map_while(|cell| {
            Some(Self {
                pattern: cell.draft(Draft::ANY.skip(UNIT_LEN))?.from(0),
                direct: *direct.get(cell.rule as usize)?,
            })
        });
        leading.take(Self::MOST).collect()
    }
}
