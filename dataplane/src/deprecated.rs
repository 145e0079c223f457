//! Public items of earlier releases, kept so that programs written against them still build and run.
//!
//! Most are the tables of the first release's fast path. Nothing here reads them.

#![allow(deprecated)]

use crate::PortId;
use crate::state::{FlowKey, Identity, Lease, MeterId, ProxyTable, Saved};
use crate::tables::*;
use crate::wire::ethernet::{self, TAG_LEN, ethertype};
use crate::wire::ip::{ecn, protocol};
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::mpls::{Entry, UNIT_LEN, Unit, label};
use crate::wire::{Mac, ipv6, udp};

#[deprecated = "use `NextHopGroup`"]
pub type Way = NextHopGroup;

#[deprecated = "use `Candidate`"]
pub type Contender = Candidate;

#[deprecated = "use `UnsolicitedFlows`"]
pub type Strangers = UnsolicitedFlows;

#[deprecated = "use `PathPayload`"]
pub type Carries = PathPayload;

impl Compiled {
    /// The compiler calls this last.
    #[doc(hidden)]
    pub fn fill_deprecated_fields(&mut self) {
        let mut next = None;
        for hop in self.hops.iter_mut().rev() {
            let members = self.members.get(hop.group.0 as usize).map(|members| &*members.0);
            hop.only = match (members, hop.kind, hop.carries.payload()) {
                (Some(&[only]), HopKind::Swap, PayloadType::Ip) => only,
                _ => FunctionId::NONE,
            };
            (hop.then, hop.next_si) = next.filter(|_| hop.left > 0).unwrap_or((FunctionId::NONE, hop.si));
            next = Some((hop.only, hop.si));
        }
        let (tunnels, classifier) = (&mut self.tunnels, &mut self.classifier);
        let mut udp_ports = tunnels.udp_port.map(|(own, _)| own).into_iter().chain([udp::port::MPLS]);
        tunnels.mpls_port = udp_ports.find(|&port| tunnels.well_known(port) == udp::port::MPLS);
        self.patterns = self.ports.iter().map(|port| Patterns::new(port, tunnels)).collect();
        classifier.direct = classifier.rules.iter().map(|rule| Direct::new(rule, &self.hops)).collect();
        let ports = (0..).map(PortId).take(self.ports.len());
        classifier.leading =
            ports.map(|port| Leading::all(port, &classifier.scopes, &classifier.direct)).collect();
    }
}

impl Tables {
    /// The linker calls this last.
    #[doc(hidden)]
    pub fn fill_deprecated_fields(&mut self) {
        for encap in &mut self.encaps {
            encap.is_marked = self.compiled.marking.touches(encap);
            encap.fill_deprecated_fields();
        }
        let functions = (0..).map(FunctionId).zip(&self.compiled.functions).zip(&self.is_up);
        self.lanes =
            functions.map(|((id, function), &is_up)| Lane::new(id, function, is_up, &self.encaps)).collect();
        for (port, owners) in (0..).map(PortId).zip(&self.owners) {
            for owner in owners.iter() {
                self.lanes
                    .get_mut(owner.function.0 as usize)
                    .into_iter()
                    .for_each(|lane| lane.owns(port, owner));
            }
        }
    }
}

impl Encap {
    pub(crate) fn fill_deprecated_fields(&mut self) {
        let len = self.bytes.len();
        self.shape = match self.outer {
            _ if !self.is_resolved || self.crosses_boundary || self.is_marked || len > Self::TAIL_LEN => {
                Shape::Other
            }
            Outer::Ethernet if len <= Shape::SHORT_LEN && !self.needs_entropy() => Shape::Short,
            _ if self.dscp.is_some() || self.entropy_label != 0 || self.flow_label => Shape::Long,
            Outer::Ipv4Udp if len == usize::from(self.ip_at) + ipv4::HEADER_LEN + udp::HEADER_LEN => {
                Shape::Udp4
            }
            Outer::Ipv4Udp if len <= Shape::PLUS_LEN => Shape::Udp4Plus,
            Outer::Ipv6Udp | Outer::Ipv6UdpWithoutChecksum
                if len == usize::from(self.ip_at) + ipv6::HEADER_LEN + udp::HEADER_LEN =>
            {
                Shape::Udp6
            }
            _ => Shape::Long,
        };
    }
}

impl Marking {
    /// Whether it changes any field of `encap`.
    #[deprecated = "workers no longer read it"]
    pub fn touches(&self, encap: &Encap) -> bool {
        let marks_tunnel = self.dscp.is_some() || self.flow_label.is_some() || self.keeps_source_port;
        (marks_tunnel && encap.outer != Outer::Ethernet) || (self.tc.is_some() && encap.labels > 0)
    }
}

impl Owner {
    #[deprecated = "workers no longer read it"]
    pub const PATTERN_AT: usize = 2;

    #[deprecated = "workers no longer read it"]
    pub fn pattern(&self) -> Pattern<32> {
        Draft::returned_unit(self.mac, self.vlan).from(Self::PATTERN_AT)
    }
}

