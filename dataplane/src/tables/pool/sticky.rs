//! Keeping each flow with its function.
//!
//! A node that chooses keeps the flow on its way to one node. That node sees both directions and has the last word:
//! it gives the flow to a function of its own, or passes it on, and keeps to that.

use std::sync::Arc;

use super::{Member, MemberState, Pool, Reason, Request};
use crate::Millis;
use crate::state::{Activity, StickyEntry, StickyTable, Timeouts};
use crate::tables::Candidate;

pub struct Stickiness {
    pub table: Arc<StickyTable>,
    pub timeouts: Timeouts,
    /// Keeps the flows of each routing table apart. It is 0 for the unnamed one.
    pub salt: u64,
    /// When the members or their weights last changed.
    pub changed: Option<Millis>,
}

impl Stickiness {
    /// Nodes may learn of a change this far apart. For so long a node sends new flows where those that have not
    /// heard of it do, and for twice as long it expects the same of the others.
    pub const SETTLING_MS: u64 = 300_000;

    /// What a flow is known by in the table.
    #[inline(always)]
    pub(crate) fn key(&self, hash: u64) -> u64 {
        hash ^ self.salt
    }

    fn has_changed_within(&self, ms: u64, now: Millis) -> bool {
        self.changed.is_some_and(|changed| now.0 < changed.0 + ms)
    }
}

impl Pool {
    pub(super) fn choose_sticky(&self, sticky: &Stickiness, request: &Request) -> Option<(&Member, Reason)> {
        let (&Request { hash, activity, now, .. }, Stickiness { table, timeouts, .. }) = (request, sticky);
        let key = sticky.key(hash);
        let found = table.find(key, |first, second| match (self.member(first), self.member(second)) {
            (None, None) => None,
            either => Some(either),
        });
        let known = found.filter(|&(_, entry, (member, _))| {
            entry.is_live(now, timeouts)
                && !(activity.is_handshake() && is_over(entry, member, now, timeouts))
        });
        let (passes, member) = (self.passes(request), known.and_then(|(.., (member, _))| member));
        if let Some(((slot, entry, _), member)) = known.zip(member.filter(|member| member.keeps_flows())) {
            // An entry may name a function elsewhere, yet the flow comes from another node. Unless this node passed it
            // on before, that function's node has sent it back, and the entry is out of date.
            let passes_on = request.from_node && !member.is_local;
            if !passes_on || (entry.is_passed_on() && passes == 0) {
                let next = entry.after(activity, now, timeouts);
                if slot.replace(entry, next) && next.is_opening() && !entry.is_opening() {
                    table.changes.note();
                }
                if passes_on {
                    self.note_detour(member, request, passes);
                }
                return Some((member, Reason::Sticky));
            }
        }

        // The node of a function that is lost may have passed the flow on long ago, to what was then its second choice.
        let is_lost = known.is_some() && passes == 0 && !member.is_some_and(Member::keeps_flows);
        let second = known.and_then(|(.., (_, second))| second);
        let second = second.filter(|it| if it.is_local { it.is_up() } else { it.keeps_flows() });
        let is_settling = sticky.has_changed_within(Stickiness::SETTLING_MS, now);
        let is_expected = request.from_node && sticky.has_changed_within(2 * Stickiness::SETTLING_MS, now);
        let place = |may_be_older| match is_lost {
            true => self.pass_on(second.or_else(|| self.best_up(hash))?, request),
            false => self.place(request, passes, is_settling, may_be_older || is_expected),
        };
        let (member, reason, passed_on) = place(activity.is_midstream())?;
        let others = self.members.iter().filter(|other| other.is_up() && other.number != member.number);
        let second = others.max_by_key(|other| other.preference(hash)).map_or(0, |other| other.number);
        let entry = (StickyEntry::new(member.number, passed_on, activity, now), second);
        match found {
            _ if activity == Activity::None => {}
            Some((slot, old, _)) => {
                slot.reassign(key, old, entry);
                if old.is_live(now, timeouts) {
                    table.changes.note();
                }
            }
            None if table.insert(key, entry, |number| self.member(number).is_some(), now, timeouts) => {}
            // Without an entry, a connection's later packets must go the way of its first.
            None => return place(false).map(|(member, reason, _)| (member, reason)),
        }
        Some((member, reason))
    }

    /// Where a flow without a function goes, why, and whether other nodes send it here.
    ///
    /// Until all nodes have a change, only the earlier pool gives both directions one node to meet at.
    /// A flow that `may_be_older` than the change has its entry there too.
    fn place(
        &self,
        request: &Request,
        passes: u8,
        is_settling: bool,
        may_be_older: bool,
    ) -> Option<(&Member, Reason, bool)> {
        // A member here counts even while it is out, as other nodes may not know that and send its flows here.
        let earlier = (is_settling || may_be_older)
            .then(|| self.earlier_choice(request.hash, |it| it.is_local || it.is_up()))
            .flatten();
        if passes == 0 && earlier.is_some_and(|earlier| earlier.is_local) {
            // Nodes that know it to be out send the flow to the next member of the earlier pool, so this one does too.
            let next =
                self.earlier_choice(request.hash, Member::is_up).filter(|it| is_settling && !it.is_local);
            return self.pass_on(next.or_else(|| self.best_up(request.hash))?, request);
        }
        if let Some(earlier) = earlier.filter(|_| !request.from_node) {
            let is_same = self.best_up(request.hash).is_some_and(|best| best.number == earlier.number);
            return Some((earlier, if is_same { Reason::Hash } else { Reason::Settling }, false));
        }
        let chosen = self.choose_by_hash(request, passes)?;
        Some((chosen, Reason::Hash, request.from_node || self.skips_own(chosen, request.hash)))
    }

    fn pass_on<'a>(&self, chosen: &'a Member, request: &Request) -> Option<(&'a Member, Reason, bool)> {
        self.note_detour(chosen, request, 0);
        Some((chosen, Reason::Hash, true))
    }

    /// The best of the members that `fit`, as the pool was before its last change.
    fn earlier_choice(&self, flow: u64, fit: impl Fn(&Member) -> bool) -> Option<&Member> {
        let members = self.members.iter().filter(|it| it.earlier_weight > 0 && fit(it));
        let earlier = |it: &Member| Candidate { weight: it.earlier_weight, ..it.candidate };
        members.max_by_key(|it| Member { candidate: earlier(it), ..**it }.preference(flow))
    }
}

/// Whether a handshake is that of another connection with the same ports. All nodes must agree on that, though some
/// did not see the last one close, so they go by time. Only the function's own node may refuse sooner.
fn is_over(entry: StickyEntry, member: Option<&Member>, now: Millis, timeouts: &Timeouts) -> bool {
    entry.may_be_over(now, timeouts)
        || (entry.is_closing() && member.is_some_and(|it| it.is_local && it.state == MemberState::Draining))
}
