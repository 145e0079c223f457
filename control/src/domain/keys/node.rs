//! `nodes.NAME`

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use serde_json::{Value as Json, json};

use super::bfd_key::authenticated;
use super::collections::{List, keyed, nested};
use super::numbers::{Label, Number, TRANSPORT_PORT, VLAN};
use super::texts::*;
use super::{Keys, Section};
use crate::domain::*;

/// From IPv4's least (RFC 791) to the most that NICs take.
const MTU: Number<u16> = Number::within(68, 16000);

impl Section for Node {
    fn blank() -> Self {
        Self::default()
    }

    #[rustfmt::skip]
    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("endpoint", &mut self.endpoint, List(ADDRESS), "the address where its tunnels start and end");
        keys.optional("ports", &mut self.ports, keyed(NAME, nested()), "its ports by name; a node without any is foreign");
        keys.optional("tunnel", &mut self.tunnel, word(), "how other nodes reach it");
        keys.optional("tunnel-to", &mut self.tunnel_to, keyed(NAME, word()), "for a node, how this one reaches it, whatever its `tunnel`");
        keys.maybe("dtls", &mut self.dtls, nested(), "its credentials and settings for mpls-dtls");
        keys.maybe("udp-port", &mut self.udp_port, TRANSPORT_PORT, "in place of the tunnel's well-known UDP port");
        keys.maybe("vni", &mut self.vni, Number::within(0, 0xff_ffff), "the VNI of vxlan and vxlan-gpe");
        keys.maybe("tunnel-mac", &mut self.tunnel_mac, MAC, "the inner destination MAC of vxlan");
        keys.list("transport-labels", &mut self.transport_labels, Label, "what senders push, outermost first; the last is its own");
        keys.flag("entropy-label", &mut self.entropy_label, "senders add ELI and EL");
        keys.flag("flow-label", &mut self.flow_label, "senders add a flow label beneath its SFF label");
        keys.optional("header", &mut self.header, word(), "how senders carry SPI and SI to it");
        keys.maybe("sff-label", &mut self.sff_label, Label, "the label under which NSH reaches it (RFC 8596)");
        keys.optional("overlays", &mut self.overlays, keyed(NAME, nested()), "the named overlays that it takes part in");
        keys.maybe("tunnel-mtu", &mut self.tunnel_mtu, MTU, "the largest tunnel packet that the underlay carries to it");
        keys.list("accept-from", &mut self.accept_from, Prefix, "sources of tunnel packets, beside the nodes' endpoints");
        keys.flag("forward-oam", &mut self.forward_oam, "it forwards NSH with the O bit");
        keys.flag("udp-zero-checksum", &mut self.udp_zero_checksum, "it accepts, and senders use, zero UDP checksums over IPv6");
        keys.maybe("tunnel-dscp", &mut self.tunnel_dscp, Number::within(0, 63), "the DSCP that senders must use towards it");
        keys.optional("marking", &mut self.marking, nested(), "how it fills in the headers that it puts on");
        keys.maybe("sr", &mut self.sr, nested(), "its node SID (RFC 8663)");
        keys.optional("segments-to", &mut self.segments_to, keyed(NAME, List(NAME)), "for a node, the segments to pass on the way there");
        keys.list("labels", &mut self.labels, nested(), "plain label entries");
        keys.list("routes", &mut self.routes, nested(), "static routes");
        keys.maybe("routes-from", &mut self.routes_from, word(), "it also takes the kernel's routes through its taps");
        keys.maybe("sids-from", &mut self.sids_from, nested(), "it learns other nodes' SIDs from OSPF or IS-IS");
        keys.optional("neighbors", &mut self.neighbors, keyed(ADDRESS, MAC), "the MAC of each address that answers no ARP or ND");
        keys.optional("prefer", &mut self.prefer, word(), "which candidates share the flows of a hop that does not say");
        keys.optional("missing-metadata", &mut self.missing_metadata, word(), "the fate of a proxied packet whose metadata is unknown");
        keys.optional("proxy", &mut self.proxy, nested(), "the flow table for functions that speak ip");
        keys.optional("sticky", &mut self.sticky, nested(), "the flow table for sticky paths");
        authenticated(keys, "bfd", (&mut self.bfd, &mut self.bfd_keys), "watch the other nodes that have this key");
        let mut metrics = self.metrics.map(Metrics);
        keys.maybe("metrics", &mut metrics, nested(), "serve Prometheus metrics");
        self.metrics = metrics.map(|Metrics(listen)| listen);
        keys.optional("runtime", &mut self.runtime, nested(), "how the forwarder runs");
        keys.maybe("bgp", &mut self.bgp, nested(), "its BGP speaker (RFC 9015)");
    }
}

