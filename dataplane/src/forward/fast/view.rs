//! A frame from one of its headers on. The stages move this view; the frame's own bounds change only at the end.

use std::num::NonZeroUsize;
use std::ptr::NonNull;

use crate::cpu::{Isa, rare};
use crate::tables::{Encap, Pattern};
use crate::wire::ethernet::{MIN_FRAME_LEN, ethertype};
use crate::wire::mpls::{ENTRY_LEN, Entry, Unit};
use crate::{Frame, Packet};

/// No more labels are read in a row, so the plain path's limit on a stack's depth is never near.
const MOST_LABELS: usize = 32;

/// The slice starts [`Self::ROOM`] bytes before the header, and ends with the frame.
pub struct View<'a>(&'a mut [u8]);

impl<'a> View<'a> {
    /// Enough for a whole ready-made header.
    pub const ROOM: usize = Encap::TAIL_LEN;

    /// None if the buffer has too little room before the frame.
    #[inline(always)]
    pub fn new(frame: Frame<'a>) -> Option<Self> {
        let bounds = frame.bounds();
        frame.into_buffer().get_mut(bounds.start.checked_sub(Self::ROOM)?..bounds.end).map(Self)
    }

    /// For an attempt that may fail.
    #[inline(always)]
    pub fn again(&mut self) -> View<'_> {
        View(self.0)
    }

    #[inline(always)]
    pub fn skip(self, len: usize) -> Option<Self> {
        self.0.get_mut(len..).map(Self)
    }

    /// Without what follows the first `len` bytes.
    #[inline(always)]
    pub fn cut(self, len: usize) -> Option<Self> {
        self.0.get_mut(..Self::ROOM + len).map(Self)
    }

    /// The bytes from `at` on.
    #[inline(always)]
    pub fn from(&self, at: usize) -> Option<&[u8]> {
        self.0.get(Self::ROOM + at..)
    }

    #[inline(always)]
    pub fn get<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        self.0.get(..Self::ROOM + at + N)?.last_chunk()
    }

    #[inline(always)]
    pub fn byte(&self, at: usize) -> Option<u8> {
        self.0.get(Self::ROOM + at).copied()
    }

    #[inline(always)]
    pub fn word(&self, at: usize) -> Option<u16> {
        self.get(at).copied().map(u16::from_be_bytes)
    }

    #[inline(always)]
    pub fn entry(&self, at: usize) -> Option<Entry> {
        self.get(at).copied().map(Entry::from_bytes)
    }

    #[inline(always)]
    pub fn unit(&self, at: usize) -> Option<Unit> {
        let (second, first) = (self.entry(at + ENTRY_LEN)?, self.entry(at)?);
        (!first.is_bottom()).then_some(Unit { first, second })
    }

    /// Where the stack that has an entry at `at` ends.
    #[inline(always)]
    pub fn below_labels(&self, mut at: usize) -> Option<usize> {
        while !self.entry(at)?.is_bottom() {
            at = Some(at + ENTRY_LEN).filter(|&next| next < MOST_LABELS * ENTRY_LEN)?;
        }
        Some(at + ENTRY_LEN)
    }

    /// None unless the IP packet at `at` has the version that `ethertype` announces.
    #[inline(always)]
    pub fn announced(self, at: usize, ethertype: u16) -> Option<Self> {
        matches!((ethertype, self.byte(at)? >> 4), (ethertype::IPV4, 4) | (ethertype::IPV6, 6))
            .then_some(self)
    }

    /// Whether the first `N` bytes are as `pattern` says.
    #[inline(always)]
    pub fn fits<const N: usize>(&self, isa: impl Isa, pattern: &Pattern<N>) -> bool {
        if let Some(bytes) = self.get(0) { pattern.fits(isa, bytes) } else { false }
    }

    /// The room for headers, and the bytes that they go before.
    #[inline(always)]
    pub fn split(self) -> Option<(&'a mut [u8; View::ROOM], &'a mut [u8])> {
        self.0.split_first_chunk_mut()
    }
}

/// A frame that is ready to leave. Its start is an address, since a view does not know its place in the buffer.
#[derive(Clone, Copy)]
pub struct Sent {
    start: NonZeroUsize,
    len: usize,
}

impl Sent {
    /// `rest`, after a header of `header_len` bytes.
    #[inline(always)]
    pub fn new(header_len: u8, rest: &[u8]) -> Self {
        let start = NonNull::from(rest).addr().get().wrapping_sub(header_len.into());
        Self {
            start: NonZeroUsize::new(start).unwrap_or(NonZeroUsize::MIN),
            len: usize::from(header_len) + rest.len(),
        }
    }

    /// With its padding.
    #[inline(always)]
    pub fn wire_len(self) -> usize {
        self.len.max(MIN_FRAME_LEN)
    }

    /// Gives `packet`, in whose buffer it lies, these bounds.
    #[inline(always)]
    pub fn apply(self, packet: &mut impl Packet) {
        let buffer = packet.frame().into_buffer();
        let start = usize::from(self.start.get().wrapping_sub(buffer.as_ptr().addr()) as u16);
        let mut len = usize::from(self.len as u16);
        if len < MIN_FRAME_LEN {
            rare();
            len = pad(Frame::new(buffer, start..start + len)).into();
        }
        packet.set_bounds(start..start + len);
    }
}

/// Returns the new length.
#[inline(never)]
fn pad(mut frame: Frame) -> u16 {
    // Every buffer has room for Ethernet's shortest frame.
    let _ = frame.pad(MIN_FRAME_LEN);
    frame.len() as u16
}
