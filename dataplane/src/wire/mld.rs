//! Multicast Listener Discovery as a listener reads and writes it: version 2 (RFC 3810) and version 1 (RFC 2710).

use std::net::Ipv6Addr;
use std::time::Duration;

use super::icmp::{self, Icmp};
use super::ip::protocol;
use super::{ipv6, read, split};
use crate::DropReason;

pub const HOP_LIMIT: u8 = 1;
/// The number of the hop-by-hop options header.
pub const HOP_BY_HOP: u8 = 0;
/// That header as it precedes every message: a router alert for MLD (RFC 2711), and padding.
const ROUTER_ALERT: [u8; 8] = [protocol::ICMPV6, 0, 5, 2, 0, 0, 1, 0];

const QUERY: u8 = 130;
const REPORT_V1: u8 = 131;
const DONE: u8 = 132;
const REPORT_V2: u8 = 143;
const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);
const ALL_MLDV2_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16);

/// Whether an ICMPv6 type is one of MLD's.
pub const fn is_message(kind: u8) -> bool {
    matches!(kind, QUERY | REPORT_V1 | DONE | REPORT_V2)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Query(Query),
    /// Another listener's report of version 1, for this group.
    Report(Ipv6Addr),
    /// It means something only to routers of multicast.
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub is_v1: bool,
    pub longest_delay: Duration,
    /// None asks for all.
    pub group: Option<Ipv6Addr>,
    pub sources: Vec<Ipv6Addr>,
}

impl Message {
    /// `options` are the extension headers before `bytes`. Makes the checks of RFC 3810 sections 6.2 and 8.1.
    pub fn parse(
        (src, dst): (Ipv6Addr, Ipv6Addr),
        hop_limit: u8,
        options: &[u8],
        bytes: &[u8],
    ) -> Result<Self, DropReason> {
        let icmp = Icmp::parse(src.into(), dst.into(), bytes)?;
        if matches!(icmp.kind, DONE | REPORT_V2) {
            return Ok(Self::Other);
        }
        let (&group, rest) = split::<[u8; 16]>(icmp.body)?;
        let group = Ipv6Addr::from(group);
        let is_from_link = src.is_unicast_link_local() && hop_limit == HOP_LIMIT && has_router_alert(options);
        match icmp.kind {
            REPORT_V1 => Ok(if is_from_link { Self::Report(group) } else { Self::Other }),
            QUERY if is_from_link && (group.is_multicast() || group.is_unspecified()) => {
                let code = u16::from_be_bytes([icmp.rest[0], icmp.rest[1]]);
                Query::parse(code, Some(group).filter(Ipv6Addr::is_multicast), rest).map(Self::Query)
            }
            _ => Err(DropReason::Malformed),
        }
    }
}

impl Query {
    /// `rest` is what version 2 has added.
    fn parse(code: u16, group: Option<Ipv6Addr>, rest: &[u8]) -> Result<Self, DropReason> {
        let (is_v1, mut sources) = (rest.is_empty(), Vec::new());
        if !is_v1 {
            let count = usize::from(u16::from_be_bytes(read(rest, 2)?));
            let listed = rest.get(4..4 + 16 * count).ok_or(DropReason::Malformed)?;
            sources.extend(listed.as_chunks::<16>().0.iter().map(|&source| Ipv6Addr::from(source)));
        }
        // RFC 3810 section 5.1.3.
        let millis = match u64::from(code) {
            code if is_v1 || code < 0x8000 => code,
            code => (code & 0xfff | 0x1000) << ((code >> 12 & 7) + 3),
        };
        Ok(Self { is_v1, longest_delay: Duration::from_millis(millis), group, sources })
    }
}

/// The first header must be the hop-by-hop options.
fn has_router_alert(headers: &[u8]) -> bool {
    let len = headers.get(1).map_or(0, |&words| 8 + 8 * usize::from(words));
    let mut options = headers.get(2..len).unwrap_or_default();
    loop {
        options = match options {
            [5, 2, 0, 0, ..] => return true,
            [0, rest @ ..] => rest,
            [_, len, rest @ ..] => rest.get(usize::from(*len)..).unwrap_or_default(),
            _ => return false,
        }
    }
}

/// What a listener says about one group (RFC 3810 section 5.2.12).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    Listens,
    /// It listens to these, of the sources that were asked about.
    ListensTo(Vec<Ipv6Addr>),
    Joins,
    Leaves,
}

impl Record {
    fn to_bytes(&self, group: Ipv6Addr) -> Vec<u8> {
        let (kind, sources) = match self {
            Self::ListensTo(sources) => (1, &sources[..]),
            Self::Listens => (2, &[][..]),
            Self::Leaves => (3, &[][..]),
            Self::Joins => (4, &[][..]),
        };
        let [high, low] = (sources.len() as u16).to_be_bytes();
        let addresses = [&group].into_iter().chain(sources).flat_map(Ipv6Addr::octets);
        [kind, 0, high, low].into_iter().chain(addresses).collect()
    }
}

/// A message's destination, and all that follows its IPv6 header.
pub type Report = (Ipv6Addr, Vec<u8>);

/// The records in as few reports as fit the least MTU of IPv6.
pub fn reports(src: Ipv6Addr, records: &[(Ipv6Addr, Record)]) -> Vec<Report> {
    const ROOM: usize = 1280 - ipv6::HEADER_LEN - ROUTER_ALERT.len() - icmp::HEADER_LEN;
    let mut bodies = Vec::<(u8, Vec<u8>)>::new();
    for record in records.iter().map(|(group, record)| record.to_bytes(*group)) {
        match bodies.last_mut().filter(|(_, body)| body.len() + record.len() <= ROOM) {
            Some((count, body)) => {
                *count += 1;
                body.extend(record);
            }
            None => bodies.push((1, record)),
        }
    }
    let report = |(count, body): &(u8, Vec<u8>)| {
        message(src, ALL_MLDV2_ROUTERS, Icmp { kind: REPORT_V2, code: 0, rest: [0, 0, 0, *count], body })
    };
    bodies.iter().map(report).collect()
}

/// One message of version 1 for each record.
pub fn reports_v1(src: Ipv6Addr, records: &[(Ipv6Addr, Record)]) -> Vec<Report> {
    let report = |(group, record): &(Ipv6Addr, Record)| {
        let (kind, dst) = if *record == Record::Leaves { (DONE, ALL_ROUTERS) } else { (REPORT_V1, *group) };
        message(src, dst, Icmp { kind, code: 0, rest: [0; 4], body: &group.octets() })
    };
    records.iter().map(report).collect()
}

fn message(src: Ipv6Addr, dst: Ipv6Addr, icmp: Icmp) -> Report {
    (dst, [&ROUTER_ALERT[..], &icmp.to_bytes(src.into(), dst.into())].concat())
}
