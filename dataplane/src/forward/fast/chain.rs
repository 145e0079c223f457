//! From a unit or an NSH to the next function or node.

use super::{At, Entropy, Fast, Load, Sent, Window};
use crate::forward::chain::{Beneath, Place};
use crate::forward::proxy::Held;
use crate::state::FlowKey;
use crate::tables::{
    Carries, Choice, FunctionId, GroupId, Hop, HopId, HopKind, Lane, Meaning, OverlayId, PayloadType, Takes,
    hop_at_or_below,
};
use crate::wire::flow::HashFields;
use crate::wire::metadata::Indicator;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, Spi, UNIT_LEN, Unit, label};
use crate::wire::nsh::{self, Base, MdType, NextProtocol, Nsh};

/// An IP packet on a chain.
#[derive(Clone, Copy)]
pub struct Chained {
    /// Its unit, or the fixed part of its NSH. Both have eight bytes, so one can replace the other.
    pub head: At,
    pub beneath: Beneath,
    pub load: Load,
    pub entropy: Entropy,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum How {
    FromNode,
    AfterFunction,
    FromClassifier,
}

impl Window<'_> {
    /// What follows the stack that has an entry at `at`.
    #[inline(always)]
    pub fn below_labels(&self, mut at: At) -> Option<At> {
        while !self.entry(at).is_bottom() {
            at = Some(at + ENTRY_LEN).filter(|&next| next < At::LAST_LABEL)?;
        }
        Some(at + ENTRY_LEN)
    }
}

impl Chained {
    #[inline(always)]
    pub fn under_unit(frame: &Window, head: At, end: usize, entropy: Entropy) -> Option<Self> {
        let (mut beneath, mut at) = (Beneath::Payload, head + UNIT_LEN);
        if !frame.unit(head)?.second.is_bottom() {
            let may_be_in_band =
                |at: &At| frame.entry(*at - 2 * ENTRY_LEN).label() == Indicator::Present as u32;
            (beneath, at) = (Beneath::Labels, frame.below_labels(at).filter(|at| !may_be_in_band(at))?);
        }
        Some(Self { head, beneath, load: frame.load(at, end)?, entropy })
    }

    #[inline(always)]
    pub fn place_of_unit(&self, frame: &Window) -> Option<Place> {
        let unit = frame.unit(self.head).filter(|unit| unit.second.ttl() != 0)?;
        Some(Place {
            overlay: OverlayId::UNNAMED,
            spi: Spi(unit.first.label()),
            si: unit.si()?,
            ttl: unit.second.ttl(),
        })
    }

    #[inline(always)]
    pub fn under_nsh(
        frame: &Window,
        head: At,
        end: usize,
        overlay: OverlayId,
        entropy: Entropy,
    ) -> Option<(Self, Place)> {
        let Nsh { base, spi, si } = Nsh::parse(frame.slice(head, end)?).ok()?;
        if base.is_oam() || base.ttl() == 0 || head.index() + base.context_len() > At::LAST_LABEL.index() {
            return None;
        }
        let load = frame
            .load(head + nsh::HEADER_LEN + base.context_len(), end)
            .filter(|&load| base.next() == next_protocol(load))?;
        Some((
            Self { head, beneath: Beneath::Context(base), load, entropy },
            Place { overlay, spi, si, ttl: base.ttl() },
        ))
    }

    /// Whether the payload follows the head at once.
    #[inline(always)]
    fn is_bare(&self) -> bool {
        self.load.at == self.head + UNIT_LEN
    }
}

#[inline(always)]
fn next_protocol(load: Load) -> NextProtocol {
    if load.v6 { NextProtocol::IPV6 } else { NextProtocol::IPV4 }
}

