//! The Internet checksum (RFC 1071).

use std::net::IpAddr;

/// A running one's complement sum. Words are added as little-endian, which gives the same bytes in the end
/// (RFC 1071 section 2) and spares x86 the swaps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checksum(u64);

/// A sum that was folded ahead, so that little work is left when a few more fields are known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Folded(u16);

impl Folded {
    pub const ZERO: Self = Self(0);

    /// The bytes of the checksum field, with two more fields added.
    #[inline(always)]
    pub fn finish_with(self, a: u16, b: u16) -> [u8; 2] {
        let sum = u32::from(self.0) + u32::from(a) + u32::from(b);
        (!(sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16).to_be_bytes()
    }

    #[inline(always)]
    pub fn unfold(self) -> Checksum {
        Checksum::default().word(self.0)
    }
}

impl Checksum {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().with(bytes)
    }

    /// From a sum of little-endian words, of 16 bits or of 32.
    #[inline(always)]
    pub(crate) fn from_sum(sum: u64) -> Self {
        Self(sum)
    }

    /// For an IPv4 header without options. A one's complement sum is a remainder, which a multiplication tests.
    #[inline(always)]
    pub fn header_is_valid(header: [u8; 20]) -> bool {
        let (halves, last) = header.as_chunks::<8>();
        let last = u32::from_ne_bytes([last[0], last[1], last[2], last[3]]);
        let sum = u128::from(u64::from_ne_bytes(halves[0])) + u128::from(u64::from_ne_bytes(halves[1]));
        let (sum, carry) = (sum as u64).overflowing_add(u64::from(last) + (sum >> 64) as u64);
        (sum + u64::from(carry)).is_multiple_of(0xffff)
    }

    /// The pseudo-header of an upper-layer packet of `len` bytes, for either IP version.
    #[inline]
    pub fn pseudo_header(src: IpAddr, dst: IpAddr, protocol: u8, len: usize) -> Self {
        let with_address = |sum: Self, address| match address {
            IpAddr::V4(address) => sum.with(&address.octets()),
            IpAddr::V6(address) => sum.with(&address.octets()),
        };
        [src, dst].into_iter().fold(Self::default(), with_address).word(protocol.into()).word(len as u16)
    }

    /// Adds `bytes`. Only the last piece of a packet may have an odd length.
    #[inline(always)]
    #[must_use]
    pub fn with(self, bytes: &[u8]) -> Self {
        const SHORT: usize = 128;
        if let (Some(last), true) = (bytes.last_chunk(), bytes.len() <= SHORT) {
            // The last word reaches back over bytes that are summed already, and the shift drops them.
            let (words, rest) = bytes.as_chunks::<8>();
            let rest = (u64::from_le_bytes(*last) >> 1) >> (63 - 8 * rest.len());
            let mut sum = u128::from(rest);
            for word in words {
                sum += u128::from(u64::from_le_bytes(*word));
            }
            return Self(self.0 + (sum >> 32) as u64 + u64::from(sum as u32));
        }
        // 32-bit words in a 64-bit sum need no carries, so the loop vectorises.
        let (words, rest) = bytes.as_chunks::<4>();
        let mut sum = self.0;
        for word in words {
            sum += u64::from(u32::from_le_bytes(*word));
        }
        Self(match *rest {
            [a] => sum + u64::from(a),
            [a, b] => sum + u64::from(u16::from_le_bytes([a, b])),
            [a, b, c] => sum + u64::from(u32::from_le_bytes([a, b, c, 0])),
            _ => sum,
        })
    }

    /// Adds one 16-bit field.
    #[inline(always)]
    #[must_use]
    pub fn word(self, field: u16) -> Self {
        Self(self.0 + u64::from(field.swap_bytes()))
    }

    #[inline(always)]
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    /// The bytes of the checksum field.
    #[inline(always)]
    pub fn finish(self) -> [u8; 2] {
        // Adding a number to its own rotation leaves the end-around sum of its halves in the upper half.
        let folded = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        (!(folded.wrapping_add(folded.rotate_left(16)) >> 16) as u16).to_le_bytes()
    }

    pub fn fold(self) -> Folded {
        Folded(!u16::from_be_bytes(self.finish()))
    }

    /// As [`Self::finish`], for UDP, where zero means that there is no checksum.
    #[inline(always)]
    pub fn finish_nonzero(self) -> [u8; 2] {
        let field = u16::from_ne_bytes(self.finish());
        if field == 0 { u16::MAX } else { field }.to_ne_bytes()
    }

    /// Whether what was summed, checksum field included, is intact.
    #[inline(always)]
    pub fn is_valid(self) -> bool {
        self.finish() == [0, 0]
    }

    /// The checksum `field` after one 16-bit word went from `old` to `new` (RFC 1624 equation 3).
    #[inline(always)]
    pub fn updated(field: [u8; 2], old: u16, new: u16) -> [u8; 2] {
        Self::default().word(!u16::from_be_bytes(field)).word(!old).word(new).finish()
    }
}
