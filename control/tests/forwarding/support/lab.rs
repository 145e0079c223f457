//! A domain of four nodes, each running offline, and the checks of what a node makes of a frame.

use std::collections::HashMap;

use chainring_control::domain::{self, Domain};
use chainring_control::engine::{Engine, Offline};
use dataplane::{DropReason, PortId};
use serde_yaml::{Mapping, Value};

use super::*;

const CHAIN: &str = "
functions: {a1: {}, a2: {}, a3: {}, b1: {}, b2: {}, c1: {}, c2: {}}
paths:
  main: {spi: 700, hops: [{use: a1}, {use: b1}]}
classifiers: [{node: i, steer: main}]";

/// The lab's file, with `changes` merged in: mappings merge key by key, and other values replace.
/// The keys `every-node` and `every-function` stand for each. A function gets its node from its name,
/// and its MAC too unless it has sides.
pub fn lab_file(changes: &str) -> String {
    let yaml =
        |text: &str| serde_yaml::from_str::<Value>(text).unwrap_or_else(|error| panic!("{error}: {text}"));
    let (mut file, mut changes) = (yaml(&format!("version: 1\n{CHAIN}")), yaml(changes));
    let mut take = |key| changes.as_mapping_mut().and_then(|changes| changes.remove(key)).unwrap_or_default();
    let (every_node, every_function) = (take("every-node"), take("every-function"));
    for node in NODES {
        file["nodes"][node] = merged(yaml(&node_keys(node)), every_node.clone());
    }
    let mut file = merged(file, changes);
    for (name, function) in file["functions"].as_mapping_mut().into_iter().flatten() {
        let name = name.as_str().expect("a name");
        let attached = match function.get("inside") {
            Some(_) => yaml(&format!("node: {}", &name[..1])),
            None => {
                yaml(&format!("{{node: {}, port: sf, mac: {}}}", &name[..1], mac_text(function_mac(name))))
            }
        };
        *function = merged(merged(attached, every_function.clone()), function.clone());
    }
    serde_yaml::to_string(&file).expect("it was YAML")
}

#[track_caller]
pub fn lab_domain(changes: &str) -> Domain {
    match domain::parse("lab.yaml", lab_file(changes).as_bytes()) {
        Ok(loaded) => loaded.domain,
        Err(refusal) => panic!("{refusal}"),
    }
}

fn node_keys(node: &str) -> String {
    let (n, [v4, v6]) = (number(node), [V4, V6].map(|version| address(node, version)));
    let port = |name, keys: String| {
        format!("{name}: {{interface: {name}, mac: {}, {keys}}}", mac_text(port_mac(node, name)))
    };
    let ports = [
        port("core", format!("role: core, mtu: 9000, addresses: [{v4}/24, '{v6}/64']")),
        port("lan", format!("role: edge, mtu: 9000, addresses: [198.51.100.{n}/24, '2001:db8:c::{n}/64']")),
        port("wan", format!("role: edge, mtu: 9000, addresses: [203.0.113.{n}/24, '2001:db8:5::{n}/64']")),
        port("sf", "role: service, mtu: 9000".into()),
        port("sf2", "role: service, mtu: 9000".into()),
    ];
    let neighbors = [V4, V6].into_iter().flat_map(|version| {
        let peers = NODES.into_iter().filter(|&peer| peer != node);
        let peers = peers.map(move |peer| (address(peer, version), port_mac(peer, "core")));
        peers.chain([(CLIENT[version].into(), CLIENT_MAC), (SERVER[version].into(), SERVER_MAC)])
    });
    let neighbors: Vec<_> =
        neighbors.map(|(address, mac)| format!("'{address}': {}", mac_text(mac))).collect();
    let (ports, neighbors) = (ports.join(", "), neighbors.join(", "));
    format!(
        "{{endpoint: [{v4}, '{v6}'], proxy: {{flows: 4096}}, ports: {{{ports}}}, neighbors: {{{neighbors}}}}}"
    )
}

/// Changes that make every tunnel run over IPv6.
pub fn over_ipv6() -> String {
    let endpoints = NODES.map(|node| format!("{node}: {{endpoint: '{}'}}", address(node, V6)));
    format!("nodes: {{{}}}", endpoints.join(", "))
}

/// Several sets of changes as one.
pub fn all_of(changes: &[&str]) -> String {
    let each = changes
        .iter()
        .map(|text| serde_yaml::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}")));
    serde_yaml::to_string(&each.fold(Value::Mapping(Mapping::new()), merged)).expect("it was YAML")
}

fn mac_text(mac: u64) -> String {
    format!(
        "'{}'",
        mac.to_be_bytes()[2..].iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":")
    )
}

fn merged(base: Value, changes: Value) -> Value {
    match (base, changes) {
        (base, Value::Null) => base,
        (Value::Mapping(mut base), Value::Mapping(changes)) => {
            for (key, change) in changes {
                let slot = base.entry(key).or_insert(Value::Null);
                *slot = merged(std::mem::take(slot), change);
            }
            Value::Mapping(base)
        }
        (_, replacement) => replacement,
    }
}

pub fn port_id(port: &str) -> PortId {
    PortId(PORTS.iter().position(|known| *known == port).expect("a port of the lab") as u16)
}

pub struct Lab {
    pub domain: Domain,
    running: HashMap<&'static str, Offline>,
}

