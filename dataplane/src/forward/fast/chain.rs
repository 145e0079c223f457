//! From a unit or an NSH to the next function or node. The view is at that head. Both kinds have eight bytes, so one
//! can replace the other.

use super::emit::Inner;
use super::{Entropy, Fast, Load, Sent, View};
use crate::cpu::{Isa, unlikely};
use crate::forward::chain::{Beneath, Place};
use crate::tables::{
    Choice, FunctionId, Hop, HopId, HopKind, Lane, Meaning, OverlayId, PayloadType, Shape, Takes,
    hop_at_or_below,
};
use crate::wire::flow::{Flow, HashFields};
use crate::wire::metadata::Indicator;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, Spi, UNIT_LEN, Unit, label};
use crate::wire::nsh::{self, Base, MdType, NextProtocol, Nsh};

/// What is known of a packet when its head has been found.
#[derive(Clone, Copy)]
pub struct Chained {
    payload_at: u16,
    pub entropy: Entropy,
}

/// What a swapping unit or an NSH says.
#[derive(Clone, Copy)]
pub struct Head {
    pub place: Place,
    pub beneath: Beneath,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum How {
    FromNode,
    AfterFunction,
    FromClassifier,
}

impl Chained {
    #[inline(always)]
    pub fn new(payload_at: usize, entropy: Entropy) -> Self {
        Self { payload_at: payload_at as u16, entropy }
    }

    /// With nothing between its head and its payload.
    #[inline(always)]
    pub fn bare(entropy: Entropy) -> Self {
        Self::new(UNIT_LEN, entropy)
    }

    #[inline(always)]
    pub fn under_unit(view: &View, entropy: Entropy) -> Option<Self> {
        if view.unit(0)?.second.is_bottom() {
            return Some(Self::bare(entropy));
        }
        let at = view.below_labels(UNIT_LEN)?;
        let may_be_in_band = view.entry(at - 2 * ENTRY_LEN)?.label() == Indicator::Present as u32;
        (!may_be_in_band).then_some(Self::new(at, entropy))
    }

    #[inline(always)]
    pub fn under_nsh(view: &View, entropy: Entropy) -> Option<Self> {
        let base = Base(u32::from_be_bytes(*view.get(0)?));
        Some(Self::new(nsh::HEADER_LEN + base.context_len(), entropy))
    }

    #[inline(always)]
    pub fn payload_at(self) -> usize {
        self.payload_at.into()
    }

    #[inline(always)]
    pub fn is_bare(self) -> bool {
        self.payload_at() == UNIT_LEN
    }

    #[inline(always)]
    pub fn load<'v, const V6: bool>(self, view: &'v View) -> Option<Load<'v, V6>> {
        Load::new(view.from(self.payload_at())?)
    }

    #[inline(always)]
    pub fn unit(self, view: &View) -> Option<Head> {
        let unit = view.unit(0).filter(|unit| unit.second.ttl() != 0)?;
        let (spi, si, ttl) = (Spi(unit.first.label()), unit.si()?, unit.second.ttl());
        let beneath = if self.is_bare() { Beneath::Payload } else { Beneath::Labels };
        Some(Head { place: Place { overlay: OverlayId::UNNAMED, spi, si, ttl }, beneath })
    }

    #[inline(always)]
    pub fn nsh<const V6: bool>(self, view: &View, overlay: OverlayId) -> Option<Head> {
        let Nsh { base, spi, si } = Nsh::from_bytes(*view.get(0)?);
        let head =
            Head { place: Place { overlay, spi, si, ttl: base.ttl() }, beneath: Beneath::Context(base) };
        (base.is_data(next_protocol::<V6>()) && base.ttl() != 0).then_some(head)
    }
}

#[inline(always)]
fn next_protocol<const V6: bool>() -> NextProtocol {
    if V6 { NextProtocol::IPV6 } else { NextProtocol::IPV4 }
}

impl<'a, I: Isa> Fast<'a, I> {
    #[inline(always)]
    pub(super) fn path(&self, overlay: OverlayId, spi: Spi) -> Option<HopId> {
        match self.labels.path(spi.0) {
            Some(first) if overlay == OverlayId::UNNAMED => Some(first),
            _ => self.compiled.nsh_path(overlay, spi),
        }
    }

