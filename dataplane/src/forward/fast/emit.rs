//! The point of no return. Each function here gets a view that ends with the payload, and what replaces its first
//! bytes. It checks that this fits the way out, and only then writes.

use super::{Fast, Sent, View};
use crate::cpu::Isa;
use crate::forward::send::Fields;
use crate::tables::{Encap, Shape};
use crate::wire::ethernet::ethertype;
use crate::wire::ip::ecn;
use crate::wire::mpls::EntropyLabel;
use crate::wire::{ipv4, ipv6, udp, write};

/// What an outer header takes from its payload.
#[derive(Clone, Copy)]
pub struct Inner {
    pub tos: u8,
    pub entropy: EntropyLabel,
}

impl<I: Isa> Fast<'_, I> {
    /// For an `encap` of any shape.
    #[inline(always)]
    pub(super) fn emit<const N: usize>(
        &mut self,
        mut view: View,
        head: [u8; N],
        encap: &Encap,
        inner: Inner,
    ) -> Option<Sent> {
        if matches!(encap.shape, Shape::Udp4 | Shape::Udp4Plus) {
            let (room, rest) = self.commit(view, head, encap)?;
            copy_ending::<{ Shape::PLUS_LEN }>(room, encap);
            let tunnel_len = usize::from(encap.len.wrapping_sub(encap.ip_at));
            if let Some(ip) = room.get_mut(View::ROOM.wrapping_sub(tunnel_len)..)
                && let Some(ip) = ip.first_chunk_mut::<{ ipv4::HEADER_LEN + udp::HEADER_LEN }>()
            {
                encap.complete_udp4(ip, tunnel_len + rest.len(), Fields::plain(inner.tos, inner.entropy));
            }
            Some(Sent::new(encap.len, rest))
        } else if encap.shape == Shape::Udp6 {
            let (room, rest) = self.commit(view, head, encap)?;
            copy_ending::<{ View::ROOM }>(room, encap);
            let ip = &mut room[View::ROOM - ipv6::HEADER_LEN - udp::HEADER_LEN..];
            encap.complete_udp6(ip, rest, Fields::plain(inner.tos, inner.entropy));
            Some(Sent::new(encap.len, rest))
        } else if encap.shape != Shape::Other {
            self.commit(view.again(), head, encap)?;
            apart!(self.finish_long(view, encap, inner))
        } else {
            None
        }
    }

    #[inline(always)]
    pub(super) fn emit_short<const N: usize>(
        &mut self,
        view: View,
        head: [u8; N],
        encap: &Encap,
    ) -> Option<Sent> {
        let (room, rest) = self.commit(view, head, encap)?;
        copy_ending::<{ Shape::SHORT_LEN }>(room, encap);
        Some(Sent::new(encap.len, rest))
    }

    /// For an `encap` that is an Ethernet header alone, before an IP packet.
    #[inline(always)]
    pub(super) fn emit_bare<const V6: bool>(&mut self, view: View, encap: &Encap) -> Option<Sent> {
        let (room, rest) = self.commit(view, [], encap)?;
        copy_ending::<{ Shape::SHORT_LEN }>(room, encap);
        write(room, View::ROOM - 2, if V6 { ethertype::IPV6 } else { ethertype::IPV4 }.to_be_bytes());
        Some(Sent::new(encap.len, rest))
    }

    #[inline(always)]
    fn commit<'v, const N: usize>(
        &mut self,
        view: View<'v>,
        head: [u8; N],
        encap: &Encap,
    ) -> Option<(&'v mut [u8; View::ROOM], &'v mut [u8])> {
        let (room, rest) = view.split().filter(|(_, rest)| rest.len() <= encap.room.into())?;
        *rest.first_chunk_mut()? = head;
        self.exit = encap.port;
        Some((room, rest))
    }

    /// Follows [`Self::commit`], and so cannot fail.
    #[inline(always)]
    fn finish_long(&mut self, view: View, encap: &Encap, Inner { tos, entropy }: Inner) -> Option<Sent> {
        let (room, rest) = view.split()?;
        let fields = Fields::plain(encap.dscp.map_or(tos, |dscp| dscp << 2 | tos & ecn::MASK), entropy);
        *room = encap.tail;
        encap.set_entropy_labels(room, entropy);
        let ip = room.get_mut(View::ROOM + usize::from(encap.ip_at) - usize::from(encap.len)..)?;
        encap.complete(ip, rest, fields);
        Some(Sent::new(encap.len, rest))
    }
}

/// Copies the header's last `N` bytes, and with a shorter header whatever precedes it.
#[inline(always)]
pub fn copy_ending<const N: usize>(room: &mut [u8], encap: &Encap) {
    if let (Some(room), Some(ending)) = (room.last_chunk_mut::<N>(), encap.tail.last_chunk()) {
        *room = *ending;
    }
}
