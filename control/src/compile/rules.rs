//! This node's classifier rules.

use std::sync::Arc;
use std::time::Duration;

use dataplane::PortId;
use dataplane::tables::{
    self, Announcement, Beneath, FrameRule, PayloadType, Role, Rule, RuleId, RuleIndex, Scope, Spread, Start,
    Steering,
};
use dataplane::wire::metadata::{Indicator, Tlv};
use dataplane::wire::mpls::{Spi, UNIT_LEN};
use dataplane::wire::nsh::{self, MdType};
use hashbrown::HashSet;

use super::Build;
use super::layout::{Layout, Slot};
use super::matcher::{matcher, ranges};
use super::mtu::PathMtu;
use super::parallel::Branch;
use crate::domain::{Action, Classifier, Context, Metadata, Name, Steer};

/// An in-band round sends this many copies for each candidate of the chain's widest hop, as each copy picks at random.
const COPIES_PER_CANDIDATE: usize = 4;
const MOST_COPIES: usize = 64;

impl<'a> Build<'a> {
    /// Returns each announcement's interval. The index is taken from `previous` if the rules match the same packets.
    pub(super) fn rules(&mut self, previous: &tables::Classifier) -> Vec<Duration> {
        let mut path_mtu = PathMtu::new(self.domain);
        let (mut rules, mut scopes, mut frame_rules) = (Vec::new(), Vec::new(), Vec::new());
        for (origin, classifier) in (0..).zip(&self.domain.classifiers) {
            if !self.classifies(classifier) {
                continue;
            }
            let (id, terms) = (RuleId(rules.len() as u32), &classifier.terms);
            let takes_frames = self.payload_of(classifier) == PayloadType::Ethernet;
            let port_id = |name: &Name| Some(PortId(self.node.ports.get_index_of(name)? as u16));
            scopes.push(Scope {
                ports: (!classifier.ports.is_empty())
                    .then(|| classifier.ports.iter().filter_map(port_id).collect()),
                matcher: matcher(terms, matches!(classifier.action, Action::Route | Action::Drop)),
                takes_ip: !takes_frames && terms.label.is_empty(),
            });
            if takes_frames {
                frame_rules.push((id, terms));
            }
            for &label in &terms.label {
                self.out.classifier.by_label.entry(label).or_default().push(id);
            }
            let action = self.action(classifier, &mut path_mtu).unwrap_or(tables::Action::Unusable);
            rules.push(Rule { action, meter: self.ids.meters.of_rule(classifier), origin });
        }
        for (id, port) in
            (0..).map(PortId).zip(&mut self.out.ports).filter(|(_, port)| port.role == Role::Edge)
        {
            let here = frame_rules.iter().filter(|(rule, _)| scopes[rule.0 as usize].covers(id));
            let here = here.map(|&(rule, terms)| FrameRule {
                rule,
                src: terms.src_mac.as_slice().into(),
                dst: terms.dst_mac.as_slice().into(),
                vlan: ranges(&terms.vlan),
                ethertype: ranges(&terms.ethertype),
            });
            port.frame_rules = here.collect();
        }
        let classifier = &mut self.out.classifier;
        classifier.index = if *previous.scopes == *scopes {
            Arc::clone(&previous.index)
        } else {
            Arc::new(RuleIndex::new(&scopes, self.ids.meters.threads()))
        };
        let ports = (0..self.out.ports.len()).map(|port| PortId(port as u16));
        classifier.patterns = ports.map(|port| tables::RulePattern::all(port, &scopes)).collect();
        for (&top, rules) in &classifier.by_label {
            let edges = (0..).map(PortId).zip(&self.out.ports).filter(|(_, port)| port.role == Role::Edge);
            // A first rule without terms takes all, and needs no lookup.
            let has_terms = |port| {
                let mut here =
                    rules.iter().map(|rule| &scopes[rule.0 as usize]).filter(|scope| scope.covers(port));
                here.next().is_some_and(|scope| !scope.matcher.takes_all())
            };
            let patterns = |port| ((port, top), tables::RulePattern::beneath(port, rules, &scopes));
            classifier
                .patterns_beneath
                .extend(edges.map(|(port, _)| port).filter(|&port| has_terms(port)).map(patterns));
        }
        (classifier.rules, classifier.scopes) = (rules.into(), scopes.into());
        self.announcements()
    }

