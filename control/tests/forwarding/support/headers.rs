//! Each header, field by field as its standard draws it.

use std::net::IpAddr;

use super::packet::{Field, Header, Packet};

/// `name: bits = value`, or without a value for a field that follows from the rest of the packet.
macro_rules! header {
    ($kind:expr, $($name:literal: $bits:literal $(= $value:expr)?),*) => {{
        let fields = vec![$(Field { name: $name, bits: $bits, value: None$(.or(Some($value as u128)))?, free: false }),*];
        Packet(vec![Header { kind: $kind, fields, trailer: Vec::new() }])
    }};
}

pub fn ethernet(source: u64, destination: u64) -> Packet {
    header! { "ethernet", "destination": 48 = destination, "source": 48 = source, "ethertype": 16 }
}

pub fn vlan(id: u16) -> Packet {
    header! { "vlan", "priority": 4 = 0, "id": 12 = id, "ethertype": 16 }
}

/// Of the addresses' version. IPv4 has DF set. An IPv6 hop limit is `ttl` too, and its next header `protocol`.
pub fn ip(source: &str, destination: &str) -> Packet {
    match (source.parse().expect("an address"), destination.parse().expect("an address")) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => header! { "ipv4",
            "version": 4 = 4, "words": 4, "dscp": 6 = 0, "ecn": 2 = 0, "length": 16,
            "id": 16 = 0, "evil": 1 = 0, "df": 1 = 1, "more": 1 = 0, "offset": 13 = 0,
            "ttl": 8 = 64, "protocol": 8, "checksum": 16,
            "source": 32 = source.to_bits(), "destination": 32 = destination.to_bits()
        },
        (IpAddr::V6(source), IpAddr::V6(destination)) => header! { "ipv6",
            "version": 4 = 6, "dscp": 6 = 0, "ecn": 2 = 0, "flow-label": 20 = 0,
            "length": 16, "protocol": 8, "ttl": 8 = 64,
            "source": 128 = source.to_bits(), "destination": 128 = destination.to_bits()
        },
        _ => panic!("{source} and {destination} are of two versions"),
    }
}

/// `hop-by-hop`, `routing` or `destination-options`, of 16 bytes.
pub fn extension(kind: &'static str) -> Packet {
    header! { kind, "protocol": 8, "size": 8 = 1, "padding": 16 = 0x010c, "zeros": 96 = 0 }
}

/// IPv6's. `offset` counts eight bytes.
pub fn fragment(id: u32, offset: u16, more: bool) -> Packet {
    header! { "fragment", "protocol": 8, "zero": 8 = 0, "offset": 13 = offset, "zeros": 2 = 0, "more": 1 = more, "id": 32 = id }
}

pub fn udp(source: u16, destination: u16) -> Packet {
    header! { "udp", "source": 16 = source, "destination": 16 = destination, "length": 16, "checksum": 16 }
}

pub fn tcp(source: u16, destination: u16) -> Packet {
    header! { "tcp",
        "source": 16 = source, "destination": 16 = destination, "sequence": 32 = 1, "acknowledged": 32 = 0,
        "words": 4, "flags": 12 = 2, "window": 16 = 1024, "checksum": 16, "urgent": 16 = 0
    }
}

pub fn icmp(kind: u8, code: u8) -> Packet {
    header! { "icmp", "type": 8 = kind, "code": 8 = code, "checksum": 16, "rest": 32 = 0 }
}

pub fn gre() -> Packet {
    header! { "gre", "flags": 13 = 0, "version": 3 = 0, "ethertype": 16 }
}

/// With a checksum, a key and a sequence number (RFC 2890).
pub fn gre_with_options() -> Packet {
    header! { "gre",
        "flags": 13 = 0b1011 << 9, "version": 3 = 0, "ethertype": 16,
        "checksum": 16, "zeros": 16 = 0, "key": 32 = 0x1234_5678, "sequence": 32 = 9
    }
}

pub fn vxlan(vni: u32) -> Packet {
    header! { "vxlan", "flags": 8 = 0x08, "zeros": 24 = 0, "vni": 24 = vni, "zero": 8 = 0 }
}

pub fn gpe(vni: u32) -> Packet {
    header! { "gpe", "flags": 8 = 0x0c, "zeros": 16 = 0, "next": 8, "vni": 24 = vni, "zero": 8 = 0 }
}

/// With the three options of an appliance. Their values are the sender's to choose.
pub fn geneve() -> Packet {
    let header = header! { "geneve",
        "version": 2 = 0, "option-words": 6 = 8, "oam": 1 = 0, "flags": 7 = 0, "ethertype": 16, "vni": 24 = 0, "zero": 8 = 0,
        "first": 32 = 0x0108_0102, "interface": 64 = 0,
        "second": 32 = 0x0108_0202, "attachment": 64 = 0,
        "third": 32 = 0x0108_0301, "cookie": 32 = 0
    };
    header.any("interface").any("attachment").any("cookie")
}

pub fn label(label: u32, ttl: u8) -> Packet {
    header! { "mpls", "label": 20 = label, "tc": 3 = 0, "bottom": 1, "ttl": 8 = ttl }
}

/// `{SPI, SI}`
pub fn unit(spi: u32, si: u8, ttl: u8) -> Packet {
    label(spi, 1) / label(u32::from(si) << 12, ttl)
}

/// `{context, SF}`
pub fn stacked(context: u32, sf: u32) -> Packet {
    label(context, 1) / label(sf, 1)
}

/// ELI and EL.
pub fn entropy(value: u32) -> Packet {
    label(7, 255).any("ttl") / label(value, 0)
}

/// ELI, and an EL that the sender chooses.
pub fn some_entropy() -> Packet {
    label(7, 255).any("ttl") / label(0x5_a5a5, 0).any("label")
}

/// Says that the metadata with this label applies to the packet.
pub fn triple(metadata: u32) -> Packet {
    label(15, 1) / label(16, 1) / label(metadata, 1)
}

/// All of an in-band packet that lies beneath its units.
pub fn in_band(metadata: u32, kind: u16, value: &[u8]) -> Packet {
    let tlv = header! { "tlv", "length": 16 = value.len(), "type": 16 = kind };
    label(15, 1) / label(17, 1) / label(metadata, 1) / tlv.followed_by(&in_words(value))
}

pub fn control_word() -> Packet {
    header! { "control-word", "zeros": 32 = 0 }
}

/// Of MD type 2. [`Packet::followed_by`] gives it context.
pub fn nsh(spi: u32, si: u8, ttl: u8) -> Packet {
    header! { "nsh",
        "version": 2 = 0, "oam": 1 = 0, "spare": 1 = 0, "ttl": 6 = ttl, "words": 6, "spares": 4 = 0,
        "md-type": 4 = 2, "next": 8, "spi": 24 = spi, "si": 8 = si
    }
}

/// A variable-length context header.
pub fn context(class: u16, kind: u8, value: &[u8]) -> Vec<u8> {
    in_words(&[&class.to_be_bytes(), &[kind, value.len() as u8], value].concat())
}

pub fn raw(bytes: &[u8]) -> Packet {
    header! { "data", }.followed_by(bytes)
}

/// Bytes in which a shift or a cut shows.
pub fn data(len: usize) -> Packet {
    raw(&(0..len).map(|at| (at % 251) as u8 + 1).collect::<Vec<_>>())
}

fn in_words(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0; 3][..bytes.len().wrapping_neg() % 4]].concat()
}
