//! What becomes of a frame.

use std::net::IpAddr;

use crate::forward::Oversized;
use crate::state::TwinTraffic;
use crate::wire::flow::Flow;
use crate::wire::ip::{Ip, protocol};
use crate::wire::mpls::EntropyLabel;
use crate::wire::udp::port;
use crate::wire::vrrp;
use crate::{DropReason, EarlyFragment};

/// A port, by its place in the node's `ports`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u16);

impl PortId {
    /// The most ports that a node has.
    pub const MOST: usize = 4096;
    /// Every id is below this. A running node keeps its ports' ids, and those that come get none of those that go.
    pub const LIMIT: usize = 2 * Self::MOST;
    /// The id of no port has this bit, nor the one above it.
    const IN_DTLS: u16 = 1 << 14;

    /// Stands for this port, for a frame whose DTLS record has been opened or is still to be sealed.
    #[inline(always)]
    pub(crate) const fn in_dtls(self) -> Self {
        Self(self.0 | Self::IN_DTLS)
    }

    #[inline(always)]
    pub(crate) const fn is_in_dtls(self) -> bool {
        self.0 as i16 >= Self::IN_DTLS as i16
    }

    /// What `other` makes of the real port, in DTLS if this is.
    #[inline(always)]
    pub(crate) fn map_real(self, other: impl FnOnce(Self) -> Self) -> Self {
        Self(other(self.real()).0 | self.0 & Self::IN_DTLS)
    }

    /// Undoes [`Self::in_dtls`].
    #[inline(always)]
    pub(crate) const fn real(self) -> Self {
        Self(self.0 & !Self::IN_DTLS)
    }

    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

const _: () = assert!(PortId::LIMIT <= PortId::IN_DTLS as usize);

/// A routing table. An id stays with its name for as long as the domain has that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VrfId(pub u16);

impl VrfId {
    pub const UNNAMED: Self = Self(0);
    /// It has no routes and no addresses. Every other id is below it.
    pub const NONE: Self = Self(4095);

    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// One Ethernet segment: a port, and a VLAN on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link {
    pub port: PortId,
    pub vlan: Option<u16>,
}

/// A host on a link, whose MAC address the file, ARP or neighbour discovery gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Neighbor {
    pub link: Link,
    pub address: IpAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The frame is ready for this port.
    Send(PortId),
    Drop(DropReason),
    /// The frame ended here by design.
    Consumed,
    /// The control thread takes over.
    Punt(Punt),
}

/// Work for the control thread. Each kind says what the frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punt {
    /// ARP, an IPv6 neighbour solicitation or advertisement, or MLD: the Ethernet frame as it arrived.
    Discovery(Link),
    /// An IP packet for one of the node's addresses or for its virtual routers' group, without any outer header.
    Local(Link),
    /// The same, but it came through a chain into this table, which is not that of its port.
    Crossed(VrfId),
    /// A health probe that a function returned: the Ethernet frame as it arrived.
    Probe(Link),
    /// For the port's twin in the kernel, unless the node itself expects it: the Ethernet frame as it arrived.
    Twin(Link, TwinTraffic),
    /// An Ethernet frame that lacks only its destination MAC, which is this neighbour's.
    Unresolved(Neighbor),
    /// Forwarding that needs to allocate. The control thread hands it to `Forwarder::redo`.
    Redo(Redo),
    /// The frame is dropped, and the operator or its sender, who is in this table, is to be told.
    Fault(Fault, VrfId),
    /// An IP packet for the DTLS port, with records of a handshake or an alert.
    Handshake,
}

/// Where forwarding takes up again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Redo {
    /// The frame is an IPv4 packet from this edge port, too big for its chain.
    Classify(PortId),
    /// The frame is an IPv4 packet to route, in fragments of at most `mtu` bytes.
    Route { mtu: u16, vrf: VrfId },
    /// The frame is an in-band metadata packet from its top unit on.
    Learn(Option<EntropyLabel>),
    /// The frame is an in-band metadata packet from a function, as it arrived on this port.
    LearnFromFunction(PortId),
    /// The frame is a fragment that is to wait for its first. `Forwarder::resume` takes it on.
    Fragment(EarlyFragment),
    /// The frame is labels or an NSH above an IPv4 packet, which is to be cut to fit its tunnel.
    Tunnel(Oversized),
}

