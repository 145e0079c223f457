//! Tap interfaces.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

pub const TUN_DEVICE: &str = "/dev/net/tun";

/// Makes a tap interface, which lasts as long as the file is open. Each read or write is one Ethernet frame, with
/// its checksums finished. It fails if there is an interface of this name.
pub fn create_tap(name: &str) -> io::Result<File> {
    // The kernel would cut the name short, or take it as a pattern.
    if name.len() >= libc::IFNAMSIZ || name.contains(['\0', '%']) {
        return Err(io::Error::from_raw_os_error(libc::EINVAL));
    }
    let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(TUN_DEVICE)?;
    // SAFETY: all zeros is a valid `ifreq`, and the request reads and writes just that structure.
    nix::errno::Errno::result(unsafe {
        let mut request: libc::ifreq = std::mem::zeroed();
        request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(to, from)| *to = from.cast_signed());
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_TUN_EXCL) as libc::c_short;
        libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request)
    })?;
    Ok(file)
}
