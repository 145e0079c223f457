//! A usual frame's headers as arrays, so that no access to them needs a check of its own.

use super::Load;
use crate::Frame;
use crate::wire::ethernet::ethertype;
use crate::wire::mpls::{ENTRY_LEN, Entry, ServiceIndex, Spi, UNIT_LEN, Unit};

/// The start of a buffer whose frame lies where drivers put it. Past the frame's end it has stale bytes, but no
/// decision stands on them: each way through checks its IP packet's length against the frame's.
pub struct Window<'a>(&'a mut [u8; Frame::HEADROOM + 128]);

/// Room for a header, then a unit, then the payload up to its ports at least.
pub struct Head<'a>(&'a mut [u8; Head::ROOM + 64]);

impl<'a> Window<'a> {
    #[inline(always)]
    pub fn new(frame: Frame<'a>) -> Option<Self> {
        if frame.bounds().start != Frame::HEADROOM {
            return None;
        }
        frame.into_buffer().first_chunk_mut().map(Self)
    }

    #[inline(always)]
    pub fn again(&mut self) -> Window<'_> {
        Window(self.0)
    }

    #[inline(always)]
    pub fn get<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        self.0.get(Frame::HEADROOM + at..)?.first_chunk()
    }

    #[inline(always)]
    pub fn word(&self, at: usize) -> Option<u16> {
        Some(u16::from_be_bytes(*self.get(at)?))
    }

    /// By a load of its own, which keeps the compiler from testing this before another ethertype.
    #[inline(always)]
    pub fn is_tagged(&self) -> bool {
        self.get(12).is_some_and(|&word| (u32::from_be_bytes(word) >> 16) as u16 == ethertype::VLAN)
    }

    /// With its unit at `at`.
    #[inline(always)]
    pub fn head(self, at: usize) -> Option<Head<'a>> {
        self.0.get_mut(Frame::HEADROOM - Head::ROOM + at..)?.first_chunk_mut().map(Head)
    }
}

impl Head<'_> {
    pub const ROOM: usize = 48;

    #[inline(always)]
    pub fn room(&mut self) -> &mut [u8] {
        &mut self.0[..Self::ROOM]
    }

    /// The first bytes of the unit and the payload.
    #[inline(always)]
    pub fn start<const N: usize>(&self) -> &[u8; N] {
        self.0[Self::ROOM..].first_chunk().unwrap_or(&[0; N])
    }

    #[inline(always)]
    pub fn spi(&self) -> Spi {
        Spi(Entry::from_bytes(*self.start()).label())
    }

    #[inline(always)]
    pub fn si(&self) -> ServiceIndex {
        ServiceIndex(self.0[Self::ROOM + ENTRY_LEN])
    }

    #[inline(always)]
    pub fn ttl(&self) -> u8 {
        self.0[Self::ROOM + UNIT_LEN - 1]
    }

    #[inline(always)]
    pub fn load<const V6: bool>(&self) -> Load<'_, V6> {
        Load::unchecked(&self.0[Self::ROOM + UNIT_LEN..])
    }

    #[inline(always)]
    pub fn put(&mut self, unit: Unit) {
        self.0[Self::ROOM..][..UNIT_LEN].copy_from_slice(&unit.to_bytes());
    }

    /// Makes a swapping unit at the bottom of its stack what [`Unit::swapping`] would, with a lower TTL.
    #[inline(always)]
    pub fn renew(&mut self, cost: u8) {
        let unit = &mut self.0[Self::ROOM..];
        (unit[2], unit[3], unit[6], unit[7]) = (unit[2] & 0xf0, 1, 1, unit[7].wrapping_sub(cost));
    }

    #[inline(always)]
    pub fn set_si(&mut self, si: ServiceIndex) {
        self.0[Self::ROOM + ENTRY_LEN] = si.0;
    }
}
