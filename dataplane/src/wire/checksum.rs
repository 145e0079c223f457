//! The Internet checksum (RFC 1071).

use std::net::IpAddr;

/// A running one's complement sum. Words are added as little-endian, which gives the same bytes in the end
/// (RFC 1071 section 2) and spares x86 the swaps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checksum(u64);

impl Checksum {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().with(bytes)
    }

    /// For an IPv4 header without options. A one's complement sum is a remainder, which a multiplication tests.
    #[inline(always)]
    pub fn header_is_valid(header: [u8; 20]) -> bool {
        let [a, b, c, d, e]: [u32; 5] = zerocopy::transmute!(header);
        (u64::from(a) + u64::from(b) + u64::from(c) + u64::from(d) + u64::from(e)).is_multiple_of(0xffff)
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
        // 32-bit words in a 64-bit sum need no carries, so the loop vectorises.
        let (words, rest) = bytes.as_chunks::<4>();
        let sum = words.iter().fold(self.0, |sum, word| sum + u64::from(u32::from_le_bytes(*word)));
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

    /// As [`Self::finish`], for UDP, where zero means that there is no checksum.
    #[inline(always)]
    pub fn finish_nonzero(self) -> [u8; 2] {
        match self.finish() {
            [0, 0] => [0xff, 0xff],
            bytes => bytes,
        }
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
