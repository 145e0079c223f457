//! What a node can be asked.

use serde::{Deserialize, Serialize};

use crate::bgp::Feed;
use crate::domain::Name;
use crate::engine::FlowQuery;
use crate::kernel::RouteQuery;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", rename_all_fields = "kebab-case", deny_unknown_fields)]
pub enum Request {
    Apply {
        file: FileText,
        /// The node rolls back unless `confirm` comes within this many milliseconds.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        confirm_ms: Option<u64>,
    },
    Diff {
        file: FileText,
    },
    Confirm,
    Rollback,
    Drain(Name),
    /// As `Drain`, and the function's sticky flows move too.
    ForceDrain(Name),
    Undrain(Name),
    /// Which function a flow uses at each hop, and why.
    Flow(FlowQuery),
    Show(Topic),
    /// One page of the node's IP routes.
    ListRoutes(RouteQuery),
    /// From the node's BGP speaker. Gives the node's own routes, if they have changed.
    Routes(Feed),
    /// Which of those routes have no effect, and why.
    RouteProblems,
    /// Answered by a stream of [`Captured`](super::Captured), until the client hangs up.
    Capture(CaptureFilter),
}

/// Every list that is not empty must name something of the frame's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CaptureFilter {
    pub ports: Vec<Name>,
    pub paths: Vec<Name>,
    pub drops: Vec<String>,
}

/// The text of a domain file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileText {
    /// What messages call the file. The node never opens it.
    pub name: String,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Status,
    Counters,
    Paths,
    Functions,
    Ports,
    Neighbors,
    Labels,
    Metadata,
    /// The domain in force, as data.
    Config,
    /// The text of the file that gave it.
    File,
    Workers,
    Rules,
    Bfd,
    Tunnels,
    RouteSummary,
    Sids,
    Vrrp,
    Dtls,
}
