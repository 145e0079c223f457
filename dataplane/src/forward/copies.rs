//! The copies that passive functions get. Forwarding builds them here, and its caller sends them.

use std::ops::Range;

use crate::{BURST, DropReason, Frame, Verdict};

/// Enough for a whole burst of jumbo frames at seven passive hops. Pages that are never touched cost nothing.
const ROOM: usize = 4 << 20;
const MOST: usize = 16 * BURST;

pub struct Copies {
    room: Box<[u8]>,
    /// Each copy's verdict, and where it lies in `room`. It never grows beyond its first capacity.
    made: Vec<(Verdict, Range<usize>)>,
    /// The copies that found no room.
    lost: usize,
}

impl Default for Copies {
    fn default() -> Self {
        Self { room: vec![0; ROOM].into(), made: Vec::with_capacity(MOST), lost: 0 }
    }
}

impl Copies {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.made.len() + self.lost
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Each counts as generated, also one that is dropped.
    pub fn iter(&self) -> impl Iterator<Item = (Verdict, &[u8])> {
        let made =
            self.made.iter().map(|(verdict, at)| (*verdict, self.room.get(at.clone()).unwrap_or_default()));
        made.chain(std::iter::repeat_n((Verdict::Drop(DropReason::NoBuffer), &[][..]), self.lost))
    }

    /// The verdict of the last copy, if none was lost.
    pub(super) fn last(&self) -> Option<Verdict> {
        self.made.last().filter(|_| self.lost == 0).map(|(verdict, _)| *verdict)
    }

    pub fn clear(&mut self) {
        self.made.clear();
        self.lost = 0;
    }

    /// Copies `bytes`, and has `finish` put the headers on.
    #[inline(always)]
    pub(super) fn add(&mut self, bytes: &[u8], finish: impl FnOnce(&mut Frame) -> Verdict) {
        let start = self.made.last().map_or(0, |(_, at)| at.end);
        let len = Frame::HEADROOM + bytes.len();
        let free = self.room.get_mut(start..start + len + Frame::SPARE_ROOM);
        let Some(free) = free.filter(|_| self.made.len() < MOST) else {
            self.lost += 1;
            return;
        };
        let mut frame = Frame::new(free, Frame::HEADROOM..len);
        frame.bytes_mut().copy_from_slice(bytes);
        let (verdict, at) = (finish(&mut frame), frame.bounds());
        self.made.push((verdict, start + at.start..start + at.end));
    }
}
