//! What the forwarding tests are written in. None of it uses the product's own view of headers.

mod frames;
mod headers;
mod invariants;
mod lab;
mod log;
mod packet;
mod peel;
mod related;
mod traffic;
mod variant;
mod walk;

pub use frames::*;
pub use headers::*;
pub use lab::*;
pub use log::logged;
pub use packet::*;
pub use peel::*;
pub use related::*;
pub use traffic::*;
pub use variant::*;
pub use walk::*;
