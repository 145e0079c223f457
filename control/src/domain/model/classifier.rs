//! `classifiers`

use ipnet::IpNet;

use super::{FunctionType, Mac, Name, Span};

#[derive(Clone, Debug, PartialEq)]
pub struct Classifier {
    /// Labels the rule's counters.
    pub name: Option<Name>,
    /// The key `node`. Empty: every node.
    pub nodes: Vec<Name>,
    /// The key `port`. Empty: every edge port.
    pub ports: Vec<Name>,
    /// The key `match`.
    pub terms: Match,
    pub action: Action,
}

impl Classifier {
    /// Its name, or else its key.
    pub fn title(&self, index: usize) -> String {
        self.name.clone().unwrap_or_else(|| format!("classifiers[{index}]"))
    }

    /// The key `steer`; empty for other actions.
    pub fn steers_through(&self) -> &[Name] {
        match &self.action {
            Action::Steer(steer) => &steer.through,
            _ => &[],
        }
    }

    /// Each chain that it can put a packet on: that of `steer`, or those of `spread`.
    pub fn chains(&self) -> &[Steer] {
        match &self.action {
            Action::Steer(steer) => std::slice::from_ref(steer),
            Action::Spread(chains) => chains,
            _ => &[],
        }
    }

    /// The paths and functions of all those chains.
    pub fn targets(&self) -> impl Iterator<Item = &Name> + Clone {
        self.chains().iter().flat_map(|steer| &steer.through)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Steer(Steer),
    /// They share the flows. Each is through one path, and in a file they differ in nothing else.
    Spread(Vec<Steer>),
    Segments(Vec<Name>),
    Route,
    Drop,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Steer {
    /// The key `steer`: paths and functions.
    pub through: Vec<Name>,
    pub si: Option<u8>,
    /// The key `type`: only functions of this type serve the first hop (RFC 9015 section 7.4).
    pub kind: Option<FunctionType>,
    pub metadata: Vec<Name>,
    /// Added to the NSH, where the first hop takes one.
    pub context: Option<Context>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Context {
    /// `context: HEX`, 16 bytes: MD type 1.
    Fixed([u8; 16]),
    /// `context: [{class, type, value}]`: MD type 2.
    Headers(Vec<ContextHeader>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ContextHeader {
    pub class: u16,
    pub kind: u8,
    /// At most 127 bytes.
    pub value: Vec<u8>,
}

/// All terms must hold, and any value of a term will do. An empty list is no term.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Match {
    /// 4 or 6.
    pub ip_version: Option<u8>,
    pub src: Vec<IpNet>,
    pub dst: Vec<IpNet>,
    pub protocol: Vec<Span>,
    pub src_port: Vec<Span>,
    pub dst_port: Vec<Span>,
    /// The source or the destination port.
    pub port: Vec<Span>,
    pub dscp: Vec<Span>,
    pub icmp_type: Vec<Span>,
    pub icmp_code: Vec<Span>,
    /// The whole IP packet's.
    pub length: Vec<Span>,
    pub flow_label: Vec<Span>,
    /// The top label of a frame from outside.
    pub label: Vec<u32>,
    /// This term and the next three are for rules that steer into a path with `payload: ethernet`.
    pub src_mac: Vec<Mac>,
    pub dst_mac: Vec<Mac>,
    pub vlan: Vec<Span>,
    pub ethertype: Vec<Span>,
    pub flowspec: FlowSpecTerms,
}

impl Match {
    /// Whether a packet of this IP version can fit the terms.
    pub(crate) fn takes_version(&self, version: u8) -> bool {
        let has = |prefixes: &[IpNet]| {
            prefixes.is_empty() || prefixes.iter().any(|prefix| prefix.addr().is_ipv4() == (version == 4))
        };
        self.ip_version.is_none_or(|only| only == version)
            && has(&self.src)
            && has(&self.dst)
            && (version == 6 || self.flow_label.is_empty())
    }
}

/// Terms that FlowSpec routes can hold and a file cannot.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowSpecTerms {
    /// The 12 bits after TCP's data offset, as a number. Only a TCP packet's first fragment has them.
    pub tcp_flags: Vec<Span>,
    /// The bits of RFC 8955 section 4.2.2.12 as a number: 1 DF, 2 not the first fragment, 4 the first, 8 the last.
    pub fragment: Vec<Span>,
    /// `(value, mask)` of an IPv6 prefix with an offset (RFC 8956 section 3.1).
    pub src_bits: Option<(u128, u128)>,
    pub dst_bits: Option<(u128, u128)>,
}
