//! BGP messages built field by field from the RFCs' figures. Nothing here uses the codec.

use std::net::{IpAddr, Ipv4Addr};

pub type Bytes = Vec<u8>;

#[macro_export]
macro_rules! cat {
    ($($part:expr),* $(,)?) => { [$(&$part[..]),*].concat::<u8>() };
}

pub const SFC: [u8; 3] = [0, 31, 9];
pub const FLOW4: [u8; 3] = [0, 1, 133];
pub const FLOW6: [u8; 3] = [0, 2, 133];
pub const LABELED4: [u8; 3] = [0, 1, 4];
pub const LABELED6: [u8; 3] = [0, 2, 4];
pub const FAMILIES: [[u8; 3]; 5] = [SFC, FLOW4, FLOW6, LABELED4, LABELED6];

/// An entry of an SFIR-RD list that stands for every instance.
pub const ANY: [u8; 8] = [0; 8];
pub const AS_LABELS: [u8; 4] = [16, 2, 0x40, 0];
pub const AS_NSH: [u8; 4] = [16, 2, 0x80, 0];

pub fn two(value: usize) -> [u8; 2] {
    u16::try_from(value).unwrap().to_be_bytes()
}

pub fn three(value: u32) -> Bytes {
    value.to_be_bytes()[1..].into()
}

