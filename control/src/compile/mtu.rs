//! The largest payload that fits every link of a chain, as far as the domain describes them.

use dataplane::tables::{EncapPlan, FunctionId, PayloadType};
use dataplane::wire::ethernet::CONTROL_WORD;
use dataplane::wire::metadata::TRIPLE_LEN;
use dataplane::wire::mpls::{ENTRY_LEN, UNIT_LEN};
use dataplane::wire::{geneve, ipv4, ipv6, nsh, udp};
use hashbrown::{HashMap, HashSet};

use super::chains::{goto_target, usable_hops};
use super::groups::Groups;
use super::layout::{Layout, Slot};
use super::underlay::{Form, Underlay};
use crate::domain::segment_list::Leg;
use crate::domain::{Domain, Function, Path, Speaks};

/// Remembers each link's room, as many chains share few links.
pub struct PathMtu<'a> {
    domain: &'a Domain,
    underlays: HashMap<&'a str, Underlay<'a>>,
    rooms: HashMap<(&'a str, &'a str, Form<'a>), Option<usize>>,
}

/// The bytes above the payload at one point of a chain, in each form.
#[derive(Clone, Copy)]
struct Headers {
    as_labels: usize,
    as_nsh: usize,
    stacked: bool,
}

type Nodes<'a> = HashSet<&'a str>;

impl<'a> PathMtu<'a> {
    pub fn new(domain: &'a Domain) -> Self {
        Self { domain, underlays: HashMap::new(), rooms: HashMap::new() }
    }

    /// For a chain that starts at the node `start`, and whose NSH would have `context_len` bytes of context.
    pub fn chain(
        &mut self,
        groups: &mut Groups<'a>,
        start: &'a str,
        layout: &Layout<'a>,
        context_len: usize,
    ) -> u16 {
        let control_word =
            if layout.carries.payload() == PayloadType::Ethernet { CONTROL_WORD.len() } else { 0 };
        let (mut mtu, mut nodes) = (usize::MAX, Nodes::from_iter([start]));
        for (n, &slot) in layout.slots.iter().enumerate() {
            let headers = Headers {
                as_labels: (layout.slots.len() - n) * UNIT_LEN
                    + layout.metadata.len() * TRIPLE_LEN
                    + control_word,
                as_nsh: nsh::HEADER_LEN + context_len,
                stacked: !matches!(slot, Slot::Run { .. }),
            };
            nodes = match slot {
                Slot::Function(id) => self.visit(&nodes, &[id], headers, &mut mtu),
                Slot::StackHop { group, .. } => self.visit(&nodes, groups.members(group), headers, &mut mtu),
                Slot::Run { index, path, from, .. } => {
                    self.run(groups, nodes, (index, path, from), headers, &mut mtu)
                }
            };
        }
        mtu.try_into().unwrap_or(u16::MAX)
    }

