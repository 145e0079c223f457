//! The listening end. Each client has a thread, so a slow one holds up only itself.

use std::io::{self, BufReader, ErrorKind, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::envelope::{decode_request, encode_reply, read_line, too_large};
use super::{Claim, Code, MAX_REQUEST_BYTES, Refusal};

pub const MAX_CLIENTS: usize = 128;

/// With every seat taken, a client that has kept the server waiting this long gives up its seat.
const STALLED_AFTER: Duration = Duration::from_millis(500);

/// Accepts clients until it is dropped.
#[derive(Debug)]
pub struct Server {
    listener: Arc<UnixListener>,
    _claim: Claim,
}

impl Server {
    pub(super) fn start(
        claim: Claim,
        listener: UnixListener,
        converse: impl Fn(Connection) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let server = Self { listener: Arc::new(listener), _claim: claim };
        let listener = Arc::clone(&server.listener);
        thread::Builder::new().name("socket".into()).spawn(move || accept(&listener, &Arc::new(converse)))?;
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = socket::shutdown(self.listener.as_raw_fd(), socket::Shutdown::Both);
    }
}

fn accept(listener: &UnixListener, converse: &Arc<impl Fn(Connection) + Send + Sync + 'static>) {
    let mut seats = Vec::new();
    loop {
        let mut connection = match listener.accept().and_then(|(stream, _)| Connection::new(stream)) {
            Ok(connection) => connection,
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            Err(error) => {
                tracing::warn!("cannot accept a client: {error}");
                thread::sleep(Duration::from_secs(1));
                continue;
            }
        };
        if !make_room(&mut seats) {
            connection
                .refuse(&Refusal::new(Code::Busy, format!("{MAX_CLIENTS} clients are connected; try again")));
            continue;
        }
        seats.push(Arc::downgrade(&connection.seat));
        let converse = Arc::clone(converse);
        if let Err(error) = thread::Builder::new().name("client".into()).spawn(move || converse(connection)) {
            tracing::warn!("cannot serve a client: {error}");
        }
    }
}

fn make_room(seats: &mut Vec<Weak<Seat>>) -> bool {
    seats.retain(|seat| seat.strong_count() > 0);
    if seats.len() < MAX_CLIENTS {
        return true;
    }
    let waiting =
        seats.iter().enumerate().filter_map(|(at, seat)| Some((seat.upgrade()?.waiting_since.load()?, at)));
    let Some((_, at)) = waiting.min().filter(|(since, _)| since.elapsed() >= STALLED_AFTER) else {
        return false;
    };
    if let Some(stalled) = seats.swap_remove(at).upgrade() {
        let _ = stalled.stream.shutdown(Shutdown::Both);
    }
    true
}

#[derive(Debug)]
struct Seat {
    stream: UnixStream,
    /// Set while it is the client's turn to write or to read.
    waiting_since: AtomicCell<Option<Instant>>,
}

/// One client. Every request gets one reply, or a stream of them.
#[derive(Debug)]
pub struct Connection {
    reader: BufReader<UnixStream>,
    seat: Arc<Seat>,
    may_idle: bool,
}

impl Connection {
    fn new(stream: UnixStream) -> io::Result<Self> {
        let reader = BufReader::new(stream.try_clone()?);
        Ok(Self { reader, seat: Arc::new(Seat { stream, waiting_since: None.into() }), may_idle: false })
    }

    /// The next request, or `None` once the client has gone. Requests that cannot be read are answered here.
    pub fn next_request<R: DeserializeOwned>(&mut self) -> Option<R> {
        loop {
            self.seat.waiting_since.store((!self.may_idle).then(Instant::now));
            let line = read_line(&mut self.reader, MAX_REQUEST_BYTES);
            self.seat.waiting_since.store(None);
            match line {
                Ok(line) => match decode_request(&line?) {
                    Ok(request) => return Some(request),
                    Err(refusal) => self.refuse(&refusal),
                },
                Err(error) => {
                    if error.kind() == ErrorKind::FileTooLarge {
                        self.refuse(&too_large());
                    }
                    return None;
                }
            }
        }
    }

    /// A client that does not take the reply is hung up on.
    pub fn reply<T: Serialize>(&mut self, reply: Result<T, Refusal>) {
        self.write(reply.as_ref());
    }

    /// Lets this client keep its seat however long it is silent between requests.
    pub fn allow_idling(&mut self) {
        self.may_idle = true;
    }

    /// Waits up to `timeout` for the client to hang up. For streams of replies, which no request ends.
    pub fn is_closed(&self, timeout: Duration) -> bool {
        let mut hang_up = [PollFd::new(self.seat.stream.as_fd(), PollFlags::empty())];
        poll(&mut hang_up, PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX)) == Ok(1)
    }

    fn refuse(&mut self, refusal: &Refusal) {
        self.write::<()>(Err(refusal));
    }

    fn write<T: Serialize>(&mut self, reply: Result<&T, &Refusal>) {
        let line =
            encode_reply(reply).or_else(|error| encode_reply::<()>(Err(&Refusal::new(Code::Failed, error))));
        self.seat.waiting_since.store(Some(Instant::now()));
        if line.map_err(io::Error::from).and_then(|line| (&self.seat.stream).write_all(&line)).is_err() {
            let _ = self.seat.stream.shutdown(Shutdown::Both);
        }
        self.seat.waiting_since.store(None);
    }
}
