//! `functions.NAME`

use std::net::IpAddr;
use std::time::Duration;

use arrayvec::ArrayString;
use ipnet::IpNet;

use super::{BfdKey, Distinguisher, FunctionType, Mac, Name};

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub node: Name,
    /// Absent on a foreign node, and with `sides`.
    pub port: Option<Name>,
    pub return_port: Option<Name>,
    /// In place of the port's own.
    pub vlan: Option<u16>,
    pub mac: Option<Mac>,
    pub address: Option<IpAddr>,
    /// The source of the frames that it returns, where that is not the MAC that it is sent to.
    pub return_mac: Option<Mac>,
    /// The keys `inside` and `outside`, in place of `port` and the five fields after it.
    pub sides: Option<Box<Sides>>,
    /// Packets for these addresses take this candidate, whatever the hash.
    pub owns: Vec<IpNet>,
    /// It gets copies, and returns nothing.
    pub passive: bool,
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
    /// The key `health.authentication`.
    pub bfd_keys: Vec<BfdKey>,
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
            return_mac: None,
            sides: None,
            owns: Vec::new(),
            passive: false,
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
            bfd_keys: Vec::new(),
            rd: None,
        }
    }

    /// Where a path that enters by `side` is sent. A function without sides has one such place for both.
    pub fn attachment(&self, side: Side) -> Option<Attachment> {
        if let Some(sides) = &self.sides {
            return Some(sides.get(side).clone());
        }
        let Self { vlan, mac, address, return_mac, .. } = *self;
        Some(Attachment { port: self.port.clone()?, vlan, mac, address, return_mac })
    }

    /// Every place that it is sent to, with the side's name if it has two.
    pub fn attachments(&self) -> impl Iterator<Item = (Option<Side>, Attachment)> {
        let sides: &[_] =
            if self.sides.is_some() { &[Some(Side::Inside), Some(Side::Outside)] } else { &[None] };
        sides.iter().filter_map(|&side| Some((side, self.attachment(side.unwrap_or_default())?)))
    }

    /// How it stands in a chain, in a word.
    pub fn mode(&self) -> &'static str {
        match &self.sides {
            _ if self.passive => "passive",
            None => "one-sided",
            // Another node's function is known to have sides, but not how they are attached.
            Some(sides) if self.is_transparent() && !sides.inside.port.is_empty() => "transparent",
            Some(_) => "two-sided",
        }
    }

    /// A bridge or a wire: its sides have neither MAC nor address.
    pub fn is_transparent(&self) -> bool {
        self.sides.as_ref().is_some_and(|sides| !sides.inside.is_addressed() && !sides.outside.is_addressed())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sides {
    pub inside: Attachment,
    pub outside: Attachment,
}

impl Sides {
    pub fn get(&self, side: Side) -> &Attachment {
        match side {
            Side::Inside => &self.inside,
            Side::Outside => &self.outside,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Side {
    #[default]
    Inside,
    Outside,
}

impl Side {
    pub fn opposite(self) -> Self {
        match self {
            Self::Inside => Self::Outside,
            Self::Outside => Self::Inside,
        }
    }
}

/// One of a function's interfaces, and the node's port that leads to it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attachment {
    pub port: Name,
    /// In place of the port's own.
    pub vlan: Option<u16>,
    pub mac: Option<Mac>,
    pub address: Option<IpAddr>,
    /// The source of the frames that come out here, where that is not the MAC that it is sent to.
    pub return_mac: Option<Mac>,
}

impl Attachment {
    pub fn is_addressed(&self) -> bool {
        self.mac.is_some() || self.address.is_some()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Speaks {
    #[default]
    Mpls,
    Nsh,
    /// SFC-unaware: served through the proxy.
    Ip,
    /// An appliance for a cloud's gateway load balancer: IP in Geneve, to its `address`.
    Geneve,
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
    /// The TCP port of a `tcp` or `http` check.
    pub port: Option<u16>,
    /// What an `http` check asks for.
    pub path: Option<HttpPath>,
}

impl Health {
    /// A check with every other default.
    pub fn new(check: HealthCheck, interval: Duration, misses: u8) -> Self {
        Self { check, interval, misses, hold: interval.saturating_mul(3), port: None, path: None }
    }
}

/// The target of an HTTP request: a slash, then visible ASCII.
pub type HttpPath = ArrayString<255>;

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
    /// It accepts a TCP connection at `address`.
    Tcp,
    /// It answers an HTTP request at `address` with a status from 200 to 399.
    Http,
}
