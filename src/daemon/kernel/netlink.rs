//! A routing netlink socket.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use control::kernel::{Event, NEXT_HOP_HEADER_LEN, RTM_GETNEXTHOP, events};
use netlink_packet_core::{Emitable, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkHeader};
use netlink_packet_route::RouteNetlinkMessage;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, sockopt,
};

/// The kernel fills no more than half of this, but for a message that is larger by itself.
const LONGEST_DATAGRAM: usize = 64 << 10;
/// Room for about 80,000 notifications. The kernel takes the memory only while they wait.
const BACKLOG_BYTES: usize = 32 << 20;

pub struct Netlink {
    socket: OwnedFd,
    datagram: Box<[u8]>,
}

/// What the kernel is asked for.
pub struct Request {
    kind: u16,
    payload: Vec<u8>,
}

impl Request {
    pub fn next_hop_objects() -> Self {
        Self { kind: RTM_GETNEXTHOP, payload: vec![0; NEXT_HOP_HEADER_LEN] }
    }
}

impl From<RouteNetlinkMessage> for Request {
    fn from(message: RouteNetlinkMessage) -> Self {
        let mut payload = vec![0; message.buffer_len()];
        message.emit(&mut payload);
        Self { kind: message.message_type(), payload }
    }
}

impl Netlink {
    /// For requests.
    pub fn open() -> io::Result<Self> {
        Self::bound(SockFlag::empty(), 0)
    }

    /// For the notifications of these `RTNLGRP` groups.
    pub fn listen(groups: &[u32]) -> io::Result<Self> {
        let netlink =
            Self::bound(SockFlag::SOCK_NONBLOCK, groups.iter().map(|group| 1 << (group - 1)).sum())?;
        // Going past the system's limit takes CAP_NET_ADMIN.
        socket::setsockopt(&netlink.socket, sockopt::RcvBufForce, &BACKLOG_BYTES)
            .or_else(|_| socket::setsockopt(&netlink.socket, sockopt::RcvBuf, &BACKLOG_BYTES))?;
        Ok(netlink)
    }

    fn bound(flags: SockFlag, groups: u32) -> io::Result<Self> {
        let flags = flags | SockFlag::SOCK_CLOEXEC;
        let socket =
            socket::socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        Ok(Self { socket, datagram: vec![0; LONGEST_DATAGRAM].into() })
    }

    /// Returns when a notification waits, or after `timeout`.
    pub fn wait(&self, timeout: Duration) {
        let _ = ppoll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], Some(timeout.into()), None);
    }

    /// Up to about `most` notifications that wait. After `ENOBUFS`, some were lost.
    pub fn notifications(&mut self, most: usize) -> io::Result<Vec<Event>> {
        let mut heard = Vec::new();
        for _ in 0..most {
            match self.receive() {
                Ok(datagram) => heard.extend(events(datagram)),
                Err(Errno::EAGAIN) => break,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(heard)
    }

    /// Makes a change, and waits for the result.
    pub fn change(&mut self, request: impl Into<Request>, flags: u16) -> io::Result<()> {
        self.send(&request.into(), flags | NLM_F_ACK)?;
        while self.answer_into(&mut Vec::new())? {}
        Ok(())
    }

    /// A whole list, as it was at one moment.
    pub fn list(&mut self, request: impl Into<Request>) -> io::Result<Vec<Event>> {
        let request = request.into();
        loop {
            self.send(&request, NLM_F_DUMP)?;
            let mut all = Vec::new();
            while self.answer_into(&mut all)? {}
            if !all.contains(&Event::Interrupted) {
                return Ok(all);
            }
        }
    }

    /// Asks for a list, which [`Self::answer_into`] then gives in parts.
    pub fn start_dump(&mut self, request: impl Into<Request>) -> io::Result<()> {
        self.send(&request.into(), NLM_F_DUMP)
    }

    /// Adds the next part of an answer to `parts`. Returns whether more is to come.
    pub fn answer_into(&mut self, parts: &mut Vec<Event>) -> io::Result<bool> {
        for event in events(self.receive()?) {
            match event {
                Event::Done(0) => return Ok(false),
                Event::Done(error) => return Err(io::Error::from_raw_os_error(error)),
                event => parts.push(event),
            }
        }
        Ok(true)
    }

    fn send(&self, Request { kind, payload }: &Request, flags: u16) -> io::Result<()> {
        let mut header = NetlinkHeader::default();
        let mut message = [&vec![0; header.buffer_len()][..], payload].concat();
        (header.length, header.message_type, header.flags) =
            (message.len() as u32, *kind, flags | NLM_F_REQUEST);
        header.emit(&mut message);
        Ok(socket::send(self.socket.as_raw_fd(), &message, MsgFlags::empty()).map(drop)?)
    }

    /// Only the kernel is listened to.
    fn receive(&mut self) -> nix::Result<&[u8]> {
        loop {
            match socket::recvfrom::<NetlinkAddr>(self.socket.as_raw_fd(), &mut self.datagram) {
                Ok((len, Some(sender))) if sender.pid() == 0 => return Ok(&self.datagram[..len]),
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error),
            }
        }
    }
}
