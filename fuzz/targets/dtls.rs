//! Datagrams for the DTLS port: the record parser, a worker with a session's keys, and both ends of a handshake.

#![no_main]

use std::cell::RefCell;
use std::time::Duration;

use chainring_control::dtls::{Credentials, Endpoint, Inbox};
use chainring_fuzz::support::*;
use dataplane::wire::dtls::{Contents, HEADER_LEN, OVERHEAD, Record};

const ENDS: [&str; 2] = ["i", "a"];

/// The lab's `i` sends to `a`.
struct World {
    lab: Lab,
    ends: [(Endpoint, Inbox); 2],
    now: Duration,
    /// That of the last handshake of `i`.
    client_port: u16,
}

thread_local! {
    static WORLD: RefCell<World> = RefCell::new(World::new());
}

impl World {
    fn new() -> Self {
        let key = std::env::temp_dir().join(format!("chainring-fuzz-{}.psk", std::process::id()));
        std::fs::write(&key, "a key that no input knows").expect("a temporary file");
        let dtls = format!("dtls: {{psk-file: {}, renew: 1m}}", key.display());
        let mut lab = Lab::new(&format!("nodes: {{i: {{{dtls}}}, a: {{tunnel: mpls-dtls, {dtls}}}}}"));
        let ends = ENDS.map(|node| {
            let (mut endpoint, inbox) = (Endpoint::default(), lab.engine(node).dtls_inbox());
            endpoint.configure(inbox.plans.recv().expect("the first plan"));
            let settings = lab.domain.nodes[node].dtls.as_ref().expect("it has `dtls`");
            endpoint.set_credentials(Credentials::load(settings).expect("a usable key"));
            (endpoint, inbox)
        });
        std::fs::remove_file(key).expect("the file is there");
        let mut world = Self { lab, ends, now: Duration::ZERO, client_port: 0 };
        (0..8).for_each(|_| world.step());
        assert_eq!(world.lab.chain_of(&payload()), ["a1", "b1"]);
        world
    }

    /// Each end serves what it has got, and its frames reach the other.
    fn step(&mut self) {
        self.now += Duration::from_millis(10);
        for (at, (endpoint, inbox)) in self.ends.iter_mut().enumerate() {
            inbox.replies.try_iter().for_each(|datagram| endpoint.reply(&datagram, self.now));
            inbox.requests.try_iter().for_each(|datagram| endpoint.request(&datagram, self.now));
            endpoint.tick(self.now);
            let engine = self.lab.engine(ENDS[at]);
            endpoint.take_output().into_iter().for_each(|output| engine.dtls_output(output, self.now));
            for (_, frame) in std::iter::from_fn(|| engine.next_frame()).collect::<Vec<_>>() {
                if at == 0 {
                    self.client_port = big_endian(&frame[34..36]) as u16;
                }
                self.lab.receive(ENDS[1 - at], "core", &frame);
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, datagram)) = input.split_first() else { return };
    let lengths = Record::all(datagram).map(|record| {
        let _ = (record.nonce(), record.client_random());
        HEADER_LEN + record.body.len()
    });
    let lengths: Vec<_> = lengths.collect();
    assert!(lengths.iter().sum::<usize>() <= datagram.len());
    if Contents::of(datagram) == Ok(Contents::Data) {
        assert!(lengths == [datagram.len()] && datagram.len() >= OVERHEAD);
    }

    WORLD.with_borrow_mut(|world| {
        let port = if choice & 2 == 0 { world.client_port } else { 40_000 };
        let outer = match choice & 1 {
            0 => in_ip("i", "a", V4) / udp(port, 6636),
            _ => in_ip("a", "i", V4) / udp(6636, port),
        };
        let outcome = world.lab.send(&(outer / raw(datagram)));
        assert!(outcome.sent.iter().all(|(port, _)| *port == "core"), "a forged record has passed");
        world.step();
    });
});
