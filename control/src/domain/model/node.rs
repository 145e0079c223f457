//! `nodes.NAME`

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use indexmap::IndexMap;
use ipnet::IpNet;

use super::AoKey;
use super::{
    BfdKey, Distinguisher, Mac, Name, Named, Preference, RouteSource, SidSource, Span, TwinTraffic, Vrrp,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// At most one address of each family.
    pub endpoint: Vec<IpAddr>,
    /// Empty on a foreign node.
    pub ports: Named<Port>,
    pub tunnel: Tunnel,
    /// For a node's name, the tunnel by which this node reaches it, in place of that node's `tunnel`.
    pub tunnel_to: Named<Tunnel>,
    /// How it proves who it is in DTLS, and what it asks of its peers.
    pub dtls: Option<super::Dtls>,
    /// In place of the well-known port of a tunnel over UDP.
    pub udp_port: Option<u16>,
    pub vni: Option<u32>,
    /// The inner destination MAC of `vxlan`; by default made from the endpoint.
    pub tunnel_mac: Option<Mac>,
    pub transport_labels: Vec<u32>,
    pub entropy_label: bool,
    /// Senders put a flow label (RFC 6391) beneath its SFF label.
    pub flow_label: bool,
    pub header: Header,
    pub sff_label: Option<u32>,
    pub overlays: Named<Overlay>,
    pub tunnel_mtu: Option<u16>,
    pub accept_from: Vec<IpNet>,
    pub forward_oam: bool,
    pub udp_zero_checksum: bool,
    /// The DSCP that senders must use, whatever their `marking`.
    pub tunnel_dscp: Option<u8>,
    pub marking: Marking,
    pub sr: Option<Sr>,
    /// For a node's name, the segments that chain traffic from here passes on its way to it.
    pub segments_to: Named<Vec<Name>>,
    pub labels: Vec<LabelEntry>,
    pub routes: Vec<Route>,
    pub routes_from: Option<RouteSource>,
    pub sids_from: Option<SidSource>,
    pub neighbors: IndexMap<IpAddr, Mac>,
    /// For the hops that do not say.
    pub prefer: Preference,
    pub missing_metadata: MissingMetadata,
    pub proxy: Proxy,
    pub sticky: Sticky,
    /// Two nodes that both have it watch each other's endpoint.
    pub bfd: Option<Bfd>,
    /// The key `bfd.authentication`.
    pub bfd_keys: Vec<BfdKey>,
    /// The key `metrics.listen`.
    pub metrics: Option<SocketAddr>,
    pub runtime: Runtime,
    pub bgp: Option<Bgp>,
}

impl Node {
    /// A foreign node can be sent to, not run.
    pub fn is_foreign(&self) -> bool {
        self.ports.is_empty()
    }

    /// The tunnel by which this node reaches `receiver`, whose name is `name`.
    pub fn tunnel_towards(&self, name: &str, receiver: &Self) -> Tunnel {
        self.tunnel_to.get(name).copied().unwrap_or(receiver.tunnel)
    }

    /// The header that it asks for in an overlay.
    pub fn header_in(&self, overlay: Option<&str>) -> Header {
        overlay.map_or(self.header, |name| self.overlays.get(name).map_or(Header::Nsh, |it| it.header))
    }

    /// Whether the overlay's SPIs are labels of this node.
    pub fn shares_labels_with(&self, overlay: Option<&str>) -> bool {
        overlay.is_none_or(|name| self.overlays.get(name).is_some_and(|it| it.label().is_none()))
    }

    pub fn has_edge(&self) -> bool {
        self.ports.values().any(|port| port.role == Role::Edge)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    /// The key `device` or `interface`.
    pub device: Device,
    pub role: Role,
    pub mac: Option<Mac>,
    /// Each keeps its host bits.
    pub addresses: Vec<IpNet>,
    pub mtu: u16,
    /// Ports with the same device make a trunk, and differ in this.
    pub vlan: Option<u16>,
    /// The routing table of its addresses, its neighbours and the packets that arrive.
    pub vrf: Option<Name>,
    pub shutdown: bool,
    /// The name of its twin in the kernel.
    pub tap: Option<String>,
    /// See [`Port::tap_kinds`].
    pub tap_accepts: Option<Vec<TwinTraffic>>,
    pub vrrp: Vec<Vrrp>,
}

impl Port {
    pub const DEFAULT_MTU: u16 = 1500;

