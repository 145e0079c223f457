//! The rules of the edge ports, and what they impose.

use hashbrown::HashMap;

use super::{
    Field, GroupId, HopId, Matcher, NextHopGroup, OverlayId, PathPayload, PathSet, Ranges, RulePattern,
    RuleTree, rule_key,
};
use crate::PortId;
use crate::state::{MeterId, RecentRules};
use crate::wire::ethernet::Ethernet;
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::mpls::Spi;
use crate::wire::nsh::MdType;
use crate::wire::packet_flow::{MatchFields, PacketFlow};
use crate::wire::{Mac, icmp, ipv6};

/// A rule, by its place in [`Classifier::rules`]. The lowest that matches wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RuleId(pub u32);

#[derive(Default)]
pub struct Classifier {
    pub rules: Box<[Rule]>,
    /// By [`RuleId`]; apart from the rules, as most packets never need it.
    pub scopes: Box<[Scope]>,
    /// By port, for IPv4 and for IPv6.
    pub patterns: Box<[[Box<[RulePattern]>; 2]]>,
    pub index: std::sync::Arc<RuleIndex>,
    /// The rules that name each top label.
    pub by_label: HashMap<u32, Vec<RuleId>>,
    /// As `patterns`, for those rules, by edge port and top label.
    pub patterns_beneath: HashMap<(PortId, u32), [Box<[RulePattern]>; 2]>,
    #[deprecated = "workers no longer read it"]
    #[allow(deprecated)]
    pub direct: Box<[super::Direct]>,
    #[deprecated = "workers no longer read it"]
    #[allow(deprecated)]
    pub leading: Box<[[Box<[super::Leading]>; 2]]>,
}

pub struct Rule {
    pub action: Action,
    pub meter: MeterId,
    /// Its place in the domain's `classifiers`.
    pub origin: u32,
}

/// Which packets a rule takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    /// None: every edge port.
    pub ports: Option<Box<[PortId]>>,
    pub matcher: Matcher,
    /// False for a rule that takes labelled packets or whole frames.
    pub takes_ip: bool,
}

impl Scope {
    pub fn covers(&self, port: PortId) -> bool {
        self.ports.as_ref().is_none_or(|ports| ports.contains(&port))
    }

    /// For a payload that may not be IP. If it is not, no IP term holds.
    pub fn takes_payload(&self, packet: Option<(Ip, Flow)>) -> bool {
        self.matcher.takes_all() || packet.is_some_and(|(ip, flow)| self.matcher.matches(ip, &flow))
    }

    /// Its part in [`RuleIndex::open_v4`].
    fn left_open(&self) -> Self {
        let Matcher { src, dst, terms, later_fragments_fail_ports } = &self.matcher;
        let may_miss =
            |field: &Field| field.is_of_first_fragment() && (*later_fragments_fail_ports || !field.is_port());
        if !terms.iter().any(|(field, _)| may_miss(field)) {
            return Self { ports: None, matcher: Matcher::default(), takes_ip: false };
        }
        let terms = terms.iter().filter(|(field, _)| !field.is_of_first_fragment()).cloned().collect();
        let matcher = Matcher { src: src.clone(), dst: dst.clone(), terms, ..Matcher::default() };
        Self { ports: self.ports.clone(), matcher, takes_ip: self.takes_ip }
    }
}

/// Later fragments have trees of their own, because port terms count differently for them.
#[derive(Default)]
pub struct RuleIndex {
    pub v4: RuleTree<2>,
    pub v6: RuleTree<5>,
    later_v4: RuleTree<2>,
    later_v6: RuleTree<5>,
    /// The rules that a later fragment may miss for want of its first, without the terms about that.
    open_v4: RuleTree<2>,
    open_v6: RuleTree<5>,
    /// By thread; empty where `v4` is small.
    pub recent: Box<[RecentRules]>,
}

impl RuleIndex {
    /// Up to this many bytes of a tree stay in a core's own caches.
    const CACHED: usize = 128 << 10;

    /// For so many threads that forward.
    pub fn new(scopes: &[Scope], threads: usize) -> Self {
        let v4 = RuleTree::new(scopes, false);
        let threads = if v4.size_in_bytes() > Self::CACHED { threads } else { 0 };
        let open: Vec<_> = scopes.iter().map(Scope::left_open).collect();
        Self {
            open_v4: RuleTree::new(&open, true),
            open_v6: RuleTree::new(&open, true),
            recent: std::iter::repeat_with(RecentRules::default).take(threads).collect(),
            v4,
            v6: RuleTree::new(scopes, false),
            later_v4: RuleTree::new(scopes, true),
            later_v6: RuleTree::new(scopes, true),
        }
    }
}

