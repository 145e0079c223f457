//! chainring's control plane: the domain model, its compiler, and everything that runs beside the workers.

pub mod api;
pub mod bgp;
pub mod compile;
pub mod domain;
pub mod dtls;
pub mod engine;
mod host;
pub mod kernel;
pub mod prove;
pub mod saved;
pub mod secret;