    #[inline(always)]
    pub(super) fn enter<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        head: Head,
        first: HopId,
        how: How,
    ) -> Option<Sent> {
        let (_, hop) = hop_at_or_below(self.hops, first, head.place.si)?;
        let sent = self.go::<V6>(view, chained, head, hop, how)?;
        self.count(hop.meter, self.arrived);
        Some(sent)
    }

    /// The function `id` returned the packet from the hop that `head` names.
    #[inline(always)]
    pub(super) fn move_on<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        head: Head,
        first: HopId,
        id: FunctionId,
    ) -> Option<Sent> {
        let (at, hop) =
            hop_at_or_below(self.hops, first, head.place.si).filter(|(_, hop)| hop.si == head.place.si)?;
        if hop.only != id && !self.is_one_of_several(id, hop) {
            return None;
        }
        let sent = match hop.left {
            0 if head.beneath == Beneath::Labels => None,
            0 => self.route_payload(view.skip(chained.payload_at())?),
            _ => self.go::<V6>(view, chained, head, self.hops.get(at.0 as usize + 1)?, How::AfterFunction),
        }?;
        self.count(hop.meter.next(), self.arrived);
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
    pub(super) fn go<const V6: bool>(
        &mut self,
        mut view: View,
        chained: Chained,
        Head { place, beneath }: Head,
        hop: &Hop,
        how: How,
    ) -> Option<Sent> {
        let lane = match self.lanes.get(hop.only.0 as usize) {
            Some(lane) => lane,
            None => {
                unlikely();
                apart!(self.choose::<V6>(view.again().skip(chained.payload_at())?, hop, how))?
            }
        };
        let cost = match how {
            How::FromNode => lane.ttl_cost,
            How::AfterFunction => 1,
            How::FromClassifier => 0,
        };
        let ttl = Some(place.ttl).filter(|&ttl| ttl > cost)? - cost;
        let place = Place { si: hop.si, ttl, ..place };
        let head = match (lane.takes, beneath) {
            (Takes::Labels, Beneath::Context(_)) if !chained.is_bare() => return None,
            (Takes::Labels, _) if !(label::FIRST_UNRESERVED..=label::MAX).contains(&place.spi.0) => {
                return None;
            }
            (Takes::Labels, _) => {
                Unit::swapping(place.spi, place.si, ttl, beneath != Beneath::Labels).to_bytes()
            }
            (Takes::Nsh, Beneath::Labels) => return None,
            (Takes::Nsh, _) => {
                let base = match beneath {
                    Beneath::Context(base) => base,
                    _ => Base::new(MdType::Variable, 0, next_protocol::<V6>()),
                };
                Nsh { base: base.with_ttl(ttl), spi: place.spi, si: place.si }.to_bytes()
            }
            (Takes::Ip, _) => return self.send_to_proxied::<V6>(view, chained, lane, Some(place), beneath),
        };
        self.send_head::<V6>(view, chained, lane, head, hop.carries.hash())
    }

    /// The view is at the payload.
    #[inline(always)]
    fn choose<const V6: bool>(&mut self, view: View, hop: &Hop, how: How) -> Option<&'a Lane> {
        if hop.kind != HopKind::Swap || hop.carries.payload() != PayloadType::Ip {
            return None;
        }
        let choices = self.tables.choices.get(hop.group.0 as usize)?;
        let choice = if how == How::FromNode && choices.here != Choice::None {
            choices.here
        } else {
            choices.anywhere
        };
        let hash = Load::<V6>::new(view.from(0)?)?.hash(hop.carries.hash())?;
        self.lanes.get(choice.pick(&self.tables.contenders, || hash)?.0 as usize)
    }

    /// The head is a stacking unit.
    #[inline(always)]
    pub(super) fn send_stacked<const V6: bool>(&mut self, view: View, chained: Chained) -> Option<Sent> {
        let unit @ Unit { first, second } = view.unit(0)?;
        let lane = self.lanes.get(self.stacked_function(unit)?.0 as usize)?;
        let unit = Unit::new(first.label(), second.label(), second.ttl(), second.is_bottom());
        match lane.takes {
            Takes::Labels => self.send_head::<V6>(view, chained, lane, unit.to_bytes(), HashFields::Ports),
            Takes::Ip => self.send_to_proxied::<V6>(view, chained, lane, None, Beneath::Payload),
            Takes::Nsh => None,
        }
    }

    #[inline(always)]
    pub(super) fn stacked_function(&self, unit: Unit) -> Option<FunctionId> {
        match self.labels.meaning(unit.first.label()) {
            Meaning::Path(_) if unit.si().is_some() => None,
            meaning @ (Meaning::Path(_) | Meaning::Context) => self.compiled.stacked_function(meaning, unit),
            _ => None,
        }
    }

    #[inline(always)]
    fn send_head<const V6: bool>(
        &mut self,
        mut view: View,
        chained: Chained,
        lane: &Lane,
        head: [u8; UNIT_LEN],
        fields: HashFields,
    ) -> Option<Sent> {
        let load = chained.load::<V6>(&view)?;
        let len = chained.payload_at() + load.len();
        let sent = if lane.encap.shape == Shape::Short {
            if lane.is_local() && chained.entropy.label().is_some() {
                unlikely();
                apart!(self.remember::<V6>(view.again(), chained, fields))?;
            }
            self.emit_short(view.cut(len)?, head, &lane.encap)?
        } else {
            let entropy = match self.given_entropy(load, chained.entropy)? {
                Some(_) if lane.is_local() => return None,
                Some(entropy) => entropy,
                None => EntropyLabel::from_hash(load.hash(fields)?),
            };
            let mut encap = &lane.encap;
            if lane.has_several_ways {
                unlikely();
                let way = self.compiled.functions.get(lane.function.0 as usize)?.way;
                encap = way.pick(&self.tables.encaps, self.compiled.salt, || entropy.get().into())?;
            }
            let inner = Inner { tos: load.tos(), entropy };
            self.emit(view.cut(len)?, head, encap, inner)?
        };
        self.count(lane.meter, sent.wire_len());
        Some(sent)
    }

    /// Keeps the packet's entropy label while it is at a function. If the packet is then left to the plain path, that
    /// does the same.
    #[inline(always)]
    fn remember<const V6: bool>(&mut self, view: View, chained: Chained, fields: HashFields) -> Option<()> {
        let (load, entropy) = (chained.load::<V6>(&view)?, chained.entropy.label()?);
        if let Some(memory) = &self.compiled.entropy
            && self.compiled.must_remember(memory, entropy, load.hash(fields)?)
        {
            memory.remember(load.with_flow(Flow::directed_hash)?, entropy, self.now);
        }
        Some(())
    }

    /// The outer None is the plain path's.
    #[inline(always)]
    pub(super) fn given_entropy<const V6: bool>(
        &self,
        load: Load<V6>,
        entropy: Entropy,
    ) -> Option<Option<EntropyLabel>> {
        if entropy == Entropy::NONE {
            return Some(None);
        }
        unlikely();
        if entropy == Entropy::MAYBE_REMEMBERED {
            return Some(self.remembered?.recall(load.with_flow(Flow::directed_hash)?));
        }
        Some(entropy.label())
    }
}
