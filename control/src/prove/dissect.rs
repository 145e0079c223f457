//! A frame's headers in words.

use std::net::IpAddr;

use dataplane::wire::ethernet::{CONTROL_WORD, Ethernet, ethertype};
use dataplane::wire::flow::Flow;
use dataplane::wire::ip::{Ip, protocol};
use dataplane::wire::mpls::{Entry, Stack, label};
use dataplane::wire::nsh::{self, NextProtocol, Nsh};
use dataplane::wire::udp::{self, port};
use dataplane::wire::{Carrier, dtls, geneve, gre, vxlan};
use serde::Serialize;

use crate::domain::{Domain, PROTOCOLS, StackingLabels, Tunnel};

/// Transparent Ethernet bridging: the type that stands for a whole frame.
const ETHERNET: u16 = 0x6558;
/// No ethertype is so low. It stands for what a DTLS tunnel carries.
const RECORDS: u16 = 0;
/// A capture may hold tunnels in tunnels without end.
const MAX_HEADERS: usize = 100;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Headers {
    /// Outermost first, without the outer Ethernet addresses.
    pub headers: Vec<String>,
    /// Top first.
    pub labels: Vec<LabelSeen>,
    pub length: usize,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct LabelSeen {
    pub label: u32,
    pub ttl: u8,
}

pub fn is_labelled(frame: &[u8]) -> bool {
    Ethernet::parse(frame).is_ok_and(|(header, _)| header.ethertype == ethertype::MPLS)
}

pub fn dissect(domain: &Domain, frame: &[u8]) -> Headers {
    let mut dissector = Dissector { domain, found: Headers { length: frame.len(), ..Headers::default() } };
    let mut next = dissector.ethernet(frame);
    while let Some((kind, bytes)) = next.filter(|_| dissector.found.headers.len() < MAX_HEADERS) {
        next = match kind {
            ethertype::IPV4 | ethertype::IPV6 => dissector.ip(bytes),
            ethertype::MPLS => dissector.labels(bytes),
            ethertype::NSH => dissector.nsh(bytes),
            ETHERNET => {
                dissector.say("Ethernet".into());
                dissector.ethernet(bytes)
            }
            RECORDS => dissector.records(bytes),
            ethertype::ARP => dissector.last("ARP".into()),
            other => dissector.last(format!("ethertype {other:#06x}")),
        };
    }
    dissector.found
}

struct Dissector<'a> {
    domain: &'a Domain,
    found: Headers,
}

/// An ethertype, and what it announces.
type Next<'f> = Option<(u16, &'f [u8])>;

