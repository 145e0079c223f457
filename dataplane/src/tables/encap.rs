//! Ready-made outer headers. Sending is a copy, and a few fields patched.

use std::net::IpAddr;

use zerocopy::IntoBytes;

use crate::wire::checksum::{Checksum, Folded};
use crate::wire::ethernet::{Ethernet, ethertype};
use crate::wire::flow::rehash;
use crate::wire::ip::protocol;
use crate::wire::ipv4::{self, Ipv4};
use crate::wire::ipv6::{self, Ipv6};
use crate::wire::mpls::{ENTRY_LEN, Entry, label};
use crate::wire::udp::{self, Udp};
use crate::wire::{Mac, dtls, write};
use crate::{Link, Neighbor, PortId};

/// The [`Encap`]s that lead to one place. Several share flows; none means that there is no route.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NextHopGroup {
    pub first: u32,
    pub count: u32,
}

impl NextHopGroup {
    /// The index of its header, if it has exactly one.
    #[inline(always)]
    pub fn only(self) -> Option<usize> {
        (self.count == 1).then_some(self.first as usize)
    }

    #[inline(always)]
    pub fn pick(self, encaps: &[Encap], salt: u64, flow: impl FnOnce() -> u64) -> Option<&Encap> {
        encaps.get(self.index(salt, flow)? as usize)
    }

    /// The index of a flow's header.
    #[inline(always)]
    pub fn index(self, salt: u64, flow: impl FnOnce() -> u64) -> Option<u32> {
        let offset = match self.count {
            1 => 0,
            0 => return None,
            count => (((rehash(flow(), salt) >> 32) * u64::from(count)) >> 32) as u32,
        };
        Some(self.first + offset)
    }
}

/// Everything that goes in front of a unit, an NSH or a payload on its way to one next hop.
#[derive(Clone, Debug)]
#[repr(align(32))]
pub struct Encap {
    /// The header's last bytes, right-aligned, so that a copy of fixed size puts a short header in place.
    pub tail: [u8; Self::TAIL_LEN],
    pub bytes: Box<[u8]>,
    /// The sum of the IPv4 header without its length and TOS, or of IPv6's pseudo-header and the destination port.
    pub sum: Folded,
    pub port: PortId,
    /// The most bytes that may follow the header.
    pub room: u16,
    /// The tunnel's far end, and the largest tunnel packet by the file.
    pub tunnel_mtu: Option<(IpAddr, u16)>,
    /// A router has made `room` less than the file says.
    pub is_narrowed: bool,
    /// The destination MAC is known.
    pub is_resolved: bool,
    /// Its port is an edge port, which the domain's labels and NSH must not leave.
    pub crosses_boundary: bool,
    pub outer: Outer,
    /// Where the IP header starts, if any.
    pub ip_at: u8,
    /// How many labels end the header.
    pub labels: u8,
    /// The place of an entropy label, in labels from the end: 1 is the last, 0 none.
    pub entropy_label: u8,
    /// The last label is a flow label.
    pub flow_label: bool,
    /// The next node insists on this DSCP.
    pub dscp: Option<u8>,
    /// None where the file gives the MAC.
    pub neighbor: Option<Neighbor>,
    /// The frame is then sealed as a DTLS record.
    pub is_sealed: bool,
    #[deprecated = "workers no longer read it"]
    #[allow(deprecated)]
    pub shape: super::Shape,
    #[deprecated = "workers no longer read it"]
    pub len: u8,
    #[deprecated = "workers no longer read it"]
    pub is_marked: bool,
}

/// The headers whose fields depend on the packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outer {
    Ethernet,
    Ipv4,
    Ipv4Udp,
    Ipv6,
    Ipv6Udp,
    Ipv6UdpWithoutChecksum,
}

