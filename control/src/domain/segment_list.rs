//! A segment list as labels, and where those lead, as far as the domain tells.

use std::net::{IpAddr, Ipv4Addr};

use dataplane::wire::mpls::{MAX_DEPTH, label};

use super::keys::label_in;
use super::{Domain, LabelEntry, LabelNext, Node, Payload, Sr};

/// What labels from outside ride as on a segment list, which has no `exit`.
pub static LABELLED: Payload = Payload::Mpls { via: IpAddr::V4(Ipv4Addr::UNSPECIFIED) };

#[derive(Clone, Copy)]
pub enum Segment<'a> {
    Node(&'a str),
    /// One that the node before it reads, such as an adjacency SID.
    Label(u32),
}

/// The way from one node that reads labels to the next.
#[derive(Clone, Copy)]
pub struct Leg<'a> {
    pub from: &'a str,
    /// None for a router that the domain does not describe.
    pub to: Option<&'a str>,
    /// None for the ordinary way to a node.
    pub entry: Option<&'a LabelEntry>,
    /// How many labels of the list travel on it.
    pub depth: usize,
}

pub struct SegmentList<'a> {
    /// What the ingress sends on the first leg, outermost first.
    pub labels: Vec<u32>,
    pub legs: Vec<Leg<'a>>,
    pub end: Reader<'a>,
}

/// Who reads the next label.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reader<'a> {
    Node(&'a str),
    /// Nobody: this node has no entry for `label`, which the segment at `index` brought. It may yet learn one.
    Lost {
        node: &'a str,
        label: u32,
        index: usize,
    },
    Unknown,
}

/// A node is named where no label can stand for it: the SRGB before it is not known, or it has no SID there.
pub struct NoSid {
    pub index: usize,
}

impl Sr {
    /// The label that stands for `index` on this node, if its SRGB has one.
    pub(crate) fn sid(&self, index: u32) -> Option<u32> {
        self.srgb.first.checked_add(index).filter(|&label| label <= self.srgb.last)
    }

    /// What the node before it swaps its SID for. With penultimate-hop popping that is nothing.
    pub(crate) fn label_on_arrival(&self) -> Option<u32> {
        self.sid(self.index).filter(|_| !self.php)
    }
}

impl Node {
    /// Whether `label` only says "this node".
    fn pops(&self, label: u32) -> bool {
        matches!(label, label::IPV4_NULL | label::IPV6_NULL)
            || self.transport_labels.last() == Some(&label)
            || self.sr.and_then(|sr| sr.sid(sr.index)) == Some(label)
    }

    pub(crate) fn has_address(&self, address: IpAddr) -> bool {
        let mut of_ports = self.ports.values().flat_map(|port| &port.addresses);
        self.endpoint.contains(&address) || of_ports.any(|own| own.addr() == address)
    }
}

