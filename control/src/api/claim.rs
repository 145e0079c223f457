//! The sole right to a socket's path.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg, OFlag};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::sys::stat::{Mode, fchmod};

use super::{Connection, Server};

const MODE: u32 = 0o660;

/// Taken before any device is touched, so that a second process backs off without harming the first.
/// The kernel releases it when a process is killed. Dropping it removes the socket.
#[derive(Debug)]
pub struct Claim {
    path: PathBuf,
    _lock: Flock<File>,
}

#[derive(Debug, thiserror::Error)]
pub enum ClaimError {
    #[error("another process is already running on {0}; stop it, or choose another --socket")]
    InUse(PathBuf),
    #[error("{0} exists and is not a socket; remove it, or choose another --socket")]
    NotASocket(PathBuf),
    #[error("{0} is too long for a socket's path; choose a --socket of at most 106 bytes")]
    TooLong(PathBuf),
    #[error("cannot create the socket {0}: {1}; choose a --socket in a directory that this user may write")]
    Io(PathBuf, io::Error),
}

impl Claim {
    /// Creates the directory if need be, and removes a socket that a killed process left behind.
    pub fn new(path: &Path) -> Result<Self, ClaimError> {
        let failed = |error| ClaimError::Io(path.into(), error);
        UnixAddr::new(&unfinished(path)).map_err(|_| ClaimError::TooLong(path.into()))?;
        path.parent().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
        let lock = lock(&lock_file(path)).map_err(failed)?.ok_or_else(|| ClaimError::InUse(path.into()))?;
        remove_stale(path)?;
        remove_stale(&unfinished(path))?;
        Ok(Self { path: path.into(), _lock: lock })
    }

    /// Makes the socket appear, and runs `converse` for each client on a thread of its own.
    pub fn serve(self, converse: impl Fn(Connection) + Send + Sync + 'static) -> Result<Server, ClaimError> {
        let path = self.path.clone();
        let server = self.listen().and_then(|listener| Server::start(self, listener, converse));
        server.map_err(|error| ClaimError::Io(path, error))
    }

    /// The socket gets its name last: whoever sees it finds it listening, with its final mode.
    fn listen(&self) -> io::Result<UnixListener> {
        let unfinished = unfinished(&self.path);
        let socket = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
        // Linux gives the file the socket's own mode, less the umask.
        fchmod(&socket, Mode::from_bits_truncate(MODE))?;
        socket::bind(socket.as_raw_fd(), &UnixAddr::new(&unfinished)?)?;
        fs::set_permissions(&unfinished, Permissions::from_mode(MODE))?;
        socket::listen(&socket, Backlog::MAXCONN)?;
        fs::rename(&unfinished, &self.path)?;
        Ok(socket.into())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // What cannot be removed now is stale at the next start, and removed then.
        let _ = fs::remove_file(&self.path);
        let _ = fs::remove_file(lock_file(&self.path));
    }
}

/// `None` if another process holds the lock.
fn lock(path: &Path) -> io::Result<Option<Flock<File>>> {
    loop {
        let mut options = File::options();
        options.write(true).create(true).mode(0o600).custom_flags(OFlag::O_NOFOLLOW.bits());
        let lock = match Flock::lock(options.open(path)?, FlockArg::LockExclusiveNonblock) {
            Ok(lock) => lock,
            Err((_, Errno::EWOULDBLOCK)) => return Ok(None),
            Err((_, errno)) => return Err(errno.into()),
        };
        // The last holder may have removed the file after we opened it.
        if lock.metadata()?.nlink() > 0 {
            return Ok(Some(lock));
        }
    }
}

fn remove_stale(path: &Path) -> Result<(), ClaimError> {
    let failed = |error| ClaimError::Io(path.into(), error);
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(failed(error)),
        Ok(file) if !file.file_type().is_socket() => Err(ClaimError::NotASocket(path.into())),
        Ok(_) => match UnixStream::connect(path) {
            Ok(_) => Err(ClaimError::InUse(path.into())),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                fs::remove_file(path).map_err(failed)
            }
            Err(error) => Err(failed(error)),
        },
    }
}

fn lock_file(socket: &Path) -> PathBuf {
    with_suffix(socket, ".lock")
}

fn unfinished(socket: &Path) -> PathBuf {
    with_suffix(socket, "~")
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}
