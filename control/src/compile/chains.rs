//! Paths, as one flat array of hops.

use dataplane::PortId;
use dataplane::tables::{
    self, Exit, HopDetail, HopId, HopKind, Meaning, OverlayId, PathPayload, PayloadType, Side,
};
use dataplane::wire::flow;
use dataplane::wire::mpls::{ServiceIndex, Spi};
use hashbrown::{HashMap, HashSet};

use super::Build;
use super::next_hops::Traffic;
use super::revision::Earlier;
use crate::domain::{Domain, Goto, HashFields, Hop, Path, Payload};

impl<'a> Build<'a> {
    /// The hops of a path that `earlier` has are not read: each is a cache miss or several.
    pub(super) fn paths(&mut self, earlier: Option<Earlier>) {
        let paths = &self.domain.paths;
        let (mut count, mut placed) = (0, Vec::with_capacity(paths.len()));
        let contested = self.contested_spis();
        self.out.hashes_alike = true;
        for path in paths.values() {
            self.out.hashes_alike &= path.hash == HashFields::Ports;
            let first = (!path.hops.is_empty()).then_some(HopId(count as u32));
            self.first_hops.push(first);
            let Some(first) = first else { continue };
            let (overlay, spi) = (self.ids.overlay(path.overlay.as_ref()), Spi(path.spi));
            let is_label =
                self.node.shares_labels_with(path.overlay.as_deref()) && !contested.contains(&path.spi);
            self.name_path((overlay, spi), first, is_label);
            let kept = earlier.and_then(|earlier| earlier.hops(overlay, spi));
            let usable =
                kept.and_then(|kept| path.hops.get(..kept.len())).unwrap_or_else(|| usable_hops(path));
            count += usable.len();
            placed.push((path, overlay, usable, kept.unwrap_or_default()));
        }

        let mut hops = dataplane::memory::roomy_vec(count);
        for (path, overlay, usable, kept) in placed {
            for (at, hop) in usable.iter().enumerate() {
                let compiled = match kept.get(at) {
                    Some(&kept) => self.kept_hop(path, hop, kept),
                    None => self.new_hop(path, hop, overlay, (usable.len() - 1 - at) as u8),
                };
                if (compiled.kind, compiled.enter) == (HopKind::Stack, Side::Outside) {
                    self.note_stacked_outside(path.spi, &compiled);
                }
                let exits = compiled.left == 0 && compiled.carries.payload() != PayloadType::Ip;
                if (exits || compiled.kind == HopKind::Goto)
                    && let Some(detail) = self.detail(path, hop, compiled.left == 0)
                {
                    self.out.hop_details.insert(HopId(hops.len() as u32), detail);
                }
                hops.push(compiled);
            }
        }
        self.out.hops = hops.into();
        self.tables_of_stacks();
    }

    fn new_hop(&mut self, path: &'a Path, hop: &'a Hop, overlay: OverlayId, left: u8) -> tables::Hop {
        let kind = match (hop.stack, &hop.goto) {
            (true, _) if path.nsh_over_mpls => HopKind::StackOverNsh,
            (true, _) => HopKind::Stack,
            (false, Some(_)) => HopKind::Goto,
            (false, None) => HopKind::Swap,
        };
        let (si, group) = (ServiceIndex(hop.si), self.groups.of(path, hop, None));
        let (enter, bypass) = (self.entry_side(path, hop), hop.bypass);
        let meter = self.ids.meters.of_hop(overlay, Spi(path.spi), si);
        let vrf = self.ids.vrfs.of(path.vrf.as_ref());
        tables::Hop { enter, bypass, vrf, ..tables::Hop::new(si, left, kind, carries(path), group, meter) }
    }

    fn kept_hop(&mut self, path: &'a Path, hop: &'a Hop, kept: tables::Hop) -> tables::Hop {
        self.ids.meters.keep(kept.meter);
        // The side may follow from the path's reverse, which can have changed.
        let (group, enter) = (self.groups.successor(kept.group, path, hop), self.entry_side(path, hop));
        tables::Hop { group, enter, vrf: self.ids.vrfs.of(path.vrf.as_ref()), ..kept }
    }

