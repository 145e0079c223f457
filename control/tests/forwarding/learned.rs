//! Routes from the kernel: the trie, the copy of the kernel's table, and forwarding by both.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use chainring_control::kernel::{Event, Hop, Interface, Path, Placement, Rib, Target};
use dataplane::cpu::Level;
use dataplane::tables::{Found, RouteTrie};
use dataplane::{Buffer, Forwarder, Millis, Packet as _, Tables, Verdict, Verdicts};
use ipnet::IpNet;
use proptest::prelude::*;

use crate::support::*;

/// `b` and `c` are beyond routers. `a` has their MACs for its two gateways.
const ROUTED: &str = "
nodes:
  a:
    routes-from: kernel
    ports: {core: {tap: core0}}
    neighbors: {192.0.2.101: '02:00:00:00:01:01', 192.0.2.102: '02:00:00:00:01:02'}
  b: {endpoint: 198.18.0.2}
  c: {endpoint: 198.18.0.3}";
const CORE0: u32 = 7;

fn via(gateways: &[u8], metric: u32) -> Path {
    let hop = |&n: &u8| Hop { interface: CORE0, gateway: Some([192, 0, 2, 100 + n].into()), weight: 1 };
    Path { protocol: 188, metric, object: None, target: Target::Hops(gateways.iter().map(hop).collect()) }
}

fn add(prefix: &str, path: Path) -> Event {
    Event::Route(prefix.parse().unwrap(), path, Placement::Replace)
}

fn remove(prefix: &str, path: Path) -> Event {
    Event::RouteGone(prefix.parse().unwrap(), path)
}

fn core0() -> Event {
    let name = "core0".into();
    Event::Link(Interface { index: CORE0, name, is_up: true, has_carrier: true, ..Interface::default() })
}

struct Routed {
    lab: Lab,
    rib: Rib,
}

impl Routed {
    fn new(changes: &str) -> Self {
        let mut rib = Rib::default();
        rib.set_taps(["core0".into()].into());
        rib.hear(core0());
        Self { lab: Lab::new(&all_of(&[ROUTED, changes])), rib }
    }

    /// Returns the tables that the workers would get.
    fn hear(&mut self, events: impl IntoIterator<Item = Event>) -> Arc<Tables> {
        events.into_iter().for_each(|event| self.rib.hear(event));
        self.lab.engine("a").set_routes(Some(self.rib.take_routes().unwrap()));
        self.lab.engine("a").take_tables().unwrap()
    }

    /// The gateways that 64 flows of a frame go to, each with the frame's outer destination.
    fn gateways(&mut self, frame: impl Fn(u16) -> Frame) -> Vec<(u8, u8)> {
        let sent = (0..64).flat_map(|n| self.lab.send(&frame(n)).sent).filter(|(port, _)| *port == "core");
        let mut gateways: Vec<_> = sent.map(|(_, frame)| (frame[5], frame[33])).collect();
        gateways.sort_unstable();
        gateways.dedup();
        gateways
    }

    fn tunnels(&mut self) -> Vec<(u8, u8)> {
        self.gateways(|n| from_function("a1") / unit(700, 255, 9) / flow(V4, n))
    }

    fn plain(&mut self) -> Vec<u8> {
        self.gateways(|n| plain("11.1.1.1", n)).into_iter().map(|(gateway, _)| gateway).collect()
    }

    fn reason(&mut self) -> Option<String> {
        self.lab.engine("a").overview().paths().remove(0).reason
    }
}

fn plain(destination: &str, n: u16) -> Frame {
    let version = if destination.contains(':') { V6 } else { V4 };
    link("i", "a") / ip(CLIENT[version], destination) / udp(1000 + n, 7) / data(30)
}

#[test]
fn a_tunnel_follows_learned_routes_and_a_missing_one_makes_the_path_unusable() {
    let mut node = Routed::new("{}");
    assert_eq!(node.reason().unwrap(), "no route leads to a function of the hop at SI 254");
    let compiled = Arc::clone(&node.hear([add("198.18.0.0/24", via(&[1], 20))]).compiled);
    assert_eq!((node.tunnels(), node.reason()), (vec![(1, 2)], None));
    node.hear([add("198.18.0.2/32", via(&[1, 2], 20))]);
    assert_eq!(node.tunnels(), [(1, 2), (2, 2)]);
    let tables = node.hear([add("198.18.0.2/32", Path { target: Target::Blackhole, ..via(&[], 20) })]);
    assert!(node.tunnels().is_empty() && node.reason().is_some());
    assert!(Arc::ptr_eq(&compiled, &tables.compiled));
}

