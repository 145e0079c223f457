//! NSH, on its own and beneath an SFF label, and overlays.

use crate::support::*;

const ALL_NSH: &str = "
every-function: {speaks: nsh}
every-node: {header: nsh, tunnel: mpls}
nodes: {a: {sff-label: 5001}, b: {sff-label: 5002}, c: {sff-label: 5003}, i: {sff-label: 5004}}";

fn lab_with(changes: &str) -> Lab {
    Lab::new(&all_of(&[ALL_NSH, changes]))
}

fn to_a() -> Frame {
    link("i", "a") / label(5001, 1)
}

fn to_b() -> Frame {
    link("a", "b") / label(5002, 1)
}

#[test]
fn the_classifier_imposes_an_nsh_and_the_last_node_removes_it() {
    let mut lab = lab_with("paths: {main: {spi: 0xfffffe}}");
    for packet in [flow(V4, 0), flow(V6, 0)] {
        lab.forwards(from_client("i") / &packet, to_a() / nsh(0xff_fffe, 255, 63) / &packet);
        let last = nsh(0xff_fffe, 253, 1).followed_by(&context(1, 1, b"abc"));
        lab.forwards(from_function("b1") / last / &packet, to_server("b") / routed(&packet));
    }
    lab_with("paths: {main: {spi: 3, ttl: 7}}")
        .forwards(from_client("i") / payload(), to_a() / nsh(3, 255, 7) / payload());
    lab_with("paths: {main: {hops: {si: 9, use: a1}}}")
        .forwards(from_client("i") / payload(), to_a() / nsh(700, 9, 63) / payload());
}

#[test]
fn nsh_travels_over_ethernet_vxlan_gpe_and_any_tunnel_of_labels() {
    for (keys, outer) in [
        ("tunnel: ethernet", link("a", "b")),
        ("tunnel: vxlan-gpe, vni: 9", in_udp("a", "b", V4, 4790) / gpe(9)),
        ("tunnel: vxlan-gpe, vni: 9, endpoint: '2001:db8::2'", in_udp("a", "b", V6, 4790) / gpe(9)),
        ("tunnel: mpls-gre", in_ip("a", "b", V4) / gre() / label(5002, 1)),
        ("tunnel: mpls-udp, transport-labels: 802", tunnel("a", "b") / label(802, 255) / label(5002, 1)),
    ] {
        let (mut lab, onward) =
            (lab_with(&format!("nodes: {{b: {{{keys}}}}}")), nsh(700, 254, 8) / payload());
        lab.forwards(from_function("a1") / nsh(700, 254, 9) / payload(), outer.clone() / &onward);
        lab.forwards(outer / &onward, to_function("b1") / &onward);
    }
}

#[test]
fn an_sff_label_means_the_same_on_every_core_port_and_in_every_tunnel() {
    let mut lab = lab_with(&all_of(&[
        OVERLAYS,
        "nodes: {a: {vni: 9, ports: {sf2: {role: core, vlan: 30}, wan: {role: core}}}}",
    ]));
    let on = |port, frame: Frame| frame.with("ethernet.destination", port_mac("a", port)).on(port);
    let outers = [V4, V6].into_iter().flat_map(|version| {
        let in_ip = in_ip("i", "a", version);
        [
            in_udp("i", "a", version, 6635),
            in_udp("i", "a", version, 4790) / gpe(9),
            in_ip.clone() / gre(),
            in_ip,
        ]
    });
    let outers = outers.chain([link("i", "a")]).flat_map(|outer| [on("wan", outer.clone()), outer]);
    let header = nsh(700, 255, 9) / payload();
    for outer in outers.chain([on("sf2", link("i", "a") / vlan(30))]) {
        for (sff, function) in [(5001, "a1"), (5101, "a2"), (5201, "a3")] {
            lab.forwards(outer.clone() / label(sff, 1) / &header, to_function(function) / &header);
        }
        for of_another_node in [5002, 5102] {
            lab.drops(outer.clone() / label(of_another_node, 1) / &header, "unknown-label");
        }
    }
    lab.drops(from_client("a") / label(5001, 1) / &header, "boundary");
}

