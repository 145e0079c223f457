//! A worker's end of a kernel interface.

use std::sync::Arc;

use super::counters::Tally;
use super::wiring::Wired;
use crate::BURST;
use crate::DropReason;
use crate::dpdk::{Burst, Inbound, Mbuf, PacketSocket, Pool};
use crate::offload::Unfinished;

/// Where a VLAN tag goes: after the two MAC addresses.
const TAG_AT: usize = 12;

pub struct KernelRx {
    pub socket: Arc<PacketSocket>,
    inbound: Inbound,
    /// One message may give more frames than a burst holds. These say which is next.
    message: usize,
    segment: usize,
}

impl KernelRx {
    pub fn new(socket: Arc<PacketSocket>) -> Self {
        Self { socket, inbound: Inbound::default(), message: 0, segment: 0 }
    }

    #[inline(never)]
    pub fn receive(&mut self, &Wired { port, pool, .. }: &Wired, burst: &mut Burst, tally: &Tally) -> bool {
        if self.inbound.get(self.message).is_none() {
            self.socket.receive(&mut self.inbound);
            self.message = 0;
        }
        let busy = self.inbound.get(self.message).is_some();
        let mut places = BURST - burst.len();
        while let Some(message) = self.inbound.get(self.message) {
            let parsed = if message.truncated {
                Err(DropReason::TooBig)
            } else {
                Unfinished::parse(message.offloads, message.frame)
            };
            match parsed {
                Err(reason) => tally.refused(port, message.frame.len(), reason),
                Ok(frames) => {
                    while let Some(len) = frames.wire_len(self.segment) {
                        let Some(left) = places.checked_sub(1) else { return true };
                        match build(pool, &frames, self.segment, len, message.tag) {
                            Ok(mbuf) => burst.push(mbuf),
                            Err(reason) => tally.refused(port, len, reason),
                        }
                        (places, self.segment) = (left, self.segment + 1);
                    }
                }
            }
            (self.message, self.segment) = (self.message + 1, 0);
        }
        busy
    }
}

fn build(
    pool: Pool,
    frames: &Unfinished,
    index: usize,
    len: usize,
    tag: Option<[u8; 4]>,
) -> Result<Mbuf, DropReason> {
    let tag = tag.as_ref().filter(|_| len >= TAG_AT).map_or(&[][..], |tag| tag);
    let mut mbuf = pool.take().ok_or(DropReason::NoBuffer)?;
    let out = mbuf.resize(tag.len() + len).map_err(|_| DropReason::TooBig)?;
    frames.write(index, &mut out[tag.len()..])?;
    if !tag.is_empty() {
        out.copy_within(tag.len()..tag.len() + TAG_AT, 0);
        out[TAG_AT..TAG_AT + tag.len()].copy_from_slice(tag);
    }
    Ok(mbuf)
}

/// Leaves in `burst` the frames that the kernel did not take.
#[inline(never)]
pub fn transmit(socket: &PacketSocket, burst: &mut Burst) {
    let mut refused = 0;
    while let Some(rest) = burst.get(refused..).filter(|rest| !rest.is_empty()) {
        match socket.send(rest) {
            Ok(sent @ 1..) => drop(burst.drain(refused..refused + sent)),
            // These are faults of the one frame. Any other would meet the next frame too.
            Err(nix::Error::EMSGSIZE | nix::Error::EINVAL) => refused += 1,
            _ => return,
        }
    }
}
