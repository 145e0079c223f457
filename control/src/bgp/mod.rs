//! The BGP control plane (RFC 9015). `docs/bgp.md` describes it.
//!
//! ```text
//! peers <-> codec <-> Speaker --Feed--> Learned --> the node's Domain
//!                      ^   ^                          |
//!       file --programs-+   +--------services---------+
//! ```

pub mod codec;
mod describe;
mod export;
mod feed;
mod fuzz;
mod identity;
mod import;
mod interest;
mod matches;
mod process;
mod speaker;
mod tunnels;

pub use export::{Programs, programs, services};
pub use feed::{Answer, Feed, Updates};
pub use fuzz::exercise;
pub(crate) use identity::functions_with_rds;
pub use identity::router_id;
pub use import::{Learned, OutOfStep, PathOrigin, RouteProblem, is_learned};
pub(crate) use import::{learned_spi, route_of_function, routes_of_rule};
pub use interest::Interest;
pub use process::{SpeakerRequest, StartError, run, speaker_socket};
pub use speaker::{Action, AoStatus, ConnectionId, PeerStatus, RouteStatus, Speaker};

/// A route's name and its attributes.
pub type Announcement = (codec::Nlri, std::sync::Arc<codec::Attributes>);