#[test]
fn the_file_wins_unless_its_prefix_is_shorter() {
    let mut node = Routed::new("nodes: {a: {routes: {prefix: 198.18.0.0/24, via: 192.0.2.102}}}");
    node.hear([add("198.18.0.0/24", via(&[1], 0)), add("0.0.0.0/0", via(&[1], 0))]);
    assert_eq!(node.tunnels(), [(2, 2)]);
    node.hear([add("198.18.0.0/25", via(&[1], 0))]);
    assert_eq!(node.tunnels(), [(1, 2)]);
}

#[test]
fn a_path_without_a_route_of_the_file_is_unusable_where_the_node_would_send() {
    let mut lab = Lab::new("nodes: {b: {endpoint: 198.18.0.2}}");
    let usable = ["i", "a", "b"].map(|node| lab.engine(node).overview().paths()[0].usable);
    assert_eq!(usable, [true, false, true]);
}

#[test]
fn the_nearest_function_goes_by_learned_metrics_and_one_without_a_route_gets_nothing() {
    let mut node = Routed::new("paths: {main: {hops: [{use: a1}, {use: [b1, c1], prefer: nearest}]}}");
    node.hear([add("198.18.0.2/32", via(&[1], 20)), add("198.18.0.3/32", via(&[1], 20))]);
    assert_eq!(node.tunnels(), [(1, 2), (1, 3)]);
    node.hear([add("198.18.0.3/32", via(&[1], 10))]);
    assert_eq!(node.tunnels(), [(1, 3)]);
    node.hear([remove("198.18.0.3/32", via(&[1], 10)), remove("198.18.0.3/32", via(&[1], 20))]);
    assert_eq!(node.tunnels(), [(1, 2)]);
}

#[test]
fn the_caches_are_kept_unless_a_header_changes() {
    let mut node = Routed::new("{}");
    let first = node.hear([add("198.18.0.0/24", via(&[1], 0))]).generation;
    assert_eq!(node.hear([add("11.0.0.0/8", via(&[1], 0))]).generation, first);
    assert_eq!(node.hear([add("11.0.0.0/8", via(&[2, 1], 0))]).generation, first);
    assert_eq!(node.hear([remove("11.0.0.0/8", via(&[2, 1], 0))]).generation, first);
    assert_ne!(node.hear([add("198.18.0.0/24", via(&[2], 0))]).generation, first);
}

#[test]
fn what_is_heard_during_a_dump_takes_effect_at_once_and_outlasts_it() {
    let mut node = Routed::new("{}");
    node.hear([add("11.1.1.0/24", via(&[1], 0)), add("11.1.0.0/16", via(&[1], 0))]);
    node.rib.begin_dump(vec![core0()]);
    let dumped = |prefix: &str, path| Event::Route(prefix.parse().unwrap(), path, Placement::Last);
    node.rib.hear_dumped([dumped("11.1.1.0/24", via(&[1], 0)), dumped("11.0.0.0/8", via(&[1, 2], 0))]);
    node.hear([add("11.1.1.0/24", via(&[2], 0))]);
    assert_eq!(node.plain(), [2]);
    node.rib.end_dump();
    node.hear([]);
    assert_eq!(node.plain(), [2]);
    node.hear([remove("11.1.1.0/24", via(&[2], 0))]);
    assert_eq!(node.plain(), [1, 2], "the dump did not have the /16");
}

