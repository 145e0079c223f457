//! This node's ready-made headers, each made once.

use dataplane::tables::{Encap, EncapPlan, NextHopGroup};
use hashbrown::HashMap;

use super::learned::KernelRouting;
use super::tunnels::OwnTunnel;
use super::underlay::{Adjacent, Form, Underlay};
use crate::domain::segment_list::Leg;

pub struct NextHopTable<'a> {
    pub underlay: Underlay<'a>,
    encaps: Vec<Encap>,
    tunnels: Vec<OwnTunnel>,
    kernel: Option<KernelRouting>,
    to_nodes: HashMap<(&'a str, Form<'a>), NextHopGroup>,
    of_entries: HashMap<(u32, Form<'a>), NextHopGroup>,
    to_neighbors: HashMap<(Vec<Adjacent>, Traffic), NextHopGroup>,
}

/// What goes to a neighbour with nothing but an Ethernet header on top.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Traffic {
    /// The domain's labels, which no edge port lets out, or plain IP.
    Inside,
    /// Labels that came from outside as a payload.
    Exit,
}

impl<'a> NextHopTable<'a> {
    pub fn new(underlay: Underlay<'a>) -> Self {
        Self {
            kernel: KernelRouting::new(&underlay),
            underlay,
            encaps: Vec::new(),
            tunnels: Vec::new(),
            to_nodes: HashMap::new(),
            of_entries: HashMap::new(),
            to_neighbors: HashMap::new(),
        }
    }

    pub fn add(&mut self, plans: impl IntoIterator<Item = EncapPlan>) -> NextHopGroup {
        let first = self.encaps.len() as u32;
        self.encaps.extend(plans.into_iter().map(|plan| Encap::new(&plan)));
        NextHopGroup { first, count: self.encaps.len() as u32 - first }
    }

    fn note_tunnels<'p>(&mut self, node: &str, plans: impl Iterator<Item = &'p EncapPlan>) {
        self.tunnels.extend(plans.filter_map(|plan| OwnTunnel::of(node, plan)));
    }

    pub fn node(&mut self, name: &'a str, form: Form<'a>) -> NextHopGroup {
        if let Some(&way) = self.to_nodes.get(&(name, form)) {
            return way;
        }
        let (plans, by_taps) = (self.underlay.to_node(name, form), self.underlay.to_node_by_taps(name, form));
        self.note_tunnels(name, plans.iter().chain(&by_taps));
        let mut way = self.add(plans);
        if let Some(kernel) = &mut self.kernel {
            way = kernel.add_tunnel(way, by_taps);
        }
        *self.to_nodes.entry((name, form)).or_insert(way)
    }

    /// For a leg that starts at this node.
    pub fn leg(&mut self, leg: &Leg<'a>, form: Form<'a>) -> NextHopGroup {
        let Some(entry) = leg.pin() else { return self.node(leg.to.unwrap_or_default(), form) };
        let Some(name) = leg.tunnel_end() else {
            let traffic = if entry.exit { Traffic::Exit } else { Traffic::Inside };
            return self.neighbors(self.underlay.neighbors_of(entry), traffic);
        };
        if let Some(&way) = self.of_entries.get(&(entry.label, form)) {
            return way;
        }
        let plans = self.underlay.on_leg(leg, form);
        self.note_tunnels(name, plans.iter());
        let way = self.add(plans);
        *self.of_entries.entry((entry.label, form)).or_insert(way)
    }

    pub fn neighbors(&mut self, neighbors: Vec<Adjacent>, traffic: Traffic) -> NextHopGroup {
        let key = (neighbors, traffic);
        if let Some(&way) = self.to_neighbors.get(&key) {
            return way;
        }
        let plans = key.0.iter().map(|&adjacent| {
            let plan = self.underlay.to_neighbor(adjacent, dataplane::wire::ethernet::ethertype::MPLS);
            EncapPlan { crosses_boundary: plan.crosses_boundary && traffic == Traffic::Inside, ..plan }
        });
        let way = self.add(plans.collect::<Vec<_>>());
        *self.to_neighbors.entry(key).or_insert(way)
    }

    pub fn finish(self) -> (Vec<Encap>, Option<KernelRouting>, Vec<OwnTunnel>) {
        (self.encaps, self.kernel, self.tunnels)
    }
}
