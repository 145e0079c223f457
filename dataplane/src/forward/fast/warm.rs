//! Loads what a burst will need of large tables ahead, so that its cache misses overlap and do not queue.
//!
//! It only guesses where the keys lie. A wrong guess costs a wasted load, and nothing else.

use arrayvec::ArrayVec;

use super::{Fast, Load, View};
use crate::Packet;
use crate::cpu::Isa;
use crate::forward::BURST;
use crate::memory::prefetch;
use crate::state::ProxyTable;
use crate::tables::{FunctionId, Hop, HopId, Meaning, Role, Takes, hop_at_or_below};
use crate::wire::ethernet::ethertype;
use crate::wire::mpls::{ENTRY_LEN, ServiceIndex, UNIT_LEN, label};
use crate::wire::{ipv4, ipv6, udp};

/// Up to this many hops and their meters stay in a core's own caches, where looking ahead costs more than it saves.
const CACHED_HOPS: usize = 8192;

impl<'a, I: Isa> Fast<'a, I> {
    #[inline(always)]
    pub fn warm(&mut self, packets: &mut [impl Packet]) {
        let proxy = self.proxy.filter(|table| table.is_large());
        if self.role != Role::Edge && (self.hops.len() > CACHED_HOPS || proxy.is_some()) {
            apart!(self.look_ahead(packets, proxy));
        }
    }

    #[inline(always)]
    fn look_ahead(&mut self, packets: &mut [impl Packet], proxy: Option<&ProxyTable>) -> Option<()> {
        let mut paths = ArrayVec::<&Hop, BURST>::new();
        for packet in packets.iter_mut().take(BURST) {
            if let Some(view) = View::new(packet.frame())
                && let Some(first) = self.warm_frame(&view, proxy)
            {
                prefetch(first);
                paths.push(first);
            }
        }
        for first in paths {
            self.meters.get(first.meter.0 as usize).into_iter().for_each(prefetch);
        }
        Some(())
    }

    /// Returns the first hop of the frame's path.
    #[inline(always)]
    fn warm_frame(&self, view: &View, proxy: Option<&ProxyTable>) -> Option<&'a Hop> {
        let (vlan, src, ethertype, at) = view.ethernet()?;
        let labels = match ethertype {
            ethertype::MPLS => at,
            _ if self.role == Role::Service => {
                self.warm_flow(proxy?, self.owners.find(Some(vlan), src)?, view.from(at)?);
                return None;
            }
            ethertype::IPV4 => at + ipv4::HEADER_LEN + udp::HEADER_LEN,
            _ => at + ipv6::HEADER_LEN + udp::HEADER_LEN,
        };
        let (first, unit) = self.path_at(view, labels)?;
        if let Some(table) = proxy.filter(|_| self.role == Role::Core) {
            let (_, hop) = hop_at_or_below(self.hops, first, ServiceIndex(view.byte(unit + ENTRY_LEN)?))?;
            self.warm_flow(table, hop.only, view.from(unit + UNIT_LEN)?);
        }
        self.hops.get(first.0 as usize)
    }

    /// The first hop of the path that a stack names, and where its unit lies.
    #[inline(always)]
    fn path_at(&self, view: &View, mut at: usize) -> Option<(HopId, usize)> {
        let mut first = self.labels.path(view.entry(at)?.label());
        if first.is_none() {
            if self.labels.meaning(view.entry(at)?.label()) == Meaning::Own {
                at += ENTRY_LEN;
            }
            if view.entry(at)?.label() == label::ELI {
                at += 2 * ENTRY_LEN;
            }
            first = self.labels.path(view.entry(at)?.label());
        }
        Some((first?, at))
    }

    #[inline(always)]
    fn warm_flow(&self, table: &ProxyTable, function: FunctionId, packet: &[u8]) -> Option<()> {
        let lane = self.lanes.get(function.0 as usize).filter(|lane| lane.takes == Takes::Ip)?;
        match packet.first()? >> 4 {
            4 => table.warm(&Load::<false>::new(packet)?.key(lane.identity)?),
            _ => table.warm(&Load::<true>::new(packet)?.key(lane.identity)?),
        }
        Some(())
    }
}
