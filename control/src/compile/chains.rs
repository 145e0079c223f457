//! Paths, as one flat array of hops.

use dataplane::PortId;
use dataplane::tables::{
    self, Carries, Exit, FunctionId, HopDetail, HopId, HopKind, Meaning, OverlayId, PayloadType,
};
use dataplane::wire::flow;
use dataplane::wire::mpls::{ServiceIndex, Spi};
use hashbrown::HashMap;

use super::Build;
use super::matcher::matcher;
use super::ways::Passage;
use crate::domain::{Domain, Goto, HashFields, Hop, Path, Payload};

impl<'a> Build<'a> {
    pub(super) fn paths(&mut self) {
        let paths = &self.domain.paths;
        let mut count = 0;
        let mut place = |path: &Path| {
            let first = HopId(count as u32);
            count += usable_hops(path).len();
            (count > first.0 as usize).then_some(first)
        };
        self.first_hops = paths.values().map(&mut place).collect();

        let (mut hops, mut details) = (dataplane::memory::roomy_vec(count), HashMap::new());
        for path in paths.values().filter(|path| !path.hops.is_empty()) {
            let (overlay, spi) = (self.lasting.overlay(path.overlay.as_ref()), Spi(path.spi));
            self.name_path(overlay, spi, HopId(hops.len() as u32));
            let usable = usable_hops(path);
            for (hop, left) in usable.iter().zip((0..usable.len()).rev()) {
                details.extend(
                    self.detail(path, hop, left == 0).map(|detail| (HopId(hops.len() as u32), detail)),
                );
                let kind = match (hop.stack, &hop.goto) {
                    (true, _) => HopKind::Stack,
                    (false, Some(_)) => HopKind::Goto,
                    (false, None) => HopKind::Swap,
                };
                let (si, group) = (ServiceIndex(hop.si), self.groups.of(path, hop, None));
                let meter = self.lasting.meters.of_hop(overlay, spi, si);
                let only = match (self.groups.members(group), kind, &path.payload) {
                    (&[only], HopKind::Swap, Payload::Ip) => only,
                    _ => FunctionId::NONE,
                };
                hops.push(tables::Hop {
                    si,
                    left: left as u8,
                    kind,
                    carries: carries(path),
                    group,
                    meter,
                    only,
                });
            }
        }
        (self.out.hops, self.out.hop_details) = (hops.into(), details);
    }

    /// Of two paths with one SPI, the first stays.
    fn name_path(&mut self, overlay: OverlayId, spi: Spi, first: HopId) {
        if overlay != OverlayId::UNNAMED || !self.out.labels.define(spi.0, Meaning::Path(first)) {
            self.out.nsh_paths.entry((overlay, spi)).or_insert(first);
        }
    }

    fn detail(&mut self, path: &Path, hop: &Hop, is_last: bool) -> Option<HopDetail> {
        let exit = match &path.payload {
            Payload::Ethernet { port } if is_last => {
                self.node.ports.get_index_of(port).map(|index| Exit::Port(PortId(index as u16)))
            }
            Payload::Mpls { via } if is_last => {
                let neighbors = self.ways.underlay.next_hops(*via);
                Some(Exit::Via(self.ways.neighbors(neighbors, Passage::Exit)))
            }
            _ => None,
        };
        let goto = hop.goto.as_deref().filter(|_| !hop.stack).map(|goto| self.goto(path, goto));
        (goto.is_some() || exit.is_some()).then(|| HopDetail { goto, exit: exit.unwrap_or_default() })
    }

    fn goto(&self, from: &Path, goto: &Goto) -> tables::Goto {
        let target = goto_target(self.domain, from, goto);
        tables::Goto {
            spi: Spi(target.map_or(0, |(_, path, _)| path.spi)),
            hop: target.and_then(|(index, _, hop)| self.hop_id(index, hop)),
            when: goto.when.as_ref().map(|when| matcher(when, false)),
        }
    }

    pub(super) fn hop_id(&self, path: usize, hop: usize) -> Option<HopId> {
        self.first_hops.get(path).copied().flatten().map(|first| HopId(first.0 + hop as u32))
    }
}

/// The hops up to the first whose SI does not fall.
pub fn usable_hops(path: &Path) -> &[Hop] {
    let rises = path.hops.windows(2).position(|pair| pair[1].si >= pair[0].si);
    &path.hops[..rises.map_or(path.hops.len(), |last| last + 1)]
}

/// The place of the hop that `si` names, reduced as a forwarder would; by default the first.
pub fn hop_index(path: &Path, si: Option<u8>) -> Option<usize> {
    usable_hops(path).iter().position(|hop| si.is_none_or(|si| hop.si <= si))
}

/// The path that `goto` leads to, with its place in the domain, and the place of the hop.
pub fn goto_target<'a>(domain: &'a Domain, from: &Path, goto: &Goto) -> Option<(usize, &'a Path, usize)> {
    let (index, _, path) = domain.paths.get_full(&goto.path)?;
    let hop = hop_index(path, goto.si).filter(|&hop| path.hops.get(hop).is_some_and(|hop| !hop.stack))?;
    (path.overlay == from.overlay).then_some((index, path, hop))
}

pub fn carries(path: &Path) -> Carries {
    let payload = match path.payload {
        Payload::Ip => PayloadType::Ip,
        Payload::Ethernet { .. } => PayloadType::Ethernet,
        Payload::Mpls { .. } => PayloadType::Mpls,
    };
    let hash =
        if path.hash == HashFields::Ports { flow::HashFields::Ports } else { flow::HashFields::Addresses };
    Carries::new(payload, hash)
}
