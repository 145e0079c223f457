//! `paths.NAME` and `metadata.NAME`

use std::net::IpAddr;
use std::time::Duration;

use super::{Distinguisher, Function, FunctionType, Match, Name, Side, Span};

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    pub spi: u32,
    pub hops: Vec<Hop>,
    pub ttl: u8,
    pub reverse: Option<Name>,
    /// The side by which it enters two-sided functions. [`Domain::entry_side`](super::Domain::entry_side)
    /// knows the defaults.
    pub enter: Option<Side>,
    /// A flow keeps its function while that is up, whatever happens to the other candidates.
    pub sticky: bool,
    pub hash: HashFields,
    /// The keys `payload` and `exit`.
    pub payload: Payload,
    /// It is NSH from its classifier on, and the units of its `stack` hops lie above that (RFC 9015 section 7.7).
    pub nsh_over_mpls: bool,
    /// The routing table by which its payload leaves.
    pub vrf: Option<Name>,
    /// SPIs are unique within an overlay.
    pub overlay: Option<Name>,
    pub rd: Option<Distinguisher>,
}

impl Path {
    pub const DEFAULT_TTL: u8 = 63;

    /// A path with every default.
    pub fn new(spi: u32, hops: Vec<Hop>) -> Self {
        let (hash, payload) = Default::default();
        Self {
            spi,
            hops,
            ttl: Self::DEFAULT_TTL,
            reverse: None,
            enter: None,
            sticky: false,
            hash,
            payload,
            nsh_over_mpls: false,
            vrf: None,
            overlay: None,
            rd: None,
        }
    }

    /// Whether a stacking unit takes the place of the SPI and SI at this hop.
    pub fn stacks(&self, hop: &Hop) -> bool {
        hop.stack && !self.nsh_over_mpls
    }

    /// Whether it, or one of its hops, has the key `enter`.
    pub fn names_a_side(&self) -> bool {
        self.enter.is_some() || self.hops.iter().any(|hop| hop.enter.is_some())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum HashFields {
    #[default]
    Ports,
    Addresses,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Payload {
    #[default]
    Ip,
    /// Leaves by the port of this name on the node where the path ends.
    Ethernet {
        port: Name,
    },
    Mpls {
        via: IpAddr,
    },
}

impl Payload {
    /// The same kind of payload, wherever it leaves.
    pub fn is_like(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hop {
    pub si: u8,
    /// The keys `use`, `type` and `pool`. Empty on a hop that is only a `goto`.
    pub candidates: Candidates,
    pub stack: bool,
    /// In place of the path's.
    pub enter: Option<Side>,
    /// The hop is skipped while it has no function.
    pub bypass: bool,
    /// In place of the node's.
    pub prefer: Option<Preference>,
    /// The first of [`Self::gotos`].
    pub goto: Option<Box<Goto>>,
    pub other_gotos: Box<[Goto]>,
}

impl Hop {
    /// The key `goto`.
    pub fn gotos(&self) -> impl Iterator<Item = &Goto> + Clone {
        self.goto.as_deref().into_iter().chain(&self.other_gotos)
    }

    pub fn set_gotos(&mut self, gotos: impl IntoIterator<Item = Goto>) {
        let mut gotos = gotos.into_iter();
        (self.goto, self.other_gotos) = (gotos.next().map(Box::new), gotos.collect());
    }

    /// Whether a `goto` takes all its packets while it has no function.
    pub fn falls_back(&self) -> bool {
        self.gotos().any(|goto| goto.when.is_none())
    }
}

/// Which of a hop's candidates share its flows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Preference {
    #[default]
    Any,
    /// Those on the node that chooses, else those behind its routes with the lowest metric.
    Nearest,
}

/// The union of three sets of functions, within the path's overlay.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Candidates {
    pub named: Vec<Name>,
    pub types: Vec<FunctionType>,
    pub pools: Vec<Name>,
}

impl Candidates {
    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.types.is_empty() && self.pools.is_empty()
    }

    pub fn includes(&self, name: &str, function: &Function) -> bool {
        self.named.iter().any(|named| named == name)
            || function.kind.is_some_and(|kind| self.types.contains(&kind))
            || function.pools.iter().any(|pool| self.pools.contains(pool))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Goto {
    /// By default the hop's own path.
    pub path: Name,
    /// By default that path's first hop.
    pub si: Option<u8>,
    pub when: Option<Match>,
    /// The percentage of flows that go although the hop has a function. It has no say beside `when`.
    pub share: Option<u8>,
}

impl Goto {
    /// The `share` that is all flows.
    pub const WHOLE: u8 = 100;
}

/// An entry of `bgp.change-sequences`: when the node takes the learned change sequences that it names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ChangeSequence {
    pub overlay: Option<Name>,
    /// Of the hop that has the sequence, and then of the one where it leads. An empty list is any.
    pub spi: Vec<Span>,
    pub si: Vec<Span>,
    pub to_spi: Vec<Span>,
    pub to_si: Vec<Span>,
    /// As in a [`Goto`].
    pub when: Option<Match>,
    pub share: Option<u8>,
}

impl ChangeSequence {
    /// Each place is an SPI and an SI.
    pub fn names(&self, from: (u32, u8), to: (u32, u8)) -> bool {
        let has = |spans: &[Span], value| spans.is_empty() || spans.iter().any(|span| span.contains(value));
        has(&self.spi, from.0)
            && has(&self.si, from.1.into())
            && has(&self.to_spi, to.0)
            && has(&self.to_si, to.1.into())
    }
}

/// A `vrf` in a sentence.
pub(crate) fn table_name(vrf: &Option<Name>) -> String {
    vrf.as_ref().map_or("the unnamed table".into(), |name| format!("table `{name}`"))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Metadata {
    pub label: u32,
    /// The key `type`. An NSH context header takes its low byte.
    pub kind: u16,
    /// The MD class of the entry as an NSH context header.
    pub class: u16,
    pub value: Vec<u8>,
    pub in_band: Option<Duration>,
}

impl Metadata {
    /// The first class that RFC 8300 section 9.1.4 leaves to experiments.
    pub const DEFAULT_CLASS: u16 = 0xfff6;
}
