//! The connecting end.

use std::io::{self, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::envelope::{decode_reply, encode_request, read_line, too_large};
use super::{MAX_REQUEST_BYTES, Refusal};

const MAX_REPLY_BYTES: usize = 1 << 30;

#[derive(Debug)]
pub struct Client {
    path: PathBuf,
    stream: BufReader<UnixStream>,
}

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("nothing is running on {0}; start it, or name its socket with --socket")]
    NotRunning(PathBuf),
    #[error("no permission to use {0}; run as root, or join the group that owns the socket")]
    Forbidden(PathBuf),
    #[error("the process on {0} closed the connection; its log may say why")]
    Closed(PathBuf),
    #[error("the process on {0} did not answer in time")]
    TimedOut(PathBuf),
    #[error("cannot use {0}: {1}")]
    Io(PathBuf, io::Error),
    #[error("the answer on {0} is not what this release of chainring expects: {1}")]
    Garbled(PathBuf, serde_json::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl ClientError {
    fn from_io(path: &Path, error: io::Error) -> Self {
        let path = path.into();
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => Self::NotRunning(path),
            ErrorKind::PermissionDenied => Self::Forbidden(path),
            ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => Self::Closed(path),
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Self::TimedOut(path),
            _ => Self::Io(path, error),
        }
    }
}

impl Client {
    /// Long enough for the largest file on a busy machine.
    pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

    pub fn connect(path: &Path) -> Result<Self, ClientError> {
        let stream = UnixStream::connect(path).map_err(|error| ClientError::from_io(path, error))?;
        let client = Self { path: path.into(), stream: BufReader::new(stream) };
        client.set_timeout(Some(Self::DEFAULT_TIMEOUT))?;
        Ok(client)
    }

    /// How long the server may be silent. After [`ClientError::TimedOut`], connect again.
    pub fn set_timeout(&self, timeout: Option<Duration>) -> Result<(), ClientError> {
        let stream = self.stream.get_ref();
        let set = stream.set_read_timeout(timeout).and_then(|()| stream.set_write_timeout(timeout));
        set.map_err(|error| ClientError::from_io(&self.path, error))
    }

    /// Sends a request and waits for its (first) reply.
    pub fn call<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> Result<T, ClientError> {
        let line = encode_request(request).map_err(|error| ClientError::from_io(&self.path, error.into()))?;
        if line.len() > MAX_REQUEST_BYTES {
            return Err(too_large().into());
        }
        let sent = self.stream.get_mut().write_all(&line);
        match sent.map_err(|error| ClientError::from_io(&self.path, error)) {
            // A server that hung up may have said why first.
            Ok(()) | Err(ClientError::Closed(_)) => self.receive(),
            Err(error) => Err(error),
        }
    }

    /// Waits for the next reply of a stream.
    pub fn receive<T: DeserializeOwned>(&mut self) -> Result<T, ClientError> {
        let line = read_line(&mut self.stream, MAX_REPLY_BYTES);
        let line = line.map_err(|error| ClientError::from_io(&self.path, error))?;
        let line = line
            .filter(|line| line.ends_with(b"\n"))
            .ok_or_else(|| ClientError::Closed(self.path.clone()))?;
        Ok(decode_reply(&line).map_err(|error| ClientError::Garbled(self.path.clone(), error))??)
    }
}
