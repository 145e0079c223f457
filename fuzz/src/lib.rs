//! Frames for the nodes of the forwarding tests' lab, with the invariants that those tests hold.
//!
//! An input is one byte that picks a domain and a node, and then the frame.

pub mod host;
#[allow(dead_code)]
#[path = "../../control/tests/host/packets.rs"]
mod packets;
#[allow(dead_code, clippy::len_without_is_empty)]
#[path = "../../control/tests/forwarding/support/mod.rs"]
pub mod support;

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use chainring_control::compile::Live;
use dataplane::{Buffer, Forwarder, Millis, Packet as _, Tables, Verdict, Verdicts};
use support::{Arrival, Damage, Lab, NODES, Variant, port_id};

pub const VARIANTS: u8 = 8;
const MEND: u8 = 0x80;

struct World {
    lab: Lab,
    tables: HashMap<&'static str, Tables>,
}

thread_local! {
    /// Starting a node takes far longer than a frame does, so they last. Their clocks age their state.
    static WORLDS: RefCell<HashMap<u8, World>> = RefCell::default();
}

pub fn variant(number: u8) -> Variant {
    let byte = |knob: usize| (usize::from(number) * (knob * knob + 7) / 3 % 251) as u8;
    Variant(std::array::from_fn(byte), std::array::from_fn(|knob| byte(32 + knob)))
}

/// The input that gives `arrival` to a node of this variant.
pub fn input(variant: u8, arrival: &Arrival) -> Vec<u8> {
    let node = support::number(arrival.node) as u8 - 1;
    [&[MEND | (node * VARIANTS) | variant], &arrival.bytes[..]].concat()
}

pub fn receive(port: &'static str, input: &[u8]) {
    let Some((&choice, frame)) = input.split_first() else { return };
    let node = NODES[usize::from(choice / VARIANTS) % NODES.len()];
    let mend = if choice & MEND == 0 { &[][..] } else { &[Damage::Mend] };
    let arrival = Arrival { node, port, bytes: frame.into() }.damaged(mend);
    WORLDS.with_borrow_mut(|worlds| {
        let start = |&number: &u8| World { lab: variant(number).lab(), tables: HashMap::new() };
        let World { lab, tables } = worlds.entry(choice % VARIANTS).or_insert_with_key(start);
        let link = || lab.engine(node).program().link(&Live::default());
        check_burst(tables.entry(node).or_insert_with(link), &arrival);
        lab.check_frame(&arrival);
        lab.node(node).advance(Duration::from_millis(1));
        if port == "lan" {
            lab.check_from_outside(arrival);
        }
    });
}

/// A burst of copies ends as they do on the plain path.
fn check_burst(tables: &Tables, arrival: &Arrival) {
    let (port, now, mut worker) = (port_id(arrival.port), Millis(0), Forwarder::new(0));
    let mut burst = vec![Buffer::new(&arrival.bytes); 5];
    let mut verdicts = Verdicts::default();
    worker.forward_burst(tables, port, &mut burst, &mut verdicts, now);
    // In-band packets take their entropy from a count in the forwarder, so this one must count along.
    let mut worker = Forwarder::new(0);
    for (at, from_burst) in burst.into_iter().enumerate() {
        let verdict = verdicts.get(at);
        let mut buffer = Buffer::new(&arrival.bytes);
        let mut frame = buffer.frame();
        assert_eq!(verdict, worker.forward(tables, port, &mut frame, now));
        assert!(
            matches!(verdict, Verdict::Drop(_) | Verdict::Consumed) || from_burst.bytes() == frame.bytes()
        );
    }
}
