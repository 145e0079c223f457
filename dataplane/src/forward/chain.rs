//! Moving along a chain: label swapping, label stacking and the steps between them (RFC 8595).
//!
//! The top unit or the NSH is off the frame here. It is a [`ChainHeader`] until the next function or node gets it in the
//! form that it asks for.

use super::nsh_units::Units;
use super::payload::Kind;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{
    Function, FunctionId, GroupId, Hop, HopId, HopKind, Meaning, OverlayId, PathPayload, StackingLabels,
    Takes, hop_at_or_below,
};
use crate::wire::metadata::{TRIPLE_LEN, Triple};
use crate::wire::mpls::{ENTRY_LEN, Entry, ServiceIndex, Spi, UNIT_LEN, Unit, label};
use crate::wire::nsh::{self, Base};
use crate::{DropReason, Fault, Punt, Redo};

#[derive(Clone, Copy)]
pub(super) enum ChainHeader {
    Swap(Place),
    Stack(Unit),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub overlay: OverlayId,
    pub spi: Spi,
    pub si: ServiceIndex,
    pub ttl: u8,
}

/// What the frame starts with, once its head is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Beneath {
    Payload,
    Labels,
    /// The context of this NSH, which may be empty.
    Context(Base),
}

/// How a packet comes to a hop, which decides what that costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Move {
    /// It stays for free if the hop has a function here.
    FromNode,
    AfterFunction,
    /// It may be held to a part of the hop's functions.
    FromClassifier(GroupId),
}

/// What a unit names.
enum Target {
    Path(HopId, Place),
    Function(FunctionId, Unit),
}

impl<'a, O: Observer> Pass<'a, O> {
    /// The labels that say what the unit is began at `start`.
    #[inline(always)]
    pub(super) fn unit_from_node(&mut self, overlay: OverlayId, meaning: Meaning, start: usize) -> End {
        let target = match meaning {
            Meaning::Function(id) => self.take_sf_label(id)?,
            Meaning::Unknown => return drop_as(DropReason::UnknownLabel),
            _ => self.take_unit(overlay, meaning)?,
        };
        self.find_payload_for(&target)?;
        if self.payload.kind == Kind::InBand && !self.has_learned {
            self.frame.rewind(start);
            return self.punt(Punt::Redo(Redo::Learn(self.entropy)));
        }
        match target {
            Target::Path(first, place) => self.enter(first, place, Move::FromNode),
            Target::Function(id, unit) => self.send_stacked(id, unit),
        }
    }

    #[inline(always)]
    pub(super) fn labels_from_function(&mut self, id: FunctionId, function: &Function) -> End {
        let top = Entry::read(self.frame.bytes(), 0)?.label();
        let meaning = self.compiled.meaning_in(function.overlay, top);
        if function.strip_unit {
            self.beneath = Beneath::Labels;
            self.find_payload(PathPayload::default())?;
            self.learn_from_function()?;
            return self.reveal();
        }
        let target = self.take_unit(function.overlay, meaning)?;
        self.find_payload_for(&target)?;
        self.learn_from_function()?;
        match target {
            Target::Path(first, place) => self.back_on_path(id, function, first, place),
            Target::Function(named, unit) if named == id => {
                self.vrf = self.compiled.table_of_stacked(function, unit);
                self.pop_unit(None)
            }
            Target::Function(..) => drop_as(DropReason::NotAllowed),
        }
    }

