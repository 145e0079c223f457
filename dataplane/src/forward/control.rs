//! The forwarding that the control thread does, because it makes frames or needs to allocate.

use super::payload::{Kind, Payload};
use super::route::Origin;
use super::{End, Forwarder, Pass};
use crate::tables::Tables;
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::ipv4;
use crate::wire::metadata::Tlv;
use crate::wire::mpls::{EntropyLabel, Stack};
use crate::{Buffer, DropReason, Millis, Packet, PortId, Redo, Verdict};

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

impl Forwarder {
    /// Routes an IP packet that this node made. Its TTL stays.
    pub fn originate(&mut self, tables: &Tables, packet: &[u8]) -> (Verdict, Buffer) {
        self.pass_copy(tables, packet, Millis::default(), |pass| pass.route_as(Origin::ThisNode))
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
            Redo::Route { mtu } => self.in_fragments(tables, frame, mtu, now, |pass| {
                // The sender of a packet that may be fragmented can be this node too.
                let own = pass.compiled.is_own(Ip::parse(pass.frame.bytes())?.src());
                pass.route_as(if own { Origin::ThisNode } else { Origin::Elsewhere })
            }),
            Redo::Learn(entropy) => self.learn(tables, entropy, frame, now),
        };
        redone.unwrap_or_else(|reason| Redone {
            frames: vec![(Verdict::Drop(reason), Buffer::new(frame))],
            fragmented: false,
            learned: None,
        })
    }

    /// The fragments follow the rule that the whole packet matches.
    fn classify_in_fragments(
        &mut self,
        tables: &Tables,
        port: PortId,
        packet: &[u8],
        now: Millis,
    ) -> Result<Redone, DropReason> {
        let (classifier, ip) = (&tables.compiled.classifier, Ip::parse(packet)?);
        let rule =
            classifier.find(port, ip, &Flow::of(ip)?).and_then(|rule| classifier.rules.get(rule.0 as usize));
        let action = &rule.ok_or(DropReason::TooBig)?.action;
        self.in_fragments(tables, packet, action.mtu().ok_or(DropReason::TooBig)?, now, |pass| {
            pass.payload = Payload::ip(Ip::parse(pass.frame.bytes())?);
            pass.act(action)
        })
    }

    fn in_fragments(
        &mut self,
        tables: &Tables,
        packet: &[u8],
        mtu: u16,
        now: Millis,
        start: impl Fn(&mut Pass<()>) -> End,
    ) -> Result<Redone, DropReason> {
        let fragments = ipv4::fragment(packet, mtu.into())?;
        let frames = fragments.iter().map(|fragment| self.pass_copy(tables, fragment, now, &start)).collect();
        Ok(Redone { frames, fragmented: true, learned: None })
    }

    fn learn(
        &mut self,
        tables: &Tables,
        entropy: Option<EntropyLabel>,
        frame: &[u8],
        now: Millis,
    ) -> Result<Redone, DropReason> {
        let (stack, rest) = Stack::parse(frame)?;
        let label = stack.entries().next_back().ok_or(DropReason::Malformed)?.label();
        let Tlv { kind, value } = Tlv::parse(rest)?;
        let sent = self.pass_copy(tables, frame, now, |pass| {
            (pass.entropy, pass.has_learned) = (entropy, true);
            pass.read_labels()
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
        let mut buffer = Buffer::new(bytes);
        let mut frame = buffer.frame();
        let verdict = self.pass(tables, &mut frame, now, &mut (), start);
        let bounds = frame.bounds();
        buffer.set_bounds(bounds);
        (verdict, buffer)
    }
}
