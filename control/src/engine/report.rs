//! What `show` prints about a running node, as plain data.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

pub use super::tunnels::TunnelRow;

macro_rules! rows {
    ($($row:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        $row
    )*};
}

/// Enums that people read as the word that JSON has for them.
macro_rules! words {
    ($($(#[$doc:meta])* $name:ident { $($(#[$meaning:meta])* $variant:ident $word:literal,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $name {
            $($(#[$meaning])* #[serde(rename = $word)] $variant,)*
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $word,)* })
            }
        }
    )*};
}

rows! {
    pub struct NeighborRow {
        pub address: IpAddr,
        /// None for a static entry outside every port's prefixes.
        pub port: Option<String>,
        pub vlan: Option<u16>,
        pub mac: Option<String>,
        pub state: NeighborState,
        /// Since it was last confirmed.
        pub age_ms: Option<u64>,
        /// Frames that wait for it.
        pub held: usize,
    }

    pub struct FunctionRow {
        pub name: String,
        pub node: String,
        pub speaks: String,
        pub r#type: Option<String>,
        pub weight: u16,
        pub state: FunctionState,
        /// Why its check or BFD to its node fails, or which address does not resolve.
        pub reason: Option<String>,
        pub drained: bool,
        /// It was drained by force.
        #[serde(default)]
        pub forced: bool,
        /// The flows that this node keeps with it. None if no sticky path has it.
        #[serde(default)]
        pub flows: Option<u64>,
        /// The check that this node makes of it.
        pub check: Option<String>,
        /// How often that check took it out.
        pub failures: u64,
        pub rejoins_in_ms: Option<u64>,
        /// From this node to the function, and back.
        pub sent: Traffic,
        pub returned: Traffic,
        /// It is on another node, and returns its packets there.
        #[serde(default)]
        pub remote: bool,
        /// `one-sided`, `two-sided`, `transparent` or `passive`.
        #[serde(default)]
        pub mode: String,
        /// Empty where it has none, or only its own node knows them.
        #[serde(default)]
        pub sides: Vec<SideRow>,
        #[serde(default)]
        pub owns: Vec<IpNet>,
    }

    pub struct SideRow {
        /// `inside` or `outside`.
        pub side: String,
        pub port: String,
        pub vlan: Option<u16>,
        pub mac: Option<String>,
        pub address: Option<IpAddr>,
    }

    pub struct PathRow {
        pub name: String,
        pub spi: u32,
        pub overlay: Option<String>,
        pub usable: bool,
        /// Why it is not usable.
        pub reason: Option<String>,
        /// What came onto the path on this node, at any hop.
        pub traffic: Traffic,
        pub hops: Vec<HopRow>,
        #[serde(default)]
        pub sticky: bool,
    }

    pub struct HopRow {
        pub si: u8,
        pub stack: bool,
        pub candidates: Vec<CandidateRow>,
        /// The first of `gotos`.
        pub goto: Option<String>,
        /// Each as `PATH` or `PATH/SI`.
        #[serde(default)]
        pub gotos: Vec<String>,
        /// What came onto the path at this hop: from another node, the classifier or a revealed unit.
        pub traffic: Traffic,
        /// What this node's functions returned from this hop.
        pub served: Traffic,
        /// The side by which it enters its candidates, if any has two.
        #[serde(default)]
        pub enter: Option<String>,
        /// It may be skipped.
        #[serde(default)]
        pub bypass: bool,
        /// It is being skipped, as it has no function.
        #[serde(default)]
        pub bypassed: bool,
    }

    pub struct CandidateRow {
        pub name: String,
        pub node: String,
        pub up: bool,
    }

    /// A flow's function at one hop.
    pub struct FlowRow {
        pub path: String,
        pub si: u8,
        pub function: Option<String>,
        pub node: Option<String>,
        /// The function is on another node, which may know better and pass the flow on.
        pub remote: bool,
        pub reason: FlowReason,
        /// The function that the hash prefers, if that is out.
        pub instead_of: Option<String>,
    }

    pub struct MetadataRow {
        pub label: u32,
        /// None for an entry that the file does not have.
        pub name: Option<String>,
        pub r#type: u16,
        /// In hex.
        pub value: String,
        /// Since it last arrived in band.
        pub age_ms: Option<u64>,
    }

    pub struct BfdRow {
        /// The function or node that the session watches.
        pub name: String,
        pub kind: Watched,
        pub peer: IpAddr,
        pub local: IpAddr,
        pub multihop: bool,
        pub state: BfdState,
        pub remote_state: BfdState,
        /// Why it went down, or does not come up.
        pub diagnostic: Option<String>,
        /// The type of the key that it sends with.
        #[serde(default)]
        pub authentication: Option<String>,
        pub discriminator: u32,
        pub remote_discriminator: u32,
        pub tx_interval_ms: u64,
        pub detection_time_ms: u64,
        /// Since the state last changed.
        pub age_ms: u64,
    }

    /// One virtual router, of one IP version.
    pub struct VrrpRow {
        pub port: String,
        pub id: u8,
        /// The first of `addresses` that is not link-local, if there is one.
        pub address: IpAddr,
        pub addresses: Vec<IpAddr>,
        pub mac: String,
        pub state: VrrpState,
        /// Since the state last changed.
        pub age_ms: u64,
        /// As it is advertised.
        pub priority: u8,
        pub interval_ms: u64,
        /// The router that a backup hears.
        pub master: Option<IpAddr>,
        pub master_priority: Option<u8>,
        /// How often the node became the master.
        pub takeovers: u64,
        /// Why the node gives way.
        pub trouble: Option<String>,
        /// How another router's advertisements differ from the file.
        pub mismatch: Option<String>,
    }

    /// An address of a port that another host has too.
    pub struct DuplicateRow {
        pub address: IpAddr,
        /// The other host's.
        pub mac: String,
        /// The node goes on using the address.
        pub in_use: bool,
    }

    pub struct RuleRow {
        /// Its place in `classifiers`, from 0.
        pub index: usize,
        pub name: Option<String>,
        pub traffic: Traffic,
    }

    #[derive(Copy, Default, Eq)]
    pub struct Traffic {
        pub packets: u64,
        pub bytes: u64,
    }
}

impl FunctionRow {
    /// Whether what is sent to it should come back to this node.
    pub fn returns_here(&self) -> bool {
        !self.remote && self.mode != "passive"
    }
}

words! {
    NeighborState {
        /// From the file.
        Static "static",
        Reachable "reachable",
        /// In use, and being asked again.
        Refreshing "refreshing",
        /// Asked for, with no answer yet.
        Incomplete "incomplete",
    }

    FunctionState {
        Up "up",
        Down "down",
        /// It answers again, and waits out its hold time.
        Recovering "recovering",
        Drained "drained",
        /// No check has taken it out, but nothing can be sent to it: its MAC is unknown.
        Unresolved "unresolved",
    }

    FlowReason {
        Sticky "sticky",
        Owner "owner",
        Hash "hash",
        /// The one that the hash prefers is out.
        Next "next",
        /// The pool has just changed, and new flows go where they did before.
        Settling "settling",
        NoFunction "no-function",
        Nearest "nearest",
    }

    Watched {
        Function "function",
        Node "node",
    }

    VrrpState {
        /// Its port has no link, or the node is starting or stopping.
        Init "init",
        Backup "backup",
        Master "master",
    }

    BfdState {
        AdminDown "admin-down",
        Down "down",
        Init "init",
        Up "up",
    }
}