    /// For a segment list. Its payload is IP, or else labels.
    pub fn segments(&mut self, legs: &[Leg<'a>], is_ip: bool) -> u16 {
        // In a tunnel, a stack that a pop would empty gets an explicit null.
        let depth = |leg: &Leg| leg.depth.max((is_ip && leg.tunnel_end().is_some()).into());
        self.least_room(legs, depth).and_then(|mtu| mtu.try_into().ok()).unwrap_or(u16::MAX)
    }

    /// What is left on the narrowest of `legs`, beneath as many labels as `depth` gives for each.
    fn least_room(&mut self, legs: &[Leg<'a>], depth: impl Fn(&Leg) -> usize) -> Option<usize> {
        let room = |leg: &Leg<'a>| {
            let room = match leg.pin() {
                Some(_) => narrowest(&self.underlay(leg.from)?.on_leg(leg, Form::Labels)),
                None => self.room(leg.from, leg.to?, Form::Labels),
            };
            Some(room?.saturating_sub(depth(leg) * ENTRY_LEN))
        };
        legs.iter().filter_map(room).min()
    }

    /// Follows swapping hops and their gotos. Returns the nodes on which the unit may be popped.
    fn run(
        &mut self,
        groups: &mut Groups<'a>,
        nodes: Nodes<'a>,
        first: (usize, &'a Path, usize),
        headers: Headers,
        mtu: &mut usize,
    ) -> Nodes<'a> {
        let (mut ends, mut seen, mut pending) = (Nodes::new(), HashSet::new(), vec![(first, nodes)]);
        while let Some(((index, path, at), mut nodes)) = pending.pop() {
            nodes.retain(|&node| seen.insert((index, at, node)));
            let Some(hop) = usable_hops(path).get(at).filter(|hop| !path.stacks(hop)) else {
                ends.extend(nodes);
                continue;
            };
            if nodes.is_empty() {
                continue;
            }
            let group = groups.of(path, hop, None);
            pending.push(((index, path, at + 1), self.visit(&nodes, groups.members(group), headers, mtu)));
            let targets = hop.gotos().filter_map(|goto| goto_target(self.domain, path, goto));
            pending.extend(targets.map(|target| (target, nodes.clone())));
        }
        ends
    }

    /// Lowers `mtu` to what gets from any of `nodes` to any of `functions`. Returns those functions' nodes.
    fn visit(
        &mut self,
        nodes: &Nodes<'a>,
        functions: &[FunctionId],
        headers: Headers,
        mtu: &mut usize,
    ) -> Nodes<'a> {
        let domain = self.domain;
        let mut reached = HashSet::new();
        for (_, function) in functions.iter().filter_map(|id| domain.functions.get_index(id.0 as usize)) {
            let Some(node) = domain.nodes.get(&function.node) else { continue };
            *mtu = self.to_function(function, headers).unwrap_or(*mtu).min(*mtu);
            let form = if headers.stacked { Form::Units(None) } else { Form::for_hops(function, node) };
            if reached.insert((function.node.as_str(), form)) {
                let added = if matches!(form, Form::Units(_)) { headers.as_labels } else { headers.as_nsh };
                let rooms = nodes.iter().filter_map(|from| self.room(from, &function.node, form));
                *mtu = rooms.fold(*mtu, |mtu, room| mtu.min(room.saturating_sub(added)));
            }
        }
        reached.into_iter().map(|(node, _)| node).collect()
    }

    fn to_function(&self, function: &Function, headers: Headers) -> Option<usize> {
        let ports = &self.domain.nodes.get(&function.node)?.ports;
        let mtu = function.attachments().filter_map(|(_, side)| Some(ports.get(&side.port)?.mtu)).min()?;
        let added = match function.speaks {
            Speaks::Ip => 0,
            Speaks::Geneve => {
                let ip = if function.address?.is_ipv4() { ipv4::HEADER_LEN } else { ipv6::HEADER_LEN };
                ip + udp::HEADER_LEN + geneve::HEADER_LEN
            }
            Speaks::Nsh => headers.as_nsh,
            Speaks::Mpls if function.strip_unit => headers.as_labels - UNIT_LEN,
            Speaks::Mpls => headers.as_labels,
        };
        Some(usize::from(mtu).saturating_sub(added))
    }

    /// None on the same node, and where there is no way.
    fn room(&mut self, from: &'a str, to: &'a str, form: Form<'a>) -> Option<usize> {
        let domain = self.domain;
        let target = domain.nodes.get(to).filter(|_| from != to)?;
        if let Some(&room) = self.rooms.get(&(from, to, form)) {
            return room;
        }
        let underlay = self.underlay(from)?;
        let plans = [underlay.to_node(to, form), underlay.to_node_by_taps(to, form)].concat();
        let (first, list) = (narrowest(&plans), underlay.segments_to(to, form)?);
        // The labels for the target lie beneath the SIDs. A leg's own room allows for one entropy label already.
        let sff = match form {
            Form::Nsh(_) => 1 + usize::from(target.flow_label),
            Form::Units(overlay) => usize::from(!target.shares_labels_with(overlay.map(String::as_str))),
            _ => 0,
        };
        let has_entropy = |leg: &Leg| {
            leg.tunnel_end().and_then(|next| domain.nodes.get(next)).is_some_and(|next| next.entropy_label)
        };
        let entropy = |leg: &Leg| 2 * usize::from(target.entropy_label && !has_entropy(leg));
        let later = self.least_room(list.legs.get(1..)?, |leg| leg.depth + entropy(leg) + sff);
        let room = first.map(|first| first.min(later.unwrap_or(first)));
        *self.rooms.entry((from, to, form)).or_insert(room)
    }

    fn underlay(&mut self, name: &'a str) -> Option<&Underlay<'a>> {
        let (domain, node) = (self.domain, self.domain.nodes.get(name)?);
        Some(self.underlays.entry(name).or_insert_with(|| Underlay::new(domain, name, node, &[])))
    }
}

fn narrowest(plans: &[EncapPlan]) -> Option<usize> {
    plans.iter().map(EncapPlan::room).min().map(usize::from)
}
