//! An SFC domain as plain data. The file and BGP routes both become this, and one compiler reads it.
//!
//! Fields are named after the file's keys. Defaults that need no context are filled in.

mod chain;
mod classifier;
mod function;
mod node;
mod values;
mod words;

pub use chain::*;
pub use classifier::*;
pub use function::*;
use indexmap::IndexMap;
pub use node::*;
pub use values::*;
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

    /// What a rule's packets ride as.
    pub(crate) fn payload_of(&self, rule: &Classifier) -> &Payload {
        let first = rule.steers_through().first().and_then(|name| self.paths.get(name));
        first.map_or(&Payload::Ip, |path| &path.payload)
    }
}
