//! What a packet carries beneath its labels or NSH, and the flow that it belongs to.

use super::chain::Beneath;
use super::{Observer, Pass, Stop, drop_as};
use crate::DropReason;
use crate::tables::{PathPayload, PayloadType};
use crate::wire::ethernet::{self, CONTROL_WORD, ethertype};
use crate::wire::flow::{Flow, HashFields, hash_pair, rehash};
use crate::wire::ip::Ip;
use crate::wire::metadata::{Indicator, TRIPLE_LEN, Triple};
use crate::wire::mpls::{Entry, Stack, label};
use crate::wire::nsh::NextProtocol;
use crate::wire::packet_flow::PacketFlow;
use crate::wire::read;

/// The payload ends where the frame does, so its length finds it however the headers change.
#[derive(Clone, Copy, Default)]
pub(super) struct Payload {
    pub kind: Kind,
    pub len: usize,
    /// 0 unless it is IP.
    pub tos: u8,
    pub hashing: Hashing,
    /// Computed when it is first needed.
    pub hash: Option<u64>,
}

/// What goes into a packet's hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Hashing {
    pub fields: HashFields,
    /// The labels of a stack that is no chain of ours, from [`fold_labels`].
    pub labels: Option<u64>,
}

impl Hashing {
    /// `hash` is that of the payload's [`Self::fields`].
    #[inline(always)]
    pub fn with_labels(self, hash: u64) -> u64 {
        self.labels.map_or(hash, |labels| rehash(hash, labels))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    Ipv4,
    Ipv6,
    /// Without its control word.
    Ethernet,
    Mpls,
    /// Metadata for the nodes and functions on the path.
    InBand,
    /// Not what the path says. A forwarder passes it on, as it need not read it.
    #[default]
    Opaque,
}

impl Kind {
    pub fn is_ip(self) -> bool {
        matches!(self, Self::Ipv4 | Self::Ipv6)
    }

    /// None for what no path carries.
    pub fn payload_type(self) -> Option<PayloadType> {
        match self {
            Self::Ipv4 | Self::Ipv6 => Some(PayloadType::Ip),
            Self::Ethernet => Some(PayloadType::Ethernet),
            Self::Mpls => Some(PayloadType::Mpls),
            Self::InBand | Self::Opaque => None,
        }
    }
}

impl Payload {
    #[inline(always)]
    pub fn ip(ip: Ip) -> Self {
        Self { tos: ip.tos(), ..Self::other(if ip.is_v6() { Kind::Ipv6 } else { Kind::Ipv4 }, ip.bytes) }
    }

    #[inline(always)]
    pub fn other(kind: Kind, bytes: &[u8]) -> Self {
        Self { kind, len: bytes.len(), ..Self::default() }
    }

    #[inline(always)]
    fn ip_or_opaque(bytes: &[u8]) -> Self {
        Ip::parse(bytes).map_or(Self::other(Kind::Opaque, bytes), Self::ip)
    }

    /// Hashes by `fields` from now on.
    #[inline(always)]
    pub fn hash_by(&mut self, fields: HashFields) {
        if fields != self.hashing.fields {
            (self.hashing.fields, self.hash) = (fields, None);
        }
    }
}

impl<O: Observer> Pass<'_, O> {
    /// Finds the payload of a packet whose unit or NSH was just taken off, and cuts off Ethernet padding.
    #[inline(always)]
    pub(super) fn find_payload(&mut self, carries: PathPayload) -> Result<(), Stop> {
        let bytes = self.frame.bytes();
        let (payload, from_its_start) = match (self.beneath, carries.payload()) {
            (Beneath::Payload, PayloadType::Ip) => (Payload::ip_or_opaque(bytes), bytes.len()),
            (Beneath::Context(base), _) => {
                let rest = bytes.get(base.context_len()..).unwrap_or_default();
                (under_nsh(base.next(), rest), rest.len())
            }
            (beneath, payload) => under_unit(beneath == Beneath::Labels, payload, bytes)?,
        };
        let announces_ip = match self.beneath {
            Beneath::Context(base) => matches!(base.next(), NextProtocol::IPV4 | NextProtocol::IPV6),
            Beneath::Payload | Beneath::Labels => true,
        };
        let start = bytes.len() - from_its_start;
        if payload.kind == Kind::Opaque && announces_ip && bytes.get(start..).is_some_and(Ip::is_cut_short) {
            return drop_as(DropReason::Malformed);
        }
        self.frame.truncate(start + payload.len);
        self.payload = payload;
        self.payload.hash_by(carries.hash());
        Ok(())
    }

    /// As [`Self::find_payload`], for a stack that is no chain of ours. Only the first nibble says what it carries.
    /// Returns whether the stack has an entropy label.
    #[inline(always)]
    pub(super) fn find_payload_under_foreign_stack(&mut self) -> Result<bool, Stop> {
        let (stack, rest) = Stack::parse(self.frame.bytes())?;
        let mut payload = Payload::ip_or_opaque(rest);
        // Bytes after the packet are padding only in a short frame. In a long one, the guess was wrong.
        if payload.len < rest.len() && !self.may_be_padded() {
            payload = Payload { len: rest.len(), ..payload };
        }
        payload.hashing.labels = Some(fold_labels(stack));
        let entropy_at = stack.entropy_label().and(stack.entropy_label_at());
        self.frame.truncate(stack.as_bytes().len() + payload.len);
        self.payload = payload;
        Ok(entropy_at.inspect(|&at| self.take_entropy_label(at)).is_some())
    }

    #[inline(always)]
    pub(super) fn may_be_padded(&self) -> bool {
        self.arrived_len <= ethernet::MAX_PADDED_LEN
    }

    #[inline(always)]
    pub(super) fn payload_bytes(&self) -> &[u8] {
        self.frame.bytes().get(self.tail_len()..).unwrap_or_default()
    }

