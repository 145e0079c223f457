//! Where learned entries came from, and why routes have no effect.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::file::{NO_TARGET, Overlay};
use super::paths::Sources;
use super::services::{FIRST_LABEL, LAST_LABEL};
use super::{Learned, PREFIX, is_learned};
use crate::bgp::codec::Nlri;
use crate::bgp::identity::function_type;
use crate::bgp::matches::to_flows;
use crate::domain::{Classifier, Distinguisher, Domain, Function, Header, Name, Speaks};

/// The route that an overlay has chosen for an SPI.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathOrigin {
    /// The domain has no path of this name if the route got no forwarding state.
    pub name: Name,
    pub spi: u32,
    pub overlay: Option<Name>,
    pub peer: IpAddr,
    /// Why the path is unusable.
    pub problem: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouteProblem {
    /// As in `RouteStatus`.
    pub route: String,
    pub problem: String,
}

/// The name of its SFIR, as in [`RouteProblem`].
pub fn route_of_function(function: &Function) -> Option<String> {
    Some(Nlri::Instance { rd: function.rd?, kind: function_type(function) }.to_string())
}

/// For each route that a controller makes of a rule: its name, and that of the rule that a node makes of it.
pub fn routes_of_rule(rule: &Classifier) -> impl Iterator<Item = (String, Name)> + use<> {
    to_flows(&rule.terms).into_iter().flatten().map(|flow| {
        let learned = format!("{PREFIX}{flow}");
        (Nlri::Flow(flow.into()).to_string(), learned)
    })
}

impl Learned {
    pub fn function_peer(&self, name: &str) -> Option<IpAddr> {
        self.services.peers.get(name).copied()
    }

    pub fn path_origins(&self) -> Vec<PathOrigin> {
        let domain = self.domains.newer();
        let Some(sources) = self.sources() else { return Vec::new() };
        let mut origins = Vec::new();
        for (nlri, route) in &self.routes.0 {
            let Nlri::Path { spi, rd } = *nlri else { continue };
            let chosen =
                |overlay: &&Overlay| self.routes.path(spi, overlay).is_some_and(|(used, _)| used == rd);
            origins.extend(sources.file.overlays.iter().filter(chosen).map(|overlay| PathOrigin {
                name: overlay.learned(spi),
                spi,
                overlay: overlay.name.clone(),
                peer: route.peer,
                problem: sources.problem(spi, rd, overlay, domain),
            }));
        }
        origins
    }

    pub fn problems(&self) -> Vec<RouteProblem> {
        let domain = self.domains.newer();
        let problem = |nlri: &Nlri, attributes| {
            let Some(sources) = self.sources() else { return Some("the node's file has no `bgp`".into()) };
            let Nlri::Path { spi, rd } = *nlri else {
                return self.services.problems.get(nlri).or_else(|| self.rules.problems.get(nlri)).cloned();
            };
            let problems = sources.file.importers(attributes).map(|it| sources.problem(spi, rd, it, domain));
            problems.reduce(Option::or).unwrap_or(Some(NO_TARGET.into()))
        };
        let routes =
            self.routes.0.iter().filter_map(|(nlri, route)| Some((nlri, problem(nlri, &route.attributes)?)));
        routes.map(|(nlri, problem)| RouteProblem { route: nlri.to_string(), problem }).collect()
    }

    fn sources(&self) -> Option<Sources<'_>> {
        Some(Sources { routes: &self.routes, file: self.file.as_ref()?, services: &self.services })
    }
}

impl Sources<'_> {
    fn problem(&self, spi: u32, rd: Distinguisher, overlay: &Overlay, domain: &Domain) -> Option<String> {
        let (used, sfp) = self.sfp(spi, overlay)?;
        if used != rd {
            return Some(format!("a route with this SPI has the lower RD {used}"));
        }
        self.path(spi, rd, &sfp, overlay, domain)
            .err()
            .or_else(|| self.unserved(spi, &sfp, overlay).or_else(|| needs_nsh(spi, overlay, domain)))
    }
}

/// An NSH has room for SPIs that no label can hold.
fn needs_nsh(spi: u32, overlay: &Overlay, domain: &Domain) -> Option<String> {
    if (FIRST_LABEL..=LAST_LABEL).contains(&spi) || overlay.name.is_some() {
        return None;
    }
    let hops = &domain.paths.get(&overlay.learned(spi))?.hops;
    let takes_labels = |name: &str, function: &Function| match function.attachments().next() {
        Some(_) if !is_learned(name) => function.speaks == Speaks::Mpls,
        _ => domain.nodes.get(&function.node).is_some_and(|node| node.header == Header::Mpls),
    };
    let serves = |name, function| hops.iter().any(|hop| hop.candidates.includes(name, function));
    let (name, _) = domain.functions.iter().find(|(name, it)| takes_labels(name, it) && serves(name, it))?;
    Some(format!("SPI {spi} cannot be a label, and `{name}` is reached by labels"))
}
