//! The flows under which the proxy keeps a packet's state. A function may reassemble a datagram, or cut it anew.

use super::{Observer, Pass, Stop};
use crate::DropReason;
use crate::tables::Function;
use crate::wire::flow::{Flow, Ports};
use crate::wire::packet_flow::PacketFlow;

/// A datagram or an ICMP error has state of its own, which is needed only while the function works on it.
const BRIEF_MS: u64 = 2000;

impl<O: Observer> Pass<'_, O> {
    /// Each with the lifetime of its state. A fragment is known by its datagram, and a first one by its flow too.
    pub(super) fn flows_to_save(&mut self) -> Result<impl Iterator<Item = (Flow, u64)> + use<O>, DropReason> {
        let (_, own) = self.inner_packet().ok_or(DropReason::Malformed)?;
        let packet = self.packet_flow().filter(|_| !own.is_later_fragment());
        let (lasting, brief) = (self.compiled.proxy_timeout_ms, self.compiled.proxy_timeout_ms.min(BRIEF_MS));
        let flow =
            packet.map(|packet| (state_flow(&packet), if packet.is_error() { brief } else { lasting }));
        Ok(flow.into_iter().chain(own.fragment.map(|_| (own, brief))))
    }

    /// The flow of a packet from `function` that has no state by its datagram. Nothing may have been pushed.
    pub(super) fn returned_flow(
        &mut self,
        function: &Function,
        needs_ports: bool,
    ) -> Result<PacketFlow, Stop> {
        self.fragment.site = function.meter;
        self.await_first_fragment(|_, _| needs_ports)?;
        Ok(self.packet_flow().ok_or(DropReason::Malformed)?)
    }
}

/// The flow that a whole datagram has its state under. An ICMP error must not touch that of the flow which it quotes,
/// nor of pings and other errors between its own addresses, so a digest of its quote stands in for ports.
pub(super) fn state_flow(packet: &PacketFlow) -> Flow {
    let Some(reply) = &packet.reply else { return packet.own.flow };
    let digest = reply.flow.directed_hash() as u32 | 1;
    Flow { ports: Some(Ports::from_bytes(digest.to_be_bytes())), ..packet.own.flow }
}
