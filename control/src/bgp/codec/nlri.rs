//! Address families and what names a route in each.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ipnet::IpNet;

use super::reader::{Reader, octets, put_long_value, u24};
use super::{FlowSpec, Malformed};
use crate::domain::{Distinguisher, FunctionType};

const SFIR: u16 = 1;
const SFPR: u16 = 2;
const LABEL_BITS: u8 = 24;
/// In place of the label of a withdrawn route (RFC 8277 section 2.4).
const NO_LABEL: u32 = 0x80_0000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    Sfc,
    FlowSpecV4,
    FlowSpecV6,
    LabeledV4,
    LabeledV6,
}

impl Family {
    pub const ALL: [Self; 5] =
        [Self::Sfc, Self::FlowSpecV4, Self::FlowSpecV6, Self::LabeledV4, Self::LabeledV6];

    pub(super) fn from_code(afi: u16, safi: u8) -> Option<Self> {
        let [high, low] = afi.to_be_bytes();
        Self::ALL.into_iter().find(|family| family.code() == [high, low, safi])
    }

    /// The AFI and the SAFI.
    pub(super) fn code(self) -> [u8; 3] {
        match self {
            Self::Sfc => [0, 31, 9],
            Self::FlowSpecV4 => [0, 1, 133],
            Self::FlowSpecV6 => [0, 2, 133],
            Self::LabeledV4 => [0, 1, 4],
            Self::LabeledV6 => [0, 2, 4],
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Sfc => "sfc",
            Self::FlowSpecV4 => "ipv4-flowspec",
            Self::FlowSpecV6 => "ipv6-flowspec",
            Self::LabeledV4 => "ipv4-labeled",
            Self::LabeledV6 => "ipv6-labeled",
        }
    }

    pub fn is_flowspec(self) -> bool {
        matches!(self, Self::FlowSpecV4 | Self::FlowSpecV6)
    }
}

/// Sorts so that a route comes after those it relies on, and FlowSpec rules by precedence.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Nlri {
    /// Labelled unicast (RFC 8277). The label is no part of the name, and travels with the attributes.
    Prefix(IpNet),
    /// An SFIR (RFC 9015 section 3.1).
    Instance {
        rd: Distinguisher,
        kind: FunctionType,
    },
    /// An SFPR (RFC 9015 section 3.2).
    Path {
        spi: u32,
        rd: Distinguisher,
    },
    Flow(Arc<FlowSpec>),
}

/// A route's name, and its label if it has one.
type Entry = (Nlri, Option<u32>);

impl Nlri {
    pub fn family(&self) -> Family {
        match self {
            Self::Instance { .. } | Self::Path { .. } => Family::Sfc,
            Self::Flow(flow) if flow.ipv6 => Family::FlowSpecV6,
            Self::Flow(_) => Family::FlowSpecV4,
            Self::Prefix(IpNet::V4(_)) => Family::LabeledV4,
            Self::Prefix(IpNet::V6(_)) => Family::LabeledV6,
        }
    }

    /// Paths and rules are a controller's to announce; the other routes describe a forwarder.
    pub fn is_program(&self) -> bool {
        matches!(self, Self::Path { .. } | Self::Flow(_))
    }

    pub fn spi(&self) -> Option<u32> {
        match *self {
            Self::Path { spi, .. } => Some(spi),
            _ => None,
        }
    }

    /// Reads one entry. `None` if its end cannot be found; an error if only its content is bad.
    pub(super) fn decode(list: &mut Reader, family: Family) -> Option<Result<Entry, Malformed>> {
        Some(match family {
            Family::Sfc => {
                let (kind, value) = (list.u16()?, list.long_value()?);
                let bad = Malformed("an SFC route has an unknown type, a wrong length or a bad RD");
                Self::sfc(kind, value).map(|nlri| (nlri, None)).ok_or(bad)
            }
            Family::FlowSpecV4 | Family::FlowSpecV6 => {
                let length = match list.u8()? {
                    high @ 0xf0.. => u16::from_be_bytes([high & 0x0f, list.u8()?]),
                    short => short.into(),
                };
                let flow = FlowSpec::decode(list.take(length)?, family == Family::FlowSpecV6);
                let bad = Malformed("a FlowSpec rule has a malformed, unknown or misplaced component");
                flow.map(|flow| (Self::Flow(flow.into()), None)).ok_or(bad)
            }
            Family::LabeledV4 | Family::LabeledV6 => {
                let bits = list.u8()?;
                let entry = Self::labeled(bits, list.take(bits.div_ceil(8))?, family);
                entry.ok_or(Malformed("a labelled prefix has an impossible length"))
            }
        })
    }

    fn sfc(kind: u16, mut value: Reader) -> Option<Self> {
        let rd = value.distinguisher()?;
        let nlri = match kind {
            SFIR => Self::Instance { rd, kind: FunctionType(value.u16()?) },
            SFPR => Self::Path { rd, spi: value.u24()? },
            _ => return None,
        };
        value.is_empty().then_some(nlri)
    }

    fn labeled(bits: u8, mut value: Reader, family: Family) -> Option<Entry> {
        let (label, length) = (value.u24()? >> 4, bits.checked_sub(LABEL_BITS)?);
        let bits = value.bits(length)?;
        let address: IpAddr = match family {
            Family::LabeledV4 => Ipv4Addr::from_bits((bits >> 96) as u32).into(),
            _ => Ipv6Addr::from_bits(bits).into(),
        };
        Some((Self::Prefix(IpNet::new(address, length).ok()?), Some(label)))
    }

    pub(super) fn put(&self, out: &mut Vec<u8>, label: Option<u32>) {
        let mut put_sfc = |kind: u16, rd: &Distinguisher, rest: &[u8]| {
            out.extend(kind.to_be_bytes());
            put_long_value(out, &[&rd.to_bytes(), rest].concat());
        };
        match self {
            Self::Instance { rd, kind } => put_sfc(SFIR, rd, &kind.0.to_be_bytes()),
            Self::Path { rd, spi } => put_sfc(SFPR, rd, &u24(*spi)),
            Self::Flow(flow) => {
                let value = flow.encode();
                match u8::try_from(value.len()) {
                    Ok(short @ ..0xf0) => out.push(short),
                    _ => out.extend((0xf000 | value.len() as u16).to_be_bytes()),
                }
                out.extend(value);
            }
            Self::Prefix(prefix) => {
                out.push(LABEL_BITS + prefix.prefix_len());
                out.extend(u24(label.map_or(NO_LABEL, |label| label << 4 | 1)));
                out.extend(octets(prefix.network()).iter().take(prefix.prefix_len().div_ceil(8).into()));
            }
        }
    }
}

impl fmt::Display for Nlri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Instance { rd, kind } => write!(f, "function {rd} type {kind}"),
            Self::Path { rd, spi } => write!(f, "path {rd} spi {spi}"),
            Self::Flow(flow) => write!(f, "flow {flow}"),
            Self::Prefix(prefix) => write!(f, "prefix {prefix}"),
        }
    }
}
