//! Functions that are out on their own node only.

use dataplane::Millis;
use dataplane::state::Detours;
use dataplane::wire::flow::rehash;

use super::*;
use crate::fast::assert_both_paths_agree;

const MEMBERS: [&str; 6] = ["a1", "a2", "b1", "b2", "c1", "c2"];

fn take_out_at_home(lab: &mut Lab, functions: &[&str]) {
    for (n, function) in functions.iter().enumerate() {
        let engine = lab.engine(node_of(function));
        if n % 2 == 0 { engine.drain(function, true) } else { engine.assume_down(function, true) }.unwrap();
    }
}

fn next_node(frame: &[u8]) -> Option<&'static str> {
    NODES.into_iter().find(|node| port_mac(node, "core") == peel(frame).destination_mac)
}

#[test]
fn both_directions_get_the_function_that_they_would_if_all_nodes_knew() {
    for (form, sticky) in FORMS.into_iter().flat_map(|form| [(form, false), (form, true)]) {
        let mut file = PoolFile::new(form, sticky, &MEMBERS);
        file.members[3].1 = 3;
        let outs: [&[&str]; 5] =
            [&["a1"], &["a1", "b1"], &["b2", "b1"], &["a1", "b2", "c1"], &["a1", "a2", "b1", "b2", "c2"]];
        let domain = file.domain();
        for out in outs {
            let [mut informed, mut uninformed] = [(); 2].map(|()| Lab::of(domain.clone()));
            out.iter().for_each(|function| informed.set_down(function, true));
            take_out_at_home(&mut uninformed, out);
            let expected: Vec<_> =
                connections(0..64).map(|it| it.send(&mut informed, false, SYN).unwrap()).collect();
            assert_eq!(
                open_all(&mut uninformed, 0..64),
                expected,
                "{form:?}, sticky {sticky}, without {out:?}"
            );
        }
    }
}

#[test]
fn flows_return_with_their_function() {
    let mut lab = PoolFile::new(Form::Swapping, false, &MEMBERS).lab();
    let before = open_all(&mut lab, 0..64);
    take_out_at_home(&mut lab, &["a1", "b1", "c1"]);
    assert_ne!(exchange_all(&mut lab, 0..64), before);
    for function in ["a1", "b1", "c1"] {
        lab.engine(node_of(function)).drain(function, false).unwrap();
        lab.engine(node_of(function)).assume_down(function, false).unwrap();
    }
    assert_eq!(exchange_all(&mut lab, 0..64), before);
}

#[test]
fn packets_that_are_under_way_together_end_at_one_function() {
    let mut lab = PoolFile::new(Form::Swapping, false, &MEMBERS).lab();
    take_out_at_home(&mut lab, &["a1", "a2", "b1", "c1"]);
    for connection in connections(0..64) {
        let first = Arrival::from(&(connection.entrance(false) / connection.packet(false, ACK)));
        let (mut under_way, mut functions) = (Vec::new(), Vec::new());
        // A new packet starts at each step, so that every node sees all its visits mixed.
        for step in 0..20 {
            under_way.extend((step < 8).then(|| first.clone()));
            for Arrival { node, port, bytes } in std::mem::take(&mut under_way) {
                let (_, bytes) = lab.receive(node, port, &bytes).sent.remove(0);
                match next_node(&bytes) {
                    Some(node) => under_way.push(Arrival { node, port: "core", bytes }),
                    None => functions.push(peel(&bytes).destination_mac),
                }
            }
        }
        assert_eq!(functions, [function_mac(&connection.exchange(&mut lab)); 8]);
    }
}

/// Each packet takes one step in its turn, so all notes are needed at the same time.
#[test]
fn flows_that_are_under_way_together_keep_their_notes() {
    let mut lab = PoolFile::new(Form::Swapping, false, &MEMBERS).lab();
    take_out_at_home(&mut lab, &MEMBERS);
    let first = |it: Connection| Arrival::from(&(it.entrance(false) / it.packet(false, SYN)));
    let mut under_way: Vec<_> = connections(0..1000).map(first).collect();
    for _ in 0..2 + MEMBERS.len() {
        for Arrival { node, port, bytes } in std::mem::take(&mut under_way) {
            let sent = lab.receive(node, port, &bytes).sent.into_iter();
            under_way.extend(sent.map(|(_, bytes)| Arrival {
                node: next_node(&bytes).unwrap(),
                port: "core",
                bytes,
            }));
        }
    }
    assert_eq!((under_way.len(), lab.engine("a").detour_evictions()), (0, 0));
}

#[test]
fn a_flood_evicts_notes_and_a_packet_still_learns_that_it_is_back() {
    let (detours, now) = (Detours::default(), Millis(10_000));
    let key = |flow: u64| rehash(flow, 1);
    (0..1_000_000).for_each(|flow| detours.note(key(flow), 60, now));
    assert!(detours.evictions() >= 1_000_000 - 65_536);

    // As above, with a full table. One whose note is gone is noted again, and goes another round.
    let mut circling: Vec<_> = (1_000_000..1_010_000).map(key).collect();
    for ttl in (40..=60).rev().step_by(2) {
        circling.retain(|&key| {
            (detours.passes(key, ttl, now) == 0).then(|| detours.note(key, ttl, now)).is_some()
        });
    }
    assert_eq!(circling, [0; 0]);

    let evictions = detours.evictions();
    (0..100).for_each(|flow| detours.note(key(flow), 60, Millis(12_000)));
    assert_eq!(detours.evictions(), evictions, "old notes make room");
}

