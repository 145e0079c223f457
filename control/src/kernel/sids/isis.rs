//! SIDs in IS-IS's link-state packets (RFC 8667), as FRR prints them.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{Igp, Sid, srgb};

/// What the fragments of one router's packet say.
#[derive(Default)]
struct Router<'a> {
    name: &'a str,
    srgb: Option<(u32, u32)>,
    /// Each address with its index and its PHP flag.
    sids: Vec<(IpAddr, u32, bool)>,
}

pub fn sids(answer: &str) -> Vec<Sid> {
    let (mut routers, mut address) = (Vec::<Router>::new(), None);
    for line in answer.lines() {
        if let Some((name, fragment)) = packet_id(line) {
            // Long names are cut short, and so may be alike. A router's fragments follow each other.
            if fragment == "00-00" || routers.last().is_none_or(|router| router.name != name) {
                routers.push(Router { name, ..Router::default() });
            }
            address = None;
        }
        let (Some(router), Some((key, value))) = (routers.last_mut(), line.trim_start().split_once(": "))
        else {
            continue;
        };
        match key {
            "Segment Routing" => router.srgb = router.srgb.or(block(value)),
            "SR Prefix-SID Index" => {
                router
                    .sids
                    .extend(address.zip(sid(value)).map(|(address, (index, php))| (address, index, php)));
            }
            _ if key.ends_with("Reachability") => address = host(value),
            _ => {}
        }
    }
    let of_router = |Router { srgb, sids, .. }| {
        let sid =
            move |(endpoint, index, php)| Some(Sid { endpoint, index, srgb: srgb?, php, igp: Igp::Isis });
        sids.into_iter().filter_map(sid)
    };
    routers.into_iter().flat_map(of_router).collect()
}

/// `r1.00-00             *    204   0x00000003  0x950b    1170    0/0/0`
fn packet_id(line: &str) -> Option<(&str, &str)> {
    let words = line.split(' ').filter(|_| !line.starts_with(' '));
    words
        .filter_map(|word| word.rsplit_once('.'))
        .find(|(_, end)| matches!(end.as_bytes(), [_, _, b'-', _, _]))
}

/// `I:1 V:1, Global Block Base: 17000 Range: 1000`
fn block(text: &str) -> Option<(u32, u32)> {
    let (first, size) = text.split_once("Global Block Base: ")?.1.split_once(" Range: ")?;
    srgb(first.parse().ok()?, size.trim().parse().ok()?)
}

/// `192.0.2.1/32 (Metric: 10)`
fn host(text: &str) -> Option<IpAddr> {
    let prefix: IpNet = text.split(' ').next()?.parse().ok()?;
    (prefix.prefix_len() == prefix.max_prefix_len()).then_some(prefix.addr())
}

/// `3, Algorithm: 0, Flags: NODE NO-PHP`. A router that readvertises a prefix is not its owner, whose SRGB is needed.
fn sid(text: &str) -> Option<(u32, bool)> {
    let (index, flags) = text.split_once(", Algorithm: 0, Flags:")?;
    let has = |flag| flags.split(' ').any(|word| word == flag);
    (!has("READVERTISED")).then_some((index.parse().ok()?, !has("NO-PHP") || has("EXPLICIT-NULL")))
}
