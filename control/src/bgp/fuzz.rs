//! One way in for a fuzzer: a peer's bytes, through the codec, a session and the RIB, into a domain.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::codec::{Dialect, Family, Message, Open};
use super::{ConnectionId, Learned, Speaker};
use crate::domain::{self, Domain};

const FILE: &str = "
version: 1
nodes:
  a:
    endpoint: [192.0.2.1, '2001:db8::1']
    sr: {index: 1}
    overlays: {blue: {sff-label: 900, route-target: '64512:2'}}
    ports:
      edge: {device: net_null0, role: edge, addresses: [198.51.100.1/24]}
      core: {device: net_null1, role: core, addresses: [192.0.2.1/24, '2001:db8::1/64']}
      sf: {device: net_null2, role: service}
    bgp:
      asn: 64512
      route-target: '64512:1'
      controller: true
      peers:
        - {address: 192.0.2.100, asn: 64512, controller: true}
        - {address: 192.0.2.101, asn: 64513, controller: true}
        - {address: 192.0.2.102, asn: 64512}
functions:
  fw: {node: a, type: firewall, port: sf, mac: '02:00:00:00:0f:01', labels: [500, 501]}
paths:
  web: {spi: 239, hops: [{use: fw}]}
";

static DOMAIN: LazyLock<Arc<Domain>> = LazyLock::new(|| {
    domain::parse("fuzz.yaml", FILE.as_bytes())
        .map_or_else(|errors| panic!("{errors}"), |loaded| loaded.domain.into())
});

/// Plays `bytes` as a controller's messages, and returns the domain of the node `a` that has learned them.
///
/// Of the first byte, bit 0 picks eBGP, bit 1 two-byte AS numbers, bit 2 leaves the OPEN to the input,
/// and bit 3 gives the node only the paths that can reach it.
/// The rest is BGP messages.
///
/// # Panics
/// Only on a bug: here, or where the speaker passes on a route that it would itself refuse.
pub fn exercise(bytes: &[u8]) -> Arc<Domain> {
    let mut domain = DOMAIN.clone();
    let (Some((mode, stream)), Some(bgp)) = (bytes.split_first(), &DOMAIN.nodes[0].bgp) else {
        return domain;
    };
    let (mut speaker, now) = (Speaker::new(bgp, Ipv4Addr::new(192, 0, 2, 1)), Duration::ZERO);
    let sender = connect(&mut speaker, &bgp.peers[usize::from(mode & 1)], mode & 2 == 0, mode & 4 == 0);
    let listener = connect(&mut speaker, &bgp.peers[2], true, true);
    let mut learned = Learned::new("a", DOMAIN.clone());
    domain = learned.adopt(domain);
    if mode & 8 != 0 {
        speaker.heed(learned.interest().clone());
    }
    for (seconds, chunk) in (0..).step_by(4).zip(stream.chunks(100)) {
        speaker.receive(sender, chunk, now);
        if mode & 8 != 0 {
            speaker.tick(Duration::from_secs(seconds));
        }
        assert_eq!(learned.receive(&speaker.feed(), now), Ok(()));
        domain = learned.patch().map_or(domain, |revision| revision.domain().clone());
        let reflected = speaker.transmit(listener);
        let mut reflected = reflected.as_slice();
        while !reflected.is_empty() {
            match Message::decode(&mut reflected, Dialect::INTERNAL) {
                Ok(Some(Message::Update(update))) => assert_eq!(update.fault, None),
                message => assert!(matches!(message, Ok(Some(_))), "{message:?}"),
            }
        }
    }
    let problems = learned.problems();
    assert!(problems.len() <= speaker.routes(now).collect::<Vec<_>>().len());
    assert_eq!(domain, learned.adopt(DOMAIN.clone()), "patches must add up to a full import");
    domain
}

fn connect(speaker: &mut Speaker, peer: &domain::Peer, four_byte_asns: bool, open: bool) -> ConnectionId {
    let (Some(id), IpAddr::V4(identifier)) = (speaker.accept(peer.address, Duration::ZERO), peer.address)
    else {
        unreachable!("the peer is in the file");
    };
    if open {
        let (asn, families, mut greeting) = (peer.asn, Family::ALL.into(), Vec::new());
        Open {
            asn,
            hold_time: 0,
            identifier,
            families,
            route_refresh: true,
            four_byte_asns,
            graceful_restart: None,
        }
        .put(&mut greeting);
        Message::put_keepalive(&mut greeting);
        speaker.receive(id, &greeting, Duration::ZERO);
    }
    id
}