#[deprecated = "workers no longer read it"]
pub struct Lane {
    pub encap: Encap,
    pub has_several_ways: bool,
    pub function: FunctionId,
    pub meter: MeterId,
    pub takes: Takes,
    pub returns: Returns,
    pub room_in_udp4: u16,
    pub room_in_short: u16,
    pub ttl_cost: u8,
    pub overlay: OverlayId,
    pub identity: Identity,
    pub returned: Pattern<32>,
    pub returns_by: PortId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[deprecated = "workers no longer read it"]
pub enum Returns {
    Units,
    Nsh,
    Ip,
    Other,
}

impl Lane {
    pub fn new(id: FunctionId, function: &Function, is_up: bool, encaps: &[Encap]) -> Self {
        let way = if is_up && !(function.strip_unit && function.is_local) {
            function.way
        } else {
            NextHopGroup::default()
        };
        let returns = match function.takes {
            Takes::Labels if function.strip_unit || function.overlay != OverlayId::UNNAMED => Returns::Other,
            Takes::Labels => Returns::Units,
            Takes::Nsh => Returns::Nsh,
            Takes::Ip => Returns::Ip,
            Takes::Geneve => Returns::Other,
        };
        let encap = way.only().and_then(|index| encaps.get(index)).cloned().unwrap_or_default();
        let room_in =
            |shape| if function.takes == Takes::Labels && encap.shape == shape { encap.room } else { 0 };
        Self {
            room_in_udp4: room_in(Shape::Udp4),
            room_in_short: room_in(Shape::Short),
            encap,
            has_several_ways: way.count > 1,
            function: id,
            meter: function.meter,
            takes: function.takes,
            returns,
            ttl_cost: u8::from(!function.is_local),
            overlay: function.overlay,
            identity: function.identity,
            returned: Pattern::NONE,
            returns_by: PortId(0),
        }
    }
    pub fn owns(&mut self, port: PortId, owner: &Owner) {
        if self.returns == Returns::Units {
            (self.returned, self.returns_by) = (owner.pattern(), port);
        }
    }

