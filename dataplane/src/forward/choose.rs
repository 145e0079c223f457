//! Which of a hop's functions a packet gets.

use super::cache::Lookup;
use super::chain::{Move, Place};
use super::{Observer, Pass, Stop};
use crate::DropReason;
use crate::tables::{Choice, Choices, FunctionId, GroupId, Hop};

impl<O: Observer> Pass<'_, O> {
    /// The function for a packet that comes to `hop`. What the move costs is taken from the TTL in `place`.
    /// None if the hop has no function for it, and then the TTL stays.
    #[inline(always)]
    pub(super) fn choose(
        &mut self,
        hop: &Hop,
        place: &mut Place,
        how: Move,
    ) -> Result<Option<FunctionId>, Stop> {
        let choice = match (how, self.choices(hop.group)?) {
            (Move::FromClassifier(group), _) => self.choices(group)?.anywhere,
            (Move::FromNode, Choices { here, .. }) if here != Choice::None => here,
            (_, Choices { anywhere: Choice::None, .. }) if self.may_bypass(hop) => Choice::None,
            (_, Choices { anywhere, .. }) => {
                place.ttl = self.lowered_ttl(*place)?;
                anywhere
            }
        };
        Ok(self.pick(choice).ok())
    }

    /// The flow's function among those of `choice`.
    #[inline(always)]
    pub(super) fn pick(&mut self, choice: Choice) -> Result<FunctionId, DropReason> {
        let id = choice.pick(&self.tables.contenders, || self.flow_hash()).ok_or(DropReason::NoFunction)?;
        if let Choice::Among { .. } = choice {
            self.recording.looked_up(Lookup::Choice(choice, self.payload.hashing), id.0.into());
        }
        Ok(id)
    }

    #[inline(always)]
    pub(super) fn choices(&self, group: GroupId) -> Result<Choices, DropReason> {
        self.tables.choices.get(group.0 as usize).copied().ok_or(DropReason::NoFunction)
    }
}
