//! What may cross without DTLS, and who may speak it at all.

use super::*;

fn chained() -> Packet {
    unit(700, 255, 63) / payload()
}

#[test]
fn a_port_that_refuses_clear_text_takes_no_tunnel_label_or_routed_packet() {
    let arrivals = [
        tunnel("i", "a") / chained(),
        in_ip("i", "a", V6) / gre() / chained(),
        in_ip("i", "a", V4) / chained(),
        in_udp("i", "a", V4, 4790) / gpe(9) / chained(),
        link("i", "a") / chained(),
        link("i", "a") / nsh(700, 255, 63) / payload(),
        link("i", "a") / payload(),
    ];
    let mut strict = assumed("every-node: {vni: 9}");
    let mut lax = assumed("{every-node: {vni: 9}, nodes: {a: {dtls: {refuse-clear: []}}}}");
    for frame in arrivals {
        assert_eq!(lax.send(&frame).sent.len(), 1);
        strict.drops(frame, "clear-text");
    }
    let ping = in_ip("i", "a", V4) / icmp(8, 0) / data(8);
    assert!(matches!(strict.send(&ping).sent[..], [("core", _)]));
}

#[test]
fn nor_does_it_send_one_or_an_error_that_quotes_a_payload() {
    for tunnel in ["mpls-udp", "mpls"] {
        let mut lab = assumed(&format!("nodes: {{a: {{tunnel: {tunnel}}}}}"));
        lab.drops(from_client("i") / payload(), "clear-text");
    }
    let remote = "nodes: {b: {routes: [{prefix: 198.18.0.0/24, via: 192.0.2.4}]}}";
    let leaving = |packet: Packet| from_function("b1") / unit(700, 254, 62) / packet;
    let outward = leaving(ip(CLIENT[V4], "198.18.0.1") / udp(1, 2));
    let expiring = leaving(ip("198.18.0.1", SERVER[V4]).with("ttl", 1) / udp(1, 2));
    let mut lax = assumed(&all_of(&[remote, "nodes: {b: {dtls: {refuse-clear: []}}}"]));
    let mut strict = assumed(remote);
    for frame in [outward, expiring] {
        assert!(matches!(lax.send(&frame).sent[..], [("core", _)]));
        let outcome = strict.send(&frame);
        assert!(outcome.sent.is_empty() && outcome.drops.contains(&"clear-text"), "{outcome:?}");
    }
}

#[test]
fn a_sender_without_a_session_or_without_credentials_sends_nothing() {
    for keys in ["{}", "{dtls: {psk-file: /nowhere}}"] {
        let receiver = "a: {tunnel: mpls-dtls, dtls: {psk-file: /nowhere}}";
        Lab::new(&format!("nodes: {{{receiver}, i: {keys}}}"))
            .drops(from_client("i") / payload(), "dtls-no-session");
    }
}

#[test]
fn the_dtls_port_is_for_peers_and_for_dtls_alone() {
    let mut net = Net::new("{}");
    let record = net.record(&payload()).split_off(RECORD_AT[V4]);
    let hello = net.seen[0].bytes[RECORD_AT[V4]..].to_vec();
    for datagram in [record, hello] {
        let to_a = |source| ip(source, "192.0.2.1") / udp(50_000, 6636) / raw(&datagram);
        net.lab.drops(link("i", "a") / to_a("192.0.2.99"), "boundary");
        net.lab.drops(from_client("a") / to_a("192.0.2.4"), "boundary");
        net.lab.drops(from_function("b1") / unit(700, 254, 62) / to_a("192.0.2.4"), "boundary");
        assert_eq!(Lab::new("{}").send(&(link("i", "a") / to_a("192.0.2.4"))).drops, ["unknown-protocol"]);
    }
    net.lab.drops(in_udp("i", "a", V4, 6636) / chained(), "malformed");
}
