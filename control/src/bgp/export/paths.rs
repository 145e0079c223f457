//! A file's paths as SFPRs.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashMap;

use super::Programs;
use crate::bgp::Announcement;
use crate::bgp::codec::{Association, Attributes, Carried, Choice, Community, Instances, Nlri, Sfp, SfpHop};
use crate::bgp::identity::{ANY_TYPE, function_type, overlays, path_rd, pool_id};
use crate::domain::{Distinguisher, Domain, FunctionType, HashFields, Hop, Name, Node, Path, Payload};

/// Leaves room in a message for the other attributes, and for what reflectors add.
const LONGEST_SFP: usize = 3900;

struct Exporter<'a> {
    domain: &'a Domain,
    controller: &'a Node,
    overlays: Vec<(Option<Name>, Distinguisher)>,
    /// The types of each pool's members: an SFP names a pool under a type.
    pools: HashMap<&'a str, BTreeSet<FunctionType>>,
}

pub fn export(domain: &Domain, controller: &Node, programs: &mut Programs) {
    let mut exporter = Exporter { domain, controller, overlays: overlays(controller), pools: HashMap::new() };
    for function in domain.functions.values() {
        for pool in &function.pools {
            exporter.pools.entry(pool).or_default().insert(function_type(function));
        }
    }
    for (name, path) in &domain.paths {
        match exporter.route(path) {
            Ok(route) => programs.routes.push(route),
            Err(reason) => programs.warnings.push(format!("path `{name}` is not announced: {reason}")),
        }
        if path.ttl != Path::DEFAULT_TTL || path.hash != HashFields::default() {
            programs
                .warnings
                .push(format!("path `{name}`: BGP carries neither `ttl` nor `hash`; the defaults hold"));
        }
    }
}

impl Exporter<'_> {
    fn route(&self, path: &Path) -> Result<Announcement, &'static str> {
        if path.payload != Payload::Ip {
            return Err("BGP cannot carry its `payload` and `exit`");
        }
        let overlay = self.overlays.iter().find(|(name, _)| *name == path.overlay);
        let &(_, target) = overlay.ok_or("its overlay has no `route-target` on the controller")?;
        let reverse = path.reverse.as_ref().and_then(|name| self.domain.paths.get(name));
        let sfp = Sfp {
            reverse: reverse.map(|reverse| Association { rd: self.rd(reverse), spi: reverse.spi }),
            hops: path.hops.iter().map(|hop| self.hop(hop)).collect::<Result<_, _>>()?,
            // The TLV bars every function without stacking labels, also from the hops that swap.
            label_stack: path.hops.iter().any(|hop| hop.stack)
                && path.hops.iter().all(|hop| self.has_labels(hop)),
        };
        let carried = Carried::sfp(&sfp);
        if carried.size() > LONGEST_SFP {
            return Err("it does not fit in a BGP message; name its functions by `type` or `pool`");
        }
        let attributes = Attributes {
            next_hop: self.controller.endpoint.first().copied(),
            communities: vec![Community::RouteTarget(target)],
            carried: vec![carried],
            ..Attributes::default()
        };
        Ok((Nlri::Path { rd: self.rd(path), spi: path.spi }, Arc::new(attributes)))
    }

    fn rd(&self, path: &Path) -> Distinguisher {
        path.rd.unwrap_or_else(|| path_rd(self.controller, path.spi, path.overlay.as_deref()))
    }

    fn hop(&self, hop: &Hop) -> Result<SfpHop, &'static str> {
        let named = hop.candidates.named.iter().filter_map(|name| self.domain.functions.get(name));
        let named = named.filter_map(|it| Some(Choice::Function(function_type(it), Instances::Rd(it.rd?))));
        let typed = hop.candidates.types.iter().map(|&kind| Choice::Function(kind, Instances::Any));
        let mut choices: Vec<Choice> = named.chain(typed).collect();
        for pool in &hop.candidates.pools {
            let kinds = self.pools.get(pool.as_str()).cloned().unwrap_or_else(|| [ANY_TYPE].into());
            choices
                .extend(kinds.into_iter().map(|kind| Choice::Function(kind, Instances::Pool(pool_id(pool)))));
        }
        if let Some(goto) = &hop.goto {
            if goto.when.is_some() {
                return Err("BGP cannot carry the `when` of its `goto`");
            }
            let target = self.domain.paths.get(&goto.path);
            let entry = target.and_then(|path| Some((path.spi, goto.si.unwrap_or(path.hops.first()?.si))));
            choices.extend(entry.map(|(spi, si)| Choice::ChangeSequence { spi, si }));
        }
        choices.sort_by_key(|choice| choice.kind());
        Ok(SfpHop { si: hop.si, choices, stack: hop.stack })
    }

    fn has_labels(&self, Hop { candidates, stack, .. }: &Hop) -> bool {
        let labelled = |name| self.domain.functions.get::<Name>(name).is_some_and(|it| it.labels.is_some());
        *stack
            || (candidates.types.is_empty()
                && candidates.pools.is_empty()
                && candidates.named.iter().all(labelled))
    }
}
