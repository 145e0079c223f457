//! VXLAN (RFC 7348) and its generic protocol extension.

use super::nsh::NextProtocol;
use super::read;
use crate::DropReason;

pub const HEADER_LEN: usize = 8;

const VERSION: u8 = 0x30;
const HAS_VNI: u8 = 0x08;
const HAS_PROTOCOL: u8 = 0x04;
const OAM: u8 = 0x01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vxlan {
    pub vni: u32,
    /// Only GPE names one; without it, Ethernet follows.
    pub next: Option<NextProtocol>,
}

impl Vxlan {
    /// In plain VXLAN the extension's bits are reserved, and ignored.
    #[inline(always)]
    pub fn parse(bytes: &[u8], gpe: bool) -> Result<Self, DropReason> {
        let [flags, _, _, next, a, b, c, _] = read(bytes, 0)?;
        let flags = if gpe { flags } else { flags & HAS_VNI };
        if flags & (VERSION | HAS_VNI) != HAS_VNI {
            return Err(DropReason::Malformed);
        }
        if flags & OAM != 0 {
            return Err(DropReason::Oam);
        }
        let next = (flags & HAS_PROTOCOL != 0).then_some(NextProtocol(next));
        Ok(Self { vni: u32::from_be_bytes([0, a, b, c]), next })
    }

    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let [_, a, b, c] = self.vni.to_be_bytes();
        let (flags, next) = self.next.map_or((HAS_VNI, 0), |next| (HAS_VNI | HAS_PROTOCOL, next.0));
        [flags, 0, 0, next, a, b, c, 0]
    }
}
