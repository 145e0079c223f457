//! The packets that check a function: a ping to it, and a probe through it.

use dataplane::DropReason;
use dataplane::wire::bfd::ECHO_PORT;
use dataplane::wire::ethernet::{self, ethertype};
use dataplane::wire::geneve;
use dataplane::wire::icmp::{self, Icmp};
use dataplane::wire::ip::Ip;
use dataplane::wire::mpls::{ServiceIndex, Spi, Stack, Unit, label};
use dataplane::wire::nsh::{self, Base, MdType, NextProtocol, Nsh};
use dataplane::wire::udp::port;
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::host::packet::Envelope;

const MAGIC: [u8; 16] = *b"chainring health";
const SOURCE_PORT: u16 = 49152;
const SI: ServiceIndex = ServiceIndex(255);

/// What a probe travels under.
#[derive(Clone, Copy, Debug)]
pub enum Header {
    None,
    Unit,
    Nsh,
    /// With the tunnel's addresses.
    Geneve(Envelope),
}

/// The payload, by which an answer is known whatever a NAT did to the headers.
#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Ticket {
    magic: [u8; 16],
    pub monitor: U32,
    pub round: U64,
}

impl Ticket {
    pub fn new(monitor: u32, round: u64) -> Self {
        Self { magic: MAGIC, monitor: monitor.into(), round: round.into() }
    }

    pub fn parse(payload: &[u8]) -> Option<Self> {
        Self::read_from_bytes(payload).ok().filter(|ticket| ticket.magic == MAGIC)
    }

    pub fn ping(self, envelope: Envelope) -> Vec<u8> {
        let identifier_and_sequence = self.monitor.get() << 16 | self.round.get() as u32 & 0xffff;
        let kind = icmp::echo_request(envelope.dst.is_ipv6());
        envelope.icmp(Icmp {
            kind,
            code: 0,
            rest: identifier_and_sequence.to_be_bytes(),
            body: self.as_bytes(),
        })
    }

    /// The ethertype and payload of a probe. Like a BFD echo (RFC 5881 section 4) it is addressed to the
    /// sender, so a router brings it back as surely as a bridge or a mirror does.
    pub fn probe(self, envelope: Envelope, header: Header) -> (u16, Vec<u8>) {
        let packet = envelope.udp(SOURCE_PORT, ECHO_PORT, self.as_bytes());
        let (ethertype, header) = match header {
            Header::None => return (envelope.ethertype(), packet),
            Header::Geneve(tunnel) => {
                let header = geneve::Header::probe(envelope.dst.is_ipv6()).to_bytes();
                return (
                    tunnel.ethertype(),
                    tunnel.udp(SOURCE_PORT, port::GENEVE, &[&header[..], &packet].concat()),
                );
            }
            // A whole unit, for a function that counts the SI down.
            Header::Unit => {
                (ethertype::MPLS, Unit::swapping(Spi(label::OAM_ALERT), SI, nsh::MAX_TTL, true).to_bytes())
            }
            Header::Nsh => {
                let next = if envelope.dst.is_ipv6() { NextProtocol::IPV6 } else { NextProtocol::IPV4 };
                let base = Base::new(MdType::Variable, 0, next).with_oam().with_ttl(nsh::MAX_TTL);
                (ethertype::NSH, Nsh { base, spi: Spi(0), si: SI }.to_bytes())
            }
        };
        (ethertype, [&header[..], &packet].concat())
    }
}

/// The IP packet in a probe that came back under labels or an NSH.
pub fn unwrap(frame: &[u8]) -> Result<Ip<'_>, DropReason> {
    let packet = match ethernet::untagged(frame)? {
        (ethertype::MPLS, bytes) => Stack::parse(bytes)?.1,
        (_, bytes) => {
            bytes.get(nsh::HEADER_LEN + Nsh::parse(bytes)?.base.context_len()..).unwrap_or_default()
        }
    };
    Ip::parse(packet)
}