    fn classifies(&self, classifier: &Classifier) -> bool {
        classifier.nodes.is_empty() || classifier.nodes.iter().any(|node| node == self.name)
    }

    fn payload_of(&self, classifier: &Classifier) -> PayloadType {
        let path = classifier.targets().find_map(|name| self.domain.paths.get(name));
        path.map(super::chains::carries).unwrap_or_default().payload()
    }

    fn action(&mut self, classifier: &'a Classifier, path_mtu: &mut PathMtu<'a>) -> Option<tables::Action> {
        // Labels from outside ride a segment list, or a path made for them, which takes nothing else.
        let takes_either = matches!(classifier.action, Action::Segments(_));
        if !takes_either
            && classifier.terms.label.is_empty() == (self.payload_of(classifier) == PayloadType::Mpls)
        {
            return None;
        }
        Some(match &classifier.action {
            Action::Route => tables::Action::Route,
            Action::Drop => tables::Action::Drop,
            Action::Segments(written) => self.segments(classifier, written, path_mtu)?,
            Action::Steer(steer) => tables::Action::Steer(self.chain(steer, path_mtu)?.0),
            Action::Spread(chains) => tables::Action::Spread(Box::new(self.spread(chains, path_mtu)?)),
        })
    }

    fn chain(&mut self, steer: &Steer, path_mtu: &mut PathMtu<'a>) -> Option<(Steering, Layout<'a>)> {
        let layout = self.layout(steer)?;
        let mut steering = self.steering(steer, &layout, &layout.triples())?;
        let (_, context) = context(&steer.context, &layout.metadata)?;
        let mut context_len = context.len();
        if let (Some(beneath), Start::Hop { group, .. }) =
            (starts_as_nsh(&layout, &steer.context), steering.start)
        {
            let picks = self.picks_over_nsh(&layout, group);
            context_len +=
                if picks.is_empty() { 0 } else { nsh::CONTEXT_HEADER_LEN + picks.len() * UNIT_LEN };
            steering.beneath = Some(Box::new(Beneath { picks, ..beneath }));
        }
        steering.mtu = path_mtu.chain(&mut self.groups, self.name, &layout, context_len);
        Some((steering, layout))
    }

    /// A path that does not resolve gets no flows.
    fn spread(&mut self, chains: &[Steer], path_mtu: &mut PathMtu<'a>) -> Option<Spread> {
        let (mut paths, mut branches) = (Vec::<Steering>::new(), Vec::new());
        for steer in chains {
            let Some((steering, layout)) = self.chain(steer, path_mtu) else { continue };
            let (at, path, group) = match (layout.slots.first(), steering.start) {
                (Some(&Slot::Run { index, path, from, .. }), Start::Hop { group, .. }) => {
                    ((index, from), path, group)
                }
                (Some(&Slot::StackHop { index, path, at, group }), _) => ((index, at), path, group),
                _ => continue,
            };
            if paths.first().is_none_or(|first| first.carries.payload() == steering.carries.payload()) {
                branches.push(Branch { index: paths.len(), at, path, group, weight: 1 });
                paths.push(steering);
            }
        }
        let mtu = paths.iter().map(|steering| steering.mtu).min()?;
        Some(Spread { set: self.path_set(&branches, 0)?, paths: paths.into(), mtu })
    }