/// What became of one frame.
#[derive(Debug, Default)]
pub struct Outcome {
    /// With each frame's port.
    pub sent: Vec<(&'static str, Vec<u8>)>,
    pub drops: Vec<&'static str>,
    pub consumed: u64,
    pub generated: u64,
}

/// A frame that was sent as expected. Its free fields can be read.
pub struct Seen(Packet, Vec<u8>);

impl Seen {
    #[track_caller]
    pub fn field(&self, name: &str) -> u32 {
        self.wide_field(name) as u32
    }

    #[track_caller]
    pub fn wide_field(&self, name: &str) -> u128 {
        self.0.read(name, &self.1)
    }

    pub fn peeled(&self) -> Peeled {
        peel(&self.1)
    }
}

impl Lab {
    /// See [`lab_file`]. Unless it is changed, the node `i` steers all into the path 700, through `a1` and `b1`.
    #[track_caller]
    pub fn new(changes: &str) -> Self {
        Self::of(lab_domain(changes))
    }

    pub fn of(domain: Domain) -> Self {
        Self { domain, running: HashMap::new() }
    }

    pub fn node(&mut self, name: &'static str) -> &mut Offline {
        let start = || Offline::new(self.domain.clone(), name).expect("a node of the lab");
        self.running.entry(name).or_insert_with(start)
    }

    pub fn engine(&mut self, name: &'static str) -> &mut Engine {
        self.node(name).engine()
    }

    /// Gives the running nodes another file. As for [`Self::new`], the changes are to the lab's own.
    #[track_caller]
    pub fn apply(&mut self, changes: &str) {
        self.domain = lab_domain(changes);
        for node in self.running.values_mut() {
            node.engine().edit(|domain| domain.clone_from(&self.domain)).expect("the node stays");
        }
    }

    /// Takes a function out of service, or back in, on every node.
    pub fn set_down(&mut self, function: &str, down: bool) {
        for node in NODES {
            self.engine(node).drain(function, down).expect("the function exists");
        }
    }

    pub fn send(&mut self, frame: &Frame) -> Outcome {
        self.receive(frame.to, frame.port, &frame.packet.bytes())
    }

    /// Also checks that the frame is accounted for.
    pub fn receive(&mut self, node: &'static str, port: &str, frame: &[u8]) -> Outcome {
        let node = self.node(node);
        let (before, held_before) = (node.engine().tally().clone(), node.engine().held());
        let sent = node.receive(port_id(port), frame);
        let (after, held) = (node.engine().tally().clone(), node.engine().held());
        let rise = |&reason: &DropReason| {
            vec![reason.name(); (after.dropped(reason) - before.dropped(reason)) as usize]
        };
        let outcome = Outcome {
            sent: sent.into_iter().map(|(port, frame)| (PORTS[port.index()], frame)).collect(),
            drops: DropReason::ALL.iter().flat_map(rise).collect(),
            consumed: after.consumed - before.consumed,
            generated: after.generated - before.generated,
        };
        let ended = outcome.sent.len() + outcome.drops.len() + outcome.consumed as usize;
        assert_eq!(
            1 + outcome.generated as usize + held_before,
            ended + held,
            "unaccounted for: {outcome:?}"
        );
        outcome
    }

    /// The node that receives `input` sends `expected`, and nothing else.
    #[track_caller]
    pub fn forwards(&mut self, input: Frame, expected: Frame) -> Seen {
        assert_eq!(input.to, expected.from, "both frames are one node's");
        let outcome = self.send(&input);
        let ([(port, frame)], []) = (&outcome.sent[..], &outcome.drops[..]) else {
            panic!("{} frames were sent, and dropped: {:?}", outcome.sent.len(), outcome.drops);
        };
        let differences = expected.packet.differences(frame).join("\n");
        assert!(
            *port == expected.port && differences.is_empty(),
            "on {port}: {:?}\n{differences}",
            peel(frame)
        );
        Seen(expected.packet, frame.clone())
    }

    /// The node drops `input` for this reason, and tells nobody.
    #[track_caller]
    pub fn drops(&mut self, input: Frame, reason: &str) {
        let outcome = self.send(&input);
        let sent: Vec<_> = outcome.sent.iter().map(|(port, frame)| (port, peel(frame))).collect();
        assert!(
            outcome.drops == [reason] && sent.is_empty(),
            "not {reason}, but {:?}; sent {sent:?}",
            outcome.drops
        );
    }

    /// The node drops `input` for this reason. Returns the ICMP message that it sends the client.
    #[track_caller]
    pub fn refuses(&mut self, input: Frame, reason: &str) -> Vec<u8> {
        let outcome = self.send(&input);
        assert_eq!(outcome.drops, [reason]);
        let [("lan", frame)] = &outcome.sent[..] else { panic!("not one frame to the client: {outcome:?}") };
        let packet = peel(frame).payload;
        let (protocol, header_len) = if packet[0] >> 4 == 6 { (packet[6], 40) } else { (packet[9], 20) };
        assert!(matches!(protocol, 1 | 58), "not ICMP: {packet:02x?}");
        packet[header_len..].into()
    }

    #[track_caller]
    pub fn consumes(&mut self, input: Frame) {
        let outcome = self.send(&input);
        assert!(outcome.consumed == 1 && outcome.sent.is_empty() && outcome.drops.is_empty(), "{outcome:?}");
    }
}
