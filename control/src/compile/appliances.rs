//! The hops that this node's Geneve appliances serve, each paired with the hop that replies take.

use dataplane::tables::{ApplianceHop, FunctionId, Hop, HopId, HopKind, HopName, Takes};
use dataplane::wire::mpls::Spi;
use hashbrown::{HashMap, HashSet};

use super::Build;
use super::attachments::neighbor;
use super::chains::{goto_target, hops_from};
use super::layout::Slot;
use crate::domain::Side;

impl Build<'_> {
    pub(super) fn appliances(&mut self) {
        let mut appliances = HashSet::new();
        let functions = (0..).map(FunctionId).zip(&self.out.functions).zip(self.domain.functions.values());
        for ((id, _), function) in functions.filter(|((_, compiled), _)| compiled.takes == Takes::Geneve) {
            if let Some(address) = function.attachment(Side::Inside).and_then(|at| neighbor(self.node, &at)) {
                self.out.appliances.by_address.entry(address).or_insert(id);
                appliances.insert(id);
            }
        }
        if appliances.is_empty() {
            return;
        }
        let (layered, reverses) = (self.layered_paths(), self.reverses());
        for (index, (path, &first)) in self.domain.paths.values().zip(&self.first_hops).enumerate() {
            let (Some(first), overlay) = (first, self.ids.overlay(path.overlay.as_ref())) else { continue };
            for (at, hop) in (0..=u8::MAX).zip(self.hops_of(index).to_vec()) {
                let is_served = self.groups.members(hop.group).iter().any(|id| appliances.contains(id));
                if !is_served || hop.kind == HopKind::Stack {
                    continue;
                }
                let name = HopName::new(Spi(path.spi), hop.si);
                let pair = |&reverse| self.paired_hop((index, at.into()), reverse, &appliances);
                let served = ApplianceHop {
                    at: HopId(first.0 + u32::from(at)),
                    reverse: reverses.get(&index).and_then(pair).unwrap_or(name),
                    ttl: path.ttl.saturating_sub(at).max(1),
                    is_plain: !layered.contains(&index),
                };
                self.out.appliances.hops.entry((overlay, name)).or_insert(served);
            }
        }
    }

    fn hops_of(&self, path: usize) -> &[Hop] {
        hops_from(&self.out.hops, self.first_hops.get(path).copied().flatten())
    }

    /// Each path's reverse, whichever of the two names the other. A path that is its own has none.
    fn reverses(&self) -> HashMap<usize, usize> {
        let paths = &self.domain.paths;
        let named = paths.values().enumerate();
        let named =
            named.filter_map(|(index, path)| Some((index, paths.get_index_of(path.reverse.as_ref()?)?)));
        let named = named.filter(|(index, reverse)| index != reverse);
        named.clone().map(|(index, reverse)| (reverse, index)).chain(named).collect()
    }

    /// The hop of `reverse` that shares an appliance with this one. Of several passes, the first pairs with the last.
    fn paired_hop(
        &self,
        (index, at): (usize, usize),
        reverse: usize,
        appliances: &HashSet<FunctionId>,
    ) -> Option<HopName> {
        let (hops, members) = (self.hops_of(index), |hop: &Hop| self.groups.members(hop.group));
        let own = members(hops.get(at)?);
        let shares = |hop: &&Hop| {
            let is_shared = |id: &FunctionId| appliances.contains(id) && own.contains(id);
            hop.kind != HopKind::Stack && members(hop).iter().any(is_shared)
        };
        let earlier = hops.iter().take(at).filter(shares).count();
        let paired = self.hops_of(reverse).iter().rev().filter(shares).nth(earlier)?;
        Some(HopName::new(Spi(self.domain.paths.get_index(reverse)?.1.spi), paired.si))
    }

    /// The paths whose unit may have something beneath it, by a rule or after a `goto` from such a path.
    fn layered_paths(&mut self) -> HashSet<usize> {
        let mut pending = Vec::new();
        for (layout, context) in self.imposed() {
            let carries_more = !layout.metadata.is_empty() || context.is_some();
            let covering = layout.slots.iter().rev().skip(usize::from(!carries_more));
            pending.extend(covering.filter_map(|slot| match slot {
                Slot::Run { index, .. } => Some(*index),
                _ => None,
            }));
        }
        let mut layered = HashSet::new();
        while let Some(index) = pending.pop() {
            if let Some((_, path)) = self.domain.paths.get_index(index).filter(|_| layered.insert(index)) {
                let gotos = path.hops.iter().flat_map(|hop| hop.gotos());
                pending.extend(gotos.filter_map(|goto| Some(goto_target(self.domain, path, goto)?.0)));
            }
        }
        layered
    }
}
