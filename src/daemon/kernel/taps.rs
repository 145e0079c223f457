//! The control thread's ends of the taps.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use control::engine::Engine;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

/// The frames that one tap may send before the others and the timers get their turn.
const BATCH: usize = 64;
const TAPS_AT_ONCE: usize = 8;
const LONGEST_FRAME: usize = 1 << 16;

pub struct Taps {
    readable: Epoll,
    /// In the order of their names.
    files: Vec<(String, Arc<File>)>,
    frame: Box<[u8]>,
}

impl Taps {
    pub fn new(files: BTreeMap<String, Arc<File>>) -> io::Result<Self> {
        let readable = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for (place, file) in (0..).zip(files.values()) {
            readable.add(file, EpollEvent::new(EpollFlags::EPOLLIN, place))?;
        }
        Ok(Self { readable, files: files.into_iter().collect(), frame: vec![0; LONGEST_FRAME].into() })
    }

    /// Gives the kernel what the engine has for it, and the engine what the kernel has sent.
    pub fn exchange(&mut self, engine: &mut Engine) {
        engine.deliver_to_taps(|tap, frame| {
            let place = self.files.binary_search_by(|(name, _)| name.as_str().cmp(tap));
            // One that is down takes nothing, and counts that itself.
            let _ = place.map(|place| (&*self.files[place].1).write(frame));
        });
        if self.files.is_empty() {
            return;
        }
        let mut events = [EpollEvent::empty(); TAPS_AT_ONCE];
        let ready = self.readable.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        for (name, file) in events[..ready].iter().filter_map(|event| self.files.get(event.data() as usize)) {
            for _ in 0..BATCH {
                match (&**file).read(&mut self.frame) {
                    Ok(len) => engine.receive_from_tap(name, &self.frame[..len]),
                    Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                        break;
                    }
                    // Its interface was deleted, and will be made again.
                    Err(_) => {
                        let _ = self.readable.delete(file);
                        break;
                    }
                }
            }
        }
    }
}

/// Readable while the kernel has frames to send.
impl AsFd for Taps {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.readable.0.as_fd()
    }
}
