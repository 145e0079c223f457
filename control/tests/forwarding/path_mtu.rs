//! A router's "too big" about a node's own tunnel packet.

use std::time::Duration;

use crate::adjacencies::SR;
use crate::support::*;

const ROUTER: [&str; 2] = ["192.0.2.99", "2001:db8::99"];

/// The message of a router about `quoted`, which it sends to `a`.
fn too_big(version: usize, mtu: u32, quoted: &[u8]) -> Packet {
    let (own, (kind, code)) = (address("a", version), [(3, 4), (2, 0)][version]);
    let message = icmp_between(ROUTER[version], &own, kind, code).with("rest", mtu)
        / raw(&quoted[..quoted.len().min(500)]);
    with_checksum(version, &message)
}

/// That of ICMPv6 covers the addresses too.
fn with_checksum(version: usize, message: &Packet) -> Packet {
    let bytes = message.with("icmp.checksum", 0).bytes();
    let summed = match version {
        V4 => bytes[20..].to_vec(),
        _ => [&bytes[4..6], &[0, 58], &bytes[8..]].concat(),
    };
    message.with("icmp.checksum", checksum(&summed))
}

fn returned(packet: &Packet) -> Frame {
    from_function("a1") / unit(700, 255, 9) / packet
}

/// The IP packet in which `a` sends a payload of this size on to `b`.
fn tunnel_packet(lab: &mut Lab, len: usize) -> Vec<u8> {
    let outcome = lab.send(&returned(&sized(V4, len)));
    let [("core", frame)] = &outcome.sent[..] else {
        panic!("{len} bytes were not sent: {:?}", outcome.drops)
    };
    frame[14..].into()
}

/// Lets a router complain about a packet of `a` for `b`. Returns what the tunnel adds to a payload.
pub fn narrow(lab: &mut Lab, version: usize, mtu: u32) -> usize {
    let quoted = tunnel_packet(lab, mtu as usize);
    lab.consumes(link("c", "a") / too_big(version, mtu, &quoted));
    quoted.len() - mtu as usize
}

/// The path MTU to `b` that `a` shows, and how many messages it has refused.
fn shown(lab: &mut Lab) -> (Option<u16>, u64) {
    let now = lab.node("a").now();
    let row = lab.engine("a").tunnels(now).into_iter().find(|row| row.node == "b").unwrap();
    (row.path_mtu, row.refused)
}

#[test]
fn every_tunnel_over_ip_heeds_it_and_tells_later_senders_what_fits() {
    for tunnel in
        ["mpls-udp", "mpls-udp, udp-port: 7000", "mpls-gre", "mpls-ip", "vxlan", "vxlan-gpe, header: nsh"]
    {
        for (version, family) in [(V4, String::new()), (V6, over_ipv6())] {
            let receiver = format!("nodes: {{b: {{vni: 9, entropy-label: true, tunnel: {tunnel}}}}}");
            let mut lab = Lab::new(&all_of(&[&receiver, &family]));
            let fits = 1400 - narrow(&mut lab, version, 1400);
            for payload in [V4, V6] {
                let message = lab.refuses(returned(&sized(payload, fits + 1)), "too-big");
                assert_eq!(big_endian(&message[4..8]) as usize, fits, "{tunnel}");
                assert_eq!(lab.chain_of(&sized(payload, fits)), ["a1", "b1"]);
            }
            assert_eq!((tunnel_packet(&mut lab, fits).len(), shown(&mut lab)), (1400, (Some(1400), 0)));
        }
    }
}

#[test]
fn it_holds_for_all_that_goes_to_that_endpoint_and_for_no_other() {
    let mut lab = Lab::new(&all_of(&[SR, "nodes: {a: {labels: {label: 101, to: b, port: core}}}"]));
    narrow(&mut lab, V4, 1400);
    for top in [10002, 101] {
        lab.refuses(link("i", "a") / label(top, 9) / sized(V4, 1400), "too-big");
    }
    let packet = sized(V4, 3000);
    lab.forwards(link("i", "a") / label(10003, 9) / &packet, tunnel("a", "c") / label(0, 8) / &packet);
}

#[test]
fn it_only_falls_outlasts_a_new_file_and_ends_after_ten_minutes() {
    let mut lab = Lab::new("");
    let long = tunnel_packet(&mut lab, 3000);
    narrow(&mut lab, V4, 1400);
    lab.node("a").skip(Duration::from_secs(300));
    narrow(&mut lab, V4, 1300);
    lab.node("a").skip(Duration::from_secs(599));
    lab.consumes(link("c", "a") / too_big(V4, 2000, &long));
    lab.apply("paths: {other: {spi: 701, hops: {use: c1}}}");
    lab.refuses(returned(&sized(V4, 1300)), "too-big");
    assert_eq!(shown(&mut lab), (Some(1300), 0));
    lab.node("a").skip(Duration::from_secs(1));
    assert_eq!((tunnel_packet(&mut lab, 3000), shown(&mut lab)), (long, (None, 0)));
}

