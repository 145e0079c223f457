//! FlowSpec routes become classifiers, after the file's and in their order of precedence.

use hashbrown::{HashMap, HashSet};

use super::file::{File, NO_TARGET, Overlay};
use super::{PREFIX, Routes};
use crate::bgp::codec::{Attributes, Community, Nlri, SfcAction};
use crate::bgp::identity::{ANY_TYPE, CLASSIFIER, UNTYPED, is_meant_for};
use crate::bgp::matches::to_match;
use crate::domain::{Action, Classifier, Domain, Match, Name, Node, Role, Steer};

#[derive(Default)]
pub struct Rules {
    pub problems: HashMap<Nlri, String>,
    /// The SPIs that rules steer into, or wait for.
    pub spis: HashSet<u32>,
    /// Kept between imports, since a long expression is dear to work out.
    matches: HashMap<Nlri, Option<Match>>,
}

impl Rules {
    pub fn import(&mut self, routes: &Routes, file: &File, domain: &mut Domain) {
        let mut known = std::mem::take(self).matches;
        domain.classifiers.truncate(file.classifiers);
        let ports = unnamed_edges(&file.node);
        for (nlri, route) in routes.flows() {
            let Nlri::Flow(flow) = nlri else { continue };
            let terms = known.remove(nlri).unwrap_or_else(|| to_match(flow));
            self.spis.extend(route.attributes.sfc_actions().map(|action| action.spi));
            let rule = action(&route.attributes, routes, file, domain).and_then(|action| {
                let (name, terms) =
                    (Some(format!("{PREFIX}{flow}")), terms.clone().ok_or("no packet can match it")?);
                let ports = ports.clone().ok_or("every edge port is in a named routing table")?;
                Ok(Classifier { name, nodes: Vec::new(), ports, terms, action })
            });
            match rule {
                Ok(rule) => domain.classifiers.push(rule),
                Err(problem) => _ = self.problems.insert(nlri.clone(), problem),
            }
            self.matches.insert(nlri.clone(), terms);
        }
    }
}

/// A rule's `port`. The addresses in a route mean nothing in a named table. None if there are only such tables.
fn unnamed_edges(node: &Node) -> Option<Vec<Name>> {
    let edges = node.ports.iter().filter(|(_, port)| port.role == Role::Edge);
    let (unnamed, named): (Vec<_>, Vec<_>) = edges.partition(|(_, port)| port.vrf.is_none());
    match (unnamed.is_empty(), named.is_empty()) {
        (_, true) => Some(Vec::new()),
        (true, false) => None,
        (false, false) => Some(unnamed.into_iter().map(|(name, _)| name.clone()).collect()),
    }
}

fn action(attributes: &Attributes, routes: &Routes, file: &File, domain: &Domain) -> Result<Action, String> {
    // RFC 9015 section 7.4 asks for a route target only where there are several overlays.
    let sole = file
        .overlays
        .first()
        .filter(|_| file.overlays.len() == 1 && attributes.route_targets().next().is_none());
    let overlay = file.importers(attributes).next().or(sole).ok_or(NO_TARGET)?;
    if file.router_id.is_some_and(|router_id| !is_meant_for(attributes, router_id)) {
        return Err("it is addressed to another classifier".into());
    }
    let (mut chains, mut refusal) = (Vec::new(), None);
    for action in attributes.sfc_actions() {
        match steer(action, overlay, routes, domain) {
            Ok(steer) => chains.extend((!chains.contains(&steer)).then_some(steer)),
            Err(reason) => _ = refusal.get_or_insert(reason),
        }
    }
    // RFC 9015 sections 7.2 and 7.4: the actions that count share the flows.
    match (chains.len(), refusal) {
        (0, None) => {}
        (0, Some(reason)) => return Err(reason),
        (1, _) => return Ok(Action::Steer(chains.remove(0))),
        _ => return Ok(Action::Spread(chains)),
    }
    let has = |test: fn(Community) -> bool| attributes.communities.iter().copied().any(test);
    match (has(Community::discards), has(Community::is_filtering_action)) {
        (true, _) => Ok(Action::Drop),
        (false, true) => Err("its action is not supported: only steering, dropping and accepting are".into()),
        (false, false) => Ok(Action::Route),
    }
}

/// RFC 9015 section 7.4: the action counts only if a path is installed with its SPI, SI and type.
fn steer(
    SfcAction { spi, si, kind }: SfcAction,
    overlay: &Overlay,
    routes: &Routes,
    domain: &Domain,
) -> Result<Steer, String> {
    let name = overlay.path_name(spi);
    let path = domain.paths.get(&name).ok_or_else(|| format!("no path with SPI {spi} is installed"))?;
    let at = path.hops.iter().position(|hop| si == 0 || hop.si == si);
    let at = at.ok_or_else(|| format!("the path with SPI {spi} has no hop with SI {si}"))?;
    let candidates = &path.hops[at].candidates;
    let in_route = || {
        let sfp =
            routes.path(spi, overlay).filter(|_| !overlay.paths.contains_key(&spi))?.1.attributes.sfp()?;
        sfp.hops.get(at)?.choices.iter().find(|choice| choice.kind() == kind).copied()
    };
    let has_type = || {
        candidates.types.contains(&kind)
            || in_route().is_some()
            || domain
                .functions
                .iter()
                .any(|(name, it)| it.kind == Some(kind) && candidates.includes(name, it))
    };
    if kind != ANY_TYPE && !has_type() {
        return Err(format!("that hop of the path with SPI {spi} has no type {kind}"));
    }
    let kind = Some(kind).filter(|&kind| kind >= CLASSIFIER && kind != UNTYPED);
    Ok(Steer { through: vec![name], si: Some(si).filter(|&si| si != 0), kind, ..Steer::default() })
}
