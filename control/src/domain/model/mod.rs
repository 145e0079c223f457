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
