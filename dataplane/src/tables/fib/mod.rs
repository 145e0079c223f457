//! Longest prefix match: here for a table that is made once, as the file's is, and in `trie` for the kernel's.

mod trie;

use std::net::IpAddr;

use ipnet::IpNet;
pub use trie::{Found, RouteTrie};

/// Maps addresses to values: a trie that takes a byte of the address at each step.
pub struct Fib<T = Route> {
    /// The roots for IPv4 and IPv6 come first. A slot is 0 for no match, a value's index plus one,
    /// or a node's index with [`NODE`] set.
    nodes: Vec<[u32; 256]>,
    values: Vec<T>,
    /// The length of each value's prefix.
    lens: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub enum Route {
    Via(super::NextHopGroup),
    /// The destination is a neighbour. The way's one header lacks only its MAC.
    Connected(super::NextHopGroup),
}

const NODE: u32 = 1 << 31;

/// The nodes of a [`Fib`], in a form that a loop can keep in registers.
#[derive(Clone, Copy)]
pub(crate) struct Trie<'a>(&'a [[u32; 256]]);

impl Trie<'_> {
    /// The slot of the longest match.
    #[inline(always)]
    pub fn slot(self, address: IpAddr) -> u32 {
        match address {
            IpAddr::V4(address) => self.walk(0, &address.octets()),
            IpAddr::V6(address) => self.walk(1, &address.octets()),
        }
    }

    #[inline(always)]
    fn walk(self, mut node: u32, address: &[u8]) -> u32 {
        for &byte in address {
            let slot = self.0.get(node as usize).map_or(0, |node| node[usize::from(byte)]);
            if slot & NODE == 0 {
                return slot;
            }
            node = slot & !NODE;
        }
        0
    }
}

impl<T> Fib<T> {
    #[inline(always)]
    pub fn get(&self, address: IpAddr) -> Option<&T> {
        self.value(self.trie().slot(address))
    }

    #[inline(always)]
    pub(crate) fn trie(&self) -> Trie<'_> {
        Trie(&self.nodes)
    }

    #[inline(always)]
    pub(crate) fn value(&self, slot: u32) -> Option<&T> {
        self.values.get((slot as usize).checked_sub(1)?)
    }

    /// That of the longest match.
    pub fn prefix_len(&self, address: IpAddr) -> Option<u8> {
        self.len_of(self.trie().slot(address))
    }

    #[inline(always)]
    pub(crate) fn len_of(&self, slot: u32) -> Option<u8> {
        self.lens.get((slot as usize).wrapping_sub(1)).copied()
    }

    /// Prefixes must come shortest first, so that a new one covers only values and never a node.
    fn insert(&mut self, prefix: IpNet, value: T) {
        self.values.push(value);
        self.lens.push(prefix.prefix_len());
        let (mut node, address) = match prefix.network() {
            IpAddr::V4(address) => (0, address.octets().to_vec()),
            IpAddr::V6(address) => (1, address.octets().to_vec()),
        };
        let mut bits = prefix.prefix_len();
        for byte in address.into_iter().map(usize::from) {
            if bits <= 8 {
                return self.nodes[node][byte..byte + (1 << (8 - bits))].fill(self.values.len() as u32);
            }
            let slot = self.nodes[node][byte];
            if slot & NODE == 0 {
                self.nodes[node][byte] = self.nodes.len() as u32 | NODE;
                self.nodes.push([slot; 256]);
            }
            node = (self.nodes[node][byte] & !NODE) as usize;
            bits -= 8;
        }
    }
}

impl<T> Default for Fib<T> {
    fn default() -> Self {
        Self { nodes: vec![[0; 256]; 2], values: Vec::new(), lens: Vec::new() }
    }
}

/// Of equal prefixes, the last counts.
impl<T> FromIterator<(IpNet, T)> for Fib<T> {
    fn from_iter<I: IntoIterator<Item = (IpNet, T)>>(routes: I) -> Self {
        let mut routes: Vec<_> = routes.into_iter().collect();
        routes.sort_by_key(|(prefix, _)| prefix.prefix_len());
        let mut fib = Self::default();
        for (prefix, value) in routes {
            fib.insert(prefix, value);
        }
        fib
    }
}
