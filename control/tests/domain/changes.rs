//! What `diff` says of a change, on the node `left`.

use chainring_control::domain::{Impact, diff};

use crate::support::*;

fn lines(old: &str, new: &str) -> Vec<String> {
    diff(&valid(changed(old)), &valid(changed(new)), "left").iter().map(ToString::to_string).collect()
}

fn impact(changes: &str) -> Option<Impact> {
    diff(&valid(BASE), &valid(changed(changes)), "left").iter().map(|change| change.impact).max()
}

#[test]
fn another_spelling_is_no_change() {
    assert_eq!(
        impact("paths.web.ttl: 63, paths.web.hops: [{si: 255, use: [fw]}, {si: 254, use: ids}]"),
        None
    );
}

#[test]
fn only_what_is_set_at_start_needs_a_restart() {
    let at_start = ["runtime.cores: 3", "proxy.flows: 1024", "sticky.flows: 1024"];
    for change in at_start {
        assert_eq!(impact(&format!("nodes.left.{change}")), Some(Impact::Restart), "{change}");
        assert_eq!(impact(&format!("nodes.right.{change}")), Some(Impact::None), "{change} elsewhere");
    }
    for change in
        ["ports.sf.vlan: 7", "ports.core.role: edge", "ports.sf.addresses: 10.0.0.1/24", "proxy.timeout: 9s"]
    {
        assert!(
            matches!(impact(&format!("nodes.left.{change}")), Some(Impact::None | Impact::Disturbs)),
            "{change}"
        );
    }
}

#[test]
fn ports_change_while_the_node_runs() {
    for (change, expected) in [
        ("extra: {interface: eth9, role: edge}", Impact::None),
        ("sf.mtu: 9000", Impact::None),
        ("core: ~", Impact::Disturbs),
        ("sf.interface: eth9", Impact::Disturbs),
        ("sf: {device: net_null0, role: service}", Impact::Disturbs),
        ("sf.mac: '02:00:00:00:00:09'", Impact::Disturbs),
        ("sf.vrf: blue", Impact::Disturbs),
        ("sf.shutdown: true", Impact::Disturbs),
    ] {
        assert_eq!(impact(&format!("nodes.left.ports.{change}")), Some(expected), "{change}");
    }
    let mut reordered = valid(BASE);
    reordered.nodes["left"].ports.reverse();
    assert_eq!(diff(&valid(BASE), &reordered, "left"), []);
}

#[test]
fn a_port_keeps_its_place_and_a_new_one_takes_none_that_is_in_use() {
    let node = |names: &[&str]| {
        let mut node = valid(BASE).nodes["left"].clone();
        node.ports = names.iter().map(|name| (name.to_string(), node.ports["sf"].clone())).collect();
        node
    };
    let mut running = node(&["a", "b", "c"]);
    for (file, places) in [
        (&["d", "c", "a"][..], &["a", "", "c", "d"][..]),
        (&["e", "f", "d"], &["", "e", "", "d", "f"]),
        (&["f", "b"], &["b", "", "", "", "f"]),
    ] {
        let mut next = node(file);
        next.keep_places_of(&running);
        let names = next.ports.iter().map(|(name, port)| if port.is_vacant() { "" } else { name });
        assert_eq!(names.collect::<Vec<_>>(), places);
        let [mut placed, mut plain] = [valid(BASE), valid(BASE)];
        (placed.nodes["left"], plain.nodes["left"]) = (next.clone(), node(file));
        assert_eq!(diff(&placed, &plain, "left"), []);
        running = next;
    }
}

#[test]
fn what_moves_flows_disturbs_traffic() {
    let disturbing = [
        "paths.web.spi: 300",
        "paths.mail: ~",
        "paths.web.hops: {use: fw}",
        "functions.fw.weight: 2",
        "functions.fw.mac: '02:00:00:00:0f:09'",
        "nodes.right.tunnel: mpls-gre",
        "nodes.left.ports.core.addresses: 192.0.2.1/25",
        "classifiers: [{action: drop}]",
    ];
    for change in disturbing {
        assert_eq!(impact(change), Some(Impact::Disturbs), "{change}");
    }
    let harmless = [
        "paths.new: {spi: 300, hops: {use: fw}}",
        "functions.spare: {node: far, type: firewall}",
        "functions.fw.health.check: link",
        "nodes.left.routes: {prefix: 10.0.0.0/8, via: 192.0.2.9}",
        "nodes.new.endpoint: 192.0.2.4",
    ];
    for change in harmless {
        assert_eq!(impact(change), Some(Impact::None), "{change}");
    }
}

