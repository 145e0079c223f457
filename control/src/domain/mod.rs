//! The domain file: its model, how it is read and written, and what makes it valid.
//!
//! Bytes become text and a YAML tree (`file`), the tree becomes the model (`keys`), and the model is
//! validated (`validate`). Each stage reports [`Finding`]s by key, and the tree gives them their lines.

mod file;
mod finding;
mod keys;
mod load;
mod model;
mod pick;
mod problem;

pub use file::{MAX_FILE_SIZE, Source};
pub use finding::{Finding, KeyPath, Severity};
pub use keys::schema;
pub use load::{Loaded, load, parse, read};
pub use model::*;
pub use pick::NoNode;
pub use problem::{Diagnostics, Problem};