#[test]
fn the_sff_labels_ttl_must_be_one_beneath_any_transport_label() {
    let (mut lab, header) = (lab_with(""), nsh(700, 255, 9) / payload());
    lab.forwards(link("i", "a") / label(0, 77) / label(5001, 1) / &header, to_function("a1") / &header);
    for ttl in [0, 2, 64] {
        lab.drops(link("i", "a") / label(0, 1) / label(5001, ttl) / &header, "sff-label-ttl");
    }
    lab.drops(link("i", "a") / label(5002, 1) / &header, "unknown-label");
}

#[test]
fn entropy_goes_above_the_sff_label_and_a_flow_label_beneath_it() {
    let mut lab = lab_with("every-node: {entropy-label: true, flow-label: true}");
    let stack = |sff, value| entropy(value) / label(sff, 1) / label(value, 1);
    let (arriving, leaving) = (nsh(700, 254, 9) / payload(), nsh(700, 254, 8) / payload());
    lab.forwards(
        link("i", "a") / stack(5001, 4444) / &arriving,
        link("a", "b") / stack(5002, 4444) / &leaving,
    );
    lab.forwards(to_a() / label(5555, 1) / &arriving, link("a", "b") / stack(5002, 5555) / &leaving);

    let mut lab = lab_with("nodes: {a: {flow-label: true}}");
    let mut flow_label = |packet| peel(&lab.send(&(from_client("i") / packet)).sent[0].1).labels[1].0;
    assert_eq!(flow_label(flow(V4, 0)), flow_label(sized(V4, 500)));
    assert_ne!(flow_label(flow(V4, 0)), flow_label(flow(V4, 1)));
}

#[test]
fn a_gal_is_popped_with_the_sff_label_and_an_associated_channel_ends_here() {
    let (mut lab, header) = (lab_with(""), nsh(700, 255, 9) / payload());
    lab.forwards(to_a() / label(13, 1) / &header, to_function("a1") / &header);
    lab.drops(to_a() / label(13, 1) / raw(&[0x10, 0, 0, 7]) / data(40), "oam");
}

#[test]
fn an_nsh_function_must_count_down() {
    let mut lab = lab_with("paths: {main: {hops: [{use: a1}, {use: a1}, {si: 9, use: b1}]}}");
    lab.drops(from_function("a1") / nsh(700, 255, 9) / payload(), "not-allowed");
    lab.forwards(
        from_function("a1") / nsh(700, 254, 9) / payload(),
        to_function("a1") / nsh(700, 254, 8) / payload(),
    );
    lab.forwards(from_function("a1") / nsh(700, 253, 8) / payload(), to_b() / nsh(700, 9, 7) / payload());
    lab.drops(from_function("a1") / nsh(700, 252, 9) / payload(), "not-allowed");
}

#[test]
fn an_spi_or_si_that_leads_nowhere_is_dropped() {
    let mut lab = lab_with("");
    lab.drops(to_a() / nsh(700 + (1 << 20), 255, 9) / payload(), "unknown-path");
    lab.drops(to_a() / nsh(5001, 255, 9) / payload(), "unknown-path");
    lab.drops(from_function("a1") / nsh(701, 254, 9) / payload(), "unknown-path");
    for si in [253, 0] {
        lab.drops(to_a() / nsh(700, si, 9) / payload(), "si-invalid");
    }
    lab_with("paths: {main: {hops: [{use: b1}, {si: 9, use: a1}]}}")
        .forwards(to_a() / nsh(700, 200, 9) / payload(), to_function("a1") / nsh(700, 9, 9) / payload());
}

