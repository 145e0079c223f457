//! The label stack that a `steer` stands for (RFC 8595 sections 7 and 8).

use dataplane::tables::{Beneath, FunctionId, GroupId, PathPayload, PayloadType, Pick};
use dataplane::wire::metadata::{Indicator, Triple};
use dataplane::wire::mpls::{MAX_DEPTH, ServiceIndex, Spi, UNIT_LEN, Unit};

use super::Build;
use super::chains::{carries, hop_index, usable_hops};
use crate::domain::{Metadata, Path, Steer};

/// The units of a chain, first on top, and its metadata.
pub struct Layout<'a> {
    pub slots: Vec<Slot<'a>>,
    pub metadata: Vec<&'a Metadata>,
    /// The first path's.
    pub carries: PathPayload,
}

/// One unit.
#[derive(Clone, Copy)]
pub enum Slot<'a> {
    /// The swapping hops from `from` up to, but without, `to`.
    Run {
        index: usize,
        path: &'a Path,
        from: usize,
        to: usize,
    },
    StackHop {
        index: usize,
        path: &'a Path,
        at: usize,
        group: GroupId,
    },
    Function(FunctionId),
}

impl<'a> Build<'a> {
    /// None if it names something that does not exist, or needs too deep a stack.
    pub(super) fn layout(&mut self, steer: &Steer) -> Option<Layout<'a>> {
        let domain = self.domain;
        let mut slots = Vec::new();
        for (n, name) in steer.through.iter().enumerate() {
            let Some((index, _, path)) = domain.paths.get_full(name) else {
                slots.push(Slot::Function(FunctionId(domain.functions.get_index_of(name)? as u32)));
                continue;
            };
            let (hops, mut at) = (usable_hops(path), hop_index(path, steer.si.filter(|_| n == 0))?);
            while let Some(hop) = hops.get(at) {
                let (from, run) = (at, hops[at..].iter().take_while(|hop| !path.stacks(hop)).count());
                let only = steer.kind.filter(|_| slots.is_empty());
                at += run.max(1);
                slots.push(match run {
                    0 => Slot::StackHop { index, path, at: from, group: self.groups.of(path, hop, only) },
                    _ => Slot::Run { index, path, from, to: at },
                });
            }
        }
        let metadata: Vec<_> =
            steer.metadata.iter().map(|name| domain.metadata.get(name)).collect::<Option<_>>()?;
        let carries =
            steer.through.iter().find_map(|name| domain.paths.get(name)).map(carries).unwrap_or_default();
        let fits = !slots.is_empty() && 2 * slots.len() + 3 * metadata.len() <= MAX_DEPTH;
        fits.then_some(Layout { slots, metadata, carries })
    }

    /// The labels of the slots from `first` on, and a triple for each of `metadata`.
    pub(super) fn stack(
        &mut self,
        layout: &Layout<'a>,
        first: usize,
        metadata: &[(Indicator, u32)],
    ) -> Option<Beneath> {
        let in_band = metadata.iter().any(|&(indicator, _)| indicator == Indicator::Present);
        let ends_stack = in_band || layout.carries.payload() != PayloadType::Mpls;
        let (mut labels, mut picks) = (Vec::new(), Vec::new());
        for (n, &slot) in layout.slots.iter().enumerate().skip(first) {
            let bottom = ends_stack && metadata.is_empty() && n + 1 == layout.slots.len();
            let srgb = self.srgb_of_reader(layout, n);
            let unit_of = |id: FunctionId, spi| {
                Some(self.out.functions.get(id.0 as usize)?.labels?.unit(Spi(spi), srgb, bottom))
            };
            let unit = match slot {
                Slot::Run { path, from, .. } => {
                    Unit::swapping(Spi(path.spi), ServiceIndex(path.hops.get(from)?.si), path.ttl, bottom)
                }
                Slot::Function(id) => unit_of(id, 0)?,
                Slot::StackHop { path, group, .. } => {
                    let members = self.groups.members(group);
                    if members.len() > 1 || self.groups.is_sticky(group) {
                        picks.push(Pick {
                            at: (n - first) * UNIT_LEN,
                            group,
                            spi: Spi(path.spi),
                            srgb,
                            hash: carries(path).hash(),
                        });
                    }
                    unit_of(*members.first()?, path.spi)?
                }
            };
            labels.extend(unit.to_bytes());
        }
        for (n, &(indicator, label)) in metadata.iter().enumerate() {
            labels.extend(
                Triple { indicator, label, bottom: ends_stack && n + 1 == metadata.len() }.to_bytes(),
            );
        }
        Some(Beneath { labels: labels.into(), picks: picks.into(), context: None })
    }

    /// The stacking hops of a chain that is one path with `nsh-over-mpls`. Its first hop has the group `first`.
    pub(super) fn picks_over_nsh(&mut self, layout: &Layout<'a>, first: GroupId) -> Box<[Pick]> {
        let [Slot::Run { path, from, to, .. }] = *layout.slots else { return Box::default() };
        let stacking = path.hops[from..to].iter().enumerate().filter(|(_, hop)| hop.stack);
        let pick = |(n, hop)| Pick {
            at: 0,
            group: if n == 0 { first } else { self.groups.of(path, hop, None) },
            spi: Spi(path.spi),
            srgb: 0,
            hash: layout.carries.hash(),
        };
        stacking.map(pick).collect()
    }

    /// The SRGB of the node that finds slot `n` on top: the one that served the slot before, or the classifier.
    fn srgb_of_reader(&mut self, layout: &Layout<'a>, n: usize) -> u32 {
        let before = match n.checked_sub(1).and_then(|before| layout.slots.get(before)) {
            None => return self.out.srgb,
            Some(&Slot::Function(id)) => Some(id),
            Some(&Slot::StackHop { group, .. }) => self.groups.members(group).first().copied(),
            Some(&Slot::Run { path, to, .. }) => path.hops.get(to - 1).and_then(|last| {
                let group = self.groups.of(path, last, None);
                self.groups.members(group).first().copied()
            }),
        };
        let function = before.and_then(|id| self.domain.functions.get_index(id.0 as usize));
        function
            .and_then(|(_, function)| self.domain.nodes.get(&function.node)?.sr)
            .map_or(0, |sr| sr.srgb.first)
    }
}

impl Layout<'_> {
    /// The triples of the chain's own packets.
    pub fn triples(&self) -> Vec<(Indicator, u32)> {
        self.metadata.iter().map(|entry| (Indicator::Label, entry.label)).collect()
    }
}
