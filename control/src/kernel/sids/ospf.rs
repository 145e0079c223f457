//! SIDs in OSPF's opaque LSAs (RFC 8665), whose bytes FRR gives in hex.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use dataplane::wire::read;
use serde::Deserialize;

use super::{Igp, Sid, srgb};

/// An LSA of this age has been withdrawn. The top bit of the field says that it does not age (RFC 1793).
const MAX_AGE: u16 = 3600;
const DO_NOT_AGE: u16 = 0x8000;
/// Opaque types (RFC 7770, RFC 7684).
const ROUTER_INFORMATION: u8 = 4;
const EXTENDED_PREFIX: u8 = 7;

const RANGE_TLV: u16 = 9;
const LABEL_SUB_TLV: u16 = 1;
const PREFIX_TLV: u16 = 1;
const PREFIX_SID_SUB_TLV: u16 = 2;
const INTRA_AREA: u8 = 1;

const NO_PHP: u8 = 0x40;
const MAPPING_SERVER: u8 = 0x20;
const EXPLICIT_NULL: u8 = 0x10;
const VALUE_OR_LOCAL: u8 = 0x0c;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Answer {
    area_local_opaque_lsa: Database,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Database {
    areas: BTreeMap<String, Vec<serde_json::Value>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Lsa {
    lsa_age: u16,
    /// Its first byte is the opaque type.
    link_state_id: Ipv4Addr,
    advertising_router: Ipv4Addr,
    #[serde(with = "hex")]
    opaque_data: Vec<u8>,
}

pub fn sids(answer: &str) -> Vec<Sid> {
    let answer: Answer = serde_json::from_str(answer).unwrap_or_default();
    let lsas = answer.area_local_opaque_lsa.areas.into_values().flatten();
    let mut lsas: Vec<Lsa> = lsas.filter_map(|lsa| serde_json::from_value(lsa).ok()).collect();
    lsas.retain(|lsa| lsa.lsa_age & !DO_NOT_AGE < MAX_AGE);
    // Of a router's several LSAs with a range, that with the lowest ID counts (section 3.2).
    lsas.sort_by_key(|lsa| std::cmp::Reverse(lsa.link_state_id));
    let of_type = |kind: u8| lsas.iter().filter(move |lsa| lsa.link_state_id.octets()[0] == kind);
    let blocks: BTreeMap<_, _> = of_type(ROUTER_INFORMATION)
        .filter_map(|lsa| Some((lsa.advertising_router, range(tlvs(&lsa.opaque_data, RANGE_TLV).next()?)?)))
        .collect();
    let prefixes = of_type(EXTENDED_PREFIX).flat_map(|lsa| {
        tlvs(&lsa.opaque_data, PREFIX_TLV)
            .filter_map(|prefix| sid(prefix, *blocks.get(&lsa.advertising_router)?))
    });
    prefixes.collect()
}

/// The values of the TLVs of one type.
fn tlvs(mut bytes: &[u8], wanted: u16) -> impl Iterator<Item = &[u8]> {
    let all = std::iter::from_fn(move || {
        let ([a, b, c, d], rest) = bytes.split_first_chunk()?;
        let len = usize::from(u16::from_be_bytes([*c, *d]));
        bytes = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some((u16::from_be_bytes([*a, *b]), rest.get(..len)?))
    });
    all.filter(move |(kind, _)| *kind == wanted).map(|(_, value)| value)
}

/// Section 3.2.
fn range(value: &[u8]) -> Option<(u32, u32)> {
    let ([a, b, c, _], sub_tlvs) = value.split_first_chunk()?;
    let &[x, y, z] = tlvs(sub_tlvs, LABEL_SUB_TLV).next()? else { return None };
    srgb(u32::from_be_bytes([0, x & 0x0f, y, z]), u32::from_be_bytes([0, *a, *b, *c]))
}

/// Section 5. Only within an area is the router that announces a prefix its owner, whose SRGB is needed.
fn sid(value: &[u8], srgb: (u32, u32)) -> Option<Sid> {
    let (&[INTRA_AREA, 32, 0, _, a, b, c, d], sub_tlvs) = value.split_first_chunk()? else { return None };
    tlvs(sub_tlvs, PREFIX_SID_SUB_TLV).find_map(|sid| {
        // The default topology, and shortest paths.
        let [flags, _, 0, 0] = read(sid, 0).ok()? else { return None };
        (flags & (VALUE_OR_LOCAL | MAPPING_SERVER) == 0).then_some(Sid {
            endpoint: [a, b, c, d].into(),
            index: u32::from_be_bytes(read(sid, 4).ok()?),
            srgb,
            php: flags & NO_PHP == 0 || flags & EXPLICIT_NULL != 0,
            igp: Igp::Ospf,
        })
    })
}