    /// Takes the top unit off. Its first label has this meaning.
    #[inline(always)]
    fn take_unit(&mut self, overlay: OverlayId, meaning: Meaning) -> Result<Target, Stop> {
        if meaning == Meaning::Unknown {
            return drop_as(DropReason::UnknownLabel);
        }
        let unit = Unit::read(self.frame.bytes(), 0)?;
        let target = match (meaning, unit.si()) {
            (Meaning::Path(_), Some(si)) if unit.second.ttl() == 0 => {
                return self.fault(Fault::SfTtlZero { spi: unit.first.label(), si: si.0 });
            }
            (Meaning::Path(first), Some(si)) => Target::Path(
                first,
                Place { overlay, spi: Spi(unit.first.label()), si, ttl: unit.second.ttl() },
            ),
            _ if overlay != OverlayId::UNNAMED => return drop_as(DropReason::UnknownLabel),
            _ => Target::Function(
                self.compiled.stacked_function(meaning, unit).ok_or(DropReason::UnknownLabel)?,
                unit,
            ),
        };
        self.frame.pull(UNIT_LEN);
        self.beneath = if unit.second.is_bottom() { Beneath::Payload } else { Beneath::Labels };
        Ok(target)
    }

    /// Takes off an SF label whose context, this node's SID, was popped.
    fn take_sf_label(&mut self, id: FunctionId) -> Result<Target, Stop> {
        let bottom = Entry::read(self.frame.bytes(), 0)?.is_bottom();
        let labels: StackingLabels = self.function(id)?.labels.ok_or(DropReason::UnknownLabel)?;
        self.frame.pull(ENTRY_LEN);
        self.beneath = if bottom { Beneath::Payload } else { Beneath::Labels };
        Ok(Target::Function(id, labels.unit(Spi(0), self.compiled.srgb, bottom)))
    }

    #[inline(always)]
    fn find_payload_for(&mut self, target: &Target) -> Result<(), Stop> {
        self.find_payload(match *target {
            Target::Path(first, _) => self.hop(first)?.carries,
            Target::Function(..) => PathPayload::default(),
        })
    }

    /// A function returned a packet at `place`, on the path that starts at `first`.
    #[inline(always)]
    pub(super) fn back_on_path(
        &mut self,
        id: FunctionId,
        function: &Function,
        first: HopId,
        place: Place,
    ) -> End {
        let served = |si: u8| {
            let (at, hop) = hop_at_or_below(&self.compiled.hops, first, ServiceIndex(si))?;
            let serves = self.serves(id, hop) && (function.outside.is_none() || hop.enter == self.side);
            (hop.si.0 == si && hop.kind != HopKind::Stack && serves).then_some((at, hop))
        };
        let mirrored = if function.takes == Takes::Nsh { None } else { served(place.si.0) };
        match mirrored.or_else(|| served(place.si.0.checked_add(1)?)) {
            Some((at, hop)) => self.move_on(at, hop, place),
            None if function.reclassify => {
                self.observer.step(Step::Reclassified);
                self.enter(first, place, Move::AfterFunction)
            }
            None => drop_as(DropReason::NotAllowed),
        }
    }

    #[inline(always)]
    pub(super) fn serves(&self, id: FunctionId, hop: &Hop) -> bool {
        self.compiled.members.get(hop.group.0 as usize).is_some_and(|members| members.contains(id))
    }

    /// `hop` has been served.
    #[inline(always)]
    pub(super) fn move_on(&mut self, at: HopId, hop: &Hop, place: Place) -> End {
        self.observer.step(Step::Served { overlay: place.overlay, spi: place.spi, si: hop.si });
        self.count(hop.meter.next());
        self.leave_hop(at, hop, place, Move::AfterFunction)
    }

    /// Goes to what follows `hop`.
    #[inline(always)]
    pub(super) fn leave_hop(&mut self, at: HopId, hop: &Hop, place: Place, how: Move) -> End {
        if hop.left == 0 {
            // Units beneath would be read in the unnamed overlay, and so lead out of this one.
            if place.overlay != OverlayId::UNNAMED && self.pop_triples() {
                return drop_as(DropReason::NotAllowed);
            }
            return self.pop_unit(Some(at));
        }
        let next_at = HopId(at.0 + 1);
        match self.hop(next_at)? {
            next if next.kind == HopKind::Stack => self.pop_unit_for(next),
            next if matches!(how, Move::FromClassifier(_)) => {
                self.go(next_at, place, Move::FromClassifier(next.group))
            }
            _ => self.go(next_at, place, how),
        }
    }

