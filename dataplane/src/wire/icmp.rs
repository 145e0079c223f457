//! ICMP (RFC 792) and ICMPv6 (RFC 4443), with the label stack extension (RFC 4884, RFC 4950).

use std::net::IpAddr;

use super::checksum::Checksum;
use super::flow::Flow;
use super::ip::{Version, protocol};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::mpls::Stack;
use super::{split, write};
use crate::DropReason;

pub const HEADER_LEN: usize = 8;
/// Readers that predate RFC 4884 look for an extension behind exactly this much of the packet.
const EXTENDED_QUOTE_LEN: usize = 128;

pub const fn protocol(v6: bool) -> u8 {
    if v6 { protocol::ICMPV6 } else { protocol::ICMP }
}

pub const fn echo_request(v6: bool) -> u8 {
    if v6 { 128 } else { 8 }
}

pub const fn echo_reply(v6: bool) -> u8 {
    if v6 { 129 } else { 0 }
}

/// Whether a message of this type must never cause an error (RFC 1122 section 3.2.2, RFC 4443 section 2.4).
pub const fn is_error(v6: bool, kind: u8) -> bool {
    if v6 { matches!(kind, ..128 | 137) } else { matches!(kind, 3..=5 | 11 | 12) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Icmp<'a> {
    pub kind: u8,
    pub code: u8,
    /// The header's second word, whose meaning depends on the type.
    pub rest: [u8; 4],
    pub body: &'a [u8],
}

impl<'a> Icmp<'a> {
    /// Verifies the checksum of a message from `src` to `dst`.
    pub fn parse(src: IpAddr, dst: IpAddr, message: &'a [u8]) -> Result<Self, DropReason> {
        let (&[kind, code, _, _, rest @ ..], body) = split::<[u8; HEADER_LEN]>(message)?;
        let intact = checksum(src, dst, message).is_valid();
        intact.then_some(Self { kind, code, rest, body }).ok_or(DropReason::BadChecksum)
    }

    pub fn to_bytes(self, src: IpAddr, dst: IpAddr) -> Vec<u8> {
        let mut message = [&[self.kind, self.code, 0, 0], &self.rest, self.body].concat();
        let sum = checksum(src, dst, &message).finish();
        write(&mut message, 2, sum);
        message
    }
}

fn checksum(src: IpAddr, dst: IpAddr, message: &[u8]) -> Checksum {
    match src {
        IpAddr::V4(_) => Checksum::of(message),
        IpAddr::V6(_) => Checksum::pseudo_header(src, dst, protocol::ICMPV6, message.len()).with(message),
    }
}

/// The start of the packet that caused an error.
#[derive(Clone, Copy, Debug)]
pub struct Quote<'a> {
    /// A first fragment counts as its whole datagram.
    pub flow: Flow,
    pub tos: u8,
    /// As much of its upper-layer header as was quoted.
    pub upper: &'a [u8],
}

impl<'a> Quote<'a> {
    /// None unless `message` is an error that quotes a packet of its own IP version, up to any ports.
    pub fn of_error(v6: bool, message: &'a [u8]) -> Option<Self> {
        /// It has a form of its own, and never leaves its link.
        const REDIRECT_V6: u8 = 137;
        let (&[kind, ..], quoted) = split::<[u8; HEADER_LEN]>(message).ok()?;
        let (header, tos) = match (v6, quoted.first()?) {
            _ if !is_error(v6, kind) || kind == REDIRECT_V6 => return None,
            (false, 0x45..=0x4f) => split::<Ipv4>(quoted).ok().map(|(ip, _)| (Version::V4(ip), ip.tos))?,
            (true, 0x60..=0x6f) => {
                split::<Ipv6>(quoted).ok().map(|(ip, _)| (Version::V6(ip), ip.traffic_class()))?
            }
            _ => return None,
        };
        let mut flow = Flow::of_header(header, quoted).ok()?;
        let upper = quoted.get(flow.upper_layer..).filter(|_| !flow.is_later_fragment()).unwrap_or_default();
        flow.fragment = flow.fragment.filter(|fragment| !fragment.first);
        Some(Self { flow, tos, upper })
    }
}

