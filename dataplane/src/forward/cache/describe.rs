//! Works out the shape of a frame that the slow path has forwarded.
//!
//! Each bit of the headers is in one of three sets.
//! - The *pattern* has those that say where things lie, and those that are the same in all frames for this node.
//! - The *key* has those that vary among classes: labels, the NSH, the tunnel's source, a function's MAC and VLAN,
//!   and on a trunk the VLAN and MAC of the port.
//! - *Free* are the MACs that no rule reads and a VLAN tag's priority; the tunnel's lengths, checksums, identification,
//!   TTL, DSCP, flow label and source port, GRE's key and sequence number, and the start of an opened DTLS record; the entropy label; an NSH's context;
//!   the values of Geneve options, which a lookup reads; and the IP payload but for its version, header length and fragment fields.

use super::recording::{Recording, TunnelLayout};
use super::shape::{Layout, Outermost};
use super::view::{HEADERS_LEN, View};
use crate::tables::{Port, Role};
use crate::wire::ethernet::{self, Ethernet, ethertype};
use crate::wire::ip::{ecn, protocol};
use crate::wire::ipv4::{self, FRAGMENT_OFFSET, MORE_FRAGMENTS};
use crate::wire::metadata::Triple;
use crate::wire::mpls::{ENTRY_LEN, Entry, Stack};
use crate::wire::nsh::{self, Nsh};
use crate::wire::{Carrier, Transport, gre, ipv6, udp, vxlan};

/// Some of the bits of a frame's start.
pub type Mask = [u8; HEADERS_LEN];

/// A frame's headers, sorted into pattern and key.
pub struct Description {
    pub layout: Layout,
    pub pattern: Mask,
    pub key: Mask,
}

impl Description {
    /// For a frame that began at `start` in its buffer. None for headers that only the slow path takes.
    pub fn new(view: View, port: &Port, recording: &Recording, start: usize) -> Option<Self> {
        let payload_at = recording.ending.as_ref()?.payload.start.checked_sub(start)?;
        let bytes = view.get::<HEADERS_LEN>(0);
        let mut found = Self { layout: Layout::default(), pattern: [0; HEADERS_LEN], key: [0; HEADERS_LEN] };
        let (mut kind, mut at) = found.ethernet(bytes, port)?;
        found.layout.outermost = if at == payload_at { Outermost::Payload } else { Outermost::Chain };
        if let Some(tunnel) = recording.tunnel {
            found.tunnel(bytes, at, tunnel)?;
            (kind, at) = (tunnel.ethertype, at + tunnel.len);
        }
        if kind == ethertype::MPLS {
            at = found.labels(bytes, at, recording.entropy_at.and_then(|at| at.checked_sub(start)))?;
        }
        if at < payload_at {
            at = found.nsh(bytes, at)?;
        }
        found.layout.payload_at = u8::try_from(at).ok().filter(|_| at == payload_at)?;
        found.layout.payload_is_v6 = found.ip(bytes, at)?;
        Some(found)
    }

    /// Whether a shape or its key fixes all of these bits of the byte at `at`.
    pub fn fixes(&self, at: usize, bits: u8) -> bool {
        self.pattern.get(at).zip(self.key.get(at)).is_some_and(|(pattern, key)| bits & !(pattern | key) == 0)
    }

    /// Returns the ethertype, and where the header ends.
    fn ethernet(&mut self, bytes: &[u8], port: &Port) -> Option<(u16, usize)> {
        let (header, rest) = Ethernet::parse(bytes).ok()?;
        let len = bytes.len() - rest.len();
        let (is_service, trunk) = (port.role == Role::Service, port.trunk.as_deref());
        mark(&mut self.pattern, 0, &[1])?;
        // A trunk may have more virtual routers than a port may have shapes.
        match (is_service, trunk.is_some_and(|trunk| trunk.macs_differ || header.dst != port.mac)) {
            (true, _) => mark(&mut self.key, 6, &[0xff; 6])?,
            (false, true) => mark(&mut self.key, 0, &[0xff; 6])?,
            (false, false) => mark(&mut self.pattern, 0, &[0xff; 6])?,
        }
        if len > ethernet::HEADER_LEN {
            mark(
                if is_service || trunk.is_some() { &mut self.key } else { &mut self.pattern },
                14,
                &[0x0f, 0xff],
            )?;
        }
        mark(&mut self.pattern, 12, &[0xff; 2])?;
        mark(&mut self.pattern, len - 2, &[0xff; 2])?;
        Some((header.ethertype, len))
    }

    /// An IP header without options that is no fragment. Returns whether it is IPv6.
    fn ip(&mut self, bytes: &[u8], at: usize) -> Option<bool> {
        const FRAGMENT: u16 = MORE_FRAGMENTS | FRAGMENT_OFFSET;
        let &[first, _, _, _, _, _, high, low] = bytes.get(at..)?.first_chunk()?;
        if first >> 4 == 6 {
            return mark(&mut self.pattern, at, &[0xf0]).map(|()| true);
        }
        mark(&mut self.pattern, at, &[0xff])?;
        mark(&mut self.pattern, at + 6, &FRAGMENT.to_be_bytes())?;
        (first == 0x45 && u16::from_be_bytes([high, low]) & FRAGMENT == 0).then_some(false)
    }

