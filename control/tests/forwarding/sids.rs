//! SIDs from an IGP. The files in `frr/` are what FRR 8.4 says of three routers, of which the second speaks only IP.

use chainring_control::kernel::sids::{Igp, Sid, add_to};

use crate::support::*;

const OSPF: &str = include_str!("frr/ospf.json");
const ISIS: &str = include_str!("frr/isis.txt");

fn brief(igp: Igp, answer: &str) -> Vec<String> {
    let brief = |Sid { endpoint, index, srgb, php, .. }| format!("{endpoint} {index} {srgb:?} {php}");
    igp.sids(answer).into_iter().map(brief).collect()
}

#[test]
fn ospf_gives_each_routers_srgb_index_and_php_flag() {
    let (first, third) = ("192.0.3.1 1 (17000, 17999) true", "192.0.3.3 3 (19000, 19999) false");
    assert_eq!(brief(Igp::Ospf, OSPF), [first, third]);
    let spoilt = [
        ("\"lsaAge\": 16", "\"lsaAge\": 3600"),
        // Another area's prefix, a network, a label in place of an index, and another algorithm.
        ("01200040c0000303", "03200040c0000303"),
        ("01200040c0000303", "01180040c0000303"),
        ("0008400000000000", "00084c0000000000"),
        ("0008400000000000", "0008400000800000"),
        // An SRGB among the reserved labels.
        ("004a3800", "00000300"),
    ];
    for (good, bad) in spoilt {
        assert_eq!(brief(Igp::Ospf, &OSPF.replace(good, bad)), [first], "{bad}");
    }
}

#[test]
fn isis_gives_them_for_both_ip_versions() {
    let all = [
        "192.0.2.1 1 (17000, 17999) true",
        "192.0.2.3 3 (19000, 19999) false",
        "2001:db8:ff::1 101 (17000, 17999) true",
        "2001:db8:ff::3 103 (19000, 19999) true",
    ];
    assert_eq!(brief(Igp::Isis, ISIS), all);
    assert_eq!(brief(Igp::Isis, &ISIS.replace("r3.00", "r1.00")), all, "names need not differ");
    let line = "  Extended IP Reachability: 192.0.2.3/32";
    let in_two_fragments = ISIS.replace(line, &format!("\nr3.00-01   99   0x1  0x1  1140  0/0/0\n{line}"));
    assert_eq!(brief(Igp::Isis, &in_two_fragments), all);
    assert_eq!(brief(Igp::Isis, &ISIS.replace("Flags: NODE NO-PHP", "Flags: READVERTISED NODE")), [all[0]]);
}

fn sid(last: u8, index: u32, base: u32, php: bool) -> Sid {
    Sid { endpoint: [192, 0, 2, last].into(), index, srgb: (base, base + 999), php, igp: Igp::Ospf }
}

const LEARNER: &str = "
nodes:
  i: {sr: {index: 4, srgb: [16000, 16999]}, sids-from: {frr: /run/frr}, neighbors: {192.0.2.7: '02:00:00:00:01:07'}}
  b: {sr: {index: 2}}";

#[test]
fn segments_use_nodes_that_the_file_does_not_describe() {
    let mut domain = lab_domain(&all_of(&[LEARNER, "classifiers: {segments: [192.0.2.7, a, 192.0.2.8]}"]));
    Lab::of(domain.clone()).drops(from_client("i") / payload(), "no-function");

    add_to(&mut domain, "i", &[sid(7, 7, 17000, false), sid(1, 1, 18000, true), sid(8, 8, 19000, true)]);
    let sent = Lab::of(domain).send(&(from_client("i") / payload())).sent;
    let [("core", frame)] = &sent[..] else { panic!("{sent:?}") };
    let labels: Vec<_> = frame[42..54].as_chunks().0.iter().map(|&it| u32::from_be_bytes(it) >> 12).collect();
    assert_eq!((&frame[30..34], &frame[36..38]), (&[192, 0, 2, 7][..], &6635_u16.to_be_bytes()[..]));
    assert_eq!(labels, [17007, 17001, 18008]);
}

#[test]
fn a_sid_that_contradicts_the_file_or_another_has_no_effect() {
    let file = lab_domain(LEARNER);
    let cases: [(&[Sid], &str); 5] = [
        (&[sid(2, 9, 16000, true)], "the file gives node `b` another `sr`"),
        (&[sid(7, 2, 16000, true)], "the file gives index 2 to node `b`"),
        (&[sid(7, 9, 16000, true), sid(8, 9, 16000, true)], "several addresses claim index 9"),
        (&[sid(7, 9, 16000, true), sid(7, 10, 16000, true)], "the address has several SIDs"),
        (&[sid(7, 1000, 16000, true)], "index 1000 lies beyond its SRGB or this node's"),
    ];
    for (sids, problem) in cases {
        let mut domain = file.clone();
        assert!(
            add_to(&mut domain, "i", sids).iter().all(|row| row.problem.as_deref() == Some(problem)),
            "{problem}"
        );
        assert!(domain == file);
    }
}
