//! What the proxy took off each flow's packets, until they come back.
//!
//! One table serves all workers, as a packet may return on another. Each slot is a sequence lock in one cache line:
//! a reader never writes, and a flow whose state stays the same writes only when its expiry moves on.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use super::Changes;
use crate::cpu::unlikely;
use crate::memory::prefetch;
use crate::wire::flow::{Flow, ends_ipv4, mix};
use crate::{DropReason, Millis, VrfId};

/// The most bytes between a unit or NSH and the payload.
pub const TAIL_LEN: usize = 256;

/// The table is at most half full at its stated size, where this many taken slots in a row do not occur.
const PROBES: usize = 24;
/// A write takes nanoseconds, unless its thread lost the CPU. Then the packet is given up.
const RETRIES: usize = 1024;

/// Stands for a function's name, across snapshots. Only the low 22 bits count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Identity(pub u32);

impl Identity {
    /// From a hash. These lie in the upper half, and those that are counted out in the lower.
    #[inline(always)]
    pub fn derived(hash: u64) -> Self {
        Self(1 << 21 | (hash >> 43) as u32)
    }
}

/// A function and a flow, in full: two flows never share state.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct FlowKey([u64; 5]);

impl FlowKey {
    /// Fragments are told apart by their datagram, as most have no ports.
    #[inline(always)]
    pub fn new(function: Identity, flow: &Flow) -> Self {
        let (protocol, rest) = match (flow.fragment, flow.ports.unwrap_or_default()) {
            // The fragments of an IPv6 datagram need not agree on their protocol.
            (Some(fragment), _) => (if flow.v6 { 0 } else { flow.protocol }, fragment.id),
            (None, ports) => (flow.protocol, u32::from(ports.src) << 16 | u32::from(ports.dst)),
        };
        let owner = function.0 << 10
            | u32::from(flow.v6) << 9
            | u32::from(flow.fragment.is_some()) << 8
            | u32::from(protocol);
        // The swaps undo those of reading the header, so that x86 does neither.
        let first = u64::from(owner) << 32 | u64::from(rest.swap_bytes());
        if !flow.v6 {
            return Self([
                first,
                ((flow.src as u64) << 32 | u64::from(flow.dst as u32)).swap_bytes(),
                0,
                0,
                0,
            ]);
        }
        let (src, dst) = (flow.src.swap_bytes(), flow.dst.swap_bytes());
        Self([first, src as u64, dst as u64, (src >> 64) as u64, (dst >> 64) as u64])
    }

    /// As [`Self::new`] for a whole IPv4 packet without options, from its addresses and ports as they lie there.
    #[inline(always)]
    pub(crate) fn ipv4(function: Identity, protocol: u8, bytes: &[u8; 12]) -> Self {
        let ([addresses @ .., _, _, _, _], (_, dst)) = (bytes, ends_ipv4(protocol, bytes));
        let owner = function.0 << 10 | u32::from(protocol);
        Self([u64::from(owner) << 32 | dst >> 32, u64::from_le_bytes(*addresses), 0, 0, 0])
    }

    /// If not, two words say it all.
    #[inline(always)]
    fn is_v6(&self) -> bool {
        self.0[0] & 1 << (32 + 9) != 0
    }
}

/// The present, and when state that is saved now expires, in ticks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Lease {
    now: u64,
    expiry: u64,
}

impl Lease {
    /// It lasts up to a tick or a 64th longer than asked, so that a busy flow seldom has to renew it.
    #[inline(always)]
    pub fn new(now: Millis, lifetime_ms: u64) -> Self {
        let slack = (1 << (lifetime_ms / 64).max(1).ilog2()) - 1;
        Self { now: now.tick(), expiry: Millis(now.0.saturating_add(lifetime_ms) | slack).tick() + 1 }
    }
}

/// A flow's state: two words that only the caller reads, of which the top nine bits hold the tail's length.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Saved([u64; 2]);

impl Saved {
    const LEN_AT: u32 = 55;
    /// The twelve bits of the second word from here on are the routing table of the flow.
    pub(crate) const VRF_AT: u32 = 43;

    /// The top nine bits of `words[1]` must be zero.
    #[inline(always)]
    pub fn new(words: [u64; 2], tail_len: usize) -> Self {
        Self([words[0], words[1] | (tail_len as u64) << Self::LEN_AT])
    }

    #[inline(always)]
    pub fn words(self) -> [u64; 2] {
        [self.0[0], self.0[1] & ((1 << Self::LEN_AT) - 1)]
    }

    #[inline(always)]
    pub fn tail_len(self) -> usize {
        (self.0[1] >> Self::LEN_AT) as usize
    }

    #[inline(always)]
    pub(crate) fn vrf(self) -> VrfId {
        VrfId((self.words()[1] >> Self::VRF_AT) as u16)
    }

    /// With the tail, this tells one chain from another: the tail's length, and bits 8 to 40 of the second word.
    fn chain(self) -> (usize, u64) {
        (self.tail_len(), self.0[1] >> 8 & ((1 << 33) - 1))
    }
}

