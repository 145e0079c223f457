//! Loads what a burst will need of large tables ahead, so that its cache misses overlap and do not queue.
//!
//! It only guesses where the keys lie. A wrong guess costs a wasted load, and nothing else.

use arrayvec::ArrayVec;

use super::{At, Fast, Window};
use crate::Packet;
use crate::memory::prefetch;
use crate::state::{FlowKey, ProxyTable};
use crate::tables::{FunctionId, Hop, HopId, Meaning, Role, Takes, hop_at_or_below};
use crate::wire::ethernet::ethertype;
use crate::wire::mpls::{ENTRY_LEN, ServiceIndex, UNIT_LEN, label};
use crate::wire::{Mac, ipv4, ipv6, udp};

/// Up to this many hops and their meters stay in a core's own caches, where looking ahead costs more than it saves.
const CACHED_HOPS: usize = 8192;
const LOOKAHEAD: usize = 64;

impl Fast<'_> {
    #[inline(always)]
    pub fn warm<P: Packet>(&self, packets: &mut [P]) {
        let proxy = self.compiled.proxy.as_deref().filter(|table| table.is_large());
        if self.port.role != Role::Edge && (self.hops.len() > CACHED_HOPS || proxy.is_some()) {
            self.look_ahead(packets, proxy);
        }
    }

    #[inline(never)]
    fn look_ahead<P: Packet>(&self, packets: &mut [P], proxy: Option<&ProxyTable>) {
        let mut paths = ArrayVec::<&Hop, LOOKAHEAD>::new();
        for frame in
            packets.iter_mut().take(LOOKAHEAD).filter_map(|packet| Window::new(packet.frame(), false))
        {
            let (vlan, ethertype, at) = frame.ethernet();
            let labels = match ethertype {
                ethertype::MPLS => at,
                _ if self.port.role == Role::Service => {
                    let owner = self.owners.find(Some(vlan), Mac(frame.get(At::START, 6)));
                    proxy.zip(owner).and_then(|(table, owner)| self.warm_flow(table, owner, &frame, at));
                    continue;
                }
                ethertype::IPV4 => at + ipv4::HEADER_LEN + udp::HEADER_LEN,
                _ => at + ipv6::HEADER_LEN + udp::HEADER_LEN,
            };
            let Some((first, unit)) = self.path_at(&frame, labels) else { continue };
            paths.extend(self.hops.get(first.0 as usize).inspect(|&hop| prefetch(hop)));
            if let Some(table) = proxy.filter(|_| self.port.role == Role::Core) {
                let hop = hop_at_or_below(self.hops, first, ServiceIndex(frame.byte(unit, ENTRY_LEN)));
                hop.and_then(|(_, hop)| self.warm_flow(table, hop.only, &frame, unit + UNIT_LEN));
            }
        }
        for first in paths {
            self.meters.get(first.meter.0 as usize).into_iter().for_each(prefetch);
        }
    }

    /// The first hop of the path that a stack names, and where its unit lies.
    #[inline(always)]
    fn path_at(&self, frame: &Window, mut at: At) -> Option<(HopId, At)> {
        let mut first = self.labels.path(frame.entry(at).label());
        if first.is_none() {
            if self.labels.meaning(frame.entry(at).label()) == Meaning::Own {
                at = at + ENTRY_LEN;
            }
            if frame.entry(at).label() == label::ELI {
                at = at + 2 * ENTRY_LEN;
            }
            first = self.labels.path(frame.entry(at).label());
        }
        Some((first?, at))
    }

    #[inline(always)]
    fn warm_flow(&self, table: &ProxyTable, function: FunctionId, frame: &Window, at: At) -> Option<()> {
        let function = self.compiled.functions.get(function.0 as usize).filter(|it| it.takes == Takes::Ip)?;
        table.warm(&FlowKey::new(function.identity, &frame.flow(frame.load(at, frame.end())?)?));
        Some(())
    }
}
