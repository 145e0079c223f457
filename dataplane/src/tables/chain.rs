//! Paths and their hops.

use hashbrown::HashMap;

use super::{Matcher, NextHopGroup, PathSet, Side};
use crate::state::MeterId;
use crate::wire::flow::HashFields;
use crate::wire::mpls::{ServiceIndex, Spi};
use crate::{PortId, VrfId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HopId(pub u32);

/// A function, by its place in the domain's `functions`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FunctionId(pub u32);

impl FunctionId {
    pub const NONE: Self = Self(u32::MAX);
}

/// A set of candidates. Hops with the same set share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GroupId(pub u32);

/// A space of SPIs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OverlayId(pub u32);

impl OverlayId {
    pub const UNNAMED: Self = Self(0);
}

/// Half a cache line, and never in two.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub struct Hop {
    pub si: ServiceIndex,
    /// The hops after this one.
    pub left: u8,
    pub kind: HopKind,
    pub carries: PathPayload,
    pub enter: Side,
    /// It is skipped while it has no function.
    pub bypass: bool,
    /// The table by which its path ends.
    pub vrf: VrfId,
    pub group: GroupId,
    /// Counts packets that reach this hop from outside the node; the next meter, those that were served here.
    pub meter: MeterId,
    #[deprecated = "workers no longer read it"]
    pub only: FunctionId,
    #[deprecated = "workers no longer read it"]
    pub then: FunctionId,
    #[deprecated = "workers no longer read it"]
    pub next_si: ServiceIndex,
}

impl Hop {
    #[allow(deprecated)]
    pub fn new(
        si: ServiceIndex,
        left: u8,
        kind: HopKind,
        carries: PathPayload,
        group: GroupId,
        meter: MeterId,
    ) -> Self {
        Self {
            si,
            left,
            kind,
            carries,
            enter: Side::Inside,
            bypass: false,
            vrf: VrfId::UNNAMED,
            group,
            meter,
            only: FunctionId::NONE,
            then: FunctionId::NONE,
            next_si: si,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HopKind {
    Swap,
    /// A swapping hop with a `goto`.
    Goto,
    Stack,
    /// A stacking hop whose place the NSH has, and whose function a unit above the NSH names.
    StackOverNsh,
}

/// A path's payload, and how it is hashed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PathPayload(u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PayloadType {
    #[default]
    Ip,
    Ethernet,
    Mpls,
}

impl PathPayload {
    const ADDRESSES_ONLY: u8 = 4;
    const UNITS_OVER_NSH: u8 = 8;

    pub fn new(payload: PayloadType, hash: HashFields) -> Self {
        Self(payload as u8 | if hash == HashFields::Addresses { Self::ADDRESSES_ONLY } else { 0 })
    }

    #[inline(always)]
    pub fn payload(self) -> PayloadType {
        match self.0 & (Self::ADDRESSES_ONLY - 1) {
            0 => PayloadType::Ip,
            1 => PayloadType::Ethernet,
            _ => PayloadType::Mpls,
        }
    }

    /// For a path that has a hop of the kind [`HopKind::StackOverNsh`].
    #[must_use]
    pub fn with_units_over_nsh(self) -> Self {
        Self(self.0 | Self::UNITS_OVER_NSH)
    }

    #[inline(always)]
    pub fn has_units_over_nsh(self) -> bool {
        self.0 & Self::UNITS_OVER_NSH != 0
    }

    #[inline(always)]
    pub fn hash(self) -> HashFields {
        if self.0 & Self::ADDRESSES_ONLY == 0 { HashFields::Ports } else { HashFields::Addresses }
    }
}

/// What few hops have.
#[derive(Default)]
pub struct HopDetail {
    /// The first of [`Self::gotos`].
    pub goto: Option<Goto>,
    pub other_gotos: Box<[Goto]>,
    /// The gotos that take a share of the flows, although the hop has a function.
    pub shares: Option<PathSet>,
    /// Those that take the flows while it has none.
    pub fallback: Option<PathSet>,
    pub exit: Exit,
}

impl HopDetail {
    #[inline(always)]
    pub fn gotos(&self) -> impl Iterator<Item = &Goto> {
        self.goto.iter().chain(&self.other_gotos)
    }

    /// The place of the first goto whose `when` holds.
    #[inline(always)]
    pub fn first_match(&self, holds: impl Fn(&Matcher) -> bool) -> Option<u16> {
        self.gotos().position(|goto| goto.when.as_ref().is_some_and(&holds))?.try_into().ok()
    }
}

pub struct Goto {
    pub spi: Spi,
    /// None if the target does not exist.
    pub hop: Option<HopId>,
    pub when: Option<Matcher>,
}

/// Where a payload that is not IP leaves, if the path ends on this node.
#[derive(Clone, Copy, Debug, Default)]
pub enum Exit {
    #[default]
    None,
    Port(PortId),
    Via(NextHopGroup),
}

/// The hop with the largest SI that is not above `si` (RFC 9015 section 4.5.1), on the path that starts at `first`.
#[inline(always)]
pub fn hop_at_or_below(hops: &[Hop], first: HopId, si: ServiceIndex) -> Option<(HopId, &Hop)> {
    let start = hops.get(first.0 as usize)?;
    if start.si == si {
        return Some((first, start));
    }
    // Without gaps this is the hop. With gaps it lies too far on, as SIs fall by at least one.
    let mut at = first.0 + u32::from(start.si.0.saturating_sub(si.0).min(start.left));
    let mut hop = hops.get(at as usize).filter(|hop| hop.si <= si)?;
    while hop.si != si && at > first.0 {
        let Some(before) = hops.get(at as usize - 1).filter(|before| before.si <= si) else { break };
        (at, hop) = (at - 1, before);
    }
    Some((HopId(at), hop))
}

/// The metadata that labels stand for.
#[derive(Default)]
pub struct MetadataTable {
    /// Each entry as an NSH context header, with padding; empty if it is too long to be one.
    pub by_label: HashMap<u32, Box<[u8]>>,
    /// The other way, by the context header without padding.
    pub by_context: HashMap<Box<[u8]>, u32>,
}
