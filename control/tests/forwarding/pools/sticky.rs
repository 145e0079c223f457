//! Flows that keep their function.

use super::*;

const MEMBERS: [&str; 3] = ["a1", "a2", "b1"];

fn file(form: Form) -> PoolFile {
    PoolFile::new(form, true, &MEMBERS)
}

fn count(functions: &[String], name: &str) -> u64 {
    functions.iter().filter(|function| *function == name).count() as u64
}

#[test]
fn a_pool_grows_node_by_node_under_old_and_new_flows() {
    let orders = [["i", "c", "b", "a"], ["b", "a", "i", "c"], ["b", "i", "c", "a"], ["a", "i", "b", "c"]];
    for (form, order) in FORMS.into_iter().zip(orders).chain(orders.map(|order| (Form::Swapping, order))) {
        let (mut lab, grown) = (file(form).lab(), file(form).and("b3"));
        let mut open = open_all(&mut lab, 0..64);
        for node in order {
            apply(&mut lab, node, &grown);
            let end = open.len() as u16;
            assert_eq!(exchange_all(&mut lab, 0..end), open, "{form:?}, after {node}");
            open.extend(open_all(&mut lab, end..end + 32));
        }
        let expected = open_all(&mut PoolFile { sticky: false, ..grown }.lab(), 1000..1064);
        assert!(expected.contains(&"b3".into()));
        assert_eq!(open_all(&mut lab, 1000..1064), expected, "{form:?}: new flows go by the new pool");
    }
}

#[test]
fn once_a_change_has_settled_new_flows_take_no_detour() {
    let mut lab = file(Form::Swapping).lab();
    NODES.into_iter().for_each(|node| apply(&mut lab, node, &file(Form::Swapping).and("c1")));
    let longest =
        |lab: &mut Lab, range| connections(range).map(|it| it.walk(lab, false, SYN).arrivals.len()).max();
    let reasons = connections(0..64).map(|connection| ask(&mut lab, "i", &connection.query()).1);
    assert!(reasons.collect::<Vec<_>>().contains(&FlowReason::Settling));
    assert_eq!(longest(&mut lab, 0..64), Some(4));
    wait(&mut lab, 301);
    assert_eq!(longest(&mut lab, 64..128), Some(3));
}

#[test]
fn a_pool_that_bgp_brings_piece_by_piece_after_a_start_has_not_changed() {
    let with_bgp = |file: PoolFile| file.with("every-node: {bgp: {asn: 64512, route-target: '64512:1'}}");
    let whole = with_bgp(file(Form::Swapping));
    let mut lab = whole.lab();
    let open = open_all(&mut lab, 0..64);

    // Node i starts again, and hears of b1 first.
    let mut restarted = with_bgp(PoolFile::new(Form::Swapping, true, &["b1"])).lab();
    std::mem::swap(lab.node("i"), restarted.node("i"));
    apply(&mut lab, "i", &whole);
    assert_eq!(exchange_all(&mut lab, 0..64), open);
    assert_eq!(open_all(&mut lab, 64..128), open_all(&mut whole.lab(), 64..128));

    wait(&mut lab, 6);
    apply(&mut lab, "i", &whole.and("c1"));
    assert!(connections(128..192).any(|it| ask(&mut lab, "i", &it.query()).1 == FlowReason::Settling));
}

#[test]
fn a_connection_that_enters_by_another_node_finds_its_function() {
    let mut lab = file(Form::Swapping).lab();
    let open = open_all(&mut lab, 0..16);
    NODES.into_iter().for_each(|node| apply(&mut lab, node, &file(Form::Swapping).and("c1").and("b3")));
    wait(&mut lab, 3000);
    for (connection, function) in connections(0..16).zip(open) {
        for node in NODES {
            assert_eq!(
                lab.walk(&(from_client(node) / connection.packet(false, ACK))).functions,
                [&*function]
            );
        }
    }
}

#[test]
fn a_drained_function_keeps_its_flows_and_gets_none_back() {
    for (form, nodes) in FORMS.into_iter().flat_map(|form| [(form, &NODES[..]), (form, &["a"])]) {
        let mut lab = file(form).lab();
        let mut open = open_all(&mut lab, 0..64);
        nodes.iter().for_each(|node| lab.engine(node).drain("a1", true).unwrap());
        open.extend(open_all(&mut lab, 64..128));
        assert!(count(&open[..64], "a1") > 0 && count(&open[64..], "a1") == 0, "{form:?}");
        assert_eq!(exchange_all(&mut lab, 0..128), open, "{form:?}");
        assert_eq!(MEMBERS.map(|it| flows_of(&mut lab, it)), MEMBERS.map(|it| count(&open, it)), "{form:?}");
        assert!(lab.engine("a").takes_packets("a1"), "it stays announced");

        nodes.iter().for_each(|node| lab.engine(node).drain("a1", false).unwrap());
        assert_eq!(exchange_all(&mut lab, 0..128), open, "{form:?}");
        assert!(count(&open_all(&mut lab, 128..192), "a1") > 0);
    }
}

