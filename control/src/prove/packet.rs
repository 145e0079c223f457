//! Packets that fit given terms.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dataplane::wire::checksum::Checksum;
use dataplane::wire::ethernet::{Ethernet, MIN_FRAME_LEN, ethertype};
use dataplane::wire::flow::{has_ports, hash_pair};
use dataplane::wire::ip::protocol;
use dataplane::wire::ipv4::{self, DONT_FRAGMENT, Ipv4};
use dataplane::wire::ipv6::{self, Ipv6};
use dataplane::wire::mpls::Entry;
use dataplane::wire::udp::{self, Udp};
use ipnet::IpNet;
use zerocopy::IntoBytes;

use super::wires::{Arrival, Socket, Wires};
use crate::domain::{Mac, Match, Span};

const SENDER: Mac = Mac([0x02, 0xfd, 0, 0, 0, 1]);
const TCP_HEADER_LEN: usize = 20;

#[derive(Clone, Copy)]
pub struct Packet {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub ttl: u8,
    pub may_fragment: bool,
    /// Of the IP packet.
    pub length: usize,
    protocol: u8,
    ports: [u16; 2],
    icmp: [u8; 2],
    dscp: u8,
    flow_label: u32,
    label: Option<u32>,
    link: Ethernet,
}

/// Picks a value for each field that all of `terms` allow. Variant 0 picks everyday values, the others any.
pub struct Sampler<'s, 'a> {
    pub wires: &'s Wires<'a>,
    pub at: Socket<'a>,
    pub terms: &'s [&'s Match],
    pub version: u8,
    pub variant: u64,
}

