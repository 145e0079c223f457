//! From routes to the domain model. Learned entries are patched into a file's domain, after its own.

mod double_buffer;
mod file;
mod gotos;
mod paths;
mod report;
mod rules;
mod services;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use double_buffer::{DoubleBuffer, Touched};
use file::File;
use paths::Paths;
pub use report::{PathOrigin, RouteProblem, route_of_function, routes_of_rule};
use rules::Rules;
use services::Services;

use super::Interest;
use super::codec::{Attributes, Nlri};
use super::feed::Feed;
use crate::compile::Revision;
use crate::domain::{Distinguisher, Domain, Name};

/// Starts the name of every learned node, function, pool, path and rule. No name in a file can.
const PREFIX: &str = "bgp:";
/// A speaker is in touch ten times a second, so one that is silent for longer than this is gone.
const SILENCE: Duration = Duration::from_secs(2);

pub fn is_learned(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// Of the learned path `bgp:SPI` or `bgp:SPI@OVERLAY`.
pub fn learned_spi(name: &str) -> Option<u32> {
    name.strip_prefix(PREFIX)?.split('@').next()?.parse().ok()
}

/// The routes that a node has from its speaker, and the domain that they make of its file.
pub struct Learned {
    node: Name,
    domains: DoubleBuffer,
    routes: Routes,
    /// `None` while the node has no `bgp`.
    file: Option<File>,
    interest: Interest,
    /// The paths that the rules of the file in force name.
    named: BTreeSet<u32>,
    services: Services,
    paths: Paths,
    rules: Rules,
    /// Names that have changed since the last `patch`.
    changed: BTreeSet<Nlri>,
    /// The domain is one that `patch` has yet to give out.
    unseen: bool,
    /// When the speaker was last in touch, unless it has been given up on.
    heard: Option<Duration>,
    /// Since when some routes have been stale.
    stale_since: Option<Duration>,
}

#[derive(Default)]
struct Routes(BTreeMap<Nlri, Route>);

struct Route {
    peer: IpAddr,
    attributes: Arc<Attributes>,
    stale: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the node has dropped this speaker's routes; start over with `fresh`")]
pub struct OutOfStep;

impl Learned {
    /// `file` is the domain that the node runs.
    pub fn new(node: &str, file: Arc<Domain>) -> Self {
        let (routes, interest, named, services, paths, rules, changed) = Default::default();
        let (node, domains) = (node.into(), DoubleBuffer::new(Arc::default()));
        let (unseen, heard, stale_since) = (false, None, None);
        let mut learned = Self {
            node,
            domains,
            routes,
            file: None,
            interest,
            named,
            services,
            paths,
            rules,
            changed,
            unseen,
            heard,
            stale_since,
        };
        learned.adopt(file);
        learned.unseen = learned.file.is_some();
        learned
    }

    /// Takes another file's domain, and returns it with all that has been learned.
    pub fn adopt(&mut self, mut domain: Arc<Domain>) -> Arc<Domain> {
        self.interest = Interest::of(&domain, &self.node);
        // A rollback does not wait for the speaker, so the paths that the last file named stay.
        let before = std::mem::replace(&mut self.named, self.interest.spis.clone());
        self.interest.spis.extend(before);
        self.file = File::adopt(&mut domain, &self.node);
        self.domains = DoubleBuffer::new(domain);
        (self.services, self.paths, self.rules) = Default::default();
        self.changed.extend(self.routes.0.keys().cloned());
        self.rebuild(true);
        self.unseen = false;
        self.domains.newer().clone()
    }

    /// What the speaker is to be asked for.
    pub fn interest(&self) -> &Interest {
        &self.interest
    }

    pub fn receive(&mut self, feed: &Feed, now: Duration) -> Result<(), OutOfStep> {
        if feed.fresh {
            self.routes.0.values_mut().for_each(|route| route.stale = true);
            self.stale_since = self.stale_since.or(self.heard);
        } else if self.heard.is_none() {
            return Err(OutOfStep);
        }
        self.heard = Some(now);
        for (nlri, route) in feed.changes() {
            let attributes = route.as_ref().map(|(_, attributes)| attributes.clone());
            let before = match route {
                Some((peer, attributes)) => {
                    self.routes.0.insert(nlri.clone(), Route { peer, attributes, stale: false })
                }
                None => self.routes.0.remove(&nlri),
            };
            if before.map(|route| route.attributes) != attributes {
                self.changed.insert(nlri);
            }
        }
        if feed.complete && self.stale_since.take().is_some() {
            self.drop_routes(|route| route.stale);
        }
        Ok(())
    }

    /// Drops the routes that have outlived their speaker by the stale time.
    pub fn expire(&mut self, now: Duration) {
        let stale_time = self.file.as_ref().map_or(Duration::ZERO, |file| file.stale_time);
        if self.stale_since.take_if(|since| *since + stale_time <= now).is_some() {
            self.drop_routes(|route| route.stale);
        }
        if self.heard.take_if(|heard| *heard + stale_time.max(SILENCE) <= now).is_some() {
            tracing::warn!("the BGP speaker has been gone for the stale time; its routes are dropped");
            self.drop_routes(|_| true);
        }
    }

    /// The domain, if routes have changed it. The work follows what has changed, not the number of paths.
    pub fn patch(&mut self) -> Option<Revision> {
        let base = Arc::downgrade(self.domains.newer());
        let touched = if self.changed.is_empty() { BTreeSet::new() } else { self.rebuild(false) };
        std::mem::take(&mut self.unseen).then(|| Revision::new(self.domains.newer().clone(), base, touched))
    }

    /// Returns the SPIs whose paths were redone.
    fn rebuild(&mut self, everything: bool) -> BTreeSet<u32> {
        let (changed, routes) = (std::mem::take(&mut self.changed), &self.routes);
        let Some(file) = &self.file else { return BTreeSet::new() };
        self.unseen = true;
        let mut spis: BTreeSet<u32> = changed.iter().filter_map(Nlri::spi).collect();
        self.domains.patch(|domain| {
            let services = everything
                || changed.first().is_some_and(|nlri| !nlri.is_program())
                || spis.iter().any(|spi| self.services.contexts.contains(spi));
            if services {
                self.services = Services::import(routes, file, domain);
            }
            self.paths.import(&mut spis, &paths::Sources { routes, file, services: &self.services }, domain);
            let rules = services
                || changed.last().is_some_and(|nlri| matches!(nlri, Nlri::Flow(_)))
                || spis.iter().any(|spi| self.rules.spis.contains(spi));
            if rules {
                self.rules.import(routes, file, domain);
            }
            let paths =
                spis.iter().flat_map(|spi| file.overlays.iter().map(move |overlay| overlay.learned(spi)));
            Touched { services, paths: paths.collect(), rules }
        });
        spis
    }

    fn drop_routes(&mut self, goes: impl Fn(&Route) -> bool) {
        self.routes.0.retain(|nlri, route| {
            self.changed.extend(goes(route).then(|| nlri.clone()));
            !goes(route)
        });
    }
}

impl Routes {
    fn services(&self) -> impl Iterator<Item = (&Nlri, &Route)> {
        self.0.range(..first_path(0))
    }

    /// In rising order of RD.
    fn paths(&self, spi: u32) -> impl Iterator<Item = (Distinguisher, &Route)> {
        self.0.range(first_path(spi)..).map_while(move |(nlri, route)| match *nlri {
            Nlri::Path { spi: found, rd } if found == spi => Some((rd, route)),
            _ => None,
        })
    }

    /// RFC 9015 section 3.2.2: of the overlay's routes with one SPI, that with the lowest RD.
    fn path(&self, spi: u32, overlay: &file::Overlay) -> Option<(Distinguisher, &Route)> {
        self.paths(spi).find(|(_, route)| overlay.imports(&route.attributes))
    }

    /// In order of precedence.
    fn flows(&self) -> impl Iterator<Item = (&Nlri, &Route)> {
        self.0.range(first_path(u32::MAX)..)
    }
}

pub(super) fn first_path(spi: u32) -> Nlri {
    Nlri::Path { spi, rd: Distinguisher::Asn2(0, 0) }
}
