//! Label swapping: the SI, the SF TTL, re-classification and `goto`.

use crate::support::*;

const GAPS: &str = "paths: {gaps: {spi: 710, hops: [{si: 200, use: a1}, {si: 199, use: a2}, {si: 100, use: b1}, {si: 7, use: a3}]}}";

fn at(spi: u32, si: u8, ttl: u8) -> Packet {
    unit(spi, si, ttl) / payload()
}

#[test]
fn the_classifier_imposes_the_paths_ttl_and_does_not_lower_it() {
    for ttl in [1, 63, 255] {
        let mut lab = Lab::new(&format!("{{paths: {{main: {{ttl: {ttl}}}}}, classifiers: {{steer: main}}}}"));
        lab.forwards(from_client("i") / payload(), tunnel("i", "a") / at(700, 255, ttl));
        lab.forwards(from_client("a") / payload(), to_function("a1") / at(700, 255, ttl));
    }
}

#[test]
fn a_unit_is_sent_with_tc_0_and_ttl_1_on_top_and_what_lies_beneath_is_untouched() {
    let mut lab = Lab::new("");
    let beneath = label(9999, 77).with("tc", 5) / label(1, 0).with("tc", 2) / payload();
    for ttl in [0, 200] {
        let odd = label(700, ttl).with("tc", 7) / label(255 << 12, 9).with("tc", 1) / &beneath;
        lab.forwards(link("i", "a") / &odd, to_function("a1") / unit(700, 255, 9) / &beneath);
        lab.forwards(from_function("a1") / &odd, tunnel("a", "b") / unit(700, 254, 8) / &beneath);
    }
}

#[test]
fn a_unit_needs_both_labels_and_a_clean_si() {
    let mut lab = Lab::new("");
    for sender in [link("i", "a"), from_function("a1")] {
        lab.drops(sender.clone() / label(700, 1) / payload(), "malformed");
        lab.drops(sender.clone() / label(700, 1) / label(255 << 12 | 0x800, 9) / payload(), "unknown-label");
        lab.drops(sender / at(701, 255, 9), "unknown-label");
    }
}

#[test]
fn ttl_zero_is_dropped_from_anyone_even_where_the_path_would_end() {
    let mut lab = Lab::new("");
    lab.drops(link("a", "b") / at(700, 254, 0), "ttl-zero");
    lab.drops(tunnel("i", "a") / at(700, 255, 0), "ttl-zero");
    lab.drops(tunnel("i", "c") / at(700, 255, 0), "ttl-zero");
    lab.drops(from_function("b1") / at(700, 254, 0), "ttl-zero");
    lab.drops(from_function("b1") / unit(700, 254, 9) / at(700, 255, 0), "ttl-zero");
}

#[test]
fn every_si_finds_the_next_hop_at_or_below_it() {
    let mut lab = Lab::new(GAPS);
    for si in 0..=255 {
        let arriving = link("i", "a") / at(710, si, 9);
        match si {
            200.. => lab.forwards(arriving, to_function("a1") / at(710, 200, 9)),
            199 => lab.forwards(arriving, to_function("a2") / at(710, 199, 9)),
            100.. => lab.forwards(arriving, tunnel("a", "b") / at(710, 100, 8)),
            7.. => lab.forwards(arriving, to_function("a3") / at(710, 7, 9)),
            _ => {
                lab.drops(arriving, "si-invalid");
                continue;
            }
        };
    }
}

#[test]
fn a_function_may_mirror_its_si_or_count_it_down_and_nothing_else() {
    let mut lab = Lab::new(GAPS);
    for si in 0..=255 {
        let returned = from_function("a2") / at(710, si, 9);
        match si {
            198 | 199 => drop(lab.forwards(returned, tunnel("a", "b") / at(710, 100, 8))),
            _ => lab.drops(returned, "not-allowed"),
        }
    }
    lab.drops(from_function("a2") / at(700, 255, 9), "not-allowed");
}

#[test]
fn mirroring_is_the_first_reading_where_a_function_serves_two_hops_in_a_row() {
    let mut lab = Lab::new("paths: {main: {hops: [{use: a1}, {use: a1}, {use: b1}]}}");
    lab.forwards(from_function("a1") / at(700, 255, 9), to_function("a1") / at(700, 254, 8));
    lab.forwards(from_function("a1") / at(700, 254, 8), tunnel("a", "b") / at(700, 253, 7));
}

#[test]
fn every_move_costs_one_ttl_and_expiry_is_silent() {
    let mut lab = Lab::new(GAPS);
    lab.forwards(from_function("a1") / at(710, 200, 2), to_function("a2") / at(710, 199, 1));
    lab.forwards(from_function("a2") / at(710, 199, 255), tunnel("a", "b") / at(710, 100, 254));
    lab.drops(from_function("a1") / at(710, 200, 1), "ttl-expired");
    lab.drops(from_function("a2") / at(710, 199, 1), "ttl-expired");
    lab.drops(link("i", "c") / at(710, 200, 1), "ttl-expired");
    lab.forwards(from_function("a3") / at(710, 6, 1), to_server("a") / routed(&payload()));
}