impl Section for Port {
    fn blank() -> Self {
        Self::new(Device::Dpdk(String::new()), Role::Service)
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let (mut device, mut interface) = match self.device.clone() {
            Device::Dpdk(device) => (Some(device).filter(|device| !device.is_empty()), None),
            Device::Interface(interface) => (None, Some(interface)),
        };
        keys.maybe("device", &mut device, ARGUMENT, "a PCI address or a DPDK vdev string");
        keys.maybe("interface", &mut interface, NAME, "a kernel interface");
        keys.exactly_one(&["device", "interface"]);
        self.device = interface.map_or(Device::Dpdk(device.unwrap_or_default()), Device::Interface);

        keys.required("role", &mut self.role, word(), "edge, core or service: what the port faces");
        keys.maybe("mac", &mut self.mac, MAC, "in place of the device's own");
        keys.list("addresses", &mut self.addresses, PORT_ADDRESS, "its addresses, with prefix lengths");
        keys.optional("mtu", &mut self.mtu, MTU, "bytes after the Ethernet and VLAN headers");
        keys.maybe(
            "vlan",
            &mut self.vlan,
            VLAN,
            "the tag of its frames; ports that share a device differ in it",
        );
        keys.maybe("vrf", &mut self.vrf, NAME, "its routing table; by default the unnamed one");
        keys.flag("shutdown", &mut self.shutdown, "nothing enters or leaves by it");
        keys.maybe(
            "tap",
            &mut self.tap,
            NAME,
            "the name of a kernel interface that the node makes as its twin",
        );
        keys.maybe(
            "tap-accepts",
            &mut self.tap_accepts,
            List(word()),
            "what its twin gets; by default all on a core port",
        );
        keys.list("vrrp", &mut self.vrrp, nested(), "the virtual routers that it takes part in");
    }
}

impl Section for Overlay {
    fn blank() -> Self {
        Self { sff_label: Self::IMPLICIT_NULL, route_target: None, header: Header::Nsh }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let mut label = self.label();
        keys.maybe("sff-label", &mut label, Label, "the label that selects the overlay here");
        self.sff_label = label.unwrap_or(Self::IMPLICIT_NULL);
        keys.optional("header", &mut self.header, word(), "the form in which its chains reach this node");
        if label.is_none() && self.header == Header::Nsh {
            keys.refuse(
                "sff-label",
                "`sff-label` is missing, and an NSH does not say its overlay",
                "add it, or `header: mpls`",
            );
        }
        keys.maybe("route-target", &mut self.route_target, DISTINGUISHER, "that of its BGP routes");
    }
}

impl Section for Marking {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.maybe("dscp", &mut self.dscp, MarkUpTo(63), "the outer IP header's DSCP");
        keys.maybe("tc", &mut self.tc, MarkUpTo(7), "the TC of transport labels and SIDs");
        keys.maybe("flow-label", &mut self.flow_label, MarkUpTo(0xf_ffff), "the outer IPv6 flow label");
        keys.optional("source-port", &mut self.source_port, word(), "what the UDP source port comes from");
    }
}

struct MarkUpTo(u32);

impl MarkUpTo {
    const WORDS: &[(&str, Mark)] = &[("payload", Mark::Payload), ("incoming", Mark::Incoming)];

    fn number(&self) -> Number<u32> {
        Number::within(0, self.0)
    }
}

