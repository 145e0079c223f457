//! Where an entry of the domain came from.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// A row of `show`, with two more keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sourced<Row> {
    #[serde(flatten)]
    pub row: Row,
    #[serde(flatten)]
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "source")]
pub enum Origin {
    File,
    Bgp { peer: IpAddr },
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File => f.write_str("file"),
            Self::Bgp { peer } => write!(f, "bgp {peer}"),
        }
    }
}
