//! The layout of a frame's headers, and the checks that no table can stand in for: lengths and checksums.

use super::describe::Description;
use super::entries::Link;
use super::lookup::Lookup;
use super::view::{HEADERS_LEN, IpPayload, View};
use crate::PortId;
use crate::cpu::Isa;
use crate::tables::{Incoming, Pattern};
use crate::wire::checksum::Checksum;
use crate::wire::ip::protocol;
use crate::wire::mpls::{EntropyLabel, Entry};
use crate::wire::{ethernet, ipv6};

/// Offsets are those in the frame, and 0 where there is no such header.
#[derive(Clone)]
pub struct Shape {
    patterns: [Pattern<64>; HEADERS_LEN / 64],
    /// The second pattern asks for something.
    is_long: bool,
    pub port: PortId,
    pub layout: Layout,
    pub first_lookup: Lookup,
    pub root: Link,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Layout {
    pub payload_at: u8,
    pub payload_is_v6: bool,
    /// The tunnel's IP header.
    pub tunnel_at: u8,
    pub tunnel_is_v6: bool,
    pub udp_at: u8,
    pub has_udp_checksum: bool,
    /// Nothing but Ethernet precedes the payload.
    pub is_bare: bool,
    /// The tunnel is Geneve, whose fields no marking policy copies.
    pub is_from_appliance: bool,
    pub entropy_at: u8,
    pub context_at: u8,
}

impl Shape {
    pub fn new(port: PortId, view: View, found: &Description, first_lookup: Lookup) -> Self {
        let [bytes, mask] = [view.get::<HEADERS_LEN>(0), &found.pattern].map(|bytes| bytes.as_chunks().0);
        Self {
            patterns: std::array::from_fn(|half| Pattern::new(&bytes[half], &mask[half])),
            is_long: mask[1] != [0; 64],
            port,
            layout: found.layout,
            first_lookup,
            root: Link::default(),
        }
    }

    #[inline(always)]
    pub fn fits(&self, isa: impl Isa, view: View) -> bool {
        self.patterns[0].fits(isa, view.get(0)) && (!self.is_long || self.patterns[1].fits(isa, view.get(64)))
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.layout, &self.patterns, self.first_lookup)
            == (other.layout, &other.patterns, other.first_lookup)
    }

    /// A frame may fit several shapes, such as four labels with an entropy label among them and any four labels.
    /// Its own is the one that asks most.
    pub fn specificity(&self) -> u32 {
        self.patterns.iter().map(Pattern::bits).sum()
    }
}

impl Layout {
    /// The payload of a frame that fits, if all the lengths agree.
    #[inline(always)]
    pub fn payload<'a, const V6: bool>(&self, view: View<'a>) -> Option<IpPayload<'a, V6>> {
        let mut payload = IpPayload::new(view, self.payload_at)?;
        let end = payload.end();
        if end != view.len && (end > view.len || view.len > ethernet::MAX_PADDED_LEN) {
            return None;
        }
        if self.tunnel_at != 0 {
            let header: &[u8; 6] = view.get(self.tunnel_at);
            let stated = match self.tunnel_is_v6 {
                false => usize::from(u16::from_be_bytes([header[2], header[3]])),
                true => usize::from(u16::from_be_bytes([header[4], header[5]])) + ipv6::HEADER_LEN,
            };
            let udp_end = usize::from(self.udp_at) + view.word(self.udp_at.wrapping_add(4));
            if usize::from(self.tunnel_at) + stated != end || (udp_end != end && self.udp_at != 0) {
                return None;
            }
        }
        if self.entropy_at != 0 {
            payload.entropy = Some(EntropyLabel::new(Entry::from_bytes(*view.get(self.entropy_at)).label())?);
        }
        Some(payload)
    }

    /// Whether the outermost IP header's checksum is right, and a tunnel's UDP checksum unless the device has said so.
    #[inline(always)]
    pub fn is_intact<const V6: bool>(&self, payload: IpPayload<V6>, udp_is_verified: bool) -> bool {
        let view = payload.view;
        if self.tunnel_at == 0 {
            return !self.is_bare || payload.has_valid_checksum();
        }
        if !self.tunnel_is_v6 && !Checksum::header_is_valid(*view.get(self.tunnel_at)) {
            return false;
        }
        if !self.has_udp_checksum {
            return true;
        }
        // The addresses lie right before the datagram.
        let (udp_at, addresses) = (usize::from(self.udp_at), if self.tunnel_is_v6 { 32 } else { 8 });
        let sum = Checksum::default().word(protocol::UDP.into()).word((payload.end() - udp_at) as u16);
        view.word(self.udp_at.wrapping_add(6)) != 0
            && (udp_is_verified
                || sum.with(view.bytes(udp_at.wrapping_sub(addresses), payload.end())).is_valid())
    }

    /// What a marking policy may copy from the tunnel's headers.
    #[inline(always)]
    pub fn incoming(&self, view: View) -> Incoming {
        if self.is_from_appliance {
            return Incoming::default();
        }
        let first = Some(u32::from_be_bytes(*view.get(self.tunnel_at))).filter(|_| self.tunnel_at != 0);
        Incoming {
            tos: first.map(|word| (word >> if self.tunnel_is_v6 { 20 } else { 16 }) as u8),
            tc: None,
            source_port: (self.udp_at != 0).then(|| view.word(self.udp_at) as u16),
            flow_label: first.filter(|_| self.tunnel_is_v6).map(|word| word & 0xf_ffff),
        }
    }
}
