//! A frame inside a buffer that has room to grow at both ends.

use std::ops::Range;

/// Anything that holds one frame: an mbuf, or a [`Buffer`] on the heap.
pub trait Packet {
    /// The frame, with all the room around it.
    fn frame(&mut self) -> Frame<'_>;

    /// Records where the frame lies after an edit. `bounds` comes from [`Frame::bounds`].
    fn set_bounds(&mut self, bounds: Range<usize>);

    /// Whether the device has found the outermost TCP or UDP checksum right.
    #[inline(always)]
    fn l4_checksum_verified(&self) -> bool {
        false
    }
}

/// A window on a buffer. Headers are taken off and put on by moving the window's start.
#[derive(Debug)]
pub struct Frame<'a> {
    buffer: &'a mut [u8],
    start: usize,
    end: usize,
    /// The furthest that `start` has come. The bytes from there on have stayed in their place.
    pulled_to: usize,
}

/// The buffer cannot hold the frame with what was to be added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoRoom;

impl<'a> Frame<'a> {
    /// The room before a frame that a driver has received, as a rule.
    pub const HEADROOM: usize = 128;

    /// The room that a buffer needs beside the largest frame it receives, so that the deepest label stack
    /// and the largest tunnel header fit on top.
    pub const SPARE_ROOM: usize = 640;

    /// Bounds that lie outside `buffer` give an empty frame.
    #[inline(always)]
    pub fn new(buffer: &'a mut [u8], bounds: Range<usize>) -> Self {
        Self { buffer, start: bounds.start, end: bounds.end, pulled_to: bounds.start }
    }

    #[inline(always)]
    pub fn bounds(&self) -> Range<usize> {
        self.start..self.end
    }

    /// A second view of the same frame, which the compiler can keep in registers.
    #[inline(always)]
    pub(crate) fn reborrow(&mut self) -> Frame<'_> {
        Frame::new(self.buffer, self.start..self.end)
    }

    #[inline(always)]
    pub(crate) fn set_bounds(&mut self, bounds: Range<usize>) {
        (self.start, self.end) = (bounds.start, bounds.end);
    }

    #[inline(always)]
    pub(crate) fn into_buffer(self) -> &'a mut [u8] {
        self.buffer
    }

    #[inline(always)]
    pub(crate) fn pulled_to(&self) -> usize {
        self.pulled_to
    }

    /// Takes back what was pulled since the frame began at `start`. Nothing may have been pushed meanwhile.
    pub(crate) fn rewind(&mut self, start: usize) {
        self.start = self.start.min(start);
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.get(self.start..self.end).unwrap_or_default()
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.buffer.get_mut(self.start..self.end).unwrap_or_default()
    }

    /// Takes `count` bytes off the front, or all if there are fewer.
    #[inline(always)]
    pub fn pull(&mut self, count: usize) {
        self.start = (self.start + count).min(self.end);
        self.pulled_to = self.pulled_to.max(self.start);
    }

    /// Cuts off what follows the first `len` bytes.
    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.end = self.end.min(self.start + len);
    }

    /// Puts `bytes` in front.
    #[inline(always)]
    pub fn push(&mut self, bytes: &[u8]) -> Result<(), NoRoom> {
        self.grow(bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    /// As [`Self::push`], with a copy of fixed size where that will do. `ending` ends as `bytes` does.
    #[inline(always)]
    pub(crate) fn push_ending<const N: usize>(
        &mut self,
        ending: &[u8; N],
        bytes: &[u8],
    ) -> Result<(), NoRoom> {
        match self.buffer.get_mut(..self.start).and_then(<[u8]>::last_chunk_mut) {
            Some(room) if bytes.len() <= N => (*room, self.start) = (*ending, self.start - bytes.len()),
            _ => self.push(bytes)?,
        }
        Ok(())
    }

    /// Adds `count` bytes in front and returns them, unset. The frame moves back if its headroom is short.
    #[inline(always)]
    fn grow(&mut self, count: usize) -> Result<&mut [u8], NoRoom> {
        if self.start < count {
            self.make_headroom(count)?;
        }
        self.start -= count;
        self.buffer.get_mut(self.start..self.start + count).ok_or(NoRoom)
    }

    /// Adds `count` bytes at the end, unset. The frame moves forward if its tailroom is short.
    #[inline(always)]
    pub(crate) fn append(&mut self, count: usize) -> Result<(), NoRoom> {
        let missing = (self.end + count).saturating_sub(self.buffer.len());
        if missing > 0 {
            let start = self.start.checked_sub(missing).filter(|_| missing <= count).ok_or(NoRoom)?;
            self.buffer.copy_within(self.start..self.end, start);
            (self.start, self.end) = (start, self.end - missing);
        }
        self.end += count;
        Ok(())
    }

    /// Appends zeros until the frame has `len` bytes.
    #[inline(always)]
    pub fn pad(&mut self, len: usize) -> Result<(), NoRoom> {
        if self.len() < len {
            self.buffer.get_mut(self.end..self.start + len).ok_or(NoRoom)?.fill(0);
            self.end = self.start + len;
        }
        Ok(())
    }

    #[cold]
    fn make_headroom(&mut self, needed: usize) -> Result<(), NoRoom> {
        let tailroom = self.buffer.len().checked_sub(self.end).ok_or(NoRoom)?;
        // Further headers are likely to follow, so move once for all of them.
        let shift = tailroom.min(needed + Self::SPARE_ROOM / 2);
        if self.start + shift < needed {
            return Err(NoRoom);
        }
        self.buffer.copy_within(self.start..self.end, self.start + shift);
        (self.start, self.end) = (self.start + shift, self.end + shift);
        Ok(())
    }
}

/// A frame on the heap, laid out like an mbuf, for code that forwards without DPDK.
#[derive(Clone, Debug)]
pub struct Buffer {
    room: Box<[u8]>,
    bounds: Range<usize>,
}

impl Buffer {
    pub fn new(frame: &[u8]) -> Self {
        let bounds = Frame::HEADROOM..Frame::HEADROOM + frame.len();
        let mut room = vec![0; bounds.end + Frame::SPARE_ROOM].into_boxed_slice();
        room[bounds.clone()].copy_from_slice(frame);
        Self { room, bounds }
    }

    pub fn bytes(&self) -> &[u8] {
        self.room.get(self.bounds.clone()).unwrap_or_default()
    }
}

impl Packet for Buffer {
    fn frame(&mut self) -> Frame<'_> {
        Frame::new(&mut self.room, self.bounds.clone())
    }

    fn set_bounds(&mut self, bounds: Range<usize>) {
        self.bounds = bounds;
    }
}
