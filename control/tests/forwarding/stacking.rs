//! Label stacking, mixed mode and paths in a row.

use crate::support::*;

const STACKED: &str = "
functions: {a2: {labels: [1001, 2001]}, a3: {labels: 3001}, b2: {labels: [1001, 2002]}, c1: {labels: 3002}}
paths:
  mixed:
    spi: 720
    ttl: 20
    hops: [{use: a1}, {use: b1}, {use: b2, stack: true}, {use: a3, stack: true}, {si: 90, use: c2}, {use: a1}]";

fn lab_steering(steer: &str) -> Lab {
    Lab::new(&all_of(&[STACKED, &format!("classifiers: {{{steer}}}")]))
}

fn a2() -> Packet {
    stacked(1001, 2001)
}

fn b2() -> Packet {
    stacked(1001, 2002)
}

#[test]
fn the_classifier_stacks_one_unit_for_each_function_and_each_run_of_swapping_hops() {
    let mut lab = lab_steering("steer: [a2, mixed, main]");
    let stack =
        a2() / unit(720, 255, 20) / b2() / stacked(720, 3001) / unit(720, 90, 20) / unit(700, 255, 63);
    lab.forwards(from_client("i") / payload(), tunnel("i", "a") / stack / payload());
    assert_eq!(lab.chain_of(&payload()), ["a2", "a1", "b1", "b2", "a3", "c2", "a1", "a1", "b1"]);
}

#[test]
fn a_rule_may_enter_its_first_path_at_any_hop() {
    for (si, rest) in [(254, &["b1", "b2", "a3", "c2", "a1"][..]), (252, &["a3", "c2", "a1"]), (89, &["a1"])]
    {
        let mut lab = lab_steering(&format!("steer: [mixed, main], si: {si}"));
        assert_eq!(lab.chain_of(&payload()), [rest, &["a1", "b1"]].concat());
    }
}

#[test]
fn the_four_transitions_of_mixed_mode() {
    let mut lab = lab_steering("steer: mixed");
    let (last, global) = (unit(720, 90, 20) / payload(), stacked(720, 3001));
    let rest = b2() / &global / &last;
    lab.forwards(
        from_function("a1") / unit(720, 255, 9) / &rest,
        tunnel("a", "b") / unit(720, 254, 8) / &rest,
    );
    lab.forwards(from_function("b1") / unit(720, 254, 1) / &rest, to_function("b2") / &rest);
    lab.forwards(from_function("b2") / &rest, tunnel("b", "a") / &global / &last);
    lab.forwards(from_function("a3") / &global / &last, tunnel("a", "c") / unit(720, 90, 19) / payload());
}

#[test]
fn a_stacking_unit_is_passed_on_to_its_node_and_its_ttls_never_fall() {
    let mut lab = lab_steering("steer: a2");
    lab.forwards(link("i", "c") / b2() / payload(), tunnel("c", "b") / b2() / payload());
    lab.forwards(
        link("i", "a") / stacked(700, 3002) / payload(),
        tunnel("a", "c") / stacked(700, 3002) / payload(),
    );
    let marked = label(1001, 0).with("tc", 3) / label(2001, 1).with("tc", 4);
    lab.forwards(link("i", "a") / marked / payload(), to_function("a2") / a2() / payload());
}

#[test]
fn an_sf_label_means_something_only_in_its_scope() {
    let mut lab = lab_steering("steer: a2");
    for wrong in [stacked(1001, 3001), stacked(700, 2001), stacked(1001, 255 << 12), stacked(999, 3001)] {
        lab.drops(link("i", "a") / &wrong / payload(), "unknown-label");
        lab.drops(from_function("a2") / a2() / &wrong / payload(), "unknown-label");
    }
    lab.drops(link("i", "a") / label(1001, 1) / payload(), "malformed");
}

