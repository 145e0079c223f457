//! The forwarding that the control thread does, because it makes frames or needs to allocate.

use super::fragments::Wait;
use super::payload::{Kind, Payload};
use super::route::Origin;
use super::{EarlyFragment, End, Forwarder, Observer, Pass, Stop};
use crate::state::Datagram;
use crate::tables::Tables;
use crate::wire::ethernet::Ethernet;
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::ipv4;
use crate::wire::metadata::Tlv;
use crate::wire::mpls::Stack;
use crate::wire::packet_flow::FirstFragment;
use crate::{Buffer, DropReason, Link, Millis, Packet, PortId, Punt, Redo, Verdict, VrfId};

/// What became of a [`Redo`].
#[derive(Debug)]
pub struct Redone {
    pub frames: Vec<(Verdict, Buffer)>,
    /// The frames are fragments that were made here, and the packet itself ended here.
    /// Otherwise there is one, the packet itself.
    pub fragmented: bool,
    pub learned: Option<Learned>,
}

/// What an in-band packet says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Learned {
    pub label: u32,
    pub kind: u16,
    pub value: Vec<u8>,
}

impl Redone {
    /// A function speaks only for the hops that it serves.
    fn unless_not_allowed(self) -> Self {
        let is_refused = matches!(self.frames[..], [(Verdict::Drop(DropReason::NotAllowed), _)]);
        Self { learned: self.learned.filter(|_| !is_refused), ..self }
    }
}

impl<O: Observer> Pass<'_, O> {
    /// Hands an in-band packet from a function to the control thread, unless that has read it.
    pub(super) fn learn_from_function(&mut self) -> Result<(), Stop> {
        if self.payload.kind != Kind::InBand || self.has_learned {
            return Ok(());
        }
        self.frame.rewind(self.arrived_at);
        self.punt(Punt::Redo(Redo::LearnFromFunction(self.link.port)))
    }
}

impl Forwarder {
    /// Routes an IP packet that this node made. Its TTL stays.
    pub fn originate(&mut self, tables: &Tables, packet: &[u8]) -> (Verdict, Buffer) {
        self.originate_in(tables, VrfId::UNNAMED, packet)
    }

    /// As [`Self::originate`], in any table.
    pub fn originate_in(&mut self, tables: &Tables, vrf: VrfId, packet: &[u8]) -> (Verdict, Buffer) {
        self.pass_copy(tables, packet, Millis::default(), |pass| {
            pass.vrf = vrf;
            pass.route_as(Origin::ThisNode)
        })
    }

    /// The packets of one round of an in-band announcement.
    pub fn in_band(&mut self, tables: &Tables, announcement: usize, now: Millis) -> Vec<(Verdict, Buffer)> {
        let Some(announcement) = tables.compiled.announcements.get(announcement) else { return Vec::new() };
        let send = |pass: &mut Pass<()>| {
            pass.payload = Payload::other(Kind::InBand, &announcement.tlv);
            pass.steer(&announcement.steering)
        };
        (0..announcement.copies).map(|_| self.pass_copy(tables, &announcement.tlv, now, send)).collect()
    }

    pub fn redo(&mut self, tables: &Tables, redo: Redo, frame: &[u8], now: Millis) -> Redone {
        let redone = match redo {
            Redo::Classify(port) => self.classify_in_fragments(tables, port, frame, now),
            Redo::Route { mtu, vrf } => self.in_fragments(tables, frame, (mtu, None), now, |pass| {
                pass.vrf = vrf;
                // The sender of a packet that may be fragmented can be this node too.
                let own = pass.is_own(Ip::parse(pass.frame.bytes())?.src());
                pass.route_as(if own { Origin::ThisNode } else { Origin::Elsewhere })
            }),
            Redo::Learn(entropy) => self.learn(tables, frame, frame, now, |pass| {
                pass.entropy = entropy;
                pass.read_labels()
            }),
            Redo::LearnFromFunction(port) => Ethernet::parse(frame)
                .and_then(|(_, labels)| self.learn(tables, frame, labels, now, |pass| pass.arrive(port)))
                .map(Redone::unless_not_allowed),
            Redo::Tunnel(whole) => whole.pieces(tables, frame).map(|pieces| {
                let send =
                    |piece: &Vec<u8>| self.pass_copy(tables, piece, now, |pass| pass.send_piece(&whole));
                Redone { frames: pieces.iter().map(send).collect(), fragmented: true, learned: None }
            }),
            Redo::Fragment(fragment) => {
                let sent = self.resume(tables, fragment.without_waiting(), frame, now, &mut ());
                Ok(Redone { frames: vec![sent], fragmented: false, learned: None })
            }
        };
        redone.unwrap_or_else(|reason| Redone {
            frames: vec![(Verdict::Drop(reason), Buffer::new(frame))],
            fragmented: false,
            learned: None,
        })
    }

