//! This node's ready-made headers, each made once.

use dataplane::tables::{Encap, EncapPlan, NextHopGroup};
use hashbrown::HashMap;

use super::learned::KernelRouting;
use super::underlay::{Adjacent, Form, Underlay};

pub struct NextHopTable<'a> {
    pub underlay: Underlay<'a>,
    encaps: Vec<Encap>,
    kernel: Option<KernelRouting>,
    to_nodes: HashMap<(&'a str, Form<'a>), NextHopGroup>,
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
            to_nodes: HashMap::new(),
            to_neighbors: HashMap::new(),
        }
    }

    pub fn add(&mut self, plans: impl IntoIterator<Item = EncapPlan>) -> NextHopGroup {
        let first = self.encaps.len() as u32;
        self.encaps.extend(plans.into_iter().map(|plan| Encap::new(&plan)));
        NextHopGroup { first, count: self.encaps.len() as u32 - first }
    }

    pub fn node(&mut self, name: &'a str, form: Form<'a>) -> NextHopGroup {
        if let Some(&way) = self.to_nodes.get(&(name, form)) {
            return way;
        }
        let mut way = self.add(self.underlay.to_node(name, form));
        if let Some(kernel) = &mut self.kernel {
            way = kernel.add_tunnel(way, self.underlay.to_node_by_taps(name, form));
        }
        *self.to_nodes.entry((name, form)).or_insert(way)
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

    pub fn finish(self) -> (Vec<Encap>, Option<KernelRouting>) {
        (self.encaps, self.kernel)
    }
}