/// A drop that calls for an ICMP error or a log line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The frame is the IP payload, of which `mtu` bytes would have fitted.
    TooBig { mtu: u16 },
    /// The frame is the IP packet.
    IpTtlExpired,
    /// The frame is the label stack as it arrived, and its payload.
    LabelTtlExpired,
    /// From here on the frame is of no use.
    SfTtlExpired { spi: u32, si: u8 },
    /// It arrived so.
    SfTtlZero { spi: u32, si: u8 },
    /// An NSH of MD type 1, for a proxied function without `opaque-context`.
    FixedContext { spi: u32 },
    /// One that is not 0.
    NshVersion(u8),
    /// The frame is an IP packet whose DTLS record did not open, for this reason.
    Unopened(DropReason),
    /// The frame is the IP payload.
    NoRoute,
}

impl Fault {
    pub const fn reason(self) -> DropReason {
        match self {
            Self::TooBig { .. } => DropReason::TooBig,
            Self::IpTtlExpired => DropReason::IpTtlExpired,
            Self::LabelTtlExpired | Self::SfTtlExpired { .. } => DropReason::TtlExpired,
            Self::SfTtlZero { .. } => DropReason::TtlZero,
            Self::FixedContext { .. } => DropReason::MissingMetadata,
            Self::NshVersion(_) => DropReason::Malformed,
            Self::Unopened(reason) => reason,
            Self::NoRoute => DropReason::NoRoute,
        }
    }
}

/// The queues to the control thread. Each is bounded by itself, so a flood of one kind starves no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PuntClass {
    Discovery,
    /// Probes, BFD, VRRP and answers to the node's own pings.
    Health,
    Local,
    Transit,
    Fault,
    /// The routing protocols of the twins.
    Routing,
    /// All else for the twins.
    Twin,
    /// Datagrams for the DTLS port.
    Handshake,
}

impl PuntClass {
    pub const ALL: [Self; 8] = [
        Self::Health,
        Self::Discovery,
        Self::Transit,
        Self::Local,
        Self::Fault,
        Self::Routing,
        Self::Twin,
        Self::Handshake,
    ];
}

impl Punt {
    pub fn class(self, frame: &[u8]) -> PuntClass {
        match self {
            Self::Discovery(_) => PuntClass::Discovery,
            Self::Probe(_) => PuntClass::Health,
            Self::Local(_) if is_sign_of_life(frame) => PuntClass::Health,
            Self::Local(_) | Self::Crossed(_) => PuntClass::Local,
            Self::Twin(_, TwinTraffic::Bfd) => PuntClass::Health,
            Self::Twin(_, TwinTraffic::Ospf | TwinTraffic::Isis | TwinTraffic::Bgp) => PuntClass::Routing,
            Self::Twin(..) => PuntClass::Twin,
            Self::Unresolved(_) | Self::Redo(_) => PuntClass::Transit,
            Self::Fault(..) => PuntClass::Fault,
            Self::Handshake => PuntClass::Handshake,
        }
    }

    /// How the frame is counted if its queue is full.
    pub const fn overflow_reason(self) -> DropReason {
        match self {
            Self::Fault(fault, _) => fault.reason(),
            Self::Unresolved(_) => DropReason::NoNeighbor,
            _ => DropReason::ControlBusy,
        }
    }
}

fn is_sign_of_life(packet: &[u8]) -> bool {
    const ECHO_REPLY: u8 = 0;
    const ECHO_REPLY_V6: u8 = 129;
    let Ok(flow) = Ip::parse(packet).and_then(Flow::of) else { return false };
    match (flow.protocol, flow.ports, packet.get(flow.upper_layer)) {
        (protocol::UDP, Some(ports), _) => {
            matches!(ports.dst, port::BFD | port::BFD_MULTIHOP | port::BFD_ECHO)
        }
        (protocol::ICMP, _, Some(&ECHO_REPLY)) | (protocol::ICMPV6, _, Some(&ECHO_REPLY_V6)) => true,
        (vrrp::PROTOCOL, ..) => true,
        _ => false,
    }
}

/// Milliseconds since the node started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Millis(pub u64);

impl Millis {
    /// Flow state keeps time in ticks of 256 ms, which makes 32 bits last for 34 years.
    pub(crate) const TICK_BITS: u32 = 8;

    /// One more still fits 32 bits.
    #[inline(always)]
    pub(crate) fn tick(self) -> u64 {
        (self.0 >> Self::TICK_BITS).min(u64::from(u32::MAX) - 1)
    }
}
