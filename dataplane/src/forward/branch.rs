//! Which path a packet takes: a hop's gotos, and a rule's `spread` (RFC 9015 sections 6.1 and 8.9).

use super::cache::Lookup;
use super::chain::{Move, Place};
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::DropReason;
use crate::tables::{Goto, Hop, HopId, PathChoice, PathSet, Spread};
use crate::wire::mpls::Spi;

/// `check` refuses rings of gotos, but BGP can bring one.
pub(super) const MOST_GOTOS: usize = 255;

impl<'a, O: Observer> Pass<'a, O> {
    #[inline(never)]
    pub(super) fn spread(&mut self, spread: &Spread) -> End {
        let chosen = self.pick_path(spread.set, spread.set.candidates(self.tables));
        self.steer(
            chosen.and_then(|index| spread.paths.get(usize::from(index))).ok_or(DropReason::NoFunction)?,
        )
    }

    /// Where the gotos from `hop` lead, if any is taken.
    #[inline(never)]
    pub(super) fn follow_gotos(
        &mut self,
        mut at: HopId,
        mut hop: &'a Hop,
        place: Place,
        how: Move,
    ) -> Result<Option<(Spi, HopId)>, Stop> {
        let mut reached = None;
        for _ in 0..MOST_GOTOS {
            let Some(goto) = self.goto_taken(at, hop, place, how)? else { return Ok(reached) };
            let target = goto.hop.ok_or(DropReason::NoFunction)?;
            (at, hop, reached) = (target, self.hop(target)?, Some((goto.spi, target)));
            self.payload.hash_by(hop.carries.hash());
            self.observer.step(Step::Goto { spi: goto.spi, si: hop.si });
        }
        drop_as(DropReason::NoFunction)
    }

    /// A `when` comes first, then a `share`, then the hop's own functions, and last the gotos to fall back on.
    fn goto_taken(
        &mut self,
        at: HopId,
        hop: &Hop,
        place: Place,
        how: Move,
    ) -> Result<Option<&'a Goto>, Stop> {
        let Some(detail) = self.compiled.hop_details.get(&at) else { return Ok(None) };
        let goto = |index: Option<u16>| detail.gotos().nth(index?.into());
        if detail.gotos().any(|goto| goto.when.is_some()) {
            let packet = self.packet_flow();
            let index = packet.and_then(|packet| detail.first_match(|when| when.steers(&packet)));
            self.recording.looked_up(Lookup::GotoMatch(at), Lookup::index_result(index));
            if index.is_some() {
                return Ok(goto(index));
            }
        }
        if let Some(shares) = detail.shares
            && let Some(taken) = goto(self.pick_path(shares, shares.usable(self.tables)))
        {
            return Ok(Some(taken));
        }
        let Some(fallback) = detail.fallback else { return Ok(None) };
        if self.has_function(hop, place, how)? {
            return Ok(None);
        }
        Ok(goto(self.pick_path(fallback, fallback.candidates(self.tables))))
    }

    fn pick_path(&mut self, set: PathSet, choice: PathChoice) -> Option<u16> {
        let (paths, fields) = (&self.compiled.parallel_paths, self.payload.hashing.fields);
        let index = if choice.count() > 1 {
            self.payload.hash_by(set.hash);
            let index = choice.pick(paths, self.flow_hash())?;
            self.recording.looked_up(Lookup::Path(choice, self.payload.hashing), index.into());
            self.payload.hash_by(fields);
            index
        } else {
            choice.pick(paths, 0)?
        };
        if set.count > 1 {
            self.observer.step(Step::PathChosen { index, among: choice.count(), of: set.count });
        }
        Some(index)
    }
}