impl Classifier {
    /// The rule for a packet from outside. An ICMP error also matches as a reply to its quote, but only a rule that
    /// steers, and not if it would otherwise be dropped: anyone can write a quote.
    pub fn rule_for(&self, port: PortId, packet: &PacketFlow) -> Option<RuleId> {
        let action = |rule: RuleId| self.rules.get(rule.0 as usize).map(|rule| &rule.action);
        let own = self.first_that_fits(port, &packet.own);
        let reply = packet.reply.filter(|_| !matches!(own.and_then(action), Some(Action::Drop)));
        let by_quote = reply.and_then(|reply| self.first_that_fits(port, &reply));
        let steers = |rule: &RuleId| !matches!(action(*rule), Some(Action::Route | Action::Drop));
        own.into_iter().chain(by_quote.filter(steers)).min()
    }

    /// Whether the rule of a `later` fragment can depend on its first.
    pub fn needs_first_fragment(
        &self,
        port: PortId,
        later @ MatchFields { flow, tos, .. }: &MatchFields,
    ) -> bool {
        let index = &*self.index;
        let may_fit = |rule| self.matcher_on(port, rule).is_some_and(|matcher| matcher.may_fit(later));
        let missed = match flow.v6 {
            false => index.open_v4.find(port, *tos, flow, may_fit),
            true => index.open_v6.find(port, *tos, flow, may_fit),
        };
        let taken = self.first_that_fits(port, later);
        let matcher = taken.and_then(|rule| self.matcher_on(port, rule));
        // Its first may show a quote, or another protocol.
        let may_be_anything =
            flow.protocol == icmp::protocol(flow.v6) || flow.v6 && ipv6::is_extension(flow.protocol);
        let is_certain =
            taken == Some(RuleId(0)) && matcher.is_some_and(Matcher::takes_all) || self.rules.is_empty();
        may_be_anything && !is_certain
            || missed.is_some_and(|missed| taken.is_none_or(|taken| missed < taken))
            || matcher.is_some_and(Matcher::needs_first_fragment)
    }

    fn first_that_fits(&self, port: PortId, packet: &MatchFields) -> Option<RuleId> {
        let fits = |rule| self.matcher_on(port, rule).is_some_and(|matcher| matcher.fits(packet));
        self.search(port, packet.tos, &packet.flow, fits)
    }

    /// The first rule that takes a plain IP packet as it stands, without regard to other fragments or a quote.
    #[inline(always)]
    pub fn find(&self, port: PortId, ip: Ip, flow: &Flow) -> Option<RuleId> {
        self.find_by(port, ip.tos(), flow, || Some(ip))
    }

    /// As [`Self::find`]. Only rules with unusual terms need the whole `packet`.
    #[inline(always)]
    pub fn find_by<'a>(
        &self,
        port: PortId,
        tos: u8,
        flow: &Flow,
        packet: impl Fn() -> Option<Ip<'a>>,
    ) -> Option<RuleId> {
        self.search(port, tos, flow, |rule| packet().is_some_and(|ip| self.confirms(rule, port, ip)))
    }

    #[inline(always)]
    fn search(
        &self,
        port: PortId,
        tos: u8,
        flow: &Flow,
        confirms: impl Fn(RuleId) -> bool,
    ) -> Option<RuleId> {
        let index = &*self.index;
        match (flow.v6, flow.is_later_fragment()) {
            (false, later) => if later { &index.later_v4 } else { &index.v4 }.find(port, tos, flow, confirms),
            (true, later) => if later { &index.later_v6 } else { &index.v6 }.find(port, tos, flow, confirms),
        }
    }

    /// As [`Self::find_by`], for a whole packet. It asks the thread's memory of recent flows first, if there is one.
    #[inline(always)]
    pub(crate) fn find_recent<'a>(
        &self,
        slot: usize,
        port: PortId,
        tos: u8,
        flow: &Flow,
        packet: impl Fn() -> Option<Ip<'a>>,
    ) -> Option<RuleId> {
        if let Some(recent) = self.index.recent.get(slot).filter(|_| !flow.v6) {
            let key = rule_key(port, tos, flow);
            let set = recent.set(key)?;
            let exact = || self.index.v4.find_exact(port, tos, flow).inspect(|&rule| set.put(key, rule));
            if let Some(rule) = set.get(key).or_else(exact) {
                return Some(rule);
            }
        }
        self.find_by(port, tos, flow, packet)
    }

    /// Starts to load what [`Self::find_recent`] will need for an IPv4 flow.
    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: usize, port: PortId, tos: u8, flow: &Flow) {
        let set = self.index.recent.get(slot).and_then(|recent| recent.set(rule_key(port, tos, flow)));
        set.into_iter().for_each(|set| crate::memory::prefetch(set));
    }

    #[inline(never)]
    fn confirms(&self, rule: RuleId, port: PortId, ip: Ip) -> bool {
        self.matcher_on(port, rule)
            .is_some_and(|matcher| Flow::of(ip).is_ok_and(|flow| matcher.matches(ip, &flow)))
    }

    /// The first rule that takes a whole IP packet beneath labels from outside, of which `top` is the top one.
    #[inline(always)]
    pub(crate) fn find_beneath(&self, top: u32, port: PortId, ip: Ip, flow: &Flow) -> Option<RuleId> {
        let takes =
            |rule: &RuleId| self.matcher_on(port, *rule).is_some_and(|matcher| matcher.matches(ip, flow));
        self.by_label.get(&top)?.iter().copied().find(takes)
    }

    /// None if the rule does not apply on this port.
    pub(crate) fn matcher_on(&self, port: PortId, rule: RuleId) -> Option<&Matcher> {
        self.scopes.get(rule.0 as usize).filter(|scope| scope.covers(port)).map(|scope| &scope.matcher)
    }
}

