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
use crate::domain::{Domain, Function, Node, Path, Speaks};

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

    /// For a segment list from `start`, which is sent with `labels` labels.
    pub fn segments(&mut self, start: &'a str, stops: &[&'a str], labels: usize) -> u16 {
        let first = stops.first().and_then(|first| self.room(start, first, Form::Labels));
        let first = first.map(|room| room.saturating_sub(labels.max(1) * ENTRY_LEN));
        // A stack that a pop would empty gets an explicit null.
        let later = self.later_legs(stops, |_, sids| sids.max(1));
        first.into_iter().chain(later).min().and_then(|mtu| mtu.try_into().ok()).unwrap_or(u16::MAX)
    }

    /// The least room from one of `stops` to the next. `depth` gives the labels to a node, from the SIDs among them.
    fn later_legs(&mut self, stops: &[&'a str], depth: impl Fn(&Node, usize) -> usize) -> Option<usize> {
        let legs = stops.iter().zip(stops.iter().skip(1)).zip((0..stops.len().saturating_sub(1)).rev());
        let rooms = legs.filter_map(|((from, to), later_stops)| {
            let node = self.domain.nodes.get(*to)?;
            let sids = later_stops + usize::from(node.sr.is_some_and(|sr| !sr.php));
            Some(self.room(from, to, Form::Labels)?.saturating_sub(depth(node, sids) * ENTRY_LEN))
        });
        rooms.min()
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
        let (node, target) = (domain.nodes.get(from).filter(|_| from != to)?, domain.nodes.get(to)?);
        if let Some(&room) = self.rooms.get(&(from, to, form)) {
            return room;
        }
        let underlay = self.underlays.entry(from).or_insert_with(|| Underlay::new(domain, from, node, &[]));
        let first = [underlay.to_node(to, form), underlay.to_node_by_taps(to, form)]
            .iter()
            .flatten()
            .map(EncapPlan::room)
            .min()
            .map(usize::from);
        let stops = underlay.stops(to, form);
        // The labels for the target lie beneath the SIDs. A leg's own room allows for one entropy label already.
        let sff = match form {
            Form::Nsh(_) => 1 + usize::from(target.flow_label),
            Form::Units(overlay) => usize::from(!target.shares_labels_with(overlay.map(String::as_str))),
            _ => 0,
        };
        let entropy = |next: &Node| 2 * usize::from(target.entropy_label && !next.entropy_label);
        let later = self.later_legs(&stops, |next, sids| sids + entropy(next) + sff);
        let room = first.map(|first| first.min(later.unwrap_or(first)));
        *self.rooms.entry((from, to, form)).or_insert(room)
    }
}