#[test]
fn no_function_can_get_a_stacking_hop_left_out() {
    let mut lab = Lab::new(&all_of(&[STACKED, "functions: {a2: {reclassify: true}}"]));
    for beneath in [Packet::default(), a2(), unit(720, 90, 9), triple(3000)] {
        lab.drops(from_function("b1") / unit(720, 254, 9) / beneath / payload(), "not-allowed");
    }
    lab.drops(from_function("a2") / b2() / payload(), "not-allowed");
    for si in [253, 252] {
        lab.drops(link("i", "b") / unit(720, si, 9) / payload(), "si-invalid");
        lab.drops(from_function("a2") / unit(720, si, 9) / payload(), "si-invalid");
    }
}

#[test]
fn a_revealed_unit_has_its_own_ttl_and_its_gap_is_closed() {
    let mut lab = lab_steering("steer: a2");
    lab.forwards(
        from_function("a2") / a2() / unit(720, 200, 2) / payload(),
        tunnel("a", "c") / unit(720, 90, 1) / payload(),
    );
    lab.forwards(
        from_function("a2") / a2() / unit(700, 255, 9) / payload(),
        to_function("a1") / unit(700, 255, 8) / payload(),
    );
    lab.drops(from_function("a2") / a2() / unit(700, 255, 1) / payload(), "ttl-expired");
    lab.drops(from_function("a2") / a2() / unit(700, 3, 9) / payload(), "si-invalid");
}

#[test]
fn triples_directly_beneath_a_unit_go_with_it() {
    let mut lab = lab_steering("steer: a2");
    let rest = b2() / triple(3002) / payload();
    lab.forwards(from_function("a2") / a2() / triple(3000) / triple(3001) / &rest, tunnel("a", "b") / &rest);
    lab.forwards(from_function("b1") / unit(720, 254, 9) / triple(3000) / &rest, to_function("b2") / &rest);
    lab.forwards(from_function("b2") / &rest, to_server("b") / routed(&payload()));
}

#[test]
fn explicit_null_may_lie_beneath_a_unit_and_other_special_labels_may_not() {
    let mut lab = lab_steering("steer: a2");
    lab.forwards(from_function("a2") / a2() / label(0, 9) / payload(), to_server("a") / routed(&payload()));
    lab.forwards(
        from_function("a2") / a2() / label(2, 9) / b2() / payload(),
        tunnel("a", "b") / b2() / payload(),
    );
    for extended in [0, 7, 15, 18] {
        lab.drops(
            from_function("a2") / a2() / label(15, 1) / label(extended, 1) / label(3000, 1) / payload(),
            "unknown-label",
        );
    }
}

#[test]
fn strip_unit_hides_a_functions_own_unit_from_it() {
    let mut lab = Lab::new(&all_of(&[STACKED, "functions: {a2: {strip-unit: true}}"]));
    let rest = unit(700, 254, 9) / triple(3000) / payload();
    lab.forwards(link("i", "a") / a2() / &rest, to_function("a2") / &rest);
    lab.forwards(
        from_function("a2") / &rest,
        tunnel("a", "b") / unit(700, 254, 8) / triple(3000) / payload(),
    );
    lab.forwards(link("i", "a") / a2() / triple(3000) / flow(V6, 0), to_function("a2") / flow(V6, 0));
    lab.forwards(from_function("a2") / flow(V6, 0), to_server("a") / routed(&flow(V6, 0)));
}

#[test]
fn the_deepest_stack_fits_beneath_the_largest_tunnel() {
    let largest = "every-node: {tunnel: vxlan, vni: 9, ports: {core: {vlan: 30}}}";
    for (pairs, above) in [(16, "{}"), (15, "every-node: {entropy-label: true, transport-labels: 800}")] {
        let steer = format!("classifiers: {{steer: [{}]}}", ["a2, b2"].repeat(pairs).join(", "));
        let proxied = "functions: {b2: {speaks: ip}}";
        let mut lab = Lab::new(&all_of(&[STACKED, &steer, largest, above, &over_ipv6(), proxied]));
        for packet in [sized(V4, 28), sized(V6, 8000)] {
            assert_eq!(lab.chain_of(&packet), ["a2", "b2"].repeat(pairs));
        }
    }
}

#[test]
fn a_stack_far_beyond_64_labels_is_refused() {
    let stack: Packet = std::iter::repeat_n(a2(), 40).collect();
    lab_steering("steer: a2").drops(link("i", "a") / stack / payload(), "stack-too-deep");
}
