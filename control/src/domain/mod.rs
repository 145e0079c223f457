//! The domain file: its model, how it is read, and what makes it valid.

mod model;

pub use model::*;
