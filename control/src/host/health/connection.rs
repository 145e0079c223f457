//! One TCP connection of a `tcp` or `http` check.
//!
//! It lives for one interval and sends one segment of data at most, so it needs no timers: a segment that is
//! lost makes a missed check, as a lost ping does. Only smoltcp's codec is used, since a peer can make its
//! sockets panic.

use dataplane::DropReason;
use dataplane::wire::ip::{Ip, protocol};
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{TcpControl, TcpPacket, TcpRepr, TcpSeqNumber};

use super::Failure;
use super::http::Exchange;
use crate::host::packet::Envelope;
use crate::host::random;

/// The dynamic ports (RFC 6335), in turn, so that one is out of the server's TIME-WAIT when it comes again.
const FIRST_PORT: u16 = 49152;
const PORTS: u64 = 16384;
/// Fits the least MTU of IPv6.
const MSS: u16 = 1220;
/// Small, so that an answer comes in bursts that the control thread's queue holds.
const WINDOW: u16 = 4 * MSS;
/// A longer answer is cut off with a reset.
const MAX_RECEIVED: usize = 64 << 10;

pub struct Connection {
    envelope: Envelope,
    ports: (u16, u16),
    /// Of our SYN.
    first: TcpSeqNumber,
    next: TcpSeqNumber,
    /// None until the peer's SYN has come.
    expected: Option<TcpSeqNumber>,
    received: usize,
    http: Option<Exchange>,
    state: State,
    verdict: Option<Result<(), Failure>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// We have sent our FIN.
    Closing,
    Closed,
}

pub fn parse<'a>(ip: Ip, bytes: &'a [u8]) -> Result<TcpRepr<'a>, DropReason> {
    let (packet, checksums) = (TcpPacket::new_unchecked(bytes), ChecksumCapabilities::default());
    TcpRepr::parse(&packet, &ip.src().into(), &ip.dst().into(), &checksums)
        .map_err(|_| DropReason::UnknownProtocol)
}

impl Connection {
    /// The connection and its SYN. Connections with consecutive numbers get different source ports.
    pub fn open(envelope: Envelope, port: u16, number: u64, http: Option<Exchange>) -> (Self, Vec<u8>) {
        let (ports, first) = ((FIRST_PORT + (number % PORTS) as u16, port), TcpSeqNumber(random() as i32));
        let (expected, verdict) = (None, None);
        let mut connection = Self {
            envelope,
            ports,
            first,
            next: first,
            expected,
            received: 0,
            http,
            state: State::Open,
            verdict,
        };
        let syn = connection.send(TcpControl::Syn, &[]);
        (connection, syn)
    }

    pub fn takes(&self, ip: Ip, segment: &TcpRepr) -> bool {
        (ip.dst(), ip.src()) == (self.envelope.src, self.envelope.dst)
            && (segment.dst_port, segment.src_port) == self.ports
    }

    /// Whether the check has passed, once that is known.
    pub fn verdict(&self) -> Option<Result<(), Failure>> {
        self.verdict
    }

    /// Returns the packet to send in answer.
    pub fn receive(&mut self, segment: &TcpRepr) -> Option<Vec<u8>> {
        let Some(expected) = self.expected else { return self.handshake(segment) };
        match segment.control {
            _ if self.state == State::Closed => None,
            TcpControl::Rst if segment.seq_number == expected => self.end(Failure::Closed),
            TcpControl::Rst => None,
            // The peer has missed our answer to its SYN.
            TcpControl::Syn if segment.seq_number + 1 == expected && self.received == 0 => {
                self.next = self.first + 1;
                Some(self.begin())
            }
            _ if segment.is_empty() => None,
            _ if segment.seq_number != expected || segment.control == TcpControl::Syn => {
                Some(self.send(TcpControl::None, &[]))
            }
            _ => self.read(segment),
        }
    }

    /// The reset that ends a connection which the peer still holds.
    pub fn abort(&mut self) -> Option<Vec<u8>> {
        let is_open = std::mem::replace(&mut self.state, State::Closed) != State::Closed;
        (is_open && self.expected.is_some()).then(|| self.send(TcpControl::Rst, &[]))
    }

    /// RFC 9293 section 3.10.7.3.
    fn handshake(&mut self, segment: &TcpRepr) -> Option<Vec<u8>> {
        let acknowledged = segment.ack_number.filter(|_| self.state == State::Open)?;
        match (segment.control, acknowledged == self.next) {
            (TcpControl::Rst, true) => self.end(Failure::Refused),
            (TcpControl::Syn, true) => {
                self.expected = Some(segment.seq_number + 1);
                Some(self.begin())
            }
            (TcpControl::Rst, false) | (_, true) => None,
            // The peer still holds an earlier connection with these ports.
            (_, false) => Some(self.packet(TcpControl::Rst, acknowledged, &[])),
        }
    }

    fn begin(&mut self) -> Vec<u8> {
        if let Some(request) = self.http.as_ref().map(|http| http.request().to_vec()) {
            return self.send(TcpControl::Psh, &request);
        }
        (self.verdict, self.state) = (Some(Ok(())), State::Closing);
        self.send(TcpControl::Fin, &[])
    }

    fn read(&mut self, segment: &TcpRepr) -> Option<Vec<u8>> {
        self.expected = Some(segment.seq_number + segment.segment_len());
        self.received += segment.payload.len();
        self.verdict = self.verdict.or_else(|| self.http.as_mut()?.read(segment.payload));
        if segment.control == TcpControl::Fin {
            let control = if self.state == State::Open { TcpControl::Fin } else { TcpControl::None };
            self.end(Failure::Closed);
            return Some(self.send(control, &[]));
        }
        if self.received > MAX_RECEIVED { self.abort() } else { Some(self.send(TcpControl::None, &[])) }
    }

    /// `failure` holds unless the check was already decided.
    fn end(&mut self, failure: Failure) -> Option<Vec<u8>> {
        self.state = State::Closed;
        self.verdict.get_or_insert(Err(failure));
        None
    }

    fn send(&mut self, control: TcpControl, payload: &[u8]) -> Vec<u8> {
        let packet = self.packet(control, self.next, payload);
        self.next += payload.len() + control.len();
        packet
    }

    fn packet(&self, control: TcpControl, seq_number: TcpSeqNumber, payload: &[u8]) -> Vec<u8> {
        let segment = TcpRepr {
            src_port: self.ports.0,
            dst_port: self.ports.1,
            control,
            seq_number,
            ack_number: self.expected,
            window_len: WINDOW,
            window_scale: None,
            max_seg_size: (control == TcpControl::Syn).then_some(MSS),
            sack_permitted: false,
            sack_ranges: [None; 3],
            timestamp: None,
            payload,
        };
        let (Envelope { src, dst, .. }, mut bytes) = (self.envelope, vec![0; segment.buffer_len()]);
        let checksums = ChecksumCapabilities::default();
        segment.emit(&mut TcpPacket::new_unchecked(&mut bytes), &src.into(), &dst.into(), &checksums);
        self.envelope.around(protocol::TCP, &bytes)
    }
}
