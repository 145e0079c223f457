//! An SFC domain as plain data. The file and BGP routes both become this, and one compiler reads it.
//!
//! Fields are named after the file's keys. Defaults that need no context are filled in.

mod bfd_key;
mod chain;
mod classifier;
mod dtls;
mod function;
mod kernel;
mod node;
mod tcp_ao;
mod values;
mod vrrp;
mod words;

pub use bfd_key::*;
pub use chain::*;
pub use classifier::*;
pub use dtls::*;
pub use function::*;
use indexmap::IndexMap;
pub use kernel::*;
pub use node::*;
pub use tcp_ao::*;
pub use values::*;
pub use vrrp::*;
pub use words::*;

/// The name of a node, port, function, path, pool, overlay or metadata entry.
pub type Name = String;

/// Named things, in the file's order.
pub type Named<T> = IndexMap<Name, T, hashbrown::DefaultHashBuilder>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Domain {
    pub nodes: Named<Node>,
    pub functions: Named<Function>,
    pub paths: Named<Path>,
    pub classifiers: Vec<Classifier>,
    pub metadata: Named<Metadata>,
}

impl Domain {
    /// The nodes that a rule names, or all if it names none.
    pub(crate) fn nodes_of<'a>(
        &'a self,
        rule: &Classifier,
    ) -> impl Iterator<Item = (&'a str, &'a Node)> + Clone {
        let named = rule.nodes.iter().filter_map(|name| self.nodes.get_key_value(name));
        let all = self.nodes.iter().take(if rule.nodes.is_empty() { usize::MAX } else { 0 });
        named.chain(all).map(|(name, node)| (name.as_str(), node))
    }

    /// The side by which `hop` of `path` enters a two-sided function. What a hop says beats what a path says,
    /// and where only the `reverse` says it, the opposite holds.
    pub fn entry_side(&self, path: &Path, hop: &Hop) -> Side {
        let reverse = path.reverse.as_ref().and_then(|name| self.paths.get(name));
        let reverse = reverse.filter(|reverse| reverse.spi != path.spi || reverse.overlay != path.overlay);
        let by_reverse_hop = || {
            let reverse = reverse.filter(|reverse| reverse.hops.iter().any(|hop| hop.enter.is_some()))?;
            Some(self.mirror_hop(path, hop, reverse)?.enter?.opposite())
        };
        let by_reverse = || Some(reverse?.enter?.opposite());
        hop.enter.or_else(by_reverse_hop).or(path.enter).or_else(by_reverse).unwrap_or_default()
    }

    /// The hop of `reverse` at which replies meet the two-sided function that served `hop`. Of several passes
    /// through one function, the first mirrors the last.
    pub(crate) fn mirror_hop<'a>(&self, path: &Path, hop: &Hop, reverse: &'a Path) -> Option<&'a Hop> {
        let serves = |(name, function): &(&Name, &Function)| {
            function.sides.is_some() && hop.candidates.includes(name, function)
        };
        let functions: Vec<_> = self.functions.iter().filter(serves).collect();
        let shares = |other: &&Hop| functions.iter().any(|(name, it)| other.candidates.includes(name, it));
        let earlier = path.hops.iter().take_while(|other| other.si != hop.si).filter(shares).count();
        reverse.hops.iter().rev().filter(shares).nth(earlier)
    }

    /// What a rule's packets ride as.
    pub(crate) fn payload_of(&self, rule: &Classifier) -> &Payload {
        if matches!(rule.action, Action::Segments(_)) && !rule.terms.label.is_empty() {
            return &super::segment_list::LABELLED;
        }
        let first = rule.targets().next().and_then(|name| self.paths.get(name));
        first.map_or(&Payload::Ip, |path| &path.payload)
    }
}
