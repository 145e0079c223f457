//! What passes between a port and its twin in the kernel.

use crate::support::*;

const TAPS: &str = "nodes: {i: {ports: {core: {tap: core0}, lan: {tap: lan0, tap-accepts: [bgp, ospf]}}}}";
const CORE: [&str; 2] = ["192.0.2.4", "2001:db8::4"];
const LAN: [&str; 2] = ["198.51.100.4", "2001:db8:c::4"];

fn lab(changes: &str) -> Lab {
    Lab::new(&all_of(&[TAPS, changes]))
}

/// What the taps of `i` get because of `frame`.
fn delivered(lab: &mut Lab, frame: &Frame) -> Vec<(String, Vec<u8>)> {
    lab.send(frame);
    let mut frames = Vec::new();
    lab.engine("i").deliver_to_taps(|tap, frame| frames.push((tap.into(), frame.into())));
    frames
}

#[track_caller]
fn reaches(lab: &mut Lab, frame: Frame, tap: &str) {
    assert_eq!(delivered(lab, &frame), [(tap.into(), frame.packet.bytes())]);
}

#[track_caller]
fn reaches_none(lab: &mut Lab, frame: Frame) {
    assert_eq!(delivered(lab, &frame), []);
}

/// What leaves the node when the kernel sends `frame`, or why nothing does.
fn sent(lab: &mut Lab, tap: &str, frame: &Packet) -> Result<Vec<u8>, &'static str> {
    let engine = lab.engine("i");
    let before = engine.tally().clone();
    engine.receive_from_tap(tap, &frame.bytes());
    assert_eq!(engine.tally().generated, before.generated + 1);
    let rose = dataplane::DropReason::ALL.iter().find(|&&it| engine.tally().dropped(it) > before.dropped(it));
    rose.map_or_else(|| Ok(engine.next_frame().unwrap().1), |reason| Err(reason.name()))
}

fn syn(source: u16, destination: u16) -> Packet {
    tcp(source, destination).with("flags", 0x02)
}

#[test]
fn a_twin_gets_only_what_is_for_its_own_port() {
    let mut lab = lab("{}");
    for version in [V4, V6] {
        let (peer, client) = (&address("a", version), CLIENT[version]);
        reaches(&mut lab, link("a", "i") / ip(peer, CORE[version]) / syn(9, 22), "core0");
        reaches(&mut lab, link("a", "i") / ip(peer, CORE[version]) / udp(53, 9) / data(30), "core0");
        reaches(&mut lab, from_client("i") / ip(client, LAN[version]) / syn(9, 179), "lan0");
        reaches_none(&mut lab, from_client("i") / ip(client, CORE[version]) / syn(9, 179));
        reaches_none(&mut lab, link("a", "i") / ip(peer, LAN[version]) / syn(9, 179));
        reaches_none(&mut lab, link("a", "i") / ip(peer, SERVER[version]) / syn(9, 179));
    }
}

#[test]
fn an_edge_twin_gets_only_the_listed_kinds() {
    let mut lab = lab("{}");
    let to_port = || from_client("i") / ip(CLIENT[V4], LAN[V4]);
    reaches(&mut lab, to_port() / tcp(179, 40_000).with("flags", 0x12), "lan0");
    let hello = ip(CLIENT[V4], "224.0.0.5").with("protocol", 89) / data(44);
    reaches(&mut lab, bridged("i", "lan", &(ethernet(CLIENT_MAC, 0x0100_5e00_0005) / hello)), "lan0");
    for packet in [syn(9, 22), syn(179, 8080), tcp(179, 22).with("flags", 0x10), udp(9, 179), udp(9, 3784)] {
        reaches_none(&mut lab, to_port() / packet);
    }
    let lldp = ethernet(CLIENT_MAC, 0x0180_c200_000e).with("ethertype", 0x88cc) / data(46);
    lab.drops(bridged("i", "lan", &lldp), "unknown-protocol");
    reaches(&mut lab, bridged("i", "core", &lldp), "core0");
}