    /// Takes a fragment on that had to wait. The verdict is to wait on if its first has still not come.
    pub fn resume(
        &mut self,
        tables: &Tables,
        fragment: EarlyFragment,
        frame: &[u8],
        now: Millis,
        observer: &mut impl Observer,
    ) -> (Verdict, Buffer) {
        self.observe_copy(tables, frame, now, observer, |pass| pass.resume(fragment))
    }

    /// The fragments follow the rule that the whole packet matches.
    fn classify_in_fragments(
        &mut self,
        tables: &Tables,
        port: PortId,
        packet: &[u8],
        now: Millis,
    ) -> Result<Redone, DropReason> {
        let (mut rule, mut datagram) = (None, None);
        self.pass_copy(tables, packet, now, |pass| {
            let vlan = pass.compiled.ports.get(port.index()).and_then(|port| port.vlan);
            (pass.link, pass.fragment.wait) = (Link { port, vlan }, Wait::Over);
            pass.payload = Payload::ip(Ip::parse(pass.frame.bytes())?);
            (rule, datagram) = (pass.find_rule()?, pass.fragment.datagram);
            Err(Stop::Consumed)
        });
        let rule = rule.and_then(|rule| tables.compiled.classifier.rules.get(rule.0 as usize));
        let action = &rule.ok_or(DropReason::TooBig)?.action;
        self.in_fragments(tables, packet, (action.mtu().ok_or(DropReason::TooBig)?, datagram), now, |pass| {
            pass.payload = Payload::ip(Ip::parse(pass.frame.bytes())?);
            pass.vrf = pass.compiled.vrf_of(port);
            pass.act(action)
        })
    }

    /// `datagram` is what is known of a `packet` that is itself a later fragment.
    fn in_fragments(
        &mut self,
        tables: &Tables,
        packet: &[u8],
        (mtu, datagram): (u16, Option<Datagram>),
        now: Millis,
        start: impl Fn(&mut Pass<()>) -> End,
    ) -> Result<Redone, DropReason> {
        let ip = Ip::parse(packet)?;
        let first = Flow::of(ip).ok().filter(|flow| !flow.is_later_fragment());
        let first = first.map(|flow| Datagram::Known(FirstFragment::of(ip, &flow)));
        let datagram = first.or(datagram).or(Some(Datagram::Early(None)));
        let start = |pass: &mut Pass<()>| {
            (pass.fragment.datagram, pass.fragment.wait) = (datagram, Wait::Over);
            start(pass)
        };
        let fragments = ipv4::fragment(packet, mtu.into())?;
        let frames = fragments.iter().map(|fragment| self.pass_copy(tables, fragment, now, start)).collect();
        Ok(Redone { frames, fragmented: true, learned: None })
    }

    /// `labels` are those of `frame`, with all that follows them.
    fn learn(
        &mut self,
        tables: &Tables,
        frame: &[u8],
        labels: &[u8],
        now: Millis,
        start: impl FnOnce(&mut Pass<()>) -> End,
    ) -> Result<Redone, DropReason> {
        let (stack, rest) = Stack::parse(labels)?;
        let label = stack.entries().next_back().ok_or(DropReason::Malformed)?.label();
        let Tlv { kind, value } = Tlv::parse(rest)?;
        let sent = self.pass_copy(tables, frame, now, |pass| {
            (pass.has_learned, pass.is_resumed) = (true, true);
            start(pass)
        });
        Ok(Redone {
            frames: vec![sent],
            fragmented: false,
            learned: Some(Learned { label, kind, value: value.into() }),
        })
    }

    fn pass_copy(
        &mut self,
        tables: &Tables,
        bytes: &[u8],
        now: Millis,
        start: impl FnOnce(&mut Pass<()>) -> End,
    ) -> (Verdict, Buffer) {
        self.observe_copy(tables, bytes, now, &mut (), start)
    }

    fn observe_copy<O: Observer>(
        &mut self,
        tables: &Tables,
        bytes: &[u8],
        now: Millis,
        observer: &mut O,
        start: impl FnOnce(&mut Pass<O>) -> End,
    ) -> (Verdict, Buffer) {
        let mut buffer = Buffer::new(bytes);
        let mut frame = buffer.frame();
        let verdict = self.pass(tables, &mut frame, now, observer, start);
        let verdict = self.seal(tables, &mut frame, verdict);
        let bounds = frame.bounds();
        buffer.set_bounds(bounds);
        (verdict, buffer)
    }
}
