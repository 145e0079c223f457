//! Small values that several parts of the model share.

use std::net::Ipv4Addr;

pub use dataplane::wire::Mac;

/// Both ends are included. A single number has `first == last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub first: u32,
    pub last: u32,
}

/// A number from the IANA registry of service function types (RFC 9015 section 10.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FunctionType(pub u16);

/// `ADMINISTRATOR:NUMBER`, the form of route distinguishers (RFC 4364 section 4.2) and route targets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Distinguisher {
    Asn2(u16, u32),
    Ipv4(Ipv4Addr, u16),
    Asn4(u32, u16),
}

impl Distinguisher {
    /// As a route distinguisher on the wire.
    pub fn to_bytes(self) -> [u8; 8] {
        match self {
            Self::Asn2(asn, number) => u64::from(asn) << 32 | u64::from(number),
            Self::Ipv4(address, number) => 1 << 48 | u64::from(address.to_bits()) << 16 | u64::from(number),
            Self::Asn4(asn, number) => 2 << 48 | u64::from(asn) << 16 | u64::from(number),
        }
        .to_be_bytes()
    }
}

/// The labels that are not reserved (RFC 3032 section 2.1).
pub const LABELS: Span = Span { first: 16, last: (1 << 20) - 1 };

impl Span {
    pub fn contains(self, number: u32) -> bool {
        (self.first..=self.last).contains(&number)
    }
}

impl From<FunctionType> for u32 {
    fn from(kind: FunctionType) -> Self {
        kind.0.into()
    }
}

impl TryFrom<u32> for FunctionType {
    type Error = std::num::TryFromIntError;

    fn try_from(number: u32) -> Result<Self, Self::Error> {
        number.try_into().map(Self)
    }
}