/// What an [`Encap`] is made from.
#[derive(Clone, Debug, Default)]
pub struct EncapPlan {
    pub link: Link,
    pub src: Mac,
    pub dst: NextHop,
    /// The most bytes after the Ethernet header.
    pub mtu: u16,
    pub tunnel: Option<TunnelPlan>,
    /// What follows the Ethernet header, where there is no tunnel.
    pub ethertype: u16,
    pub labels: LabelPlan,
    pub crosses_boundary: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum NextHop {
    #[default]
    Unknown,
    Mac(Mac),
    Address(IpAddr),
}

#[derive(Clone, Debug)]
pub struct TunnelPlan {
    /// Of one family.
    pub src: IpAddr,
    pub dst: IpAddr,
    pub protocol: u8,
    pub udp_port: u16,
    pub udp_zero_checksum: bool,
    pub dscp: Option<u8>,
    /// GRE, or VXLAN with its inner Ethernet header, or room for the start of a DTLS record.
    pub shim: Vec<u8>,
    /// What follows the UDP header is a DTLS record, and gets a tag behind it.
    pub is_sealed: bool,
}

/// Outermost first.
#[derive(Clone, Debug, Default)]
pub struct LabelPlan {
    pub transport: Vec<u32>,
    pub entropy: bool,
    /// Ends the stack, with a flow label beneath it or without.
    pub sff: Option<(u32, bool)>,
    /// Units follow the SFF label, which then does not end the stack.
    pub has_units: bool,
}

/// A header that leads nowhere.
impl Default for Encap {
    fn default() -> Self {
        Self::new(&EncapPlan::default())
    }
}

impl Encap {
    pub const TAIL_LEN: usize = 96;
    const IP_TTL: u8 = 64;

    #[allow(deprecated)]
    pub fn new(plan: &EncapPlan) -> Self {
        let labels = plan.labels.entries();
        let (outer, sum, tunnel) = match &plan.tunnel {
            Some(tunnel) => tunnel.headers(),
            None => (Outer::Ethernet, Checksum::default(), Vec::new()),
        };
        let ethertype = match outer {
            Outer::Ethernet => plan.ethertype,
            Outer::Ipv4 | Outer::Ipv4Udp => ethertype::IPV4,
            _ => ethertype::IPV6,
        };
        let ethernet =
            Ethernet { dst: Mac::default(), src: plan.src, vlan: plan.link.vlan, ethertype }.to_bytes();
        let tunnel_len = tunnel.len();
        let label_bytes = labels.iter().flat_map(|entry| entry.to_bytes());
        let flow_label = plan.labels.sff.is_some_and(|(_, flow_label)| flow_label);
        let beneath_entropy = u8::from(plan.labels.sff.is_some()) + u8::from(flow_label);
        let mut encap = Self {
            tail: [0; Self::TAIL_LEN],
            bytes: ethernet.iter().copied().chain(tunnel).chain(label_bytes).collect(),
            shape: super::Shape::Other,
            len: (ethernet.len() + tunnel_len + labels.len() * ENTRY_LEN) as u8,
            is_marked: false,
            sum: sum.fold(),
            port: plan.link.port,
            room: plan.room(),
            is_narrowed: false,
            tunnel_mtu: plan.tunnel.as_ref().map(|tunnel| (tunnel.dst, plan.mtu)),
            is_resolved: false,
            crosses_boundary: plan.crosses_boundary,
            outer,
            ip_at: ethernet.len() as u8,
            labels: labels.len() as u8,
            entropy_label: if plan.labels.entropy { beneath_entropy + 1 } else { 0 },
            flow_label,
            dscp: plan.tunnel.as_ref().and_then(|tunnel| tunnel.dscp),
            neighbor: None,
            is_sealed: plan.tunnel.as_ref().is_some_and(|tunnel| tunnel.is_sealed),
        };
        match plan.dst {
            NextHop::Unknown => {}
            NextHop::Mac(mac) => encap.resolve(Some(mac)),
            NextHop::Address(address) => {
                encap.neighbor = Some(Neighbor { link: plan.link, address });
                encap.resolve(None);
            }
        }
        encap
    }

    /// Keeps a tunnel's packets within what `path_mtu` gives for its far end.
    pub fn narrow(&mut self, path_mtu: impl FnOnce(IpAddr) -> Option<u16>) {
        if let Some(excess @ 1..) = self.tunnel_mtu.and_then(|(end, mtu)| mtu.checked_sub(path_mtu(end)?)) {
            (self.room, self.is_narrowed) = (self.room.saturating_sub(excess), true);
        }
    }

    /// Sets the destination MAC, if it is known.
    pub fn resolve(&mut self, mac: Option<Mac>) {
        write(&mut self.bytes, 0, mac.unwrap_or_default().0);
        for (slot, byte) in self.tail.iter_mut().rev().zip(self.bytes.iter().rev()) {
            *slot = *byte;
        }
        self.is_resolved = mac.is_some();
        self.fill_deprecated_fields();
    }

