//! Packet sockets that move frames in batches, each behind a header that tells of unfinished offloads.

use std::ffi::{c_int, c_void};
use std::mem::zeroed;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::{array, io, ptr};

use arrayvec::ArrayVec;
use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, setsockopt, socket, sockopt};

use super::Mbuf;
use crate::BURST;

/// The size of `struct virtio_net_hdr`.
const OFFLOAD_HEADER: usize = 10;
/// Frames in one receive call.
const BATCH: usize = 32;
/// Room for the largest IP packet, and its Ethernet and offload headers.
const SLOT: usize = 65_536 + 192;
const SOCKET_BUFFER: usize = 8 << 20;

#[derive(Debug)]
pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    /// Opens a socket for all that arrives on the interface with this index.
    pub fn bind(interface: i32) -> io::Result<Self> {
        // Without a protocol it receives nothing until it is bound.
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = Self(socket(AddressFamily::Packet, SockType::Raw, flags, None)?);
        socket.set(libc::PACKET_VNET_HDR, &1)?;
        socket.set(libc::PACKET_AUXDATA, &1)?;
        // Only a saving: old kernels and fanout groups ignore it, so each message is checked as well.
        _ = socket.set(libc::PACKET_IGNORE_OUTGOING, &1);
        // Going past the system's limit takes CAP_NET_ADMIN.
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;
        setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER))?;

        // SAFETY: all zeros is a valid `sockaddr_ll`, and `bind` reads no more than its size.
        Errno::result(unsafe {
            let address = libc::sockaddr_ll {
                sll_family: libc::AF_PACKET as u16,
                sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
                sll_ifindex: interface,
                ..zeroed()
            };
            libc::bind(socket.0.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
        })?;
        Ok(socket)
    }

    /// Has the kernel share the interface's flows among `sockets`.
    pub fn share_flows(sockets: &[Self]) -> io::Result<()> {
        let [first, others @ ..] = sockets else { return Ok(()) };
        if others.is_empty() {
            return Ok(());
        }
        first.set(
            libc::PACKET_FANOUT,
            &((libc::PACKET_FANOUT_HASH | libc::PACKET_FANOUT_FLAG_UNIQUEID) << 16),
        )?;
        let [group] = first.get(libc::PACKET_FANOUT)?;
        others.iter().try_for_each(|socket| socket.set(libc::PACKET_FANOUT, &(group & 0x00ff_ffff)))
    }

    /// False once its interface was deleted or moved away, even if one with the same index has come since.
    pub fn is_bound(&self) -> bool {
        // SAFETY: all zeros is a valid `sockaddr_ll`, and the call writes at most `len` bytes of it.
        unsafe {
            let (mut address, mut len) =
                (zeroed::<libc::sockaddr_ll>(), size_of::<libc::sockaddr_ll>() as u32);
            libc::getsockname(self.0.as_raw_fd(), (&raw mut address).cast(), &mut len) == 0
                && address.sll_ifindex > 0
        }
    }

    /// Makes this socket stand for `other`, also for threads that are using it.
    pub fn replace(&self, other: Self) -> io::Result<()> {
        // SAFETY: both descriptors are ours. Ours stays open throughout, as `dup3` swaps it atomically.
        Errno::result(unsafe { libc::dup3(other.0.as_raw_fd(), self.0.as_raw_fd(), libc::O_CLOEXEC) })?;
        Ok(())
    }

    /// The kernel undoes this and [`Self::take_all_multicast`] when the socket closes.
    pub fn set_promiscuous(&self, interface: i32, on: bool) -> io::Result<()> {
        let option = if on { libc::PACKET_ADD_MEMBERSHIP } else { libc::PACKET_DROP_MEMBERSHIP };
        self.set(option, &membership(interface, libc::PACKET_MR_PROMISC))
    }

    pub fn take_all_multicast(&self, interface: i32) -> io::Result<()> {
        self.set(libc::PACKET_ADD_MEMBERSHIP, &membership(interface, libc::PACKET_MR_ALLMULTI))
    }

    /// Past the queueing discipline, a frame that finds no carrier is refused. Within it, it is lost in silence.
    pub fn bypass_qdisc(&self, on: bool) -> io::Result<()> {
        self.set(libc::PACKET_QDISC_BYPASS, &c_int::from(on))
    }

    /// How many frames found the socket's buffer full since the last call.
    pub fn take_missed(&self) -> u64 {
        self.get(libc::PACKET_STATISTICS).map_or(0, |[_, drops]| drops.into())
    }

    /// Replaces the messages in `inbound` by those that wait.
    pub fn receive(&self, inbound: &mut Inbound) {
        let Inbound { slots, messages } = inbound;
        messages.clear();
        // SAFETY: all zeros is valid for these C structures.
        let (mut senders, mut controls, mut headers): (
            [libc::sockaddr_ll; BATCH],
            [Control; BATCH],
            [libc::mmsghdr; BATCH],
        ) = unsafe { zeroed() };
        let first = slots.as_mut_ptr();
        let mut parts: [_; BATCH] = array::from_fn(|slot| part(first.wrapping_add(slot * SLOT), SLOT));
        for (((header, sender), control), part) in
            headers.iter_mut().zip(&mut senders).zip(&mut controls).zip(&mut parts)
        {
            let header = &mut header.msg_hdr;
            (header.msg_name, header.msg_namelen) =
                (ptr::from_mut(sender).cast(), size_of::<libc::sockaddr_ll>() as u32);
            (header.msg_control, header.msg_controllen) =
                (ptr::from_mut(control).cast(), size_of::<Control>());
            (header.msg_iov, header.msg_iovlen) = (part, 1);
        }
        // SAFETY: each header points to places of the stated sizes, which outlive the call.
        let count = unsafe {
            libc::recvmmsg(self.0.as_raw_fd(), headers.as_mut_ptr(), BATCH as u32, 0, ptr::null_mut())
        };

        // An error only says that the interface went down, which its flags say too.
        let received =
            headers.iter().zip(&senders).zip(&controls).enumerate().take(count.try_into().unwrap_or(0));
        for (slot, ((header, sender), Control { data, .. })) in received {
            if sender.sll_pkttype != libc::PACKET_OUTGOING {
                let tagged = data.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
                messages.push(Received {
                    slot,
                    len: header.msg_len as usize,
                    truncated: header.msg_hdr.msg_flags & libc::MSG_TRUNC != 0,
                    tag: tagged.then_some(
                        (u32::from(data.tp_vlan_tpid) << 16 | u32::from(data.tp_vlan_tci)).to_be_bytes(),
                    ),
                });
            }
        }
    }

    /// Sends frames from the front of `frames`, and returns how many. An error is about the first.
    pub fn send(&self, frames: &[Mbuf]) -> Result<usize, Errno> {
        let nothing_to_finish = [0; OFFLOAD_HEADER];
        let parts_of =
            |frame: &Mbuf| [&nothing_to_finish, frame.bytes()].map(|bytes| part(bytes.as_ptr(), bytes.len()));
        let mut parts: ArrayVec<_, BURST> = frames.iter().take(BURST).map(parts_of).collect();
        let mut headers: ArrayVec<libc::mmsghdr, BURST> = ArrayVec::new();
        for parts in &mut parts {
            // SAFETY: all zeros is a valid `mmsghdr`.
            let mut header: libc::mmsghdr = unsafe { zeroed() };
            (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (parts.as_mut_ptr(), parts.len());
            headers.push(header);
        }
        // SAFETY: each header points to bytes that outlive the call, which only reads them.
        let sent =
            unsafe { libc::sendmmsg(self.0.as_raw_fd(), headers.as_mut_ptr(), headers.len() as u32, 0) };
        Errno::result(sent).map(|sent| sent as usize)
    }

    fn set<T>(&self, option: c_int, value: &T) -> io::Result<()> {
        let (value, len) = (ptr::from_ref(value).cast(), size_of::<T>() as u32);
        // SAFETY: the call reads `len` bytes of `value`.
        Errno::result(unsafe { libc::setsockopt(self.0.as_raw_fd(), libc::SOL_PACKET, option, value, len) })?;
        Ok(())
    }

    fn get<const N: usize>(&self, option: c_int) -> io::Result<[u32; N]> {
        let mut words = [0; N];
        let (value, mut len) = (words.as_mut_ptr().cast(), size_of_val(&words) as u32);
        // SAFETY: the call writes at most `len` bytes to `words`.
        Errno::result(unsafe {
            libc::getsockopt(self.0.as_raw_fd(), libc::SOL_PACKET, option, value, &mut len)
        })?;
        Ok(words)
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn membership(interface: i32, kind: c_int) -> libc::packet_mreq {
    libc::packet_mreq { mr_ifindex: interface, mr_type: kind as u16, mr_alen: 0, mr_address: [0; 8] }
}

fn part(start: *const u8, len: usize) -> libc::iovec {
    libc::iovec { iov_base: start.cast::<c_void>().cast_mut(), iov_len: len }
}

/// The one control message that the socket asks for.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    data: libc::tpacket_auxdata,
}

/// The messages of one receive call.
pub struct Inbound {
    slots: Box<[u8]>,
    messages: ArrayVec<Received, BATCH>,
}

struct Received {
    slot: usize,
    len: usize,
    truncated: bool,
    tag: Option<[u8; 4]>,
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// A `struct virtio_net_hdr`.
    pub offloads: &'a [u8; OFFLOAD_HEADER],
    pub frame: &'a [u8],
    /// The VLAN tag that the kernel took out of the frame.
    pub tag: Option<[u8; 4]>,
    pub truncated: bool,
}

impl Default for Inbound {
    fn default() -> Self {
        Self { slots: vec![0; BATCH * SLOT].into(), messages: ArrayVec::new() }
    }
}

impl Inbound {
    pub fn get(&self, index: usize) -> Option<Message<'_>> {
        let &Received { slot, len, truncated, tag } = self.messages.get(index)?;
        let (offloads, frame) = self.slots.get(slot * SLOT..)?.get(..len)?.split_first_chunk()?;
        Some(Message { offloads, frame, tag, truncated })
    }
}
