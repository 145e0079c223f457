//! The IP packet beneath the headers, with its version known to the compiler.

use std::net::IpAddr;

use crate::PortId;
use crate::cpu::unlikely;
use crate::state::{FlowKey, Identity, RuleKey};
use crate::tables::rule_key;
use crate::wire::checksum::Checksum;
use crate::wire::flow::{Flow, HashFields, Ports, has_ports, hash_ipv4};
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::ipv6;

/// The header of a packet without options, and the four bytes after it.
#[derive(Clone, Copy)]
pub struct Load<'a, const V6: bool>(&'a [u8]);

impl<'a, const V6: bool> Load<'a, V6> {
    const HEADER_LEN: usize = if V6 { ipv6::HEADER_LEN } else { ipv4::HEADER_LEN };
    /// Long enough to hold ports.
    pub const SHORTEST: usize = Self::HEADER_LEN + 4;

    /// The packet that starts `bytes`, if they hold all of it. The caller has checked its first byte.
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let load = Self(bytes.get(..Self::SHORTEST)?);
        (load.len() >= Self::SHORTEST && load.len() <= bytes.len()).then_some(load)
    }

    /// The caller checks its length too.
    #[inline(always)]
    pub fn unchecked(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// As its header states.
    #[inline(always)]
    pub fn len(self) -> usize {
        let word = |at| usize::from(u16::from_be_bytes(self.get(at)));
        if V6 { ipv6::HEADER_LEN + word(4) } else { word(2) }
    }

    #[inline(always)]
    fn get<const N: usize>(self, at: usize) -> [u8; N] {
        *self.0.get(at..).and_then(<[u8]>::first_chunk).unwrap_or(&[0; N])
    }

    #[inline(always)]
    pub fn is_intact(self) -> bool {
        V6 || Checksum::header_is_valid(self.get(0))
    }

    #[inline(always)]
    pub fn intact(self) -> Option<Self> {
        self.is_intact().then_some(self)
    }

    #[inline(always)]
    pub fn tos(self) -> u8 {
        if V6 { (u16::from_be_bytes(self.get(0)) >> 4) as u8 } else { self.get::<1>(1)[0] }
    }

    #[inline(always)]
    pub fn ttl(self) -> u8 {
        self.get::<1>(if V6 { 7 } else { 8 })[0]
    }

    /// The source and the destination.
    #[inline(always)]
    pub fn ends(self) -> (IpAddr, IpAddr) {
        match V6 {
            false => (self.get::<4>(12).into(), self.get::<4>(16).into()),
            true => (self.get::<16>(8).into(), self.get::<16>(24).into()),
        }
    }

    /// Whether it is neither a fragment nor has extension headers.
    #[inline(always)]
    fn is_plain(self) -> bool {
        match V6 {
            false => u16::from_be_bytes(self.get(6)) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) == 0,
            true => !ipv6::is_extension(self.protocol()),
        }
    }

    /// Whether [`Self::flow_with_ports`] holds.
    #[inline(always)]
    fn is_usual(self) -> bool {
        self.has_ports() && (V6 || self.is_plain())
    }

    /// What `read` makes of its flow; None unless it is plain. Packets with ports get a copy of the code that has no
    /// choices left to make.
    #[inline(always)]
    pub fn with_flow<T>(self, read: impl Fn(&Flow) -> T) -> Option<T> {
        if self.is_usual() {
            return Some(read(&self.flow_with_ports()));
        }
        unlikely();
        if self.is_plain() { Some(read(&Flow { ports: None, ..self.flow_with_ports() })) } else { None }
    }

    #[inline(always)]
    pub fn hash(self, fields: HashFields) -> Option<u64> {
        if fields == HashFields::Ports && self.is_usual() {
            return Some(self.hash_with_ports());
        }
        unlikely();
        self.with_flow(
            #[inline(always)]
            |flow| flow.hash(fields),
        )
    }

    /// Of [`Self::flow_with_ports`].
    #[inline(always)]
    pub fn hash_with_ports(self) -> u64 {
        match self.0.get(12..).and_then(<[u8]>::first_chunk) {
            Some(bytes) if !V6 => hash_ipv4(self.protocol(), bytes),
            _ => self.flow_with_ports().hash(HashFields::Ports),
        }
    }

    #[inline(always)]
    pub fn key(self, function: Identity) -> Option<FlowKey> {
        self.with_flow(
            #[inline(always)]
            |flow| FlowKey::new(function, flow),
        )
    }

    /// For IPv4 with ports.
    #[inline(always)]
    pub fn rule_key(self, port: PortId) -> RuleKey {
        rule_key(port, self.tos(), &self.flow_with_ports())
    }

    #[inline(always)]
    pub fn has_ports(self) -> bool {
        has_ports(self.protocol())
    }

    #[inline(always)]
    fn protocol(self) -> u8 {
        self.get::<1>(if V6 { 6 } else { 9 })[0]
    }

    /// For a packet that is known to have ports, and to be no fragment.
    #[inline(always)]
    pub fn flow_with_ports(self) -> Flow {
        let (src, dst) = match V6 {
            false => (u32::from_be_bytes(self.get(12)).into(), u32::from_be_bytes(self.get(16)).into()),
            true => (u128::from_be_bytes(self.get(8)), u128::from_be_bytes(self.get(24))),
        };
        let (protocol, upper_layer) = (self.protocol(), Self::HEADER_LEN);
        let ports = Some(Ports::from_bytes(self.get(upper_layer)));
        Flow { v6: V6, src, dst, protocol, ports, fragment: None, upper_layer }
    }
}
