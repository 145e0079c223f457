//! Extended communities (RFC 4360).

use super::reader::{Reader, u24};
use crate::domain::{Distinguisher, FunctionType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Community {
    RouteTarget(Distinguisher),
    /// RFC 9015 section 3.1.1: 48 bits.
    Pool(u64),
    /// RFC 9015 section 3.1.2.
    Labels {
        context: u32,
        sf: u32,
    },
    Steer(SfcAction),
    /// Kept as it came.
    Other([u8; 8]),
}

/// RFC 9015 section 7.4. Zero is the first hop as `si`, and any type as `kind`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SfcAction {
    pub spi: u32,
    pub si: u8,
    pub kind: FunctionType,
}

impl Community {
    /// A traffic rate of zero (RFC 8955 section 7.1).
    pub const DISCARD: Self = Self::Other([0x80, 0x06, 0, 0, 0, 0, 0, 0]);

    pub fn decode(bytes: [u8; 8]) -> Self {
        let [kind, subtype, value @ ..] = bytes;
        let mut value = Reader(&value);
        let mut known = || match (kind, subtype) {
            (0..=2, 0x02) => value.distinguisher_of(kind.into()).map(Self::RouteTarget),
            (0x0b, 0x01) => Some(Self::Pool(u64::from_be_bytes(bytes) << 16 >> 16)),
            (0x0b, 0x02) => Some(Self::Labels { context: value.u24()? >> 4, sf: value.u24()? >> 4 }),
            (0x80, 0x0d) => {
                let (spi, si, kind) = (value.u24()?, value.u8()?, FunctionType(value.u16()?));
                Some(Self::Steer(SfcAction { spi, si, kind }))
            }
            _ => None,
        };
        known().unwrap_or(Self::Other(bytes))
    }

    pub fn encode(self) -> [u8; 8] {
        match self {
            Self::RouteTarget(target) => {
                let mut bytes = target.to_bytes();
                (bytes[0], bytes[1]) = (bytes[1], 0x02);
                bytes
            }
            Self::Pool(pool) => (0x0b01 << 48 | pool).to_be_bytes(),
            Self::Labels { context, sf } => {
                (0x0b02 << 48 | u64::from(context) << 28 | u64::from(sf) << 4).to_be_bytes()
            }
            Self::Steer(SfcAction { spi, si, kind }) => {
                let ([a, b, c], [high, low]) = (u24(spi), kind.0.to_be_bytes());
                [0x80, 0x0d, a, b, c, si, high, low]
            }
            Self::Other(bytes) => bytes,
        }
    }

    /// Whether it may leave the AS.
    pub fn is_transitive(self) -> bool {
        self.encode()[0] & 0x40 == 0
    }

    /// A traffic filtering action of RFC 8955 section 7.
    pub fn is_filtering_action(self) -> bool {
        matches!(self, Self::Other([0x80, 0x06..=0x09 | 0x0c, ..] | [0x81 | 0x82, 0x08, ..]))
    }

    /// A rate, in bytes or packets, that lets nothing through. Negative rates count as zero.
    pub fn discards(self) -> bool {
        matches!(self, Self::Other([0x80, 0x06 | 0x0c, _, _, rate @ ..]) if f32::from_be_bytes(rate) <= 0.0)
    }

    /// The tunnel type of an Encapsulation community (RFC 9012 section 4.1).
    pub fn tunnel_type(self) -> Option<u16> {
        match self {
            Self::Other([0x03, 0x0c, .., high, low]) => Some(u16::from_be_bytes([high, low])),
            _ => None,
        }
    }
}
