//! The classifier: what comes from outside is matched, and given its chain.

use std::net::IpAddr;

use super::arrive::{Arrival, is_discovery};
use super::cache::Lookup;
use super::chain::{Beneath, Move, Place};
use super::payload::{Kind, Payload, inner_packet};
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{self, Action, Matcher, Port, Rule, RuleId, Start, Steering};
use crate::wire::ethernet::{self, CONTROL_WORD, Ethernet, ethertype};
use crate::wire::flow::Flow;
use crate::wire::ip::Ip;
use crate::wire::mpls::{ENTRY_LEN, Entry, Stack};
use crate::wire::nsh::{Base, MdType};
use crate::wire::{read, write};
use crate::{DropReason, Punt, Redo, VrfId};

impl<'a, O: Observer> Pass<'a, O> {
    #[inline(never)]
    pub(super) fn classify_ip(&mut self, arrival: Arrival) -> End {
        let ip = Ip::announced(arrival.header.ethertype, self.frame.bytes())?;
        let flow = Flow::of(ip)?;
        if self.compiled.tunnels_inward(self.vrf, ip, &flow) {
            return drop_as(DropReason::Boundary);
        }
        if self.is_for_host(ip.dst(), &arrival.header) {
            return self.deliver_to_host(arrival);
        }
        self.refuse_martian()?;
        self.payload = Payload::ip(ip);
        self.frame.truncate(self.payload.len);
        let rule = self.find_rule()?;
        self.recording.looked_up(Lookup::Rule, Lookup::rule_result(rule));
        match rule {
            Some(rule) => self.apply(rule),
            None => self.route(),
        }
    }

    /// The rule that would take the payload's IP packet as plain IP.
    pub(super) fn find_rule(&mut self) -> Result<Option<RuleId>, Stop> {
        let (classifier, port) = (&self.compiled.classifier, self.link.port);
        let Some(packet) = self.packet_flow() else { return Ok(None) };
        self.await_first_fragment(|_, later| classifier.needs_first_fragment(port, later))?;
        Ok(classifier.rule_for(port, &packet))
    }

    /// The first of `rules` that takes the payload, which is no plain IP. If it holds none, no IP term holds.
    fn first_taking(&mut self, rules: impl Iterator<Item = RuleId>) -> Result<Option<RuleId>, Stop> {
        let (classifier, port) = (&self.compiled.classifier, self.link.port);
        for (rule, matcher) in rules.filter_map(|rule| Some((rule, classifier.matcher_on(port, rule)?))) {
            self.await_first_fragment(|_, later| matcher.needs_first_fragment() && matcher.may_fit(later))?;
            if matcher.takes_all() || self.packet_flow().is_some_and(|packet| matcher.steers(&packet)) {
                return Ok(Some(rule));
            }
        }
        Ok(None)
    }

    /// Labels from outside enter only as a payload, and only where a rule names the top one.
    #[inline(never)]
    pub(super) fn classify_labelled(&mut self) -> End {
        let (classifier, top) = (&self.compiled.classifier, Entry::read(self.frame.bytes(), 0)?);
        let rules = classifier.by_label.get(&top.label()).ok_or(DropReason::Boundary)?;
        let (stack, rest) = Stack::parse(self.frame.bytes())?;
        let packet = inner_packet(Kind::Mpls, self.frame.bytes());
        let unpadded = packet.filter(|_| self.may_be_padded()).map_or(rest.len(), |(ip, _)| ip.bytes.len());
        self.frame.truncate(stack.as_bytes().len() + unpadded);
        self.payload = Payload::other(Kind::Mpls, self.frame.bytes());
        let rule = self.first_taking(rules.iter().copied())?.ok_or(DropReason::Boundary)?;
        if !rules
            .iter()
            .find_map(|&rule| classifier.matcher_on(self.link.port, rule))
            .is_some_and(Matcher::takes_all)
        {
            self.recording.looked_up(Lookup::RuleBeneath(top.label()), Lookup::rule_result(Some(rule)));
        }
        // On a segment list they are one stack with the SIDs, here as on the nodes that follow.
        if let Action::Segments(_) = self.rule(rule)?.action {
            self.incoming.tc = Some(top.tc());
            self.find_payload_under_foreign_stack()?;
        }
        self.apply(rule)
    }

    /// The rule that takes the frame whole, if any. What is for the node itself is left to it.
    #[inline(never)]
    pub(super) fn frame_rule(
        &mut self,
        port: &Port,
        header: &Ethernet,
        for_us: bool,
    ) -> Result<Option<RuleId>, Stop> {
        if port.vlan.is_some() && header.vlan != port.vlan {
            return Ok(None);
        }
        self.payload = Payload::other(Kind::Ethernet, self.frame.bytes());
        let taking = port.frame_rules.iter().filter(|rule| rule.takes(header)).map(|rule| rule.rule);
        let Some(rule) = self.first_taking(taking)? else { return Ok(None) };
        let has_earlier_rule = for_us && self.find_rule()?.is_some_and(|other| other < rule);
        let (frame, packet) = (self.frame.bytes(), self.inner_packet());
        let crosses_boundary = self.frame_crosses_boundary(frame)?;
        let is_for_node = crosses_boundary
            || has_earlier_rule
            || self.asks_for_own_address(frame, packet)
            || packet.is_some_and(|(ip, flow)| self.is_own(ip.dst()) || self.is_advertisement(ip, &flow));
        match (for_us && is_for_node, crosses_boundary) {
            (true, _) => Ok(None),
            (false, true) => drop_as(DropReason::Boundary),
            (false, false) => Ok(Some(rule)),
        }
    }

