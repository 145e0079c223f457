//! Finishes what Linux leaves to a NIC: checksums and segmentation.
//!
//! A veth has no NIC, so its peer sees frames of up to 64 KB with unfinished checksums. A packet socket
//! describes them in a `virtio_net_hdr` (virtio 1.2 section 5.1.6).

use zerocopy::FromBytes;

use crate::DropReason::{self, Malformed};
use crate::wire::checksum::Checksum;
use crate::wire::ip::{Ip, Version, protocol};
use crate::wire::ipv4::Ipv4;
use crate::wire::{ethernet, ipv4, ipv6, read, udp, write};

const NEEDS_CHECKSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCP_V4: u8 = 1;
const GSO_TCP_V6: u8 = 4;
const GSO_UDP: u8 = 5;
const GSO_ECN: u8 = 0x80;

const TCP_HEADER_LEN: usize = 20;
const TCP_CHECKSUM_AT: usize = 16;
const TCP_FIN: u8 = 0x01;
const TCP_PSH: u8 = 0x08;
const TCP_CWR: u8 = 0x80;
/// No other protocol has its checksum here, and the kernel has no other way to ask for a CRC.
const SCTP_CHECKSUM_AT: usize = 8;

/// A frame from the kernel, which stands for one or more frames on the wire.
#[derive(Clone, Copy, Debug)]
pub struct Unfinished<'a> {
    frame: &'a [u8],
    work: Work,
}

#[derive(Clone, Copy, Debug)]
enum Work {
    Nothing,
    /// Sum from `start` to the end, into the field `field` bytes after it.
    Checksum {
        start: usize,
        field: usize,
    },
    Segment(Segments),
}

/// Offsets are from the start of the frame.
#[derive(Clone, Copy, Debug)]
struct Segments {
    protocol: u8,
    /// The outer IP header and the UDP header of a tunnel that the kernel put around the packet.
    tunnel: Option<(usize, Option<usize>)>,
    ip: usize,
    transport: usize,
    payload: usize,
    size: usize,
}

impl<'a> Unfinished<'a> {
    pub fn parse(header: &[u8; 10], frame: &'a [u8]) -> Result<Self, DropReason> {
        let [size, start, field] =
            [4, 6, 8].map(|at| usize::from(u16::from_le_bytes([header[at], header[at + 1]])));
        let start = (header[0] & NEEDS_CHECKSUM != 0).then_some(start);
        let work = match (header[1] & !GSO_ECN, start) {
            (GSO_NONE, None) => Work::Nothing,
            (GSO_NONE, Some(start)) => {
                read::<2>(frame, start + field).map(|_| Work::Checksum { start, field })?
            }
            (GSO_TCP_V4 | GSO_TCP_V6, _) => Work::Segment(Segments::find(frame, protocol::TCP, start, size)?),
            (GSO_UDP, _) => Work::Segment(Segments::find(frame, protocol::UDP, start, size)?),
            _ => return Err(DropReason::TooBig),
        };
        Ok(Self { frame, work })
    }

    /// The length of wire frame `index`, or `None` past the last.
    pub fn wire_len(&self, index: usize) -> Option<usize> {
        self.parts(index).map(|(headers, payload)| headers.len() + payload.len())
    }

    /// Writes wire frame `index` to `out`, whose length must be [`Self::wire_len`].
    pub fn write(&self, index: usize, out: &mut [u8]) -> Result<(), DropReason> {
        let (headers, payload) = self.parts(index).ok_or(Malformed)?;
        let (front, back) = out
            .split_at_mut_checked(headers.len())
            .filter(|(_, back)| back.len() == payload.len())
            .ok_or(Malformed)?;
        front.copy_from_slice(headers);
        back.copy_from_slice(payload);
        match self.work {
            Work::Nothing => Ok(()),
            Work::Checksum { start, field } => finish_checksum(from(out, start)?, field),
            Work::Segment(segments) => segments.fix(out, index, self.parts(index + 1).is_none()),
        }
    }

    fn parts(&self, index: usize) -> Option<(&'a [u8], &'a [u8])> {
        let Work::Segment(Segments { payload, size, .. }) = self.work else {
            return (index == 0).then_some((self.frame, &[]));
        };
        let (headers, payload) = self.frame.split_at_checked(payload)?;
        Some((headers, payload.chunks(size).nth(index)?))
    }
}

