//! Choosing among a hop's functions where the hash alone does not decide: they own addresses, keep their flows, or one
//! on this node is out and other nodes may not know.

mod owners;
mod ranking;
mod sticky;

use std::cmp::Reverse;
use std::sync::Arc;

pub use owners::{Address, OwnedPrefixes};
pub use sticky::Stickiness;

use super::{Candidate, FunctionId, Rank};
use crate::Millis;
use crate::state::{Activity, Detours};

pub struct Pool {
    /// In the order of their `number`.
    pub members: Box<[Member]>,
    pub owned: OwnedPrefixes,
    pub sticky: Option<Stickiness>,
    pub detours: Arc<Detours>,
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub candidate: Candidate,
    /// Stands for its name in the sticky table, across snapshots.
    pub number: u32,
    /// Equal for the members of one node.
    pub node: u32,
    pub is_local: bool,
    pub state: MemberState,
    /// Its weight before the pool's last change, or 0 if it was not there.
    pub earlier_weight: u16,
    /// Where the hop prefers the nearest: 0 on this node, and more the farther away. Otherwise None.
    pub distance: Option<u64>,
}

/// As far as this node knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberState {
    Up,
    /// It keeps its sticky flows.
    Draining,
    /// By force: it gets only what is for its own addresses.
    Drained,
    Down,
}

/// What the choice of a function depends on.
#[derive(Clone, Copy)]
pub struct Request {
    pub hash: u64,
    pub activity: Activity,
    /// Needed only by a pool with owners.
    pub destination: Option<Address>,
    /// Another node has chosen this one.
    pub from_node: bool,
    /// The function that its stacking unit names.
    pub named: Option<FunctionId>,
    /// One more than the TTL with which it would leave for another node.
    pub ttl: u8,
    /// Tells the hops that one flow passes apart.
    pub hop: u32,
    pub now: Millis,
}

/// Why a flow has its function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Hash,
    /// The hash prefers this other function, which is out.
    Next(FunctionId),
    Owner,
    Sticky,
    /// The pool has just changed, and the function's node decides where the flow goes.
    Settling,
    /// The hash prefers it among the nearest that are up.
    Nearest,
}

impl Pool {
    /// None if no function is left, here or on any node that the packet has been to.
    /// It gives [`Reason::Hash`] also where [`super::Tables::explain`] would say [`Reason::Next`].
    pub fn choose(&self, request: &Request) -> Option<(FunctionId, Reason)> {
        self.choose_member(request).map(|(member, reason)| (member.candidate.function, reason))
    }

    pub(crate) fn choose_member(&self, request: &Request) -> Option<(&Member, Reason)> {
        match (request.destination.and_then(|address| self.owner(address)), &self.sticky) {
            (Some(owner), _) => self.choose_owner(owner, request),
            (None, Some(sticky)) => self.choose_sticky(sticky, request),
            (None, None) => Some((self.choose_by_hash(request, self.passes(request))?, Reason::Hash)),
        }
    }

    /// Whether every such request gets `chosen` as this one did, with no state read or written.
    pub(crate) fn is_by_hash_alone(&self, chosen: &Member, request: &Request) -> bool {
        self.sticky.is_none()
            && request.destination.is_none_or(|address| self.owner(address).is_none())
            && match request.from_node {
                true => chosen.is_local && self.passes(request) == 0,
                false => !self.skips_own(chosen, request.hash),
            }
    }

    #[inline(always)]
    pub(crate) fn owner(&self, address: Address) -> Option<&Member> {
        self.owned.owner(address, &self.members)
    }

    /// Only its own node may know that an owner is down. That node passes its packets on by the hash, and a node that
    /// gets them back from there must not try the owner again.
    fn choose_owner<'a>(&'a self, owner: &'a Member, request: &Request) -> Option<(&'a Member, Reason)> {
        if owner.takes_its_own(request.from_node) {
            return Some((owner, Reason::Owner));
        }
        let passes = self.passes(request);
        let chosen = match passes {
            0 if owner.state != MemberState::Down => (owner, Reason::Owner),
            // The node that the hash names tries the owner once more, as it cannot know where the packet has been.
            0 | 2 if owner.is_local => (self.best_up(request.hash)?, Reason::Hash),
            _ => (self.choose_by_hash(request, passes)?, Reason::Hash),
        };
        self.note_detour(chosen.0, request, passes);
        Some(chosen)
    }

    #[inline(always)]
    pub(crate) fn member(&self, number: u32) -> Option<&Member> {
        self.members.get(self.members.binary_search_by_key(&number, |member| member.number).ok()?)
    }
}

impl Member {
    /// The greatest gets the flow.
    fn preference(&self, flow: u64) -> (Reverse<Option<u64>>, Rank) {
        (Reverse(self.distance), self.candidate.rank(flow))
    }

    fn is_up(&self) -> bool {
        self.state == MemberState::Up
    }

    #[inline(always)]
    fn keeps_flows(&self) -> bool {
        matches!(self.state, MemberState::Up | MemberState::Draining)
    }

    /// Whether a packet of one of its sticky flows goes to it with no further thought.
    #[inline(always)]
    pub(crate) fn keeps_flows_from(&self, from_node: bool) -> bool {
        self.keeps_flows() && (self.is_local || !from_node)
    }

    /// The same for a packet to an address that it owns.
    #[inline(always)]
    pub(crate) fn takes_its_own(&self, from_node: bool) -> bool {
        self.state != MemberState::Down && (self.is_local || !from_node)
    }
}
