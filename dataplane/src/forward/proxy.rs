//! Serving a function that knows nothing of chains: it gets the bare packet, and the node keeps the rest.

use std::sync::atomic::Ordering::Relaxed;

use super::cache::{Field, ProxySave};
use super::chain::{Beneath, ChainHeader, Place};
use super::payload::{Kind, Payload, inner_packet};
use super::proxy_flows::state_flow;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::state::{FlowKey, Lease, MeterId, ProxyTable, Saved, TAIL_LEN};
use crate::tables::{Compiled, Function, FunctionId, OverlayId, Side, Takes, UnsolicitedFlows};
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::metadata::Triple;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, ServiceIndex, Spi};
use crate::wire::nsh::Base;
use crate::wire::packet_flow::PacketFlow;
use crate::{DropReason, Fault, Millis, VrfId};

/// What a flow's packets had besides their tail.
#[derive(Clone, Copy)]
pub(super) struct ProxyState {
    /// None after a stacking unit.
    pub place: Option<Place>,
    pub beneath: Beneath,
    pub entropy: Option<EntropyLabel>,
    pub vrf: VrfId,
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
        let second = u64::from(self.vrf.0) << Saved::VRF_AT | form << 41 | place;
        Saved::new([u64::from(base) << 32 | u64::from(entropy), second], tail_len)
    }

    /// `saved` with another entropy label.
    #[inline(always)]
    pub fn with_entropy(saved: Saved, entropy: Option<EntropyLabel>) -> Saved {
        let [first, second] = saved.words();
        Saved::new(
            [first >> 32 << 32 | u64::from(entropy.map_or(0, EntropyLabel::get)), second],
            saved.tail_len(),
        )
    }

    #[inline(always)]
    pub fn unpack(saved: Saved, overlay: OverlayId) -> Self {
        let [first, second] = saved.words();
        let (spi, si) = (Spi((second >> 16) as u32 & 0xff_ffff), ServiceIndex((second >> 8) as u8));
        Self {
            place: (second & 1 << 40 != 0).then_some(Place { overlay, spi, si, ttl: second as u8 }),
            beneath: match second >> 41 & 3 {
                0 => Beneath::Payload,
                1 => Beneath::Labels,
                _ => Beneath::Context(Base((first >> 32) as u32)),
            },
            entropy: Self::entropy(saved),
            vrf: saved.vrf(),
        }
    }

    #[inline(always)]
    pub fn entropy(saved: Saved) -> Option<EntropyLabel> {
        EntropyLabel::new(saved.words()[0] as u32)
    }
}

impl Compiled {
    /// Keeps a flow's state while its packet is at `function`.
    #[inline(always)]
    pub(super) fn save_proxy_state(
        &self,
        (function, side): (&Function, Side),
        flow: &Flow,
        saved: Saved,
        tail: &[u8],
        lease: Lease,
    ) -> Result<(), DropReason> {
        let table = self.proxy.as_ref().ok_or(DropReason::ProxyFull)?;
        table.save(&FlowKey::new(function.identity_of(side), flow), saved, tail, lease)?;
        note_ttl(table, (function, side), saved);
        Ok(())
    }

    /// The state of a flow that `function` returns. Its tail is copied to the start of `tail`.
    #[inline(always)]
    pub(super) fn restore_proxy_state(
        &self,
        (function, side): (&Function, Side),
        flow: &Flow,
        tail: &mut [u8; TAIL_LEN],
        now: Millis,
    ) -> Option<Restored> {
        if let Some(saved) =
            self.proxy.as_ref()?.restore(&FlowKey::new(function.identity_of(side), flow), tail, now)
        {
            return Some(Restored { saved, unsolicited: false });
        }
        let saved = state_for(function.unsolicited(side)?, function).pack(0);
        Some(Restored { saved, unsolicited: true })
    }
}

/// A flow that the function starts gets the TTL that was last seen there.
#[inline(always)]
pub(super) fn note_ttl(table: &ProxyTable, (function, side): (&Function, Side), saved: Saved) {
    if let Some(unsolicited) = function.unsolicited(side)
        && let Some(place) = ProxyState::unpack(saved, function.overlay).place
        && unsolicited.last_ttl.load(Relaxed) != place.ttl
    {
        unsolicited.last_ttl.store(place.ttl, Relaxed);
        table.changes.note();
    }
}

/// What the proxy has for a packet that its function returns.
#[derive(Clone, Copy)]
pub(super) struct Restored {
    pub saved: Saved,
    /// The flow had no state, and gets the function's only chain with the tail that the tables give.
    pub unsolicited: bool,
}

