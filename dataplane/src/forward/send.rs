//! Putting the headers on: the head in the form that its reader takes, then a ready-made [`Encap`].

use super::chain::{Beneath, ChainHeader};
use super::payload::Kind;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{Encap, Function, Mark, NextHopGroup, Outer, Takes};
use crate::wire::ethernet::{self, ethertype};
use crate::wire::ip::{Ip, ecn};
use crate::wire::ipv6::Ipv6;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, Entry, Unit, label};
use crate::wire::{ipv4, ipv6, nsh, udp, write};
use crate::{DropReason, Fault, Punt};

/// The fields of a tunnel header that depend on the packet.
#[derive(Clone, Copy)]
pub(super) struct Fields {
    pub tos: u8,
    pub source_port: u16,
    pub flow_label: u32,
}

impl Fields {
    /// As they are without a marking policy.
    #[inline(always)]
    pub fn plain(tos: u8, entropy: EntropyLabel) -> Self {
        Self { tos, source_port: entropy.source_port(), flow_label: entropy.get() }
    }
}

impl Encap {
    /// Fills in the IP and UDP headers at the start of `header`, which `rest` follows.
    #[inline(always)]
    pub(super) fn complete(&self, header: &mut [u8], rest: &[u8], fields: Fields) {
        let len = header.len() + rest.len();
        match self.outer {
            Outer::Ethernet => {}
            Outer::Ipv4 => self.complete_ipv4(header, len, fields),
            Outer::Ipv4Udp => self.complete_udp4(header, len, fields),
            Outer::Ipv6 => complete_ipv6(header, len, fields),
            Outer::Ipv6Udp | Outer::Ipv6UdpWithoutChecksum => self.complete_udp6(header, rest, fields),
        }
    }

    #[inline(always)]
    pub(super) fn complete_udp6(&self, header: &mut [u8], rest: &[u8], fields: Fields) {
        let len = header.len() + rest.len();
        let udp_len = (len - ipv6::HEADER_LEN) as u16;
        complete_ipv6(header, len, fields);
        write(header, ipv6::HEADER_LEN, fields.source_port.to_be_bytes());
        write(header, ipv6::HEADER_LEN + 4, udp_len.to_be_bytes());
        if self.outer == Outer::Ipv6Udp {
            let shim = header.get(ipv6::HEADER_LEN + udp::HEADER_LEN..).unwrap_or_default();
            let sum = self.sum.unfold().word(udp_len).word(udp_len).word(fields.source_port);
            write(header, ipv6::HEADER_LEN + 6, sum.with(shim).with(rest).finish_nonzero());
        }
    }

    /// `len` is that of the whole packet.
    #[inline(always)]
    pub(super) fn complete_udp4(&self, header: &mut [u8], len: usize, fields: Fields) {
        self.complete_ipv4(header, len, fields);
        write(header, ipv4::HEADER_LEN, fields.source_port.to_be_bytes());
        write(header, ipv4::HEADER_LEN + 4, ((len - ipv4::HEADER_LEN) as u16).to_be_bytes());
    }

    #[inline(always)]
    fn complete_ipv4(&self, header: &mut [u8], len: usize, Fields { tos, .. }: Fields) {
        write(header, 1, [tos]);
        write(header, 2, (len as u16).to_be_bytes());
        write(header, 10, self.sum.finish_with(tos.into(), len as u16));
    }

    /// Writes the entropy into the labels that end `header`.
    #[inline(always)]
    pub(super) fn set_entropy_labels(&self, header: &mut [u8], entropy: EntropyLabel) {
        let end = header.len();
        if self.entropy_label != 0 {
            write(
                header,
                end.wrapping_sub(usize::from(self.entropy_label) * ENTRY_LEN),
                Entry::new(entropy.get(), 0).to_bytes(),
            );
        }
        if self.flow_label {
            write(
                header,
                end.wrapping_sub(ENTRY_LEN),
                Entry::new(entropy.get(), 1).with_bottom(true).to_bytes(),
            );
        }
    }
}

#[inline(always)]
fn complete_ipv6(header: &mut [u8], len: usize, fields: Fields) {
    write(header, 0, Ipv6::first_word(fields.tos, fields.flow_label).to_bytes());
    write(header, 4, ((len - ipv6::HEADER_LEN) as u16).to_be_bytes());
}

impl<'a, O: Observer> Pass<'a, O> {
    /// Sends the packet to a function, or to its node.
    #[inline(always)]
    pub(super) fn hand_over(&mut self, function: &Function, head: ChainHeader) -> End {
        if function.is_local
            && function.takes != Takes::Ip
            && let Some(entropy) = self.entropy
        {
            self.remember_entropy_label(entropy);
        }
        let (way, bare) = match (head, function.takes) {
            (_, Takes::Ip) => self.proxy_save(function, head).map(|()| (function.way, true))?,
            (ChainHeader::Swap(place), Takes::Nsh) => self.push_nsh(place).map(|()| (function.way, false))?,
            (ChainHeader::Swap(mut place), Takes::Labels) => {
                if let Beneath::Context(base) = self.beneath {
                    self.context_to_triples(base, place)?;
                    place.ttl = if place.ttl == 0 { nsh::MAX_TTL } else { place.ttl };
                }
                if !(label::FIRST_UNRESERVED..=label::MAX).contains(&place.spi.0) {
                    return drop_as(DropReason::NotAllowed);
                }
                self.frame.push(
                    &Unit::swapping(place.spi, place.si, place.ttl, self.beneath == Beneath::Payload)
                        .to_bytes(),
                )?;
                (function.way, false)
            }
            (ChainHeader::Stack(_), Takes::Nsh) if function.is_local => {
                return drop_as(DropReason::NotAllowed);
            }
            (ChainHeader::Stack(_), _) if function.is_local && function.strip_unit => {
                (function.way, !self.pop_triples())
            }
            (ChainHeader::Stack(Unit { first, second }), _) => {
                self.frame.push(
                    &Unit::new(first.label(), second.label(), second.ttl(), second.is_bottom()).to_bytes(),
                )?;
                (function.stacked_way, false)
            }
        };
        let port = if bare { self.send_bare(way) } else { self.send(way, None) }?;
        self.count(function.meter, self.frame.len());
        Ok(port)
    }

