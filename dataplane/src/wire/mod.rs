//! Checked views of headers, one protocol per file.

mod mac;

pub use mac::{BadMac, Mac};