impl<O: Observer> Pass<'_, O> {
    /// Leaves the bare IP packet in the frame, and the rest in the flow's state.
    #[inline(never)]
    pub(super) fn proxy_save(
        &mut self,
        id: FunctionId,
        function: &Function,
        head: ChainHeader,
    ) -> Result<(), Stop> {
        self.expect_ip()?;
        let saved = self.state_to_save(function, head)?;
        for (flow, lifetime) in self.flows_to_save()? {
            let lease = Lease::new(self.now, lifetime);
            self.compiled.save_proxy_state((function, self.side), &flow, saved, self.tail(), lease)?;
        }
        match self.tail().try_into() {
            Err(_) => self.recording.not_cacheable(),
            Ok(tail) => {
                let (saved, identity) =
                    (ProxyState::with_entropy(saved, None), function.identity_of(self.side));
                let (function, recalls_entropy) = ((id, self.side), self.may_recall());
                self.recording.proxy_save =
                    Some(ProxySave { saved, function, identity, recalls_entropy, tail });
            }
        }
        self.observer.step(Step::ProxySaved);
        self.frame.pull(self.tail_len());
        Ok(())
    }

    #[inline(always)]
    pub(super) fn expect_ip(&self) -> Result<(), Stop> {
        match self.payload.kind.payload_type() {
            None => drop_as(DropReason::Malformed),
            Some(_) if !self.payload.kind.is_ip() => drop_as(DropReason::UnknownProtocol),
            Some(_) => Ok(()),
        }
    }

    /// All but the tail of what the packet needs when it is back, if a function may do without it.
    #[inline(always)]
    pub(super) fn state_to_save(&mut self, function: &Function, head: ChainHeader) -> Result<Saved, Stop> {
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
            Beneath::Context(_) => self.recording.read(Field::NshContext),
        }
        let of_path = place.and_then(|place| self.compiled.table_of_path(place.overlay, place.spi));
        let vrf = of_path.map_or(self.vrf, |of_path| self.table_of_chain(of_path));
        let state = ProxyState { place, beneath: self.beneath, entropy: self.given_entropy_label(), vrf };
        if self.tail_len() > TAIL_LEN {
            return drop_as(DropReason::StackTooDeep);
        }
        Ok(state.pack(self.tail_len()))
    }

    /// The packet goes on as if an aware function had mirrored it.
    #[inline(never)]
    pub(super) fn proxy_return(&mut self, id: FunctionId, function: &Function) -> End {
        let ip = Ip::parse(self.frame.bytes())?;
        let (own, mut tail) = (Flow::of(ip)?, [0; TAIL_LEN]);
        self.payload = Payload::ip(ip);
        self.frame.truncate(self.payload.len);
        let (compiled, entrance, now) = (self.compiled, (function, self.side), self.now);
        let mut restore = |flow: &Flow| compiled.restore_proxy_state(entrance, flow, &mut tail, now);
        let by_datagram = own.fragment.and_then(|_| restore(&own)).filter(|restored| !restored.unsolicited);
        let restored @ Restored { saved, unsolicited } = match by_datagram {
            Some(restored) => restored,
            None => {
                // A function that may start flows has one chain, whatever the ports.
                let packet = self.returned_flow(function, function.unsolicited(self.side).is_none())?;
                let Some(restored) = restore(&state_flow(&packet)) else {
                    return self.proxy_answer(id, function, &packet);
                };
                restored
            }
        };
        self.recording.restored((id, self.side), restored, &tail);
        let state = ProxyState::unpack(saved, function.overlay);
        self.observer.step(Step::ProxyRestored { stranger: unsolicited });
        (self.beneath, self.entropy, self.from_function) = (state.beneath, state.entropy, false);
        self.vrf = state.vrf;
        match function.unsolicited(self.side).filter(|_| unsolicited) {
            Some(flows) => self.start_flow(flows)?,
            None => self.frame.push(tail.get(..saved.tail_len()).unwrap_or_default())?,
        }
        let Some(place) = state.place else { return self.pop_unit(None) };
        let first = self.compiled.path(place.overlay, place.spi).ok_or(DropReason::NoProxyState)?;
        self.back_on_path(id, function, first, place)
    }

    /// Gives a flow that a function starts what the classifier would have put beneath its hop.
    fn start_flow(&mut self, flows: &UnsolicitedFlows) -> Result<(), Stop> {
        self.refuse_martian()?;
        match &flows.context {
            Some((md_type, context)) => self.impose_context(*md_type, context),
            None => Ok(self.frame.push(&flows.beneath)?),
        }
    }

    /// Whether the IP packet in the frame is of a flow that the proxy sent to this function.
    #[cold]
    pub(super) fn proxy_knows(&self, id: FunctionId) -> bool {
        let function = self.function(id).ok().filter(|function| function.takes == Takes::Ip);
        let flow = inner_packet(Kind::Ipv4, self.frame.bytes())
            .map(|(ip, own)| own.fragment.map_or_else(|| state_flow(&PacketFlow::of(ip, &own)), |_| own));
        function.zip(flow).zip(self.compiled.proxy.as_ref()).is_some_and(|((function, flow), table)| {
            table.restore(&FlowKey::new(function.identity_of(self.side), &flow), &mut [], self.now).is_some()
        })
    }

    /// A proxy stands in for its function in knowing the metadata (RFC 8595 section 12.1).
    fn check_metadata(&mut self) -> Result<(), Stop> {
        for at in (0..self.tail_len()).step_by(ENTRY_LEN) {
            let triple = self.tail().get(at..).and_then(Triple::parse);
            let is_missing = |triple: &Triple| !self.tables.metadata.by_label.contains_key(&triple.label);
            let Some(missing) = triple.filter(is_missing) else { continue };
            self.raise_metadata_alarm(missing.label);
            if self.compiled.drops_missing_metadata {
                return drop_as(DropReason::MissingMetadata);
            }
        }
        Ok(())
    }

    pub(super) fn raise_metadata_alarm(&mut self, label: u32) {
        self.recording.not_cacheable();
        if let Some(meter) = self.meters.get(MeterId::MISSING_METADATA.0 as usize) {
            meter.note(label.into());
        }
    }
}

fn state_for(unsolicited: &UnsolicitedFlows, &Function { overlay, vrf, .. }: &Function) -> ProxyState {
    let ttl =
        Some(unsolicited.last_ttl.load(Relaxed)).filter(|&ttl| ttl != 0).unwrap_or(unsolicited.first_ttl);
    ProxyState {
        place: unsolicited.hop.map(|(spi, si)| Place { overlay, spi, si, ttl }),
        beneath: if unsolicited.beneath.is_empty() { Beneath::Payload } else { Beneath::Labels },
        entropy: None,
        vrf,
    }
}
