//! The control socket: lines of JSON over a Unix stream. `docs/socket.md` describes the protocol.
//!
//! [`Claim`], [`Connection`] and [`Client`] carry any requests; [`Request`] holds those of a node.

mod claim;
mod client;
mod envelope;
mod reply;
mod request;
mod server;
mod sourced;

pub use claim::{Claim, ClaimError};
pub use client::{Client, ClientError};
pub use envelope::{Code, MAX_REQUEST_BYTES, Refusal};
pub use reply::*;
pub use request::*;
pub use server::{Connection, MAX_CLIENTS, Server};
pub use sourced::{Origin, Sourced};