impl<'a> Fast<'a> {
    #[inline(always)]
    pub(super) fn enter(
        &self,
        frame: &mut Window,
        chained: Chained,
        first: HopId,
        place: Place,
        how: How,
    ) -> Option<Sent> {
        let (_, hop) = hop_at_or_below(self.hops, first, place.si)?;
        let sent = self.go(frame, chained, hop, place, how)?;
        self.count(hop.meter, frame.len);
        Some(sent)
    }

    /// The function `id` returned the packet from the hop at `place`.
    #[inline(always)]
    pub(super) fn move_on(
        &self,
        frame: &mut Window,
        chained: Chained,
        id: FunctionId,
        first: HopId,
        place: Place,
    ) -> Option<Sent> {
        let (at, hop) = hop_at_or_below(self.hops, first, place.si).filter(|(_, hop)| hop.si == place.si)?;
        if hop.only != id && !self.is_one_of_several(id, hop) {
            return None;
        }
        let sent = match hop.left {
            0 if chained.beneath == Beneath::Labels => None,
            0 => self.route_payload(frame, chained.load),
            _ => self.go(frame, chained, self.hops.get(at.0 as usize + 1)?, place, How::AfterFunction),
        }?;
        self.count(hop.meter.next(), frame.len);
        Some(sent)
    }

    #[inline(always)]
    fn is_one_of_several(&self, id: FunctionId, hop: &Hop) -> bool {
        let members = self.compiled.members.get(hop.group.0 as usize);
        hop.kind != HopKind::Stack
            && hop.carries.payload() == PayloadType::Ip
            && members.is_some_and(|members| members.contains(id))
    }

    #[inline(always)]
    pub(super) fn go(
        &self,
        frame: &mut Window,
        chained: Chained,
        hop: &Hop,
        place: Place,
        how: How,
    ) -> Option<Sent> {
        let lane = match self.lanes.get(hop.only.0 as usize) {
            Some(lane) => lane,
            None if hop.kind == HopKind::Swap => {
                self.choose(frame, chained.load, hop.group, hop.carries, how)?
            }
            None => return None,
        };
        let costs_ttl = how == How::AfterFunction || (how == How::FromNode && !lane.is_local);
        let ttl = if costs_ttl { Some(place.ttl - 1).filter(|&ttl| ttl > 0)? } else { place.ttl };
        let place = Place { si: hop.si, ttl, ..place };
        let head = match (lane.takes, chained.beneath) {
            (Takes::Labels, Beneath::Context(_)) if !chained.is_bare() => return None,
            (Takes::Labels, beneath) => {
                // An SPI that came as a label is one.
                let may_be_no_label = how == How::FromClassifier
                    || matches!(beneath, Beneath::Context(_))
                    || matches!(chained.entropy, Entropy::Restored(_));
                if may_be_no_label && !(label::FIRST_UNRESERVED..=label::MAX).contains(&place.spi.0) {
                    return None;
                }
                Unit::swapping(place.spi, place.si, ttl, beneath != Beneath::Labels).to_bytes()
            }
            (Takes::Nsh, Beneath::Labels) => return None,
            (Takes::Nsh, beneath) => {
                let base = match beneath {
                    Beneath::Context(base) => base,
                    _ => Base::new(MdType::Variable, 0, next_protocol(chained.load)),
                };
                Nsh { base: base.with_ttl(ttl), spi: place.spi, si: place.si }.to_bytes()
            }
            (Takes::Ip, _) => return self.send_to_proxied(frame, chained, lane, Some(place)),
        };
        self.send_head(frame, chained, lane, head, hop.carries.hash())
    }