    /// Sends labels or an NSH. `label_ttl` is for the labels that the way adds.
    #[inline(never)]
    pub(super) fn send(&mut self, way: NextHopGroup, label_ttl: Option<u8>) -> End {
        let encap = self.encap_that_fits(way)?;
        if encap.crosses_boundary {
            return drop_as(DropReason::Boundary);
        }
        let entropy = encap.needs_entropy().then(|| self.entropy_label());
        let entropy = entropy.unwrap_or(EntropyLabel::from_hash(0));
        let (fields, tc) = (self.marked_fields(encap, entropy), self.marked_tc());
        self.frame.push_ending(&encap.tail, &encap.bytes)?;
        let (header, rest) =
            self.frame.bytes_mut().split_at_mut_checked(encap.bytes.len()).unwrap_or_default();
        if encap.labels != 0 {
            if label_ttl.is_some() || tc.is_some() {
                for bytes in header.as_rchunks_mut().1.iter_mut().rev().take(encap.labels.into()) {
                    let entry = Entry::from_bytes(*bytes);
                    *bytes =
                        entry.with_ttl(label_ttl.unwrap_or(entry.ttl())).with_tc(tc.unwrap_or(0)).to_bytes();
                }
            }
            encap.set_entropy_labels(header, entropy);
        }
        encap.complete(header.get_mut(encap.ip_at.into()..).unwrap_or_default(), rest, fields);
        self.transmit(encap)
    }

    /// Sends the IP payload as it is, to a neighbour.
    #[inline(never)]
    pub(super) fn send_bare(&mut self, way: NextHopGroup) -> End {
        let ethertype = match self.payload.kind {
            Kind::Ipv4 => ethertype::IPV4,
            Kind::Ipv6 => ethertype::IPV6,
            _ => return drop_as(DropReason::UnknownProtocol),
        };
        let encap = self.encap_that_fits(way)?;
        self.push_ethernet(encap, ethertype)?;
        self.transmit(encap)
    }

    /// For an `encap` that is an Ethernet header alone.
    #[inline(always)]
    pub(super) fn push_ethernet(&mut self, encap: &Encap, ethertype: u16) -> Result<(), Stop> {
        self.frame.push_ending(&encap.tail, &encap.bytes)?;
        write(self.frame.bytes_mut(), usize::from(encap.ip_at) - 2, ethertype.to_be_bytes());
        Ok(())
    }

    #[inline(always)]
    pub(super) fn transmit(&mut self, encap: &Encap) -> End {
        self.frame.pad(ethernet::MIN_FRAME_LEN)?;
        if let Some(neighbor) = encap.neighbor {
            self.observer.step(Step::NextHop(neighbor));
            if !encap.is_resolved {
                return self.punt(Punt::Unresolved(neighbor));
            }
        }
        Ok(encap.port)
    }

    #[cold]
    pub(super) fn too_big<T>(&mut self, mtu: usize) -> Result<T, Stop> {
        if !self.payload.kind.is_ip() {
            return drop_as(DropReason::TooBig);
        }
        self.frame.pull(self.tail_len());
        self.fault(Fault::TooBig { mtu: mtu as u16 })
    }

    #[inline(always)]
    pub(super) fn marked_tc(&self) -> Option<u8> {
        let mark = self.compiled.marking.tc?;
        Some(mark.value(self.incoming.tc.map(u32::from), (self.payload.tos >> 5).into()) as u8)
    }

    /// ECN is always the payload's (RFC 6040 section 4.1).
    #[inline(always)]
    fn marked_fields(&self, encap: &Encap, entropy: EntropyLabel) -> Fields {
        let (marking, incoming) = (self.compiled.marking, self.incoming);
        let mut fields = Fields::plain(self.payload.tos, entropy);
        if let Some(mark) = encap.dscp.map(|dscp| Mark::Set(dscp.into())).or(marking.dscp) {
            // A packet that came as native MPLS has its class in the TC bits.
            let arrived = incoming.tos.map(|tos| tos >> 2).or(incoming.tc.map(|tc| tc << 3));
            let dscp = mark.value(arrived.map(u32::from), (fields.tos >> 2).into());
            fields.tos = (dscp as u8) << 2 | fields.tos & ecn::MASK;
        }
        if let Some(mark) = marking.flow_label {
            let packet = Ip::parse(self.payload_bytes()).ok().filter(|_| self.payload.kind.is_ip());
            fields.flow_label =
                mark.value(incoming.flow_label, packet.and_then(Ip::flow_label).unwrap_or(fields.flow_label));
        }
        if marking.keeps_source_port {
            fields.source_port = incoming.source_port.unwrap_or(fields.source_port);
        }
        fields
    }

    #[inline(always)]
    fn encap_that_fits(&mut self, way: NextHopGroup) -> Result<&'a Encap, Stop> {
        let (encaps, salt) = (&self.tables.encaps, self.compiled.salt);
        let flow = || self.entropy_label().get().into();
        let encap = way.pick(encaps, salt, flow).ok_or(DropReason::NoRoute)?;
        if self.frame.len() > encap.room.into() {
            return self.too_big(usize::from(encap.room).saturating_sub(self.tail_len()));
        }
        Ok(encap)
    }
}