impl Dissector<'_> {
    fn say(&mut self, header: String) {
        self.found.headers.push(header);
    }

    fn last<'f>(&mut self, header: String) -> Next<'f> {
        self.say(header);
        None
    }

    fn ethernet<'f>(&mut self, frame: &'f [u8]) -> Next<'f> {
        let Ok((header, rest)) = Ethernet::parse(frame) else { return self.last("cut off".into()) };
        self.found.headers.extend(header.vlan.map(|vlan| format!("VLAN {vlan}")));
        if header.ethertype == RECORDS {
            return self.last(format!("ethertype {RECORDS:#06x}"));
        }
        Some((header.ethertype, rest))
    }

    fn ip<'f>(&mut self, bytes: &'f [u8]) -> Next<'f> {
        let Ok((ip, flow)) = Ip::parse(bytes).and_then(|ip| Ok((ip, Flow::of(ip)?))) else {
            return self.last("malformed IP".into());
        };
        let (src, dst, upper) = (ip.src(), ip.dst(), ip.bytes.get(flow.upper_layer..).unwrap_or_default());
        if let Some((tunnel, next)) = self.tunnel(dst, &flow, upper).filter(|_| flow.fragment.is_none()) {
            self.say(format!("{tunnel} {src} > {dst}"));
            return Some(next);
        }
        let is_geneve =
            flow.protocol == protocol::UDP && flow.ports.is_some_and(|ports| ports.dst == port::GENEVE);
        let datagram = upper.get(udp::HEADER_LEN..).filter(|_| is_geneve);
        if let Some(Ok((header, inner))) = datagram.map(geneve::Header::parse) {
            self.say(format!("geneve {src} > {dst} interface {:x}", header.interface));
            return Some((header.ethertype, inner));
        }
        let name = PROTOCOLS.iter().find(|(_, number)| *number == u32::from(flow.protocol));
        let name = name.map_or_else(|| format!("protocol {}", flow.protocol), |(name, _)| (*name).into());
        let ends = match (flow.ports, flow.protocol, upper) {
            (Some(ports), ..) => {
                let [src, dst] = [(src, ports.src), (dst, ports.dst)].map(std::net::SocketAddr::from);
                format!("{src} > {dst}")
            }
            (_, protocol::ICMP | protocol::ICMPV6, [kind, code, ..]) if !flow.is_later_fragment() => {
                format!("{src} > {dst} type {kind} code {code}")
            }
            _ => format!("{src} > {dst}"),
        };
        let dscp = if ip.tos() >> 2 == 0 { String::new() } else { format!(" dscp {}", ip.tos() >> 2) };
        let fragment = if flow.fragment.is_some() { " fragment" } else { "" };
        self.last(format!("{name}{fragment} {ends}{dscp} ttl {}", ip.ttl()))
    }

    fn tunnel<'f>(&self, dst: IpAddr, flow: &Flow, upper: &'f [u8]) -> Option<(Tunnel, (u16, &'f [u8]))> {
        let over_udp = |dst_port| {
            let mut nodes = self.domain.nodes.values();
            let own = nodes.find(|node| node.udp_port == Some(dst_port) && node.endpoint.contains(&dst));
            own.map(|node| node.tunnel).or(Tunnel::carried_by(Carrier::Udp(dst_port)))
        };
        let tunnel = match flow.protocol {
            protocol::UDP => over_udp(flow.ports?.dst)?,
            other => Tunnel::carried_by(Carrier::Ip(other))?,
        };
        let after_vxlan = udp::HEADER_LEN + vxlan::HEADER_LEN;
        let (kind, skipped) = match tunnel {
            Tunnel::MplsDtls => (RECORDS, udp::HEADER_LEN),
            Tunnel::MplsUdp => (ethertype::MPLS, udp::HEADER_LEN),
            Tunnel::MplsGre => gre::parse(upper).ok().filter(|(kind, _)| *kind == ethertype::MPLS)?,
            Tunnel::Vxlan => (ETHERNET, after_vxlan),
            Tunnel::VxlanGpe => (
                announced(vxlan::Vxlan::parse(upper.get(udp::HEADER_LEN..)?, true).ok()?.next?)?,
                after_vxlan,
            ),
            Tunnel::MplsIp | Tunnel::Mpls | Tunnel::Ethernet => (ethertype::MPLS, 0),
        };
        Some((tunnel, (kind, upper.get(skipped..)?)))
    }

    /// Only a record that was made offline is readable, and its tag tells so.
    fn records<'f>(&mut self, datagram: &'f [u8]) -> Next<'f> {
        match (dtls::Contents::of(datagram), datagram.strip_suffix(&[0; dtls::TAG_LEN])) {
            (Ok(dtls::Contents::Data), Some(readable)) => {
                Some((ethertype::MPLS, readable.get(dtls::PREFIX_LEN..)?))
            }
            (Ok(dtls::Contents::Data), None) => {
                self.last(format!("{} bytes sealed", datagram.len() - dtls::OVERHEAD))
            }
            (Ok(dtls::Contents::Handshake), _) => self.last("handshake".into()),
            (Err(_), _) => self.last("malformed DTLS".into()),
        }
    }

    fn labels<'f>(&mut self, bytes: &'f [u8]) -> Next<'f> {
        let Ok((stack, rest)) = Stack::parse(bytes) else { return self.last("malformed labels".into()) };
        let entries: Vec<Entry> = stack.entries().collect();
        self.found
            .labels
            .extend(entries.iter().map(|entry| LabelSeen { label: entry.label(), ttl: entry.ttl() }));
        let mut left = entries.as_slice();
        while let Some((text, used)) = self.group(left) {
            self.say(text);
            left = left.get(used..).unwrap_or_default();
        }
        // Labels do not say what lies beneath them.
        match rest.first()? >> 4 {
            4 | 6 => Some((ethertype::IPV4, rest)),
            _ if rest.starts_with(&CONTROL_WORD) => Some((ETHERNET, rest.get(CONTROL_WORD.len()..)?)),
            _ if Nsh::parse(rest).is_ok() => Some((ethertype::NSH, rest)),
            _ => self.last(format!("{} bytes", rest.len())),
        }
    }

    /// The labels on top that belong together, and their number.
    fn group(&self, entries: &[Entry]) -> Option<(String, usize)> {
        let (top, second) = (entries.first()?, entries.get(1).map(|entry| entry.label()));
        let is_spi = || self.domain.paths.values().any(|path| path.spi == top.label());
        let names_function = |sf| {
            self.domain.functions.values().any(|function| match function.labels {
                Some(StackingLabels::Global(own)) => own == sf && is_spi(),
                labels => labels == Some(StackingLabels::Scoped { context: top.label(), sf }),
            })
        };
        Some(match (top.label(), second) {
            (label::IPV4_NULL | label::IPV6_NULL, _) => (format!("explicit null {}", top.label()), 1),
            (label::ELI, Some(entropy)) => (format!("entropy {entropy}"), 2),
            (label::EXTENSION, Some(16 | 17)) => (format!("metadata {}", entries.get(2)?.label()), 3),
            (spi, Some(si)) if si % 4096 == 0 && is_spi() => {
                (format!("SPI {spi} SI {} ttl {}", si >> 12, entries.get(1)?.ttl()), 2)
            }
            (context, Some(sf)) if names_function(sf) => (format!("context {context} SF {sf}"), 2),
            (label, _) => (format!("label {label} ttl {}", top.ttl()), 1),
        })
    }

    fn nsh<'f>(&mut self, bytes: &'f [u8]) -> Next<'f> {
        let Ok(Nsh { base, spi, si }) = Nsh::parse(bytes) else { return self.last("malformed NSH".into()) };
        let context = match base.context_len() {
            0 => String::new(),
            length => format!(" with {length} bytes of context"),
        };
        self.say(format!("NSH SPI {} SI {} ttl {}{context}", spi.0, si.0, base.ttl()));
        Some((announced(base.next())?, bytes.get(nsh::HEADER_LEN + base.context_len()..)?))
    }
}

fn announced(next: NextProtocol) -> Option<u16> {
    match next {
        NextProtocol::IPV4 | NextProtocol::IPV6 => Some(ethertype::IPV4),
        NextProtocol::ETHERNET => Some(ETHERNET),
        NextProtocol::NSH => Some(ethertype::NSH),
        NextProtocol::MPLS => Some(ethertype::MPLS),
        _ => None,
    }
}
