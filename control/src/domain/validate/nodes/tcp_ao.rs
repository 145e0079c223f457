//! A BGP peer's TCP-AO keys. Their files lie on the speaker's host, and are read there.

use super::{Check, Claims};
use crate::domain::{Bgp, KeyPath, Peer};

pub(super) fn check(check: &mut Check, bgp: &Bgp, peer: &Peer, key: impl Fn(&str) -> KeyPath) {
    if peer.password.is_some() && !peer.tcp_ao.is_empty() {
        let message = "`password` and `tcp-ao` exclude each other (RFC 5925 section 2.2)";
        check.error(key("tcp-ao"), message, "remove one");
    }
    if bgp
        .peers
        .iter()
        .find(|first| first.address == peer.address)
        .is_some_and(|first| first.tcp_ao != peer.tcp_ao)
    {
        let message = format!("an earlier peer at {} has other keys", peer.address);
        check.error(key("tcp-ao"), message, "give both the same: keys belong to an address");
    }
    let (mut sent, mut received) = (Claims::new(), Claims::new());
    for (index, ao) in peer.tcp_ao.iter().enumerate() {
        let key = |field: &str| key("tcp-ao").index(index).key(field);
        if sent.claim(ao.id, ()).is_some() {
            check.error(key("id"), format!("an earlier key has the ID {}", ao.id), "give each its own");
        } else if received.claim(ao.receive_id(), ()).is_some() {
            let message = format!("an earlier key receives with the ID {}", ao.receive_id());
            check.error(key("receive-id"), message, "give each its own");
        }
        if !ao.key_file.starts_with('/') {
            let help = "write the file's whole path; the secret itself does not belong here";
            check.error(key("key-file"), "this is not an absolute path", help);
        }
    }
}