#[test]
fn nothing_that_linux_could_pass_on_or_be_set_up_by_reaches_it() {
    let mut lab = lab("nodes: {i: {endpoint: 192.0.2.44}}");
    let [v4, v6] = [V4, V6].map(|version| link("a", "i") / ip(&address("a", version), CORE[version]));
    reaches_none(&mut lab, v4.clone() / udp(9, 4789) / vxlan(9) / ethernet(1, 2) / payload());
    reaches_none(&mut lab, v4.clone() / gre() / payload());
    reaches_none(&mut lab, v6.clone() / extension("routing") / syn(9, 22));
    reaches_none(&mut lab, v4.clone() / icmp(5, 1) / payload());
    reaches_none(&mut lab, v6.with("protocol", 58) / icmp(134, 0) / data(8));
    reaches(&mut lab, v4 / icmp(3, 4) / payload(), "core0");
    // Out of a tunnel, it may have come from outside.
    let inner = ip(CLIENT[V4], CORE[V4]) / syn(9, 22);
    reaches_none(&mut lab, link("a", "i") / label(0, 9) / inner);
}

#[test]
fn the_node_answers_pings_itself() {
    let mut lab = lab("{}");
    let ping = |kind| link("a", "i") / ip(&address("a", V4), CORE[V4]) / icmp(kind, 0) / data(32);
    assert_eq!(lab.send(&ping(8)).sent.len(), 1);
    reaches(&mut lab, ping(0), "core0");
}

#[test]
fn each_kind_and_each_twin_has_a_limit_of_its_own() {
    let mut lab = lab("{}");
    let to_core = |port| link("a", "i") / ip(&address("a", V4), CORE[V4]) / syn(9, port);
    let flood =
        |lab: &mut Lab, frame: &Frame| (0..1000).filter(|_| !delivered(lab, frame).is_empty()).count();
    assert_eq!(flood(&mut lab, &to_core(22)), 128);
    lab.drops(to_core(22), "tap-limit");
    assert_eq!(flood(&mut lab, &(from_client("i") / ip(CLIENT[V4], LAN[V4]) / syn(9, 179))), 256);
    reaches(&mut lab, to_core(179), "core0");
    lab.node("i").skip(std::time::Duration::from_millis(5));
    assert_eq!(flood(&mut lab, &to_core(22)), 50);
}

#[test]
fn only_what_the_kernel_originates_goes_out() {
    let mut lab = lab("{}");
    let from = |port| ethernet(port_mac("i", port), CLIENT_MAC);
    for version in [V4, V6] {
        let to_client = |port, source| from(port) / ip(source, CLIENT[version]) / syn(9, 22) / data(20);
        let own = to_client("lan", LAN[version]);
        assert_eq!(sent(&mut lab, "lan0", &own), Ok(own.bytes()));
        assert_eq!(sent(&mut lab, "lan0", &to_client("lan", SERVER[version])), Err("tap-transit"));
        assert_eq!(sent(&mut lab, "core0", &to_client("core", LAN[version])), Err("tap-transit"));
        assert_eq!(sent(&mut lab, "lan0", &to_client("core", LAN[version])), Err("tap-transit"));
        let tunnel = ip(CORE[version], &address("a", version)) / udp(9, 6635) / unit(700, 254, 9) / payload();
        assert_eq!(sent(&mut lab, "core0", &(from("core") / tunnel)), Err("boundary"));
    }
    for top in [unit(700, 254, 9), nsh(700, 255, 9), vlan(7)] {
        assert_eq!(sent(&mut lab, "core0", &(from("core") / top / payload())), Err("boundary"));
    }
}

#[test]
fn a_twin_sees_no_tag() {
    let mut lab = lab("nodes: {i: {ports: {core: {vlan: 30}}}}");
    let inwards = ip(&address("a", V4), CORE[V4]) / syn(9, 22) / data(20);
    let frames = delivered(&mut lab, &(link("a", "i") / vlan(30) / inwards.clone()));
    assert_eq!(frames, [("core0".into(), (link("a", "i") / inwards.clone()).packet.bytes())]);
    reaches_none(&mut lab, link("a", "i") / vlan(31) / inwards);

    let outwards = ip(CORE[V4], &address("a", V4)) / syn(9, 22) / data(20);
    let tagged = (link("i", "a") / vlan(30) / outwards.clone()).packet.bytes();
    assert_eq!(sent(&mut lab, "core0", &(link("i", "a") / outwards).packet), Ok(tagged));
}
