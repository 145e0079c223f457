//! Longest prefix match for a table of millions that changes one route at a time.

use std::net::IpAddr;

use ipnet::IpNet;

/// Maps addresses to numbers. The first two bytes of an address index a root, and each further byte a node.
///
/// A node stores each run of equal slots once, and a bitmap of where the runs start, so a full IPv4 table fits the
/// CPU's last cache. A prefix is written only into the node where it ends, so no change costs more than one node.
pub struct RouteTrie {
    /// The roots for IPv4 and IPv6, and then the nodes. A slot is a [`Found`], or a node's offset with [`NODE`] set.
    words: Vec<u32>,
    /// The offsets of unused blocks, by their length in lines.
    free: [Vec<u32>; LONGEST_BLOCK + 1],
}

/// A route's number and the length of its prefix, or nothing. A longer prefix compares as greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Found(u32);

const NODE: u32 = 1 << 31;
const ROOT_BITS: u8 = 16;
const ROOT_LEN: usize = 1 << ROOT_BITS;

/// A node starts with what its parent's slot would hold without it. Eight words of bitmap follow, and then a byte for
/// each of them, which counts the runs that start in earlier words.
const INHERITED: usize = 0;
const BITMAP: usize = 1;
const COUNTS: usize = 9;
const HEADER_LEN: usize = 11;
/// Nodes take whole cache lines.
const LINE: usize = 16;
const LONGEST_BLOCK: usize = (HEADER_LEN + 256).div_ceil(LINE);

impl Found {
    pub const NOTHING: Self = Self(0);
    const NUMBER_BITS: u32 = 23;
    /// Numbers are less than this.
    pub const NUMBERS: u32 = 1 << Self::NUMBER_BITS;

    pub fn new(prefix_len: u8, number: u32) -> Self {
        Self((u32::from(prefix_len.min(128)) + 1) << Self::NUMBER_BITS | (number % Self::NUMBERS))
    }

    #[inline(always)]
    pub fn number(self) -> u32 {
        self.0 % Self::NUMBERS
    }

    /// Whether it has a prefix, and that is longer than `other`.
    #[inline(always)]
    pub fn is_longer_than(self, other: Option<u8>) -> bool {
        self.0 >> Self::NUMBER_BITS > other.map_or(0, |len| u32::from(len) + 1)
    }
}

/// The words of a [`RouteTrie`], in a form that a loop can keep in registers.
#[derive(Clone, Copy)]
pub(crate) struct RouteReader<'a>(&'a [u32]);

impl RouteReader<'_> {
    #[inline(always)]
    pub fn find(self, address: IpAddr) -> Found {
        match address {
            IpAddr::V4(address) => self.walk(0, address.octets()),
            IpAddr::V6(address) => self.walk(ROOT_LEN, address.octets()),
        }
        .unwrap_or_default()
    }

    #[inline(always)]
    fn walk<const LEN: usize>(self, root: usize, address: [u8; LEN]) -> Option<Found> {
        let (first, rest) = address.split_first_chunk()?;
        let (mut slot, mut best) = (*self.0.get(root + usize::from(u16::from_be_bytes(*first)))?, 0);
        for &byte in rest {
            if slot & NODE == 0 {
                break;
            }
            let at = (slot & !NODE) as usize;
            let header = self.0.get(at..at + HEADER_LEN)?.first_chunk()?;
            best = best.max(header[INHERITED]);
            slot = *self.0.get(at + HEADER_LEN - 1 + runs_up_to(header, byte))?;
        }
        Some(Found(best.max(slot)))
    }
}

/// How many runs start at `byte` or before it. One starts at 0.
#[inline(always)]
fn runs_up_to(header: &[u32; HEADER_LEN], byte: u8) -> usize {
    let word = usize::from(byte >> 5);
    let counts = u64::from(header[COUNTS]) | u64::from(header[COUNTS + 1]) << 32;
    usize::from((counts >> (8 * word)) as u8) + (header[BITMAP + word] << (!byte & 31)).count_ones() as usize
}

impl RouteTrie {
    pub fn find(&self, address: IpAddr) -> Found {
        self.reader().find(address)
    }

