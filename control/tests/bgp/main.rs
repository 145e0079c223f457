//! The BGP control plane, without sockets. Inputs come from `figures`, never from the product's encoder.

#![allow(clippy::unwrap_used)]

mod bench;
mod codec;
mod errors;
mod figures;
mod properties;
mod reflection;
mod restart;
mod session;