#[test]
fn the_nsh_ttl_falls_once_for_each_move_and_zero_stands_for_64() {
    let mut lab = lab_with("");
    for ttl in [0, 1, 63] {
        lab.forwards(
            to_a() / nsh(700, 255, ttl) / payload(),
            to_function("a1") / nsh(700, 255, ttl) / payload(),
        );
    }
    lab.forwards(to_a() / nsh(700, 254, 0) / payload(), to_b() / nsh(700, 254, 63) / payload());
    lab.forwards(to_a() / nsh(700, 254, 2) / payload(), to_b() / nsh(700, 254, 1) / payload());
    lab.drops(to_a() / nsh(700, 254, 1) / payload(), "ttl-expired");
}

#[test]
fn context_and_unassigned_bits_pass_unchanged_also_onto_another_path() {
    let mut lab = lab_with("paths: {side: {spi: 701, hops: {si: 9, goto: {path: main, si: 254}}}}");
    let longest = [context(1, 1, &[1; 127]), context(2, 2, &[2; 108])].concat();
    for (md_type, context) in [(1, vec![0xab; 16]), (2, vec![]), (2, longest)] {
        let header = |spi, si, ttl| {
            nsh(spi, si, ttl)
                .with("md-type", md_type)
                .with("spare", 1)
                .with("spares", 0xa)
                .followed_by(&context)
        };
        lab.forwards(
            to_a() / header(700, 255, 9) / payload(),
            to_function("a1") / header(700, 255, 9) / payload(),
        );
        lab.forwards(
            from_function("a1") / header(700, 254, 9) / payload(),
            to_b() / header(700, 254, 8) / payload(),
        );
        lab.forwards(to_a() / header(701, 9, 9) / payload(), to_b() / header(700, 254, 8) / payload());
    }
}

#[test]
fn other_versions_md_types_and_lengths_are_malformed() {
    let (mut lab, header) = (lab_with(""), nsh(700, 255, 9).followed_by(&[0; 8]));
    let md_types = [0, 1, 3, 15].map(|md_type| ("md-type", md_type));
    for (field, value) in [("version", 1), ("version", 3), ("words", 0), ("words", 1), ("words", 63)]
        .into_iter()
        .chain(md_types)
    {
        lab.drops(to_a() / header.with(field, value) / payload(), "malformed");
    }
    for len in [0, 12, 20] {
        lab.drops(
            to_a() / nsh(700, 255, 9).with("md-type", 1).followed_by(&vec![0; len]) / payload(),
            "malformed",
        );
    }
}

#[test]
fn an_unsupported_next_protocol_is_dropped() {
    let mut lab = lab_with("");
    for next in [6, 0x80, 0xfe, 0xff] {
        lab.drops(to_a() / nsh(700, 255, 9).with("next", next) / payload(), "unknown-protocol");
        lab.drops(from_function("a1") / nsh(700, 254, 9).with("next", next) / payload(), "unknown-protocol");
    }
}

#[test]
fn oam_passes_only_a_node_with_forward_oam_and_keeps_its_bit() {
    let oam = |ttl| nsh(700, 254, ttl).with("oam", 1).with("next", 7) / data(40);
    let mut lab = lab_with("nodes: {a: {forward-oam: true}}");
    lab.forwards(from_function("a1") / oam(9), to_b() / oam(8));
    lab.drops(to_b() / oam(8), "oam");
    lab_with("").drops(from_function("a1") / oam(9), "oam");
    // Labels have no place for the bit.
    lab_with("nodes: {a: {forward-oam: true}, b: {header: mpls}}").drops(from_function("a1") / oam(9), "oam");
}

#[test]
fn the_o_bit_above_user_data_needs_forward_oam_too_and_survives_a_change_of_path() {
    let side = "paths: {side: {spi: 701, hops: {si: 9, goto: {path: main, si: 254}}}}";
    let marked = |spi, si, ttl| nsh(spi, si, ttl).with("oam", 1) / payload();
    lab_with(side).drops(to_a() / marked(700, 255, 9), "oam");
    let mut lab = lab_with(&all_of(&[side, "nodes: {a: {forward-oam: true}}"]));
    lab.forwards(to_a() / marked(700, 255, 9), to_function("a1") / marked(700, 255, 9));
    lab.forwards(to_a() / marked(701, 9, 9), to_b() / marked(700, 254, 8));
}