    #[inline(always)]
    pub(crate) fn reader(&self) -> RouteReader<'_> {
        RouteReader(&self.words)
    }

    /// `prefix` and the shorter prefixes that end in its node, longest first.
    pub fn stand_ins(prefix: IpNet) -> impl Iterator<Item = IpNet> {
        let shortest = match prefix.prefix_len() {
            ..=ROOT_BITS => 0,
            len => (len - 1) / 8 * 8 + 1,
        };
        std::iter::successors(Some(prefix.trunc()), IpNet::supernet)
            .take_while(move |prefix| prefix.prefix_len() >= shortest)
    }

    /// Adds, changes or removes the route of `prefix`. `best` is that of the first of its [`Self::stand_ins`] that
    /// has one.
    pub fn set(&mut self, prefix: IpNet, best: Found) {
        let (root, address) = match prefix.network() {
            IpAddr::V4(address) => (0, u128::from(address.to_bits()) << 96),
            IpAddr::V6(address) => (ROOT_LEN, address.to_bits()),
        };
        let (first, len) = (root + (address >> (128 - ROOT_BITS)) as usize, prefix.prefix_len());
        if len > ROOT_BITS {
            self.words[first] = self.set_below(self.words[first], address, ROOT_BITS, (len, best));
            return;
        }
        for at in first..first + (1 << (ROOT_BITS - len)) {
            self.words[at] = self.cover(self.words[at], (len, best));
        }
    }

    /// Returns the new value of `slot`, which the first `depth` bits of `address` lead to.
    fn set_below(&mut self, slot: u32, address: u128, depth: u8, route @ (len, _): (u8, Found)) -> u32 {
        let (inherited, mut slots) = self.take(slot);
        let first = usize::from((address >> (120 - depth)) as u8);
        match (depth + 8).checked_sub(len) {
            None => slots[first] = self.set_below(slots[first], address, depth + 8, route),
            Some(free_bits) => {
                for slot in &mut slots[first..first + (1 << free_bits)] {
                    *slot = self.cover(*slot, route);
                }
            }
        }
        self.store(inherited, &slots)
    }

    /// The new value of a slot that lies within a prefix of this length.
    fn cover(&mut self, slot: u32, route @ (len, best): (u8, Found)) -> u32 {
        if slot & NODE == 0 {
            return if Found(slot).is_longer_than(Some(len)) { slot } else { best.0 };
        }
        let at = (slot & !NODE) as usize + INHERITED;
        self.words[at] = self.cover(self.words[at], route);
        slot
    }

    /// Frees the node of `slot`, if it has one. Returns what that inherits, and its slots.
    fn take(&mut self, slot: u32) -> (u32, [u32; 256]) {
        let at = (slot & !NODE) as usize;
        let node = self.words.get(at..).filter(|_| slot & NODE != 0);
        let Some((header, runs)) = node.and_then(<[u32]>::split_first_chunk) else { return (slot, [0; 256]) };
        self.free[(HEADER_LEN + runs_up_to(header, u8::MAX)).div_ceil(LINE)].push(at as u32);
        (header[INHERITED], std::array::from_fn(|byte| runs[runs_up_to(header, byte as u8) - 1]))
    }

    /// Returns the slot for the parent, which needs no node if all of `slots` are empty.
    fn store(&mut self, inherited: u32, slots: &[u32; 256]) -> u32 {
        let (mut node, mut len) = ([0; LONGEST_BLOCK * LINE], HEADER_LEN);
        node[INHERITED] = inherited;
        for (word, slots) in slots.chunks(32).enumerate() {
            node[COUNTS + word / 4] |= ((len - HEADER_LEN) as u32) << (word % 4 * 8);
            for (bit, &slot) in slots.iter().enumerate() {
                if len == HEADER_LEN || slot != node[len - 1] {
                    node[BITMAP + word] |= 1 << bit;
                    (node[len], len) = (slot, len + 1);
                }
            }
        }
        if node[HEADER_LEN..len] == [0] {
            return inherited;
        }
        let at = self.allocate(len.div_ceil(LINE));
        self.words[at..at + len].copy_from_slice(&node[..len]);
        at as u32 | NODE
    }

    fn allocate(&mut self, lines: usize) -> usize {
        if let Some(at) = self.free[lines].pop() {
            return at as usize;
        }
        let (at, end) = (self.words.len(), self.words.len() + lines * LINE);
        if end > self.words.capacity() {
            self.words = with_room(&self.words);
        }
        self.words.resize(end, 0);
        at
    }

    /// The memory that it has in use.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.words)
    }
}

fn with_room(words: &[u32]) -> Vec<u32> {
    let mut copy = crate::memory::roomy_vec(2 * words.len());
    copy.extend_from_slice(words);
    copy
}

impl Default for RouteTrie {
    fn default() -> Self {
        Self { words: vec![0; 2 * ROOT_LEN], free: Default::default() }
    }
}

impl Clone for RouteTrie {
    fn clone(&self) -> Self {
        Self { words: with_room(&self.words), free: self.free.clone() }
    }
}