    /// A port with every default.
    pub fn new(device: Device, role: Role) -> Self {
        let (mac, addresses, vlan, vrf, shutdown, vrrp) = Default::default();
        Self {
            device,
            role,
            tap: None,
            tap_accepts: None,
            mac,
            addresses,
            mtu: Self::DEFAULT_MTU,
            vlan,
            vrf,
            shutdown,
            vrrp,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Device {
    /// A PCI address or a vdev string.
    Dpdk(String),
    Interface(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Edge,
    Core,
    Service,
}

/// The key `tunnel`.
pub use dataplane::wire::Transport as Tunnel;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Header {
    #[default]
    Mpls,
    Nsh,
}

/// The node's part in a named overlay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overlay {
    /// See [`Self::label`].
    pub sff_label: u32,
    pub route_target: Option<Distinguisher>,
    /// What the node takes beneath that label. NSH by default.
    pub header: Header,
}

impl Overlay {
    /// The `sff_label` of an overlay that has none.
    pub const IMPLICIT_NULL: u32 = 3;

    /// None where the overlay's SPIs are labels of the node, as those of the unnamed overlay are.
    pub fn label(&self) -> Option<u32> {
        Some(self.sff_label).filter(|&label| label != Self::IMPLICIT_NULL)
    }
}

/// How the node fills in the headers that it puts on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Marking {
    /// By default the payload's.
    pub dscp: Option<Mark>,
    /// By default 0 in a pushed label, and unchanged in a swapped one.
    pub tc: Option<Mark>,
    /// IPv6's. By default it carries entropy.
    pub flow_label: Option<Mark>,
    pub source_port: SourcePort,
}

/// `payload`, `incoming` or a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Payload,
    /// From the tunnel or the outermost label on arrival; without one, from the payload.
    Incoming,
    Set(u32),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SourcePort {
    /// From the entropy label, else from the payload's flow.
    #[default]
    Entropy,
    /// Kept from the UDP tunnel in which the packet arrived, if any.
    Incoming,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sr {
    pub index: u32,
    /// 16000 to 23999 by default.
    pub srgb: Span,
    pub php: bool,
    /// As an ingress, the node copies the IP TTL into the top label, so that traceroute shows each segment.
    /// True by default.
    pub propagate_ttl: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LabelEntry {
    pub label: u32,
    /// Empty: pop.
    pub swap: Vec<u32>,
    /// The key `via` or `to`.
    pub next: LabelNext,
    /// The key `via` beside `to`: the neighbours that the tunnel goes through, whatever the routes say.
    pub tunnel_via: Vec<IpAddr>,
    /// The only port that it sends by.
    pub port: Option<Name>,
    /// What it sends came from outside, and may leave by an edge port.
    pub exit: bool,
}

impl LabelEntry {
    /// The key `via`.
    pub fn via(&self) -> &[IpAddr] {
        match &self.next {
            LabelNext::Via(via) => via,
            LabelNext::To(_) => &self.tunnel_via,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LabelNext {
    /// Several addresses share flows.
    Via(Vec<IpAddr>),
    To(Name),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub prefix: IpNet,
    /// Several addresses, or several routes with one prefix, share flows.
    pub via: Vec<IpAddr>,
    /// Needed only where `via` lies in no port's prefix, as a link-local address does.
    pub port: Option<Name>,
    pub vrf: Option<Name>,
    /// Of the routes with one prefix, those with the lowest count. It is also the distance to the nodes in that prefix.
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MissingMetadata {
    #[default]
    Forward,
    Drop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proxy {
    /// The table holds at least this many flows: 16 to 16,777,216. A change needs a restart.
    pub flows: u32,
    /// A flow is forgotten this long after its last packet to the function.
    pub timeout: Duration,
}

impl Default for Proxy {
    fn default() -> Self {
        Self { flows: 1 << 20, timeout: Duration::from_secs(60) }
    }
}

/// The table in which a node keeps the function of each flow on a sticky path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sticky {
    /// The table holds at least this many flows: 16 to 16,777,216. A change needs a restart.
    pub flows: u32,
    /// An open TCP connection is forgotten this long after its last packet.
    pub tcp_timeout: Duration,
    /// The same for UDP and every other protocol.
    pub udp_timeout: Duration,
}

impl Default for Sticky {
    fn default() -> Self {
        Self { flows: 1 << 20, tcp_timeout: Duration::from_secs(3600), udp_timeout: Duration::from_secs(120) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bfd {
    /// 300 ms by default.
    pub interval: Duration,
    /// 3 by default.
    pub misses: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Runtime {
    /// Empty: one worker, on a CPU of the node's choosing.
    pub cores: Vec<u16>,
    pub idle: Option<Idle>,
    pub eal: Vec<String>,
    /// Workers hand frames to each other by entropy label or flow, for NICs that cannot spread labelled traffic.
    pub distribute: bool,
    /// Packet buffers in each pool; by default what the queues can hold, with a margin.
    pub buffers: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Poll,
    Sleep,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bgp {
    pub asn: u32,
    pub router_id: Option<Ipv4Addr>,
    /// That of the unnamed overlay.
    pub route_target: Distinguisher,
    pub listen: Option<SocketAddr>,
    pub peers: Vec<Peer>,
    pub controller: bool,
    /// 90 s by default.
    pub hold_time: Duration,
    /// How long routes outlive the session or the speaker that brought them; 120 s by default.
    pub stale_time: Duration,
    /// How long an SPI stays unused after its path was withdrawn (RFC 9015 section 3.2.2).
    pub spi_reuse_time: Option<Duration>,
    /// The node holds every learned path, and not only those that BGP can lead to it.
    pub all_paths: bool,
    pub change_sequences: Vec<super::ChangeSequence>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    pub asn: u32,
    pub port: u16,
    /// The source address of connections to it; by default that of `listen`, else the kernel's choice.
    pub local_address: Option<IpAddr>,
    pub password: Option<String>,
    /// In place of a `password`. The peer is asked to use the first.
    pub tcp_ao: Vec<AoKey>,
    pub controller: bool,
    /// 1,000,000 by default.
    pub max_routes: u32,
}
