//! A file's paths as SFPRs.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashMap;

use super::Programs;
use crate::bgp::Announcement;
use crate::bgp::codec::{
    Association, Attributes, Carried, Choice, Community, Condition, HopPolicy, Instances, Nlri, Sfp,
    SfpExtras, SfpHop, SfpPolicy,
};
use crate::bgp::identity::{ANY_TYPE, function_type, learned_side, overlays, path_rd, pool_id};
use crate::bgp::matches::to_flows;
use crate::domain::{
    Distinguisher, Domain, Finding, Function, FunctionType, Goto, HashFields, Hop, KeyPath, Name, Node, Path,
    Payload, Preference,
};

/// Leaves room in a message for the other attributes, and for what reflectors add.
const LONGEST_SFP: usize = 3900;

struct Exporter<'a> {
    domain: &'a Domain,
    controller: &'a Node,
    overlays: Vec<(Option<Name>, Distinguisher)>,
    /// The types of each pool's members: an SFP names a pool under a type.
    pools: HashMap<&'a str, BTreeSet<FunctionType>>,
    passive: Vec<(&'a Name, &'a Function)>,
    two_sided: Vec<(&'a Name, &'a Function)>,
}

pub fn export(domain: &Domain, controller: &Node, programs: &mut Programs) {
    let those = |test: fn(&Function) -> bool| domain.functions.iter().filter(|(_, it)| test(it)).collect();
    let (passive, two_sided) = (those(|it| it.passive), those(|it| it.sides.is_some()));
    let mut exporter = Exporter {
        domain,
        controller,
        overlays: overlays(controller),
        pools: HashMap::new(),
        passive,
        two_sided,
    };
    for function in domain.functions.values() {
        for pool in &function.pools {
            exporter.pools.entry(pool).or_default().insert(function_type(function));
        }
    }
    for (name, path) in &domain.paths {
        match exporter.route(path) {
            Ok(route) => programs.routes.push(route),
            Err(reason) => {
                programs.leave_out(KeyPath::entry("paths", name), &format!("path `{name}`"), reason)
            }
        }
        if path.ttl != Path::DEFAULT_TTL || path.hash != HashFields::default() {
            let message = format!("path `{name}`: BGP carries neither `ttl` nor `hash`; the defaults hold");
            programs.note(Finding::warning(KeyPath::entry("paths", name), message, "remove the key"));
        }
    }
}