#[derive(Default)]
#[repr(C, align(64))]
struct Slot {
    /// The tick at which it expires, above a sequence number that is odd during a write. 0: never used.
    stamp: AtomicU64,
    key: [AtomicU64; 5],
    saved: [AtomicU64; 2],
}

pub struct ProxyTable {
    slots: Box<[Slot]>,
    /// Apart from the slots: most flows have none, and memory that is never touched costs nothing.
    tails: Box<[[AtomicU64; TAIL_LEN / 8]]>,
    /// Keeps senders from aiming flows at one slot.
    secret: [u64; 4],
    takeovers: AtomicU64,
    pub(crate) changes: Changes,
}

impl ProxyTable {
    /// A table that holds at least `flows`.
    pub fn new(flows: usize) -> Self {
        let len = (2 * flows).next_power_of_two();
        let secret = std::array::from_fn(|n| RandomState::new().hash_one(n));
        Self {
            slots: crate::memory::filled(len),
            tails: super::zeroed(len),
            secret,
            takeovers: 0.into(),
            changes: Changes::default(),
        }
    }

    /// Stores a flow's state. `tail` has the length that `saved` states. It takes no live flow from another table,
    /// whose packets in the function would then come out in this one.
    #[inline(always)]
    pub fn save(&self, key: &FlowKey, saved: Saved, tail: &[u8], lease: Lease) -> Result<(), DropReason> {
        let home = self.home(key);
        if tail.is_empty() && self.holds((home, key), saved, lease) {
            return Ok(());
        }
        unlikely();
        self.store(home, &{ *key }, saved, tail, lease)
    }

    /// Whether saving this state, which has no tail, would change nothing.
    #[inline(always)]
    pub(crate) fn holds(&self, (home, key): (usize, &FlowKey), saved: Saved, lease: Lease) -> bool {
        let Some((slot, stamp)) = self.find(home, key) else { return false };
        let ([first, second], Saved(words)) = (&slot.saved, saved);
        stamp >> 32 == lease.expiry
            && first.load(Relaxed) == words[0]
            && second.load(Relaxed) == words[1]
            && slot.is_still(stamp)
    }

    /// Whether no slot seems to have the flow.
    #[inline(always)]
    pub(crate) fn lacks(&self, (home, key): (usize, &FlowKey)) -> bool {
        self.find(home, key).is_none()
    }

    /// As [`Self::restore`], but None also for state that has a tail, or is being written.
    #[inline(always)]
    pub(crate) fn restore_bare_at(&self, (home, key): (usize, &FlowKey), lease: Lease) -> Option<Saved> {
        let (slot, stamp) = self.find(home, key)?;
        let saved = slot.saved();
        (slot.is_still(stamp) && stamp >> 32 > lease.now && saved.tail_len() == 0).then_some(saved)
    }

    /// The slot that seems to hold `key`, and its stamp.
    #[inline(always)]
    fn find(&self, mut at: usize, key: &FlowKey) -> Option<(&Slot, u64)> {
        let mut step = 0;
        loop {
            let slot = self.slots.get(at)?;
            let stamp = slot.stamp.load(Acquire);
            if slot.holds(key) {
                return Some((slot, stamp));
            }
            unlikely();
            step += 1;
            if stamp == 0 || step == PROBES {
                return None;
            }
            at = (at + step) & (self.slots.len() - 1);
        }
    }

    /// A flow's state, with its tail copied to the start of `tail`, in whole words and as far as they fit.
    #[inline(always)]
    pub fn restore(&self, key: &FlowKey, tail: &mut [u8], now: Millis) -> Option<Saved> {
        let home = self.home(key);
        let (mut probe, mut retries) = (0, 0);
        while probe < PROBES && retries < RETRIES {
            let at = self.probe(home, probe);
            let slot = self.slots.get(at)?;
            let stamp = Some(slot.stamp.load(Acquire)).filter(|&stamp| stamp != 0)?;
            let found = if slot.holds(key) { Some(slot.saved()) } else { None };
            if let Some(saved) = found.filter(|saved| saved.tail_len() > 0) {
                let words = self.tails.get(at)?.iter().take(saved.tail_len().div_ceil(8));
                words
                    .zip(tail.as_chunks_mut().0)
                    .for_each(|(word, bytes)| *bytes = word.load(Relaxed).to_ne_bytes());
            }
            match found {
                _ if !slot.is_still(stamp) => retries += 1,
                Some(saved) => return (stamp >> 32 > now.tick()).then_some(saved),
                None => probe += 1,
            }
        }
        None
    }

    /// How many flows have state. It reads the whole table.
    pub fn flows(&self, now: Millis) -> usize {
        self.slots.iter().filter(|slot| slot.stamp.load(Relaxed) >> 32 > now.tick()).count()
    }

    /// How often a flow's live state was replaced by that of another chain.
    pub fn takeovers(&self) -> u64 {
        self.takeovers.load(Relaxed)
    }

    pub(crate) fn slots(&self) -> usize {
        self.slots.len()
    }

