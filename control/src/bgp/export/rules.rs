//! A file's classifiers as FlowSpec routes (RFC 9015 section 7.4).

use std::sync::Arc;

use super::Programs;
use crate::bgp::codec::{Attributes, Community, FlowSpec, Nlri, SfcAction};
use crate::bgp::identity::{ANY_TYPE, node_target, overlays, router_id};
use crate::bgp::matches::{overlap, to_flows, to_match};
use crate::domain::{
    Action, Classifier, Distinguisher, Domain, Finding, KeyPath, Name, Node, Payload, Steer,
};

/// The search for rules that swap places compares every pair.
const MOST_FLOWS_COMPARED: usize = 2000;

struct Rule {
    /// Its place in the file.
    index: usize,
    flows: Vec<FlowSpec>,
    overlay: Distinguisher,
    /// Empty: every classifier.
    nodes: Vec<Distinguisher>,
    actions: Vec<Community>,
}

pub fn export(domain: &Domain, controller: &Node, programs: &mut Programs) {
    let mut rules = Vec::new();
    for (index, classifier) in domain.classifiers.iter().enumerate() {
        match Rule::new(index, classifier, domain, controller) {
            Ok(rule) => rules.push(rule),
            Err(reason) => {
                programs.leave_out(KeyPath::classifier(index), &format!("classifiers[{index}]"), reason)
            }
        }
    }
    for (earlier, later) in swapped(&rules) {
        let message = format!(
            "classifiers[{later}] goes before classifiers[{earlier}] in FlowSpec's order; put the more specific rule first"
        );
        programs.note(Finding::warning(
            KeyPath::classifier(later),
            message,
            "swap the two, or keep their packets apart",
        ));
    }
    for Rule { flows, overlay, nodes, actions, .. } in rules {
        let communities =
            [overlay].into_iter().chain(nodes).map(Community::RouteTarget).chain(actions).collect();
        let attributes = Arc::new(Attributes { communities, ..Attributes::default() });
        programs.routes.extend(flows.into_iter().map(|flow| (Nlri::Flow(flow.into()), attributes.clone())));
    }
}

impl Rule {
    fn new(
        index: usize,
        classifier: &Classifier,
        domain: &Domain,
        controller: &Node,
    ) -> Result<Self, &'static str> {
        if !classifier.ports.is_empty() {
            return Err("FlowSpec cannot carry `port`");
        }
        let (overlay, actions) = match &classifier.action {
            Action::Route => (None, Vec::new()),
            Action::Drop => (None, vec![Community::DISCARD]),
            Action::Steer(_) | Action::Spread(_) => steering(classifier.chains(), domain)?,
            _ => return Err("FlowSpec cannot carry `segments`"),
        };
        let overlay = overlays(controller).into_iter().find(|(name, _)| *name == overlay);
        let (_, overlay) = overlay.ok_or("its path's overlay has no `route-target` on the controller")?;
        // A controller without ports classifies nothing itself, so a rule on it is a rule for all.
        let named = classifier.nodes.iter().filter_map(|name| domain.nodes.get(name));
        let named = named.filter(|&node| !(std::ptr::eq(node, controller) && node.ports.is_empty()));
        let nodes = named.map(|node| router_id(node).map(node_target)).collect::<Option<_>>();
        let nodes = nodes.ok_or("its `node` has neither an IPv4 endpoint nor a `router-id`")?;
        Ok(Self { index, flows: to_flows(&classifier.terms)?, overlay, nodes, actions })
    }

    fn competes_with(&self, other: &Self) -> bool {
        let everywhere = self.nodes.is_empty() || other.nodes.is_empty();
        self.actions != other.actions
            && (everywhere || self.nodes.iter().any(|node| other.nodes.contains(node)))
    }
}

/// An action for each chain, and the overlay of their paths.
fn steering(chains: &[Steer], domain: &Domain) -> Result<(Option<Name>, Vec<Community>), &'static str> {
    let (mut overlay, mut actions) = (None, Vec::new());
    for steer in chains {
        if !steer.metadata.is_empty() || steer.context.is_some() {
            return Err("FlowSpec cannot carry metadata");
        }
        let only = steer.through.first().filter(|_| steer.through.len() == 1);
        let path = only.and_then(|name| domain.paths.get(name)).filter(|path| path.payload == Payload::Ip);
        let path = path.ok_or("FlowSpec can steer only into a single path with an IP payload")?;
        if *overlay.get_or_insert(&path.overlay) != &path.overlay {
            return Err("FlowSpec can spread only over the paths of one overlay");
        }
        let (si, kind) = (steer.si.unwrap_or(0), steer.kind.unwrap_or(ANY_TYPE));
        actions.push(Community::Steer(SfcAction { spi: path.spi, si, kind }));
    }
    Ok((overlay.cloned().flatten(), actions))
}

/// Pairs of rules where the later takes packets from the earlier once they are FlowSpec routes.
fn swapped(rules: &[Rule]) -> Vec<(usize, usize)> {
    let flows = rules.iter().flat_map(|rule| rule.flows.iter().map(move |flow| (rule, flow)));
    let flows: Vec<_> = flows
        .take(MOST_FLOWS_COMPARED)
        .filter_map(|(rule, flow)| Some((rule, flow, to_match(flow)?)))
        .collect();
    let mut pairs = Vec::new();
    for (at, (rule, flow, terms)) in flows.iter().enumerate() {
        let overtaken = flows[..at].iter().find(|(earlier, earlier_flow, earlier_terms)| {
            rule.competes_with(earlier) && flow < earlier_flow && overlap(terms, earlier_terms)
        });
        pairs.extend(overtaken.map(|(earlier, ..)| (earlier.index, rule.index)));
    }
    pairs.dedup();
    pairs
}
