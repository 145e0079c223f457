//! `functions.NAME`

use std::net::IpAddr;
use std::time::Duration;

use super::{Distinguisher, FunctionType, Mac, Name};

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub node: Name,
    /// Absent only on a foreign node.
    pub port: Option<Name>,
    pub return_port: Option<Name>,
    /// In place of the port's own.
    pub vlan: Option<u16>,
    pub mac: Option<Mac>,
    pub address: Option<IpAddr>,
    pub speaks: Speaks,
    /// The key `type`.
    pub kind: Option<FunctionType>,
    pub pools: Vec<Name>,
    /// 1 to 65535.
    pub weight: u16,
    pub labels: Option<StackingLabels>,
    pub reclassify: bool,
    pub opaque_context: bool,
    pub strip_unit: bool,
    /// The function serves only the paths of this overlay: its frames carry nothing else to tell by.
    pub overlay: Option<Name>,
    pub health: Option<Health>,
    /// Where present, flows are shared out by it and not by the name, which BGP does not carry.
    pub rd: Option<Distinguisher>,
}

impl Function {
    /// A function on `node`, with every default.
    pub fn on(node: Name) -> Self {
        Self {
            node,
            port: None,
            return_port: None,
            vlan: None,
            mac: None,
            address: None,
            speaks: Speaks::default(),
            kind: None,
            pools: Vec::new(),
            weight: 1,
            labels: None,
            reclassify: false,
            opaque_context: false,
            strip_unit: false,
            overlay: None,
            health: None,
            rd: None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Speaks {
    #[default]
    Mpls,
    Nsh,
    /// SFC-unaware: served through the proxy.
    Ip,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StackingLabels {
    /// `[context, sf]`
    Scoped { context: u32, sf: u32 },
    /// One label, which goes under a path's SPI.
    Global(u32),
    /// `[sid, sf]`: the context is the SID of the function's node, in the SRGB of whoever reads it.
    /// On that node `sf` is a label in its own right.
    UnderSid(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Health {
    pub check: HealthCheck,
    /// 1 s by default.
    pub interval: Duration,
    /// Unanswered checks in a row that take the function out; 3 by default.
    pub misses: u8,
    /// How long it must answer before it rejoins, longer if it flaps; three intervals by default.
    pub hold: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HealthCheck {
    /// Its ports have link.
    Link,
    /// It answers ARP or neighbour discovery at `address`.
    Neighbor,
    /// It answers pings to `address`.
    Ping,
    /// A packet sent through it comes back.
    Probe,
    /// A single-hop BFD session with `address` is up.
    Bfd,
}
