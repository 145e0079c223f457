//! Stacking with NSH (RFC 9015 section 7.7).
//!
//! The NSH moves along such a path as on any other. The classifier's picks for the stacking hops that are still to
//! come lie as units between the SFF label and the NSH. A function gets no labels with its NSH, so on a node the
//! units are a context header. Where they are lost, as with MD type 1, each hop chooses as a swapping one does.

use arrayvec::ArrayVec;

use super::cache::Field;
use super::chain::{Beneath, ChainHeader, Place};
use super::{End, Observer, Pass, Stop};
use crate::tables::{Function, FunctionId, Hop, HopKind, Pick};
use crate::wire::mpls::{ENTRY_LEN, Spi, Stack, UNIT_LEN, Unit};
use crate::wire::nsh::{self, CONTEXT_HEADER_LEN};

/// The context header's MD class, one of those for experiments (RFC 8300 section 9.1.4), and its type.
const HEADER: [u8; 3] = [0xff, 0xfe, 1];

/// The first is that of the next stacking hop.
pub(super) type Units = ArrayVec<Unit, { nsh::MOST_UNITS }>;

/// The units beneath the SFF label that tops `stack`, and the place of the flow label if one is left over.
/// The NSH has the place of the path `spi`, so its swapping units say nothing new.
pub(super) fn units_beneath(stack: Stack, spi: Spi) -> (Units, Option<usize>) {
    let entropy_at = stack.entropy_label_at();
    let is_entropy = |at: usize| entropy_at.is_some_and(|label| at == label || at + ENTRY_LEN == label);
    let places = (0..).step_by(ENTRY_LEN).zip(stack.entries()).skip(1);
    let (mut entries, mut units) = (places.filter(|&(at, _)| !is_entropy(at)), Units::new());
    while let Some((at, first)) = entries.next() {
        let Some((_, second)) = entries.next() else { return (units, Some(at)) };
        let unit = Unit { first, second };
        if first.label() != spi.0 || unit.si().is_none() {
            _ = units.try_push(unit);
        }
    }
    (units, None)
}

impl<O: Observer> Pass<'_, O> {
    /// The classifier's part. A hop that has no function for the flow gets no unit.
    pub(super) fn pick_units(&mut self, picks: &[Pick]) -> Result<(), Stop> {
        let mut units = Units::new();
        for pick in picks {
            self.payload.hash_by(pick.hash);
            if let Some(unit) =
                self.choose_for_stack(pick.group).ok().and_then(|id| self.unit_of(id, pick.spi))
            {
                _ = units.try_push(unit);
            }
        }
        self.keep_units(&units)
    }

    /// Puts them into the NSH's context, as far as it has room.
    pub(super) fn keep_units(&mut self, units: &[Unit]) -> Result<(), Stop> {
        let Beneath::Context(base) = self.beneath else { return Ok(()) };
        let room = nsh::MAX_CONTEXT_LEN.saturating_sub(base.context_len() + CONTEXT_HEADER_LEN) / UNIT_LEN;
        let units = units.get(..room).unwrap_or(units);
        if units.is_empty() || base.has_fixed_context() {
            return Ok(());
        }
        self.push_units(units)?;
        let ([class_high, class_low, kind], len) = (HEADER, units.len() * UNIT_LEN);
        self.frame.push(&[class_high, class_low, kind, len as u8])?;
        self.beneath = Beneath::Context(base.with_context_len(base.context_len() + CONTEXT_HEADER_LEN + len));
        Ok(())
    }

    /// Takes them out of the context.
    pub(super) fn take_units(&mut self) -> Result<Units, Stop> {
        let base = match self.beneath {
            Beneath::Context(base) if !base.has_fixed_context() => base,
            _ => return Ok(Units::new()),
        };
        self.recording.read(Field::NshContext);
        let others = nsh::context_headers(self.tail()).take_while(|header| !header.starts_with(&HEADER));
        let at: usize = others.map(|header| header.len().next_multiple_of(4)).sum();
        let (before, rest) = self.tail().split_at_checked(at).unwrap_or_default();
        let Some(header) = nsh::context_headers(rest).next() else { return Ok(Units::new()) };
        let starts = (CONTEXT_HEADER_LEN..header.len()).step_by(UNIT_LEN).take(nsh::MOST_UNITS);
        let units = starts.filter_map(|at| Unit::read(header, at).ok()).collect();
        let len = header.len().next_multiple_of(4).min(rest.len());
        let before: ArrayVec<u8, { nsh::MAX_CONTEXT_LEN }> = before.try_into().unwrap_or_default();
        self.frame.pull(at + len);
        self.frame.push(&before)?;
        self.beneath = Beneath::Context(base.with_context_len(base.context_len().saturating_sub(len)));
        Ok(units)
    }

    /// The function that the classifier picked for `hop`. Its unit is taken from `units`, with any before it.
    pub(super) fn named_by(&self, units: &mut Units, hop: &Hop, spi: Spi) -> Option<FunctionId> {
        let members = self.compiled.members.get(hop.group.0 as usize);
        let members = &members.filter(|_| hop.kind == HopKind::StackOverNsh)?.0;
        let labels = |unit: Unit| (unit.first.label(), unit.second.label());
        let (at, id) = units.iter().enumerate().find_map(|(at, &unit)| {
            let is_named = |id: &&FunctionId| self.unit_of(**id, spi).map(labels) == Some(labels(unit));
            Some((at, *members.iter().find(is_named)?))
        })?;
        units.drain(..=at);
        Some(id)
    }

    /// As [`Self::hand_over`]. The node of a function elsewhere needs that function's own unit too.
    pub(super) fn hand_over_with_units(
        &mut self,
        (id, function): (FunctionId, &Function),
        (hop, place): (&Hop, Place),
        mut units: Units,
    ) -> End {
        if hop.kind == HopKind::StackOverNsh
            && !function.is_local
            && let Some(own) = self.unit_of(id, place.spi)
        {
            units.truncate(nsh::MOST_UNITS - 1);
            units.insert(0, own);
        }
        if units.is_empty() || function.way_above_units.count == 0 {
            self.keep_units(&units)?;
            return self.hand_over(id, function, ChainHeader::Swap(place));
        }
        self.push_nsh(place)?;
        self.push_units(&units)?;
        self.send(function.way_above_units, None).inspect(|_| self.count_sent(function.meter))
    }

    fn push_units(&mut self, units: &[Unit]) -> Result<(), Stop> {
        for (n, Unit { first, second }) in units.iter().rev().enumerate() {
            self.frame.push(&Unit::new(first.label(), second.label(), 1, n == 0).to_bytes())?;
        }
        Ok(())
    }

    fn unit_of(&self, id: FunctionId, spi: Spi) -> Option<Unit> {
        Some(self.function(id).ok()?.labels?.unit(spi, self.compiled.srgb, false))
    }
}
