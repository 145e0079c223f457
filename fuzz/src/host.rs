//! Messages for the node as a host: VRRP, MLD, neighbour discovery and BFD.
//!
//! An input is a row of records: a kind, a pause, a length, and so many bytes of a message. Each gets the headers and
//! the checksum that it needs, which a fuzzer would seldom find.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use chainring_control::domain::{self, Domain};
use chainring_control::engine::{BfdSecrets, Offline};
use dataplane::PortId;

use crate::packets::{Packet, checksum, octets};

const KINDS: u8 = 6;

static LAB: LazyLock<(Arc<Domain>, BfdSecrets)> = LazyLock::new(|| {
    let file = std::env::temp_dir().join(format!("chainring-fuzz-{}.key", std::process::id()));
    std::fs::write(&file, "sesame").expect("room for a secret");
    let keys = ["simple", "keyed-md5", "meticulous-keyed-sha1"].iter().zip(1..);
    let keys: String =
        keys.map(|(kind, id)| format!("{{type: {kind}, key-id: {id}, secret-file: {file:?}}},")).collect();
    let text = format!(
        r#"
version: 1
nodes:
  a:
    endpoint: 192.0.2.1
    bfd: {{authentication: [{keys}]}}
    ports:
      core: {{interface: a0, role: core, mac: "02:00:00:00:00:01", addresses: [192.0.2.1/24, "2001:db8::1/64"],
             vrrp: {{id: 7, addresses: [192.0.2.254, "2001:db8::fe"], interval: 50ms}}}}
  b: {{endpoint: 192.0.2.2, bfd: {{}}}}"#
    );
    let domain = domain::parse("host.yaml", text.as_bytes()).expect("the domain is valid").domain;
    let secrets = BfdSecrets::read(&domain, "a").expect("the secret is there");
    std::fs::remove_file(file).expect("the secret is there");
    (Arc::new(domain), secrets)
});

pub fn converse(mut input: &[u8]) {
    let mut node = Offline::new(Arc::clone(&LAB.0), "a").expect("the node is in the domain");
    node.engine().set_bfd_secrets(LAB.1.clone());
    let (mut received, mut sent) = (0, 0);
    while let Some((&[kind, pause, len], rest)) = input.split_first_chunk()
        && let Some((message, rest)) = rest.split_at_checked(len.into())
        && received < 32
    {
        let packet = packet(kind, message);
        let is_for_group = packet.dst.parse().is_ok_and(|dst: IpAddr| dst.is_multicast());
        let frame =
            packet.frame([2, 0, 0, 0, 0, 2], if is_for_group { [0xff; 6] } else { [2, 0, 0, 0, 0, 1] });
        sent += node.receive(PortId(0), &frame.bytes()).len();
        sent += node.advance(Duration::from_millis(4 * u64::from(pause))).len();
        (received, input) = (received + 1, rest);
    }
    node.engine().finish();
    let tally = node.engine().tally();
    assert_eq!(received + tally.generated, sent as u64 + tally.consumed + tally.drops.iter().sum::<u64>());
}

fn packet(kind: u8, message: &[u8]) -> Packet {
    let summed = |src: &str, dst: &str, protocol: u8, at: usize, message: &[u8]| {
        let mut message = message.to_vec();
        message.resize(message.len().max(at + 2), 0);
        message[at..at + 2].fill(0);
        let pseudo = [octets(src), octets(dst), vec![0, protocol, 0, message.len() as u8]].concat();
        let sum = checksum(&[&pseudo, &message[..]].concat());
        message[at..at + 2].copy_from_slice(&sum);
        message
    };
    let vrrp = |src, dst| Packet::new(src, dst, 112, &summed(src, dst, 112, 6, message)).ttl(255);
    let icmp = |src, dst| {
        let mut message = summed(src, dst, 58, 2, message);
        message[2..4].fill(0);
        Packet::new(src, dst, 58, &message).ttl(255)
    };
    match kind % KINDS {
        0 => vrrp("192.0.2.2", "224.0.0.18"),
        1 => vrrp("fe80::2", "ff02::12"),
        2 => {
            let (options, message) = message.split_at(message.len().min(6));
            let payload = [&[58, 0], options, &summed("fe80::2", "ff02::1", 58, 2, message)].concat();
            Packet::new("fe80::2", "ff02::1", 0, &payload).ttl(1)
        }
        3 => icmp("::", "ff02::1:ff00:1"),
        4 => icmp("2001:db8::2", "ff02::1"),
        _ => Packet::udp("192.0.2.2", "192.0.2.1", (49152, 3784), message).ttl(255),
    }
}

/// One valid message of each kind.
pub fn seeds() -> Vec<Vec<u8>> {
    let (own, alert) = (octets("2001:db8::1"), [5, 2, 0, 0, 1, 0]);
    let query = [&alert[..], &[130, 0, 0, 0, 1, 0, 0, 0], &octets("ff02::1:ff00:1")].concat();
    let bfd = |section: &[u8]| {
        [&[0x20, 0x44, 3, 24 + section.len() as u8, 0, 0, 0, 7][..], &[0; 16], section].concat()
    };
    let messages = [
        (0, [&[0x31, 7, 200, 1, 0, 5, 0, 0][..], &octets("192.0.2.254")].concat()),
        (1, [&[0x31, 7, 0, 1, 0, 5, 0, 0][..], &octets("fe80::1")].concat()),
        (2, [&query[..], &[2, 125, 0, 1], &own].concat()),
        (2, query),
        (3, [&[135, 0, 0, 0, 0, 0, 0, 0][..], &own, &[14, 1, 1, 2, 3, 4, 5, 6]].concat()),
        (4, [&[136, 0, 0, 0, 0x20, 0, 0, 0][..], &own, &[2, 1, 2, 0, 0, 0, 0, 2]].concat()),
        (5, bfd(b"\x01\x09\x01sesame")),
        (5, bfd(&[&[5, 28, 3][..], &[0; 25]].concat())),
    ];
    messages.map(|(kind, message)| [&[kind, 30, message.len() as u8][..], &message].concat().repeat(2)).into()
}
