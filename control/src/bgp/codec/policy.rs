//! What a controller's file says about a hop's choice, which RFC 9015 leaves to each forwarder's local policy.
//!
//! It travels in a TLV of the SFP attribute that other speakers pass over. After the tag come records: a hop's SI,
//! a kind, and a value behind a length of two bytes.

use super::FlowSpec;
use super::extras::{TAG, tagged};
use super::reader::{Reader, put_tlv, u24};

/// Unassigned. RFC 9015 section 3.2.1 has unknown TLVs ignored.
const TYPE: u8 = 253;

const NEAREST: u8 = 1;
const ANYWHERE: u8 = 2;
const FALLBACK: u8 = 3;
const SHARE: u8 = 4;
const WHEN_IPV4: u8 = 5;
const WHEN_IPV6: u8 = 6;

/// Each record with the SI of its hop. Those of one hop are in the order in which they are tried.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SfpPolicy(pub Vec<(u8, HopPolicy)>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HopPolicy {
    /// Whether the nearest functions are preferred.
    Nearest(bool),
    /// When the change sequence to this SPI and SI is taken.
    Goto(u32, u8, Condition),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    Fallback,
    /// A percentage of flows, from 1 to 100.
    Share(u8),
    When(FlowSpec),
}

impl SfpPolicy {
    /// From the value of a whole SFP attribute. A record that cannot be read is passed over.
    pub(super) fn find(attribute: &[u8]) -> Option<Self> {
        let (mut value, mut records) = (tagged(attribute, TYPE)?, Vec::new());
        while let Some(([si, kind], record)) = value.array().zip(value.long_value()) {
            records.extend(HopPolicy::decode(kind, record).map(|policy| (si, policy)));
        }
        Some(Self(records))
    }

    /// The whole TLV; nothing without records.
    pub(super) fn encode(&self) -> Vec<u8> {
        let (mut value, mut out) = (TAG.to_vec(), Vec::new());
        for (si, policy) in &self.0 {
            value.push(*si);
            policy.put(&mut value);
        }
        if !self.0.is_empty() {
            put_tlv(&mut out, TYPE, &value);
        }
        out
    }

    pub fn of(&self, hop: u8) -> impl Iterator<Item = &HopPolicy> + Clone {
        self.0.iter().filter(move |(si, _)| *si == hop).map(|(_, policy)| policy)
    }
}

impl HopPolicy {
    fn decode(kind: u8, mut value: Reader) -> Option<Self> {
        if matches!(kind, NEAREST | ANYWHERE) {
            return Some(Self::Nearest(kind == NEAREST));
        }
        let (spi, si) = (value.u24()?, value.u8()?);
        let condition = match kind {
            FALLBACK => Condition::Fallback,
            SHARE => Condition::Share(value.u8().filter(|share| (1..=100).contains(share))?),
            WHEN_IPV4 | WHEN_IPV6 => Condition::When(FlowSpec::decode(value, kind == WHEN_IPV6)?),
            _ => return None,
        };
        Some(Self::Goto(spi, si, condition))
    }

    fn put(&self, out: &mut Vec<u8>) {
        let (spi, si, condition) = match self {
            Self::Nearest(nearest) => return put_tlv(out, if *nearest { NEAREST } else { ANYWHERE }, &[]),
            Self::Goto(spi, si, condition) => (*spi, *si, condition),
        };
        let (kind, rest) = match condition {
            Condition::Fallback => (FALLBACK, Vec::new()),
            Condition::Share(share) => (SHARE, vec![*share]),
            Condition::When(flow) => (if flow.ipv6 { WHEN_IPV6 } else { WHEN_IPV4 }, flow.encode()),
        };
        put_tlv(out, kind, &[&u24(spi)[..], &[si], &rest].concat());
    }
}

impl std::fmt::Display for HopPolicy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Nearest(nearest) => write!(f, "prefers {}", if *nearest { "the nearest" } else { "any" }),
            Self::Goto(spi, si, condition) => {
                write!(f, "goes to spi {spi} si {si} ")?;
                match condition {
                    Condition::Fallback => f.write_str("without a function"),
                    Condition::Share(share) => write!(f, "for {share}% of flows"),
                    Condition::When(flow) => write!(f, "when {flow}"),
                }
            }
        }
    }
}
