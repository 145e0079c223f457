//! The cipher of MPLS in UDP with DTLS, which lies around both the slow path and the cache.
//!
//! A record is opened in place, and the frame then counts as one from a port of its own, [`PortId::in_dtls`]. No frame
//! from the wire has that port, so no clear frame can pass for an opened one. Likewise forwarding sends a frame that is
//! still to be sealed to such a port. It does not exist, so the frame cannot leave as it is.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use super::{BURST, End, Forwarder, Observer, Pass, Stop, Verdicts, drop_as};
use crate::dtls::Batch;
use crate::tables::Role;
use crate::wire::checksum::Checksum;
use crate::wire::dtls::{Contents, Parts, TAG_LEN};
use crate::wire::ethernet::Ethernet;
use crate::wire::flow::Flow;
use crate::wire::ip::{Ip, protocol};
use crate::wire::{Transport, ipv4, ipv6, read, udp, write};
use crate::{DropReason, Fault, Frame, Link, Neighbor, Packet, PortId, Punt, Tables, Verdict, VrfId};

/// Where the headers of a tunnel packet lie in its frame.
#[derive(Clone, Copy)]
struct Datagram {
    peer: IpAddr,
    ip_at: usize,
    udp_at: usize,
}

impl Datagram {
    /// A frame with a record of data for this node, and where that ends. What is wrong with others, the pass finds out.
    #[inline]
    fn arriving(tables: &Tables, port: PortId, frame: &[u8]) -> Option<(Self, usize)> {
        let (compiled, id) = (&*tables.compiled, tables.compiled.port_of(port, frame));
        let port = compiled
            .ports
            .get(id.index())
            .filter(|port| port.role == Role::Core && port.vrf == VrfId::UNNAMED && !port.is_shut)?;
        let (ethernet, rest) = Ethernet::parse(frame).ok()?;
        // A switch may flood a record to several ports, and it opens only once.
        (ethernet.dst == port.mac || tables.mastered.macs.contains(&(id, ethernet.dst))).then_some(())?;
        let ip = Ip::announced(ethernet.ethertype, rest)
            .ok()
            .filter(|ip| compiled.tunnels.is_endpoint(ip.dst()))?;
        let flow =
            Flow::of(ip).ok().filter(|flow| compiled.tunnels.transport(flow) == Some(Transport::MplsDtls))?;
        let record = compiled.tunnels.admit(ip, &flow, false).ok()??.within(ip);
        (Contents::of(record) == Ok(Contents::Data)).then_some(())?;
        let ip_at = frame.len() - rest.len();
        let udp_at = ip_at + flow.upper_layer;
        Some((Self { peer: ip.src(), ip_at, udp_at }, udp_at + udp::HEADER_LEN + record.len()))
    }

    /// For a frame that forwarding has made.
    #[inline]
    fn leaving(frame: &[u8]) -> Result<Self, DropReason> {
        let rest = Ethernet::parse(frame)?.1;
        let (ip, ip_at) = (Ip::parse(rest)?, frame.len() - rest.len());
        let udp_at = ip_at + if ip.is_v6() { ipv6::HEADER_LEN } else { ipv4::HEADER_LEN };
        Ok(Self { peer: ip.dst(), ip_at, udp_at })
    }

    #[inline]
    fn record(self, frame: &mut [u8]) -> Result<Parts<'_>, DropReason> {
        Parts::of(frame.get_mut(self.udp_at + udp::HEADER_LEN..).unwrap_or_default())
    }

    /// Makes IP and UDP end where the frame does, and takes away the UDP checksum.
    #[inline]
    fn resize(self, frame: &mut [u8]) -> Result<(), DropReason> {
        let end = frame.len();
        let len_from = |at: usize| u16::try_from(end.wrapping_sub(at)).or(Err(DropReason::TooBig));
        if self.peer.is_ipv4() {
            let (old, new) = (u16::from_be_bytes(read(frame, self.ip_at + 2)?), len_from(self.ip_at)?);
            write(frame, self.ip_at + 2, new.to_be_bytes());
            write(frame, self.ip_at + 10, Checksum::updated(read(frame, self.ip_at + 10)?, old, new));
        } else {
            write(frame, self.ip_at + 4, len_from(self.ip_at + ipv6::HEADER_LEN)?.to_be_bytes());
        }
        write(frame, self.udp_at + 4, len_from(self.udp_at)?.to_be_bytes());
        write(frame, self.udp_at + 6, [0; 2]);
        Ok(())
    }

    #[inline]
    fn seal(self, batch: &mut Batch, slot: usize, frame: &mut Frame) -> Result<(), DropReason> {
        frame.append(TAG_LEN).or(Err(DropReason::TooBig))?;
        let frame = frame.bytes_mut();
        let wants_checksum = read(frame, self.udp_at + 6)? != [0; 2];
        self.resize(frame)?;
        batch.seal(slot, self.record(frame)?)?;
        if let Some(port) = batch.source_port {
            write(frame, self.udp_at, port.to_be_bytes());
        }
        if wants_checksum {
            let source = Ip::parse(frame.get(self.ip_at..).unwrap_or_default())?.src();
            let datagram = frame.get(self.udp_at..).unwrap_or_default();
            let sum =
                Checksum::pseudo_header(source, self.peer, protocol::UDP, datagram.len()).with(datagram);
            write(frame, self.udp_at + 6, sum.finish_nonzero());
        }
        Ok(())
    }
}

