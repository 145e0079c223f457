//! A whole node on heap buffers: a frame goes in and frames come out, with no DPDK and a made-up clock.

use std::sync::Arc;
use std::time::Duration;

use dataplane::wire::flow::hash_bytes;
use dataplane::{Buffer, Forwarder, Observer, Packet, PortId};

use super::Engine;
use crate::compile::UnknownNode;
use crate::domain::{Domain, Mac};
use crate::host::{millis, take_copies};

const TICK: Duration = Duration::from_millis(10);

/// The engine's tally counts every frame here, also those that a worker would have.
pub struct Offline {
    engine: Engine,
    worker: Forwarder,
    now: Duration,
}

impl Offline {
    /// The MAC of every neighbour that is only assumed to be there.
    pub const ASSUMED_MAC: Mac = Mac([0x02, 0xff, 0xff, 0xff, 0xff, 0xff]);

    /// Its ports have the MACs that [`offline_macs`] gives.
    pub fn new(domain: impl Into<Arc<Domain>>, node: &str) -> Result<Self, UnknownNode> {
        let domain = domain.into();
        let macs = offline_macs(&domain, node);
        Ok(Self {
            engine: Engine::new(domain, node, macs, 1)?,
            worker: Forwarder::new(0),
            now: Duration::ZERO,
        })
    }

    /// Takes every neighbour as resolved, to [`Self::ASSUMED_MAC`] unless the file knows better, and the node as
    /// the master of its virtual routers.
    pub fn assume_neighbors(&mut self) {
        (self.engine.assumed_mac, self.engine.changed) = (Some(Self::ASSUMED_MAC), true);
        self.engine.assume_master();
    }

    /// Keeps no flows on sticky paths, so that each packet is the first of its flow.
    pub fn forget_flows(&mut self) {
        (self.engine.forgets_flows, self.engine.changed) = (true, true);
    }

    /// Returns all that the node sends because of `frame`.
    pub fn receive(&mut self, port: PortId, frame: &[u8]) -> Vec<(PortId, Vec<u8>)> {
        self.receive_observed(port, frame, &mut ())
    }

    pub fn receive_observed(
        &mut self,
        port: PortId,
        frame: &[u8],
        observer: &mut impl Observer,
    ) -> Vec<(PortId, Vec<u8>)> {
        self.engine.host.path_mtus.expire(self.now);
        self.engine.take_tables();
        self.engine.set_time(self.now);
        self.engine.release_fragments(self.now);
        let (host, mut buffer) = (&mut self.engine.host, Buffer::new(frame));
        let mut frame = buffer.frame();
        let verdict =
            self.worker.forward_observed(&host.tables, port, &mut frame, millis(self.now), observer);
        take_copies(&mut self.worker).into_iter().for_each(|copy| host.generate(copy, self.now));
        host.dispose(verdict, frame.bytes(), self.now);
        self.engine.release_fragments(self.now);
        self.sent()
    }

    /// Ends the wait of every fragment for its first. Returns what the node then sends.
    pub fn end_waits(&mut self, observer: &mut impl Observer) -> Vec<(PortId, Vec<u8>)> {
        self.engine.host.release_fragments(self.now, Duration::MAX, observer);
        self.sent()
    }

    /// Lets time pass as in a running node. Returns what it sends meanwhile.
    pub fn advance(&mut self, time: Duration) -> Vec<(PortId, Vec<u8>)> {
        let end = self.now + time;
        while self.now < end {
            self.now = end.min(self.now + TICK);
            self.engine.take_tables();
            self.engine.tick(self.now);
        }
        self.sent()
    }

    /// Lets time pass as in a replay, where no timer runs.
    pub fn skip(&mut self, time: Duration) {
        self.now += time;
        self.engine.now = self.now;
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    pub fn engine(&mut self) -> &mut Engine {
        &mut self.engine
    }

    fn sent(&mut self) -> Vec<(PortId, Vec<u8>)> {
        std::iter::from_fn(|| self.engine.next_frame()).collect()
    }
}

/// The MACs of a node's ports where there are no devices: the file's, or else one made from the names.
pub fn offline_macs(domain: &Domain, node: &str) -> Vec<Mac> {
    let made_up = |port: &str| {
        let [a, b, c, d, e, ..] = hash_bytes(format!("{node}/{port}").as_bytes()).to_be_bytes();
        Mac([0x02, a, b, c, d, e])
    };
    let ports = domain.nodes.get(node).into_iter().flat_map(|node| &node.ports);
    ports.map(|(name, port)| port.mac.unwrap_or_else(|| made_up(name))).collect()
}