    fn entry_side(&self, path: &Path, hop: &Hop) -> Side {
        if self.has_sides { self.domain.entry_side(path, hop).into() } else { Side::Inside }
    }

    /// A stacking unit names no hop, so the function must know which paths enter by its outside.
    fn note_stacked_outside(&mut self, spi: u32, hop: &tables::Hop) {
        for id in self.groups.members(hop.group) {
            let function = self.out.functions.get_mut(id.0 as usize);
            if let Some(paths) = function.and_then(|it| it.outside.as_mut()).map(|it| &mut it.stacking_paths)
            {
                paths.insert(paths.partition_point(|&known| known < spi), spi);
            }
        }
    }

    /// The SPIs of paths in different overlays that share this node's labels. `check` refuses them, and BGP can bring
    /// them. Such a label gets no meaning, as a packet could be of either overlay.
    fn contested_spis(&self) -> HashSet<u32> {
        if self.node.overlays.values().all(|overlay| overlay.label().is_some()) {
            return HashSet::new();
        }
        let mut overlays = HashMap::new();
        let sharing =
            self.domain.paths.values().filter(|it| self.node.shares_labels_with(it.overlay.as_deref()));
        sharing
            .filter(|it| *overlays.entry(it.spi).or_insert(&it.overlay) != &it.overlay)
            .map(|it| it.spi)
            .collect()
    }

    /// Of two paths with one SPI, the first stays.
    fn name_path(&mut self, (overlay, spi): (OverlayId, Spi), first: HopId, is_label: bool) {
        let is_named = overlay != OverlayId::UNNAMED;
        let meaning = if is_named { Meaning::OverlayPath(overlay) } else { Meaning::Path(first) };
        if !(is_label && self.out.labels.define(spi.0, meaning)) || is_named {
            self.out.nsh_paths.entry((overlay, spi)).or_insert(first);
        }
        self.spis_clash |= self.out.path(overlay, spi) != Some(first);
    }

    fn detail(&mut self, path: &'a Path, hop: &'a Hop, is_last: bool) -> Option<HopDetail> {
        let exit = match &path.payload {
            Payload::Ethernet { port } if is_last => {
                self.node.ports.get_index_of(port).map(|index| Exit::Port(PortId(index as u16)))
            }
            Payload::Mpls { via } if is_last => {
                let neighbors = self.next_hops.underlay.next_hops_in(path.vrf.as_ref(), *via);
                Some(Exit::Via(self.next_hops.neighbors(neighbors, Traffic::Exit)))
            }
            _ => None,
        };
        let gotos = self.gotos(path, hop);
        (gotos.goto.is_some() || exit.is_some())
            .then(|| HopDetail { exit: exit.unwrap_or_default(), ..gotos })
    }

    pub(super) fn hop_id(&self, path: usize, hop: usize) -> Option<HopId> {
        self.first_hops.get(path).copied().flatten().map(|first| HopId(first.0 + hop as u32))
    }
}

/// The compiled hops of the path that starts at `first`.
pub fn hops_from(hops: &[tables::Hop], first: Option<HopId>) -> &[tables::Hop] {
    let rest = first.and_then(|first| hops.get(first.0 as usize..)).unwrap_or_default();
    rest.first().and_then(|first| rest.get(..=usize::from(first.left))).unwrap_or_default()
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
    let hop =
        hop_index(path, goto.si).filter(|&hop| path.hops.get(hop).is_some_and(|hop| !path.stacks(hop)))?;
    (path.overlay == from.overlay).then_some((index, path, hop))
}

pub fn carries(path: &Path) -> PathPayload {
    let payload = match path.payload {
        Payload::Ip => PayloadType::Ip,
        Payload::Ethernet { .. } => PayloadType::Ethernet,
        Payload::Mpls { .. } => PayloadType::Mpls,
    };
    let hash =
        if path.hash == HashFields::Ports { flow::HashFields::Ports } else { flow::HashFields::Addresses };
    let carries = PathPayload::new(payload, hash);
    if path.nsh_over_mpls && path.hops.iter().any(|hop| hop.stack) {
        carries.with_units_over_nsh()
    } else {
        carries
    }
}
