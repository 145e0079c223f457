//! Serving a function that knows nothing of chains: it gets the bare packet, and the node keeps the rest.

use std::sync::atomic::Ordering::Relaxed;

use super::chain::{Beneath, ChainHeader, Place};
use super::payload::Payload;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::state::{FlowKey, Lease, MeterId, Saved, TAIL_LEN};
use crate::tables::{Function, FunctionId, OverlayId, Takes, UnsolicitedFlows};
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::metadata::Triple;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, ServiceIndex, Spi};
use crate::wire::nsh::Base;
use crate::{DropReason, Fault};

/// Each fragmented datagram has state of its own, which is needed only while the function works on it.
const FRAGMENT_LIFETIME_MS: u64 = 2000;

/// What a flow's packets had besides their tail.
#[derive(Clone, Copy)]
pub(super) struct ProxyState {
    /// None after a stacking unit.
    pub place: Option<Place>,
    pub beneath: Beneath,
    pub entropy: Option<EntropyLabel>,
}

impl ProxyState {
    #[inline(always)]
    pub fn pack(self, tail_len: usize) -> Saved {
        let (form, base) = match self.beneath {
            Beneath::Payload => (0, 0),
            Beneath::Labels => (1, 0),
            Beneath::Context(base) => (2, base.0),
        };
        let place = self.place.map_or(0, |place| {
            1 << 40 | u64::from(place.spi.0) << 16 | u64::from(place.si.0) << 8 | u64::from(place.ttl)
        });
        let entropy = self.entropy.map_or(0, EntropyLabel::get);
        Saved::new([u64::from(base) << 32 | u64::from(entropy), form << 48 | place], tail_len)
    }

    #[inline(always)]
    pub fn unpack(saved: Saved, overlay: OverlayId) -> Self {
        let [first, second] = saved.words();
        let (spi, si) = (Spi((second >> 16) as u32 & 0xff_ffff), ServiceIndex((second >> 8) as u8));
        Self {
            place: (second & 1 << 40 != 0).then_some(Place { overlay, spi, si, ttl: second as u8 }),
            beneath: match second >> 48 {
                0 => Beneath::Payload,
                1 => Beneath::Labels,
                _ => Beneath::Context(Base((first >> 32) as u32)),
            },
            entropy: EntropyLabel::new(first as u32),
        }
    }
}

impl UnsolicitedFlows {
    #[inline(always)]
    pub(super) fn saw_ttl(&self, ttl: u8) {
        if self.last_ttl.load(Relaxed) != ttl {
            self.last_ttl.store(ttl, Relaxed);
        }
    }
}