#[test]
fn with_every_member_out_a_packet_goes_round_once() {
    for form in FORMS {
        let mut lab = PoolFile::new(form, false, &MEMBERS).lab();
        take_out_at_home(&mut lab, &MEMBERS);
        for connection in connections(0..32) {
            let journey = connection.walk(&mut lab, false, SYN);
            assert_eq!(journey.drops, ["no-function"], "{form:?}");
            assert!(journey.arrivals.len() <= 2 + MEMBERS.len(), "{form:?}: {}", journey.arrivals.len());
        }
    }
}

#[test]
fn with_every_member_out_the_goto_or_the_bypass_is_taken() {
    let goto = "paths: {main: {hops: {goto: {path: spare}}}, spare: {spi: 711, hops: {use: a3}}}";
    for (more, passed) in [(goto, &["a3"][..]), ("paths: {main: {hops: {bypass: true}}}", &[])] {
        for sticky in [false, true] {
            let mut lab = PoolFile::new(Form::Swapping, sticky, &MEMBERS).with(more).lab();
            take_out_at_home(&mut lab, &MEMBERS);
            for connection in connections(0..16) {
                let journey = connection.walk(&mut lab, false, SYN);
                assert!(journey.functions == passed && journey.exits.len() == 1, "{more}: {journey:?}");
            }
        }
    }
}

/// The first release takes a packet if it has a function that is up, and else starts at the top of the ranking.
/// So does a node without a member of its own, which stands in for it here.
#[test]
fn a_node_that_starts_at_the_top_again_makes_no_circle() {
    let file = PoolFile::new(Form::Swapping, false, &["a1", "a2", "b1", "c1"]);
    for out in [&["a1"][..], &["a1", "a2"], &["a1", "c1"]] {
        let mut lab = file.lab();
        apply(&mut lab, "b", &PoolFile::new(Form::Swapping, false, &["a1", "a2", "c1"]));
        take_out_at_home(&mut lab, out);
        for function in open_all(&mut lab, 0..64) {
            assert!(function != "b1" && !out.contains(&&*function));
        }
    }
}

#[test]
fn a_stacking_unit_is_replaced_only_by_one_of_the_pool_that_it_must_be_from() {
    let file = PoolFile::new(Form::Stacking, false, &["a2", "b1"]);
    let unit = || link("i", "a") / stacked(1001, 3000 + function_mac("a2") as u32 % 1024) / payload();
    let by_name = "classifiers: [{match: {dst-port: 1}, steer: a2}, {steer: main}]";
    let two_pools =
        "paths: {other: {spi: 702, hops: {use: [a2, c1], stack: true}}}\nfunctions: {c1: {labels: 3999}}";
    for (more, is_replaced) in [("{}", true), (by_name, false), (two_pools, false)] {
        let mut lab = file.with(more).lab();
        take_out_at_home(&mut lab, &["a2"]);
        let journey = lab.walk(&unit());
        let expected: (&[&str], &[&str]) = if is_replaced { (&["b1"], &[]) } else { (&[], &["no-function"]) };
        assert!(journey.functions == expected.0 && journey.drops == expected.1, "{more}: {journey:?}");
    }
}

#[test]
fn a_node_says_which_function_is_out() {
    let mut lab = PoolFile::new(Form::Swapping, false, &MEMBERS).lab();
    let before = open_all(&mut lab, 0..32);
    take_out_at_home(&mut lab, &["a1"]);
    for (connection, before) in connections(0..32).zip(before) {
        let now = Some(connection.exchange(&mut lab));
        let expected = if before == "a1" {
            (now, FlowReason::Next, Some(before))
        } else {
            (now, FlowReason::Hash, None)
        };
        assert_eq!(ask(&mut lab, "a", &connection.query()), expected);
    }
}

#[test]
fn the_cache_passes_flows_on_as_the_slow_path_does() {
    for (form, sticky) in FORMS.into_iter().flat_map(|form| [(form, false), (form, true)]) {
        let mut lab = PoolFile::new(form, sticky, &MEMBERS).lab();
        take_out_at_home(&mut lab, &["a1", "b1", "c1"]);
        let packets = [(false, SYN), (true, SYN | ACK), (false, ACK), (true, ACK), (false, FIN), (true, RST)];
        let packets = packets.into_iter().flat_map(|packet| connections(0..64).map(move |it| (it, packet)));
        let arrivals: Vec<_> =
            packets.flat_map(|(it, (back, flags))| it.walk(&mut lab, back, flags).arrivals).collect();
        let all = arrivals.iter().filter(|arrival| arrival.node == "a").count();
        let cached = assert_both_paths_agree(&lab.domain, "a", &["a1"], &arrivals);
        assert!(cached > all * 2 / 3, "{form:?}, sticky {sticky}: the cache took {cached} of {all}");
    }
}
