//! One TCP connection, between its socket and the speaker.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Shutdown, TcpStream};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags};

use super::keyring::Keyring;
use super::tcp_ao::{self, Key};
use crate::bgp::{AoStatus, ConnectionId, Speaker};

/// How long a closed connection has to deliver its NOTIFICATION.
const LINGER: Duration = Duration::from_secs(1);
const READ_BYTES: usize = 64 << 10;

pub struct Wire {
    stream: TcpStream,
    phase: Phase,
    unsent: Vec<u8>,
    /// As the socket sees it.
    pub peer: IpAddr,
    keys: Vec<Key>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Connecting,
    Open,
    /// Until then it reads and discards: closing on unread data would reset the connection.
    Closing(Duration),
    Closed,
}

impl Wire {
    /// The socket has its keys from `keyring` already.
    pub fn new(stream: TcpStream, phase: Phase, peer: IpAddr, keyring: &Keyring) -> Self {
        Self { stream, phase, unsent: Vec::new(), peer, keys: keyring.of(peer).to_vec() }
    }

    pub fn is_open(&self) -> bool {
        self.phase == Phase::Open
    }

    pub fn rekey(&mut self, keyring: &Keyring) -> io::Result<()> {
        let keys = keyring.of(self.peer);
        match self.phase {
            _ if keys == self.keys => Ok(()),
            Phase::Connecting => Err(io::Error::other("its TCP-AO keys were changed")),
            Phase::Open => tcp_ao::replace_keys(
                &self.stream,
                self.peer,
                &std::mem::replace(&mut self.keys, keys.to_vec()),
                keys,
            ),
            Phase::Closing(_) | Phase::Closed => Ok(()),
        }
    }

    pub fn signing(&self) -> Option<AoStatus> {
        (self.is_open() && !self.keys.is_empty()).then(|| tcp_ao::status(&self.stream))?
    }

    pub fn interest(&self) -> PollFd<'_> {
        let mut flags = PollFlags::POLLIN;
        flags.set(PollFlags::POLLOUT, self.phase == Phase::Connecting || !self.unsent.is_empty());
        PollFd::new(self.stream.as_fd(), flags)
    }

    /// Acts on readiness.
    pub fn read(&mut self, id: ConnectionId, speaker: &mut Speaker, now: Duration) -> io::Result<()> {
        if self.phase == Phase::Connecting {
            self.stream.take_error()?.map_or(Ok(()), Err)?;
            tcp_ao::ask_for_first(&self.stream, &self.keys)?;
            self.phase = Phase::Open;
            speaker.connected(id, now);
        }
        let mut buffer = [0; READ_BYTES];
        match self.stream.read(&mut buffer) {
            Ok(0) => return Err(io::Error::other("the peer closed the connection")),
            Ok(length) => speaker.receive(id, &buffer[..length], now),
            Err(error) => unless_busy(error)?,
        }
        Ok(())
    }

    /// Writes once, and fetches more, so that no connection keeps the others waiting.
    pub fn write(&mut self, id: ConnectionId, speaker: &mut Speaker) -> io::Result<()> {
        self.refill(id, speaker);
        if !self.unsent.is_empty() {
            match self.stream.write(&self.unsent) {
                Ok(length) => drop(self.unsent.drain(..length)),
                Err(error) => unless_busy(error)?,
            }
            self.refill(id, speaker);
        }
        if self.unsent.is_empty() && matches!(self.phase, Phase::Closing(_)) {
            self.stream.shutdown(Shutdown::Write)?;
        }
        Ok(())
    }

    fn refill(&mut self, id: ConnectionId, speaker: &mut Speaker) {
        if self.unsent.is_empty() {
            self.unsent = speaker.transmit(id);
        }
    }

    pub fn close(&mut self, last_words: &[u8], now: Duration) {
        self.unsent.extend(last_words);
        self.phase = if self.phase == Phase::Open { Phase::Closing(now + LINGER) } else { Phase::Closed };
    }

    pub fn fail(&mut self, error: &io::Error, id: ConnectionId, speaker: &mut Speaker, now: Duration) {
        self.phase = Phase::Closed;
        speaker.lost(id, error.to_string(), now);
    }

    pub fn is_done(&self, now: Duration) -> bool {
        self.phase == Phase::Closed || matches!(self.phase, Phase::Closing(until) if until <= now)
    }
}

fn unless_busy(error: io::Error) -> io::Result<()> {
    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) { Ok(()) } else { Err(error) }
}
