//! The file's words for the model's values.

use std::fmt::{self, Display};
use std::str::FromStr;

use super::*;

/// A value that the file names by one of a few words.
pub trait Keyword: Copy + PartialEq + 'static {
    const WORDS: &[(&str, Self)];

    fn word(self) -> &'static str {
        Self::WORDS.iter().find(|(_, value)| *value == self).map_or("", |(word, _)| word)
    }
}

macro_rules! keywords {
    ($($kind:ident { $($word:literal => $variant:ident),+ })+) => {$(
        impl Keyword for $kind {
            const WORDS: &[(&str, Self)] = &[$(($word, Self::$variant)),+];
        }

        impl Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.word())
            }
        }
    )+};
}

keywords! {
    Role { "edge" => Edge, "core" => Core, "service" => Service }
    Header { "mpls" => Mpls, "nsh" => Nsh }
    SourcePort { "entropy" => Entropy, "incoming" => Incoming }
    MissingMetadata { "forward" => Forward, "drop" => Drop }
    RouteSource { "kernel" => Kernel }
    Cipher { "aes-128-gcm" => Aes128Gcm, "aes-256-gcm" => Aes256Gcm }
    Idle { "poll" => Poll, "sleep" => Sleep }
    Speaks { "mpls" => Mpls, "nsh" => Nsh, "ip" => Ip, "geneve" => Geneve }
    Side { "inside" => Inside, "outside" => Outside }
    HealthCheck {
        "link" => Link, "neighbor" => Neighbor, "ping" => Ping, "probe" => Probe, "bfd" => Bfd,
        "tcp" => Tcp, "http" => Http
    }
    Preference { "any" => Any, "nearest" => Nearest }
    BfdAuthentication {
        "simple" => Simple, "keyed-md5" => KeyedMd5, "meticulous-keyed-md5" => MeticulousKeyedMd5,
        "keyed-sha1" => KeyedSha1, "meticulous-keyed-sha1" => MeticulousKeyedSha1
    }
    HashFields { "ports" => Ports, "addresses" => Addresses }
    AoAlgorithm { "hmac-sha-1-96" => HmacSha1, "aes-128-cmac-96" => AesCmac }
}

impl Keyword for TwinTraffic {
    const WORDS: &[(&str, Self)] = &[
        ("ospf", Self::Ospf),
        ("isis", Self::Isis),
        ("bgp", Self::Bgp),
        ("bfd", Self::Bfd),
        ("lldp", Self::Lldp),
        ("ssh", Self::Ssh),
        ("icmp", Self::Icmp),
        ("other", Self::Other),
    ];
}

impl Keyword for Tunnel {
    const WORDS: &[(&str, Self)] = Self::ALL;
}

impl FunctionType {
    /// RFC 9015 section 10.5.
    pub const NAMES: &[(&str, u32)] = &[
        ("classifier", 32),
        ("firewall", 33),
        ("load-balancer", 34),
        ("dpi", 35),
        ("penalty-box", 36),
        ("wan-accelerator", 37),
        ("application-accelerator", 38),
        ("tcp-optimizer", 39),
        ("nat", 40),
        ("nat44", 41),
        ("nat64", 42),
        ("nptv6", 43),
        ("lawful-intercept", 44),
        ("host-id", 45),
        ("http-enrichment", 46),
        ("cache", 47),
    ];
}

/// The IP protocols that have a name in the file.
pub const PROTOCOLS: &[(&str, u32)] = &[
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("dccp", 33),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("icmpv6", 58),
    ("icmp6", 58),
    ("ipv6-icmp", 58),
    ("ospf", 89),
    ("pim", 103),
    ("vrrp", 112),
    ("sctp", 132),
    ("udplite", 136),
];

impl Display for FunctionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(_, number)| *number == u32::from(self.0)) {
            Some((name, _)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

impl Display for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ip => "IP",
            Self::Ethernet { .. } => "Ethernet",
            Self::Mpls { .. } => "MPLS",
        })
    }
}

impl Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last { self.first.fmt(f) } else { write!(f, "{}-{}", self.first, self.last) }
    }
}

/// A small ASN in the four-byte form is marked with `L`, as on routers.
impl Display for Distinguisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Asn2(asn, number) => write!(f, "{asn}:{number}"),
            Self::Ipv4(address, number) => write!(f, "{address}:{number}"),
            Self::Asn4(asn @ ..=0xffff, number) => write!(f, "{asn}L:{number}"),
            Self::Asn4(asn, number) => write!(f, "{asn}:{number}"),
        }
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("write ASN:NUMBER or IPV4:NUMBER, like 64512:1 or 192.0.2.1:1")]
pub struct BadDistinguisher;

impl FromStr for Distinguisher {
    type Err = BadDistinguisher;

    fn from_str(text: &str) -> Result<Self, BadDistinguisher> {
        let (left, number) = text.split_once(':').ok_or(BadDistinguisher)?;
        let asn2 = || Some(Self::Asn2(left.parse().ok()?, number.parse().ok()?));
        let ipv4 = || Some(Self::Ipv4(left.parse().ok()?, number.parse().ok()?));
        let asn4 = || {
            Some(Self::Asn4(
                left.strip_suffix(['L', 'l']).unwrap_or(left).parse().ok()?,
                number.parse().ok()?,
            ))
        };
        asn2().or_else(ipv4).or_else(asn4).ok_or(BadDistinguisher)
    }
}
