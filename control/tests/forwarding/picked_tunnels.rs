//! `tunnel-to`: the sender picks the tunnel.

use crate::support::*;

fn returned() -> Frame {
    from_function("a1") / unit(700, 255, 63) / payload()
}

fn onward() -> Packet {
    unit(700, 254, 62) / payload()
}

#[test]
fn a_sender_picks_any_tunnel_and_other_senders_keep_the_receivers() {
    let picks = [
        ("mpls", link("a", "b")),
        ("mpls-udp", tunnel("a", "b")),
        ("mpls-ip", in_ip("a", "b", V4)),
        ("vxlan-gpe", in_udp("a", "b", V4, 4790) / gpe(9)),
    ];
    for (name, outer) in picks {
        let mut lab =
            Lab::new(&format!("nodes: {{a: {{tunnel-to: {{b: {name}}}}}, b: {{tunnel: mpls-gre, vni: 9}}}}"));
        lab.forwards(returned(), outer / onward());
        lab.forwards(
            tunnel("i", "c") / unit(700, 254, 63) / payload(),
            in_ip("c", "b", V4) / gre() / onward(),
        );
        assert_eq!(lab.chain_of(&payload()), ["a1", "b1"]);
    }
}

#[test]
fn a_receivers_udp_port_is_that_of_its_own_tunnel() {
    for (name, outer) in [("mpls-udp", tunnel("a", "b")), ("vxlan-gpe", in_udp("a", "b", V4, 14790) / gpe(9))]
    {
        let receiver = "b: {tunnel: vxlan-gpe, vni: 9, udp-port: 14790}";
        let mut lab = Lab::new(&format!("nodes: {{a: {{tunnel-to: {{b: {name}}}}}, {receiver}}}"));
        lab.forwards(returned(), outer / onward());
        assert_eq!(lab.chain_of(&payload()), ["a1", "b1"]);
    }
}

#[test]
fn the_picked_tunnel_decides_whether_an_nsh_needs_its_sff_label() {
    let lab = |own: &str, picked: &str| {
        let receiver = format!("b: {{tunnel: {own}, vni: 9, header: nsh, sff-label: 5002}}");
        Lab::new(&format!("nodes: {{a: {{tunnel-to: {{b: {picked}}}}}, {receiver}}}"))
    };
    let onward = nsh(700, 254, 62) / payload();
    lab("mpls-udp", "ethernet").forwards(returned(), link("a", "b") / &onward);
    lab("vxlan-gpe", "mpls").forwards(returned(), link("a", "b") / label(5002, 1) / &onward);
}

#[test]
fn sids_and_detours_take_the_tunnel_that_is_picked_for_their_next_node() {
    let mut lab = Lab::new(
        "nodes: {a: {sr: {index: 1}, tunnel-to: {c: mpls}, segments-to: {b: [c]}}, b: {sr: {index: 2}}, c: {sr: {index: 3}}}",
    );
    lab.forwards(returned(), link("a", "c") / label(16002, 255) / onward());
    lab.forwards(tunnel("i", "a") / label(16003, 9) / payload(), link("a", "c") / label(0, 8) / payload());
    lab.forwards(tunnel("i", "a") / label(16002, 9) / payload(), tunnel("a", "b") / label(0, 8) / payload());
}

#[test]
fn the_classifier_allows_for_a_tunnel_that_a_later_node_picks() {
    let mut lab = Lab::new("{every-node: {tunnel: mpls, vni: 9}, nodes: {a: {tunnel-to: {b: vxlan}}}}");
    let message = lab.refuses(from_client("i") / sized(V4, 8990), "too-big");
    let mtu = 9000 - (20 + 8 + 8 + 14) - 8;
    assert_eq!(big_endian(&message[6..8]) as usize, mtu);
    assert_eq!(lab.chain_of(&sized(V4, mtu)), ["a1", "b1"]);
}
