//! GRE (RFC 2784), with the optional fields of RFC 2890.

use super::checksum::Checksum;
use super::read;
use crate::DropReason;

const HAS_CHECKSUM: u16 = 0x8000;
const HAS_KEY: u16 = 0x2000;
const HAS_SEQUENCE: u16 = 0x1000;
/// RFC 1701's routing fields, which RFC 2784 section 2.3 has a receiver refuse, and the version.
const MUST_BE_ZERO: u16 = 0x4c07;

/// The ethertype of what `packet` carries, and the length of its header. A checksum is verified.
#[inline]
pub fn parse(packet: &[u8]) -> Result<(u16, usize), DropReason> {
    let flags = u16::from_be_bytes(read(packet, 0)?);
    let ethertype = u16::from_be_bytes(read(packet, 2)?);
    let len = 4 + 4 * (flags & (HAS_CHECKSUM | HAS_KEY | HAS_SEQUENCE)).count_ones() as usize;
    if flags & MUST_BE_ZERO != 0 || packet.len() < len {
        return Err(DropReason::Malformed);
    }
    if flags & HAS_CHECKSUM != 0 && !Checksum::of(packet).is_valid() {
        return Err(DropReason::BadChecksum);
    }
    Ok((ethertype, len))
}

pub fn has_checksum(packet: &[u8]) -> bool {
    read(packet, 0).is_ok_and(|flags| u16::from_be_bytes(flags) & HAS_CHECKSUM != 0)
}

pub fn header(ethertype: u16) -> [u8; 4] {
    u32::from(ethertype).to_be_bytes()
}