    fn steering(
        &mut self,
        steer: &Steer,
        layout: &Layout<'a>,
        triples: &[(Indicator, u32)],
    ) -> Option<Steering> {
        let (start, first_beneath) = match *layout.slots.first()? {
            Slot::Run { index, path, from, .. } => {
                let (overlay, group) = (
                    self.ids.overlay(path.overlay.as_ref()),
                    self.groups.of(path, path.hops.get(from)?, steer.kind),
                );
                (
                    Start::Hop {
                        overlay,
                        spi: Spi(path.spi),
                        hop: self.hop_id(index, from)?,
                        group,
                        ttl: path.ttl,
                    },
                    1,
                )
            }
            Slot::StackHop { .. } | Slot::Function(_) => (Start::Stacked, 0),
        };
        let beneath =
            Some(self.stack(layout, first_beneath, triples)?).filter(|beneath| !beneath.labels.is_empty());
        Some(Steering { start, carries: layout.carries, mtu: u16::MAX, beneath: beneath.map(Box::new) })
    }

    /// One for each chain and in-band entry that some rule here puts together.
    fn announcements(&mut self) -> Vec<Duration> {
        let (mut announcements, mut intervals, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        let rules = self.domain.classifiers.iter();
        for (classifier, steer) in rules.flat_map(|rule| rule.chains().iter().map(move |steer| (rule, steer)))
        {
            for entry in steer.metadata.iter().filter_map(|name| self.domain.metadata.get(name)) {
                if let Some(interval) = entry.in_band
                    && self.classifies(classifier)
                    && seen.insert((&steer.through, steer.si, entry.label))
                    && let Some(announcement) = self.announcement(steer, entry)
                {
                    announcements.push(announcement);
                    intervals.push(interval);
                }
            }
        }
        self.out.announcements = announcements.into();
        intervals
    }

    fn announcement(&mut self, steer: &Steer, entry: &Metadata) -> Option<Announcement> {
        let layout = self.layout(steer)?;
        let paths = steer.through.iter().filter_map(|name| self.domain.paths.get(name));
        let groups: Vec<_> = paths
            .flat_map(|path| path.hops.iter().map(move |hop| (path, hop)))
            .map(|(path, hop)| self.groups.of(path, hop, None))
            .collect();
        let widest = groups.into_iter().map(|group| self.groups.members(group).len()).max().unwrap_or(1);
        Some(Announcement {
            steering: self.steering(steer, &layout, &[(Indicator::Present, entry.label)])?,
            tlv: Tlv { kind: entry.kind, value: &entry.value }.to_bytes().into(),
            copies: if widest > 1 { (widest * COPIES_PER_CANDIDATE).min(MOST_COPIES) as u8 } else { 1 },
        })
    }
}

/// What lies beneath every hop of a chain that starts as NSH, by its rule's `context` or its `nsh-over-mpls`.
pub(super) fn starts_as_nsh(layout: &Layout, own: &Option<Context>) -> Option<Beneath> {
    let is_nsh = matches!(*layout.slots, [Slot::Run { path, .. }] if own.is_some() || path.nsh_over_mpls);
    let (md_type, context) = is_nsh.then(|| context(own, &layout.metadata))??;
    Some(Beneath { context: Some((md_type, context.into())), ..Beneath::default() })
}

/// The context of the chain's packets wherever they are NSH. None if an NSH cannot hold what the rule asks for.
fn context(own: &Option<Context>, metadata: &[&Metadata]) -> Option<(MdType, Vec<u8>)> {
    let headers = match own {
        Some(Context::Fixed(context)) => return Some((MdType::Fixed, context.to_vec())),
        Some(Context::Headers(headers)) => headers.as_slice(),
        None => &[],
    };
    let headers = headers.iter().map(|header| (header.class, header.kind, &header.value));
    let entries = metadata.iter().map(|entry| (entry.class, entry.kind as u8, &entry.value));
    let mut context: Vec<_> = headers
        .chain(entries)
        .filter_map(|(class, kind, value)| nsh::context_header(class, kind, value))
        .flatten()
        .collect();
    if own.is_some() && context.len() > nsh::MAX_CONTEXT_LEN {
        return None;
    }
    context.truncate(nsh::MAX_CONTEXT_LEN);
    Some((MdType::Variable, context))
}