#[test]
fn a_sticky_pool_grows_and_changes_its_weights_without_disturbing_traffic() {
    let impact = |sticky: bool, change: &str| {
        let old = format!(
            "paths.mail.sticky: {sticky}, functions.nat.pools: nats, paths.mail.hops: {{pool: nats}}"
        );
        let (old, mut new) = (
            valid(changed(&old)),
            serde_yaml::from_str::<serde_yaml::Mapping>(&format!("{{{old}}}")).unwrap(),
        );
        new.extend(serde_yaml::from_str::<serde_yaml::Mapping>(&format!("{{{change}}}")).unwrap());
        diff(&old, &valid(changed_by(&new)), "left").iter().map(|change| change.impact).max().unwrap()
    };
    let growth = [
        "functions.more: {node: far, pools: nats}",
        "functions.nat.weight: 5",
        "paths.mail.hops: {pool: nats, use: fw}",
    ];
    for change in growth {
        assert_eq!(
            (impact(true, change), impact(false, change)),
            (Impact::None, Impact::Disturbs),
            "{change}"
        );
    }
    for change in [
        "paths.mail.hops: {use: fw}",
        "paths.mail.sticky: false",
        "paths.mail.enter: outside",
        "functions.nat.owns: 10.0.0.1",
    ] {
        assert_eq!(impact(true, change), Impact::Disturbs, "{change}");
    }
    assert_eq!(impact(false, "paths.mail.hops: {pool: nats, bypass: true}"), Impact::None);
}

#[test]
fn changes_read_like_the_file() {
    let old = "paths.mail.hops: {type: firewall}, paths.web.ttl: 9";
    let new = "paths.mail.hops: {type: firewall}, paths.web.ttl: 8, functions.spare: {node: far, type: firewall}, \
               paths.web.hops: [{use: fw}, {use: nat}], nodes.left.bfd: {}";
    let expected = [
        "+ nodes.left.bfd: {}",
        "+ functions.spare: {node: far, type: firewall} (disturbs traffic: some flows move to another function)",
        "- paths.web.hops: {si: 254, use: ids} (disturbs traffic: running flows pass other functions than before)",
        "+ paths.web.hops: {si: 254, use: nat} (disturbs traffic: running flows pass other functions than before)",
        "~ paths.web.ttl: 9 -> 8",
    ];
    assert_eq!(lines(old, new), expected);
}

#[test]
fn a_rule_is_followed_to_its_new_place() {
    let rules = |rules: &[(u8, &str)]| {
        let rule =
            |(dscp, path): &(u8, &str)| format!("{{node: in, match: {{dscp: {dscp}}}, steer: {path}}},");
        format!("classifiers: [{}]", rules.iter().map(rule).collect::<String>())
    };
    let found =
        lines(&rules(&[(1, "web"), (2, "web"), (3, "web")]), &rules(&[(4, "web"), (1, "web"), (3, "mail")]));
    let expected = [
        "- classifiers[1]: {node: in, match: {dscp: 2}, steer: web}",
        "+ classifiers[0]: {node: in, match: {dscp: 4}, steer: web}",
        "~ classifiers[2].steer: web -> mail",
    ];
    assert_eq!(found, expected);
    let swapped = lines(&rules(&[(1, "web"), (2, "web")]), &rules(&[(2, "web"), (1, "web")]));
    assert_eq!(swapped, ["~ classifiers[1]: was classifiers[0], and now follows a rule that it preceded"]);
}

#[test]
fn a_new_password_is_a_change_and_is_not_shown() {
    let with = |key| {
        format!(
            "nodes.left.bgp: {{asn: 1, route-target: '1:1', peers: {{address: '::1', asn: 1, password: {key}}}}}"
        )
    };
    let found = lines(&with("secret1"), &with("secret2"));
    assert!(found.len() == 1 && !found[0].contains("secret"), "{found:?}");
}
