//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Mac, split};
use crate::DropReason;

/// Hardware type 1 and protocol type 0x0800, with addresses of 6 and 4 bytes.
const ETHERNET_AND_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Request = 1,
    Reply = 2,
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Arp {
    format: [u8; 6],
    operation: U16,
    pub sender_mac: Mac,
    pub sender: [u8; 4],
    pub target_mac: Mac,
    pub target: [u8; 4],
}

impl Arp {
    pub fn new(operation: Operation, sender: (Mac, Ipv4Addr), target: (Mac, Ipv4Addr)) -> Self {
        Self {
            format: ETHERNET_AND_IPV4,
            operation: U16::new(operation as u16),
            sender_mac: sender.0,
            sender: sender.1.octets(),
            target_mac: target.0,
            target: target.1.octets(),
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<(Operation, &Self), DropReason> {
        let (arp, _) = split::<Self>(bytes)?;
        match (arp.format, arp.operation.get()) {
            (ETHERNET_AND_IPV4, 1) => Ok((Operation::Request, arp)),
            (ETHERNET_AND_IPV4, 2) => Ok((Operation::Reply, arp)),
            ([0, 1, 8, 0, ..], 1 | 2) => Err(DropReason::Malformed),
            _ => Err(DropReason::UnknownProtocol),
        }
    }
}
