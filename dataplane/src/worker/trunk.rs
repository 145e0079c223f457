//! A trunk's frames come and go in mixed bursts. Each is counted on the port that its tag names.

use arrayvec::ArrayVec;

use super::counters::Tally;
use crate::dpdk::{Burst, Mbuf};
use crate::tables::{Compiled, Trunk};
use crate::{BURST, PortId};

#[inline(never)]
pub fn count_received(trunk: &Trunk, burst: &Burst, tally: &Tally) {
    burst.iter().for_each(|mbuf| tally.received(trunk.port_of(mbuf.bytes()), 1, mbuf.wire_len().into()));
}

/// Counts the frames that `send` takes out of `burst`.
#[inline(never)]
pub fn count_sent(trunk: &Trunk, burst: &mut Burst, tally: &Tally, send: impl FnOnce(&mut Burst)) {
    let measure = |mbuf: &Mbuf| (trunk.port_of(mbuf.bytes()), mbuf.wire_len());
    let mut sent = [(PortId(0), 0); BURST];
    sent.iter_mut().zip(burst.iter()).for_each(|(place, mbuf)| *place = measure(mbuf));
    let mut sent = ArrayVec::from(sent);
    sent.truncate(burst.len());
    send(burst);
    for left in burst.iter().rev().map(measure) {
        sent.iter().rposition(|&frame| frame == left).map(|at| sent.swap_pop(at));
    }
    sent.iter().for_each(|&(port, len)| tally.sent(port, 1, len.into()));
}

/// Moves the frames that are of the first one's bundle to the empty `taken`, in order, and returns that bundle.
#[inline(never)]
pub fn take_bundle(
    compiled: &Compiled,
    trunk: &Trunk,
    burst: &mut Burst,
    taken: &mut Burst,
) -> Option<PortId> {
    let bundle_of =
        |mbuf: &Mbuf| compiled.ports.get(trunk.port_of(mbuf.bytes()).index()).map(|port| port.bundle);
    let bundle = bundle_of(burst.first()?);
    for mbuf in std::mem::take(burst).drain(..) {
        if bundle_of(&mbuf) == bundle { taken.push(mbuf) } else { burst.push(mbuf) }
    }
    Some(bundle.unwrap_or_default())
}
