//! Checked views of headers, one protocol per file.

pub mod arp;
pub mod bfd;
pub mod checksum;
pub mod dtls;
pub mod ethernet;
pub mod flow;
pub mod geneve;
pub mod gre;
pub mod icmp;
pub mod ip;
pub mod ipv4;
pub mod ipv6;
mod mac;
pub mod metadata;
pub mod mld;
pub mod mpls;
pub mod nd;
pub mod nsh;
pub mod packet_flow;
mod transport;
pub mod udp;
pub mod vrrp;
pub mod vxlan;

pub use mac::{BadMac, Mac};
pub use transport::{Carrier, Transport};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use crate::DropReason;

/// The header at the start of `bytes`, and what follows it.
#[inline(always)]
pub fn split<H>(bytes: &[u8]) -> Result<(&H, &[u8]), DropReason>
where
    H: FromBytes + KnownLayout + Immutable + Unaligned,
{
    H::ref_from_prefix(bytes).map_err(|_| DropReason::Malformed)
}

/// The `N` bytes at offset `at`.
#[inline(always)]
pub fn read<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N], DropReason> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(DropReason::Malformed)
}

/// Overwrites the bytes at offset `at`, if `bytes` has them all.
#[inline(always)]
pub fn write<const N: usize>(bytes: &mut [u8], at: usize, value: [u8; N]) {
    if let Some(field) = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        *field = value;
    }
}
