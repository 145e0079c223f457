//! The fields of a ready-made header that depend on the packet, and how they are filled in.

use super::{Encap, Mark, Marking, Outer};
use crate::cpu::Isa;
use crate::wire::checksum::{Checksum, Folded};
use crate::wire::ip::{ecn, protocol};
use crate::wire::ipv6::Ipv6;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, Entry};
use crate::wire::{ipv4, ipv6, write};

/// Where those fields lie in a frame that starts with an [`Encap`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Patches {
    pub outer: Outer,
    pub ip_at: u8,
    /// As [`Encap::sum`].
    pub sum: Folded,
    /// The entropy label's offset, and the flow label's; 0 for none.
    pub labels_at: [u16; 2],
    pub needs_entropy: bool,
}

/// The values for the fields of a tunnel header.
#[derive(Clone, Copy)]
pub(crate) struct Fields {
    tos: u8,
    source_port: u16,
    flow_label: u32,
    entropy: EntropyLabel,
}

/// Fields of the outer headers on arrival, which a marking policy may copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Incoming {
    pub tos: Option<u8>,
    pub tc: Option<u8>,
    pub source_port: Option<u16>,
    pub flow_label: Option<u32>,
}

impl Fields {
    /// As they are without a marking policy, for a payload with this TOS.
    #[inline(always)]
    pub fn new(tos: u8, entropy: EntropyLabel) -> Self {
        Self { tos, source_port: entropy.source_port(), flow_label: entropy.get(), entropy }
    }

    /// ECN is always the payload's (RFC 6040 section 4.1).
    #[inline(always)]
    pub fn marked(mut self, marking: &Marking, incoming: Incoming, payload_flow_label: Option<u32>) -> Self {
        if let Some(mark) = marking.dscp {
            // A packet that came as native MPLS has its class in the TC bits.
            let arrived = incoming.tos.map(|tos| tos >> 2).or(incoming.tc.map(|tc| tc << 3));
            let dscp = mark.value(arrived.map(u32::from), (self.tos >> 2).into());
            self.tos = (dscp as u8) << 2 | self.tos & ecn::MASK;
        }
        if let Some(mark) = marking.flow_label {
            self.flow_label = mark.value(incoming.flow_label, payload_flow_label.unwrap_or(self.flow_label));
        }
        if marking.keeps_source_port {
            self.source_port = incoming.source_port.unwrap_or(self.source_port);
        }
        self
    }
}

impl Marking {
    /// What it says of the tunnel header of `encap`, if anything. A DSCP that the next node insists on wins.
    #[inline(always)]
    pub(crate) fn of_tunnel(self, encap: &Encap) -> Option<Self> {
        let dscp = encap.dscp.map(|dscp| Mark::Set(dscp.into())).or(self.dscp);
        let marking = Self { dscp, tc: None, ..self };
        (encap.outer != Outer::Ethernet && marking != Self::default()).then_some(marking)
    }
}

impl Patches {
    /// For a header that is the same for every packet.
    pub const NONE: Self =
        Self { outer: Outer::Ethernet, ip_at: 0, sum: Folded::ZERO, labels_at: [0; 2], needs_entropy: false };

    #[inline(always)]
    pub fn of(encap: &Encap) -> Self {
        let from_end = |labels: u8| match labels {
            0 => 0,
            _ => encap.bytes.len().wrapping_sub(usize::from(labels) * ENTRY_LEN) as u16,
        };
        Self {
            outer: encap.outer,
            ip_at: encap.ip_at,
            sum: encap.sum,
            labels_at: [from_end(encap.entropy_label), from_end(encap.flow_label.into())],
            needs_entropy: encap.needs_entropy(),
        }
    }

    /// For a frame that lies so far into the bytes that it is given.
    pub fn moved_by(self, bytes: u8) -> Option<Self> {
        let labels_at = self.labels_at.map(|at| if at == 0 { 0 } else { at + u16::from(bytes) });
        Some(Self { ip_at: self.ip_at.checked_add(bytes)?, labels_at, ..self })
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.outer == Outer::Ethernet && !self.needs_entropy
    }

    /// Fills in all but a UDP checksum. `frame` starts a frame of `len` bytes, and holds at least its header.
    #[inline(always)]
    pub fn apply(&self, frame: &mut [u8], len: usize, fields: Fields) {
        if self.needs_entropy && self.labels_at != [0; 2] {
            let label = Entry::new(fields.entropy.get(), 0);
            for (at, entry) in self.labels_at.into_iter().zip([label, label.with_ttl(1).with_bottom(true)]) {
                if at != 0 {
                    write(frame, at.into(), entry.to_bytes());
                }
            }
        }
        let ip = frame.get_mut(self.ip_at.into()..).unwrap_or_default();
        let len = len.wrapping_sub(self.ip_at.into()) as u16;
        if matches!(self.outer, Outer::Ipv4 | Outer::Ipv4Udp) {
            if self.outer == Outer::Ipv4Udp {
                write_udp(ip, ipv4::HEADER_LEN, len, fields);
            }
            write(ip, 1, [fields.tos]);
            write(ip, 2, len.to_be_bytes());
            write(ip, 10, self.sum.finish_with(fields.tos.into(), len));
        } else if self.outer != Outer::Ethernet {
            write(ip, 0, Ipv6::first_word(fields.tos, fields.flow_label).to_bytes());
            write(ip, 4, len.wrapping_sub(ipv6::HEADER_LEN as u16).to_be_bytes());
            if self.outer != Outer::Ipv6 {
                write_udp(ip, ipv6::HEADER_LEN, len, fields);
            }
        }
    }

    #[inline(always)]
    pub fn needs_checksum(&self) -> bool {
        self.outer == Outer::Ipv6Udp
    }

    /// Computes the UDP checksum of a whole `frame` whose other fields are filled in.
    #[inline(always)]
    pub fn seal(&self, isa: impl Isa, frame: &mut [u8]) {
        // The addresses lie right before the datagram, whose checksum field is still zero.
        let Some(summed) = frame.get_mut(usize::from(self.ip_at) + 8..) else { return };
        let sum = Checksum::default().word(protocol::UDP.into()).word(summed.len().wrapping_sub(32) as u16);
        write(summed, 32 + 6, sum.plus(isa.sum(summed)).finish_nonzero());
    }

    /// Gives the fields of `header` values that do not depend on the packet that it came from.
    pub fn clear(&self, header: &mut [u8]) {
        self.apply(header, self.ip_at.into(), Fields::new(0, EntropyLabel::from_hash(0)));
        if self.needs_checksum() {
            write(header, usize::from(self.ip_at) + ipv6::HEADER_LEN + 6, [0; 2]);
        }
    }
}

/// For a UDP header at `at` in an IP packet of `len` bytes.
#[inline(always)]
fn write_udp(ip: &mut [u8], at: usize, len: u16, fields: Fields) {
    write(ip, at, fields.source_port.to_be_bytes());
    write(ip, at + 4, len.wrapping_sub(at as u16).to_be_bytes());
}
