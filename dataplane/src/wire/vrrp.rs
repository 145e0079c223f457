//! VRRP version 3 advertisements (RFC 9568 section 5).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::checksum::Checksum;
use super::{Mac, nd, split, write};
use crate::DropReason;

pub const PROTOCOL: u8 = 112;
/// No router can have forwarded a packet that still has this TTL.
pub const TTL: u8 = 255;
pub const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x12);
/// The unit of the interval.
pub const CENTISECOND: Duration = Duration::from_millis(10);
pub const LONGEST_INTERVAL: Duration = Duration::from_millis(40_950);
pub const HEADER_LEN: usize = 8;

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 18);
const VERSION_AND_TYPE: u8 = 0x31;

/// Where advertisements go.
pub fn group(v6: bool) -> (Mac, IpAddr) {
    if v6 {
        (nd::group_mac(GROUP_V6), GROUP_V6.into())
    } else {
        (Mac([1, 0, 0x5e, 0, 0, 18]), GROUP_V4.into())
    }
}

/// Section 7.3.
pub const fn virtual_mac(id: u8, v6: bool) -> Mac {
    Mac([0, 0, 0x5e, 0, 1 + v6 as u8, id])
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Advertisement {
    pub id: u8,
    /// 0 says that the master leaves.
    pub priority: u8,
    pub interval: Duration,
    /// 1 to 255, of the packet's IP version.
    pub addresses: Vec<IpAddr>,
    /// Whether the checksum covers a pseudo-header. Over IPv6 it always does. Over IPv4, RFC 9568 says no, and
    /// keepalived and FRR read RFC 5798 as saying yes. None for a packet that is right both ways.
    pub pseudo_header: Option<bool>,
}

impl Advertisement {
    /// Makes those checks of section 7.1 that need no virtual router.
    pub fn parse(src: IpAddr, dst: IpAddr, ttl: u8, bytes: &[u8]) -> Result<Self, DropReason> {
        let (&[kind, id, priority, count, high, low, _, _], rest) = split::<[u8; HEADER_LEN]>(bytes)?;
        if kind != VERSION_AND_TYPE {
            return Err(DropReason::UnknownProtocol);
        }
        let addresses: Vec<_> = match src {
            IpAddr::V4(_) => rest.as_chunks::<4>().0.iter().take(count.into()).map(|&it| it.into()).collect(),
            IpAddr::V6(_) => {
                rest.as_chunks::<16>().0.iter().take(count.into()).map(|&it| it.into()).collect()
            }
        };
        let interval = CENTISECOND * u32::from(u16::from_be_bytes([high & 0x0f, low]));
        if ttl != TTL || count == 0 || addresses.len() < count.into() || interval.is_zero() {
            return Err(DropReason::Malformed);
        }
        let is_valid = |pseudo_header| checksum(src, dst, pseudo_header, bytes).is_valid();
        let pseudo_header = match (is_valid(true), is_valid(false)) {
            (false, false) => return Err(DropReason::BadChecksum),
            (true, true) => None,
            (with, _) => Some(with),
        };
        Ok(Self { id, priority, interval, addresses, pseudo_header })
    }

    pub fn to_bytes(&self, src: IpAddr, dst: IpAddr) -> Vec<u8> {
        let [high, low] = ((self.interval.as_millis() / CENTISECOND.as_millis()) as u16).to_be_bytes();
        let count = self.addresses.len() as u8;
        let mut bytes = vec![VERSION_AND_TYPE, self.id, self.priority, count, high, low, 0, 0];
        for address in &self.addresses {
            match address {
                IpAddr::V4(address) => bytes.extend(address.octets()),
                IpAddr::V6(address) => bytes.extend(address.octets()),
            }
        }
        let sum = checksum(src, dst, self.pseudo_header.unwrap_or(true), &bytes).finish();
        write(&mut bytes, 6, sum);
        bytes
    }
}

fn checksum(src: IpAddr, dst: IpAddr, pseudo_header: bool, bytes: &[u8]) -> Checksum {
    match pseudo_header || src.is_ipv6() {
        true => Checksum::pseudo_header(src, dst, PROTOCOL, bytes.len()).with(bytes),
        false => Checksum::of(bytes),
    }
}
