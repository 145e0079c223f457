//! What no standard carries, in TLVs of the tunnel and SFP attributes that other speakers pass over.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::reader::{Reader, octets, put_tlv};

/// Starts the value of each of these TLVs, as no registry has assigned their types to us.
pub(super) const TAG: [u8; 4] = *b"ring";

/// Keys of a node or function that no standard carries. Other speakers ignore them, and lose nothing vital.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extras {
    pub entropy_label: bool,
    pub flow_label: bool,
    pub udp_zero_checksum: bool,
    pub passive: bool,
    pub two_sided: bool,
    /// 0: none.
    pub mtu: u16,
    pub weight: u16,
}

impl Default for Extras {
    fn default() -> Self {
        Self::new(0, 0, 1)
    }
}

impl Extras {
    fn new(flags: u8, mtu: u16, weight: u16) -> Self {
        let [entropy_label, flow_label, udp_zero_checksum, passive, two_sided] =
            std::array::from_fn(|bit| flags >> bit & 1 != 0);
        Self { entropy_label, flow_label, udp_zero_checksum, passive, two_sided, mtu, weight }
    }

    pub(super) fn decode(mut value: Reader) -> Option<Self> {
        value.array().filter(|&tag| tag == TAG)?;
        Some(Self::new(value.u8()?, value.u16()?, value.u16()?.max(1)))
    }

    pub(super) fn encode(self) -> Vec<u8> {
        let flags =
            [self.entropy_label, self.flow_label, self.udp_zero_checksum, self.passive, self.two_sided];
        let flags = flags.iter().rfold(0, |bits, &flag| bits << 1 | u8::from(flag));
        [&TAG[..], &[flags], &self.mtu.to_be_bytes(), &self.weight.to_be_bytes()].concat()
    }
}

/// Keys of a path that no standard carries. A speaker that ignores them chooses by hash, and skips no hop.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SfpExtras {
    pub sticky: bool,
    /// The SIs of the hops with `bypass`.
    pub bypass: Vec<u8>,
}

impl SfpExtras {
    /// Unassigned. RFC 9015 section 3.2.1 has unknown TLVs ignored.
    const TYPE: u8 = 254;

    /// From the value of a whole SFP attribute.
    pub(super) fn find(attribute: &[u8]) -> Option<Self> {
        let mut value = tagged(attribute, Self::TYPE)?;
        Some(Self { sticky: value.u8()? & 1 != 0, bypass: value.0.to_vec() })
    }

    /// The whole TLV; nothing for the defaults.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if *self != Self::default() {
            put_tlv(&mut out, Self::TYPE, &[&TAG[..], &[self.sticky.into()], &self.bypass].concat());
        }
        out
    }
}

/// What follows the tag in the first TLV of this type that has it, in the value of an SFP attribute.
pub(super) fn tagged(attribute: &[u8], wanted: u8) -> Option<Reader<'_>> {
    let mut attribute = Reader(attribute);
    loop {
        let (kind, mut value) = attribute.u8().zip(attribute.long_value())?;
        if kind == wanted && value.array() == Some(TAG) {
            return Some(value);
        }
    }
}

/// Each prefix is its IP version, its length, and as many bytes as that needs.
pub(super) fn decode_prefixes(mut value: Reader) -> Option<Vec<IpNet>> {
    value.array().filter(|&tag| tag == TAG)?;
    let mut prefixes = Vec::new();
    while let Some(version) = value.u8() {
        let length = value.u8()?;
        let address = match (version, value.bits(length)?) {
            (4, bits) => IpAddr::from(Ipv4Addr::from_bits((bits >> 96) as u32)),
            (6, bits) => IpAddr::from(Ipv6Addr::from_bits(bits)),
            _ => return None,
        };
        prefixes.push(IpNet::new(address, length).ok()?);
    }
    Some(prefixes)
}

pub(super) fn encode_prefixes(prefixes: &[IpNet]) -> Vec<u8> {
    let mut out = TAG.to_vec();
    for prefix in prefixes {
        out.extend([if prefix.addr().is_ipv4() { 4 } else { 6 }, prefix.prefix_len()]);
        out.extend(octets(prefix.network()).iter().take(prefix.prefix_len().div_ceil(8).into()));
    }
    out
}
