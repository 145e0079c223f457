//! The SFP attribute (RFC 9015 section 3.2.1).

use std::fmt;

use super::reader::{Reader, put_tlv, u24};
use super::{Community, Malformed, TunnelTlv};
use crate::domain::{Distinguisher, FunctionType};

const ASSOCIATION: u8 = 1;
const HOP: u8 = 2;
const SFT: u8 = 3;
const STACKING: u8 = 4;
const TRAVERSAL: u8 = 5;
const REPRESENTATION: u8 = 16;

const BIDIRECTIONAL: u8 = 1;
const CHANGE_SEQUENCE: FunctionType = FunctionType(1);

const OVERRUN: Malformed = Malformed("a TLV of the SFP attribute runs past its end");
const WRONG_LENGTH: Malformed = Malformed("a TLV of the SFP attribute has a wrong length");

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sfp {
    /// The path of the other direction.
    pub reverse: Option<Association>,
    /// At least one, with strictly falling SIs.
    pub hops: Vec<SfpHop>,
    /// Section 3.2.1.5: only forwarders that announce stacking labels may serve the path.
    pub label_stack: bool,
    /// Section 7.7: the same TLV says that the path is NSH over MPLS. Only its stacking hops need those labels.
    pub nsh_over_mpls: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Association {
    pub rd: Distinguisher,
    pub spi: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SfpHop {
    pub si: u8,
    pub choices: Vec<Choice>,
    pub stack: bool,
}

/// One entry of an SFT sub-TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    Function(FunctionType, Instances),
    /// Section 6.1.
    ChangeSequence {
        spi: u32,
        si: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instances {
    Any,
    Rd(Distinguisher),
    Pool(u64),
}

impl Sfp {
    pub fn decode(value: &[u8]) -> Result<Self, Malformed> {
        let (mut value, mut sfp) = (Reader(value), Self::default());
        while let Some(kind) = value.u8() {
            let mut tlv = value.long_value().ok_or(OVERRUN)?;
            match kind {
                ASSOCIATION if tlv.0.len() != 12 => return Err(WRONG_LENGTH),
                ASSOCIATION if sfp.reverse.is_none() && tlv.u8() == Some(BIDIRECTIONAL) => {
                    sfp.reverse = tlv.distinguisher().zip(tlv.u24()).map(|(rd, spi)| Association { rd, spi });
                }
                HOP => sfp.hops.push(SfpHop::decode(tlv)?),
                TRAVERSAL if asks_for_nsh(tlv.0) => sfp.nsh_over_mpls = true,
                TRAVERSAL => sfp.label_stack = true,
                _ => {}
            }
        }
        match sfp.hops.last() {
            None => Err(Malformed("the SFP attribute has no hop")),
            Some(last) if last.si == 0 || !sfp.hops.is_sorted_by(|hop, next| hop.si > next.si) => {
                Err(Malformed("the SIs of the SFP attribute do not fall strictly from 255 to 1"))
            }
            Some(_) => Ok(sfp),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if let Some(Association { rd, spi }) = self.reverse {
            put_tlv(&mut out, ASSOCIATION, &[&[BIDIRECTIONAL][..], &rd.to_bytes(), &u24(spi)].concat());
        }
        for hop in &self.hops {
            put_tlv(&mut out, HOP, &hop.encode());
        }
        if self.nsh_over_mpls {
            let mut representation = Vec::new();
            put_tlv(&mut representation, REPRESENTATION, &TunnelTlv::AS_NSH.to_be_bytes());
            put_tlv(&mut out, TRAVERSAL, &representation);
        } else if self.label_stack {
            put_tlv(&mut out, TRAVERSAL, &[]);
        }
        out
    }

    /// The SPIs that its change sequences and its association name.
    pub fn mentions(&self) -> impl Iterator<Item = u32> {
        let targets = self.hops.iter().flat_map(SfpHop::change_sequences).map(|(spi, _)| spi);
        targets.chain(self.reverse.map(|reverse| reverse.spi))
    }
}

/// The sub-TLV's length has two bytes here (section 3.2.1), and one in a tunnel attribute. Both are read.
fn asks_for_nsh(traversal: &[u8]) -> bool {
    let ([REPRESENTATION, 0, 2, high, low, ..] | [REPRESENTATION, 2, high, low, ..]) = *traversal else {
        return false;
    };
    u16::from_be_bytes([high, low]) & (TunnelTlv::AS_NSH | TunnelTlv::AS_LABELS) == TunnelTlv::AS_NSH
}

impl SfpHop {
    /// The SPI and the SI of each.
    pub fn change_sequences(&self) -> impl Iterator<Item = (u32, u8)> {
        self.choices.iter().filter_map(|choice| match *choice {
            Choice::ChangeSequence { spi, si } => Some((spi, si)),
            Choice::Function(..) => None,
        })
    }

    fn decode(mut value: Reader) -> Result<Self, Malformed> {
        let mut hop = Self { si: value.u8().ok_or(WRONG_LENGTH)?, choices: Vec::new(), stack: false };
        if value.is_empty() {
            return Err(Malformed("a hop of the SFP attribute has no sub-TLV"));
        }
        while let Some(kind) = value.u8() {
            let mut tlv = value.long_value().ok_or(OVERRUN)?;
            match kind {
                SFT => {
                    let kind = FunctionType(tlv.u16().ok_or(WRONG_LENGTH)?);
                    let entries = tlv.items().ok_or(WRONG_LENGTH)?;
                    hop.choices.extend(entries.iter().filter_map(|&entry| Choice::decode(kind, entry)));
                }
                STACKING => hop.stack = true,
                _ => {}
            }
        }
        Ok(hop)
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = vec![self.si];
        for group in self.choices.chunk_by(|a, b| a.kind() == b.kind()) {
            let kind = group[0].kind().0.to_be_bytes();
            let value: Vec<u8> =
                kind.into_iter().chain(group.iter().flat_map(|entry| entry.encode())).collect();
            put_tlv(&mut out, SFT, &value);
        }
        if self.stack {
            put_tlv(&mut out, STACKING, &[]);
        }
        out
    }
}

impl Choice {
    /// `None`: an entry that can name no SFIR.
    fn decode(kind: FunctionType, entry: [u8; 8]) -> Option<Self> {
        let mut reader = Reader(&entry);
        if kind == CHANGE_SEQUENCE {
            return Some(Self::ChangeSequence { spi: reader.u24()?, si: reader.u8()? });
        }
        let instances = match Community::decode(entry) {
            Community::Pool(pool) => Instances::Pool(pool),
            _ if entry == [0; 8] => Instances::Any,
            _ => Instances::Rd(reader.distinguisher()?),
        };
        Some(Self::Function(kind, instances))
    }

    pub(crate) fn encode(self) -> [u8; 8] {
        match self {
            Self::Function(_, Instances::Any) => [0; 8],
            Self::Function(_, Instances::Rd(rd)) => rd.to_bytes(),
            Self::Function(_, Instances::Pool(pool)) => Community::Pool(pool).encode(),
            Self::ChangeSequence { spi, si } => (u64::from(spi) << 40 | u64::from(si) << 32).to_be_bytes(),
        }
    }

    pub fn kind(self) -> FunctionType {
        match self {
            Self::Function(kind, _) => kind,
            Self::ChangeSequence { .. } => CHANGE_SEQUENCE,
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Function(kind, Instances::Any) => write!(f, "any {kind}"),
            Self::Function(kind, Instances::Rd(rd)) => write!(f, "{kind} {rd}"),
            Self::Function(FunctionType(0), Instances::Pool(pool)) => write!(f, "pool {pool}"),
            Self::Function(kind, Instances::Pool(pool)) => write!(f, "{kind} in pool {pool}"),
            Self::ChangeSequence { spi, si } => write!(f, "goto spi {spi} si {si}"),
        }
    }
}

impl fmt::Display for SfpHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let choices: Vec<String> = self.choices.iter().map(Choice::to_string).collect();
        write!(f, "si {}{}: {}", self.si, if self.stack { " stacked" } else { "" }, choices.join(" or "))
    }
}
