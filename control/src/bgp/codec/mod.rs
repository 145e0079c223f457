//! BGP messages to and from bytes. Nothing here keeps state.

mod as_path;
mod attributes;
mod community;
mod extras;
mod flowspec;
mod message;
mod nlri;
mod notification;
mod open;
mod policy;
mod prefix_sid;
mod reader;
mod sfp;
mod tunnel;
mod update;

pub use as_path::{AsPath, Segment};
pub use attributes::{Attributes, Carried};
pub use community::{Community, SfcAction};
pub use extras::{Extras, SfpExtras};
pub use flowspec::{Component, Field, FlowSpec, Pattern, Term};
pub use message::{Dialect, Message};
pub use nlri::{Family, Nlri};
pub use notification::Notification;
pub use open::{GracefulRestart, Open};
pub use policy::{Condition, HopPolicy, SfpPolicy};
pub use prefix_sid::PrefixSid;
pub use sfp::{Association, Choice, Instances, Sfp, SfpHop};
pub use tunnel::TunnelTlv;
pub use update::Update;

/// Why a route is treated as withdrawn, or an attribute is discarded (RFC 7606 section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);
