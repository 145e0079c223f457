//! The command line. `build.rs` compiles this folder too, so it uses only clap, humantime and `std`.

mod bgp;
mod doctor;
mod file;
mod node;

use std::path::PathBuf;

pub use bgp::*;
use clap::{Args, Parser, Subcommand, ValueEnum};
pub use doctor::*;
pub use file::*;
pub use node::*;

/// Service function chaining over MPLS, on DPDK
#[derive(Debug, Parser)]
#[command(
    name = "chainring",
    version,
    after_help = "Exit status: 0 done, 1 refused or failed, 2 wrong usage."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// Print the result as JSON
    #[arg(long, global = true, help_heading = "Global options")]
    pub json: bool,

    /// How much to log to standard error
    #[arg(long, global = true, help_heading = "Global options", value_name = "LEVEL")]
    #[arg(env = "CHAINRING_LOG", default_value = "info", ignore_case = true)]
    pub log: LogLevel,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Validate a domain file
    Check(Check),
    /// Prove that every chain of a domain delivers
    Verify(Files),
    /// Walk one packet through every node and function of a domain file
    Trace(Box<Trace>),
    /// Draw a domain, for Graphviz or Mermaid
    Graph(Graph),
    /// Print the JSON Schema of the domain file, for editors
    Schema,
    /// Feed capture files through a node, without root or devices
    Replay(Replay),
    /// Run a node
    Run(Run),
    /// Show what applying a file would change
    Diff(Diff),
    /// Change a running node to a file, all or nothing
    Apply(Apply),
    /// Keep a change that was applied with --confirm
    Confirm(Socket),
    /// Undo the last change
    Rollback(Socket),
    /// Take a function out of service
    Drain(Drain),
    /// Put a drained function back in service
    Undrain(Undrain),
    /// Show which function a flow uses, and why
    Flow(Flow),
    /// Show the state of a running node
    Show(Show),
    /// Watch rates, drops and worker load
    Top(Top),
    /// Write live frames and their verdicts as pcapng
    Capture(Capture),
    /// Speak BGP for a node, or as a controller
    Bgp(Bgp),
    /// Check that this host is ready to run a node
    Doctor(Doctor),
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

/// One node's part of a domain file.
#[derive(Debug, Args)]
pub struct NodeFile {
    /// The domain file
    pub file: PathBuf,

    /// Which node of the file this is [default: the only one that can run, else the host name]
    #[arg(long, value_name = "NAME")]
    pub node: Option<String>,
}

/// Where a running node listens.
#[derive(Debug, Args)]
pub struct Socket {
    /// The node's control socket
    #[arg(id = "socket", long = "socket", value_name = "PATH", global = true)]
    #[arg(env = "CHAINRING_SOCKET", default_value = "/run/chainring/chainring.sock")]
    pub path: PathBuf,
}