    /// Starts to load the slots that `key` most likely has. Returns the first of them, the key's home.
    #[inline(always)]
    pub(crate) fn prefetch(&self, key: &FlowKey) -> usize {
        let home = self.home(key);
        // At half load one flow in four has moved on, most often to the next slot.
        let slot = self.slots.as_ptr().wrapping_add(home);
        prefetch(slot);
        prefetch(slot.wrapping_add(1));
        home
    }

    #[inline(never)]
    fn store(
        &self,
        home: usize,
        key: &FlowKey,
        saved: Saved,
        tail: &[u8],
        Lease { now, expiry }: Lease,
    ) -> Result<(), DropReason> {
        for _ in 0..RETRIES {
            let (at, stamp) = self.slot_for(home, key, now).ok_or(DropReason::ProxyFull)?;
            let (slot, words) = self.slots.get(at).zip(self.tails.get(at)).ok_or(DropReason::ProxyFull)?;
            let mut tail_words = words.iter().zip(tail.chunks(8).map(word));
            let same_tail = || tail_words.clone().all(|(held, word)| held.load(Relaxed) == word);
            if stamp >> 32 == expiry
                && slot.holds(key)
                && slot.saved() == saved
                && same_tail()
                && slot.is_still(stamp)
            {
                return Ok(());
            }
            let held = slot.saved();
            // The same hop of the same chain has only changed its table.
            let is_same_hop = || held.chain() == saved.chain() && saved.chain().1 != 0 && same_tail();
            if held.vrf() != saved.vrf()
                && stamp >> 32 > now
                && slot.holds(key)
                && !is_same_hop()
                && slot.is_still(stamp)
            {
                return Err(DropReason::OtherTenant);
            }
            if stamp & 1 != 0 || slot.stamp.compare_exchange(stamp, stamp | 1, Acquire, Relaxed).is_err() {
                continue;
            }
            fence(Release);
            let is_live = stamp >> 32 > now && slot.holds(key);
            let is_change = is_live && !(slot.saved() == saved && same_tail() && stamp >> 32 <= expiry);
            if is_live && !(slot.saved().chain() == saved.chain() && same_tail()) {
                self.takeovers.fetch_add(1, Relaxed);
            }
            let fields = slot.key.iter().zip(key.0).chain(slot.saved.iter().zip(saved.0));
            fields.chain(&mut tail_words).for_each(|(field, word)| field.store(word, Relaxed));
            slot.stamp.store(expiry << 32 | u64::from((stamp as u32).wrapping_add(2)), Release);
            if is_change {
                self.changes.note();
            }
            return Ok(());
        }
        Err(DropReason::ProxyFull)
    }

    /// The slot that has `key`, else the first free one on its way, with the stamp that it had.
    fn slot_for(&self, home: usize, key: &FlowKey, now: u64) -> Option<(usize, u64)> {
        let mut free = None;
        for at in (0..PROBES).map(|probe| self.probe(home, probe)) {
            let slot = self.slots.get(at)?;
            let stamp = slot.stamp.load(Acquire);
            if stamp != 0 && slot.holds(key) {
                return Some((at, stamp));
            }
            if stamp >> 32 <= now {
                free = free.or(Some((at, stamp)));
            }
            if stamp == 0 {
                break;
            }
        }
        free
    }

    #[inline(always)]
    fn home(&self, key @ FlowKey([a, b, c, d, e]): &FlowKey) -> usize {
        let [s, t, u, v] = self.secret;
        let mut hash = mix(a ^ s, b ^ t);
        if key.is_v6() {
            hash = mix(hash ^ mix(d ^ u, e ^ v), c ^ u);
        }
        mix(hash, s | 1) as usize & self.slots.len().wrapping_sub(1)
    }

    /// Growing steps keep clusters from forming, and the first few slots near each other.
    #[inline(always)]
    fn probe(&self, home: usize, probe: usize) -> usize {
        home.wrapping_add(probe * (probe + 1) / 2) & self.slots.len().wrapping_sub(1)
    }
}

impl Slot {
    #[inline(always)]
    fn holds(&self, key: &FlowKey) -> bool {
        let ([a, b, c, d, e], FlowKey(words)) = (&self.key, key);
        a.load(Relaxed) == words[0]
            && b.load(Relaxed) == words[1]
            && (!key.is_v6()
                || c.load(Relaxed) ^ words[2] | d.load(Relaxed) ^ words[3] | e.load(Relaxed) ^ words[4] == 0)
    }

    #[inline(always)]
    fn saved(&self) -> Saved {
        Saved([self.saved[0].load(Relaxed), self.saved[1].load(Relaxed)])
    }

    /// Whether all that was read since `stamp` belongs together.
    #[inline(always)]
    fn is_still(&self, stamp: u64) -> bool {
        fence(Acquire);
        stamp & 1 == 0 && self.stamp.load(Relaxed) == stamp
    }
}

fn word(bytes: &[u8]) -> u64 {
    let mut padded = [0; 8];
    padded.iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
    u64::from_ne_bytes(padded)
}
