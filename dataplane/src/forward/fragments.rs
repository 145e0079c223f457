//! Giving a fragment the flow of its datagram, and making it wait for its first fragment where that matters.

use super::branch::MOST_GOTOS;
use super::chain::{Beneath, Move, Place};
use super::payload::{Kind, Payload};
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::state::{Datagram, DatagramKey, MeterId};
use crate::tables::{Action, Hop, HopId, Incoming, PathSet, Role, Start, Steering, hop_at_or_below};
use crate::wire::flow::{Flow, HashFields};
use crate::wire::ip::protocol;
use crate::wire::mpls::EntropyLabel;
use crate::wire::packet_flow::{FirstFragment, MatchFields, PacketFlow, needs_first_fragment};
use crate::{DropReason, Link, Punt, Redo, VrfId};

/// What one pass knows of its fragment.
#[derive(Clone, Copy, Default)]
pub(super) struct FragmentState {
    /// The hop or the function where it was first asked about. One datagram may pass several, with other ports.
    pub site: MeterId,
    /// None until it is first needed.
    pub datagram: Option<Datagram>,
    pub wait: Wait,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Wait {
    #[default]
    NotBegun,
    /// The table has seen this fragment already.
    Begun,
    Over,
}

/// A later fragment that came before its first, and the point where its forwarding stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EarlyFragment {
    link: Link,
    site: MeterId,
    wait: Wait,
    arrival_bit: u8,
    /// None: the frame is as it arrived.
    at_hop: Option<AtHop>,
}

/// The state of a pass that is about to choose a function. The frame starts beneath its unit or NSH.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AtHop {
    place: Place,
    how: Move,
    beneath: Beneath,
    entropy: Option<EntropyLabel>,
    incoming: Incoming,
    from_function: bool,
    vrf: VrfId,
    kind: Kind,
    tos: u8,
    payload_len: u32,
    arrived_len: u32,
}

impl EarlyFragment {
    /// Whether its first may be one of those that [`crate::state::FragmentTable::take_arrivals`] gave.
    pub fn may_be_among(self, arrivals: u64) -> bool {
        arrivals >> self.arrival_bit & 1 != 0
    }

    /// It goes on when it is next resumed, with its ports or without.
    pub fn without_waiting(self) -> Self {
        Self { wait: Wait::Over, ..self }
    }
}

