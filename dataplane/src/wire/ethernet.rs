//! Ethernet II, with at most one 802.1Q tag.

use arrayvec::ArrayVec;

use super::{Mac, read};
use crate::DropReason;

pub const HEADER_LEN: usize = 14;
pub const TAG_LEN: usize = 4;
/// The shortest frame, without its check sequence.
pub const MIN_FRAME_LEN: usize = 60;
/// The longest frame that may hold padding: a shortest one that got a tag on its way.
pub const MAX_PADDED_LEN: usize = MIN_FRAME_LEN + TAG_LEN;
/// Precedes an Ethernet payload under labels, so that no router takes it for IP (RFC 4448 section 4.6).
pub const CONTROL_WORD: [u8; 4] = [0; 4];

/// Up to this, the field after the addresses is a length, and an LLC header follows.
pub const MAX_LENGTH_FIELD: u16 = 1500;

pub mod ethertype {
    pub const IPV4: u16 = 0x0800;
    pub const ARP: u16 = 0x0806;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86dd;
    pub const MPLS: u16 = 0x8847;
    pub const MPLS_MULTICAST: u16 = 0x8848;
    /// An LLC header follows, in a frame that is too long for a length field.
    pub const JUMBO_LLC: u16 = 0x8870;
    pub const SERVICE_VLAN: u16 = 0x88a8;
    pub const LLDP: u16 = 0x88cc;
    pub const NSH: u16 = 0x894f;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ethernet {
    pub dst: Mac,
    pub src: Mac,
    /// None also for a tag that carries only a priority.
    pub vlan: Option<u16>,
    pub ethertype: u16,
}

impl Ethernet {
    /// The header, and what follows it.
    #[inline(always)]
    pub fn parse(frame: &[u8]) -> Result<(Self, &[u8]), DropReason> {
        let mut ethertype = u16::from_be_bytes(read(frame, 12)?);
        let (mut vlan, mut len) = (None, HEADER_LEN);
        if ethertype == ethertype::VLAN {
            ethertype = u16::from_be_bytes(read(frame, 16)?);
            vlan = Some(u16::from_be_bytes(read(frame, 14)?) & 0xfff).filter(|&id| id != 0);
            len += TAG_LEN;
        }
        let header = Self { dst: Mac(read(frame, 0)?), src: Mac(read(frame, 6)?), vlan, ethertype };
        Ok((header, frame.get(len..).unwrap_or_default()))
    }

    pub fn to_bytes(self) -> ArrayVec<u8, { HEADER_LEN + TAG_LEN }> {
        let tag = self.vlan.into_iter().flat_map(|id| [ethertype::VLAN, id]);
        let words = tag.chain([self.ethertype]).flat_map(u16::to_be_bytes);
        self.dst.0.into_iter().chain(self.src.0).chain(words).collect()
    }
}

/// The protocol of a frame and its bytes, behind any number of tags.
pub fn untagged(frame: &[u8]) -> Result<(u16, &[u8]), DropReason> {
    let mut at = 12;
    loop {
        match u16::from_be_bytes(read(frame, at)?) {
            ethertype::VLAN | ethertype::SERVICE_VLAN => at += TAG_LEN,
            ethertype => return Ok((ethertype, frame.get(at + 2..).unwrap_or_default())),
        }
    }
}
