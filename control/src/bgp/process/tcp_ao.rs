//! The TCP Authentication Option (RFC 5925). Linux signs and verifies the segments; this gives it the keys.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{setsockopt, sockopt};
use zerocopy::{FromBytes, FromZeros};

use super::tcp::socket_address;
use crate::bgp::AoStatus;
use crate::domain::{AoAlgorithm, AoKey};
use crate::secret::{BadSecret, Secret};

/// Both algorithms are cut to 96 bits.
const MAC_LEN: u8 = 12;

/// A key with its secret. Of a peer's keys, the first is the one that it is asked to use.
#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    send_id: u8,
    receive_id: u8,
    algorithm: AoAlgorithm,
    secret: Secret,
}

impl Key {
    pub fn read(key: &AoKey) -> Result<Self, BadSecret> {
        let secret = Secret::read(&key.key_file, LONGEST_KEY)?;
        Ok(Self { send_id: key.id, receive_id: key.receive_id(), algorithm: key.algorithm, secret })
    }
}

/// Gives a socket its keys for `peer`, before it listens or connects.
pub fn add_keys(socket: &impl AsFd, peer: IpAddr, keys: &[Key]) -> io::Result<()> {
    keys.iter().try_for_each(|key| add(socket, peer, key))
}

/// The key of a connection's SYN, which its answer must have too.
pub fn start_with(socket: &impl AsFd, key: &Key) -> io::Result<()> {
    let choice = Info {
        flags: SET_CURRENT | SET_RNEXT,
        current: key.send_id,
        rnext: key.receive_id,
        ..Info::new_zeroed()
    };
    setsockopt(socket, SetInfo, &choice).map_err(refused)
}

/// Asks the peer to sign with the first of `keys`. It does so once it has that key (RFC 5925 section 6.1).
pub fn ask_for_first(socket: &impl AsFd, keys: &[Key]) -> io::Result<()> {
    let Some(first) = keys.first() else { return Ok(()) };
    setsockopt(socket, SetInfo, &Info { flags: SET_RNEXT, rnext: first.receive_id, ..Info::new_zeroed() })
        .map_err(refused)
}

/// Changes an open connection's keys. After an error it must be closed.
pub fn replace_keys(socket: &impl AsFd, peer: IpAddr, old: &[Key], new: &[Key]) -> io::Result<()> {
    let clash = |a: &Key, b: &Key| a != b && (a.send_id == b.send_id || a.receive_id == b.receive_id);
    let Some(first) = new.first().filter(|_| !old.is_empty()) else {
        return Err(io::Error::other("TCP-AO was switched on or off"));
    };
    if new.iter().any(|new| old.iter().any(|old| clash(old, new))) {
        return Err(io::Error::other("a TCP-AO key was changed under its ID"));
    }
    new.iter().filter(|key| !old.contains(key)).try_for_each(|key| add(socket, peer, key))?;
    ask_for_first(socket, new)?;
    for key in old.iter().filter(|key| !new.contains(key)) {
        let removal = Removal {
            address: socket_address(peer),
            prefix: prefix(peer),
            send_id: key.send_id,
            receive_id: key.receive_id,
            ..Removal::new_zeroed()
        };
        match setsockopt(socket, RemoveKey, &removal) {
            // The peer still asks for it.
            Err(Errno::EBUSY) => setsockopt(
                socket,
                RemoveKey,
                &Removal { flags: SET_CURRENT, current: first.send_id, ..removal },
            ),
            outcome => outcome,
        }
        .map_err(refused)?;
    }
    Ok(())
}

/// None for a connection without keys.
#[expect(unsafe_code, reason = "the kernel reads this option's buffer too, which nix leaves uninitialised")]
pub fn status(socket: &impl AsFd) -> Option<AoStatus> {
    let (mut info, mut len) = (Info::new_zeroed(), size_of::<Info>() as libc::socklen_t);
    let descriptor = socket.as_fd().as_raw_fd();
    // SAFETY: the kernel writes at most `len` bytes to `info`, and any bytes make an `Info`.
    let outcome =
        unsafe { libc::getsockopt(descriptor, libc::IPPROTO_TCP, INFO, (&raw mut info).cast(), &mut len) };
    (outcome == 0).then(|| AoStatus {
        sending: info.current,
        asking_for: info.rnext,
        refused_segments: info.bad + info.unknown_key + info.unsigned,
    })
}