impl Exporter<'_> {
    fn route(&self, path: &Path) -> Result<Announcement, &'static str> {
        if path.payload != Payload::Ip {
            return Err("BGP cannot carry its `payload` and `exit`");
        }
        // A node that did not understand the name would let the tenant's packets out by its unnamed table.
        if path.vrf.is_some() {
            return Err("BGP cannot carry its `vrf`; put the path into each node's file");
        }
        let overlay = self.overlays.iter().find(|(name, _)| *name == path.overlay);
        let &(_, target) = overlay.ok_or("its overlay has no `route-target` on the controller")?;
        let reverse = path.reverse.as_ref().and_then(|name| self.domain.paths.get(name));
        if ![path].into_iter().chain(reverse).all(|path| self.enters_as_learned(path)) {
            return Err(
                "BGP cannot carry `enter`: of a `reverse` pair the higher SPI enters outside, and all else inside",
            );
        }
        let sfp = Sfp {
            reverse: reverse.map(|reverse| Association { rd: self.rd(reverse), spi: reverse.spi }),
            hops: path.hops.iter().map(|hop| self.hop(hop)).collect(),
            nsh_over_mpls: path.nsh_over_mpls,
            // The TLV bars every function without stacking labels, also from the hops that swap.
            label_stack: path.hops.iter().any(|hop| path.stacks(hop))
                && path.hops.iter().all(|hop| self.has_labels(hop)),
        };
        // A node that knows none of a hop's passive functions must move on all the same.
        let bypass = path.hops.iter().filter(|hop| hop.bypass || serves(hop, &self.passive));
        let extras = SfpExtras { sticky: path.sticky, bypass: bypass.map(|hop| hop.si).collect() };
        let carried = Carried::sfp_with(&sfp, &extras).with_policy(&self.policy(path)?);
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

    /// Whether a node that learns the path takes the sides that the file asks for.
    fn enters_as_learned(&self, path: &Path) -> bool {
        let reverse = path.reverse.as_ref().and_then(|name| self.domain.paths.get(name));
        let learned = learned_side(path.spi, reverse.map(|reverse| reverse.spi));
        let is_said = path.enter.or(reverse.and_then(|reverse| reverse.enter)).is_some();
        let mut with_side =
            path.hops.iter().filter(|hop| is_said || hop.enter.is_some() || serves(hop, &self.two_sided));
        with_side.all(|hop| self.domain.entry_side(path, hop) == learned)
    }

    fn rd(&self, path: &Path) -> Distinguisher {
        path.rd.unwrap_or_else(|| path_rd(self.controller, path.spi, path.overlay.as_deref()))
    }

    fn hop(&self, hop: &Hop) -> SfpHop {
        let named = hop.candidates.named.iter().filter_map(|name| self.domain.functions.get(name));
        let named = named.filter_map(|it| Some(Choice::Function(function_type(it), Instances::Rd(it.rd?))));
        let typed = hop.candidates.types.iter().map(|&kind| Choice::Function(kind, Instances::Any));
        let mut choices: Vec<Choice> = named.chain(typed).collect();
        for pool in &hop.candidates.pools {
            let kinds = self.pools.get(pool.as_str()).cloned().unwrap_or_else(|| [ANY_TYPE].into());
            choices
                .extend(kinds.into_iter().map(|kind| Choice::Function(kind, Instances::Pool(pool_id(pool)))));
        }
        for (spi, si) in hop.gotos().filter_map(|goto| self.target(goto)) {
            let choice = Choice::ChangeSequence { spi, si };
            choices.extend((!choices.contains(&choice)).then_some(choice));
        }
        choices.sort_by_key(|choice| choice.kind());
        SfpHop { si: hop.si, choices, stack: hop.stack }
    }

    fn target(&self, goto: &Goto) -> Option<(u32, u8)> {
        let path = self.domain.paths.get(&goto.path)?;
        Some((path.spi, goto.si.unwrap_or(path.hops.first()?.si)))
    }

    /// A hop whose gotos are all fallbacks needs no records, as that is what a change sequence is without them.
    fn policy(&self, path: &Path) -> Result<SfpPolicy, &'static str> {
        let mut records = Vec::new();
        for hop in &path.hops {
            records.extend(hop.prefer.map(|it| (hop.si, HopPolicy::Nearest(it == Preference::Nearest))));
            if hop.gotos().all(|goto| goto.when.is_none() && goto.share.is_none()) {
                continue;
            }
            for (goto, (spi, si)) in hop.gotos().filter_map(|goto| Some((goto, self.target(goto)?))) {
                let conditions = match (&goto.when, goto.share) {
                    (Some(when), _) => to_flows(when)?.into_iter().map(Condition::When).collect(),
                    (None, share) => vec![share.map_or(Condition::Fallback, Condition::Share)],
                };
                if conditions.is_empty() {
                    return Err("no packet can match the `when` of its `goto`");
                }
                records.extend(conditions.into_iter().map(|it| (hop.si, HopPolicy::Goto(spi, si, it))));
            }
        }
        Ok(SfpPolicy(records))
    }

    fn has_labels(&self, Hop { candidates, stack, .. }: &Hop) -> bool {
        let labelled = |name| self.domain.functions.get::<Name>(name).is_some_and(|it| it.labels.is_some());
        *stack
            || (candidates.types.is_empty()
                && candidates.pools.is_empty()
                && candidates.named.iter().all(labelled))
    }
}

fn serves(hop: &Hop, functions: &[(&Name, &Function)]) -> bool {
    functions.iter().any(|(name, function)| hop.candidates.includes(name, function))
}
