//! UDP (RFC 768).

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::split;
use crate::DropReason;

pub const HEADER_LEN: usize = 8;

pub mod port {
    pub const BFD: u16 = 3784;
    pub const BFD_ECHO: u16 = 3785;
    pub const BFD_MULTIHOP: u16 = 4784;
    pub const VXLAN: u16 = 4789;
    pub const VXLAN_GPE: u16 = 4790;
    pub const GENEVE: u16 = 6081;
    pub const MPLS: u16 = 6635;
    pub const MPLS_DTLS: u16 = 6636;
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Udp {
    pub src_port: U16,
    pub dst_port: U16,
    pub len: U16,
    pub checksum: [u8; 2],
}

impl Udp {
    /// A header without a checksum.
    pub fn new(src_port: u16, dst_port: u16, payload_len: usize) -> Self {
        let len = U16::new((HEADER_LEN + payload_len) as u16);
        Self { src_port: src_port.into(), dst_port: dst_port.into(), len, checksum: [0; 2] }
    }

    /// The header and the whole datagram. The checksum is not verified.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<(&Self, &[u8]), DropReason> {
        let (header, _) = split::<Self>(bytes)?;
        let datagram = bytes.get(..header.len.get().into()).filter(|datagram| datagram.len() >= HEADER_LEN);
        datagram.map(|datagram| (header, datagram)).ok_or(DropReason::Malformed)
    }
}
