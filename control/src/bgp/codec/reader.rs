//! A cursor over received bytes, and the few shapes that several encoders share.

use std::net::{IpAddr, Ipv4Addr};

use crate::domain::Distinguisher;

/// Every read gives `None` where the bytes run out.
#[derive(Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, length: impl Into<usize>) -> Option<Self> {
        self.0.split_off(..length.into()).map(Self)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.0.try_into().ok()
    }

    /// All that is left, if that is a whole number of items.
    pub fn items<const N: usize>(self) -> Option<&'a [[u8; N]]> {
        let (items, rest) = self.0.as_chunks();
        rest.is_empty().then_some(items)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u24(&mut self) -> Option<u32> {
        self.array().map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// A value behind a length of one byte.
    pub fn short_value(&mut self) -> Option<Self> {
        let length = self.u8()?;
        self.take(length)
    }

    /// A value behind a length of two bytes.
    pub fn long_value(&mut self) -> Option<Self> {
        let length = self.u16()?;
        self.take(length)
    }

    /// The leading `count` bits of an address, aligned to the top. Padding is cleared.
    pub fn bits(&mut self, count: u8) -> Option<u128> {
        let bytes = self.take(count.div_ceil(8))?.0;
        let mut address = [0; 16];
        address.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(u128::from_be_bytes(address) & top_bits(count))
    }

    /// A route distinguisher of type 0, 1 or 2.
    pub fn distinguisher(&mut self) -> Option<Distinguisher> {
        let kind = self.u16()?;
        self.distinguisher_of(kind)
    }

    pub fn distinguisher_of(&mut self, kind: u16) -> Option<Distinguisher> {
        match kind {
            0 => Some(Distinguisher::Asn2(self.u16()?, self.u32()?)),
            1 => Some(Distinguisher::Ipv4(Ipv4Addr::from_bits(self.u32()?), self.u16()?)),
            2 => Some(Distinguisher::Asn4(self.u32()?, self.u16()?)),
            _ => None,
        }
    }
}

pub fn top_bits(count: u8) -> u128 {
    !u128::MAX.checked_shr(count.into()).unwrap_or(0)
}

pub fn put_bits(out: &mut Vec<u8>, bits: u128, count: u8) {
    out.extend(bits.to_be_bytes().iter().take(count.div_ceil(8).into()));
}

pub fn u24(value: u32) -> [u8; 3] {
    let [_, low @ ..] = value.to_be_bytes();
    low
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// A value too long for its length field is also too long for a message, which is then never sent.
pub fn put_long_value(out: &mut Vec<u8>, value: &[u8]) {
    out.extend(u16::try_from(value.len()).unwrap_or(u16::MAX).to_be_bytes());
    out.extend(value);
}

/// A type of one byte and a length of two, as in the SFP and Prefix-SID attributes.
pub fn put_tlv(out: &mut Vec<u8>, kind: u8, value: &[u8]) {
    out.push(kind);
    put_long_value(out, value);
}

/// A type and a length of one byte each, for values of a known small size.
pub fn put_short_tlv(out: &mut Vec<u8>, kind: u8, value: &[u8]) {
    out.extend([kind, value.len() as u8]);
    out.extend(value);
}
