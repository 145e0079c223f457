//! The label table, but for the SPIs. Where two meanings clash, the first one given here stays.

use std::net::IpAddr;

use dataplane::tables::{FunctionId, GLOBAL_CONTEXT, Meaning, Ranges, StackingLabels, Switch};
use dataplane::wire::mpls::label;
use hashbrown::HashMap;
use serde::Serialize;

use super::Build;
use super::underlay::Form;
use crate::domain::segment_list::Leg;
use crate::domain::{self, Header, LabelEntry, LabelNext, Name, Node};

/// A label that means something on the node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct LabelRow {
    pub label: u32,
    #[serde(flatten)]
    pub usage: LabelUse,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum LabelUse {
    ExplicitNull,
    Transport,
    OwnSid,
    Sff {
        overlay: Option<Name>,
    },
    /// An empty `swap` pops.
    Sid {
        to: Name,
        swap: Vec<u32>,
    },
    Adjacency {
        to: Name,
        swap: Vec<u32>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        via: Vec<IpAddr>,
        #[serde(skip_serializing_if = "Option::is_none")]
        port: Option<Name>,
    },
    Static {
        via: Vec<IpAddr>,
        swap: Vec<u32>,
        #[serde(skip_serializing_if = "Option::is_none")]
        port: Option<Name>,
    },
    Context,
    /// Beneath the node's own SID.
    Function {
        function: Name,
    },
    Spi {
        path: Name,
    },
}

/// The table as it is built, with its rows for `show labels`.
#[derive(Default)]
struct Definitions<'a> {
    rows: Vec<LabelRow>,
    switches: Vec<Switch>,
    /// Each node's SF labels that lie beneath its SID.
    under_sids: HashMap<&'a Name, Vec<u32>>,
}

impl<'a> Build<'a> {
    pub(super) fn labels(&mut self) -> Vec<LabelRow> {
        let mut table = Definitions::default();
        for function in self.domain.functions.values() {
            if let Some(domain::StackingLabels::UnderSid(sf)) = function.labels {
                table.under_sids.entry(&function.node).or_default().push(sf);
            }
        }
        self.own_labels(&mut table);
        for entry in &self.node.labels {
            self.plain_entry(&mut table, entry);
        }
        for (name, node) in &self.domain.nodes {
            self.sid(&mut table, name, node);
        }
        self.stacking_units(&mut table);
        self.out.switches = table.switches.into();
        table.rows
    }

    fn own_labels(&mut self, table: &mut Definitions) {
        let node = self.node;
        for null in [label::IPV4_NULL, label::IPV6_NULL] {
            self.define(table, null, Meaning::Own, LabelUse::ExplicitNull);
        }
        if let Some(sid) = node.sr.and_then(|sr| sr.sid(sr.index)) {
            self.define(table, sid, Meaning::Own, LabelUse::OwnSid);
        }
        if let Some(&own) = node.transport_labels.last() {
            self.define(table, own, Meaning::Own, LabelUse::Transport);
        }
        let named = node.overlays.iter().filter_map(|(name, it)| Some((Some(name), it.label()?, it.header)));
        for (name, label, header) in
            node.sff_label.map(|label| (None, label, Header::Nsh)).into_iter().chain(named)
        {
            let overlay = self.ids.overlay(name);
            let meaning =
                if header == Header::Nsh { Meaning::Sff(overlay) } else { Meaning::Overlay(overlay) };
            self.define(table, label, meaning, LabelUse::Sff { overlay: name.cloned() });
        }
    }

    fn plain_entry(&mut self, table: &mut Definitions, entry: &'a LabelEntry) {
        let (via, port, swap) = (entry.via().to_vec(), entry.port.clone(), entry.swap.clone());
        let usage = match &entry.next {
            LabelNext::To(to) => LabelUse::Adjacency { to: to.clone(), swap, via, port },
            LabelNext::Via(_) => LabelUse::Static { via, swap, port },
        };
        let switch = self.switch(table, &self.domain.leg_of(self.name, entry), &entry.swap);
        self.define_switch(table, entry.label, switch, usage);
    }

    fn sid(&mut self, table: &mut Definitions, name: &'a Name, node: &Node) -> Option<()> {
        let sr = node.sr.filter(|_| name != self.name)?;
        let label = self.node.sr?.sid(sr.index)?;
        let swap = if sr.php { Vec::new() } else { vec![sr.sid(sr.index)?] };
        let switch = self.switch(table, &Leg::to_node(self.name, name), &swap);
        self.define_switch(table, label, switch, LabelUse::Sid { to: name.clone(), swap });
        Some(())
    }

    fn switch(&mut self, table: &Definitions, leg: &Leg<'a>, swap: &[u32]) -> Switch {
        let nodes = &self.domain.nodes;
        let keep_ttl = match leg.tunnel_end().and_then(|name| nodes.get_key_value(name)) {
            Some((name, node)) => {
                Ranges::of(sff_labels(node).chain(table.under_sids.get(name).into_iter().flatten().copied()))
            }
            // Any node may be the one behind that neighbour.
            None => Ranges::of(nodes.values().flat_map(sff_labels)),
        };
        let [way, way_without_entropy] =
            [Form::Labels, Form::LabelsWithEntropy].map(|form| self.next_hops.leg(leg, form));
        Switch {
            swap: swap.into(),
            way,
            way_without_entropy,
            may_leave_bare: leg.tunnel_end().is_none(),
            keep_ttl,
        }
    }

    fn stacking_units(&mut self, table: &mut Definitions) {
        for (index, name) in self.domain.functions.keys().enumerate() {
            let id = FunctionId(index as u32);
            let Some((labels, is_local)) =
                self.out.functions.get(index).and_then(|f| Some((f.labels?, f.is_local)))
            else {
                continue;
            };
            let unit = match labels {
                StackingLabels::Global(sf) => Some((GLOBAL_CONTEXT, sf)),
                StackingLabels::Scoped { context, sf } => {
                    self.define(table, context, Meaning::Context, LabelUse::Context);
                    Some((context, sf))
                }
                StackingLabels::UnderSid { index, sf } => {
                    if is_local {
                        self.define(
                            table,
                            sf,
                            Meaning::Function(id),
                            LabelUse::Function { function: name.clone() },
                        );
                    }
                    self.node.sr.and_then(|sr| sr.sid(index)).map(|sid| (sid, sf))
                }
            };
            if let Some(unit) = unit {
                self.out.stacked.entry(unit).or_insert(id);
            }
        }
    }

    fn define_switch(&mut self, table: &mut Definitions, label: u32, switch: Switch, usage: LabelUse) {
        self.define(table, label, Meaning::Switch(table.switches.len() as u32), usage);
        table.switches.push(switch);
    }

    fn define(&mut self, table: &mut Definitions, label: u32, meaning: Meaning, usage: LabelUse) {
        if self.out.labels.define(label, meaning) {
            table.rows.push(LabelRow { label, usage });
        }
    }
}

fn sff_labels(node: &Node) -> impl Iterator<Item = u32> {
    node.sff_label.into_iter().chain(node.overlays.values().filter_map(|overlay| overlay.label()))
}
