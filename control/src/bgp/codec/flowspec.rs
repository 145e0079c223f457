//! Flow specifications for IPv4 and IPv6 (RFC 8955 section 4, RFC 8956 section 3), and their order.

use std::cmp::{Ordering, Reverse};
use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::reader::{Reader, put_bits, top_bits};

/// Sorts by precedence: the lesser rule is tried first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FlowSpec {
    pub ipv6: bool,
    /// At least one, in strictly rising order of field.
    pub components: Vec<(Field, Component)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    Dst = 1,
    Src,
    Protocol,
    Port,
    DstPort,
    SrcPort,
    IcmpType,
    IcmpCode,
    TcpFlags,
    Length,
    Dscp,
    Fragment,
    FlowLabel,
}

const FIELDS: [(Field, &str); 13] = [
    (Field::Dst, "dst"),
    (Field::Src, "src"),
    (Field::Protocol, "protocol"),
    (Field::Port, "port"),
    (Field::DstPort, "dst-port"),
    (Field::SrcPort, "src-port"),
    (Field::IcmpType, "icmp-type"),
    (Field::IcmpCode, "icmp-code"),
    (Field::TcpFlags, "tcp-flags"),
    (Field::Length, "length"),
    (Field::Dscp, "dscp"),
    (Field::Fragment, "fragment"),
    (Field::FlowLabel, "flow-label"),
];

impl Field {
    pub fn is_bitmask(self) -> bool {
        matches!(self, Self::TcpFlags | Self::Fragment)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Component {
    Prefix(Pattern),
    /// As on the wire, so the last and only the last has `END`. The derived order is then `memcmp`'s.
    Terms(Vec<Term>),
}

/// Bits `offset..length` of an address, in place and aligned to the top. The others are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub bits: u128,
    pub offset: u8,
    pub length: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Term {
    pub operator: u8,
    pub value: u64,
}

impl Term {
    pub const END: u8 = 0x80;
    pub const AND: u8 = 0x40;
    pub const LESS: u8 = 0x04;
    pub const GREATER: u8 = 0x02;
    pub const EQUAL: u8 = 0x01;
    pub const NOT: u8 = 0x02;
    pub const ALL_BITS: u8 = 0x01;

    /// With the shortest value field that will do.
    pub fn new(operator: u8, value: u32) -> Self {
        let size = u8::from(value > 0xff) + u8::from(value > 0xffff);
        Self { operator: operator | size << 4, value: value.into() }
    }

    pub fn has(self, flag: u8) -> bool {
        self.operator & flag != 0
    }

    fn size(operator: u8) -> usize {
        1 << (operator >> 4 & 3)
    }

    fn decode_list(value: &mut Reader, field: Field) -> Option<Vec<Self>> {
        let reserved = if field.is_bitmask() { 0x0c } else { 0x08 };
        let mut terms: Vec<Self> = Vec::new();
        while !terms.last().is_some_and(|term| term.has(Self::END)) {
            let operator = value.u8()? & !reserved & if terms.is_empty() { !Self::AND } else { !0 };
            let bytes = value.take(Self::size(operator))?.0;
            terms.push(Self {
                operator,
                value: bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
            });
        }
        Some(terms)
    }
}

impl Pattern {
    pub fn mask(self) -> u128 {
        top_bits(self.length) & !top_bits(self.offset)
    }

    fn decode(value: &mut Reader, ipv6: bool) -> Option<Self> {
        let length = value.u8().filter(|&length| length <= if ipv6 { 128 } else { 32 })?;
        let offset = if ipv6 { value.u8().filter(|&offset| offset == 0 || offset < length)? } else { 0 };
        Some(Self { bits: value.bits(length - offset)? >> offset, offset, length })
    }
}

/// A prefix ends no later than one that holds it, so ordering by last address puts the more specific first.
impl Ord for Pattern {
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |pattern: &Self| (pattern.offset, pattern.bits | !pattern.mask(), Reverse(pattern.length));
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for Pattern {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FlowSpec {
    pub(super) fn decode(mut value: Reader, ipv6: bool) -> Option<Self> {
        let mut components: Vec<(Field, Component)> = Vec::new();
        while let Some(code) = value.u8() {
            let &(field, _) = FIELDS.get(usize::from(code).checked_sub(1)?)?;
            if components.last().is_some_and(|&(last, _)| last >= field) {
                return None;
            }
            let component = match field {
                Field::Dst | Field::Src => Component::Prefix(Pattern::decode(&mut value, ipv6)?),
                Field::FlowLabel if !ipv6 => return None,
                _ => Component::Terms(Term::decode_list(&mut value, field)?),
            };
            components.push((field, component));
        }
        (!components.is_empty()).then_some(Self { ipv6, components })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (field, component) in &self.components {
            out.push(*field as u8);
            match component {
                &Component::Prefix(Pattern { bits, offset, length }) => {
                    out.push(length);
                    out.extend(self.ipv6.then_some(offset));
                    put_bits(&mut out, bits << offset, length - offset);
                }
                Component::Terms(terms) => {
                    for term in terms {
                        out.push(term.operator);
                        out.extend(&term.value.to_be_bytes()[8 - Term::size(term.operator)..]);
                    }
                }
            }
        }
        out
    }
}

/// RFC 8955 section 5.1 and RFC 8956 section 4.
impl Ord for FlowSpec {
    fn cmp(&self, other: &Self) -> Ordering {
        let mut pairs = self.components.iter().zip(&other.components).map(|(ours, theirs)| ours.cmp(theirs));
        let longer_first = other.components.len().cmp(&self.components.len());
        self.ipv6.cmp(&other.ipv6).then_with(|| pairs.find(|order| order.is_ne()).unwrap_or(longer_first))
    }
}

impl PartialOrd for FlowSpec {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for FlowSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.ipv6 { "ipv6" } else { "ipv4" })?;
        for (field, component) in &self.components {
            write!(f, " {} ", FIELDS[*field as usize - 1].1)?;
            match *component {
                Component::Prefix(Pattern { bits, length, .. }) if !self.ipv6 => {
                    write!(f, "{}/{length}", Ipv4Addr::from_bits((bits >> 96) as u32))?;
                }
                Component::Prefix(Pattern { bits, offset: 0, length }) => {
                    write!(f, "{}/{length}", Ipv6Addr::from_bits(bits))?;
                }
                Component::Prefix(Pattern { bits, offset, length }) => {
                    write!(f, "{}/{offset}-{length}", Ipv6Addr::from_bits(bits))?;
                }
                Component::Terms(ref terms) => write_terms(f, *field, terms)?,
            }
        }
        Ok(())
    }
}

fn write_terms(f: &mut fmt::Formatter<'_>, field: Field, terms: &[Term]) -> fmt::Result {
    for (index, &term @ Term { operator, value }) in terms.iter().enumerate() {
        if index > 0 {
            f.write_str(if term.has(Term::AND) { "&" } else { "," })?;
        }
        let operator = usize::from(operator);
        if field.is_bitmask() {
            write!(f, "{}{value:#x}", ["any:", "all:", "none:", "not-all:"][operator & 3])?;
        } else {
            write!(f, "{}{value}", ["never:", "", ">", ">=", "<", "<=", "!=", "always:"][operator & 7])?;
        }
    }
    Ok(())
}