#[test]
fn a_function_that_may_reclassify_loops_jumps_and_branches_without_regaining_ttl() {
    let mut lab = Lab::new(&all_of(&[GAPS, "functions: {a2: {reclassify: true}}"]));
    lab.forwards(from_function("a2") / at(710, 230, 9), to_function("a1") / at(710, 200, 8));
    lab.forwards(from_function("a2") / at(710, 50, 9), to_function("a3") / at(710, 7, 8));
    lab.forwards(from_function("a2") / at(700, 254, 9), tunnel("a", "b") / at(700, 254, 8));
    lab.drops(from_function("a2") / at(700, 253, 9), "si-invalid");
    lab.drops(from_function("a2") / at(700, 255, 1), "ttl-expired");
}

#[test]
fn a_goto_with_when_takes_only_what_matches() {
    let mut lab = Lab::new(
        "paths:
          main: {hops: [{use: a1}, {use: b1, goto: {path: side, si: 9, when: {ip-version: 6, dst-port: 443}}}, {use: c1}]}
          side: {spi: 711, hops: [{si: 10, use: a2}, {si: 9, use: c2}]}",
    );
    assert_eq!(lab.chain_of(&flow(V4, 0)), ["a1", "b1", "c1"]);
    assert_eq!(lab.chain_of(&flow(V6, 0).with("udp.destination", 80)), ["a1", "b1", "c1"]);
    assert_eq!(lab.chain_of(&flow(V6, 0)), ["a1", "c2"]);
    lab.set_down("b1", true);
    lab.drops(from_function("a1") / at(700, 255, 9), "no-function");
}

#[test]
fn a_dead_function_is_never_skipped() {
    let mut lab = Lab::new("functions: {a2: {labels: [1001, 2001]}}");
    lab.set_down("a1", true);
    lab.set_down("a2", true);
    lab.drops(from_client("i") / payload(), "no-function");
    lab.drops(link("i", "a") / at(700, 255, 9), "no-function");
    lab.drops(link("i", "a") / stacked(1001, 2001) / payload(), "no-function");
    lab.set_down("a1", false);
    assert_eq!(lab.chain_of(&payload()), ["a1", "b1"]);
}

#[test]
fn a_goto_without_when_is_the_fallback_and_a_chain_of_them_costs_one_ttl() {
    let mut lab = Lab::new(
        "paths:
          main: {hops: [{use: a1}, {use: [b1, b2], goto: {path: spare}}]}
          spare: {spi: 711, hops: [{si: 40, use: c1, goto: {si: 30}}, {si: 30, use: a2}]}",
    );
    let returned = || from_function("a1") / at(700, 255, 9);
    lab.set_down("b1", true);
    lab.forwards(returned(), tunnel("a", "b") / at(700, 254, 8));
    lab.set_down("b2", true);
    lab.forwards(returned(), tunnel("a", "c") / at(711, 40, 8));
    lab.forwards(link("a", "b") / at(700, 254, 8), tunnel("b", "c") / at(711, 40, 7));
    lab.set_down("c1", true);
    lab.forwards(returned(), to_function("a2") / at(711, 30, 8));
    lab.forwards(link("i", "a") / at(700, 254, 9), to_function("a2") / at(711, 30, 9));
}

#[test]
fn the_classifier_follows_a_goto_at_the_first_hop_with_the_first_paths_ttl() {
    let mut lab = Lab::new(
        "{paths: {entry: {spi: 711, ttl: 5, hops: {goto: {path: main, si: 254}}}}, classifiers: {steer: entry}}",
    );
    lab.forwards(from_client("i") / payload(), tunnel("i", "b") / at(700, 254, 5));
}

#[test]
fn a_loop_ends_when_its_ttl_does() {
    let mut lab = Lab::new("paths: {main: {ttl: 5, hops: [{use: a1}, {use: b1}, {goto: {si: 255}}]}}");
    let journey = lab.walk(&(from_client("i") / payload()));
    assert_eq!(journey.functions, ["a1", "b1", "a1", "b1", "a1"]);
    assert_eq!((journey.drops, journey.exits.len()), (vec!["ttl-expired"], 0));
}

#[test]
fn the_longest_path_is_walked_to_its_end() {
    let hops = ["{use: a1}", "{use: b1}"].iter().cycle().take(255).copied().collect::<Vec<_>>().join(", ");
    let mut lab = Lab::new(&format!("paths: {{main: {{spi: 1048575, ttl: 255, hops: [{hops}]}}}}"));
    assert_eq!(lab.chain_of(&payload()).len(), 255);
}