#[test]
fn a_message_that_cannot_be_true_changes_nothing() {
    for (version, family, floor) in [(V4, String::new(), 576), (V6, over_ipv6(), 1280)] {
        let mut lab = Lab::new(&all_of(&[&family, "nodes: {b: {tunnel-mtu: 4000}}"]));
        let quote = |source, upper: Packet, len| {
            (ip(&address(source, version), &address("b", version)) / upper / data(len)).bytes()
        };
        let true_quote = quote("a", udp(50_000, 6635), 2000);
        let untrue = [
            too_big(version, floor - 1, &true_quote),
            too_big(version, 0, &true_quote),
            too_big(version, true_quote.len() as u32, &true_quote),
            too_big(version, 1400, &quote("a", udp(50_000, 6635), 4000)),
            too_big(version, 1400, &quote("c", udp(50_000, 6635), 2000)),
            too_big(version, 1400, &quote("a", udp(50_000, 4789), 2000)),
            too_big(version, 1400, &quote("a", tcp(50_000, 6635), 2000)),
        ];
        untrue.iter().for_each(|message| lab.consumes(link("c", "a") / message));
        let message = too_big(version, floor, &true_quote);
        lab.consumes(link("c", "a") / with_checksum(version, &message.with("icmp.type", [11, 1][version])));
        lab.drops(link("c", "a") / message.with("icmp.checksum", 1), "bad-checksum");
        for len in 0..[24, 44][version] {
            lab.consumes(link("c", "a") / too_big(version, 1400, &true_quote[..len]));
        }
        lab.consumes(from_function("a2") / &message);
        assert_eq!(shown(&mut lab), (None, untrue.len() as u64 + 1));
        lab.consumes(link("c", "a") / &message);
        assert_eq!(shown(&mut lab).0, Some(floor as u16));
    }
}

/// A fuzzer seldom gets past the message's checksum, so here each mutation is given a right one.
#[test]
fn no_quote_however_damaged_upsets_the_node_or_gives_another_mtu() {
    for (version, family) in [(V4, String::new()), (V6, over_ipv6())] {
        let mut lab = Lab::new(&family);
        let quote = tunnel_packet(&mut lab, 2000)[..80].to_vec();
        let values = [0, 1, 0x11, 0x2b, 0x2c, 0x2f, 0x40, 0x45, 0x4f, 0x60, 0x89, 0xff];
        for (at, value) in (0..quote.len()).flat_map(|at| values.map(|value| (at, value))) {
            let mut damaged = quote.clone();
            damaged[at] = value;
            for len in [at + 1, quote.len()] {
                let outcome = lab.send(&(link("c", "a") / too_big(version, 1400, &damaged[..len])));
                assert!(outcome.sent.is_empty(), "{damaged:02x?}");
            }
        }
        let (mtu, refused) = shown(&mut lab);
        assert!(mtu == Some(1400) && refused > 0, "{mtu:?}, {refused}");
    }
}

#[test]
fn nobody_outside_can_send_one_to_any_node() {
    for (version, family) in [(V4, String::new()), (V6, over_ipv6())] {
        let mut lab = Lab::new(&family);
        let message = too_big(version, 1400, &tunnel_packet(&mut lab, 2000));
        for edge in ["a", "i"] {
            lab.drops(from_client(edge) / &message, "boundary");
        }
        lab.drops(from_function("b1") / unit(700, 254, 9) / &message, "boundary");
        lab.drops(link("i", "a") / label(0, 9) / &message, "boundary");
        assert_eq!(shown(&mut lab), (None, 0));
    }
}

#[test]
fn ipv4_from_outside_without_df_is_cut_to_fit_and_what_has_labels_is_not() {
    for header in ["{entropy-label: true}", "{header: nsh, sff-label: 5002}", "{tunnel-mtu: 2000}"] {
        let mut lab = Lab::new(&format!("{{nodes: {{b: {header}}}, classifiers: {{steer: main, si: 254}}}}"));
        let source_port = lab.send(&(from_client("a") / payload())).sent[0].1[34..36].to_vec();
        narrow(&mut lab, V4, 1400);
        let whole = sized(V4, 3000).with("df", 0).with("id", 77);
        let journey = lab.walk(&(from_client("a") / &whole));
        assert_eq!((journey.functions, journey.drops), (vec!["b1".to_owned(); 3], vec![]));
        for piece in journey.arrivals.iter().filter(|it| (it.node, it.port) == ("b", "core")) {
            assert!(piece.bytes.len() <= 14 + 1400 && piece.bytes[34..36] == source_port);
        }
        let bodies = journey.exits.iter().flat_map(|exit| peel(&exit.bytes).payload.split_off(20));
        assert_eq!(bodies.collect::<Vec<_>>(), whole.bytes()[20..]);
        lab.refuses(returned(&whole), "too-big");
    }
}
