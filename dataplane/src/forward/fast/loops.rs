//! One loop for each port role. It holds the role's [usual](super::usual) frame with IPv4, and calls out for the rest.

use super::usual::Left;
use super::window::Window;
use super::{Fast, View};
use crate::cpu::{Isa, rare};
use crate::forward::BURST;
use crate::tables::{LinkLen, Role};
use crate::wire::mpls::UNIT_LEN;
use crate::{Frame, Packet, PortId};

type Exits = [PortId; BURST];

const UNTAGGED: usize = LinkLen::Untagged as usize;
const TAGGED: usize = LinkLen::Tagged as usize;

impl<I: Isa> Fast<'_, I> {
    /// Forwards `packets` from the one at `from` on, and notes their ports. Returns the index at which it stops.
    #[inline(always)]
    pub fn run<P: Packet>(&mut self, packets: &mut [P], exits: &mut Exits, from: usize) -> usize {
        macro_rules! each {
            ($usual:ident $(::<$v6:tt>)? ($($link:expr)?), $other:ident) => {
                self.isa.call(self, packets, exits, from, #[inline(always)] |fast, packets, exits, from| {
                    fast.each(
                        packets,
                        exits,
                        from,
                        #[inline(always)] |fast, packet| fast.$usual $(::<$v6>)? (packet.frame() $(, $link)?),
                        #[inline(always)] |fast, packet| apart!(fast.$other(packet)),
                    )
                })
            };
        }
        match (self.role, self.link_len) {
            (Role::Service, _) => each!(usual_from_function::<false>(), other_from_function),
            (Role::Core, LinkLen::Untagged) => each!(usual_from_node(UNTAGGED), other_from_node),
            (Role::Core, LinkLen::Tagged) => each!(usual_from_node(TAGGED), other_from_node),
            (Role::Edge, LinkLen::Untagged) => {
                each!(usual_from_outside::<false>(UNTAGGED), other_from_outside)
            }
            (Role::Edge, LinkLen::Tagged) => each!(usual_from_outside::<false>(TAGGED), other_from_outside),
        }
    }

    #[inline(always)]
    fn each<P: Packet>(
        &mut self,
        packets: &mut [P],
        exits: &mut Exits,
        from: usize,
        usual: impl Fn(&mut Self, &mut P) -> Option<Left>,
        other: impl Fn(&mut Self, &mut P) -> Option<PortId>,
    ) -> usize {
        let len = packets.len().min(BURST);
        let from = from.min(len);
        let mut rest = packets[from..len].iter_mut().zip(&mut exits[from..len]);
        while let Some((packet, exit)) = rest.next() {
            *exit = if let Some(left) = usual(self, packet) {
                left.apply(packet)
            } else {
                rare();
                let Some(port) = other(self, packet) else { return len - rest.len() - 1 };
                port
            };
        }
        len
    }

    #[inline(always)]
    fn other_from_node(&mut self, packet: &mut impl Packet) -> Option<PortId> {
        let at = usize::from(self.opened);
        if at != 0
            && is_ipv6_at(packet, at + UNIT_LEN)
            && let Some(port) = apart!(self.ipv6_from_node(&mut *packet, at))
        {
            return Some(port);
        }
        let checksum_verified = at == 0 && packet.l4_checksum_verified();
        let view = self.view_of(packet)?;
        self.core_frame(view, at, checksum_verified)?.apply(packet);
        Some(self.exit)
    }

    #[inline(always)]
    fn other_from_function(&mut self, packet: &mut impl Packet) -> Option<PortId> {
        let may_be_ipv6 = is_ipv6_at(packet, UNTAGGED + UNIT_LEN) || is_ipv6_at(packet, TAGGED + UNIT_LEN);
        if may_be_ipv6 && let Some(port) = apart!(self.ipv6_from_function(&mut *packet)) {
            return Some(port);
        }
        let view = self.view_of(packet)?;
        self.service_frame(view)?.apply(packet);
        Some(self.exit)
    }

    #[inline(always)]
    fn other_from_outside(&mut self, packet: &mut impl Packet) -> Option<PortId> {
        if let Some(left) = self.usual_from_outside::<true>(packet.frame(), self.link_len.get()) {
            return Some(left.apply(packet));
        }
        let view = self.view_of(packet)?;
        self.edge_frame(view)?.apply(packet);
        Some(self.exit)
    }

    #[inline(always)]
    fn ipv6_from_node(&mut self, packet: &mut impl Packet, at: usize) -> Option<PortId> {
        let arrived = packet.frame().len();
        Some(self.pass_on::<true>(Window::new(packet.frame())?, at, arrived)?.apply(packet))
    }

    #[inline(always)]
    fn ipv6_from_function(&mut self, packet: &mut impl Packet) -> Option<PortId> {
        Some(self.usual_from_function::<true>(packet.frame())?.apply(packet))
    }

    #[inline(always)]
    fn view_of<'p>(&mut self, packet: &'p mut impl Packet) -> Option<View<'p>> {
        let frame = packet.frame();
        self.arrived = frame.len();
        View::new(frame)
    }
}

/// A guess, by the version alone.
#[inline(always)]
fn is_ipv6_at(packet: &mut impl Packet, at: usize) -> bool {
    let buffer = packet.frame().into_buffer();
    buffer.get(Frame::HEADROOM + at).is_some_and(|first| first >> 4 == 6)
}
