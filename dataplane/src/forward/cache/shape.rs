//! The layout of a frame's headers, and the checks that no table can stand in for: lengths and checksums.

use super::describe::{Description, Mask};
use super::entries::Link;
use super::lookup::{Lookup, Words};
use super::view::{HEADERS_LEN, IpPayload, View};
use crate::PortId;
use crate::cpu::{Isa, unlikely};
use crate::tables::{Incoming, Pattern};
use crate::wire::checksum::Checksum;
use crate::wire::ip::protocol;
use crate::wire::mpls::{EntropyLabel, Entry};
use crate::wire::{ethernet, ipv4, ipv6, read};

#[derive(Clone)]
pub struct Shape {
    pub pattern: HeaderPattern,
    /// Its mask also has the bits that the first lookup reads.
    pub pattern_with_key: HeaderPattern,
    pub port: PortId,
    pub layout: Layout,
    pub first_lookup: Lookup,
    /// It leads to the first lookup.
    pub root: Link,
}

/// Bits of a frame's first 128 bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct HeaderPattern {
    chunks: [Pattern<32>; 4],
    /// The chunks after so many ask for nothing.
    len: u8,
}

/// Offsets are those in the frame, and 0 where there is no such header.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Layout {
    pub outermost: Outermost,
    pub payload_is_v6: bool,
    pub payload_at: u8,
    /// The tunnel's IP header.
    pub tunnel_at: u8,
    pub has_udp: bool,
    pub has_udp_checksum: bool,
    /// The tunnel is Geneve, whose fields no marking policy copies.
    pub is_from_appliance: bool,
    pub entropy_at: u8,
    pub context_at: u8,
}

/// What follows the Ethernet header.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Outermost {
    #[default]
    Payload,
    /// Labels or an NSH.
    Chain,
    Ipv4Tunnel,
    Ipv6Tunnel,
}

impl HeaderPattern {
    fn new(view: View, mask: &Mask) -> Self {
        let (bytes, masks) = (view.get::<HEADERS_LEN>(0).as_chunks().0, mask.as_chunks().0);
        let len = masks.iter().rposition(|mask| *mask != [0; 32]).map_or(0, |last| last as u8 + 1);
        Self { chunks: std::array::from_fn(|n| Pattern::new(&bytes[n], &masks[n])), len }
    }

    /// It asks for the same bits, as this frame has them.
    #[inline(always)]
    pub fn with_bits_of(&self, view: View) -> Self {
        let [a, b, c, d] = &self.chunks;
        let chunks = [
            a.with_bits_of(view.get(0)),
            b.with_bits_of(view.get(32)),
            c.with_bits_of(view.get(64)),
            d.with_bits_of(view.get(96)),
        ];
        Self { chunks, ..*self }
    }

    /// `outermost` is a hint, which spares asking for chunks that such a pattern always has.
    #[inline(always)]
    pub fn fits(&self, isa: impl Isa, view: View, outermost: Outermost) -> bool {
        let least = match outermost {
            Outermost::Payload | Outermost::Chain => 1,
            Outermost::Ipv4Tunnel => 2,
            Outermost::Ipv6Tunnel => 3,
        };
        let ends = |n: u8| n >= least && n >= self.len;
        self.chunk_fits(isa, view, 0)
            && (ends(1)
                || self.chunk_fits(isa, view, 1)
                    && (ends(2)
                        || self.chunk_fits(isa, view, 2) && (ends(3) || self.chunk_fits(isa, view, 3))))
    }

    #[inline(always)]
    fn chunk_fits(&self, isa: impl Isa, view: View, n: u8) -> bool {
        self.chunks[usize::from(n)].fits_at(isa, view.get(32 * n), 0)
    }
}

impl Shape {
    pub fn new(port: PortId, view: View, found: &Description, first_lookup: Lookup) -> Self {
        let mut with_key = found.pattern;
        if let Lookup::Bits(words) = first_lookup {
            words.mark(&mut with_key);
        }
        let [pattern, pattern_with_key] =
            [&found.pattern, &with_key].map(|mask| HeaderPattern::new(view, mask));
        Self { pattern, pattern_with_key, port, layout: found.layout, first_lookup, root: Link::default() }
    }