/// Few values of each byte, so that prefixes nest and share nodes.
fn prefixes() -> impl Strategy<Value = IpNet> {
    let byte = || prop::sample::select(&[0_u8, 1, 31, 32, 128, 255][..]);
    let v4 = (prop::array::uniform3(byte()), 0..=32_u8)
        .prop_map(|([a, b, c], len)| (IpAddr::from([11, a, b, c]), len));
    let v6 = (prop::array::uniform3(byte()), 0..=128_u8).prop_map(|([a, b, c], len)| {
        (IpAddr::from([0x24, 0, a, 0, 0, b, 0, 0, 0, 0, 0, 0, 0, 0, 0, c]), len)
    });
    prop_oneof![v4, v6].prop_map(|(address, len)| IpNet::new(address, len).unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, max_shrink_iters: 64, ..ProptestConfig::default() })]

    #[test]
    fn the_trie_finds_the_longest_prefix_and_gives_its_nodes_back(
        changes in prop::collection::vec((prefixes(), 0..3_u32), 1..80),
    ) {
        let (mut trie, mut routes) = (RouteTrie::default(), BTreeMap::new());
        let removals = changes.iter().map(|&(prefix, _)| (prefix, 0));
        let mut sizes = Vec::new();
        for _ in 0..2 {
            for (prefix, number) in changes.iter().copied().chain(removals.clone()) {
                match number {
                    0 => routes.remove(&prefix.trunc()),
                    _ => routes.insert(prefix.trunc(), Found::new(prefix.prefix_len(), number)),
                };
                let best = RouteTrie::stand_ins(prefix).find_map(|it| routes.get(&it).copied());
                trie.set(prefix, best.unwrap_or_default());
                for address in changes.iter().take(12).flat_map(|(it, _)| [it.addr(), it.broadcast()]) {
                    let longest = routes.iter().filter(|(it, _)| it.contains(&address)).map(|(_, &found)| found).max();
                    prop_assert_eq!(trie.find(address), longest.unwrap_or_default());
                }
            }
            sizes.push(trie.bytes());
        }
        prop_assert_eq!(sizes[0], sizes[1]);
    }

    #[test]
    fn a_worker_that_keeps_its_cache_forwards_as_the_slow_path_does(
        changes in prop::collection::vec((prefixes(), 0..5_usize), 1..12),
    ) {
        let mut node = Routed::new("nodes: {a: {routes: {prefix: 11.1.0.0/16, via: 192.0.2.102}}}");
        let generation = node.hear(["0.0.0.0/0", "::/0", "198.18.0.0/24"].map(|it| add(it, via(&[1], 9)))).generation;
        let frames: Vec<_> = (0..40).zip(changes.iter().cycle())
            .map(|(n, (prefix, _))| plain(&prefix.addr().to_string(), n).packet.bytes())
            .collect();
        let mut workers = [Level::PORTABLE, Level::best()].map(|level| Forwarder::at_level(0, level));
        for (n, &(prefix, kind)) in (0..).zip(&changes) {
            let path = [via(&[1], 0), via(&[2], 0), via(&[1, 2], 0), via(&[2, 1], 0), via(&[], 0)][kind].clone();
            let marker = add(&format!("12.{n}.0.0/16"), via(&[1], 9));
            let tables = node.hear([Event::Route(prefix.trunc(), path, Placement::Replace), marker]);
            prop_assert_eq!(tables.generation, generation);
            for (worker, is_warm) in [(0, false), (0, true), (1, false), (1, true)] {
                let worker = &mut workers[worker];
                let (slow_before, mut dropped) = (worker.slow_path_frames(), 0);
                let (mut buffers, mut verdicts) = (frames.iter().map(|it| Buffer::new(it)).collect::<Vec<_>>(), Verdicts::default());
                worker.forward_burst(&tables, port_id("core"), &mut buffers, &mut verdicts, Millis(0));
                for (at, (frame, fast)) in frames.iter().zip(&buffers).enumerate() {
                    let mut slow = Buffer::new(frame);
                    let mut slow = slow.frame();
                    let verdict = Forwarder::new(0).forward(&tables, port_id("core"), &mut slow, Millis(0));
                    prop_assert_eq!((verdicts.get(at), fast.bytes()), (verdict, slow.bytes()));
                    dropped += u64::from(!matches!(verdict, Verdict::Send(_)));
                }
                prop_assert_eq!(dropped, 0);
                prop_assert!(!is_warm || worker.slow_path_frames() - slow_before < 20, "the cache takes most");
            }
        }
    }
}
