//! Passing a flow down its ranking of a pool's members, until it comes to one that is up.
//!
//! Every node ranks the members alike, but each may know only its own members' state. So a node never starts again
//! at the top: it goes on from its own best member, for which the packet was sent to it.

use std::cmp::Reverse;

use super::{Member, Pool, Request};
use crate::tables::Rank;
use crate::wire::flow::rehash;

/// In a sticky pool or one with owners, a node may send a packet back to one that has already passed it on. That pass
/// uses up no member, so there the ranking is gone through so many more times before the hop counts as empty.
const EXTRA_ROUNDS: u8 = 3;

/// A flow's ranking, from this node's best member to the end, and then from the top.
struct Ranking<'a> {
    members: &'a [Member],
    flow: u64,
    own: Option<Rank>,
}

impl Pool {
    /// `passes` is what [`Self::passes`] gives.
    pub(super) fn choose_by_hash(&self, request: &Request, passes: u8) -> Option<&Member> {
        let is_named = |member: &&Member| Some(member.candidate.function) == request.named && member.is_up();
        if let Some(named) = self.members.iter().find(is_named) {
            return Some(named);
        }
        let is_nearest = |member: &Member| member.is_local && member.is_up() && member.distance.is_some();
        let chosen = match request.from_node && !self.members.iter().any(is_nearest) {
            true => self.after_passes(request.hash, passes)?,
            false => self.best_up(request.hash)?,
        };
        if request.from_node || self.skips_own(chosen, request.hash) {
            self.note_detour(chosen, request, passes);
        }
        Some(chosen)
    }

    pub(super) fn best_up(&self, flow: u64) -> Option<&Member> {
        self.members.iter().filter(|member| member.is_up()).max_by_key(|member| member.preference(flow))
    }

    /// Whether a member here ranks above `chosen`, so that other nodes send the flow here first. Nodes that
    /// prefer the nearest do not go by the ranking until a flow is passed on.
    pub(super) fn skips_own(&self, chosen: &Member, flow: u64) -> bool {
        !chosen.is_local
            && chosen.distance.is_none()
            && self.own_rank(flow) > Some(chosen.candidate.rank(flow))
    }

    /// How often the packet was passed on since it first came here.
    pub(super) fn passes(&self, request: &Request) -> u8 {
        if request.from_node { self.detours.passes(detour_key(request), request.ttl, request.now) } else { 0 }
    }

    pub(super) fn note_detour(&self, chosen: &Member, request: &Request, passes: u8) {
        // A worker's flow cache may stand on the note that this one ends.
        if passes == 0
            && !chosen.is_local
            && self.detours.displace(detour_key(request), request.ttl, request.now)
            && let Some(sticky) = &self.sticky
        {
            sticky.table.changes.note();
        }
    }

    /// Whether the packet is new here, and its flow's detour is noted as it would leave it.
    #[inline(always)]
    pub(crate) fn has_noted_detour(&self, request: &Request) -> bool {
        self.detours.holds(detour_key(request), request.ttl, request.now)
    }

    /// The member for a packet that is back after so many passes. Members of one node that follow each other in the
    /// ranking form a run, and each pass means that one run had no member up.
    fn after_passes(&self, flow: u64, passes: u8) -> Option<&Member> {
        let ranking = Ranking { members: &self.members, flow, own: self.own_rank(flow) };
        let first = ranking.first_from(None, Member::is_up)?;
        let mut rounds = if self.sticky.is_some() || !self.owned.is_empty() { EXTRA_ROUNDS } else { 0 };
        let (mut run, mut chosen) = (first, Some(first));
        for _ in 1..passes {
            // A node that knows less than this one takes more passes to get here.
            if chosen.is_some_and(|member| member.is_local && member.node == run.node) {
                break;
            }
            let starts_run = |member: &Member| member.node != run.node && (member.is_up() || member.is_local);
            run = match ranking.first_from(Some(run), starts_run) {
                Some(next) => next,
                None => rounds.checked_sub(1).map(|left| rounds = left).and(Some(first))?,
            };
            chosen = ranking.first_from(Some(run), Member::is_up);
        }
        chosen.or(Some(first).filter(|_| rounds > 0))
    }

    fn own_rank(&self, flow: u64) -> Option<Rank> {
        self.members.iter().filter(|member| member.is_local).map(|member| member.candidate.rank(flow)).max()
    }
}

impl<'a> Ranking<'a> {
    /// The first member that `fits`, at or after `start`.
    fn first_from(&self, start: Option<&Member>, fits: impl Fn(&Member) -> bool) -> Option<&'a Member> {
        let start = start.map(|member| self.place(member));
        let placed = self.members.iter().filter(|member| fits(member)).map(|it| (self.place(it), it));
        placed.filter(|&(place, _)| Some(place) >= start).min_by_key(|&(place, _)| place).map(|(_, it)| it)
    }

    fn place(&self, member: &Member) -> (bool, Reverse<Rank>) {
        let rank = member.candidate.rank(self.flow);
        (self.own.is_some_and(|own| rank > own), Reverse(rank))
    }
}

#[inline(always)]
fn detour_key(request: &Request) -> u64 {
    rehash(request.hash, request.hop.into())
}
