//! MPLS in UDP with DTLS. The lab's nodes do real handshakes here, over a wire and by a clock that the tests hold.

mod clear;
mod peers;
mod records;
mod sessions;

use std::collections::HashMap;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use chainring_control::dtls::{Credentials, Direction, DtlsRow, Endpoint, Inbox};
use chainring_control::engine::Offline;
use tempfile::TempDir;

use crate::support::*;

/// Where the UDP payload starts in a frame, by IP version.
const RECORD_AT: [usize; 2] = [42, 62];
const PSK: &str = "a key of more than sixteen bytes";
/// `DIR` stands for the folder of the lab's secrets.
const ALL_DTLS: &str = "every-node: {tunnel: mpls-dtls, dtls: {psk-file: DIR/psk, refuse-clear: core}}";

struct Net {
    lab: Lab,
    ends: HashMap<&'static str, (Endpoint, Inbox)>,
    folder: TempDir,
    now: Duration,
    /// Every frame that has crossed the core while it settled.
    seen: Vec<Arrival>,
    /// The frames that the core loses.
    loses: Box<dyn FnMut(&Arrival) -> bool>,
}

impl Net {
    /// With all sessions up that can be.
    fn new(changes: &str) -> Self {
        Self::with_files(&all_of(&[ALL_DTLS, changes]), &[])
    }

    /// `changes` must give every node `dtls`.
    fn with_files(changes: &str, files: &[(&str, Vec<u8>)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let lab = Lab::new(&changes.replace("DIR", folder.path().to_str().unwrap()));
        let (ends, now, seen) = Default::default();
        let mut net = Self { lab, ends, folder, now, seen, loses: Box::new(|_| false) };
        net.write("psk", PSK.as_bytes());
        files.iter().for_each(|(name, contents)| net.write(name, contents));
        NODES.into_iter().for_each(|node| net.restart(node));
        net.settle();
        net
    }

    fn write(&self, name: &str, contents: &[u8]) {
        let path = self.folder.path().join(name);
        std::fs::write(&path, contents).unwrap();
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o600)).unwrap();
    }

    /// The node forgets all, and has sent nothing yet.
    fn restart(&mut self, node: &'static str) {
        *self.lab.node(node) = Offline::new(self.lab.domain.clone(), node).unwrap();
        self.lab.node(node).skip(self.now);
        let (mut endpoint, inbox) = (Endpoint::default(), self.lab.engine(node).dtls_inbox());
        endpoint.configure(inbox.plans.recv().unwrap());
        self.ends.insert(node, (endpoint, inbox));
        self.reload(node);
    }

    fn reload(&mut self, node: &'static str) {
        let credentials = Credentials::load(self.lab.domain.nodes[node].dtls.as_ref().unwrap()).unwrap();
        self.ends.get_mut(node).unwrap().0.set_credentials(credentials);
    }

    /// Lets a node's endpoint work, and returns the frames that it sends.
    fn serve(&mut self, node: &'static str) -> Vec<Arrival> {
        let (endpoint, inbox) = self.ends.get_mut(node).unwrap();
        inbox.plans.try_iter().for_each(|plan| endpoint.configure(plan));
        inbox.replies.try_iter().for_each(|datagram| endpoint.reply(&datagram, self.now));
        inbox.requests.try_iter().for_each(|datagram| endpoint.request(&datagram, self.now));
        endpoint.tick(self.now);
        let engine = self.lab.engine(node);
        endpoint.take_output().into_iter().for_each(|output| engine.dtls_output(output, self.now));
        std::iter::from_fn(|| engine.next_frame()).map(|(_, bytes)| on_core(bytes)).collect()
    }

    /// One step of every handshake. Returns whether there was any.
    fn round(&mut self) -> bool {
        let frames: Vec<_> = NODES.into_iter().flat_map(|node| self.serve(node)).collect();
        for frame in &frames {
            if !(self.loses)(frame) {
                self.lab.receive(frame.node, frame.port, &frame.bytes);
            }
        }
        self.seen.extend_from_slice(&frames);
        !frames.is_empty()
    }

    fn settle(&mut self) {
        while self.round() {}
    }

    fn skip(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        NODES.into_iter().for_each(|node| self.lab.node(node).skip(Duration::from_secs(seconds)));
    }

    fn wait(&mut self, seconds: u64) {
        self.skip(seconds);
        self.settle();
    }

    fn row(&self, node: &str, direction: Direction, peer: &str) -> DtlsRow {
        let mut rows = self.ends[node].0.rows().into_iter();
        rows.find(|row| row.direction == direction && row.node.as_deref() == Some(peer)).unwrap()
    }

    /// What `i` sends to `a` for a packet from the client.
    fn record(&mut self, packet: &Packet) -> Vec<u8> {
        let mut outcome = self.lab.send(&(from_client("i") / packet));
        assert!(outcome.drops.is_empty(), "{:?}", outcome.drops);
        outcome.sent.remove(0).1
    }

    /// Why `a` drops a frame from the core, or None if its function gets it.
    fn fate(&mut self, frame: &[u8]) -> Option<&'static str> {
        let outcome = self.lab.receive("a", "core", frame);
        assert_eq!(outcome.sent.iter().any(|(port, _)| *port == "sf"), outcome.drops.is_empty());
        outcome.drops.first().copied()
    }

    #[track_caller]
    fn assert_delivers(&mut self) {
        assert_eq!(self.lab.chain_of(&payload()), ["a1", "b1"]);
    }
}

fn on_core(bytes: Vec<u8>) -> Arrival {
    let node = NODES.into_iter().find(|node| port_mac(node, "core") == big_endian(&bytes[..6])).unwrap();
    Arrival { node, port: "core", bytes }
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

/// A packet from `i` to the DTLS port of `a`.
fn to_a(datagram: &[u8]) -> Vec<u8> {
    (in_udp("i", "a", V4, 6636) / raw(datagram)).packet.bytes()
}

/// A lab in which every session counts as up, as in `trace` and `replay`.
fn assumed(changes: &str) -> Lab {
    let mut lab = Lab::new(&all_of(&[ALL_DTLS, changes]).replace("DIR", "/nowhere"));
    NODES.into_iter().for_each(|node| lab.engine(node).assume_sessions());
    lab
}