    fn tunnel(
        &mut self,
        bytes: &[u8],
        at: usize,
        TunnelLayout { transport, len, .. }: TunnelLayout,
    ) -> Option<()> {
        let is_v6 = self.ip(bytes, at)?;
        self.layout.outermost = if is_v6 { Outermost::Ipv6Tunnel } else { Outermost::Ipv4Tunnel };
        self.layout.tunnel_at = at as u8;
        // Only an ECN field with this bit can change the payload.
        mark(&mut self.pattern, at + 1, &[if is_v6 { ecn::ECT_1 << 4 } else { ecn::ECT_1 }])?;
        let (protocol_at, src_at, header_len) =
            if is_v6 { (6, 8, ipv6::HEADER_LEN) } else { (9, 12, ipv4::HEADER_LEN) };
        let address = &[0xff; 16][..(header_len - src_at) / 2];
        mark(&mut self.pattern, at + protocol_at, &[0xff])?;
        mark(&mut self.key, at + src_at, address)?;
        mark(&mut self.pattern, at + src_at + address.len(), address)?;

        let (mut next, end) = (at + header_len, at + len);
        let expected = match transport.map_or(Carrier::Udp(udp::port::GENEVE), Transport::carrier) {
            Carrier::Link => return None,
            Carrier::Ip(protocol) => protocol,
            Carrier::Udp(_) => {
                self.layout.has_udp = true;
                self.layout.has_udp_checksum = bytes.get(next + 6..next + udp::HEADER_LEN)? != [0; 2];
                let checksum = if self.layout.has_udp_checksum { 0 } else { 0xff };
                mark(&mut self.pattern, next, &[0, 0, 0xff, 0xff, 0, 0, checksum, checksum])?;
                next += udp::HEADER_LEN;
                protocol::UDP
            }
        };
        // Anything else is an extension header.
        bytes.get(at + protocol_at).filter(|&&protocol| protocol == expected)?;
        let Some(transport) = transport else { return self.geneve(bytes.get(next..end)?, next) };
        match transport {
            Transport::MplsUdp | Transport::MplsDtls | Transport::MplsIp => Some(()),
            Transport::MplsGre if gre::has_checksum(bytes.get(next..)?) => None,
            Transport::MplsGre => mark(&mut self.pattern, next, &[0xff; 4]),
            Transport::Vxlan | Transport::VxlanGpe => {
                mark(&mut self.pattern, next, &[0xff; vxlan::HEADER_LEN])?;
                // Of an inner Ethernet header, the tags and the ethertype count.
                let after_macs = (next + vxlan::HEADER_LEN + 12).min(end);
                self.pattern.get_mut(after_macs..end).map(|bits| bits.fill(0xff))
            }
            Transport::Mpls | Transport::Ethernet => None,
        }
    }

    /// Returns where the stack ends.
    fn labels(&mut self, bytes: &[u8], start: usize, entropy_at: Option<usize>) -> Option<usize> {
        let [label, bottom] =
            [Entry::new(u32::MAX, 0), Entry::new(0, 0).with_bottom(true)].map(Entry::to_bytes);
        let stack = Stack::parse(bytes.get(start..)?).ok()?.0.as_bytes();
        let end = start + stack.len();
        for at in (start..end).step_by(ENTRY_LEN) {
            mark(&mut self.pattern, at, &bottom)?;
            mark(
                &mut self.key,
                at,
                &if entropy_at == Some(at) { label.map(|bits| !bits) } else { [0xff; ENTRY_LEN] },
            )?;
            if entropy_at == Some(at + ENTRY_LEN) {
                mark(&mut self.pattern, at, &label)?;
            }
            // A triple starts alike in all frames, which leaves the key room for its label.
            if Triple::parse(stack.get(at - start..)?).is_some()
                && entropy_at.is_none_or(|entropy| entropy < at)
            {
                mark(&mut self.pattern, at, &[0xff; 2 * ENTRY_LEN])?;
            }
        }
        self.key.iter_mut().zip(&self.pattern).for_each(|(key, pattern)| *key &= !pattern);
        self.layout.entropy_at =
            entropy_at.map_or(Some(0), |at| u8::try_from(at).ok().filter(|_| at < end))?;
        Some(end)
    }

    /// Returns where its context ends.
    fn nsh(&mut self, bytes: &[u8], at: usize) -> Option<usize> {
        const VERSION_AND_LENGTH: [u8; 2] = [0xc0, 0x3f];
        let context_len = Nsh::parse(bytes.get(at..)?).ok()?.base.context_len();
        mark(&mut self.pattern, at, &VERSION_AND_LENGTH)?;
        mark(&mut self.key, at, &[0xff; nsh::HEADER_LEN])?;
        self.layout.context_at = (at + nsh::HEADER_LEN) as u8;
        Some(at + nsh::HEADER_LEN + context_len)
    }
}

/// Adds `bits` to a mask, from the byte `at` on. None if they lie beyond it.
pub fn mark(mask: &mut Mask, at: usize, bits: &[u8]) -> Option<()> {
    mask.get_mut(at..at + bits.len())?.iter_mut().zip(bits).for_each(|(byte, bits)| *byte |= bits);
    Some(())
}