pub enum Action {
    Steer(Steering),
    Spread(Box<Spread>),
    Segments(Box<Segments>),
    Route,
    Drop,
    /// It names something that does not exist, such as a path that BGP has yet to bring.
    Unusable,
}

impl Action {
    /// The largest payload that it takes, if it adds headers.
    #[inline(always)]
    pub fn mtu(&self) -> Option<u16> {
        match self {
            Self::Steer(steering) => Some(steering.mtu),
            Self::Spread(spread) => Some(spread.mtu),
            Self::Segments(segments) => Some(segments.mtu),
            Self::Route | Self::Drop | Self::Unusable => None,
        }
    }
}

/// The head of a chain, and all that goes beneath it.
pub struct Steering {
    pub start: Start,
    pub carries: PathPayload,
    /// The largest payload that fits every link of the chain.
    pub mtu: u16,
    /// Most chains are one unit, and have none.
    pub beneath: Option<Box<Beneath>>,
}

/// Chains that share a rule's flows.
pub struct Spread {
    pub set: PathSet,
    pub paths: Box<[Steering]>,
    /// The least of theirs, so that a flow which moves need not find another.
    pub mtu: u16,
}

#[derive(Clone, Copy, Debug)]
pub enum Start {
    /// `group` is the hop's own, or a part of it.
    Hop { overlay: OverlayId, spi: Spi, hop: HopId, group: GroupId, ttl: u8 },
    /// The first unit of [`Beneath::labels`] is a stacking unit.
    Stacked,
}

#[derive(Clone, Default, PartialEq)]
pub struct Beneath {
    /// Units and metadata triples. The last has S set, unless the payload is MPLS.
    pub labels: Box<[u8]>,
    /// The units in `labels` that depend on the flow. Beside a `context`, all the units that go above the NSH.
    pub picks: Box<[Pick]>,
    /// For a chain that starts as NSH.
    pub context: Option<(MdType, Box<[u8]>)>,
}

/// A stacking hop with several candidates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pick {
    pub at: usize,
    pub group: GroupId,
    pub spi: Spi,
    /// The SRGB of the node that will read the unit.
    pub srgb: u32,
    pub hash: crate::wire::flow::HashFields,
}

/// An SR segment list.
pub struct Segments {
    /// Empty where the only segment's SID is popped before it is sent.
    pub labels: Box<[u32]>,
    pub way: NextHopGroup,
    pub mtu: u16,
    pub propagates_ttl: bool,
    /// Without labels an IP packet leaves as it is. Otherwise it gets an explicit null.
    pub may_leave_bare: bool,
}

/// A rule that takes whole Ethernet frames.
pub struct FrameRule {
    pub rule: RuleId,
    /// Empty: any.
    pub src: Box<[Mac]>,
    pub dst: Box<[Mac]>,
    /// Untagged is 0.
    pub vlan: Option<Ranges<u32>>,
    pub ethertype: Option<Ranges<u32>>,
}

impl FrameRule {
    pub fn takes(&self, header: &Ethernet) -> bool {
        let listed = |macs: &[Mac], mac| macs.is_empty() || macs.contains(&mac);
        let within = |values: &Option<Ranges<u32>>, value: u16| {
            values.as_ref().is_none_or(|v| v.contains(value.into()))
        };
        listed(&self.src, header.src)
            && listed(&self.dst, header.dst)
            && within(&self.vlan, header.vlan.unwrap_or(0))
            && within(&self.ethertype, header.ethertype)
    }
}

/// An in-band metadata packet that the classifier repeats.
pub struct Announcement {
    /// Its last triple says that metadata is present.
    pub steering: Steering,
    pub tlv: Box<[u8]>,
    /// Each copy picks its own functions, so several reach the candidates of a wide hop.
    pub copies: u8,
}
