//! Forwarding a whole burst.

use super::Forwarder;
use crate::{Millis, Packet, PortId, Tables, Verdict};

impl Forwarder {
    /// Forwards frames that arrived on `port`. If all leave by one port it returns that;
    /// otherwise each frame's verdict is in `verdicts`, which must be as long as `packets`.
    pub fn forward_burst<P: Packet>(
        &mut self,
        tables: &Tables,
        port: PortId,
        packets: &mut [P],
        verdicts: &mut [Verdict],
        now: Millis,
    ) -> Option<PortId> {
        for (packet, verdict) in packets.iter_mut().zip(&mut *verdicts) {
            let mut frame = packet.frame();
            *verdict = self.forward(tables, port, &mut frame, now);
            let bounds = frame.bounds();
            packet.set_bounds(bounds);
        }
        match verdicts.get(..packets.len())? {
            [Verdict::Send(port), rest @ ..] if rest.iter().all(|other| *other == Verdict::Send(*port)) => {
                Some(*port)
            }
            _ => None,
        }
    }
}