impl Sampler<'_, '_> {
    /// None if the terms contradict each other.
    pub fn packet(&self) -> Option<Packet> {
        if !self.terms.iter().all(|terms| terms.takes_version(self.version)) {
            return None;
        }
        let v6 = self.version == 6;
        let asks = |field: fn(&Match) -> &Vec<Span>| self.terms.iter().any(|terms| !field(terms).is_empty());
        let usual = match (asks(|terms| &terms.icmp_type) || asks(|terms| &terms.icmp_code), v6) {
            (true, false) => protocol::ICMP,
            (true, true) => protocol::ICMPV6,
            (false, _) if self.variant.is_multiple_of(2) => protocol::TCP,
            (false, _) => protocol::UDP,
        };
        let mut ports = [
            self.any(|terms| &terms.src_port, 49152, 65535)?,
            self.any(|terms| &terms.dst_port, 443, 65535)?,
        ];
        if asks(|terms| &terms.port) {
            ports[usize::from(!asks(|terms| &terms.dst_port))] = self.any(|terms| &terms.port, 443, 65535)?;
        }
        let icmp = [
            self.usual(|terms| &terms.icmp_type, if v6 { 128 } else { 8 })?,
            self.usual(|terms| &terms.icmp_code, 0)?,
        ];
        let first_mac = |field: fn(&Match) -> &Vec<Mac>| {
            self.terms.iter().find_map(|terms| field(terms).first().copied())
        };
        let ethertype =
            self.usual(|terms| &terms.ethertype, if v6 { ethertype::IPV6 } else { ethertype::IPV4 }.into())?;
        let vlan = self.usual(|terms| &terms.vlan, self.at.port.vlan.unwrap_or(0).into())?;
        let neighborhood = self
            .at
            .port
            .addresses
            .iter()
            .find(|prefix| prefix.addr().is_ipv6() == v6 && prefix.hosts().nth(1).is_some());
        let [outside, beyond]: [IpAddr; 2] = match v6 {
            false => [Ipv4Addr::new(198, 51, 100, 7).into(), Ipv4Addr::new(203, 0, 113, 9).into()],
            true => [7, 9].map(|host| Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, host).into()),
        };
        let sender = neighborhood.map(|prefix| self.host(*prefix)).filter(|host| !is_link_local(*host));
        Some(Packet {
            src: self.address(|terms| &terms.src, sender.unwrap_or(outside))?,
            dst: self.address(|terms| &terms.dst, beyond)?,
            ttl: 64,
            may_fragment: false,
            length: self.usual(|terms| &terms.length, 100)? as usize,
            protocol: self.usual(|terms| &terms.protocol, usual.into())? as u8,
            ports: ports.map(|port| port as u16),
            icmp: icmp.map(|field| field as u8),
            dscp: self.any(|terms| &terms.dscp, 0, 63)? as u8,
            flow_label: self.any(|terms| &terms.flow_label, 0, 0xf_ffff)?,
            label: self.terms.iter().find_map(|terms| self.one_of(&terms.label)),
            link: Ethernet {
                dst: first_mac(|terms| &terms.dst_mac).unwrap_or(self.wires.mac(self.at)),
                src: first_mac(|terms| &terms.src_mac).unwrap_or(SENDER),
                vlan: Some(vlan as u16).filter(|vlan| *vlan != 0),
                ethertype: ethertype as u16,
            },
        })
    }

    /// `usual` in variant 0, and in the others any value up to `last`.
    fn any(&self, field: fn(&Match) -> &Vec<Span>, usual: u32, last: u32) -> Option<u32> {
        let random = hash_pair(self.variant, usual.into()) % (u64::from(last) + 1);
        self.usual(field, if self.variant == 0 { usual } else { random as u32 })
    }

    /// `usual` if it is allowed.
    fn usual(&self, field: fn(&Match) -> &Vec<Span>, usual: u32) -> Option<u32> {
        let overlap = |a: Span, b: Span| {
            Some(Span { first: a.first.max(b.first), last: a.last.min(b.last) })
                .filter(|both| both.first <= both.last)
        };
        let allowed = self.common(field, Span { first: 0, last: u32::MAX }, overlap);
        if allowed.iter().any(|span| span.contains(usual)) {
            return Some(usual);
        }
        let span = self.one_of(&allowed)?;
        let offset = if self.variant == 0 { 0 } else { hash_pair(self.variant, span.last.into()) };
        Some(span.first + (offset % (u64::from(span.last - span.first) + 1)) as u32)
    }

    fn address(&self, field: fn(&Match) -> &Vec<IpNet>, usual: IpAddr) -> Option<IpAddr> {
        let narrower = |a: IpNet, b: IpNet| a.contains(&b).then_some(b).or(b.contains(&a).then_some(a));
        let allowed = self.common(field, IpNet::new(usual, 0).ok()?.trunc(), narrower);
        let takes_usual = self.variant.is_multiple_of(4) && !self.wires.is_taken(usual);
        match self.one_of(&allowed)? {
            prefix if prefix.contains(&usual) && takes_usual => Some(usual),
            // Most of the whole address space is not routable: stay in 10.0.0.0/8 or 2000::/8.
            IpNet::V4(all) if all.prefix_len() == 0 => {
                Some(self.host(IpNet::new([10, 0, 0, 0].into(), 8).ok()?))
            }
            IpNet::V6(all) if all.prefix_len() == 0 => Some(self.host(IpNet::new(usual, 8).ok()?)),
            prefix => Some(self.host(prefix)),
        }
    }

    /// An address in the prefix, and if possible not a node's.
    fn host(&self, prefix: IpNet) -> IpAddr {
        let host_bits = prefix.max_prefix_len() - prefix.prefix_len();
        let mask = u128::MAX.checked_shr(128 - u32::from(host_bits)).unwrap_or(0);
        let start = if self.variant == 0 { 9 } else { hash_pair(self.variant, host_bits.into()).into() };
        let nth = |step: u128| match prefix.network() {
            IpAddr::V4(network) => {
                Ipv4Addr::from_bits(network.to_bits() | ((start + step) & mask) as u32).into()
            }
            IpAddr::V6(network) => Ipv6Addr::from_bits(network.to_bits() | (start + step) & mask).into(),
        };
        let is_host =
            |address: &IpAddr| host_bits < 2 || ![prefix.network(), prefix.broadcast()].contains(address);
        (0..256).map(nth).find(|address| is_host(address) && !self.wires.is_taken(*address)).unwrap_or(nth(0))
    }

    /// What all terms allow of a field, as far as it takes to give the variants a choice.
    fn common<T: Copy>(
        &self,
        field: fn(&Match) -> &Vec<T>,
        all: T,
        both: impl Fn(T, T) -> Option<T>,
    ) -> Vec<T> {
        const ENOUGH: usize = 1024;
        let lists = self.terms.iter().map(|terms| field(terms)).filter(|list| !list.is_empty());
        lists.fold(vec![all], |allowed, list| {
            let pairs = list.iter().flat_map(|b| allowed.iter().map(move |a| (*a, *b)));
            pairs.filter_map(|(a, b)| both(a, b)).take(ENOUGH).collect()
        })
    }

    fn one_of<T: Copy>(&self, choices: &[T]) -> Option<T> {
        choices.get((self.variant as usize).checked_rem(choices.len())?).copied()
    }
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

