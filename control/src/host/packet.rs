//! Reads and builds the IP packets that the node itself receives and sends.

use std::net::IpAddr;

use dataplane::DropReason;
use dataplane::wire::checksum::Checksum;
use dataplane::wire::ethernet::ethertype;
use dataplane::wire::flow::Flow;
use dataplane::wire::icmp::{self, Icmp};
use dataplane::wire::ip::{Ip, protocol};
use dataplane::wire::ipv4::Ipv4;
use dataplane::wire::ipv6::Ipv6;
use dataplane::wire::udp::{self, Udp};
use zerocopy::IntoBytes;

const DEFAULT_TTL: u8 = 64;
/// DSCP CS6, as a TOS byte.
pub const NETWORK_CONTROL: u8 = 0xc0;

/// The IP header of a packet to send.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub ttl: u8,
    pub tos: u8,
}

impl Envelope {
    /// Both addresses are of one family.
    pub fn new(src: IpAddr, dst: IpAddr) -> Self {
        Self { src, dst, ttl: DEFAULT_TTL, tos: 0 }
    }

    pub fn ethertype(self) -> u16 {
        if self.dst.is_ipv6() { ethertype::IPV6 } else { ethertype::IPV4 }
    }

    pub fn udp(self, src_port: u16, dst_port: u16, payload: &[u8]) -> Vec<u8> {
        let mut header = Udp::new(src_port, dst_port, payload.len());
        let sum = Checksum::pseudo_header(self.src, self.dst, protocol::UDP, udp::HEADER_LEN + payload.len());
        header.checksum = sum.with(header.as_bytes()).with(payload).finish_nonzero();
        self.around(protocol::UDP, &[header.as_bytes(), payload].concat())
    }

    pub fn icmp(self, message: Icmp) -> Vec<u8> {
        self.around(icmp::protocol(self.dst.is_ipv6()), &message.to_bytes(self.src, self.dst))
    }

    pub fn around(self, protocol: u8, payload: &[u8]) -> Vec<u8> {
        if let (IpAddr::V4(src), IpAddr::V4(dst)) = (self.src, self.dst) {
            let mut header = Ipv4::new(src, dst, protocol, self.ttl, payload.len());
            header.set_tos(self.tos);
            return [header.as_bytes(), payload].concat();
        }
        let [src, dst] = [self.src, self.dst].map(|address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        });
        let mut header = Ipv6::new(src, dst, protocol, self.ttl, payload.len());
        header.first_word = Ipv6::first_word(self.tos, 0);
        [header.as_bytes(), payload].concat()
    }
}

/// What a packet for the node carries, with its checksum verified.
pub enum Content<'a> {
    Icmp(Icmp<'a>),
    Udp { port: u16, payload: &'a [u8] },
}

impl<'a> Content<'a> {
    pub fn of(ip: Ip<'a>) -> Result<Self, DropReason> {
        let (protocol, bytes) = upper_layer(ip)?;
        if protocol == icmp::protocol(ip.is_v6()) {
            return Icmp::parse(ip.src(), ip.dst(), bytes).map(Self::Icmp);
        }
        if protocol != protocol::UDP {
            return Err(DropReason::UnknownProtocol);
        }
        let (header, datagram) = Udp::parse(bytes)?;
        let intact = match header.checksum {
            [0, 0] => !ip.is_v6(),
            _ => Checksum::pseudo_header(ip.src(), ip.dst(), protocol, datagram.len())
                .with(datagram)
                .is_valid(),
        };
        let payload = datagram.get(udp::HEADER_LEN..).unwrap_or_default();
        intact.then_some(Self::Udp { port: header.dst_port.get(), payload }).ok_or(DropReason::BadChecksum)
    }
}

/// The protocol and the bytes behind the IP headers. The node reassembles nothing.
pub fn upper_layer(ip: Ip<'_>) -> Result<(u8, &[u8]), DropReason> {
    let flow = Flow::of(ip)?;
    if flow.fragment.is_some() {
        return Err(DropReason::UnknownProtocol);
    }
    Ok((flow.protocol, ip.bytes.get(flow.upper_layer..).unwrap_or_default()))
}
