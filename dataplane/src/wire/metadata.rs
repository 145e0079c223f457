//! Metadata under labels: label triples, and the TLV of an in-band packet (RFC 8595 section 12).

use super::mpls::{ENTRY_LEN, Entry, label};
use super::read;
use crate::DropReason;

pub const TRIPLE_LEN: usize = 3 * ENTRY_LEN;

/// The extended special-purpose label in the middle of a triple.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Indicator {
    /// The label names metadata that applies to this packet.
    Label = 16,
    /// The packet is that metadata.
    Present = 17,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Triple {
    pub indicator: Indicator,
    pub label: u32,
    pub bottom: bool,
}

impl Triple {
    /// The triple at the start of `bytes`, if there is one.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let extension = Entry::read(bytes, 0).ok().filter(|entry| entry.label() == label::EXTENSION)?;
        let (middle, last) = (Entry::read(bytes, 4).ok()?, Entry::read(bytes, 8).ok()?);
        let indicator =
            [Indicator::Label, Indicator::Present].into_iter().find(|&i| i as u32 == middle.label())?;
        let whole = !extension.is_bottom() && !middle.is_bottom();
        whole.then_some(Self { indicator, label: last.label(), bottom: last.is_bottom() })
    }

    /// The triples that follow each other at the start of `bytes`.
    #[inline(always)]
    pub fn run(bytes: &[u8]) -> impl Iterator<Item = Self> {
        let mut rest = bytes;
        std::iter::from_fn(move || {
            let triple = Self::parse(rest)?;
            rest = if triple.bottom { &[] } else { rest.get(TRIPLE_LEN..)? };
            Some(triple)
        })
    }

    pub fn to_bytes(self) -> [u8; TRIPLE_LEN] {
        let last = Entry::new(self.label, 1).with_bottom(self.bottom);
        let entries = [Entry::new(label::EXTENSION, 1), Entry::new(self.indicator as u32, 1), last];
        zerocopy::transmute!(entries.map(Entry::to_bytes))
    }
}

/// What an in-band packet carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tlv<'a> {
    pub kind: u16,
    pub value: &'a [u8],
}

impl<'a> Tlv<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let len = usize::from(u16::from_be_bytes(read(bytes, 0)?));
        let value = bytes.get(4..4 + len).ok_or(DropReason::Malformed)?;
        Ok(Self { kind: u16::from_be_bytes(read(bytes, 2)?), value })
    }

    /// The length, which counts the value alone, comes before the type.
    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes =
            [&(self.value.len() as u16).to_be_bytes(), &self.kind.to_be_bytes(), self.value].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    }
}
