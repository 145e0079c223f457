//! Loads what a burst will need of large tables ahead, so that its cache misses overlap and do not queue. Each step of
//! a lookup is a short loop over all frames.
//!
//! It only guesses where the keys lie. A wrong guess costs a wasted load, and nothing else.

use arrayvec::ArrayVec;

use super::window::Window;
use super::{Fast, Load, Scatter};
use crate::cpu::Isa;
use crate::forward::BURST;
use crate::memory::{prefetch, prefetch_all};
use crate::state::{ProxyTable, RecentRules};
use crate::tables::{FunctionId, Role, Takes, hop_at_or_below};
use crate::wire::ethernet::{self, TAG_LEN, ethertype};
use crate::wire::mpls::{ENTRY_LEN, Entry, ServiceIndex, UNIT_LEN};
use crate::wire::{Mac, ipv4, ipv6, udp};
use crate::{Frame, Packet};

/// Up to this many hops and their meters stay in a core's own caches, where looking ahead costs more than it saves.
const CACHED_HOPS: usize = 8192;

impl<I: Isa> Fast<'_, I> {
    #[inline(always)]
    pub fn warm(&mut self, packets: &mut [impl Packet], scatter: &mut Scatter) {
        if self.role == Role::Edge {
            if let Some(recent) = self.recent {
                apart!(self.warm_rules(packets, recent));
            }
            return;
        }
        if self.hops.len() > CACHED_HOPS {
            apart!(self.warm_paths(&mut *packets, scatter));
        }
        if let Some(table) = self.proxy.filter(|table| table.is_large()) {
            apart!(self.warm_flows(packets, table));
        }
    }

    /// A port's frames are much alike, so the first says where the units lie.
    #[inline(always)]
    fn warm_paths(&mut self, packets: &mut [impl Packet], scatter: &mut Scatter) -> Option<()> {
        let (at, spi, _) = Window::new(packets.first_mut()?.frame())?.last_unit()?;
        if !scatter.is_wide_with(spi) {
            return Some(());
        }
        let (labels, hops, at) =
            (self.labels, self.hops, Frame::HEADROOM + usize::from(u8::try_from(at).ok()?));
        let mut units = [(0, 0); BURST];
        for (packet, unit) in packets.iter_mut().zip(&mut units) {
            let bytes: &[u8; ENTRY_LEN + 1] =
                packet.frame().into_buffer().get(..at + ENTRY_LEN + 1)?.last_chunk()?;
            let first = labels.path_or_beyond(Entry::from_bytes(*bytes.first_chunk()?).label()).unwrap_or(0);
            prefetch(hops.as_ptr().wrapping_add(first));
            *unit = (first as u32, bytes[ENTRY_LEN]);
        }
        let meters = self.meters.as_ptr().wrapping_add((self.role == Role::Service).into());
        for &(first, si) in units.iter().take(packets.len()) {
            let Some(mut hop) = hops.get(first as usize) else { continue };
            if hop.si.0 != si {
                hop = hops.get(first as usize + usize::from(hop.si.0.wrapping_sub(si))).unwrap_or(hop);
            }
            prefetch(meters.wrapping_add(hop.meter.index()));
        }
        Some(())
    }

    #[inline(always)]
    fn warm_flows(&mut self, packets: &mut [impl Packet], table: &ProxyTable) -> Option<()> {
        for packet in packets {
            if let Some(window) = Window::new(packet.frame())
                && let Some((function, at)) = self.proxied(&window)
                && let Some(lane) = self.lanes.get(function.0 as usize).filter(|lane| lane.takes == Takes::Ip)
                && let Some(bytes) = window.get::<44>(at)
                && let Some(key) = match bytes[0] >> 4 {
                    4 => Load::<false>::unchecked(bytes).key(lane.identity),
                    _ => Load::<true>::unchecked(bytes).key(lane.identity),
                }
            {
                table.warm(&key);
            }
        }
        Some(())
    }

    /// The function that a frame comes from or goes to, and where its payload lies.
    #[inline(always)]
    fn proxied(&self, window: &Window) -> Option<(FunctionId, usize)> {
        if self.role == Role::Service {
            let (vlan, at) = window.link()?;
            return Some((self.owners.find(Some(vlan), Mac(*window.get(6)?))?, at));
        }
        let (at, spi, si) = window.last_unit()?;
        Some((hop_at_or_below(self.hops, self.labels.path(spi)?, si)?.1.only, at + UNIT_LEN))
    }

    #[inline(always)]
    fn warm_rules(&mut self, packets: &mut [impl Packet], recent: &RecentRules) -> Option<()> {
        let mut sets = ArrayVec::<_, BURST>::new();
        for packet in packets.iter_mut().take(BURST) {
            let Some(window) = Window::new(packet.frame()) else { continue };
            let load = Load::<false>::unchecked(window.get::<24>(self.link_len.get())?);
            let key = load.rule_key(self.port);
            let set = recent.set(key)?;
            prefetch(set);
            sets.push((set, key));
        }
        let mut rules = ArrayVec::<_, BURST>::new();
        for &(set, key) in &sets {
            if let Some(direct) =
                set.get(key).and_then(|rule| self.compiled.classifier.direct.get(rule.0 as usize))
            {
                prefetch_all(direct);
                rules.push(direct);
            }
        }
        for direct in &rules {
            prefetch(self.meters.as_ptr().wrapping_add(direct.rule_meter.index()));
        }
        Some(())
    }
}

impl Window<'_> {
    /// The VLAN or 0, and the length of the Ethernet header.
    #[inline(always)]
    fn link(&self) -> Option<(u16, usize)> {
        const LEN: usize = ethernet::HEADER_LEN;
        Some(if self.is_tagged() { (self.word(LEN)? & 0xfff, LEN + TAG_LEN) } else { (0, LEN) })
    }

    /// Where a short stack's last two labels lie, and what they say if they are a swapping unit.
    #[inline(always)]
    fn last_unit(&self) -> Option<(usize, u32, ServiceIndex)> {
        let (_, link) = self.link()?;
        let mut at = match self.word(link - 2)? {
            ethertype::MPLS => link,
            ethertype::IPV4 => link + ipv4::HEADER_LEN + udp::HEADER_LEN,
            _ => link + ipv6::HEADER_LEN + udp::HEADER_LEN,
        };
        while !Entry::from_bytes(*self.get(at + ENTRY_LEN)?).is_bottom() {
            at += ENTRY_LEN;
        }
        let [si] = *self.get(at + ENTRY_LEN)?;
        Some((at, Entry::from_bytes(*self.get(at)?).label(), ServiceIndex(si)))
    }
}
