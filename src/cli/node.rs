//! Arguments of the commands that run a node, or talk to a running one.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};

use super::{NodeFile, Socket};

#[derive(Debug, Args)]
pub struct Run {
    #[command(flatten)]
    pub domain: NodeFile,

    #[command(flatten)]
    pub socket: Socket,

    /// Where what was last applied is saved [default: /var/lib/chainring]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub struct Replay {
    #[command(flatten)]
    pub domain: NodeFile,

    /// Feed a pcap or pcapng file to a port
    #[arg(long = "in", value_name = "PORT=CAPTURE", required = true, num_args = 1.., value_parser = assignment)]
    pub inputs: Vec<String>,

    /// Where to write PORT.pcap for every port, and counters.json
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,

    /// Take unicast frames for any MAC address, as if they were for the port
    #[arg(long)]
    pub any_mac: bool,

    /// Take each capture for one of its port's whole trunk: a frame goes to the port that has its VLAN
    #[arg(long)]
    pub trunk: bool,
}

#[derive(Debug, Args)]
pub struct Apply {
    /// The domain file
    pub file: PathBuf,

    /// Roll back unless `chainring confirm` follows within this time, like 60s or 5m
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub confirm: Option<Duration>,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Diff {
    /// The domain file
    pub file: PathBuf,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Drain {
    /// The function's name
    pub function: String,

    /// Wait up to this long for its sticky flows to end, like 60s or 5m
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub wait: Option<Duration>,

    /// Move its sticky flows to other functions; with --wait, those that are left by then
    #[arg(long)]
    pub force: bool,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Undrain {
    /// The function's name
    pub function: String,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Flow {
    /// Source address
    #[arg(long, value_name = "ADDRESS")]
    pub src: IpAddr,

    /// Destination address
    #[arg(long, value_name = "ADDRESS")]
    pub dst: IpAddr,

    /// IP protocol, by name or number
    #[arg(long, alias = "proto", default_value = "tcp")]
    pub protocol: String,

    /// Source port, if the protocol has ports
    #[arg(long, alias = "sport", value_name = "PORT")]
    pub src_port: Option<u16>,

    /// Destination port, if the protocol has ports
    #[arg(long, alias = "dport", value_name = "PORT")]
    pub dst_port: Option<u16>,

    /// The path to look at [default: those that the rules steer the flow into]
    #[arg(long, value_name = "NAME")]
    pub path: Option<String>,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Capture {
    /// Write to this file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub write: Option<PathBuf>,

    /// Only frames that arrive at or leave by these ports
    #[arg(long, value_name = "NAME", num_args = 1..)]
    pub port: Vec<String>,

    /// Only frames on these paths
    #[arg(long, value_name = "NAME", num_args = 1..)]
    pub path: Vec<String>,

    /// Only frames that are dropped, for these reasons or for any
    #[arg(long, value_name = "REASON", num_args = 0..)]
    pub drop: Option<Vec<String>>,

    /// End after this many frames
    #[arg(short, long, value_name = "N")]
    pub count: Option<usize>,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Top {
    /// The time over which rates are measured
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1s")]
    pub interval: Duration,

    /// Print one reading and exit, as with --json or without a terminal
    #[arg(long)]
    pub once: bool,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Args)]
pub struct Show {
    #[command(subcommand)]
    pub topic: Topic,

    #[command(flatten)]
    pub socket: Socket,
}

#[derive(Debug, Subcommand)]
pub enum Topic {
    /// Which node this is, since when it runs, and from which file
    Status,
    /// Frames received, sent and dropped
    Counters,
    /// Paths and their hops, with their traffic
    Paths,
    /// Functions, with their health and traffic
    Functions,
    /// Classifier rules, with their traffic
    Rules,
    /// Ports, with their links and drivers
    Ports,
    /// Next hops and their MAC addresses
    Neighbors,
    /// IP routes, with their source
    Routes {
        /// Only the routes that cover this address or prefix, or lie within it
        prefix: Option<String>,

        /// Only count them
        #[arg(long, conflicts_with = "prefix")]
        summary: bool,
    },
    /// Node SIDs that were learned from OSPF or IS-IS
    Sids,
    /// What each label means on this node
    Labels,
    /// Metadata entries, from the file or learned in band
    Metadata,
    /// BFD sessions
    Bfd,
    /// DTLS sessions, and why a handshake has failed
    Dtls,
    /// Tunnels over IP, with the path MTUs that routers have named
    Tunnels,
    /// Virtual routers, and which node is their master
    Vrrp,
    /// Workers and packet pools
    Workers,
    /// The domain file that is in force
    Config,
    /// The BGP speaker's sessions and routes
    #[command(subcommand)]
    Bgp(super::BgpTopic),
}

fn assignment(text: &str) -> Result<String, &'static str> {
    match text.split_once('=') {
        Some((_, capture)) if !capture.is_empty() => Ok(text.into()),
        _ => Err("name a port and a file, like core=traffic.pcap"),
    }
}

/// A bare number counts seconds.
fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    let sensible = Duration::from_millis(1)..=Duration::from_secs(365 * 24 * 60 * 60);
    duration
        .ok()
        .filter(|duration| sensible.contains(duration))
        .ok_or("give a time from 1ms to 365d, like 60s")
}
