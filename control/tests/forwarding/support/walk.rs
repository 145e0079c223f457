//! Follows a frame through the whole lab, whose functions return what they get.

use std::time::Duration;

use chainring_control::domain::{Function, Side, Speaks};

use super::*;

/// A frame as it arrives on a node's port.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub node: &'static str,
    pub port: &'static str,
    pub bytes: Vec<u8>,
}

impl From<&Frame> for Arrival {
    fn from(frame: &Frame) -> Self {
        Self { node: frame.to, port: frame.port, bytes: frame.packet.bytes() }
    }
}

#[derive(Debug, Default)]
pub struct Journey {
    /// The first frame, and every later one that a node received.
    pub arrivals: Vec<Arrival>,
    /// The functions that it passed or that got a copy, in order.
    pub functions: Vec<String>,
    /// What left by edge ports. Here `node` and `port` are the sender's.
    pub exits: Vec<Arrival>,
    pub drops: Vec<&'static str>,
}

impl Lab {
    pub fn walk(&mut self, first: impl Into<Arrival>) -> Journey {
        self.follow(first.into(), false)
    }

    /// As [`Self::walk`], long after any other frame and long before the next, so that a fragment finds no first.
    pub fn walk_alone(&mut self, first: Arrival) -> Journey {
        for node in NODES {
            self.node(node).end_waits(&mut ());
            self.node(node).skip(Duration::from_secs(3));
        }
        self.follow(first, true)
    }

    fn follow(&mut self, first: Arrival, ends_waits: bool) -> Journey {
        let mut journey = Journey { arrivals: vec![first], ..Journey::default() };
        let mut done = 0;
        while let Some(Arrival { node, port, bytes }) = journey.arrivals.get(done) {
            let (node, outcome) = (*node, self.receive(node, port, bytes));
            journey.drops.extend(outcome.drops);
            let late = if ends_waits { self.node(node).end_waits(&mut ()) } else { Vec::new() };
            let late = late.into_iter().map(|(port, bytes)| (PORTS[port.index()], bytes));
            for (port, bytes) in outcome.sent.into_iter().chain(late) {
                self.carry(Arrival { node, port, bytes }, &mut journey);
            }
            done += 1;
            assert!(
                done < 20_000,
                "the frame loops: {:?}",
                &journey.functions[..journey.functions.len().min(20)]
            );
        }
        journey
    }

    /// The functions that a packet from the client passes. It must reach the server whole.
    #[track_caller]
    pub fn chain_of(&mut self, packet: &Packet) -> Vec<String> {
        let journey = self.walk(&(from_client("i") / packet));
        let [exit] = &journey.exits[..] else { panic!("after {:?}: {:?}", journey.functions, journey.drops) };
        assert_eq!((to_server(exit.node) / routed(packet)).packet.differences(&exit.bytes), [""; 0]);
        journey.functions
    }

    fn carry(&self, sent: Arrival, journey: &mut Journey) {
        let destination = peel(&sent.bytes).destination_mac;
        match (sent.port, NODES.into_iter().find(|node| port_mac(node, "core") == destination)) {
            ("lan" | "wan", _) => journey.exits.push(sent),
            ("core", Some(node)) => journey.arrivals.push(Arrival { node, ..sent }),
            ("sf" | "sf2", _) => {
                let taken = |(name, function)| Some((name, function, side_that_takes(function, &sent)?));
                if let Some((name, function, side)) = self.domain.functions.iter().find_map(taken) {
                    journey.functions.push(name.clone());
                    journey.arrivals.extend((!function.passive).then(|| handed_back(function, side, sent)));
                }
            }
            _ => {}
        }
    }
}

/// A transparent function takes all that comes on its link.
fn side_that_takes(function: &Function, sent: &Arrival) -> Option<Side> {
    let tag =
        sent.bytes.get(12..16).filter(|tag| tag.starts_with(&[0x81, 0])).map(|tag| big_endian(tag) as u16);
    let takes = |side: &Side| {
        function.attachment(*side).is_some_and(|at| match at.mac {
            Some(mac) => sent.bytes.starts_with(&mac.0),
            None => (at.port.as_str(), at.vlan) == (sent.port, tag),
        })
    };
    [Side::Inside, Side::Outside].into_iter().find(takes).filter(|_| function.node == sent.node)
}

fn handed_back(function: &Function, entered: Side, mut sent: Arrival) -> Arrival {
    let peeled = peel(&sent.bytes);
    if let Some((at, _, si, _)) = peeled.nsh.filter(|_| peeled.labels.is_empty()) {
        sent.bytes[at + 7] = si.wrapping_sub(1);
    }
    if function.speaks == Speaks::Geneve {
        return reflected(sent);
    }
    let Some(exit) = function.sides.as_ref().map(|sides| sides.get(entered.opposite())) else {
        sent.bytes[..12].rotate_left(6);
        return sent;
    };
    sent.port = PORTS[port_id(&exit.port).index()];
    if let Some(mac) = exit.mac {
        sent.bytes[..12]
            .copy_from_slice(&[&port_mac(sent.node, sent.port).to_be_bytes()[2..], &mac.0].concat());
    }
    if let Some(vlan) = exit.vlan {
        sent.bytes[14..16].copy_from_slice(&vlan.to_be_bytes());
    }
    sent
}

/// What a Geneve appliance makes of an untagged frame: it swaps the MACs and the outer addresses.
pub fn reflected(mut sent: Arrival) -> Arrival {
    let addresses = if sent.bytes[12] == 0x86 { 22..54 } else { 26..34 };
    for pair in [0..12, addresses] {
        let half = pair.len() / 2;
        sent.bytes[pair].rotate_left(half);
    }
    sent
}
