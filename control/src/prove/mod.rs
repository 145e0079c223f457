//! Trying a domain out before it is deployed: [`trace`] follows one packet, and [`verify`] proves every chain.
//!
//! Each node is the real engine and forwarder on heap buffers. Only what lies between them is modelled: wires
//! and routers deliver, neighbours answer, and functions hand back what they got.

mod bench;
mod deployment;
mod diagnose;
mod dissect;
mod dtls;
mod explore;
mod fragile;
mod learned;
mod narrate;
mod network;
mod packet;
mod proof;
mod proxied;
mod subject;
mod tenants;
mod trace;
mod verify;
mod walk;
mod wires;

pub use deployment::Deployment;
pub use dissect::{Headers, LabelSeen};
pub use proof::{Outcome, PathProof, Proof, RuleProof, Status};
pub use subject::{Subject, TraceError, TraceRequest};
pub use tenants::Passage;
pub use trace::{Trace, TraceStep, trace};
pub use verify::verify;

/// The engine logs what a running node would, which here is only noise.
fn quietly<T>(work: impl FnOnce() -> T) -> T {
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), work)
}