    /// What still lies before the payload: labels and a control word, or NSH context.
    #[inline(always)]
    pub(super) fn tail(&self) -> &[u8] {
        self.frame.bytes().get(..self.tail_len()).unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn tail_len(&self) -> usize {
        self.frame.len().saturating_sub(self.payload.len)
    }

    /// The IP packet that is the payload, or that lies in it, with the flow that its own header names.
    #[inline(always)]
    pub(super) fn inner_packet(&self) -> Option<(Ip<'_>, Flow)> {
        inner_packet(self.payload.kind, self.payload_bytes())
    }

    #[inline(always)]
    pub(super) fn flow_hash(&mut self) -> u64 {
        match self.payload.hash {
            Some(hash) => hash,
            None => self.compute_flow_hash(),
        }
    }

    #[inline(never)]
    fn compute_flow_hash(&mut self) -> u64 {
        let hash = match (self.packet_flow(), self.payload.kind) {
            (Some(packet), _) => packet.flow().hash(self.payload.hashing.fields),
            (None, Kind::InBand) => {
                *self.serial = self.serial.wrapping_add(1);
                rehash(*self.serial, self.compiled.salt)
            }
            (None, kind) => hash_without_ip(kind, self.payload_bytes()),
        };
        *self.payload.hash.insert(self.payload.hashing.with_labels(hash))
    }
}

#[inline(always)]
fn under_nsh(next: NextProtocol, bytes: &[u8]) -> Payload {
    match (next, Payload::ip_or_opaque(bytes)) {
        (NextProtocol::IPV4, ip @ Payload { kind: Kind::Ipv4, .. }) => ip,
        (NextProtocol::IPV6, ip @ Payload { kind: Kind::Ipv6, .. }) => ip,
        (NextProtocol::ETHERNET, _) => Payload::other(Kind::Ethernet, bytes),
        (NextProtocol::MPLS, _) => Payload::other(Kind::Mpls, bytes),
        (NextProtocol::NONE, _) => Payload::other(Kind::InBand, bytes),
        _ => Payload::other(Kind::Opaque, bytes),
    }
}

/// The payload, and how many of `bytes` lie from its start on.
#[inline(always)]
fn under_unit(has_labels: bool, payload: PayloadType, bytes: &[u8]) -> Result<(Payload, usize), DropReason> {
    let (stack, mut rest) = if has_labels {
        Stack::parse(bytes).map(|(stack, rest)| (stack.as_bytes(), rest))?
    } else {
        (&[][..], bytes)
    };
    // Labels from outside start after the unit's own triples, and are never read as ours.
    let ours =
        if payload == PayloadType::Mpls { Triple::run(stack).count() * TRIPLE_LEN } else { stack.len() };
    let last = ours.checked_sub(TRIPLE_LEN).and_then(|at| Triple::parse(stack.get(at..)?));
    let found = match payload {
        _ if last.is_some_and(|last| last.indicator == Indicator::Present && last.bottom) => {
            Payload::other(Kind::InBand, rest)
        }
        PayloadType::Ip => Payload::ip_or_opaque(rest),
        PayloadType::Ethernet => {
            rest = rest.get(CONTROL_WORD.len()..).ok_or(DropReason::Malformed)?;
            Payload::other(Kind::Ethernet, rest)
        }
        PayloadType::Mpls if ours == stack.len() => return Err(DropReason::Malformed),
        PayloadType::Mpls => {
            rest = bytes.get(ours..).unwrap_or_default();
            Payload::other(Kind::Mpls, rest)
        }
    };
    Ok((found, rest.len()))
}

#[inline(always)]
pub(super) fn inner_packet(kind: Kind, payload: &[u8]) -> Option<(Ip<'_>, Flow)> {
    let bytes = match kind {
        Kind::Ipv4 | Kind::Ipv6 => payload,
        Kind::Ethernet => match ethernet::untagged(payload).ok()? {
            (ethertype::IPV4 | ethertype::IPV6, bytes) => bytes,
            _ => return None,
        },
        Kind::Mpls => Stack::parse(payload).ok()?.1,
        Kind::InBand | Kind::Opaque => return None,
    };
    let ip = Ip::parse(bytes).ok()?;
    Some((ip, Flow::of(ip).ok()?))
}

/// Without state, so all fragments of a datagram hash alike, by their addresses.
#[inline(always)]
pub(super) fn hash_ip(bytes: &[u8], fields: HashFields) -> Option<u64> {
    let (ip, flow) = inner_packet(Kind::Ipv4, bytes)?;
    Some(if flow.ports.is_some() { flow.hash(fields) } else { PacketFlow::of(ip, &flow).flow().hash(fields) })
}

pub(super) fn hash_without_ip(kind: Kind, payload: &[u8]) -> u64 {
    let mac =
        |at| read(payload, at).map_or(0, |[a, b, c, d, e, f]| u64::from_le_bytes([a, b, c, d, e, f, 0, 0]));
    match kind {
        Kind::Ethernet => hash_pair(mac(0), mac(6)),
        Kind::Mpls => Stack::parse(payload).map_or(0, |(stack, _)| hash_labels(stack)),
        _ => 0,
    }
}

#[inline(always)]
pub(super) fn hash_labels(stack: Stack) -> u64 {
    rehash(0, fold_labels(stack))
}

/// Special labels are no input: OAM must take the same way as the traffic (RFC 6790 section 4.3).
#[inline(always)]
fn fold_labels(stack: Stack) -> u64 {
    let labels = stack.entries().map(Entry::label).filter(|&label| label >= label::FIRST_UNRESERVED);
    labels.fold(0, |sum: u64, label| sum.rotate_left(21) ^ u64::from(label))
}
