//! The commands that work on a domain file alone.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::{Args, ValueEnum};

#[derive(Debug, Args)]
pub struct Check {
    /// The domain file
    pub file: PathBuf,
}

#[derive(Debug, Args)]
pub struct Files {
    /// The domain file; or the files of a BGP domain's nodes and controllers
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
}

#[derive(Debug, Args)]
#[command(after_help = "What the options leave open is filled in. With no --dst, --label or --rule, \
                        the packet is one that the first steering rule takes.")]
pub struct Trace {
    #[command(flatten)]
    pub domain: Files,

    /// The node where the packet comes in [default: guessed from the packet]
    #[arg(long, value_name = "NAME")]
    pub node: Option<String>,

    /// The port where the packet comes in [default: guessed from the packet]
    #[arg(long, value_name = "NAME")]
    pub port: Option<String>,

    /// Take this function to be down; may be repeated
    #[arg(long, value_name = "FUNCTION")]
    pub down: Vec<String>,

    /// Take the packet from a pcap or pcapng file
    #[arg(long, visible_alias = "pcap", value_name = "FILE", conflicts_with = "PacketOptions")]
    pub capture: Option<PathBuf>,

    /// Which frame of the capture, from 1
    #[arg(long, value_name = "NUMBER", default_value = "1", requires = "capture")]
    pub frame: std::num::NonZeroUsize,

    #[command(flatten, next_help_heading = "The packet")]
    pub packet: PacketOptions,
}

#[derive(Debug, Args)]
pub struct PacketOptions {
    /// A packet that this classifier rule takes, by its name or its place from 0
    #[arg(long, value_name = "RULE")]
    pub rule: Option<String>,

    /// Source address
    #[arg(long, value_name = "ADDRESS")]
    pub src: Option<IpAddr>,

    /// Destination address
    #[arg(long, value_name = "ADDRESS")]
    pub dst: Option<IpAddr>,

    /// IP protocol, by name or number [default: tcp]
    #[arg(long, alias = "proto")]
    pub protocol: Option<String>,

    /// Source port [default: 49152]
    #[arg(long, alias = "sport", value_name = "PORT")]
    pub src_port: Option<u16>,

    /// Destination port [default: 443]
    #[arg(long, alias = "dport", value_name = "PORT")]
    pub dst_port: Option<u16>,

    /// DSCP [default: 0]
    #[arg(long, value_parser = clap::value_parser!(u8).range(..64))]
    pub dscp: Option<u8>,

    /// TTL or hop limit
    #[arg(long, default_value = "64")]
    pub ttl: u8,

    /// Length of the IP packet [default: 100]
    #[arg(long, alias = "size", value_name = "BYTES")]
    pub length: Option<u16>,

    /// Leave IPv4's DF bit clear
    #[arg(long)]
    pub may_fragment: bool,

    /// Put this MPLS label on top
    #[arg(long, value_parser = clap::value_parser!(u32).range(..1 << 20))]
    pub label: Option<u32>,
}

#[derive(Debug, Args)]
pub struct Graph {
    /// The domain file
    pub file: PathBuf,

    /// The language of the drawing
    #[arg(long, default_value = "dot", ignore_case = true)]
    pub format: GraphFormat,

    /// Draw only this path, and the rules that lead into it; may be repeated
    #[arg(long = "path", value_name = "NAME")]
    pub paths: Vec<String>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum GraphFormat {
    /// For Graphviz: pipe it into `dot -Tsvg`
    #[value(alias = "graphviz")]
    Dot,
    /// For a `mermaid` block in Markdown
    Mermaid,
}
