//! The BGP control plane, without sockets. Inputs come from `figures`, never from the product's encoder.

#![allow(clippy::unwrap_used)]

mod bench;
mod codec;
mod configs;
mod controller;
mod dtls;
mod errors;
mod examples;
mod figures;
mod files;
mod flowspec;
mod forwarder;
mod functions;
mod kinds;
mod network;
mod parallel;
mod paths;
mod properties;
mod proving;
mod reach;
mod reflection;
mod representations;
mod restart;
mod resync;
mod revisions;
mod session;
mod sids;
#[allow(dead_code, unused_imports)]
#[path = "../forwarding/support/mod.rs"]
mod support;
