//! Follows a frame through the whole lab, whose functions return what they get.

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
    /// The functions that it passed, in order.
    pub functions: Vec<String>,
    /// What left by edge ports. Here `node` and `port` are the sender's.
    pub exits: Vec<Arrival>,
    pub drops: Vec<&'static str>,
}

impl Lab {
    pub fn walk(&mut self, first: impl Into<Arrival>) -> Journey {
        let mut journey = Journey { arrivals: vec![first.into()], ..Journey::default() };
        let mut done = 0;
        while let Some(Arrival { node, port, bytes }) = journey.arrivals.get(done) {
            let (node, outcome) = (*node, self.receive(node, port, bytes));
            journey.drops.extend(outcome.drops);
            for (port, bytes) in outcome.sent {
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

    fn carry(&self, mut sent: Arrival, journey: &mut Journey) {
        let peeled = peel(&sent.bytes);
        let function = self.domain.functions.keys().find(|name| function_mac(name) == peeled.destination_mac);
        let next_node = NODES.into_iter().find(|node| port_mac(node, "core") == peeled.destination_mac);
        match (sent.port, function, next_node) {
            ("lan" | "wan", ..) => journey.exits.push(sent),
            ("core", _, Some(node)) => journey.arrivals.push(Arrival { node, ..sent }),
            ("sf" | "sf2", Some(name), _) => {
                sent.bytes[..12].rotate_left(6);
                if let Some((at, _, si, _)) = peeled.nsh.filter(|_| peeled.labels.is_empty()) {
                    sent.bytes[at + 7] = si.wrapping_sub(1);
                }
                journey.functions.push(name.clone());
                journey.arrivals.push(sent);
            }
            _ => {}
        }
    }
}
