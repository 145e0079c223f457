//! `authentication`, in a node's `bfd` and a function's `health`

use super::{Domain, Node};

/// One key of a BFD session (RFC 5880 section 6.7).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BfdKey {
    /// The key `type`.
    pub kind: BfdAuthentication,
    pub id: u8,
    pub secret_file: String,
}

/// Each has its number on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BfdAuthentication {
    Simple = 1,
    KeyedMd5 = 2,
    MeticulousKeyedMd5 = 3,
    KeyedSha1 = 4,
    #[default]
    MeticulousKeyedSha1 = 5,
}

impl BfdAuthentication {
    /// In bytes.
    pub fn longest_secret(self) -> usize {
        match self {
            Self::Simple | Self::KeyedMd5 | Self::MeticulousKeyedMd5 => 16,
            Self::KeyedSha1 | Self::MeticulousKeyedSha1 => 20,
        }
    }
}

impl Node {
    /// The keys of its session with `other`: its own, unless that is a foreign node with keys.
    pub fn bfd_keys_for<'a>(&'a self, other: &'a Self) -> &'a [BfdKey] {
        if other.is_foreign() && !other.bfd_keys.is_empty() { &other.bfd_keys } else { &self.bfd_keys }
    }
}

impl Domain {
    /// The keys of all of a node's sessions.
    pub fn bfd_keys_of<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a BfdKey> {
        let node = self.nodes.get(name).filter(|node| node.bfd.is_some());
        let peers = self.nodes.iter().filter(move |&(other, peer)| other != name && peer.bfd.is_some());
        let to_nodes = peers.filter_map(move |(_, peer)| Some(node?.bfd_keys_for(peer)));
        let functions = self.functions.values().filter(move |function| function.node == name);
        to_nodes.flatten().chain(functions.flat_map(|function| &function.bfd_keys))
    }
}
