//! The node under test, and its surroundings.
//!
//! ```text
//! client -- access [a] core -- b, and a router to the rest
//!                    sf, back -- functions
//! ```

use std::time::Duration;

use chainring_control::domain::{self, Domain};
use chainring_control::engine::report::{FunctionRow, NeighborRow};
use chainring_control::engine::{Engine, Offline};
use dataplane::{DropReason, PortId};

use crate::packets::{Frame, Mac, Packet};

pub const ACCESS: PortId = PortId(0);
pub const CORE: PortId = PortId(1);
pub const SF: PortId = PortId(2);
pub const BACK: PortId = PortId(3);

pub const CLIENT: (Mac, &str) = (mac(0xc7), "198.51.100.7");
pub const CLIENT6: &str = "2001:db8:c::7";
pub const GATEWAY: (Mac, &str) = (own(ACCESS), "198.51.100.1");
pub const GATEWAY6: &str = "2001:db8:c::1";
pub const GATEWAY_LINK_LOCAL: &str = "fe80::ff:fe00:a0";
pub const A: (Mac, &str) = (own(CORE), "192.0.2.1");
pub const B: (Mac, &str) = (mac(0xb1), "192.0.2.2");
pub const ROUTER: (Mac, &str) = (mac(0xfe), "192.0.2.254");

pub const fn mac(last: u8) -> Mac {
    [2, 0, 0, 0, 0, last]
}

pub const fn own(port: PortId) -> Mac {
    mac(0xa0 + port.0 as u8)
}

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The parts of the domain that tests vary, as YAML.
#[derive(Clone, Copy, Default)]
pub struct Setup<'a> {
    /// More keys of each node, each followed by a comma.
    pub a: &'a str,
    pub b: &'a str,
    /// More nodes.
    pub nodes: &'a str,
    /// More top-level keys.
    pub rest: &'a str,
}

impl Setup<'_> {
    pub fn domain(self) -> Domain {
        let Self { a, b, nodes, rest } = self;
        let text = format!(
            r#"
version: 1
nodes:
  a: {{ {a}
    endpoint: 192.0.2.1,
    routes: {{prefix: 203.0.113.0/24, via: 192.0.2.254}},
    ports: {{
      access: {{interface: a0, mac: "02:00:00:00:00:a0", role: edge, addresses: [198.51.100.1/24, "2001:db8:c::1/48"]}},
      core: {{interface: a1, mac: "02:00:00:00:00:a1", role: core, addresses: 192.0.2.1/24, mtu: 1400}},
      sf: {{interface: a2, mac: "02:00:00:00:00:a2", role: service, addresses: [10.0.2.1/24, "2001:db8:2::1/64"]}},
      back: {{interface: a3, mac: "02:00:00:00:00:a3", role: service, addresses: 10.0.3.1/24}} }} }}
  b: {{ {b}
    endpoint: 192.0.2.2,
    ports: {{
      core: {{interface: b1, mac: "02:00:00:00:00:b1", role: core, addresses: 192.0.2.2/24}},
      sf: {{interface: b2, role: service}} }} }}
  {nodes}
{rest}
"#
        );
        domain::parse("lab.yaml", text.as_bytes()).unwrap_or_else(|problems| panic!("{problems}")).domain
    }

    pub fn start(self) -> Node {
        self.start_as("a")
    }

    pub fn start_as(self, node: &str) -> Node {
        Node { offline: Offline::new(self.domain(), node).expect("the node exists"), rx: 0, tx: 0 }
    }
}

pub type Sent = Vec<(PortId, Frame)>;

/// Checks after each step that every frame is accounted for.
pub struct Node {
    offline: Offline,
    rx: u64,
    tx: u64,
}

impl Node {
    /// One that knows the client and the router from its file.
    pub fn with_neighbors(setup: Setup) -> Self {
        let neighbors = r#"neighbors: {198.51.100.7: "02:00:00:00:00:c7", "2001:db8:c::7": "02:00:00:00:00:c7",
            192.0.2.254: "02:00:00:00:00:fe", 192.0.2.2: "02:00:00:00:00:b1"},"#;
        Setup { a: &format!("{neighbors} {}", setup.a), ..setup }.start()
    }

    pub fn receive(&mut self, port: PortId, frame: &Frame) -> Sent {
        self.receive_bytes(port, &frame.bytes())
    }

    pub fn receive_bytes(&mut self, port: PortId, frame: &[u8]) -> Sent {
        self.rx += 1;
        let sent = self.offline.receive(port, frame);
        self.account(sent)
    }

    pub fn client_sends(&mut self, packet: &Packet) -> Sent {
        self.receive(ACCESS, &packet.frame(CLIENT.0, GATEWAY.0))
    }

    pub fn advance(&mut self, time: Duration) -> Sent {
        let sent = self.offline.advance(time);
        self.account(sent)
    }

    /// Lets time pass while `peer` answers what the node sends. Returns all that it sent.
    pub fn converse(&mut self, time: Duration, mut peer: impl FnMut(PortId, &Frame) -> Sent) -> Sent {
        let mut all = Vec::new();
        for _ in 0..time.as_millis() / 10 {
            let mut unanswered = self.advance(ms(10));
            while !unanswered.is_empty() {
                let answers: Sent = unanswered.iter().flat_map(|(port, frame)| peer(*port, frame)).collect();
                all.append(&mut unanswered);
                unanswered = answers.iter().flat_map(|(port, frame)| self.receive(*port, frame)).collect();
            }
        }
        all
    }

    /// Lets time pass without a tick, as a replay or a stalled control thread does.
    pub fn skip(&mut self, time: Duration) {
        self.offline.skip(time);
    }

    pub fn engine(&mut self) -> &mut Engine {
        self.offline.engine()
    }

    pub fn now(&self) -> Duration {
        self.offline.now()
    }

    pub fn dropped(&mut self, reason: DropReason) -> u64 {
        self.engine().tally().dropped(reason)
    }

    pub fn neighbors(&mut self) -> Vec<NeighborRow> {
        self.offline.engine().neighbors(Duration::ZERO)
    }

    pub fn knows(&mut self, address: &str) -> bool {
        self.neighbors().iter().any(|row| row.address.to_string() == address && row.mac.is_some())
    }

    pub fn function(&mut self, name: &str) -> FunctionRow {
        self.engine()
            .overview()
            .functions()
            .into_iter()
            .find(|row| row.name == name)
            .expect("the function exists")
    }

    fn account(&mut self, sent: Vec<(PortId, Vec<u8>)>) -> Sent {
        self.tx += sent.len() as u64;
        let (tally, held) = (self.engine().tally().clone(), self.engine().held() as u64);
        let ended = self.tx + tally.drops.iter().sum::<u64>() + tally.consumed;
        assert_eq!(self.rx + tally.generated, ended + held, "{tally:?}");
        sent.into_iter().map(|(port, frame)| (port, Frame::parse(&frame))).collect()
    }
}

#[track_caller]
pub fn only(port: PortId, sent: Sent) -> Frame {
    match &sent[..] {
        [(out, frame)] if *out == port => frame.clone(),
        _ => panic!("expected one frame on {port:?}, got {sent:?}"),
    }
}
