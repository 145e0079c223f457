//! Which function a flow uses at each hop, and why.

use std::net::IpAddr;
use std::sync::Arc;

use dataplane::tables::{Action, FunctionId, Hop, Reason};
use dataplane::wire::flow::{Flow, Ports, has_ports};
use dataplane::{Millis, Tables};
use indexmap::IndexSet;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::report::{FlowReason, FlowRow};
use super::{Engine, Prepared};
use crate::domain::{Match, Name, Span};

/// An answer covers no more paths than this.
const MOST_PATHS: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct FlowQuery {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub protocol: u8,
    #[serde(default)]
    pub src_port: Option<u16>,
    #[serde(default)]
    pub dst_port: Option<u16>,
    /// By default, those that the rules can steer the flow into; if there are none, all.
    #[serde(default)]
    pub path: Option<Name>,
}

#[derive(Debug, thiserror::Error)]
pub enum FlowError {
    #[error("the domain has no path {0:?}")]
    UnknownPath(Name),
    #[error("the two addresses are of different IP versions")]
    MixedVersions,
    #[error("a flow of protocol {0} needs a source port and a destination port")]
    NeedsPorts(u8),
    #[error("protocol {0} has no ports")]
    HasNoPorts(u8),
    #[error("no rule here steers this flow into a few paths: name its path")]
    TooManyPaths,
}

/// The tables in force at one moment. Reading all rules can take long, so any thread may ask it.
pub struct FlowFinder {
    current: Prepared,
    tables: Arc<Tables>,
    node: Name,
    now: Millis,
}

impl Engine {
    /// It has the tables that [`Self::take_tables`] gave last.
    pub fn flow_finder(&self) -> FlowFinder {
        FlowFinder {
            current: self.current.clone(),
            tables: Arc::clone(&self.host.tables),
            node: self.node.clone(),
            now: crate::host::millis(self.now),
        }
    }
}

impl FlowFinder {
    /// A row for each hop of the flow's paths. Asking changes nothing.
    pub fn find(&self, query: &FlowQuery) -> Result<Vec<FlowRow>, FlowError> {
        let (flow, mut rows) = (query.flow()?, Vec::new());
        for index in self.paths(query, &flow)? {
            let Some((name, _)) = self.current.domain.paths.get_index(index) else { continue };
            rows.extend(
                self.current.program.compiled_hops(index).iter().map(|hop| self.row(name, hop, &flow)),
            );
        }
        Ok(rows)
    }

    fn paths(&self, query: &FlowQuery, flow: &Flow) -> Result<IndexSet<usize>, FlowError> {
        let (paths, mut found) = (&self.current.domain.paths, IndexSet::new());
        if let Some(name) = &query.path {
            return Ok([paths.get_index_of(name).ok_or_else(|| FlowError::UnknownPath(name.clone()))?].into());
        }
        let rules = (0..).zip(&self.current.domain.classifiers);
        for (origin, rule) in rules.filter(|(_, rule)| query.fits(&rule.terms)) {
            match self.spread_choice(origin, flow) {
                Some(chosen) => found.extend([chosen]),
                None => found.extend(rule.targets().filter_map(|name| paths.get_index_of(name))),
            }
            if rule.nodes.is_empty() && rule.ports.is_empty() && asks_only_of_flows(&rule.terms) {
                break;
            }
        }
        if found.is_empty() {
            found.extend((0..paths.len()).take(MOST_PATHS + 1));
        }
        if found.len() > MOST_PATHS { Err(FlowError::TooManyPaths) } else { Ok(found) }
    }

    /// The place of the path that the flow takes, if the rule spreads flows on this node.
    fn spread_choice(&self, origin: u32, flow: &Flow) -> Option<usize> {
        let (compiled, domain) = (&self.tables.compiled, &self.current.domain);
        let rules = &compiled.classifier.rules;
        let rule = rules.get(rules.binary_search_by_key(&origin, |rule| rule.origin).ok()?)?;
        let Action::Spread(spread) = &rule.action else { return None };
        let entry = spread.set.entry_of(&self.tables, flow)?;
        let paths = domain.classifiers.get(origin as usize)?.targets();
        let mut places = paths.filter_map(|name| domain.paths.get_index_of(name));
        places.find(|&place| {
            self.current.program.compiled_hops(place).as_ptr_range().contains(&std::ptr::from_ref(entry))
        })
    }

    fn row(&self, path: &Name, hop: &Hop, flow: &Flow) -> FlowRow {
        let function = |id: FunctionId| self.current.domain.functions.get_index(id.0 as usize);
        let (chosen, reason) = self.tables.function_of(hop, flow, self.now).unzip();
        let chosen = chosen.and_then(function);
        FlowRow {
            path: path.clone(),
            si: hop.si.0,
            function: chosen.map(|(name, _)| name.clone()),
            node: chosen.map(|(_, function)| function.node.clone()),
            remote: chosen.is_some_and(|(_, function)| function.node != self.node),
            reason: match reason {
                None => FlowReason::NoFunction,
                Some(Reason::Hash) => FlowReason::Hash,
                Some(Reason::Nearest) => FlowReason::Nearest,
                Some(Reason::Next(_)) => FlowReason::Next,
                Some(Reason::Owner) => FlowReason::Owner,
                Some(Reason::Sticky) => FlowReason::Sticky,
                Some(Reason::Settling) => FlowReason::Settling,
            },
            instead_of: match reason {
                Some(Reason::Next(out)) => function(out).map(|(name, _)| name.clone()),
                _ => None,
            },
        }
    }
}

impl FlowQuery {
    fn flow(&self) -> Result<Flow, FlowError> {
        let (v6, src, dst) = match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => (false, src.to_bits().into(), dst.to_bits().into()),
            (IpAddr::V6(src), IpAddr::V6(dst)) => (true, src.to_bits(), dst.to_bits()),
            _ => return Err(FlowError::MixedVersions),
        };
        let ports = match (has_ports(self.protocol), self.src_port, self.dst_port) {
            (true, Some(src), Some(dst)) => Some(Ports { src, dst }),
            (true, ..) => return Err(FlowError::NeedsPorts(self.protocol)),
            (false, None, None) => None,
            (false, ..) => return Err(FlowError::HasNoPorts(self.protocol)),
        };
        Ok(Flow { v6, src, dst, protocol: self.protocol, ports, fragment: None, upper_layer: 0 })
    }

    /// Whether some packet of the flow can match.
    fn fits(&self, terms: &Match) -> bool {
        let holds =
            |prefixes: &[IpNet], it| prefixes.is_empty() || prefixes.iter().any(|net| net.contains(it));
        let has = |spans: &[Span], value: Option<u16>| {
            spans.is_empty()
                || value.is_some_and(|value| spans.iter().any(|span| span.contains(value.into())))
        };
        terms.takes_version(if self.src.is_ipv4() { 4 } else { 6 })
            && holds(&terms.src, &self.src)
            && holds(&terms.dst, &self.dst)
            && has(&terms.protocol, Some(self.protocol.into()))
            && has(&terms.src_port, self.src_port)
            && has(&terms.dst_port, self.dst_port)
            && (has(&terms.port, self.src_port) || has(&terms.port, self.dst_port))
    }
}

/// Whether the terms take all of a flow's packets or none.
fn asks_only_of_flows(terms: &Match) -> bool {
    let Match { ip_version, src, dst, protocol, src_port, dst_port, port, .. } = terms.clone();
    *terms == Match { ip_version, src, dst, protocol, src_port, dst_port, port, ..Match::default() }
}
