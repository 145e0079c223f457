//! Functions that own addresses.

use super::*;
use crate::fast::assert_both_paths_agree;

/// `b1` owns the client's addresses.
const OWNS: &str = "functions:
  a1: {owns: [198.51.100.0/30, '2001:db8:c::100/120']}
  b1: {owns: [198.51.100.64/27, '2001:db8:c::70/124']}";

fn file(form: Form, sticky: bool) -> PoolFile {
    PoolFile::new(form, sticky, &["a1", "a2", "b1", "b2", "c1"]).with(OWNS)
}

fn replies(lab: &mut Lab) -> Vec<String> {
    connections(0..64).map(|connection| connection.send(lab, true, ACK).unwrap()).collect()
}

#[test]
fn the_owner_gets_its_addresses_also_while_it_is_drained() {
    for (form, sticky) in FORMS.into_iter().flat_map(|form| [(form, false), (form, true)]) {
        let mut lab = file(form, sticky).lab();
        let requests = |lab: &mut Lab, range| -> Vec<_> {
            connections(range).map(|connection| connection.send(lab, false, SYN).unwrap()).collect()
        };
        assert!(requests(&mut lab, 0..64).contains(&"c1".into()), "the hash decides for other addresses");
        assert_eq!(replies(&mut lab), ["b1"; 64], "{form:?}");
        lab.engine("b").drain("b1", true).unwrap();
        assert_eq!(replies(&mut lab), ["b1"; 64], "{form:?}");
        NODES.into_iter().for_each(|node| lab.engine(node).force_drain("b1").unwrap());
        assert_eq!(replies(&mut lab), ["b1"; 64], "{form:?}");
        assert!(!requests(&mut lab, 64..128).contains(&"b1".into()));
    }
}

#[test]
fn while_the_owner_is_down_the_hash_decides_whoever_knows() {
    for form in FORMS {
        let expected = replies(&mut PoolFile::new(form, false, &["a1", "a2", "b2", "c1"]).lab());
        for nodes in [&NODES[..], &["b"]] {
            let mut lab = file(form, false).lab();
            nodes.iter().for_each(|node| lab.engine(node).assume_down("b1", true).unwrap());
            assert_eq!(replies(&mut lab), expected, "{form:?}, down on {nodes:?}");
        }
    }
}

#[test]
fn a_node_passes_a_packet_on_to_its_owner() {
    let mut lab = file(Form::Swapping, false).lab();
    let reply = || answer(V4, 0);
    lab.forwards(
        link("i", "a") / unit(701, 255, 9) / reply(),
        tunnel("a", "b") / unit(701, 255, 8) / reply(),
    );
    let query = Connection(0).query();
    let query = FlowQuery { src: query.dst, dst: query.src, ..query };
    assert_eq!(ask(&mut lab, "a", &query), (Some("b1".into()), FlowReason::Owner, None));
}

#[test]
fn the_longest_prefix_wins_among_owners_that_are_not_down() {
    let mut domain = file(Form::Swapping, false).domain();
    domain.functions["c1"].owns = ["198.51.0.0/16", "2001:db8::/32"].map(|net| net.parse().unwrap()).into();
    let mut lab = Lab::of(domain);
    assert_eq!(replies(&mut lab), ["b1"; 64]);
    NODES.into_iter().for_each(|node| lab.engine(node).assume_down("b1", true).unwrap());
    assert_eq!(replies(&mut lab), ["c1"; 64]);
}

#[test]
fn the_cache_finds_owners_as_the_slow_path_does() {
    let mut lab = file(Form::Proxied, true).lab();
    let packets =
        [false, true].repeat(3).into_iter().flat_map(|back| connections(0..64).map(move |it| (it, back)));
    let arrivals: Vec<_> = packets.flat_map(|(it, back)| it.walk(&mut lab, back, ACK).arrivals).collect();
    let all = arrivals.iter().filter(|arrival| arrival.node == "b").count();
    let cached = assert_both_paths_agree(&lab.domain, "b", &[], &arrivals);
    assert!(cached > all * 3 / 4, "the cache took {cached} of {all}");
}