fn add(socket: &impl AsFd, peer: IpAddr, key: &Key) -> io::Result<()> {
    let name: &[u8] = match key.algorithm {
        AoAlgorithm::HmacSha1 => b"hmac(sha1)",
        AoAlgorithm::AesCmac => b"cmac(aes128)",
    };
    let addition = Addition {
        address: socket_address(peer),
        algorithm: padded(name),
        prefix: prefix(peer),
        send_id: key.send_id,
        receive_id: key.receive_id,
        mac_len: MAC_LEN,
        key_len: key.secret.bytes().len() as u8,
        key: padded(key.secret.bytes()),
        ..Addition::new_zeroed()
    };
    setsockopt(socket, AddKey, &addition).map_err(|errno| match errno {
        Errno::ENOENT => {
            io::Error::other(format!("this kernel lacks the TCP-AO algorithm `{}`", key.algorithm))
        }
        other => refused(other),
    })
}

fn refused(errno: Errno) -> io::Error {
    io::Error::other(match errno {
        Errno::ENOPROTOOPT => {
            "this kernel has no TCP-AO, which needs Linux 6.7 or later with CONFIG_TCP_AO".into()
        }
        other => format!("the kernel refuses a TCP-AO key: {}", other.desc()),
    })
}

/// An IPv4 address has 32 bits also where an IPv6 socket sees it.
fn prefix(peer: IpAddr) -> u8 {
    if peer.to_canonical().is_ipv4() { 32 } else { 128 }
}

fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

// What follows is from `linux/tcp.h`.

const ADD_KEY: libc::c_int = 38;
const REMOVE_KEY: libc::c_int = 39;
const INFO: libc::c_int = 40;
const LONGEST_KEY: usize = 80;
/// The first two bit fields, as a little-endian machine has them.
const SET_CURRENT: u32 = 1;
const SET_RNEXT: u32 = 2;

/// `struct tcp_ao_add`
#[derive(FromBytes)]
#[repr(C, align(8))]
struct Addition {
    address: [u8; 128],
    algorithm: [u8; 64],
    interface: i32,
    flags: u32,
    reserved: u16,
    prefix: u8,
    send_id: u8,
    receive_id: u8,
    mac_len: u8,
    key_flags: u8,
    key_len: u8,
    key: [u8; LONGEST_KEY],
}

/// `struct tcp_ao_del`
#[derive(FromBytes)]
#[repr(C, align(8))]
struct Removal {
    address: [u8; 128],
    interface: i32,
    flags: u32,
    reserved: u16,
    prefix: u8,
    send_id: u8,
    receive_id: u8,
    current: u8,
    rnext: u8,
    key_flags: u8,
}

/// `struct tcp_ao_info_opt`
#[derive(FromBytes)]
#[repr(C)]
struct Info {
    flags: u32,
    reserved: u16,
    current: u8,
    rnext: u8,
    good: u64,
    bad: u64,
    unknown_key: u64,
    unsigned: u64,
    ignored_icmp: u64,
}

const _: () = assert!(size_of::<Addition>() == 288 && size_of::<Removal>() == 144 && size_of::<Info>() == 48);

#[derive(Clone)]
struct AddKey;
#[derive(Clone)]
struct RemoveKey;
#[derive(Clone)]
struct SetInfo;

nix::setsockopt_impl!(AddKey, libc::IPPROTO_TCP, ADD_KEY, Addition, sockopt::SetStruct<Addition>);
nix::setsockopt_impl!(RemoveKey, libc::IPPROTO_TCP, REMOVE_KEY, Removal, sockopt::SetStruct<Removal>);
nix::setsockopt_impl!(SetInfo, libc::IPPROTO_TCP, INFO, Info, sockopt::SetStruct<Info>);