pub fn address(text: &str) -> Bytes {
    match text.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// RFC 4271 section 4.1.
pub fn message(kind: u8, body: &[u8]) -> Bytes {
    cat![[0xff; 16], two(19 + body.len()), [kind], body]
}

pub fn keepalive() -> Bytes {
    message(4, &[])
}

pub fn notification(code: u8, subcode: u8) -> Bytes {
    message(3, &[code, subcode])
}

/// RFC 4271 section 4.2, with one Capabilities parameter (RFC 5492).
pub fn open(asn: u16, hold_time: u16, identifier: &str, capabilities: &[u8]) -> Bytes {
    let length = capabilities.len() as u8;
    let fixed = cat![[4], asn.to_be_bytes(), hold_time.to_be_bytes(), address(identifier)];
    message(1, &cat![fixed, [length + 2, 2, length], capabilities])
}

pub fn multiprotocol(families: &[[u8; 3]]) -> Bytes {
    families.iter().flat_map(|&[high, low, safi]| [1, 4, high, low, 0, safi]).collect()
}

pub fn four_byte_asn(asn: u32) -> Bytes {
    cat![[65, 4], asn.to_be_bytes()]
}

/// RFC 4724 section 3, for every family.
pub fn graceful_restart(flags_and_seconds: u16, family_flags: u8) -> Bytes {
    cat![
        [64, 22],
        flags_and_seconds.to_be_bytes(),
        FAMILIES.map(|family| cat![family, [family_flags]]).concat()
    ]
}

/// RFC 4271 section 4.3, without IPv4 unicast routes.
pub fn update(attributes: &[u8]) -> Bytes {
    message(2, &cat![[0, 0], two(attributes.len()), attributes])
}

pub fn attribute(flags: u8, code: u8, value: &[u8]) -> Bytes {
    match u8::try_from(value.len()) {
        Ok(length) => cat![[flags, code, length], value],
        Err(_) => cat![[flags | 0x10, code], two(value.len()), value],
    }
}

pub fn origin() -> Bytes {
    attribute(0x40, 1, &[0])
}

/// One AS_SEQUENCE of four-byte numbers.
pub fn as_path(asns: &[u32]) -> Bytes {
    let numbers: Bytes = asns.iter().flat_map(|asn| asn.to_be_bytes()).collect();
    attribute(0x40, 2, &if asns.is_empty() { vec![] } else { cat![[2, asns.len() as u8], numbers] })
}

pub fn local_pref(value: u32) -> Bytes {
    attribute(0x40, 5, &value.to_be_bytes())
}

/// RFC 4760 section 3.
pub fn reach(family: [u8; 3], next_hop: &[u8], nlri: &[u8]) -> Bytes {
    attribute(0x80, 14, &cat![family, [next_hop.len() as u8], next_hop, [0], nlri])
}

/// With no route, End-of-RIB.
pub fn withdraw(family: [u8; 3], nlri: &[u8]) -> Bytes {
    update(&attribute(0x80, 15, &cat![family, nlri]))
}

/// An UPDATE within one AS.
pub fn announce(family: [u8; 3], next_hop: &[u8], nlri: &[u8], attributes: &[u8]) -> Bytes {
    update(&cat![reach(family, next_hop, nlri), origin(), as_path(&[]), local_pref(100), attributes])
}

pub fn communities(list: &[u8]) -> Bytes {
    attribute(0xc0, 16, list)
}

/// The route target 64512:`number`.
pub fn target(number: u32) -> Bytes {
    cat![[0x00, 0x02, 0xfc, 0x00], number.to_be_bytes()]
}

/// An RD of type 1, written as in RFC 9015 section 8: `192.0.2.1/1`.
pub fn rd(text: &str) -> Bytes {
    let (address, number) = text.split_once('/').unwrap();
    cat![[0, 1], address.parse::<Ipv4Addr>().unwrap().octets(), two(number.parse().unwrap())]
}

/// RFC 9015 figures 2 and 3.
pub fn sfir(distinguisher: &str, sft: u16) -> Bytes {
    cat![[0, 1], [0, 10], rd(distinguisher), sft.to_be_bytes()]
}

/// Figures 2 and 6.
pub fn sfpr(distinguisher: &str, spi: u32) -> Bytes {
    cat![[0, 2], [0, 11], rd(distinguisher), three(spi)]
}

/// Figure 4.
pub fn pool(id: u64) -> Bytes {
    cat![[0x0b, 1], id.to_be_bytes()[2..]]
}

/// Figure 5.
pub fn stacking_labels(context: u32, sf: u32) -> Bytes {
    cat![[0x0b, 2], three(context << 4), three(sf << 4)]
}

pub fn tlv(kind: u8, value: &[u8]) -> Bytes {
    cat![[kind], two(value.len()), value]
}

/// Figure 7, for a bidirectional pair.
pub fn association(distinguisher: &str, spi: u32) -> Bytes {
    tlv(1, &cat![[1], rd(distinguisher), three(spi)])
}

/// Figure 8.
pub fn hop(si: u8, details: &[u8]) -> Bytes {
    tlv(2, &cat![[si], details])
}

/// Figure 9.
pub fn sft(kind: u16, entries: &[u8]) -> Bytes {
    tlv(3, &cat![kind.to_be_bytes(), entries])
}

/// Section 6.1: an entry under SFT 1.
pub fn change_sequence(spi: u32, si: u8) -> Bytes {
    cat![three(spi), [si], [0; 4]]
}

/// Figure 10.
pub fn steer(spi: u32, si: u8, sft: u16) -> Bytes {
    cat![[0x80, 0x0d], three(spi), [si], sft.to_be_bytes()]
}

/// RFC 9012 figures 1 and 3: a tunnel TLV that starts with its egress endpoint.
pub fn tunnel(kind: u16, endpoint: &str, sub_tlvs: &[u8]) -> Bytes {
    let endpoint = address(endpoint);
    let family = if endpoint.len() == 4 { 1 } else { 2 };
    let value = cat![[6, 6 + endpoint.len() as u8], [0; 4], [0, family], endpoint, sub_tlvs];
    cat![kind.to_be_bytes(), two(value.len()), value]
}

/// RFC 9012 figure 13.
pub fn label_stack(labels: &[u32]) -> Bytes {
    let entries: Bytes = labels.iter().flat_map(|label| (label << 12 | 255).to_be_bytes()).collect();
    cat![[10, entries.len() as u8], entries]
}

/// An SFIR with these communities and tunnels.
pub fn function_with(distinguisher: &str, sft: u16, endpoint: &str, list: &[u8], tunnels: &[u8]) -> Bytes {
    let attributes = cat![communities(list), attribute(0xc0, 23, tunnels)];
    announce(SFC, &address(endpoint), &sfir(distinguisher, sft), &attributes)
}

/// An SFIR in overlay 1, reached by MPLS in UDP at the address in its RD.
pub fn function(distinguisher: &str, sft: u16, more_communities: &[u8]) -> Bytes {
    let (endpoint, _) = distinguisher.split_once('/').unwrap();
    let list = cat![target(1), more_communities];
    function_with(distinguisher, sft, endpoint, &list, &tunnel(13, endpoint, &AS_LABELS))
}

pub fn path_in(overlay: u32, distinguisher: &str, spi: u32, tlvs: &[u8]) -> Bytes {
    let attributes = cat![communities(&target(overlay)), attribute(0xc0, 37, tlvs)];
    announce(SFC, &address("198.51.100.1"), &sfpr(distinguisher, spi), &attributes)
}

/// An SFPR in overlay 1.
pub fn path(distinguisher: &str, spi: u32, tlvs: &[u8]) -> Bytes {
    path_in(1, distinguisher, spi, tlvs)
}

/// RFC 8955 figure 1.
pub fn flow(components: &[u8]) -> Bytes {
    match components.len() {
        length @ ..240 => cat![[length as u8], components],
        length => cat![two(0xf000 + length), components],
    }
}

/// A FlowSpec route in overlay 1.
pub fn rule(family: [u8; 3], components: &[u8], actions: &[u8]) -> Bytes {
    announce(family, &[], &flow(components), &communities(&cat![target(1), actions]))
}

/// RFC 8277 section 2.2, for a host.
pub fn labeled(host: &str, label: u32) -> Bytes {
    let host = address(host);
    cat![[24 + 8 * host.len() as u8], three(label << 4 | 1), host]
}

/// RFC 8669 sections 3.1 and 3.2.
pub fn prefix_sid(index: u32, srgb: Option<(u32, u32)>) -> Bytes {
    let srgb = srgb.map(|(first, size)| tlv(3, &cat![[0, 0], three(first), three(size)]));
    attribute(0xc0, 40, &cat![tlv(1, &cat![[0], [0, 0], index.to_be_bytes()]), srgb.unwrap_or_default()])
}

/// A host's Prefix-SID, reached by MPLS in UDP.
pub fn sid(host: &str, label: u32, index: u32, srgb: Option<(u32, u32)>) -> Bytes {
    let family = if host.contains(':') { LABELED6 } else { LABELED4 };
    let attributes = cat![attribute(0xc0, 23, &tunnel(13, host, &[])), prefix_sid(index, srgb)];
    announce(family, &address(host), &labeled(host, label), &attributes)
}

/// Cuts a stream into its messages.
pub fn split(mut stream: &[u8]) -> Vec<Bytes> {
    let next = || {
        stream.split_off(..usize::from(u16::from_be_bytes([*stream.get(16)?, stream[17]]))).map(Bytes::from)
    };
    std::iter::from_fn(next).collect()
}