    #[inline(always)]
    fn choose(
        &self,
        frame: &Window,
        load: Load,
        group: GroupId,
        carries: Carries,
        how: How,
    ) -> Option<&'a Lane> {
        let choices =
            self.tables.choices.get(group.0 as usize).filter(|_| carries.payload() == PayloadType::Ip)?;
        let choice = if how == How::FromNode && choices.here != Choice::None {
            choices.here
        } else {
            choices.anywhere
        };
        let hash = frame.hash(load, carries.hash())?;
        self.lanes.get(choice.pick(&self.tables.contenders, || hash)?.0 as usize)
    }

    /// The head is a stacking unit.
    #[inline(always)]
    pub(super) fn send_stacked(
        &self,
        frame: &mut Window,
        chained: Chained,
        fields: HashFields,
    ) -> Option<Sent> {
        let (id, Unit { first, second }) = self.stacked_function(frame, chained.head)?;
        let lane = self.lanes.get(id.0 as usize)?;
        let unit = Unit::new(first.label(), second.label(), second.ttl(), second.is_bottom());
        match lane.takes {
            Takes::Labels => self.send_head(frame, chained, lane, unit.to_bytes(), fields),
            Takes::Ip => self.send_to_proxied(frame, chained, lane, None),
            Takes::Nsh => None,
        }
    }

    #[inline(always)]
    pub(super) fn stacked_function(&self, frame: &Window, at: At) -> Option<(FunctionId, Unit)> {
        let unit = frame.unit(at)?;
        match self.labels.meaning(unit.first.label()) {
            Meaning::Path(_) if unit.si().is_some() => None,
            meaning @ (Meaning::Path(_) | Meaning::Context) => {
                Some((self.compiled.stacked_function(meaning, unit)?, unit))
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn send_head(
        &self,
        frame: &mut Window,
        chained: Chained,
        lane: &Lane,
        head: [u8; UNIT_LEN],
        fields: HashFields,
    ) -> Option<Sent> {
        let load = chained.load;
        let exit = self.prepare_lane(
            lane,
            chained.head,
            load,
            #[inline(always)]
            || match self.given_entropy(frame, chained)? {
                Some(entropy) => Some(entropy),
                None => Some(EntropyLabel::from_hash(frame.hash(load, fields)?)),
            },
        )?;
        if let Entropy::Arrived(Some(entropy)) | Entropy::Restored(Some(entropy)) = chained.entropy
            && lane.is_local
            && let Some(memory) = &self.compiled.entropy
            && self.compiled.must_remember(memory, entropy, frame.hash(load, fields)?)
        {
            memory.remember(frame.flow(load)?.directed_hash(), entropy, self.now);
        }
        frame.put(chained.head, head);
        let sent = exit.emit(frame);
        self.count(lane.meter, sent.bounds().len());
        Some(sent)
    }

    /// The outer None is the plain path's.
    #[inline(always)]
    fn given_entropy(&self, frame: &Window, chained: Chained) -> Option<Option<EntropyLabel>> {
        Some(match (chained.entropy, self.remembered) {
            (Entropy::Arrived(entropy) | Entropy::Restored(entropy), _) => entropy,
            (Entropy::MaybeRemembered, None) => None,
            (Entropy::MaybeRemembered, Some(memory)) => {
                memory.recall(frame.flow(chained.load)?.directed_hash())
            }
        })
    }

    #[inline(always)]
    fn send_to_proxied(
        &self,
        frame: &mut Window,
        chained: Chained,
        lane: &Lane,
        place: Option<Place>,
    ) -> Option<Sent> {
        let (load, table) = (chained.load, self.compiled.proxy.as_ref()?);
        let function = self.compiled.functions.get(lane.function.0 as usize).filter(|_| chained.is_bare())?;
        let exit = self.prepare_bare(&lane.encap, load)?;
        let held = Held { place, beneath: chained.beneath, entropy: self.given_entropy(frame, chained)? };
        let key = FlowKey::new(function.identity, &frame.flow(load)?);
        table.save(&key, held.pack(0), &[], self.now, self.compiled.proxy_timeout_ms).ok()?;
        if let Some((strangers, place)) = function.strangers.as_ref().zip(place) {
            strangers.saw_ttl(place.ttl);
        }
        let sent = exit.emit_bare(frame);
        self.count(lane.meter, sent.bounds().len());
        Some(sent)
    }
}
