//! Non-blocking TCP sockets, with the signatures of RFC 2385 or RFC 5925.

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    self, AddressFamily, Backlog, SockFlag, SockType, SockaddrStorage, setsockopt, sockopt,
};

use super::keyring::Keyring;
use super::tcp_ao::{self, Key};
use crate::domain::Peer;

/// Network control (RFC 4594).
const CS6: i32 = 0xc0;

pub fn listen(address: SocketAddr, peers: &[Peer], keyring: &Keyring) -> io::Result<TcpListener> {
    let socket = new_socket(address.ip())?;
    setsockopt(&socket, sockopt::ReuseAddr, &true)?;
    let as_seen = |peer| match (address.ip(), peer) {
        (IpAddr::V4(_), IpAddr::V6(_)) => None,
        (IpAddr::V6(_), IpAddr::V4(peer)) => Some(peer.to_ipv6_mapped().into()),
        _ => Some(peer),
    };
    for peer in peers {
        as_seen(peer.address).map_or(Ok(()), |address| sign(&socket, address, peer))?;
    }
    for (peer, keys) in keyring.iter() {
        as_seen(peer).map_or(Ok(()), |address| tcp_ao::add_keys(&socket, address, keys))?;
    }
    socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    socket::listen(&socket, Backlog::MAXCONN)?;
    Ok(socket.into())
}

/// The socket becomes writable once the attempt has an outcome. A peer says nothing to a key that it lacks, so
/// `keys` take turns by the number of attempts that have `failed`.
pub fn connect(
    peer: &Peer,
    listen: Option<SocketAddr>,
    keys: &[Key],
    failed: usize,
) -> io::Result<TcpStream> {
    let socket = new_socket(peer.address)?;
    tcp_ao::add_keys(&socket, peer.address, keys)?;
    if let Some(key) = failed.checked_rem(keys.len()).and_then(|turn| keys.get(turn)) {
        tcp_ao::start_with(&socket, key)?;
    }
    sign(&socket, peer.address, peer)?;
    let listening = listen.map(|listen| listen.ip()).filter(|own| own.is_ipv4() == peer.address.is_ipv4());
    if let Some(source) = peer.local_address.or(listening) {
        socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(SocketAddr::new(source, 0)))?;
    }
    match socket::connect(
        socket.as_raw_fd(),
        &SockaddrStorage::from(SocketAddr::new(peer.address, peer.port)),
    ) {
        Ok(()) | Err(Errno::EINPROGRESS) => Ok(socket.into()),
        Err(errno) => Err(errno.into()),
    }
}

pub fn try_keys(peer: IpAddr, keys: &[Key]) -> io::Result<()> {
    tcp_ao::add_keys(&new_socket(peer)?, peer, keys)
}

/// A `sockaddr_storage` without a port.
pub fn socket_address(address: IpAddr) -> [u8; 128] {
    let mut bytes = [0; 128];
    match address {
        IpAddr::V4(address) => bytes[4..8].copy_from_slice(&address.octets()),
        IpAddr::V6(address) => bytes[8..24].copy_from_slice(&address.octets()),
    }
    let family = if address.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
    bytes[..2].copy_from_slice(&(family as u16).to_ne_bytes());
    bytes
}

/// An accepted socket inherits these options from its listener.
fn new_socket(address: IpAddr) -> io::Result<OwnedFd> {
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let socket =
        socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK, None)?;
    setsockopt(&socket, sockopt::TcpNoDelay, &true)?;
    match address {
        IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4Tos, &CS6)?,
        IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6TClass, &CS6)?,
    }
    Ok(socket)
}

#[derive(Clone)]
struct TcpMd5Sig;

/// Linux's `struct tcp_md5sig`: a `sockaddr_storage`, two flag bytes, the key's length, an interface, the key.
type Md5Key = [u8; KEY_AT + libc::TCP_MD5SIG_MAXKEYLEN];
const KEY_LENGTH_AT: usize = 130;
const KEY_AT: usize = 136;

nix::setsockopt_impl!(TcpMd5Sig, libc::IPPROTO_TCP, libc::TCP_MD5SIG, Md5Key, sockopt::SetStruct<Md5Key>);

fn sign(socket: &OwnedFd, address: IpAddr, peer: &Peer) -> io::Result<()> {
    let Some(password) = &peer.password else { return Ok(()) };
    let mut key: Md5Key = [0; size_of::<Md5Key>()];
    let mut put =
        |at: usize, bytes: &[u8]| key.get_mut(at..at + bytes.len()).map(|to| to.copy_from_slice(bytes));
    put(0, &socket_address(address))
        .and(put(KEY_LENGTH_AT, &(password.len() as u16).to_ne_bytes()))
        .and(put(KEY_AT, password.as_bytes()))
        .ok_or_else(|| io::Error::other("a `password` has at most 80 bytes"))?;
    setsockopt(socket, TcpMd5Sig, &key)
        .map_err(|errno| io::Error::other(format!("the kernel refuses a TCP-MD5 key: {}", errno.desc())))
}
