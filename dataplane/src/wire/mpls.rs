//! MPLS label stacks (RFC 3032), and the labels that RFC 8595 and RFC 6790 put in them.

use std::fmt;
use std::num::NonZeroU32;

use super::read;
use crate::DropReason;

pub const ENTRY_LEN: usize = 4;
pub const UNIT_LEN: usize = 2 * ENTRY_LEN;
pub const MAX_DEPTH: usize = 64;

pub mod label {
    pub const IPV4_NULL: u32 = 0;
    pub const IPV6_NULL: u32 = 2;
    pub const ELI: u32 = 7;
    pub const GAL: u32 = 13;
    pub const OAM_ALERT: u32 = 14;
    pub const EXTENSION: u32 = 15;
    pub const FIRST_UNRESERVED: u32 = 16;
    pub const MAX: u32 = 0xf_ffff;
}

/// One label stack entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Entry(u32);

impl Entry {
    const BOTTOM: u32 = 0x100;

    /// With TC 0, and not at the bottom.
    #[inline(always)]
    pub const fn new(label: u32, ttl: u8) -> Self {
        Self(label << 12 | ttl as u32)
    }

    #[inline(always)]
    pub fn read(bytes: &[u8], at: usize) -> Result<Self, DropReason> {
        read(bytes, at).map(Self::from_bytes)
    }

    #[inline(always)]
    pub const fn from_bytes(bytes: [u8; ENTRY_LEN]) -> Self {
        Self(u32::from_be_bytes(bytes))
    }

    #[inline(always)]
    pub const fn to_bytes(self) -> [u8; ENTRY_LEN] {
        self.0.to_be_bytes()
    }

    #[inline(always)]
    pub const fn label(self) -> u32 {
        self.0 >> 12
    }

    #[inline(always)]
    pub const fn tc(self) -> u8 {
        (self.0 >> 9) as u8 & 7
    }

    #[inline(always)]
    pub const fn is_bottom(self) -> bool {
        self.0 & Self::BOTTOM != 0
    }

    #[inline(always)]
    pub const fn ttl(self) -> u8 {
        self.0 as u8
    }

    #[inline(always)]
    #[must_use]
    pub const fn with_label(self, label: u32) -> Self {
        Self(self.0 & 0xfff | label << 12)
    }

    #[inline(always)]
    #[must_use]
    pub const fn with_tc(self, tc: u8) -> Self {
        Self(self.0 & !0xe00 | (tc as u32 & 7) << 9)
    }

    #[inline(always)]
    #[must_use]
    pub const fn with_bottom(self, bottom: bool) -> Self {
        Self(self.0 & !Self::BOTTOM | (bottom as u32) << 8)
    }

    #[inline(always)]
    #[must_use]
    pub const fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !0xff | ttl as u32)
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bottom = if self.is_bottom() { ", bottom" } else { "" };
        write!(f, "{} (tc {}, ttl {}{bottom})", self.label(), self.tc(), self.ttl())
    }
}

/// The entries at the start of some bytes, down to the bottom of the stack.
#[derive(Clone, Copy, Debug)]
pub struct Stack<'a>(&'a [[u8; ENTRY_LEN]]);

impl<'a> Stack<'a> {
    /// The stack, and what follows it.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), DropReason> {
        let entries = bytes.as_chunks().0;
        let Some(bottom) =
            entries.iter().take(MAX_DEPTH).position(|entry| Entry::from_bytes(*entry).is_bottom())
        else {
            return Err(if entries.len() > MAX_DEPTH {
                DropReason::StackTooDeep
            } else {
                DropReason::Malformed
            });
        };
        let (stack, rest) = bytes.split_at_checked((bottom + 1) * ENTRY_LEN).ok_or(DropReason::Malformed)?;
        Ok((Self(stack.as_chunks().0), rest))
    }

    #[inline(always)]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0.as_flattened()
    }

    /// From the top.
    #[inline(always)]
    pub fn entries(self) -> impl DoubleEndedIterator<Item = Entry> + Clone + 'a {
        self.0.iter().copied().map(Entry::from_bytes)
    }

    /// The first label that follows an ELI.
    #[inline]
    pub fn entropy_label(self) -> Option<EntropyLabel> {
        EntropyLabel::new(Entry::read(self.as_bytes(), self.entropy_label_at()?).ok()?.label())
    }

    /// The offset of the entry that follows the first ELI, if that is not the last.
    #[inline]
    pub fn entropy_label_at(self) -> Option<usize> {
        let indicator = self.entries().position(|entry| entry.label() == label::ELI)?;
        (indicator + 1 < self.0.len()).then_some((indicator + 1) * ENTRY_LEN)
    }
}

/// The two labels that name a step of a chain: `{SPI, SI}` or `{context, SF}` (RFC 8595 section 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit {
    pub first: Entry,
    pub second: Entry,
}

impl Unit {
    /// As a unit is sent: TC 0, and TTL 1 in the first label.
    #[inline(always)]
    pub const fn new(first: u32, second: u32, ttl: u8, bottom: bool) -> Self {
        Self { first: Entry::new(first, 1), second: Entry::new(second, ttl).with_bottom(bottom) }
    }

    #[inline(always)]
    pub const fn swapping(spi: Spi, si: ServiceIndex, ttl: u8, bottom: bool) -> Self {
        Self::new(spi.0, (si.0 as u32) << 12, ttl, bottom)
    }

    #[inline(always)]
    pub fn read(bytes: &[u8], at: usize) -> Result<Self, DropReason> {
        let both = u64::from_be_bytes(read(bytes, at)?);
        let unit = Self { first: Entry((both >> 32) as u32), second: Entry(both as u32) };
        if unit.first.is_bottom() { Err(DropReason::Malformed) } else { Ok(unit) }
    }

    #[inline(always)]
    pub const fn to_bytes(self) -> [u8; UNIT_LEN] {
        ((self.first.0 as u64) << 32 | self.second.0 as u64).to_be_bytes()
    }

    /// None where the second label's low 12 bits are set: that can only be an SF label.
    #[inline(always)]
    pub const fn si(self) -> Option<ServiceIndex> {
        if self.second.label() & 0xfff == 0 { Some(ServiceIndex((self.second.0 >> 24) as u8)) } else { None }
    }
}

/// Names a service function path: 20 bits as a label, 24 in an NSH.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Spi(pub u32);

/// The place on a path. It falls from hop to hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServiceIndex(pub u8);

/// A label that stands for a flow (RFC 6790). It is never a reserved one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntropyLabel(NonZeroU32);

impl EntropyLabel {
    #[inline(always)]
    pub const fn new(label: u32) -> Option<Self> {
        if label < label::FIRST_UNRESERVED || label > label::MAX {
            return None;
        }
        Some(Self(NonZeroU32::MIN.saturating_add(label - 1)))
    }

    /// Scales the hash's upper half to the unreserved labels.
    #[inline(always)]
    pub const fn from_hash(hash: u64) -> Self {
        const LABELS: u64 = (label::MAX + 1 - label::FIRST_UNRESERVED) as u64;
        Self(
            NonZeroU32::MIN
                .saturating_add((((hash >> 32) * LABELS) >> 32) as u32 + label::FIRST_UNRESERVED - 1),
        )
    }

    #[inline(always)]
    pub const fn get(self) -> u32 {
        self.0.get()
    }

    /// A UDP source port with 14 bits of entropy (RFC 7510 section 3). All of the label's bits count.
    #[inline(always)]
    pub const fn source_port(self) -> u16 {
        0xc000 | (self.get().wrapping_mul(0x9e37_79b1) >> 18) as u16
    }
}
