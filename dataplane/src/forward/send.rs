//! Putting the headers on: the head in the form that its reader takes, then a ready-made [`Encap`].

use super::cache::{Ending, Field, Lookup};
use super::chain::{Beneath, ChainHeader};
use super::payload::Kind;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::cpu::Portable;
use crate::tables::{Encap, Fields, Function, FunctionId, NextHopGroup, Patches, Takes};
use crate::wire::ethernet::{self, ethertype};
use crate::wire::ip::Ip;
use crate::wire::mpls::{EntropyLabel, Entry, Unit, label};
use crate::wire::{nsh, write};
use crate::{DropReason, Fault, Frame, NoRoom, Punt};

impl Encap {
    /// For one that is an Ethernet header alone.
    #[inline(always)]
    pub(super) fn push_ethernet(&self, frame: &mut Frame, ethertype: u16) -> Result<(), NoRoom> {
        frame.push_ending(&self.tail, &self.bytes)?;
        write(frame.bytes_mut(), usize::from(self.ip_at) - 2, ethertype.to_be_bytes());
        Ok(())
    }
}

impl<'a, O: Observer> Pass<'a, O> {
    /// Sends the packet to a function, or to its node.
    #[inline(always)]
    pub(super) fn hand_over(&mut self, id: FunctionId, function: &Function, head: ChainHeader) -> End {
        if function.outside.is_some() {
            self.observer.step(Step::Enters(self.side));
        }
        if function.is_local
            && matches!(function.takes, Takes::Labels | Takes::Nsh)
            && let Some(entropy) = self.entropy
        {
            self.remember_entropy_label(entropy);
        }
        let way = function.way_into(self.side);
        let (way, bare) = match (head, function.takes) {
            (_, Takes::Ip) if function.is_passive => {
                self.frame.pull(self.tail_len());
                (way, true)
            }
            (_, Takes::Ip) => self.proxy_save(id, function, head).map(|()| (way, true))?,
            (_, Takes::Geneve) => self.push_geneve(id, function, head).map(|()| (way, false))?,
            (ChainHeader::Swap(place), Takes::Nsh) => self.push_nsh(place).map(|()| (way, false))?,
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
                (way, false)
            }
            (ChainHeader::Stack(_), Takes::Nsh) if function.is_local => {
                return drop_as(DropReason::NotAllowed);
            }
            (ChainHeader::Stack(_), _) if function.is_local && function.strip_unit => {
                (way, !self.pop_triples())
            }
            (ChainHeader::Stack(Unit { first, second }), _) => {
                self.frame.push(
                    &Unit::new(first.label(), second.label(), second.ttl(), second.is_bottom()).to_bytes(),
                )?;
                (if function.is_local { way } else { function.stacked_way }, false)
            }
        };
        let port = if bare { self.send_bare(way) } else { self.send(way, None) }?;
        self.count_sent(function.meter);
        Ok(port)
    }

    /// Sends labels or an NSH. `label_ttl` is for the labels that the way adds.
    #[inline(never)]
    pub(super) fn send(&mut self, way: NextHopGroup, label_ttl: Option<u8>) -> End {
        let encap = self.encap_that_fits(way, label_ttl)?;
        if encap.crosses_boundary {
            return drop_as(DropReason::Boundary);
        }
        let (patches, marking) = (Patches::of(encap), self.compiled.marking.of_tunnel(encap));
        let entropy = if patches.needs_entropy { self.entropy_label() } else { EntropyLabel::from_hash(0) };
        let mut fields = Fields::new(self.payload.tos, entropy);
        if let Some(marking) = &marking {
            let packet = Ip::parse(self.payload_bytes()).ok().filter(|_| self.payload.kind.is_ip());
            fields = fields.marked(marking, self.incoming, packet.and_then(Ip::flow_label));
        }
        (self.recording.patches, self.recording.marking) = (patches, marking.zip(Some(self.incoming.tc)));
        let tc = if encap.labels == 0 { None } else { self.marked_tc() };
        self.frame.push_ending(&encap.tail, &encap.bytes)?;
        let (len, frame) = (self.frame.len(), self.frame.bytes_mut());
        if label_ttl.is_some() || tc.is_some() {
            let header = frame.get_mut(..encap.bytes.len()).unwrap_or_default();
            for bytes in header.as_rchunks_mut().1.iter_mut().rev().take(encap.labels.into()) {
                let entry = Entry::from_bytes(*bytes);
                *bytes = entry.with_ttl(label_ttl.unwrap_or(entry.ttl())).with_tc(tc.unwrap_or(0)).to_bytes();
            }
        }
        patches.apply(frame, len, fields);
        if patches.needs_checksum() {
            patches.seal(Portable, frame);
        }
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
        let encap = self.encap_that_fits(way, None)?;
        encap.push_ethernet(&mut self.frame, ethertype)?;
        self.transmit(encap)
    }

    /// The frame has all its headers. It is padded if it is short.
    #[inline(always)]
    pub(super) fn finish_frame(&mut self) -> Result<(), Stop> {
        if self.payload.kind.is_ip() {
            let (end, kept_at) = (self.frame.bounds().end, self.frame.pulled_to());
            self.recording.ending = Some(Ending { kept_at, payload: end - self.payload.len..end });
        }
        Ok(self.frame.pad(ethernet::MIN_FRAME_LEN)?)
    }

    #[inline(always)]
    pub(super) fn transmit(&mut self, encap: &Encap) -> End {
        self.finish_frame()?;
        let port = if encap.is_sealed { encap.port.in_dtls() } else { encap.port };
        if let Some(mut neighbor) = encap.neighbor {
            self.observer.step(Step::NextHop(neighbor));
            if !encap.is_resolved {
                neighbor.link.port = port;
                return self.punt(Punt::Unresolved(neighbor));
            }
        }
        Ok(port)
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
    pub(super) fn marked_tc(&mut self) -> Option<u8> {
        let mark = self.compiled.marking.tc?;
        self.recording.read(Field::TrafficClass);
        Some(mark.value(self.incoming.tc.map(u32::from), (self.payload.tos >> 5).into()) as u8)
    }

    #[inline(always)]
    fn encap_that_fits(&mut self, way: NextHopGroup, label_ttl: Option<u8>) -> Result<&'a Encap, Stop> {
        let (way, is_learned) = self.tables.resolve(way);
        if is_learned {
            self.observer.step(Step::LearnedRoute);
        }
        let index = way.index(self.compiled.salt, || self.entropy_label().get().into());
        let Some(index) = index else { return self.no_route() };
        if let Some(entropy) = self.recording.entropy.filter(|_| way.count > 1) {
            self.recording.looked_up(Lookup::NextHop(way, entropy), index.into());
        }
        let encap = self.tables.encaps.get(index as usize).ok_or(DropReason::NoRoute)?;
        if !encap.is_sealed {
            self.refuse_clear(encap.port)?;
        }
        if !self.fits(self.frame.len(), encap.room) {
            return self.oversized(encap, way, label_ttl);
        }
        Ok(encap)
    }
}