    /// Goes to the hop that a unit names, or to the next one if the SI lies in a gap.
    #[inline(always)]
    pub(super) fn enter(&mut self, first: HopId, place: Place, how: Move) -> End {
        let found = hop_at_or_below(&self.compiled.hops, first, place.si)
            .filter(|(_, hop)| hop.kind != HopKind::Stack);
        let (at, hop) = found.ok_or(DropReason::SiInvalid)?;
        self.count(hop.meter);
        self.go(at, place, how)
    }

    /// Sends the packet to a function of the hop `at`, or of the one where its gotos lead.
    #[inline(never)]
    pub(super) fn go(&mut self, mut at: HopId, mut place: Place, mut how: Move) -> End {
        self.await_first_fragment_at(at, place, how)?;
        let mut hop = self.hop(at)?;
        self.observer.step(Step::AtHop { overlay: place.overlay, spi: place.spi, si: hop.si });
        self.payload.hash_by(hop.carries.hash());
        let mut units = if hop.carries.has_units_over_nsh() { self.take_units()? } else { Units::new() };
        if hop.kind == HopKind::Goto
            && let Some((spi, target)) = self.follow_gotos(at, hop, place, how)?
        {
            (place.spi, at, hop) = (spi, target, self.hop(target)?);
            units.clear();
            if let Move::FromClassifier(group) = &mut how {
                *group = hop.group;
            }
        }
        place.si = hop.si;
        // Until it has left the classifier, an ICMP error goes back by the table of its port.
        if !matches!(how, Move::FromClassifier(_)) {
            self.vrf = self.table_of_chain(hop.vrf);
        }
        let named = self.named_by(&mut units, hop, place.spi);
        let Some(id) = self.choose(hop, &mut place, how, named)? else {
            self.keep_units(&units)?;
            return self.without_function(at, hop, place, how);
        };
        let function = self.function(id)?;
        self.observer.step(Step::ToFunction(id));
        if self.payload.kind == Kind::InBand && !self.can_take_in_band(function) {
            return self.go_past(function, |pass| pass.move_on(at, hop, place));
        }
        if function.is_local && function.is_passive {
            self.copy_to(id, function, ChainHeader::Swap(place))?;
            self.keep_units(&units)?;
            return self.move_on(at, hop, place);
        }
        self.side = hop.enter;
        self.hand_over_with_units((id, function), (hop, place), units)
    }

    /// An NSH may arrive with TTL 0, which is then lowered to 63 (RFC 8300 section 2.2). A unit never has 0 here.
    #[inline(always)]
    pub(super) fn lowered_ttl(&mut self, place: Place) -> Result<u8, Stop> {
        match place.ttl {
            1 => self.fault(Fault::SfTtlExpired { spi: place.spi.0, si: place.si.0 }),
            ttl => Ok(ttl.checked_sub(1).unwrap_or(nsh::MAX_TTL)),
        }
    }

    /// The head has done its work. `last` is the hop that finished its path, if it did.
    #[inline(never)]
    pub(super) fn pop_unit(&mut self, last: Option<HopId>) -> End {
        self.observer.step(Step::UnitPopped);
        if self.pop_triples() { self.reveal() } else { self.exit(last) }
    }

    /// As [`Self::pop_unit`], where the unit of the stacking hop `next` must lie beneath.
    #[inline(never)]
    fn pop_unit_for(&mut self, next: &Hop) -> End {
        self.observer.step(Step::UnitPopped);
        let unit = self.pop_triples().then(|| Unit::read(self.frame.bytes(), 0).ok()).flatten();
        let named = unit.and_then(|unit| {
            self.compiled.stacked_function(self.compiled.labels.meaning(unit.first.label()), unit)
        });
        match named.zip(self.compiled.members.get(next.group.0 as usize)) {
            Some((function, members)) if members.contains(function) => self.reveal(),
            _ => drop_as(DropReason::NotAllowed),
        }
    }