impl Segments {
    fn find(
        frame: &[u8],
        protocol: u8,
        checksum_start: Option<usize>,
        size: usize,
    ) -> Result<Self, DropReason> {
        let packet = ethernet::untagged(frame)?.1;
        let outer_at = frame.len() - packet.len();
        let outer = Ip::parse(packet).ok().map(|ip| match ip.header {
            Version::V4(header) => (outer_at + header.header_len(), header.protocol),
            Version::V6(header) => (outer_at + ipv6::HEADER_LEN, header.next_header),
        });
        let transport = checksum_start.or(outer.map(|(end, _)| end)).ok_or(Malformed)?;

        // The kernel does not say that there is a tunnel, nor where the inner IP header starts. It is the one
        // that ends at the transport header and whose length reaches the end of the frame.
        let reaches_end = |&at: &usize| {
            let inner = frame
                .get(at..)
                .and_then(|rest| Ip::parse(rest).ok().filter(|ip| ip.bytes.len() == rest.len()));
            inner.is_some_and(|ip| match ip.header {
                Version::V4(header) => at + header.header_len() == transport && header.protocol == protocol,
                Version::V6(header) => at + ipv6::HEADER_LEN == transport && header.next_header == protocol,
            })
        };
        let mut candidates = (ipv4::HEADER_LEN..=60).step_by(4).filter_map(|len| transport.checked_sub(len));
        // With IPv6 extension headers, no IP header ends there.
        let ip = candidates.find(reaches_end).or(outer.map(|_| outer_at)).ok_or(Malformed)?;
        let tunnel = outer
            .filter(|_| ip > outer_at)
            .map(|(end, next)| (outer_at, (next == protocol::UDP).then_some(end)));

        let payload = transport
            + match protocol {
                protocol::TCP => {
                    (usize::from(read::<1>(frame, transport + 12)?[0] >> 4) * 4).max(TCP_HEADER_LEN)
                }
                _ => udp::HEADER_LEN,
            };
        if size == 0 || transport < ip + ipv4::HEADER_LEN || payload >= frame.len() {
            return Err(Malformed);
        }
        Ok(Self { protocol, tunnel, ip, transport, payload, size })
    }

    /// Fits the copied headers to this segment, from the inside out.
    fn fix(&self, out: &mut [u8], index: usize, last: bool) -> Result<(), DropReason> {
        fix_ip(from(out, self.ip)?, index)?;
        if self.protocol == protocol::TCP {
            let tcp = from(out, self.transport)?;
            let sequence = u32::from_be_bytes(read(tcp, 4)?).wrapping_add((index * self.size) as u32);
            let [flags] = read(tcp, 13)?;
            let elsewhere = if index == 0 { 0 } else { TCP_CWR } | if last { 0 } else { TCP_FIN | TCP_PSH };
            write(tcp, 4, sequence.to_be_bytes());
            write(tcp, 13, [flags & !elsewhere]);
            write(tcp, TCP_CHECKSUM_AT, [0; 2]);
            let checksum = transport_sum(out, self.ip, self.transport, protocol::TCP)?.finish();
            write(out, self.transport + TCP_CHECKSUM_AT, checksum);
        } else {
            fix_udp(out, self.ip, self.transport, true)?;
        }

        let Some((ip, udp)) = self.tunnel else { return Ok(()) };
        fix_ip(from(out, ip)?, index)?;
        let Some(udp) = udp else { return Ok(()) };
        fix_udp(out, ip, udp, read(out, udp + 6)? != [0; 2])
    }
}

fn fix_ip(packet: &mut [u8], index: usize) -> Result<(), DropReason> {
    let len = u16::try_from(packet.len()).map_err(|_| DropReason::TooBig)?;
    if read::<1>(packet, 0)?[0] >> 4 == 6 {
        write(packet, 4, len.saturating_sub(ipv6::HEADER_LEN as u16).to_be_bytes());
        return Ok(());
    }
    let (header, rest) = Ipv4::mut_from_prefix(packet).map_err(|_| Malformed)?;
    header.total_len.set(len);
    header.id.set(header.id.get().wrapping_add(index as u16));
    header.seal(rest.get(..header.header_len().saturating_sub(ipv4::HEADER_LEN)).ok_or(Malformed)?);
    Ok(())
}

fn fix_udp(out: &mut [u8], ip: usize, udp: usize, with_checksum: bool) -> Result<(), DropReason> {
    let header = from(out, udp)?;
    write(header, 4, (header.len() as u16).to_be_bytes());
    if with_checksum {
        write(header, 6, [0; 2]);
        let checksum = transport_sum(out, ip, udp, protocol::UDP)?.finish_nonzero();
        write(out, udp + 6, checksum);
    }
    Ok(())
}

fn transport_sum(out: &[u8], ip: usize, transport: usize, protocol: u8) -> Result<Checksum, DropReason> {
    let ip = Ip::parse(out.get(ip..).ok_or(Malformed)?)?;
    let segment = out.get(transport..).ok_or(Malformed)?;
    Ok(Checksum::pseudo_header(ip.src(), ip.dst(), protocol, segment.len()).with(segment))
}

/// The field already holds the sum of the pseudo-header.
fn finish_checksum(covered: &mut [u8], field: usize) -> Result<(), DropReason> {
    match field {
        SCTP_CHECKSUM_AT => {
            read::<4>(covered, field)?;
            write(covered, field, [0; 4]);
            write(covered, field, crc32c(covered).to_le_bytes());
        }
        TCP_CHECKSUM_AT => write(covered, field, Checksum::of(covered).finish()),
        _ => write(covered, field, Checksum::of(covered).finish_nonzero()),
    }
    Ok(())
}

/// RFC 9260 appendix A.
fn crc32c(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ (0x82f6_3b78 * (crc & 1));
    !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift))
}

fn from(bytes: &mut [u8], at: usize) -> Result<&mut [u8], DropReason> {
    bytes.get_mut(at..).ok_or(Malformed)
}