impl Forwarder {
    /// If the frame has a record of data for this node, opens it. The frame then lacks the tag, and its headers say so.
    /// Returns whether it did, or the verdict on a record that does not open.
    #[inline(always)]
    pub(super) fn open(&mut self, tables: &Tables, port: PortId, frame: &mut Frame) -> Result<bool, Verdict> {
        if tables.compiled.tunnels.takes_dtls { self.open_record(tables, port, frame) } else { Ok(false) }
    }

    #[inline(never)]
    fn open_record(&mut self, tables: &Tables, port: PortId, frame: &mut Frame) -> Result<bool, Verdict> {
        let Some((datagram, end)) = Datagram::arriving(tables, port, frame.bytes()) else {
            return Ok(false);
        };
        let record = datagram.record(frame.bytes_mut().get_mut(..end).unwrap_or_default());
        match record
            .and_then(|record| tables.keyring.open((datagram.peer, self.slot), record, &mut self.spare))
        {
            Ok(()) => {
                frame.truncate(end - TAG_LEN);
                datagram.resize(frame.bytes_mut()).map(|()| true).map_err(Verdict::Drop)
            }
            Err(reason @ (DropReason::DtlsNoSession | DropReason::DtlsBadRecord)) => {
                frame.pull(datagram.ip_at);
                Err(Verdict::Punt(Punt::Fault(Fault::Unopened(reason), VrfId::UNNAMED)))
            }
            Err(reason) => Err(Verdict::Drop(reason)),
        }
    }

    /// Seals the frame if its verdict says so, and gives it the verdict that then holds.
    #[inline(always)]
    pub(super) fn seal(&self, tables: &Tables, frame: &mut Frame, verdict: Verdict) -> Verdict {
        let sealed = match verdict {
            Verdict::Send(port) if port.is_in_dtls() => Verdict::Send(port.real()),
            Verdict::Punt(Punt::Unresolved(Neighbor { link, address })) if link.port.is_in_dtls() => {
                Verdict::Punt(Punt::Unresolved(Neighbor {
                    link: Link { port: link.port.real(), ..link },
                    address,
                }))
            }
            _ => return verdict,
        };
        self.seal_record(tables, frame).map_or_else(Verdict::Drop, |()| sealed)
    }

    #[inline(never)]
    fn seal_record(&self, tables: &Tables, frame: &mut Frame) -> Result<(), DropReason> {
        let datagram = Datagram::leaving(frame.bytes())?;
        datagram.seal(&mut tables.keyring.batch(datagram.peer, 1), self.slot, frame)
    }

    /// As [`Self::seal`], for the frames of a burst that are sent. Those for one peer draw their numbers together.
    #[inline(never)]
    pub(super) fn seal_burst(&self, tables: &Tables, packets: &mut [impl Packet], verdicts: &mut Verdicts) {
        let mut due = ArrayVec::<_, BURST>::new();
        for (at, packet) in packets.iter_mut().enumerate().take(BURST) {
            let port = verdicts.exits()[at];
            if port.is_in_dtls() {
                match Datagram::leaving(packet.frame().bytes()) {
                    Ok(datagram) => due.push((at, port.real(), datagram)),
                    Err(reason) => verdicts.set(at, Verdict::Drop(reason)),
                }
            }
        }
        for run in due.chunk_by(|(.., one), (.., next)| one.peer == next.peer) {
            let mut batch = tables.keyring.batch(run[0].2.peer, run.len());
            for &(at, port, datagram) in run {
                let mut frame = packets[at].frame();
                let (sealed, bounds) = (datagram.seal(&mut batch, self.slot, &mut frame), frame.bounds());
                packets[at].set_bounds(bounds);
                verdicts.set(at, sealed.map_or_else(Verdict::Drop, |()| Verdict::Send(port)));
            }
        }
    }
}

impl<O: Observer> Pass<'_, O> {
    /// For a packet to the DTLS port that was not opened. The frame is the IP packet.
    #[cold]
    pub(super) fn unopened(&mut self, contents: Result<Contents, DropReason>) -> End {
        match contents? {
            Contents::Handshake => self.punt(Punt::Handshake),
            // It was sent to a group's MAC address.
            Contents::Data => drop_as(DropReason::NotForUs),
        }
    }

    /// For traffic that is about to cross `port` in the clear.
    #[inline(always)]
    pub(super) fn refuse_clear(&self, port: PortId) -> Result<(), Stop> {
        if self.compiled.tunnels.refuses_clear.contains(&port) {
            drop_as(DropReason::ClearText)
        } else {
            Ok(())
        }
    }
}
