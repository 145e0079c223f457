//! The BGP speaker's command, and what it shows.

use clap::{Args, Subcommand};

use super::{NodeFile, Socket};

#[derive(Debug, Args)]
pub struct Bgp {
    #[command(flatten)]
    pub domain: NodeFile,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Clone, Copy, Debug, Subcommand)]
pub enum BgpTopic {
    /// Sessions, with their route counts and last errors
    Peers,
    /// Every route, and why it has no effect if it has none
    Routes,
}
