//! The usual frames of a port, as bytes under a mask.

use super::{Port, TunnelEnd};
use crate::cpu::Isa;
use crate::wire::ethernet::{self, TAG_LEN, ethertype};
use crate::wire::ip::{ecn, protocol};
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::mpls::{Entry, UNIT_LEN, Unit};
use crate::wire::{Mac, ipv6, write};

/// `N` bytes under a mask. The test takes a few vector instructions.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub struct Pattern<const N: usize> {
    value: [u8; N],
    mask: [u8; N],
}

impl<const N: usize> Pattern<N> {
    /// It fits nothing, as no bytes have a bit under an empty mask.
    pub const NONE: Self = Self { value: [0xff; N], mask: [0; N] };

    #[inline(always)]
    pub(crate) fn fits(&self, isa: impl Isa, bytes: &[u8; N]) -> bool {
        isa.equal_under(bytes, &self.value, &self.mask)
    }
}

impl Pattern<64> {
    /// As [`Self::fits`], for a pattern that asks nothing of the second half.
    #[inline(always)]
    pub(crate) fn starts(&self, isa: impl Isa, bytes: &[u8; 64]) -> bool {
        isa.equal_under::<32>(
            &bytes.as_chunks().0[0],
            &self.value.as_chunks().0[0],
            &self.mask.as_chunks().0[0],
        )
    }
}

/// A [`Pattern`] in the making, header by header.
#[derive(Clone, Copy)]
pub(super) struct Draft {
    pattern: Pattern<64>,
    /// Where the next header goes.
    len: usize,
}

impl Draft {
    pub const ANY: Self = Self { pattern: Pattern { value: [0; 64], mask: [0; 64] }, len: 0 };

    /// Up to the ethertype.
    fn link(dst: Option<Mac>, src: Option<Mac>, vlan: Option<u16>) -> Self {
        let draft = dst.map_or(Self::ANY, |dst| Self::ANY.is(0, dst.0));
        let draft = src.map_or(draft, |src| draft.is(6, src.0)).skip(ethernet::HEADER_LEN - 2);
        vlan.map_or(draft, |vlan| {
            draft.is(0, ethertype::VLAN.to_be_bytes()).with(2, vlan.to_be_bytes(), [0x0f, 0xff]).skip(TAG_LEN)
        })
    }

    /// A unit that a function returns.
    pub fn returned_unit(src: Option<Mac>, vlan: Option<u16>) -> Self {
        Self::link(None, src, vlan).ethertype(ethertype::MPLS).unit().whole_packet()
    }

    fn ethertype(self, ethertype: u16) -> Self {
        self.is(0, ethertype.to_be_bytes()).skip(2)
    }

    /// IPv4 without options, and no fragment.
    fn whole_packet(self) -> Self {
        self.is(0, [0x45]).with(6, [0; 2], (MORE_FRAGMENTS | FRAGMENT_OFFSET).to_be_bytes())
    }

    fn ipv6(self) -> Self {
        self.with(0, [0x60], [0xf0])
    }

    /// Up to the UDP header. An ECN mark that changes the payload does not fit, here or in [`Self::ipv6_to`].
    fn ipv4_to(self, endpoint: [u8; 4]) -> Self {
        let ip = self.ethertype(ethertype::IPV4).whole_packet().with(1, [0], [ecn::ECT_1]);
        ip.is(9, [protocol::UDP]).is(16, endpoint).skip(ipv4::HEADER_LEN)
    }

    fn ipv6_to(self, endpoint: [u8; 16]) -> Self {
        let ip = self.ethertype(ethertype::IPV6).ipv6().with(1, [0], [ecn::ECT_1 << 4]);
        ip.is(6, [protocol::UDP]).is(24, endpoint).skip(ipv6::HEADER_LEN)
    }

    /// A swapping unit that ends its stack.
    fn unit(self) -> Self {
        let (value, mask) = (Unit::new(0, 0, 0, true), Unit::new(0, 0xfff, 0, true));
        let [value, mask] = [(value, false), (mask, true)]
            .map(|(unit, bottom)| Unit { first: Entry::new(0, 0).with_bottom(bottom), ..unit });
        self.with(0, value.to_bytes(), mask.to_bytes()).skip(UNIT_LEN)
    }

    pub fn with<const N: usize>(mut self, at: usize, value: [u8; N], mask: [u8; N]) -> Self {
        write(&mut self.pattern.value, self.len + at, value);
        write(&mut self.pattern.mask, self.len + at, mask);
        self
    }

    fn is<const N: usize>(self, at: usize, value: [u8; N]) -> Self {
        self.with(at, value, [0xff; N])
    }

    pub fn skip(self, len: usize) -> Self {
        Self { len: self.len + len, ..self }
    }

    /// The `N` bytes from `at` on, which must hold all that was asked for.
    pub fn from<const N: usize>(self, at: usize) -> Pattern<N> {
        let Pattern { value, mask } = self.pattern;
        debug_assert!(mask[..at].iter().chain(&mask[at + N..]).all(|&bits| bits == 0));
        Pattern { value: std::array::from_fn(|n| value[at + n]), mask: std::array::from_fn(|n| mask[at + n]) }
    }
}

/// The length of an Ethernet header, in a type that tells the compiler how short it is.
#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum LinkLen {
    Untagged = ethernet::HEADER_LEN as u8,
    Tagged = (ethernet::HEADER_LEN + TAG_LEN) as u8,
}

impl LinkLen {
    #[inline(always)]
    pub fn of(vlan: Option<u16>) -> Self {
        if vlan.is_some() { Self::Tagged } else { Self::Untagged }
    }

    #[inline(always)]
    pub fn get(self) -> usize {
        self as usize
    }
}

/// What the frames for one port's MAC and VLAN look like.
#[derive(Clone, Copy)]
pub struct Patterns {
    /// Any of them.
    pub link: Pattern<32>,
    /// MPLS in UDP to the node's endpoint, if it has one.
    pub udp4: Pattern<64>,
    pub udp6: Pattern<64>,
    /// As `udp4`, without a checksum.
    pub usual_tunnel: Pattern<64>,
    pub mpls: Pattern<32>,
    /// IPv4 without options that is no fragment, and IPv6.
    pub ip: [Pattern<32>; 2],
    /// After any of these: a unit above such a packet.
    pub unit: [Pattern<32>; 2],
}

impl Patterns {
    pub fn new(port: &Port, tunnels: &TunnelEnd) -> Self {
        let link = Draft::link(Some(port.mac), None, port.vlan);
        let to_port = |ip: Option<Draft>| Some(ip?.is(2, tunnels.mpls_port?.to_be_bytes()));
        let udp4 = to_port(tunnels.endpoint_v4.map(|endpoint| link.ipv4_to(endpoint)));
        let udp6 = to_port(tunnels.endpoint_v6.map(|endpoint| link.ipv6_to(endpoint)));
        let [udp4, udp6, usual_tunnel] = [udp4, udp6, udp4.map(|udp| udp.is(6, [0; 2]))]
            .map(|draft| draft.map_or(Pattern::NONE, |draft| draft.from(0)));
        Self {
            link: link.from(0),
            udp4,
            udp6,
            usual_tunnel,
            mpls: link.ethertype(ethertype::MPLS).from(0),
            ip: [
                link.ethertype(ethertype::IPV4).whole_packet().from(0),
                link.ethertype(ethertype::IPV6).ipv6().from(0),
            ],
            unit: [Draft::ANY.unit().whole_packet().from(0), Draft::ANY.unit().ipv6().from(0)],
        }
    }
}
