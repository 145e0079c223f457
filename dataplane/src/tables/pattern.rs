//! The usual frames of a port, as bytes under a mask.

use super::{Port, Role, TunnelEnd};
use crate::wire::ethernet::{self, TAG_LEN, ethertype};
use crate::wire::ip::{ecn, protocol};
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::mpls::{Entry, UNIT_LEN, Unit};
use crate::wire::{Mac, udp, write};

/// The first bytes of a frame, under a mask. The test compiles to a few vector instructions.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Pattern {
    value: [u8; 64],
    mask: [u8; 64],
    /// Where the next header goes.
    len: usize,
}

impl Pattern {
    /// It fits no frame, as that has no bit under an empty mask.
    const NONE: Self = Self { value: [0xff; 64], mask: [0; 64], len: 0 };

    fn ethernet(dst: Option<Mac>, vlan: Option<u16>, ethertype: u16) -> Self {
        let mut pattern = Self { value: [0; 64], ..Self::NONE };
        if let Some(dst) = dst {
            pattern = pattern.is(0, dst.0);
        }
        if let Some(vlan) = vlan {
            pattern = pattern
                .is(12, ethertype::VLAN.to_be_bytes())
                .with(14, vlan.to_be_bytes(), [0x0f, 0xff])
                .skip(TAG_LEN);
        }
        pattern.is(12, ethertype.to_be_bytes()).skip(ethernet::HEADER_LEN)
    }

    /// IPv4 without options, and no fragment.
    fn whole_packet(self) -> Self {
        self.is(0, [0x45]).with(6, [0; 2], (MORE_FRAGMENTS | FRAGMENT_OFFSET).to_be_bytes())
    }

    /// Without a UDP checksum, or an ECN mark that changes the payload.
    fn mpls_in_udp(self, endpoint: [u8; 4], port: u16) -> Self {
        let ip = self.whole_packet().with(1, [0], [ecn::ECT_1]).is(9, [protocol::UDP]).is(16, endpoint);
        ip.skip(ipv4::HEADER_LEN).is(2, port.to_be_bytes()).is(6, [0; 2]).skip(udp::HEADER_LEN)
    }

    /// A swapping unit that ends its stack, above a whole packet.
    fn unit(self) -> Self {
        let (value, mask) = (Unit::new(0, 0, 0, true), Unit::new(0, 0xfff, 0, true));
        let [value, mask] = [(value, false), (mask, true)]
            .map(|(unit, bottom)| Unit { first: Entry::new(0, 0).with_bottom(bottom), ..unit });
        self.with(0, value.to_bytes(), mask.to_bytes()).skip(UNIT_LEN).whole_packet()
    }

    fn with<const N: usize>(mut self, at: usize, value: [u8; N], mask: [u8; N]) -> Self {
        write(&mut self.value, self.len + at, value);
        write(&mut self.mask, self.len + at, mask);
        self
    }

    fn is<const N: usize>(self, at: usize, value: [u8; N]) -> Self {
        self.with(at, value, [0xff; N])
    }

    fn skip(self, len: usize) -> Self {
        Self { len: self.len + len, ..self }
    }

    /// `bytes` must reach as far as the pattern does.
    #[inline(always)]
    pub fn fits<const N: usize>(&self, bytes: &[u8; N]) -> bool {
        let mut differing = 0;
        for ((byte, value), mask) in bytes.iter().zip(&self.value).zip(&self.mask) {
            differing |= byte & mask ^ value;
        }
        differing == 0
    }
}

/// What the frames of one port look like.
#[derive(Clone, Copy)]
pub struct Patterns {
    /// A unit on Ethernet, or on an edge port a packet.
    pub native: Pattern,
    pub tunnelled: Pattern,
}

impl Patterns {
    pub fn new(port: &Port, tunnels: &TunnelEnd) -> Self {
        let to_port = |ethertype| Pattern::ethernet(Some(port.mac), port.vlan, ethertype);
        let tunnel = tunnels.endpoint_v4.zip(tunnels.mpls_port);
        match port.role {
            Role::Edge => Self { native: to_port(ethertype::IPV4).whole_packet(), tunnelled: Pattern::NONE },
            Role::Core => Self {
                native: to_port(ethertype::MPLS).unit(),
                tunnelled: tunnel.map_or(Pattern::NONE, |(endpoint, port)| {
                    to_port(ethertype::IPV4).mpls_in_udp(endpoint, port).unit()
                }),
            },
            // The owner stands for the MACs and the VLAN.
            Role::Service => Self {
                native: Pattern::ethernet(None, None, ethertype::MPLS).unit(),
                tunnelled: Pattern::NONE,
            },
        }
    }
}