    pub fn is_local(&self) -> bool {
        self.ttl_cost == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[deprecated = "workers no longer read it"]
pub enum Shape {
    Short,
    Udp4,
    Udp4Plus,
    Udp6,
    Long,
    Other,
}

impl Shape {
    pub const SHORT_LEN: usize = 32;
    pub const PLUS_LEN: usize = 64;
}

#[derive(Clone, Copy)]
#[deprecated = "workers no longer read it"]
pub struct Direct {
    pub unit: Unit,
    pub function: FunctionId,
    pub rule_meter: MeterId,
    pub hop_meter: MeterId,
    pub mtu: u16,
}

impl Direct {
    pub fn new(rule: &Rule, hops: &[Hop]) -> Self {
        let (unit, meter) = (Unit::new(0, 0, 0, true), rule.meter);
        let other = Self { unit, function: FunctionId::NONE, rule_meter: meter, hop_meter: meter, mtu: 0 };
        let Action::Steer(Steering {
            start: Start::Hop { spi, hop, group, ttl, .. },
            beneath: None,
            mtu,
            ..
        }) = rule.action
        else {
            return other;
        };
        let is_label = (label::FIRST_UNRESERVED..=label::MAX).contains(&spi.0);
        let hop = hops
            .get(hop.0 as usize)
            .filter(|hop| is_label && hop.group == group && hop.carries == PathPayload::default());
        hop.map_or(other, |hop| Self {
            unit: Unit::swapping(spi, hop.si, ttl, true),
            function: hop.only,
            hop_meter: hop.meter,
            mtu,
            ..other
        })
    }
}

#[deprecated = "use `RulePattern`"]
pub struct Leading {
    pub pattern: Pattern<64>,
    pub direct: Direct,
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
#[deprecated = "workers no longer read it"]
pub enum LinkLen {
    Untagged = ethernet::HEADER_LEN as u8,
    Tagged = (ethernet::HEADER_LEN + TAG_LEN) as u8,
}

impl LinkLen {
    pub fn of(vlan: Option<u16>) -> Self {
        if vlan.is_some() { Self::Tagged } else { Self::Untagged }
    }

    pub fn get(self) -> usize {
        self as usize
    }
}

#[derive(Clone, Copy)]
#[deprecated = "workers no longer read it"]
pub struct Patterns {
    pub link: Pattern<32>,
    pub udp4: Pattern<64>,
    pub udp6: Pattern<64>,
    pub usual_tunnel: Pattern<64>,
    pub mpls: Pattern<32>,
    pub ip: [Pattern<32>; 2],
    pub unit: [Pattern<32>; 2],
}

impl Patterns {
    pub fn new(port: &Port, tunnels: &TunnelEnd) -> Self {
        let link = Draft::link(Some(port.mac), None, port.vlan);
        let to_port = |ip: Option<Draft>| Some(ip?.is(2, tunnels.mpls_port?.to_be_bytes()));
        let udp4 = to_port(tunnels.endpoint_v4.map(|endpoint| link.ipv4_to(endpoint)));
        let udp6 = to_port(tunnels.endpoint_v6.map(|endpoint| link.ipv6_to(endpoint)));
        let [udp4, udp6, usual_tunnel] = [udp4, udp6, udp4.map(|udp| udp.is(6, [0; 2]))]
            .map(|draft| draft.map_or(Pattern::NONE, |draft| draft.from(0)));
        Self {
            link: link.from(0),
            udp4,
            udp6,
            usual_tunnel,
            mpls: link.ethertype(ethertype::MPLS).from(0),
            ip: [
                link.ethertype(ethertype::IPV4).whole_packet().from(0),
                link.ethertype(ethertype::IPV6).ipv6().from(0),
            ],
            unit: [Draft::ANY.unit().whole_packet().from(0), Draft::ANY.unit().ipv6().from(0)],
        }
    }
}

impl Leading {
    pub fn all(port: PortId, scopes: &[Scope], direct: &[Direct]) -> [Box<[Self]>; 2] {
        let leading = |rule: &RulePattern| {
            Some(Self { pattern: rule.pattern(), direct: *direct.get(rule.rule.0 as usize)? })
        };
        RulePattern::from_offset(UNIT_LEN, port, scopes)
            .map(|rules| rules.iter().map_while(leading).collect())
    }
}

impl Draft {
    fn link(dst: Option<Mac>, src: Option<Mac>, vlan: Option<u16>) -> Self {
        let draft = dst.map_or(Self::ANY, |dst| Self::ANY.is(0, dst.0));
        let draft = src.map_or(draft, |src| draft.is(6, src.0)).skip(ethernet::HEADER_LEN - 2);
        vlan.map_or(draft, |vlan| {
            draft.is(0, ethertype::VLAN.to_be_bytes()).with(2, vlan.to_be_bytes(), [0x0f, 0xff]).skip(TAG_LEN)
        })
    }
    fn returned_unit(src: Option<Mac>, vlan: Option<u16>) -> Self {
        Self::link(None, src, vlan).ethertype(ethertype::MPLS).unit().whole_packet()
    }

    fn ethertype(self, ethertype: u16) -> Self {
        self.is(0, ethertype.to_be_bytes()).skip(2)
    }
    fn whole_packet(self) -> Self {
        self.is(0, [0x45]).with(6, [0; 2], (MORE_FRAGMENTS | FRAGMENT_OFFSET).to_be_bytes())
    }

    fn ipv6(self) -> Self {
        self.with(0, [0x60], [0xf0])
    }
    fn ipv4_to(self, endpoint: [u8; 4]) -> Self {
        let ip = self.ethertype(ethertype::IPV4).whole_packet().with(1, [0], [ecn::ECT_1]);
        ip.is(9, [protocol::UDP]).is(16, endpoint).skip(ipv4::HEADER_LEN)
    }

    fn ipv6_to(self, endpoint: [u8; 16]) -> Self {
        let ip = self.ethertype(ethertype::IPV6).ipv6().with(1, [0], [ecn::ECT_1 << 4]);
        ip.is(6, [protocol::UDP]).is(24, endpoint).skip(ipv6::HEADER_LEN)
    }
    fn unit(self) -> Self {
        let (value, mask) = (Unit::new(0, 0, 0, true), Unit::new(0, 0xfff, 0, true));
        let [value, mask] = [(value, false), (mask, true)]
            .map(|(unit, bottom)| Unit { first: Entry::new(0, 0).with_bottom(bottom), ..unit });
        self.with(0, value.to_bytes(), mask.to_bytes()).skip(UNIT_LEN)
    }

    fn is<const N: usize>(self, at: usize, value: [u8; N]) -> Self {
        self.with(at, value, [0xff; N])
    }
}

impl Owners {
    #[deprecated = "use `of_sides`"]
    pub fn new(functions: &[(FunctionId, Option<u16>, Option<Mac>)]) -> Self {
        let sides =
            functions.iter().map(|&(function, vlan, mac)| ((function, Default::default()), vlan, mac));
        Self::of_sides(&sides.collect::<Vec<_>>())
    }

    #[deprecated = "use `owner`"]
    pub fn find(&self, vlan: Option<u16>, src: Mac) -> Option<FunctionId> {
        self.owner(vlan, src).map(|owner| owner.function)
    }
}

impl ProxyTable {
    #[deprecated = "use `restore`"]
    pub fn restore_bare(&self, key: &FlowKey, lease: Lease) -> Option<Saved> {
        self.restore_bare_at((self.prefetch(key), key), lease)
    }

    /// Whether its slots outgrow a core's own caches.
    #[deprecated = "workers load ahead in a table of any size"]
    pub fn is_large(&self) -> bool {
        self.slots() > 8192
    }

    #[deprecated = "workers load ahead by themselves"]
    pub fn warm(&self, key: &FlowKey) {
        self.prefetch(key);
    }
}
