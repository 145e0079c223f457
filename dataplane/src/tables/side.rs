//! Functions with an inside and an outside. A packet goes in by one, and comes out of the other.

use std::fmt;

use super::{Function, NextHopGroup, StackingLabels, UnsolicitedFlows};
use crate::state::Identity;
use crate::wire::mpls::Unit;

/// The side by which a packet enters a function, or entered it. A function without sides ignores it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    #[default]
    Inside,
    Outside,
}

impl Side {
    #[inline(always)]
    pub fn opposite(self) -> Self {
        match self {
            Self::Inside => Self::Outside,
            Self::Outside => Self::Inside,
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Inside { "inside" } else { "outside" })
    }
}

/// What differs for packets that enter by the outside. The inside's are the function's own fields.
pub struct Outside {
    pub way: NextHopGroup,
    pub identity: Identity,
    pub unsolicited: Option<Box<UnsolicitedFlows>>,
    /// The SPIs of the paths with a stacking hop that enters here, in rising order.
    pub stacking_paths: Vec<u32>,
}

impl Function {
    #[inline(always)]
    pub fn way_into(&self, side: Side) -> NextHopGroup {
        self.outside_if(side).map_or(self.way, |outside| outside.way)
    }

    /// Each side has proxy state of its own.
    #[inline(always)]
    pub fn identity_of(&self, side: Side) -> Identity {
        self.outside_if(side).map_or(self.identity, |outside| outside.identity)
    }

    #[inline(always)]
    pub fn unsolicited(&self, side: Side) -> Option<&UnsolicitedFlows> {
        self.outside_if(side).map_or(&self.strangers, |outside| &outside.unsolicited).as_deref()
    }

    /// The side by which replies enter, where their requests enter by `side`.
    #[inline(always)]
    pub fn reply_side(&self, side: Side) -> Side {
        if self.outside.is_some() { side.opposite() } else { side }
    }

    /// The side that its stacking unit enters by. Only a global label stands beneath the SPI of its path.
    #[inline(always)]
    pub fn stacked_side(&self, unit: Unit) -> Side {
        let enters_outside = self.outside.as_ref().is_some_and(|outside| match self.labels {
            Some(StackingLabels::Global(_)) => {
                outside.stacking_paths.binary_search(&unit.first.label()).is_ok()
            }
            _ => !outside.stacking_paths.is_empty(),
        });
        if enters_outside { Side::Outside } else { Side::Inside }
    }

    #[inline(always)]
    fn outside_if(&self, side: Side) -> Option<&Outside> {
        self.outside.as_deref().filter(|_| side == Side::Outside)
    }
}
