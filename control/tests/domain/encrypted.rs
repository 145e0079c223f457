//! What `verify` says of a domain with DTLS.

use chainring_control::prove::verify;

use crate::support::*;

const EXAMPLE: &str = include_str!("../../../config/encrypted.yaml");

#[test]
fn verify_counts_the_record_and_finds_what_keeps_a_session_or_a_packet_from_crossing() {
    // IPv4 20, UDP 8, the record 37, a unit 8.
    assert_eq!(verify(&loaded(EXAMPLE), || ()).paths[0].outcome.mtu, Some(1427));
    let psk = "psk-file: /etc/chainring/dtls.psk";
    let cases = [
        ("routes: [{prefix: 192.0.2.0/30, via: 192.0.2.5}]", "", "`centre` has no route by which to answer"),
        (psk, "certificate-file: /a, key-file: /b, ca-file: /c", "cannot prove to each other who they are"),
        ("tunnel: mpls-dtls", "tunnel: mpls-gre", "its tunnel to node `branch` is not DTLS"),
        (
            ", refuse-clear: wan}",
            "}\n    tunnel-to: {centre: mpls-udp}",
            "comes without DTLS, and port `wan`",
        ),
    ];
    for (from, to, error) in cases {
        let proof = verify(&loaded(EXAMPLE.replacen(from, to, 1)), || ());
        assert_has(&proof.errors.iter().map(ToString::to_string).collect::<String>(), error);
    }
}
