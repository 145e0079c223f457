//! The prefixes that a pool's functions own.

use std::cmp::Reverse;

use ipnet::IpNet;

use super::{Member, MemberState};
use crate::wire::flow::Flow;

/// An address of either version. All of IPv4 sorts before IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    v6: bool,
    bits: u128,
}

impl Address {
    #[inline(always)]
    pub fn destination(flow: &Flow) -> Self {
        Self { v6: flow.v6, bits: flow.dst }
    }
}

/// In the order of their first address, and each before those that lie in it.
#[derive(Default)]
pub struct OwnedPrefixes(Box<[Owned]>);

struct Owned {
    first: Address,
    last: Address,
    /// Its owner's place among the pool's members.
    member: usize,
    /// The longest prefix that it lies in.
    parent: Option<usize>,
}

impl OwnedPrefixes {
    /// Each prefix comes with its owner's place among the pool's members.
    pub fn new(prefixes: impl Iterator<Item = (IpNet, usize)>) -> Self {
        let owned = |(prefix, member)| {
            let (v6, first, last) = match prefix {
                IpNet::V4(net) => (false, net.network().to_bits().into(), net.broadcast().to_bits().into()),
                IpNet::V6(net) => (true, net.network().to_bits(), net.broadcast().to_bits()),
            };
            Owned {
                first: Address { v6, bits: first },
                last: Address { v6, bits: last },
                member,
                parent: None,
            }
        };
        let mut all = Self(prefixes.map(owned).collect());
        all.0.sort_by_key(|owned| (owned.first, Reverse(owned.last)));
        for at in 1..all.0.len() {
            let parent = all.covering(at - 1, all.0[at].first).next().map(|(parent, _)| parent);
            all.0[at].parent = parent;
        }
        all
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The owner of the longest prefix. One that is down gives way to the owner of a shorter one.
    #[inline(always)]
    pub(super) fn owner<'a>(&self, address: Address, members: &'a [Member]) -> Option<&'a Member> {
        let nearest = self.0.partition_point(|owned| owned.first <= address).checked_sub(1)?;
        let owners = self.covering(nearest, address).filter_map(|(_, owned)| members.get(owned.member));
        owners.min_by_key(|owner| owner.state == MemberState::Down)
    }

    /// The prefixes that hold `address`, longest first. `nearest` is the last that starts at or before it.
    #[inline(always)]
    fn covering(&self, nearest: usize, address: Address) -> impl Iterator<Item = (usize, &Owned)> {
        let at = |at: usize| Some((at, self.0.get(at)?));
        std::iter::successors(at(nearest), move |(_, owned)| at(owned.parent?))
            .filter(move |(_, owned)| address <= owned.last)
    }
}