    /// Whether an Ethernet payload holds labels, an NSH, or a tunnel to one of the domain's nodes.
    pub(super) fn frame_crosses_boundary(&self, frame: &[u8]) -> Result<bool, DropReason> {
        let labelled = matches!(
            ethernet::untagged(frame)?.0,
            ethertype::MPLS | ethertype::MPLS_MULTICAST | ethertype::NSH
        );
        Ok(labelled
            || inner_packet(Kind::Ethernet, frame)
                .is_some_and(|(ip, flow)| self.compiled.tunnels_inward(VrfId::UNNAMED, ip, &flow)))
    }

    /// Whether the frame is ARP or neighbour discovery about one of the node's addresses.
    fn asks_for_own_address(&self, frame: &[u8], packet: Option<(Ip, Flow)>) -> bool {
        const ARP_TARGET: usize = 24;
        const ND_TARGET: usize = 8;
        let target = match (ethernet::untagged(frame), packet) {
            (Ok((ethertype::ARP, arp)), _) => read::<4>(arp, ARP_TARGET).map(IpAddr::from),
            (_, Some((ip, flow))) if is_discovery(ip, &flow) => {
                read::<16>(ip.bytes, flow.upper_layer + ND_TARGET).map(IpAddr::from)
            }
            _ => return false,
        };
        target.is_ok_and(|target| self.is_own(target))
    }

    pub(super) fn classify_frame(&mut self, rule: RuleId) -> End {
        self.payload = Payload::other(Kind::Ethernet, self.frame.bytes());
        self.apply(rule)
    }

    #[inline(always)]
    fn apply(&mut self, id: RuleId) -> End {
        let rule = self.rule(id)?;
        self.await_first_fragment(|pass, _| pass.action_needs_ports(&rule.action))?;
        self.observer.step(Step::Rule { index: rule.origin as usize });
        self.count(rule.meter);
        match rule.action.mtu() {
            Some(mtu) if !self.fits(self.frame.len(), mtu) => self.too_big_for_chain(mtu),
            _ => self.act(&rule.action),
        }
    }

    #[cold]
    fn too_big_for_chain(&mut self, mtu: u16) -> End {
        let labels_len = self.tail_len();
        if self.payload.kind == Kind::Ipv4 && labels_len == 0 && Ip::parse(self.frame.bytes())?.may_fragment()
        {
            return self.punt(Punt::Redo(Redo::Classify(self.link.port)));
        }
        self.too_big(usize::from(mtu).saturating_sub(labels_len))
    }

    /// The frame is what came from outside, and fits.
    #[inline(always)]
    pub(super) fn act(&mut self, action: &Action) -> End {
        self.is_classified_ip = self.payload.kind.is_ip() && self.tail_len() == 0;
        match action {
            Action::Steer(steering) => self.steer(steering),
            Action::Spread(spread) => self.spread(spread),
            // Their far end would route the packet in the unnamed table.
            Action::Segments(_) if self.vrf != VrfId::UNNAMED => drop_as(DropReason::NoRoute),
            Action::Segments(segments) => self.impose_segments(segments),
            Action::Route => self.route(),
            Action::Drop => drop_as(DropReason::Policy),
            Action::Unusable => drop_as(DropReason::NoFunction),
        }
    }

    #[inline(always)]
    pub(super) fn steer(&mut self, steering: &Steering) -> End {
        self.beneath = if self.payload.kind == Kind::Mpls { Beneath::Labels } else { Beneath::Payload };
        let starts_as_nsh = steering.beneath.as_ref().is_some_and(|beneath| beneath.context.is_some());
        if self.payload.kind == Kind::Ethernet && !starts_as_nsh {
            self.frame.push(&CONTROL_WORD)?;
        }
        if let Some(beneath) = &steering.beneath {
            self.impose(beneath)?;
        }
        match steering.start {
            Start::Hop { overlay, spi, hop: at, group, ttl } => {
                let hop = self.hop(at)?;
                self.count(hop.meter);
                self.go(at, Place { overlay, spi, si: hop.si, ttl }, Move::FromClassifier(group))
            }
            Start::Stacked => {
                self.payload.hash_by(steering.carries.hash());
                self.reveal()
            }
        }
    }

    #[inline(always)]
    pub(super) fn impose(&mut self, beneath: &tables::Beneath) -> Result<(), Stop> {
        if let Some((md_type, context)) = &beneath.context {
            self.impose_context(*md_type, context)?;
            return self.pick_units(&beneath.picks);
        }
        if !beneath.labels.is_empty() {
            self.frame.push(&beneath.labels)?;
            self.beneath = Beneath::Labels;
        }
        for pick in &beneath.picks {
            self.payload.hash_by(pick.hash);
            let chosen = match self.choose_for_stack(pick.group) {
                // The unit that is there names the hop's first function, and is skipped when it comes to the top.
                Err(_)
                    if self
                        .compiled
                        .first_member(pick.group)
                        .is_some_and(|id| self.may_bypass_stacked(id)) =>
                {
                    continue;
                }
                chosen => chosen?,
            };
            let labels = self.function(chosen)?.labels.ok_or(DropReason::NoFunction)?;
            let bottom = Entry::read(&beneath.labels, pick.at + ENTRY_LEN)?.is_bottom();
            write(self.frame.bytes_mut(), pick.at, labels.unit(pick.spi, pick.srgb, bottom).to_bytes());
        }
        Ok(())
    }

    pub(super) fn impose_context(&mut self, md_type: MdType, context: &[u8]) -> Result<(), Stop> {
        self.beneath = Beneath::Context(Base::new(md_type, context.len(), self.next_protocol()?));
        Ok(self.frame.push(context)?)
    }

    #[inline(always)]
    pub(super) fn rule(&self, id: RuleId) -> Result<&'a Rule, DropReason> {
        self.compiled.classifier.rules.get(id.0 as usize).ok_or(DropReason::Policy)
    }
}