#[test]
fn labels_become_an_nsh_and_back_and_the_ttl_never_rises() {
    let mut lab = Lab::new("{functions: {b1: {speaks: nsh}}, nodes: {a: {header: nsh, sff-label: 5001}}}");
    for (before, after) in [(1, 1), (63, 63), (64, 63), (255, 63)] {
        let translated = to_function("b1") / nsh(700, 254, after) / flow(V6, 0);
        lab.forwards(link("a", "b") / unit(700, 254, before) / flow(V6, 0), translated);
    }
    for (before, after) in [(1, 1), (63, 63), (0, 63)] {
        let header = nsh(700, 255, before).with("md-type", 1).followed_by(&[5; 16]);
        lab.forwards(to_a() / header / payload(), to_function("a1") / unit(700, 255, after) / payload());
    }
    lab.drops(link("a", "b") / unit(700, 254, 9) / unit(700, 255, 9) / payload(), "not-allowed");
}

const OVERLAYS: &str = "
nodes:
  i: {overlays: {red: {sff-label: 5104}, blue: {sff-label: 5204}}}
  a: {overlays: {red: {sff-label: 5101}, blue: {sff-label: 5201}}}
  b: {overlays: {red: {sff-label: 5102}}}
  c: {overlays: {blue: {sff-label: 5203}}}
functions:
  a1: {type: dpi}
  a2: {type: dpi, overlay: red, speaks: nsh}
  a3: {type: dpi, overlay: blue}
  b2: {overlay: red, speaks: ip}
  c1: {overlay: blue, speaks: nsh}
paths:
  main: {hops: [{type: dpi}, {use: b1}]}
  red: {spi: 700, overlay: red, hops: [{type: dpi}, {use: b2}]}
  blue: {spi: 700, overlay: blue, hops: [{type: dpi}, {use: c1}]}
  only-red: {spi: 701, overlay: red, hops: {use: a2}}
classifiers: [{node: i, match: {dscp: 1}, steer: red}, {node: i, match: {dscp: 2}, steer: blue}, {node: i, steer: main}]";

#[test]
fn sff_labels_select_overlays_whose_spis_overlap() {
    let mut lab = Lab::new(OVERLAYS);
    for (dscp, chain) in [(0, ["a1", "b1"]), (1, ["a2", "b2"]), (2, ["a3", "c1"])] {
        assert!((0..8).all(|n| lab.chain_of(&flow(V4, n).with("dscp", dscp)) == chain));
    }
    let (arriving, leaving) = (nsh(700, 254, 9) / payload(), nsh(700, 254, 8) / payload());
    lab.forwards(tunnel("i", "a") / label(5101, 1) / &arriving, tunnel("a", "b") / label(5102, 1) / &leaving);
    lab.forwards(tunnel("i", "a") / label(5201, 1) / &arriving, tunnel("a", "c") / label(5203, 1) / &leaving);
}

#[test]
fn nothing_crosses_from_one_overlay_into_another() {
    let mut lab = Lab::new(&all_of(&[OVERLAYS, "every-function: {reclassify: true}"]));
    lab.drops(tunnel("i", "a") / label(5201, 1) / nsh(701, 255, 9) / payload(), "unknown-path");
    lab.drops(link("i", "a") / nsh(701, 255, 9) / payload(), "unknown-path");
    lab.drops(link("i", "a") / unit(701, 255, 9) / payload(), "unknown-label");
    lab.drops(from_function("a3") / unit(701, 255, 9) / payload(), "unknown-label");
}

#[test]
fn a_function_of_an_overlay_cannot_leave_it_by_the_units_beneath_its_own() {
    let mut lab = Lab::new(&all_of(&[OVERLAYS, "paths: {blue: {hops: {use: a3}}}"]));
    lab.drops(from_function("a3") / unit(700, 255, 9) / unit(700, 254, 9) / payload(), "not-allowed");
}