impl Domain {
    /// A number is a label, unless a node has that name.
    pub(crate) fn segment<'a>(&self, text: &'a str) -> Segment<'a> {
        let label = Some(text).filter(|_| !self.nodes.contains_key(text)).and_then(label_in);
        label.map_or(Segment::Node(text), Segment::Label)
    }

    /// What the node `ingress` makes of `segments`.
    pub(crate) fn segment_list<'a>(
        &'a self,
        ingress: &'a str,
        segments: impl IntoIterator<Item = Segment<'a>>,
    ) -> Result<SegmentList<'a>, NoSid> {
        let segments: Vec<_> = segments.into_iter().collect();
        let mut list = SegmentList { labels: Vec::new(), legs: Vec::new(), end: Reader::Node(ingress) };
        for (index, &segment) in segments.iter().enumerate() {
            let (beneath, has_left) = (segments.len() - index - 1, !list.legs.is_empty());
            let mut stack = Vec::new();
            match (segment, list.end) {
                (Segment::Node(name), Reader::Node(from)) if !has_left => {
                    if name != from {
                        let sr = self.nodes.get(name).and_then(|node| node.sr).ok_or(NoSid { index })?;
                        list.labels.extend(sr.label_on_arrival());
                        list.go(Leg { depth: list.labels.len() + beneath, ..Leg::to_node(from, name) });
                    }
                }
                (Segment::Node(name), Reader::Node(from)) => {
                    let sr = |name: &str| self.nodes.get(name)?.sr;
                    stack.push(
                        sr(from)
                            .zip(sr(name))
                            .and_then(|(from, to)| from.sid(to.index))
                            .ok_or(NoSid { index })?,
                    );
                }
                (Segment::Node(_), _) => return Err(NoSid { index }),
                (Segment::Label(label), _) => stack.push(label),
            }
            list.labels.extend(stack.iter().filter(|_| has_left));
            list.follow(self, stack, (index, beneath));
        }
        Ok(list)
    }

    /// The way of chain traffic from `from` to the node `to`: straight there, or by its `segments-to`.
    pub(crate) fn detour<'a>(&'a self, from: &'a str, to: &'a str) -> Result<SegmentList<'a>, NoSid> {
        let written = self.nodes.get(from).and_then(|node| node.segments_to.get(to)).into_iter().flatten();
        let passed = written.filter(|&text| text != to && text != from).map(|text| self.segment(text));
        let list = self.segment_list(from, passed.clone())?;
        match list.end {
            Reader::Node(_) if list.legs.is_empty() => Ok(SegmentList::straight(from, to)),
            Reader::Node(end) if end == to => Ok(list),
            _ => self.segment_list(from, passed.chain([Segment::Node(to)])),
        }
    }

    /// Where the node `from` sends `label`, and what it swaps it for.
    pub(crate) fn switched<'a>(&'a self, from: &'a str, label: u32) -> Option<(Leg<'a>, Vec<u32>)> {
        let node = self.nodes.get(from)?;
        if let Some(entry) = node.labels.iter().find(|entry| entry.label == label) {
            return Some((self.leg_of(from, entry), entry.swap.clone()));
        }
        let index = label.checked_sub(node.sr.filter(|sr| sr.srgb.contains(label))?.srgb.first)?;
        let mut nodes = self.nodes.iter().filter_map(|(name, node)| Some((name, node.sr?)));
        let (to, sr) = nodes.find(|(_, sr)| sr.index == index)?;
        Some((Leg::to_node(from, to), sr.label_on_arrival().into_iter().collect()))
    }

    /// Where several nodes share an entry's flows, one that is not foreign stands for all.
    pub(crate) fn leg_of<'a>(&'a self, from: &'a str, entry: &'a LabelEntry) -> Leg<'a> {
        let to = match &entry.next {
            LabelNext::To(to) => Some(to),
            LabelNext::Via(via) => {
                let owns = |node: &Node| via.iter().any(|&address| node.has_address(address));
                let owners = self.nodes.iter().filter(|(name, node)| *name != from && owns(node));
                owners.min_by_key(|(_, node)| node.is_foreign()).map(|(name, _)| name)
            }
        };
        Leg { from, to: to.map(String::as_str), entry: Some(entry), depth: 0 }
    }
}

impl<'a> Leg<'a> {
    pub fn to_node(from: &'a str, to: &'a str) -> Self {
        Self { from, to: Some(to), entry: None, depth: 0 }
    }

    /// Its entry, if that names next hops or a port.
    pub fn pin(&self) -> Option<&'a LabelEntry> {
        self.entry.filter(|entry| entry.port.is_some() || !entry.via().is_empty())
    }

    /// The node whose tunnel it takes. None where labels go to a neighbour as they are.
    pub fn tunnel_end(&self) -> Option<&'a str> {
        self.to.filter(|_| !self.entry.is_some_and(|entry| matches!(entry.next, LabelNext::Via(_))))
    }
}

impl<'a> SegmentList<'a> {
    pub fn straight(from: &'a str, to: &'a str) -> Self {
        Self { labels: Vec::new(), legs: vec![Leg::to_node(from, to)], end: Reader::Node(to) }
    }

    fn go(&mut self, leg: Leg<'a>) {
        self.end = leg.to.map_or(Reader::Unknown, Reader::Node);
        self.legs.push(leg);
    }

    /// Lets the nodes read `stack`, whose top is its end. It stands for the segment at `index`, above `beneath` more.
    fn follow(&mut self, domain: &'a Domain, mut stack: Vec<u32>, (index, beneath): (usize, usize)) {
        let most_legs = self.legs.len() + MAX_DEPTH;
        while let (Some(label), Reader::Node(node)) = (stack.pop(), self.end) {
            if domain.nodes.get(node).is_some_and(|node| node.pops(label)) {
                continue;
            }
            match domain.switched(node, label) {
                None => self.end = Reader::Lost { node, label, index },
                // The entries make a ring.
                Some(_) if self.legs.len() == most_legs => self.end = Reader::Unknown,
                Some((leg, swap)) => {
                    stack.extend(swap.iter().rev());
                    if self.legs.is_empty() {
                        self.labels = swap;
                    }
                    self.go(Leg { depth: stack.len() + beneath, ..leg });
                }
            }
        }
    }
}
