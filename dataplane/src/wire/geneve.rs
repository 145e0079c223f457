//! Geneve (RFC 8926), with the three options that appliances for gateway load balancers expect.

use super::ethernet::ethertype;
use super::{read, write};
use crate::DropReason;

/// With the three options, as it is sent.
pub const HEADER_LEN: usize = 40;
/// Where the values of the options lie in such a header.
pub const INTERFACE_AT: usize = 12;
pub const ATTACHMENT_AT: usize = 24;
pub const COOKIE_AT: usize = 36;

const FIXED_LEN: usize = 8;
const OPTION_HEADER_LEN: usize = 4;
const CLASS: u16 = 0x0108;
const OAM: u8 = 0x80;
const CRITICAL: u8 = 0x80;

/// Its VNI is 0, and an IP packet follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub ethertype: u16,
    /// Option 1. An appliance makes an interface for each value.
    pub interface: u64,
    /// Option 2.
    pub attachment: u64,
    /// Option 3. An appliance may take it for a part of the flow's identity.
    pub cookie: u32,
}

impl Header {
    /// The interface of health probes, which no hop has.
    pub const PROBE: u64 = 0;

    pub fn probe(inner_is_v6: bool) -> Self {
        let ethertype = if inner_is_v6 { ethertype::IPV6 } else { ethertype::IPV4 };
        Self { ethertype, interface: Self::PROBE, attachment: 0, cookie: 0 }
    }

    /// The header and what follows it. The options may come in any order, and among others that are not critical.
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), DropReason> {
        let [version_and_len, flags, high, low, vni @ .., _] = read::<FIXED_LEN>(bytes, 0)?;
        let (header, rest) = bytes
            .split_at_checked(FIXED_LEN + 4 * usize::from(version_and_len))
            .filter(|_| version_and_len >> 6 == 0)
            .ok_or(DropReason::Malformed)?;
        let ethertype = match u16::from_be_bytes([high, low]) {
            _ if flags & OAM != 0 => return Err(DropReason::Oam),
            _ if vni != [0; 3] => return Err(DropReason::UnknownVni),
            ip @ (ethertype::IPV4 | ethertype::IPV6) => ip,
            _ => return Err(DropReason::UnknownProtocol),
        };
        let (mut at, mut interface, mut attachment, mut cookie) = (FIXED_LEN, None, None, None);
        while at < header.len() {
            let [high, low, kind, words] = read(header, at)?;
            let (start, len) = (at + OPTION_HEADER_LEN, 4 * usize::from(words & 0x1f));
            let value = header.get(start..start + len).ok_or(DropReason::Malformed)?;
            match (u16::from_be_bytes([high, low]), kind) {
                (CLASS, 1) => interface = value.try_into().ok().map(u64::from_be_bytes),
                (CLASS, 2) => attachment = value.try_into().ok().map(u64::from_be_bytes),
                (CLASS, 3) => cookie = value.try_into().ok().map(u32::from_be_bytes),
                // RFC 8926 section 3.5.
                _ if kind & CRITICAL != 0 => return Err(DropReason::UnknownProtocol),
                _ => {}
            }
            at = start + len;
        }
        let ((interface, attachment), cookie) =
            interface.zip(attachment).zip(cookie).ok_or(DropReason::Malformed)?;
        Ok((Self { ethertype, interface, attachment, cookie }, rest))
    }

    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let (mut bytes, [high, low]) = ([0; HEADER_LEN], CLASS.to_be_bytes());
        write(&mut bytes, 0, [((HEADER_LEN - FIXED_LEN) / 4) as u8]);
        write(&mut bytes, 2, self.ethertype.to_be_bytes());
        for (at, kind, words) in [(INTERFACE_AT, 1, 2), (ATTACHMENT_AT, 2, 2), (COOKIE_AT, 3, 1)] {
            write(&mut bytes, at - OPTION_HEADER_LEN, [high, low, kind, words]);
        }
        write(&mut bytes, INTERFACE_AT, self.interface.to_be_bytes());
        write(&mut bytes, ATTACHMENT_AT, self.attachment.to_be_bytes());
        write(&mut bytes, COOKIE_AT, self.cookie.to_be_bytes());
        bytes
    }
}
