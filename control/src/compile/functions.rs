//! Each function of the domain, as this node sees it: attached here, or behind another node.

use dataplane::VrfId;
use dataplane::state::Identity;
use dataplane::tables::{self, NextHopGroup, Takes};

use super::Build;
use super::underlay::Form;
use crate::domain::{Function, Name, Side, Speaks, StackingLabels};

impl<'a> Build<'a> {
    pub(super) fn functions(&mut self) {
        let domain = self.domain;
        self.ids.identities.retain(|name, _| domain.functions.contains_key(name));
        self.out.functions =
            domain.functions.iter().map(|(name, function)| self.function(name, function)).collect();
    }

    fn function(&mut self, name: &Name, function: &'a Function) -> tables::Function {
        let is_local = function.node == self.name;
        let (takes, way, stacked_way) =
            if is_local { self.attached(name, function) } else { self.elsewhere(function) };
        let way_above_units = match (takes, &function.overlay) {
            (Takes::Nsh, None) if !is_local => self.next_hops.node(&function.node, Form::UnitsOverNsh),
            _ => NextHopGroup::default(),
        };
        let meter = self.ids.meters.of_function(name);
        let is_proxied = matches!(takes, Takes::Ip | Takes::Geneve);
        let [identity, outside_identity] =
            if is_proxied { self.identities(name) } else { Default::default() };
        let outside = (is_local && function.sides.is_some()).then(|| tables::Outside {
            way: self.next_hops.add(self.plan_into(name, function, Side::Outside)),
            identity: outside_identity,
            unsolicited: None,
            stacking_paths: Vec::new(),
        });
        tables::Function {
            takes,
            way,
            stacked_way,
            way_above_units,
            overlay: self.ids.overlay(function.overlay.as_ref()),
            vrf: VrfId::UNNAMED,
            labels: self.stacking_labels(function),
            meter,
            identity,
            outside: outside.map(Box::new),
            is_local,
            is_passive: function.passive,
            reclassify: function.reclassify,
            strip_unit: function.strip_unit,
            opaque_context: function.opaque_context,
            strangers: None,
        }
    }

    fn attached(&mut self, name: &str, function: &Function) -> (Takes, NextHopGroup, NextHopGroup) {
        let takes = match function.speaks {
            Speaks::Mpls => Takes::Labels,
            Speaks::Nsh => Takes::Nsh,
            Speaks::Ip => Takes::Ip,
            Speaks::Geneve => Takes::Geneve,
        };
        let way = self.next_hops.add(self.plan_into(name, function, Side::Inside));
        (takes, way, way)
    }

    fn elsewhere(&mut self, function: &'a Function) -> (Takes, NextHopGroup, NextHopGroup) {
        let form = self
            .domain
            .nodes
            .get(&function.node)
            .map_or(Form::Units(None), |node| Form::for_hops(function, node));
        let takes = if matches!(form, Form::Units(_)) { Takes::Labels } else { Takes::Nsh };
        let stacked_way = function
            .labels
            .map(|_| self.next_hops.node(&function.node, Form::Units(None)))
            .unwrap_or_default();
        (takes, self.next_hops.node(&function.node, form), stacked_way)
    }

    fn stacking_labels(&self, function: &Function) -> Option<tables::StackingLabels> {
        Some(match function.labels? {
            StackingLabels::Scoped { context, sf } => tables::StackingLabels::Scoped { context, sf },
            StackingLabels::Global(sf) => tables::StackingLabels::Global(sf),
            StackingLabels::UnderSid(sf) => tables::StackingLabels::UnderSid {
                index: self.domain.nodes.get(&function.node)?.sr?.index,
                sf,
            },
        })
    }

    /// One for each side. A function that is removed and added again gets new ones, and so none of its old flows.
    fn identities(&mut self, name: &Name) -> [Identity; 2] {
        let next = &mut self.ids.next_identity;
        let fresh = |_| {
            *next = next.wrapping_add(1);
            (Identity(*next), Default::default())
        };
        let sides = self.ids.identities.entry_ref(name).or_insert_with(|| std::array::from_fn(fresh));
        sides.each_ref().map(|(identity, _)| *identity)
    }
}