    /// Pops the triples directly beneath the head, and any explicit null among them.
    /// Returns whether another unit follows.
    #[inline(always)]
    pub(super) fn pop_triples(&mut self) -> bool {
        while self.beneath == Beneath::Labels && self.tail_len() > 0 {
            let (len, bottom) = match (Triple::parse(self.frame.bytes()), Entry::read(self.frame.bytes(), 0))
            {
                (Some(triple), _) => (TRIPLE_LEN, triple.bottom),
                (_, Ok(top)) if matches!(top.label(), label::IPV4_NULL | label::IPV6_NULL) => {
                    (ENTRY_LEN, top.is_bottom())
                }
                _ => break,
            };
            self.frame.pull(len);
            self.beneath = if bottom { Beneath::Payload } else { Beneath::Labels };
        }
        self.beneath == Beneath::Labels && self.payload.kind != Kind::Mpls
    }

    /// Goes to the target of the unit that is now on top.
    #[inline(never)]
    pub(super) fn reveal(&mut self) -> End {
        let top = Entry::read(self.frame.bytes(), 0)?;
        match self.take_unit(OverlayId::UNNAMED, self.compiled.labels.meaning(top.label()))? {
            Target::Path(first, place) => self.enter(first, place, Move::AfterFunction),
            Target::Function(id, unit) => self.send_stacked(id, unit),
        }
    }

    /// Sends the packet to the function that a stacking unit names.
    #[inline(always)]
    fn send_stacked(&mut self, id: FunctionId, unit: Unit) -> End {
        self.vrf = self.table_of_chain(self.compiled.table_of_stacked(self.function(id)?, unit));
        let chosen = self.choose_stacked(id, unit)?;
        let (id, unit) = chosen.unwrap_or((id, unit));
        let function = self.function(id)?;
        self.observer.step(Step::ToFunction(id));
        if chosen.is_none() {
            return self.without_stacked(id);
        }
        if function.is_local
            && self.payload.kind == Kind::InBand
            && (function.strip_unit || !self.can_take_in_band(function))
        {
            return self.go_past(function, |pass| pass.pop_unit(None));
        }
        if !function.is_local
            && let Meaning::Switch(index) = self.compiled.labels.meaning(unit.first.label())
        {
            self.frame.push(&unit.to_bytes())?;
            self.entropy = Some(self.entropy_label());
            return self.switch(index, unit.first, self.frame.bounds().start);
        }
        if function.is_local && function.is_passive {
            self.copy_to(id, function, ChainHeader::Stack(unit))?;
            return self.pop_unit(None);
        }
        self.side = function.stacked_side(unit);
        self.hand_over(id, function, ChainHeader::Stack(unit))
    }

    /// In-band metadata is not translated between labels and NSH, and means nothing to an unaware function.
    fn can_take_in_band(&self, function: &Function) -> bool {
        function.takes == if matches!(self.beneath, Beneath::Context(_)) { Takes::Nsh } else { Takes::Labels }
    }

    /// An in-band packet skips a function here. It ends before a node that cannot take it.
    #[cold]
    fn go_past(&mut self, function: &Function, go_on: impl FnOnce(&mut Self) -> End) -> End {
        self.count_skip()?;
        if function.is_local { go_on(self) } else { Err(Stop::Consumed) }
    }

    #[inline(always)]
    pub(super) fn hop(&self, at: HopId) -> Result<&'a Hop, DropReason> {
        self.compiled.hops.get(at.0 as usize).ok_or(DropReason::SiInvalid)
    }

    #[inline(always)]
    pub(super) fn function(&self, id: FunctionId) -> Result<&'a Function, DropReason> {
        self.compiled.functions.get(id.0 as usize).ok_or(DropReason::NoFunction)
    }
}