/// "Fragmentation needed" or "packet too big", with what it says of the packet that did not fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooBig {
    pub mtu: u32,
    pub src: IpAddr,
    pub dst: IpAddr,
    pub protocol: u8,
    pub dst_port: Option<u16>,
    /// The length of that packet, by its own header.
    pub len: u32,
}

impl TooBig {
    pub fn parse(v6: bool, message: Icmp) -> Option<Self> {
        let (quoted, word) = (message.body, u32::from_be_bytes(message.rest));
        let (header, mtu, len, [src, dst]) = match (v6, message.kind, message.code, quoted.first()?) {
            (false, 3, 4, 0x45..=0x4f) => {
                let (ip, _) = split::<Ipv4>(quoted).ok()?;
                (
                    Version::V4(ip),
                    word & 0xffff,
                    ip.total_len.get().into(),
                    [ip.src, ip.dst].map(IpAddr::from),
                )
            }
            (true, 2, _, 0x60..=0x6f) => {
                let (ip, _) = split::<Ipv6>(quoted).ok()?;
                let len = size_of::<Ipv6>() as u32 + u32::from(ip.payload_len.get());
                (Version::V6(ip), word, len, [ip.src, ip.dst].map(IpAddr::from))
            }
            _ => return None,
        };
        let flow = Flow::of_header(header, quoted).ok().filter(|flow| flow.fragment.is_none())?;
        Some(Self {
            mtu,
            src,
            dst,
            protocol: flow.protocol,
            dst_port: flow.ports.map(|ports| ports.dst),
            len,
        })
    }
}

/// What an error message reports.
#[derive(Clone, Copy, Debug)]
pub enum Problem<'a> {
    PortUnreachable,
    TooBig {
        mtu: u16,
    },
    TimeExceeded,
    /// Time exceeded, with the label stack as it arrived.
    LabelExpired(Stack<'a>),
    NoRoute,
}

impl Problem<'_> {
    /// The message about `packet`. Without an extension, it quotes as much as fits into `room` bytes.
    pub fn message(self, src: IpAddr, dst: IpAddr, packet: &[u8], room: usize) -> Vec<u8> {
        let quote = |len: usize| packet.get(..len).unwrap_or(packet);
        let (kind, code, rest) = match (self, src.is_ipv6()) {
            (Self::NoRoute, false) => (3, 0, [0; 4]),
            (Self::NoRoute, true) => (1, 0, [0; 4]),
            (Self::PortUnreachable, false) => (3, 3, [0; 4]),
            (Self::PortUnreachable, true) => (1, 4, [0; 4]),
            (Self::TooBig { mtu }, false) => (3, 4, u32::from(mtu).to_be_bytes()),
            (Self::TooBig { mtu }, true) => (2, 0, u32::from(mtu).to_be_bytes()),
            (Self::TimeExceeded, false) => (11, 0, [0; 4]),
            (Self::TimeExceeded, true) => (3, 0, [0; 4]),
            (Self::LabelExpired(_), false) => (11, 0, [0, (EXTENDED_QUOTE_LEN / 4) as u8, 0, 0]),
            (Self::LabelExpired(_), true) => (3, 0, [(EXTENDED_QUOTE_LEN / 8) as u8, 0, 0, 0]),
        };
        let Self::LabelExpired(stack) = self else {
            return Icmp { kind, code, rest, body: quote(room.saturating_sub(HEADER_LEN)) }
                .to_bytes(src, dst);
        };
        let mut body = quote(EXTENDED_QUOTE_LEN).to_vec();
        body.resize(EXTENDED_QUOTE_LEN, 0);
        body.extend(extension(stack));
        Icmp { kind, code, rest, body: &body }.to_bytes(src, dst)
    }
}

/// An extension structure of version 2 with one object, of class 1 and type 1: the incoming label stack.
fn extension(stack: Stack) -> Vec<u8> {
    let [high, low] = (4 + stack.as_bytes().len() as u16).to_be_bytes();
    let mut extension = [&[0x20, 0, 0, 0, high, low, 1, 1], stack.as_bytes()].concat();
    let sum = Checksum::of(&extension).finish_nonzero();
    write(&mut extension, 2, sum);
    extension
}