impl<O: Observer> Pass<'_, O> {
    /// The flow that the payload belongs to. None if it holds no IP packet.
    pub(super) fn packet_flow(&mut self) -> Option<PacketFlow> {
        let first = match self.datagram() {
            Some(Datagram::Known(first)) => Some(first),
            Some(Datagram::Early(earlier)) if self.fragment.wait == Wait::Over => earlier,
            _ => None,
        };
        let (ip, flow) = self.inner_packet()?;
        let packet = match first.or_else(|| flow.fragment?.first.then(|| FirstFragment::of(ip, &flow))) {
            Some(first) => PacketFlow::in_datagram(ip, &flow, &first),
            None => PacketFlow::of(ip, &flow),
        };
        if packet.is_error() {
            self.recording.not_cacheable();
            if !std::mem::replace(&mut self.has_read_quote, true) {
                self.observer.step(Step::QuoteRead);
            }
        }
        Some(packet)
    }

    /// None unless the payload is a fragment that does not say its flow. The table is asked once in a pass.
    fn datagram(&mut self) -> Option<Datagram> {
        if self.fragment.datagram.is_some() {
            return self.fragment.datagram;
        }
        let (ip, flow) = self.inner_packet().filter(|(_, flow)| needs_first_fragment(flow))?;
        let (fragment, key) = (flow.fragment?, self.datagram_key(&flow)?);
        let first = fragment.first.then(|| FirstFragment::of(ip, &flow));
        let flow_of = |first: &FirstFragment| *PacketFlow::in_datagram(ip, &flow, first).flow();
        let agrees = |earlier: &FirstFragment| first.is_some_and(|first| flow_of(&first) == flow_of(earlier));
        let datagram = match (&self.compiled.fragments, self.fragment.wait) {
            (Some(table), Wait::NotBegun) => table.note(&key, fragment, first, agrees, self.now),
            (Some(table), _) => table.look_up(&key, self.now),
            (None, _) => Datagram::Full,
        };
        match datagram {
            Datagram::Known(_) => self.observer.step(Step::Fragment { first: fragment.first }),
            Datagram::Early(None) if self.fragment.wait == Wait::Over => {
                self.observer.step(Step::LoneFragment)
            }
            _ => {}
        }
        Some(*self.fragment.datagram.insert(datagram))
    }

    /// The core's ports of one table count as one, as the underlay may spread a datagram over them.
    fn datagram_key(&self, flow: &Flow) -> Option<DatagramKey> {
        let Link { port, vlan } = self.link;
        let link = match self.compiled.ports.get(port.index())?.role {
            Role::Core => u32::MAX - u32::from(self.vrf.0),
            Role::Edge | Role::Service => u32::from(port.0) << 16 | u32::from(vlan.unwrap_or(0)),
        };
        Some(DatagramKey::new(u64::from(link) << 32 | u64::from(self.fragment.site.0), flow, flow.fragment?))
    }

    /// Stops a fragment that must not go on, or not yet. Nothing may have been pushed or counted, but the meter of
    /// the function that it came from. `needs_ports` says whether a first fragment can change what comes next for a later
    /// one with these fields.
    pub(super) fn await_first_fragment(
        &mut self,
        needs_ports: impl FnOnce(&Self, &MatchFields) -> bool,
    ) -> Result<(), Stop> {
        self.stop_fragment(needs_ports, None)
    }

    /// As [`Self::await_first_fragment`], at any point before [`Self::go`] acts on these arguments.
    pub(super) fn await_first_fragment_at(&mut self, at: HopId, place: Place, how: Move) -> Result<(), Stop> {
        let hop = self.hop(at)?;
        if self.fragment.datagram.is_none() && self.fragment.wait == Wait::NotBegun {
            self.fragment.site = hop.meter;
        }
        let at_hop = AtHop {
            place: Place { si: hop.si, ..place },
            how,
            beneath: self.beneath,
            entropy: self.entropy,
            incoming: self.incoming,
            from_function: self.from_function,
            vrf: self.vrf,
            kind: self.payload.kind,
            tos: self.payload.tos,
            payload_len: self.payload.len as u32,
            arrived_len: self.arrived_len as u32,
        };
        self.stop_fragment(|pass, _| pass.hop_needs_ports(at, &mut { MOST_GOTOS }), Some(at_hop))
    }

    fn stop_fragment(
        &mut self,
        needs_ports: impl FnOnce(&Self, &MatchFields) -> bool,
        at_hop: Option<AtHop>,
    ) -> Result<(), Stop> {
        let Some((ip, flow @ Flow { fragment: Some(fragment), .. })) = self.inner_packet() else {
            return Ok(());
        };
        let needs_ports = needs_ports(self, &MatchFields::of_later_fragment(ip, &flow));
        let datagram = if needs_ports { self.datagram() } else { self.fragment.datagram };
        let protocol =
            if let Some(Datagram::Known(first)) = datagram { first.protocol() } else { flow.protocol };
        match datagram {
            // It would overwrite the flags that its first fragment showed (RFC 1858 section 3.2.2).
            _ if protocol == protocol::TCP && fragment.offset == 1 => drop_as(DropReason::Malformed),
            Some(Datagram::Ambiguous) => drop_as(DropReason::Malformed),
            Some(Datagram::Full) if needs_ports => drop_as(DropReason::FragmentsFull),
            Some(Datagram::Early(_)) if needs_ports && self.fragment.wait != Wait::Over => {
                let arrival_bit = self.datagram_key(&flow).map_or(0, |key| key.arrival_bit());
                if at_hop.is_none() {
                    self.frame.rewind(self.arrived_at);
                }
                self.observer.step(Step::FragmentWaits);
                let (link, site) = (self.link, self.fragment.site);
                self.punt(Punt::Redo(Redo::Fragment(EarlyFragment {
                    link,
                    site,
                    wait: Wait::Begun,
                    arrival_bit,
                    at_hop,
                })))
            }
            _ => Ok(()),
        }
    }

    /// Takes up where [`Self::stop_fragment`] left off. The tables may have changed since.
    pub(super) fn resume(&mut self, EarlyFragment { link, site, wait, at_hop, .. }: EarlyFragment) -> End {
        (self.link, self.fragment, self.is_resumed) =
            (link, FragmentState { site, datagram: None, wait }, true);
        let Some(state @ AtHop { place, how, kind, tos, .. }) = at_hop else { return self.arrive(link.port) };
        (self.beneath, self.entropy, self.incoming) = (state.beneath, state.entropy, state.incoming);
        (self.from_function, self.arrived_len) = (state.from_function, state.arrived_len as usize);
        self.vrf = state.vrf;
        self.payload = Payload { kind, tos, len: state.payload_len as usize, ..Payload::default() };
        let first = self.compiled.path(place.overlay, place.spi).ok_or(DropReason::UnknownPath)?;
        let (at, hop) = hop_at_or_below(&self.compiled.hops, first, place.si).ok_or(DropReason::SiInvalid)?;
        // A rule that narrows its first hop's group has waited before it came here.
        self.go(
            at,
            place,
            if let Move::FromClassifier(_) = how { Move::FromClassifier(hop.group) } else { how },
        )
    }

    /// Whether ports have a say in the path or the functions that the classifier chooses for this action.
    pub(super) fn action_needs_ports(&self, action: &Action) -> bool {
        let needs_ports = |steering: &Steering| {
            let mut picks = steering.beneath.iter().flat_map(|beneath| &beneath.picks);
            picks.any(|pick| pick.hash == HashFields::Ports)
                || matches!(steering.start, Start::Hop { hop, .. } if self.hop_needs_ports(hop, &mut { MOST_GOTOS }))
        };
        match action {
            Action::Steer(steering) => needs_ports(steering),
            Action::Spread(spread) => goes_by_ports(spread.set) || spread.paths.iter().any(needs_ports),
            _ => false,
        }
    }

    /// Whether ports have a say in the function of this hop, or of one that so many `gotos` lead to.
    fn hop_needs_ports(&self, at: HopId, gotos: &mut usize) -> bool {
        let by_ports = |hop: &Hop| hop.carries.hash() == HashFields::Ports && self.chooses_by_flow(hop.group);
        if self.hop(at).is_ok_and(by_ports) {
            return true;
        }
        let Some(detail) = self.compiled.hop_details.get(&at) else { return false };
        detail.shares.into_iter().chain(detail.fallback).any(goes_by_ports)
            || detail.gotos().any(|goto| {
                let Some(left) = gotos.checked_sub(1) else { return true };
                *gotos = left;
                goto.when.as_ref().is_some_and(|when| when.needs_first_fragment())
                    || goto.hop.is_some_and(|target| self.hop_needs_ports(target, gotos))
            })
    }
}

fn goes_by_ports(set: PathSet) -> bool {
    set.count > 1 && set.hash == HashFields::Ports
}
