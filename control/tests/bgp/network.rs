//! The networks of RFC 9015 section 8. Each node's file holds only itself; all else comes as UPDATE bytes.

use std::collections::{BTreeMap, BTreeSet};

use chainring_control::engine::Offline;
use dataplane::{DropReason, PortId};

use crate::figures::*;
use crate::forwarder::{BGP, Forwarder, steer_all};
use crate::support::{Packet, V4, answer, ethernet, flow, peel, routed};

const CLASSIFIER: u8 = 10;
const EDGE: PortId = PortId(0);
const CORE: PortId = PortId(1);
const SERVICE: PortId = PortId(2);
/// Of every port.
const PORT_MAC: u64 = 0x0200_0000_0001;

#[derive(Clone, Copy, Debug)]
pub struct Underlay {
    pub ipv6: bool,
    pub nsh: bool,
}

pub struct Network {
    nodes: BTreeMap<u8, (Forwarder, Offline)>,
    functions: Vec<&'static str>,
}

/// The functions that a packet passed, each as `RD SPI/SI`; then the reason, if it was dropped.
pub type Journey = Vec<String>;

impl Underlay {
    fn endpoint(self, node: u8) -> String {
        if self.ipv6 { format!("2001:db8::192:0:2:{node}") } else { format!("192.0.2.{node}") }
    }

    fn sfir(self, node: u8, distinguisher: &str, kind: u16) -> Bytes {
        let (endpoint, header) =
            (self.endpoint(node), if self.nsh { label_stack(&[900]) } else { AS_LABELS.into() });
        function_with(distinguisher, kind, &endpoint, &target(1), &tunnel(13, &endpoint, &header))
    }

    fn file(self, node: u8, functions: &[(&str, u16)]) -> String {
        let (endpoint, header) = (self.endpoint(node), if self.nsh { "nsh" } else { "mpls" });
        let port = |name: &str, addresses: &str| {
            format!(
                "{name}: {{interface: {name}, role: {name}, mac: '02:00:00:00:00:01', addresses: [{addresses}]}}"
            )
        };
        let core = format!("'{endpoint}/{}'", if self.ipv6 { 64 } else { 24 });
        let ports =
            [port("edge", "198.51.100.1/24, 203.0.113.1/24"), port("core", &core), port("service", "")];
        let own =
            functions.iter().enumerate().filter(|(_, (distinguisher, _))| node_of(distinguisher) == node);
        let own = own.map(|(index, (distinguisher, kind))| {
            let (rd, mac) = (distinguisher.replace('/', ":"), format!("02:00:00:00:0f:{index:02x}"));
            format!("f{index}: {{node: me, port: service, speaks: {header}, mac: '{mac}', type: {kind}, rd: '{rd}'}}")
        });
        let (ports, own) = (ports.join(", "), own.collect::<Vec<_>>().join(", "));
        let bgp = BGP.replacen('{', &format!("{{router-id: 192.0.2.{node}, "), 1);
        let me = format!(
            "endpoint: '{endpoint}', header: {header}, sff-label: 900, ports: {{{ports}}}, bgp: {bgp}"
        );
        format!("{{version: 1, nodes: {{me: {{{me}}}}}, functions: {{{own}}}}}")
    }
}

fn node_of(distinguisher: &str) -> u8 {
    rd(distinguisher)[5]
}

impl Network {
    pub fn new(underlay: Underlay, functions: &[(&'static str, u16)]) -> Self {
        let numbers: BTreeSet<u8> = functions.iter().map(|(it, _)| node_of(it)).chain([CLASSIFIER]).collect();
        let node = |number| {
            let forwarder = Forwarder::of(&underlay.file(number, functions), "me");
            let mut offline = Offline::new(forwarder.domain.clone(), "me").unwrap();
            offline.assume_neighbors();
            (number, (forwarder, offline))
        };
        let mut network = Self {
            nodes: numbers.into_iter().map(node).collect(),
            functions: functions.iter().map(|it| it.0).collect(),
        };
        let sfirs = functions.iter().chain(&[("192.0.2.10/0", 32)]);
        for (&number, (forwarder, _)) in &mut network.nodes {
            let others = sfirs.clone().filter(|(it, _)| node_of(it) != number);
            forwarder.hear(
                &others.flat_map(|&(it, kind)| underlay.sfir(node_of(it), it, kind)).collect::<Bytes>(),
            );
        }
        network
    }

    pub fn hear(&mut self, updates: &[u8]) {
        for (forwarder, offline) in self.nodes.values_mut() {
            offline.engine().replace(forwarder.hear(updates).revision.clone()).unwrap();
        }
    }

    pub fn classifier(&self) -> &Forwarder {
        &self.nodes[&CLASSIFIER].0
    }

    /// The journeys of a number of flows that the classifier is told to put on this path.
    pub fn journeys(&mut self, spi: u32) -> Vec<Journey> {
        self.journeys_of(spi, flow)
    }

    /// The same flows, in the other direction.
    pub fn journeys_back(&mut self, spi: u32) -> Vec<Journey> {
        self.journeys_of(spi, answer)
    }

    fn journeys_of(&mut self, spi: u32, packet: fn(usize, u16) -> Packet) -> Vec<Journey> {
        let (forwarder, offline) = self.nodes.get_mut(&CLASSIFIER).unwrap();

        offline.engine().replace(forwarder.hear(&steer_all(spi)).revision.clone()).unwrap();
        (0..32).map(|n| self.walk(&packet(V4, n))).collect()
    }

    fn walk(&mut self, packet: &Packet) -> Journey {
        let (mut node, mut port, mut frame) = (CLASSIFIER, EDGE, (ethernet(2, PORT_MAC) / packet).bytes());
        let mut journey = Vec::new();
        loop {
            let offline = &mut self.nodes.get_mut(&node).unwrap().1;
            let before = offline.engine().tally().clone();
            let Some(sent) = offline.receive(port, &frame).pop() else {
                let rose = |&&reason: &&DropReason| {
                    offline.engine().tally().dropped(reason) > before.dropped(reason)
                };
                journey.push(DropReason::ALL.iter().find(rose).unwrap().name().into());
                return journey;
            };
            (port, frame) = sent;
            let peeled = peel(&frame);
            match port {
                CORE => {
                    let last_byte = if frame[12] == 0x08 { frame[33] } else { frame[53] };
                    node = if last_byte == 0x10 { CLASSIFIER } else { last_byte };
                    frame[..6].copy_from_slice(&PORT_MAC.to_be_bytes()[2..]);
                }
                SERVICE => {
                    let (spi, si) = match peeled.nsh {
                        Some((at, spi, si, _)) => (spi, std::mem::replace(&mut frame[at + 7], si - 1)),
                        None => (peeled.labels[0].0, (peeled.labels[1].0 >> 12) as u8),
                    };
                    journey.push(format!("{} {spi}/{si}", self.functions[usize::from(frame[5])]));
                    frame[..12].rotate_left(6);
                }
                _ => {
                    assert_eq!(frame[14..], routed(packet).bytes());
                    return journey;
                }
            }
        }
    }
}

/// The flows take each of these journeys, and no other.
#[track_caller]
pub fn assert_journeys(journeys: &[Journey], expected: &[&[&str]]) {
    let taken: BTreeSet<Vec<&str>> =
        journeys.iter().map(|it| it.iter().map(String::as_str).collect()).collect();
    assert_eq!(taken, expected.iter().map(|it| it.to_vec()).collect());
}