impl Packet {
    pub fn arriving<'a>(&self, at: Socket<'a>) -> Arrival<'a> {
        let ethertype = self.label.map_or(self.link.ethertype, |_| ethertype::MPLS);
        let mut frame = Ethernet { ethertype, ..self.link }.to_bytes().to_vec();
        frame.extend(
            self.label.into_iter().flat_map(|label| Entry::new(label, self.ttl).with_bottom(true).to_bytes()),
        );
        frame.extend(self.ip());
        frame.resize(frame.len().max(MIN_FRAME_LEN), 0);
        Arrival { at, frame }
    }

    fn ip(&self) -> Vec<u8> {
        let header_len = if self.src.is_ipv4() { ipv4::HEADER_LEN } else { ipv6::HEADER_LEN };
        let upper = self.upper_layer(self.length.saturating_sub(header_len));
        match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let mut header = Ipv4::new(src, dst, self.protocol, self.ttl, upper.len());
                header.tos = self.dscp << 2;
                header.fragment = if self.may_fragment { 0 } else { DONT_FRAGMENT }.into();
                header.seal(&[]);
                [header.as_bytes(), &upper].concat()
            }
            (IpAddr::V6(src), IpAddr::V6(dst)) => {
                let mut header = Ipv6::new(src, dst, self.protocol, self.ttl, upper.len());
                header.first_word = Ipv6::first_word(self.dscp << 2, self.flow_label);
                [header.as_bytes(), &upper].concat()
            }
            _ => Vec::new(),
        }
    }

    /// At least a header long.
    fn upper_layer(&self, length: usize) -> Vec<u8> {
        let [src_port, dst_port] = self.ports;
        let ports = [src_port.to_be_bytes(), dst_port.to_be_bytes()].concat();
        let (mut bytes, checksum_at) = match self.protocol {
            // A SYN: five words of header, and a full window.
            protocol::TCP => ([&ports[..], &[0; 8], &[0x50, 0x02, 0xff, 0xff]].concat(), Some(16)),
            protocol::UDP => (
                Udp::new(src_port, dst_port, length.saturating_sub(udp::HEADER_LEN)).as_bytes().to_vec(),
                Some(6),
            ),
            protocol::ICMP | protocol::ICMPV6 => (self.icmp.to_vec(), Some(2)),
            other if has_ports(other) => (ports, None),
            _ => (Vec::new(), None),
        };
        bytes.resize(
            length.max(if self.protocol == protocol::TCP { TCP_HEADER_LEN } else { udp::HEADER_LEN }),
            0,
        );
        let checksum = match self.protocol {
            protocol::ICMP => Checksum::of(&bytes),
            _ => Checksum::pseudo_header(self.src, self.dst, self.protocol, bytes.len()).with(&bytes),
        };
        if let Some(field) = checksum_at.and_then(|at| bytes.get_mut(at..at + 2)) {
            field.copy_from_slice(&checksum.finish_nonzero());
        }
        bytes
    }
}