#[test]
fn the_last_function_keeps_its_flows_while_new_ones_take_the_goto() {
    let goto = "paths: {main: {hops: {goto: {path: spare}}}, spare: {spi: 711, hops: {use: c1}}}";
    let mut lab = PoolFile::new(Form::Swapping, true, &["a1"]).with(goto).lab();
    open_all(&mut lab, 0..16);
    lab.set_down("a1", true);
    assert_eq!(exchange_all(&mut lab, 0..16), ["a1"; 16]);
    assert_eq!(Connection(16).send(&mut lab, false, SYN).unwrap(), "c1");
}

#[test]
fn a_failure_or_a_forced_drain_moves_only_that_functions_flows_and_for_good() {
    for (form, forced) in FORMS.into_iter().zip([true, false, false, true]) {
        let mut lab = file(form).lab();
        let before = open_all(&mut lab, 0..64);
        if forced { lab.engine("a").force_drain("a1") } else { lab.engine("a").assume_down("a1", true) }
            .unwrap();
        assert!(!lab.engine("a").takes_packets("a1"));
        let after = exchange_all(&mut lab, 0..64);
        assert!(before.iter().zip(&after).all(|(before, after)| (before == after) == (before != "a1")));
        assert_eq!(flows_of(&mut lab, "a1"), 0);
        lab.engine("a").drain("a1", false).unwrap();
        lab.engine("a").assume_down("a1", false).unwrap();
        assert_eq!(exchange_all(&mut lab, 0..64), after, "{form:?}");
    }
}

#[test]
fn flows_that_a_node_passed_on_outlast_its_function() {
    let pool = |members| {
        PoolFile::new(Form::Swapping, true, members).with("every-node: {sticky: {udp-timeout: 1h}}")
    };
    let mut lab = pool(&["a1", "b1", "c1"]).lab();
    lab.engine("a").drain("a1", true).unwrap();
    let open = open_all(&mut lab, 0..64);
    for members in [&["a1", "b1", "c1", "b2"][..], &["a1", "b1", "c1", "b2", "c2"], &["b1", "c1", "b2", "c2"]]
    {
        wait(&mut lab, 700);
        NODES.into_iter().for_each(|node| apply(&mut lab, node, &pool(members)));
        assert_eq!(exchange_all(&mut lab, 0..64), open, "with {members:?}");
    }
}

#[test]
fn each_pool_of_a_path_keeps_its_own_choice() {
    let hops = "paths: {main: {hops: [{pool: p}, {pool: q}]}, back: {hops: [{pool: q}, {pool: p}]}}
functions: {a3: {pools: q}, c1: {pools: q}}";
    let mut lab = file(Form::Swapping).with(hops).lab();
    let chains = |lab: &mut Lab, flags| -> Vec<_> {
        let both = |it: Connection| [false, true].map(|is_reply| it.walk(lab, is_reply, flags).functions);
        connections(0..64).map(both).collect()
    };
    let before = chains(&mut lab, SYN);
    assert!(before.iter().all(|[there, back]| there.len() == 2 && there.iter().eq(back.iter().rev())));
    let grown = file(Form::Swapping).with(hops).with("functions: {c2: {pools: q}}").and("b2");
    NODES.into_iter().for_each(|node| apply(&mut lab, node, &grown));
    assert_eq!(chains(&mut lab, ACK), before);
}

#[test]
fn a_node_tells_a_kept_flow_from_a_new_one_and_asking_keeps_none() {
    let mut lab = file(Form::Swapping).lab();
    for connection in connections(0..64) {
        let (function, reason, _) = ask(&mut lab, "a", &connection.query());
        assert_eq!((reason, ask(&mut lab, "a", &connection.query()).1), (FlowReason::Hash, FlowReason::Hash));
        assert_eq!(Some(connection.open(&mut lab)), function);
        let node = node_of(function.as_ref().unwrap());
        assert_eq!(ask(&mut lab, node, &connection.query()), (function, FlowReason::Sticky, None));
    }
}
