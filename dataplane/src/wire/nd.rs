//! IPv6 neighbour solicitations and advertisements (RFC 4861 sections 4.3 and 4.4).

use std::net::Ipv6Addr;

use super::icmp::Icmp;
use super::{Mac, read, split};
use crate::DropReason;

/// No router can have forwarded a packet that still has this hop limit.
pub const HOP_LIMIT: u8 = 255;
pub const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const SOURCE_MAC: u8 = 1;
const TARGET_MAC: u8 = 2;
const NONCE: u8 = 14;
const ROUTER: u8 = 0x80;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Solicitation,
    Advertisement { solicited: bool, overrides: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub target: Ipv6Addr,
    /// The sender's in a solicitation, the target's in an advertisement.
    pub mac: Option<Mac>,
    /// It tells the sender of a probe its own (RFC 7527).
    pub nonce: Option<[u8; 6]>,
}

impl Message {
    pub fn new(kind: Kind, target: Ipv6Addr, mac: Mac) -> Self {
        Self { kind, target, mac: Some(mac), nonce: None }
    }

    /// Makes the checks of RFC 4861 section 7.1.
    pub fn parse(src: Ipv6Addr, dst: Ipv6Addr, hop_limit: u8, bytes: &[u8]) -> Result<Self, DropReason> {
        let icmp = Icmp::parse(src.into(), dst.into(), bytes)?;
        let flag = |bit| icmp.rest[0] & bit != 0;
        let (kind, option) = match icmp.kind {
            SOLICITATION => (Kind::Solicitation, SOURCE_MAC),
            ADVERTISEMENT => {
                (Kind::Advertisement { solicited: flag(SOLICITED), overrides: flag(OVERRIDE) }, TARGET_MAC)
            }
            _ => return Err(DropReason::UnknownProtocol),
        };
        let (&target, options) = split::<[u8; 16]>(icmp.body)?;
        let (mac, nonce) = (find(options, option)?.map(Mac), find(options, NONCE)?);
        let message = Self { kind, target: target.into(), mac, nonce };
        let addressed_well = match kind {
            Kind::Solicitation => {
                !src.is_unspecified() || dst == solicited_node(dst) && message.mac.is_none()
            }
            Kind::Advertisement { solicited, .. } => !(solicited && dst.is_multicast()),
        };
        let valid = addressed_well
            && hop_limit == HOP_LIMIT
            && icmp.code == 0
            && !message.target.is_multicast()
            && !src.is_multicast();
        valid.then_some(message).ok_or(DropReason::Malformed)
    }

    /// The ICMPv6 message. An advertisement says that we are a router.
    pub fn to_bytes(self, src: Ipv6Addr, dst: Ipv6Addr) -> Vec<u8> {
        let (kind, flags, option) = match self.kind {
            Kind::Solicitation => (SOLICITATION, 0, SOURCE_MAC),
            Kind::Advertisement { solicited, overrides } => {
                let flags = ROUTER | (u8::from(solicited) * SOLICITED) | (u8::from(overrides) * OVERRIDE);
                (ADVERTISEMENT, flags, TARGET_MAC)
            }
        };
        let mut body = self.target.octets().to_vec();
        let options = self.mac.map(|mac| (option, mac.0)).into_iter().chain(self.nonce.map(|it| (NONCE, it)));
        body.extend(options.flat_map(|(option, value)| [option, 1].into_iter().chain(value)));
        Icmp { kind, code: 0, rest: [flags, 0, 0, 0], body: &body }.to_bytes(src.into(), dst.into())
    }
}

/// The first option of this type with six bytes.
fn find(mut options: &[u8], wanted: u8) -> Result<Option<[u8; 6]>, DropReason> {
    let mut found = None;
    while !options.is_empty() {
        let [kind, words, value @ ..] = read::<8>(options, 0)?;
        options =
            options.get(usize::from(words) * 8..).filter(|_| words != 0).ok_or(DropReason::Malformed)?;
        if (kind, words) == (wanted, 1) {
            found = found.or(Some(value));
        }
    }
    Ok(found)
}

/// The group in which an address is asked for (RFC 4291 section 2.7.1).
pub fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    const PREFIX: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
    Ipv6Addr::from_bits(PREFIX.to_bits() | address.to_bits() & 0xff_ffff)
}

/// RFC 2464 section 7.
pub fn group_mac(group: Ipv6Addr) -> Mac {
    let [.., a, b, c, d] = group.octets();
    Mac([0x33, 0x33, a, b, c, d])
}