impl<O: Observer> Pass<'_, O> {
    /// Leaves the bare IP packet in the frame, and the rest in the flow's state.
    #[inline(never)]
    pub(super) fn proxy_save(&mut self, function: &Function, head: ChainHeader) -> Result<(), Stop> {
        let table = self.compiled.proxy.as_ref().ok_or(DropReason::ProxyFull)?;
        match self.payload.kind.payload_type() {
            None => return drop_as(DropReason::Malformed),
            Some(_) if !self.payload.kind.is_ip() => return drop_as(DropReason::UnknownProtocol),
            Some(_) => {}
        }
        let place = match head {
            ChainHeader::Swap(place) => Some(place),
            ChainHeader::Stack(_) => None,
        };
        match self.beneath {
            Beneath::Payload => {}
            Beneath::Labels => self.check_metadata()?,
            // The function cannot be told what it means (RFC 8300 section 2.4).
            Beneath::Context(base) if base.has_fixed_context() && !function.opaque_context => {
                return self.fault(Fault::FixedContext { spi: place.map_or(0, |place| place.spi.0) });
            }
            Beneath::Context(_) => {}
        }
        let state = ProxyState { place, beneath: self.beneath, entropy: self.given_entropy_label() };
        let flow = Flow::of(Ip::parse(self.payload_bytes())?)?;
        let lifetime = self.compiled.proxy_timeout_ms;
        let lifetime = if flow.fragment.is_some() { lifetime.min(FRAGMENT_LIFETIME_MS) } else { lifetime };
        let tail = self.tail();
        if tail.len() > TAIL_LEN {
            return drop_as(DropReason::StackTooDeep);
        }
        table.save(
            &FlowKey::new(function.identity, &flow),
            state.pack(tail.len()),
            tail,
            Lease::new(self.now, lifetime),
        )?;
        if let Some((unsolicited, place)) = function.strangers.as_ref().zip(place) {
            unsolicited.saw_ttl(place.ttl);
        }
        self.observer.step(Step::ProxySaved);
        self.frame.pull(self.tail_len());
        Ok(())
    }

    /// The packet goes on as if an aware function had mirrored it.
    #[inline(never)]
    pub(super) fn proxy_return(&mut self, id: FunctionId, function: &Function) -> End {
        let ip = Ip::parse(self.frame.bytes())?;
        let (flow, mut tail) = (Flow::of(ip)?, [0; TAIL_LEN]);
        self.payload = Payload::ip(ip);
        let saved =
            self.compiled.proxy.as_ref().and_then(|table| {
                table.restore(&FlowKey::new(function.identity, &flow), &mut tail, self.now)
            });
        let (state, tail) = match (saved, &function.strangers) {
            (Some(saved), _) => (
                ProxyState::unpack(saved, function.overlay),
                tail.get(..saved.tail_len()).unwrap_or_default(),
            ),
            (None, Some(unsolicited)) => (state_for(unsolicited, function.overlay), &*unsolicited.beneath),
            (None, None) => return drop_as(DropReason::NoProxyState),
        };
        self.observer.step(Step::ProxyRestored { stranger: saved.is_none() });
        self.frame.truncate(self.payload.len);
        if !tail.is_empty() {
            self.frame.push(tail)?;
        }
        (self.beneath, self.entropy, self.from_function) = (state.beneath, state.entropy, false);
        let Some(place) = state.place else { return self.pop_unit(None) };
        let first = self.compiled.path(place.overlay, place.spi).ok_or(DropReason::NoProxyState)?;
        self.back_on_path(id, function, first, place)
    }

    /// Whether the IP packet in the frame is of a flow that the proxy sent to this function.
    #[cold]
    pub(super) fn proxy_knows(&self, id: FunctionId) -> bool {
        let function = self.function(id).ok().filter(|function| function.takes == Takes::Ip);
        let flow = Ip::parse(self.frame.bytes()).and_then(Flow::of).ok();
        function.zip(flow).zip(self.compiled.proxy.as_ref()).is_some_and(|((function, flow), table)| {
            table.restore(&FlowKey::new(function.identity, &flow), &mut [], self.now).is_some()
        })
    }

    /// A proxy stands in for its function in knowing the metadata (RFC 8595 section 12.1).
    fn check_metadata(&self) -> Result<(), Stop> {
        let tail = self.tail();
        let triples = (0..tail.len()).step_by(ENTRY_LEN).filter_map(|at| Triple::parse(tail.get(at..)?));
        for missing in triples.filter(|triple| !self.tables.metadata.by_label.contains_key(&triple.label)) {
            self.raise_metadata_alarm(missing.label);
            if self.compiled.drops_missing_metadata {
                return drop_as(DropReason::MissingMetadata);
            }
        }
        Ok(())
    }

    pub(super) fn raise_metadata_alarm(&self, label: u32) {
        if let Some(meter) = self.meters.get(MeterId::MISSING_METADATA.0 as usize) {
            meter.note(label.into());
        }
    }
}

fn state_for(unsolicited: &UnsolicitedFlows, overlay: OverlayId) -> ProxyState {
    let ttl =
        Some(unsolicited.last_ttl.load(Relaxed)).filter(|&ttl| ttl != 0).unwrap_or(unsolicited.first_ttl);
    ProxyState {
        place: unsolicited.hop.map(|(spi, si)| Place { overlay, spi, si, ttl }),
        beneath: if unsolicited.beneath.is_empty() { Beneath::Payload } else { Beneath::Labels },
        entropy: None,
    }
}
