//! A kernel interface's settings.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use crate::wire::Mac;

/// An interface by its name, which may stand for another one from call to call.
#[derive(Debug)]
pub struct Interface {
    name: [libc::c_char; libc::IFNAMSIZ],
    socket: OwnedFd,
}

impl Interface {
    pub fn named(text: &str) -> io::Result<Self> {
        let mut name = [0; libc::IFNAMSIZ];
        // The kernel would cut the name short, or at a colon, and so find another interface.
        if text.len() >= name.len() || text.contains(['\0', ':']) {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        name.iter_mut().zip(text.bytes()).for_each(|(to, from)| *to = from.cast_signed());
        Ok(Self {
            name,
            socket: socket(AddressFamily::Unix, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?,
        })
    }

    pub fn index(&self) -> io::Result<i32> {
        self.ask(libc::SIOCGIFINDEX, 0).map(int)
    }

    /// `None` if it is not an Ethernet interface.
    pub fn mac(&self) -> io::Result<Option<Mac>> {
        let [low, high, mac @ ..] = self.ask(libc::SIOCGIFHWADDR, 0)?;
        Ok((u16::from_ne_bytes([low, high]) == libc::ARPHRD_ETHER).then_some(Mac(mac)))
    }

    pub fn mtu(&self) -> io::Result<i32> {
        self.ask(libc::SIOCGIFMTU, 0).map(int)
    }

    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        self.ask(libc::SIOCSIFMTU, mtu.into()).map(drop)
    }

    /// Whether it is up and has a carrier.
    pub fn is_running(&self) -> bool {
        self.ask(libc::SIOCGIFFLAGS, 0).is_ok_and(|flags| int(flags) & libc::IFF_RUNNING != 0)
    }

    pub fn set_up(&self, on: bool) -> io::Result<()> {
        let flags = int(self.ask(libc::SIOCGIFFLAGS, 0)?);
        if (flags & libc::IFF_UP != 0) == on {
            return Ok(());
        }
        self.ask(libc::SIOCSIFFLAGS, flags ^ libc::IFF_UP).map(drop)
    }

    /// Makes a request whose argument is a number, and returns the first bytes of the answer.
    fn ask(&self, request: libc::c_ulong, argument: i32) -> io::Result<[u8; 8]> {
        // SAFETY: all zeros is a valid `ifreq`, and every request above reads and writes just that structure.
        unsafe {
            let mut message: libc::ifreq = std::mem::zeroed();
            message.ifr_name = self.name;
            message.ifr_ifru.ifru_mtu = argument;
            nix::errno::Errno::result(libc::ioctl(self.socket.as_raw_fd(), request, &mut message))?;
            Ok((&raw const message.ifr_ifru).cast::<[u8; 8]>().read())
        }
    }
}

fn int([a, b, c, d, ..]: [u8; 8]) -> i32 {
    i32::from_ne_bytes([a, b, c, d])
}
