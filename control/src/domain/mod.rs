//! The domain file: its model, how it is read and written, and what makes it valid.
//!
//! Bytes become text and a YAML tree (`file`), the tree becomes the model (`keys`), and the model is
//! validated (`validate`). Each stage reports [`Finding`]s by key, and the tree gives them their lines.

pub(crate) mod catalog;
mod diff;
mod file;
pub(crate) mod finding;
mod graph;
mod keys;
mod load;
mod model;
mod pick;
mod places;
mod problem;
pub(crate) mod segment_list;
mod validate;

pub use diff::{Change, ChangeKind, Impact, diff};
pub use file::{MAX_FILE_SIZE, Source, decode};
pub use finding::{Finding, KeyPath, Severity};
pub use graph::Graph;
pub use keys::schema;
pub use load::{Loaded, load, parse, read};
pub use model::*;
pub use pick::NoNode;
pub use problem::{Diagnostics, Problem};
