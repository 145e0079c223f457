//! Chains as NSH (RFC 8300, RFC 8596), and translation between that and labels.

use arrayvec::ArrayVec;

use super::cache::Field;
use super::chain::{Beneath, Move, Place};
use super::payload::Kind;
use super::{End, Observer, Pass, Stop, drop_as};
use crate::tables::{Function, FunctionId, HopId, OverlayId};
use crate::wire::ethernet::CONTROL_WORD;
use crate::wire::metadata::{Indicator, TRIPLE_LEN, Triple};
use crate::wire::mpls::{MAX_DEPTH, Unit};
use crate::wire::nsh::{self, Base, MdType, NextProtocol, Nsh};
use crate::{DropReason, Fault};

impl<O: Observer> Pass<'_, O> {
    #[inline(never)]
    pub(super) fn nsh_from_node(&mut self, overlay: OverlayId) -> End {
        self.nsh_beneath(overlay, &[])
    }

    /// For an NSH from a node that had these `units` above it.
    #[inline(always)]
    pub(super) fn nsh_beneath(&mut self, overlay: OverlayId, units: &[Unit]) -> End {
        let nsh = self.read_nsh()?;
        let (first, place) = self.take_nsh(overlay, nsh)?;
        self.keep_units(units)?;
        self.enter(first, place, Move::FromNode)
    }

    #[inline(never)]
    pub(super) fn nsh_from_function(&mut self, id: FunctionId, function: &Function, nsh: Nsh) -> End {
        let (first, place) = self.take_nsh(function.overlay, nsh)?;
        self.back_on_path(id, function, first, place)
    }

    #[inline(always)]
    pub(super) fn read_nsh(&mut self) -> Result<Nsh, Stop> {
        Nsh::parse(self.frame.bytes()).or_else(|reason| match nsh::version(self.frame.bytes()) {
            0 => drop_as(reason),
            version => self.fault(Fault::NshVersion(version)),
        })
    }

    /// Returns the path's first hop, and the packet's place on it.
    #[inline(always)]
    fn take_nsh(&mut self, overlay: OverlayId, Nsh { base, spi, si }: Nsh) -> Result<(HopId, Place), Stop> {
        if base.is_oam() && !self.compiled.forwards_oam {
            return drop_as(DropReason::Oam);
        }
        // OAM has protocols of its own, which `forward-oam` lets pass unread (RFC 8300 section 2.2).
        if !base.is_oam() && !base.next().is_known() {
            return drop_as(DropReason::UnknownProtocol);
        }
        let first = self.compiled.path(overlay, spi).ok_or(DropReason::UnknownPath)?;
        self.frame.pull(nsh::HEADER_LEN);
        self.beneath = Beneath::Context(base);
        self.find_payload(self.hop(first)?.carries)?;
        Ok((first, Place { overlay, spi, si, ttl: base.ttl() }))
    }

    #[inline(always)]
    pub(super) fn push_nsh(&mut self, place: Place) -> Result<(), Stop> {
        let base = match self.beneath {
            Beneath::Context(base) => base,
            Beneath::Payload if self.payload.kind.is_ip() => {
                Base::new(MdType::Variable, 0, self.next_protocol()?)
            }
            _ => self.triples_to_context()?,
        };
        Ok(self
            .frame
            .push(&Nsh { base: base.with_ttl(place.ttl), spi: place.spi, si: place.si }.to_bytes())?)
    }

    #[inline(always)]
    pub(super) fn next_protocol(&self) -> Result<NextProtocol, Stop> {
        Ok(match self.payload.kind {
            Kind::Ipv4 => NextProtocol::IPV4,
            Kind::Ipv6 => NextProtocol::IPV6,
            Kind::Ethernet => NextProtocol::ETHERNET,
            Kind::Mpls => NextProtocol::MPLS,
            Kind::InBand => NextProtocol::NONE,
            Kind::Opaque => return drop_as(DropReason::Malformed),
        })
    }

    /// Each metadata label that the node knows becomes a context header.
    #[inline(never)]
    fn triples_to_context(&mut self) -> Result<Base, Stop> {
        let mut context = ArrayVec::<u8, { nsh::MAX_CONTEXT_LEN }>::new();
        let mut at = 0;
        while self.beneath == Beneath::Labels
            && let Some(triple) = self.tail().get(at..).and_then(Triple::parse)
        {
            match self.tables.metadata.by_label.get(&triple.label) {
                Some(header) => context.try_extend_from_slice(header).map_err(|_| DropReason::TooBig)?,
                None => self.raise_metadata_alarm(triple.label),
            }
            at = if triple.bottom { usize::MAX } else { at + TRIPLE_LEN };
        }
        // An NSH has no place for further units.
        if self.pop_triples() {
            return drop_as(DropReason::NotAllowed);
        }
        self.frame.pull(self.tail_len());
        self.frame.push(&context)?;
        Ok(Base::new(MdType::Variable, context.len(), self.next_protocol()?))
    }

    /// Each context header that is a known entry becomes a triple. Labels cannot carry the others.
    #[inline(never)]
    pub(super) fn context_to_triples(&mut self, base: Base, place: Place) -> Result<(), Stop> {
        let first = self.compiled.path(place.overlay, place.spi).ok_or(DropReason::UnknownPath)?;
        if base.is_oam() {
            return drop_as(DropReason::Oam);
        }
        // Under labels only the path says what the payload is.
        if self.payload.kind.payload_type() != Some(self.hop(first)?.carries.payload()) {
            return drop_as(DropReason::UnknownProtocol);
        }
        if !base.has_fixed_context() {
            self.recording.read(Field::NshContext);
        }
        let context = if base.has_fixed_context() { &[] } else { self.tail() };
        let known =
            nsh::context_headers(context).filter_map(|header| self.tables.metadata.by_context.get(header));
        const MOST: usize = (MAX_DEPTH - 2) * 4 / TRIPLE_LEN;
        let labels: ArrayVec<u32, MOST> = known.copied().take(MOST).collect();
        self.frame.pull(self.tail_len());
        if self.payload.kind == Kind::Ethernet {
            self.frame.push(&CONTROL_WORD)?;
        }
        self.beneath = if self.payload.kind == Kind::Mpls { Beneath::Labels } else { Beneath::Payload };
        for &label in labels.iter().rev() {
            let bottom = self.beneath == Beneath::Payload;
            self.frame.push(&Triple { indicator: Indicator::Label, label, bottom }.to_bytes())?;
            self.beneath = Beneath::Labels;
        }
        Ok(())
    }
}