    #[inline(always)]
    pub fn needs_entropy(&self) -> bool {
        !matches!(self.outer, Outer::Ethernet | Outer::Ipv4) || self.entropy_label != 0 || self.flow_label
    }
}

impl EncapPlan {
    /// The most bytes that may follow the headers.
    pub fn room(&self) -> u16 {
        let added =
            self.tunnel.as_ref().map_or(0, TunnelPlan::overhead) + self.labels.entries().len() * ENTRY_LEN;
        usize::from(self.mtu).saturating_sub(added) as u16
    }
}

impl TunnelPlan {
    /// The headers after Ethernet, with zeros in the fields that depend on the packet.
    fn headers(&self) -> (Outer, Checksum, Vec<u8>) {
        let is_udp = self.protocol == protocol::UDP;
        // A record is summed once it is sealed. Until then, any checksum but zero asks for that.
        let is_summed_later = self.is_sealed && self.dst.is_ipv6() && !self.udp_zero_checksum;
        let checksum = [is_summed_later.into(); 2];
        let udp = Udp { len: 0.into(), checksum, ..Udp::new(0, self.udp_port, 0) };
        let udp = if is_udp { udp.as_bytes() } else { &[] };
        let to_v6 = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        if let (IpAddr::V4(src), IpAddr::V4(dst)) = (self.src, self.dst) {
            let ip = Ipv4 {
                total_len: 0.into(),
                checksum: [0; 2],
                ..Ipv4::new(src, dst, self.protocol, Encap::IP_TTL, 0)
            };
            let outer = if is_udp { Outer::Ipv4Udp } else { Outer::Ipv4 };
            return (outer, Checksum::of(ip.as_bytes()), [ip.as_bytes(), udp, &self.shim].concat());
        }
        let ip = Ipv6::new(to_v6(self.src), to_v6(self.dst), self.protocol, Encap::IP_TTL, 0);
        let outer = match (is_udp, self.udp_zero_checksum || is_summed_later) {
            (false, _) => Outer::Ipv6,
            (true, false) => Outer::Ipv6Udp,
            (true, true) => Outer::Ipv6UdpWithoutChecksum,
        };
        let sum = Checksum::pseudo_header(self.src, self.dst, self.protocol, 0).word(self.udp_port);
        (outer, sum, [ip.as_bytes(), udp, &self.shim].concat())
    }

    fn overhead(&self) -> usize {
        let ip = if self.dst.is_ipv4() { ipv4::HEADER_LEN } else { ipv6::HEADER_LEN };
        let tag = if self.is_sealed { dtls::TAG_LEN } else { 0 };
        ip + if self.protocol == protocol::UDP { udp::HEADER_LEN } else { 0 } + self.shim.len() + tag
    }
}

impl LabelPlan {
    const TRANSPORT_TTL: u8 = 255;

    fn entries(&self) -> Vec<Entry> {
        let mut entries: Vec<_> =
            self.transport.iter().map(|&label| Entry::new(label, Self::TRANSPORT_TTL)).collect();
        if self.entropy {
            entries.extend([Entry::new(label::ELI, Self::TRANSPORT_TTL), Entry::new(0, 0)]);
        }
        if let Some((sff_label, flow_label)) = self.sff {
            // Both have TTL 1 (RFC 8596 section 2.1, RFC 6391 section 1.3).
            entries.push(Entry::new(sff_label, 1).with_bottom(!flow_label && !self.has_units));
            entries.extend(flow_label.then_some(Entry::new(0, 1).with_bottom(true)));
        }
        entries
    }
}

/// How the fields for quality of service are filled in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Marking {
    pub dscp: Option<Mark>,
    pub tc: Option<Mark>,
    pub flow_label: Option<Mark>,
    pub keeps_source_port: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mark {
    Payload,
    /// From the tunnel or the outermost label on arrival; without one, from the payload.
    Incoming,
    Set(u32),
}

impl Mark {
    #[inline(always)]
    pub fn value(self, incoming: Option<u32>, payload: u32) -> u32 {
        match self {
            Self::Payload => payload,
            Self::Incoming => incoming.unwrap_or(payload),
            Self::Set(value) => value,
        }
    }
}