impl Scalar for MarkUpTo {
    type Value = Mark;

    fn expected(&self) -> String {
        format!("`payload`, `incoming` or {}", self.number().expected())
    }

    fn parse(&self, text: &str) -> Result<Mark, Complaint> {
        let mark = look_up(Self::WORDS, text).or_else(|| self.number().parse(text).ok().map(Mark::Set));
        mark.ok_or_else(|| self.mismatch(text, respelled(Self::WORDS, text, "choose one of these")))
    }

    fn write(&self, mark: &Mark) -> Json {
        match *mark {
            Mark::Payload => "payload".into(),
            Mark::Incoming => "incoming".into(),
            Mark::Set(number) => number.into(),
        }
    }

    fn schema(&self) -> Json {
        json!({"anyOf": [{"enum": ["payload", "incoming"]}, Scalar::schema(&self.number())]})
    }
}

impl Section for Route {
    fn blank() -> Self {
        Self { prefix: IpNet::default(), via: Vec::new(), port: None, vrf: None, metric: 0 }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("prefix", &mut self.prefix, Prefix, "the destinations");
        keys.required("via", &mut self.via, List(ADDRESS), "the next hop, or several that share the flows");
        keys.maybe("port", &mut self.port, NAME, "needed where via lies in no port's prefix");
        keys.maybe("vrf", &mut self.vrf, NAME, "its routing table; by default the unnamed one");
        keys.optional(
            "metric",
            &mut self.metric,
            Number::within(0, u32::MAX),
            "the distance; the lowest wins",
        );
    }
}

impl Section for SidSource {
    fn blank() -> Self {
        Self { frr: String::new(), tunnel: Tunnel::default(), tunnel_mtu: None }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("frr", &mut self.frr, ARGUMENT, "the folder of FRR's sockets, as a rule /run/frr");
        keys.optional(
            "tunnel",
            &mut self.tunnel,
            word(),
            "how a node is reached that the file does not describe",
        );
        keys.maybe("tunnel-mtu", &mut self.tunnel_mtu, MTU, "the largest tunnel packet to such a node");
    }
}

impl Section for Proxy {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.optional("flows", &mut self.flows, Number::within(16, 1 << 24), "how many flows it holds");
        let timeout = Time(Duration::from_secs(1), DAY);
        keys.optional("timeout", &mut self.timeout, timeout, "how long an idle flow is kept");
    }
}

impl Section for Sticky {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.optional("flows", &mut self.flows, Number::within(16, 1 << 24), "how many flows it holds");
        let timeout = || Time(Duration::from_secs(1), DAY);
        keys.optional("tcp-timeout", &mut self.tcp_timeout, timeout(), "how long an idle connection is kept");
        keys.optional(
            "udp-timeout",
            &mut self.udp_timeout,
            timeout(),
            "how long any other idle flow is kept",
        );
    }
}

impl Section for Bfd {
    fn blank() -> Self {
        Self { interval: Duration::from_millis(300), misses: 3 }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let interval = Time(Duration::from_millis(10), HOUR);
        keys.optional("interval", &mut self.interval, interval, "the time between packets");
        keys.optional("misses", &mut self.misses, Number::within(1, 255), "lost packets that end a session");
    }
}

#[derive(Clone)]
struct Metrics(SocketAddr);

impl Section for Metrics {
    fn blank() -> Self {
        Self((Ipv4Addr::LOCALHOST, 0).into())
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("listen", &mut self.0, SOCKET, "ADDRESS:PORT of the host to serve /metrics on");
    }
}

impl Section for Runtime {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.list("cores", &mut self.cores, Number::within(0, 1023), "a CPU for each worker");
        keys.maybe("idle", &mut self.idle, word(), "what a worker does without packets");
        keys.list("eal", &mut self.eal, ARGUMENT, "extra EAL arguments");
        keys.flag("distribute", &mut self.distribute, "workers share frames out in software");
        keys.maybe("buffers", &mut self.buffers, Number::within(64, 1 << 24), "packet buffers in each pool");
    }
}
