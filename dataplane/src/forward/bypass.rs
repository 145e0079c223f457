//! Hops that a packet moves on from without a visit: those of passive functions, and open bypasses.

use super::cache::Recording;
use super::chain::{ChainHeader, Move, Place};
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{Function, FunctionId, Hop, HopId, Takes};
use crate::{DropReason, Punt, Verdict};

impl<O: Observer> Pass<'_, O> {
    /// No function of `hop` is up. Going past it costs no TTL.
    #[cold]
    pub(super) fn without_function(&mut self, at: HopId, hop: &Hop, place: Place, how: Move) -> End {
        self.go_around(self.compiled.may_bypass(hop))?;
        self.leave_hop(at, hop, place, how)
    }

    /// Whether this function's stacking unit is popped while neither it nor another of its pool is up.
    pub(super) fn may_bypass_stacked(&self, id: FunctionId) -> bool {
        let pool = self.tables.stacking.get(id.0 as usize).and_then(|stacking| stacking.pool);
        pool.is_some_and(|pool| pool.bypass) || self.function(id).is_ok_and(|function| function.is_passive)
    }

    /// The function that a stacking unit names is out, and none stands in for it.
    #[cold]
    pub(super) fn without_stacked(&mut self, id: FunctionId) -> End {
        self.go_around(self.may_bypass_stacked(id))?;
        self.pop_unit(None)
    }

    fn go_around(&mut self, is_allowed: bool) -> Result<(), Stop> {
        if !is_allowed {
            return drop_as(DropReason::NoFunction);
        }
        self.observer.step(Step::Bypassed);
        Ok(self.count_skip()?)
    }

    /// Hands a copy of the frame over to a passive function. What becomes of the copy changes nothing for the packet.
    #[inline(never)]
    pub(super) fn copy_to(
        &mut self,
        id: FunctionId,
        function: &Function,
        head: ChainHeader,
    ) -> Result<(), Stop> {
        self.count_skip()?;
        let Some(copies) = self.copies.take() else { return Ok(()) };
        let mut recording = Recording::default();
        copies.add(self.frame.bytes(), |frame| {
            let mut copy = Pass {
                frame: frame.reborrow(),
                copies: None,
                unreachables: None,
                recording: &mut recording,
                serial: self.serial,
                observer: self.observer,
                entropy: None,
                ..*self
            };
            let end = copy.hand_over(id, function, head);
            let (punt, bounds) = (copy.punt, copy.frame.bounds());
            frame.set_bounds(bounds);
            match (end, punt) {
                (Ok(port), _) => Verdict::Send(port),
                (Err(Stop::Drop(reason)), _) => Verdict::Drop(reason),
                (_, Some(waits @ Punt::Unresolved(_))) => Verdict::Punt(waits),
                // The sender is not told of a copy that is too big.
                (_, other) => Verdict::Drop(other.map_or(DropReason::NoFunction, Punt::overflow_reason)),
            }
        });
        let is_sent = matches!(copies.last(), Some(Verdict::Send(_)));
        match function.way.only().filter(|_| is_sent && function.takes == Takes::Ip) {
            Some(encap) => self.recording.copied(encap as u32, function.meter, recording.slack),
            None => self.recording.not_cacheable(),
        }
        self.copies = Some(copies);
        self.observer.step(Step::Copied(id));
        Ok(())
    }

    /// A worker's stack holds each function that a packet went past, so their number is bounded.
    pub(super) fn count_skip(&mut self) -> Result<(), DropReason> {
        self.skips = self.skips.checked_add(1).ok_or(DropReason::TtlExpired)?;
        Ok(())
    }
}