    /// What the first lookup reads, if it reads bits.
    #[inline(always)]
    pub fn first_words(&self) -> Option<&Words> {
        if let Lookup::Bits(words) = &self.first_lookup { Some(words) } else { None }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.layout, &self.pattern, self.first_lookup) == (other.layout, &other.pattern, other.first_lookup)
    }

    /// A frame may fit several shapes, such as four labels with an entropy label among them and any four labels.
    /// Its own is the one that asks most.
    pub fn specificity(&self) -> u32 {
        self.pattern.chunks.iter().map(Pattern::bits).sum()
    }
}

impl Layout {
    /// The payload of a frame of `len` bytes that fits, if all the lengths agree. It calls `is_padded` if more follows.
    #[inline(always)]
    pub fn payload<'a, const V6: bool>(
        &self,
        view: View<'a>,
        len: usize,
        is_padded: impl FnOnce(),
    ) -> Option<IpPayload<'a, V6>> {
        let mut payload = IpPayload::new(view, self.payload_at)?;
        if payload.end != len {
            unlikely();
            (payload.end < len && len <= ethernet::MAX_PADDED_LEN).then(is_padded)?;
        }
        let word = |at: usize| read(view.get::<64>(self.tunnel_at), at).map_or(0, u16::from_be_bytes);
        let tunnel_len = (payload.end as u16).wrapping_sub(self.tunnel_at.into());
        let after = |header_len: usize| tunnel_len.wrapping_sub(header_len as u16);
        let udp_agrees = |udp_at: usize| !self.has_udp || word(udp_at + 4) == after(udp_at);
        match self.outermost {
            Outermost::Payload => return Some(payload),
            Outermost::Chain => {}
            Outermost::Ipv4Tunnel => (word(2) == tunnel_len && udp_agrees(ipv4::HEADER_LEN)).then_some(())?,
            Outermost::Ipv6Tunnel => {
                (word(4) == after(ipv6::HEADER_LEN) && udp_agrees(ipv6::HEADER_LEN)).then_some(())?;
            }
        }
        if self.entropy_at != 0 {
            payload.entropy = Some(EntropyLabel::new(Entry::from_bytes(*view.get(self.entropy_at)).label())?);
        }
        Some(payload)
    }

    /// For the outermost IP header.
    #[inline(always)]
    pub fn has_valid_ip_checksum<const V6: bool>(&self, payload: IpPayload<V6>) -> bool {
        match self.outermost {
            Outermost::Payload => payload.has_valid_checksum(),
            Outermost::Ipv4Tunnel => Checksum::header_is_valid(*payload.view.get(self.tunnel_at)),
            Outermost::Chain | Outermost::Ipv6Tunnel => true,
        }
    }

    /// For a tunnel packet that ends at `end`. The device may have verified it.
    #[inline(always)]
    pub fn has_valid_udp_checksum(&self, isa: impl Isa, view: View, end: usize, is_verified: bool) -> bool {
        // The addresses lie right before the datagram.
        let (addresses_at, addresses_len) =
            if self.outermost == Outermost::Ipv6Tunnel { (8, 32) } else { (12, 8) };
        let at = usize::from(self.tunnel_at) + addresses_at;
        let Some(summed) = view.bytes(at, end) else { return false };
        let sum = Checksum::default()
            .word(protocol::UDP.into())
            .word(summed.len().wrapping_sub(addresses_len) as u16);
        read(view.get::<64>(self.tunnel_at), addresses_at + addresses_len + 6) != Ok([0; 2])
            && (is_verified || sum.plus(isa.sum(summed)).is_valid())
    }

    /// What a marking policy may copy from the tunnel's headers.
    #[inline(always)]
    pub fn incoming(&self, view: View) -> Incoming {
        let header = view.get::<64>(self.tunnel_at);
        let first = read(header, 0).map_or(0, u32::from_be_bytes);
        let (tos, flow_label, udp_at) = match self.outermost {
            _ if self.is_from_appliance => return Incoming::default(),
            Outermost::Payload | Outermost::Chain => return Incoming::default(),
            Outermost::Ipv4Tunnel => (first >> 16, None, ipv4::HEADER_LEN),
            Outermost::Ipv6Tunnel => (first >> 20, Some(first & 0xf_ffff), ipv6::HEADER_LEN),
        };
        let source_port = read(header, udp_at).ok().filter(|_| self.has_udp).map(u16::from_be_bytes);
        Incoming { tos: Some(tos as u8), tc: None, source_port, flow_label }
    }
}
